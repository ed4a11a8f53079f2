"""Apply plane rotations to a mode matrix, and undo them to get their gradient.

A rotation mixes rows and never columns. So a *tile* of columns runs on its own, in one core's
cache, and skips the rotations outside its light cone.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import helper, kernel, map_ranges, run_ranges
from ..compiled.simd import TILE, aligned_zeros, cross_rows, rotate_rows

TILE_MODES = TILE // 2  # each mode has two columns
NEVER = np.iinfo(np.int64).max


class ModeMatrix(NamedTuple):
    """``W = [A | B]``, for each item of a batch. Its columns are padded to whole tiles."""

    entries: Array  # (batch, rows, 2, modes)
    since: Array  # (batch, tiles, rows): the time from which on a tile's row may be non-zero

    @property
    def flat(self) -> Array:
        """A view of shape ``(batch, rows, columns)``."""
        return self.entries.reshape(*self.entries.shape[:2], -1)

    def repeated(self, count: int) -> "ModeMatrix":
        return ModeMatrix(*(np.repeat(array, count, axis=0) for array in self))


class Planes(NamedTuple):
    """Rotation ``k`` turns the rows ``a[k]`` and ``b[k]``, at the time ``start + k``."""

    a: Array
    b: Array
    cos: Array  # (batch, rotations)
    sin: Array
    rows: Array  # all that any of them turns
    start: int


def apply_planes(planes: Planes, matrix: ModeMatrix) -> None:
    def task(lo: int, hi: int) -> None:
        _forward(planes, matrix, aligned_zeros((matrix.entries.shape[1], TILE)), lo, hi)

    run_ranges(task, matrix.since[..., 0].size, _flops(planes))


def undo_planes(planes: Planes, matrix: ModeMatrix, adjoint: Array) -> Array:
    """Take ``matrix`` and its adjoint back, and return the gradient by each angle."""
    gradient, task = np.zeros(planes.cos.shape), partial(_backward, planes, matrix, adjoint)
    for first, part in map_ranges(task, matrix.since[..., 0].size, _flops(planes)):
        gradient[first : first + len(part)] += part
    return gradient


def _flops(planes: Planes) -> float:
    return 6.0 * TILE * len(planes.a)


@helper
def _load(tile: Array, entries: Array, number: int, rows: Array, since: Array) -> None:
    """Copy these rows of tile ``number`` next to each other, where no two share a cache set."""
    first = np.uint64(number * TILE_MODES)
    for row in rows:
        for half in range(2):
            for column in range(np.uint64(TILE_MODES)):
                value = 0.0 if since[row] == NEVER else entries[row, half, first + column]
                tile[row, np.uint64(half * TILE_MODES) + column] = value


@helper
def _store(tile: Array, entries: Array, number: int, rows: Array, since: Array) -> None:
    first = np.uint64(number * TILE_MODES)
    for row in rows:
        if since[row] != NEVER:
            for half in range(2):
                for column in range(np.uint64(TILE_MODES)):
                    value = tile[row, np.uint64(half * TILE_MODES) + column]
                    entries[row, half, first + column] = value


@kernel
def _forward(planes: Planes, matrix: ModeMatrix, tile: Array, lo: int, hi: int) -> None:
    """Run the tiles ``lo:hi``, which are numbered through the whole batch."""
    a, b, tiles = planes.a, planes.b, matrix.since.shape[1]
    for index in range(lo, hi):
        batch, number = divmod(index, tiles)
        since, cos, sin = matrix.since[batch, number], planes.cos[batch], planes.sin[batch]
        _load(tile, matrix.entries[batch], number, planes.rows, since)
        for k in range(len(a)):
            # Unsigned indices spare Numba's test for negative ones.
            p, q = np.uint64(a[k]), np.uint64(b[k])
            if since[p] == NEVER or since[q] == NEVER:
                if since[p] == since[q]:  # both rows are zero
                    continue
                time = planes.start + k
                since[p], since[q] = min(since[p], time), min(since[q], time)
            rotate_rows(tile, a[k], b[k], cos[k], sin[k])
        _store(tile, matrix.entries[batch], number, planes.rows, since)


@kernel
def _backward(
    planes: Planes, matrix: ModeMatrix, adjoints: Array, lo: int, hi: int
) -> tuple[int, Array]:
    """The first batch item among the tiles ``lo:hi``, and their gradient for each item from it."""
    a, b, (_, tiles, height) = planes.a, planes.b, matrix.since.shape
    tile, adjoint = aligned_zeros((height, TILE)), aligned_zeros((height, TILE))
    first_batch = lo // tiles
    gradients = np.zeros(((hi - 1) // tiles + 1 - first_batch, len(a)))
    for index in range(lo, hi):
        batch, number = divmod(index, tiles)
        since, cos, sin = matrix.since[batch, number], planes.cos[batch], planes.sin[batch]
        gradient = gradients[batch - first_batch]
        _load(tile, matrix.entries[batch], number, planes.rows, since)
        _load(adjoint, adjoints[batch], number, planes.rows, since)
        for step in range(len(a) - 1, -1, -1):
            k = np.uint64(step)
            if since[np.uint64(a[k])] <= planes.start + step:
                # By the angle, row a has the derivative row b, and row b has minus row a.
                gradient[k] += cross_rows(adjoint, tile, a[k], b[k])
                rotate_rows(tile, a[k], b[k], cos[k], -sin[k])
                rotate_rows(adjoint, a[k], b[k], cos[k], -sin[k])
        _store(tile, matrix.entries[batch], number, planes.rows, since)
        _store(adjoint, adjoints[batch], number, planes.rows, since)
    return first_batch, gradients
