"""Each measurement with shots as a function of the outcomes in some bases."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pennylane import measurements as mp

from ..gaussian.arrays import MAX_VECTOR_WIRES, Array, check_size
from ..gaussian.dense import from_pauli_values
from ..gaussian.sampling import IMPOSSIBLE, outcome_indices, sample_bits
from ..gaussian.words import Words, Z
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered
from ..lowering.values import to_numpy
from .bases import (
    AXES,
    Axis,
    Diagonal,
    check_eigenbasis,
    check_observable,
    diagonal,
    diagonalizer,
    fits,
    local_frames,
    summands,
)
from .conditions import outcome_values
from .quantities import State, WordQuantity

_PADDING = np.iinfo(np.int32).min  # marks a discarded shot under JAX, as on default.qubit

Outcomes = list[Array]  # shots × wires for each basis, and last the mid-circuit bits
Reader = Callable[[Outcomes], Any]


@dataclass
class ProductBasis:
    axes: dict[int, Axis] = field(default_factory=dict)
    wires: dict[int, int] = field(default_factory=dict)  # each one's column

    def add(self, axes: dict[int, Axis]) -> list[int]:
        """Measure along these axes too, and return their columns."""
        self.axes.update(axes)
        return [self.wires.setdefault(wire, len(self.wires)) for wire in axes]

    def draw(self, state: State, shots: int, rng: np.random.Generator, advance: Any) -> Array:
        """``shots`` rows of bits for each state."""
        wires = np.array(list(self.wires))
        axes = np.einsum("wp,wpq->wq", list(self.axes.values()), state.closing[0, wires])
        return sample_bits(state.moments, wires, axes, shots, rng, advance).reshape(-1, len(wires))


class Eigenbasis:
    """An entangled basis of a few wires, sampled from their dense reduced state."""

    def __init__(self, lowered: Lowered, wires: Array, unitary: Array) -> None:
        self.wires, self._unitary = wires.tolist(), unitary
        self._quantity = WordQuantity(lowered, Words.table(self.wires, range(3)), averaged=False)

    def draw(self, state: State, shots: int, rng: np.random.Generator, advance: Any) -> Array:
        """``shots`` rows for each state, each with the number of a basis vector."""
        out, size = [], max(1, 2**22 // self._quantity.size)
        for lo in range(0, len(state.moments), size):
            values = self._quantity.values(state._replace(moments=state.moments[lo : lo + size]))
            rho = from_pauli_values(values)
            table = ((self._unitary @ rho) * self._unitary.conj()).sum(axis=2).real
            for edges in np.where(table > IMPOSSIBLE, table, 0).cumsum(axis=1):
                out.append(np.searchsorted(edges, edges[-1] * rng.random(shots), side="right"))
            advance(len(values) * shots)
        return np.concatenate(out)[:, None]


class Statistic(NamedTuple):
    """``read`` gives a row for each shot, and ``reduce`` makes the result from the valid rows."""

    read: Reader
    reduce: Callable[[Array], Any] | None = None  # None keeps the rows as samples
    shape: tuple[int, ...] = ()  # of the NaN that stands in when no shot is valid

    def result(self, outcomes: Outcomes, valid: Array, pad: bool) -> Any:
        rows = self.read(outcomes)
        if pad and self.reduce is None:
            return np.where(valid, rows.T, _PADDING).T
        if not valid.any():
            return np.full(self.shape, np.nan)[()]
        rows = rows if valid.all() else rows[valid]
        return rows if self.reduce is None else self.reduce(rows)


def statistic(m: Any, lowered: Lowered, bases: list[Any]) -> Statistic:
    """Plan the measurement ``m``, adding to ``bases`` what it needs."""
    known = mp.SampleMP | mp.CountsMP | mp.ProbabilityMP | mp.ExpectationMP | mp.VarianceMP
    if not isinstance(m, known):
        advice = (
            "Run without shots." if isinstance(m, mp.StateMeasurement) else "Use default.qubit."
        )
        raise RefusedError(
            f"The measurement {type(m).__name__} is not accepted with finite shots on dgauss. "
            + advice
        )
    wires = lowered.positions(m.wires or lowered.position)
    width = len(wires) if m.mv is None else len(lowered.classical.bits(m.mv))
    everything = isinstance(m, mp.CountsMP) and m.all_outcomes
    if everything or isinstance(m, mp.ProbabilityMP):
        advice = "Use qml.sample or qml.counts, which hold only the outcomes that occur."
        check_size("A table of all outcomes", width, MAX_VECTOR_WIRES, advice)
    if isinstance(m, mp.ProbabilityMP):
        index = _index_reader(m, wires, lowered, bases)
        return Statistic(
            index, lambda rows: np.bincount(rows, minlength=2**width) / len(rows), (2**width,)
        )
    read, levels = _value_reader(m, wires, lowered, bases)
    if isinstance(m, mp.SampleMP):
        dtype = getattr(m, "_dtype", None)
        return Statistic(
            lambda outcomes: np.array(rows := read(outcomes), dtype or np.result_type(rows, int))
        )
    if isinstance(m, mp.CountsMP):
        zeros = dict.fromkeys(_counts(levels()), np.int64(0)) if everything else {}
        return Statistic(read, lambda rows: zeros | _counts(rows))
    return Statistic(read, np.mean if isinstance(m, mp.ExpectationMP) else np.var)


def _counts(rows: Array) -> dict[Any, Any]:
    if rows.ndim == 2:
        keys = (
            np.ascontiguousarray(rows + ord("0"), np.uint8)
            .view(f"S{rows.shape[1]}")[:, 0]
            .astype(str)
        )
    else:  # sums that differ only by rounding are one outcome
        digits = 12 - int(np.log10(np.abs(rows).max() or 1))
        keys = rows.astype(float).round(digits) + 0.0
    return dict(zip(*np.unique(keys, return_counts=True), strict=True))


def _all_bits(width: int) -> Array:
    return np.indices((2,) * width, np.int8).reshape(width, 2**width).T


def _product_reader(axes: dict[int, Axis], bases: list[Any]) -> Reader:
    """The bits along ``axes``, from the first basis that has room for them."""
    if not axes:
        return lambda outcomes: outcomes[-1][:, :0]
    open_bases = (
        k for k, b in enumerate(bases) if isinstance(b, ProductBasis) and fits(b.axes, axes)
    )
    if (k := next(open_bases, len(bases))) == len(bases):
        bases.append(ProductBasis())
    columns = bases[k].add(axes)
    return lambda outcomes: outcomes[k][:, columns]


def _eigenbasis_reader(obs: Any, lowered: Lowered, bases: list[Any], unitary: Array) -> Reader:
    k = len(bases)
    bases.append(Eigenbasis(lowered, lowered.positions(obs.wires), unitary))
    return lambda outcomes: outcomes[k][:, 0]


def _index_reader(m: Any, wires: Array, lowered: Lowered, bases: list[Any]) -> Reader:
    if m.mv is not None:
        columns = lowered.classical.bits(m.mv)
        return lambda outcomes: outcome_indices(outcomes[-1][:, columns])
    frames = np.tile(np.eye(3), (len(wires), 1, 1)) if m.obs is None else local_frames(m.obs)
    if frames is None:
        check_eigenbasis(m.obs)
        return _eigenbasis_reader(m.obs, lowered, bases, diagonalizer(m.obs))
    axes = map(tuple, frames[:, Z].round(13).tolist())
    bits = _product_reader(dict(zip(wires.tolist(), axes, strict=True)), bases)
    return lambda outcomes: outcome_indices(bits(outcomes))


def _value_reader(
    m: Any, wires: Array, lowered: Lowered, bases: list[Any]
) -> tuple[Reader, Callable[[], Array]]:
    """A reader of each shot's value or bits, and a function that lists all that can occur."""
    if isinstance(m.mv, list):
        parts = [lambda o, v=v: outcome_values(v, lowered.classical, o[-1]) for v in m.mv]
        squeeze = isinstance(m, mp.SampleMP) and len(parts) == 1
        read = parts[0] if squeeze else lambda o: np.stack([part(o) for part in parts], axis=1)
        return read, lambda: _all_bits(len(parts))
    if m.mv is not None:
        read = lambda o: outcome_values(m.mv, lowered.classical, o[-1])  # noqa: E731
        return read, lambda: to_numpy(m.eigvals())
    if m.obs is None:
        bits = _product_reader(dict.fromkeys(wires.tolist(), AXES["Z"]), bases)
        if m.eigvals() is None:
            return bits, lambda: _all_bits(len(wires))
        levels = to_numpy(m.eigvals())
        return (lambda outcomes: levels[outcome_indices(bits(outcomes))]), lambda: levels
    check_observable(m.obs, lowered.position)
    if isinstance(m, mp.ExpectationMP):
        terms = [_term_reader(term, bases) for term in summands(m.obs, lowered.position)]
        return (lambda outcomes: sum(term(outcomes) for term in terms)), lambda: np.zeros(0)
    if whole := diagonal(m.obs, lowered.position):
        return _term_reader(whole, bases), lambda: _evaluate(whole, _all_bits(len(whole.axes)))
    check_eigenbasis(m.obs)
    levels, vectors = np.linalg.eigh(
        to_numpy(m.obs.matrix()) if m.obs.has_matrix else m.obs.sparse_matrix().toarray()
    )
    index = _eigenbasis_reader(m.obs, lowered, bases, vectors.conj().T)
    return (lambda outcomes: levels[index(outcomes)]), lambda: levels


def _term_reader(term: Diagonal, bases: list[Any]) -> Reader:
    bits = _product_reader(term.axes, bases)
    return lambda outcomes: _evaluate(term, bits(outcomes))


def _evaluate(term: Diagonal, bits: Array) -> Array:
    value = term.value(dict(zip(term.axes, 1 - 2 * bits.T, strict=True)))
    return np.broadcast_to(np.real(value) * np.float64(1), len(bits))
