"""Each exact measurement as a function of quantities, with its derivative."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane import measurements as mp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from ..gaussian import dense
from ..gaussian.arrays import (
    MAX_MATRIX_WIRES,
    MAX_VECTOR_WIRES,
    Array,
    check_size,
    to_line_order,
    to_public_order,
)
from ..gaussian.band import as_dense
from ..gaussian.sampling import outcome_indices
from ..gaussian.tolerances import STEEP_ENTROPY
from ..gaussian.words import Word, Words, commuting_products, monomials
from ..lowering.errors import RefusedError, describe
from ..lowering.lower import Lowered
from ..lowering.reading.gates import FIXED
from ..lowering.reading.matrices import bloch_unitaries
from ..lowering.reading.observables import LETTERS, Observable, read_observable
from . import spectra
from .bases import diagonalizer, local_frames
from .conditions import outcome_values
from .covariance import CovarianceMP
from .per_shot import PerShotMP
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

Values = list[Array]  # of some quantities; each has the batch as its first axis

_BY_MATRIX = (
    "Its observable has a trainable matrix or state. Make that a constant (requires_grad=False), "
    "or write the observable as a sum of Pauli words with trainable coefficients."
)
_BY_BASIS = (
    "Its basis depends on a trainable parameter of the observable. Make that a constant "
    "(requires_grad=False), or rotate the basis with gates."
)
_NO_PHASE = (
    "A state vector is known here only up to a phase. Use qml.density_matrix or dg.covariance()."
)


class Formula(NamedTuple):
    """``result`` makes a batch of results from the values of ``requests``.

    ``pull_back(values, cotangent, out)`` returns the gradient of ``Re Σ cotangent · result`` by
    those values, and adds the gradient by the measurement's own parameters to ``out``. Where there
    is no derivative, a string that says why stands in its place.
    """

    requests: Sequence[Words | Quantity]
    result: Callable[[Values], Array]
    pull_back: Callable[[Values, Array, Array], Values] | str


class _BitsQuantity(Quantity):
    """A function of the mid-circuit outcomes. Only the weights of the branches move its mean."""

    support = slice(0)

    def __init__(self, function: Callable[[Array], Array], size: int) -> None:
        self._function, self.size = function, size

    def values(self, state: State) -> Array:
        # Without measurements the states have no bits.
        bits = np.zeros((len(state.moments), 0), np.int8) if state.bits is None else state.bits
        return self._function(bits)

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        """Within one branch it is a constant."""


def formula(m: MeasurementProcess, slots: list[int], lowered: Lowered) -> Formula:
    """The formula of the measurement ``m``, whose parameters have these slots."""
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP) and m.obs is not None:
        variance = isinstance(m, mp.VarianceMP)
        obs = read_observable(m.obs, slots, lowered.position)
        if variance and obs.projectors and len(obs.coefficients) > 1:
            obs = read_observable(m.obs, slots, lowered.position, projectors=False)
        out = (_variance if variance else _expectation)(obs, lowered)
        return out._replace(pull_back=_BY_MATRIX) if obs.opaque else out
    wires = lowered.positions(m.wires or lowered.position)
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP | mp.ProbabilityMP):
        out = _of_outcomes(m, lowered) if m.mv is not None else _of_wires(m, wires, lowered)
        return out._replace(pull_back=_BY_BASIS) if set(slots) - {FIXED} else out
    if isinstance(m, CovarianceMP):
        return _covariance(lowered)
    if isinstance(m, mp.DensityMatrixMP):
        return _density_matrix(wires)
    if isinstance(m, mp.StateMP):
        return _state(lowered)
    if isinstance(m, mp.PurityMP):
        return _spectral(spectra.PURITY, [(1.0, wires)], lowered)
    if isinstance(m, mp.VnEntropyMP | mp.MutualInfoMP):
        unit = 1 / np.log(m.log_base) if m.log_base else 1.0
        parts = [(unit, wires)]
        if isinstance(m, mp.MutualInfoMP):  # S(A) + S(B) - S(AB)
            parts = [(unit, lowered.positions(w)) for w in m.raw_wires] + [(-unit, wires)]
        return _spectral(spectra.ENTROPY, parts, lowered)
    is_random = isinstance(
        m, mp.SampleMeasurement | mp.ClassicalShadowMP | mp.ShadowExpvalMP | PerShotMP
    )
    advice = "Set shots." if is_random else "Use default.qubit."
    raise RefusedError(f"The measurement {type(m).__name__} has no exact form on dgauss. {advice}")


def plain_word(m: MeasurementProcess, position: Mapping[Hashable, int]) -> Word | None:
    """The word of ``expval(X(0) @ Z(3))`` and the like. Thousands of those share one formula."""
    if type(m) is not mp.ExpectationMP:
        return None
    wires, letters = [], ""
    for factor in m.obs.operands if type(m.obs) is qml.ops.Prod else (m.obs,):
        if (letter := LETTERS.get(type(factor))) is None:
            return None
        wires.append(position[factor.wires.labels[0]])
        letters += letter
    return (tuple(wires), letters) if len(set(wires)) == len(wires) else None


def itself(request: Words | Quantity) -> Formula:
    """The formula whose result is the value of ``request``."""
    return Formula([request], lambda values: values[0], lambda _, cotangent, __: [cotangent])


def _expectation(obs: Observable, lowered: Lowered) -> Formula:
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
        of_terms = cotangent[:, None] * obs.coefficients
        parts = np.split(of_terms, obs.words.size + np.arange(len(obs.projectors)), axis=1)
        cotangents = [np.zeros_like(v) for v in values]
        for target, column, part in zip(cotangents, columns, parts, strict=True):
            target[:, column] = part
        return cotangents

    return Formula(requests, lambda values: terms(values) @ obs.coefficients, pull_back)


def _variance(obs: Observable, lowered: Lowered) -> Formula:
    """``⟨H²⟩ - ⟨H⟩²``, where ``⟨H²⟩ = constant + weight · (the second request's values)``."""
    if obs.projectors:
        return _projector_variance(obs, lowered)
    words, program = obs.words, lowered.program
    c = obs.coefficients * (words.weight > 0)  # a constant would only cost precision
    trainable = len(obs.slopes[0]) > 0
    sets = monomials(words, program.num_wires, program.pure)
    # A sum of pairs in a Gaussian state has a closed form.
    closed = np.count_nonzero(sets.degree == 2) > 1 and sets.degree.max() == 2
    closed &= not (lowered.noisy or lowered.is_superposition)
    closed &= not lowered.closing.touched[words.wire].any()
    request: Words | Quantity
    if closed:
        request = SquareQuantity(sets, c, trainable)
        weight, constant = np.eye(1, 1 + trainable * len(c))[0], 0.0  # only the first column
    else:  # each word squares to one, and words that anticommute cancel
        request, i, j, sign = commuting_products(words)
        weight, constant = 2 * sign * c[i] * c[j], c @ c

    def result(values: Values) -> Array:
        return constant + values[1] @ weight - (values[0] @ c) ** 2

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        of_mean = -2 * cotangent * (values[0] @ c)
        if trainable:
            total = cotangent @ values[1]
            if closed:
                by_square = total[1:]
            else:
                as_first = np.bincount(i, total * sign * c[j], len(c))
                as_second = np.bincount(j, total * sign * c[i], len(c))
                by_square = 2 * (cotangent.sum() * c + as_first + as_second)
            obs.accumulate((by_square + of_mean @ values[0]) * (words.weight > 0), out)
        return [of_mean[:, None] * c, cotangent[:, None] * weight]

    return Formula([words, request], result, pull_back)


def _projector_variance(obs: Observable, lowered: Lowered) -> Formula:
    """``c² p (1 - p)``, for ``c`` times a projector whose outcome has the probability ``p``."""
    (c,), empty = obs.coefficients, np.zeros(0, np.int64)
    chance = _expectation(replace(obs, coefficients=np.ones(1), slopes=(empty,) * 3), lowered)

    def result(values: Values) -> Array:
        p = chance.result(values)
        return c**2 * p * (1 - p)

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        p = chance.result(values)
        obs.accumulate(np.array([2 * c * cotangent @ (p - p**2)]), out)
        assert callable(chance.pull_back)
        return chance.pull_back(values, cotangent * c**2 * (1 - 2 * p), out)

    return Formula(chance.requests, result, pull_back)


def _of_wires(m: MeasurementProcess, wires: Array, lowered: Lowered) -> Formula:
    """Probabilities, or the moments of eigenvalues that stand for outcomes."""
    frames = None
    if m.obs is not None:
        if (local := local_frames(m.obs)) is None:
            return _eigenbasis_probabilities(m.obs, wires)
        frames = np.tile(np.eye(3), (lowered.program.num_wires, 1, 1))
        frames[wires] = local
    quantity = OutcomeQuantity(lowered, wires, frames)
    if isinstance(m, mp.ProbabilityMP):
        return itself(quantity)
    levels, variance = np.real(m.eigvals()), isinstance(m, mp.VarianceMP)

    def result(values: Values) -> Array:
        mean = values[0] @ levels
        return values[0] @ levels**2 - mean**2 if variance else mean

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        slope = levels * (levels - 2 * values[0] @ levels[:, None]) if variance else levels
        return [cotangent[:, None] * slope]

    return Formula([quantity], result, pull_back)


def _eigenbasis_probabilities(obs: Operator, wires: Array) -> Formula:
    """The diagonal of ``U ρ U†``, where ``U`` takes the eigenbasis to the computational one."""
    matrices = _density_matrix(wires, f"The entangled eigenbasis of {describe(obs)}")
    basis = diagonalizer(obs)

    def result(values: Values) -> Array:
        return ((basis @ matrices.result(values)) * basis.conj()).sum(axis=2).real.clip(0)

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        return [spectra.of_pauli_values((basis.conj().T * cotangent[:, None]) @ basis)]

    return Formula(matrices.requests, result, pull_back)


def _of_outcomes(m: MeasurementProcess, lowered: Lowered) -> Formula:
    """Statistics of mid-circuit measurements."""
    classical = lowered.classical
    columns = classical.bits(m.mv)
    if isinstance(m, mp.ProbabilityMP):
        check_size("A table of probabilities", len(columns), MAX_VECTOR_WIRES, "Ask for samples.")
        outcomes = np.arange(2 ** len(columns))

        def indicators(bits: Array) -> Array:
            return 1.0 * (outcome_indices(bits[:, columns])[:, None] == outcomes)

        return itself(_BitsQuantity(indicators, len(outcomes)))

    def value(bits: Array) -> Array:
        return 1.0 * outcome_values(m.mv, classical, bits)

    if isinstance(m, mp.ExpectationMP):
        return itself(_BitsQuantity(value, 1))

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        return [-2 * cotangent * values[0], cotangent]

    powers = [_BitsQuantity(value, 1), _BitsQuantity(lambda bits: value(bits) ** 2, 1)]
    return Formula(powers, lambda values: values[1] - values[0] ** 2, pull_back)


def _covariance(lowered: Lowered) -> Formula:
    position = lowered.positions(lowered.position)
    n = len(position)
    is_as_run = np.array_equal(position, np.arange(n)) and not lowered.closing.touched.any()
    if is_as_run and lowered.gives_whole_covariance:
        return itself(CovarianceQuantity())
    advice = (
        "This circuit runs in another wire order or frame, or its final state is not Gaussian. "
        "Give the device its wires in the line's order, or measure Pauli words."
    )
    check_size("This covariance", n, MAX_REORDERED_WIRES, advice)
    a, b = np.triu_indices(2 * n + 1, 1)
    pairs = [_pair_word(p, q, position) for p, q in zip(a.tolist(), b.tolist(), strict=True)]
    sign = np.array([factor for _, factor in pairs])

    def result(values: Values) -> Array:
        upper = np.zeros((len(values[0]), 2 * n + 1, 2 * n + 1))
        upper[:, a, b] = sign * values[0]
        return to_public_order(upper - upper.mT)

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        return [sign * to_line_order(cotangent - cotangent.mT)[:, a, b]]

    return Formula([Words.pack([word for word, _ in pairs])], result, pull_back)


def _pair_word(a: int, b: int, position: Array) -> tuple[Word, float]:
    """``B(a, b)`` of the device's wire order, for ``a < b``, as a word on the line and a sign."""
    last, end = divmod(b - 1, 2)  # γ[b - 1] is a string of Z that ends in X or Y on this wire
    if a == 0:  # B(0, b) = -γ[b - 1]
        return (tuple(position[: last + 1].tolist()), "Z" * last + "XY"[end]), -1.0
    first, start = divmod(a - 1, 2)
    wires = tuple(position[first : last + 1].tolist())
    if first == last:  # iXY = -Z
        return (wires, "Z"), -1.0
    # The strings cancel before the first wire, and on it iXZ = Y and iYZ = -X.
    return (wires, "YX"[start] + "Z" * (last - first - 1) + "XY"[end]), (1.0, -1.0)[start]


def _density_matrix(wires: Array, what: str = "A density matrix") -> Formula:
    advice = "Ask for fewer wires, or for dg.covariance(), which holds the whole state."
    check_size(what, len(wires), MAX_MATRIX_WIRES, advice)
    return Formula(
        [Words.table(wires.tolist(), range(3))],
        lambda values: dense.from_pauli_values(values[0]),
        lambda _, cotangent, __: [spectra.of_pauli_values(cotangent.mT)],  # Σ c · ρ = Tr(cᵀρ)
    )


def _state(lowered: Lowered) -> Formula:
    n, position = lowered.program.num_wires, lowered.positions(lowered.position)
    advice = "Use dg.covariance(), which holds the whole state, or expectation values."
    check_size("A state vector", n, MAX_VECTOR_WIRES, advice)
    if not (lowered.program.pure and lowered.is_one_state):
        raise RefusedError("This circuit ends in a mixed state. Use qml.density_matrix.")

    def vectors(state: State) -> Array:
        lines = np.array([dense.state_vector(g[:-1, :-1]) for g in as_dense(state.moments)])
        gates = bloch_unitaries(state.closing.reshape(-1, 3, 3)).reshape(-1, n, 2, 2)
        tensors = dense.along_each_wire(gates, lines, n).reshape(-1, *(2,) * n)
        return tensors.transpose(0, *(1 + position)).reshape(lines.shape)

    return itself(FunctionQuantity(vectors, slice(None), 8 * 2**n))._replace(pull_back=_NO_PHASE)


def _spectral(
    function: spectra.SpectralFunction, parts: list[tuple[float, Array]], lowered: Lowered
) -> Formula:
    """A weighted sum, over sets of wires, of a function of the reduced state's spectrum."""
    weights = np.array([weight for weight, _ in parts])
    if lowered.is_one_state:
        return Formula(
            [spectra.SpectralQuantity(function, wires, lowered.program) for _, wires in parts],
            lambda values: weights @ values,
            lambda _, cotangent, __: [weight * cotangent for weight in weights],
        )

    def result(values: Values) -> Array:
        return weights @ [function.value(spectra.eigenvalues(v)) for v in values]

    def pull_back(values: Values, cotangent: Array, out: Array) -> Values:
        if function is spectra.ENTROPY:
            _check_entropy_slope([v[cotangent != 0] for v in values], lowered)
        pairs = zip(weights, values, strict=True)
        return [spectra.pull_back_spectrum(function, v, weight * cotangent) for weight, v in pairs]

    what = "The entropy or purity of a mixture or sum of Gaussian states"
    requests = [_density_matrix(wires, what).requests[0] for _, wires in parts]
    return Formula(requests, result, pull_back)


def _check_entropy_slope(pauli_values: Values, lowered: Lowered) -> None:
    """An eigenvalue that grows from zero in proportion to ``p`` gives ``-p log p`` no slope."""
    channels = lowered.program.channels
    p = channels.probability[channels.sources.trainable]
    if (np.minimum(p, 1 - p) < STEEP_ENTROPY).any() and any(
        len(v) and spectra.eigenvalues(v).min() < STEEP_ENTROPY for v in pauli_values
    ):
        raise RefusedError(
            "The entropy of a state with a zero eigenvalue has no derivative by a noise "
            "probability of 0 or 1, where its slope can be infinite. Move the probability inside "
            "(0, 1), make it a constant (requires_grad=False), or use qml.purity."
        )
