"""Resynthesize the Gaussian stretches of a circuit."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.words import X, Y, Z, monomials
from pennylane_dgauss.lowering.circuit import Circuit, Kind
from pennylane_dgauss.lowering.lower import circuit_rotation, read_circuit
from pennylane_dgauss.lowering.placement import Misfit
from pennylane_dgauss.lowering.reading.common_gates import COMMON_GATES
from pennylane_dgauss.lowering.reading.gates import (
    GaussianGate,
    MatrixGate,
    PauliRotation,
    PauliRotations,
)
from pennylane_dgauss.lowering.reading.reader import read_all
from pennylane_dgauss.lowering.reading.tree import is_constant
from pennylane_dgauss.lowering.search.frames import on_line
from pennylane_dgauss.lowering.search.line import find_paths
from pennylane_dgauss.lowering.values import line_of, unrecorded

from .synthesis import OBJECTIVES, check_choice, synthesize
from .targets import TARGETS

# What conjugation makes of each Pauli on the control, and on the target.
_IMAGES = {
    qml.CNOT: ({"X": "XX", "Y": "YX", "Z": "ZI"}, {"X": "IX", "Y": "ZY", "Z": "ZZ"}),
    qml.CZ: ({"X": "XZ", "Y": "YZ", "Z": "ZI"}, {"X": "ZX", "Y": "ZY", "Z": "IZ"}),
}


class _Unit(NamedTuple):
    """The user's operations that move together, and one that stands for them if they may move."""

    ops: list[Any]
    whole: Any


@dataclass
class _Stretch:
    lo: int
    hi: int
    units: list[int]


@qml.transform
def compress(
    tape: Any, target: str = "matchgate", optimize: str = "count", wire_order: Any = None
) -> tuple[list[Any], Any]:
    """Resynthesize each Gaussian stretch of a circuit where that saves two-qubit gates.

    A stretch on ``k`` wires becomes at most ``k(k-1)/2`` matchgates, however long it was. Other
    gates, and trainable or broadcast ones, stay in place. Results are the same, and the state is
    so up to a global phase.

    Args:
        tape: a QNode, quantum function or tape.
        target, optimize: as in :func:`synthesize`.
        wire_order: the line. By default it follows the circuit's two-qubit gates, in whichever
            direction and uniform frame makes the most gates Gaussian.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> gates = [qml.SingleExcitation(0.1 * k, [k % 2, k % 2 + 1]) for k in range(100)]
    >>> (short,), _ = dg.compiler.compress(qml.tape.QuantumScript(gates))
    >>> len(short.operations)
    3
    """
    check_choice("target", target, TARGETS)
    check_choice("optimize", optimize, OBJECTIVES)
    with unrecorded():
        ops = _compressed(tape.operations, wire_order, target, optimize)
        if not all(m.wires for m in tape.measurements):
            # A device without wires of its own orders such results by the wires' first use.
            before, after = (qml.tape.QuantumScript(x).wires for x in (tape.operations, ops))
            ops = ops if before == after else [qml.Identity(before), *ops]
    return [tape.copy(operations=ops)], null_postprocessing


def _compressed(ops: list[Any], wire_order: Any, target: str, optimize: str) -> list[Any]:
    line = _find_line(ops) if wire_order is None else line_of(wire_order)
    if not line:
        return ops
    units = list(_units(ops, {w: k for k, w in enumerate(line)}))
    circuit, _ = read_circuit([unit.whole or qml.Identity() for unit in units], line)
    forwards = np.arange(len(line))
    options = product([forwards, forwards[::-1]][: 1 + (wire_order is None)], (Z, X, Y))
    views = [
        (on_line(circuit, order, np.full(len(line), axis)), order, axis) for order, axis in options
    ]
    circuit, order, axis = min(views, key=lambda view: len(_misfits(view[0])))
    line = [line[k] for k in order]
    fixed = set(_misfits(circuit).tolist()) | {
        k for k, unit in enumerate(units) if unit.whole is None
    }
    first_step = np.searchsorted(circuit.steps.origin, np.arange(len(units) + 1))
    costs, out = _costs(circuit, units), []
    for part in _stretches(units, fixed, line):
        old = [op for k in part.units for op in units[k].ops]
        if part.units[0] not in fixed and (cost := costs[part.units].sum()) > 1:
            steps = np.concatenate([np.arange(*first_step[k : k + 2]) for k in part.units])
            wires = line[part.lo : part.hi]
            with suppress(Misfit):
                new = synthesize(_rotation(circuit, steps, part), wires, target, optimize)
                if sum(len(op.wires) == 2 for op in new) < cost:
                    old = _in_frame(new, wires, axis)
        out += old
    return out


def _find_line(ops: list[Any]) -> list[Hashable]:
    wires = list(dict.fromkeys(w for op in ops for w in op.wires))
    with suppress(TypeError):
        wires = sorted(wires)
    number = {w: k for k, w in enumerate(wires)}
    bonds = Counter(tuple(sorted(number[w] for w in op.wires)) for op in ops if len(op.wires) == 2)
    ranked = sorted(bonds, key=lambda bond: (-bonds[bond], bond[1] - bond[0]))
    paths = find_paths(len(wires), (), [*ranked, *pairwise(range(len(wires)))])  # type: ignore[list-item]
    return [wires[k] for path in paths for k in path.wires]


