import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import close, seeds

from pennylane_dgauss.gaussian.pfaffian import wick, wick_pullback
from pennylane_dgauss.gaussian.words import Monomials


def pfaffian(a):
    """By expansion along the first row."""
    if not len(a):
        return 1.0
    minors = (np.delete(np.delete(a, [0, j], 0), [0, j], 1) for j in range(1, len(a)))
    return sum((-1) ** j * a[0, j + 1] * pfaffian(minor) for j, minor in enumerate(minors))


@pytest.mark.parametrize("kind", ["full", "sparse", "low rank"])
@given(seed=seeds, half=st.integers(1, 4))
def test_value_and_derivative(kind, seed, half):
    rng, size = np.random.default_rng(seed), 2 * half
    a = rng.normal(size=(size, size))
    if kind == "sparse":
        a *= rng.random(a.shape) < 0.2
    elif kind == "low rank":
        a = a[:, : half - 1] @ a[:, half + 1 :].T
    a, step = a - a.T, np.zeros_like(a)
    whole = Monomials(*map(np.array, ([0, 2], [0, size], [1.0], [size])))
    close(wick(a[None], whole)[0, 0], pfaffian(a))
    gradient, (i, j) = np.zeros((1, size, size)), rng.permutation(size)[:2]
    wick_pullback(a[None], whole, np.ones((1, 1)), gradient)
    step[i, j], step[j, i] = 1, -1
    close(np.sum(gradient * step), pfaffian(a + step) - pfaffian(a))  # it is linear in each entry
