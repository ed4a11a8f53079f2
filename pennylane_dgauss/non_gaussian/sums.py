"""Weighted sums of Pfaffians of principal submatrices, cut into tasks for cores and workers.

The choices at the tree's top levels are made in advance. Each set of them, with one list of fixed
rows, is a *subtree*. Subtrees have the same shape, so they share the vector lanes eight at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from ..gaussian.arrays import Array, TooLargeError
from ..gaussian.compiled import map_ranges
from ..gaussian.words import offsets
from .lanes import LANES
from .tree import PADDING, Path, Tree, gather, scatter, walk

MAX_PFAFFIANS = 2**40  # in one run; so many take hours on a few cores
MAX_PATH_BYTES = 2**31  # for each thread; only long Jordan-Wigner strings come near it

# Work is counted in updates of one entry in all lanes, which take about 2 ns each.
_FLOPS_PER_WORK = 16
_CALL_WORK = 2e4  # Python's share of a walk
_SHARED_WORK = 16  # a subtree does at least this many times the work of setting its root up
_WAVE_WORK = 1e9  # what is handed to the threads at once, or to one worker
_REMOTE_WORK = 1e7  # less is not worth sending to workers


class Level(NamedTuple):
    """A factor's rows in the contractions. Term ``t`` takes ``rows[terms[t]]``, in that order."""

    rows: Array
    terms: Sequence[Array]  # each ascending and of even length


class Sums(NamedTuple):
    """For the sums ``first:first + count``. A leading axis has the value, then its derivative."""

    first: int
    values: Array  # (1 or 2, count)
    squares: Array  # Σ |weight| |Pfaffian|², (count,)
    of_contractions: Array  # (1 or 2, rows, rows), antisymmetric; empty without a cotangent
    of_weights: Array  # (1 or 2, terms)


class Task(NamedTuple):
    """Numbers for a :class:`WickSum`, and which of its groups of eight subtrees to walk."""

    plan: "WickSum"
    contractions: Array
    weights: Array
    cotangent: Array | None
    groups: range


RemoteMap = Callable[[Callable[[Task], Sums], list[Task]], Iterable[Sums]]


class Schedule(NamedTuple):
    """Where long sums run, and who hears of their progress."""

    advance: Callable[[float], object] | None = None  # takes a number of terms
    workers: int = 1
    remote_map: RemoteMap | None = None


