"""Whether a result with shots fits the reference's final state.

The tests are Chernoff's and Hoeffding's bounds, which hold at any number of shots. A right result
fails one with a probability below 2·exp(-SURPRISE), or 2e-13. A case makes at most a few hundred
such tests, and under 20 on average, so 50,000 cases raise a false alarm once in 10⁶ runs at most.
"""

from functools import singledispatch
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.special
from pennylane import measurements as mp
from references import indices_of, word_matrix

from . import exact
from .reference import index_on

SURPRISE = 30
IMPOSSIBLE = 1e-14  # a probability that is the reference's rounding error
SAME_EIGENVALUE = 1e-5  # wide enough for float32


class WrongValue(Exception):
    """The device's result is not the reference's."""


def require(condition, message):
    if not condition:
        raise WrongValue(message)


def require_close(actual, expected, tolerance, what):
    actual, expected = np.asarray(actual), np.asarray(expected)
    require(
        actual.shape == expected.shape, f"{what} has shape {actual.shape}, not {expected.shape}"
    )
    if not np.all(np.abs(actual - expected) <= tolerance):
        raise WrongValue(f"{what} is\n{actual}\nand not, to within {tolerance:.2g},\n{expected}")


class Shots(NamedTuple):
    """The shots that were asked for, and the probability with which each is kept."""

    asked: int
    kept: float

    @property
    def fewest(self):
        """Chernoff's lower bound on the number that is kept."""
        mean = self.asked * self.kept
        return self.asked if self.kept == 1 else max(mean - np.sqrt(2 * SURPRISE * mean), 1)

    @property
    def error(self):
        """Hoeffding's bound on the error of a mean of numbers in [-1, 1]."""
        return np.sqrt(2 * SURPRISE / self.fewest)

    def check_count(self, count):
        fits = (
            count == self.asked
            if self.kept == 1
            else _fit(count / self.asked, self.kept, self.asked)
        )
        require(fits, f"{count} shots of {self.asked} are kept, each with probability {self.kept}")


def _fit(frequencies, probabilities, count):
    """Chernoff's bound for coins: the relative entropy, times the number of tosses."""
    f, p = np.clip(frequencies, 0, 1), np.clip(probabilities, IMPOSSIBLE, 1 - IMPOSSIBLE)
    entropy = scipy.special.rel_entr(f, p) + scipy.special.rel_entr(1 - f, 1 - p)
    return np.all(count * entropy < SURPRISE)


def check_frequencies(frequencies, probabilities, count, what):
    """Test each outcome, and each parity of its index, which finds a bias that is spread thin."""
    require_close(np.sum(frequencies), 1, 1e-5, f"the sum of frequencies of {what}")
    size = len(probabilities)
    is_odd = scipy.linalg.hadamard(1 << (size - 1).bit_length())[1:, :size] < 0
    events = np.vstack([np.eye(size), is_odd])
    possible = not np.any(frequencies[probabilities < IMPOSSIBLE])
    if not (possible and _fit(events @ frequencies, events @ probabilities, count)):
        raise WrongValue(f"{what}: {count} shots give\n{frequencies}\nfor\n{probabilities}")


def check_draws(drawn, counts, values, weights, what):
    """``drawn`` came up ``counts`` times, from ``values`` with the probabilities ``weights``."""
    first_equal = (np.abs(values[:, None] - values) < SAME_EIGENVALUE).argmax(axis=1)
    matches = np.abs(np.asarray(drawn, float)[:, None] - values) < SAME_EIGENVALUE
    require(matches.any(axis=1).all(), f"{what} gives {drawn}, but its values are {values}")
    distinct, group = np.unique(first_equal, return_inverse=True)
    seen = np.bincount(group[matches.argmax(axis=1)], counts, len(distinct))
    check_frequencies(seen / seen.sum(), np.bincount(group, weights), seen.sum(), what)


def bound(measurement, final):
    """A bound on one shot's size, also if the device samples an observable word by word."""
    if isinstance(measurement, mp.ProbabilityMP):
        return 1.0
    if measurement.mv is not None:
        return max(np.abs(exact.outcome_values(measurement, final)).max(), 1)
    size = _sum_of_coefficients(measurement.obs)
    # ⟨A²⟩ - ⟨A⟩² has the error of ⟨A²⟩, and twice that of ⟨A⟩ times its size.
    return 3 * size**2 if isinstance(measurement, mp.VarianceMP) else size


