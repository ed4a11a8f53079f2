"""Vector instructions for the inner loops of a trajectory. All of them take their arrays flat.

Numba cannot be made to keep these sums in registers, and BLAS cannot skip what lies below the
diagonal or outside the band. See ``compiled.simd`` for how an intrinsic is written.
"""

from collections.abc import Sequence
from functools import reduce

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ..compiled.jit import FAST_MATH
from ..compiled.simd import ALIGN, Intrinsic, data_pointer, splat

# Twelve sums of four numbers, two loads and one weight fill the sixteen registers of AVX2.
ROWS, COLUMNS = 6, 8
WINDOW = 4  # the indices of two neighbouring wires
_ROW, _FOUR = (ir.VectorType(ir.DoubleType(), length) for length in (COLUMNS, WINDOW))
_integer = cgutils.intp_t


def _unpacked(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
) -> list[ir.Value]:
    """The arguments, with a pointer to its first number in place of each array."""
    return [
        data_pointer(context, builder, kind, value) if isinstance(kind, types.Array) else value
        for kind, value in zip(signature.args, args, strict=True)
    ]


def _at(builder: ir.IRBuilder, pointer: ir.Value, *factors: ir.Value | int) -> ir.Value:
    """``pointer`` moved on by the product of ``factors``."""
    values = [_integer(f) if isinstance(f, int) else f for f in factors]
    return builder.gep(pointer, [reduce(builder.mul, values)])


def _load(builder: ir.IRBuilder, pointer: ir.Value, kind: ir.VectorType) -> ir.Value:
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=ALIGN)


def _store(builder: ir.IRBuilder, vector: ir.Value, pointer: ir.Value) -> None:
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=ALIGN)


def _spread(builder: ir.IRBuilder, pointer: ir.Value, k: int, kind: ir.VectorType) -> ir.Value:
    """``pointer[k]`` in every lane."""
    return splat(builder, builder.load(_at(builder, pointer, k)), kind)


def _dot(builder: ir.IRBuilder, left: Sequence[ir.Value], right: Sequence[ir.Value]) -> ir.Value:
    terms = (builder.fmul(u, v, flags=FAST_MATH) for u, v in zip(left, right, strict=True))
    return reduce(lambda total, term: builder.fadd(total, term, flags=FAST_MATH), terms)


@intrinsic
def mix_columns(
    _: Context,
    matrix: types.Array,
    corner: types.Type,
    stride: types.Type,
    count: types.Type,
    weights: types.Array,
) -> Intrinsic:
    """``block = block @ weights``, for the ``count`` × 4 block at ``corner``."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        matrix, corner, stride, count, weights = _unpacked(context, builder, signature, args)
        rows = [_load(builder, _at(builder, weights, k, WINDOW), _FOUR) for k in range(WINDOW)]
        with cgutils.for_range(builder, count) as loop:
            row = _at(builder, _at(builder, matrix, corner), loop.index, stride)
            entries = [_spread(builder, row, k, _FOUR) for k in range(WINDOW)]
            _store(builder, _dot(builder, entries, rows), row)

    return types.void(matrix, types.int64, types.int64, types.int64, weights), generate


@intrinsic
def mix_rows(
    _: Context,
    matrix: types.Array,
    corner: types.Type,
    stride: types.Type,
    count: types.Type,
    weights: types.Array,
) -> Intrinsic:
    """``block = weights.T @ block``, for the 4 × ``4·count`` block at ``corner``."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        matrix, corner, stride, count, weights = _unpacked(context, builder, signature, args)
        columns = [
            [_spread(builder, weights, k * WINDOW + i, _FOUR) for k in range(WINDOW)]
            for i in range(WINDOW)
        ]
        with cgutils.for_range(builder, count) as loop:
            first = _at(builder, _at(builder, matrix, corner), loop.index, WINDOW)
            rows = [_at(builder, first, k, stride) for k in range(WINDOW)]
            old = [_load(builder, row, _FOUR) for row in rows]
            for row, column in zip(rows, columns, strict=True):
                _store(builder, _dot(builder, column, old), row)

    return types.void(matrix, types.int64, types.int64, types.int64, weights), generate


@intrinsic
def add_products(
    _: Context,
    matrix: types.Array,
    corner: types.Type,
    stride: types.Type,
    weights: types.Array,
    vectors: types.Array,
    starts: types.Array,
    column: types.Type,
    count: types.Type,
) -> Intrinsic:
    """For each ``i < ROWS`` and ``j < COLUMNS``::

    matrix[corner + i·stride + j] += Σ weights[k, i] · vectors[starts[k] + column + j], k < count
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        unpacked = _unpacked(context, builder, signature, args)
        matrix, corner, stride, weights, vectors, starts, column, count = unpacked
        sums = [cgutils.alloca_once_value(builder, _ROW(None)) for _ in range(ROWS)]
        with cgutils.for_range(builder, count) as loop:
            start = builder.load(_at(builder, starts, loop.index))
            vector = _load(builder, _at(builder, _at(builder, vectors, column), start), _ROW)
            for i, total in enumerate(sums):
                weight = _spread(builder, _at(builder, weights, loop.index, ROWS), i, _ROW)
                term = builder.fmul(weight, vector, flags=FAST_MATH)
                builder.store(builder.fadd(builder.load(total), term, flags=FAST_MATH), total)
        for i, total in enumerate(sums):
            row = _at(builder, _at(builder, matrix, corner), i, stride)
            _store(builder, builder.fadd(_load(builder, row, _ROW), builder.load(total)), row)

    index = types.int64
    return types.void(matrix, index, index, weights, vectors, starts, index, index), generate
