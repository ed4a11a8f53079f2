"""Numbers out of any array framework, and wires out of any collection."""

import sys
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager
from typing import TypeVar

import numpy as np
import pennylane as qml
import scipy.sparse
from autograd.tracer import Box, getval
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from ..gaussian.arrays import Array
from ..gaussian.tolerances import DOUBLE_PRECISION
from .errors import RefusedError

T = TypeVar("T")


class _Discarding(qml.queuing.AnnotatedQueue):
    def append(self, obj: object, **kwargs: object) -> None:
        """Keeping each operator would be a good part of the cost of making it."""


def unrecorded() -> AbstractContextManager[object]:
    """A context in which new operators do not join the circuit that is being recorded.

    A throwaway queue takes PennyLane's lock. ``QueuingManager.stop_recording`` swaps a global list
    without it, which deadlocks QNodes in other threads.
    """
    return _Discarding()


def is_traced(value: object) -> bool:
    """Whether a framework is following this value, so that its number is not the whole story."""
    if isinstance(value, float | np.ndarray):
        return False
    if isinstance(value, Box):
        return True
    # A framework that was never imported has made no values.
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if torch and isinstance(value, torch.Tensor):
        if value.requires_grad and torch.is_grad_enabled():
            return True
        return torch.autograd.forward_ad.unpack_dual(value).tangent is not None
    return jax is not None and isinstance(value, jax.core.Tracer)


def is_abstract(value: object) -> bool:
    """Whether JAX is tracing ``value``, so that it may have no numbers yet."""
    return (
        type(value) is not np.ndarray
        and qml.math.get_interface(value) == "jax"
        and is_traced(value)
    )


def line_of(wires: WiresLike) -> list[Hashable]:
    """One label, or any iterable of at least one distinct label, as a list."""
    line = qml.wires.Wires(list(wires) if isinstance(wires, Iterator) else wires).tolist()
    if not line:
        raise ValueError("At least one wire is needed.")
    return line


def to_numpy(value: object) -> Array:
    """The numbers in ``value``, without a copy where possible."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, Box):
        return to_numpy(getval(value))
    if hasattr(value, "detach"):
        return value.detach().cpu().resolve_conj().resolve_neg().numpy()
    if not isinstance(value, np.ndarray) and scipy.sparse.issparse(value):
        return scipy.sparse.coo_array(value).toarray()
    return np.asarray(value)


def matrix_of(op: Operator) -> Array:
    """The numbers in an operator's matrix, dense or sparse."""
    if not op.has_matrix:
        return to_numpy(op.sparse_matrix())
    try:
        return to_numpy(op.matrix())
    except TypeError:  # PennyLane's Rot, U2 and U3 fail on a float before a PyTorch tensor
        with unrecorded():
            return to_numpy(bind_new_parameters(op, [to_numpy(x) for x in op.data]).matrix())


def is_complex(value: TensorLike) -> bool:
    return "complex" in qml.math.get_dtype_name(value)


def shape_of(value: TensorLike) -> tuple[int, ...]:
    """Without a conversion, which a traced value does not allow."""
    return tuple(value.shape) if hasattr(value, "shape") else np.shape(value)


def real_array(value: object, what: str, unit: float = 1.0) -> Array:
    """``value`` as finite float64 numbers.

    An imaginary part must be rounding error of the largest number, or of ``unit``. That is 1 for
    angles and rotations, and 0 for what has no natural size, such as energies.
    """
    try:
        array = to_numpy(value)
        finite = np.isfinite(array).all()
    except (TypeError, ValueError) as error:
        raise RefusedError(f"{what} must be a rectangular array of numbers.") from error
    if not finite:
        raise RefusedError(f"{what} must be finite, but holds NaN or infinity.")
    if array.dtype.kind == "c":
        imaginary = np.abs(array.imag).max(initial=0)
        if imaginary > DOUBLE_PRECISION * max(unit, np.abs(array.real).max(initial=0)):
            raise RefusedError(
                f"{what} must be real, but has an imaginary part of {imaginary:.3g}."
            )
        array = array.real
    return array.astype(float, copy=False)


def untraced(value: T, what: str) -> T:
    """``value`` itself, unless using only its number would lose a gradient."""
    if is_traced(value):
        raise RefusedError(
            f"{what} is being traced or differentiated, but only its value can be used here. "
            "Pass a constant array."
        )
    return value
