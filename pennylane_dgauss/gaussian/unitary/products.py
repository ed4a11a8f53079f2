"""The moments ``G = A Bᵀ - B Aᵀ`` of a mode matrix, and the way back for a gradient by them.

``entries`` is ``(batch, rows, 2, modes)``, with ``A`` and ``B`` along its third axis. It may hold
only some modes, and only the rows ``window`` of ``G``; the shares of such sections add up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_index
from ..band import Band, Moments

_MIN_STRIP, _MAX_STRIP = 32, 256  # rows of a band in one product: enough for BLAS, little waste
_NEARLY_ALL = 0.8  # from this share of a range of rows on, a slice beats gathering them

Index = Array | slice


def add_moments(entries: Array, window: Array, needed: Array, out: Moments) -> None:
    """Add this share of ``G`` to ``out``, at least in the ``needed`` rows and columns."""
    a, b = entries[:, :, 0], entries[:, :, 1]
    if not isinstance(out, Band):
        rows, place = _square(window, needed)
        product = a[:, rows] @ b[:, rows].mT
        out[place] += product - product.mT
        return
    for strip in _strips(window, needed, out):
        rows, columns = strip.rows, strip.columns
        block = np.zeros((len(entries), *strip.shape))
        block[..., : strip.filled] = a[:, rows] @ b[:, columns].mT - b[:, rows] @ a[:, columns].mT
        out.diagonals[:, window[rows]] += _diagonals(block, out.width)


def adjoint_of(entries: Array, window: Array, needed: Array, cotangent: Moments) -> Array:
    """The gradient of ``Σ cotangent · G`` by ``entries``: ``[S B | -S A]``, ``S = C - Cᵀ``."""
    out = np.zeros(entries.shape)

    def add(rows: Index, part_of_s: Array, columns: Index) -> None:
        out[:, rows, 0] += part_of_s @ entries[:, columns, 1]
        out[:, rows, 1] -= part_of_s @ entries[:, columns, 0]

    if not isinstance(cotangent, Band):
        rows, place = _square(window, needed)
        add(rows, cotangent[place] - cotangent[place].mT, rows)
        return out
    for strip in _strips(window, needed, cotangent):
        block = np.zeros((len(entries), *strip.shape))
        _diagonals(block, cotangent.width)[:] = cotangent.diagonals[:, window[strip.rows]]
        add(strip.rows, block[..., : strip.filled], strip.columns)
        add(strip.columns, -block[..., : strip.filled].mT, strip.rows)
    return out


def _square(window: Array, needed: Array) -> tuple[Index, tuple[slice, Index, Index]]:
    """The window's needed rows, and the index of their block in a dense stack."""
    rows = np.flatnonzero(needed[window])
    if len(rows) and len(rows) >= _NEARLY_ALL * (rows[-1] + 1 - rows[0]):
        rows = np.arange(rows[0], rows[-1] + 1)
    place = as_index(window[rows])
    down = place if isinstance(place, slice) else place[:, None]
    return as_index(rows), (slice(None), down, place)


class _Strip(NamedTuple):
    """Some rows of a window, and the columns from their first on that their band reaches."""

    rows: slice
    columns: Index
    shape: tuple[int, int]  # of a block that holds the band of these rows
    filled: int  # the number of `columns`; the rest of the block is past the window's end


def _strips(window: Array, needed: Array, band: Band) -> Iterator[_Strip]:
    height, size = len(window), min(max(band.width, _MIN_STRIP), _MAX_STRIP)
    is_circle, starts = height == band.shape[1], np.arange(0, height, size)
    for lo in starts[np.logical_or.reduceat(needed[window], starts)].tolist():
        hi = min(lo + size, height)
        end = hi + band.width - 1
        stop = end if is_circle else min(end, height)
        columns = slice(lo, stop) if stop <= height else np.arange(lo, stop) % height
        yield _Strip(slice(lo, hi), columns, shape=(hi - lo, end - lo), filled=stop - lo)


def _diagonals(block: Array, width: int) -> Array:
    """A view with ``block[k, i, i + d]`` at ``[k, i, d]``."""
    batch, down, right = block.strides
    shape = (*block.shape[:2], width)
    return np.lib.stride_tricks.as_strided(block, shape, (batch, down + right, right))
