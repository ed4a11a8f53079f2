"""The banded triangle with waiting updates, against a plain matrix."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from references import close, random_rotation, seeds

from pennylane_dgauss.gaussian.compiled import kernel
from pennylane_dgauss.gaussian.trajectories import triangle

rotate_window = kernel(triangle.rotate_window)  # its vector instructions must be compiled


def dense(matrix, size):
    triangle.settle(matrix)
    out = np.zeros((size, size))
    for row in range(size):
        triangle.read_row(matrix, row, out[row])
    return out


@settings(max_examples=15)
@given(seeds, st.integers(4, 70), st.sampled_from([2, 4, 90]))
def test_any_sequence_of_updates(seed, size, reach):
    rng = np.random.default_rng(seed)
    matrix, plain = triangle.select(triangle.Triangle.zeros(1, size), 0), np.zeros((size, size))
    for kind in rng.choice(5, 120, p=[0.3, 0.2, 0.3, 0.18, 0.02]):
        a = int(rng.integers(size - 1))
        b, x = int(rng.integers(a + 1, min(a + reach, size))), rng.uniform(-1, 1)
        if kind == 0:
            triangle.set_entry(matrix, a, b, x)
            plain[a, b], plain[b, a] = x, -x
        elif kind == 1:
            triangle.rotate(matrix, a, b, np.cos(x), np.sin(x))
            rotation = np.array([[np.cos(x), np.sin(x)], [-np.sin(x), np.cos(x)]])
            plain[[a, b]] = rotation @ plain[[a, b]]
            plain[:, [a, b]] = plain[:, [a, b]] @ rotation.T
        elif kind == 2:
            triangle.add_wedge(matrix, a, b, x / 2)
            u, v = np.where(np.isin(np.arange(size), (a, b)), 0, plain[[a, b]])
            plain += x / 2 * (np.outer(v, u) - np.outer(u, v))
        elif kind == 3:
            window, weights = slice(a := min(a, size - 4), a + 4), random_rotation(rng, 4)
            rotate_window(matrix, a, weights)
            plain[window] = weights.T @ plain[window]
            plain[:, window] = plain[:, window] @ weights
        else:
            values = x * np.eye(size)[b]
            triangle.settle(matrix)
            triangle.write_row(matrix, a, values)
            plain[a], plain[:, a] = values, -values
        close(triangle.entry(matrix, a, b), plain[a, b], 1e-12)
    close(dense(matrix, size), plain, 1e-12)


def test_the_band_drops_only_what_is_negligible():
    size = 60
    matrix = triangle.select(triangle.Triangle.zeros(1, size), 0)
    for a, b in zip(*np.triu_indices(size, 1), strict=True):
        triangle.set_entry(matrix, a, b, 0.3 * 10.0 ** (a - b))
    before = dense(matrix, size)
    triangle.add_wedge(matrix, 0, 1, 0.0)
    close(dense(matrix, size), before, 1e-18)
    assert (matrix.end - np.arange(size)).max() == 18
