"""Exact results behind an ending: of other words, or of a table of other bits."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane import measurements as mp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops.qubit.observables import BasisStateProjector

from ...gaussian import dense
from ...gaussian.arrays import MAX_VECTOR_WIRES, Array, check_size
from ...gaussian.program import FIXED
from ...gaussian.sampling import outcome_indices
from ...lowering.circuit import Classical
from ...lowering.edges.end import Ending, Sites
from ...lowering.edges.end_gates import Measurement, NotFreeError
from ...lowering.errors import RefusedError
from ...lowering.values import to_numpy
from ..conditions import outcome_values
from ..covariance import CovarianceMP
from ..shots.counts import all_bits
from .inner import ExactPlan, Planner, outcomes_of

MAX_TABLE_WORDS = 2**14  # of one table of probabilities, density matrix or covariance

_BY_VALUE = (
    "Its observable has a trainable matrix, state or basis. Make that a constant "
    "(requires_grad=False), or write the observable as a sum of Pauli words."
)
_NO_PHASE = "A state vector is known here only up to a phase. Use qml.density_matrix."
_WALSH = np.array([[0.5, 0.5], [0.5, -0.5]])  # takes (1, ⟨Z⟩) to the probabilities of 0 and 1


class _Part(NamedTuple):
    """One measurement as a function of the results of others, before the ending.

    ``pull_back(values, cotangent)`` gives their cotangents; a string says why there are none.
    Each array has the batch as its first axis, if there is one.
    """

    inner: list[MeasurementProcess]
    result: Callable[[list[Array]], Array]
    pull_back: Callable[[list[Array], Array], list[Array]] | str
    slots: Sequence[int] = ()  # of the parameters of a measurement that is passed on as it is
    records: tuple[tuple[Operator, Hashable], ...] = ()  # outcomes that go to wires of their own


class EndingPlan:
    """The measurements of a circuit with an ending. Making it checks every limit."""

    def __init__(
        self,
        ending: Ending,
        measurements: Sequence[MeasurementProcess],
        slots: Sequence[Sequence[int]],
        wires: Sequence[Hashable],
        planner: Planner[ExactPlan],
    ) -> None:
        self._measurements = measurements
        self._parts = [
            _part(ending, *pair, wires) for pair in zip(measurements, slots, strict=True)
        ]
        # More wires would change what a measurement of all wires means, so they get their own plan.
        groups: dict[tuple, list[int]] = {}
        for k, part in enumerate(self._parts):
            groups.setdefault(part.records, []).append(k)
        self._plans = []
        for records, members in groups.items():
            parts = [self._parts[k] for k in members]
            inner = [(m, part.slots) for part in parts for m in part.inner]
            copies = [
                qml.ops.Conditional(qml.ops.MeasurementValue([op]), qml.X(wire))
                for op, wire in records
            ]
            own, own_slots = zip(*inner, strict=True)
            plan = planner(own, own_slots, copies, [wire for _, wire in records])
            self._plans.append((plan, members))
        self._values: dict[int, list[Array]] = {}

    def results(self) -> list[Array]:
        for plan, members in self._plans:
            values = iter(plan.results())
            self._values |= {k: [next(values) for _ in self._parts[k].inner] for k in members}
        return [np.array(part.result(self._values[k]))[()] for k, part in enumerate(self._parts)]

    def gradient(self, cotangents: Sequence[ArrayLike], size: int) -> Array:
        self.check_differentiable(
            [k for k, cotangent in enumerate(cotangents) if np.any(cotangent)]
        )
        if not self._values:
            self.results()
        out = np.zeros(size)
        for plan, members in self._plans:
            inner: list[ArrayLike] = []
            for k in members:
                part, cotangent = self._parts[k], np.asarray(cotangents[k])
                if cotangent.any() and callable(part.pull_back):
                    inner += part.pull_back(self._values[k], cotangent)
                else:
                    inner += [0.0] * len(part.inner)
            out += plan.gradient(inner, size)
        return out

    def check_differentiable(self, used: Iterable[int]) -> None:
        used = set(used)
        for k in sorted(used):
            if isinstance(reason := self._parts[k].pull_back, str):
                name = type(self._measurements[k]).__name__
                raise RefusedError(f"dgauss cannot differentiate measurement {k}, {name}. {reason}")
        for plan, members in self._plans:
            owners = [k for k in members for _ in self._parts[k].inner]
            if inner := [j for j, k in enumerate(owners) if k in used]:
                plan.check_differentiable(inner)


def _part(
    ending: Ending, m: MeasurementProcess, slots: Sequence[int], all_wires: Sequence[Hashable]
) -> _Part:
    wires = list(m.wires or all_wires)
    if m.mv is not None:
        is_final = any(op in ending.measured for op in outcomes_of(m))
        return _of_outcomes(ending, m) if is_final else _same(m, slots)
    if not ending.touches(wires):
        return _same(m, slots)
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP) and m.obs is not None:
        return _of_observable(ending, m, slots)
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP):
        return _moments(m, _probabilities(ending, wires), np.real(m.eigvals()))
    if isinstance(m, mp.ProbabilityMP):
        part = _probabilities(ending if m.obs is None else ending.in_basis_of(m.obs), wires)
        return part._replace(pull_back=_BY_VALUE) if set(slots) - {FIXED} else part
    if isinstance(m, CovarianceMP):
        return _covariance(ending, wires)
    if isinstance(m, mp.DensityMatrixMP):
        return _density_matrix(ending, wires)
    if isinstance(m, mp.StateMP):
        ending.matrices()
        return _Part([m], lambda values: ending.applied(values[0], wires), _NO_PHASE)
    if isinstance(m, mp.PurityMP | mp.VnEntropyMP | mp.MutualInfoMP):
        return _spectral(ending, m, wires)
    if isinstance(m, mp.SampleMeasurement):
        return _same(m, slots)  # which the inner plan refuses without shots
    raise NotFreeError(f"{type(m).__name__} cannot follow them")


def _same(m: MeasurementProcess, slots: Sequence[int] = ()) -> _Part:
    return _Part([m], lambda values: values[0], lambda _, cotangent: [cotangent], slots)


def _then(part: _Part, forward: Callable[[Array], Array], back: Callable[[Array], Array]) -> _Part:
    """A linear function of a part's result, with its transpose."""
    pull_back = part.pull_back
    assert callable(pull_back)
    return part._replace(
        result=lambda values: forward(part.result(values)),
        pull_back=lambda values, cotangent: pull_back(values, back(cotangent)),
    )


