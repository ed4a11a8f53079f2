"""A circuit of Pauli rotations and events on numbered wires, before any line is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue

from ..gaussian.arrays import Array
from ..gaussian.program import FIXED, NONE, Channels, KrausChannel, Sources
from ..gaussian.tolerances import DOUBLE_PRECISION, DUST, SINGLE_ANGLE
from ..gaussian.words import Words
from .errors import RefusedError
from .reading.gates import GaussianGate

RIGHT_ANGLE = np.pi / 2
NEVER = -2  # in place of the bit that controls a step which only holds a place, and does not run
GENERIC = -1  # in place of a number of right angles
_MOST_RIGHT_ANGLES = 1000  # beyond this, the rounding of an angle makes false matches


class Kind(IntEnum):
    """What a step does with its word, and the fields of :class:`Steps` that it reads.

    The steps of one block are consecutive and act *at once*: they are not gates in a row.
    """

    ROTATION = 0  # exp(-i `angle` word / 2)
    EXPONENT_TERM = 1  # `angle` · word is a term of A, where `block` is exp(-i A / 2)
    BLOCK_PAIR = 2  # `sign` · word is the next neighbour pair of the indices that `block` rotates
    ERROR = 3  # the word is one of the two errors of `channel`, which are consecutive steps
    MEASUREMENT = 4  # `sign` · word is measured into `bit`; weakly, if it has a `channel`


class Steps(NamedTuple):
    """Columns of a table with one step a row. An index that a step has no use for is ``NONE``."""

    word: Array  # index into `Circuit.words`
    kind: Array
    from_clifford: Array  # whether it is part of a CNOT or the like
    block: Array  # index into `Circuit.blocks`
    channel: Array  # index into `Circuit.channels`, or for a measurement into `Circuit.kraus`
    bit: Array
    sign: Array
    control: Array  # the bit that must be 1 for the step to run
    origin: Array  # the index of the user's operator; NONE for a step that a rewrite added
    as_read: Array  # during a search, the step's index before any rewrite
    slot: Array  # these three are the `Sources` of the angles
    stride: Array
    scale: Array
    angle: Array  # (batch, steps)

    @classmethod
    def of(
        cls,
        word: Array,
        kind: ArrayLike,
        *,
        origin: ArrayLike,
        angle: Array | None = None,
        sources: Sources | None = None,
        from_clifford: ArrayLike = False,
        block: ArrayLike = NONE,
        channel: ArrayLike = NONE,
        bit: ArrayLike = NONE,
        sign: ArrayLike = 1,
        control: ArrayLike = NONE,
    ) -> "Steps":
        """A table from its columns, where one number stands for a whole column."""
        count = len(word)

        def column(value: ArrayLike, dtype: type) -> Array:
            out: Array = np.empty(count, dtype)
            out[:] = value
            return out

        slot, stride, scale = (FIXED, 0, 0.0) if sources is None else sources
        return cls(
            word=column(word, np.int64),
            kind=column(kind, np.int8),
            from_clifford=column(from_clifford, bool),
            block=column(block, np.int32),
            channel=column(channel, np.int32),
            bit=column(bit, np.int32),
            sign=column(sign, np.int8),
            control=column(control, np.int32),
            origin=column(origin, np.int32),
            as_read=column(NONE, np.int32),
            slot=column(slot, np.int64),
            stride=column(stride, np.int64),
            scale=column(scale, float),
            angle=np.zeros((1, count)) if angle is None else angle,
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Steps"]) -> "Steps":
        """One table after another. A table without a batch is repeated for that of the others."""
        if len(parts) == 1:
            return parts[0]
        *columns, angles = zip(*parts, strict=True)
        batch = max(len(angle) for angle in angles)
        angle = np.concatenate([np.broadcast_to(a, (batch, a.shape[1])) for a in angles], axis=1)
        return cls._make([*map(np.concatenate, columns), angle])

    @property
    def size(self) -> int:
        return len(self.word)

    @property
    def sources(self) -> Sources:
        return Sources(self.slot, self.stride, self.scale)

    def take(self, chosen: Array) -> "Steps":
        """The steps of a mask, or of an array of indices."""
        if chosen.dtype == bool and chosen.all():
            return self
        return Steps(*(column[..., chosen] for column in self))

    def signed(self, sign: Array) -> "Steps":
        """The same steps, once each word has been replaced by ``sign`` times itself."""
        return self._replace(
            angle=self.angle * sign,
            scale=self.scale * sign,
            sign=(self.sign * sign).astype(np.int8),
        )

    def quarters(self) -> Array:
        """0 to 3 for a constant rotation by that many right angles, and otherwise ``GENERIC``.

        All items of a batch must agree. Two right angles make a Pauli gate.
        """
        return self.right_angles()[0]

    def is_pauli_or_identity(self) -> Array:
        """A mask of the constant rotations by a multiple of π, which may differ within a batch."""
        return self.right_angles()[1]

    def right_angles(self) -> tuple[Array, Array]:
        """:meth:`quarters` and :meth:`is_pauli_or_identity`, which are all that the search and the
        placement ask of a rotation's angle."""
        count = self._nearest_right_angles()
        # Near zero a float64 is as fine as it likes, so a small angle there is meant.
        slack = np.where(count, DOUBLE_PRECISION, DUST)
        exact = (np.abs(self.angle - count * RIGHT_ANGLE) <= slack).all(axis=0)
        exact &= (self.slot == FIXED) & (self.kind == Kind.ROTATION.value)
        quarters = count.astype(np.int16) & 3
        agreed = exact & (quarters == quarters[0]).all(axis=0)
        return np.where(agreed, quarters[0], GENERIC), exact & ~(quarters & 1).any(axis=0)

    def with_double_precision(self) -> "Steps":
        """The same steps, with each constant multiple of π/2 in float32 made one in float64."""
        nearest = self._nearest_right_angles() * RIGHT_ANGLE
        meant = np.abs(self.angle - nearest) <= SINGLE_ANGLE * np.abs(nearest)
        meant &= (self.slot == FIXED) & (self.kind == Kind.ROTATION.value)
        meant[meant] = self.angle[meant].astype(np.float32) == self.angle[meant]
        return self._replace(angle=np.where(meant, nearest, self.angle))

    def block_rows(self) -> list[Array]:
        """The indices of the steps of each block."""
        rows = np.flatnonzero(self.block != NONE)
        return np.split(rows, np.flatnonzero(np.diff(self.block[rows])) + 1) if len(rows) else []

    def _nearest_right_angles(self) -> Array:
        count = np.rint(self.angle / RIGHT_ANGLE)
        count[np.abs(count) > _MOST_RIGHT_ANGLES] = 0
        return count


