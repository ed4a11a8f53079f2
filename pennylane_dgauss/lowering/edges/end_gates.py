"""What a gate at the end of a circuit does to a measured word, and to measured bits."""

from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.dense import PAULIS, pauli_coefficients
from ...gaussian.program import FIXED
from ...gaussian.sampling import outcome_indices
from ...gaussian.tolerances import DUST, ZERO
from ..errors import describe
from ..reading.gates import PauliRotation, PauliRotations
from ..reading.matrices import MAX_GATE_WIRES, nearest_unitary
from ..reading.reader import read
from ..values import matrix_of, to_numpy
from .operators import IDLE

Images = list[tuple[float, str]]  # a sum of words, each with a letter of "IXYZ" for every wire

_NOT_UNITARY = (
    qml.operation.Channel
    | qml.operation.StatePrepBase
    | qml.QubitDensityMatrix
    | qml.ops.Conditional
    | qml.ops.PauliMeasure
)


class NotFreeError(Exception):
    """The gates at the end cannot act on some measurement. The message says why."""


class Action:
    """What a gate on a few wires does. This one is only known to be diagonal."""

    matrix: Array | None = None
    is_clifford = False
    is_diagonal = True

    @property
    def table(self) -> Array | None:
        """The basis state that each one goes to, if there is one and the gate is not diagonal."""
        return None

    def images(self, letters: str) -> Images | None:
        """What to measure before the gate in place of a word after it, if that is known."""
        return None if letters.strip("IZ") else [(1.0, letters)]


class Unitary(Action):
    matrix: Array

    def __init__(self, matrix: Array) -> None:
        self.matrix, self._images = matrix, dict[str, Images]()
        self._is_nonzero = np.abs(matrix) > ZERO
        self.is_diagonal = not (self._is_nonzero & ~np.eye(len(matrix), dtype=bool)).any()
        k = len(matrix).bit_length() - 1
        generators = ("I" * j + letter + "I" * (k - j - 1) for j in range(k) for letter in "XZ")
        self.is_clifford = all(len(self.images(letters)) == 1 for letters in generators)

    @cached_property
    def table(self) -> Array | None:
        permutes = (self._is_nonzero.sum(axis=0) == 1).all() and not self.is_diagonal
        return self._is_nonzero.argmax(axis=0) if permutes else None

    def images(self, letters: str) -> Images:
        if letters not in self._images:
            word = reduce(np.kron, [PAULIS["IXYZ".index(letter)] for letter in letters])
            weights = pauli_coefficients(self.matrix.conj().T @ word @ self.matrix).real
            words = zip(weights.tolist(), product("IXYZ", repeat=len(letters)), strict=True)
            images = [(weight, "".join(image)) for weight, image in words if abs(weight) > DUST]
            if len(images) == 1:  # a unitary keeps the norm, so this is ±1 but for rounding
                images = [(np.sign(images[0][0]), images[0][1])]
            self._images[letters] = images
        return self._images[letters]


class Measurement(Action):
    """A measurement of Z whose outcome is ignored: it erases X and Y."""

    def __init__(self, reset: bool) -> None:
        self.is_diagonal = not reset

    @property
    def table(self) -> Array | None:
        return None if self.is_diagonal else np.zeros(2, np.int64)

    def images(self, letters: str) -> Images:
        return [] if letters in "XY" else [(1.0, letters if self.is_diagonal else "I")]


