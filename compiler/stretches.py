"""Group a circuit's operators into stretches that can be replaced as a whole."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator

from pennylane_dgauss.lowering.reading.common_gates import COMMON_GATES
from pennylane_dgauss.lowering.reading.gates import (
    GaussianGate,
    MatrixGate,
    PauliRotation,
    PauliRotations,
)
from pennylane_dgauss.lowering.reading.reader import read_all
from pennylane_dgauss.lowering.reading.tree import is_constant
from pennylane_dgauss.lowering.search.line import find_paths

# What conjugation makes of each Pauli on the control, and on the target.
_IMAGES = {
    qml.CNOT: ({"X": "XX", "Y": "YX", "Z": "ZI"}, {"X": "IX", "Y": "ZY", "Z": "ZZ"}),
    qml.CZ: ({"X": "XZ", "Y": "YZ", "Z": "ZI"}, {"X": "ZX", "Y": "ZY", "Z": "IZ"}),
}


class Unit(NamedTuple):
    """The user's operators that move together, and one that stands for them if they may move."""

    ops: list[Operator]
    whole: Operator | None

    @property
    def wires(self) -> qml.wires.Wires:
        return self.ops[0].wires


@dataclass
class Stretch:
    """Some units, by their indices, that act within the places ``first:end`` of the line.

    A unit that must stay is a stretch of its own, with no places.
    """

    first: int
    end: int
    units: list[int]

    @property
    def width(self) -> int:
        return self.end - self.first


def likely_line(ops: Sequence[Operator]) -> list[Hashable]:
    """The line that follows the most frequent two-qubit gates, and else the labels' order."""
    wires = list(dict.fromkeys(w for op in ops for w in op.wires))
    with suppress(TypeError):
        wires = sorted(wires)
    number = {w: k for k, w in enumerate(wires)}
    pairs = ([number[w] for w in op.wires] for op in ops if len(op.wires) == 2)
    bonds = Counter((min(pair), max(pair)) for pair in pairs)
    ranked = sorted(bonds, key=lambda bond: (-bonds[bond], bond[1] - bond[0]))
    paths = find_paths(len(wires), (), [*ranked, *pairwise(range(len(wires)))])
    return [wires[k] for path in paths for k in path.wires]


def units_of(ops: list[Operator], number: dict[Hashable, int]) -> Iterator[Unit]:
    """Each operator alone, but two CNOTs or CZs with the single-qubit gates between them as one."""
    is_movable, k = [_is_movable(op, number) for op in ops], 0

    def is_inside(index: int, pair: qml.wires.Wires) -> bool:
        op = ops[index]
        is_single_gate = type(op) in COMMON_GATES and len(op.wires) == 1
        return is_movable[index] and is_single_gate and op.wires[0] in pair

    while k < len(ops):
        op, end = ops[k], k + 1
        if is_movable[k] and type(op) in _IMAGES:
            while end < len(ops) and is_inside(end, op.wires):
                end += 1
            if end < len(ops) and type(ops[end]) is type(op) and ops[end].wires == op.wires:
                yield Unit(ops[k : end + 1], _sandwich(op, ops[k + 1 : end]))
                k = end + 1
                continue
        yield Unit([op], op if is_movable[k] else None)
        k += 1


def _sandwich(clifford: Operator, inside: list[Operator]) -> Operator:
    """``clifford · inside · clifford`` as Pauli rotations, which suit every frame."""
    images, number = _IMAGES[type(clifford)], {w: k for k, w in enumerate(clifford.wires)}
    factors = [qml.Identity(clifford.wires)]
    for gates in read_all(inside, None, number):
        for gate in gates:
            assert isinstance(gate, PauliRotation)  # as every common gate on one wire is
            word = images[gate.wires[0]][gate.letters]
            factors.append(qml.PauliRot(gate.scale * gate.value, word, clifford.wires))
    return qml.prod(*reversed(factors))


def _is_movable(op: Operator, number: dict[Hashable, int]) -> bool:
    """Whether ``op`` is a constant unitary that the lowering can read."""
    if not op.wires or any(w not in number for w in op.wires):
        return False
    if not is_constant(op) or op.batch_size:
        return False
    if type(op) in COMMON_GATES:
        return True
    if isinstance(op, qml.operation.StatePrepBase | qml.Barrier | qml.WireCut | qml.Snapshot):
        return False
    try:
        (gates,) = read_all([op], None, number)
    except ValueError:
        return False
    unitary = PauliRotation | PauliRotations | MatrixGate | GaussianGate
    return all(isinstance(x, unitary) and getattr(x, "polarization", None) is None for x in gates)


def stretches_of(
    units: Sequence[Unit], fixed: Collection[int], place: Mapping[Hashable, int]
) -> Iterator[Stretch]:
    """Grow intervals of the line until a fixed unit touches them. They come in running order."""
    owner: list[Stretch | None] = [None] * len(place)

    def close(places: Iterable[int]) -> list[Stretch]:
        found = []
        for j in places:
            if (stretch := owner[j]) is not None:
                owner[stretch.first : stretch.end] = [None] * stretch.width
                found.append(stretch)
        return found

    for k, unit in enumerate(units):
        op, places = unit.ops[0], [place[w] for w in unit.wires if w in place]
        if k in fixed:
            is_everywhere = isinstance(op, qml.Snapshot) or (
                isinstance(op, qml.Barrier) and not op.wires
            )
            yield from close(range(len(place)) if is_everywhere else places)
            yield Stretch(0, 0, [k])
            continue
        first, end = min(places), max(places) + 1
        grown, *others = close(range(first, end)) or [Stretch(first, end, [])]
        grown.first, grown.end = min(first, grown.first), max(end, (others or [grown])[-1].end)
        grown.units += [*(index for other in others for index in other.units), k]
        owner[grown.first : grown.end] = [grown] * grown.width
    yield from close(range(len(place)))


def runs_on_bonds(
    stretch: Stretch, units: Sequence[Unit], place: Mapping[Hashable, int]
) -> list[Stretch]:
    """Split a stretch into runs of units on two neighbouring wires. Other units stay alone."""
    runs: list[Stretch] = []
    last: dict[int, Stretch] = {}  # the latest run on each wire
    for k in stretch.units:
        places = [place[w] for w in units[k].wires]
        first, end = min(places), max(places) + 1
        run = last.get(first)
        if run is None or run.width != 2 or any(last.get(j) is not run for j in places):
            runs.append(run := Stretch(first, end, []))
            last.update(dict.fromkeys(places, run))
        run.units.append(k)
    return runs
