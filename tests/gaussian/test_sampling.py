import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from references import PAULI, close, covariance_of, random_rotation, random_state, seeds

from pennylane_dgauss.gaussian.band import Band
from pennylane_dgauss.gaussian.sampling import sample_bits


def plain_shot(rho, axes, uniform):
    bits = []
    for axis, number in zip(axes, uniform, strict=True):
        down = (PAULI["I"] - np.tensordot(axis, [PAULI[p] for p in "XYZ"], 1)) / 2
        halves = rho.reshape(2, len(rho) // 2, 2, -1)
        rests = [np.einsum("ab,bxay->xy", p, halves) for p in (PAULI["I"] - down, down)]
        bits.append(int(number < rests[1].trace().real))
        rho = rests[bits[-1]] / rests[bits[-1]].trace()
    return bits


@given(seeds, st.integers(1, 6), st.booleans())
def test_the_same_random_numbers_give_the_same_bits(seed, n, pure):
    rng = np.random.default_rng(seed)
    rho, axes = random_state(rng, n, pure), rng.normal(size=(n, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    line = np.roll(covariance_of(rho), (1, 1), (0, 1))
    (bits,) = sample_bits(line[None], np.arange(n), axes, 20, np.random.default_rng(1))
    uniform = np.random.default_rng(1).random((20, n))
    close(bits, np.array([plain_shot(rho, axes, row) for row in uniform]), 0)


@given(seeds, st.integers(7, 60), st.sampled_from([1, 3, 8, 60]))
def test_strips_and_bands_against_whole_matrix_updates(seed, n, depth):
    rng = np.random.default_rng(seed)
    g = np.kron(np.eye(n), [[0, -1.0], [1, 0]])
    for layer in range(depth):
        for j in range(layer % 2, n - 1, 2):
            part, turn = slice(2 * j, 2 * j + 4), random_rotation(rng, 4)
            g[part] = turn @ g[part]
            g[:, part] = g[:, part] @ turn.T
    line, axes = np.pad(g, (1, 0)), np.tile([0.0, 0, 1], (n, 1))
    (bits,) = sample_bits(line[None], np.arange(n), axes, 5, np.random.default_rng(1))
    for row, uniform in zip(bits, np.random.default_rng(1).random((5, n)), strict=True):
        rest = g
        for bit, number in zip(row, uniform, strict=True):
            assert bit == (number < (1 + rest[0, 1]) / 2)
            sign, wedge = 2 * bit - 1, np.outer(rest[1], rest[0])
            rest = (rest + sign * (wedge - wedge.T) / (1 + sign * rest[0, 1]))[2:, 2:]


def test_each_shot_may_have_axes_of_its_own():
    rng, n, shots = np.random.default_rng(0), 4, 30
    states = [random_state(rng, n, pure) for pure in (True, False)]
    lines = np.roll([covariance_of(rho) for rho in states], (1, 1), (1, 2))
    axes = rng.normal(size=(2 * shots, n, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    bits = sample_bits(lines, np.arange(n), axes, shots, np.random.default_rng(1))
    uniform = np.random.default_rng(1).random((2 * shots, n))
    expected = [plain_shot(states[k // shots], axes[k], uniform[k]) for k in range(2 * shots)]
    close(bits.reshape(-1, n), np.array(expected), 0)


def shallow_band(rng, n, depth, joined):
    """Layers of rotations on neighbouring indices, which may go around the circle."""
    size = 2 * n + 2
    g = np.roll(np.kron(np.eye(n + 1), [[0, -1.0], [1, 0]]), (1, 1), (0, 1))
    for layer in range(depth):
        for a in range(layer % 2, size if joined else size - 2, 2):
            part, turn = [a, (a + 1) % size], random_rotation(rng, 2)
            g[part] = turn @ g[part]
            g[:, part] = g[:, part] @ turn.T
    band = Band.zeros(1, size, 2 * depth + 2)
    rows = np.arange(size)[:, None]
    band.diagonals[0] = g[rows, (rows + np.arange(band.width)) % size]
    close(band.dense()[0], g)
    return band


@given(seeds, st.integers(20, 70), st.integers(0, 8), st.booleans(), st.booleans(), st.booleans())
def test_a_band_gives_the_bits_of_its_dense_matrix(seed, n, depth, joined, tilted, some):
    rng = np.random.default_rng(seed)
    band = shallow_band(rng, n, depth, joined)
    wires = rng.permutation(n)[: n // 2 if some else n]
    axes = rng.normal(size=(len(wires), 3)) * (tilted, tilted, 1)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    bits = sample_bits(band, wires, axes, 5, np.random.default_rng(1))
    dense, order = band.dense(), np.arange(n)
    indices = np.append(0, 2 * np.sort(wires)[:, None] + (1, 2))
    if not tilted and np.triu(dense[0][np.ix_(indices, indices)] * far(indices, n)).any():
        order = np.argsort(np.minimum(order, n - 1 - order), kind="stable")  # 0, n-1, 1, …
        indices = np.append(0, 2 * order[:, None] + (1, 2))
        dense, wires = dense[:, indices[:, None], indices], np.argsort(order)[wires]
    close(bits, sample_bits(dense, wires, axes, 5, np.random.default_rng(1)), 0)


def far(indices, n):
    return np.abs(indices[:, None] - indices) > n
