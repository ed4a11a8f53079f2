"""The kernels that update a covariance and its cotangent, against a few lines of NumPy."""

import numpy as np
import pytest
from references import close, random_rotation

from pennylane_dgauss.gaussian.dynamic import updates

SIZE, A, B = 12, 3, 6


def antisymmetric(rng, band=SIZE):
    upper = np.tril(np.triu(rng.uniform(-0.3, 0.3, (SIZE, SIZE)), 1), band)
    return upper - upper.T


def updated(kernel, matrix, *arguments):
    """The kernel's result, whose band must hold all its entries."""
    banded = updates.banded(matrix.copy())
    kernel(banded, *arguments)
    row, column = np.nonzero(banded.entries)
    assert ((banded.first[row] <= column) & (column < banded.last[row])).all()
    return banded.entries


def slope(function, h=1e-5):
    return (function(h) - function(-h)) / (2 * h)


@pytest.mark.parametrize("band", [2, SIZE])
def test_rotation(rng, band):
    g, cotangent = antisymmetric(rng, band), antisymmetric(rng)

    def rotated(angle):
        r = np.eye(SIZE)
        r[[A, A, B, B], [A, B, A, B]] = np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)
        return r @ g @ r.T

    close(updated(updates.rotate, g, A, B, np.cos(0.7), np.sin(0.7)), rotated(0.7))
    gradient = updates.angle_gradient(updates.banded(g), updates.banded(cotangent), A, B)
    close(gradient, slope(lambda h: np.vdot(cotangent, rotated(h)) / 2), 1e-9)


@pytest.mark.parametrize("band", [2, SIZE])
def test_channel(rng, band):
    g, cotangent, factor = antisymmetric(rng, band), antisymmetric(rng), [1, 0.2, -0.5, 0.0]
    parts = updates.segments(np.array([0, 1, 3, 7]), np.array([3, 5, 9, SIZE]), SIZE)
    index = np.arange(SIZE)
    label = np.isin(index, [0, 3, 4, 5, 6]) + 2 * np.isin(index, [3, 4, 9, 10, 11])
    classes, slopes = label[:, None] ^ label, np.array([0, 0.3, -2.0, 1.1])
    close(updated(updates.dampen, g, parts, np.array(factor)), g * np.take(factor, classes))
    gradient = updates.probability_gradient(*map(updates.banded, (g, cotangent)), parts, slopes)
    close(gradient, np.vdot(cotangent, g * slopes[classes]) / 2)


def projected(g, sign):
    """The state after the outcome ``B(A, B) = sign``, and that outcome's probability."""
    p = (1 + sign * g[A, B]) / 2
    out = g + sign * (np.outer(g[B], g[A]) - np.outer(g[A], g[B])) / (2 * p)
    out[[A, B]], out[:, [A, B]] = 0, 0
    out[A, B], out[B, A] = sign, -sign
    return out, p


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("rare", [False, True])
def test_measurement(rng, sign, rare):
    rotation, turn = random_rotation(rng, SIZE), antisymmetric(rng)
    pure = rotation @ np.kron(np.eye(SIZE // 2), [[0, 1], [-1, 0]]) @ rotation.T

    def moved(g, step):  # by the Cayley transform, which keeps the state pure
        r = np.linalg.solve(np.eye(SIZE) - step, np.eye(SIZE) + step)
        return r @ g @ r.T

    g = moved(projected(pure, -sign)[0], 0.05 * antisymmetric(rng)) if rare else pure
    event, (after, p) = updates.outcome(g[[A, B]], A, B, sign), projected(g, sign)
    probability, from_rows = updates.outcome_probability(event, True)
    assert from_rows == rare
    close(probability, p)
    close(updated(updates.project, g, event, p), after)
    close(updated(updates.unproject, after, event, p), g)

    def cost(h):
        state, chance = projected(moved(g, h * turn / 2), sign)
        return np.vdot(cotangent, state) / 2 + 0.4 * np.log(chance)

    cotangent = antisymmetric(rng)
    before = updated(updates.pull_back_projection, cotangent, event, True, 0.4)
    close(np.vdot(before, turn @ g - g @ turn) / 2, slope(cost), 1e-6)
