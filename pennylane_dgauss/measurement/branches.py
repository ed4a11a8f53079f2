"""Drive trajectories through mid-circuit measurements, conditions and noise."""

from collections.abc import Iterator

import numpy as np

from ..gaussian.program import Opcode, Program
from ..gaussian.trajectories import Trajectories
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered
from .conditions import first_uses, set_condition

MAX_BRANCHING = 16  # mid-circuit measurements whose outcomes are summed over
_CHUNK = 2**21  # numbers in a stack of trajectories


def check_branches(lowered: Lowered) -> None:
    """Refuse a dynamic circuit that has no exact sum over branches."""
    classical, code = lowered.classical, lowered.program.steps.opcode
    free = len(classical.measured) - len(classical.postselected)
    if free > MAX_BRANCHING:
        raise RefusedError(
            f"Without shots, dgauss sums over the outcomes of at most {MAX_BRANCHING} mid-circuit "
            f"measurements, and this circuit has {free} that are not postselected. Use shots."
        )
    if (np.maximum.accumulate(code == Opcode.NOISE) & (code == Opcode.MEASURE)).any():
        raise RefusedError(
            "A mid-circuit measurement after noise has no exact result here, since a noisy state "
            "is not Gaussian. Use shots, or default.mixed."
        )


def branches(
    lowered: Lowered, item: int, extra: int, sharpness: float = 1.0
) -> Iterator[Trajectories]:
    """Every possible branch of one batch item, with its weight and its noise averaged."""
    runner = _Runner(lowered, item)
    program, postselected = runner.program, lowered.classical.postselected
    start = Trajectories.start(program, lowered.classical.size, sharpness)
    start.bits[0, list(postselected)] = list(postselected.values())
    measured = np.flatnonzero(program.steps.opcode == Opcode.MEASURE).tolist()
    forks = [k for k in measured if program.steps.bit[k] not in postselected]
    most = max(1, _CHUNK // (program.dimension**2 + extra))

    def descend(stack: Trajectories, lo: int, forks: list[int]) -> Iterator[Trajectories]:
        runner.run(stack, lo, forks[0] if forks else program.steps.size, None)
        alive = np.flatnonzero(stack.log_weight > -np.inf)
        if not forks:
            if len(alive):
                yield stack if len(alive) == len(stack.bits) else stack.take(alive)
            return
        for first in range(0, 2 * len(alive), most):
            parent, outcome = np.divmod(np.arange(first, min(first + most, 2 * len(alive))), 2)
            children = stack.take(alive[parent])
            children.bits[:, program.steps.bit[forks[0]]] = outcome
            yield from descend(children, forks[0], forks[1:])

    return descend(start, 0, forks)


def draws(
    lowered: Lowered, item: int, shots: int, rng: np.random.Generator
) -> Iterator[Trajectories]:
    """Random trajectories of one batch item, a stack at a time."""
    runner = _Runner(lowered, item)
    program = runner.program
    shared = int(np.isin(program.steps.opcode, (Opcode.NOISE, Opcode.MEASURE)).argmax())
    start = Trajectories.start(program, lowered.classical.size)
    runner.run(start, 0, shared, None)
    most = max(2, _CHUNK // program.dimension**2)
    for first in range(0, shots, most):
        stack = start.take(np.zeros(min(most, shots - first), np.int64))
        runner.run(stack, shared, program.steps.size, rng)
        yield stack


class _Runner:
    """Runs the kernel up to each computed condition, which is Python, and sets its bit."""

    def __init__(self, lowered: Lowered, item: int) -> None:
        self.program: Program = lowered.program.batch(slice(item, item + 1))
        self._classical = lowered.classical
        self._stops = first_uses(lowered)

    def run(self, stack: Trajectories, lo: int, hi: int, rng: np.random.Generator | None) -> None:
        for stop, bit in self._stops:
            if lo <= stop < hi:
                stack.run(self.program, lo, stop, rng)
                set_condition(self._classical, stack.bits, bit)
                lo = stop
        stack.run(self.program, lo, hi, rng)
