"""Average quantities over the outcomes of mid-circuit measurements, and over noise."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..gaussian.arrays import Array, check_dynamic_width
from ..gaussian.band import as_dense
from ..gaussian.dynamic.branches import Branches, Cotangents, Evolution
from ..gaussian.program import Opcode
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered
from .conditions import set_condition
from .quantities import Quantity, State

MAX_BRANCHING = 16  # mid-circuit measurements whose outcomes are summed over
_CHUNK = 2**20  # numbers in a stack of branches; each level of the tree holds one


def check_branches(lowered: Lowered) -> None:
    """Refuse a dynamic circuit that has no exact sum over branches."""
    classical, opcode = lowered.classical, lowered.program.steps.opcode
    check_dynamic_width(lowered.program.num_wires)
    if lowered.program.kraus:
        raise RefusedError(
            "Relaxation, such as AmplitudeDamping, has no exact result here: it keeps only each "
            "shot's own state Gaussian. Use shots, or default.mixed."
        )
    free = len(classical.measured) - len(classical.postselected)
    if free > MAX_BRANCHING:
        raise RefusedError(
            f"Without shots, dgauss sums over the outcomes of at most {MAX_BRANCHING} mid-circuit "
            f"measurements, and this circuit has {free} that are not postselected. Use shots."
        )
    if (np.maximum.accumulate(opcode == Opcode.NOISE) & (opcode == Opcode.MEASURE)).any():
        raise RefusedError(
            "A mid-circuit measurement after noise has no exact result here, since a noisy state "
            "is not Gaussian. Use shots, or default.mixed."
        )


class Average(NamedTuple):
    values: list[Array]  # of each quantity, with a batch axis of length one
    log_weight: float  # of the postselected outcomes; if -inf, the values are NaN


class _Level(NamedTuple):
    """The steps ``lo:hi``, from one measurement that is not postselected up to the next."""

    lo: int
    hi: int
    conditions: list[int]  # the computed bits that are known once the outcome at ``lo`` is


class BranchTree:
    """The branches of one batch item, walked depth first, a stack at a time.

    For ``jitter``, see :class:`Evolution`.
    """

    def __init__(
        self, lowered: Lowered, item: int, quantities: Sequence[Quantity], jitter: bool = False
    ) -> None:
        rows = slice(item, item + 1)
        self._program, self._closing = lowered.program.batch(rows), lowered.closing.batch(rows)
        self._classical, self._quantities = lowered.classical, quantities
        self._evolution, self._levels = Evolution(self._program, jitter), _levels(lowered)
        each = self._program.dimension**2 + sum(quantity.size for quantity in quantities)
        self._stack_size = max(1, _CHUNK // each)

    def average(self) -> Average:
        """Each quantity's mean over the branches that pass the postselection."""
        sums: list[Array] = [np.zeros(())] * len(self._quantities)
        log_total = -np.inf
        for leaves in self._leaves(self._root(), 0):
            # Weights are kept relative to the total so far, since they may underflow.
            log_new = np.logaddexp(log_total, np.logaddexp.reduce(leaves.log_weight))
            weight, old = np.exp(leaves.log_weight - log_new), np.exp(log_total - log_new)
            state, log_total = self._state(leaves), log_new
            for k, quantity in enumerate(self._quantities):
                sums[k] = old * sums[k] + np.tensordot(weight[None], quantity.values(state), 1)
        if log_total == -np.inf:
            start = self._state(self._root())  # only for the shapes
            sums = [quantity.values(start) * np.nan for quantity in self._quantities]
        return Average(sums, float(log_total))

    def pull_back(self, average: Average, cotangents: Sequence[Array], out: Array) -> None:
        """Add the gradient of ``F = Σ cotangents · average.values`` to ``out``.

        ``F = Σ w f / Σ w`` over the branches, so ``δF = Σ w (δf + (f - F) δ log w) / Σ w``.
        """
        used = [k for k, cotangent in enumerate(cotangents) if cotangent.any()]
        mean = sum(float(np.vdot(cotangents[k], average.values[k])) for k in used)
        of_closing = np.zeros(self._closing.matrices.shape)

        def at_leaves(leaves: Branches) -> Cotangents:
            of_leaves = Cotangents.zeros(leaves)
            if not len(alive := leaves.possible()):
                return of_leaves
            state = self._state(leaves.take(alive))
            of_state = State(np.zeros(state.moments.shape), np.zeros(state.closing.shape))
            weight = np.exp(leaves.log_weight[alive] - average.log_weight)
            excess = np.full(len(alive), -mean, float)
            for k in used:
                quantity, cotangent = self._quantities[k], cotangents[k][0]
                excess += np.tensordot(quantity.values(state), cotangent, cotangent.ndim)
                quantity.pull_back(state, np.multiply.outer(weight, cotangent), of_state)
            of_closing[0] += of_state.closing.sum(axis=0)
            # Quantities give G[a, b] and G[b, a] = -G[a, b] separate shares.
            shares = as_dense(of_state.moments)
            of_leaves.moments[alive] = shares - shares.mT
            of_leaves.log_weight[alive] = weight * excess
            return of_leaves

        def at_fork(depth: int, parents: Branches) -> Cotangents:
            of_parents = Cotangents.zeros(parents)
            for parent, children in self._children(parents, depth):
                for total, part in zip(of_parents, through(children, depth), strict=True):
                    np.add.at(total, parent, part)
            return of_parents

        def through(stack: Branches, depth: int) -> Cotangents:
            level = self._levels[depth]
            rest = at_leaves if level is self._levels[-1] else partial(at_fork, depth + 1)
            return self._evolution.differentiate(stack, level.lo, level.hi, rest, out)

        through(self._root(), 0)
        self._closing.pull_back(of_closing, out)

    def _root(self) -> Branches:
        bits, wanted = np.zeros(self._classical.size, np.int8), self._classical.postselected
        bits[list(wanted)] = list(wanted.values())
        root = self._evolution.start(bits)
        self._set_conditions(root, 0)
        return root

    def _children(self, parents: Branches, depth: int) -> Iterator[tuple[Array, Branches]]:
        """Stacks with both outcomes for each possible parent, and the parent of each branch."""
        alive, bit = parents.possible(), self._program.steps.bit[self._levels[depth].lo]
        for first in range(0, 2 * len(alive), self._stack_size):
            last = min(first + self._stack_size, 2 * len(alive))
            parent, outcome = np.divmod(np.arange(first, last), 2)
            children = parents.take(alive[parent])
            children.bits[:, bit] = outcome
            self._set_conditions(children, depth)
            yield alive[parent], children

    def _leaves(self, stack: Branches, depth: int) -> Iterator[Branches]:
        """The possible branches at the circuit's end that descend from ``stack``."""
        level = self._levels[depth]
        self._evolution.run(stack, level.lo, level.hi)
        if level is not self._levels[-1]:
            for _, children in self._children(stack, depth + 1):
                yield from self._leaves(children, depth + 1)
        elif len(alive := stack.possible()):
            yield stack if len(alive) == len(stack.bits) else stack.take(alive)

    def _set_conditions(self, stack: Branches, depth: int) -> None:
        for bit in self._levels[depth].conditions:
            set_condition(self._classical, stack.bits, bit)

    def _state(self, leaves: Branches) -> State:
        closing = self._closing.matrices
        closing = np.broadcast_to(closing, (len(leaves.bits), *closing.shape[1:]))
        return State(leaves.moments, closing, leaves.bits)


def _levels(lowered: Lowered) -> list[_Level]:
    """The levels of the tree. The first, its trunk, starts with no measurement."""
    classical, steps = lowered.classical, lowered.program.steps
    is_free = ~np.isin(steps.bit, list(classical.postselected))
    forks = np.flatnonzero((steps.opcode == Opcode.MEASURE) & is_free).tolist()
    levels = [_Level(lo, hi, []) for lo, hi in zip([0, *forks], [*forks, steps.size], strict=True)]
    depth_of = {int(steps.bit[step]): depth for depth, step in enumerate(forks, 1)}
    for bit, condition in classical.conditions.items():
        depth = max((depth_of.get(read, 0) for read in classical.bits(condition)), default=0)
        levels[depth].conditions.append(bit)
    return levels
