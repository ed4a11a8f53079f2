"""Whole-row vector instructions for the tiles of a :class:`~.modes.Modes` matrix.

Written as loops, these get run-time alias checks that cost as much as the arithmetic of so short
a row. LLVM splits the wide vectors to fit whatever units the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 32
_ROW = ir.VectorType(ir.DoubleType(), TILE)
_FAST = ("contract", "reassoc", "nsz")


def _row(context: Any, builder: Any, array_type: Any, tile: Any, row: Any) -> Any:
    data = context.make_array(array_type)(context, builder, tile).data
    return builder.gep(builder.bitcast(data, _ROW.as_pointer()), [row])


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ROW(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), TILE)(None))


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
