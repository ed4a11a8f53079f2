import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.fermi import FermiA, FermiC
from references import chain, close, gammas, quadratic_hamiltonian, seeds, word

import pennylane_dgauss as dg


def check_states(hamiltonian, matrix):
    energies, vectors = np.linalg.eigh(matrix)
    gaps = np.where(energies - energies[0] < 1e-9, 0, energies - energies[0])
    ground = dg.ground_state(hamiltonian)
    assert ground.is_pure
    close(np.trace(ground.to_dense() @ matrix), energies[0], 1e-9)
    close(ground.expval(hamiltonian), energies[0], 1e-9)
    for beta in 0, 0.7, 1e6, np.inf:
        weights = np.exp(-min(beta, 1e12) * gaps)
        expected = (vectors * weights / weights.sum()) @ vectors.conj().T
        close(dg.thermal_state(hamiltonian, beta).to_dense(), expected, 1e-9)


@given(seeds, st.integers(1, 6), st.booleans())
def test_random_hamiltonians(seed, n, displaced):
    hamiltonian = quadratic_hamiltonian(np.random.default_rng(seed), range(n), displaced)
    check_states(hamiltonian, hamiltonian.matrix(range(n)))


@pytest.mark.parametrize(
    "hamiltonian",
    [
        chain(range(5), field=0.0),
        chain(range(4), field=0.0) + qml.X(0),
        qml.sum(*(word(p + p, [j, j + 1]) for j in range(4) for p in "XY")),
        qml.Z(0) + qml.Z(1) + qml.Z(3),
        qml.X(0),
        2 * qml.I(1),
    ],
)
def test_zero_modes_and_degenerate_levels(hamiltonian):
    check_states(hamiltonian, hamiltonian.matrix(range(max(hamiltonian.wires) + 1)))


def test_fermi_sentence_with_complex_hopping_and_pairing():
    half = (0.3 + 0.4j) * FermiC(0) * FermiA(2) + (0.2 - 0.7j) * FermiC(1) * FermiC(2)
    half += 0.5j * FermiC(1) + 0.4 * FermiC(1) * FermiA(1) + 0.25
    g = gammas(3)
    c = (g[::2] - 1j * g[1::2]) / 2
    dense = (0.3 + 0.4j) * c[0] @ c[2].conj().T + (0.2 - 0.7j) * c[1] @ c[2]
    dense += 0.5j * c[1] + 0.4 * c[1] @ c[1].conj().T + 0.25 * np.eye(8)
    check_states(half + half.adjoint(), dense + dense.conj().T)


def test_wire_order():
    hamiltonian = chain(["b", "a", "c"]) + qml.X("b")
    state = dg.ground_state(hamiltonian, ["b", "a", "c"])
    close(state.covariance, dg.ground_state(chain(range(3)) + qml.X(0)).covariance)


def test_critical_ising_chain_on_1000_wires():
    n = 1000
    hamiltonian = chain(range(n), field=1.0)
    close(
        dg.ground_state(hamiltonian).expval(hamiltonian), 1 - 1 / np.sin(np.pi / (4 * n + 2)), 1e-9
    )


def test_terms_outside_the_class_are_named():
    with pytest.raises(dg.NotGaussianError, match=r"Z\(1\) @ Z\(2\).*wire_order"):
        dg.ground_state(chain(range(4)) + qml.Z(1) @ qml.Z(2))
    with pytest.raises(dg.NotGaussianError, match="Swapping X and Z"):
        dg.ground_state(qml.spin.transverse_ising("chain", [4]))


def test_bad_input():
    with pytest.raises(ValueError, match="Hermitian"):
        dg.ground_state(FermiC(0) * FermiA(1))
    with pytest.raises(ValueError, match="beta"):
        dg.thermal_state(qml.Z(0), np.nan)
    with pytest.raises(TypeError, match="operator"):
        dg.ground_state(np.eye(2))
