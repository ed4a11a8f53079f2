import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from references import (
    brickwork,
    close,
    covariance_of,
    random_generator,
    random_hermitian,
    random_state,
    seeds,
    state_of,
    unitary_of,
)

import pennylane_dgauss as dg


@given(seeds, st.integers(1, 5), st.booleans())
def test_gaussian_input_passes(seed, n, displaced):
    rng = np.random.default_rng(seed)
    u = np.exp(1j * rng.normal()) * unitary_of(*random_generator(rng, n, displaced))
    assert dg.is_gaussian_unitary(u) and dg.is_gaussian_unitary(u.astype(np.complex64))
    assert dg.is_gaussian_state(u[:, 1]) and dg.is_gaussian_state(u[:, 1].astype(np.complex64))
    assert dg.is_gaussian_state(random_state(rng, n, False, displaced))


def test_tolerance(rng):
    kick = scipy.linalg.expm(1e-5j * random_hermitian(rng, 16))
    u = kick @ unitary_of(*random_generator(rng, 4))
    for check, x in (dg.is_gaussian_unitary, u), (dg.is_gaussian_state, u[:, 0]):
        assert not check(x) and check(x, tol=1e-3)


def test_gates():
    passing = [qml.H(0), qml.X(1), qml.ISWAP([1, 2]), qml.PauliRot(0.3, "ZY", [0, 1])]
    failing = [qml.H(1), qml.H(2), qml.CZ([0, 1]), qml.SWAP([0, 1]), qml.IsingXX(0.3, [0, 2])]
    verdicts = [dg.is_gaussian_unitary(op.matrix(range(3))) for op in passing + failing]
    assert verdicts == [True] * 4 + [False] * 5


def test_two_moments_do_not_decide_a_mixed_state():
    rho = np.diag([0.5, 0, 0, 0.5])
    close(covariance_of(rho), covariance_of(np.eye(4) / 4))
    assert dg.is_gaussian_state(np.eye(4) / 4) and not dg.is_gaussian_state(rho)


def test_stated_sizes(rng):
    vector = state_of([qml.H(0), *brickwork(rng, 10, 6)], 10)
    assert dg.is_gaussian_state(vector) and dg.is_gaussian_state(np.outer(vector, vector.conj()))
    assert not dg.is_gaussian_state(np.roll(vector, 1))
    u = unitary_of(*random_generator(rng, 8))
    assert dg.is_gaussian_unitary(u) and not dg.is_gaussian_unitary(np.roll(u, 1, axis=0))


def test_bad_input():
    with pytest.raises(ValueError, match="not unitary"):
        dg.is_gaussian_unitary(np.ones((2, 2)))
    with pytest.raises(ValueError, match="limit of 9"):
        dg.is_gaussian_unitary(np.eye(1024))
    with pytest.raises(ValueError, match="tol"):
        dg.is_gaussian_state([1, 0], tol=-1)
