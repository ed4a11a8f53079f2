import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import qiskit
import qiskit.quantum_info
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st
from pennylane_dgauss.compiler import prepare_state, synthesize
from references import (
    brickwork,
    close,
    close_up_to_phase,
    covariance_of,
    gammas,
    pick,
    random_blocks,
    random_generator,
    random_rotation,
    random_state,
    rebuilt_rotation,
    rotation_of,
    seeds,
    state_of,
    two_qubit_size,
    unitary_matrix,
    unitary_of,
    word_matrix,
)

import pennylane_dgauss as dg

TARGETS = ["matchgate", "ising", "cnot"]
targets, objectives = st.sampled_from(TARGETS), st.sampled_from(["count", "depth"])


def check_bounds(ops, n, target, optimize, displaced=True):
    count, depth = two_qubit_size(ops)
    pair = {"matchgate": "Matchgate", "ising": "IsingXX", "cnot": "CNOT"}[target]
    assert {op.name for op in ops} <= {pair, "RZ", "RX"}
    assert all(op.wires[1] == op.wires[0] + 1 for op in ops if op.name == pair)
    if target != "cnot":
        assert all(displaced and op.wires[0] == 0 for op in ops if op.name == "RX")
    most = n * n // 2 if optimize == "depth" and displaced else n * (n - 1) // 2
    if target == "ising":
        assert len(ops) <= n * (2 * n + 1)
        return
    each = 2 if target == "cnot" else 1
    assert count <= each * most
    assert optimize == "count" or depth <= each * (n + displaced)


