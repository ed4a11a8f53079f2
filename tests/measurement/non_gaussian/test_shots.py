"""Samples with non-Gaussian gates, against the exact distribution of a dense simulator."""

import numpy as np
import pennylane as qml
import pytest
import scipy.stats
from interacting import around, run

import pennylane_dgauss as dg
from pennylane_dgauss.measurement.non_gaussian import shots as module

N, SHOTS = 5, 20_000
GATES = [qml.CZ([2, 3]), qml.RX(0.7, 2)]


def check_distribution(ops, wires=range(N), shots=SHOTS, dense_ops=None, name="default.qubit"):
    (counts,) = run(ops, [qml.counts(wires=wires, all_outcomes=True)], N, shots=shots)
    (exact,) = run(dense_ops or ops, [qml.probs(wires)], N, name=name)
    seen, possible = np.array(list(counts.values())), exact > 1e-12
    assert seen[possible].sum() == shots
    assert scipy.stats.chisquare(seen[possible], shots * exact[possible]).pvalue > 1e-4


@pytest.mark.parametrize(
    "gates",
    [
        GATES,
        [qml.CNOT([3, 1]), qml.CRY(0.8, [1, 2])],
        [qml.DoubleExcitation(1.3, [0, 1, 3, 4])],
        [qml.Toffoli([3, 1, 2])],
        [qml.SWAP([1, 2]), qml.SWAP([2, 3])],
    ],
    ids=lambda gates: gates[0].name,
)
@pytest.mark.parametrize("displaced", [False, True])
def test_rejection_is_exact(gates, displaced, monkeypatch):
    monkeypatch.setattr(module, "_MUCH_WORK", np.inf)
    check_distribution(around(gates, N, displaced=displaced))


@pytest.mark.parametrize("much_work", [0, np.inf], ids=["table", "rejection"])
def test_any_product_basis(much_work, monkeypatch):
    monkeypatch.setattr(module, "_MUCH_WORK", much_work)
    ops = around(GATES, N) + [qml.Rot(0.3, 1.0 + w, 0.7, w) for w in (1, 2, 3)]
    check_distribution(ops)
    check_distribution(ops, [3, 1])
    means = [qml.expval(qml.X(1) @ qml.Y(2) @ qml.Z(4)), qml.expval(qml.Hadamard(3))]
    exact = run(ops, means, N, name="default.qubit")
    np.testing.assert_allclose(run(ops, means, N, shots=SHOTS), exact, atol=4 / SHOTS**0.5)


def test_branches_that_are_orthogonal_or_cancel():
    bonds = [qml.IsingXY(np.pi, [j, j + 1]) for j in range(N - 1)]
    check_distribution([qml.X(0), *bonds, qml.H(2), *bonds, qml.CZ([1, 3]), qml.H(2), *bonds])


def test_pauli_noise():
    noise = [qml.DepolarizingChannel(0.3, 2), qml.PauliError("XY", 0.2, [0, 3])]
    ops = around([GATES[0], *noise, GATES[1]], N)
    check_distribution([*ops, qml.RX(0.9, 2), qml.BitFlip(0.2, 2)], name="default.mixed")


def test_a_mixed_input():
    state = dg.thermal_state(qml.X(0) @ qml.X(1) + qml.Z(0) + 0.3 * qml.Z(1), 0.4)
    rest = around(GATES, N, displaced=False)
    dense = [qml.QubitDensityMatrix(state.to_dense(), [0, 1]), *rest]
    check_distribution(
        [dg.GaussianStatePrep(state, [0, 1]), *rest], dense_ops=dense, name="default.mixed"
    )


def test_an_entangled_basis_and_a_batch():
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    ops = around([qml.IsingZZ(np.array([0.3, 1.4]), [1, 3])], N)
    observable = qml.Hermitian((matrix + matrix.T) / 4, [3, 1])
    (samples,) = run(ops, [qml.sample(observable)], N, shots=SHOTS)
    (exact,) = run(ops, [qml.expval(observable)], N, name="default.qubit")
    np.testing.assert_allclose(samples.mean(axis=1), exact, atol=4 / SHOTS**0.5)


def test_a_wide_circuit_keeps_its_particles_and_its_means():
    n = 24
    ops = [qml.X(j) for j in range(0, n, 2)]
    for layer in range(12):
        ops += [qml.IsingXY(1.0 + j % 3, [j, j + 1]) for j in range(layer % 2, n - 1, 2)]
        ops += [qml.ControlledPhaseShift(1.5, [11, 12])] * (layer % 4 == 2)
    (bits,) = run(ops, [qml.sample()], n, shots=2000)
    assert (bits.sum(axis=1) == n // 2).all()
    means = run(ops, [qml.expval(qml.Z(j)) for j in range(n)], n)
    np.testing.assert_allclose(1 - 2 * bits.mean(axis=0), means, atol=4 / 2000**0.5)
