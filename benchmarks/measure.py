"""Timing, memory, and the rows of the results table."""

import gc
import resource
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

ROUNDS = 7
SLOW_ROUNDS, SLOW_SECONDS = 3, 2.0  # a slow call varies less, and would take most of the run


class Row(NamedTuple):
    work: str
    ours: float  # seconds, or GB in a row of memory
    peer: str = ""
    theirs: float = 0.0
    at_most: float | None = None  # times the peer's time, or GB
    faster: float | None = None  # at least this many times


class Timing(NamedTuple):
    seconds: float
    result: Any


def race(*calls: Callable[[], Any], rounds: int = ROUNDS) -> list[Timing]:
    """The median time of each call after a warm-up. They take turns, so that drift hits all."""
    results, times = [call() for call in calls], [list[float]() for _ in calls]
    for _ in range(rounds):
        for call, mine in zip(calls, times, strict=True):
            if len(mine) == SLOW_ROUNDS and min(mine) > SLOW_SECONDS:
                continue
            gc.collect()  # so that no call pays for another's garbage
            start = time.perf_counter()
            call()
            mine.append(time.perf_counter() - start)
    return [Timing(float(np.median(t)), r) for t, r in zip(times, results, strict=True)]


def peak_memory() -> float:
    """The most that this process has held, in GB, with Python and all imports."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def check_same(ours: Any, theirs: Any, tolerance: float = 1e-8) -> None:
    """A race counts only if both sides did the same work."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


def collect(benchmark: Callable[[], Iterator[Row]]) -> list[Row]:
    return list(benchmark())
