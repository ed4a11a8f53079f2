"""Short and shallow circuits for local input, exactly or to a tolerance."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from pennylane_dgauss.compiler import compress, prepare_state, synthesize
from references import (
    close,
    close_up_to_phase,
    random_rotation,
    random_unitary,
    rebuilt_rotation,
    seeds,
    state_of,
    two_qubit_size,
    unitary_matrix,
)

import pennylane_dgauss as dg

TARGETS = ["matchgate", "ising", "cnot"]
objectives = st.sampled_from(["count", "depth"])
tolerances = st.sampled_from([0, 1e-20, 1e-9, 1e-5, 1e-2, 0.3, 0.99])


def vacuum(n):
    return dg.GaussianState.product([[0, 0, 1]] * n)


def random_brickwork(rng, n, depth):
    rotation = np.eye(2 * n + 1)
    for layer in range(depth):
        for j in range(layer % 2, n - 1, 2):
            rotation[2 * j : 2 * j + 4] = random_rotation(rng, 4) @ rotation[2 * j : 2 * j + 4]
    return rotation


def ising(n, field):
    bonds = [qml.X(j) @ qml.X(j + 1) for j in range(n - 1)]
    return qml.dot([-1] * (n - 1) + [-field] * n, bonds + [qml.Z(j) for j in range(n)])


def infidelity(ops, state):
    """By the determinant of the overlap formula, on the rotation of dense matrices if it can."""
    n = state.num_wires
    rotation = rotation_of_circuit(ops, n)
    made = rotation @ vacuum(n).covariance @ rotation.T
    log_det = np.linalg.slogdet((np.eye(2 * n + 1) - made @ state.covariance) / 2)[1]
    return 1 - np.sqrt(2) * np.exp(log_det / 2), np.abs(made - state.covariance).max()


def rotation_of_circuit(ops, n):
    needs_reading = any(op.name in ("CNOT", "PauliX") for op in ops)
    return dg.rotation(ops, range(n)) if needs_reading else rebuilt_rotation(ops, n)


def check_state(ops, state, tolerance):
    missed, largest_entry = infidelity(ops, state)
    assert missed <= tolerance + 1e-12 and (tolerance or largest_entry <= 1e-12 * state.num_wires)


def check_rotation(ops, rotation, tolerance):
    n = len(rotation) // 2
    assert np.linalg.norm(rotation_of_circuit(ops, n) - rotation, 2) <= max(tolerance, 1e-12 * n)


@pytest.mark.parametrize(
    ("field", "tolerance", "optimize", "most"),
    [
        (None, 0, "count", 1150),
        (None, 0, "depth", 24),
        (1, 1e-6, "count", 1000),
        (2, 1e-6, "count", 400),
        (2, 1e-6, "depth", 12),
    ],
)
def test_states_on_200_wires(rng, field, tolerance, optimize, most):
    if field is None:
        state = vacuum(200).evolve(random_brickwork(rng, 200, 8))
    else:
        state = dg.ground_state(ising(200, field))
    ops = prepare_state(state, optimize=optimize, tolerance=tolerance)
    assert two_qubit_size(ops)[optimize == "depth"] <= most
    check_state(ops, state, tolerance)


@pytest.mark.parametrize(("tolerance", "most"), [(0, 56), (1e-6, 28)])
def test_rotations_on_200_wires(rng, tolerance, most):
    if tolerance:
        rotation = dg.rotation(qml.evolve(ising(200, 1), 2), range(200))
    else:
        rotation = random_brickwork(rng, 200, 20)
    ops = synthesize(rotation, optimize="depth", tolerance=tolerance)
    assert two_qubit_size(ops)[1] <= most
    check_rotation(ops, rotation, tolerance)


def local_rotation(rng, n):
    """Decaying, shallow or split into blocks; displaced at random, and of either parity."""
    size = 2 * n + 1
    band = np.triu(np.tril(rng.normal(size=(size, size)), rng.integers(1, 4)), 1)
    band *= 10.0 ** -rng.integers(4) * (rng.random(size) < rng.choice([0.7, 1]))
    band[0] *= rng.integers(2)
    rotation = np.roll(scipy.linalg.expm(band - band.T), (-1, -1), axis=(0, 1))
    rotation = rotation @ random_brickwork(rng, n, rng.integers(3))
    signs = np.where(rng.random(size) < rng.choice([0, 0.2]), -1, 1)
    return rotation * signs * signs.prod()


@given(seeds, st.integers(1, 20), st.sampled_from(TARGETS), objectives, tolerances)
def test_local_rotations(seed, n, target, optimize, tolerance):
    rotation = local_rotation(np.random.default_rng(seed), n)
    ops = synthesize(rotation, target=target, optimize=optimize, tolerance=tolerance)
    check_rotation(ops, rotation, tolerance)
    assert target != "ising" or len(ops) <= n * (2 * n + 1)


@given(seeds, st.integers(1, 20), st.sampled_from(TARGETS), objectives, tolerances)
def test_local_states(seed, n, target, optimize, tolerance):
    state = vacuum(n).evolve(local_rotation(np.random.default_rng(seed), n))
    ops = prepare_state(state, target=target, optimize=optimize, tolerance=tolerance)
    check_state(ops, state, tolerance)


@pytest.mark.parametrize("tolerance", [1e-4, 0.05])
def test_infidelity_of_state_vectors(tolerance):
    hamiltonian = ising(10, 1.5) + 0.3 * qml.X(0)
    ground = np.linalg.eigh(qml.matrix(hamiltonian, range(10)).real)[1][:, 0]
    ops = prepare_state(dg.ground_state(hamiltonian), tolerance=tolerance)
    assert tolerance / 100 < 1 - abs(np.vdot(ground, state_of(ops, 10))) ** 2 <= tolerance


@pytest.mark.parametrize("kind", ["displaced", "odd", "displaced and odd"])
def test_displacement_and_parity_cost_few_layers(kind):
    n = 80
    hamiltonian = ising(n, 2) + 0.8 * ("displaced" in kind) * qml.X(0)
    flip = dg.rotation([qml.X(n // 2)] * ("odd" in kind), range(n))
    state = dg.ground_state(hamiltonian).evolve(flip)
    ops = prepare_state(state, optimize="depth", tolerance=1e-6)
    check_state(ops, state, 1e-6)
    assert two_qubit_size(ops)[1] <= 20
    rotation = flip @ dg.rotation(qml.evolve(hamiltonian, 0.3), range(n))
    ops = synthesize(rotation, optimize="depth", tolerance=1e-6)
    check_rotation(ops, rotation, 1e-6)
    assert two_qubit_size(ops)[1] <= 20


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("ends", [1, -1])
def test_kitaev_chain_with_entangled_ends(target, ends):
    n = 60
    string = qml.prod(qml.Y(0), *map(qml.Z, range(1, n - 1)), qml.Y(n - 1))
    state = dg.ground_state(ising(n, 0.4) + ends * 0.01 * string)
    assert abs(state.expval(string)) > 0.8
    ops = prepare_state(state, target=target, optimize="depth", tolerance=1e-6)
    check_state(ops, state, 1e-6)
    gates, depth = np.array(two_qubit_size(ops)) / (1 if target == "matchgate" else 2)
    assert gates <= 3 * n and depth <= n / 2 + 6  # no circuit joins the ends in under n/2 layers


@pytest.mark.parametrize("tolerance", [-1e-9, np.nan, 1, 2.0, np.inf, "0.1", None, 0.1j, [0.1]])
def test_bad_tolerance(tolerance):
    for call in (
        lambda: synthesize(np.eye(3), tolerance=tolerance),
        lambda: prepare_state(vacuum(1), tolerance=tolerance),
        lambda: compress(qml.tape.QuantumScript([]), tolerance=tolerance),
    ):
        with pytest.raises(ValueError, match="tolerance must be"):
            call()


def orbital_rotation(unitary):
    real = np.kron(unitary.real, np.eye(2)) + np.kron(unitary.imag, [[0, -1], [1, 0]])
    return scipy.linalg.block_diag(real, 1)


def some_orbitals(rng, n):
    band = np.triu(np.tril(rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)), 1))
    local = scipy.linalg.expm(10.0 ** -rng.integers(4) * (band - band.conj().T))
    kinds = [random_unitary(rng, n), local, local, np.eye(n)[rng.permutation(n)] + 0j]
    return orbital_rotation(kinds[rng.integers(4)])


@given(seeds, st.integers(1, 16), objectives, tolerances)
def test_givens_rotations(seed, n, optimize, tolerance):
    rotation = some_orbitals(np.random.default_rng(seed), n)
    ops = synthesize(rotation, target="givens", optimize=optimize, tolerance=tolerance)
    check_rotation(ops, rotation, tolerance)
    assert {op.name for op in ops} <= {"SingleExcitation", "RZ"}
    gates, depth = two_qubit_size(ops)
    assert gates <= n * (n - 1) // 2 and (optimize == "count" or depth <= n)


@given(seeds, st.integers(1, 16), objectives, tolerances)
def test_givens_states(seed, n, optimize, tolerance):
    rng = np.random.default_rng(seed)
    filled = rng.random(n) < rng.random()
    state = dg.GaussianState.product(np.outer(1 - 2 * filled, [0, 0, 1]))
    state = state.evolve(some_orbitals(rng, n))
    ops = prepare_state(state, target="givens", optimize=optimize, tolerance=tolerance)
    check_state(ops, state, tolerance)
    names, k = [op.name for op in ops], filled.sum()
    assert set(names) <= {"SingleExcitation", "RZ", "PauliX"}
    assert names.count("PauliX") == k and names.count("SingleExcitation") <= k * (n - k)


def test_givens_unitary(rng):
    ops = [qml.IsingXY(rng.normal(), [j % 3, j % 3 + 1]) for j in range(9)] + [qml.S(1)]
    short = synthesize(dg.rotation(ops, range(4)), target="givens")
    close_up_to_phase(unitary_matrix(short, range(4)), unitary_matrix(ops, range(4)))


def test_givens_for_a_gapped_chain_is_shallow():
    n = 100
    hops = [(1 - 0.6 * (j % 2)) * p(j) @ p(j + 1) for j in range(n - 1) for p in (qml.X, qml.Y)]
    state = dg.ground_state(qml.sum(*hops))
    ops = prepare_state(state, target="givens", optimize="depth", tolerance=1e-6)
    check_state(ops, state, 1e-6)
    assert two_qubit_size(ops)[1] <= 20


@pytest.mark.parametrize("gate", [qml.IsingXX(1e-3, [1, 2]), qml.RX(1e-3, 0), qml.X(1)])
def test_givens_refuses_what_changes_the_number(gate):
    rotation = dg.rotation([gate, qml.IsingXY(0.4, [0, 1])], range(3))
    state = vacuum(3).evolve(rotation)
    with pytest.raises(ValueError, match="does not conserve the particle number"):
        synthesize(rotation, target="givens", tolerance=1e-4)
    if gate.name == "PauliX":
        close(infidelity(prepare_state(state, target="givens"), state), (0, 0))
        return
    with pytest.raises(ValueError, match="does not conserve the particle number"):
        prepare_state(state, target="givens", tolerance=1e-8)
    check_rotation(synthesize(rotation, target="givens", tolerance=1e-2), rotation, 1e-2)
    check_state(prepare_state(state, target="givens", tolerance=1e-6), state, 1e-6)
