"""Write a mesh in each of the gate sets."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from math import remainder, tau
from typing import Any

import numpy as np
import pennylane as qml

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.lowering.reading.matrices import bloch_unitaries

from .elimination import Mesh, factor_rotation
from .matchgate import (
    NEGLIGIBLE,
    cnot_core,
    euler_angles,
    kak_angles,
    matchgate_blocks,
    matchgate_maker,
)

Line = Sequence[Hashable]

# The first wire's Bloch vector, from the axial vector (G[1, 2], G[2, 0], G[0, 1]) = (-Z, Y, -X).
_BLOCH = np.array([[0, 0, -1], [0, 1, 0], [-1, 0, 0]])


class _Writer:
    """Collects gates, and merges the Z rotations between a wire's other gates."""

    def __init__(self, wires: Line) -> None:
        self.wires, self.gates = wires, list[Any]()
        self._pending = [0.0] * len(wires)

    def rz(self, angle: float, j: int) -> None:
        self._pending[j] += angle

    def rx(self, angle: float) -> None:
        if abs(remainder(angle, tau)) > NEGLIGIBLE:
            self.add([qml.RX(angle, self.wires[0])], 0, 1)

    def add(self, gates: list[Any], lo: int, hi: int) -> None:
        for j in range(lo, hi):
            if self._pending[j]:
                if abs(angle := remainder(self._pending[j], tau)) > NEGLIGIBLE:
                    self.gates.append(qml.RZ(angle, self.wires[j]))
                self._pending[j] = 0.0
        self.gates += gates

    def finish(self) -> list[Any]:
        self.add([], 0, len(self.wires))
        return self.gates


def _wire_gates(
    mesh: Mesh, wires: Line, write: Callable[[_Writer, int, Any], None], data: Any
) -> list[Any]:
    """Write the gates of one wire; ``write`` does each matchgate from its item of ``data``."""
    out, items = _Writer(wires), iter(data)
    first = mesh.gates[mesh.bond == 0, :3, :3]
    eulers = iter(
        euler_angles(bloch_unitaries(_BLOCH @ first @ _BLOCH.T)).T.tolist() if len(first) else ()
    )
    _write_rest(mesh, out)
    for bond in mesh.bond.tolist():
        if bond:
            write(out, bond - 1, next(items))
        else:
            before, middle, after = next(eulers)
            out.rz(before, 0)
            out.rx(middle)
            out.rz(after, 0)
    return out.finish()


def _write_rest(mesh: Mesh, out: _Writer) -> None:
    for j, angle in enumerate(
        np.arctan2(np.diag(mesh.rest, -1)[1::2], np.diag(mesh.rest)[1::2]).tolist()
    ):
        out.rz(angle, j)


def _matchgates(mesh: Mesh, wires: Line) -> list[Any]:
    makers = [matchgate_maker(wires[j : j + 2]) for j in range(len(wires) - 1)]

    def write(out: _Writer, j: int, blocks: tuple[Array, Array]) -> None:
        out.add([makers[j](*blocks)], j, j + 2)

    return _wire_gates(
        mesh, wires, write, zip(*matchgate_blocks(mesh.gates[mesh.bond > 0]), strict=True)
    )


def _cnots(mesh: Mesh, wires: Line) -> list[Any]:
    def write(out: _Writer, j: int, angles: list[list[float]]) -> None:
        before, (xx, yy), after = angles
        out.rz(before[0], j)
        out.rz(before[1], j + 1)
        out.add(cnot_core(xx, yy, wires[j : j + 2]), j, j + 2)
        out.rz(after[0], j)
        out.rz(after[1], j + 1)

    angles = kak_angles(*matchgate_blocks(mesh.gates[mesh.bond > 0]))
    return _wire_gates(mesh, wires, write, np.moveaxis(angles, 2, 0).tolist())


def _ising(mesh: Mesh, wires: Line) -> list[Any]:
    out = _Writer(wires)
    _write_rest(mesh, out)
    for link, angle in _planes(mesh):
        j = link // 2
        if link % 2:
            out.rz(angle, j)
        elif link == 0:
            out.rx(angle)
        elif abs(angle) > NEGLIGIBLE:
            out.add([qml.IsingXX(angle, wires[j - 1 : j + 1])], j - 1, j + 1)
    return out.finish()


def _planes(mesh: Mesh) -> Iterator[tuple[int, float]]:
    """The lower index of each plane rotation in the gates, and its angle as a gate."""
    if mesh.gates.shape[1] == 2:
        angles = np.arctan2(mesh.gates[:, 1, 0], mesh.gates[:, 0, 0])
        yield from zip(mesh.bond.tolist(), angles.tolist(), strict=True)
        return
    for lo, hi, gate in zip(
        mesh.edges[mesh.bond], mesh.edges[mesh.bond + 2], mesh.gates, strict=True
    ):
        for link, angle in _planes(
            factor_rotation(gate[: hi - lo, : hi - lo], np.arange(hi - lo + 1))
        ):
            yield int(lo + link), angle


TARGETS: dict[str, Callable[[Mesh, Line], list[Any]]] = {
    "matchgate": _matchgates,
    "ising": _ising,
    "cnot": _cnots,
}
