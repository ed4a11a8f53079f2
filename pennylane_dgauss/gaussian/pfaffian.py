"""Pfaffians of principal submatrices, which Wick's formula asks for, and their derivatives.

Complete pivoting gives ``P A Pᵀ = L (⊕ d_k J) Lᵀ`` with ``|L| ≤ 1`` and ``J = [[0, 1], [-1, 0]]``.
The Pfaffian is ``± Π d_k``, and its derivative holds only products that leave one ``d_k`` out, so
it stays finite at singular ``A``. Each partial product is a Pfaffian of a submatrix of a
contraction, and cannot overflow. The moments may be complex, as those between two states are.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .band import Band, Moments, add_entries
from .compiled import helper, kernel, run_ranges
from .words import Monomials

_STALE = -1.0  # in place of a row's squared norm


class _Stack(NamedTuple):
    """Moments as a kernel reads them: whole matrices, or the diagonals of a :class:`Band`."""

    entries: Array
    is_band: bool

    @classmethod
    def of(cls, moments: Moments) -> "_Stack":
        return cls(moments.diagonals, True) if isinstance(moments, Band) else cls(moments, False)


class _Factors(NamedTuple):
    """Room to factor a submatrix; a smaller one uses the first rows."""

    upper: Array  # its upper triangle; then d_k at [2k, 2k + 1], and to the right those two rows
    indices: Array  # the index of G that each row stands for
    norms: Array  # each row's squared norm right of the diagonal, or _STALE

    @classmethod
    def empty(cls, size: int, stack: _Stack) -> "_Factors":
        upper = np.empty((size, size), stack.entries.dtype)
        return cls(upper, np.empty(size, np.int64), np.empty(size))


def wick(moments: Moments, sets: Monomials) -> Array:
    """The expectation of each monomial, ``(batch, D, D) → (batch, count)``."""
    stack = _Stack.of(moments)
    values = np.tile(sets.sign.astype(stack.entries.dtype), (len(moments), 1))
    pair = sets.degree == 2
    a, b = sets.pairs()
    values[:, pair] *= moments[:, a[pair], b[pair]]
    longer = np.flatnonzero(sets.degree > 2)
    degree = sets.degree[longer]

    def task(lo: int, hi: int) -> None:
        _wick(stack, sets, longer, _Factors.empty(degree.max(), stack), values, lo, hi)

    if len(longer):
        run_ranges(task, len(moments) * len(longer), 100 + np.mean(degree**3.0))
    return values


def wick_pullback(moments: Moments, sets: Monomials, cotangent: Array, out: Moments) -> None:
    """Add the gradient of ``Σ cotangent · wick(moments, sets)`` to ``out``.

    As everywhere here, the gradient's ``[a, b]`` and ``[b, a]`` are separate shares: a change
    ``δG`` changes the value by ``Σ out · δG``.
    """
    weight = cotangent * sets.sign
    pair = sets.degree == 2
    a, b = sets.pairs()
    add_entries(out, a[pair], b[pair], weight[:, pair])
    longer = np.flatnonzero((sets.degree > 2) & weight.any(axis=0))
    stack, degree = _Stack.of(moments), sets.degree[longer]

    def task(lo: int, hi: int) -> None:
        factors = _Factors.empty(degree.max(), stack)
        _pullback(stack, sets, longer, factors, weight, _Stack.of(out), lo, hi)

    if len(longer):
        run_ranges(task, len(moments), np.sum(degree**3.0))


def log_abs_pfaffian(matrix: Array) -> Array:
    """``log |Pf|`` through LAPACK, which is far faster at large sizes where no sign is needed."""
    return np.linalg.slogdet(matrix)[1] / 2


@helper
def _locate(stack: _Stack, a: int, b: int) -> tuple[int, int, float]:
    """``G[k, a, b] = sign · entries[k, row, column]``, for ``a ≤ b``: row, column, sign."""
    _, dimension, width = stack.entries.shape
    if not stack.is_band:
        return a, b, 1.0
    if b - a < width:
        return a, b - a, 1.0
    if a + dimension - b < width:  # near the other way around the circle
        return b, a + dimension - b, -1.0
    return a, 0, 0.0


@helper
def _entry(stack: _Stack, batch: int, a: int, b: int) -> float:
    row, column, sign = _locate(stack, a, b)
    return sign * stack.entries[batch, row, column]


@helper
def _list_indices(sets: Monomials, k: int, indices: Array) -> None:
    size = 0
    for i in range(sets.start[k], sets.start[k + 1], 2):
        for a in range(sets.cut[i], sets.cut[i + 1]):
            indices[size] = a
            size += 1


@helper
def _exchange(factors: _Factors, size: int, p: int, q: int) -> None:
    """Swap the indices ``p < q``. An entry that crosses the diagonal changes its sign."""
    upper, indices, norms = factors
    indices[p], indices[q] = indices[q], indices[p]
    for i in range(p):
        upper[i, p], upper[i, q] = upper[i, q], upper[i, p]
    for i in range(p + 1, q):
        if upper[p, i] != 0.0 or upper[i, q] != 0.0:
            upper[p, i], upper[i, q], norms[i] = -upper[i, q], -upper[p, i], _STALE
    upper[p, q], norms[q] = -upper[p, q], _STALE
    for i in range(q + 1, size):
        upper[p, i], upper[q, i] = upper[q, i], upper[p, i]


@helper
def _factor(stack: _Stack, batch: int, factors: _Factors, size: int) -> float:
    """Factor the submatrix on the first ``size`` of ``factors.indices``; return the sign of P."""
    upper, indices, norms = factors
    for i in range(size):
        norms[i] = _STALE
        for j in range(i + 1, size):
            upper[i, j] = _entry(stack, batch, indices[i], indices[j])
    sign = 1.0
    for k in range(0, size - 2, 2):
        # The heaviest row's largest entry is within √size of the largest of all, and a sum of
        # squares vectorizes where a running maximum does not. In a band, few rows change.
        p, heaviest = k, 0.0
        for i in range(k, size - 1):
            if norms[i] == _STALE:
                row, norm = upper[i, i + 1 : size], 0.0
                for j in range(len(row)):
                    norm += (row[j] * row[j].conjugate()).real
                norms[i] = norm
            if norms[i] > heaviest:
                p, heaviest = i, norms[i]
        if heaviest == 0.0:
            for i in range(k, size):  # entries too small to square
                for j in range(i + 1, size):
                    upper[i, j] = 0.0
            break
        q = p + 1
        for j in range(p + 2, size):
            if abs(upper[p, j]) > abs(upper[p, q]):
                q = j
        for target in range(k, k + 2):
            source = p if target == k else q
            if target != source:
                _exchange(factors, size, target, source)
                sign = -sign
        # The Schur complement of the pivot's two rows u and v: add (v uᵀ - u vᵀ) / d_k.
        for i in range(k + 2, size - 1):
            if upper[k, i] != 0.0 or upper[k + 1, i] != 0.0:
                of_u, of_v = upper[k + 1, i] / upper[k, k + 1], upper[k, i] / upper[k, k + 1]
                row = upper[i, i + 1 : size]
                u, v = upper[k, i + 1 : size], upper[k + 1, i + 1 : size]
                for j in range(len(row)):
                    row[j] += of_u * u[j] - of_v * v[j]
                norms[i] = _STALE
    return sign


@kernel
def _wick(
    stack: _Stack,
    sets: Monomials,
    chosen: Array,
    factors: _Factors,
    values: Array,
    lo: int,
    hi: int,
) -> None:
    """Multiply ``values`` by the Pfaffians ``lo:hi``, which are numbered through the batch."""
    indices = factors.indices
    for number in range(lo, hi):
        batch, k = number // len(chosen), chosen[number % len(chosen)]
        size = sets.degree[k]
        _list_indices(sets, k, indices)
        # An odd word in an even state has an empty first or last row, however long its string.
        has_first = has_last = False
        for i in range(size):
            has_first |= _entry(stack, batch, indices[0], indices[i]) != 0.0
            has_last |= _entry(stack, batch, indices[i], indices[size - 1]) != 0.0
        if not (has_first and has_last):
            values[batch, k] = 0.0
            continue
        value = _factor(stack, batch, factors, size)
        for i in range(0, size, 2):
            value *= factors.upper[i, i + 1]
        values[batch, k] *= value


@helper
def _invert_lower(upper: Array, size: int, inverse: Array) -> None:
    """Write ``L⁻¹``: the elimination's row operations, applied to the identity."""
    inverse[:size, :size] = 0.0
    for i in range(size):
        inverse[i, i] = 1.0
    for k in range(0, size - 2, 2):
        if upper[k, k + 1] != 0.0:
            for i in range(k + 2, size):
                of_u, of_v = upper[k + 1, i] / upper[k, k + 1], upper[k, i] / upper[k, k + 1]
                if of_u == 0.0 and of_v == 0.0:  # as in most rows of a long string on a band
                    continue
                for j in range(k + 2):
                    inverse[i, j] += of_u * inverse[k, j] - of_v * inverse[k + 1, j]


