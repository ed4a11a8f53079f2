"""An antisymmetric matrix that takes plane rotations and many rank-2 updates quickly.

Three things save work:

- Only the entries above the diagonal are kept.
- They are zero outside a band, whose edge steps down and to the right.
- Updates wait, and several are then added in one pass, at the speed of a matrix product.

Indices are cast to unsigned in the inner loops. That spares Numba's test for negative ones, which
would keep the loops from vectorizing.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import helper, kernel
from ..compiled.simd import aligned_zeros
from ..tolerances import NEGLIGIBLE
from .vectors import COLUMNS, ROWS, WINDOW, add_products, mix_columns, mix_rows

_MOST_WAITING = 12  # with more, reading a row costs more than the fewer passes save


class Triangle(NamedTuple):
    """``A[r, c] = upper[r, c] + Σ (y[k, r] x[k, c] - x[k, r] y[k, c])`` for ``r < c``.

    Here ``x[k], y[k] = updates[k]``, for ``k < waiting[0]``. On and below the diagonal, ``upper``
    holds leftovers that are never read. In a stack, each field has one more axis in front.
    """

    upper: Array
    end: Array  # row r of `upper` is zero from the column end[r] > r on; this never decreases
    top: Array  # for each column, the first row that reaches it
    updates: Array
    waiting: Array

    @classmethod
    def zeros(cls, count: int, size: int) -> "Triangle":
        """A stack of matrices, with room for whole tiles."""
        stride, top = _stride(size), np.tile(np.arange(size), (count, 1))
        return cls(
            upper=aligned_zeros((count, size + ROWS, stride)),
            end=top + 1,
            top=top,
            updates=aligned_zeros((count, _capacity(size), 2, stride)),
            waiting=np.zeros((count, 1), np.int64),
        )


def numbers_in(size: int) -> int:
    """The memory that one matrix of this side takes."""
    return (size + ROWS + 2 * _capacity(size)) * _stride(size)


def _capacity(size: int) -> int:
    """How many updates may wait. They take at most half as much room as the matrix."""
    return min(_MOST_WAITING, max(1, size // 4))


def _stride(size: int) -> int:
    """With an odd number of cache lines in a row, a column spreads over the whole cache."""
    lines = (size + ROWS - 1) // COLUMNS + 1
    return (lines + 1 - lines % 2) * COLUMNS


@kernel
def select(stack: Triangle, k: int) -> Triangle:
    """A view of one matrix of a stack."""
    return Triangle(stack.upper[k], stack.end[k], stack.top[k], stack.updates[k], stack.waiting[k])


@helper
def copy(source: Triangle, blank: Triangle) -> None:
    """Copy a matrix with no waiting updates into one of zeros."""
    for r in range(len(source.end)):
        blank.end[r], blank.top[r] = source.end[r], source.top[r]
        for c in range(np.uint64(r + 1), np.uint64(source.end[r])):
            blank.upper[r, c] = source.upper[r, c]


@helper
def _widen(end: Array, top: Array, row: int, column: int) -> None:
    """Make the band hold the entry ``[row, column]``."""
    for r in range(row, column):
        if end[r] > column:
            break
        end[r] = column + 1
    for c in range(column, row, -1):
        if top[c] <= row:
            break
        top[c] = row


@helper
def rotate(matrix: Triangle, a: int, b: int, cos: float, sin: float) -> None:
    """``row a, row b = cos·a + sin·b, cos·b - sin·a``, and the same for the columns; ``a < b``.

    With ``cos² + sin² ≠ 1`` this also scales the rows, and ``A[a, b]`` must be set afterwards.
    """
    upper, end, top, updates, waiting = matrix
    p, q = np.uint64(a), np.uint64(b)
    lo, hi = top[a], end[b]
    _widen(end, top, a, hi - 1)
    _widen(end, top, lo, b)
    for r in range(np.uint64(lo), p):
        u, v = upper[r, p], upper[r, q]
        upper[r, p], upper[r, q] = cos * u + sin * v, cos * v - sin * u
    for m in range(np.uint64(a + 1), q):  # between the two, A[b, m] is kept as -A[m, b]
        u, v = upper[p, m], upper[m, q]
        upper[p, m], upper[m, q] = cos * u - sin * v, cos * v + sin * u
    for c in range(np.uint64(b + 1), np.uint64(hi)):
        u, v = upper[p, c], upper[q, c]
        upper[p, c], upper[q, c] = cos * u + sin * v, cos * v - sin * u
    for k in range(waiting[0]):
        for half in range(2):
            u, v = updates[k, half, p], updates[k, half, q]
            updates[k, half, p], updates[k, half, q] = cos * u + sin * v, cos * v - sin * u


@helper
def rotate_window(matrix: Triangle, first: int, weights: Array) -> None:
    """``A → Wᵀ A W``, for ``weights`` that act on the four indices from ``first`` on.

    These are neighbours in memory, so this takes no longer than a single :func:`rotate`.
    """
    upper, end, top, updates, waiting = matrix
    stride, stop = upper.shape[1], first + WINDOW
    # Only entries that are not zero widen the band. Many circuits spread slower than they could.
    lo, hi = top[first], end[stop - 1]
    while lo < first and _are_zero(upper, lo, first, 0, 1):
        lo += 1
    while hi > stop and _are_zero(upper, first, hi - 1, 1, 0):
        hi -= 1
    _widen(end, top, first, hi - 1)
    _widen(end, top, lo, stop - 1)
    # With its lower half filled in, the window's own block is part of its rows and its columns.
    for i in range(WINDOW):
        row = np.uint64(first + i)
        upper[row, row] = 0.0
        for j in range(i):
            upper[row, np.uint64(first + j)] = -upper[np.uint64(first + j), row]
    mix_columns(upper, lo * stride + first, stride, stop - lo, weights)
    mix_rows(upper, first * stride + first, stride, (hi - first + WINDOW - 1) // WINDOW, weights)
    mix_columns(updates, first, stride, 2 * waiting[0], weights)


@helper
def _are_zero(upper: Array, row: int, column: int, down: int, right: int) -> bool:
    """Whether four entries in a line are all zero."""
    total = 0.0
    for k in range(WINDOW):
        total += abs(upper[np.uint64(row + k * down), np.uint64(column + k * right)])
    return total == 0.0


@helper
def _waiting_part(updates: Array, count: int, a: int, b: int) -> float:
    total = 0.0
    for k in range(count):
        total += updates[k, 1, a] * updates[k, 0, b] - updates[k, 0, a] * updates[k, 1, b]
    return total


@helper
def entry(matrix: Triangle, a: int, b: int) -> float:
    """``A[a, b]``, for ``a < b``."""
    return matrix.upper[a, b] + _waiting_part(matrix.updates, matrix.waiting[0], a, b)


@helper
def set_entry(matrix: Triangle, a: int, b: int, value: float) -> None:
    """``A[a, b] = value``, for ``a < b``."""
    _widen(matrix.end, matrix.top, a, b)
    matrix.upper[a, b] = value - _waiting_part(matrix.updates, matrix.waiting[0], a, b)


@helper
def read_row(matrix: Triangle, row: int, out: Array) -> None:
    """Write a row of ``A``, without the waiting updates, into a vector of zeros."""
    upper = matrix.upper
    for r in range(np.uint64(matrix.top[row]), np.uint64(row)):
        out[r] = -upper[r, row]
    for c in range(np.uint64(row + 1), np.uint64(matrix.end[row])):
        out[c] = upper[row, c]


@helper
def write_row(matrix: Triangle, row: int, values: Array) -> None:
    """Replace a row of ``A``, and so its column. No updates may be waiting."""
    upper, end, top = matrix.upper, matrix.end, matrix.top
    lo, hi = _extent(values)
    _widen(end, top, lo, row)
    _widen(end, top, row, hi - 1)
    for r in range(top[row], row):
        upper[r, row] = -values[r]
    for c in range(row + 1, end[row]):
        upper[row, c] = values[c]


@helper
def add_wedge(matrix: Triangle, a: int, b: int, scale: float) -> None:
    """``A += scale · (y xᵀ - x yᵀ)``, with the rows ``x = A[a]`` and ``y = A[b]``.

    The rows and columns ``a`` and ``b`` themselves stay as they are.
    """
    updates, waiting = matrix.updates, matrix.waiting
    if waiting[0] == len(updates):
        settle(matrix)
    x, y = updates[waiting[0], 0], updates[waiting[0], 1]
    for c in range(len(x)):
        x[c] = y[c] = 0.0
    read_row(matrix, a, x)
    read_row(matrix, b, y)
    for k in range(waiting[0]):
        old_x, old_y = updates[k, 0], updates[k, 1]
        x_a, x_b, y_a, y_b = old_x[a], old_x[b], old_y[a], old_y[b]
        if x_a != 0.0 or x_b != 0.0 or y_a != 0.0 or y_b != 0.0:
            for c in range(len(x)):
                u, v = old_x[c], old_y[c]
                x[c] += y_a * u - x_a * v
                y[c] += y_b * u - x_b * v
    # Each takes half of the scale, so that what is negligible in them is so in their product.
    root = np.sqrt(abs(scale))
    signed_root = root if scale > 0 else -root
    for c in range(len(x)):
        x[c] *= root
        y[c] *= signed_root
    x[a] = x[b] = y[a] = y[b] = 0.0
    waiting[0] += 1


@helper
def _extent(vector: Array) -> tuple[int, int]:
    """Set the negligible entries at both ends to zero, and return the range of the others."""
    lo, hi = 0, len(vector)
    while lo < hi and abs(vector[lo]) < NEGLIGIBLE:
        vector[lo] = 0.0
        lo += 1
    if lo == hi:
        return hi, 0
    while abs(vector[hi - 1]) < NEGLIGIBLE:
        vector[hi - 1] = 0.0
        hi -= 1
    return lo, hi


@kernel
def settle(matrix: Triangle) -> None:
    """Add the waiting updates to ``upper``."""
    upper, end, top, updates, waiting = matrix
    count, stride = waiting[0], upper.shape[1]
    if count == 0:
        return
    waiting[0] = 0
    # Update k is zero outside lo[k]:hi[k]. In `order` those that reach furthest come first.
    lo, hi, order = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for k in range(count):
        (x_lo, x_hi), (y_lo, y_hi) = _extent(updates[k, 0]), _extent(updates[k, 1])
        lo[k], hi[k] = min(x_lo, y_lo), max(x_hi, y_hi)
        _widen(end, top, lo[k], hi[k] - 1)
        place = k
        while place > 0 and hi[order[place - 1]] < hi[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    # Each update is two outer products: a vector, weighed by the other one's entry in each row.
    weights = np.empty((2 * count, ROWS))
    starts, reach = np.empty(2 * count, np.int64), np.empty(2 * count, np.int64)
    for row in range(0, hi[order[0]], ROWS):
        products = 0
        for k in order:
            if lo[k] < row + ROWS and row < hi[k]:
                for half, sign in ((0, 1.0), (1, -1.0)):
                    for i in range(ROWS):
                        weights[products, i] = sign * updates[k, 1 - half, row + i]
                    starts[products], reach[products] = (2 * k + half) * stride, hi[k]
                    products += 1
        for column in range((row + 1) // COLUMNS * COLUMNS, stride, COLUMNS):
            while products > 0 and reach[products - 1] <= column:
                products -= 1
            if products == 0:
                break
            corner = row * stride + column
            add_products(upper, corner, stride, weights, updates, starts, column, products)
    _narrow(upper, end, top)


@helper
def _narrow(upper: Array, end: Array, top: Array) -> None:
    """Drop the negligible entries at the band's edge.

    An update doubles the band where it acts, but most of what it adds there is exponentially small.
    """
    reached = 0  # by the rows so far
    for r in range(len(end)):
        least, stop = max(reached, r + 1), end[r]
        while stop > least and abs(upper[r, np.uint64(stop - 1)]) < NEGLIGIBLE:
            stop -= 1
            upper[r, np.uint64(stop)] = 0.0
        for c in range(reached, stop):
            top[c] = r
        end[r] = reached = stop
