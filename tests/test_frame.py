"""Ground and thermal states of Hamiltonians that are quadratic in another line or frame."""

import pickle
from itertools import product

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import (
    chain,
    close,
    entropy_of,
    fits_distribution,
    indices_of,
    random_word,
    reduced,
    run,
    seeds,
    word,
)

import pennylane_dgauss as dg


def ising(n, coupling=1.0, h=0.7, ring=False):
    return qml.spin.transverse_ising("chain", [n], coupling, h, boundary_condition=ring)


def scrambled(rng, n, ring=False, edges=()):
    """Random bonds and fields on a random line, with random letters in the roles of X, Y, Z."""
    line = rng.permutation(n).tolist()
    letters = [rng.permutation(list("XYZ")) for _ in range(n)]
    terms = [word(letters[j][2], [line[j]]) for j in range(n)]
    for j, p, q in product(range(n - (not ring)), (0, 1), (0, 1)):
        k = (j + 1) % n
        terms.append(word(letters[j][p] + letters[k][q], [line[j], line[k]]))
    terms += [word(letters[j][0], [line[j]]) for j in edges]
    return qml.dot(rng.normal(size=len(terms)), terms)


def check_ground_state(hamiltonian, n):
    state, matrix = dg.ground_state(hamiltonian, range(n)), hamiltonian.matrix(range(n))
    lowest = np.linalg.eigvalsh(matrix)[0]
    assert state.is_pure
    close(state.expval(hamiltonian), lowest, 1e-9)
    close(matrix @ state.to_dense(), lowest * state.to_dense(), 1e-9)
    return state


def check_answers(state, rho, rng):
    n = state.num_wires
    close(state.to_dense(), rho, 1e-8)
    for obs in (random_word(rng, range(n)) for _ in range(4)):
        close(state.expval(obs), np.trace(rho @ obs.matrix(range(n))), 1e-8)
    for size in (1, 2, n - 1, n):
        wires = rng.permutation(n)[:size].tolist()
        part, outcomes = reduced(rho, wires), list(product((0, 1), repeat=size))
        close(state.probability(outcomes, wires), np.diag(part), 1e-8)
        close(state.expval(qml.Projector(outcomes[1], wires)), part[1, 1], 1e-8)
        close(state.entropy(wires), entropy_of(part), 1e-7)
    fits_distribution(indices_of(state.sample(2000, seed=1)), np.diag(rho).real)


@given(seeds, st.integers(3, 5), st.sampled_from([(), (0,), (-1,)]))
def test_open_chains(seed, n, edges):
    rng = np.random.default_rng(seed)
    hamiltonian = scrambled(rng, n, edges=edges)
    energies, vectors = np.linalg.eigh(hamiltonian.matrix(range(n)))
    weights = np.exp(-0.6 * energies)
    thermal = (vectors * weights / weights.sum()) @ vectors.conj().T
    check_answers(dg.thermal_state(hamiltonian, 0.6), thermal, rng)
    check_answers(dg.ground_state(hamiltonian), np.outer(vectors[:, 0], vectors[:, 0].conj()), rng)


@given(seeds, st.integers(3, 6))
def test_random_rings(seed, n):
    rng = np.random.default_rng(seed)
    state = check_ground_state(scrambled(rng, n, ring=True), n)
    check_answers(state, state.to_dense(), rng)


@pytest.mark.parametrize("n", [3, 4, 5, 6])
@pytest.mark.parametrize("coupling", [1.0, -1.0])
def test_ising_and_xx_rings(n, coupling):
    hopping = [coupling * word(p + p, [j, (j + 1) % n]) for j in range(n) for p in "XY"]
    for h in (0.0, 0.4, -0.4, 1.0, 1.7, -1.7):
        check_ground_state(ising(n, coupling, h, ring=True), n)
        state = check_ground_state(qml.sum(*hopping, *(h * qml.Z(j) for j in range(n))), n)
        number = qml.sum(*map(qml.Z, range(n)))
        close(state.expval(number @ number), state.expval(number) ** 2, 1e-9)


@pytest.mark.parametrize("n", [4, 5, 6])
@pytest.mark.parametrize("end, axis", ["XZ", "ZX"])
@pytest.mark.parametrize("bond, field", [(0.0, 0.6), (0.6, 0.0), (0.0, 0.0)])
def test_cluster_rings(n, end, axis, bond, field):
    terms = [-word(end + axis + end, [j, (j + 1) % n, (j + 2) % n]) for j in range(n)]
    terms += [bond * word(end + end, [j, (j + 1) % n]) for j in range(n)]
    check_ground_state(qml.sum(*terms, *(field * word(axis, [j]) for j in range(n))), n)


def test_two_rings_beside_a_displaced_chain():
    def ring(wires, field):
        return chain(wires, field) + qml.X(wires[-1]) @ qml.X(wires[0])

    check_ground_state(ring([0, 3, 6], 0.8) + ring([1, 2, 7], -0.5) + chain([5, 4]) + qml.X(5), 8)


