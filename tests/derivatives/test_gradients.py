import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from jacobians import JACOBIANS, differences, flattened, torch_jacobian
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import (
    chain,
    close,
    covariance_of,
    quadratic_hamiltonian,
    random_generator,
    random_hermitian,
    random_state,
    random_unitary,
    seeds,
    unitary_of,
)

import pennylane_dgauss as dg

pytestmark = pytest.mark.usefixtures("double_precision")

N, SIZE = 4, 20
MATRIX = random_hermitian(np.random.default_rng(0), 4)


def ansatz(x):
    qml.AngleEmbedding(x[..., :4], range(N), "Y")
    qml.Rot(x[..., 4], x[..., 5], x[..., 6], 2)
    qml.IsingXX(x[..., 7], [0, 1])
    qml.SingleExcitation(x[..., 8], [2, 1])
    qml.U3(x[..., 9], x[..., 10], x[..., 0], 0)
    qml.Y(1)
    qml.adjoint(qml.IsingYY(x[..., 11], [2, 3]))
    qml.RY(x[..., 12], 3)
    qml.FermionicSWAP(x[..., 13], [1, 2])
    qml.OrbitalRotation(x[..., 14], range(4))
    qml.PauliRot(2 * x[..., 15], "XZY", [0, 1, 2])
    qml.IsingYY(x[..., 16], [3, 2])
    qml.Rot(x[..., 17], x[..., 18], x[..., 19], 1)
    qml.RX(x[..., 1], 2)


def measurements():
    projector = qml.Projector([1, 0, 1], [2, 0, 1])
    return (
        qml.expval(qml.X(0) @ qml.Y(1) @ qml.Z(3)),
        qml.var(chain(range(N))),
        qml.probs([3, 1]),
        qml.expval(projector),
        qml.var(projector),
        qml.expval(qml.Projector([1, 1], [2, 3])),
        qml.expval(qml.Hermitian(MATRIX, [3, 1])),
        qml.probs(op=qml.X(1) @ qml.Y(2)),
        qml.probs(op=qml.Hermitian(MATRIX, [0, 2])),
    )


def circuit(x):
    ansatz(x)
    return measurements()


def nodes(function, wires=N, **options):
    return [
        qml.QNode(function, qml.device("dgauss", wires=wires), **options),
        qml.QNode(function, qml.device("default.qubit", wires=wires)),
    ]


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("angles", ["random", "zero", "right"])
def test_jacobian_agrees_with_default_qubit(rng, framework, angles):
    x = {
        "random": rng.normal(size=SIZE),
        "zero": np.zeros(SIZE),
        "right": rng.integers(4, size=SIZE) * np.pi / 2,
    }[angles]
    ours, theirs = map(flattened, nodes(circuit))
    close(JACOBIANS[framework](ours, x), JACOBIANS["torch"](theirs, x), 1e-8)


@pytest.mark.parametrize("framework", JACOBIANS)
def test_broadcast_values_and_gradients(rng, framework):
    x = rng.normal(size=(3, SIZE))
    ours, theirs = map(flattened, nodes(circuit))
    close(ours(x), theirs(x))
    weights = rng.normal(size=len(ours(x)))
    actual, expected = (
        JACOBIANS[name](lambda x, f=f: qml.math.dot(f(x), weights), x)
        for name, f in ((framework, ours), ("torch", theirs))
    )
    close(actual, expected, 1e-8)


def test_default_settings_use_one_adjoint_pass(rng):
    node = nodes(circuit)[0]
    with qml.Tracker(node.device) as tracker:
        qml.grad(lambda x: node(x)[0])(pnp.array(rng.normal(size=SIZE)))
    assert (tracker.totals["simulations"], tracker.totals["vjps"]) == (1, 1)


def test_device_jacobian():
    tape = qml.tape.QuantumScript(
        [qml.RX(0.3, 0), qml.IsingXX(0.5, [0, 1])], [qml.expval(qml.Z(1)), qml.probs(0)]
    )
    tapes, combine = qml.gradients.param_shift(tape)
    close(
        qml.device("dgauss").compute_derivatives(tape),
        combine(qml.device("default.qubit").execute(tapes)),
    )