def _units(ops: list[Any], number: dict[Hashable, int]) -> Iterator[_Unit]:
    """Each operation alone, but two CNOTs with the single-qubit gates between them as one."""
    movable, k = [_is_movable(op, number) for op in ops], 0

    def fills(index: int, pair: Any) -> bool:
        op = ops[index]
        return (
            movable[index]
            and type(op) in COMMON_GATES
            and len(op.wires) == 1
            and op.wires[0] in pair
        )

    while k < len(ops):
        op, end = ops[k], k + 1
        if movable[k] and type(op) in _IMAGES:
            while end < len(ops) and fills(end, op.wires):
                end += 1
            if end < len(ops) and type(ops[end]) is type(op) and ops[end].wires == op.wires:
                yield _Unit(ops[k : end + 1], _sandwich(op, ops[k + 1 : end]))
                k = end + 1
                continue
        yield _Unit([op], op if movable[k] else None)
        k += 1


def _sandwich(clifford: Any, filling: list[Any]) -> Any:
    """``clifford · filling · clifford`` as Pauli rotations, which suit every frame."""
    images, number = _IMAGES[type(clifford)], {w: k for k, w in enumerate(clifford.wires)}
    turns: list[Any] = [turn for items in read_all(filling, None, number) for turn in items]
    gates = [
        qml.PauliRot(turn.scale * turn.value, images[turn.wires[0]][turn.letters], clifford.wires)
        for turn in reversed(turns)
    ]
    return qml.prod(*gates, qml.Identity(clifford.wires))


def _is_movable(op: Any, number: dict[Hashable, int]) -> bool:
    """Whether ``op`` is a constant unitary that the lowering can read."""
    if not op.wires or any(w not in number for w in op.wires) or op.batch_size:
        return False
    if not is_constant(op):
        return False
    if type(op) in COMMON_GATES:
        return True
    if isinstance(op, qml.operation.StatePrepBase | qml.Barrier | qml.WireCut | qml.Snapshot):
        return False
    try:
        (items,) = read_all([op], None, number)
    except ValueError:
        return False
    unitary = PauliRotation | PauliRotations | MatrixGate | GaussianGate
    return all(isinstance(x, unitary) and getattr(x, "polarization", None) is None for x in items)


def _misfits(circuit: Circuit) -> Array:
    """The units that are not Gaussian on the circuit's line."""
    steps, sets = circuit.steps, monomials(circuit.words, circuit.num_wires, False)
    return np.unique(steps.origin[(sets.degree[steps.word] != 2) & (steps.quarters() != 2)])


def _costs(circuit: Circuit, units: list[_Unit]) -> Array:
    """The two-qubit gates in each unit, or those that a wider one needs at the least."""
    steps = circuit.steps
    turns = np.bincount(
        steps.origin,
        (circuit.words.weight[steps.word] - 1).clip(0) * (steps.kind == Kind.ROTATION),
        len(units),
    )
    blocks = (
        np.bincount(
            steps.origin, np.isin(steps.kind, (Kind.EXPONENT_TERM, Kind.BLOCK_PAIR)), len(units)
        )
        > 0
    )
    width = np.array([len(unit.ops[0].wires) for unit in units])
    pairs = [sum(len(op.wires) == 2 for op in unit.ops) for unit in units]
    return np.where(width > 2, turns + blocks * width * (width - 1) / 2, pairs)


def _stretches(units: list[_Unit], fixed: set[int], line: Sequence[Hashable]) -> Iterator[_Stretch]:
    """Grow intervals of the line until a fixed unit touches them; that is a stretch of its own."""
    position = {w: k for k, w in enumerate(line)}
    owner: list[_Stretch | None] = [None] * len(line)

    def take(places: Any) -> list[_Stretch]:
        found = []
        for place in places:
            if (stretch := owner[place]) is not None:
                owner[stretch.lo : stretch.hi] = [None] * (stretch.hi - stretch.lo)
                found.append(stretch)
        return found

    for k, unit in enumerate(units):
        op = unit.ops[0]
        places = [position[w] for w in op.wires if w in position]
        if k in fixed:
            everywhere = isinstance(op, qml.Snapshot) or (
                isinstance(op, qml.Barrier) and not op.wires
            )
            yield from take(range(len(line)) if everywhere else places)
            yield _Stretch(0, 0, [k])
            continue
        lo, hi = min(places), max(places) + 1
        grown, *others = take(range(lo, hi)) or [_Stretch(lo, hi, [])]
        grown.lo, grown.hi = min(lo, grown.lo), max(hi, (others or [grown])[-1].hi)
        grown.units += [*(unit for other in others for unit in other.units), k]
        owner[grown.lo : grown.hi] = [grown] * (grown.hi - grown.lo)
    yield from take(range(len(line)))


def _rotation(circuit: Circuit, chosen: Array, stretch: _Stretch) -> Array:
    """The rotation of some steps, with their stretch as the line."""
    steps = circuit.steps.take(chosen)
    used, word = np.unique(steps.word, return_inverse=True)
    words, _ = circuit.words.take(used)
    part = circuit._replace(
        words=words._replace(wire=words.wire - stretch.lo),
        steps=steps._replace(word=word),
        polarization=np.ones(stretch.hi - stretch.lo),
    )
    return circuit_rotation(part)[0]


def _in_frame(gates: list[Any], wires: Sequence[Hashable], axis: int) -> list[Any]:
    """Wrap gates in the Cliffords that take ``axis`` to Z, and back."""
    if axis == Z:
        return gates
    cycle = [gate(w) for w in wires for gate in (qml.H, qml.S)]
    back = [gate for w in wires for gate in (qml.adjoint(qml.S(w)), qml.H(w))]
    return [*cycle, *gates, *back] if axis == X else [*back, *gates, *cycle]
