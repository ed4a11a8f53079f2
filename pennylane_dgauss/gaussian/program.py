"""A Gaussian circuit as flat arrays: what the lowering hands to the kernels."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .arrays import Array, batch_rows
from .words import Monomials

PLANE, FLIP, DENSE, NOISE, MEASURE = range(5)


class Sources(NamedTuple):
    """Angle ``k`` of batch item ``i`` is ``scale[k] · parameters[place[k] + i · stride[k]]``.

    ``place`` is -1 for an angle that is not trainable.
    """

    place: Array
    stride: Array
    scale: Array

    def rows(self, rows: slice) -> "Sources":
        """The sources of a slice of the batch."""
        return self._replace(place=self.place + rows.start * self.stride)

    def take(self, chosen: Array | slice) -> "Sources":
        return Sources(self.place[chosen], self.stride[chosen], self.scale[chosen])

    def accumulate(self, angle_gradient: Array, out: Array) -> None:
        """Add a ``(batch, angles)`` gradient to that of the parameters."""
        live = self.place >= 0
        place = self.place[live] + np.arange(len(angle_gradient))[:, None] * self.stride[live]
        np.add.at(out, place.ravel(), (angle_gradient[:, live] * self.scale[live]).ravel())


@dataclass(frozen=True)
class Block:
    """A dense rotation of ``rows``: ``given`` itself, or its exponential if it is a generator.

    Angle ``k`` of ``sources`` is a part of the generator's entry ``(a[k], b[k])``.
    """

    rows: Array
    given: Array  # (batch or 1, k, k)
    is_generator: bool = False
    trainable: tuple[Array, Array, Sources] | None = None  # a, b, sources

    @cached_property
    def rotation(self) -> Array:
        return scipy.linalg.expm(self.given) if self.is_generator else self.given

    def batch(self, rows: slice) -> "Block":
        trainable = self.trainable and (*self.trainable[:2], self.trainable[2].rows(rows))
        if len(self.given) == 1 and trainable is None:
            return self
        return replace(self, given=batch_rows(self.given, rows), trainable=trainable)


@dataclass(frozen=True)
class Program:
    """Instructions that act on the diagonal state with ``⟨Z_j⟩ = polarization[j]``.

    ========  =========================================================================
    PLANE     ``exp(-i angle B(a, b) / 2)``
    FLIP      the Pauli word ``sets[a]``
    DENSE     ``blocks[tag]``
    NOISE     none, ``sets[a]``, ``sets[b]`` or both, with the probabilities ``channels[tag]``
    MEASURE   measure ``angle · B(a, b)``, where ``angle`` is ±1, into the bit ``tag``
    ========  =========================================================================

    An instruction with ``control ≥ 0`` runs only when that bit is set.
    """

    polarization: Array
    code: Array
    a: Array
    b: Array
    tag: Array
    control: Array
    angle: Array  # (batch, instructions)
    sources: Sources
    sets: Monomials
    blocks: list[Block] = field(default_factory=list)
    channels: Array = field(default_factory=lambda: np.zeros((0, 4)))

    @property
    def num_wires(self) -> int:
        return len(self.polarization)

    @property
    def dimension(self) -> int:
        return 2 * self.num_wires + 2

    @property
    def pure(self) -> bool:
        return bool((self.polarization == 1).all())

    def batch(self, rows: slice) -> "Program":
        """The program of a slice of the batch."""
        blocks = [block.batch(rows) for block in self.blocks]
        return replace(self, angle=self.angle[rows], sources=self.sources.rows(rows), blocks=blocks)