@pytest.mark.parametrize("tails", [False, True])
def test_covariance_gradient(rng, tails):
    def gates(x):
        qml.RY(x[0], 1), dg.MatchgateLayers(qml.math.reshape(x[1:13], (2, 6)), range(3))
        if tails:
            qml.RX(x[13], 1)

    x = rng.normal(size=14)
    ours = qml.QNode(lambda x: (gates(x), dg.covariance())[1], qml.device("dgauss", wires=3))
    theirs = qml.QNode(lambda x: (gates(x), qml.state())[1], qml.device("default.qubit", wires=3))
    expected = differences(lambda x: covariance_of(theirs(x)), x)
    for framework in ("torch", "jit"):
        close(JACOBIANS[framework](ours, x), expected, 1e-8)


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("zero", [False, True])
def test_times_and_coefficients(rng, framework, zero):
    terms = [*chain(range(3)).terms()[1], qml.X(0)]
    fixed = quadratic_hamiltonian(rng, [0, 1, 2])

    def circuit(x):
        trained = qml.dot(x[:6], terms)
        qml.evolve(qml.X(1) + 0.5 * qml.Y(1), x[9])
        qml.evolve(fixed, x[6])
        qml.adjoint(qml.evolve(trained, x[7]))
        qml.evolve(trained, 0.4)
        qml.exp(fixed, 1j * x[8])
        qml.TrotterProduct(trained, x[8], n=2, order=2, check_hermitian=False)
        qml.pow(qml.IsingXX(x[9], [1, 2]), 2)
        long = qml.dot(x[3:6], [qml.X(0) @ qml.Y(2), qml.Z(0) @ qml.Z(1), qml.I(1)])
        return (
            qml.expval(qml.Hamiltonian(x[:6], terms)),
            qml.var(trained),
            qml.var(long),
            qml.expval(qml.s_prod(x[2], qml.Projector([1], 1))),
        )

    x = rng.normal(size=10) * (not zero)
    ours, theirs = map(flattened, nodes(circuit, 3))
    close(JACOBIANS[framework](ours, x), differences(theirs, x, 3e-4), 1e-8)


@pytest.mark.parametrize("framework", JACOBIANS)
def test_only_the_coefficients_of_evolve_train(framework):
    def circuit(x):
        qml.evolve(qml.dot(x, [qml.X(0), qml.Z(0)]), 1.0)
        return qml.probs(0)

    ours, theirs = nodes(circuit, 1)
    close(
        JACOBIANS[framework](ours, np.array([0.3, 0.4])),
        differences(theirs, np.array([0.3, 0.4])),
        1e-8,
    )


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("scale", [0, 0.5])
def test_h_and_d(rng, framework, scale):
    def circuit(x, gate=dg.DisplacedGaussianUnitary):
        h = qml.math.reshape(x[:16], (4, 4))
        qml.RY(0.3, 0), qml.RX(0.5, 1), qml.IsingXX(0.4, [1, 2])
        gate(h - qml.math.T(h), x[16:], [0, 1])
        qml.IsingXY(0.4, [1, 2])
        return qml.probs()

    x, (ours, theirs) = scale * rng.normal(size=20), nodes(circuit, 3)
    expected = differences(
        lambda x: theirs(x, lambda h, d, w: qml.QubitUnitary(unitary_of(h, d), w)), x, 3e-4
    )
    close(JACOBIANS[framework](ours, x), expected, 1e-8)


def test_h_and_d_by_backpropagation_on_default_qubit(rng):
    h, d = random_generator(rng, 2)
    ours, theirs = nodes(
        lambda h, d: (dg.DisplacedGaussianUnitary(h, d, [0, 1]), qml.probs())[1], 2
    )
    close(torch_jacobian(ours, h, d), torch_jacobian(theirs, h, d), 1e-8)


@settings(max_examples=10)
@given(seeds, st.integers(1, 4))
def test_layers_match_their_gates_and_stay_whole(seed, n):
    def circuit(weights):
        dg.MatchgateLayers(weights, range(n))
        return qml.expval(chain(range(n))), qml.probs()

    weights = np.random.default_rng(seed).normal(size=(2, *dg.MatchgateLayers.shape(3, n)))
    ours, theirs = map(flattened, nodes(circuit, n))
    expected = [torch_jacobian(theirs, w) for w in (weights, weights[0])]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dg.MatchgateLayers, "gates", None)
        close([torch_jacobian(ours, w) for w in (weights, weights[0])], expected, 1e-8)


def test_layers_reach_every_rotation(rng):
    n = 3
    weights = rng.normal(size=dg.MatchgateLayers.shape(n + 1, n))
    slopes = differences(lambda w: dg.rotation(dg.MatchgateLayers(w, range(n)), range(n)), weights)
    assert np.linalg.matrix_rank(slopes.reshape(49, -1), 1e-6) == n * (2 * n + 1)


