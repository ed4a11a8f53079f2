"""Single-wire gates and noise at an edge of a circuit, as maps of each wire's Bloch vector."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Sources
from .circuit import Circuit, Kind
from .reading.gates import FIXED


@dataclass(frozen=True)
class SingleWireGates:
    """Step ``k`` turns ``wire[k]`` about ``letter[k]``, then scales its axes by ``shrink[k]``."""

    num_wires: int
    wire: Array
    letter: Array
    angle: Array  # (batch, steps)
    sources: Sources
    shrink: Array  # (steps, 3)

    @classmethod
    def of(cls, circuit: Circuit, chosen: Array) -> "SingleWireGates":
        """From a mask of single-wire steps."""
        steps = circuit.steps.take(np.flatnonzero(chosen))
        site = circuit.words.start[steps.word]
        letter, errors = circuit.words.letter[site].astype(np.int64), steps.kind == Kind.ERROR
        first, second = (letter[errors][k::2, None] != np.arange(3) for k in (0, 1))
        chances = (circuit.channels.probability[:, None] * circuit.channels.shares)[
            steps.channel[errors][::2]
        ]
        flips = np.stack([first, second, first ^ second], axis=-1) @ chances[:, :, None]
        shrink = np.ones((len(letter), 3))
        shrink[np.flatnonzero(errors)[::2]] = 1 - 2 * flips[..., 0]
        wire, angle = circuit.words.wire[site], np.where(errors, 0.0, steps.angle)
        return cls(circuit.num_wires, wire, letter, angle, steps.sources, shrink)

    @property
    def noisy(self) -> bool:
        return bool((self.shrink != 1).any())

    @property
    def touched(self) -> Array:
        """A mask of the wires that have any step."""
        return np.bincount(self.wire, minlength=self.num_wires) > 0

    def batch(self, rows: slice) -> "SingleWireGates":
        return replace(self, angle=self.angle[rows], sources=self.sources.rows(rows))

    @cached_property
    def matrices(self) -> Array:
        """``Q`` of shape ``(batch, n, 3, 3)``: afterwards ``⟨σ_p⟩ = Σ_q Q[p, q] ⟨σ_q⟩``."""
        out = np.tile(np.eye(3), (len(self.angle), self.num_wires, 1, 1))
        for chosen in self._rounds():
            wire = self.wire[chosen]
            out[:, wire] = self.shrink[chosen, :, None] * (self._turns(chosen) @ out[:, wire])
        return out

    @cached_property
    def pattern(self) -> Array:
        """The entries of ``Q`` that are not zero for all values of the trainable angles."""
        out = np.tile(np.eye(3, dtype=bool), (self.num_wires, 1, 1))
        for chosen in self._rounds():
            trainable = self.sources.slot[chosen] != FIXED
            turns = self._turns(chosen, np.where(trainable, 1.0, self.angle[:, chosen]))
            wire = self.wire[chosen]
            out[wire] = (np.abs(turns) > 1e-15).any(axis=0) @ out[wire]
        return out

    def pull_back(self, cotangent: Array, out: Array) -> None:
        """Add the gradient of ``Σ cotangent · Q`` to ``out``; there must be no noise."""
        torque = cotangent @ self.matrices.swapaxes(-1, -2)
        gradient = np.zeros_like(self.angle)
        for chosen in reversed(list(self._rounds())):
            wire, turns = self.wire[chosen], self._turns(chosen)
            a, b = (self.letter[chosen] + 2) % 3, (self.letter[chosen] + 1) % 3
            gradient[:, chosen] = torque[:, wire, a, b] - torque[:, wire, b, a]
            torque[:, wire] = turns.swapaxes(-1, -2) @ torque[:, wire] @ turns
        self.sources.accumulate(gradient, out)

    def _rounds(self) -> Iterator[Array]:
        """The first step of every wire, then the second, and so on."""
        order = np.argsort(self.wire, kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(self.wire[order], self.wire[order])
        by_rank = order[np.argsort(rank, kind="stable")]
        yield from np.split(by_rank, np.cumsum(np.bincount(rank)))[:-1]

    def _turns(self, chosen: Array, angle: Array | None = None) -> Array:
        angle = self.angle[:, chosen] if angle is None else angle
        letter, k = self.letter[chosen], np.arange(len(chosen))
        a, b = (letter + 2) % 3, (letter + 1) % 3
        out = np.zeros((*angle.shape, 3, 3))
        out[:, k, letter, letter] = 1
        out[:, k, a, a] = out[:, k, b, b] = np.cos(angle)
        out[:, k, a, b], out[:, k, b, a] = np.sin(angle), -np.sin(angle)
        return out
