"""Make factors of the steps that are no planes, with as few terms as can be found."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...gaussian.arrays import Array
from ...gaussian.givens import plane_angles, plane_schedule
from ...gaussian.program import NONE, Sources
from ...gaussian.tolerances import DOUBLE_PRECISION
from ...gaussian.words import Monomials, Z, monomials
from ...non_gaussian.factors import (
    Expansion,
    Factor,
    FactoredCircuit,
    Monomial,
    Rotation,
    RotationPair,
    doublings,
)
from ...non_gaussian.products import (
    MAX_DENSE_WIRES,
    MAX_TERMS,
    PAULI_SITES,
    ConstantSum,
    DenseSum,
    Product,
    SmallGate,
)
from ..circuit import NEVER, Circuit, Kind, Steps
from ..placement import Layout, Misfit, lay_out
from .reading import Superposition

UNREADABLE = 10**6  # the doublings of a gate that has no expansion
_GENERIC_SAMPLES = 3  # sets of random values that stand for all values of the trainable numbers
_SHORTEST_SAMPLE = (
    4.0  # in radians; above π, so that gates with ordinary angles share their samples
)

Sites = dict[int, int]  # a word's letter on each of its wires


class CostlyGate(NamedTuple):
    """The steps ``rows`` as one factor, which acts in place of the first of them."""

    rows: Array
    expansion: Expansion | str  # or why there is none
    angle: Array
    sources: Sources

    @property
    def terms(self) -> int:
        return 2**64 if isinstance(self.expansion, str) else len(self.expansion.terms)

    @property
    def doublings(self) -> int:
        return UNREADABLE if isinstance(self.expansion, str) else doublings(self.terms)


class Split(NamedTuple):
    """A circuit as its Gaussian part and its costly gates."""

    circuit: Circuit
    gaussian: Circuit  # the same steps, with those of the gates switched off
    layout: Layout  # of `gaussian`
    gates: list[CostlyGate]

    @property
    def doublings(self) -> int:
        return sum(gate.doublings for gate in self.gates)

    def factored(self) -> FactoredCircuit:
        time = np.full(self.circuit.steps.size, NONE)
        time[self.layout.source] = np.arange(len(self.layout.source))
        factors = [
            Factor(gate.expansion, int(time[gate.rows[0]]), gate.angle, gate.sources)
            for gate in self.gates
            if not isinstance(gate.expansion, str)
        ]
        assert len(factors) == len(self.gates)
        factors.sort(key=lambda factor: factor.time)
        return FactoredCircuit(self.layout.program(self.gaussian), factors)


def misfits(circuit: Circuit, superpositions: Mapping[int, Superposition]) -> Array:
    """A mask of the steps that are not Gaussian on the circuit's line."""
    return _laid_out(circuit, superpositions)[1]


def split(circuit: Circuit, superpositions: Mapping[int, Superposition]) -> Split:
    layout, chosen = _laid_out(circuit, superpositions)
    while (opened := _with_blocks_opened(circuit, chosen)) is not None:
        circuit = opened
        layout, chosen = _laid_out(circuit, superpositions)
    gaussian, gates = circuit, list[CostlyGate]()
    while chosen.any():  # a factor may join wires that its steps did not, and so spoil a plane
        finder = _Finder(gaussian, chosen, superpositions)
        found = [gate for rows in _runs(gaussian.steps, chosen) for gate in finder.gates(rows)]
        gaussian = _switched_off(gaussian, found)
        gates += found
        layout, chosen = _laid_out(gaussian, superpositions)
    assert layout
    return Split(circuit, gaussian, layout, gates)


def _laid_out(
    circuit: Circuit, superpositions: Mapping[int, Superposition]
) -> tuple[Layout | None, Array]:
    chosen = np.isin(circuit.steps.origin, list(superpositions))
    try:
        return lay_out(circuit), chosen
    except Misfit as misfit:
        return None, chosen | misfit.chosen


def _runs(steps: Steps, chosen: Array) -> Iterator[Array]:
    """The stretches of consecutive steps from one part that hold a chosen step."""
    differs = (np.diff(steps.origin) != 0) | (np.diff(steps.control) != 0)
    bounds = np.concatenate([[0], 1 + np.flatnonzero(differs), [steps.size]])
    for run in np.unique(np.searchsorted(bounds, np.flatnonzero(chosen), side="right")):
        yield np.arange(bounds[run - 1], bounds[run])


def _switched_off(circuit: Circuit, gates: list[CostlyGate]) -> Circuit:
    """Put Pauli gates that never run in place of the gates' steps.

    Those fit on any line, and keep their place among the other steps on all the gate's wires.
    """
    steps, words = Steps(*map(np.copy, circuit.steps)), circuit.words
    supports = [tuple(np.unique(words.take(steps.word[g.rows])[0].wire).tolist()) for g in gates]
    word = words.size + np.repeat(np.arange(len(gates)), [len(gate.rows) for gate in gates])
    rows, half_turns = np.concatenate([g.rows for g in gates]), np.full((1, len(word)), np.pi)
    off = Steps.of(word, Kind.ROTATION, origin=NONE, angle=half_turns, control=NEVER)
    for column, values in zip(steps, off, strict=True):
        column[..., rows] = values
    added = words.pack([(wires, "Z" * len(wires)) for wires in supports])
    return circuit._replace(steps=steps, words=words.join(added))


