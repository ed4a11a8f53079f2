"""Moments ``G`` of which only the entries near the diagonal are kept.

Distances are taken around the circle of the ``D = 2n + 2`` indices, since the last index is paired
with index 0 in every pure input, and the bond that closes a ring joins the two ends too.
"""

from dataclasses import dataclass
from typing import overload

import numpy as np

from .arrays import Array, as_index, check_width

ANY_DISTANCE = 2**62  # further than any two indices are apart

Index = Array | int | slice


@dataclass(frozen=True)
class Band:
    """A stack of antisymmetric matrices, with ``diagonals[k, a, d] = G[a, (a + d) % D]``.

    Entries further out read as zero: they are so, or whoever asked for the band does not read
    them. Like a dense stack, it takes ``len``, ``[lo:hi]``, and ``[..., a, b]`` or ``[:, a, b]``.
    """

    diagonals: Array  # (count, D, width), with 2 · width ≤ D so that no entry is there twice

    @classmethod
    def zeros(cls, count: int, dimension: int, width: int) -> "Band":
        return cls(np.zeros((count, dimension, width)))

    @property
    def width(self) -> int:
        return self.diagonals.shape[2]

    @property
    def shape(self) -> tuple[int, int, int]:
        count, dimension, _ = self.diagonals.shape
        return count, dimension, dimension

    def __len__(self) -> int:
        return len(self.diagonals)

    @overload
    def __getitem__(self, key: slice) -> "Band": ...

    @overload
    def __getitem__(self, key: tuple[object, Index, Index]) -> Array: ...

    def __getitem__(self, key: slice | tuple[object, Index, Index]) -> "Band | Array":
        if isinstance(key, slice):
            return Band(self.diagonals[key])
        stack, a, b = key
        if stack is not ... and stack != slice(None):
            raise IndexError("Entries of a band are read from the whole stack.")
        if isinstance(a, slice) and isinstance(b, slice):
            a = self._indices(a)[:, None]
        row, offset, sign = self._locate(self._indices(a), self._indices(b))
        return self.diagonals[:, row, offset] * sign

    def add(self, a: Array, b: Array, values: Array) -> None:
        """Add ``values`` to ``G[:, a, b]``, where that is in the band. Entries may repeat."""
        row, offset, sign = self._locate(a, b)
        for diagonals, mine in zip(self.diagonals, values * sign, strict=True):
            np.add.at(diagonals, (row, offset), mine)

    def submatrix(self, indices: Array) -> Array:
        """The rows and columns ``indices``, which must be distinct, as whole matrices."""
        advice = "It needs their part of the covariance as a dense matrix. Measure fewer wires."
        check_width((len(indices) - 1) // 2, "This measurement", advice)
        place = np.full(self.shape[1], -1)  # of each index among `indices`
        place[indices] = np.arange(len(indices))
        columns = place[(indices[:, None] + np.arange(self.width)) % len(place)]
        row, offset = np.nonzero(columns >= 0)
        column, values = columns[row, offset], self.diagonals[:, indices[row], offset]
        out = np.zeros((len(self), len(indices), len(indices)))
        out[:, row, column], out[:, column, row] = values, -values
        return out

    def dense(self) -> Array:
        return self.submatrix(np.arange(self.shape[1]))

    def _indices(self, index: Index) -> Array:
        return np.arange(self.shape[1])[index] if isinstance(index, slice) else np.asarray(index)

    def _locate(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """``G[a, b] = sign · diagonals[row, offset]``, with the sign 0 outside the band."""
        ahead, behind = (b - a) % self.shape[1], (a - b) % self.shape[1]
        is_ahead, is_behind = ahead < self.width, behind < self.width
        offset = ahead * is_ahead + behind * is_behind
        return np.where(is_ahead, a, b), offset, is_ahead.astype(np.int8) - is_behind


Moments = Array | Band


def zeros_like(moments: Moments) -> Moments:
    if isinstance(moments, Band):
        return Band(np.zeros(moments.diagonals.shape))
    return np.zeros(moments.shape)


def as_dense(moments: Moments) -> Array:
    """Whole matrices, to read from."""
    return moments.dense() if isinstance(moments, Band) else moments


def add_block(out: Moments, rows: Array, values: Array, columns: Array | None = None) -> None:
    """Add ``values`` at these distinct ``rows`` and ``columns``; by default those are the same."""
    columns = rows if columns is None else columns
    if isinstance(out, Band):
        out.add(rows[:, None], columns, values)
    elif isinstance(across := as_index(columns), slice):
        out[:, as_index(rows), across] += values
    else:
        out[:, rows[:, None], columns] += values


def add_entries(out: Moments, a: Array, b: Array, values: Array) -> None:
    """``out[:, a, b] += values``, where entries may repeat."""
    if isinstance(out, Band):
        out.add(a, b, values)
    else:
        np.add.at(out.transpose(1, 2, 0), (a, b), np.moveaxis(values, 0, -1))


def circle_distance(a: Array, b: Array, dimension: int) -> Array:
    """How many diagonals from the main one the entries ``[a, b]`` lie."""
    return np.minimum(np.abs(b - a), dimension - np.abs(b - a))
