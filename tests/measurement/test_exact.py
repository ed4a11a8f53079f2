import numpy as np
import pennylane as qml
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from references import (
    agree,
    brickwork,
    chain,
    close,
    close_up_to_phase,
    covariance_of,
    quadratic_hamiltonian,
    random_circuit,
    random_hermitian,
    random_word,
    run,
    seeds,
    word,
)

import pennylane_dgauss as dg

LABELS = ["a", 3, "b", 0, "c", 7]


def subset(rng, wires, most=6):
    size = rng.integers(1, min(most, len(wires)) + 1)
    return [wires[k] for k in rng.permutation(len(wires))[:size]]


@settings(max_examples=120)
@given(seeds, st.integers(1, 6))
def test_random_circuits_agree_with_default_qubit(seed, n):
    rng, wires = np.random.default_rng(seed), LABELS[:n]
    total = qml.dot(rng.normal(size=4).tolist(), [random_word(rng, wires) for _ in range(4)])
    few, some = subset(rng, wires, 2), subset(rng, wires)
    observables = [
        random_word(rng, wires),
        total,
        quadratic_hamiltonian(rng, wires),
        qml.Hermitian(random_hermitian(rng, 2 ** len(few)), few),
        qml.Projector(rng.integers(2, size=len(some)), some),
        qml.Projector(rng.integers(2, size=n), wires),
    ]
    measurements = [kind(obs) for obs in observables for kind in (qml.expval, qml.var)]
    measurements += [qml.probs(), qml.probs(some), qml.density_matrix(subset(rng, wires, 3))]
    measurements += [qml.probs(op=word(rng.choice(list("XYZ"), len(some)), some))]
    measurements += [qml.probs(op=observables[3]), qml.purity(some), qml.vn_entropy(few, 2)]
    agree(random_circuit(rng, wires), measurements, wires)


@given(seeds, st.integers(1, 5), st.booleans())
def test_state_and_covariance(seed, n, edges):
    ops = random_circuit(np.random.default_rng(seed), list(range(n)), edges=edges)
    state, covariance = run("dgauss", ops, [qml.state(), dg.covariance()], n)
    expected = run("default.qubit", ops, [qml.state()], n)
    close_up_to_phase(state, expected)
    close(covariance, covariance_of(expected))
    close(run("default.qubit", ops, [dg.covariance()], n), covariance)


@pytest.mark.parametrize("wires", [[0, 1, 2], [2, 0, 1], ["b", "c", "a"], [5, 3, 4]])
def test_wires_none_orders_results_as_default_qubit(rng, wires):
    agree(random_circuit(rng, wires), [qml.probs(), qml.expval(qml.Z(3))])


def test_other_observables(rng):
    vector = np.array([0.6, 0, 0.8j, 0])
    observables = [
        qml.H(1) @ qml.X(3),
        qml.Projector(vector, [3, 1]),
        qml.Projector([1], 0) @ qml.X(2) + 2 * qml.Projector([0, 1], [3, 1]),
        qml.Projector([1, 0], [1, 2]) - 0.5 * qml.Projector([1], 3) + qml.Y(0),
        qml.Hamiltonian([0.3, -1.0], [qml.X(0) @ qml.Y(2), qml.I(1)]),
        (qml.X(0) + qml.Z(1)) @ (qml.X(0) + qml.Z(1)),
        3 * qml.I(0),
    ]
    ops = random_circuit(rng, list(range(4)))
    agree(ops, [kind(obs) for obs in observables for kind in (qml.expval, qml.var)], 4)
    sparse = qml.SparseHamiltonian(chain([0, 1, 2]).sparse_matrix(), [0, 1, 2])
    agree(ops, [qml.expval(sparse), qml.mutual_info([0], [3, 2])], 4)


def test_result_types_are_those_of_default_qubit():
    measurements = [qml.expval(qml.Z(0)), qml.var(qml.X(1)), qml.probs(1), qml.state()]
    measurements += [qml.density_matrix(0), qml.purity(0), qml.vn_entropy(0)]
    for angle in (0.3, np.array([0.3]), np.array([0.1, 0.2])):
        ops = [qml.IsingXX(angle, [0, 1])]
        ours, theirs = (run(name, ops, measurements) for name in ("dgauss", "default.qubit"))
        assert [(x.shape, x.dtype) for x in ours] == [(x.shape, x.dtype) for x in theirs]


def test_empty_circuit():
    agree([], [qml.expval(qml.Z(1)), qml.probs()], 3)


def test_hopping_on_500_wires_is_a_bessel_function():
    n, time = 500, 20.0
    terms = [word(2 * p, [j, j + 1]) for j in range(n - 1) for p in "XY"]
    ops = [qml.X(250), qml.evolve(qml.dot([0.25] * len(terms), terms), time)]
    z = run("dgauss", ops, [qml.expval(qml.Z(j)) for j in range(n)], n)
    close((1 - np.array(z)) / 2, scipy.special.jv(np.arange(n) - 250, time) ** 2)


def test_circuit_and_inverse_on_500_wires(rng):
    n, bits = 500, rng.integers(2, size=500)
    ops = [qml.RY(0.4, 0), *brickwork(rng, n, 12), qml.RX(0.9, n - 1), *brickwork(rng, n, 4)]
    ops = [qml.BasisEmbedding(bits, range(n)), *ops, *map(qml.adjoint, reversed(ops))]
    measurements = [qml.expval(qml.Projector(bits, range(n))), qml.expval(word("Z" * n, range(n)))]
    close(run("dgauss", ops, measurements, n), (1.0, (-1.0) ** bits.sum()))


def test_long_words_and_projectors_on_a_wide_product_state(rng):
    n = 300
    angles, bits = rng.normal(size=n) * 0.1, np.zeros(n, int)
    # The second half undoes the entangling gates, so the state is a product again.
    middle = brickwork(rng, n, 2)
    ops = [qml.AngleEmbedding(angles, range(n), "Y"), *middle, *map(qml.adjoint, reversed(middle))]
    far = qml.expval(qml.X(3) @ qml.X(290))
    close(run("dgauss", ops, [far], n), np.sin(angles[3]) * np.sin(angles[290]))
    tilted = [*ops, *(qml.RY(0.05, j) for j in range(n))]
    chance = run("dgauss", tilted, [qml.expval(qml.Projector(bits, range(n)))], n)
    close(chance, np.prod(np.cos((angles + 0.05) / 2) ** 2))


def test_energy_variance_on_3000_wires():
    n = 3000
    close(run("dgauss", [], [qml.var(chain(range(n)))], n), n - 1.0, 1e-8)


def test_still_pure_after_a_million_gates(rng):
    n = 50
    layers = dg.MatchgateLayers(rng.normal(size=(10_000, 2 * n)), range(n))
    singular = np.linalg.svd(run("dgauss", [layers], [dg.covariance()], n), compute_uv=False)
    close(singular, np.append(np.ones(2 * n), 0), 1e-9)


def test_snapshots():
    def circuit():
        qml.RX(0.3, 0)
        qml.Snapshot("early", qml.probs([0, 1]))
        qml.IsingXX(0.5, [0, 1])
        return qml.expval(qml.Z(1))

    nodes = [qml.QNode(circuit, qml.device(name, wires=2)) for name in ("dgauss", "default.qubit")]
    close(nodes[0](), nodes[1]())
    with pytest.warns(UserWarning):
        ours = qml.snapshots(nodes[0])()
    close(ours["early"], qml.snapshots(nodes[1])()["early"])
