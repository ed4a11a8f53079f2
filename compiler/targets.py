"""Write a mesh in each of the gate sets."""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from math import pi, remainder, tau
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.tolerances import NEGLIGIBLE_ANGLE, ZERO
from pennylane_dgauss.lowering.reading.matrices import bloch_unitaries

from .factoring.choice import Size
from .factoring.mesh import Mesh
from .factoring.orbitals import to_orbitals
from .matchgate import cnot_core, euler_angles, kak_angles, matchgate_blocks, unchecked_matchgate

Line = Sequence[Hashable]

# The first wire's Bloch vector, from the axial vector (G[1, 2], G[2, 0], G[0, 1]) = (-Z, Y, -X).
_BLOCH = np.array([[0, 0, -1], [0, 1, 0], [-1, 0, 0]])


class _Writer:
    """Collects gates, and merges the Z rotations between a wire's other gates."""

    def __init__(self, wires: Line) -> None:
        self.wires, self.gates = wires, list[Operator]()
        self._pending = [0.0] * len(wires)

    def rz(self, angle: float, j: int) -> None:
        self._pending[j] += angle

    def rz_pair(self, angles: Sequence[float], j: int) -> None:
        self.rz(angles[0], j)
        self.rz(angles[1], j + 1)

    def rx(self, angle: float) -> None:
        if abs(remainder(angle, tau)) > NEGLIGIBLE_ANGLE:
            self.add([qml.RX(angle, self.wires[0])], 0, 1)

    def ising(self, angle: float, j: int) -> None:
        self.add([qml.IsingXX(angle, self.wires[j : j + 2])], j, j + 2)

    def add(self, gates: list[Operator], first: int, end: int) -> None:
        """Append gates that act on the wires ``first:end``."""
        for j in range(first, end):
            if self._pending[j]:
                if abs(angle := remainder(self._pending[j], tau)) > NEGLIGIBLE_ANGLE:
                    self.gates.append(qml.RZ(angle, self.wires[j]))
                self._pending[j] = 0.0
        self.gates += gates

    def start(self, rest: Array) -> None:
        """Write a mesh's ``rest``: ``RZ`` for a wire's rotation, and ``X`` for a reflection."""
        for j, wire in enumerate(self.wires):
            (a, b), (c, d) = rest[2 * j + 1 : 2 * j + 3, 2 * j + 1 : 2 * j + 3].tolist()
            if a * d - b * c < 0:
                self.add([qml.X(wire)], j, j + 1)
            else:
                self.rz(float(np.arctan2(c, a)), j)

    def finish(self) -> list[Operator]:
        self.add([], 0, len(self.wires))
        return self.gates


def _write(mesh: Mesh, wires: Line, pair: Callable[[_Writer, int, int], None]) -> list[Operator]:
    """Write a mesh of whole wires. ``pair(out, j, k)`` writes matchgate ``k`` at wire ``j``."""
    out, first = _Writer(wires), mesh.gates[mesh.bond == 0, :3, :3]
    eulers = euler_angles(bloch_unitaries(_BLOCH @ first @ _BLOCH.T)).T if len(first) else first
    on_first_wire, count = iter(eulers.tolist()), 0
    out.start(mesh.rest)
    for bond in mesh.bond.tolist():
        if bond:
            pair(out, bond - 1, count)
            count += 1
        else:
            before, middle, after = next(on_first_wire)
            out.rz(before, 0)
            out.rx(middle)
            out.rz(after, 0)
    return out.finish()


def _matchgates(mesh: Mesh, wires: Line) -> list[Operator]:
    pairs = list(pairwise(wires))  # gates share a tuple, but would copy a list or Wires
    even, odd = map(list, matchgate_blocks(mesh.gates[mesh.bond > 0]))

    def pair(out: _Writer, j: int, k: int) -> None:
        out.add([unchecked_matchgate(even[k], odd[k], pairs[j])], j, j + 2)

    return _write(mesh, wires, pair)


def _kak(mesh: Mesh) -> Array:
    """``(matchgate, 3, 2)``: the two ``RZ`` before, ``IsingXX`` and ``IsingYY``, the two after."""
    return np.moveaxis(kak_angles(*matchgate_blocks(mesh.gates[mesh.bond > 0])), 2, 0)


def _cnots(mesh: Mesh, wires: Line) -> list[Operator]:
    angles = _kak(mesh).tolist()

    def pair(out: _Writer, j: int, k: int) -> None:
        before, (xx, yy), after = angles[k]
        out.rz_pair(before, j)
        out.add(cnot_core(xx, yy, wires[j : j + 2]), j, j + 2)
        out.rz_pair(after, j)

    return _write(mesh, wires, pair)


