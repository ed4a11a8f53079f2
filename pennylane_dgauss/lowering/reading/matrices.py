"""Read gates and states that are given as arrays of numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.sparse
import scipy.spatial.transform

from ...gaussian import dense
from ...gaussian.arrays import Array, check_size, check_width
from ...gaussian.givens import plane_angles, plane_schedule
from ...gaussian.normal_form import normal_form
from ...gaussian.tolerances import ROUNDED
from ...gaussian.words import Word
from ..errors import NotGaussianError, RefusedError
from ..values import real_array, to_numpy, untraced
from .gates import Gate, GaussianGate, MatrixGate, PauliRotation

MAX_GATE_WIRES = 6
MAX_STATE_WIRES = 16

EXACT = 1e-12


def nearest_rotation(matrix: Any, num_wires: int | None = None) -> Array:
    """A new ``(2n+1)`` rotation in public order, from one or from a ``(2n)`` orthogonal matrix."""
    matrix = real_array(untraced(matrix, "The rotation"), "The rotation")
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
    for _ in range(4):
        if np.abs(excess).max() < 1e-14:
            break
        matrix = matrix - matrix @ excess / 2
        excess = matrix.conj().swapaxes(-1, -2) @ matrix - eye
    return matrix, defect


def nearest_unitary(matrices: Array) -> tuple[Array, Array]:
    """The nearest unitaries, and how far each matrix was from being one."""
    return _polish(matrices.astype(complex), "unitary", "U†U")


def unitary_rotations(matrices: Array) -> tuple[Array, Array, Array]:
    """For a stack of gate matrices: rotations, their precision, and whether each is Gaussian."""
    matrices, defect = nearest_unitary(matrices)
    wires = matrices.shape[-1].bit_length() - 1
    rotations, distance = dense.unitary_rotation(matrices, 3 if wires == 1 else 2 * wires + 2)
    tolerance = np.maximum(EXACT, 10 * defect)
    return rotations, tolerance, distance <= tolerance


def matrix_gates(matrix: Array, wires: tuple[int, ...]) -> list[Gate]:
    """Every matrix on two wires is a rotation; a larger one must be so in some natural order."""
    if len(wires) <= 2:
        return [MatrixGate(wires, matrix)]
    for order in _orders(wires):
        moved = qml.math.expand_matrix(matrix, wires, order)
        rotations, tolerance, gaussian = unitary_rotations(moved.reshape(-1, *matrix.shape[-2:]))
        if gaussian.all():
            words, angles = neighbour_rotations(order, rotations, tolerance)
            angles = angles.reshape(*matrix.shape[:-2], -1)
            return [PauliRotation(*word, 1.0, angles[..., k][()]) for k, word in enumerate(words)]
    raise NotGaussianError(
        "Its matrix does not map Majorana pairs to pairs. Write it through matchgates, or use "
        "default.qubit."
    )


def neighbour_pair_word(wires: tuple[int, ...], link: int) -> Word:
    """The word ``-B(link, link + 1)`` on the line ``wires``."""
    sites = (
        wires[link // 2 : link // 2 + 1]
        if link % 2
        else wires[max(link // 2 - 1, 0) : link // 2 + 1]
    )
    return sites, "Z" if link % 2 else "X" * len(sites)


def neighbour_rotations(
    wires: tuple[int, ...], rotations: Array, tolerance: Array
) -> tuple[list[Word], Array]:
    """Words, and angles ``(count, words)``, that make each of a stack of small rotations."""
    size = rotations.shape[-1]
    angles = -plane_angles(rotations, tolerance)
    quarters = np.round(angles / (np.pi / 2)) * (np.pi / 2)
    angles = np.where(np.abs(angles - quarters) <= tolerance[:, None], quarters, angles)
    words, columns = list[Word](), []
    for k, link in enumerate(plane_schedule(size)):
        sites, letters = neighbour_pair_word(wires, link)
        # The leading half turns go wire by wire, so that they do not count as entangling.
        parts = [((w,), letters[0]) for w in sites] if k < size - 1 else [(sites, letters)]
        words += parts
        columns += [k] * len(parts)
    return words, angles[:, columns]


def basis_rotation(matrix: Array) -> Array:
    """The line-order rotation of ``qml.BasisRotation``, as its decomposition defines it.

    One particle moves by the transpose. For a real matrix, PennyLane also negates every second
    mode, and the first too if the determinant is -1.
    """
    unitary = nearest_unitary(matrix)[0].T
    if not np.iscomplexobj(matrix):
        signs = (-1.0) ** np.arange(len(matrix))
        signs[0] = np.linalg.slogdet(unitary.real)[0]
        unitary = unitary * np.outer(signs, signs)
    inner = np.kron(unitary.real, np.eye(2)) + np.kron(unitary.imag, [[0, -1], [1, 0]])
    return scipy.linalg.block_diag(1.0, inner)


def state_gates(state: Any, wires: tuple[int, ...]) -> list[Gate]:
    """The items that prepare a dense Gaussian state vector, or a batch of them."""
    advice = "Use qml.BasisState, single-qubit gates or dg.GaussianStatePrep."
    check_size("A dense input state", len(wires), MAX_STATE_WIRES, advice)
    state = state.toarray()[0] if scipy.sparse.issparse(state) else to_numpy(state)
    vectors, tolerance = normalized(state.reshape(-1, state.shape[-1]))
    shape, k = state.shape[:-1], len(wires)
    tensors = vectors.reshape(-1, *(2,) * k)
    factors = [
        np.linalg.svd(np.moveaxis(tensors, j + 1, 1).reshape(-1, 2, 2 ** (k - 1)), False)
        for j in range(k)
    ]
    if all((values[:, 1:] <= tolerance).all() for _, values, _ in factors):
        fresh = GaussianGate(wires, np.eye(2 * k + 1), polarization=np.ones(k))
        gates = (
            MatrixGate((w,), f[0].reshape(*shape, 2, -1)[..., :1])
            for w, f in zip(wires, factors, strict=True)
        )
        return [fresh, *(gate._replace(matrix=_completed(gate.matrix)) for gate in gates)]
    for order in _orders(wires):
        moved = tensors.transpose(0, *(1 + wires.index(w) for w in order)).reshape(vectors.shape)
        covariances = [dense.pair_traces(vector, 2 * k + 1) for vector in moved]
        if all(
            dense.vector_distance(*pair) <= tolerance
            for pair in zip(moved, covariances, strict=True)
        ):
            rotations = np.stack([normal_form(m, tolerance)[0] for m in covariances])
            return [
                GaussianGate(
                    order, rotations.reshape(*shape, 2 * k + 1, -1), polarization=np.ones(k)
                )
            ]
    raise NotGaussianError(
        "This state is not displaced Gaussian: Wick's formula fails on it. Use default.qubit."
    )


def normalized(vectors: Array) -> tuple[Array, float]:
    """Unit vectors, and the precision that their type and norms suggest."""
    norms = np.linalg.norm(vectors.astype(complex), axis=-1, keepdims=True)
    defect = np.abs(norms - 1).max()
    if not defect <= ROUNDED:
        raise RefusedError(
            f"A state vector must have norm 1, not {norms.flat[np.argmax(abs(norms - 1))]:.6g}."
        )
    single = vectors.dtype in (np.float32, np.complex64)
    return vectors / norms, max(1e-6 if single else 1e-11, 10 * defect)


def _completed(column: Array) -> Array:
    return np.concatenate([column, column[..., ::-1, :].conj() * [[-1], [1]]], axis=-1)


def _orders(wires: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    yield from dict.fromkeys([tuple(sorted(wires)), wires])


def bloch_unitaries(rotations: Array) -> Array:
    """The 2×2 unitaries, up to a phase, that rotate Bloch vectors by a stack of 3×3 matrices."""
    x, y, z, w = scipy.spatial.transform.Rotation.from_matrix(rotations).as_quat().T
    return np.tensordot(np.stack([w, -1j * x, -1j * y, -1j * z], axis=1), dense.PAULIS, 1)