class EndGate(NamedTuple):
    """An action on ``targets``, if the bits of the wires in ``controls`` have the given values."""

    op: Operator
    action: Action
    targets: tuple[Hashable, ...]
    controls: tuple[tuple[Hashable, int], ...] = ()

    @property
    def wires(self) -> tuple[Hashable, ...]:
        return *(wire for wire, _ in self.controls), *self.targets

    @property
    def is_classical(self) -> bool:
        """Whether it takes basis states to basis states."""
        return self.action.is_diagonal or self.action.table is not None

    @property
    def flipped(self) -> set[Hashable]:
        """The wires whose bits a classical gate can change."""
        if (table := self.action.table) is None:
            return set()
        changes = np.bitwise_or.reduce(table ^ np.arange(len(table)))
        return {wire for k, wire in enumerate(reversed(self.targets)) if changes >> k & 1}

    def images(self, letters: str) -> Images:
        images = None if self.controls else self.action.images(letters)
        if images is None:
            raise NotFreeError(f"only samples and probabilities can follow {describe(self.op)}")
        return images

    def move(self, bits: dict[Hashable, Array], backwards: bool = False) -> None:
        """Apply a gate that has a table to a column of bits for each wire."""
        table = self.action.table
        assert table is not None
        before = outcome_indices(np.stack([bits[wire] for wire in self.targets], axis=-1))
        after = (np.argsort(table) if backwards else table)[before]
        for wire, value in self.controls:
            after = np.where(bits[wire] == value, after, before)
        for k, wire in enumerate(reversed(self.targets)):
            bits[wire] = (after >> k & 1).astype(np.int8)


def end_gates(op: Operator, slots: Sequence[int]) -> list[EndGate] | None:
    """The gates of an operator that may be free at the end, and otherwise None.

    That is a final measurement, any constant gate on one wire, a Clifford gate, and a gate that is
    diagonal or permutes bits. A trainable gate must be diagonal by its structure.
    """
    wires = op.wires.labels
    if isinstance(op, IDLE):
        return []
    if isinstance(op, qml.ops.MidMeasure):
        return [EndGate(op, Measurement(op.reset), wires)] if op.postselect is None else None
    if isinstance(op, _NOT_UNITARY):
        return None
    is_constant = all(slot == FIXED for slot in slots) and not op.batch_size
    try:
        if is_constant and len(wires) <= MAX_GATE_WIRES and op.has_matrix:
            gate = unitary_gate(op)
            is_free = len(wires) == 1 or gate.action.is_clifford or gate.is_classical
            return [gate] if is_free else None
        if _is_diagonal(op, slots):
            return [EndGate(op, Action(), wires)]
    except ValueError:  # the lowering names what is wrong with it
        return None
    return _wide_gates(op) if is_constant else None


def unitary_gate(op: Operator) -> EndGate:
    matrix = nearest_unitary(matrix_of(op))[0]
    return EndGate(op, _unitary(matrix.tobytes(), len(matrix)), op.wires.labels)


@lru_cache(maxsize=64)
def _unitary(matrix: bytes, side: int) -> Unitary:
    """A layer of equal gates shares its images."""
    return Unitary(np.frombuffer(matrix, complex).reshape(side, side))


def _is_diagonal(op: Operator, slots: Sequence[int]) -> bool:
    if not all(np.isfinite(to_numpy(value)).all() for value in op.data):
        return False
    if isinstance(op, qml.DiagonalQubitUnitary):
        nearest_unitary(to_numpy(op.data[0])[..., None, None])
        return True
    if isinstance(op, qml.ops.Controlled):
        return _is_diagonal(op.base, slots)
    for gate in read(op, slots, {wire: k for k, wire in enumerate(op.wires)}):
        if isinstance(gate, PauliRotation):
            letters = gate.letters
        elif isinstance(gate, PauliRotations):
            letters = "".join(letters for _, letters in gate.words)
        else:
            return False
        if letters.strip("Z"):
            return False
    return True


def _wide_gates(op: Operator) -> list[EndGate] | None:
    """The gates of a constant operator whose matrix would be too large."""
    if isinstance(op, qml.ops.Controlled):
        gates = end_gates(op.base, [FIXED] * len(op.data))
        if gates is None or not all(gate.is_classical for gate in gates):
            return None
        controls = tuple(zip(op.control_wires, map(int, op.control_values), strict=True))
        # Under a control even a phase matters, so only the effect on bits is kept.
        flips = [g._replace(op=op, controls=controls + g.controls) for g in gates if g.flipped]
        return [*flips, EndGate(op, Action(), op.wires.labels)]
    if isinstance(op, qml.Permute | qml.PauliRot | qml.ops.Prod):
        parts = [end_gates(part, [FIXED] * len(part.data)) for part in op.decomposition()]
        return None if None in parts else [gate for part in parts for gate in part or ()]
    return None
