import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from references import PAULI, close, covariance_of, random_rotation, random_state, seeds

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
