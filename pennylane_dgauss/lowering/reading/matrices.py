"""Read gates that are given as arrays of numbers."""

from math import pi
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.spatial.transform
from numpy.typing import ArrayLike

from ...gaussian import dense
from ...gaussian.arrays import Array, check_width
from ...gaussian.givens import plane_angles, plane_schedule
from ...gaussian.tolerances import (
    DEFECT_MARGIN,
    DENSE_VECTOR,
    DOUBLE_PRECISION,
    POLISHED,
    ROUNDED,
    SINGLE_PRECISION,
)
from ...gaussian.words import Word
from ..errors import NotGaussianError, RefusedError
from ..values import real_array, untraced
from .gates import Gate, MatrixGate

MAX_GATE_WIRES = 6

_NEWTON_STEPS = 4  # each squares the defect, which starts below ROUNDED


class Rotations(NamedTuple):
    """The line-order rotations of a stack of gate matrices."""

    matrix: Array
    tolerance: Array  # how far the rounding of each gate may have moved its rotation
    distance: Array  # of each gate from its rotation

    @property
    def is_gaussian(self) -> Array:
        return self.distance <= self.tolerance


def nearest_rotation(given: ArrayLike, num_wires: int | None = None) -> Array:
    """A new ``(2n+1)`` rotation in public order, from one or from a ``(2n)`` orthogonal matrix."""
    matrix = real_array(untraced(given, "The rotation"), "The rotation")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(
            f"A rotation has shape (2n+1, 2n+1) or (2n, 2n) with n ≥ 1, not {matrix.shape}."
        )
    size = len(matrix)
    if num_wires is not None and num_wires != size // 2:
        raise ValueError(
            f"A rotation of shape {matrix.shape} acts on {size // 2} wires, not on {num_wires}."
        )
    check_width(size // 2)
    matrix = _polish(matrix, "orthogonal", "RᵀR")[0]
    sign = np.linalg.slogdet(matrix)[0]
    if size % 2 == 0:
        return sign * scipy.linalg.block_diag(matrix, 1.0)
    if sign < 0:
        raise ValueError(
            f"This {matrix.shape} matrix has determinant -1, so it is a reflection and not in "
            f"SO({size}). Its negative is a rotation with the same action on a covariance."
        )
    return matrix.copy()


def _polish(matrix: Array, kind: str, gram: str) -> tuple[Array, Array]:
    """The nearest unitaries to a stack of matrices, and how far each was from being one."""
    if not np.isfinite(matrix).all():
        raise RefusedError("The matrix must be finite, but holds NaN or infinity.")
    eye = np.eye(matrix.shape[-1])
    excess = matrix.conj().swapaxes(-1, -2) @ matrix - eye
    defect = np.abs(excess).max(axis=(-2, -1))
    if not defect.max() <= ROUNDED:
        raise RefusedError(
            f"The matrix is not {kind}: an entry of {gram} - 1 is {defect.max():.3g}, and at most "
            f"{ROUNDED:g} is put down to rounding."
        )
    # Newton-Schulz steps converge on the polar factor, and unlike an SVD they keep blocks of zeros.
    for _ in range(_NEWTON_STEPS):
        if np.abs(excess).max() < POLISHED:
            break
        matrix = matrix - matrix @ excess / 2
        excess = matrix.conj().swapaxes(-1, -2) @ matrix - eye
    return matrix, defect


def nearest_unitary(matrices: Array) -> tuple[Array, Array]:
    """The nearest unitaries, and how far each matrix was from being one."""
    return _polish(matrices.astype(complex), "unitary", "U†U")


def unitary_rotations(matrices: Array) -> Rotations:
    """The rotations of the unitaries that are nearest to a stack of matrices."""
    matrices, side = matrices.astype(complex), matrices.shape[-1]
    unitaries, defect = nearest_unitary(matrices)
    wires = side.bit_length() - 1
    rotations, distance = dense.unitary_rotation(unitaries, 3 if wires == 1 else 2 * wires + 2)
    # A common factor changes no angle. So beyond what single precision explains, only the rest of
    # the defect is a sign that the entries were rounded.
    gram = matrices.conj().mT @ matrices
    factor = np.einsum("kii->k", gram)[:, None, None] / side
    uneven = np.abs(gram - factor * np.eye(side)).max(axis=(1, 2))
    tolerance = np.maximum(
        DEFECT_MARGIN * uneven, (DEFECT_MARGIN * defect).clip(0, SINGLE_PRECISION)
    )
    tolerance = np.maximum(DOUBLE_PRECISION, tolerance)
    return Rotations(rotations, tolerance, distance)


def without_displacements(rotations: Array, tolerance: Array) -> Array:
    """The rotations that leave each end index alone if they mix it with others only by rounding.

    That makes a rounded matchgate an exact one, and leaves all its own angles as they are.
    """
    out, size = rotations.copy(), rotations.shape[-1]
    for end in (0, size - 1) if size % 2 == 0 else (0,):
        mixing = np.abs(np.delete(out[:, end], end, axis=1)).max(axis=1)
        small = np.flatnonzero(mixing <= tolerance)
        sign = np.sign(out[small, end, end])
        out[small, end], out[small, :, end] = 0, 0
        out[small, end, end] = sign
    return _polish(out, "orthogonal", "RᵀR")[0]


def matrix_gates(matrix: Array, wires: tuple[int, ...]) -> list[Gate]:
    """Every matrix on two wires is a rotation; a larger one must be so in some natural order."""
    if len(wires) <= 2:
        return [MatrixGate(wires, matrix)]
    for order in natural_orders(wires):
        moved = qml.math.expand_matrix(matrix, wires, order)
        if unitary_rotations(moved.reshape(-1, *matrix.shape[-2:])).is_gaussian.all():
            return [MatrixGate(order, moved)]
    raise NotGaussianError(
        "Its matrix does not map Majorana pairs to pairs. Write it through matchgates, or use "
        "default.qubit."
    )


def neighbour_pair_word(wires: tuple[int, ...], index: int) -> Word:
    """The word ``-B(index, index + 1)`` on the line ``wires``.

    Wire ``j`` holds the indices ``2j + 1`` and ``2j + 2``, whose pair is its Z. The pairs between
    those are XX on a bond, or X at an end of the line.
    """
    j = index // 2
    if index % 2:
        return wires[j : j + 1], "Z"
    sites = wires[max(j - 1, 0) : j + 1]
    return sites, "X" * len(sites)


def neighbour_rotations(
    wires: tuple[int, ...], rotations: Array, tolerance: Array
) -> tuple[list[Word], Array]:
    """Words, and angles ``(count, words)``, that make each of a stack of small rotations.

    An angle within ``tolerance`` of a multiple of π/2 becomes that.
    """
    size = rotations.shape[-1]
    angles = -_snapped_angles(rotations, tolerance)  # each word is minus its plane
    words, columns = list[Word](), []
    for k, index in enumerate(plane_schedule(size)):
        sites, letters = neighbour_pair_word(wires, index)
        # The leading rotations by π go wire by wire, so that they do not count as entangling.
        parts = [((w,), letters[0]) for w in sites] if k < size - 1 else [(sites, letters)]
        words += parts
        columns += [k] * len(parts)
    return words, angles[:, columns]


def with_right_angles(rotations: Array, tolerance: Array) -> Array:
    """The rotations that the gates of :func:`neighbour_rotations` make."""
    size = rotations.shape[-1]
    out = np.tile(np.eye(size), (len(rotations), 1, 1))
    for k, angle in zip(plane_schedule(size), _snapped_angles(rotations, tolerance).T, strict=True):
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        upper, lower = out[:, k], out[:, k + 1]
        out[:, k], out[:, k + 1] = cos * upper + sin * lower, cos * lower - sin * upper
    return out


def _snapped_angles(rotations: Array, tolerance: Array) -> Array:
    angles = plane_angles(rotations, tolerance)
    nearest = np.round(angles / (pi / 2)) * (pi / 2)
    return np.where(np.abs(angles - nearest) <= tolerance[:, None], nearest, angles)


def basis_rotation(matrix: Array) -> Array:
    """The line-order rotation of ``qml.BasisRotation``, as its decomposition defines it.

    One particle moves by the transpose. For a real matrix, PennyLane also negates every second
    mode, and the first too if the determinant is -1.
    """
    check_width(len(matrix))
    unitary = nearest_unitary(matrix)[0].T
    if not np.iscomplexobj(matrix):
        signs = (-1.0) ** np.arange(len(matrix))
        signs[0] = np.linalg.slogdet(unitary.real)[0]
        unitary = unitary * np.outer(signs, signs)
    inner = np.kron(unitary.real, np.eye(2)) + np.kron(unitary.imag, [[0, -1], [1, 0]])
    return scipy.linalg.block_diag(1.0, inner)


def normalized(vectors: Array) -> tuple[Array, float]:
    """Unit vectors, and the precision that their type and norms suggest."""
    norms = np.linalg.norm(vectors.astype(complex), axis=-1, keepdims=True)
    defect = np.abs(norms - 1).max()
    if not defect <= ROUNDED:
        raise RefusedError(
            f"A state vector must have norm 1, not {norms.flat[np.argmax(abs(norms - 1))]:.6g}."
        )
    single = vectors.dtype in (np.float32, np.complex64)
    return vectors / norms, max(
        SINGLE_PRECISION if single else DENSE_VECTOR, DEFECT_MARGIN * defect
    )


def natural_orders(wires: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The device's order of some wires, and the order in which the user gave them."""
    return list(dict.fromkeys([tuple(sorted(wires)), wires]))


def bloch_unitaries(rotations: Array) -> Array:
    """The 2×2 unitaries, up to a phase, that rotate Bloch vectors by a stack of 3×3 matrices."""
    x, y, z, w = scipy.spatial.transform.Rotation.from_matrix(rotations).as_quat().T
    return np.tensordot(np.stack([w, -1j * x, -1j * y, -1j * z], axis=1), dense.PAULIS, 1)
