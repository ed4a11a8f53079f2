"""A ring whose parity is not definite, beside the open chain."""

from collections.abc import Iterator

import numpy as np
import pennylane as qml

from .measure import Row, check_same, race


def _ising(n: int, steps: int, bonds: int) -> qml.QNode:
    @qml.qnode(qml.device("dgauss", wires=n))
    def circuit() -> list[qml.measurements.ExpectationMP]:
        for _ in range(steps):
            for j in range(bonds):
                qml.IsingZZ(0.4, [j, (j + 1) % n])
            for j in range(n):
                qml.RX(0.25, j)
        return [qml.expval(qml.Z(j)) for j in range(n)]

    return circuit


def bench_ring() -> Iterator[Row]:
    n, steps = 200, 40
    ring, chain = race(_ising(n, steps, bonds=n), _ising(n, steps, bonds=n - 1))
    check_same(ring.result, np.full(n, chain.result[n // 2]))  # no end reaches the middle
    work = f"All ⟨Z⟩ of an Ising ring from all zeros, {n} wires × {steps} steps"
    yield Row(work, ring.seconds, "the open chain", chain.seconds, at_most=10)
