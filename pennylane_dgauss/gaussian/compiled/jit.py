"""Compile a kernel with Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

import numba
from numba.extending import register_jitable

from .cache import KernelCache

# Sums may be fused and reordered, which vectorizes them. NaN and infinity keep their meaning.
FAST_MATH = ("contract", "reassoc", "nsz")
_OPTIONS = {"fastmath": set(FAST_MATH), "error_model": "numpy", "no_cfunc_wrapper": True}

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk where some folder is writable."""
    if numba.config.DISABLE_JIT:
        return _refuse_without_compiler
    compiled = numba.njit(nogil=True, _nrt=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or the source is not a file
        compiled._cache = KernelCache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile as part of the kernels that call it; from Python it runs as it is written.

    It must not allocate or return an array. In exchange Numba counts no references, which for a
    named tuple of arrays would cost more than a short loop does.
    """
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def _refuse_without_compiler(*_: object, **__: object) -> NoReturn:
    raise RuntimeError(
        "dgauss cannot run while NUMBA_DISABLE_JIT is set: its kernels are written in vector "
        "instructions that only Numba's compiler understands. Unset it, and start Python again."
    )
