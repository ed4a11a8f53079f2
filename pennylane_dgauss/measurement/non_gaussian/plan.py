"""Plan a circuit that is not Gaussian as a whole, or say how many of its gates are in the way."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

from pennylane import measurements as mp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Channel, Operator
from pennylane.ops import MidMeasure
from pennylane.tape import QuantumScript

from ...gaussian.arrays import TooLargeError
from ...gaussian.words import Letter, Words, Z
from ...lowering.errors import NotGaussianError, RefusedError, describe, not_gaussian
from ...lowering.lower import Lowered, lower
from ...lowering.non_gaussian.choice import Reading, best_reading
from ...lowering.non_gaussian.cone import Terms, union_cone
from ...lowering.non_gaussian.costly import UNREADABLE
from ...lowering.placement import place
from ...lowering.reading.observables import read_observable
from ...non_gaussian.sums import MAX_PFAFFIANS
from ..exact import Plan
from ..formulas import MAX_REORDERED_WIRES, plain_word
from ..quantities import Quantity
from .exact import ConeRun
from .options import Options, TooManyGates
from .shots import ConeSampler

_NAMED = 8  # gates that an error lists


class Costs(NamedTuple):
    """What the non-Gaussian gates cost."""

    doublings: dict[int, int]  # by operation, for the measured term that sees the most
    terms: float  # the Pfaffians of the whole run


class ConePlan(NamedTuple):
    """Without a ``plan``, the light cones hold only Gaussian gates, and those are ``lowered``."""

    plan: Plan | ConeSampler | None
    lowered: Lowered
    costs: Costs | None = None


class _StandIn(Lowered):
    """An empty circuit, which makes the formulas ask for quantities on the device's own wires."""

    @property
    def is_superposition(self) -> bool:
        return True

    @property
    def is_one_state(self) -> bool:
        return False

    @property
    def gives_whole_covariance(self) -> bool:
        """Words allow any frame and have cones of their own, but there are too many of them."""
        return len(self.position) > MAX_REORDERED_WIRES


def plan_light_cones(
    tape: QuantumScript,
    wires: Sequence[Hashable],
    slots: tuple[Sequence[int], list[list[int]]],
    options: Options,
    refusal: NotGaussianError,
) -> ConePlan:
    """Plan a tape that the lowering met with ``refusal``.

    ``slots`` has those of the gates, and those of each measurement's observable.
    """
    ops, number = tape.operations, {w: k for k, w in enumerate(wires)}
    try:
        terms = measured_terms(tape.measurements, slots[1], number)
        reading = best_reading(ops, wires, slots[0], terms, options.allowed)
    except (NotGaussianError, RefusedError, TooLargeError):
        if options.allowed:
            raise
        raise refusal from None
    source = reading.source
    blank = replace(lower([], wires), batch_size=source.batch_size, opaque=source.opaque)
    on_line = replace(
        blank,
        position=dict(zip(wires, reading.position.tolist(), strict=True)),
        rewrite=reading.rewrite,
        classical=source.circuit.classical,
    )
    if not reading.gates:
        inside = union_cone(reading.circuit, terms.moved(reading.position))
        program, closing = place(reading.circuit.take(inside))
        return ConePlan(None, replace(on_line, program=program, closing=closing))
    if source.circuit.classical.measured:
        raise _with_measurements(ops, reading, refusal) from None
    try:
        if reading.split is None:
            raise TooManyGates(reading.gates)
        plan, costs = _plan(tape, slots[1], reading, blank, options)
    except TooManyGates as error:
        raise _too_many(ops, reading, error.gates, options.allowed, refusal) from None
    except (RefusedError, TooLargeError):
        if reading.doublings <= options.allowed:
            raise
        if not options.allowed:  # the option would not help
            raise refusal from None
        raise _too_many(ops, reading, reading.gates, options.allowed, refusal) from None
    return ConePlan(plan, on_line, costs)


def measured_terms(
    measurements: Sequence[MeasurementProcess],
    slots: list[list[int]],
    number: Mapping[Hashable, int],
) -> Terms:
    """Terms whose cones together hold all that the measurements depend on."""
    # A term without wires stands for the mid-circuit outcomes, whose steps are in every cone.
    plain, parts = [], [Terms.on_wires([], [Z])]
    for m, mine in zip(measurements, slots, strict=True):
        wires = [number[w] for w in m.wires or number]
        of_values = isinstance(m, mp.ExpectationMP | mp.VarianceMP | mp.SampleMP | mp.CountsMP)
        if word := plain_word(m, number):
            plain.append(word)
        elif m.mv is not None:
            continue
        elif of_values and m.obs is not None:
            obs = read_observable(m.obs, mine, number)
            parts.append(Terms.of_words(obs.words))
            parts += [Terms.on_wires(sites, [Z]) for sites, _ in obs.projectors]
        elif of_values or (isinstance(m, mp.ProbabilityMP) and m.obs is None):
            parts.append(Terms.on_wires(wires, [Z]))
        else:
            parts.append(Terms.on_wires(wires, list(Letter)))
    return Terms.concatenate([Terms.of_words(Words.pack(plain)), *parts])


