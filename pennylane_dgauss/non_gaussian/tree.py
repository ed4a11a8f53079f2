"""Sum the Pfaffians of all choices of terms, by walking the tree of those choices.

A node holds the rows of the levels that are still open, and after them its pending rows. A child
keeps one term's rows of the last open level, as pending rows, and eliminates what it can. Most
nodes are near the leaves, where the matrices are small, so a term costs a constant on average. The
derivative is gathered on the way back up, and memory holds just one path.
"""

from typing import NamedTuple

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.compiled import kernel
from .elimination import (
    choose_pivots,
    eliminate_last_pair,
    last_pivot_is_weak,
    move_back,
    pull_back_last_pair,
    triangle,
)
from .lanes import LANES, constant, empty_lanes, load, squared, store

PADDING = -1  # in a list of rows; two of them stand for a pair with Pfaffian 1


class Tree(NamedTuple):
    """Level ``l`` has the rows ``first_row[l]:first_row[l+1]``, and likewise its terms.

    Level 0 is next to the leaves. Term ``t`` takes the rows ``taken[start[t]:start[t+1]]``.
    """

    first_row: Array
    first_term: Array
    start: Array
    taken: Array
    weight: Array


class Path(NamedTuple):
    """What a walk holds for the node at each depth. A node's depth counts its open levels."""

    matrix: Array  # the nodes' matrices, one after another
    adjoint: Array  # the derivative of the whole sum by each entry
    weight: Array  # the product of all weights and pivots above a node's children
    total: Array  # the sum over a node's children so far
    squares: Array  # the same for Σ |weight| |Pfaffian|²
    of_weight: Array  # the derivative by each term's weight
    source: Array  # (depth, row): the parent's row that a pending row came from
    is_moved: Array  # (depth, pair): whether `moved` holds anything
    moved: Array  # (depth, pair, lane, 2)
    largest: Array

    @staticmethod
    def entries(tree: Tree, depth: int, pending: int) -> int:
        """The room for a path's matrices, if no pair could go before the leaves."""
        size = int(tree.first_row[depth]) + pending
        out = size * size // 2
        for level in reversed(range(depth)):
            terms = tree.start[tree.first_term[level] : tree.first_term[level + 1] + 1]
            size -= int(tree.first_row[level + 1] - tree.first_row[level] - np.diff(terms).max())
            out += size * size // 2
        return out + 1

    @classmethod
    def empty(cls, tree: Tree, depth: int, pending: int, dual: bool) -> "Path":
        entries, rows = cls.entries(tree, depth, pending), tree.first_row[depth] + pending + 2
        return cls(
            matrix=empty_lanes(entries, dual),
            adjoint=empty_lanes(entries, dual),
            weight=empty_lanes(depth + 1, dual),
            total=empty_lanes(depth + 1, dual),
            squares=empty_lanes(depth + 1, dual),
            of_weight=empty_lanes(len(tree.weight), dual),
            source=np.empty((depth + 1, rows), np.int64),
            is_moved=np.empty((depth + 1, rows // 2), np.bool_),
            moved=np.empty((depth + 1, rows // 2, LANES, 2), np.int64),
            largest=np.empty(rows),
        )


@kernel
def walk(tree: Tree, path: Path, root: int, root_size: int, backward: bool) -> None:
    """Sum over the ``root`` lowest levels, for the matrices at the start of ``path.matrix``.

    The sums end up in ``path.total[root]`` and ``path.squares[root]``. With ``backward``, the
    derivative of ``path.weight[root] · total`` goes to ``path.adjoint``, and is added to
    ``path.of_weight``.
    """
    matrix, adjoint, source = path.matrix, path.adjoint, path.source
    matrix_lanes = matrix.reshape(len(matrix), -1, LANES)
    adjoint_lanes = adjoint.reshape(len(adjoint), -1, LANES)
    zero = constant(matrix, 0.0)
    # For each node: where its matrix is, its size before and after elimination, its next term.
    offset, full, left, term = np.zeros((4, root + 1), np.int64)
    depth, entering = root, True
    full[root] = root_size
    while True:
        at, kept = offset[depth], tree.first_row[depth]
        if entering:
            size, weight = full[depth], load(path.weight, depth)
            while size > kept:
                weak = last_pivot_is_weak(matrix, at, size)
                path.is_moved[depth, size >> 1] = weak != 0
                if weak and not choose_pivots(
                    matrix_lanes, at, size, kept, weak, path.moved[depth, size >> 1], path.largest
                ):
                    break
                eliminate_last_pair(matrix, at, size)
                if backward:
                    pivot = at + triangle(size) - 1
                    store(adjoint, pivot, weight)  # the factors before it; those after come later
                    weight = weight * load(matrix, pivot)
                size -= 2
            left[depth], term[depth] = size, tree.first_term[max(depth - 1, 0)]
            store(path.weight, depth, weight)
            store(path.total, depth, constant(matrix, 0.0 if depth else 1.0))
            store(path.squares, depth, constant(matrix, 0.0 if depth else 1.0))
            if backward:
                for entry in range(at, at + triangle(size)):
                    store(adjoint, entry, zero)

        entering = term[depth] < tree.first_term[depth]
        if entering:  # go down to the child of the next term
            t, child = term[depth], depth - 1
            size = shared = tree.first_row[child]
            for k in range(tree.start[t], tree.start[t + 1]):
                source[child, size], size = tree.taken[k], size + 1
            for row in range(kept, left[depth]):
                source[child, size], size = row, size + 1
            offset[child] = to = at + triangle(full[depth])
            full[child] = size
            for entry in range(triangle(shared)):
                store(matrix, to + entry, load(matrix, at + entry))
            for i in range(shared, size):
                mine, parents = to + triangle(i), at + triangle(source[child, i])
                for j in range(i):
                    row = j if j < shared else source[child, j]
                    store(matrix, mine + j, load(matrix, parents + row))
            store(path.weight, child, load(path.weight, depth) * constant(matrix, tree.weight[t]))
            depth = child
            continue

        total, squares = load(path.total, depth), load(path.squares, depth)
        for size in range(left[depth] + 2, full[depth] + 1, 2):
            pivot = at + triangle(size) - 1
            if backward:
                store(adjoint, pivot, load(adjoint, pivot) * total)
                pull_back_last_pair(matrix, adjoint, at, size)
                if path.is_moved[depth, size >> 1]:
                    move_back(adjoint_lanes, at, size, path.moved[depth, size >> 1])
            total, squares = total * load(matrix, pivot), squares * squared(load(matrix, pivot))
        if depth == root:
            store(path.total, root, total)
            store(path.squares, root, squares)
            return

        parent = depth + 1  # go up, and add this node to its parent
        t, to = term[parent], offset[parent]
        total_share = total * constant(matrix, tree.weight[t])
        squares_share = squares * constant(
            matrix, np.sqrt(tree.weight[t].real ** 2 + tree.weight[t].imag ** 2)
        )
        store(path.total, parent, load(path.total, parent) + total_share)
        store(path.squares, parent, load(path.squares, parent) + squares_share)
        if backward:
            store(path.of_weight, t, load(path.of_weight, t) + load(path.weight, parent) * total)
            for entry in range(triangle(kept)):
                store(adjoint, to + entry, load(adjoint, to + entry) + load(adjoint, at + entry))
            for i in range(kept, full[depth]):
                mine, parents = at + triangle(i), to + triangle(source[depth, i])
                for j in range(i):
                    entry = parents + (j if j < kept else source[depth, j])
                    store(adjoint, entry, load(adjoint, entry) + load(adjoint, mine + j))
        term[parent] += 1
        depth = parent


@kernel
def gather(contractions: Array, rows: Array, matrix: Array) -> None:
    """Fill each lane with the submatrix on its ``rows``, whose padding stands at the end.

    ``contractions`` is one matrix, or that and its derivative. ``matrix`` is
    ``(entries, parts, LANES)``.
    """
    size = rows.shape[1]
    matrix[: triangle(size)] = 0.0
    for i in range(size):
        column = triangle(i)
        for lane in range(len(rows)):
            if rows[lane, i] != PADDING:
                for order in range(len(contractions)):
                    row = contractions[order, rows[lane, i]]
                    for j in range(i):
                        z = -row[rows[lane, j]]
                        matrix[column + j, 2 * order, lane] = z.real
                        matrix[column + j, 2 * order + 1, lane] = z.imag
            elif (size - i) % 2:
                matrix[column + i - 1, 0, lane] = 1.0


@kernel
def scatter(adjoint: Array, rows: Array, out: Array) -> None:
    """The transpose of :func:`gather`: add the derivative by ``K[r, s]`` to ``out[s, r]``."""
    for i in range(rows.shape[1]):
        column = triangle(i)
        for lane in range(len(rows)):
            if rows[lane, i] != PADDING:
                for order in range(len(out)):
                    row = out[order, rows[lane, i]]
                    for j in range(i):
                        real = adjoint[column + j, 2 * order, lane]
                        row[rows[lane, j]] += complex(
                            real, adjoint[column + j, 2 * order + 1, lane]
                        )
