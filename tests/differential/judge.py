"""Run a case on the device and on the reference, compare them, and shrink a failure."""

import sys
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError

import pennylane_dgauss as dg

from . import exact, sampled
from .limits import may_refuse
from .reference import PerShot, simulate
from .sampled import WrongValue, require, require_close
from .script import script, standalone

# Five-point central differences. Their error is about STEP⁴ f⁽⁵⁾ / 30, plus 1e-15 / STEP^order.
STEP = 1e-3
OFFSETS = (0, -2, -1, 1, 2)
STENCILS = {1: np.array([0, 1, -8, 8, -1]) / 12, 2: np.array([-30, -1, 16, 16, -1]) / 12}

VALUE_TOLERANCE = {"float64": 1e-9, "float32": 2e-5}
DERIVATIVE_TOLERANCE = {"float64": 1e-7, "float32": 2e-4}
FINITE_DIFF_TOLERANCE = 2e-5  # PennyLane's forward differences take a step of 1e-7
RAREST_POSTSELECTION = 0.02  # rarer ones would need wider tolerances than those
FEWEST_KEPT_SHOTS = 30  # on average, so that some shot is kept but for a chance of exp(-30)


class Outcome(Enum):
    RIGHT = "accepted"
    REFUSED = "refused"
    UNSUITABLE = "unsuitable"  # the reference cannot decide it, so the device does not run
    WRONG = "wrong"
    RAW = "raw"
    UNDULY_REFUSED = "unduly refused"


FAILURES = (Outcome.WRONG, Outcome.RAW, Outcome.UNDULY_REFUSED)


class Verdict(NamedTuple):
    outcome: Outcome
    message: str = ""
    script: str = ""
    cause: str = ""  # tells one fault from another while a case shrinks


def judge(case):
    rng = np.random.default_rng(case.seed)
    direction = rng.choice([-1, 1], len(case.x)) * rng.uniform(0.5, 1, len(case.x)).round(2)
    if case.order and not any(s.is_trainable for s in case.gates + case.measurements):
        return Verdict(Outcome.UNSUITABLE)
    finals = _reference(case, direction)
    if not _is_suitable(case, finals[0]):
        return Verdict(Outcome.UNSUITABLE)
    values = _exact_values(case, finals) if case.order or not case.shots else []
    weights = [rng.uniform(-1, 1, v.shape[1:]).round(2) for v in values] if case.order else []

    text = script(case, weights, direction)
    names = {"qml": qml, "np": np, "dg": dg} | {k: v.copy() for k, v in case.arrays.items()}
    try:
        with _isolated():
            exec(text, names)
    except Exception as error:
        return _verdict_on(error, case, text)
    try:
        if case.order:
            _check_derivative(case, finals[0], values, weights, _to_numpy(names["derivative"]))
        else:
            _check_results(case, finals[0], values, _to_numpy(names["results"]))
        for name, array in case.arrays.items():
            require(np.array_equal(names[name], array), f"the array {name} was modified")
    except WrongValue as wrong:
        return Verdict(Outcome.WRONG, str(wrong), text)
    return Verdict(Outcome.RIGHT)


def _reference(case, direction):
    """The final states, for each offset along ``direction`` and each entry of the batch."""
    x = np.array(case.x, case.precision).astype(float)
    entries = np.array(case.b, case.precision).astype(float).T if case.is_batched else [None]
    offsets = OFFSETS if case.order else OFFSETS[:1]
    finals = simulate(case, [(x + k * STEP * direction, b) for k in offsets for b in entries])
    return [finals[k : k + len(entries)] for k in range(0, len(finals), len(entries))]


def _is_suitable(case, batch):
    acceptance = min(final.acceptance for final in batch)
    if "postselect" in case.features and case.shots and _drops_shots(case):
        return acceptance * np.min(case.shots) >= FEWEST_KEPT_SHOTS
    has_wires = batch[0].all_wires != []
    return acceptance >= RAREST_POSTSELECTION and has_wires


def _drops_shots(case):
    return case.qnode_options.get("postselect_mode") == "hw-like"


def _exact_values(case, finals):
    """For each measurement, an array whose axes are the offset, any batch, and its own."""
    columns = [
        np.array([[exact.value(f.measurements[k], f) for f in batch] for batch in finals])
        for k in range(len(case.measurements))
    ]
    return columns if case.is_batched else [column[:, 0] for column in columns]


@contextmanager
def _isolated():
    """Keep PennyLane's warnings quiet, and undo a script's choice of JAX's precision."""
    was_double = "jax" in sys.modules and sys.modules["jax"].config.jax_enable_x64
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_enable_x64", was_double)


def _to_numpy(result):
    if isinstance(result, list | tuple):
        return [_to_numpy(part) for part in result]
    if isinstance(result, dict):
        return result
    return np.asarray(result.detach() if hasattr(result, "detach") else result)


