"""What a rotation, a Pauli channel and a measurement do to the covariance ``G``, and to a gradient.

The gradient of a number ``F`` by ``G`` is the antisymmetric matrix ``Λ`` with
``δF = Σ_{r<c} Λ[r, c] δG[r, c]``. It is called the *cotangent*.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from ..tolerances import CANCELLING, DUST


class Banded(NamedTuple):
    """An antisymmetric matrix whose row ``r`` is zero outside the columns ``first[r]:last[r]``."""

    entries: Array
    first: Array
    last: Array


@kernel
def banded(entries: Array) -> Banded:
    """Find the band of ``entries``, which the result shares."""
    size = len(entries)
    first, last = np.zeros(size, np.int64), np.full(size, size, np.int64)
    for r in range(size):
        while first[r] < r and entries[r, first[r]] == 0.0:
            first[r] += 1
        while last[r] > r + 1 and entries[r, last[r] - 1] == 0.0:
            last[r] -= 1
    return Banded(entries, first, last)


@kernel
def rotate(matrix: Banded, a: int, b: int, cos: float, sin: float) -> None:
    """``row a, row b = cos·a + sin·b, cos·b - sin·a``, and the same for the columns."""
    g, first, last = matrix
    lo, hi, inner = min(first[a], first[b]), max(last[a], last[b]), g[a, b]
    first[a] = first[b] = lo
    last[a] = last[b] = hi
    for c in range(lo, hi):
        x, y = g[a, c], g[b, c]
        if x != 0.0 or y != 0.0:
            x, y = cos * x + sin * y, cos * y - sin * x
            g[a, c], g[b, c], g[c, a], g[c, b] = x, y, -x, -y
            first[c], last[c] = min(first[c], a, b), max(last[c], a + 1, b + 1)
    g[a, a], g[b, b], g[a, b], g[b, a] = 0.0, 0.0, inner, -inner  # B(a, b) commutes with itself


@kernel
def angle_gradient(state: Banded, cotangent: Banded, a: int, b: int) -> float:
    """``∂F/∂angle`` for :func:`rotate`: row ``a`` changes by row ``b``, and ``b`` by ``-a``."""
    g, of_g = state.entries, cotangent.entries
    total = 0.0
    for c in range(min(state.first[a], state.first[b]), max(state.last[a], state.last[b])):
        total += of_g[a, c] * g[b, c] - of_g[b, c] * g[a, c]
    return total


class Segments(NamedTuple):
    """The indices ``edge[k]:edge[k+1]`` lie alike in the Majorana sets of two Pauli words.

    Bit 0 of ``label[k]`` is set if they are in the first set, and bit 1 if in the second.
    ``B(r, c)`` anticommutes with a word that holds just one of ``r`` and ``c``. So the two bits of
    ``label(r) ^ label(c)``, the entry's *class*, tell which of the words negate ``G[r, c]``.
    """

    edge: Array
    label: Array


@kernel
def segments(first_cuts: Array, second_cuts: Array, size: int) -> Segments:
    """Merge the ``Monomials.cut`` of two words; each cut enters or leaves its word's set."""
    count = len(first_cuts) + len(second_cuts) + 1
    edge, label = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    i = j = 0
    for k in range(1, count):
        if j == len(second_cuts) or (i < len(first_cuts) and first_cuts[i] <= second_cuts[j]):
            edge[k], label[k], i = first_cuts[i], label[k - 1] ^ 0b01, i + 1
        else:
            edge[k], label[k], j = second_cuts[j], label[k - 1] ^ 0b10, j + 1
    edge[count] = size
    return Segments(edge, label)


@kernel
def dampen(matrix: Banded, parts: Segments, factor: Array) -> None:
    """Scale each entry by the ``factor`` of its class."""
    g, first, last = matrix
    edge, label = parts
    for p in range(len(label)):
        for q in range(len(label)):
            scale = factor[label[p] ^ label[q]]
            if scale != 1.0 and edge[q] < edge[q + 1]:
                for r in range(edge[p], edge[p + 1]):
                    for c in range(max(edge[q], first[r]), min(edge[q + 1], last[r])):
                        g[r, np.uint64(c)] *= scale  # an unsigned index lets the loop vectorize


@kernel
def probability_gradient(before: Banded, cotangent: Banded, parts: Segments, slope: Array) -> float:
    """``∂F/∂p`` for :func:`dampen` with ``slope = ∂factor/∂p``, from the state before it."""
    g, first, last = before
    of_g, (edge, label) = cotangent.entries, parts
    total = 0.0
    for p in range(len(label)):
        for q in range(p + 1, len(label)):
            if label[p] != label[q]:
                overlap = 0.0
                for r in range(edge[p], edge[p + 1]):
                    for c in range(max(edge[q], first[r]), min(edge[q + 1], last[r])):
                        overlap += of_g[r, np.uint64(c)] * g[r, np.uint64(c)]
                total += slope[label[p] ^ label[q]] * overlap
    return total


class Outcome(NamedTuple):
    """The event ``B(a, b) = sign``, with the rows ``x = G[a]`` and ``y = G[b]`` from before it.

    The rows leave out ``mean = G[a, b]`` and ``G[b, a]``, and are zero outside ``lo:hi``.
    """

    a: int
    b: int
    sign: float
    mean: float
    x: Array
    y: Array
    lo: int
    hi: int


