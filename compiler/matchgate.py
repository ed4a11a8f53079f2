"""The matchgate: as an operator, as a rotation of four indices, and as two CNOTs."""

from collections.abc import Hashable, Sequence
from functools import cache
from math import pi

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.dense import PAULIS, pair_matrix
from pennylane_dgauss.gaussian.tolerances import NEGLIGIBLE_ANGLE, ROUNDED
from pennylane_dgauss.lowering.errors import NotGaussianError
from pennylane_dgauss.lowering.reading.reader import read_matrix, reads
from pennylane_dgauss.lowering.values import is_abstract, to_numpy, untraced
from pennylane_dgauss.operators import CompiledOperation, GateCounts

_QUATERNIONS = PAULIS * np.array([1, -1j, -1j, -1j])[:, None, None]
_EVEN, _ODD = np.eye(4)[[0, 3]], np.eye(4)[[1, 2]]


class Matchgate(CompiledOperation):
    """The two-qubit gate that is ``A`` on ``|00⟩, |11⟩`` and ``B`` on ``|01⟩, |10⟩``.

    Args:
        A, B: 2×2 unitaries with ``det A = det B``.
        wires: two wires.

    It decomposes into two CNOTs and single-qubit rotations, with the right global phase.

    >>> import numpy as np, pennylane_dgauss as dg
    >>> dg.Matchgate(np.diag([1, -1]), [[0, 1], [1, 0]], wires=[0, 1]).matrix().real
    array([[ 1.,  0.,  0.,  0.],
           [ 0.,  0.,  1.,  0.],
           [ 0.,  1.,  0.,  0.],
           [ 0.,  0.,  0., -1.]])
    """

    num_wires = 2
    num_params = 2
    ndim_params = (2, 2)
    grad_recipe = (None, None)  # or else each gate makes a list of these
    short_name = "MG"

    def __init__(self, A: TensorLike, B: TensorLike, wires: WiresLike) -> None:
        if not (is_abstract(A) or is_abstract(B)):
            _check_blocks(to_numpy(A), to_numpy(B))
        super().__init__(A, B, wires=wires)

    @staticmethod
    def compute_matrix(A: TensorLike, B: TensorLike) -> TensorLike:
        like = qml.math.get_interface(A, B)
        parts = [
            qml.math.cast(qml.math.asarray(x, like=like) if like == "torch" else x, "complex128")
            for x in (A, B)
        ]
        rows = [qml.math.convert_like(x + 0j, parts[0]) for x in (_EVEN, _ODD)]
        return rows[0].T @ parts[0] @ rows[0] + rows[1].T @ parts[1] @ rows[1]

    @staticmethod
    def compute_decomposition(A: TensorLike, B: TensorLike, wires: WiresLike) -> list[Operator]:
        a, b = (to_numpy(untraced(x, "A matchgate's block")).astype(complex) for x in (A, B))
        phase = np.angle(np.linalg.det(a)) / 2
        unit = np.exp(-1j * phase)[..., None, None]
        before, (xx, yy), after = kak_angles(a * unit, b * unit)
        gates = [qml.RZ(angle, wire) for angle, wire in zip(before, wires, strict=True)]
        gates += cnot_core(xx, yy, wires)
        gates += [qml.RZ(angle, wire) for angle, wire in zip(after, wires, strict=True)]
        return [*gates, qml.GlobalPhase(-phase)]

    def gates(self) -> list[Operator]:
        a, b = self.data
        return self.compute_decomposition(a, b, self.wires)

    def gate_counts(self) -> GateCounts:
        return {qml.CNOT: 2, qml.RX: 5, qml.RZ: 5, qml.GlobalPhase: 1}

    def adjoint(self) -> "Matchgate":
        a, b = (qml.math.conj(qml.math.swapaxes(x, -1, -2)) for x in self.data)
        return Matchgate(a, b, self.wires)


reads(Matchgate)(read_matrix)


def unchecked_matchgate(a: Array, b: Array, wires: WiresLike) -> Matchgate:
    """A matchgate from blocks that are known to be valid: the checks would be most of the time."""
    gate = Matchgate.__new__(Matchgate)
    Operation.__init__(gate, a, b, wires=wires)
    return gate


