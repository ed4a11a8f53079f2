"""Staircases of gates that move modes along the line."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.compiled import kernel
from pennylane_dgauss.gaussian.tolerances import UNDERFLOW


class Gates(NamedTuple):
    """``matrices[k]`` acts on the wires ``wire[k]`` and ``wire[k] + 1``, in running order."""

    wire: Array
    matrices: Array

    @classmethod
    def join(cls, parts: list["Gates"], like: Array) -> "Gates":
        """One part after the other; ``like`` has the type of their entries."""
        size = 2 * width_of(like)
        none = cls(np.zeros(0, np.int64), np.zeros((0, size, size), like.dtype))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def shifted(self, wires: int) -> "Gates":
        return Gates(self.wire + wires, self.matrices)

    def inverse(self) -> "Gates":
        return Gates(self.wire[::-1], self.matrices[::-1].conj().mT)

    def mirrored(self, num_wires: int) -> "Gates":
        """The same gates where all indices of ``num_wires`` wires are counted from the far end."""
        return Gates(num_wires - 2 - self.wire, self.matrices[:, ::-1, ::-1])

    def apply(self, matrix: Array) -> None:
        """Multiply ``matrix`` from the left by the circuit, in place."""
        if len(self.wire):
            width = width_of(matrix)
            first, end = self.wire.min(), self.wire.max() + 2
            touched = matrix[first * width : end * width]
            rows = np.ascontiguousarray(touched)
            _apply_all(self.wire - first, np.ascontiguousarray(self.matrices), rows)
            touched[:] = rows

    def conjugate(self, state: Array) -> None:
        """``state → U state U†`` for the circuit's matrix ``U``, in place."""
        self.apply(state)
        Gates(self.wire, self.matrices.conj()).apply(state.T)


def width_of(matrix: Array) -> int:
    """The number of indices of a wire: one orbital, or two Majorana operators."""
    return 1 if matrix.dtype.kind == "c" else 2


def indices(first: int, end: int, like: Array) -> slice:
    """The indices of the wires ``first:end`` in the matrix ``like``."""
    return slice(first * width_of(like), end * width_of(like))


