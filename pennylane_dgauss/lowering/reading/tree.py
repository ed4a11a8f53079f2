"""Walk everything that an operator holds, to find values that a framework follows.

A tape lists only ``op.data``. Numbers also sit in hyperparameters, operands and attributes, such
as the coefficients of ``qml.evolve`` and the exponent of ``qml.pow``.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from types import FunctionType, MethodType

import pennylane as qml
from pennylane.operation import Operator

from ..values import is_traced
from .common_gates import COMMON_GATES

_KNOWN = "pennylane.", "pennylane_dgauss."

# Classes that hold no number but their `data`. Circuits have so many of these that a walk shows.
PLAIN_OPERATORS = frozenset(COMMON_GATES) | {
    qml.AmplitudeDamping,
    qml.BitFlip,
    qml.DepolarizingChannel,
    qml.GeneralizedAmplitudeDamping,
    qml.PhaseDamping,
    qml.PhaseFlip,
    qml.ResetError,
    qml.ThermalRelaxationError,
    qml.ops.MidMeasure,
}


def leaves(node: object, seen: set[int] | None = None) -> Iterator[object]:
    """Each operator in the tree of ``node``, and each thing there that is no container.

    A parameter may come more than once, since a wrapper lists those of its operands too.
    """
    seen = set() if seen is None else seen
    if isinstance(node, Operator):
        yield node
        if type(node) in PLAIN_OPERATORS:
            yield from node.data
        elif id(node) not in seen:  # an attribute may point back at its owner
            seen.add(id(node))
            for part in _parts(node):
                yield from leaves(part, seen)
    elif isinstance(node, Mapping):
        for value in node.values():
            yield from leaves(value, seen)
    elif isinstance(node, list | tuple):
        for value in node:
            yield from leaves(value, seen)
    else:
        yield node


def _parts(op: Operator) -> list[object]:
    if isinstance(op, qml.ops.CompositeOp):
        return list(op.operands)
    parts = [*op.data, *op.hyperparameters.values()]
    if is_users(op):
        parts += vars(op).values()  # a user's class may keep a number anywhere
    return parts


def is_users(node: object) -> bool:
    """Whether ``node`` is an operator that neither PennyLane nor this package defines."""
    return isinstance(node, Operator) and not type(node).__module__.startswith(_KNOWN)


def has_only_a_matrix(op: Operator) -> bool:
    """Whether a user's subclass of a PennyLane gate restates its matrix, and nothing else.

    The generator, frequencies and decomposition that it inherits are then another gate's.
    """
    if not is_users(op):
        return False
    own = [kind for kind in type(op).__mro__ if not kind.__module__.startswith(_KNOWN)]
    parents = [kind for kind in type(op).__mro__ if kind not in own]
    if not any("compute_matrix" in vars(kind) for kind in parents if kind is not Operator):
        return False
    stated = {name for kind in own for name in vars(kind)}
    return bool(stated & {"matrix", "compute_matrix"}) and "generator" not in stated


def is_trainable(value: object) -> bool:
    """Whether a framework follows ``value``, or is to once a gradient is asked for."""
    if isinstance(value, float | int | complex | str):
        return False
    if is_traced(value):  # autograd's box around a Python float has no shape
        return True
    return hasattr(value, "shape") and bool(getattr(value, "requires_grad", False))


def holds_function(op: Operator) -> bool:
    """Whether ``op`` holds a function, whose variables show only in its decomposition."""
    return any(_is_function(leaf) for leaf in leaves(op))


def _is_function(leaf: object) -> bool:
    if isinstance(leaf, FunctionType | MethodType | partial):
        return True
    return callable(leaf) and not isinstance(leaf, type | Operator)  # such as a torch module


def are_plain_numbers(ops: Iterable[Operator]) -> bool:
    """One quick walk that rules out a trainable number, or code, inside all of ``ops``.

    What :data:`PLAIN_OPERATORS` hold is on the tape, and does not count.
    """
    return not any(
        is_trainable(leaf) or _is_function(leaf) or is_users(leaf) or _is_arithmetic(leaf)
        for leaf in leaves([op for op in ops if type(op) not in PLAIN_OPERATORS])
    )


def _is_arithmetic(leaf: object) -> bool:
    return isinstance(leaf, qml.ops.MeasurementValue) and leaf.has_processing


def is_constant(op: Operator) -> bool:
    """Whether no trainable value is, or may be, anywhere inside ``op``."""
    return not any(is_trainable(leaf) or _is_function(leaf) for leaf in leaves(op))