def hard_rotation(rng, size):
    def signed_permutation():
        return np.eye(size)[rng.permutation(size)] * rng.choice([-1, 1], size)

    def blocks():
        cuts = np.unique([0, size, *rng.integers(size, size=size // 3)])
        return scipy.linalg.block_diag(
            *(np.linalg.qr(rng.normal(size=(k, k)))[0] for k in np.diff(cuts))
        )

    def nearly(matrix):
        noise = rng.normal(size=(size, size)) * 10.0 ** -rng.integers(6, 18)
        return matrix @ scipy.linalg.expm(noise - noise.T)

    signs, basis = np.diag(rng.choice([-1.0, 1.0], size)), random_rotation(rng, size)
    kinds = [signs, signed_permutation(), blocks(), basis @ signs @ basis.T, np.eye(size)[::-1]]
    out = pick(rng, [*kinds, *map(nearly, kinds), blocks() @ signed_permutation()])
    return out * np.linalg.slogdet(out)[0]


@given(seeds, st.integers(1, 6), targets, objectives, st.booleans())
def test_dense_unitary_and_gate_counts(seed, n, target, optimize, displaced):
    h, d = random_generator(np.random.default_rng(seed), n, displaced)
    ops = synthesize(rotation_of(h, d), target=target, optimize=optimize)
    close_up_to_phase(unitary_matrix(ops, range(n)), unitary_of(h, d))
    check_bounds(ops, n, target, optimize, displaced)


@pytest.mark.parametrize("optimize", ["count", "depth"])
@pytest.mark.parametrize("target", TARGETS)
@given(seed=seeds, n=st.integers(1, 9))
def test_hard_input(target, optimize, seed, n):
    rotation = hard_rotation(np.random.default_rng(seed), 2 * n + 1)
    ops = synthesize(rotation, target=target, optimize=optimize)
    rebuilt = dg.rotation(ops, range(n)) if target == "cnot" else rebuilt_rotation(ops, n)
    close(rebuilt, rotation, 1e-12 * n)
    check_bounds(ops, n, target, optimize)


@pytest.mark.parametrize("optimize", ["count", "depth"])
@pytest.mark.parametrize("kind", ["generic", "permutation"])
def test_500_wires(rng, kind, optimize):
    n = 500
    rotation = random_rotation(rng, 2 * n + 1)
    if kind == "permutation":
        rotation = np.eye(2 * n + 1)[rng.permutation(2 * n + 1)] * rng.choice([-1, 1], 2 * n + 1)
        rotation *= np.linalg.slogdet(rotation)[0]
    ops = synthesize(rotation, optimize=optimize)
    close(rebuilt_rotation(ops, n), rotation, 1e-12 * n)
    check_bounds(ops, n, "matchgate", optimize)


@pytest.mark.parametrize("optimize", ["count", "depth"])
@pytest.mark.parametrize("target", TARGETS)
def test_structure_is_used(rng, target, optimize):
    options = {"target": target, "optimize": optimize}
    assert synthesize(np.eye(21), **options) == []
    local = scipy.linalg.block_diag(np.eye(6), random_rotation(rng, 8), np.eye(7))
    assert {w for op in synthesize(local, **options) for w in op.wires} == {3, 4, 5, 6}
    n, depth = 100, 4
    gates = [
        dg.Matchgate(*random_blocks(rng), [j, j + 1])
        for layer in range(depth)
        for j in range(layer % 2, n - 1, 2)
    ]
    rotation = rebuilt_rotation(gates, n)
    ops = synthesize(rotation, **options)
    assert two_qubit_size(ops)[0] <= 2 * n * depth
    close(dg.rotation(ops, range(n)), rotation)


@pytest.mark.parametrize("determinant", [1, -1])
def test_orthogonal_matrix_of_either_determinant(rng, determinant):
    orthogonal, g = random_rotation(rng, 6) * [determinant, 1, 1, 1, 1, 1], gammas(3)
    u = unitary_matrix(synthesize(orthogonal, ["a", "b", "c"]), ["a", "b", "c"])
    close(u @ g @ u.conj().T, np.einsum("ba,bxy->axy", orthogonal, g))


def test_input_as_users_have_it(rng):
    rotation = random_rotation(rng, 7)
    rotation.setflags(write=False)
    for given_as, tolerance in [
        (rotation.tolist(), 1e-12),
        (rotation + 0j, 1e-12),
        (torch.tensor(rotation), 1e-12),
        (rotation.astype(np.float32), 1e-6),
        (jnp.asarray(rotation), 1e-6),
        (rotation.round(6), 2e-6),
    ]:
        close(rebuilt_rotation(synthesize(given_as), 3), rotation, tolerance)
    close(
        rebuilt_rotation(synthesize(rotation.round(6)), 3), scipy.linalg.polar(rotation.round(6))[0]
    )
    cycle = np.eye(3, dtype=int)[[1, 2, 0]]
    close(rebuilt_rotation(synthesize(cycle), 1), cycle)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.eye(3, 4),), "shape"),
        ((np.ones(3),), "shape"),
        ((np.eye(1),), "shape"),
        (([[1, 0], [0]],), "rectangular"),
        ((np.full((3, 3), np.nan),), "NaN"),
        ((1.1 * np.eye(3),), "not orthogonal.*0.21"),
        ((-np.eye(3),), "determinant -1"),
        ((1j * np.eye(3),), "must be real"),
        ((np.eye(5), [0]), "on 2 wires, but 1"),
        ((np.eye(3), None, "cz"), "target must be one of"),
        ((np.eye(3), None, "cnot", "speed"), "optimize must be one of"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        synthesize(*arguments)


def test_nothing_is_queued(rng):
    with qml.queuing.AnnotatedQueue() as queue:
        synthesize(random_rotation(rng, 5), target="cnot")
        prepare_state(dg.GaussianState.from_dense(random_state(rng, 2)))
        dg.compiler.embedding_circuit(range(3))
    assert not queue


def test_qiskit_loads_the_same_unitary(rng):
    h, d = random_generator(rng, 4)
    tape = qml.tape.QuantumScript(synthesize(rotation_of(h, d), target="cnot"))
    text = qml.to_openqasm(tape, wires=qml.wires.Wires(range(4)), measure_all=False)
    loaded = qiskit.QuantumCircuit.from_qasm_str(text).reverse_bits()
    close_up_to_phase(qiskit.quantum_info.Operator(loaded).data, unitary_of(h, d))


def state_bound(n, displaced):
    return (n + 1) ** 2 // 4 - 1 if displaced else n * n // 4


@given(seeds, st.integers(1, 6), targets, st.booleans(), st.booleans())
def test_prepared_state(seed, n, target, displaced, odd):
    flip = word_matrix("IX"[odd] + "I" * (n - 1))
    rho = flip @ random_state(np.random.default_rng(seed), n, displaced=displaced) @ flip
    ops = prepare_state(dg.GaussianState(covariance_of(rho)), target=target)
    vector = state_of(ops, n)
    close(np.outer(vector, vector.conj()), rho)
    each = {"matchgate": 1, "cnot": 2, "ising": 4}[target]
    assert two_qubit_size(ops)[0] <= each * state_bound(n, displaced)


@pytest.mark.parametrize("kind", ["hard", "product", "generic", "shallow"])
@given(seed=seeds, n=st.integers(1, 24))
def test_prepared_degenerate_and_wide_states(kind, seed, n):
    rng = np.random.default_rng(seed)
    vacuum = dg.GaussianState.product([[0, 0, 1]] * n)
    if kind == "product":
        bloch = np.where(
            rng.random((n, 1)) < 0.5, rng.normal(size=(n, 3)), np.eye(3)[rng.integers(3, size=n)]
        )
        state = dg.GaussianState.product(bloch / np.linalg.norm(bloch, axis=1, keepdims=True))
    elif kind == "shallow":
        state = vacuum.evolve(rebuilt_rotation(brickwork(rng, n, rng.integers(6)), n))
    else:
        state = vacuum.evolve(
            (hard_rotation if kind == "hard" else random_rotation)(rng, 2 * n + 1)
        )
    ops = prepare_state(state)
    rotation = rebuilt_rotation(ops, n)
    close(rotation @ vacuum.covariance @ rotation.T, state.covariance)
    assert two_qubit_size(ops)[0] <= state_bound(n, state.mean.any())


def test_only_pure_states_are_prepared():
    assert prepare_state(dg.GaussianState.product([[0, 0, 1]] * 5)) == []
    with pytest.raises(ValueError, match="mixed"):
        prepare_state(dg.GaussianState.product([[0, 0, 0.5]]))
    with pytest.raises(TypeError, match="GaussianState"):
        prepare_state(np.eye(3))
