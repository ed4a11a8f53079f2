"""Decide whether a dense state or unitary is displaced Gaussian."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .gaussian import dense
from .gaussian.arrays import MAX_MATRIX_WIRES, MAX_VECTOR_WIRES, Array, check_size
from .gaussian.tolerances import DEFECT_MARGIN, DENSE_DISTANCE, ROUNDED, SINGLE_PRECISION
from .lowering.reading.matrices import nearest_unitary, normalized
from .lowering.values import to_numpy, untraced

MAX_UNITARY_WIRES = 9


def is_gaussian_state(x: ArrayLike, tol: float | None = None) -> bool:
    """Whether a state vector (up to 20 qubits) or density matrix (up to 10) is displaced Gaussian.

    The state is compared, whole, with the Gaussian state of its covariance. ``tol`` bounds their
    Euclidean (Frobenius) distance. It is ``1e-8`` by default, or more for rounded input.

    >>> import pennylane_dgauss as dg
    >>> dg.is_gaussian_state([0.6, 0, 0, 0.8]), dg.is_gaussian_state([0.6, 0, 0, 0, 0, 0, 0, 0.8])
    (True, False)
    """
    fit = dense_covariance(x)
    return _within(fit.distance, tol, fit.tolerance)


def is_gaussian_unitary(U: ArrayLike, tol: float | None = None) -> bool:
    """Whether a unitary on up to 9 qubits is displaced Gaussian, up to a global phase.

    ``tol`` bounds the entries by which ``U γ[a] U†`` differs from what a rotation gives. It is
    ``1e-8`` by default, or more for rounded input.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> [dg.is_gaussian_unitary(gate([0, 1]).matrix()) for gate in (qml.ISWAP, qml.CZ)]
    [True, False]
    """
    matrix, n = _qubit_array(U, "A unitary", (2,))
    check_size("The test of a unitary", n, MAX_UNITARY_WIRES, "Pass its gates to dg.rotation.")
    unitary, defect = nearest_unitary(matrix)
    distance = dense.unitary_rotation(unitary[None], 2 * n + 1)[1][0]
    return _within(distance, tol, max(DENSE_DISTANCE, DEFECT_MARGIN * float(defect)))


class GaussianFit(NamedTuple):
    covariance: Array  # in line order
    distance: float  # of the input from the Gaussian state of that covariance
    tolerance: float  # the distance that the input's own rounding explains


def dense_covariance(x: ArrayLike) -> GaussianFit:
    """Check a state vector or density matrix, and compare it with a Gaussian state."""
    array, n = _qubit_array(x, "A state", (1, 2))
    if array.ndim == 1:
        check_size("A state vector", n, MAX_VECTOR_WIRES, "Work with its covariance.")
        vector, precision = normalized(array)
        covariance = dense.pair_traces(vector, 2 * n + 1)
        distance = dense.vector_distance(vector, covariance)
        return GaussianFit(covariance, distance, max(DENSE_DISTANCE, precision))
    check_size("A density matrix", n, MAX_MATRIX_WIRES, "Work with its covariance.")
    rho = array.astype(complex)
    faults = {
        "is not Hermitian": np.abs(rho - rho.conj().T).max(),
        "does not have trace 1": abs(rho.trace() - 1),
        "has a negative eigenvalue": -np.linalg.eigvalsh(rho)[0],
    }
    for fault, size in faults.items():
        if size > ROUNDED:
            raise ValueError(f"This density matrix is unphysical: it {fault} (off by {size:.3g}).")
    single = array.dtype in (np.float32, np.complex64)
    covariance = dense.pair_traces(rho / rho.trace().real, 2 * n + 1)
    distance = float(np.linalg.norm(dense.density_matrix(covariance) - rho))
    floor = SINGLE_PRECISION if single else DENSE_DISTANCE
    return GaussianFit(covariance, distance, max(floor, DEFECT_MARGIN * max(faults.values())))


def _qubit_array(value: ArrayLike, what: str, dimensions: tuple[int, ...]) -> tuple[Array, int]:
    array = to_numpy(untraced(value, what))
    if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise ValueError(f"{what} must hold finite numbers, and no NaN.")
    n = array.shape[0].bit_length() - 1 if array.ndim else 0
    if array.ndim not in dimensions or n < 1 or set(array.shape) != {2**n}:
        shapes = " or ".join(["(2ⁿ,)", "(2ⁿ, 2ⁿ)"][k - 1] for k in dimensions)
        raise ValueError(f"{what} has shape {shapes} with n ≥ 1, not {array.shape}.")
    return array, n


def _within(distance: float, tol: float | None, default: float) -> bool:
    if tol is not None and (np.iscomplexobj(tol) or not tol >= 0):
        raise ValueError(f"tol must be real, and not negative or NaN, but is {tol}.")
    return bool(distance <= (default if tol is None else tol))
