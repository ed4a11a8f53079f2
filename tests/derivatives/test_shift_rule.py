import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from jacobians import HESSIANS, JACOBIANS, differences, flattened
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError, QuantumFunctionError
from references import chain, close

import pennylane_dgauss as dg

pytestmark = pytest.mark.usefixtures("double_precision")

H = 0.6 * qml.X(0) @ qml.X(1) + 0.4 * qml.Z(0) + 0.3 * qml.Y(1) @ qml.Y(2)


def trotter_step(time):
    qml.IsingXX(time, [0, 1]), qml.RZ(2 * time, 1)


# Each holds x in a way for which PennyLane's rule would take finite differences, or dense matrices.
GATES = {
    "cond": lambda x: qml.cond(qml.measure(0), qml.IsingXX)(x, [1, 2]),
    "TrotterProduct": lambda x: qml.TrotterProduct(H, x, n=2, order=2),
    "trotterize": lambda x: qml.trotterize(lambda t, wires: trotter_step(t), n=2)(x, wires=[0, 1]),
    "PhaseDamping": lambda x: qml.PhaseDamping(x, 1),
    "PauliError": lambda x: qml.PauliError("XY", x, [0, 1]),
    "DepolarizingChannel": lambda x: qml.DepolarizingChannel(x, 1),
    "evolve": lambda x: qml.evolve(H, x),
    "exp": lambda x: qml.exp(H, -1j * x),
    "adjoint": lambda x: qml.adjoint(qml.evolve(H, x)),
    "pow": lambda x: qml.pow(qml.IsingXY(x, [0, 1]), -2),
    "prod": lambda x: qml.prod(qml.RZ(x, 1), qml.IsingXX(2 * x, [1, 2])),
    "ApproxTimeEvolution": lambda x: qml.ApproxTimeEvolution(H, x, 2),
    "commuting coefficients": lambda x: qml.evolve(
        qml.dot([x, x**2], [qml.X(0) @ qml.X(1), qml.Z(2)]), 0.7
    ),
}


def around(gate):
    def circuit(x):
        qml.IsingXX(1.3, [0, 1]), qml.IsingXY(0.8, [1, 2])
        gate(x)
        qml.IsingXX(0.5, [0, 1])
        return qml.expval(qml.Z(1) + 0.5 * qml.Z(2))

    return circuit


@qml.transform
def as_matrices(tape):
    gates = [
        qml.QubitUnitary(op.matrix(), op.wires)
        if op.name == "Exp" or op.name in ("Evolution", "Adjoint(Evolution)")
        else op
        for op in tape.operations
    ]
    return [tape.copy(operations=gates)], lambda results: results[0]


def dense(function, wires=3):
    """With a spare wire, which stands for a measured one."""
    return as_matrices(qml.QNode(function, qml.device("default.mixed", wires=wires + 1)))


def ours(function, wires=3, **options):
    return qml.QNode(function, qml.device("dgauss", wires=wires, seed=3), **options)


@pytest.mark.parametrize("name", GATES)
def test_the_rule_is_exact_and_never_numerical(name):
    circuit, x = around(GATES[name]), np.array(0.4)
    expected = differences(dense(circuit), x)
    assert abs(expected) > 0.01
    for framework in ("autograd", "torch"):
        close(JACOBIANS[framework](ours(circuit, diff_method="parameter-shift"), x), expected, 1e-8)
    # Finite differences of samples would be off by 10⁵.
    close(JACOBIANS["jax"](ours(circuit, shots=20_000), x), expected, 0.05)


@pytest.mark.parametrize("method", ["best", "parameter-shift", "finite-diff"])
def test_single_precision_through_a_condition(method):
    def circuit(t):
        qml.IsingXX(1.3, [0, 1])
        qml.cond(qml.measure(0), qml.IsingXX)(t, [1, 2])
        return qml.expval(qml.Z(2))

    t = torch.tensor(2.5, dtype=torch.float32, requires_grad=True)
    ours(circuit, diff_method=method)(t).backward()
    close(t.grad, -(np.sin(0.65) ** 2) * np.sin(2.5), 1e-6)  # -0.2192


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_variances_and_coefficients(framework, method):
    def circuit(x):
        qml.RX(x[0], 0), qml.IsingXX(0.9, [0, 1])
        m = qml.measure(1)
        weighted = qml.s_prod(x[1], qml.Z(0)) + qml.s_prod(x[0], qml.Z(1))
        return qml.var(qml.Z(0) + qml.Z(1)), qml.var(m), qml.var(weighted), qml.expval(weighted)

    x = np.array([0.4, 0.7])
    expected = differences(flattened(dense(circuit)), x)
    close(expected[0, 0], -0.2007, 1e-4)
    close(JACOBIANS[framework](flattened(ours(circuit, diff_method=method)), x), expected, 1e-8)


@pytest.mark.parametrize("framework", JACOBIANS)
def test_batches_and_shot_vectors(framework, rng):
    def circuit(x):
        qml.RY(x[:3], 0), qml.IsingXX(x[3], [0, 1]), qml.RZ(x[1:], 1), qml.IsingXY(0.4, [0, 1])
        return qml.expval(chain([0, 1])), qml.probs(1)

    x = rng.normal(size=4)
    expected = differences(flattened(dense(circuit, 2)), x)
    exact = flattened(ours(circuit, 2, diff_method="parameter-shift"))
    close(JACOBIANS[framework](exact, x), expected, 1e-8)
    node = ours(circuit, 2, shots=(20_000, 30_000))
    close(JACOBIANS[framework](flattened(lambda x: node(x)[1]), x), expected, 0.05)


