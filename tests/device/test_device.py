"""The device among PennyLane's transforms, caches and threads."""

import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from jacobians import JACOBIANS, differences
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript
from references import chain, close

import pennylane_dgauss as dg

pytestmark = pytest.mark.usefixtures("double_precision")


def postselected(x):
    qml.RX(x, 0), qml.IsingXX(0.9, [0, 1]), qml.measure(0, postselect=1)
    return qml.expval(qml.Z(1))


def purity(x):
    qml.IsingXX(x, [0, 1])
    return qml.purity(0)


def coefficient(x):
    qml.evolve(qml.s_prod(x, qml.X(0) @ qml.X(1)) + qml.Z(1), 0.9)
    return qml.expval(qml.Z(1))


def plain(x):
    qml.RX(x, 0)
    return qml.expval(qml.Z(0))


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("other", [postselected, purity, coefficient])
@pytest.mark.parametrize("shots", [None, 100])
def test_each_tape_of_a_batch_is_judged_alone(framework, other, shots):
    def second(x):
        tapes = [qml.tape.make_qscript(plain, shots)(x), qml.tape.make_qscript(other)(x)]
        return qml.execute(tapes, qml.device("dgauss"), diff_method="best")[1]

    expected = differences(qml.QNode(other, qml.device("default.qubit")), np.array(0.4))
    close(JACOBIANS[framework](second, np.array(0.4)), expected, 1e-8)


@pytest.mark.parametrize("other", [postselected, purity, coefficient])
def test_a_later_tape_without_a_shift_rule_is_refused(other):
    def second(x):
        tapes = [qml.tape.make_qscript(f)(x) for f in (plain, other)]
        return qml.execute(tapes, qml.device("dgauss"), diff_method="parameter-shift")[1]

    with pytest.raises(DeviceError, match="shift rule"):
        qml.grad(second)(pnp.array(0.4))


NOISE = qml.NoiseModel({qml.noise.op_eq(qml.RX): qml.noise.partial_wires(qml.BitFlip, 0.1)})
WRAPPERS = {
    "insert": lambda device: qml.noise.insert(device, qml.PhaseFlip, 0.1),
    "add_noise": lambda device: qml.add_noise(device, NOISE),
}


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_device_with_added_noise(framework, wrapper):
    def circuit(x):
        qml.RX(x, 0), qml.IsingXX(2 * x, [0, 1]), qml.IsingXY(0.4, [0, 1])
        return qml.expval(chain([0, 1]))

    ours = qml.QNode(circuit, WRAPPERS[wrapper](qml.device("dgauss", wires=2)))
    theirs = WRAPPERS[wrapper](qml.QNode(circuit, qml.device("default.mixed", wires=2)))
    close(JACOBIANS[framework](ours, np.array(0.4)), differences(theirs, np.array(0.4)), 1e-8)


def test_a_noisy_torch_layer_behind_a_linear_one(rng):
    def layer(device, error):
        @qml.qnode(qml.device(device, wires=3))
        def circuit(inputs, weights):
            qml.AngleEmbedding(inputs, range(3)), error(wires=0)
            qml.IsingXX(weights[0], [0, 1]), qml.IsingXY(weights[1], [1, 2])
            return [qml.expval(qml.Z(j)) for j in range(3)]

        return qml.qnn.TorchLayer(
            circuit, {"weights": 2}, lambda w: torch.nn.init.constant_(w, 0.3)
        )

    linear = torch.nn.Linear(2, 3, bias=False)
    torch.nn.init.constant_(linear.weight, 0.4)
    inputs, weights = (torch.tensor(rng.normal(size=(5, k)), dtype=torch.float32) for k in (2, 3))

    def gradients(layer):
        loss = (weights * layer(linear(inputs))).sum()
        return torch.cat(
            [g.ravel() for g in torch.autograd.grad(loss, [linear.weight, layer.weights])]
        )

    kept, flipped = (gradients(layer("default.qubit", gate)) for gate in (qml.I, qml.X))
    close(gradients(layer("dgauss", partial(qml.BitFlip, 0.1))), 0.9 * kept + 0.1 * flipped, 1e-5)


@qml.transform
def rebuilt(tape):
    return [QuantumScript(tape.operations, tape.measurements)], lambda results: results[0]


@pytest.mark.parametrize("wrap", [lambda device: device, rebuilt])
@pytest.mark.parametrize("options", [{"cache": True}, {"max_diff": 2}])
def test_the_cache_tells_wide_inputs_apart(options, wrap):
    n, one = 1100, np.eye(1100, dtype=int)[500]
    gates = [qml.BasisState(bits, range(n)) for bits in (0 * one, one)]
    gates += [qml.AngleEmbedding(angles, range(n)) for angles in (0.0 * one, 0.5 * one)]
    tapes = [QuantumScript([gate], [qml.expval(qml.Z(500))]) for gate in gates]
    close(qml.execute(tapes, wrap(qml.device("dgauss")), **options), [1, -1, 1, np.cos(0.5)])


