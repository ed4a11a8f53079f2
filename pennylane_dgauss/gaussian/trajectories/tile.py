"""The vector instructions that add a few outer products to a small tile of a matrix.

Numba cannot be made to keep a tile in registers from loops, and BLAS cannot skip what lies below
the diagonal or outside the band. See ``compiled.simd`` for how an intrinsic is written.
"""

from collections.abc import Sequence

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
_ROW = ir.VectorType(ir.DoubleType(), COLUMNS)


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
    """For each ``i < ROWS`` and ``j < COLUMNS``, with ``matrix`` and ``vectors`` taken flat::

    matrix[corner + i·stride + j] += Σ weights[k, i] · vectors[starts[k] + column + j], k < count
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        matrix, corner, stride, weights, vectors, starts, column, count = (
            data_pointer(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, args, strict=True)
        )
        integer = cgutils.intp_t

        def row_at(array: ir.Value, first: ir.Value, offset: ir.Value) -> ir.Value:
            address = builder.gep(array, [builder.add(first, offset)])
            return builder.bitcast(address, _ROW.as_pointer())

        rows = [row_at(matrix, corner, builder.mul(stride, integer(i))) for i in range(ROWS)]
        sums = [cgutils.alloca_once_value(builder, _ROW(None)) for _ in rows]
        with cgutils.for_range(builder, count) as loop:
            start = builder.load(builder.gep(starts, [loop.index]))
            vector = builder.load(row_at(vectors, start, column), align=ALIGN)
            mine = builder.gep(weights, [builder.mul(loop.index, integer(ROWS))])
            for i, total in enumerate(sums):
                weight = splat(builder, builder.load(builder.gep(mine, [integer(i)])), _ROW)
                term = builder.fmul(weight, vector, flags=FAST_MATH)
                builder.store(builder.fadd(builder.load(total), term, flags=FAST_MATH), total)
        for row, total in zip(rows, sums, strict=True):
            added = builder.fadd(builder.load(row, align=ALIGN), builder.load(total))
            builder.store(added, row, align=ALIGN)

    index = types.int64
    return types.void(matrix, index, index, weights, vectors, starts, index, index), generate