def _with_blocks_opened(circuit: Circuit, chosen: Array) -> Circuit | None:
    """Write the constant Gaussian blocks that do not fit as rotations, if there are any."""
    steps, tables, done = circuit.steps, [], 0
    for rows in steps.block_rows():
        gate = circuit.blocks[steps.block[rows[0]]]
        if gate is None or gate.trainable or not chosen[rows].any():
            continue
        matrix = scipy.linalg.expm(gate.matrix) if gate.is_generator else gate.matrix
        pairs = steps.take(rows[plane_schedule(matrix.shape[-1])])
        angle = plane_angles(matrix, DOUBLE_PRECISION) * pairs.sign
        table = Steps.of(
            pairs.word, Kind.ROTATION, origin=pairs.origin, control=pairs.control, angle=angle
        )
        tables += [steps.take(np.arange(done, rows[0])), table.take(table.quarters() != 0)]
        done = rows[-1] + 1
    if not tables:
        return None
    return circuit._replace(
        steps=Steps.concatenate([*tables, steps.take(np.arange(done, steps.size))])
    )


class _Finder:
    """Finds the cheapest factors for the ``chosen`` steps of one run after another."""

    def __init__(
        self, circuit: Circuit, chosen: Array, superpositions: Mapping[int, Superposition]
    ) -> None:
        self._steps, self._words, self._chosen = circuit.steps, circuit.words, chosen
        self._superpositions = superpositions
        n, pure = circuit.num_wires, bool((circuit.polarization == 1).all())
        self._shortest = monomials(circuit.words, n, pure)
        self._from_start = monomials(circuit.words, n, False)  # strings all run to the first wire

    def gates(self, run: Array) -> list[CostlyGate]:
        steps, chosen = self._steps, run[self._chosen[run]]
        if state := self._superpositions.get(steps.origin[run[0]]):
            return [self._superposition(run, state)]
        out = self._one_by_one(run)
        # Conjugating gates make a matrix shorter at times, and at times longer.
        inner = np.isin(steps.block[run], steps.block[chosen]) & (steps.block[run] != NONE)
        inner = run[inner | self._chosen[run]]
        for rows in {len(r): r for r in (np.arange(inner[0], inner[-1] + 1), run)}.values():
            if (terms := prod(gate.terms for gate in out)) > 2:
                whole = self._dense(rows, terms)
                out = [whole] if whole.terms < terms else out
        return out

    def _one_by_one(self, run: Array) -> list[CostlyGate]:
        """A factor for each chosen step, for two rotations that pair up, or for a whole block."""
        steps, out = self._steps, []
        waiting = run[self._chosen[run]].tolist()
        while waiting:
            first = waiting.pop(0)
            if steps.block[first] != NONE:
                rows = run[steps.block[run] == steps.block[first]]
                waiting = [k for k in waiting if k > rows[-1]]
                out.append(self._dense(rows))
            elif steps.kind[first] == Kind.MEASUREMENT:
                out.append(self._gate([first], "It is a mid-circuit measurement"))
            else:
                out.append(self._rotation(first, waiting))
        return out

    def _rotation(self, first: int, waiting: list[int]) -> CostlyGate:
        """Take a partner out of ``waiting`` too, if one of the next two can move up to here."""
        for second in waiting[:2]:
            between = range(first, second + 1)
            if (self._steps.kind[between] != Kind.ROTATION).any():
                break
            if not all(_commute(self._sites(k), self._sites(second)) for k in between):
                continue
            if self._sites(first) == self._sites(second):
                waiting.remove(second)
                return self._gate([first, second], Rotation(self._monomial(self._shortest, first)))
            for sets in (self._shortest, self._from_start):
                for rows in ([first, second], [second, first]):
                    short, long = (self._monomial(sets, k) for k in rows)
                    if RotationPair.applies(short, long):
                        waiting.remove(second)
                        return self._gate(rows, RotationPair(short, long))
        return self._gate([first], Rotation(self._monomial(self._shortest, first)))

    def _dense(self, rows: Array, to_beat: int = MAX_TERMS + 2) -> CostlyGate:
        steps = self._steps.take(rows)
        if not np.isin(steps.kind, (Kind.ROTATION, Kind.EXPONENT_TERM)).all():
            return self._gate(rows, "It is Gaussian only on a line that the other gates do not fit")
        too_wide = (
            f"Its terms do not commute, and it has more than {MAX_DENSE_WIRES} wires or "
            f"{MAX_TERMS} terms. Split it, as qml.TrotterProduct does"
        )
        words = self._words.take(steps.word)[0]
        wires, column = np.unique(words.wire, return_inverse=True)
        if (
            len(wires) > MAX_DENSE_WIRES
            and len(np.unique(words.wire[words.letter != Z])) > MAX_DENSE_WIRES
        ):
            return self._gate(rows, too_wide)
        digits = np.zeros((len(wires), len(rows)), np.int8)
        digits[column, words.owner] = words.letter + 1
        # The wires of a Jordan-Wigner string, which have Z in the same steps, count as one site.
        in_string = np.isin(digits, (0, Z + 1)).all(axis=1) & (len(wires) > MAX_DENSE_WIRES)
        names = np.column_stack([np.where(in_string, -1, np.arange(len(wires))), digits])
        names, site = np.unique(names, axis=0, return_inverse=True)
        if len(names) > MAX_DENSE_WIRES:
            return self._gate(rows, too_wide)
        continues = (np.diff(steps.block) == 0) & (steps.block[1:] != NONE)
        gate = SmallGate(
            words=tuple((4 ** np.arange(len(names))[::-1] @ names[:, 1:]).tolist()),
            ranges=tuple(pairwise([0, *(1 + np.flatnonzero(~continues)).tolist(), len(rows)])),
            is_string=tuple((names[:, 0] < 0).tolist()),
        )
        products = _fewest_products(gate, _samples(steps).tobytes())
        if products is None or len(products) >= to_beat:
            return self._gate(rows, too_wide)
        site_of = dict(zip(wires.tolist(), site.ravel().tolist(), strict=True))
        return self._gate(rows, DenseSum(gate, products, site_of))

    def _superposition(self, rows: Array, state: Superposition) -> CostlyGate:
        words = [{}, *map(self._sites, rows)]
        amplitudes = state.amplitudes * np.append(1, self._steps.sign[rows])
        used = np.flatnonzero(amplitudes.any(axis=0))
        wires = sorted({wire for word in words for wire in word})
        products = [[PAULI_SITES[words[k].get(w, -1) + 1] for w in wires] for k in used]
        amplitudes = np.broadcast_to(amplitudes[:, used], (len(self._steps.angle), len(used)))
        return CostlyGate(rows, ConstantSum(wires, products), amplitudes, Sources.fixed(len(used)))

    def _gate(self, rows: Array | list[int], expansion: Expansion | str) -> CostlyGate:
        rows, steps = np.asarray(rows), self._steps
        return CostlyGate(np.sort(rows), expansion, steps.angle[:, rows], steps.sources.take(rows))

    def _sites(self, step: int) -> Sites:
        word, words = self._steps.word[step], self._words
        sites = slice(words.start[word], words.start[word + 1])
        return dict(zip(words.wire[sites].tolist(), words.letter[sites].tolist(), strict=True))

    def _monomial(self, sets: Monomials, step: int) -> Monomial:
        word = self._steps.word[step]
        ranges = sets.cut[sets.start[word] : sets.start[word + 1]].reshape(-1, 2)
        indices = [np.arange(0), *(np.arange(lo, hi) for lo, hi in ranges)]
        return Monomial(np.concatenate(indices), sets.sign[word])


