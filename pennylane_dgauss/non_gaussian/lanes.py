"""Eight complex numbers that a kernel treats as one, so that it fills the vector units.

An array of shape ``(entries, 2, LANES)`` holds the real and the imaginary parts of each entry. One
of shape ``(entries, 2, 2, LANES)`` holds dual numbers ``z + ε z'`` with ``ε² = 0``. A kernel that
is written for the first kind therefore gives its own exact derivative when it gets the second.
"""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from ..gaussian.arrays import Array

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = _VECTOR(None)
_FAST = ("contract", "reassoc", "nsz")

Parts = list[ir.Value]  # real, imaginary, and then the same two of the derivative
Typed = tuple[Signature, Callable[..., ir.Value | None]]


class Lanes(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"Lanes({parts})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


def empty_lanes(entries: int, dual: bool) -> Array:
    """Room for ``entries`` numbers, on a cache line so that no vector load straddles two."""
    shape = (entries, 2, 2, LANES) if dual else (entries, 2, LANES)
    size = entries * (4 if dual else 2) * LANES
    raw = np.empty(size + LANES)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def _held_by(array: types.Array) -> Lanes:
    return Lanes(4 if array.ndim == 4 else 2)


def _address(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, args: Sequence[ir.Value]
) -> list[ir.Value]:
    """Where each part of the entry ``args[1]`` of the array ``args[0]`` is."""
    data = context.make_array(kind)(context, builder, args[0]).data
    parts = _held_by(kind).parts
    first = builder.mul(args[1], args[1].type(parts))
    entry = builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [first])
    return [builder.gep(entry, [cgutils.intp_t(k)]) for k in range(parts)]


def _splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


@intrinsic
def load(typing: Context, array: types.Array, entry: types.Integer) -> Typed:
    """``array[entry]``."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        addresses = _address(context, builder, array, args)
        return cgutils.pack_array(builder, [builder.load(at, align=8) for at in addresses])

    return _held_by(array)(array, types.int64), generate


@intrinsic
def store(typing: Context, array: types.Array, entry: types.Integer, value: Lanes) -> Typed:
    """``array[entry] = value``."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> None:
        for k, address in enumerate(_address(context, builder, array, args)):
            builder.store(builder.extract_value(args[2], k), address, align=8)

    return types.void(array, types.int64, _held_by(array)), generate


@intrinsic
def constant(typing: Context, like: types.Array, number: types.Number) -> Typed:
    """``number`` in every lane, of the kind that the array ``like`` holds."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        z = context.make_complex(builder, types.complex128, args[1])
        parts = [_splat(builder, z.real), _splat(builder, z.imag), _ZERO, _ZERO]
        return cgutils.pack_array(builder, parts[: _held_by(like).parts])

    return _held_by(like)(like, types.complex128), generate


@intrinsic
def lanes_below(typing: Context, a: Lanes, b: Lanes) -> Typed:
    """An integer whose bit ``k`` says whether ``Re a < Re b`` in lane ``k``."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        below = builder.fcmp_ordered("<", *(builder.extract_value(z, 0) for z in args))
        return builder.zext(builder.bitcast(below, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(a, b), generate


def _generated(rule: Callable[..., Parts], *kinds: Lanes) -> Typed:
    """Code for an operation, from its rule on the operands' parts."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        parts = rule(builder, *(cgutils.unpack_tuple(builder, z) for z in args))
        return cgutils.pack_array(builder, [*parts, _ZERO, _ZERO, _ZERO][: kinds[0].parts])

    return kinds[0](*kinds), generate


def _sum(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return [builder.fadd(x, y, flags=_FAST) for x, y in zip(a, b, strict=True)]


def _difference(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return [builder.fsub(x, y, flags=_FAST) for x, y in zip(a, b, strict=True)]


def _product(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    if len(a) == 4:  # (ab)' = a b' + a' b
        slope = _sum(builder, _product(builder, a[:2], b[2:]), _product(builder, a[2:], b[:2]))
        return _product(builder, a[:2], b[:2]) + slope
    rr, ri, ir_, ii = (builder.fmul(x, y, flags=_FAST) for x in a for y in b)
    return [builder.fsub(rr, ii, flags=_FAST), builder.fadd(ri, ir_, flags=_FAST)]


def _squared(builder: ir.IRBuilder, a: Parts) -> Parts:
    return [builder.fadd(*(builder.fmul(x, x, flags=_FAST) for x in a[:2]), flags=_FAST)]


def _reciprocal(builder: ir.IRBuilder, a: Parts) -> Parts:
    scale = builder.fdiv(_VECTOR([1.0] * LANES), _squared(builder, a)[0])
    inverse = [builder.fmul(a[0], scale), builder.fneg(builder.fmul(a[1], scale))]
    if len(a) == 2:
        return inverse
    slope = _product(builder, inverse, _product(builder, inverse, a[2:]))  # (1/a)' = -a'/a²
    return inverse + [builder.fneg(x) for x in slope]


def _larger(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]


@intrinsic
def squared(typing: Context, a: Lanes) -> Typed:
    """``|a|²``, without a derivative."""
    return _generated(_squared, a)


@intrinsic
def reciprocal(typing: Context, a: Lanes) -> Typed:
    """``1 / a``."""
    return _generated(_reciprocal, a)


@intrinsic
def larger(typing: Context, a: Lanes, b: Lanes) -> Typed:
    """The larger real part in each lane, without a derivative."""
    return _generated(_larger, a, b)


def _define(symbol: Callable[..., object], rule: Callable[..., Parts]) -> None:
    @intrinsic
    def operation(typing: Context, a: Lanes, b: Lanes) -> Typed:
        return _generated(rule, a, b)

    @overload(symbol)
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda a, b: operation(a, b)) if isinstance(a, Lanes) and a == b else None


_define(operator.add, _sum)
_define(operator.sub, _difference)
_define(operator.mul, _product)