def test_gradient_across_tiles_and_chunks(rng):
    n, weights = 300, rng.normal(size=(20, 3, 600))
    direction = rng.normal(size=weights.shape)

    @qml.qnode(qml.device("dgauss", wires=n))
    def energy(weights):
        dg.MatchgateLayers(weights, range(n))
        qml.evolve(chain(range(20, 60)), 0.3)
        return qml.expval(chain(range(n)) + qml.Z(5) @ qml.Z(40))

    gradient = qml.grad(lambda w: energy(w).sum())(pnp.array(weights))
    expected = differences(lambda t: energy(weights + t * direction), np.array(0.0), 2e-4)
    close((gradient * direction).sum(axis=(1, 2)), expected, 1e-8)


def test_gradient_from_a_mixed_state(rng):
    rho = random_state(rng, 3, pure=False)

    def circuit(x, start):
        start()
        qml.RX(x[0], 0), qml.IsingXX(x[1], [0, 1]), qml.IsingXY(x[2], [1, 2]), qml.RY(x[3], 2)
        return (
            qml.probs(),
            qml.var(chain([0, 1, 2])),
            qml.expval(qml.Projector([0, 1, 1], [0, 1, 2])),
        )

    x, state = rng.normal(size=4), dg.GaussianState.from_dense(rho)
    ours, theirs = (
        flattened(qml.QNode(circuit, qml.device(name, wires=3)))
        for name in ("dgauss", "default.mixed")
    )
    expected = differences(lambda x: theirs(x, lambda: qml.QubitDensityMatrix(rho, range(3))), x)
    close(
        JACOBIANS["torch"](lambda x: ours(x, lambda: dg.GaussianStatePrep(state, range(3))), x),
        expected,
        1e-8,
    )


def energy(x):
    ansatz(x)
    return qml.expval(chain(range(N)))


def test_vmap_and_single_precision(rng):
    x, (ours, theirs) = rng.normal(size=(3, SIZE)), nodes(energy)
    expected = torch_jacobian(lambda x: theirs(x).sum(), x)[0]
    close(jax.jit(jax.vmap(ours))(x), theirs(x))
    close(jax.vmap(jax.grad(ours))(x), expected, 1e-8)
    jax.config.update("jax_enable_x64", False)
    gradient = jax.jit(jax.grad(ours))(jnp.array(x[0], jnp.float32))
    single = torch.tensor(x[0], dtype=torch.float32, requires_grad=True)
    ours(single).backward()
    assert (gradient.dtype, single.grad.dtype) == (jnp.float32, torch.float32)
    close((gradient, single.grad), (expected[0], expected[0]), 1e-5)


def test_torch_layer(rng):
    def circuit(inputs, weights, angle):
        qml.AngleEmbedding(inputs, range(3))
        dg.MatchgateLayers(weights, range(3))
        qml.RY(angle, 1)
        return [qml.expval(qml.Z(j)) for j in range(3)]

    inputs, results = torch.tensor(rng.normal(size=(5, 3)), dtype=torch.float32), []
    for node in nodes(circuit, 3):
        layer = qml.qnn.TorchLayer(
            node, {"weights": (2, 6), "angle": ()}, lambda w: torch.nn.init.constant_(w, 0.3)
        )
        (output := layer(inputs)).square().sum().backward()
        results.append((output.detach(), layer.weights.grad, layer.angle.grad))
    close(*results, 1e-5)


def test_parameter_shift_and_second_derivatives(rng):
    x, (ours, theirs) = rng.normal(size=SIZE), nodes(energy, diff_method="parameter-shift")
    for framework in JACOBIANS:
        close(JACOBIANS[framework](ours, x), JACOBIANS["torch"](theirs, x), 1e-8)

    def small(x):
        qml.RY(x[0], 1), qml.IsingXY(x[1], [0, 1]), qml.RX(x[2], 0), qml.IsingXX(x[0], [1, 2])
        return qml.expval(chain(range(3)))

    close(
        *(qml.jacobian(qml.grad(node))(pnp.array(x[:3])) for node in nodes(small, 3, max_diff=2)),
        1e-8,
    )


