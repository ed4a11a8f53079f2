import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError, WireError
from references import (
    brickwork,
    close,
    covariance_of,
    gammas,
    random_circuit,
    random_state,
    run,
    seeds,
    unitary_matrix,
)

import pennylane_dgauss as dg


def around(*ops):
    rng = np.random.default_rng(0)
    return [*brickwork(rng, 6, 2), *ops, *brickwork(rng, 6, 2)]


@pytest.mark.parametrize(
    ("gate", "named"),
    [
        (qml.H(3), "Hadamard on wire 3"),
        (qml.RY(0.3, 2), "RY on wire 2"),
        (qml.CZ([2, 3]), r"CZ on wires \[2, 3\]"),
        (qml.CNOT([2, 3]), r"CNOT on wires \[2, 3\]"),
        (qml.SWAP([2, 3]), r"SWAP on wires \[2, 3\]"),
        (qml.IsingZZ(0.3, [2, 3]), "IsingZZ"),
        (qml.IsingXX(0.3, [1, 4]), "IsingXX.*neighbours"),
        (qml.IsingZZ(1e-9, [2, 3]), "IsingZZ"),
        (qml.Toffoli([1, 2, 3]), "Toffoli"),
        (qml.DoubleExcitation(0.3, [1, 2, 3, 4]), "DoubleExcitation"),
        (qml.QFT([1, 2, 3]), "QFT"),
        (qml.QubitUnitary(qml.CRZ(1e-7, [0, 1]).matrix(), [2, 3]), "QubitUnitary"),
        (qml.evolve(qml.Z(1) @ qml.Z(2) + qml.X(1) @ qml.X(2) + qml.Z(1), 0.3), "Evolution"),
        (qml.TrotterProduct(qml.Z(1) @ qml.Z(2) + qml.X(1) @ qml.X(2), 0.3), "TrotterProduct"),
        (qml.adjoint(qml.SX(3)), r"Adjoint\(SX\)"),
        (qml.ctrl(qml.IsingXX(0.3, [2, 3]), 1), r"C\(IsingXX\)"),
        (qml.QubitChannel([qml.H.compute_matrix()], 2), "QubitChannel"),
        (qml.StatePrep([0, 1], 2), "StatePrep"),
        (
            dg.DisplacedGaussianUnitary(np.zeros((4, 4)), [0.1, 0.2, 0.3, 0], [2, 3]),
            "DisplacedGaussianUnitary",
        ),
    ],
)
def test_refusal_names_the_users_gate(gate, named):
    with pytest.raises(dg.NotGaussianError, match=named) as caught:
        run("dgauss", around(gate), [qml.probs()], 6)
    assert "(operation 15)" in str(caught.value)
    assert isinstance(caught.value, DeviceError)


def test_input_that_is_not_gaussian():
    ghz = np.array([1, 0, 0, 0, 0, 0, 0, 1]) / np.sqrt(2)
    with pytest.raises(dg.NotGaussianError, match="StatePrep.*Wick"):
        run("dgauss", [qml.StatePrep(ghz, range(3)), *around()], [qml.probs()])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_parameters_must_be_finite(bad):
    for gate in [
        qml.RZ(bad, 2),
        qml.RX(np.array([0.1, bad]), 0),
        qml.Rot(0.1, bad, 0.2, 5),
        qml.GlobalPhase(bad, 0),
        qml.QubitUnitary(np.diag([1, bad]), 1),
        qml.evolve(qml.Z(0) + qml.X(0) @ qml.X(1), bad),
        qml.evolve(bad * qml.Z(0) + qml.X(0) @ qml.X(1), 1.0),
        qml.AngleEmbedding([bad], [0]),
        dg.MatchgateLayers([[0.0, bad]], [0]),
    ]:
        with pytest.raises(DeviceError, match=f"{gate.name}.*NaN"):
            run("dgauss", around(gate), [qml.probs()], 6)
    for shots in (None, 5):
        with pytest.raises(DeviceError, match="NaN"):
            run("dgauss", [], [qml.expval(bad * qml.Z(0))], shots=shots)


@pytest.mark.parametrize(
    ("ops", "measurement", "cause"),
    [
        ([qml.QubitUnitary(np.diag([1, 2]), 0)], qml.probs(), "not unitary"),
        ([qml.exp(qml.X(0), 0.3)], qml.probs(), "must be real"),
        ([qml.RX(0.3j, 0)], qml.probs(), "must be real"),
        ([], qml.expval(1j * qml.X(0)), "not Hermitian"),
        ([], qml.sample(wires=0), "Set shots"),
    ],
)
def test_bad_input(ops, measurement, cause):
    with pytest.raises(DeviceError, match=cause):
        run("dgauss", ops, [measurement], 2)


def test_unknown_wires():
    for ops, measurement in (([qml.X(5)], qml.probs()), ([], qml.expval(qml.Z(5)))):
        with pytest.raises(WireError, match="5"):
            run("dgauss", ops, [measurement], 2)


@pytest.mark.parametrize(
    ("n", "measurement", "shots", "advice"),
    [
        (100, qml.probs(), None, "samples"),
        (100, qml.probs(), 10, "qml.counts"),
        (100, qml.counts(all_outcomes=True), 10, "qml.sample"),
        (40, qml.state(), None, "dg.covariance"),
        (40, qml.density_matrix(range(20)), None, "dg.covariance"),
        (8000, qml.sample(), 10**9, "several runs"),
    ],
)
def test_exponential_requests_are_refused(n, measurement, shots, advice):
    with pytest.raises(DeviceError, match=f"limit.*{advice}"):
        run("dgauss", [qml.RX(0.1, 0)], [measurement], n, shots)


def test_width_limit():
    with pytest.raises(DeviceError, match="1,048,576"):
        qml.device("dgauss", wires=10**12)


@given(seeds, st.integers(1, 4))
def test_rotation_moves_the_covariance(seed, n):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops = random_circuit(rng, wires, 10, edges=False, last_wire=False)
    r, u, rho = (
        dg.rotation(ops, wires),
        unitary_matrix(ops, wires),
        random_state(rng, n, pure=False),
    )
    close(r @ covariance_of(rho) @ r.T, covariance_of(u @ rho @ u.conj().T))
    close(np.linalg.det(r), 1.0)
    close(dg.rotation(qml.tape.QuantumScript(ops), wires), r)


def test_rotation_of_an_odd_gate_follows_the_convention():
    x, g = np.kron(np.eye(2), [[0, 1], [1, 0]]), gammas(2)
    orthogonal = np.einsum("bxy,ayx->ba", g, x @ g @ x).real / 4
    close(dg.rotation(qml.X(1), [0, 1]), -np.diag(np.append(np.diag(orthogonal), 1)))


def test_rotation_refuses_what_has_none():
    for op in (qml.RX(0.3, 1), qml.CZ([0, 1]), qml.BitFlip(0.1, 0)):
        with pytest.raises(dg.NotGaussianError):
            dg.rotation(op, [0, 1])
