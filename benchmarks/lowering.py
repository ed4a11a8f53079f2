"""A small circuit that is called again, where the lowering is most of the cost."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from .measure import Row, check_same, race

_CALLS = 20  # in one timed round of a small circuit


def qaoa(device: str, n: int, shots: int | None = None) -> qml.QNode:
    """MaxCut on a ring at depth 2, with each bond as CNOT·RZ·CNOT."""
    bonds = [(j, (j + 1) % n) for j in range(n)]
    cost = qml.sum(*(qml.Z(a) @ qml.Z(b) for a, b in bonds))

    def circuit(weights: TensorLike) -> qml.measurements.MeasurementProcess:
        for j in range(n):
            qml.H(j)
        for gamma, beta in weights:
            for bond in bonds:
                qml.CNOT(bond), qml.RZ(gamma, bond[1]), qml.CNOT(bond)
            for j in range(n):
                qml.RX(beta, j)
        return qml.expval(cost)

    return qml.QNode(circuit, qml.device(device, wires=n), shots=shots)


def _with_new_angles(function: Callable, calls: int, array: Callable) -> Callable[[], list]:
    seeds = count()

    def run() -> list:
        weights = np.random.default_rng(next(seeds)).uniform(0, 1, (calls, 2, 2))
        return [function(array(each)) for each in weights]

    return run


def bench_small_calls() -> Iterator[Row]:
    nodes = qaoa("dgauss", 5), qaoa("lightning.qubit", 5)
    ours, theirs = race(*(_with_new_angles(node, _CALLS, np.array) for node in nodes))
    check_same(ours.result, theirs.result)
    work = "QAOA on a ring of 5 wires from CNOT·RZ·CNOT, called again with new angles"
    yield Row(
        work, ours.seconds / _CALLS, "`lightning.qubit`", theirs.seconds / _CALLS, at_most=1.5
    )

    gradients = (qml.grad(qaoa(device, 4, shots=20)) for device in ("dgauss", "default.qubit"))
    ours, theirs = race(*(_with_new_angles(each, 1, qml.numpy.array) for each in gradients))
    work = "the gradient of that circuit on 4 wires, with 20 shots"
    yield Row(work, ours.seconds, "`default.qubit`", theirs.seconds, at_most=1)
