"""The errors that users see."""

from collections.abc import Hashable, Iterable

from pennylane.exceptions import DeviceError
from pennylane.operation import Operator


class NotGaussianError(DeviceError, ValueError):
    """This gate, state or Hamiltonian is outside the displaced Gaussian class.

    The message names the culprit as the user wrote it, the reason, and a way out.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> dg.rotation(qml.Toffoli([0, 1, 2]), range(3))
    Traceback (most recent call last):
    pennylane_dgauss.NotGaussianError: Toffoli on wires [0, 1, 2] (operation 0) is not a ...
    """

    __module__ = "pennylane_dgauss"
    operation: int | None = None  # the culprit's index in the circuit, where there is one
    non_gaussian: dict[int, int] | None = None  # doublings by operation, if there were too many


class RefusedError(DeviceError, ValueError):
    """A request that has no exact answer here for another reason: bad input, or a limit."""


def describe(op: Operator, index: int | None = None) -> str:
    """Name an operator and its wires, briefly."""
    place = "" if index is None else f" (operation {index})"
    return f"{op.name} on {describe_wires(op.wires)}{place}"


def describe_wires(wires: Iterable[Hashable]) -> str:
    labels = [repr(w) if isinstance(w, str) else str(w) for w in wires]
    if len(labels) > 8:
        labels = [*labels[:3], "…", *labels[-2:]]
    return f"wire {labels[0]}" if len(labels) == 1 else f"wires [{', '.join(labels)}]"


def not_gaussian(op: Operator, index: int, reason: str) -> NotGaussianError:
    error = NotGaussianError(
        f"{describe(op, index)} is not a displaced Gaussian operation here. {reason}"
    )
    error.operation = index
    return error
