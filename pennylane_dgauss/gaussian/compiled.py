"""Compile kernels, and spread their work over the cores.

Kernels release the GIL and run on a plain thread pool. Numba's own parallel back ends are either
not thread-safe or not fork-safe, and they hold off Ctrl-C until a whole loop ends.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba

T = TypeVar("T")

_INLINE_WORK = 2e6  # below this many flops, waking a thread costs more than it saves
_TASK_WORK = 5e8  # about a tenth of a second, so that Ctrl-C is seen soon


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on disk where some folder is writable."""
    options = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        return numba.njit(**options)(function)


@cache
def _pool() -> ThreadPoolExecutor:
    # BLAS threads spin for a while after each product. With one thread a core, two of ours then
    # often share a core, which made short runs a fifth slower.
    spare = 1 if "NUMBA_NUM_THREADS" in os.environ else 2
    return ThreadPoolExecutor(spare * numba.config.NUMBA_NUM_THREADS, thread_name_prefix="dgauss")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits no threads


def map_ranges(task: Callable[[int, int], T], count: int, flops_each: float) -> Iterator[T]:
    """Yield ``task(start, stop)``, in order, for ranges that cover ``range(count)``."""
    if count * flops_each < _INLINE_WORK:
        yield task(0, count)
        return
    size = max(1, min(count // (4 * numba.config.NUMBA_NUM_THREADS), int(_TASK_WORK / flops_each)))
    starts = range(0, count, size)
    yield from _pool().map(task, starts, [min(start + size, count) for start in starts])


def run_ranges(task: Callable[[int, int], None], count: int, flops_each: float) -> None:
    """Like :func:`map_ranges`, for tasks that write their results in place."""
    for _ in map_ranges(task, count, flops_each):
        pass
