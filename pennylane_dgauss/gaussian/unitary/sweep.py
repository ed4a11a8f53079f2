"""Take one section of the modes through its planes and blocks, forwards and back."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_index
from ..program import Block, Opcode, Program
from .cones import Section
from .exponential import Exponential
from .flips import Flips
from .planes import NEVER, TILE_MODES, ModeMatrix, Planes, apply_planes, undo_planes


class _PlaneStage(NamedTuple):
    planes: Planes
    steps: Array | slice  # of the program


class _BlockStage(NamedTuple):
    block: Block
    rows: Array  # in the window
    time: int


Stage = _PlaneStage | _BlockStage


class Start(NamedTuple):
    """The state, as a batch of one, after the section's first ``done`` steps."""

    matrix: ModeMatrix
    done: int
    coordinates: Array | None  # in the normal planes of the next step, if all items share those


class Sweep:
    """A section of the items ``rows`` of the batch. ``block(k)`` is block ``k`` of those items.

    The *time* of a step is its place among the section's steps.
    """

    def __init__(
        self,
        program: Program,
        flips: Flips,
        section: Section,
        rows: slice,
        block: Callable[[int], Block],
    ) -> None:
        self._program, self._flips, self._section = program, flips, section
        self._angle, self._block = program.angle[rows], block
        self.window = self._in_circle(section.first_row + np.arange(section.height))
        self._stages: list[Stage] = []

    def input(self) -> Start:
        """``G[2m + 1, 2m + 2]`` is ``-⟨Z_m⟩``, and for the last mode the parity of a pure state."""
        program, section = self._program, self._section
        column = np.arange(len(section.modes))
        first, second = (self._in_circle(2 * (column + section.modes.start) + k) for k in (1, 2))
        weight = -program.polarization[section.modes.start : section.modes.stop]
        if len(weight) < len(column):
            weight = np.append(weight, float(program.pure))
        tiles = -(-len(column) // TILE_MODES)
        entries = np.zeros((1, section.height, 2, tiles * TILE_MODES))
        since = np.full((1, tiles, section.height), NEVER)
        for half, index, value in ((0, first, weight), (1, second, 1.0)):
            row = self._in_window(index)
            entries[0, row, half, column] = self._flips.input_sign[index] * value
            since[0, column // TILE_MODES, row] = -1
        return Start(ModeMatrix(entries, since), 0, None)

    def shared_start(self, count: int) -> Start:
        """The state after ``count`` steps, which must be the same for all items, from one item."""
        matrix = self.input().matrix
        for stage in self._split(0, count):
            _apply(stage, matrix)
        coordinates, steps = None, self._program.steps
        for step in self._section.steps[count : count + 1]:
            if steps.opcode[step] == Opcode.BLOCK:
                block = self._flips.blocks[steps.block[step]]
                if isinstance(block, Exponential) and len(block.generators.weight) == 1:
                    coordinates = block.coordinates(matrix.flat, self._in_window(block.rows))
        return Start(matrix, count, coordinates)

    def forward(self, start: Start | None) -> ModeMatrix:
        """The final state. A given ``start`` is left as it is."""
        self._start = start or self.input()
        matrix = self._start.matrix
        if start or len(self._angle) > 1:
            matrix = matrix.repeated(len(self._angle))
        self._stages = list(self._split(self._start.done, len(self._section.steps)))
        for stage in self._stages:
            _apply(stage, matrix, self._known_coordinates(stage))
        return matrix

    def backward(self, matrix: ModeMatrix, adjoint: Array, gradient: Array, out: Array) -> None:
        """Add to the ``gradient`` by each step's angle, and for the blocks to ``out``.

        This uses the final state and its adjoint up, and stops at the first trainable step.
        """
        stages = [*self._split(0, self._start.done), *self._stages]
        first = next((k for k, stage in enumerate(stages) if self._trains(stage)), len(stages))
        flat_adjoint = adjoint.reshape(matrix.flat.shape)
        for stage in reversed(stages[first:]):
            if isinstance(stage, _PlaneStage):
                direction = self._flips.direction[stage.steps]
                gradient[:, stage.steps] += direction * undo_planes(stage.planes, matrix, adjoint)
                continue
            (block, rows, _), before = stage, self._known_coordinates(stage)
            if stage is stages[first] and before is not None and isinstance(block, Exponential):
                block.differentiate(before, block.coordinates(flat_adjoint, rows), out)
            else:
                block.undo(matrix.flat, flat_adjoint, rows, out)

    def _split(self, lo: int, hi: int) -> Iterator[Stage]:
        """The steps at the times ``lo:hi``: each block, and the planes between the blocks."""
        steps, numbers = self._program.steps, self._section.steps
        blocks = []
        if self._program.blocks:
            blocks = (lo + np.flatnonzero(steps.opcode[numbers[lo:hi]] == Opcode.BLOCK)).tolist()
        for time in [*blocks, hi]:
            if lo < time:
                yield self._planes(lo, time)
            if time < hi:
                block = self._block(steps.block[numbers[time]])
                yield _BlockStage(block, self._in_window(block.rows), time)
            lo = time + 1

    def _planes(self, lo: int, hi: int) -> _PlaneStage:
        steps, chosen = self._program.steps, as_index(self._section.steps[lo:hi])
        a, b = self._in_window(steps.a[chosen]), self._in_window(steps.b[chosen])
        angle = np.multiply(self._angle[:, chosen], self._flips.direction[chosen], order="C")
        is_turned = np.zeros(self._section.height, bool)
        is_turned[a] = is_turned[b] = True
        planes = Planes(a, b, np.cos(angle), np.sin(angle), np.flatnonzero(is_turned), start=lo)
        return _PlaneStage(planes, chosen)

    def _known_coordinates(self, stage: Stage) -> Array | None:
        is_next = isinstance(stage, _BlockStage) and stage.time == self._start.done
        return self._start.coordinates if is_next else None

    def _trains(self, stage: Stage) -> bool:
        if isinstance(stage, _BlockStage):
            return stage.block.trainable
        return bool(self._program.sources.take(stage.steps).trainable.any())

    def _in_circle(self, index: Array) -> Array:
        return index % self._program.dimension

    def _in_window(self, index: Array) -> Array:
        row = index.astype(np.int64)
        if self._section.first_row:
            row -= self._section.first_row
            row[row < 0] += self._program.dimension
        return row


def _apply(stage: Stage, matrix: ModeMatrix, coordinates: Array | None = None) -> None:
    if isinstance(stage, _PlaneStage):
        apply_planes(stage.planes, matrix)
        return
    since = matrix.since[..., stage.rows]
    is_reached = (since != NEVER).any(axis=-1, keepdims=True)
    matrix.since[..., stage.rows] = np.where(is_reached, np.minimum(since, stage.time), since)
    if coordinates is None:
        stage.block.apply(matrix.flat, stage.rows)
    else:
        assert isinstance(stage.block, Exponential)
        stage.block.advance(matrix.flat, stage.rows, coordinates)
