"""Take gates off the end of a circuit, and let them act on what is measured instead."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...gaussian.arrays import Array
from ...gaussian.tolerances import DUST
from ..errors import describe
from ..reading.observables import WordSum, word_terms
from .end_gates import EndGate, Measurement, NotFreeError, end_gates, unitary_gate
from .operators import IDLE, Operators, applied, in_sandwiches, nothing_like

MAX_IMAGES = 2**10  # words that one word may become

Sites = dict[Hashable, str]  # a word: the letter on each of its wires


class BitMap(NamedTuple):
    """To measure some wires at the end, run ``first``, measure ``wires``, and apply ``gates``."""

    first: "Ending"
    wires: list[Hashable]
    gates: list[EndGate]

    def __call__(self, bits: Array) -> dict[Hashable, Array]:
        """The final bits of each wire, from rows with a column for each of ``wires``."""
        columns = dict(zip(self.wires, bits.T, strict=True))
        for gate in self.gates:
            gate.move(columns)
        return columns


class Ending:
    """The gates after the simulated circuit. No gate follows a measurement on its wire."""

    def __init__(self, gates: Iterable[EndGate]) -> None:
        self.gates = list(gates)
        self._on_wire: dict[Hashable, list[int]] = defaultdict(list)
        for index, gate in enumerate(self.gates):
            for wire in gate.wires:
                self._on_wire[wire].append(index)

    @cached_property
    def measured(self) -> dict[Operator, Hashable]:
        """The wire of each final ``qml.measure``."""
        return {g.op: g.targets[0] for g in self.gates if isinstance(g.action, Measurement)}

    @cached_property
    def unmeasured(self) -> "Ending":
        """The gates before the final measurements, whose outcomes are the bits after those."""
        return Ending(gate for gate in self.gates if not isinstance(gate.action, Measurement))

    def touches(self, wires: Iterable[Hashable]) -> bool:
        return not self._on_wire.keys().isdisjoint(wires)

    def in_basis_of(self, obs: Operator) -> "Ending":
        """With the gates that diagonalize ``obs`` after it."""
        return Ending([*self.gates, *map(unitary_gate, obs.diagonalizing_gates())])

    def images(self, word: Sites) -> list[tuple[float, Sites]]:
        """The sum of words that has the same mean before the ending as ``word`` has after it."""
        words, pending = [(1.0, dict(word))], list[int]()

        def reach(wires: Iterable[Hashable], before: int) -> None:
            for wire in wires:
                on_wire = self._on_wire.get(wire, [])
                if (count := bisect_left(on_wire, before)) and any(wire in w for _, w in words):
                    heappush(pending, -on_wire[count - 1])

        reach(word, last := len(self.gates))
        while pending:  # the gates that touch the words, from the last to the first
            if (index := -heappop(pending)) < last:
                words, last = _through(self.gates[index], words), index
                reach(self.gates[index].wires, index)
        return words

    def word(self, word: Sites) -> WordSum:
        """The images of a word, in which "I" may stand, as an observable."""
        images = self.images({wire: letter for wire, letter in word.items() if letter != "I"})
        return _observable([(weight, (), sites) for weight, sites in images], word)

    def observable(self, obs: Operator, slots: Sequence[int]) -> tuple[WordSum, bool]:
        """The images of ``obs``, and whether a trainable parameter was used by value."""
        labels = obs.wires.labels
        terms, opaque = word_terms(obs, slots, {wire: k for k, wire in enumerate(labels)})
        images = [
            (term.constant * weight, term.factors, sites)
            for term in terms
            for weight, sites in self.images({labels[k]: p for k, p in term.sites.items()})
        ]
        return _observable(images, labels), opaque

    def keeps_products(self, obs: Operator, slots: Sequence[int]) -> bool:
        """Whether the image of ``obs²`` is the square of its image: unless X or Y is erased."""
        erased = {k for k, wire in enumerate(obs.wires) if wire in self.measured.values()}
        if not erased:
            return True
        terms, _ = word_terms(obs, slots, {wire: k for k, wire in enumerate(obs.wires)})
        return all(term.sites.get(k, "Z") == "Z" for term in terms for k in erased)

    def bit_map(self, wires: Iterable[Hashable]) -> BitMap:
        """Split off the last gates that act on the measured bits as they do on numbers."""
        needed, behind = dict.fromkeys(wires), set[Hashable]()
        first, classical = [], []
        for gate in reversed(self.gates):
            if gate.is_classical and behind.isdisjoint(gate.wires):
                if not gate.flipped.isdisjoint(needed):
                    classical.append(gate)
                    needed |= dict.fromkeys(gate.wires)
            elif any(wire in needed or wire in behind for wire in gate.wires):
                first.append(gate)
                behind.update(gate.wires)
        return BitMap(Ending(reversed(first)), list(needed), classical[::-1])

    def matrices(self) -> list[tuple[Array, tuple[Hashable, ...]]]:
        """Each gate's matrix and wires, if all have one."""
        out = []
        for gate in self.gates:
            if gate.action.matrix is None or gate.controls:
                raise NotFreeError(f"this measurement cannot follow {describe(gate.op)}")
            out.append((gate.action.matrix, gate.wires))
        return out

    def applied(self, vectors: Array, wires: Sequence[Hashable]) -> Array:
        """The gates on a stack of state vectors of ``wires``."""
        tensors = vectors.reshape(-1, *(2,) * len(wires))
        for matrix, own in self.matrices():
            tensors = applied(matrix, list(map(wires.index, own)), tensors)
        return tensors.reshape(vectors.shape)


