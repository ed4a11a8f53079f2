"""The polarizations of a covariance's normal modes, without the modes themselves."""

import numpy as np
import scipy.linalg

from .arrays import Array
from .compiled import kernel
from .tolerances import NEGLIGIBLE

# At these sides LAPACK's SVD wakes the BLAS threads for a millisecond of work. They then spin, and
# take the cores from the threads that draw trajectories, which halves the speed of those.
_OWN_SIDES = range(64, 513)


def polarizations(matrices: Array) -> Array:
    """The falling ``λ ≥ 0`` of a stack of antisymmetric matrices with eigenvalues ``±iλ``."""
    side = matrices.shape[-1]
    if side not in _OWN_SIDES:
        return np.linalg.svd(matrices, compute_uv=False)[..., 1::2]  # each λ comes twice
    out = np.empty((*matrices.shape[:-2], side // 2))
    for k in np.ndindex(matrices.shape[:-2]):
        # Phases turn an antisymmetric tridiagonal matrix into i times a symmetric one.
        beside_diagonal = _tridiagonalize(np.array(matrices[k], float, order="C"))
        rising = scipy.linalg.eigvalsh_tridiagonal(
            np.zeros(side), beside_diagonal, lapack_driver="sterf"
        )
        out[k] = np.abs(rising[: side // 2])
    return out


@kernel
def _tridiagonalize(matrix: Array) -> Array:
    """The sizes of the entries beside the diagonal after Householder's reflections.

    This uses up ``matrix``. The reflection ``1 - 2 v vᵀ`` takes an antisymmetric ``B`` to
    ``B + v wᵀ - w vᵀ``, with ``w = 2 B v``.
    """
    side = len(matrix)
    sizes, products = np.empty(side - 1), np.empty(side)
    for k in range(side - 1):
        v, w = matrix[k, k + 1 :], products[k + 1 :]
        squares = 0.0
        for j in range(len(v)):
            squares += v[j] * v[j]
        norm = sizes[k] = np.sqrt(squares)
        if norm < NEGLIGIBLE:  # the row is done, and its squares may have underflowed
            continue
        # This v reflects the row onto its first entry. The sign keeps the sum from cancelling.
        scale = 1 / np.sqrt(2 * norm * (norm + abs(v[0])))
        v[0] += norm if v[0] > 0 else -norm
        for j in range(len(v)):
            v[j] *= scale
        for i in range(len(v)):
            row, total = matrix[k + 1 + i, k + 1 :], 0.0
            for j in range(len(v)):
                total += row[j] * v[j]
            w[i] = 2 * total
        for i in range(len(v)):
            row, v_i, w_i = matrix[k + 1 + i, k + 1 :], v[i], w[i]
            for j in range(len(v)):
                row[j] += v_i * w[j] - w_i * v[j]
    return sizes