def to_first_wire(mode: Array) -> Gates:
    """A staircase that turns the columns of ``mode`` onto the first wire."""
    width = width_of(mode)
    wires = np.arange(len(mode) // width - 1)[::-1]
    matrices = np.empty((len(wires), 2 * width, 2 * width), mode.dtype)
    _climb(mode.copy(), matrices)
    return Gates(wires, matrices)


def singular_vectors(rows: Array) -> tuple[Array, Array]:
    """A full basis of combinations ``v`` of the rows, and each ``‖v† rows‖``, largest first."""
    square = np.zeros((len(rows), len(rows)), rows.dtype)
    if rows.shape[1] > len(rows):
        rows = np.conj(np.linalg.qr(rows.conj().T, mode="r")).T
    square[:, : rows.shape[1]] = rows
    try:
        return np.linalg.svd(square)[:2]
    except np.linalg.LinAlgError:  # divide and conquer fails on rare degenerate input
        return scipy.linalg.svd(square, lapack_driver="gesvd")[:2]


def gather(rows: Array, cutoff: float, enough: int = 0) -> tuple[Gates, int]:
    """Gates that leave only the first wires' rows above ``cutoff``, and how many wires those are.

    The rows beyond a wire are held in as few wires as their rank allows. Each next wire either
    raises that rank, or has a combination with them that vanishes, which a staircase moves behind
    them. An SVD finds that combination: the rows' own small entries would not tell it.

    Args:
        rows: some columns of a matrix, on whole wires.
        enough: stop once the rows fit into this many wires.
    """
    width, end = width_of(rows), reach(rows, cutoff)
    rows, parts = rows[: end * width].copy(), []
    for wire in reversed(range(end)):
        if end <= enough:
            break
        held = rows[wire * width : end * width]
        basis, weights = singular_vectors(held)
        if weights[-width] <= cutoff:
            to_last_wire = to_first_wire(basis[::-1, -width:]).mirrored(end - wire)
            to_last_wire.apply(held)
            parts.append(to_last_wire.shifted(wire))
            end -= 1
    return Gates.join(parts, rows), end


def gather_at_end(rows: Array, cutoff: float) -> tuple[Gates, int]:
    """The mirror image of :func:`gather`: the last wires hold the rows."""
    gates, count = gather(rows[::-1], cutoff)
    return gates.mirrored(len(rows) // width_of(rows)), count


def reach(rows: Array, cutoff: float) -> int:
    """The number of first wires beyond which all rows together have a norm within ``cutoff``."""
    beyond = np.cumsum(np.linalg.vecdot(rows, rows).real[::-1])[::-1]
    return int(np.sum(beyond[:: width_of(rows)] > cutoff**2))


def bandwidth(matrix: Array, cutoff: float) -> int:
    """The largest distance, in wires, at which an entry is above ``cutoff``."""
    row, column = np.nonzero(np.abs(matrix) > cutoff)
    return int(np.abs(row // width_of(matrix) - column // width_of(matrix)).max(initial=0))


@kernel
def _apply_all(wire: Array, matrices: Array, rows: Array) -> None:
    size = matrices.shape[1]
    for k in range(len(wire)):
        top = wire[k] * size // 2
        multiply(matrices[k], rows[top : top + size])


@kernel
def multiply(gate: Array, rows: Array) -> None:
    """``rows = gate @ rows`` for a gate of size 2 or 4, written out so that it is vectorized."""
    if len(gate) == 2:
        a, b = (gate[0, 0], gate[0, 1]), (gate[1, 0], gate[1, 1])
        first, second = rows[0], rows[1]
        for k in range(len(first)):
            x, y = first[k], second[k]
            first[k], second[k] = a[0] * x + a[1] * y, b[0] * x + b[1] * y
    else:
        p, q, r, s = _row(gate, 0), _row(gate, 1), _row(gate, 2), _row(gate, 3)
        first, second, third, fourth = rows[0], rows[1], rows[2], rows[3]
        for k in range(len(first)):
            x, y, z, w = first[k], second[k], third[k], fourth[k]
            first[k] = p[0] * x + p[1] * y + p[2] * z + p[3] * w
            second[k] = q[0] * x + q[1] * y + q[2] * z + q[3] * w
            third[k] = r[0] * x + r[1] * y + r[2] * z + r[3] * w
            fourth[k] = s[0] * x + s[1] * y + s[2] * z + s[3] * w


@kernel
def _row(gate: Array, i: int) -> tuple[complex, complex, complex, complex]:
    return gate[i, 0], gate[i, 1], gate[i, 2], gate[i, 3]


@kernel
def _climb(mode: Array, matrices: Array) -> None:
    """Clear ``mode`` below its first wire, from the last wire up."""
    size = matrices.shape[1]
    for k in range(len(matrices)):
        top = (len(matrices) - 1 - k) * size // 2
        clear_below_diagonal(mode[top : top + size], mode.shape[1], matrices[k])


@kernel
def clear_below_diagonal(rows: Array, columns: int, gate: Array) -> None:
    """Make the first ``columns`` of ``rows`` upper triangular, with no negative diagonal entry.

    It takes plane rotations of neighbouring rows, whose product is left in ``gate``.
    """
    for i in range(len(gate)):
        for j in range(len(gate)):
            gate[i, j] = i == j
    for column in range(columns):
        for row in range(len(rows) - 1, column, -1):
            upper, lower = rows[row - 1, column], rows[row, column]
            norm = np.hypot(abs(upper), abs(lower))
            if norm > UNDERFLOW and (lower != 0 or row == column + 1):
                cos, sin = upper / norm, lower / norm
                for matrix in (rows, gate):
                    for j in range(matrix.shape[1]):
                        x, y = matrix[row - 1, j], matrix[row, j]
                        matrix[row - 1, j] = np.conj(cos) * x + np.conj(sin) * y
                        matrix[row, j] = cos * y - sin * x
