"""The exponential from a normal form, and its derivative, against SciPy's Padé approximants."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from references import close, seeds

from pennylane_dgauss.gaussian.arrays import TooLargeError
from pennylane_dgauss.gaussian.program import Sources
from pennylane_dgauss.gaussian.unitary import exponential
from pennylane_dgauss.gaussian.unitary.exponential import Exponential


def block_of(size, a, b, angle):
    sources = Sources(np.arange(len(a)), np.full(len(a), len(a)), np.ones(len(a)))
    return Exponential.of_terms(np.arange(size), a, b, angle, sources)


def chain(size, angle):
    return block_of(size, np.arange(size - 1), np.arange(1, size), angle)


@pytest.mark.parametrize("couples", ["all", "even with odd", "a star"])
@pytest.mark.parametrize("weights", ["random", "equal", "mostly zero", "zero"])
@given(seed=seeds, size=st.sampled_from([2, 3, 4, 5, 8, 21]), is_quench=st.booleans())
def test_rotation_and_derivative(couples, weights, seed, size, is_quench):
    rng, (a, b) = np.random.default_rng(seed), np.triu_indices(size, 1)
    kept = {"all": a < b, "even with odd": (a + b) % 2 == 1, "a star": a == 0}[couples]
    a, b = np.append(a[kept], 1), np.append(b[kept], 0)  # one plane is there twice
    angle = rng.normal(size=(1 if is_quench else 3, len(a)))
    angle = {
        "random": angle,
        "equal": angle[:, :1] + 0 * angle,
        "mostly zero": angle * (rng.random(angle.shape) < 0.3),
        "zero": 0 * angle,
    }[weights] * np.array([[0.0], [-0.3], [4.0]])
    block, cotangent = block_of(size, a, b, angle), rng.normal(size=(3, size, size))
    gradient = np.zeros(angle.shape)
    block.pull_back(cotangent, gradient.reshape(-1))
    for k, rotation in enumerate(np.broadcast_to(block.rotation, cotangent.shape)):
        upper = np.zeros((size, size))
        np.add.at(upper, (a, b), angle[k])
        inverse, slope = scipy.linalg.expm_frechet(upper.T - upper, cotangent[k])
        close(rotation, inverse.T)
        close(gradient[k], slope[a, b] - slope[b, a])


def test_all_times_share_one_normal_form(rng, monkeypatch):
    calls, normal_form = [], exponential.normal_form
    monkeypatch.setattr(
        exponential, "normal_form", lambda m, **kw: calls.append(m) or normal_form(m, **kw)
    )
    block = chain(10, np.linspace(0, 50, 7)[:, None] * rng.normal(size=9))
    parts = [block.batch(slice(k, k + 1)).rotation for k in range(7)]
    block.pull_back(np.concatenate(parts), np.zeros(63))
    assert len(calls) == 1


def test_hamiltonians_that_differ_a_little_are_not_taken_as_one(rng):
    angle = np.array([[1e6], [2e6]]) * rng.normal(size=3)
    angle[1, 0] *= 1 + 1e-11
    close(chain(4, angle).rotation[1], chain(4, angle[1:]).rotation[0], 1e-9)


def test_a_short_time_keeps_its_digits():
    close(chain(4, np.full((1, 3), 1e-30)).rotation[0, 0, 1] * 1e30, 1)


def test_the_longest_time_is_orthogonal_and_right():
    """Three rows with equal weights rotate by √2 times the weight."""
    (rotation,) = chain(3, np.full((1, 2), 4e8)).rotation
    close(rotation @ rotation.T, np.eye(3), 1e-14)
    close(rotation[1, 1], np.cos(4e8 * np.sqrt(np.longdouble(2))).astype(float), 1e-6)
    with pytest.raises(TooLargeError, match="rounding error .* shorter time"):
        chain(3, np.full((1, 2), 6e8))
