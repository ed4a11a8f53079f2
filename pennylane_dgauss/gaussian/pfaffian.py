"""Pfaffians of principal submatrices, which Wick's formula asks for, and their derivatives.

Complete pivoting gives ``P A Pᵀ = L (⊕ d_k J) Lᵀ`` with ``|L| ≤ 1``. The Pfaffian is ``± Π d_k``,
and its derivative holds only products that leave one ``d_k`` out, so it stays finite at singular
``A``. Each partial product is a Pfaffian of a submatrix of a contraction, and cannot overflow.
"""

import numpy as np

from .arrays import Array
from .compiled import kernel, run_ranges
from .words import Monomials

_STALE = -1.0  # in place of a row's squared norm


def wick(moments: Array, sets: Monomials) -> Array:
    """The expectation of each monomial, ``(batch, D, D) → (batch, count)``."""
    values = np.tile(sets.sign, (len(moments), 1))
    pair = sets.degree == 2
    a, b = sets.pairs()
    values[:, pair] *= moments[:, a[pair], b[pair]]
    rest = np.flatnonzero(sets.degree > 2)
    if len(rest):
        run_ranges(
            lambda lo, hi: _wick(moments, *sets[:2], sets.degree, rest, values, lo, hi),
            len(moments) * len(rest),
            100 + np.mean(sets.degree[rest] ** 3.0),
        )
    return values


def wick_pullback(moments: Array, sets: Monomials, cotangent: Array, out: Array) -> None:
    """Add the gradient of ``Σ cotangent · wick(moments, sets)`` to ``out``.

    As everywhere here, the gradient's ``[a, b]`` and ``[b, a]`` are separate shares: a change
    ``δG`` changes the value by ``Σ out · δG``.
    """
    weight = cotangent * sets.sign
    pair = sets.degree == 2
    a, b = sets.pairs()
    np.add.at(out.transpose(1, 2, 0), (a[pair], b[pair]), weight[:, pair].T)
    rest = np.flatnonzero((sets.degree > 2) & weight.any(axis=0))
    if len(rest):
        run_ranges(
            lambda lo, hi: _pullback(moments, *sets[:2], sets.degree, rest, weight, out, lo, hi),
            len(moments),
            np.sum(sets.degree[rest] ** 3.0),
        )


def log_abs_pfaffian(matrix: Array) -> Array:
    """``log |Pf|`` through LAPACK, which is far faster at large sizes where no sign is needed."""
    return np.linalg.slogdet(matrix)[1] / 2


@kernel
def _indices(cut: Array, index: Array) -> int:
    size = 0
    for i in range(0, len(cut), 2):
        for a in range(cut[i], cut[i + 1]):
            index[size] = a
            size += 1
    return size


@kernel
def _exchange(work: Array, index: Array, norms: Array, size: int, p: int, q: int) -> None:
    """Swap the indices ``p < q`` of an antisymmetric matrix kept in its upper triangle."""
    index[p], index[q] = index[q], index[p]
    for i in range(p):
        work[i, p], work[i, q] = work[i, q], work[i, p]
    for i in range(p + 1, q):
        if work[p, i] != 0.0 or work[i, q] != 0.0:
            work[p, i], work[i, q], norms[i] = -work[i, q], -work[p, i], _STALE
    work[p, q], norms[q] = -work[p, q], _STALE
    for i in range(q + 1, size):
        work[p, i], work[q, i] = work[q, i], work[p, i]


