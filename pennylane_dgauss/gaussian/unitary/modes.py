"""Run a unitary program forwards for values and backwards for gradients.

The state is kept as a mode matrix ``W = [A | B]`` with ``G = A Bᵀ - B Aᵀ``. A gate mixes rows of
``W`` and never its columns, so tiles of columns run on their own, each in one core's cache, and
each skips the gates outside its light cone. Rotations invert, so no history is stored.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled import kernel, map_ranges, run_ranges
from ..compiled.simd import TILE, aligned_zeros, cross_rows, rotate_rows
from ..program import Opcode, Program

_HALF = TILE // 2
_GROUP = 32  # tiles in one matrix product: wide enough for BLAS, narrow enough to use the band
_NEVER = np.iinfo(np.int64).max


class Modes:
    """The state at the end of ``program``, for each item of its batch."""

    def __init__(self, program: Program) -> None:
        self.program = program
        n, batch = program.num_wires, len(program.angle)
        mode = np.arange(n + 1)
        self._tile, self._column = np.divmod(mode, _HALF)
        self._first, self._second = 2 * mode + 1, (2 * mode + 2) % (2 * n + 2)
        self.tiles = aligned_zeros((batch, self._tile[-1] + 1, program.dimension, TILE))
        # The instruction from which on a row of a tile may be non-zero.
        self._since = np.full(self.tiles.shape[:3], _NEVER)
        weight = np.append(-program.polarization, float(program.pure))
        self.tiles[:, self._tile, self._first, self._column] = weight
        self.tiles[:, self._tile, self._second, self._column + _HALF] = 1.0
        self._since[:, self._tile, self._first] = self._since[:, self._tile, self._second] = -1
        self._cos, self._sin = np.cos(program.angle), np.sin(program.angle)
        self._stretches = [_Stretch(program, lo, hi) for lo, hi in _between_blocks(program)]
        for stretch in self._stretches:
            self._advance(stretch)

    def moments(self, needed: Array) -> Array:
        """``G``, of shape ``(batch, D, D)``, with only the rows and columns ``needed`` filled."""
        out = np.zeros((len(self.tiles), len(needed), len(needed)))
        for _, _, entries, a, b in self._groups(needed):
            product = a @ b.swapaxes(1, 2)
            out[entries] += product - product.swapaxes(1, 2)
        return out

    def rotation(self) -> Array:
        """The program's rotation of all ``2n + 2`` indices, from a start in ``|0…0⟩``."""
        out = np.empty((len(self.tiles), self.program.dimension, self.program.dimension))
        columns = self.tiles.transpose(0, 2, 1, 3)
        out[..., self._first] = -columns[..., self._tile, self._column]
        out[..., self._first[-1]] *= -1
        out[..., self._second] = columns[..., self._tile, self._column + _HALF]
        return out

    def pull_back(self, needed: Array, cotangent: Array, out: Array) -> None:
        """Add the gradient of ``Σ cotangent · G`` to ``out``. This uses the state up."""
        adjoint = aligned_zeros(self.tiles.shape)
        for group, rows, entries, a, b in self._groups(needed):
            skew = cotangent[entries] - cotangent[entries].swapaxes(1, 2)
            for half, part in ((slice(_HALF), skew @ b), (slice(_HALF, TILE), skew @ -a)):
                part = part.reshape(*a.shape[:2], -1, _HALF).swapaxes(1, 2)
                adjoint[:, group, rows, half] = part
        gradient = np.zeros_like(self.program.angle)
        for stretch in reversed(self._stretches):
            self._retreat(stretch, adjoint, gradient, out)
        self.program.sources.accumulate(gradient, out)

    def _groups(self, needed: Array) -> Iterator[tuple[slice, Any, Any, Array, Array]]:
        for first in range(0, self.tiles.shape[1], _GROUP):
            group = slice(first, first + _GROUP)
            live = np.flatnonzero(needed & (self._since[0, group] != _NEVER).any(axis=0))
            if not len(live):
                continue
            rows: Any = live
            entries = (slice(None), live[:, None], rows)
            if live[-1] - live[0] < 1.2 * len(live):  # a slice is much faster than a gather
                rows = slice(live[0], live[-1] + 1)
                entries = (slice(None), rows, rows)
            part = self.tiles[:, group, rows].swapaxes(1, 2)
            a, b = (half.reshape(*part.shape[:2], -1) for half in np.split(part, 2, axis=-1))
            yield group, rows, entries, a, b

    def _advance(self, stretch: "_Stretch") -> None:
        args = (self.tiles, self._since, *stretch.arrays, self._cos, self._sin)
        run_ranges(lambda lo, hi: _forward(*args, lo, hi), self._since[..., 0].size, stretch.flops)
        if block := stretch.block:
            since = self._since[..., block.rows]
            reached = (since != _NEVER).any(axis=-1, keepdims=True)
            self._since[..., block.rows] = np.where(reached, np.minimum(since, stretch.hi), since)
            self.tiles[:, :, block.rows] = block.rotation[:, None] @ self.tiles[:, :, block.rows]

    def _retreat(self, stretch: "_Stretch", adjoint: Array, gradient: Array, out: Array) -> None:
        if block := stretch.block:
            inverse = block.rotation.swapaxes(1, 2)[:, None]
            after = adjoint[:, :, block.rows]
            self.tiles[:, :, block.rows] = before = inverse @ self.tiles[:, :, block.rows]
            adjoint[:, :, block.rows] = inverse @ after
            if block.trainable:
                pairs = zip(after, before, strict=True)
                axes = ([0, 2], [0, 2])
                block.pull_back(np.array([np.tensordot(*pair, axes) for pair in pairs]), out)
        args = (self.tiles, adjoint, self._since, *stretch.arrays, self._cos, self._sin)
        count = self._since[..., 0].size
        for first, part in map_ranges(
            lambda lo, hi: _backward(*args, lo, hi), count, stretch.flops
        ):
            gradient[first : first + len(part), stretch.lo : stretch.hi] += part