def test_the_cache_tells_close_angles_apart_and_still_works():
    def matchgate(angle):
        return dg.Matchgate(qml.RX.compute_matrix(angle), np.eye(2), [0, 1])

    angles, device = [0.5, 0.5 + 1e-9, 0.5], qml.device("dgauss")
    for gate in (matchgate, lambda angle: qml.IsingXX(angle, [0, 1])):
        tapes = [QuantumScript([gate(angle)], [qml.expval(qml.Z(0))]) for angle in angles]
        with qml.Tracker(device) as tracker:
            close(qml.execute(tapes, device, cache=True), np.cos(angles), 1e-13)
        assert tracker.totals["simulations"] == 2


ORDERS = {
    "TrotterProduct": lambda: qml.TrotterProduct(qml.Z("c") + qml.X("b") @ qml.X("a"), 0.7),
    "Barrier": lambda: qml.Barrier(["c", "b", "a"]),
    "integers": lambda: (qml.RX(0.2, 1), qml.RX(0.9, 0)),
}


@pytest.mark.parametrize("name", ORDERS)
def test_wires_come_in_the_order_of_default_qubit(name):
    def circuit():
        ORDERS[name]()
        qml.RX(0.3, "a"), qml.RX(0.8, "b"), qml.RX(1.4, "c")
        return qml.probs()

    close(*(qml.QNode(circuit, qml.device(name))() for name in ("dgauss", "default.qubit")))


def test_the_metric_tensor_advises_the_form_that_works():
    def circuit(x):
        qml.RX(x[0], 0), qml.IsingXX(x[1], [0, 1]), qml.IsingYY(x[2], [1, 2])
        qml.RZ(x[3], 1), qml.IsingXX(x[4], [0, 1])
        return qml.expval(qml.Z(0))

    x = pnp.linspace(0.3, 1.4, 5)
    ours, theirs = (qml.QNode(circuit, qml.device(n, wires=4)) for n in ("dgauss", "default.qubit"))
    with pytest.raises(dg.NotGaussianError, match='approx="block-diag"'):
        qml.metric_tensor(ours)(x)
    close(*(qml.metric_tensor(node, approx="block-diag")(x) for node in (ours, theirs)))


@pytest.mark.parametrize(("shots", "method"), [(None, "adjoint"), (10, "parameter-shift")])
def test_the_best_method_has_its_name(shots, method):
    node = qml.QNode(plain, qml.device("dgauss"), shots=shots)
    assert qml.workflow.get_best_diff_method(node)(pnp.array(0.3)) == method


def test_each_compiled_call_draws_anew():
    @jax.jit
    @qml.qnode(qml.device("dgauss", seed=jax.random.PRNGKey(1)), interface="jax", shots=100)
    def circuit():
        qml.H(0)
        return qml.sample()

    assert (circuit() != circuit()).any()


def test_a_traced_seed_and_program_capture_are_refused():
    def seeded(key):
        return qml.QNode(plain, qml.device("dgauss", seed=key), shots=10)(0.3)

    with pytest.raises(DeviceError, match="outside jax.jit"):
        jax.jit(seeded)(jax.random.PRNGKey(1))
    qml.capture.enable()
    try:
        with pytest.raises(DeviceError, match="capture.disable"):
            qml.QNode(plain, qml.device("dgauss", wires=1))(0.3)
    finally:
        qml.capture.disable()


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor

import pennylane as qml
from pennylane.ops.functions import bind_new_parameters

rules = dict(bind_new_parameters.registry)
device = qml.device("dgauss")
added = {kind for kind, rule in bind_new_parameters.registry.items() if rules.get(kind) is not rule}
assert all(kind.__module__.startswith("pennylane_dgauss") for kind in added), added

def circuit(x):
    qml.AngleEmbedding([x, 0.0, 0.0], range(3))
    qml.TrotterProduct(qml.Z(0) + qml.X(1) @ qml.X(2), x)
    return qml.expval(qml.Z(0))

sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(4) as pool:
    print(*pool.map(lambda x: qml.QNode(circuit, device)(x), [k / 100 for k in range(200)]))
"""


def test_threads_run_qnodes_and_no_rule_of_pennylane_changes():
    command = [sys.executable, "-c", THREADS]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    close(list(map(float, done.stdout.split())), np.cos(np.arange(200) / 100))