@kernel
def _factor(moments: Array, index: Array, size: int, work: Array, norms: Array) -> float:
    """Factor the submatrix into ``work``, with ``d_k`` at ``[2k, 2k+1]``; return the sign of P."""
    for i in range(size):
        norms[i] = _STALE
        for j in range(i + 1, size):
            work[i, j] = moments[index[i], index[j]]
    sign = 1.0
    for k in range(0, size - 2, 2):
        # The heaviest row's largest entry is within √size of the largest of all, and a sum of
        # squares vectorizes where a running maximum does not. In a band, few rows change.
        p, heaviest = k, 0.0
        for i in range(k, size - 1):
            if norms[i] == _STALE:
                row, norm = work[i, i + 1 : size], 0.0
                for j in range(len(row)):
                    norm += row[j] * row[j]
                norms[i] = norm
            if norms[i] > heaviest:
                p, heaviest = i, norms[i]
        if heaviest == 0.0:
            work[k:size, k:size] = 0.0
            break
        q = p + 1
        for j in range(p + 2, size):
            if abs(work[p, j]) > abs(work[p, q]):
                q = j
        for target, source in ((k, p), (k + 1, q)):
            if target != source:
                _exchange(work, index, norms, size, target, source)
                sign = -sign
        for i in range(k + 2, size - 1):
            if work[k, i] != 0.0 or work[k + 1, i] != 0.0:
                f, g = work[k + 1, i] / work[k, k + 1], work[k, i] / work[k, k + 1]
                row, u, v = work[i, i + 1 : size], work[k, i + 1 : size], work[k + 1, i + 1 : size]
                for j in range(len(row)):
                    row[j] += f * u[j] - g * v[j]
                norms[i] = _STALE
    return sign


@kernel
def _wick(
    moments: Array, start: Array, cut: Array, degree: Array, chosen: Array, values: Array,
    lo: int, hi: int,
) -> None:  # fmt: skip
    most = 0
    for item in range(lo, hi):
        most = max(most, degree[chosen[item % len(chosen)]])
    work, index = np.empty((most, most)), np.empty(most, np.int64)
    norms = np.empty(most)
    for item in range(lo, hi):
        batch, k = item // len(chosen), chosen[item % len(chosen)]
        g, size = moments[batch], _indices(cut[start[k] : start[k + 1]], index)
        # An odd word in an even state has an empty first or last row, however long its string.
        first = last = False
        for a in index[:size]:
            first, last = first or g[index[0], a] != 0.0, last or g[index[size - 1], a] != 0.0
        if not (first and last):
            values[batch, k] = 0.0
            continue
        value = _factor(g, index, size, work, norms)
        for i in range(0, size, 2):
            value *= work[i, i + 1]
        values[batch, k] *= value


@kernel
def _pullback(
    moments: Array, start: Array, cut: Array, degree: Array, chosen: Array, weight: Array,
    out: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    most = 0
    for k in chosen:
        most = max(most, degree[k])
    work, index = np.empty((most, most)), np.empty(most, np.int64)
    inverse, others, norms = np.empty((most, most)), np.empty(most), np.empty(most)
    for batch in range(lo, hi):
        for k in chosen:
            size = _indices(cut[start[k] : start[k + 1]], index)
            sign = _factor(moments[batch], index, size, work, norms)
            before, after = weight[batch, k] * sign, 1.0
            for i in range(0, size, 2):
                others[i] = before
                before *= work[i, i + 1]
            for i in range(size - 2, -1, -2):
                others[i] *= after
                after *= work[i, i + 1]
            inverse[:size, :size] = 0.0  # becomes L⁻¹
            for i in range(size):
                inverse[i, i] = 1.0
            for i in range(0, size - 2, 2):
                if work[i, i + 1] != 0.0:
                    for r in range(i + 2, size):
                        f, g = work[i + 1, r] / work[i, i + 1], work[i, r] / work[i, i + 1]
                        for j in range(i + 2):
                            inverse[r, j] += f * inverse[i, j] - g * inverse[i + 1, j]
            work[:size, :size] = 0.0
            for i in range(0, size, 2):
                for r in range(i + 2):
                    f = others[i] * inverse[i, r]
                    for j in range(i + 2):
                        work[r, j] += f * inverse[i + 1, j]
            for r in range(size):
                for j in range(size):
                    out[batch, index[r], index[j]] += work[r, j]
