"""Draw the trajectories of a circuit with noise or mid-circuit measurements, on all threads.

A thread runs a small stack of trajectories, takes from them what the results need, and drops them.
Each stack has a random stream of its own, so that no result depends on the number of threads.
"""

from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from threading import Event
from typing import TypeVar

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.compiled import map_ranges
from ...gaussian.trajectories.triangle import numbers_in
from ...gaussian.trajectories.unraveling import Trajectories, Unraveling
from ...lowering.lower import Lowered
from ..conditions import first_uses, set_condition

T = TypeVar("T")

_STACK_NUMBERS = 2**21  # small states are stacked up to this size, which stays in the cache
_STACK_FLOPS = 2e8  # enough work to hide the Python that goes with a stack
_CONDITION_FLOPS = 1e7  # and that with each of its computed conditions
_NUMBERS_AT_ONCE = 2**28  # in all threads together; the widest states take turns


class TrajectorySource:
    """The trajectories of one batch item."""

    def __init__(self, lowered: Lowered, item: int, rng: np.random.Generator) -> None:
        program = lowered.program.batch(slice(item, item + 1))
        self._unraveling, self._rng = Unraveling(program), rng
        self._classical, self._conditions = lowered.classical, first_uses(lowered)
        self._shared = self._unraveling.first_random_step
        self._start = Trajectories.start(program, lowered.classical.size)
        self._run(self._start, 0, self._shared, rng, Event())
        numbers = numbers_in(program.dimension)
        self._flops = self._unraveling.flops + program.dimension**3 / 2  # with the final draws
        enough = _STACK_FLOPS + _CONDITION_FLOPS * len(self._conditions)
        self._stack_size = max(1, int(min(_STACK_NUMBERS / numbers, enough / self._flops)))
        self._stacks_at_once = max(1, _NUMBERS_AT_ONCE // (numbers * self._stack_size))

    def map(
        self, measure: Callable[[Trajectories, Array, np.random.Generator], T], shots: Array
    ) -> Generator[T]:
        """``measure(stack, its shots, rng)`` for stacks with one trajectory for each of ``shots``.

        Closing the generator stops the threads.
        """
        seed, size, closed = int(self._rng.integers(2**63)), self._stack_size, Event()

        def draw(first: int) -> T:
            mine, rng = shots[first : first + size], np.random.default_rng([seed, first])
            return measure(self._finished(len(mine), rng, closed), mine, rng)

        def in_threads(firsts: range) -> Generator[list[T]]:
            flops = size * self._flops
            yield from map_ranges(lambda lo, hi: list(map(draw, firsts[lo:hi])), len(firsts), flops)

        firsts = range(0, len(shots), size)
        try:
            for lo in range(0, len(firsts), self._stacks_at_once):
                for results in in_threads(firsts[lo : lo + self._stacks_at_once]):
                    yield from results
        finally:
            closed.set()

    def _finished(self, count: int, rng: np.random.Generator, closed: Event) -> Trajectories:
        """Run the kernel up to each computed condition, which is Python, and set its bit."""
        stack, lo = self._start.repeated(count), self._shared
        for step, bit in self._conditions:
            self._run(stack, lo, step, rng, closed)
            set_condition(self._classical, stack.bits, bit)
            lo = step
        self._run(stack, lo, self._unraveling.program.steps.size, rng, closed)
        return stack

    def _run(
        self, stack: Trajectories, lo: int, hi: int, rng: np.random.Generator, closed: Event
    ) -> None:
        for first, last in self._unraveling.calls(lo, hi):
            if closed.is_set():
                raise CancelledError
            self._unraveling.run(stack, first, last, rng)
