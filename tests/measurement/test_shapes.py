"""Results whose shape or type is not the one that their measurement states."""

import jax
import numpy as np
import pennylane as qml
import pytest
from references import close

import pennylane_dgauss as dg


def node(measure, shots, postselect=None):
    """Wire 0 is measured twice."""

    def circuit(x):
        qml.IsingXX(x, [0, 1])
        first = qml.measure(0, postselect=postselect)
        qml.IsingXX(x, [0, 1])
        return measure(first, qml.measure(0))

    return qml.QNode(circuit, qml.device("dgauss", wires=2, seed=1), shots=shots)


@pytest.mark.parametrize(
    ("measure", "shots"),
    [
        (lambda a, b: qml.sample(a), 20),
        (lambda a, b: qml.sample([a]), 20),
        (lambda a, b: qml.sample(a / 2 + b), 20),
        (lambda a, b: qml.sample([a / 2, b]), 20),
        (lambda a, b: qml.measurements.SampleMP(wires=[0, 1], eigvals=np.arange(4) / 8), 20),
        (lambda a, b: qml.probs(op=[a, b]), 20),
        (lambda a, b: qml.probs(op=[a, b]), None),
        (lambda a, b: qml.shadow_expval([qml.Z(0)], seed=1), 20),
    ],
)
def test_jit_gives_what_a_plain_call_gives(measure, shots):
    plain, compiled = node(measure, shots)(1.5), jax.jit(node(measure, shots))(1.5)
    assert compiled.shape == np.shape(plain)
    close(compiled, plain, 1e-6)  # JAX computes in single precision


def test_per_shot_probabilities_of_one_wire_measured_twice():
    def measure(a, b):
        return qml.sample([a, b]), *map(dg.per_shot, [qml.probs(op=[a, b]), qml.expval(qml.Z(1))])

    bits, probabilities, z = node(measure, 20)(1.5)
    close(probabilities, np.eye(4)[bits @ [2, 1]])
    close(z, 1 - 2 * bits[:, 1])


@pytest.mark.parametrize("dtype", ["int8", "bool", "uint32"])
def test_a_type_that_cannot_mark_a_discarded_shot_is_refused_under_jit(dtype):
    with pytest.raises(RuntimeError, match="cannot hold the mark"):
        jax.jit(node(lambda a, b: qml.sample(wires=1, dtype=dtype), 20, postselect=1))(1.5)
