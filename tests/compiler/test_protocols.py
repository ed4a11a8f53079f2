import numpy as np
import pennylane as qml
import pytest
from references import (
    close,
    convolution_overlap,
    convolution_unitary,
    embedding_unitary,
    gammas,
    random_generator,
    state_of,
    unitary_of,
)

import pennylane_dgauss as dg

GHZ = [qml.H(0), qml.CNOT([0, 1]), qml.CNOT([1, 2])]


def passing(test, shots=None):
    return qml.set_shots(qml.QNode(test, qml.device("default.qubit", seed=1)), shots)()


@pytest.mark.parametrize("n", [1, 2, 3])
def test_convolution_matrix(n):
    close(dg.FermionicConvolution(range(2 * n)).matrix(), convolution_unitary(n, np.pi / 8))


@pytest.mark.parametrize("n", [1, 2, 3])
def test_gaussian_states_pass(rng, n):
    op = dg.DisplacedGaussianUnitary(*random_generator(rng, n), range(n))
    close(passing(dg.gaussian_state_test(op, n)), 1)
    assert passing(dg.gaussian_state_test(op, n), shots=200) == 1


def test_ghz_fails_by_the_dense_margin():
    embedded = embedding_unitary(3) @ np.kron(state_of(GHZ, 3), [0.5**0.5] * 2)
    expected = (1 + convolution_overlap(embedded, np.pi / 8)) / 2
    close((passing(dg.gaussian_state_test(GHZ, 3)), expected), (25 / 32, 25 / 32))
    close(passing(dg.gaussian_state_test(GHZ, 3), shots=4000), expected, 0.03)


def test_quantum_function_on_named_wires():
    def prepare():
        qml.RY(0.3, "b")
        qml.IsingXY(0.5, ["b", "a"])

    close(passing(dg.gaussian_state_test(prepare, ["b", "a"])), 1)


@pytest.mark.parametrize("n", [1, 2])
def test_gaussian_unitaries_pass(rng, n):
    op = qml.QubitUnitary(unitary_of(*random_generator(rng, n)), range(n))
    close(passing(dg.gaussian_unitary_test(op, n)), 1)


def test_cz_fails_by_the_dense_margin():
    v, g = embedding_unitary(2), gammas(6)
    even = v @ np.kron(np.diag([1, 1, 1, -1]), np.eye(2)) @ v.conj().T
    entangled = np.linalg.eigh(sum(1j * g[a] @ g[6 + a] for a in range(6)))[1][:, -1]
    expected = (1 + convolution_overlap(np.kron(even, np.eye(8)) @ entangled, np.pi / 8)) / 2
    assert expected < 0.9
    close(passing(dg.gaussian_unitary_test(qml.CZ([0, 1]), 2)), expected)


def test_bad_input():
    with pytest.raises(TypeError, match="qml.StatePrep"):
        dg.gaussian_state_test(np.array([1.0, 0.0]), 1)
    with pytest.raises(qml.exceptions.WireError):
        dg.gaussian_unitary_test(qml.CZ([0, 2]), 2)
