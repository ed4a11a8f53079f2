"""Each error names the true cause, and following its advice makes the circuit run."""

import numpy as np
import pennylane as qml
import pytest
from references import agree, brickwork, chain, close, run

import pennylane_dgauss as dg

N = 6
WIRES = list(range(N))
FILLED = np.array([1, 1, 0, 0, 0, 0])
RESULTS = [qml.expval(chain(WIRES)), qml.probs()]


def refusal(ops):
    with pytest.raises(dg.NotGaussianError) as caught:
        run("dgauss", ops, RESULTS, N)
    return str(caught.value)


def around(*ops):
    rng = np.random.default_rng(0)
    return [*brickwork(rng, N, 2), *ops, *brickwork(rng, N, 2)]


def test_doubles_are_blamed_and_not_the_singles_before_them():
    singles, doubles = qml.qchem.excitations(2, N)
    ops = [qml.BasisState(FILLED, WIRES), *(qml.SingleExcitation(0.3, s) for s in singles)]
    message = refusal(ops + [qml.DoubleExcitation(0.2, d) for d in doubles])
    assert message.startswith("DoubleExcitation") and "Leave such terms out" in message
    agree(ops, RESULTS, N)


def test_uccsd_is_not_told_to_route():
    singles, doubles = qml.qchem.excitations_to_wires(*qml.qchem.excitations(2, N))
    weights = np.linspace(0.1, 0.8, len(singles) + len(doubles))
    message = refusal([qml.UCCSD(weights, WIRES, singles, doubles, FILLED)])
    assert "Leave such terms out" in message and "FermionicSWAP" not in message
    agree([qml.UCCSD(weights[: len(singles)], WIRES, singles, [], FILLED)], RESULTS, N)


@pytest.mark.parametrize("control", [0, 5])
def test_a_controlled_trotter_step_is_not_told_to_route(control):
    step = qml.TrotterProduct(chain([w for w in WIRES if w != control]), 0.7, n=2)
    ops = [qml.H(control), qml.ctrl(step, control)]
    message = refusal(ops)
    assert "each value of the control" in message and "FermionicSWAP" not in message
    branches = [run("dgauss", each, [qml.probs()], N) for each in ([], [qml.X(control), step])]
    close(np.mean(branches, axis=0), run("default.qubit", ops, [qml.probs()], N))


def test_a_ring_is_blamed_on_its_parity():
    def ring(bonds):
        layer = [qml.IsingZZ(0.4, [j, (j + 1) % N]) for j in range(bonds)]
        return (layer + [qml.RX(0.3, j) for j in WIRES]) * 2

    field = qml.RZ(0.5, 0)  # which mixes the two values of the product of all X
    message = refusal([*ring(N), field, *ring(N)])
    assert "closes a ring" in message and "FermionicSWAP" not in message
    agree([*ring(N), *ring(N), field], RESULTS, N)
    agree([*ring(N - 1), field, *ring(N - 1)], RESULTS, N)


def test_a_missing_string_is_named():
    message = refusal(around(qml.SingleExcitation(0.3, [1, 3])))
    assert "Z on wire 2" in message and "FermionicSWAP" in message
    swap = qml.FermionicSWAP(np.pi, [2, 3])
    agree(around(swap, qml.SingleExcitation(0.3, [1, 2]), swap), RESULTS, N)
    agree(around(qml.FermionicSingleExcitation(0.3, [1, 2, 3])), RESULTS, N)


def test_a_missing_string_in_another_frame():
    layer = [qml.IsingZZ(0.4, [j, j + 1]) for j in range(N - 1)] + [qml.RX(0.3, j) for j in WIRES]
    message = refusal([*layer, *layer, qml.IsingZZ(0.3, [1, 4]), *layer, *layer])
    assert "X on wires [2, 3]" in message and "FermionicSWAP" not in message
    agree([*layer, *layer, qml.PauliRot(0.3, "ZXXZ", [1, 2, 3, 4]), *layer], RESULTS, N)


def test_a_single_wire_gate_is_told_where_it_may_stand():
    assert "before the wire's first two-qubit gate or after its last" in refusal(around(qml.H(3)))
    agree([qml.H(3), *around(), qml.H(3)], RESULTS, N)
    mixed = qml.QubitDensityMatrix(np.diag([0.3, 0.7]), 1)
    assert "first mixed wire" in refusal([mixed, qml.H(3), *around()])
    agree([mixed, *around(), qml.H(3)], RESULTS, N, reference="default.mixed")


def test_a_trainable_hermitian_matrix_is_told_to_be_constant():
    @qml.qnode(qml.device("dgauss"))
    def circuit(x, matrix):
        qml.RX(x, 0)
        return qml.expval(qml.Hermitian(matrix, 0))

    x, matrix = qml.numpy.array(0.3), np.diag([1.0, -1.0])
    with pytest.raises(qml.exceptions.DeviceError, match="requires_grad=False"):
        qml.grad(circuit)(x, qml.numpy.array(matrix))
    close(qml.grad(circuit)(x, qml.numpy.array(matrix, requires_grad=False)), -np.sin(0.3))
