"""Read input states that are given as vectors or density matrices."""

from collections.abc import Iterable
from functools import reduce
from math import pi, sqrt

import numpy as np
import scipy.sparse
from pennylane.typing import TensorLike

from ...gaussian import dense
from ...gaussian.arrays import MAX_MATRIX_WIRES, Array, check_size
from ...gaussian.normal_form import normal_form
from ...gaussian.tolerances import (
    DEFECT_MARGIN,
    DOUBLE_PRECISION,
    EIGHT_DIGITS,
    ROUNDED,
    SINGLE_PRECISION,
)
from ..errors import NotGaussianError, RefusedError
from ..values import to_numpy
from .gates import Gate, GaussianGate, MatrixGate, PauliRotation
from .matrices import natural_orders, normalized

MAX_STATE_WIRES = 16

_ADVICE = "Use qml.BasisState, single-qubit gates or dg.GaussianStatePrep."


def state_gates(state: TensorLike, wires: tuple[int, ...]) -> list[Gate]:
    """The gates that prepare a dense Gaussian state vector, or a batch of them."""
    check_size("A dense input state", len(wires), MAX_STATE_WIRES, _ADVICE)
    is_sparse = scipy.sparse.issparse(state)
    array = to_numpy(state)[0] if is_sparse else to_numpy(state)
    vectors, precision = normalized(array.reshape(-1, array.shape[-1]))
    vectors = vectors.reshape(array.shape)
    # A vector that was rounded and then normalized does not show it in its norm.
    for tolerance in (precision, max(precision, EIGHT_DIGITS * sqrt(array.shape[-1]))):
        if gates := vector_gates(vectors, wires, natural_orders(wires), tolerance):
            return gates
    raise NotGaussianError(
        "This state is not displaced Gaussian: Wick's formula fails on it. Use default.qubit."
    )


def vector_gates(
    vectors: Array, wires: tuple[int, ...], lines: Iterable[tuple[int, ...]], tolerance: float
) -> list[Gate]:
    """The gates for unit vectors that are products, or Gaussian on one of ``lines``; or none."""
    batch, k = vectors.shape[:-1], len(wires)
    tensors = vectors.reshape(-1, *(2,) * k)
    schmidt = [
        np.linalg.svd(np.moveaxis(tensors, j + 1, 1).reshape(-1, 2, 2 ** (k - 1)), False)
        for j in range(k)
    ]
    if all((cut.S[:, 1:] <= tolerance).all() for cut in schmidt):
        factors = (_from_zero(cut.U[..., 0].reshape(*batch, 2)) for cut in schmidt)
        gates = (MatrixGate((w,), factor) for w, factor in zip(wires, factors, strict=True))
        return [_diagonal_input(wires, np.ones(k)), *gates]
    for line in lines:
        moved = tensors.transpose(0, *(1 + wires.index(w) for w in line)).reshape(-1, 2**k)
        covariances = [dense.pair_traces(vector, 2 * k + 1) for vector in moved]
        if max(map(dense.vector_distance, moved, covariances)) <= tolerance:
            rotations = np.stack([normal_form(m, tolerance)[0] for m in covariances])
            rotations = rotations.reshape(*batch, 2 * k + 1, -1)
            return [GaussianGate(line, rotations, polarization=np.ones(k))]
    return []


def density_gates(matrix: TensorLike, wires: tuple[int, ...]) -> list[Gate]:
    """The gates that prepare a density matrix that is a product, or Gaussian."""
    k = len(wires)
    check_size("A dense input density matrix", k, MAX_MATRIX_WIRES, _ADVICE)
    rho, tolerance = _checked_density_matrix(to_numpy(matrix), k)
    tensor = rho.reshape((2,) * (2 * k))
    factors = [
        np.einsum("aibajb->ij", rho.reshape((2**j, 2, 2 ** (k - j - 1)) * 2)) for j in range(k)
    ]
    if np.abs(reduce(np.kron, factors) - rho).max() <= tolerance:
        return _product_gates(factors, wires, tolerance)
    for line in natural_orders(wires):
        axes = [wires.index(w) for w in line]
        moved = tensor.transpose(*axes, *(k + axis for axis in axes)).reshape(rho.shape)
        covariance = dense.pair_traces(moved, 2 * k + 1)
        if np.abs(dense.density_matrix(covariance) - moved).max() <= tolerance:
            rotation, polarization = normal_form(covariance, tolerance)
            return [GaussianGate(line, rotation, polarization=_purified(polarization, tolerance))]
    raise NotGaussianError(
        "This density matrix is neither a product nor displaced Gaussian: Wick's formula fails on "
        "it, as on any diagonal one with correlated bits. Average over runs from its parts, or use "
        "default.mixed."
    )


def _checked_density_matrix(matrix: Array, num_wires: int) -> tuple[Array, float]:
    """The Hermitian part with trace 1, and the precision that the matrix suggests."""
    if matrix.shape != (2**num_wires,) * 2 or not np.isfinite(matrix).all():
        raise RefusedError(
            f"A density matrix must be one finite matrix of side {2**num_wires}, without a batch."
        )
    rho = (matrix.astype(complex) + matrix.conj().T) / 2
    trace = np.trace(rho).real
    defect = max(np.abs(rho - matrix).max(), abs(trace - 1), -np.linalg.eigvalsh(rho)[0])
    if defect > ROUNDED:
        raise RefusedError("A density matrix must be Hermitian and positive, with trace 1.")
    single = matrix.dtype in (np.float32, np.complex64)
    return rho / trace, max(
        SINGLE_PRECISION if single else DOUBLE_PRECISION, DEFECT_MARGIN * defect
    )


def _product_gates(factors: list[Array], wires: tuple[int, ...], tolerance: float) -> list[Gate]:
    """Each wire starts with the length of its Bloch vector along Z, and is turned from there."""
    gates: list[Gate] = []
    polarization = np.empty(len(wires))
    for j, (wire, factor) in enumerate(zip(wires, factors, strict=True)):
        x, y, z = 2 * dense.pauli_coefficients(factor).real[1:]
        polarization[j] = sqrt(x**2 + y**2 + z**2)
        if np.hypot(x, y) > tolerance:
            gates.append(PauliRotation((wire,), "Y", np.arctan2(np.hypot(x, y), z)))
            gates.append(PauliRotation((wire,), "Z", np.arctan2(y, x)))
        elif z < 0:
            gates.append(PauliRotation((wire,), "X", pi))
    return [_diagonal_input(wires, _purified(polarization, tolerance)), *gates]


def _purified(polarization: Array, tolerance: float) -> Array:
    """Exactly 1 for a mode that is pure but for rounding, since pure inputs allow more gates."""
    return np.where(polarization >= 1 - tolerance, 1.0, polarization)


def _diagonal_input(wires: tuple[int, ...], polarization: Array) -> GaussianGate:
    return GaussianGate(wires, np.eye(2 * len(wires) + 1), polarization=polarization)


def _from_zero(vector: Array) -> Array:
    """A unitary that takes ``|0⟩`` to each of a stack of single-wire vectors."""
    return np.stack([vector, vector[..., ::-1].conj() * [-1, 1]], axis=-1)
