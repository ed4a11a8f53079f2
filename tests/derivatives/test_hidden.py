"""A traced value is followed wherever an operator holds it, or else refused."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from jacobians import HESSIANS, JACOBIANS, differences
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import close
from torch.autograd import forward_ad

import pennylane_dgauss as dg

pytestmark = pytest.mark.usefixtures("double_precision")


def evolution(x):
    return qml.evolve(qml.dot([x, 0.5], [qml.X(0) @ qml.X(1), qml.Z(1)]), 0.9)


class InAttribute(qml.operation.Operation):
    def __init__(self, angle, wires):
        super().__init__(wires=wires)
        self.angle = angle

    def decomposition(self):
        return [qml.IsingXX(self.angle, self.wires)]


class InMatrix(qml.operation.Operation):
    def __init__(self, angle, wires):
        super().__init__(wires=wires)
        self.hyperparameters["angle"] = angle

    @staticmethod
    def compute_matrix(angle):
        return qml.IsingXX.compute_matrix(angle)


FOLLOWED = {
    "change_op_basis": lambda x: qml.change_op_basis(qml.S(1), evolution(x)),
    "adjoint of prod": lambda x: qml.adjoint(qml.prod(evolution(x), qml.RZ(0.3, 0))),
    "pow": lambda x: qml.pow(evolution(x), 2),
    "time and coefficient": lambda x: qml.evolve(qml.s_prod(x, qml.X(0) @ qml.X(1)) + qml.Z(1), x),
    "exp": lambda x: qml.exp(qml.s_prod(x, qml.X(0) @ qml.X(1)) + qml.Z(1), 0.4j),
    "cond": lambda x: qml.cond(qml.measure(2), qml.evolve)(
        qml.s_prod(x, qml.X(0) @ qml.X(1)) + qml.Z(1), 1
    ),
    "closure": lambda x: qml.trotterize(lambda t, wires: qml.IsingXX(t * x, wires))(
        0.5, wires=[0, 1]
    ),
    "attribute": lambda x: InAttribute(x, [0, 1]),
}
REFUSED = {
    "exponent": lambda x: qml.pow(qml.IsingXX(0.7, [0, 1]), x),
    "matrix": lambda x: InMatrix(x, [0, 1]),
}


def nodes(gate):
    def circuit(x):
        qml.X(0), qml.IsingXX(0.9, [1, 2]), qml.SingleExcitation(0.7, [0, 1])
        gate(x)
        return qml.expval(qml.Z(1))

    return (qml.QNode(circuit, qml.device(name)) for name in ("dgauss", "default.qubit"))


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("name", FOLLOWED)
def test_followed(framework, name):
    ours, theirs = nodes(FOLLOWED[name])
    expected = differences(theirs, np.array(0.4))
    assert abs(expected) > 0.01
    close(JACOBIANS[framework](ours, np.array(0.4)), expected, 1e-8)


@pytest.mark.parametrize("name", FOLLOWED)
def test_followed_from_a_python_float(name):
    ours, theirs = nodes(FOLLOWED[name])
    for node in (ours, dg.compiler.compress(ours)):
        close(qml.grad(node, argnums=0)(0.4), differences(theirs, np.array(0.4)), 1e-8)


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("name", REFUSED)
def test_refused(framework, name):
    ours, theirs = nodes(REFUSED[name])
    close(ours(0.4), theirs(0.4))
    with pytest.raises(DeviceError):
        JACOBIANS[framework](ours, np.array(0.4))


def orbital_rotation(kind):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(3, 3)) + (1j * rng.normal(size=(3, 3)) if kind == "complex" else 0)
    a, sign = a - a.conj().T, np.diag([-1.0 if kind == "reflection" else 1.0, 1, 1])

    def gate(x):  # by the Cayley transform, which every framework differentiates
        one, step, last = (qml.math.convert_like(m + 0 * a, x) for m in (np.eye(3), a, sign))
        qml.BasisRotation(range(3), qml.math.linalg.inv(one - x * step) @ (one + x * step) @ last)
        qml.IsingXX(0.4, [0, 1])

    return gate


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("kind", ["real", "reflection", "complex"])
@pytest.mark.parametrize("x", [0.0, 0.4])
def test_the_matrix_of_a_basis_rotation(framework, kind, x):
    ours, theirs = nodes(orbital_rotation(kind))
    expected = differences(theirs, np.array(x))
    for node in (ours, ours.update(diff_method="parameter-shift")):
        if (kind, x) == ("complex", 0) and framework != "jit":  # where PennyLane's signs jump
            with pytest.raises(DeviceError, match="BasisRotation"):
                JACOBIANS[framework](node, np.array(x))
        else:
            close(JACOBIANS[framework](node, np.array(x)), expected, 1e-7)


def test_second_derivatives_by_a_basis_rotation():
    ours, theirs = nodes(orbital_rotation("real"))
    expected = differences(lambda x: differences(theirs, x), np.array(0.4))
    close(HESSIANS["torch"](ours.update(max_diff=2), np.array(0.4)), expected, 1e-7)


@pytest.mark.parametrize("framework", ["autograd", "torch", "jax"])
def test_a_weight_on_an_outcome_is_refused(framework):
    @qml.qnode(qml.device("dgauss"))
    def circuit(x):
        qml.RX(0.5, 0)
        return qml.expval(qml.measure(0) * x)

    with pytest.raises(DeviceError, match="Measurement 0"):
        JACOBIANS[framework](circuit, np.array(0.4))


@pytest.mark.parametrize("gate", [evolution, lambda x: qml.RX(x, 0)])
def test_forward_mode(gate):
    ours, theirs = nodes(gate)
    close(jax.jacfwd(ours)(0.4), differences(theirs, np.array(0.4)), 1e-8)
    with forward_ad.dual_level(), pytest.raises(DeviceError, match="forward-mode"):
        ours(forward_ad.make_dual(torch.tensor(0.4), torch.tensor(1.0)))


@pytest.mark.parametrize("framework", JACOBIANS)
def test_complex_coefficients_of_a_hermitian_sum(framework):
    def circuit(x):
        qml.RY(0.5, 0), qml.RX(0.8, 1), qml.IsingXY(0.3, [0, 1])
        c = x[0] + 1j * x[1]
        hop = (qml.X(0) + 1j * qml.Y(0)) @ (qml.X(1) - 1j * qml.Y(1))
        back = (qml.X(0) - 1j * qml.Y(0)) @ (qml.X(1) + 1j * qml.Y(1))
        return qml.expval(qml.s_prod(c, hop) + qml.s_prod(qml.math.conj(c), back))

    ours, theirs = (qml.QNode(circuit, qml.device(name)) for name in ("dgauss", "default.qubit"))
    x = np.array([0.3, 0.4])
    close(JACOBIANS[framework](ours, x), differences(theirs, x).real, 1e-8)


def test_drawings_show_the_users_gates():
    @qml.qnode(qml.device("dgauss"))
    def circuit(x):
        (
            qml.TrotterProduct(qml.X(0) @ qml.X(1) + qml.Z(0), x),
            dg.MatchgateLayers(x * np.ones((1, 4)), [0, 1]),
        )
        return qml.expval(qml.Z(0))

    drawing = qml.draw(circuit, level="device")(pnp.array(0.3))
    assert "TrotterProduct" in drawing and "Expanded" not in drawing
