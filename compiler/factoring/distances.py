"""How far a circuit is from its goal, in the measures that ``tolerance`` bounds."""

import numpy as np
import scipy.linalg

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.tolerances import SMALL_INFIDELITY


def norm_is_within(difference: Array, bound: float) -> bool:
    """Whether the spectral norm is at most ``bound``, at a fraction of the cost of an SVD."""
    columns = np.einsum("ij,ij->j", difference, difference)
    if columns.max() > bound**2:
        return False
    if columns.sum() <= bound**2:
        return True
    # bound² - DᵀD has a Cholesky factor only if it is positive.
    scaled = difference / bound
    try:
        scipy.linalg.cholesky(np.eye(len(scaled)) - scaled.T @ scaled, check_finite=False)
    except np.linalg.LinAlgError:
        return False
    return True


def infidelity(first: Array, second: Array) -> float:
    """``1 - |⟨ψ|φ⟩|²`` from two embedded covariances; if it is small, a close upper bound.

    In a suitable basis one state is empty, and the other has pairs ``cos θ|00⟩ + sin θ|11⟩``. Each
    pair adds ``16 sin²θ`` to the squared difference, and ``1 - Π cos²θ ≤ Σ sin²θ``. Unlike the
    determinant, that sum keeps its digits below 1e-16.
    """
    bound = float(np.sum((first - second) ** 2)) / 16
    if bound <= SMALL_INFIDELITY:
        return bound
    return float(1 - np.exp(np.linalg.slogdet((first + second) / 2)[1] / 2))
