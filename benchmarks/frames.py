"""A circuit that needs the search for a line and a frame."""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml

from .measure import Row, race


def bench_qaoa() -> Iterator[Row]:
    n, angles = 500, np.random.default_rng(0).uniform(0, 1, (10, 2))
    cost, mixer = qml.qaoa.maxcut(nx.cycle_graph(n))

    def templates(gamma: float, beta: float) -> None:
        qml.qaoa.cost_layer(gamma, cost)
        qml.qaoa.mixer_layer(beta, mixer)

    def gates(gamma: float, beta: float) -> None:
        for j in range(n):
            qml.IsingZZ(gamma, [j, (j + 1) % n])
        for j in range(n):
            qml.RX(2 * beta, j)

    for name, step in (("gates", gates), ("`qml.qaoa` layers", templates)):

        def circuit(step: Any = step) -> Any:
            for j in range(n):
                qml.H(j)
            for gamma, beta in angles:
                step(gamma, beta)
            return qml.expval(cost)

        ours, null = race(*(qml.QNode(circuit, qml.device(d, n)) for d in ("dgauss", "null.qubit")))
        work = f"QAOA on a ring of 500 wires at depth 10, from {name}"
        yield Row(work, ours.seconds, "`null.qubit`", null.seconds, at_most=3)
