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
    with pytest.raises(dg.NotGaussianError, match=r"term Z\(2\) is not"):
        dg.ground_state(qml.spin.transverse_ising("chain", [5]) + qml.Z(2))
    with pytest.raises(dg.NotGaussianError, match="not quadratic"):
        dg.ground_state(qml.spin.heisenberg("chain", [4]))
    with pytest.raises(dg.NotGaussianError, match="not quadratic"):  # X(0) mixes the parities
        dg.ground_state(chain(range(5)) + qml.X(4) @ qml.X(0) + qml.X(0))


def test_bad_input():
    with pytest.raises(ValueError, match="Hermitian"):
        dg.ground_state(FermiC(0) * FermiA(1))
    with pytest.raises(ValueError, match="beta"):
        dg.thermal_state(qml.Z(0), np.nan)
    with pytest.raises(TypeError, match="operator"):
        dg.ground_state(np.eye(2))


@pytest.mark.parametrize("beta", [1j, np.complex128(1 + 1j), np.array(2 - 1e-3j), [1, 2], None])
def test_beta_must_be_one_real_number(beta):
    with pytest.raises(ValueError, match="beta must be a real number"):
        dg.thermal_state(qml.Z(0), beta)


def test_hermiticity_is_judged_at_the_hamiltonians_own_scale():
    with pytest.raises(ValueError, match="Hermitian"):
        dg.ground_state(1e-20 * FermiC(0) * FermiA(1))
    with pytest.raises(ValueError, match="batch"):
        dg.ground_state(qml.s_prod(np.ones(2), qml.Z(0)) + qml.Z(1))


def test_the_unit_of_energy_does_not_matter():
    hamiltonian = hopping([(0, 1), (1, 2), (2, 3)], [1.0, 0.5j, 0.7])
    close(dg.ground_state(1e-20 * hamiltonian).covariance, dg.ground_state(hamiltonian).covariance)


def hopping(bonds, amplitudes):
    terms = [t * FermiC(i) * FermiA(j) for (i, j), t in zip(bonds, amplitudes, strict=True)]
    half = sum(terms[1:], terms[0])
    return half + half.adjoint()


def number_of(state, wires):
    """The particle number on ``wires``, which must be sharp."""
    number = qml.sum(*(0.5 * qml.I(w) - 0.5 * qml.Z(w) for w in wires))
    mean = state.expval(number)
    close(state.expval(number @ number), mean**2, 1e-10)
    return round(mean, 9)


@pytest.mark.parametrize("phase", [1, np.exp(0.5j * np.pi), -1])
@pytest.mark.parametrize("n", [4, 8])
def test_zero_modes_of_a_fermion_ring_stay_empty(n, phase):
    hamiltonian = hopping([(j, (j + 1) % n) for j in range(n)], [phase] * n)
    check_states(hamiltonian, qml.jordan_wigner(hamiltonian).matrix(range(n)))
    assert number_of(dg.ground_state(hamiltonian), range(n)) == n // 2 - 1


@pytest.mark.parametrize("n", [20, 24, 26, 30])
def test_edge_modes_near_the_size_of_rounding_conserve_the_number(n):
    amplitudes = [1.0 if j % 2 else 0.1 * np.exp(1j * j) for j in range(n - 1)]
    state = dg.ground_state(hopping([(j, j + 1) for j in range(n - 1)], amplitudes))
    assert number_of(state, range(n)) in (n // 2 - 1, n // 2)


def test_each_spin_keeps_its_own_number():
    state = dg.ground_state(hopping([(j, (j + 2) % 8) for j in range(8)], [1.0] * 8))
    assert number_of(state, [0, 2, 4, 6]) == number_of(state, [1, 3, 5, 7]) == 1


def test_wires_that_nothing_joins_are_not_entangled():
    parts = chain(range(3), field=0.0) + chain(range(4, 7), field=0.0) + qml.X(0)
    state = dg.ground_state(parts)
    close((state.entropy(range(3)), state.expval(qml.Z(3))), (0, 1), 1e-9)


@pytest.mark.parametrize("field", [0.1, -0.1])
@pytest.mark.parametrize("n", [5, 6, 41, 60])
def test_parity_of_an_ordered_chain_does_not_depend_on_its_splitting(n, field):
    state = dg.ground_state(chain(range(n), field))
    close(state.expval(word("Z" * n, range(n))), (-np.sign(field)) ** n)


def test_zero_modes_stay_mixed_in_extreme_cold():
    hamiltonian = hopping([(j, (j + 1) % 4) for j in range(4)], [np.exp(0.5j * np.pi)] * 4)
    cold, frozen = (dg.thermal_state(hamiltonian, beta) for beta in (1e300, np.inf))
    close(cold.covariance, frozen.covariance)
    close(cold.entropy(), 2 * np.log(2), 1e-9)
