"""Rotations and states that conserve the particle number, as complex matrices on the orbitals.

Take a wire's two indices as the real and imaginary part of one. A real matrix conserves the number
if it commutes with that ``i``, so that each of its 2×2 blocks is a complex number. Then ``RZ(θ)``
is ``exp(iθ)``, an empty wire's covariance is ``+i``, and a filled one's is ``-i``.
"""

import numpy as np
import scipy.linalg

from pennylane_dgauss.gaussian.arrays import Array


def to_orbitals(matrix: Array) -> Array:
    """The part of a real matrix, or of each in a stack, that conserves the number."""
    real = matrix[..., ::2, ::2] + matrix[..., 1::2, 1::2]
    imaginary = matrix[..., 1::2, ::2] - matrix[..., ::2, 1::2]
    return (real + 1j * imaginary) / 2


def to_majoranas(matrix: Array) -> Array:
    """The real form of a matrix on orbitals, or of each in a stack."""
    out = np.empty((*matrix.shape[:-2], 2 * matrix.shape[-2], 2 * matrix.shape[-1]))
    out[..., ::2, ::2] = out[..., 1::2, 1::2] = matrix.real
    out[..., 1::2, ::2], out[..., ::2, 1::2] = matrix.imag, -matrix.imag
    return out


def conserving_part(matrix: Array, padding: complex) -> tuple[Array, float]:
    """A padded real matrix on orbitals, and the largest entry that this leaves out.

    The padding is no orbital, so what couples to it is left out too. Its own entry is ``padding``.
    """
    orbitals = scipy.linalg.block_diag(padding, to_orbitals(matrix[2:, 2:]))
    return orbitals, float(np.abs(matrix - to_majoranas(orbitals)).max())


def natural_orbitals(state: Array) -> tuple[Array, Array]:
    """Each natural orbital's ``⟨Z⟩``, the filled ones first, and those orbitals as columns."""
    return np.linalg.eigh(-1j * state)
