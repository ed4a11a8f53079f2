"""Each exact measurement as a function of quantities, with its derivative where it has one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pennylane import measurements as mp

from ..gaussian import dense, states
from ..gaussian.arrays import MAX_MATRIX_WIRES, MAX_VECTOR_WIRES, Array, check_size, to_line_order
from ..gaussian.sampling import outcome_indices
from ..gaussian.words import Words, commuting_products, monomials
from ..lowering.errors import RefusedError, describe
from ..lowering.lower import Lowered
from ..lowering.reading.gates import FIXED
from ..lowering.reading.matrices import bloch_unitaries
from ..lowering.reading.observables import Observable, read_observable
from .bases import diagonalizer, local_frames
from .conditions import outcome_values
from .covariance import CovarianceMP
from .quantities import (
    CovarianceQuantity,
    FunctionQuantity,
    OutcomeQuantity,
    OverlapQuantity,
    Quantity,
    SquareQuantity,
    State,
)

MAX_REORDERED_WIRES = 64  # a covariance in another order or frame takes n² Pfaffians

Values = list[Array]


class Readout(NamedTuple):
    """``finish`` makes the result from the values of ``requests``; words share one quantity.

    ``pull_back(values, cotangent, out)`` returns the requests' cotangents, and adds the gradient
    by the measurement's own parameters to ``out``.
    """

    requests: Sequence[Words | Quantity]
    finish: Callable[[Values], Array]
    pull_back: Callable[[Values, Array, Array], Values] | None = None


def readout(m: Any, slots: list[int], lowered: Lowered) -> Readout:
    """Plan the measurement ``m``, whose parameters have these slots."""
    wires = lowered.positions(m.wires or lowered.position)
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP) and m.obs is not None:
        variance = isinstance(m, mp.VarianceMP)
        obs = read_observable(m.obs, slots, lowered.position)
        if variance and obs.projectors and len(obs.coefficients) > 1:
            obs = read_observable(m.obs, slots, lowered.position, projectors=False)
        out = (_variance if variance else _expectation)(obs, lowered)
        return out._replace(pull_back=None) if obs.opaque else out
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP | mp.ProbabilityMP):
        out = _of_outcomes(m, lowered) if m.mv is not None else _of_wires(m, wires, lowered)
        return out._replace(pull_back=None) if set(slots) - {FIXED} else out
    if isinstance(m, CovarianceMP):
        return _covariance(lowered)
    if isinstance(m, mp.DensityMatrixMP):
        return _density_matrix(wires)
    if isinstance(m, mp.StateMP):
        return _state(lowered)
    if isinstance(m, mp.PurityMP):
        return _spectral(states.purity, [(1.0, wires)], lowered)
    if isinstance(m, mp.VnEntropyMP | mp.MutualInfoMP):
        unit = 1 / np.log(m.log_base) if m.log_base else 1.0
        parts = [(unit, wires)]
        if isinstance(m, mp.MutualInfoMP):
            parts = [(unit, lowered.positions(w)) for w in m.raw_wires] + [(-unit, wires)]
        return _spectral(states.entropy, parts, lowered)
    advice = "Set shots." if isinstance(m, mp.SampleMeasurement) else "Use default.qubit."
    raise RefusedError(f"The measurement {type(m).__name__} has no exact form on dgauss. {advice}")


def _expectation(obs: Observable, lowered: Lowered) -> Readout:
    requests: list[Words | Quantity] = [obs.words]
    columns = [np.arange(obs.words.size)]  # of each request's values, those that are terms
    for wires, bits in obs.projectors:
        whole = OverlapQuantity.applies(lowered, wires)
        if not whole:
            advice = (
                "Behind noise, or closing gates off the Z axis, a projector of any width must hold "
                "every earlier wire of the line too. Use shots."
            )
            check_size("This projector", len(wires), MAX_VECTOR_WIRES, advice)
        requests.append(OverlapQuantity(wires, bits) if whole else OutcomeQuantity(lowered, wires))
        columns.append(np.array([0 if whole else outcome_indices(bits)]))

    def terms(values: Values) -> Array:
        return np.concatenate([v[:, c] for v, c in zip(values, columns, strict=True)], axis=1)

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        obs.accumulate(cotangent @ terms(values), out)
        parts = np.split(
            cotangent[:, None] * obs.coefficients,
            obs.words.size + np.arange(len(obs.projectors)),
            axis=1,
        )
        cotangents = [np.zeros_like(v) for v in values]
        for target, column, part in zip(cotangents, columns, parts, strict=True):
            target[:, column] = part
        return cotangents

    return Readout(requests, lambda values: terms(values) @ obs.coefficients, pull_back)


def _variance(obs: Observable, lowered: Lowered) -> Readout:
    if obs.projectors:
        return _projector_variance(obs, lowered)
    words, program = obs.words, lowered.program
    c = obs.coefficients * (words.weight > 0)  # a constant would only cost precision
    sets = monomials(words, program.num_wires, program.pure)
    closed = np.count_nonzero(sets.degree == 2) > 1 and sets.degree.max() == 2
    closed &= not (lowered.noisy or lowered.closing.touched[words.wire].any())
    request: Words | Quantity
    if closed:
        request = SquareQuantity(sets, c, slopes := len(obs.slopes[0]) > 0)
        weight, constant = np.eye(1, 1 + slopes * len(c))[0], 0.0
    else:
        request, i, j, sign = commuting_products(words)
        weight, constant = 2 * sign * c[i] * c[j], c @ c

    def finish(values: Values) -> Array:
        return constant + values[1] @ weight - (values[0] @ c) ** 2

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        of_mean = -2 * cotangent * (values[0] @ c)
        if len(obs.slopes[0]):
            total = cotangent @ values[1]
            if closed:
                of_square = total[1:]
            else:
                ends = (
                    np.bincount(i, total * sign * c[j], len(c)),
                    np.bincount(j, total * sign * c[i], len(c)),
                )
                of_square = 2 * (cotangent.sum() * c + ends[0] + ends[1])
            obs.accumulate((of_square + of_mean @ values[0]) * (words.weight > 0), out)
        return [of_mean[:, None] * c, cotangent[:, None] * weight]

    return Readout([words, request], finish, pull_back)


def _projector_variance(obs: Observable, lowered: Lowered) -> Readout:
    (c,), none = obs.coefficients, np.zeros(0, np.int64)
    chance = _expectation(
        Observable(obs.words, obs.projectors, np.ones(1), (none,) * 3, False), lowered
    )

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        p = chance.finish(values)
        obs.accumulate(np.array([2 * c * cotangent @ (p - p**2)]), out)
        assert chance.pull_back
        return chance.pull_back(values, cotangent * c**2 * (1 - 2 * p), out)

    return Readout(chance.requests, lambda v: c**2 * (p := chance.finish(v)) * (1 - p), pull_back)


def _of_wires(m: Any, wires: Array, lowered: Lowered) -> Readout:
    """Probabilities, or the moments of eigenvalues that stand for outcomes."""
    frames = None
    if m.obs is not None:
        if (local := local_frames(m.obs)) is None:
            return _eigenbasis_probabilities(m.obs, wires)
        frames = np.tile(np.eye(3), (lowered.program.num_wires, 1, 1))
        frames[wires] = local
    quantity = OutcomeQuantity(lowered, wires, frames)
    if isinstance(m, mp.ProbabilityMP):
        return Readout([quantity], lambda values: values[0], lambda _, cotangent, __: [cotangent])
    levels, variance = np.real(m.eigvals()), isinstance(m, mp.VarianceMP)

    def finish(values: Values) -> Array:
        mean = values[0] @ levels
        return values[0] @ levels**2 - mean**2 if variance else mean

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        slope = levels * (levels - 2 * values[0] @ levels[:, None]) if variance else levels
        return [cotangent[:, None] * slope]

    return Readout([quantity], finish, pull_back)


def _eigenbasis_probabilities(obs: Any, wires: Array) -> Readout:
    matrices = _density_matrix(wires, f"The entangled eigenbasis of {describe(obs)}")
    basis = diagonalizer(obs)

    def finish(values: Values) -> Array:
        return ((basis @ matrices.finish(values)) * basis.conj()).sum(axis=2).real.clip(0)

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        weighted = (basis.conj().T * cotangent[:, None]) @ basis
        return [np.array([dense.pauli_coefficients(matrix).real for matrix in weighted])]

    return Readout(matrices.requests, finish, pull_back)


def _of_outcomes(m: Any, lowered: Lowered) -> Readout:
    """Statistics of mid-circuit measurements."""
    classical, nothing = lowered.classical, slice(0)
    if isinstance(m, mp.ProbabilityMP):
        bits = classical.bits(m.mv)
        check_size("A table of probabilities", len(bits), MAX_VECTOR_WIRES, "Ask for samples.")
        outcomes = np.arange(2 ** len(bits))

        def table(state: Any) -> Array:
            return outcome_indices(state.bits[:, bits])[:, None] == outcomes

        return Readout([FunctionQuantity(table, nothing, len(outcomes))], lambda values: values[0])

    def powers(state: Any) -> Array:
        return outcome_values(m.mv, classical, state.bits)[:, None] ** np.array([1.0, 2.0])

    def finish(values: Values) -> Array:
        mean, square = values[0].T
        return square - mean**2 if isinstance(m, mp.VarianceMP) else mean

    return Readout([FunctionQuantity(powers, nothing)], finish)


def _covariance(lowered: Lowered) -> Readout:
    position = lowered.positions(lowered.position)
    n = len(position)
    if np.array_equal(position, np.arange(n)) and not lowered.closing.touched.any():
        return Readout([CovarianceQuantity()], lambda v: v[0], lambda _, cotangent, __: [cotangent])
    advice = (
        "This circuit runs in another wire order or frame, or ends in gates that are not Gaussian. "
        "Give the device its wires in the line's order, or measure Pauli words."
    )
    check_size("This covariance", n, MAX_REORDERED_WIRES, advice)
    a, b = np.triu_indices(2 * n + 1, 1)
    words, sign = [], np.where((a > 0) & (a % 2 == 1) & (b > a + 1), 1.0, -1.0)
    for first, last in zip((a - 1).tolist(), (b - 1).tolist(), strict=True):
        i, j = first // 2, last // 2
        head = "" if i < 0 else "YX"[first % 2]
        letters = "Z" if i == j else head + "Z" * (j - i - 1) + "XY"[last % 2]
        words.append((tuple(position[max(i, 0) : j + 1].tolist()), letters))

    def finish(values: Values) -> Array:
        out = np.zeros((len(values[0]), 2 * n + 1, 2 * n + 1))
        out[:, a - 1, b - 1] = sign * values[0]  # index -1 is the mean's
        return out - out.mT

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        return [sign * to_line_order(cotangent - cotangent.mT)[:, a, b]]

    return Readout([Words.pack(words)], finish, pull_back)


def _density_matrix(wires: Array, what: str = "A density matrix") -> Readout:
    advice = "Ask for fewer wires, or for dg.covariance(), which holds the whole state."
    check_size(what, len(wires), MAX_MATRIX_WIRES, advice)
    words = Words.table(wires.tolist(), range(3))
    return Readout([words], lambda values: dense.from_pauli_values(values[0]))


def _state(lowered: Lowered) -> Readout:
    n, position = lowered.program.num_wires, lowered.positions(lowered.position)
    advice = "Use dg.covariance(), which holds the whole state, or expectation values."
    check_size("A state vector", n, MAX_VECTOR_WIRES, advice)
    if not (lowered.program.pure and lowered.is_one_state):
        raise RefusedError("This circuit ends in a mixed state. Use qml.density_matrix.")

    def vectors(state: State) -> Array:
        lines = np.array([dense.state_vector(g[:-1, :-1]) for g in state.moments])
        gates = bloch_unitaries(state.closing.reshape(-1, 3, 3)).reshape(-1, n, 2, 2)
        tensors = dense.along_each_wire(gates, lines, n).reshape(-1, *(2,) * n)
        return tensors.transpose(0, *(1 + position)).reshape(lines.shape)

    return Readout([FunctionQuantity(vectors, slice(None), 8 * 2**n)], lambda values: values[0])


def _spectral(
    function: Callable[[Array], Array], parts: list[tuple[float, Array]], lowered: Lowered
) -> Readout:
    """A weighted sum, over sets of wires, of a function of the reduced state's spectrum."""
    program, weights = lowered.program, np.array([weight for weight, _ in parts])
    if not lowered.is_one_state:
        what = "The entropy or purity of a mixture of Gaussian states"
        matrices = [_density_matrix(wires, what) for _, wires in parts]

        def finish(values: Values) -> Array:
            rhos = [matrix.finish([v]) for matrix, v in zip(matrices, values, strict=True)]
            # An impossible postselection leaves NaN, which LAPACK refuses.
            spectra = [np.linalg.eigvalsh(np.nan_to_num(rho))[:, None] for rho in rhos]
            return weights @ [function(s) for s in spectra] + 0 * values[0][:, 0]

        return Readout([matrix.requests[0] for matrix in matrices], finish)

    def value(wires: Array, state: State) -> Array:  # closing gates do not change a spectrum
        return function(
            states.reduced_spectra(state.moments, wires, program.num_wires, program.pure)
        )

    quantities = [FunctionQuantity(partial(value, wires), slice(None)) for _, wires in parts]
    return Readout(quantities, lambda values: weights @ values)