class WickSum:
    """``Σ Π weights · Pf(K[rows of the chosen terms, then fixed[i]])``, for each ``i``.

    The sum is over one term from each level. Making it checks the limits and computes nothing.

    Args:
        levels: their terms, in this order, are those of the weights.
        fixed: ``(count, width)`` rows, an even number in each list, then ``PADDING``.
        mirrored: the second half of the levels are the adjoints of the first half, around a
            Hermitian operator. Exchanging their choices then conjugates a term, so only about half
            are walked, and only the real part of the sum has a meaning.
    """

    def __init__(self, levels: Sequence[Level], fixed: Array, mirrored: bool = False) -> None:
        self._fixed, self._mirrored = fixed, mirrored
        self.terms = prod(len(level.terms) for level in levels) * len(fixed)
        order = self._leaves_first(levels)
        first_weight = offsets(np.array([len(level.terms) for level in levels], np.int64))
        self._weight_of_term = _joined(np.arange(*first_weight[k : k + 2]) for k in order)
        levels = [levels[k] for k in order]
        self._rows = _joined(level.rows for level in levels)
        self._ways = [len(level.terms) for level in levels]
        self._longest = [max(map(len, level.terms)) for level in levels]
        first_row = offsets(np.array([len(level.rows) for level in levels], np.int64))
        terms = [first_row[k] + term for k, level in enumerate(levels) for term in level.terms]
        self._tree = Tree(
            first_row=first_row,
            first_term=offsets(np.array(self._ways, np.int64)),
            start=offsets(np.array([len(term) for term in terms], np.int64)),
            taken=_joined(terms),
            weight=np.zeros(len(terms), complex),
        )
        self._depth, self._work = self._split()
        entries = Path.entries(self._tree, self._depth, self._pending(self._depth))
        if entries * 2 * 16 * LANES > MAX_PATH_BYTES:  # a matrix and its adjoint
            raise TooLargeError(
                f"The non-Gaussian gates and the measurement need Pfaffians of "
                f"{len(self._rows) + fixed.shape[1]:,} rows, which is past the limit of "
                f"{MAX_PATH_BYTES / 2**30:g} GB. A gate with X or Y on an inner wire brings two "
                "rows for each wire up to an end of the line: use fewer such gates, or fewer wires."
            )

    def evaluate(
        self,
        contractions: Array,
        weights: Array,
        schedule: Schedule,
        cotangent: Array | None = None,
    ) -> Sums:
        """The sums, and with a ``cotangent`` the derivatives of ``Σ cotangent · values``.

        ``contractions`` is ``[K]``, or ``[K, K']`` for each result's derivative along ``K'`` too.
        """
        groups = -(-self._subtrees(self._depth) // LANES)
        task = Task(self, np.ascontiguousarray(contractions), weights, cotangent, range(groups))
        if schedule.remote_map and groups > 1 and groups * self._work > _REMOTE_WORK:
            parts = self._remote_parts(task, schedule)
        else:
            parts = self._local_parts(task, schedule.advance)
        return _added(parts, 0, len(self._fixed))

    def _leaves_first(self, levels: Sequence[Level]) -> list[int]:
        """Long strings go near the root, where few nodes carry their rows."""
        half = len(levels) // 2 if self._mirrored else len(levels)
        order = sorted(range(half), key=lambda k: len(levels[k].rows))
        return [k + side for k in order for side in (0, half)] if self._mirrored else order

    def _pending(self, depth: int) -> int:
        """The most rows that the root of a subtree with ``depth`` open levels takes."""
        return sum(self._longest[depth:]) + self._fixed.shape[1]

    def _subtrees(self, depth: int) -> int:
        if not self._mirrored:
            return len(self._fixed) * prod(self._ways[depth:])
        one_side = prod(self._ways[depth::2])
        return len(self._fixed) * one_side * (one_side + 1) // 2

    def _split(self) -> tuple[int, float]:
        """How many levels stay open in a subtree, and the work for one group of subtrees."""
        first_row, lengths = self._tree.first_row, np.diff(self._tree.start)
        below = [0.0]
        for level, ways in enumerate(self._ways):
            mine = lengths[slice(*self._tree.first_term[level : level + 2])]
            below.append(ways * below[-1] + _node_work(first_row[level], mine).sum())

        def root(depth: int) -> float:
            rows = first_row[depth] + self._pending(depth)
            return (
                _CALL_WORK
                + LANES * rows**2 / 2
                + _node_work(first_row[depth], self._pending(depth))
            )

        depth, step = len(self._ways), 2 if self._mirrored else 1
        while depth and (
            self._subtrees(depth - step) <= LANES
            or below[depth - step] >= _SHARED_WORK * root(depth - step)
            or (self._subtrees(depth) < LANES and below[depth] > root(depth - step))
        ):
            depth -= step
        return depth, float(below[depth] + root(depth))

    def _local_parts(self, task: Task, advance: Callable[[float], object] | None) -> Iterator[Sums]:
        """A wave at a time, so that the queue of tasks does not grow with the number of terms."""
        size = max(16, int(_WAVE_WORK / self._work))
        for first in range(0, len(task.groups), size):
            wave = task.groups[first : first + size]

            def run(lo: int, hi: int, wave: range = wave) -> tuple[Sums, int]:
                return self._walk(task._replace(groups=wave[lo:hi])), hi - lo

            for part, done in map_ranges(run, len(wave), _FLOPS_PER_WORK * self._work):
                if advance:
                    advance(self.terms * done / len(task.groups))
                yield part

    def _remote_parts(self, task: Task, schedule: Schedule) -> Iterator[Sums]:
        assert schedule.remote_map
        groups, workers = task.groups, schedule.workers
        size = max(1, min(-(-len(groups) // workers), int(_WAVE_WORK / self._work)))
        for first in range(0, len(groups), size * workers):
            wave = groups[first : first + size * workers]
            tasks = [task._replace(groups=wave[k : k + size]) for k in range(0, len(wave), size)]
            yield from schedule.remote_map(run_task, tasks)
            if schedule.advance:
                schedule.advance(self.terms * len(wave) / len(groups))

    def _owners(self, groups: range) -> tuple[int, int]:
        """The first sum that these groups add to, and how many they add to."""
        each = self._subtrees(self._depth) // len(self._fixed)
        first, last = groups.start * LANES // each, (groups.stop * LANES - 1) // each
        return first, min(last + 1, len(self._fixed)) - first

    def _choices(self, subtrees: Array) -> tuple[Array, Array, Array]:
        """For each subtree: its sum, its term at each top level, and how often it counts."""
        owner, choice = np.divmod(subtrees, self._subtrees(self._depth) // len(self._fixed))
        ways = self._ways[self._depth :]
        digits = np.empty((len(subtrees), len(ways)), np.int64)
        if self._mirrored:  # number the pairs ket ≤ bra as the entries of a triangle
            bra = ((np.sqrt(8.0 * choice + 1) - 1) // 2).astype(np.int64)
            ket = choice - bra * (bra + 1) // 2
            digits[:, ::2], digits[:, 1::2] = _digits(ket, ways[::2]), _digits(bra, ways[::2])
            times = np.where(ket == bra, 1.0, 2.0)
        else:
            digits[:], times = _digits(choice, ways), np.ones(len(subtrees))
        return owner, digits + self._tree.first_term[self._depth : -1], times

    @cached_property
    def _top_rows(self) -> Array:
        """The rows of the contractions that each term above the subtrees takes, padded."""
        tree, longest = self._tree, max(self._longest[self._depth :], default=0)
        out = np.full((len(tree.weight), longest), PADDING)
        for t in range(tree.first_term[self._depth], len(out)):
            taken = tree.taken[tree.start[t] : tree.start[t + 1]]
            out[t, : len(taken)] = self._rows[taken]
        return out

    def _root_rows(self, owner: Array, top: Array) -> Array:
        """Each subtree's open rows, pending rows and padding. Even runs of rows commute."""
        open_rows = np.tile(self._rows[: self._tree.first_row[self._depth]], (len(owner), 1))
        rows = np.hstack([open_rows, self._top_rows[top].reshape(len(top), -1), self._fixed[owner]])
        return np.take_along_axis(rows, np.argsort(rows == PADDING, axis=1, kind="stable"), axis=1)

    def _walk(self, task: Task) -> Sums:
        depth, orders, backward = self._depth, len(task.contractions), task.cotangent is not None
        tree = self._tree._replace(weight=task.weights[self._weight_of_term].astype(complex))
        stop = min(task.groups.stop * LANES, self._subtrees(depth))
        owner, top, times = self._choices(np.arange(task.groups.start * LANES, stop))
        rows, top_weights = self._root_rows(owner, top), tree.weight[top]
        sizes = (rows != PADDING).sum(axis=1)
        outer = times if task.cotangent is None else times * task.cotangent[owner]
        seed = outer * top_weights.prod(axis=1)

        path = Path.empty(tree, depth, self._pending(depth), dual=orders == 2)
        matrix, adjoint, weight, total, squares, of_weight = (
            array.reshape(len(array), 2 * orders, LANES) for array in path[:6]
        )
        of_weight[:] = 0
        values, all_squares = np.empty((orders, len(owner)), complex), np.empty(len(owner))
        lower = np.zeros(task.contractions.shape if backward else (orders, 0, 0), complex)
        for first in range(0, len(owner), LANES):
            # Spare lanes repeat the last subtree with weight zero, so they ask for no other pivots.
            group, used = (
                np.arange(first, first + LANES).clip(max=len(owner) - 1),
                len(owner) - first,
            )
            mine = np.ascontiguousarray(rows[group, : sizes[group].max()])
            weight[depth] = 0
            weight[depth, :2, :used] = seed[group[:used]].real, seed[group[:used]].imag
            gather(task.contractions, mine, matrix)
            walk(tree, path, depth, mine.shape[1], backward)
            values[:, group] = total[depth, ::2] + 1j * total[depth, 1::2]
            all_squares[group] = squares[depth, 0]
            if backward:
                scatter(adjoint, mine[:used], lower)

        of_terms = (of_weight[:, ::2] + 1j * of_weight[:, 1::2]).sum(axis=2)
        if backward:
            np.add.at(of_terms, top, _others(top_weights)[..., None] * (outer * values).T[:, None])
        first, count = self._owners(task.groups)
        sums = np.zeros((count, orders), complex)
        np.add.at(sums, owner - first, (times * top_weights.prod(axis=1) * values).T)
        return Sums(
            first=first,
            values=sums.T,
            squares=np.bincount(owner - first, all_squares * np.abs(top_weights).prod(axis=1)),
            of_contractions=lower.mT - lower,
            of_weights=of_terms[np.argsort(self._weight_of_term)].T,
        )


def padded_rows(rows: Array, lengths: Array) -> Array:
    """Lists of these lengths that lie end to end, as a table of fixed rows."""
    out = np.full((len(lengths), lengths.max(initial=0)), PADDING)
    out[np.arange(out.shape[1]) < lengths[:, None]] = rows
    return out


def run_task(task: Task) -> Sums:
    """What a worker does."""
    parts = task.plan._local_parts(task, None)
    return _added(parts, *task.plan._owners(task.groups))


def _added(parts: Iterator[Sums], first: int, count: int) -> Sums:
    """Add parts up in their order, as they come."""
    out = None
    for part in parts:
        if out is None:
            values = np.zeros((len(part.values), count), complex)
            out = part._replace(first=first, values=values, squares=np.zeros(count))
        else:
            out.of_contractions[:] += part.of_contractions
            out.of_weights[:] += part.of_weights
        mine = slice(part.first - first, part.first - first + len(part.squares))
        out.values[:, mine] += part.values
        out.squares[mine] += part.squares
    assert out is not None
    return out


def _node_work(kept: int, taken: Array | int) -> Array:
    """Copying a node's matrix, and eliminating its ``taken`` rows."""
    size = kept + np.asarray(taken, float)
    return 10 + size**2 / 4 + (size**3 - float(kept) ** 3) / 12


def _digits(numbers: Array, bases: Sequence[int]) -> Array:
    return numbers[:, None] // np.cumprod([1, *bases])[:-1] % np.array(bases, np.int64)


def _others(factors: Array) -> Array:
    """For each entry, the product of the others in its row."""
    out = np.ones_like(factors)
    out[:, 1:] *= factors[:, :-1].cumprod(axis=1)
    out[:, :-1] *= factors[:, :0:-1].cumprod(axis=1)[:, ::-1]
    return out


def _joined(arrays: Iterable[Array]) -> Array:
    return np.concatenate([np.zeros(0, np.int64), *arrays])
