"""The tree of Pfaffians against a plain sum, with each Pfaffian expanded along its first row."""

import itertools
from functools import cache

import numpy as np
import pytest

from pennylane_dgauss.gaussian.arrays import TooLargeError
from pennylane_dgauss.non_gaussian import sums
from pennylane_dgauss.non_gaussian.sums import Level, Schedule, WickSum
from pennylane_dgauss.non_gaussian.tree import PADDING

NOTHING = np.zeros(0, int)
LEVELS = [
    Level(np.arange(0, 4), [NOTHING, np.arange(4)]),
    Level(np.arange(4, 9), [np.array([0, 4]), np.array([1, 2, 3, 4]), NOTHING]),
    Level(np.arange(9, 11), [NOTHING, np.arange(2)]),
]
FIXED = np.array([[11, 12, 13, 14], [12, 14, PADDING, PADDING], [PADDING] * 4])


def plain_sums(matrix, weights, levels=LEVELS, fixed=FIXED):
    """The values and the sums of squares. No division, so it holds at singular matrices."""

    @cache
    def pfaffian(rows):
        rest = rows[1:]
        parts = (
            (-1) ** k * matrix[rows[0], row] * pfaffian(rest[:k] + rest[k + 1 :])
            for k, row in enumerate(rest)
        )
        return sum(parts) if rows else 1.0

    each = iter(weights)
    options = [[(next(each), level.rows[term]) for term in level.terms] for level in levels]
    values, squares = np.zeros(len(fixed), complex), np.zeros(len(fixed))
    for choice in itertools.product(*options):
        weight = np.prod([weight for weight, _ in choice])
        for k, last in enumerate(fixed):
            value = pfaffian((*(r for _, rows in choice for r in rows), *last[last != PADDING]))
            values[k] += weight * value
            squares[k] += abs(weight) * abs(value) ** 2
    return values, squares


def slope(function, degree=8):
    """The exact derivative at 0 of a polynomial, from its values at roots of unity."""
    roots = np.exp(2j * np.pi * np.arange(degree) / degree)
    return sum(function(0.3 * z) / (0.3 * z) for z in roots) / degree


def antisymmetric(rng, size, filled=1.0):
    upper = np.triu(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)), 1) / 2
    upper *= rng.random((size, size)) < filled
    return upper - upper.T


def matrices(rng):
    yield antisymmetric(rng, 15)
    yield antisymmetric(rng, 15, 0.2)
    yield antisymmetric(rng, 15, 0.2) + 1e-9 * antisymmetric(rng, 15)
    yield antisymmetric(rng, 15, 0.08)
    yield np.zeros((15, 15), complex)
    columns = rng.normal(size=(15, 4))
    yield columns @ antisymmetric(rng, 4) @ columns.T / 2  # singular, with no zero in sight


@pytest.mark.parametrize("shared_work", [0, 1e9], ids=["all chosen in advance", "walked"])
@pytest.mark.parametrize("case", range(6))
def test_values_and_two_derivatives(case, shared_work, monkeypatch):
    monkeypatch.setattr(sums, "_SHARED_WORK", shared_work)
    rng = np.random.default_rng(case)
    matrix = list(matrices(rng))[case]
    tangent, direction = antisymmetric(rng, 15), antisymmetric(rng, 15)
    weights, change = rng.normal(size=(2, 7)) + 1j * rng.normal(size=(2, 7))
    weights[1] *= case % 2
    cotangent = rng.normal(size=3)
    plan = WickSum(LEVELS, FIXED)
    got = plan.evaluate(np.array([matrix, tangent]), weights, Schedule(), cotangent)

    def plain(t, s):
        return plain_sums(matrix + t * tangent + s * direction, weights + s * change)[0]

    values, squares = plain_sums(matrix, weights)
    along = (got.of_contractions * direction).sum(axis=(1, 2)) / 2 + got.of_weights @ change
    close = {"rtol": 1e-11, "atol": 1e-11}
    np.testing.assert_allclose(got.values, [values, slope(lambda t: plain(t, 0))], **close)
    np.testing.assert_allclose(got.squares, squares, **close)
    np.testing.assert_allclose(along[0], cotangent @ slope(lambda s: plain(0, s), 11), **close)
    second = slope(lambda t: slope(lambda s: plain(t, s), 11))
    np.testing.assert_allclose(along[1], cotangent @ second, **close)
    alone = plan.evaluate(matrix[None], weights, Schedule())
    np.testing.assert_allclose(alone.values[0], values, **close)


def test_workers_share_the_terms_and_progress_counts_each_once(monkeypatch):
    monkeypatch.setattr(sums, "_SHARED_WORK", 0)
    monkeypatch.setattr(sums, "_REMOTE_WORK", 0)
    rng, heard, sent = np.random.default_rng(0), [], []
    matrix, weights = antisymmetric(rng, 15), rng.normal(size=7)

    def remote_map(function, tasks):
        sent.extend(tasks)
        return map(function, tasks)

    got = WickSum(LEVELS, FIXED).evaluate(
        matrix[None], weights, Schedule(heard.append, 3, remote_map)
    )
    np.testing.assert_allclose(got.values[0], plain_sums(matrix, weights)[0], atol=1e-12)
    assert len(sent) == 3
    assert sum(heard) == pytest.approx(3 * 12)


def test_matrices_that_would_not_fit_are_refused_before_they_are_made():
    with pytest.raises(TooLargeError, match="9,000 rows"):
        WickSum([Level(np.arange(9000), [NOTHING, np.arange(9000)])], np.zeros((1, 0), int))