def _of_observable(ending: Ending, m: MeasurementProcess, slots: Sequence[int]) -> _Part:
    obs = m.obs
    if isinstance(obs, BasisStateProjector):
        if moved := _projector_before(ending, obs):
            return _same(type(m)(moved), [FIXED])
        table = _probabilities(ending, obs.wires)
        index = outcome_indices(to_numpy(obs.data[0]).astype(np.int8))
        return _moments(m, table, 1.0 * (np.arange(2 ** len(obs.wires)) == index))
    image, opaque = ending.observable(obs, slots)
    if isinstance(m, mp.ExpectationMP) or ending.keeps_products(obs, slots):
        part = _same(type(m)(image))
    else:
        square, _ = ending.observable(qml.ops.Prod(obs, obs), [*slots, *slots])
        part = _Part(
            [qml.expval(image), qml.expval(square)],
            lambda values: values[1] - values[0] ** 2,
            lambda values, cotangent: [-2 * values[0] * cotangent, cotangent],
        )
    return part._replace(pull_back=_BY_VALUE) if opaque else part


def _projector_before(ending: Ending, obs: Operator) -> Operator | None:
    """The projector on the bits that become those of ``obs``, if the ending only permutes them."""
    bit_map = ending.bit_map(obs.wires)
    resets = any(isinstance(gate.action, Measurement) for gate in bit_map.gates)
    if bit_map.first.gates or resets or len(bit_map.wires) > len(obs.wires):
        return None
    bits = dict(zip(obs.wires, to_numpy(obs.data[0]).astype(np.int8)[:, None], strict=True))
    for gate in reversed(bit_map.gates):
        gate.move(bits, backwards=True)
    return qml.Projector(np.concatenate(list(bits.values())), obs.wires)


def _words(ending: Ending, words: Sequence[Sites]) -> _Part:
    """The mean of each word, along the last axis."""
    inner = [qml.expval(ending.word(word)) for word in words]
    return _Part(
        inner,
        lambda values: np.stack(values, axis=-1),
        lambda _, cotangent: list(np.moveaxis(cotangent, -1, 0)),
    )


def _every_word(ending: Ending, wires: Sequence[Hashable], letters: str) -> _Part:
    """The means of all words of ``letters``, in the order in which the last wire is fastest."""
    _check_words(len(letters) ** len(wires))
    rows = product(letters, repeat=len(wires))
    return _words(ending, [dict(zip(wires, row, strict=True)) for row in rows])


def _check_words(count: int) -> None:
    if count > MAX_TABLE_WORDS:
        raise NotFreeError(f"this measurement then takes more than {MAX_TABLE_WORDS:,} words")


def _probabilities(ending: Ending, wires: Sequence[Hashable]) -> _Part:
    k = len(wires)
    check_size("A table of probabilities", k, MAX_VECTOR_WIRES, "Ask for samples.")
    bit_map = ending.bit_map(wires)
    if not bit_map.first.gates and len(bit_map.wires) <= MAX_VECTOR_WIRES:
        bits = bit_map(all_bits(len(bit_map.wires)))
        outcome = outcome_indices(np.stack([bits[wire] for wire in wires], axis=1))
        return _gathered(_same(qml.probs(wires=bit_map.wires)), outcome, 2**k)

    def walsh(array: Array) -> Array:  # which is its own transpose
        return dense.along_each_wire(_WALSH, array.reshape(-1, 2**k), k).reshape(array.shape)

    return _then(_every_word(ending, wires, "IZ"), lambda means: walsh(means).clip(0), walsh)


