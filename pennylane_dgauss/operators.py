"""The base of operators that ``dgauss`` takes whole, and other devices as gates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml

from .gaussian.arrays import Array
from .lowering.values import is_abstract, to_numpy, unrecorded

MAX_DENSE_WIRES = 8  # other devices take the matrix wherever there is one, so it must stay cheap


class WholeOperation(qml.operation.Operation):
    """A subclass supplies ``gates()``; the decomposition and a small matrix follow from that."""

    grad_method = None
    short_name = ""

    def gates(self) -> list[Any]:
        raise NotImplementedError

    def dense(self) -> Any:
        return circuit_matrix(self.gates(), self.wires)

    def decomposition(self) -> list[Any]:
        with unrecorded():
            gates = self.gates()
        return [gate.queue() for gate in gates] if qml.QueuingManager.recording() else gates

    @property
    def has_matrix(self) -> bool:
        return len(self.wires) <= MAX_DENSE_WIRES

    def matrix(self, wire_order: Any = None) -> Any:
        if not self.has_matrix:
            raise qml.exceptions.MatrixUndefinedError(
                f"{self.name} has a matrix only as a unitary on at most {MAX_DENSE_WIRES} wires."
            )
        with unrecorded():
            return qml.math.expand_matrix(self.dense(), self.wires, wire_order)

    @property
    def hash(self) -> int:
        # PennyLane hashes the printed arrays, which leaves most entries of a large one out.
        data = [
            id(x) if is_abstract(x) else (np.shape(x), to_numpy(x).tobytes()) for x in self.data
        ]
        return hash((self.name, self.wires, *self.hyperparameters.values(), *data))

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or self.short_name


def circuit_matrix(gates: Sequence[Any], wires: Any) -> Array:
    """The matrix of small gates, without making each one as wide as the circuit."""
    n = len(wires)
    out = np.eye(2**n, dtype=complex).reshape((2,) * n + (-1,))
    for gate in gates:
        axes, k = wires.indices(gate.wires), len(gate.wires)
        matrix = to_numpy(gate.matrix()).reshape((2,) * (2 * k))
        out = np.moveaxis(np.tensordot(matrix, out, (range(k, 2 * k), axes)), range(k), axes)
    return out.reshape(2**n, 2**n)
