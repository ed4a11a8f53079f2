"""PennyLane's common gates as Pauli rotations, up to a phase.

The table only saves time: it does not say what is Gaussian, and a gate that it lacks is read from
its matrix, generator or decomposition instead.
"""

from math import pi
from typing import NamedTuple

import pennylane as qml


class Factor(NamedTuple):
    """A rotation by ``scale``, times the parameter if there is one, on some of the gate's wires."""

    sites: slice
    letters: str
    scale: float
    parameter: int | None
    from_clifford: bool


def _pieces(*rows: tuple, from_clifford: bool = False) -> tuple[Factor, ...]:
    pieces = []
    for word, scale, *parameter in rows:
        first = len(word) - len(word.lstrip("I"))
        letters = word.strip("I")
        sites = slice(first, first + len(letters))
        pieces.append(
            Factor(sites, letters, scale, parameter[0] if parameter else None, from_clifford)
        )
    return tuple(pieces)


def _controlled(letter: str) -> tuple[Factor, ...]:
    return _pieces(
        ("ZI", pi / 2), ("I" + letter, pi / 2), ("Z" + letter, -pi / 2), from_clifford=True
    )


COMMON_GATES: dict[type, tuple[Factor, ...]] = {
    qml.X: _pieces(("X", pi)),
    qml.Y: _pieces(("Y", pi)),
    qml.Z: _pieces(("Z", pi)),
    qml.Hadamard: _pieces(("Z", pi), ("Y", pi / 2)),
    qml.S: _pieces(("Z", pi / 2)),
    qml.T: _pieces(("Z", pi / 4)),
    qml.SX: _pieces(("X", pi / 2)),
    qml.RX: _pieces(("X", 1, 0)),
    qml.RY: _pieces(("Y", 1, 0)),
    qml.RZ: _pieces(("Z", 1, 0)),
    qml.PhaseShift: _pieces(("Z", 1, 0)),
    qml.U1: _pieces(("Z", 1, 0)),
    qml.U2: _pieces(("Z", 1, 1), ("Y", pi / 2), ("Z", 1, 0)),
    qml.U3: _pieces(("Z", 1, 2), ("Y", 1, 0), ("Z", 1, 1)),
    qml.Rot: _pieces(("Z", 1, 0), ("Y", 1, 1), ("Z", 1, 2)),
    qml.CNOT: _controlled("X"),
    qml.CY: _controlled("Y"),
    qml.CZ: _controlled("Z"),
    qml.SWAP: _pieces(("XX", pi / 2), ("YY", pi / 2), ("ZZ", pi / 2), from_clifford=True),
    qml.ISWAP: _pieces(("XX", -pi / 2), ("YY", -pi / 2)),
    qml.SISWAP: _pieces(("XX", -pi / 4), ("YY", -pi / 4)),
    qml.IsingXX: _pieces(("XX", 1, 0)),
    qml.IsingYY: _pieces(("YY", 1, 0)),
    qml.IsingZZ: _pieces(("ZZ", 1, 0)),
    qml.IsingXY: _pieces(("XX", -0.5, 0), ("YY", -0.5, 0)),
    qml.SingleExcitation: _pieces(("XY", -0.5, 0), ("YX", 0.5, 0)),
    qml.FermionicSWAP: _pieces(("ZI", 0.5, 0), ("IZ", 0.5, 0), ("XX", 0.5, 0), ("YY", 0.5, 0)),
    qml.OrbitalRotation: _pieces(
        ("XZYI", -0.5, 0), ("YZXI", 0.5, 0), ("IXZY", -0.5, 0), ("IYZX", 0.5, 0)
    ),
}
