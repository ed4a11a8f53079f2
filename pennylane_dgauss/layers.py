"""A whole trainable ansatz as one operator."""

from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from .lowering.reading.gates import Gate, PauliRotations, element_sources
from .lowering.reading.reader import Numbering, Slots, numbered, reads
from .lowering.values import line_of, real_array
from .operators import WholeOperation

Wire = TypeVar("Wire", bound=Hashable)


class MatchgateLayers(WholeOperation):
    """Layers of ``RX`` on the first wire, ``IsingXX`` on each bond, and ``RZ`` on each wire.

    A layer ``w`` applies ``RX(w[0])``, ``IsingXX(w[1+j])`` on bond ``j``, and ``RZ(w[n+j])`` on
    wire ``j``; ``n+1`` layers reach every displaced Gaussian unitary. ``dgauss`` takes it whole,
    which saves PennyLane's cost per gate. Only the parameter-shift rule splits it into gates.

    Args:
        weights: of shape ``(layers, 2n)``, after a batch axis if there is one.
        wires: the line.

    >>> import pennylane_dgauss as dg
    >>> gates = dg.MatchgateLayers([[0.1, 0.2, 0.3, 0.4]], wires=[0, 1]).decomposition()
    >>> [(op.name, *op.wires) for op in gates]
    [('RX', 0), ('IsingXX', 0, 1), ('RZ', 0), ('RZ', 1)]
    """

    num_params = 1
    ndim_params = (2,)
    short_name = "MatchgateLayers"
    has_matrix = False  # so that other devices differentiate through its gates

    def __init__(self, weights: TensorLike, wires: WiresLike) -> None:
        wires, shape = line_of(wires), tuple(np.shape(weights))
        if len(shape) not in (2, 3) or shape[-1] != 2 * len(wires):
            raise ValueError(
                f"On {len(wires)} wires, weights must have shape (layers, {2 * len(wires)}), "
                f"not {shape}."
            )
        super().__init__(weights, wires=wires)

    @staticmethod
    def shape(n_layers: int, n_wires: int) -> tuple[int, int]:
        """The shape of ``weights``."""
        return n_layers, 2 * n_wires

    def gates(self) -> list[Operator]:
        weights, kinds = self.data[0], {"X": qml.RX, "XX": qml.IsingXX, "Z": qml.RZ}
        layer = list(enumerate(_layer(self.wires.labels)))
        return [
            kinds[letters](weights[:, i, k] if self.batch_size else weights[i, k], wires)
            for i in range(np.shape(weights)[-2])
            for k, (wires, letters) in layer
        ]


def _layer(wires: tuple[Wire, ...]) -> list[tuple[tuple[Wire, ...], str]]:
    """The wires and the letters of each rotation of one layer."""
    bonds = [(wires[j : j + 2], "XX") for j in range(len(wires) - 1)]
    return [(wires[:1], "X"), *bonds, *(((w,), "Z") for w in wires)]


@reads(MatchgateLayers)
def _read_layers(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    weights, wires = real_array(op.data[0], "The weights"), numbered(op, number)
    which = np.tile(np.arange(weights.shape[-1]), weights.shape[-2])
    angles = weights.reshape(*weights.shape[:-2], len(which))
    return [
        PauliRotations(wires, _layer(wires), which, angles, element_sources(slots[0], weights, 2))
    ]