def _check_results(case, batch, values, results):
    def listed(results):
        return results if len(case.measurements) > 1 else [results]

    if not case.shots:
        results = listed(results)
        require(len(results) == len(values), f"there are {len(results)} results")
        for statement, result, expected in zip(case.measurements, results, values, strict=True):
            if "state" in statement.features:
                result = result[..., :, None] * result[..., None, :].conj()
            require_close(result, expected[0], VALUE_TOLERANCE[case.precision], statement.source)
        return
    copies = case.shots if isinstance(case.shots, tuple) else [case.shots]
    results = results if isinstance(case.shots, tuple) else [results]
    require(len(results) == len(copies), f"there are {len(results)} results for shots {copies}")
    for asked, copy in zip(copies, map(listed, results), strict=True):
        if case.is_batched:
            lengths = [np.shape(r)[:1] if isinstance(r, np.ndarray) else (len(r),) for r in copy]
            require(set(lengths) == {(len(batch),)}, f"the batch axes are {lengths}")
        for k, final in enumerate(batch):
            mine = [result[k] for result in copy] if case.is_batched else copy
            if case.framework == "jax" and _drops_shots(case):
                mine = list(map(_without_padding, final.measurements, mine))
            for measurement, result in zip(final.measurements, mine, strict=True):
                sampled.check(measurement, final, result, _shots(case, final, asked))
            sampled.check_same_shots(final, mine)


def _without_padding(measurement, result):
    """With JAX a dropped shot keeps its row, filled as on ``default.qubit``."""
    if not isinstance(measurement, qml.measurements.SampleMP | PerShot):
        return result
    is_filler = np.isnan(result) | (result == np.iinfo(np.int32).min)
    return result[~is_filler.reshape(len(result), -1).all(axis=1)]


def _shots(case, final, asked):
    drops = "postselect" in case.features and _drops_shots(case) and final.acceptance < 1 - 1e-12
    return sampled.Shots(asked, final.acceptance if drops else 1)


def _check_derivative(case, batch, values, weights, derivative):
    costs = sum(
        (v * w).reshape(len(v), -1).sum(axis=1) for v, w in zip(values, weights, strict=True)
    )
    expected = STENCILS[case.order] @ costs / STEP**case.order
    if case.shots:
        tolerance = _shift_rule_error(case, batch, weights)
    elif "finite-diff" in case.settings:
        tolerance = FINITE_DIFF_TOLERANCE / min(final.acceptance for final in batch)
    else:
        tolerance = DERIVATIVE_TOLERANCE[case.precision] * 10 ** (case.order - 1)
    require_close(derivative, expected, tolerance * max(1, abs(expected)), "the derivative")


def _shift_rule_error(case, batch, weights):
    """Hoeffding's bound for a sum of independent means, each with its shift rule's coefficient.

    The squares of the coefficients add up to about 1/2 for a rotation, and 2 for a channel or an
    exponential of norm 1. A power or a template may have more, hence 4 for each use of ``x``.
    """
    uses = sum(statement.source.count("x[") for statement in case.gates + case.measurements)
    final = min(batch, key=lambda final: final.acceptance)
    sizes = [
        len(batch) * np.abs(w).max() * max(sampled.bound(m, final), 1)
        for m, w in zip(final.measurements, weights, strict=True)
    ]
    error = _shots(case, final, np.ravel(case.shots)[-1]).error
    return sum(sizes) * np.sqrt(4 * uses) * error / final.acceptance + VALUE_TOLERANCE["float32"]


def _verdict_on(error, case, text):
    frames = traceback.extract_tb(error.__traceback__)
    message = f"{type(error).__name__}: {error}"
    is_ours = type(error).__module__.startswith("pennylane_dgauss")
    if (is_ours and isinstance(error, DeviceError)) or _is_refusal_under_jit(error):
        outcome = Outcome.REFUSED if may_refuse(case.features) else Outcome.UNDULY_REFUSED
        return Verdict(outcome, message, text, cause=str(error)[-40:])
    place = f"{frames[-1].filename}:{frames[-1].name}"
    return Verdict(Outcome.RAW, "".join(traceback.format_list(frames[-3:])) + message, text, place)


def _is_refusal_under_jit(error):
    """JAX passes on only the text of an error that compiled code raises, as the manual says."""
    last_line = str(error).strip().rpartition("\n")[2]
    is_ours = last_line.startswith(("RefusedError: ", "NotGaussianError: "))
    return type(error).__name__ == "XlaRuntimeError" and is_ours


def shrink(case, verdict):
    """Drop statements and settings, one at a time, for as long as the fault stays."""
    while True:
        for smaller in _smaller_cases(case, keep_input=verdict.outcome == Outcome.UNDULY_REFUSED):
            try:
                new = judge(smaller)
            except NameError:  # a later statement needs the outcome that was dropped
                continue
            if (new.outcome, new.cause) == (verdict.outcome, verdict.cause):
                case, verdict = smaller, new
                break
        else:
            return case, verdict


def _smaller_cases(case, keep_input):
    def without(*settings, **changes):
        return replace(case, settings=case.settings - set(settings), **changes)

    if case.order:
        yield without("gradient", "second-order", order=0)
    if case.transforms:
        yield without("second-tape", "compress", transforms=[])
    for k in range(len(case.measurements) if len(case.measurements) > 1 else 0):
        yield without(measurements=case.measurements[:k] + case.measurements[k + 1 :])
    for k in reversed(range(len(case.gates))):
        # Without its input a ring may have no definite parity, and be refused with good reason.
        if not (keep_input and "input" in case.gates[k].features):
            yield without(gates=case.gates[:k] + case.gates[k + 1 :])


def report(case, verdict):
    """A failure's seed, and the smallest program that shows it."""
    case, verdict = shrink(case, verdict)
    return (
        f"--- seed {case.seed}: {verdict.outcome.value} ({' '.join(sorted(case.features))})\n"
        f"{standalone(case, verdict.script)}\n{verdict.message}\n"
    )
