"""A function as a PyTorch operation."""

from collections.abc import Sequence

import numpy as np
import torch
from pennylane.typing import Result, TensorLike
from torch.autograd.function import FunctionCtx

from ..lowering.values import is_traced
from .function import Function, Varied, forward_mode_error


def call(function: Function, values: Sequence[TensorLike]) -> list[Result]:
    varied = tuple(k for k, value in enumerate(values) if is_traced(value))
    if function.rereads_values:  # an optimizer may change them in place before the backward pass
        values = [value.clone() if is_traced(value) else value for value in values]
    return list(_Operation.apply(function, varied, *values))


class _Operation(torch.autograd.Function):
    @staticmethod
    def forward(ctx: FunctionCtx, function: Function, varied: Varied, *values: TensorLike) -> tuple:
        ctx.function, ctx.varied, ctx.values = function, varied, values
        ctx.set_materialize_grads(False)
        device = values[varied[0]].device
        return tuple(
            x if isinstance(x, dict | list) else _tensor(x, device)
            for x in function.evaluate(values, varied)
        )

    @staticmethod
    def backward(ctx: FunctionCtx, *cotangents: TensorLike | None) -> tuple:
        # PyTorch conjugates the cotangent of a complex output.
        plain = [c.conj() if c is not None and c.is_complex() else c for c in cotangents]
        gradients: list[TensorLike | None] = [None] * len(ctx.values)
        found = ctx.function.pull_back(ctx.values, ctx.varied, plain)
        for k, gradient in zip(ctx.varied, found, strict=True):
            gradients[k] = _tensor(gradient, ctx.values[k].device)
        return None, None, *gradients

    @staticmethod
    def jvp(ctx: FunctionCtx, *tangents: TensorLike) -> None:
        raise forward_mode_error("PyTorch")


def _tensor(array: TensorLike, device: torch.device) -> torch.Tensor:
    if isinstance(array, torch.Tensor):
        return array
    return torch.from_numpy(np.array(array)).to(device)
