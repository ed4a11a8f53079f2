"""Choose the line and the frame in which the measured terms see the fewest doublings."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED, NONE
from ...gaussian.words import X, Y, Z, offsets
from ..circuit import NEVER, Circuit, Kind, Steps
from ..reading.reader import Slots
from ..search.frames import Rewrite
from ..search.memory import fit
from .cone import Terms, memberships, union_cone
from .costly import Split, misfits, split
from .reading import Source, read_source

MOST_COUNTED = 64  # past so many gates in one cone, they are counted as one doubling each
_STEPS_OF_A_SMALL_GATE = 32  # any two-qubit matrix has fewer
_EVIDENT = 1 / 10  # a reading in which a smaller share of the steps misfit has the right frame


class Reading(NamedTuple):
    """The steps that any term depends on, on one line and in one frame."""

    source: Source
    rewrite: Rewrite | None
    circuit: Circuit
    split: Split | None  # None if there are too many costly gates to look at each
    gates: list[tuple[int, int]]  # for the term that sees the most: operation, doublings
    is_evident: bool

    @property
    def doublings(self) -> int:
        return sum(count for _, count in self.gates)

    @property
    def position(self) -> Array:
        """Where each of the device's wires ends on the line."""
        last = self.source.last_wire
        return last if self.rewrite is None else self.rewrite.position[last]


def best_reading(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Slots, terms: Terms, allowed: int
) -> Reading:
    """The search stops early at a reading that is allowed and evident, or cannot be beaten."""
    best: Reading | None = None
    for source, rewrite, least in _candidates(ops, wires, slots, terms):
        reading = _counted(source, rewrite, terms, best.doublings if best else None)
        if reading and (not best or reading.doublings < best.doublings):
            best = reading
        if best and best.doublings <= max(least, allowed if best.is_evident else 0):
            break
    assert best
    return best


def seen_gates(costs: Split, terms: Terms) -> Iterator[Array]:
    """For some terms at a time, a mask of the costly gates in the cone of each."""
    rows = np.concatenate([np.arange(0), *(gate.rows for gate in costs.gates)])
    start = offsets(np.array([len(gate.rows) for gate in costs.gates], np.int64))[:-1]
    return memberships(costs.circuit, terms, rows, start)


def listed(source: Source, costs: Split, chosen: Array | None = None) -> list[tuple[int, int]]:
    """The operation and the doublings of each costly gate, or of the chosen ones."""
    gates = costs.gates if chosen is None else [costs.gates[k] for k in np.flatnonzero(chosen)]
    parts = (costs.circuit.steps.origin[gate.rows[0]] for gate in gates)
    return sorted(
        (int(source.operation[part]), gate.doublings)
        for part, gate in zip(parts, gates, strict=True)
    )


def _counted(
    source: Source, rewrite: Rewrite | None, terms: Terms, to_beat: int | None
) -> Reading | None:
    """None if this candidate cannot win."""
    circuit = source.circuit if rewrite is None else rewrite.circuit
    reading = Reading(source, rewrite, circuit, None, [], False)
    terms = terms.moved(reading.position)
    circuit = whole_parts(circuit, terms)
    chosen = misfits(circuit, source.superpositions)
    origin = circuit.steps.origin[chosen]
    if (origin == NONE).any():  # the rewrite's own steps do not fit
        return None
    reading = reading._replace(circuit=circuit, is_evident=chosen.sum() <= _EVIDENT * len(chosen))
    # Each part with a misfit costs at least one doubling, and that is quick to count.
    order = np.argsort(origin, kind="stable")
    parts, start = np.unique(origin[order], return_index=True)
    seen = memberships(circuit, terms, np.flatnonzero(chosen)[order], start)
    most = parts[_heaviest(seen, np.ones(len(parts), np.int64))]
    if to_beat is not None and len(most) >= to_beat:
        return None
    if len(most) > MOST_COUNTED:
        return reading._replace(gates=[(k, 1) for k in source.operation[most].tolist()])
    costs = split(circuit, source.superpositions)
    # A factor of one term doubles nothing, but it is still no plane, so it breaks ties.
    doublings = np.array([gate.doublings for gate in costs.gates], np.int64)
    weights = doublings * (len(doublings) + 1) + 1
    gates = listed(source, costs, _heaviest(seen_gates(costs, terms), weights))
    return reading._replace(circuit=costs.circuit, split=costs, gates=gates)