def _ising_angles(mesh: Mesh) -> Array:
    """As :func:`_kak`, with exact zeros for each ``IsingXX`` and ``IsingYY`` that can be saved."""
    angles = _kak(mesh)
    middle = angles[:, 1]
    for own, other in ((1, 0), (0, 1)):
        # Up to a phase, YY(π) = XX(π) Z⊗Z, and Z⊗Z commutes with both. The same holds for XX(π).
        is_pauli = np.abs(np.abs(middle[:, own]) % tau - pi) <= ZERO
        middle[is_pauli, other] += pi
        middle[is_pauli, own] = 0
        angles[is_pauli, 2] += pi
        middle[:] = (middle + pi) % tau - pi
        middle[np.abs(middle) <= ZERO] = 0
    return angles


def _ising(mesh: Mesh, wires: Line) -> list[Operator]:
    if not mesh.has_whole_wires:
        return _ising_from_planes(mesh, wires)
    angles = _ising_angles(mesh).tolist()

    def pair(out: _Writer, j: int, k: int) -> None:
        before, (xx, yy), after = angles[k]
        out.rz_pair(before, j)
        if xx:
            out.ising(xx, j)
        if yy:  # a quarter turn about Z takes X to Y
            out.rz_pair((-pi / 2, -pi / 2), j)
            out.ising(yy, j)
            out.rz_pair((pi / 2, pi / 2), j)
        out.rz_pair(after, j)

    return _write(mesh, wires, pair)


def _plane_angles(mesh: Mesh) -> Array:
    return np.arctan2(mesh.gates[:, 1, 0], mesh.gates[:, 0, 0])


def _ising_from_planes(mesh: Mesh, wires: Line) -> list[Operator]:
    """Plane 0 is ``RX``, ``2j + 1`` is ``RZ`` on wire ``j``, and ``2j`` is ``IsingXX`` onto it."""
    out = _Writer(wires)
    for j, sign in enumerate(np.diag(mesh.rest)[1::2].tolist()):
        out.rz(pi * (sign < 0), j)
    for plane, angle in zip(mesh.bond.tolist(), _plane_angles(mesh).tolist(), strict=True):
        if plane % 2:
            out.rz(angle, plane // 2)
        elif plane == 0:
            out.rx(angle)
        elif abs(angle) > NEGLIGIBLE_ANGLE:
            out.ising(angle, plane // 2 - 1)
    return out.finish()


def _givens(mesh: Mesh, wires: Line) -> list[Operator]:
    """Write each gate on orbitals as ``diag(after) · [[c, -s], [s, c]] · diag(1, before)``."""
    u = to_orbitals(mesh.gates)
    half_angle = np.arctan2(np.abs(u[:, 1, 0]), np.abs(u[:, 0, 0]))
    after = np.angle(u[:, :, 0])
    before = np.angle(np.linalg.det(u)) - after.sum(axis=1)
    angles = np.column_stack([before, 2 * half_angle, after]).tolist()

    def pair(out: _Writer, j: int, k: int) -> None:
        before, angle, *after = angles[k]
        out.rz(before, j + 1)
        # SingleExcitation(θ) moves a particle from its second wire to its first with +sin(θ/2).
        out.add([qml.SingleExcitation(-angle, wires[j : j + 2])], j, j + 2)
        out.rz_pair(after, j)

    return _write(mesh, wires, pair)


def _size(mesh: Mesh) -> Size:
    return Size.of(mesh.bond[mesh.bond > 0])


def _ising_size(mesh: Mesh) -> Size:
    if mesh.has_whole_wires:
        each = np.count_nonzero(_ising_angles(mesh)[:, 1], axis=1)
        return Size.of(np.repeat(mesh.bond[mesh.bond > 0], each))
    is_between_wires = (mesh.bond > 0) & (mesh.bond % 2 == 0)
    is_written = np.abs(_plane_angles(mesh)) > NEGLIGIBLE_ANGLE
    return Size.of(mesh.bond[is_between_wires & is_written] // 2)


class Target(NamedTuple):
    """A gate set: how to write a mesh in it, and the size by which to compare meshes."""

    write: Callable[[Mesh, Line], list[Operator]]
    size: Callable[[Mesh], Size] = _size


TARGETS = {
    "matchgate": Target(_matchgates),
    "ising": Target(_ising, _ising_size),
    "cnot": Target(_cnots),  # two for each matchgate, so the same mesh is the best
    "givens": Target(_givens),
}
