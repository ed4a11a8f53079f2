"""Find traced values that a tape holds, but does not list among its parameters."""

from collections.abc import Iterable, Iterator, Mapping
from types import FunctionType

import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue
from pennylane.tape import QuantumScript
from pennylane.typing import TensorLike

from ..lowering.errors import describe
from ..lowering.reading.reader import SupportsGaussianRotation
from ..lowering.reading.tree import PLAIN_OPERATORS, are_plain_numbers, is_users, leaves
from ..lowering.values import is_traced, unrecorded

_MATRIX_WIRES = 8  # a wider matrix is never read


def hidden_values(tape: QuantumScript) -> Iterator[tuple[str, TensorLike]]:
    """Each traced value that the device cannot follow, after the name of what holds it."""
    for index, op in enumerate([] if are_plain_numbers(tape.operations) else tape.operations):
        if type(op) not in PLAIN_OPERATORS:
            yield from ((describe(op, index), v) for v in unlisted(op) if is_traced(v))
    for index, m in enumerate(tape.measurements):
        yield from ((f"Measurement {index}", v) for v in _in_measurement(m) if is_traced(v))


def unlisted(op: Operator) -> Iterator[object]:
    """Whatever in the tree of ``op`` does not reach ``op.data``."""
    if type(op) in PLAIN_OPERATORS:
        return
    # qml.evolve lists only its time, even if the same number is also a coefficient.
    listed = set() if isinstance(op, qml.ops.Evolution) else set(map(id, op.data))
    held = op.operands if isinstance(op, qml.ops.CompositeOp) else op.hyperparameters.values()
    for part in _flattened(held):
        if isinstance(part, Operator):
            yield from (value for value in part.data if id(value) not in listed)
            yield from unlisted(part)
        elif isinstance(part, MeasurementValue):
            yield from _in_closure(part)
        else:
            yield part
    if is_users(op):
        yield from (leaf for leaf in leaves(op) if id(leaf) not in listed)
        if not any(map(is_traced, op.data)):
            yield _as_read(op)


def _as_read(op: Operator) -> object:
    """What the device would read of a user's operator, whose methods may use any variable."""
    with unrecorded():
        if isinstance(op, SupportsGaussianRotation):
            return op.gaussian_rotation()
        return op.matrix() if op.has_matrix and len(op.wires) <= _MATRIX_WIRES else None


def _in_measurement(m: MeasurementProcess) -> Iterator[object]:
    if m.obs is not None:
        if m.obs.pauli_rep is None:  # or else it is arithmetic on words, which lists all
            yield from unlisted(m.obs)
        return
    for part in _flattened(vars(m).values()):
        if isinstance(part, MeasurementValue):
            yield from _in_closure(part)
        elif isinstance(part, MeasurementProcess):
            yield from _in_measurement(part)
            yield from leaves(part.obs)
        else:
            yield from leaves(part)


def _in_closure(value: MeasurementValue) -> Iterator[object]:
    """The constants in arithmetic on outcomes, which PennyLane keeps in nested lambdas."""
    waiting: list[object] = [value]
    seen = set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, MeasurementValue):
            waiting += [node.processing_fn] if node.has_processing else []
        elif isinstance(node, FunctionType):
            waiting += _flattened(cell.cell_contents for cell in node.__closure__ or ())
        else:
            yield node


def _flattened(nodes: Iterable[object]) -> Iterator[object]:
    for node in nodes:
        if isinstance(node, Mapping):
            yield from _flattened(node.values())
        elif isinstance(node, list | tuple):
            yield from _flattened(node)
        else:
            yield node