@kernel
def outcome(rows: Array, a: int, b: int, sign: float) -> Outcome:
    """The event ``B(a, b) = sign`` in a state with these two ``rows``."""
    x, y = rows[0].copy(), rows[1].copy()
    x[a] = x[b] = y[a] = y[b] = 0.0
    lo, hi = 0, len(x)
    while lo < min(a, b) and x[lo] == 0.0 and y[lo] == 0.0:
        lo += 1
    while hi > max(a, b) + 1 and x[hi - 1] == 0.0 and y[hi - 1] == 0.0:
        hi -= 1
    return Outcome(a, b, sign, rows[0, b], x, y, lo, hi)


@kernel
def outcome_probability(event: Outcome, pure: bool) -> tuple[float, bool]:
    """``p = (1 + sign · mean) / 2``, and whether it was taken from the rows instead.

    A small ``p`` cancels in that sum. But the rows of a pure state are unit vectors, so
    ``|x|² = |y|² = 1 - mean² = 2p (1 - sign · mean)``, which holds ``p`` down to the square of the
    rounding error. For a mixed state this is only a lower bound.
    """
    toward = event.sign * event.mean
    direct = min((1 + toward) / 2, 1.0)
    if direct > (CANCELLING if pure else DUST):
        return direct, False
    squares = 0.0
    for c in range(event.lo, event.hi):
        squares += event.x[c] ** 2 + event.y[c] ** 2
    return min(squares / (4 * (1 - toward)), 1.0), True


@kernel
def _add_wedge(matrix: Banded, event: Outcome, scale: float) -> None:
    """``G += scale · (y xᵀ - x yᵀ)``."""
    g, first, last = matrix
    lo, hi = event.lo, event.hi
    x, y = event.x[lo:hi], event.y[lo:hi]
    for c in range(lo, hi):
        along_x, along_y = scale * event.y[c], scale * event.x[c]
        if along_x != 0.0 or along_y != 0.0:
            row = g[c, lo:hi]
            for d in range(len(row)):
                # In a branch that only rounding made possible, errors would square at each step.
                row[d] = min(max(row[d] + along_x * x[d] - along_y * y[d], -2.0), 2.0)
            g[c, c] = 0.0
            first[c], last[c] = min(first[c], lo), max(last[c], hi)


@kernel
def _set_rows(matrix: Banded, a: int, b: int, x: Array, y: Array, inner: float) -> None:
    """Replace the rows ``a`` and ``b``, and their columns; ``inner`` is the entry ``[a, b]``."""
    g, first, last = matrix
    lo, hi = min(a, b), max(a, b) + 1
    for c in range(len(g)):
        if x[c] != 0.0 or y[c] != 0.0:
            first[c], last[c] = min(first[c], a, b), max(last[c], a + 1, b + 1)
            lo, hi = min(lo, c), max(hi, c + 1)
    for c in range(min(lo, first[a], first[b]), max(hi, last[a], last[b])):
        g[a, c], g[b, c], g[c, a], g[c, b] = x[c], y[c], -x[c], -y[c]
    g[a, a], g[b, b], g[a, b], g[b, a] = 0.0, 0.0, inner, -inner
    first[a] = first[b] = lo
    last[a] = last[b] = hi


@kernel
def project(state: Banded, event: Outcome, probability: float) -> None:
    """Condition on the event: by Wick's formula, ``G += sign (y xᵀ - x yᵀ) / 2p`` off its plane."""
    _add_wedge(state, event, event.sign / (2 * probability))
    nothing = np.zeros(len(event.x))
    _set_rows(state, event.a, event.b, nothing, nothing, event.sign)


@kernel
def unproject(state: Banded, event: Outcome, probability: float) -> None:
    """Undo :func:`project`. Only the event's two rows were lost, and no error is amplified."""
    _add_wedge(state, event, -event.sign / (2 * probability))
    _set_rows(state, event.a, event.b, event.x, event.y, event.mean)


@kernel
def pull_back_projection(cotangent: Banded, event: Outcome, pure: bool, of_log_p: float) -> None:
    """Take the cotangent to before :func:`project`, given ``∂F/∂log p`` as well.

    With ``s = sign / 2p``, the projection adds ``s · yᵀ Λ x`` to ``F``.
    """
    of_g, first, last = cotangent
    x, y, size = event.x, event.y, len(event.x)
    probability, from_rows = outcome_probability(event, pure)
    s = event.sign / (2 * probability)
    of_x, of_y = np.zeros(size), np.zeros(size)
    for c in range(event.lo, event.hi):
        for d in range(first[c], last[c]):
            of_x[np.uint64(d)] += s * y[c] * of_g[c, np.uint64(d)]
            of_y[np.uint64(d)] -= s * x[c] * of_g[c, np.uint64(d)]
    for c in range(event.lo, event.hi):
        of_log_p -= of_x[c] * x[c]  # s is proportional to 1/p
    of_p = of_log_p / probability
    if from_rows:  # p = (|x|² + |y|²) / 4 (1 - sign · mean)
        away = 1 - event.sign * event.mean
        for c in range(event.lo, event.hi):
            of_x[c] += of_p * x[c] / (2 * away)
            of_y[c] += of_p * y[c] / (2 * away)
        of_mean = of_log_p * event.sign / away
    else:
        of_mean = of_p * event.sign / 2
    _set_rows(cotangent, event.a, event.b, of_x, of_y, of_mean)
