"""Trainable values inside PennyLane's operator arithmetic, against dense matrices."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from differential.reference import matrix_of
from jacobians import JACOBIANS, differences
from pennylane import H, X, Y, Z, s_prod
from references import close

pytestmark = pytest.mark.usefixtures("double_precision")

POINT = np.array([0.4, 0.9])
MATRIX = np.array([[1, 0.3j], [-0.3j, 0]])
OBSERVABLE = X(0) @ Z(1) + 0.6 * Y(1) + Y(0)


def opening(x):
    return [qml.Rot(0.3, 0.8, 0.2, 0), qml.Rot(1.3, 0.5, 0.7, 1), qml.IsingXX(x[0], [0, 1])]


def dense_state(ops):
    vector = np.eye(4)[0]
    for op in ops:
        vector = matrix_of(op, [0, 1]) @ vector
    return vector


def dense_mean(ops, observable):
    vector = dense_state(ops)
    return np.vdot(vector, matrix_of(observable, [0, 1]) @ vector).real


def node(gate, measurement, **options):
    def circuit(x):
        opening(x), gate(x)
        return measurement(x)

    return qml.QNode(circuit, qml.device("dgauss", wires=2), **options)


GATES = {
    "controlled exp": lambda x: qml.ctrl(qml.exp(Z(1) + X(1) + 0.5 * qml.I(1), 1j * x[1]), 0),
    "controlled evolve": lambda x: qml.ctrl(qml.evolve(Z(1) + 0.5 * qml.I(1), x[1]), 0),
    "controlled root": lambda x: qml.ctrl(qml.pow(qml.RX(x[1], 1), 2.5), 0),
    "root of evolve": lambda x: qml.pow(qml.evolve(X(0) @ X(1) + 0.4 * Z(0), x[1]), 0.5),
    "exp of a matrix": lambda x: qml.exp(1j * qml.Hermitian(MATRIX, 0), x[1]),
}


@pytest.mark.parametrize("name", GATES)
@pytest.mark.parametrize("method", ["best", "parameter-shift"])
@pytest.mark.parametrize("framework", ["autograd", "jax"])
def test_gates(name, method, framework):
    ours = node(GATES[name], lambda x: qml.expval(OBSERVABLE), diff_method=method)
    expected = differences(lambda x: dense_mean([*opening(x), GATES[name](x)], OBSERVABLE), POINT)
    close(JACOBIANS[framework](ours, POINT), expected, 1e-8)


@pytest.mark.parametrize("framework", ["autograd", "torch", "jit"])
def test_root_of_an_evolution_with_a_trainable_coefficient(framework):
    def gate(x, power):
        return qml.pow(qml.evolve(s_prod(x[1], X(0) @ X(1)) + Z(0), 0.3 / power), power)

    ours = node(lambda x: gate(x, 0.5), lambda x: qml.expval(OBSERVABLE))
    expected = differences(lambda x: dense_mean([*opening(x), gate(x, 1)], OBSERVABLE), POINT)
    close(JACOBIANS[framework](ours, POINT), expected, 1e-8)


def test_compiled_evolution_of_a_matrix():
    def gate(x):
        return qml.evolve(s_prod(x[1], H(0)) + Z(0), x[0])

    ours = jax.jit(node(gate, lambda x: qml.expval(OBSERVABLE)))
    close(ours(POINT), dense_mean([*opening(POINT), gate(POINT)], OBSERVABLE))


@pytest.mark.parametrize("framework", ["autograd", "torch"])
def test_shift_rule_by_a_batch_of_times(framework):
    def gate(times):
        return qml.evolve(X(0) @ X(1) + Z(0), times)

    def dense(x):
        return np.array([dense_mean([*opening(x), gate(t)], OBSERVABLE) for t in x])

    ours = node(gate, lambda x: qml.expval(OBSERVABLE), diff_method="parameter-shift")
    close(JACOBIANS[framework](ours, POINT), differences(dense, POINT), 1e-8)


@pytest.mark.parametrize("kind", [qml.expval, qml.var])
@pytest.mark.parametrize("framework", ["autograd", "torch", "jit"])
def test_complex_coefficients_of_matrices(kind, framework):
    def observable(x):
        c = x[0] + 1j * x[1]
        return s_prod(c, H(0) @ Z(0)) + s_prod(qml.math.conj(c), Z(0) @ H(0)) + Y(1)

    def dense(x):
        mean, square = (dense_mean(opening(x), observable(x) ** k) for k in (1, 2))
        return mean if kind is qml.expval else square - mean**2

    ours = node(lambda x: None, lambda x: kind(observable(x)))
    close(JACOBIANS[framework](ours, POINT), differences(dense, POINT), 1e-8)


@pytest.mark.parametrize("method", ["best", "finite-diff"])
@pytest.mark.parametrize("framework", JACOBIANS)
def test_both_parts_of_a_density_matrix(method, framework):
    def mixed(rho):
        return qml.math.real(rho) + 2 * qml.math.imag(rho)

    def dense(x):
        vector = dense_state([*opening(x), qml.RX(x[1], 0)])
        return mixed(np.outer(vector, vector.conj()))

    ours = node(lambda x: qml.RX(x[1], 0), lambda x: qml.density_matrix([0, 1]), diff_method=method)
    close(JACOBIANS[framework](lambda x: mixed(ours(x)), POINT), differences(dense, POINT), 1e-6)


@pytest.mark.parametrize("method", ["best", "parameter-shift", "finite-diff"])
def test_a_tensor_that_changes_before_the_backward_pass(method):
    ours = node(lambda x: qml.AngleEmbedding(x, [0, 1]), lambda x: qml.expval(OBSERVABLE))
    expected = differences(ours, POINT)
    x = torch.tensor(POINT, requires_grad=True)
    value = ours.update(diff_method=method)(x)
    with torch.no_grad():
        x += 1
    close(torch.autograd.grad(value, x)[0], expected, 1e-6)


def test_finite_differences_by_a_gate_with_a_constant_batch():
    def gates(x):
        qml.U3(x[0], x[1], np.array([0.3, 0.8]), 0)

    ours = node(gates, lambda x: qml.expval(Z(0)))
    with pytest.raises(qml.exceptions.DeviceError, match="default diff_method"):
        JACOBIANS["autograd"](ours.update(diff_method="finite-diff"), POINT)
    close(JACOBIANS["autograd"](ours, POINT), differences(ours, POINT), 1e-6)


@pytest.mark.parametrize("gate", [qml.Rot, qml.U3])
def test_floats_before_a_tensor_in_a_gate_that_is_read_by_its_matrix(gate):
    def circuit(x):
        qml.RY(0.6, 0), qml.IsingXX(0.4, [0, 1]), qml.IsingXY(1.9, [1, 2])
        qml.pow(gate(0.3, 0.5, x, 1), 0.5)
        return qml.expval(X(1) + Z(1))

    ours, theirs = (qml.QNode(circuit, qml.device(name, 3)) for name in ("dgauss", "default.qubit"))
    close(ours(torch.tensor(0.9, dtype=torch.float64)), theirs(0.9))
