"""Between covariances and state vectors, density matrices and unitaries, on a few wires."""

from functools import lru_cache
from itertools import combinations

import numpy as np
import scipy.sparse

from .arrays import Array
from .compiled import kernel
from .normal_form import normal_form
from .sampling import Z_AXIS, outcome_indices, sample_bits

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@lru_cache(maxsize=4)
def majoranas(n: int) -> tuple[Array, Array]:
    """``γ[a] |x⟩ = phase[a, x] |x ^ flip[a]⟩`` for ``a ≤ 2n``, where ``γ[2n] = Z…Z``."""
    x = np.arange(2**n)
    flip = np.append(np.repeat(1 << np.arange(n)[::-1], 2), 0)
    phase = np.empty((2 * n + 1, 2**n), np.complex64)
    string = np.ones(2**n)  # the Z of all earlier wires
    for j in range(n):
        phase[2 * j] = string
        string = np.where(x & flip[2 * j], -string, string)
        phase[2 * j + 1] = 1j * string  # Y = iXZ, so this wire's Z has joined the string
    phase[-1] = string
    return flip, phase


def pair_action(n: int, a: int, b: int) -> tuple[int, Array]:
    """``B(a, b) |x⟩ = phase[x] |x ^ flip⟩`` for ``a < b``, in line order: flip, phase."""
    flip, phase = majoranas(n)
    if a == 0:
        return flip[b - 1], -phase[b - 1]  # B(0, b) = -B(b, 0) = -γ[b-1]
    moved = np.arange(2**n) ^ flip[b - 1]
    return flip[a - 1] ^ flip[b - 1], 1j * phase[b - 1] * phase[a - 1, moved]


def pair_matrix(n: int, a: int, b: int) -> scipy.sparse.csr_array:
    """``B(a, b)`` as a sparse matrix."""
    flip, phase = pair_action(n, a, b)
    x = np.arange(2**n)
    return scipy.sparse.csr_array((phase.astype(complex), (x ^ flip, x)))


def pair_traces(operator: Array, size: int) -> Array:
    """``Tr(operator · B(a, b))`` for all ``a, b < size``; a 1-D ``operator`` is a state vector."""
    n = operator.shape[-1].bit_length() - 1
    x = np.arange(2**n)
    out = np.zeros((*operator.shape[:-2], size, size))
    for a, b in combinations(range(size), 2):
        flip, phase = pair_action(n, a, b)
        is_vector = operator.ndim == 1
        entries = operator * operator[x ^ flip].conj() if is_vector else operator[..., x, x ^ flip]
        out[..., a, b] = (entries @ phase).real
    return out - out.swapaxes(-1, -2)


def density_matrix(covariance: Array) -> Array:
    """The state of a ``(2n+1)`` covariance in line order."""
    n = len(covariance) // 2
    return _apply_state(covariance, np.eye(2**n, dtype=complex))


def state_vector(covariance: Array) -> Array:
    """The vector of a pure state, with one of its larger amplitudes made real and positive."""
    n = len(covariance) // 2
    axes, rng = np.tile(Z_AXIS, (n, 1)), np.random.default_rng(0)
    # ρ|x⟩ is the vector for any x that can occur, and a typical x keeps it well scaled.
    draws = outcome_indices(sample_bits(covariance[None], np.arange(n), axes, 64, rng)[0])
    values, counts = np.unique(draws, return_counts=True)
    start = np.zeros((2**n, 1), complex)
    start[values[counts.argmax()]] = 1
    vector = _apply_state(covariance, start)[:, 0]
    return vector / np.linalg.norm(vector)


def vector_distance(vector: Array, covariance: Array) -> float:
    """How far a unit vector with this covariance is from the Gaussian state that is nearest.

    The covariance's own distance from purity would show only the square of this.
    """
    projected = _apply_state(covariance, vector.astype(complex)[:, None], pure=True)
    return float(np.linalg.norm(projected[:, 0] - vector))