def _gathered(table: _Part, outcome: Array, size: int) -> _Part:
    """Add the probability of entry ``j`` of a table to entry ``outcome[j]`` of a new one."""

    def forward(chances: Array) -> Array:
        rows = [np.bincount(outcome, row, size) for row in np.atleast_2d(chances)]
        return np.reshape(rows, (*chances.shape[:-1], size))

    return _then(table, forward, lambda cotangent: cotangent[..., outcome])


def _moments(m: MeasurementProcess, table: _Part, levels: Array) -> _Part:
    """The mean or the variance of a value that is ``levels[j]`` for entry ``j`` of a table."""
    if isinstance(m, mp.ExpectationMP):
        return _then(table, lambda p: p @ levels, lambda cotangent: cotangent[..., None] * levels)
    of_table = table.pull_back
    assert callable(of_table)

    def deviation(values: list[Array]) -> Array:
        return (levels - (table.result(values) @ levels)[..., None]) ** 2

    # Probabilities add up to one, so the mean's own derivative drops out.
    return table._replace(
        result=lambda values: (table.result(values) * deviation(values)).sum(axis=-1),
        pull_back=lambda values, c: of_table(values, c[..., None] * deviation(values)),
    )


def _of_outcomes(ending: Ending, m: MeasurementProcess) -> _Part:
    """A final outcome is its wire's bit. An earlier one is copied to a wire, to be read with it."""
    ops = outcomes_of(m)
    wires = [ending.measured.get(op, qml.allocation.DynamicWire()) for op in ops]
    records = tuple((op, w) for op, w in zip(ops, wires, strict=True) if op not in ending.measured)
    table = _probabilities(ending.unmeasured, wires)._replace(records=records)
    classical, bits = Classical({op: k for k, op in enumerate(ops)}), all_bits(len(ops))
    if isinstance(m, mp.ProbabilityMP):
        columns = classical.bits(m.mv)
        check_size("A table of probabilities", len(columns), MAX_VECTOR_WIRES, "Ask for samples.")
        return _gathered(table, outcome_indices(bits[:, columns]), 2 ** len(columns))
    if isinstance(m, mp.ExpectationMP | mp.VarianceMP):
        return _moments(m, table, outcome_values(m.mv, classical, bits).astype(float))
    raise RefusedError(
        f"The measurement {type(m).__name__} has no exact form on dgauss. Set shots."
    )


def _density_matrix(ending: Ending, wires: Sequence[Hashable]) -> _Part:
    side = 2 ** len(wires)

    def forward(means: Array) -> Array:
        matrices = dense.from_pauli_values(np.atleast_2d(means))
        return matrices.reshape(*means.shape[:-1], side, side)

    def back(cotangent: Array) -> Array:
        rows = [dense.pauli_coefficients(c.T).real for c in cotangent.reshape(-1, side, side)]
        return np.reshape(rows, (*cotangent.shape[:-2], side**2))

    return _then(_every_word(ending, wires, "IXYZ"), forward, back)


def _covariance(ending: Ending, wires: Sequence[Hashable]) -> _Part:
    size = 2 * len(wires) + 1
    _check_words(size * (size - 1) // 2)
    gammas = [
        qml.pauli.PauliWord(dict.fromkeys(wires[:j], "Z") | {wire: letter})
        for j, wire in enumerate(wires)
        for letter in "XY"
    ]
    a, b = np.triu_indices(size, 1)
    entries = [
        1j * (gammas[i] @ gammas[j]) if j < size - 1 else 1.0 * gammas[i]
        for i, j in zip(a, b, strict=True)
    ]
    words, signs = zip(*(term for entry in entries for term in entry.items()), strict=True)
    sign = np.real(signs)

    def forward(means: Array) -> Array:
        upper = np.zeros((*means.shape[:-1], size, size))
        upper[..., a, b] = sign * means
        return upper - upper.mT

    part = _words(ending, list(map(dict, words)))
    return _then(part, forward, lambda cotangent: sign * (cotangent - cotangent.mT)[..., a, b])


def _spectral(ending: Ending, m: MeasurementProcess, wires: Sequence[Hashable]) -> _Part:
    """A unitary that stays on one side of each cut changes no spectrum."""
    sides = [set(side) for side in m.raw_wires] if isinstance(m, mp.MutualInfoMP) else [set(wires)]
    if all(
        side.isdisjoint(gate.wires)
        or (side.issuperset(gate.wires) and gate.op not in ending.measured)
        for gate in ending.gates
        for side in sides
    ):
        return _same(m)
    matrix = _density_matrix(ending, wires)
    numbered = m.map_wires({wire: k for k, wire in enumerate(wires)})

    def result(values: list[Array]) -> Array:
        rho = matrix.result(values)
        # An impossible postselection leaves NaN, which LAPACK refuses.
        value = numbered.process_density_matrix(np.nan_to_num(rho), numbered.wires)
        return value + 0 * rho[..., 0, 0].real

    advice = "Final gates or measurements change its spectrum. Differentiate qml.density_matrix."
    return matrix._replace(result=result, pull_back=advice)
