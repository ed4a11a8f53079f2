"""Compile a kernel with Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numba

from .cache import KernelCache

# Sums may be fused and reordered, which vectorizes them. NaN and infinity keep their meaning.
FAST_MATH = ("contract", "reassoc", "nsz")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk where some folder is writable."""
    if numba.config.DISABLE_JIT:
        return _refuse_without_compiler
    compiled = numba.njit(nogil=True, fastmath=set(FAST_MATH), error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or the source is not a file
        compiled._cache = KernelCache(function)
    return compiled


def _refuse_without_compiler(*_: object, **__: object) -> NoReturn:
    raise RuntimeError(
        "dgauss cannot run while NUMBA_DISABLE_JIT is set: its kernels are written in vector "
        "instructions that only Numba's compiler understands. Unset it, and start Python again."
    )