def _heaviest(masks: Iterator[Array], weights: Array) -> Array:
    """Of all rows of the masks, the one whose entries weigh the most."""
    best = np.zeros(len(weights), bool)
    for mask in masks:
        best = max(best, mask[(mask @ weights).argmax()], key=lambda row: row @ weights)
    return best


def whole_parts(circuit: Circuit, terms: Terms) -> Circuit:
    """The steps in the terms' cones, with the rest of each small gate that they belong to.

    A gate's steps may cost less together than some of them alone. Steps outside a cone do no harm.
    """
    steps, inside = circuit.steps, union_cone(circuit, terms)
    run = np.cumsum(np.diff(steps.origin, prepend=NONE - 1) != 0)
    reached = np.bincount(run, inside) > 0
    is_small = np.bincount(run) <= _STEPS_OF_A_SMALL_GATE
    is_plain = (steps.kind == Kind.ROTATION) & (steps.origin != NONE)
    return circuit.take(inside | ((reached & is_small)[run] & is_plain))


def _candidates(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Slots, terms: Terms
) -> Iterator[tuple[Source, Rewrite | None, int]]:
    """Exact rewrites, the plainest first, each with the least that a later one can hope for."""
    number = {w: k for k, w in enumerate(wires)}
    has_swaps, trimmed = any(type(op) is qml.SWAP for op in ops), []
    for follow_swaps in (False, True)[: 1 + has_swaps]:
        source = read_source(ops, wires, slots, follow_swaps)
        yield source, None, 0
        near = whole_parts(source.circuit, terms.moved(source.last_wire))
        # The edge of a cone may cut through a sandwich of CNOTs, which only cancel together.
        is_cut = near.steps.size < source.circuit.steps.size and near.steps.from_clifford.any()
        trimmed += [(source, each) for each in (near, source.circuit)[: 1 + is_cut]]
    hints = [tuple(number[w] for w in op.wires) for op in ops if _hints_at_the_line(op)]
    for k, (source, circuit) in enumerate(trimmed, 1):
        if circuit.steps.size and not (found := fit(circuit, hints)).is_plain:
            yield source, found.rewrite, int(k == len(trimmed))
    for source, circuit in trimmed:
        for suspects in _suspects(circuit):
            if not (found := fit(_disguised(circuit, suspects), hints)).is_plain:
                restored = _restored(found.rewrite.circuit, circuit.steps, suspects)
                yield source, found.rewrite._replace(circuit=restored), 1


def _hints_at_the_line(op: Operator) -> bool:
    idle = qml.Barrier | qml.Identity | qml.BasisState | qml.AngleEmbedding
    return len(op.wires) > 2 and not isinstance(op, idle)


def _suspects(circuit: Circuit) -> Iterator[Array]:
    """Sets of steps that the search for a line is to pass over, since they may be the costly ones.

    Most of those are interactions, which have the frame's Z on several wires.
    """
    words, steps = circuit.words, circuit.steps
    is_gate = (steps.kind == Kind.ROTATION) & (steps.control == NONE)
    for letter in (Z, X, Y):
        same = np.bincount(words.owner, words.letter == letter, words.size)
        chosen = is_gate & ((same == words.weight) & (words.weight > 1))[steps.word]
        if chosen.any():
            yield np.flatnonzero(chosen)


def _disguised(circuit: Circuit, rows: Array) -> Circuit:
    """The search neither counts nor moves a conditional Pauli gate, but rewrites its word."""
    steps = Steps(*map(np.copy, circuit.steps))
    steps.angle[:, rows], steps.slot[rows], steps.from_clifford[rows] = np.pi, FIXED, False
    steps.control[rows], steps.scale[rows] = NEVER, 0
    return circuit._replace(steps=steps)


def _restored(circuit: Circuit, original: Steps, disguised: Array) -> Circuit:
    steps = Steps(*map(np.copy, circuit.steps))
    rows = np.flatnonzero(np.isin(steps.as_read, disguised))
    restored = original.take(steps.as_read[rows]).signed(steps.sign[rows])
    for column, values in zip(steps, restored._replace(word=steps.word[rows]), strict=True):
        column[..., rows] = values
    return circuit._replace(steps=steps)
