"""Spread the work of kernels over the cores.

Kernels release the GIL and run on a plain thread pool. Numba's own parallel back ends are either
not thread-safe or not fork-safe, and they hold off Ctrl-C until a whole loop ends.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numba

T = TypeVar("T")


_INLINE_WORK = 2e6  # below this many flops, waking a thread costs more than it saves
_TASK_WORK = 5e8  # about a tenth of a second, so that Ctrl-C is seen soon
_TASKS_PER_THREAD = 4  # so that tasks of unequal length even out
_THREAD_NAME = "dgauss-kernels"


@cache
def _pool() -> ThreadPoolExecutor:
    # BLAS threads spin for a while after each product. With one thread a core, two of ours then
    # often share a core, which made short runs a fifth slower.
    spare = 1 if "NUMBA_NUM_THREADS" in os.environ else 2
    return ThreadPoolExecutor(spare * numba.config.NUMBA_NUM_THREADS, _THREAD_NAME)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits no threads


def map_ranges(task: Callable[[int, int], T], count: int, flops_each: float) -> Iterator[T]:
    """Yield ``task(start, stop)``, in order, for ranges that cover ``range(count)``.

    A task may call this again. That call stays on its thread, since a thread that waited for the
    pool could leave the pool with none to do the work.
    """
    if count * flops_each < _INLINE_WORK or threading.current_thread().name.startswith(
        _THREAD_NAME
    ):
        yield task(0, count)
        return
    even_share = count // (_TASKS_PER_THREAD * numba.config.NUMBA_NUM_THREADS)
    size = max(1, min(even_share, int(_TASK_WORK / flops_each)))
    starts = range(0, count, size)
    yield from _pool().map(task, starts, [min(start + size, count) for start in starts])


def run_ranges(task: Callable[[int, int], None], count: int, flops_each: float) -> None:
    """Like :func:`map_ranges`, for tasks that write their results in place."""
    for _ in map_ranges(task, count, flops_each):
        pass
