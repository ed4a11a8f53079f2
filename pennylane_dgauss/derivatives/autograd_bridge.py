"""A function as an autograd primitive."""

from collections.abc import Callable, Sequence

import numpy as np
from autograd.extend import defjvp_argnums, defvjp_argnums, primitive
from autograd.tracer import getval
from pennylane.typing import Result, TensorLike

from ..lowering.values import is_traced
from .function import Function, Varied, forward_mode_error


def call(function: Function, values: Sequence[TensorLike]) -> list[Result]:
    varied = tuple(k for k, value in enumerate(values) if is_traced(value))
    outputs = function.evaluate([getval(value) for value in values], varied)
    outputs = [x if isinstance(x, dict | list) else np.asarray(x) for x in outputs]
    # Autograd has no zero gradient for integers and counts, so they go around it.
    smooth = [
        k for k, x in enumerate(outputs) if isinstance(x, np.ndarray) and x.dtype.kind in "fc"
    ]

    def pull_back(
        values: Sequence[TensorLike], varied: Varied, cotangents: Sequence[TensorLike]
    ) -> list[TensorLike]:
        given = {k: cotangents[j] for j, k in enumerate(smooth)}
        return function.pull_back(values, varied, [given.get(k) for k in range(len(outputs))])

    traced = _depend(tuple(outputs[k] for k in smooth), pull_back, *values)
    linked = {k: traced[j] for j, k in enumerate(smooth)}
    return [linked.get(k, output) for k, output in enumerate(outputs)]


_FIRST_VALUE = 2  # among the arguments of `_depend`


@primitive
def _depend(outputs: tuple, pull_back: Callable, *values: TensorLike) -> tuple:
    """Tell autograd that ``outputs`` came from ``values``."""
    return outputs


def _backward(argnums: Sequence[int], outputs: tuple, args: tuple, kwargs: dict) -> Callable:
    _, pull_back, *values = args
    varied = tuple(k - _FIRST_VALUE for k in argnums)

    def gradients(cotangents: Sequence[TensorLike]) -> list[TensorLike]:
        found = pull_back(values, varied, cotangents)
        return [
            g + 0j if np.iscomplexobj(getval(values[k])) else g
            for k, g in zip(varied, found, strict=True)
        ]

    return gradients


def _forward(*args: object) -> None:
    raise forward_mode_error("autograd")


defvjp_argnums(_depend, _backward)
defjvp_argnums(_depend, _forward)
