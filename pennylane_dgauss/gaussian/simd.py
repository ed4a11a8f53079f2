"""Vector instructions for short rows of a fixed length: the modes' tiles, the sampler's strips.

Written as loops, these get run-time alias checks that cost as much as the arithmetic of so short
a row. LLVM splits the wide vectors to fit whatever units the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from .arrays import Array

TILE, STRIP = 32, 16
_ROW, _STRIP = (ir.VectorType(ir.DoubleType(), length) for length in (TILE, STRIP))
_FAST = ("contract", "reassoc", "nsz")


@register_jitable
def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = 1
    for length in shape:
        size *= length
    raw = np.zeros(size + 8)
    skip = 8 - int(raw.ctypes.data % 64) // 8
    return raw[skip : skip + size].reshape(shape)


def _row(context: Any, builder: Any, array_type: Any, tile: Any, row: Any) -> Any:
    data = context.make_array(array_type)(context, builder, tile).data
    return builder.gep(builder.bitcast(data, _ROW.as_pointer()), [row])


def _splat(builder: Any, value: Any, kind: Any = _ROW) -> Any:
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


@intrinsic
def turn_rows(typing: Any, tile: Any, a: Any, b: Any, cos: Any, sin: Any) -> Any:
    """``tile[a], tile[b] = cos·tile[a] + sin·tile[b], cos·tile[b] - sin·tile[a]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows = [_row(context, builder, signature.args[0], args[0], row) for row in args[1:3]]
        u, v = (builder.load(row, align=8) for row in rows)
        c, s = (_splat(builder, value) for value in args[3:])
        cu, cv, su, sv = (builder.fmul(f, x, flags=_FAST) for f in (c, s) for x in (u, v))
        builder.store(builder.fadd(cu, sv, flags=_FAST), rows[0], align=8)
        builder.store(builder.fsub(cv, su, flags=_FAST), rows[1], align=8)

    return types.void(tile, types.int64, types.int64, types.float64, types.float64), generate


@intrinsic
def cross_rows(typing: Any, left: Any, right: Any, a: Any, b: Any) -> Any:
    """``left[a] · right[b] - left[b] · right[a]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        la, lb, ra, rb = (
            builder.load(_row(context, builder, signature.args[i], args[i], row), align=8)
            for i in (0, 1)
            for row in args[2:]
        )
        products = builder.fmul(la, rb, flags=_FAST), builder.fmul(lb, ra, flags=_FAST)
        total = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _ROW]),
            f"llvm.vector.reduce.fadd.v{TILE}f64",
        )
        terms = builder.fsub(*products, flags=_FAST)
        return builder.call(total, [ir.DoubleType()(0), terms], fastmath=_FAST)

    return types.float64(left, right, types.int64, types.int64), generate


@intrinsic
def add_updates(
    typing: Any, rows: Any, weights: Any, lo: Any, hi: Any, to: Any, at: Any, part: Any
) -> Any:
    """``rows[to] += Σ weights[i].T @ rows[i]`` over ``lo ≤ i < hi``, in one strip of columns.

    ``rows`` is ``(n, 2, size)``, and so is ``weights``, whose 2×2 blocks start at column ``part``.
    The sums stay in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def item(which: int, *index: Any) -> Any:
            array = context.make_array(signature.args[which])(context, builder, args[which])
            indices = [cgutils.intp_t(k) if isinstance(k, int) else k for k in index]
            return cgutils.get_item_pointer(context, builder, signature.args[which], array, indices)

        def strip(i: Any, half: int) -> Any:
            return builder.bitcast(item(0, i, half, args[5]), _STRIP.as_pointer())

        def add(target: Any, term: Any) -> None:
            total = builder.fadd(builder.load(target, align=8), term, flags=_FAST)
            builder.store(total, target, align=8)

        sums = {key: cgutils.alloca_once_value(builder, _STRIP(None)) for key in np.ndindex(2, 2)}
        with cgutils.for_range_slice(builder, args[2], args[3], cgutils.intp_t(1)) as (i, _):
            for (out, half), total in sums.items():
                weight = _splat(
                    builder,
                    builder.load(item(1, i, half, builder.add(args[6], cgutils.intp_t(out)))),
                    _STRIP,
                )
                add(total, builder.fmul(weight, builder.load(strip(i, half), align=8), flags=_FAST))
        for (out, _), total in sums.items():
            add(strip(args[4], out), builder.load(total))

    return types.void(rows, weights, *[types.int64] * 5), generate
