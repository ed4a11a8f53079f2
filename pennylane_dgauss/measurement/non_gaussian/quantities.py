"""Pauli words and outcomes at the end of one circuit with factors, for one item of its batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import MAX_VECTOR_WIRES, Array, check_size, to_line_order, to_public_order
from ...gaussian.dense import along_each_wire
from ...gaussian.program import Opcode, ProgramSteps, Sources
from ...gaussian.sampling import outcome_indices
from ...gaussian.tolerances import DUST, TINY_PROBABILITY
from ...gaussian.words import Words, Z, monomials
from ...lowering.lower import Lowered
from ...lowering.non_gaussian.costly import Split
from ...lowering.single_wire import SingleWireGates
from ...non_gaussian.amplitudes import OutcomeProbabilities
from ...non_gaussian.expectations import (
    Evaluator,
    MonomialExpectations,
    PairExpectations,
    ProductExpectations,
)
from ...non_gaussian.factors import FactoredCircuit
from ...non_gaussian.forms import check_forms
from ...non_gaussian.sums import Schedule, padded_rows
from ..quantities import WALSH, WordExpansion, WordQuantity
from ..unitary import UnitaryRun

# Rough costs, in units of one term of a long sum, which takes some tens of nanoseconds.
SETUP_COST = 1e5  # carrying the forms of one more circuit back, and Python's share
_ENTRIES_FOR_A_TERM = 200  # a Pfaffian of r rows that shares no work costs r³ over this
_COST_OF_PRECISION = 3e7  # about a second, which a tiny probability's relative precision may take
_MOST_BITS = 2**26  # outcomes × wires in a table


class Final(NamedTuple):
    """A circuit, and the single-wire gates that are left to act on its measurements."""

    circuit: FactoredCircuit
    closing: SingleWireGates

    @classmethod
    def of(cls, costs: Split) -> "Final":
        return cls(costs.factored(), SingleWireGates.of(costs.gaussian, costs.layout.closing))

    def item(self, index: int) -> "Final":
        return Final(self.circuit.item(index), self.closing.batch(slice(index, index + 1)))


class Quantity(ABC):
    """Making one checks its limits, and computes nothing."""

    terms: float  # the Pfaffians that its values add up

    @abstractmethod
    def values(self, final: Final, schedule: Schedule) -> Array: ...

    @abstractmethod
    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        """Add the gradient of ``Σ cotangent · values`` to ``out``."""


class GaussianWords(Quantity):
    """Words that see no factor, which the ordinary kernels give faster and at any width."""

    terms = 0

    def __init__(self, final: Final, words: Words, blank: Lowered) -> None:
        self._blank = replace(blank, batch_size=None)
        self._quantity = WordQuantity(self._lowered(final), words)
        self._run(final)

    def values(self, final: Final, schedule: Schedule) -> Array:
        return next(self._run(final).values())[0][0]

    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        self._run(final).pull_back(lambda _, __: [cotangent[None]], out)

    def _lowered(self, final: Final) -> Lowered:
        return replace(self._blank, program=final.circuit.program, closing=final.closing)

    def _run(self, final: Final) -> UnitaryRun:
        return UnitaryRun(self._lowered(final), [self._quantity])


class PauliWords(Quantity):
    """Behind closing gates, and then ``frames``, each word becomes a sum of words."""

    def __init__(self, final: Final, words: Words, frames: Array | None = None) -> None:
        self._frames = np.eye(3) if frames is None else frames
        self._expansion, self._which = None, np.arange(words.size)
        is_rotated = final.closing.touched | (frames is not None)
        if is_rotated[words.wire].any():
            pattern = (np.abs(self._frames) > DUST) @ final.closing.pattern
            self._expansion = WordExpansion.of(words, pattern, is_rotated)
            words = self._expansion.terms
        sites = padded_rows(3 * words.wire + words.letter, words.weight)
        _, first, which = np.unique(sites, axis=0, return_index=True, return_inverse=True)
        self._which, self._distinct = which.ravel(), len(first)
        program = final.circuit.program
        sets = monomials(words.take(first)[0], program.num_wires, program.pure)
        self._evaluator = MonomialExpectations(final.circuit, sets)
        self.terms = self._evaluator.terms

    def values(self, final: Final, schedule: Schedule) -> Array:
        values = self._evaluator.values(final.circuit, schedule)[self._which]
        if self._expansion is None:
            return values
        weights = self._expansion.entries(self._frames @ final.closing.matrices).prod(axis=2)[0]
        return np.add.reduceat(values * weights, self._expansion.first_term)

    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        if expansion := self._expansion:
            closing, cotangent = self._frames @ final.closing.matrices, cotangent[expansion.word]
            if final.closing.sources.trainable.any():
                quiet = schedule._replace(advance=None)
                values = self._evaluator.values(final.circuit, quiet)[self._which]
                gradient = expansion.pull_back(closing, (cotangent * values)[None])
                final.closing.pull_back(self._frames.mT @ gradient, out)
            cotangent = cotangent * expansion.entries(closing).prod(axis=2)[0]
        of_sets = np.bincount(self._which, cotangent, self._distinct)
        self._evaluator.pull_back(final.circuit, of_sets, schedule, out)


class Covariance(Quantity):
    """``M`` of a circuit without closing gates."""

    def __init__(self, final: Final) -> None:
        self._side = final.circuit.program.dimension - 1
        check_forms(final.circuit, self._side)
        self._upper = np.triu_indices(self._side, 1)
        self._pairs = PairExpectations(final.circuit, *self._upper, np.ones(len(self._upper[0])))
        self.terms = self._pairs.terms

    def values(self, final: Final, schedule: Schedule) -> Array:
        upper = np.zeros((self._side, self._side))
        upper[self._upper] = self._pairs.values(final.circuit, schedule)
        return to_public_order(upper - upper.T)

    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        of_pairs = to_line_order(cotangent - cotangent.T)[self._upper]
        self._pairs.pull_back(final.circuit, of_pairs, schedule, out)


class _Way(NamedTuple):
    """A way to outcomes: each is a sum over those of the other wires of an ascending ``walk``."""

    cost: float
    walk: Array
    by_amplitudes: bool


def outcomes(
    final: Final, wires: Array, bits: Array | None, frames: Array | None = None
) -> Quantity:
    """The probability of ``bits`` on ``wires``, or a table of all, in the cheapest way."""
    if frames is not None or final.closing.noisy:
        return _OutcomesFromWords(final, wires, bits, frames)
    ways = list(_ways(final, wires, 2.0 ** len(wires) if bits is None else 1.0))
    best = min(ways, key=lambda way: way.cost, default=None)
    cost = _cost_of_words(final, wires)
    out: Quantity
    if best is None or cost < best.cost:
        out = _OutcomesFromWords(final, wires, bits, None)
    else:
        out, cost = _ProjectedOutcomes(final, wires, bits, best), best.cost
        if best.by_amplitudes:
            return out
    for way in ways:
        if way.by_amplitudes and way.cost <= cost + _COST_OF_PRECISION:
            return _Refined(out, lambda way=way: _ProjectedOutcomes(final, wires, bits, way))  # type: ignore[misc]
    return out


def _ways(final: Final, wires: Array, count: float) -> Iterator[_Way]:
    program, branches = final.circuit.program, float(final.circuit.branches)
    forms, tilted = _num_forms(final), wires[final.closing.touched[wires]]
    # A tilted wire needs the outcomes of all wires before it, which are in its string.
    needed = np.union1d(wires, np.arange(tilted.max(initial=0)))
    choices = [(needed, False, _cost(branches**2 / 2, 2 * (len(needed) + forms)))]
    if program.pure:
        everything = np.arange(program.num_wires)
        choices.append((everything, True, _cost(branches, program.num_wires // 2 + forms)))
    for walk, by_amplitudes, each in choices:
        sums = count * _doubled(len(walk) - len(wires))
        if sums * len(walk) <= _MOST_BITS:
            circuits = min(sums, _doubled(len(tilted)))
            yield _Way(sums * each + circuits * SETUP_COST, walk, by_amplitudes)


def _cost_of_words(final: Final, wires: Array) -> float:
    if len(wires) > MAX_VECTOR_WIRES or not final.closing.touched[wires].any():
        return np.inf
    words = np.prod(1.0 + final.closing.pattern[wires, Z].sum(axis=1))
    rows = final.circuit.program.num_wires + 2 * _num_forms(final)
    return SETUP_COST + words * _cost(float(final.circuit.branches) ** 2 / 2, rows)


def _cost(terms: float, rows: int) -> float:
    return terms + rows**3 / _ENTRIES_FOR_A_TERM


def _doubled(times: int) -> float:
    return 2.0 ** min(times, 256)  # far past every limit, and still finite


def _num_forms(final: Final) -> int:
    return sum(factor.expansion.num_forms for factor in final.circuit.factors)


class _Refined(Quantity):
    """Squared amplitudes keep the digits of a tiny probability, which other sums cancel away."""

    def __init__(self, quick: Quantity, precise: Callable[[], Quantity]) -> None:
        self._quick, self._precise, self.terms = quick, precise, quick.terms

    def values(self, final: Final, schedule: Schedule) -> Array:
        values = self._quick.values(final, schedule)
        if values.min() >= TINY_PROBABILITY:
            return values
        return self._precise().values(final, schedule._replace(advance=None))

    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        self._quick.pull_back(final, cotangent, schedule, out)


class _OutcomesFromWords(Quantity):
    """``|x⟩⟨x| = Π (1 ± Z) / 2``, multiplied out."""

    def __init__(
        self, final: Final, wires: Array, bits: Array | None, frames: Array | None
    ) -> None:
        advice = (
            "Behind closing gates off the Z axis, a projector of any width must hold every earlier "
            "wire of the line too. Use shots."
        )
        check_size("This projector", len(wires), MAX_VECTOR_WIRES, advice)
        self._words = PauliWords(final, Words.table(wires.tolist(), [Z]), frames)
        self._chosen = slice(None) if bits is None else outcome_indices(bits[None])
        self._width, self.terms = len(wires), self._words.terms

    def values(self, final: Final, schedule: Schedule) -> Array:
        values = self._words.values(final, schedule)[None]
        return along_each_wire(WALSH, values, self._width)[0, self._chosen].clip(0)

    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        of_table = np.zeros((1, 2**self._width))
        of_table[0, self._chosen] = cotangent
        self._words.pull_back(
            final, along_each_wire(WALSH, of_table, self._width)[0], schedule, out
        )


class _ProjectedOutcomes(Quantity):
    def __init__(self, final: Final, wires: Array, bits: Array | None, way: _Way) -> None:
        walk = way.walk
        self._walk, self._by_amplitudes, self._measured = walk, way.by_amplitudes, wires
        own = _all_bits(len(wires)) if bits is None else bits[None]
        others = _all_bits(len(walk) - len(wires))
        table = np.empty((len(own), len(others), len(walk)), np.int8)
        table[..., np.searchsorted(walk, wires)] = own[:, None]
        table[..., ~np.isin(walk, wires)] = others
        self._bits, self._others = table.reshape(-1, len(walk)), len(others)
        self.terms = len(self._bits) * self._evaluator(final.circuit, self._bits[:1]).terms

    def values(self, final: Final, schedule: Schedule) -> Array:
        out = np.empty(len(self._bits))
        for rows, circuit in self._circuits(final, np.arange(len(out))):
            out[rows] = self._evaluator(circuit, self._bits[rows]).values(circuit, schedule)
        return out.reshape(-1, self._others).sum(axis=1).clip(0)

    def pull_back(self, final: Final, cotangent: Array, schedule: Schedule, out: Array) -> None:
        cotangent = np.repeat(cotangent, self._others)
        for rows, circuit in self._circuits(final, np.flatnonzero(cotangent)):
            evaluator = self._evaluator(circuit, self._bits[rows])
            evaluator.pull_back(circuit, cotangent[rows], schedule, out)

    def _evaluator(self, circuit: FactoredCircuit, bits: Array) -> Evaluator:
        if self._by_amplitudes:
            return OutcomeProbabilities(circuit, bits)
        return ProductExpectations.of_outcomes(circuit, self._walk, bits)

    def _circuits(self, final: Final, rows: Array) -> Iterator[tuple[Array, FactoredCircuit]]:
        """The closing gates as planes, for each set of outcomes that gives them the same signs.

        They run from the first wire to the last. Next to the outcome, the Z string before a wire is
        the parity of the bits there, so X or Y on the wire is that sign times a Majorana operator.
        """
        closing, program = final.closing, final.circuit.program
        order = np.argsort(closing.wire, kind="stable")
        order = order[np.isin(closing.wire[order], self._measured)]
        if not len(order):
            yield rows, final.circuit
            return
        wire, letter = closing.wire[order], closing.letter[order]
        added = ProgramSteps.blank(len(order))
        added.opcode[:] = Opcode.ROTATE
        added.a[:] = np.where(letter == Z, 2 * wire + 1, 0)  # each word is minus its plane
        added.b[:] = 2 * wire + 1 + np.minimum(letter, 1)
        steps = ProgramSteps(*map(np.concatenate, zip(program.steps, added, strict=True)))
        bits = self._bits[rows]
        parities = (bits.cumsum(axis=1) - bits)[:, np.searchsorted(self._walk, wire)] % 2
        patterns, which = np.unique(parities * (letter != Z), axis=0, return_inverse=True)
        for k, sign in enumerate(2.0 * patterns - 1):
            mine = closing.sources.take(order)
            both = zip(program.sources, mine._replace(scale=sign * mine.scale), strict=True)
            longer = replace(
                program,
                steps=steps,
                angle=np.hstack([program.angle, sign * closing.value[:, order]]),
                sources=Sources(*map(np.concatenate, both)),
            )
            yield rows[which.ravel() == k], final.circuit._replace(program=longer)


def _all_bits(width: int) -> Array:
    """Every outcome of so many wires, with the first wire's bit the slowest."""
    return np.indices((2,) * width, np.int8).reshape(width, 2**width).T