@pytest.mark.parametrize("h", [0.5, 1.0])
def test_ring_of_1000_wires(h):
    n = 1000
    bonds = [qml.Z(j) @ qml.Z((j + 1) % n) for j in range(n)]
    hamiltonian = qml.dot([-1.0] * n + [-h] * n, [*bonds, *map(qml.X, range(n))])
    state = dg.ground_state(hamiltonian)
    k = np.pi * (2 * np.arange(n) + 1) / n
    energy = np.sqrt(1 + h**2 - 2 * h * np.cos(k))
    close(state.expval(hamiltonian), -energy.sum(), 1e-8)
    close(state.expval(bonds[-1]), np.mean((1 - h * np.cos(k)) / energy))
    close(state.expval(word("X" * n, range(n))), 1, 1e-9)


@given(seeds, st.integers(3, 5))
def test_linear_terms_at_both_ends(seed, n):
    hamiltonian = scrambled(np.random.default_rng(seed), n, edges=(0, -1))
    check_ground_state(hamiltonian, n)
    with pytest.raises(dg.NotGaussianError, match="only on pure states"):
        dg.thermal_state(hamiltonian, 1.0)


def test_thermal_state_of_a_ring_is_refused():
    with pytest.raises(dg.NotGaussianError, match="ring of spins is not Gaussian"):
        dg.thermal_state(ising(5, ring=True), 1.0)


def test_wide_probabilities():
    state = dg.ground_state(ising(60, h=0.0))  # GHZ
    close(state.probability([[1] * 40, [0] * 39 + [1]], range(10, 50)), [0.5, 0])
    close(state.probability([1, 1, 1], [3, 30, 59]), 0.5)
    with pytest.raises(ValueError, match="leave no gap"):
        state.probability([1] * 30, range(0, 60, 2))
    with pytest.warns(RuntimeWarning, match="Rounding"):
        state.log_probability([0, 1], [3, 30])


def test_what_needs_the_standard_frame_says_so():
    state = dg.ground_state(ising(4))
    assert (state.line, state.frame) == ((0, 1, 2, 3), "XXXX")
    for call in (
        lambda: state.covariance,
        lambda: state.mean,
        lambda: state.evolve(np.eye(9)),
        state.normal_form,
        state.embed,
    ):
        with pytest.raises(dg.NotGaussianError, match="in_standard_frame"):
            call()
    plain = state.in_standard_frame()
    assert plain != state and plain.in_standard_frame() is plain
    close(plain.expval(qml.Y(0) @ qml.Y(1)), state.expval(qml.Z(0) @ qml.Z(1)))
    with pytest.raises(dg.NotGaussianError, match="one line and frame"):
        state.overlap(plain)
    other = dg.ground_state(ising(4, h=1.5, ring=True))
    close(state.overlap(other), np.trace(state.to_dense() @ other.to_dense()))


def test_a_pickle_keeps_the_frame():
    state = dg.ground_state(scrambled(np.random.default_rng(0), 4))
    loaded = pickle.loads(pickle.dumps(state))
    assert loaded == state and hash(loaded) == hash(state)
    close(loaded.to_dense(), state.to_dense())


@given(seeds, st.sampled_from(["chain", "ring", "thermal"]))
def test_preparation(seed, kind):
    rng, wires = np.random.default_rng(seed), ["d", "a", "c", "b"]
    hamiltonian = scrambled(rng, 4, ring=kind == "ring")
    state = (
        dg.thermal_state(hamiltonian, 0.5) if kind == "thermal" else dg.ground_state(hamiltonian)
    )
    circuits = [[dg.GaussianStatePrep(state, wires)]]
    if state.is_pure:
        circuits.append(dg.compiler.prepare_state(state, wires))
    for ops, device in product(circuits, ["dgauss", "default.mixed"]):
        rho = run(device, ops, [qml.density_matrix(wires)], wires)
        close(rho, state.to_dense(), 1e-8)


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("h", [0.6, -0.6])
def test_quench_from_a_ground_state(ring, h):
    n = 5
    start, after = dg.ground_state(ising(n, h=h, ring=ring)), ising(n, h=1.4, ring=ring)
    ops = [dg.GaussianStatePrep(start, range(n)), qml.evolve(after, 0.9)]
    unitary = qml.matrix(ops[1], range(n))
    rho = run("dgauss", ops, [qml.density_matrix(range(n))], n)
    close(rho, unitary @ start.to_dense() @ unitary.conj().T, 1e-9)


@pytest.mark.parametrize("wires", [[2, 0, 3, 1], [3, 0, 1, 2]])
def test_a_ring_is_cut_where_its_prepared_state_is(wires):
    start, after = dg.ground_state(ising(4, ring=True)), ising(4, h=1.4, ring=True)
    quench = qml.evolve(qml.map_wires(after, dict(enumerate(wires))), 0.9)
    unitary = qml.matrix(quench, wires)
    rho = run(
        "dgauss", [dg.GaussianStatePrep(start, wires), quench], [qml.density_matrix(wires)], 4
    )
    close(rho, unitary @ start.to_dense() @ unitary.conj().T, 1e-9)