def _plan(
    tape: QuantumScript, slots: list[list[int]], reading: Reading, blank: Lowered, options: Options
) -> tuple[Plan | ConeSampler, Costs]:
    if tape.shots:
        sampler = ConeSampler(reading, options, blank.position, tape.measurements, tape.shots)
        return sampler, Costs(by_operation(sampler.gates), sampler.terms)
    if any(type(m) is mp.StateMP for m in tape.measurements):
        raise RefusedError(
            "dgauss has no state vector of a circuit with non-Gaussian gates. Use probs, "
            "density_matrix or expectation values, or default.qubit."
        )
    runs: list[ConeRun] = []

    def make_run(requests: Sequence[Quantity]) -> ConeRun:
        runs.append(ConeRun(reading, options, blank, requests))
        return runs[0]

    noted = replace(blank, program=replace(blank.program, channels=reading.circuit.channels))
    stand_in = _StandIn(*(getattr(noted, field.name) for field in fields(noted)))
    plan = Plan(stand_in, tape.measurements, slots, make_run)
    return plan, Costs(by_operation(runs[0].gates), runs[0].terms)


def by_operation(gates: list[tuple[int, int]]) -> dict[int, int]:
    """The doublings of each operation, in the circuit's order."""
    out = Counter[int]()
    for index, doublings in sorted(gates):
        out[index] += doublings
    return dict(out)


def name_gates(ops: Sequence[Operator], counts: dict[int, int]) -> str:
    names = [
        describe(ops[index], index) + (f", which counts {count}" if count != 1 else "")
        for index, count in list(counts.items())[:_NAMED]
    ]
    return "; ".join(names) + (f"; and {len(counts) - _NAMED} more" if len(counts) > _NAMED else "")


def _blamed(
    ops: Sequence[Operator], gates: list[tuple[int, int]], refusal: NotGaussianError, more: str
) -> NotGaussianError:
    """The lowering's own error if it names one of these gates, since it says best what is wrong.

    So does one that names a measurement or channel: the gates fit the frame that it rules out.
    """
    indices = list(by_operation(gates))
    measurements = [k for k, op in enumerate(ops) if isinstance(op, MidMeasure | Channel)]
    error = refusal
    if refusal.operation not in indices + measurements:
        error = not_gaussian(ops[indices[0]], indices[0], "Use matchgates, or default.qubit.")
    error.args = (f"{error} {more}",)
    return error


def _too_many(
    ops: Sequence[Operator],
    reading: Reading,
    gates: list[tuple[int, int]],
    allowed: int,
    refusal: NotGaussianError,
) -> NotGaussianError:
    if unreadable := [gate for gate in gates if gate[1] >= UNREADABLE]:
        assert reading.split
        why = next(g.expansion for g in reading.split.gates if isinstance(g.expansion, str))
        return _blamed(ops, unreadable, refusal, f"max_non_gaussian does not help. {why}.")
    count, least = sum(doublings for _, doublings in gates), "" if reading.split else "at least "
    more = (
        f"The circuit has {least}{count} non-Gaussian gate{'s' * (count != 1)} in the light cone "
        f"of one result, and the device allows {allowed}: {name_gates(ops, by_operation(gates))}. "
    )
    if 2**count > MAX_PFAFFIANS:
        more += f"That is past the hard limit of {MAX_PFAFFIANS.bit_length() - 1}."
    else:
        more += (
            f'Pass max_non_gaussian={count} to qml.device("dgauss") to run it exactly; each such '
            "gate makes a run up to four times as long."
        )
        if 4**count > MAX_PFAFFIANS:
            more += " With so many, an expectation value is past the hard limit whatever you pass."
    error = _blamed(ops, gates, refusal, more)
    error.non_gaussian = by_operation(gates)
    return error


def _with_measurements(
    ops: Sequence[Operator], reading: Reading, refusal: NotGaussianError
) -> NotGaussianError:
    more = (
        "max_non_gaussian does not help, since non-Gaussian gates do not combine with mid-circuit "
        "measurements, resets or amplitude damping."
    )
    return _blamed(ops, reading.gates, refusal, more)