@pytest.mark.parametrize("framework", JACOBIANS)
def test_parameter_shift_with_shots(rng, framework):
    def circuit(x):
        dg.MatchgateLayers(qml.math.reshape(x[:4], (1, 4)), [0, 1])
        qml.evolve(0.5 * qml.X(0) @ qml.X(1) + 0.3 * qml.Z(0), x[4])
        return qml.expval(chain([0, 1]))

    x, node = (
        rng.normal(size=5),
        qml.QNode(circuit, qml.device("dgauss", wires=2, seed=1), shots=20_000),
    )
    close(JACOBIANS[framework](node, x), differences(nodes(circuit, 2)[1], x), 0.05)


@pytest.mark.parametrize("framework", JACOBIANS)
def test_a_trainable_gate_is_judged_by_its_structure(framework):
    @qml.qnode(qml.device("dgauss", wires=3))
    def circuit(x):
        for _ in range(4):
            qml.IsingXY(0.3, [0, 1]), qml.IsingXX(0.4, [1, 2]), qml.RZ(0.2, 1), qml.RX(x[0], 1)
        return qml.probs()

    with pytest.raises(dg.NotGaussianError, match="RX on wire 1"):
        JACOBIANS[framework](circuit, np.zeros(1))


UNSUPPORTED = {
    "matrix": lambda x: (qml.QubitUnitary(qml.RX.compute_matrix(x[0]), 0), qml.probs(0))[1],
    "state": lambda x: (qml.StatePrep(x / qml.math.sqrt(qml.math.sum(x**2)), 0), qml.probs(0))[1],
    "rotation": lambda x: (
        dg.GaussianRotation(qml.math.real(qml.RY.compute_matrix(x[0])), 0),
        qml.probs(0),
    )[1],
    "observable": lambda x: qml.expval(qml.Hermitian(qml.math.diag(x), 0)),
}
NONLINEAR = {
    "entropy": lambda x: (qml.IsingXX(x[0], [0, 1]), qml.vn_entropy(0))[1],
    "purity": lambda x: (qml.IsingXX(x[0], [0, 1]), qml.purity(0))[1],
    "postselection": lambda x: (
        qml.RX(x[0], 0),
        qml.IsingXX(x[1], [0, 1]),
        qml.measure(0, postselect=1),
        qml.probs(1),
    )[3],
}


@pytest.mark.parametrize("framework", ["autograd", "torch", "jax"])
@pytest.mark.parametrize("name", UNSUPPORTED)
def test_what_cannot_be_differentiated_raises(framework, name):
    ours, theirs = nodes(UNSUPPORTED[name], 3)
    x = np.array([0.3, 0.4])
    close(ours(torch.tensor(x, requires_grad=True)).detach(), theirs(x))
    with pytest.raises(DeviceError):
        JACOBIANS[framework](ours, x)


@pytest.mark.parametrize("name", NONLINEAR)
def test_the_shift_rule_is_refused_where_it_is_wrong(name):
    x = np.array([0.3, 0.4])
    with pytest.raises(DeviceError, match="finite-diff"):
        JACOBIANS["autograd"](nodes(NONLINEAR[name], 3, diff_method="parameter-shift")[0], x)
    ours, theirs = nodes(NONLINEAR[name], 3, diff_method="finite-diff")
    close(JACOBIANS["autograd"](ours, x), differences(theirs, x), 1e-5)
    close(JACOBIANS["autograd"](nodes(NONLINEAR[name], 3)[0], x), differences(theirs, x), 1e-8)


def test_second_derivatives_are_never_silently_zero():
    node, x = nodes(energy)[0], np.ones(SIZE)
    with pytest.raises(DeviceError, match="max_diff"):
        qml.jacobian(qml.grad(node))(pnp.array(x))
    with pytest.raises(DeviceError, match="max_diff"):
        torch.autograd.functional.hessian(node, torch.tensor(x))
    with pytest.raises(DeviceError, match="max_diff"):
        jax.hessian(node)(x)


def test_jit_takes_matrices_as_arguments(rng):
    def circuit(x, matrix):
        qml.QubitUnitary(matrix, 0), qml.IsingXX(x, [0, 1])
        return qml.expval(qml.Y(0))

    matrix = random_unitary(rng, 2)
    close(*(jax.jit(jax.value_and_grad(node))(0.3, matrix) for node in nodes(circuit, 2)))


def test_each_backward_pass_belongs_to_its_own_forward_pass(rng):
    values, (ours, theirs) = rng.normal(size=(2, SIZE)), nodes(energy)
    inputs = [torch.tensor(row, requires_grad=True) for row in values]
    for result in [ours(x) for x in inputs]:
        result.backward()
    close([x.grad for x in inputs], [torch_jacobian(theirs, row)[0] for row in values], 1e-8)
