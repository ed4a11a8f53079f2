"""Noise and mid-circuit measurements."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

from .circuits import PENNYLANE, angles, brickwork, layer
from .measure import Row, race


def bench_noise() -> Iterator[Row]:
    def noisy(gate: Callable[..., Any], angle: float, wires: list[int]) -> None:
        gate(angle, wires)
        for wire in wires:
            qml.DepolarizingChannel(0.001, wire)

    gates, x = (partial(noisy, PENNYLANE[0]), partial(noisy, PENNYLANE[1])), angles(100, 50)
    ours, null = race(*(partial(brickwork(d, 100, gates), x) for d in ("dgauss", "null.qubit")))
    work = "exact noisy energy, 100 wires × 50 layers"
    yield Row(work, ours.seconds, "`null.qubit`", null.seconds, at_most=3)


def bench_measurements() -> Iterator[Row]:
    n, x, rng = 64, angles(64, 64), np.random.default_rng(0)
    after, wires = np.divmod(rng.choice(n * n, 200, replace=False), n)

    @qml.set_shots(1000)
    @qml.qnode(qml.device("dgauss", wires=n))
    def monitored() -> Any:
        outcomes = []
        for index, row in enumerate(x):
            layer(row, index, n)
            outcomes += [qml.measure(wire) for wire in wires[after == index].tolist()]
        return qml.sample(), qml.sample(outcomes)

    ours, exact = race(monitored, partial(brickwork("dgauss", n), x))
    work = "1,000 shots, 64 wires × 64 layers, 200 mid-circuit measurements"
    yield Row(work, ours.seconds, "one exact run without them", exact.seconds, at_most=100)
