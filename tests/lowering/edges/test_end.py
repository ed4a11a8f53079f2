import numpy as np
import pennylane as qml
import pytest
from jacobians import JACOBIANS, differences, flattened
from references import (
    agree,
    brickwork,
    chain,
    close,
    close_up_to_phase,
    covariance_of,
    fits_distribution,
    indices_of,
    random_hermitian,
    random_word,
    run,
)

import pennylane_dgauss as dg

N = 5
WIRES = list(range(N))

CLIFFORDS = {
    "CNOT": [qml.CNOT([1, 3])],
    "CZ and SWAP": [qml.CZ([0, 1]), qml.SWAP([1, 4]), qml.CZ([2, 3])],
    "ladder": [qml.CNOT([j, j + 1]) for j in range(N - 1)],
    "Bell basis": [qml.CNOT([1, 2]), qml.H(1)],
    "graph basis": [qml.CZ([1, 2]), qml.H(2), qml.S(1)],
    "a rotation after": [qml.CY([3, 1]), qml.CNOT([1, 2]), qml.RY(0.4, 1)],
    "after a sandwich": [qml.CNOT([1, 2]), qml.RX(0.3, 1), qml.CNOT([1, 2]), qml.CZ([2, 3])],
}
CLASSICAL = {
    "Toffoli": [qml.Toffoli([0, 3, 1])],
    "diagonal": [qml.CRZ(0.3, [1, 2]), qml.CCZ([0, 2, 4]), qml.IsingZZ(0.4, [1, 3])],
    "mixed": [qml.CSWAP([2, 0, 4]), qml.T(0), qml.CNOT([0, 1]), qml.X(1)],
    "by matrix": [qml.DiagonalQubitUnitary(np.exp(1j * np.arange(8) ** 2), [3, 1, 2])],
}


def body(rng):
    return [qml.RY(0.7, 0), qml.RX(0.4, 2), *brickwork(rng, N, 3), qml.RY(0.5, 3)]


@pytest.mark.parametrize("name", [*CLIFFORDS, *CLASSICAL])
def test_exact_results(rng, name):
    ops = [*body(rng), *(CLIFFORDS | CLASSICAL)[name]]
    hermitian = qml.Hermitian(random_hermitian(rng, 4), [3, 1])
    measurements = [
        *(qml.expval(obs) for obs in (chain(WIRES), random_word(rng, WIRES), hermitian)),
        qml.var(chain(WIRES)),
        qml.expval(qml.Projector([0, 1, 1, 0, 1], WIRES)),
        qml.var(qml.Projector([1, 0], [2, 1])),
        qml.probs(),
        qml.probs([3, 1]),
        qml.probs(op=qml.X(1) @ qml.Y(2)),
        qml.density_matrix([2, 1]),
        qml.purity([1]),
        qml.vn_entropy([4, 1]),
        qml.mutual_info([3, 1], [2]),
    ]
    agree(ops, measurements, N)
    state = run("default.qubit", ops, [qml.state()], N)
    close_up_to_phase(run("dgauss", ops, [qml.state()], N), state)
    close(run("dgauss", ops, [dg.covariance()], N), covariance_of(state))


@pytest.mark.parametrize("name", [*CLIFFORDS, *CLASSICAL])
def test_results_with_shots(rng, name):
    ops = [*body(rng), *(CLIFFORDS | CLASSICAL)[name]]
    word = qml.X(1) @ qml.Y(2)
    averages = [qml.expval(word), qml.probs(op=word), qml.var(qml.Z(1) + qml.Z(2))]
    chances, *expected = run("default.qubit", ops, [qml.probs(), *averages], N)
    shown = [qml.sample(), qml.sample(qml.Z(1) @ qml.Z(3)), qml.counts(wires=[1])]
    bits, parity, counts, *found = run("dgauss", ops, [*shown, *averages], N, 8000, 1)
    fits_distribution(indices_of(bits), chances)
    assert (parity == 1 - 2 * (bits[:, 1] ^ bits[:, 3])).all()
    assert counts["1"] == bits[:, 1].sum()
    close(tuple(found), tuple(expected), 0.1)


