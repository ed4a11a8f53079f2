"""A Gaussian circuit as flat arrays: what the lowering hands to the kernels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from .arrays import Array, as_index, batch_rows
from .words import Monomials

FIXED = -1  # the slot of a number that is not trainable
NONE = -1  # in a field of a step that has no use for it


class Sources(NamedTuple):
    """Which trainable number each angle (or probability) follows.

    Angle ``k`` of batch item ``i`` has the derivative ``scale[k]`` by the number in the slot
    ``slot[k] + i · stride[k]``, unless ``slot[k]`` is ``FIXED``.
    """

    slot: Array
    stride: Array
    scale: Array

    @classmethod
    def fixed(cls, count: int) -> "Sources":
        """The sources of ``count`` constants."""
        return cls(np.full(count, FIXED), np.zeros(count, np.int64), np.zeros(count))

    @property
    def trainable(self) -> Array:
        return self.slot != FIXED

    def rows(self, rows: slice) -> "Sources":
        """The sources of a slice of the batch."""
        if rows.start == 0:
            return self
        moved = self.slot + rows.start * self.stride
        return self._replace(slot=np.where(self.trainable, moved, FIXED))

    def take(self, chosen: Array | slice) -> "Sources":
        return Sources(self.slot[chosen], self.stride[chosen], self.scale[chosen])

    def accumulate(self, angle_gradient: Array, out: Array) -> None:
        """Add a ``(batch, angles)`` gradient to that of the trainable numbers."""
        live = self.trainable
        slot = self.slot[live] + np.arange(len(angle_gradient))[:, None] * self.stride[live]
        np.add.at(out, slot.ravel(), (angle_gradient[:, live] * self.scale[live]).ravel())


class GeneratorSources(NamedTuple):
    """Angle ``k`` of ``sources`` is added to a generator at ``[a[k], b[k]]``, and taken off at
    ``[b[k], a[k]]``."""

    a: Array
    b: Array
    sources: Sources


class Block(ABC):
    """A dense rotation of the indices ``rows``, for each item of a batch or for all at once."""

    rows: Array

    @property
    @abstractmethod
    def rotation(self) -> Array:
        """Its matrices, ``(batch_size, k, k)``."""

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """1 if the whole batch shares one rotation."""

    @property
    @abstractmethod
    def trainable(self) -> bool: ...

    @abstractmethod
    def batch(self, rows: slice) -> Self:
        """The block of a slice of the batch."""

    @abstractmethod
    def signed(self, sign: Array) -> Self:
        """``S R S``, where ``S`` multiplies each row by its ``sign``."""

    @abstractmethod
    def apply(self, matrix: Array, where: Array) -> None:
        """Rotate the rows ``where`` of a ``(batch, rows, columns)`` matrix in place."""

    @abstractmethod
    def undo(self, matrix: Array, adjoint: Array, where: Array, out: Array) -> None:
        """Rotate ``matrix`` and the gradient by it back, and add the block's own to ``out``."""

    @abstractmethod
    def pull_back(self, rotation_cotangent: Array, out: Array) -> None:
        """Add the gradient of ``Σ rotation_cotangent · rotation``, over a batch, to ``out``."""


@dataclass(frozen=True)
class ConstantBlock(Block):
    """A rotation that is given as a matrix, and is not trained."""

    rows: Array
    matrices: Array

    @property
    def rotation(self) -> Array:
        return self.matrices

    @property
    def batch_size(self) -> int:
        return len(self.matrices)

    @property
    def trainable(self) -> bool:
        return False

    def batch(self, rows: slice) -> Self:
        return replace(self, matrices=batch_rows(self.matrices, rows))

    def signed(self, sign: Array) -> Self:
        return replace(self, matrices=self.matrices * np.outer(sign, sign))

    def apply(self, matrix: Array, where: Array) -> None:
        rows = as_index(where)
        matrix[:, rows] = self.matrices @ matrix[:, rows]

    def undo(self, matrix: Array, adjoint: Array, where: Array, out: Array) -> None:
        inverse = replace(self, matrices=self.matrices.mT)
        inverse.apply(matrix, where)
        inverse.apply(adjoint, where)

    def pull_back(self, rotation_cotangent: Array, out: Array) -> None:
        """There is nothing to add."""


class Channels(NamedTuple):
    """Pauli channels. With ``probability[k]``, channel ``k`` makes an error: its first word, its
    second word or their product, in the proportions ``shares[k]``, which add up to one."""

    probability: Array
    shares: Array  # (channels, 3)
    sources: Sources  # of the probabilities

    @classmethod
    def none(cls) -> "Channels":
        return cls(np.zeros(0), np.zeros((0, 3)), Sources.fixed(0))

    @property
    def size(self) -> int:
        return len(self.probability)


class KrausOperator(NamedTuple):
    """``RZ(angle) · diag(√weight_0, √weight_1)`` on a wire, which X follows if ``bit`` is 1."""

    weight_0: float
    weight_1: float
    angle: float = 0.0
    bit: int = 0


KrausChannel = tuple[KrausOperator, ...]


class Opcode(IntEnum):
    """What a step of a program does, with the fields of :class:`ProgramSteps` that it reads."""

    ROTATE = 0  # exp(-i angle B(a, b) / 2)
    PAULI = 1  # apply `word`
    BLOCK = 2  # apply `block`
    NOISE = 3  # apply `channel`, whose errors are `word` and `second_word`
    # Measure Z = `sign` · B(a, b) into `bit`, which is 1 for the eigenvalue -1. With a `channel`,
    # draw one of its Kraus operators instead, and leave its X to a next step that `bit` controls.
    MEASURE = 4


class ProgramSteps(NamedTuple):
    """Columns of a table with one step a row. Kernels expect the types that ``blank`` gives."""

    opcode: Array
    a: Array
    b: Array
    word: Array  # index into `Program.words`
    second_word: Array
    block: Array  # index into `Program.blocks`
    channel: Array  # index into `Program.channels`, or for a measurement into `Program.kraus`
    bit: Array
    sign: Array
    control: Array  # the bit that must be 1 for the step to run, or NONE

    @classmethod
    def blank(cls, count: int) -> "ProgramSteps":
        """Steps to fill in, with ``NONE`` in every field."""
        return cls(*np.full((len(cls._fields), count), NONE, np.int32))

    @property
    def size(self) -> int:
        return len(self.opcode)

    def take(self, chosen: Array | slice) -> "ProgramSteps":
        return ProgramSteps(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Program:
    """Steps that act on the diagonal state with ``⟨Z_j⟩ = polarization[j]``."""

    polarization: Array
    steps: ProgramSteps
    angle: Array  # (batch, steps)
    sources: Sources  # of the angles
    words: Monomials
    blocks: list[Block]
    channels: Channels
    kraus: tuple[KrausChannel, ...] = ()

    @property
    def num_wires(self) -> int:
        return len(self.polarization)

    @property
    def dimension(self) -> int:
        """The side of the moments ``G``."""
        return 2 * self.num_wires + 2

    @property
    def pure(self) -> bool:
        """Whether the input is pure."""
        return bool((self.polarization == 1).all())

    def batch(self, rows: slice) -> "Program":
        """The program of a slice of the batch."""
        blocks = [block.batch(rows) for block in self.blocks]
        return replace(self, angle=self.angle[rows], sources=self.sources.rows(rows), blocks=blocks)
