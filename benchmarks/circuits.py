"""The circuits that several benchmarks share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml

Gates = tuple[Callable[..., Any], Callable[..., Any]]
# These carry correlations along the whole light cone. With SingleExcitation they would stay local.
PENNYLANE: Gates = (qml.IsingXX, qml.IsingXY)


def chain(n: int) -> Any:
    """The XX + Z chain."""
    bonds = [qml.X(j) @ qml.X(j + 1) for j in range(n - 1)]
    return qml.dot([1.0] * (n - 1) + [0.7] * n, bonds + [qml.Z(j) for j in range(n)])


def angles(n: int, depth: int) -> Any:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, (depth, n // 2))


def layer(row: Any, index: int, n: int, gates: Gates = PENNYLANE) -> None:
    """One layer of the brickwork. The two kinds of gate take turns, and do not commute."""
    for j, angle in zip(range(index % 2, n - 1, 2), row, strict=False):
        gates[index % 2](angle, wires=[j, j + 1])


def brickwork(
    device: Any, n: int, gates: Gates = PENNYLANE, shots: int | None = None, **options: Any
) -> Any:
    """A QNode of the angles that gives the chain's energy, or else samples."""
    hamiltonian = chain(n)

    def circuit(weights: Any) -> Any:
        for index, row in enumerate(weights):
            layer(row, index, n, gates)
        return qml.sample() if shots else qml.expval(hamiltonian)

    device = qml.device(device, wires=n) if isinstance(device, str) else device
    return qml.set_shots(qml.QNode(circuit, device, **options), shots)


def matchcake_brickworks(n: int, **options: Any) -> dict[str, Any]:
    """The same circuit from MatchCake's gates, and from its single-particle matrices."""
    import matchcake
    from matchcake import operations as mc

    def pair(rx_rx: Callable[..., Any]) -> Gates:
        """``rx_rx`` takes the angles of RX on |00⟩, |11⟩ and on |01⟩, |10⟩."""
        return (
            lambda x, wires: rx_rx(qml.math.stack([x, x]), wires=wires),
            lambda x, wires: rx_rx(qml.math.stack([0 * x, -x]), wires=wires),
        )

    kinds = {"MatchCake": pair(mc.CompRxRx), "MatchCake's `Sptm` gates": pair(mc.SptmCompRxRx)}
    return {
        name: brickwork(matchcake.NonInteractingFermionicDevice(wires=n), n, gates, **options)
        for name, gates in kinds.items()
    }
