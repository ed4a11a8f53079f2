import pennylane as qml
import pytest

import pennylane_dgauss as dg
from pennylane_dgauss.measurement import unitary


def ising(wires, ring=False, field=None):
    @qml.qnode(qml.device("dgauss", wires=sorted(wires)))
    def circuit(x):
        for w in wires:
            qml.H(w)
        for _ in range(3):
            for bond in zip(wires, wires[1:] + wires[:ring], strict=False):
                qml.IsingZZ(x, bond)
            for w in wires:
                qml.RX(x, w)
            if field is not None:
                qml.RZ(x, field)
        return qml.expval(qml.X(wires[1]))

    return circuit


def test_line_and_frame_without_simulating(monkeypatch):
    monkeypatch.setattr(unitary, "Modes", None)
    report = dg.explain(ising([2, 0, 3, 1]))(0.3)
    assert report and report.line in ((2, 0, 3, 1), (1, 3, 0, 2))
    assert (report.frame, report.rings, report.blocker) == (dict.fromkeys(range(4), "X"), 0, None)
    assert "runs on dgauss" in str(report) and "X plays Z" in str(report)


def test_ring():
    assert "with a ring" in str(dg.explain(ising(list(range(6)), ring=True))(0.3))


def test_blocker_is_the_gate_that_running_names():
    circuit = ising(list(range(5)), field=2)
    report = dg.explain(circuit)(0.3)
    assert not report and qml.equal(report.blocker, qml.RZ(0.3, 2))
    with pytest.raises(dg.NotGaussianError) as raised:
        circuit(0.3)
    assert str(raised.value) in str(report)


def test_trainable_gates_count_by_their_structure():
    circuit = ising(list(range(5)), field=2)
    assert dg.explain(circuit)(0.0) and not dg.explain(circuit)(qml.numpy.array(0.0))


def test_limits_and_other_devices():
    report = dg.explain(qml.QNode(lambda: qml.probs(), qml.device("default.qubit", wires=100)))()
    assert not report and "limit of 20" in report.reason
