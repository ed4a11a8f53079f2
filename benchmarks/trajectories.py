"""Monitored circuits, noisy shots and classical shadows."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess

import pennylane_dgauss as dg
from pennylane_dgauss.gaussian.arrays import Array

from .circuits import PENNYLANE, angles, brickwork, layer
from .measure import Row, check_same, race


def measured_wires(n: int, depth: int) -> list[list[int]]:
    """A tenth of the wires, for each layer."""
    chosen = np.random.default_rng(1).random((depth, n)) < 0.1
    return [np.flatnonzero(row).tolist() for row in chosen]


def monitored(n: int, depth: int, shots: int) -> qml.QNode:
    """A QNode that gives each trajectory's half-chain entropy, and its outcomes."""
    x, measured = angles(n, depth), measured_wires(n, depth)

    def circuit() -> tuple[MeasurementProcess, MeasurementProcess]:
        outcomes = []
        for index, row in enumerate(x):
            layer(row, index, n)
            outcomes += [qml.measure(wire) for wire in measured[index]]
        return dg.per_shot(qml.vn_entropy(range(n // 2))), qml.sample(outcomes)

    return qml.QNode(circuit, qml.device("dgauss", wires=n, seed=0), shots=shots)


def tensorcircuit_entropy(n: int, depth: int, outcomes: Array) -> float:
    """The same circuit's trajectory with these outcomes."""
    import tensorcircuit as tc

    tc.set_dtype("complex128")
    simulator, remaining = tc.FGSSimulator(n), iter(outcomes.tolist())

    def ising_xx(angle: float, wires: list[int]) -> None:
        simulator.evol_hp(*wires, angle)
        simulator.evol_sp(*wires, angle)

    def ising_xy(angle: float, wires: list[int]) -> None:
        simulator.evol_hp(*wires, -angle)

    for index, (row, wires) in enumerate(
        zip(angles(n, depth), measured_wires(n, depth), strict=True)
    ):
        layer(row, index, n, (ising_xx, ising_xy))
        for wire in wires:
            simulator.post_select(wire, next(remaining))
    return float(simulator.entropy(list(range(n // 2, n))))


def bench_monitored() -> Iterator[Row]:
    n, shots = 128, 100
    (ours,) = race(monitored(n, n, shots))
    entropies, outcomes = ours.result
    tensorcircuit_entropy(4, 2, np.zeros(8, int))  # imports it
    start = time.perf_counter()  # once, since it takes seconds
    entropy = tensorcircuit_entropy(n, n, outcomes[0])
    seconds = time.perf_counter() - start
    check_same(entropies[0], entropy, 1e-6)  # it adds 1e-9 inside each logarithm
    work = "half-chain entropy of 100 trajectories, 128 wires × 128 layers, a tenth measured; each"
    yield Row(work, ours.seconds / shots, "tensorcircuit-ng", seconds, faster=500)


def bench_long_trajectory() -> Iterator[Row]:
    """Version 0.1.0 took 15 products."""
    qnode, matrix = monitored(512, 256, 1), np.ones((2001, 2001))
    tape = qml.workflow.construct_tape(qnode)()
    tape = tape.copy(measurements=tape.measurements[1:])
    ours, product = race(partial(qnode.device.execute, tape), lambda: matrix @ matrix)
    work = "one trajectory, 512 wires × 256 layers, a tenth measured, on one thread"
    yield Row(work, ours.seconds, "one 2001² product", product.seconds, at_most=5)


def bench_noisy_shots() -> Iterator[Row]:
    def noisy(gate: Callable[..., object], angle: float, wires: list[int]) -> None:
        gate(angle, wires)
        for wire in wires:
            qml.DepolarizingChannel(0.001, wire)

    gates, x = (partial(noisy, PENNYLANE[0]), partial(noisy, PENNYLANE[1])), angles(100, 50)
    ours, clean = race(*(partial(brickwork("dgauss", 100, g, 1000), x) for g in (gates, PENNYLANE)))
    work = "1,000 shots, 100 wires × 50 layers, depolarizing 0.001 after each gate"
    yield Row(work, ours.seconds, "the same without noise", clean.seconds, at_most=3)


def bench_shadows() -> Iterator[Row]:
    n, x = 100, angles(100, 50)

    @qml.qnode(qml.device("dgauss", wires=n), shots=1000)
    def shadow() -> MeasurementProcess:
        for index, row in enumerate(x):
            layer(row, index, n)
        return qml.classical_shadow(range(n), seed=1)

    ours, samples = race(shadow, partial(brickwork("dgauss", n, PENNYLANE, 1000), x))
    work = "1,000 shadow shots, 100 wires × 50 layers"
    yield Row(work, ours.seconds, "1,000 Z samples", samples.seconds, at_most=2)
