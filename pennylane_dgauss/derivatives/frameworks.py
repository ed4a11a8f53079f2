"""Hand a function to the framework that traces its values. None is imported before it is used."""

from collections.abc import Iterable, Sequence

import numpy as np
import pennylane as qml
from pennylane.typing import Result, TensorLike

from ..lowering.errors import RefusedError
from ..lowering.values import is_abstract, is_traced, to_numpy
from .function import Function

_GENERIC = 0.37  # no special angle, and a valid probability


def tracing_framework(values: Iterable[TensorLike]) -> str | None:
    """``"autograd"``, ``"torch"`` or ``"jax"``, or ``None`` if no value is traced."""
    one_of_each_type = {type(value): value for value in values if is_traced(value)}
    found = {qml.math.get_interface(value) for value in one_of_each_type.values()}
    if len(found) > 1:
        raise RefusedError(f"One call cannot mix the values of {' and '.join(sorted(found))}.")
    return found.pop() if found else None


def call(function: Function, values: Sequence[TensorLike], framework: str | None) -> list[Result]:
    """The outputs of ``function``, as differentiable arrays of ``framework``."""
    if framework == "autograd":
        from .autograd_bridge import call as bridge
    elif framework == "torch":
        from .torch_bridge import call as bridge
    elif framework == "jax":
        from .jax_bridge import call as bridge
    else:
        return function.evaluate(values, ())
    return bridge(function, values)


def numbers_or_stand_ins(values: Sequence[TensorLike]) -> list[TensorLike]:
    """Plain arrays, for checks that do not depend on the numbers that JAX has yet to give."""
    return [np.full(v.shape, _GENERIC, v.dtype) if is_abstract(v) else to_numpy(v) for v in values]


def converted(output: Result, framework: str | None) -> Result:
    """A constant output, as the array type of ``framework``."""
    if framework is None or isinstance(output, dict | list):
        return output
    return (
        np.asarray(output) if framework == "autograd" else qml.math.asarray(output, like=framework)
    )
