"""The line and frame in which a state of the user's qubits is Gaussian."""

from collections.abc import Hashable, Sequence
from functools import reduce
from math import pi
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from .gaussian.arrays import Array
from .gaussian.words import Words, Z
from .lowering.reading.matrices import bloch_unitaries
from .lowering.search.frames import relabel, to_frame


class Frame(NamedTuple):
    """The wires ``0…n-1`` stand in the order ``line``, and ``letters[w]`` plays Z on wire ``w``.

    The other two letters follow in cyclic order: where X plays Z, Y plays X.
    """

    line: tuple[int, ...]
    letters: str

    @classmethod
    def standard(cls, num_wires: int) -> "Frame":
        return cls(tuple(range(num_wires)), "Z" * num_wires)

    @classmethod
    def of(cls, position: Array, axes: Array) -> "Frame":
        """From the arrays that the search for a line and frame gives."""
        return cls(tuple(np.argsort(position).tolist()), "".join("XYZ"[axis] for axis in axes))

    @property
    def is_standard(self) -> bool:
        return self == Frame.standard(len(self.line))

    @property
    def position(self) -> Array:
        """Where each wire stands on the line."""
        return np.argsort(self.line)

    @property
    def axes(self) -> Array:
        return np.array(["XYZ".index(letter) for letter in self.letters])

    def words(self, words: Words) -> Words:
        """The user's Pauli words, as words of the standard line and frame."""
        return relabel(words, self.position, self.axes)

    def z_axes(self, wires: Array) -> Array:
        """The Bloch vector, in this frame, of the user's Z on each of ``wires``."""
        return to_frame(self.axes[wires])[:, :, Z]

    def density_matrix(self, standard: Array) -> Array:
        """The user's density matrix, from that of the standard line and frame."""
        n, position = len(self.line), self.position
        tensor = standard.reshape((2,) * (2 * n)).transpose(*position, *(n + position))
        unitary = reduce(np.kron, bloch_unitaries(to_frame(self.axes).mT))
        return unitary @ tensor.reshape(standard.shape) @ unitary.conj().T

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
        """Gates that take Z to each wire's letter, and X and Y to the two that follow it."""
        gates = []
        for wire, letter in zip(wires, self.letters, strict=True):
            if letter == "X":
                gates += [qml.RX(pi / 2, [wire]), qml.RZ(pi / 2, [wire])]
            elif letter == "Y":
                gates += [qml.RZ(-pi / 2, [wire]), qml.RX(-pi / 2, [wire])]
        return gates