class Jump(NamedTuple):
    """Stands among the mid-circuit measurements for whether the last relaxation flips its wire."""

    postselect: None = None


@dataclass
class Classical:
    """The bits of a dynamic circuit: measured ones, and conditions computed from those."""

    measured: dict[Operator | Jump, int] = field(default_factory=dict)  # measurement → bit
    conditions: dict[int, MeasurementValue] = field(default_factory=dict)  # bit → its formula

    @property
    def size(self) -> int:
        return len(self.measured) + len(self.conditions)

    @property
    def postselected(self) -> dict[int, int]:
        """The outcome that each postselected bit must have."""
        return {k: op.postselect for op, k in self.measured.items() if op.postselect is not None}

    def bits(self, values: MeasurementValue | list[MeasurementValue]) -> list[int]:
        """The bits behind a ``MeasurementValue`` or a list of them."""
        values = values if isinstance(values, list) else [values]
        try:
            return [self.measured[op] for value in values for op in value.measurements]
        except KeyError:
            raise RefusedError(
                "A mid-circuit measurement is used that has not been made."
            ) from None


class Circuit(NamedTuple):
    """Steps that act on the diagonal state with ``⟨Z_j⟩ = polarization[j]``."""

    words: Words
    steps: Steps
    polarization: Array
    blocks: list[GaussianGate | None]  # trimmed to the indices that move; None for an exponential
    channels: Channels
    classical: Classical
    kraus: tuple[KrausChannel, ...] = ()

    @property
    def num_wires(self) -> int:
        return len(self.polarization)

    def take(self, chosen: Array) -> "Circuit":
        """The circuit of some of the steps."""
        return self._replace(steps=self.steps.take(chosen))

    def single_wire(self) -> tuple[Array, Array]:
        """A mask of the unconditional single-wire gates and errors, and each step's first wire."""
        steps = self.steps
        alone = (self.words.weight == 1)[steps.word] & (steps.control == NONE)
        errors = steps.kind == Kind.ERROR
        # A channel is on one wire only if both of its errors are.
        alone[errors] = np.repeat(alone[errors].reshape(-1, 2).all(axis=1), 2)
        return alone & (errors | (steps.kind == Kind.ROTATION)), self.ends()[0][steps.word]

    def ends(self) -> tuple[Array, Array]:
        """The lowest and the highest wire of each word."""
        wire = np.append(self.words.wire, 0)  # an empty last word still needs something to read
        return wire[self.words.start[:-1]], wire[self.words.start[1:] - 1]

    def span(self, chosen: Array) -> tuple[Array, Array]:
        """For each wire, the first and the last of the chosen steps that touch it.

        Where none does, the first is past the end and the last is -1.
        """
        index = np.flatnonzero(chosen)
        out = []
        for reduce, empty in ((np.minimum, len(chosen)), (np.maximum, -1)):
            by_word, by_wire = np.full(self.words.size, empty), np.full(self.num_wires, empty)
            reduce.at(by_word, self.steps.word[index], index)
            reduce.at(by_wire, self.words.wire, by_word[self.words.owner])
            out.append(by_wire)
        return out[0], out[1]

    def inputs(self) -> Array:
        """A mask of the steps of state preparations."""
        prepares = [b is not None and b.polarization is not None for b in self.blocks]
        return np.array([*prepares, False])[self.steps.block]  # NONE picks the last entry
