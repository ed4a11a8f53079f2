"""Exact results: gradients through noise, and thousands of separate measurements."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.typing import TensorLike

from .circuits import PENNYLANE, angles, brickwork, layer
from .measure import Row, peak_memory, race


def bench_noisy_gradient() -> Iterator[Row]:
    import torch

    def energy(weights: TensorLike, probability: TensorLike) -> TensorLike:
        def noisy(gate: Callable[..., object], angle: TensorLike, wires: list[int]) -> None:
            gate(angle, wires)
            for wire in wires:
                qml.DepolarizingChannel(probability, wire)

        gates = partial(noisy, PENNYLANE[0]), partial(noisy, PENNYLANE[1])
        return brickwork("dgauss", 100, gates)(weights)

    def with_gradient(*values: TensorLike) -> None:
        energy(*(torch.tensor(value, requires_grad=True) for value in values)).backward()

    x = angles(100, 50)
    for p in (0.001, 0.1):  # stronger noise takes more checkpoints
        values = x, np.float64(p)
        both, value = race(partial(with_gradient, *values), partial(energy, *values))
        work = f"energy and gradient, 100 wires × 50 layers, depolarizing {p}, PyTorch"
        yield Row(work, both.seconds, "the value alone", value.seconds, at_most=5)
    yield Row(work, peak_memory(), at_most=1)


def bench_correlations() -> Iterator[Row]:
    n, x = 200, angles(200, 20)

    def circuit() -> list[MeasurementProcess]:
        for index, row in enumerate(x):
            layer(row, index, n)
        return [qml.expval(qml.Z(i) @ qml.Z(j)) for i, j in combinations(range(n), 2)]

    ours, null = race(*(qml.QNode(circuit, qml.device(d, n)) for d in ("dgauss", "null.qubit")))
    work = "all 19,900 ⟨Z_i Z_j⟩ of 200 wires, as separate measurements"
    yield Row(work, ours.seconds, "`null.qubit`", null.seconds, at_most=1.3)
