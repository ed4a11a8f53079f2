"""Take pairs of rows out of eight Pfaffians at once, and differentiate that step.

With ``u`` and ``v`` the last two columns of an antisymmetric ``K``, and ``p`` the entry that joins
them, ``Pf K = p · Pf(K' + (v uᵀ - u vᵀ) / p)``, where ``K'`` is the rest.

The rows from ``kept`` on are *pending*: they are in every term that is still to come, so any two of
them may go. A pair goes only if ``p`` is not much smaller than the rest of its two rows. Otherwise
it waits for more pending rows. Once all rows are pending, the largest entry always qualifies. So
no multiplier ``u / p`` is large, and first and second derivatives are accurate at singular ``K``.

A matrix is its upper triangle, column by column: ``K[j, i]`` is entry ``at + triangle(i) + j``.
"""

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.compiled import kernel
from ..gaussian.tolerances import GOOD_PIVOT, LEAST_PIVOT, VANISHING_PIVOT
from .lanes import LANES, constant, lanes_below, larger, load, reciprocal, squared, store

NOT_MOVED = -1


@kernel
def triangle(size: int) -> int:
    """How many entries lie above the diagonal."""
    return size * (size - 1) >> 1


@kernel
def last_pivot_is_weak(matrix: Array, at: int, size: int) -> int:
    """A bit for each lane in which the last two rows may not go as they stand."""
    u, v = at + triangle(size - 2), at + triangle(size - 1)
    largest = constant(matrix, 0.0)
    for i in range(size - 2):
        largest = larger(largest, squared(load(matrix, u + i)))
        largest = larger(largest, squared(load(matrix, v + i)))
    least = larger(largest * constant(matrix, LEAST_PIVOT**2), constant(matrix, VANISHING_PIVOT**2))
    return lanes_below(squared(load(matrix, v + size - 2)), least)


@kernel
def eliminate_last_pair(matrix: Array, at: int, size: int) -> None:
    """Leave the Schur complement in the other rows, and ``u / p`` and ``v / p`` in the last two."""
    u, v = at + triangle(size - 2), at + triangle(size - 1)
    inverse, column = reciprocal(load(matrix, v + size - 2)), at
    for i in range(size - 2):
        u_i, v_i = load(matrix, u + i), load(matrix, v + i)
        for j in range(i):
            update = load(matrix, v + j) * u_i - load(matrix, u + j) * v_i
            store(matrix, column + j, load(matrix, column + j) + update)
        store(matrix, u + i, u_i * inverse)
        store(matrix, v + i, v_i * inverse)
        column += i


@kernel
def pull_back_last_pair(matrix: Array, adjoint: Array, at: int, size: int) -> None:
    """Extend the derivative by the Schur complement to the two rows that were eliminated.

    The pivot's entry of ``adjoint`` must hold the derivative by ``p`` as a factor.
    """
    u, v = at + triangle(size - 2), at + triangle(size - 1)
    column = at
    for i in range(size - 2):
        u_i, v_i = load(matrix, u + i), load(matrix, v + i)
        of_u = of_v = constant(matrix, 0.0)
        for j in range(i):
            of_entry = load(adjoint, column + j)
            of_u = of_u + of_entry * load(matrix, v + j)
            of_v = of_v - of_entry * load(matrix, u + j)
            store(adjoint, u + j, load(adjoint, u + j) - of_entry * v_i)
            store(adjoint, v + j, load(adjoint, v + j) + of_entry * u_i)
        store(adjoint, u + i, of_u)
        store(adjoint, v + i, of_v)
        column += i
    of_pivot = load(adjoint, v + size - 2)
    for i in range(size - 2):  # the update is proportional to u / p
        of_pivot = of_pivot - load(adjoint, u + i) * load(matrix, u + i)
    store(adjoint, v + size - 2, of_pivot)


# The rest works on single lanes, of arrays with the shape (entries, parts, LANES).


@kernel
def choose_pivots(
    matrix: Array, at: int, size: int, kept: int, weak: int, moved: Array, largest: Array
) -> bool:
    """Bring a good pair to the end in each ``weak`` lane, unless one of them has none.

    ``moved[lane]`` becomes the pair's former rows. ``largest`` is room for a number a row.
    """
    for lane in range(LANES):
        moved[lane, 0] = NOT_MOVED
        if weak >> lane & 1:
            quality, a, b = _best_pair(matrix, at, size, kept, lane, largest)
            if quality < LEAST_PIVOT**2:
                return False
            moved[lane, 0], moved[lane, 1] = a, b
    pivot = at + triangle(size) - 1
    for lane in range(LANES):
        if moved[lane, 0] != NOT_MOVED:
            _exchange(matrix, at, size, lane, moved[lane, 1], size - 1)
            _exchange(matrix, at, size, lane, moved[lane, 0], size - 2)
            if matrix[pivot, 0, lane] ** 2 + matrix[pivot, 1, lane] ** 2 < VANISHING_PIVOT**2:
                matrix[pivot, 0, lane] = VANISHING_PIVOT
    return True


@kernel
def move_back(adjoint: Array, at: int, size: int, moved: Array) -> None:
    """Undo the exchanges of :func:`choose_pivots`, on the derivative."""
    for lane in range(LANES):
        if moved[lane, 0] != NOT_MOVED:
            _exchange(adjoint, at, size, lane, size - 2, moved[lane, 0])
            _exchange(adjoint, at, size, lane, size - 1, moved[lane, 1])


@kernel
def _best_pair(
    matrix: Array, at: int, size: int, kept: int, lane: int, largest: Array
) -> tuple[float, int, int]:
    """Pending rows ``a < b`` with a large ``|p|²`` beside the rest of both rows, and that ratio."""
    best, best_a, best_b = -1.0, 0, 0
    for a in range(size - 1, kept - 1, -1):
        most = VANISHING_PIVOT**2
        for i in range(size):
            if i != a:
                entry = at + triangle(max(i, a)) + min(i, a)
                most = max(most, matrix[entry, 0, lane] ** 2 + matrix[entry, 1, lane] ** 2)
        largest[a] = most
        for b in range(a + 1, size):
            entry = at + triangle(b) + a
            pivot = matrix[entry, 0, lane] ** 2 + matrix[entry, 1, lane] ** 2
            quality = max(pivot, VANISHING_PIVOT**2) / max(most, largest[b])
            if quality > best:
                best, best_a, best_b = quality, a, b
        if best >= GOOD_PIVOT**2:
            break
    return best, best_a, best_b


@kernel
def _exchange(matrix: Array, at: int, size: int, lane: int, p: int, q: int) -> None:
    """Row ``q`` becomes row ``p``, and row ``p`` becomes minus row ``q``: the Pfaffian stays."""
    if p == q:
        return
    for i in range(size):
        if i != p and i != q:
            of_p = at + triangle(max(i, p)) + min(i, p)
            of_q = at + triangle(max(i, q)) + min(i, q)
            sign = np.float64(1 if (i < p) == (i < q) else -1)  # K[i, p] = -K[p, i]
            for part in range(matrix.shape[1]):
                old_p, old_q = matrix[of_p, part, lane], matrix[of_q, part, lane]
                matrix[of_q, part, lane], matrix[of_p, part, lane] = sign * old_p, -sign * old_q