def _sum_of_coefficients(op):
    if isinstance(op, qml.ops.Sum):
        return sum(map(_sum_of_coefficients, op.operands))
    if isinstance(op, qml.ops.Prod):
        return prod(map(_sum_of_coefficients, op.operands))
    if isinstance(op, qml.ops.SProd):
        return abs(op.scalar) * _sum_of_coefficients(op.base)
    if isinstance(op, qml.ops.Pow):
        return _sum_of_coefficients(op.base) ** op.z
    if isinstance(op, qml.X | qml.Y | qml.Z | qml.Identity | qml.Projector):
        return 1.0
    matrix, words = op.matrix(), product("IXYZ", repeat=len(op.wires))
    return sum(abs(np.vdot(word_matrix(word), matrix)) for word in words) / len(matrix)


@singledispatch
def check(measurement, final, result, shots):
    raise NotImplementedError(f"The reference cannot check {measurement} with shots.")


@check.register
def _mean(measurement: mp.ExpectationMP | mp.VarianceMP, final, result, shots):
    tolerance = bound(measurement, final) * shots.error + SAME_EIGENVALUE
    require_close(result, exact.value(measurement, final), tolerance, measurement)


@check.register
def _probs(measurement: mp.ProbabilityMP, final, result, shots):
    expected = exact.value(measurement, final)
    require_close(result, expected, 1, measurement)
    check_frequencies(np.asarray(result, float), expected, shots.fewest, measurement)


def _width(measurement, final):
    """The number of bits in one shot, or None if a shot is a number."""
    if measurement.mv is not None:
        return len(measurement.mv) if isinstance(measurement.mv, list) else None
    return None if measurement.obs is not None else len(exact.wires_of(measurement, final))


def _numbers(measurement, final, result):
    """Each shot of a sample as one number."""
    result, width = np.asarray(result), _width(measurement, final)
    shapes = [() if width is None else (width,)]
    if measurement.mv is not None and width in (None, 1):
        shapes = [(), (1,)]  # default.qubit's depends on its mcm_method
    fits = result.ndim and result.shape[1:] in shapes
    require(fits, f"{measurement} has shape {result.shape}")
    if width is None:
        return result.ravel()
    require(np.all((result == 0) | (result == 1)), f"{measurement} gives more than bits")
    return indices_of(result.reshape(len(result), width).astype(int))


@check.register
def _sample(measurement: mp.SampleMP, final, result, shots):
    numbers = _numbers(measurement, final, result)
    shots.check_count(len(numbers))
    drawn, counts = np.unique(numbers, return_counts=True)
    check_draws(drawn, counts, *exact.spectrum(measurement, final), measurement)


@check.register
def _counts(measurement: mp.CountsMP, final, result, shots):
    require(isinstance(result, dict), f"{measurement} gives {result}")
    width, counts = _width(measurement, final), [int(count) for count in result.values()]
    shots.check_count(sum(counts))
    if width is not None:
        require(all(len(key) == width for key in result), f"{measurement} gives {result}")
    drawn = np.array([float(key) if width is None else int(key, 2) for key in result])
    require(np.all(np.diff(np.sort(drawn)) > 1e-9), f"{measurement} has a key twice: {result}")
    values, weights = exact.spectrum(measurement, final)
    if not measurement.all_outcomes:
        require(all(counts), f"{measurement} lists an outcome that did not occur: {result}")
    else:
        listed = (np.abs(drawn[:, None] - values) < SAME_EIGENVALUE).any(axis=0)
        require(listed.all(), f"{measurement} leaves an outcome out: {result}")
    check_draws(drawn, counts, values, weights, measurement)


def check_same_shots(final, results):
    """Samples of wires and of mid-circuit outcomes must line up, shot by shot."""
    drawn, possible = [], []
    for measurement, result in zip(final.measurements, results, strict=True):
        if isinstance(measurement, mp.SampleMP) and measurement.obs is None:
            drawn.append(_numbers(measurement, final, result))
            if measurement.mv is None:
                values = index_on(exact.wires_of(measurement, final), final.line)[None, :]
            else:
                values = exact.outcome_values(measurement, final)[:, None]
            possible.append(np.broadcast_to(values, (len(final.branches), len(final.rho))).ravel())
    if len(drawn) > 1:
        require(len(set(map(len, drawn))) == 1, "the samples differ in length")
        digits = 256 ** np.arange(len(drawn))  # each value is a smaller integer than that
        weights = np.concatenate([rho.diagonal().real for rho in final.branches.values()])
        values, group = np.unique(digits @ possible, return_inverse=True)
        seen = np.unique(digits @ drawn, return_counts=True)
        check_draws(*seen, values, np.bincount(group, weights), "the samples, taken together")
