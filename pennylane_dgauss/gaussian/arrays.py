"""Array types, size limits, and the two orders of Majorana indices."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from .band import Moments

Array = NDArray[Any]

MAX_WIRES = 8192  # of anything dense: a float64 matrix of side 2n + 2 takes 2.1 GB
MAX_NUMBERS = (2 * MAX_WIRES + 2) ** 2  # a band may hold as much as that matrix
MAX_BAND_WIRES = 2**20  # of any circuit; PennyLane's objects alone then take a gigabyte
MAX_VECTOR_WIRES = 20  # state vectors and tables of probabilities
MAX_MATRIX_WIRES = 10  # density matrices and unitaries
MAX_WORDS = 2**22  # Pauli words that one measurement may expand into


class TooLargeError(ValueError):
    """A request is past a stated size limit."""


def check_size(what: str, wires: int, limit: int, advice: str) -> None:
    """Refuse ``what`` on more than ``limit`` wires."""
    if wires > limit:
        raise TooLargeError(f"{what} on {wires} wires is past the limit of {limit}. {advice}")


def check_width(
    wires: int,
    what: str = "A Gaussian state",
    advice: str = "Memory grows as the square of the width; split the problem into smaller ones.",
) -> None:
    """Refuse ``what`` if its dense matrix of side ``2 · wires + 2`` would not fit in memory."""
    check_size(what, wires, MAX_WIRES, advice)


def check_dynamic_width(wires: int) -> None:
    """Refuse noise and mid-circuit measurements on more wires than a dense matrix allows."""
    advice = "It runs on the whole covariance. Only unitary circuits run on more wires, on a band."
    check_width(wires, "A circuit with noise or mid-circuit measurements", advice)


def to_line_order(matrix: Array) -> Array:
    """Move the mean's index from last (the public order) to first."""
    return np.roll(matrix, (1, 1), axis=(-2, -1))


def to_public_order(matrix: Array) -> Array:
    """Move the mean's index from first to last."""
    return np.roll(matrix, (-1, -1), axis=(-2, -1))


def wire_indices(wires: ArrayLike) -> Array:
    """The two line-order indices of each wire."""
    return (2 * np.asarray(wires, dtype=np.int64)[:, None] + (1, 2)).ravel()


def submatrix(matrix: "Moments", indices: Array) -> Array:
    """The rows and columns ``indices`` of a matrix or a stack of them, as a new array."""
    if not isinstance(matrix, np.ndarray):
        return matrix.submatrix(indices)
    return np.ascontiguousarray(matrix[..., indices[:, None], indices])


def as_index(indices: Array) -> Array | slice:
    """A slice in place of indices that rise in equal steps, since a slice copies nothing."""
    if len(indices) < 2:
        return indices
    first, last, step = int(indices[0]), int(indices[-1]), int(indices[1] - indices[0])
    is_even = step > 0 and last - first == step * (len(indices) - 1)
    is_even = is_even and bool((indices[1:] - indices[:-1] == step).all())
    return slice(first, last + 1, step) if is_even else indices


def batch_rows(array: Array, rows: slice) -> Array:
    """Slice the batch axis, unless it has length one and so is shared by the batch."""
    return array if len(array) == 1 else array[rows]
