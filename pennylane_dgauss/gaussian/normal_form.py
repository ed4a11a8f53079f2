"""The normal form of a real antisymmetric matrix."""

import numpy as np
import scipy.linalg

from .arrays import Array
from .tolerances import ZERO


def normal_form(matrix: Array, zero: float = ZERO) -> tuple[Array, Array]:
    """``R`` in SO(2n+1) and falling ``λ ≥ 0`` with ``matrix = R diagonal(λ) Rᵀ``, in line order.

    ``diagonal(λ)`` has ``-λ[j]`` at ``[2j+1, 2j+2]``: it is the state with ``⟨Z_j⟩ = λ[j]``. If
    row 0 vanishes, ``R`` leaves index 0 alone up to a sign, and so keeps or flips the parity.
    """
    is_even = np.abs(matrix[0]).max() <= zero * np.abs(matrix).max()
    active = slice(1 if is_even else 0, None)
    inner = matrix[active, active]
    # Real Hamiltonians and their states couple even indices to odd ones only. Others reach that
    # shape through a tridiagonalization, which costs several times the SVD.
    basis = None
    if inner[::2, ::2].any() or inner[1::2, 1::2].any():
        inner, basis = scipy.linalg.hessenberg(inner, calc_q=True, check_finite=False)
    left, values, right = _svd(inner[::2, 1::2])
    # Mode j is the plane of the j-th right singular vector, on the odd rows, and the j-th left
    # one, on the even rows. The modes fill the last 2n columns.
    n = len(values)
    columns = np.zeros_like(inner)
    columns[1::2, -2 * n :: 2], columns[::2, 1 - 2 * n :: 2] = right.T, left[:, :n]
    if not is_even:
        columns[::2, 0] = left[:, n]  # the null vector, which every odd size has
    rotation = np.eye(len(matrix))
    rotation[active, active] = columns if basis is None else basis @ columns
    rotation[:, 0] *= np.linalg.slogdet(rotation)[0]  # column 0 is in no mode, so its sign is free
    return rotation, values


def from_normal_form(rotation: Array, polarization: Array) -> Array:
    """``R · diagonal(λ) · Rᵀ``."""
    half = (rotation[:, 2::2] * polarization) @ np.ascontiguousarray(rotation[:, 1::2]).T
    return half - half.T


def embedded(rotation: Array) -> Array:
    """The ``(2n + 2)`` covariance of the pure state that ``rotation`` makes from ``|0…0⟩``."""
    moments = np.pad(from_normal_form(rotation, np.ones(len(rotation) // 2)), (0, 1))
    # In |0…0⟩ the last index is paired with index 0, since B(2n+1, 0) = Z…Z.
    moments[-1, :-1], moments[:-1, -1] = rotation[:, 0], -rotation[:, 0]
    return moments


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return scipy.linalg.svd(matrix, check_finite=False)
    except np.linalg.LinAlgError:  # divide and conquer fails on rare degenerate input
        return scipy.linalg.svd(matrix, check_finite=False, lapack_driver="gesvd")
