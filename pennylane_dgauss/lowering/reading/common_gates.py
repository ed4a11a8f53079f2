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


def _factors(*rows: tuple, from_clifford: bool = False) -> tuple[Factor, ...]:
    """From rows of a word, a scale and perhaps the number of a parameter, in the order of time."""
    factors = []
    for word, scale, *parameter in rows:
        first = len(word) - len(word.lstrip("I"))
        letters = word.strip("I")
        sites = slice(first, first + len(letters))
        factors.append(Factor(sites, letters, scale, next(iter(parameter), None), from_clifford))
    return tuple(factors)


def _controlled(letter: str) -> tuple[Factor, ...]:
    return _factors(
        ("ZI", pi / 2), ("I" + letter, pi / 2), ("Z" + letter, -pi / 2), from_clifford=True
    )


COMMON_GATES: dict[type, tuple[Factor, ...]] = {
    qml.X: _factors(("X", pi)),
    qml.Y: _factors(("Y", pi)),
    qml.Z: _factors(("Z", pi)),
    qml.Hadamard: _factors(("Z", pi), ("Y", pi / 2)),
    qml.S: _factors(("Z", pi / 2)),
    qml.T: _factors(("Z", pi / 4)),
    qml.SX: _factors(("X", pi / 2)),
    qml.RX: _factors(("X", 1, 0)),
    qml.RY: _factors(("Y", 1, 0)),
    qml.RZ: _factors(("Z", 1, 0)),
    qml.PhaseShift: _factors(("Z", 1, 0)),
    qml.U1: _factors(("Z", 1, 0)),
    qml.U2: _factors(("Z", 1, 1), ("Y", pi / 2), ("Z", 1, 0)),
    qml.U3: _factors(("Z", 1, 2), ("Y", 1, 0), ("Z", 1, 1)),
    qml.Rot: _factors(("Z", 1, 0), ("Y", 1, 1), ("Z", 1, 2)),
    qml.CNOT: _controlled("X"),
    qml.CY: _controlled("Y"),
    qml.CZ: _controlled("Z"),
    qml.SWAP: _factors(("XX", pi / 2), ("YY", pi / 2), ("ZZ", pi / 2), from_clifford=True),
    qml.ISWAP: _factors(("XX", -pi / 2), ("YY", -pi / 2)),
    qml.SISWAP: _factors(("XX", -pi / 4), ("YY", -pi / 4)),
    qml.IsingXX: _factors(("XX", 1, 0)),
    qml.IsingYY: _factors(("YY", 1, 0)),
    qml.IsingZZ: _factors(("ZZ", 1, 0)),
    qml.IsingXY: _factors(("XX", -0.5, 0), ("YY", -0.5, 0)),
    qml.SingleExcitation: _factors(("XY", -0.5, 0), ("YX", 0.5, 0)),
    qml.FermionicSWAP: _factors(("ZI", 0.5, 0), ("IZ", 0.5, 0), ("XX", 0.5, 0), ("YY", 0.5, 0)),
    qml.OrbitalRotation: _factors(
        ("XZYI", -0.5, 0), ("YZXI", 0.5, 0), ("IXZY", -0.5, 0), ("IYZX", 0.5, 0)
    ),
}
