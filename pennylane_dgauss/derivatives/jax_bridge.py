"""A function as a JAX function, in every mode of differentiation, and under ``jit`` and ``vmap``.

PennyLane's own bridge takes every traced value as trainable, and hides errors inside compiled
code. This one knows what is really differentiated, and refuses a circuit while it is traced.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from pennylane.typing import Result, TensorLike

from ..lowering.values import is_traced
from .frameworks import numbers_or_stand_ins
from .function import Function, Layout, Varied, higher_order_error


def call(function: Function, values: Sequence[TensorLike], varied: Varied = ()) -> list[Result]:
    @jax.custom_jvp
    def outputs(values: list[TensorLike]) -> list[Result]:
        return _evaluate(function, values, varied)

    def derivative(primals: tuple, tangents: tuple) -> tuple[list[Result], list[Result]]:
        (values,), (changes,) = primals, tangents
        moved = tuple(k for k, change in enumerate(changes) if not isinstance(change, SymbolicZero))
        results = call(function, values, tuple(sorted({*varied, *moved})))
        return results, _tangents(function, values, moved, [changes[k] for k in moved], results)

    outputs.defjvp(derivative, symbolic_zeros=True)
    return outputs(list(values))


def _evaluate(function: Function, values: Sequence[TensorLike], varied: Varied) -> list[Result]:
    def on_numbers(*known: TensorLike) -> list[Result]:
        return function.evaluate([np.asarray(value) for value in known], varied)

    # Under jit even a new constant is traced. A draw must not be compiled in.
    later = any(map(is_traced, values)) or (function.is_random and is_traced(jnp.zeros(())))
    if not later:  # a direct call lets errors through as they are
        return jax.tree.map(jnp.asarray, on_numbers(*values))
    layouts = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)),
        function.rehearse(numbers_or_stand_ins(values), varied),
        is_leaf=lambda x: isinstance(x, Layout),
    )

    def typed(*known: TensorLike) -> list[Result]:
        return jax.tree.map(
            lambda x, like: np.asarray(x).astype(like.dtype), on_numbers(*known), layouts
        )

    return jax.pure_callback(typed, layouts, *values, vmap_method="sequential")


def _tangents(
    function: Function,
    values: Sequence[TensorLike],
    varied: Varied,
    changes: list[TensorLike],
    results: list[Result],
) -> list[Result]:
    """How each result changes. Integers and counts do not."""
    smooth = [
        k
        for k, result in enumerate(results)
        if not isinstance(result, dict | list) and jnp.issubdtype(result.dtype, jnp.inexact)
    ]
    found = function.push_forward(values, varied, changes)
    if rest := tuple(k for k in smooth if k not in found):
        types = tuple(jax.core.ShapedArray(results[k].shape, results[k].dtype) for k in rest)
        linear = _Jacobian(function, varied, len(results), rest, types)
        found |= zip(rest, _product.bind(*values, *changes, jacobian=linear), strict=True)
    return [
        jnp.asarray(found[k], result.dtype)
        if k in smooth
        else jax.tree.map(lambda x: np.zeros(x.shape, jax.dtypes.float0), result)
        for k, result in enumerate(results)
    ]


@dataclass(frozen=True)
class _Jacobian:
    """The derivative of the ``chosen`` outputs of a function, known through its pull-back.

    A ``custom_vjp`` would have no forward mode. So the product with this matrix is a linear
    primitive, which JAX transposes for the backward mode.
    """

    function: Function
    varied: Varied
    num_outputs: int
    chosen: tuple[int, ...]
    types: tuple[jax.core.ShapedArray, ...]

    def split(
        self, args: Sequence[TensorLike]
    ) -> tuple[Sequence[TensorLike], Sequence[TensorLike]]:
        """The primitive's arguments are the values, and then a change of each varied one."""
        count = len(args) - len(self.varied)
        return args[:count], args[count:]

    def pull_back(
        self, values: Sequence[TensorLike], given: dict[int, TensorLike]
    ) -> list[TensorLike]:
        cotangents = [given.get(k) for k in range(self.num_outputs)]
        return self.function.pull_back(values, self.varied, cotangents)

    def times(self, args: Sequence[TensorLike]) -> list[TensorLike]:
        """The forward mode, which takes one backward pass for each number that it puts out."""
        values, changes = self.split(args)

        def entry(k: int, cotangent: TensorLike) -> TensorLike:
            gradients = self.pull_back(values, {k: cotangent})
            return sum(jnp.sum(g * jnp.real(c)) for g, c in zip(gradients, changes, strict=True))

        out = []
        for k, like in zip(self.chosen, self.types, strict=True):
            units = np.eye(like.size, dtype=like.dtype).reshape(like.size, *like.shape)
            entries = jax.vmap(lambda unit, k=k: entry(k, unit))
            change = entries(units)
            if jnp.issubdtype(like.dtype, jnp.complexfloating):
                change = change + 1j * entries(-1j * units)  # Im z = Re(-i z)
            out.append(change.reshape(like.shape).astype(like.dtype))
        return out


def _times(*args: TensorLike, jacobian: _Jacobian) -> list[TensorLike]:
    return jacobian.times(args)


def _transposed(cotangents: list[TensorLike], *args: TensorLike, jacobian: _Jacobian) -> list:
    values, changes = jacobian.split(args)
    given = zip(jacobian.chosen, cotangents, strict=True)
    gradients = jacobian.pull_back(values, {k: c for k, c in given if type(c) is not ad.Zero})
    return [None] * len(values) + [
        jnp.asarray(gradient, change.aval.dtype) if ad.is_undefined_primal(change) else None
        for gradient, change in zip(gradients, changes, strict=True)
    ]


def _batched(
    args: Sequence[TensorLike], axes: Sequence[int | None], *, jacobian: _Jacobian
) -> tuple[list[TensorLike], list[int]]:
    mapped = {k: jnp.moveaxis(args[k], axis, 0) for k, axis in enumerate(axes) if axis is not None}

    def one(row: dict[int, TensorLike]) -> list[TensorLike]:
        return _product.bind(*(row.get(k, arg) for k, arg in enumerate(args)), jacobian=jacobian)

    return jax.lax.map(one, mapped), [0] * len(jacobian.chosen)


def _refuse(*args: object, **kwargs: object) -> None:
    raise higher_order_error()


_product = Primitive("dgauss_jacobian_product")
_product.multiple_results = True
_product.def_impl(_times)
_product.def_abstract_eval(lambda *args, jacobian: jacobian.types)
mlir.register_lowering(_product, mlir.lower_fun(_times, multiple_results=True))
ad.primitive_transposes[_product] = _transposed
ad.primitive_jvps[_product] = _refuse
batching.primitive_batchers[_product] = _batched
