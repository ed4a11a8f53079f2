"""Which basis a measurement with shots is drawn in, and how its outcomes are counted."""

from itertools import permutations

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from references import close, random_circuit, random_unitary, run, seeds


def raising(wire):
    return (qml.X(wire) + 1j * qml.Y(wire)) / 2


def lowering(wire):
    return (qml.X(wire) - 1j * qml.Y(wire)) / 2


def test_hopping_built_from_ladder_operators():
    ops = [qml.RX(-np.pi / 2, 0), qml.RX(-np.pi / 2, 1)]
    hopping = raising(0) @ lowering(1) + lowering(0) @ raising(1)
    mean, samples = run("dgauss", ops, [qml.expval(hopping), qml.sample(hopping)], 2, 20_000, 0)
    close([mean, samples.mean()], [0.5, 0.5], 0.02)
    assert set(samples.round(10)) == {0, 1}


@given(seeds)
def test_products_of_complex_factors(seed):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, 4)) + 1j * rng.normal(size=(3, 4))
    factors *= rng.random((3, 4)) < 0.7
    wires = rng.integers(3, size=3).tolist()

    def product(rows, order):
        paulis = qml.I, qml.X, qml.Y, qml.Z
        return qml.prod(*(qml.dot(rows[k], [p(wires[k]) for p in paulis]) for k in order))

    obs = product(factors, (0, 1, 2)) + product(factors.conj(), (2, 1, 0))
    ops = random_circuit(rng, [0, 1, 2], 6)
    state, matrix = run("default.qubit", ops, [qml.state()], 3), qml.matrix(obs, range(3))
    mean, square = (np.vdot(state, m @ state).real for m in (matrix, matrix @ matrix))
    scale = 2 * np.abs(factors).sum(axis=1).prod() + 1e-9
    ours = run("dgauss", ops, [qml.expval(obs), qml.var(obs)], 3, 40_000, seed)
    close(
        [ours[0] / scale, ours[1] / scale**2], [mean / scale, (square - mean**2) / scale**2], 0.01
    )


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("other", [qml.expval(qml.X(0)), qml.sample(qml.X(0)), qml.var(qml.Y(1))])
def test_samples_of_wires_come_from_the_same_shots(other, dynamic):
    ops = [qml.PhaseFlip(0.1, 0)] * dynamic + [qml.IsingXX(np.pi / 2, [0, 1])]
    measurements = [other, qml.sample(wires=1), qml.sample(wires=0), qml.probs(wires=1)]
    for order in permutations(range(4)):
        results = run("dgauss", ops, [measurements[k] for k in order], 2, 50, 0)
        _, second, first, table = (results[order.index(k)] for k in range(4))
        assert np.array_equal(first, second) and table[1] == second.mean()


@pytest.mark.parametrize("other", [qml.expval(qml.Z(0)), qml.sample(wires=0), qml.probs(wires=1)])
def test_samples_of_compatible_observables_come_from_the_same_shots(other):
    ops = [qml.H(0), qml.CNOT([0, 1])]
    measurements = [other, qml.sample(qml.X(1)), qml.sample(qml.X(0)), qml.expval(qml.X(1))]
    for order in permutations(range(4)):
        results = run("dgauss", ops, [measurements[k] for k in order], 2, 50, 0)
        _, second, first, mean = (results[order.index(k)] for k in range(4))
        assert np.array_equal(first, second) and mean == second.mean()


@pytest.mark.parametrize("all_outcomes", [False, True])
@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_an_eigenvalue_is_one_key(all_outcomes, scale):
    obs = qml.Hermitian(scale * np.diag([1 / 3, 100 / 3]), 0)
    measurement = qml.counts(obs, all_outcomes=all_outcomes)
    counts = run("dgauss", [], [measurement], 1, 10)
    assert list(counts.values()) == [10, 0][: 1 + all_outcomes]
    close(np.array(list(counts)) / scale, np.array([1 / 3, 100 / 3][: 1 + all_outcomes]))
    assert run("dgauss", [qml.H(0)], [measurement], 1, 100, 0).keys() >= counts.keys()


@given(seeds)
def test_a_degenerate_eigenvalue_is_one_key(seed):
    rng = np.random.default_rng(seed)
    basis, levels = random_unitary(rng, 8), np.append(rng.normal(size=2), 0)
    obs = qml.Hermitian(basis * np.repeat(levels, [3, 3, 2]) @ basis.conj().T, range(3))
    counts = run("dgauss", [qml.H(0)], [qml.counts(obs, all_outcomes=True)], 3, 30, seed)
    close(np.array(list(counts)), np.sort(levels))
    assert sum(counts.values()) == 30


def test_terms_that_cancel_are_counted_as_zero():
    obs = 0.1 * qml.Z(0) + 0.2 * qml.Z(1) - 0.3 * qml.Z(2)
    assert run("dgauss", [], [qml.counts(obs)], 3, 5) == {0.0: 5}


def test_large_whole_numbers_stay_apart():
    @qml.qnode(qml.device("dgauss", seed=0), shots=100)
    def circuit():
        qml.H(0), qml.X(1)
        return qml.counts(qml.measure(0) + 2**50 * qml.measure(1))

    assert list(circuit()) == [2**50, 2**50 + 1]


def test_an_empty_list_of_outcomes():
    measurements = [qml.sample([]), qml.counts([], all_outcomes=True)]
    samples, counts = run("dgauss", [qml.X(0)], measurements, 2, 5)
    assert samples.shape == (5, 0) and counts == {"": 5}