class _Stretch:
    """Plane rotations with their Pauli gates moved to the end, and the block that follows."""

    def __init__(self, program: Program, lo: int, hi: int) -> None:
        self.lo, self.hi, self.flops = lo, hi, 6.0 * TILE * (hi - lo) + program.dimension
        steps = program.steps
        self.block = program.blocks[steps.block[hi]] if hi < steps.size else None
        a, b = steps.a[lo:hi].astype(np.int64), steps.b[lo:hi].astype(np.int64)
        turn, flipped = _fold_flips(
            steps.opcode[lo:hi], a, b, steps.word[lo:hi], *program.words[:2], program.dimension
        )
        self.arrays = (a, b, turn, flipped, lo)


def _between_blocks(program: Program) -> Iterator[tuple[int, int]]:
    dense = np.flatnonzero(program.steps.opcode == Opcode.BLOCK).tolist()
    return zip([0] + [k + 1 for k in dense], [*dense, program.steps.size], strict=True)


@kernel
def _fold_flips(
    code: Array, a: Array, b: Array, word: Array, start: Array, cut: Array, dimension: int
) -> tuple[Array, Array]:
    """The direction of each plane (0 for other instructions), and the rows to negate at the end."""
    turn, flipped = np.zeros(len(code), np.int8), np.zeros(dimension, np.bool_)
    for k in range(len(code)):
        if code[k] == Opcode.ROTATE:
            turn[k] = 1 if flipped[a[k]] == flipped[b[k]] else -1
        elif code[k] == Opcode.PAULI:
            for i in range(start[word[k]], start[word[k] + 1], 2):
                for row in range(cut[i], cut[i + 1]):
                    flipped[row] = not flipped[row]
    return turn, flipped


@kernel
def _negate(tile: Array, since: Array, flipped: Array) -> None:
    for row in range(len(flipped)):
        if flipped[row] and since[row] != _NEVER:
            for column in range(TILE):
                tile[row, column] = -tile[row, column]


@kernel
def _forward(
    tiles: Array, all_since: Array, a: Array, b: Array, turn: Array, flipped: Array, first: int,
    all_cos: Array, all_sin: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    for item in range(lo, hi):
        batch, index = divmod(item, tiles.shape[1])
        tile, since = tiles[batch, index], all_since[batch, index]
        cos, sin = all_cos[batch, first:], all_sin[batch, first:]
        for k in range(len(a)):
            if turn[k] == 0:
                continue
            p, q = np.uint64(a[k]), np.uint64(b[k])
            if since[p] == _NEVER or since[q] == _NEVER:
                if since[p] == since[q]:
                    continue
                since[p], since[q] = min(since[p], first + k), min(since[q], first + k)
            rotate_rows(tile, a[k], b[k], cos[k], turn[k] * sin[k])
        _negate(tile, since, flipped)


@kernel
def _backward(
    tiles: Array, adjoints: Array, all_since: Array, a: Array, b: Array, turn: Array,
    flipped: Array, first: int, all_cos: Array, all_sin: Array, lo: int, hi: int,
) -> tuple[int, Array]:  # fmt: skip
    first_batch = lo // tiles.shape[1]
    gradients = np.zeros(((hi - 1) // tiles.shape[1] + 1 - first_batch, len(a)))
    for item in range(lo, hi):
        batch, index = divmod(item, tiles.shape[1])
        tile, adjoint, since = tiles[batch, index], adjoints[batch, index], all_since[batch, index]
        cos, sin = all_cos[batch, first:], all_sin[batch, first:]
        gradient = gradients[batch - first_batch]
        _negate(tile, since, flipped)
        _negate(adjoint, since, flipped)
        for step in range(len(a)):
            k = np.uint64(len(a) - 1 - step)
            if turn[k] != 0 and since[np.uint64(a[k])] <= first + len(a) - 1 - step:
                gradient[k] += turn[k] * cross_rows(adjoint, tile, a[k], b[k])
                rotate_rows(tile, a[k], b[k], cos[k], -turn[k] * sin[k])
                rotate_rows(adjoint, a[k], b[k], cos[k], -turn[k] * sin[k])
    return first_batch, gradients
