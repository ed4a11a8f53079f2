"""An operator that stands for several, and new parameters for any operator."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.tape import QuantumScript
from pennylane.typing import TensorLike

from ..lowering.reading.gates import Gate
from ..lowering.reading.reader import Numbering, Slots, read_all, reads
from ..lowering.values import unrecorded


class Expanded(qml.operation.Operation):
    """The ``parts`` of the user's operator ``source``, under its name, so that errors name it."""

    grad_method = "F"

    def __init__(self, source: Operator, parts: Sequence[Operator]) -> None:
        super().__init__(*(value for part in parts for value in part.data), wires=source.wires)
        self.name = source.name
        self.hyperparameters["parts"] = tuple(parts)

    @property
    def parts(self) -> tuple[Operator, ...]:
        return self.hyperparameters["parts"]

    @cached_property
    def batch_size(self) -> int | None:
        return QuantumScript(self.parts).batch_size

    def decomposition(self) -> list[Operator]:
        return list(self.parts)


@reads(Expanded)
def _read_expanded(op: Expanded, slots: Slots, number: Numbering) -> list[Gate]:
    return [gate for gates in read_all(op.parts, slots, number) for gate in gates]


@bind_new_parameters.register
def _bind_expanded(op: Expanded, params: Sequence[TensorLike]) -> Expanded:
    values = iter(params)
    return Expanded(op, [rebound(part, [next(values) for _ in part.data]) for part in op.parts])


def rewrapped(wrapper: Operator, base: Operator) -> Operator:
    """The adjoint, condition or control of ``wrapper``, around another operator."""
    if isinstance(wrapper, qml.ops.Adjoint):
        return qml.ops.Adjoint(base)
    if isinstance(wrapper, qml.ops.Conditional):
        return qml.ops.Conditional(wrapper.meas_val, base)
    return qml.ops.Controlled(base, wrapper.control_wires, wrapper.control_values)


def is_wrapper(op: Operator) -> bool:
    """Whether :func:`rewrapped` applies. Named gates such as ``CRX`` keep their own class."""
    plain_control = type(op) in (qml.ops.Controlled, qml.ops.ControlledOp)
    return plain_control or isinstance(op, qml.ops.Adjoint | qml.ops.Conditional)


def rebound(op: Operator, values: Sequence[TensorLike]) -> Operator:
    """``op`` with these parameters."""
    if all(new is old for new, old in zip(values, op.data, strict=True)):
        return op
    # PennyLane's rule for qml.evolve fails on a Hamiltonian with coefficients. Registering a
    # better one would change what other devices do.
    if isinstance(op, qml.ops.Evolution):
        return qml.ops.Evolution(op.base, values[0])
    if isinstance(op, qml.ops.Exp):  # PennyLane's rule copies the old values, even a dead tracer
        return qml.ops.Exp(rebound(op.base, values[1:]), values[0])
    if isinstance(op, qml.ops.Pow):  # its base may be one of those
        return qml.ops.Pow(rebound(op.base, values), op.z)
    if isinstance(op, qml.PauliError):
        return qml.PauliError(op.hyperparameters["operators"], values[-1], op.wires)
    if is_wrapper(op):
        return rewrapped(op, rebound(op.base, values))
    return bind_new_parameters(op, values)


def bound(tape: QuantumScript, values: Mapping[int, TensorLike]) -> QuantumScript:
    """``tape`` with new values for the parameters with these indices."""
    measurements, first = [], 0

    def updated(op: Operator) -> Operator:
        nonlocal first
        data = [values.get(k, old) for k, old in enumerate(op.data, first)]
        first += len(data)
        return rebound(op, data)

    with unrecorded():
        operations = [updated(op) for op in tape.operations]
        for m in tape.measurements:
            measurements.append(m if m.obs is None else with_observable(m, updated(m.obs)))
    return QuantumScript(operations, measurements, tape.shots)


def with_observable(
    m: qml.measurements.MeasurementProcess, obs: Operator
) -> qml.measurements.MeasurementProcess:
    if obs is not m.obs:
        m = copy.copy(m)
        m.obs = obs
    return m