@pytest.mark.parametrize("framework", ["autograd", "torch"])
def test_gradients(rng, framework):
    def circuit(x):
        for j in range(3):
            qml.IsingXX(x[0] + j, [j, j + 1]), qml.RZ(x[1], j), qml.IsingXY(0.4, [j, j + 1])
        qml.RY(x[2], 1), qml.CNOT([1, 2]), qml.H(1), qml.CZ([2, 0])
        energy = qml.dot([x[3], 0.5], [qml.X(1) @ qml.Z(2), qml.Z(0) @ qml.Z(1)])
        return qml.expval(energy), qml.var(energy), qml.probs([1, 2]), qml.probs([0, 3])

    ours, theirs = (
        flattened(qml.QNode(circuit, qml.device(d))) for d in ("dgauss", "default.qubit")
    )
    x = rng.normal(size=4)
    close(np.asarray(JACOBIANS[framework](ours, x)), differences(theirs, x), 1e-7)


def test_a_trainable_or_batched_diagonal_gate_is_free_before_probabilities(rng):
    start = body(rng)

    def circuit(x, measure):
        [qml.apply(op) for op in start], qml.CRZ(x, [1, 3]), qml.CNOT([1, 2])
        return measure()

    ours, theirs = (qml.QNode(circuit, qml.device(d, N)) for d in ("dgauss", "default.qubit"))
    close(ours(np.array([0.3, 0.4]), qml.probs), theirs(np.array([0.3, 0.4]), qml.probs))
    x = qml.numpy.array(0.3)
    close(qml.jacobian(lambda x: ours(x, qml.probs))(x), np.zeros(2**N))
    with pytest.raises(qml.exceptions.DeviceError, match="NaN"):
        ours(np.nan, qml.probs)


def test_wide_gates_and_wide_circuits(rng):
    n = 120
    ops = [qml.RY(0.2 + j / n, j) for j in range(n)] + brickwork(rng, n, 2)
    ladder = [qml.CNOT([j, j + 1]) for j in range(n - 1)]
    parity = qml.expval(qml.prod(*map(qml.Z, range(n))))
    (expected,) = np.atleast_1d(run("dgauss", ops, [parity], n))
    mean, chances = run("dgauss", ops + ladder, [qml.expval(qml.Z(n - 1)), qml.probs([n - 1])], n)
    close((mean, chances), (expected, np.array([1 + expected, 1 - expected]) / 2))
    before = run("dgauss", ops, [qml.sample()], n, 50, 1)
    flip = qml.MultiControlledX(range(9), control_values=before[0, :8].tolist())
    after = run("dgauss", [*ops, qml.Permute(range(n), range(n)), flip], [qml.sample()], n, 50, 1)
    before[:, 8] ^= (before[:, :8] == before[0, :8]).all(axis=1)
    assert (after == before).all()


def measured_circuit(device, returns, shots=None, reset=False):
    """An Ising chain, in whose frame Z is not a pair, and one measurement that is."""

    def circuit():
        for _ in range(2):
            [qml.IsingZZ(0.9, [j, j + 1]) for j in range(3)], [qml.RX(0.7, j) for j in range(4)]
        qml.H(2)
        early = qml.measure(2)
        qml.H(2), qml.IsingZZ(0.5, [1, 2]), qml.RX(0.4, 2), qml.IsingZZ(0.5, [2, 3]), qml.RY(1, 1)
        return returns(early, qml.measure(1, reset=reset), qml.measure(2))

    options = {} if device == "dgauss" else {"mcm_method": "deferred"}
    return qml.QNode(circuit, qml.device(device, seed=1), shots=shots, **options)()