def unitary_rotation(unitary: Array, size: int) -> tuple[Array, Array]:
    """The rotation of ``size`` indices for each of a stack of unitaries, and how far off it is.

    ``U B(a, 0) U†`` must be the two-form ``R[:, a] ∧ R[:, 0]``; the defect is its largest distance
    from that. ``size`` is ``2n + 1``, or ``2n + 2`` to let the last wire be displaced too.
    """
    dim = unitary.shape[-1]
    n, x = dim.bit_length() - 1, np.arange(dim)
    flip, phase = majoranas(n)
    moved = np.stack([unitary[..., x ^ flip[a]] * phase[a] for a in range(size - 1)], axis=1)
    images = moved @ unitary.conj().swapaxes(1, 2)[:, None]
    forms = pair_traces(images, size) / dim
    # The forms' squares add up to 1 + (size - 2) · R[:, 0] R[:, 0]ᵀ, whose heaviest row gives
    # R[:, 0] up to a sign. Each form, applied to that, gives its other column.
    shared = np.einsum("kaij,kalj->kil", forms, forms) - np.eye(size)
    zero = shared[np.arange(len(shared)), np.einsum("kii->ki", shared).argmax(axis=1)]
    zero /= np.maximum(np.linalg.norm(zero, axis=1, keepdims=True), np.finfo(float).tiny)
    rotation = np.concatenate([zero[..., None], np.einsum("kaij,kj->kia", forms, zero)], axis=2)
    # The forms hold -R as well as R. At an odd size, just one of them has the determinant +1.
    rotation *= np.where(np.linalg.det(rotation) < 0, -1, 1)[:, None, None]
    wedge = np.einsum("kia,kj->kaij", rotation[..., 1:], rotation[..., 0])
    for a, b in combinations(range(size), 2):
        pair_flip, pair_phase = pair_action(n, a, b)
        weight = wedge[..., a, b] - wedge[..., b, a]
        images[..., x ^ pair_flip, x] -= weight[..., None] * pair_phase
    return rotation, np.abs(images).max(axis=(1, 2, 3))


def bloch_rotation(unitary: Array) -> Array:
    """The 3×3 rotation of Bloch vectors under a 2×2 unitary."""
    return np.einsum("pij,jk,qkl,il->pq", PAULIS[1:], unitary, PAULIS[1:], unitary.conj()).real / 2


def pauli_coefficients(matrix: Array) -> Array:
    """``c`` with ``matrix = Σ c[word] · word``, flat, in the order of ``Words.table``."""
    n = len(matrix).bit_length() - 1
    # Each wire's row bit and column bit make one digit, which Tr(σ ·) / 2 then turns into a letter.
    tensor = matrix.reshape((2,) * (2 * n)).transpose(np.arange(2 * n).reshape(2, n).T.ravel())
    return along_each_wire(PAULIS.reshape(4, 4).conj() / 2, tensor.reshape(1, -1), n)[0]


def from_pauli_values(values: Array) -> Array:
    """Density matrices from ``(batch, 4**n)`` expectations in the order of ``Words.table``."""
    n = (values.shape[1].bit_length() - 1) // 2
    tensor = along_each_wire(PAULIS.reshape(4, 4).T / 2, values, n).reshape((-1,) + (2,) * (2 * n))
    return tensor.transpose(0, *range(1, 2 * n, 2), *range(2, 2 * n + 1, 2)).reshape(-1, 2**n, 2**n)


def along_each_wire(maps: Array, tensor: Array, n: int) -> Array:
    """Apply a ``d × d`` map to each of the ``n`` digits of a ``(batch, d**n)`` array.

    ``maps`` is one matrix, or ``(batch, n, d, d)``.
    """
    d = maps.shape[-1]
    maps = np.broadcast_to(maps, (len(tensor), n, d, d))
    for j in range(n):  # each pass maps the first digit, and moves it to the end
        tensor = (maps[:, j] @ tensor.reshape(len(tensor), d, -1)).swapaxes(1, 2)
    return tensor.reshape(len(tensor), -1)


def _apply_state(covariance: Array, columns: Array, pure: bool = False) -> Array:
    """``ρ · columns``, with ``ρ = Π_j (1 + λ_j Z'_j) / 2`` over the normal modes."""
    rotation, polarization = normal_form(covariance)
    flip, phase = majoranas(len(polarization))
    for j, weight in enumerate(np.ones_like(polarization) if pure else polarization):
        u, v = rotation[:, 2 * j + 1], rotation[:, 2 * j + 2]
        # Z' = -B(u, v) = -i (u·γ + i u[0]) (v·γ - i v[0]), which gives B(a, 0) = γ its sign.
        right = _apply_linear(v[1:], -1j * v[0], flip, phase, columns)
        both = _apply_linear(u[1:], 1j * u[0], flip, phase, right)
        columns = (columns - 1j * weight * both) / 2
    return columns


@kernel
def _apply_linear(v: Array, constant: complex, flip: Array, phase: Array, columns: Array) -> Array:
    """``(constant + Σ v[a] γ[a]) · columns``."""
    out = constant * columns
    for a in range(0, len(v), 2):  # the two γs of a wire flip the same bit
        for x in range(len(columns)):
            factor, y = v[a] * phase[a, x] + v[a + 1] * phase[a + 1, x], x ^ flip[a]
            for c in range(columns.shape[1]):
                out[y, c] += factor * columns[x, c]
    return out