def _commute(first: Sites, second: Sites) -> bool:
    return sum(second.get(wire, letter) != letter for wire, letter in first.items()) % 2 == 0


def _samples(steps: Steps) -> Array:
    """Rows of angles that show a gate's structure: its constants, and any trainable numbers."""
    scale = np.where(steps.sources.trainable, steps.scale, 0)
    if not scale.any():
        return np.unique(steps.angle, axis=0)
    slot = np.unique(steps.slot, return_inverse=True)[1]
    values = np.random.default_rng(0).uniform(1, 2, (_GENERIC_SAMPLES, 1, slot.max() + 1))
    unit = np.zeros(slot.max() + 1)
    np.maximum.at(unit, slot, np.abs(scale))
    # Taking the present values out first lets gates that differ only in those share one search.
    present = np.zeros((len(unit), len(steps.angle)))
    fastest = np.flatnonzero(scale * (np.abs(scale) == unit[slot]))
    present[slot[fastest]] = (steps.angle[:, fastest] / scale[fastest]).T
    constants = np.unique(steps.angle - present[slot].T * scale, axis=0)
    # Each number turns its fastest step by some radians, whatever the scale, and at least as
    # far as it does now: slow steps that a shorter sample leaves below rounding may matter there.
    radians = np.maximum(unit * np.abs(present).max(axis=1), _SHORTEST_SAMPLE)
    values *= 2.0 ** np.ceil(np.log2(radians))
    shifts = values[..., slot] * scale / np.where(scale, unit[slot], 1)
    return (constants + shifts).reshape(-1, steps.size)


@lru_cache(maxsize=256)
def _fewest_products(gate: SmallGate, samples: bytes) -> list[Product] | None:
    return gate.fewest_products(np.frombuffer(samples).reshape(-1, len(gate.words)))