@pytest.mark.parametrize("reset", [False, True])
def test_final_measurements_in_any_basis(reset):
    def returns(early, a, b):
        outcomes = qml.probs(op=[b, early, a]), qml.expval(a - 2 * b), qml.var(a + early)
        return *outcomes, qml.probs([1, 3]), qml.expval(qml.Z(1) @ qml.X(3))

    expected = measured_circuit("default.qubit", returns, reset=reset)
    close(measured_circuit("dgauss", returns, reset=reset), expected)
    close(measured_circuit("dgauss", returns, 20_000, reset), expected, 0.04)
    outcome, bit = measured_circuit(
        "dgauss", lambda _, a, b: (qml.sample(a), qml.sample(wires=1)), 100, reset
    )
    assert outcome.any() and (bit.ravel() == outcome * (not reset)).all()


def test_a_final_measurement_erases_x():
    def returns(*_):
        return qml.expval(qml.X(1)), qml.var(qml.X(1) + qml.Y(1)), qml.probs(op=qml.X(1))

    close(measured_circuit("dgauss", returns), (0.0, 2.0, np.array([0.5, 0.5])))


def test_more_final_measurements_than_branches(rng):
    ops = brickwork(rng, 30, 3)

    @qml.qnode(qml.device("dgauss"))
    def circuit():
        [qml.apply(op) for op in ops]
        return qml.expval([qml.measure(j) for j in range(30)][7])

    close(circuit(), (1 - run("dgauss", ops, [qml.expval(qml.Z(7))])) / 2)


def test_samples_that_would_come_from_different_shots_are_refused(rng):
    ops = [*body(rng), qml.CNOT([1, 2])]
    with pytest.raises(dg.NotGaussianError, match="CNOT.*no longer share"):
        run("dgauss", ops, [qml.sample(qml.X(1)), qml.sample(qml.Z(2))], N, 10)


@pytest.mark.parametrize("other", [qml.Z(2), qml.Y(2)])
def test_a_final_outcome_is_never_drawn_apart_from_other_samples(other):
    def circuit(*observables):
        qml.IsingXX(1.4, [1, 2]), qml.H(1), qml.S(2)
        outcome = qml.measure(1)  # X of wire 1, which is correlated with X of wire 2
        return qml.sample(outcome), *map(qml.sample, observables)

    def with_gates_before(*observables):
        for _ in range(2):
            [qml.IsingXX(0.1, [j, j + 1]) for j in range(11)], [qml.RZ(0.1, j) for j in range(12)]
        return circuit(*observables)

    node = qml.QNode(with_gates_before, qml.device("dgauss", 12, seed=1), shots=500)
    outcome, x = node(qml.X(2))
    assert abs(np.mean((1 - 2 * outcome.ravel()) * x.ravel())) > 0.7
    with pytest.raises(dg.NotGaussianError, match="no longer share"):
        node(other, qml.X(2))


def test_clifford_matchgates_before_final_measurements_stay_in_the_circuit(rng):
    n = 14
    ops = [*brickwork(rng, n, 3), *(qml.IsingXX(np.pi / 2, [j, j + 1]) for j in range(n - 1))]
    ops += [qml.RY(0.4, j) for j in range(n)]

    def circuit():
        [qml.apply(op) for op in ops]
        return qml.sample([qml.measure(j) for j in range(n)])

    bits = qml.QNode(circuit, qml.device("dgauss", seed=1), shots=4000)()
    expected = run("default.qubit", ops, [qml.probs([6, 7])], n)
    close(np.bincount(bits[:, 6] * 2 + bits[:, 7], minlength=4) / 4000, expected, 0.04)


def test_the_error_names_what_is_not_free(rng):
    ops = [*brickwork(rng, 6, 2), qml.H(3), *brickwork(rng, 6, 2), qml.CNOT([1, 2])]
    with pytest.raises(dg.NotGaussianError, match=r"^Hadamard on wire 3 \(operation 15\)"):
        run("dgauss", ops, [qml.probs()], 6)
