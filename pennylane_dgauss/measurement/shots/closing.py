"""The closing gates of single shots, in which each Pauli channel has made one error or none."""

from dataclasses import replace

import numpy as np

from ...gaussian.program import Sources
from ...gaussian.words import Letter
from ...lowering.single_wire import SingleWireGates


def without_errors(gates: SingleWireGates) -> SingleWireGates:
    """The gates of a shot that has no error. Errors would change only the signs of their terms."""
    return replace(
        gates,
        is_channel=np.zeros_like(gates.is_channel),
        value=np.where(gates.is_channel, 0.0, gates.value),
        damping=np.zeros_like(gates.damping),
    )


def with_errors(gates: SingleWireGates, count: int, rng: np.random.Generator) -> SingleWireGates:
    """A batch of ``count`` shots, from the gates of one batch item.

    Each channel becomes rotations about X, Y and Z, of which at most one is by π and not by 0.
    """
    # An error damps the two other axes by twice its share, and the shares add up to one.
    shares = 1 - gates.damping[gates.is_channel] / 2
    chances = gates.value[0, gates.is_channel, None] * shares
    uniform = rng.random((count, len(chances), 1))
    error = (uniform >= chances.cumsum(axis=1)).sum(axis=2)  # a letter, or else 3
    source = np.repeat(np.arange(len(gates.wire)), np.where(gates.is_channel, len(Letter), 1))
    letter, is_error = gates.letter[source], gates.is_channel[source]
    letter[is_error] = np.tile(list(Letter), len(chances))
    angle = np.repeat(gates.value[:, source], count, axis=0)
    angle[:, is_error] = np.pi * (error[..., None] == list(Letter)).reshape(count, -1)
    return SingleWireGates(
        num_wires=gates.num_wires,
        wire=gates.wire[source],
        letter=letter,
        is_channel=np.zeros(len(source), bool),
        value=angle,
        sources=Sources.fixed(len(source)),
        damping=np.zeros((len(source), 3)),
    )
