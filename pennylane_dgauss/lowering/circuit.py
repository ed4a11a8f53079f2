"""A circuit of Pauli rotations and events on numbered wires, before any line is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Channels, Sources
from ..gaussian.words import Words
from .errors import RefusedError
from .reading.gates import FIXED, GaussianGate


class Kind(IntEnum):
    """What a step's word is, and what its `tag` then holds."""

    ROTATION = 0  # the axis of a rotation; 1 if the step is part of a CNOT or the like
    EXPONENT_TERM = 1  # a term in the exponent of a block; the block
    BLOCK_PAIR = 2  # `angle` times the word is the block's next neighbour pair; the block
    ERROR = 3  # one of a channel's two errors, which are consecutive steps; the channel
    MEASUREMENT = 4  # `angle` times the word is measured; the bit


class Steps(NamedTuple):
    """Columns of a table with one step a row. ``angle`` has the batch as an extra first axis."""

    word: Array
    kind: Array
    tag: Array
    control: Array  # the bit that must be set, or -1
    origin: Array  # the user's operation
    slot: Array
    stride: Array
    scale: Array
    angle: Array

    @classmethod
    def concatenate(cls, parts: Sequence["Steps"]) -> "Steps":
        *columns, angles = zip(*parts, strict=True)
        batch = max(len(angle) for angle in angles)
        angle = np.concatenate([np.broadcast_to(a, (batch, a.shape[1])) for a in angles], axis=1)
        return cls(*map(np.concatenate, columns), angle)  # type: ignore[call-arg]

    @property
    def sources(self) -> Sources:
        return Sources(self.slot, self.stride, self.scale)

    def take(self, chosen: Any) -> "Steps":
        if chosen.dtype == bool and chosen.all():
            return self
        return Steps(*(column[..., chosen] for column in self))

    def signed(self, sign: Array) -> "Steps":
        return self._replace(angle=self.angle * sign, scale=self.scale * sign)

    def quarters(self) -> Array:
        """0 to 3 for a turn by that many right angles, whatever is trained or batched; else -1."""
        out = np.full(len(self.word), -1)
        fixed = np.flatnonzero((self.slot == FIXED) & (self.kind == Kind.ROTATION))
        angle = self.angle[:, fixed]
        count = np.rint(angle[0] * (2 / np.pi))
        exact = (np.abs(angle - count * (np.pi / 2)) <= np.where(count, 1e-12, 1e-15)).all(axis=0)
        exact &= np.abs(count) < 1e3  # beyond this, rounding makes false matches
        out[fixed[exact]] = count[exact] % 4
        return out


@dataclass
class Classical:
    """The bits of a dynamic circuit: measured ones, and conditions computed from those."""

    measured: dict[Any, int] = field(default_factory=dict)  # MidMeasure → bit
    conditions: dict[int, Any] = field(default_factory=dict)  # bit → MeasurementValue

    @property
    def size(self) -> int:
        return len(self.measured) + len(self.conditions)

    @property
    def postselected(self) -> dict[int, int]:
        """The outcome that each postselected bit must have."""
        return {k: op.postselect for op, k in self.measured.items() if op.postselect is not None}

    def bits(self, values: Any) -> list[int]:
        """The bits behind a ``MeasurementValue`` or a list of them."""
        values = values if isinstance(values, list) else [values]
        ops = [op for value in values for op in value.measurements]
        if any(op not in self.measured for op in ops):
            raise RefusedError("A mid-circuit measurement is used that has not been made.")
        return [self.measured[op] for op in ops]


class Circuit(NamedTuple):
    words: Words
    steps: Steps
    polarization: Array  # ⟨Z⟩ of each wire in the diagonal state that the steps act on
    blocks: list[GaussianGate | None]  # trimmed to their links; None for the exponential of terms
    channels: Channels
    classical: Classical

    @property
    def num_wires(self) -> int:
        return len(self.polarization)

    def single_wire(self) -> tuple[Array, Array]:
        """A mask of the unconditional single-wire gates and errors, and each step's first wire."""
        steps = self.steps
        alone = (self.words.weight == 1)[steps.word] & (steps.control < 0)
        errors = steps.kind == Kind.ERROR
        alone[errors] = np.repeat(alone[errors].reshape(-1, 2).all(axis=1), 2)
        return alone & (errors | (steps.kind == Kind.ROTATION)), self.ends()[0][steps.word]

    def ends(self) -> tuple[Array, Array]:
        """The lowest and the highest wire of each word."""
        wire = np.append(self.words.wire, 0)
        return wire[self.words.start[:-1]], wire[self.words.start[1:] - 1]

    def span(self, chosen: Array) -> tuple[Array, Array]:
        """For each wire, the first and the last of the chosen steps that touch it."""
        index = np.flatnonzero(chosen)
        out = []
        for reduce, empty in ((np.minimum, len(chosen)), (np.maximum, -1)):
            by_word, by_wire = np.full(self.words.size, empty), np.full(self.num_wires, empty)
            reduce.at(by_word, self.steps.word[index], index)
            reduce.at(by_wire, self.words.wire, by_word[self.words.owner])
            out.append(by_wire)
        return out[0], out[1]

    def inputs(self) -> Array:
        """A mask of the links of state preparations."""
        prepares = [b is not None and b.polarization is not None for b in self.blocks]
        links = self.steps.kind == Kind.BLOCK_PAIR
        links[links] = np.array(prepares, bool)[self.steps.tag[links]]
        return links