@kernel
def _pullback(
    stack: _Stack, sets: Monomials, chosen: Array, factors: _Factors, weight: Array, out: _Stack,
    lo: int, hi: int,
) -> None:  # fmt: skip
    """Add the gradient in the batch items ``lo:hi``.

    To first order ``δd_k = (L⁻¹ δA L⁻ᵀ)[2k, 2k + 1]``, and it counts times all the other pivots.
    """
    upper, indices, _ = factors
    inverse, others = np.empty_like(upper), np.empty_like(upper[0])
    for batch in range(lo, hi):
        for k in chosen:
            size = sets.degree[k]
            _list_indices(sets, k, indices)
            before, after = weight[batch, k] * _factor(stack, batch, factors, size), 1.0
            for i in range(0, size, 2):
                others[i] = before
                before *= upper[i, i + 1]
            for i in range(size - 2, -1, -2):
                others[i] *= after
                after *= upper[i, i + 1]
            _invert_lower(upper, size, inverse)
            gradient = upper  # whose room is free now
            gradient[:size, :size] = 0.0
            for i in range(0, size, 2):
                for r in range(i + 2):
                    factor = others[i] * inverse[i, r]
                    if factor != 0.0:
                        for c in range(i + 2):
                            gradient[r, c] += factor * inverse[i + 1, c]
            for r in range(size):
                for c in range(size):
                    if indices[r] < indices[c]:
                        row, column, sign = _locate(out, indices[r], indices[c])
                        out.entries[batch, row, column] += sign * (gradient[r, c] - gradient[c, r])
