"""Run a unitary program forwards for values and backwards for gradients.

The state is kept as a mode matrix ``W = [A | B]`` with ``G = A Bᵀ - B Aᵀ``. A gate mixes rows of
``W`` and never its columns, so sections of the columns run one after the other, and only one is in
memory. Rotations invert, so no history is stored.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from ..arrays import Array, check_width
from ..band import Band, Moments
from ..program import Opcode, Program
from .cones import light_cones
from .flips import BlockRows, fold_flips
from .planes import ModeMatrix
from .products import add_moments, adjoint_of
from .sweep import Start, Sweep

_MIN_BAND = 512  # a smaller G is cheaper to make whole


class Schedule:
    """What all runs of a program share. Making it checks the limits, and simulates nothing."""

    def __init__(self, program: Program) -> None:
        self.program, rows = program, BlockRows.of(program.blocks)
        self.sections, self.width = light_cones(program, rows)
        self.flips = fold_flips(program, rows)

    def band_width(self, reach: int) -> int | None:
        """The width of a band for readers of entries up to ``reach`` apart, if a band pays."""
        width, dimension = min(reach + 1, self.width), self.program.dimension
        return width if dimension >= max(_MIN_BAND, 3 * width) else None

    def numbers(self, width: int | None) -> int:
        """Roughly, how many numbers a run holds for each item of the batch."""
        dimension, section = self.program.dimension, self.sections[0]
        return dimension * (width or dimension) + 2 * section.height * len(section.modes)

    @cached_property
    def start(self) -> Start | None:
        """The state where the items of a batch part, such as the input of a quench."""
        program, blocks = self.program, self.flips.blocks
        if len(program.angle) == 1 or len(self.sections) > 1:
            return None
        differs = np.asarray((program.angle != program.angle[0]).any(axis=0))
        dense = np.flatnonzero(program.steps.opcode == Opcode.BLOCK)
        differs[dense] = [blocks[k].batch_size > 1 for k in program.steps.block[dense]]
        (section,) = self.sections
        count = int(np.append(differs[section.steps], True).argmax())
        sweep = Sweep(program, self.flips, section, slice(0, 1), blocks.__getitem__)
        return sweep.shared_start(count)


class Modes:
    """The states at the end of a program, for the items ``rows`` of its batch, or for all."""

    def __init__(self, program: Program | Schedule, rows: slice | None = None) -> None:
        self._schedule = program if isinstance(program, Schedule) else Schedule(program)
        self.program = self._schedule.program
        self._rows = rows or slice(0, len(self.program.angle))
        self._count = len(self.program.angle[self._rows])
        blocks, rows = self._schedule.flips.blocks, self._rows
        self._block = cache(lambda number: blocks[number].batch(rows))
        self._kept: tuple[Sweep, ModeMatrix] | None = None

    def moments(self, needed: Array) -> Array:
        """``G``, of shape ``(batch, D, D)``, with only the rows and columns ``needed`` filled."""
        check_width(self.program.num_wires)
        out = np.zeros((self._count, len(needed), len(needed)))
        self._fill(needed, out)
        return out

    def band(self, needed: Array, width: int) -> Band:
        """The same, as far as ``width`` diagonals hold it; see :meth:`Schedule.band_width`."""
        out = Band.zeros(self._count, len(needed), width)
        self._fill(needed, out)
        return out

    def rotation(self) -> Array:
        """The program's rotation of all ``2n + 2`` indices, from a start in ``|0…0⟩``."""
        n, dimension = self.program.num_wires, self.program.dimension
        check_width(n, "A rotation")
        out = np.zeros((self._count, dimension, dimension))
        for modes, sweep, matrix in self._run(np.ones(dimension, bool)):
            mode, rows = np.array(modes), sweep.window[:, None]
            a, b = np.moveaxis(matrix.entries[..., : len(modes)], 2, 0)
            # The input has -1 in A, but +1 for the last mode, and +1 in B.
            out[:, rows, 2 * mode + 1] = a * np.where(mode < n, -1.0, 1.0)
            out[:, rows, (2 * mode + 2) % dimension] = b
        return out

    def pull_back(self, needed: Array, cotangent: Moments, out: Array) -> None:
        """Add the gradient of ``Σ cotangent · G`` to ``out``."""
        gradient = np.zeros((self._count, self.program.steps.size))
        for _, sweep, matrix in self._run(needed):
            self._kept = None
            adjoint = adjoint_of(matrix.entries, sweep.window, needed, cotangent)
            sweep.backward(matrix, adjoint, gradient, out)
        self.program.sources.rows(self._rows).accumulate(gradient, out)

    def _fill(self, needed: Array, out: Moments) -> None:
        for modes, sweep, matrix in self._run(needed):
            add_moments(matrix.entries[..., : len(modes)], sweep.window, needed, out)

    def _run(self, needed: Array) -> Iterator[tuple[range, Sweep, ModeMatrix]]:
        """The final state of each section that reaches a needed row. A lone section is kept."""
        schedule = self._schedule
        for section in schedule.sections:
            if self._kept:
                yield section.modes, *self._kept
                continue
            sweep = Sweep(self.program, schedule.flips, section, self._rows, self._block)
            if needed[sweep.window].any():
                matrix = sweep.forward(schedule.start)
                if len(schedule.sections) == 1:
                    self._kept = sweep, matrix
                yield section.modes, sweep, matrix