@pytest.mark.parametrize("framework", ["autograd", "torch", "jax"])
def test_samples_beside_a_mean_do_not_stop_its_gradient(framework):
    def circuit(x):
        qml.RX(x, 0)
        return qml.sample(qml.Z(0)), qml.expval(qml.Z(0)), qml.counts(wires=0)

    node = ours(circuit, 1, shots=20_000)
    close(JACOBIANS[framework](lambda x: node(x)[1], np.array(0.4)), -np.sin(0.4), 0.03)
    with pytest.raises(DeviceError, match="SampleMP"):
        JACOBIANS[framework](lambda x: node(x)[0].sum(), np.array(0.4))


def test_a_wide_evolution_takes_no_dense_matrix():
    def circuit(t):
        qml.BitFlip(0.1, 3), qml.evolve(chain(range(40)), t)
        return qml.expval(qml.Z(3))

    expected = differences(ours(circuit, 40), np.array(0.4))
    for method in ("best", "parameter-shift", "finite-diff"):
        close(qml.grad(ours(circuit, 40, diff_method=method))(pnp.array(0.4)), expected, 1e-6)


def test_coefficients_that_do_not_commute_have_no_rule():
    def circuit(x, gate):
        gate(qml.dot([x, 0.5], [qml.X(0), qml.Z(0)]), 1.0)
        return qml.expval(qml.Z(0))

    node = ours(circuit, 1, diff_method="parameter-shift")
    with pytest.raises(DeviceError, match="TrotterProduct"):
        qml.grad(node, argnums=0)(0.3, qml.evolve)
    expected = differences(lambda x: dense(circuit, 1)(x, qml.TrotterProduct), np.array(0.3))
    close(qml.grad(node, argnums=0)(0.3, qml.TrotterProduct), expected, 1e-8)


@pytest.mark.parametrize("framework", HESSIANS)
@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_second_derivatives(framework, method):
    def circuit(x):
        qml.RX(x[0], 0), qml.IsingXX(x[1], [0, 1]), qml.evolve(H, x[0])
        return qml.var(qml.s_prod(x[1], qml.Z(0)) + qml.Z(1))

    x = np.array([0.4, 0.7])
    expected = differences(lambda x: differences(dense(circuit), x), x)
    close(HESSIANS[framework](ours(circuit, diff_method=method, max_diff=2), x), expected, 1e-7)
    with pytest.raises(DeviceError, match="max_diff"):
        HESSIANS[framework](ours(circuit, diff_method=method), x)


@pytest.mark.parametrize("grad", [qml.grad, jax.grad])
def test_a_mixed_derivative_by_two_arguments(grad):
    def circuit(x, y):
        qml.RX(x, 0), qml.IsingXX(y, [0, 1])
        return qml.expval(qml.Z(0))

    def mixed(node):
        return grad(grad(node, argnums=0), argnums=1)(0.4, 0.7)

    close(mixed(ours(circuit, max_diff=2)), np.sin(0.4) * np.sin(0.7))  # 0.2509
    with pytest.raises(DeviceError, match="max_diff"):
        mixed(ours(circuit))


def test_first_derivatives_without_a_rule_still_work_with_max_diff():
    def circuit(x):
        qml.IsingXX(x, [0, 1])
        return qml.purity(0)

    node = ours(circuit, max_diff=2)
    close(qml.grad(node)(pnp.array(0.4)), -np.sin(0.4) * np.cos(0.4))
    with pytest.raises(DeviceError, match="not exact"):
        qml.grad(qml.grad(node))(pnp.array(0.4))


class Twice(qml.IsingXX):
    @staticmethod
    def compute_matrix(phi):
        return qml.IsingXX.compute_matrix(2 * phi)


class TwiceWithGenerator(Twice):
    def generator(self):
        return -1.0 * qml.X(self.wires[0]) @ qml.X(self.wires[1])


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_a_subclass_is_not_taken_for_its_parent(method):
    node = ours(lambda x, gate: (gate(x, [0, 1]), qml.expval(qml.Z(0)))[1], diff_method=method)
    x = pnp.array(0.3)
    close(node(x, Twice), np.cos(0.6))
    with pytest.raises(DeviceError, match="Twice"):
        qml.grad(node)(x, Twice)
    close(qml.grad(node)(x, TwiceWithGenerator), -2 * np.sin(0.6))


def test_full_dephasing_has_no_slope():
    with pytest.raises(DeviceError, match="PhaseDamping"):
        qml.grad(ours(around(GATES["PhaseDamping"]), shots=10))(pnp.array(1.0))


def test_the_users_own_shifts_and_no_method():
    def circuit(x):
        qml.RX(x, 0)
        return qml.expval(qml.Z(0))

    node = ours(circuit, diff_method="parameter-shift", gradient_kwargs={"shifts": [(0.3,)]})
    with qml.Tracker(node.device) as tracker:
        close(qml.grad(node)(pnp.array(0.4)), -np.sin(0.4))
    close(tracker.history["results"], np.cos([0.4, 0.7, 0.1]))
    with pytest.raises(QuantumFunctionError, match="diff_method=None"):
        qml.grad(ours(circuit, diff_method=None))(pnp.array(0.4))


def test_covariance_by_shifts(rng):
    def circuit(weights):
        dg.MatchgateLayers(weights, range(2))
        return dg.covariance()

    weights = rng.normal(size=(1, 4))
    node = ours(circuit, 2, diff_method="parameter-shift")
    close(JACOBIANS["jit"](node, weights), differences(node, weights), 1e-8)
