"""Single-wire gates and noise at an edge of a circuit, as maps of each wire's Bloch vector."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Sources
from ..gaussian.tolerances import DUST
from .circuit import Circuit, Kind

_GENERIC_ANGLE = 1.0  # neither its sine nor its cosine is zero


@dataclass(frozen=True)
class SingleWireGates:
    """Step ``k`` is a rotation of ``wire[k]`` about ``letter[k]``, or else a Pauli channel.

    A channel with the probability ``p`` scales the axes by ``1 - p · damping[k]``.
    """

    num_wires: int
    wire: Array
    letter: Array
    is_channel: Array
    value: Array  # (batch, steps): the angle, or the probability
    sources: Sources  # of the values
    damping: Array  # (steps, 3)

    @classmethod
    def of(cls, circuit: Circuit, chosen: Array) -> "SingleWireGates":
        """From a mask of single-wire steps."""
        steps, channels = circuit.steps.take(np.flatnonzero(chosen)), circuit.channels
        site = circuit.words.start[steps.word]
        letter, errors = circuit.words.letter[site].astype(np.int64), steps.kind == Kind.ERROR
        first, second = np.flatnonzero(errors).reshape(-1, 2).T  # the two words of each channel
        channel = steps.channel[first]
        # An error negates the two axes other than its own; a product, what just one factor does.
        by_first, by_second = (letter[rows, None] != np.arange(3) for rows in (first, second))
        negated = np.stack([by_first, by_second, by_first ^ by_second], axis=1)
        damping = np.zeros((len(letter), 3))
        damping[first] = 2 * (channels.shares[channel, :, None] * negated).sum(axis=1)
        # The first step stands for the channel, and the second is left to do nothing.
        value, sources = np.where(errors, 0.0, steps.angle), Sources(*map(np.copy, steps.sources))
        value[:, first] = channels.probability[channel]
        for column, of_channels in zip(sources, channels.sources, strict=True):
            column[first] = of_channels[channel]
        wire = circuit.words.wire[site]
        return cls(circuit.num_wires, wire, letter, errors, value, sources, damping)

    @property
    def noisy(self) -> bool:
        """Whether there is a channel, even one whose trainable probability is now zero."""
        return bool(self.is_channel.any())

    @property
    def touched(self) -> Array:
        """A mask of the wires that have any step."""
        return np.bincount(self.wire, minlength=self.num_wires) > 0

    def batch(self, rows: slice) -> "SingleWireGates":
        return replace(self, value=self.value[rows], sources=self.sources.rows(rows))

    @cached_property
    def matrices(self) -> Array:
        """``Q`` of shape ``(batch, n, 3, 3)``: afterwards ``⟨σ_p⟩ = Σ_q Q[p, q] ⟨σ_q⟩``."""
        out = np.tile(np.eye(3), (len(self.value), self.num_wires, 1, 1))
        for chosen in self._rounds():
            wire = self.wire[chosen]
            out[:, wire] = self._maps(chosen) @ out[:, wire]
        return out

    @cached_property
    def pattern(self) -> Array:
        """The entries of ``Q`` that are not zero for all values of the trainable angles."""
        out = np.tile(np.eye(3, dtype=bool), (self.num_wires, 1, 1))
        angle = np.where(self.sources.trainable, _GENERIC_ANGLE, self.value)
        for chosen in self._rounds():
            rotations, wire = self._rotations(chosen, angle[:, chosen]), self.wire[chosen]
            out[wire] = (np.abs(rotations) > DUST).any(axis=0) @ out[wire]
        return out

    def pull_back(self, cotangent: Array, out: Array) -> None:
        """Add the gradient of ``Σ cotangent · Q`` to ``out``."""
        if not self.sources.trainable.any():
            return
        # A channel may have no inverse, so the product before each step is kept.
        product, history = np.tile(np.eye(3), (len(self.value), self.num_wires, 1, 1)), []
        for chosen in self._rounds():
            maps, before = self._maps(chosen), product[:, self.wire[chosen]]
            history.append((chosen, maps, before))
            product[:, self.wire[chosen]] = maps @ before
        cotangent, gradient = cotangent.copy(), np.zeros_like(self.value)
        for chosen, maps, before in reversed(history):
            wire = self.wire[chosen]
            of_maps = cotangent[:, wire] @ before.mT
            gradient[:, chosen] = (of_maps * self._slopes(chosen, maps)).sum(axis=(2, 3))
            cotangent[:, wire] = maps.mT @ cotangent[:, wire]
        self.sources.accumulate(gradient, out)

    def _rounds(self) -> Iterator[Array]:
        """The first step of every wire, then the second, and so on."""
        order = np.argsort(self.wire, kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(self.wire[order], self.wire[order])
        by_rank = order[np.argsort(rank, kind="stable")]
        yield from np.split(by_rank, np.cumsum(np.bincount(rank)))[:-1]

    def _maps(self, chosen: Array) -> Array:
        """What each of these steps does to a Bloch vector, as ``(batch, steps, 3, 3)``."""
        value = self.value[:, chosen]
        shrink = 1 - value[..., None] * self.damping[chosen]
        return shrink[..., None] * self._rotations(chosen, value)

    def _slopes(self, chosen: Array, maps: Array) -> Array:
        """The derivative of these steps' ``maps`` by their values."""
        k, (a, b) = np.arange(len(chosen)), self._plane(chosen)
        out = np.zeros_like(maps)
        out[:, k, a], out[:, k, b] = maps[:, k, b], -maps[:, k, a]
        of_channels = -self.damping[chosen, :, None] * np.eye(3)
        return np.where(self.is_channel[chosen, None, None], of_channels, out)

    def _rotations(self, chosen: Array, angle: Array) -> Array:
        """These steps' rotations by ``angle``; the identity for a channel."""
        angle = np.where(self.is_channel[chosen], 0.0, angle)
        k, axis, (a, b) = np.arange(len(chosen)), self.letter[chosen], self._plane(chosen)
        out = np.zeros((*angle.shape, 3, 3))
        out[:, k, axis, axis] = 1
        out[:, k, a, a] = out[:, k, b, b] = np.cos(angle)
        out[:, k, a, b], out[:, k, b, a] = np.sin(angle), -np.sin(angle)
        return out

    def _plane(self, chosen: Array) -> tuple[Array, Array]:
        """The axes ``a`` and ``b`` for which each rotation takes ``b`` towards ``a``."""
        return (self.letter[chosen] + 2) % 3, (self.letter[chosen] + 1) % 3