def _check_blocks(a: Array, b: Array) -> None:
    if a.shape != b.shape or a.shape[-2:] != (2, 2) or a.ndim > 3:
        raise ValueError(f"A and B must both have shape (2, 2), not {a.shape} and {b.shape}.")
    blocks = np.array([a, b], complex).reshape(2, -1, 2, 2)
    defects = np.abs(blocks @ blocks.conj().mT - np.eye(2)).max(axis=(1, 2, 3))
    for name, defect in zip("AB", defects, strict=True):
        if not defect <= ROUNDED:
            raise ValueError(f"{name} must be unitary, but is off by {defect:.3g}.")
    if (gap := np.abs(np.subtract(*np.linalg.det(blocks))).max()) > 3 * ROUNDED:
        raise NotGaussianError(
            f"A matchgate needs det A = det B, but they differ by {gap:.3g}. Use qml.QubitUnitary "
            "for other gates."
        )


def matchgate_blocks(rotations: Array) -> tuple[Array, Array]:
    """``A`` and ``B`` in SU(2) for each of a stack of rotations in SO(4).

    A rotation is bilinear in the quaternions ``a`` and ``b`` of its blocks, so it gives ``a bᵀ``.
    """
    outer = (rotations.reshape(-1, 16) @ _bilinear().T).reshape(-1, 4, 4)
    b = outer[np.arange(len(outer)), np.linalg.norm(outer, axis=2).argmax(axis=1)]
    b /= np.linalg.norm(b, axis=1, keepdims=True)
    a = np.einsum("kij,kj->ki", outer, b)
    a /= np.linalg.norm(a, axis=1, keepdims=True)
    return np.tensordot(a, _QUATERNIONS, 1), np.tensordot(b, _QUATERNIONS, 1)


@cache
def _bilinear() -> Array:
    gamma = np.array([-pair_matrix(2, 0, k).toarray() for k in range(1, 5)])
    even, odd = _EVEN.T @ _QUATERNIONS @ _EVEN, _ODD.T @ _QUATERNIONS @ _ODD
    return (
        np.einsum("axy,iyz,bzw,jxw->ijab", gamma, even, gamma, odd.conj()).real.reshape(16, 16) / 8
    )


def euler_angles(unitaries: Array) -> Array:
    """The angles of ``RZ``, ``RX`` and ``RZ``, in running order, that make matrices in SU(2)."""
    entries = np.stack([unitaries[..., 0, 0], 1j * unitaries[..., 1, 0]])
    # Signs go into the RX, so that a plain RX or RZ comes out as one gate.
    phase = (np.angle(entries) + pi / 2) % pi - pi / 2
    phase = np.where(np.abs(entries) > NEGLIGIBLE_ANGLE, phase, -phase[::-1])
    cos, sin = (entries * np.exp(-1j * phase)).real
    return np.stack([-phase[0] - phase[1], 2 * np.arctan2(sin, cos), phase[1] - phase[0]])


def kak_angles(a: Array, b: Array) -> Array:
    """Three pairs: each wire's ``RZ`` before, ``IsingXX`` and ``IsingYY``, each ``RZ`` after."""
    even, odd = euler_angles(a), euler_angles(b)
    out = np.stack([even + odd, even - odd], axis=1) / 2
    out[1, 1] *= -1
    return out


def cnot_core(xx: float | Array, yy: float | Array, wires: Sequence[Hashable]) -> list[Operator]:
    """``IsingXX(xx) IsingYY(yy)`` through two CNOTs."""
    first, second = wires
    if np.all(np.abs(yy) <= NEGLIGIBLE_ANGLE):
        return [qml.CNOT(wires), qml.RX(xx, first), qml.CNOT(wires)]
    gates = [qml.RX(pi / 2, first), qml.RX(pi / 2, second), qml.CNOT(wires)]
    gates += [qml.RX(xx, first), qml.RZ(yy, second), qml.CNOT(wires)]
    return [*gates, qml.RX(-pi / 2, first), qml.RX(-pi / 2, second)]