class Cut(NamedTuple):
    """A circuit as the operators that are simulated, and an ending."""

    simulated: Operators
    ending: Ending
    taken: frozenset[int]  # the numbers of the ending's operators


def cuts(circuit: Operators) -> Iterator[Cut]:
    """Ways to take an ending off a circuit, the shortest first. Each of them is exact."""
    free = _free_at_the_end(circuit)
    if not free:
        return
    entangling = {k for k, gates in free.items() if any(len(gate.wires) > 1 for gate in gates)}
    alone = entangling - in_sandwiches(circuit.ops)
    cliffords = {k for k in alone if all(gate.action.is_clifford for gate in free[k])}
    measurements = {k for k in free if isinstance(circuit.ops[k], qml.ops.MidMeasure)}
    tried = {frozenset[int]()}
    with_measurements = measurements, cliffords | measurements
    for seeds in (cliffords, *with_measurements, alone, alone | measurements, set(free)):
        if (taken := _with_later_gates(seeds & (entangling | measurements), free)) not in tried:
            tried.add(taken)
            simulated = circuit.replaced({k: nothing_like(circuit.ops[k]) for k in taken})
            yield Cut(simulated, Ending(gate for k in sorted(taken) for gate in free[k]), taken)


def _free_at_the_end(circuit: Operators) -> dict[int, list[EndGate]]:
    """The operators that may be free, and after which only such operators act on their wires.

    Clifford gates may stand anywhere among them. Any other gate makes several words of one, so it
    must be classical like all that follows it, or act on one wire after its last entangling gate.
    """
    free, blocked, used = {}, set[Hashable](), set[Hashable]()
    entangled, turned = set[Hashable](), set[Hashable]()  # by a later gate; from the Z basis
    conditions: set[Operator] = set()
    num_wires = len({wire for op in circuit.ops for wire in op.wires.labels})
    for index, op in reversed(list(enumerate(circuit.ops))):
        if len(blocked) == num_wires:
            break
        if isinstance(op, IDLE):
            continue
        wires, gates = op.wires.labels, None
        if isinstance(op, qml.ops.Conditional):
            conditions.update(op.meas_val.measurements)
        is_in_use = isinstance(op, qml.ops.MidMeasure) and (wires[0] in used or op in conditions)
        if blocked.isdisjoint(wires) and not is_in_use:
            gates = end_gates(op, circuit.slots[index])
        for gate in reversed(gates or []):
            stays_classical = gate.is_classical and turned.isdisjoint(gate.wires)
            is_closing = len(gate.wires) == 1 and entangled.isdisjoint(gate.wires)
            if not (gate.action.is_clifford or stays_classical or is_closing):
                gates = None
            turned.update(() if stays_classical else gate.wires)
            entangled.update(gate.wires if len(gate.wires) > 1 else ())
        if gates is None:
            blocked.update(wires)
        else:
            free[index] = gates
        used.update(wires)
    return free


def _with_later_gates(seeds: set[int], free: dict[int, list[EndGate]]) -> frozenset[int]:
    taken, touched = set(), set[Hashable]()
    for index in sorted(free):
        wires = {wire for gate in free[index] for wire in gate.wires}
        if index in seeds or not touched.isdisjoint(wires):
            taken.add(index)
            touched |= wires
    return frozenset(taken)


def _through(gate: EndGate, words: list[tuple[float, Sites]]) -> list[tuple[float, Sites]]:
    """The images of a sum of words under one gate. This uses up the dictionaries of ``words``."""
    out, wires = [], gate.wires
    for weight, sites in words:
        letters = "".join([sites.pop(wire, "I") for wire in wires])
        images = gate.images(letters) if letters.strip("I") else [(1.0, letters)]
        for factor, image in images:
            new = sites if len(images) == 1 else dict(sites)
            new.update((wire, p) for wire, p in zip(wires, image, strict=True) if p != "I")
            out.append((weight * factor, new))
    if len(out) <= 1:
        return out
    sums: dict[frozenset, float] = defaultdict(float)
    for weight, sites in out:
        sums[frozenset(sites.items())] += weight
    if len(sums) > MAX_IMAGES:
        raise NotFreeError(f"they make more than {MAX_IMAGES:,} words of one measured word")
    return [(weight, dict(sites)) for sites, weight in sums.items() if abs(weight) > DUST]


def _observable(terms: list[tuple[complex, tuple, Sites]], own: Iterable[Hashable]) -> WordSum:
    """An observable needs a wire, so a constant one stands on one of its ``own``."""
    wires = list(dict.fromkeys(wire for _, _, sites in terms for wire in sites)) or list(own)[:1]
    return WordSum(terms or [(0.0, (), {})], Wires(wires))
