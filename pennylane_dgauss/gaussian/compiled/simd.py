"""Vector instructions for short rows of a fixed length: the modes' tiles, the sampler's strips.

Written as loops, these get run-time alias checks that cost as much as the arithmetic of so short
a row. LLVM splits the wide vectors to fit whatever units the processor has. Each function here is
a Numba intrinsic: it is given the types of its arguments, and returns its signature and a function
that writes the instructions. Its docstring says what a kernel gets by calling it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, register_jitable

from ..arrays import Array
from .jit import FAST_MATH

TILE, STRIP = 32, 16
_ROW, _STRIP = (ir.VectorType(ir.DoubleType(), length) for length in (TILE, STRIP))
_CACHE_LINE = 8  # in float64 numbers
ALIGN = 8  # bytes: all that LLVM may assume, so that any float64 array will do

Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]


@register_jitable
def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = 1
    for length in shape:
        size *= length
    raw = np.zeros(size + _CACHE_LINE)
    skip = _CACHE_LINE - int(raw.ctypes.data // raw.itemsize % _CACHE_LINE)
    return raw[skip : skip + size].reshape(shape)


def data_pointer(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value
) -> ir.Value:
    """A pointer to an array's first number."""
    return context.make_array(kind)(context, builder, array).data


def _row(builder: ir.IRBuilder, tile: ir.Value, row: ir.Value) -> ir.Value:
    """A pointer to a row of a tile, as one vector."""
    return builder.gep(builder.bitcast(tile, _ROW.as_pointer()), [row])


def splat(builder: ir.IRBuilder, value: ir.Value, kind: ir.VectorType = _ROW) -> ir.Value:
    """A vector with ``value`` in every lane."""
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


@intrinsic
def rotate_rows(
    _: Context, tile: types.Array, a: types.Type, b: types.Type, cos: types.Type, sin: types.Type
) -> Intrinsic:
    """``tile[a], tile[b] = cos·tile[a] + sin·tile[b], cos·tile[b] - sin·tile[a]``."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> None:
        array, a, b, cos, sin = args
        row_a, row_b = (
            _row(builder, data_pointer(context, builder, tile, array), row) for row in (a, b)
        )
        u, v = builder.load(row_a, align=ALIGN), builder.load(row_b, align=ALIGN)
        c, s = splat(builder, cos), splat(builder, sin)
        cu, cv, su, sv = (builder.fmul(f, x, flags=FAST_MATH) for f in (c, s) for x in (u, v))
        builder.store(builder.fadd(cu, sv, flags=FAST_MATH), row_a, align=ALIGN)
        builder.store(builder.fsub(cv, su, flags=FAST_MATH), row_b, align=ALIGN)

    return types.void(tile, types.int64, types.int64, types.float64, types.float64), generate


@intrinsic
def cross_rows(
    _: Context, left: types.Array, right: types.Array, a: types.Type, b: types.Type
) -> Intrinsic:
    """``left[a] · right[b] - left[b] · right[a]``, for two tiles."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        left_a, left_b, right_a, right_b = (
            builder.load(
                _row(builder, data_pointer(context, builder, kind, tile), row), align=ALIGN
            )
            for kind, tile in zip((left, right), args[:2], strict=True)
            for row in args[2:]
        )
        terms = builder.fsub(
            builder.fmul(left_a, right_b, flags=FAST_MATH),
            builder.fmul(left_b, right_a, flags=FAST_MATH),
            flags=FAST_MATH,
        )
        add_lanes = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _ROW]),
            f"llvm.vector.reduce.fadd.v{TILE}f64",
        )
        return builder.call(add_lanes, [ir.DoubleType()(0), terms], fastmath=FAST_MATH)

    return types.float64(left, right, types.int64, types.int64), generate


@intrinsic
def add_updates(
    _: Context,
    rows: types.Array,
    stride: types.Type,
    weights: types.Array,
    lo: types.Type,
    hi: types.Type,
    wire: types.Type,
    column: types.Type,
    part: types.Type,
) -> Intrinsic:
    """Add ``Σ weights[i, :, part:part+2].T @ x[i]`` over ``lo ≤ i < hi`` to ``x[wire]``.

    ``x[i]`` is the two rows of wire ``i``, in the strip that starts at ``column``. Entry ``c`` of
    its row ``h`` is ``rows[(2i + h) · stride + c]``. The sums stay in registers.
    """
    weights_type = weights

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> None:
        array, stride, weights, lo, hi, wire, column, part = args
        integer = cgutils.intp_t
        start = builder.gep(data_pointer(context, builder, rows, array), [column])
        table = context.make_array(weights_type)(context, builder, weights)

        def strip(i: ir.Value, half: int) -> ir.Value:
            row = builder.add(builder.add(i, i), integer(half))
            address = builder.gep(start, [builder.mul(row, stride)])
            return builder.bitcast(address, _STRIP.as_pointer())

        def weight(i: ir.Value, half: int, out: int) -> ir.Value:
            index = [i, integer(half), builder.add(part, integer(out))]
            address = cgutils.get_item_pointer(context, builder, weights_type, table, index)
            return splat(builder, builder.load(address), _STRIP)

        def add(target: ir.Value, term: ir.Value) -> None:
            total = builder.fadd(builder.load(target, align=ALIGN), term, flags=FAST_MATH)
            builder.store(total, target, align=ALIGN)

        # Four sums, not two, so that no addition waits for the one before it.
        sums = {key: cgutils.alloca_once_value(builder, _STRIP(None)) for key in np.ndindex(2, 2)}
        with cgutils.for_range_slice(builder, lo, hi, integer(1)) as (i, _):
            for (out, half), total in sums.items():
                row = builder.load(strip(i, half), align=ALIGN)
                add(total, builder.fmul(weight(i, half, out), row, flags=FAST_MATH))
        for (out, _), total in sums.items():
            add(strip(wire, out), builder.load(total))

    return types.void(rows, types.int64, weights, *[types.int64] * 5), generate
