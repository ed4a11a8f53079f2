"""Bring every trainable angle to the surface, where the lowering can differentiate by it.

A template computes its angles from its parameters in the user's array framework. Decomposing it
before the device boundary leaves that part of the chain rule to the framework.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pennylane as qml
from pennylane.ops.functions import bind_new_parameters

from ..lowering.reading.common_gates import COMMON_GATES
from ..lowering.reading.exponentials import PauliExponential
from ..lowering.reading.gates import Gate
from ..lowering.reading.reader import (
    Numbering,
    Slots,
    SupportsGaussianRotation,
    has_plain_generator,
    read_all,
    reader,
    reads,
)
from ..lowering.values import unrecorded


class Expanded(qml.operation.Operation):
    """The pieces of one of the user's operators, under its name, so that errors can point to it."""

    def __init__(self, *data: Any, wires: Any, pieces: tuple, source: str) -> None:
        super().__init__(*data, wires=wires)
        self.hyperparameters.update(pieces=pieces, source=source)
        self.name = source

    @cached_property
    def batch_size(self) -> int | None:
        return qml.tape.QuantumScript(self.decomposition()).batch_size

    @staticmethod
    def compute_decomposition(*data: Any, wires: Any, pieces: tuple, source: str) -> list:
        values = iter(data)
        return [bind_new_parameters(p, [next(values) for _ in p.data]) for p in pieces]


@bind_new_parameters.register
def _bind_expanded(op: Expanded, params: Sequence[Any]) -> Expanded:
    return Expanded(*params, wires=op.wires, **op.hyperparameters)  # the default copies each piece


@bind_new_parameters.register(qml.ops.Evolution)
def _bind_evolution(op: Any, params: Sequence[Any]) -> Any:
    # PennyLane's own rule raises an IndexError whenever the Hamiltonian has coefficients, and each
    # gradient method but backpropagation goes through it.
    return qml.ops.Evolution(op.base, params[0])


@reads(Expanded)
def _read_expanded(op: Any, slots: Slots, number: Numbering) -> list[Gate]:
    return [item for part in read_all(op.decomposition(), slots, number) for item in part]


def expose(op: Any) -> Any:
    """``op`` itself if its trainable parameters can be read as they are, or else its pieces."""
    if type(op) in COMMON_GATES:
        return op
    with unrecorded():
        pieces = _pieces(op)
        if len(pieces) == 1 and pieces[0] is op:
            return op
        data = [value for piece in pieces for value in piece.data]
        return Expanded(*data, wires=op.wires, pieces=tuple(pieces), source=op.name)


def hidden_parameters(op: Any) -> Iterator[Any]:
    """The coefficients inside ``qml.evolve``, which a tape does not list."""
    if isinstance(op, qml.ops.Evolution):
        yield from op.base.data
    elif isinstance(op, qml.ops.SymbolicOp):
        yield from hidden_parameters(op.base)
    elif isinstance(op, qml.ops.Prod):
        for operand in op.operands:
            yield from hidden_parameters(operand)


def _trains(values: Any) -> bool:
    return any(qml.math.requires_grad(value) for value in values)


def _pieces(op: Any) -> list[Any]:
    if type(op) in COMMON_GATES:
        return [op]
    hidden = _trains(hidden_parameters(op))
    if not (hidden or _trains(op.data)):
        return [op]
    if isinstance(op, qml.ops.Exp):
        return [op] if isinstance(op, qml.ops.Evolution) and not hidden else _exponential(op)
    if isinstance(op, qml.ops.Adjoint):
        return [qml.ops.Adjoint(piece) for piece in reversed(_pieces(op.base))]
    if isinstance(op, qml.ops.Conditional):
        return [qml.ops.Conditional(op.meas_val, piece) for piece in _pieces(op.base)]
    if isinstance(op, qml.ops.Pow) and float(op.z).is_integer():
        return _pieces(op.base if op.z > 0 else qml.ops.Adjoint(op.base)) * abs(int(op.z))
    has_reader = reader.dispatch(type(op)) is not reader.dispatch(object)
    if isinstance(op, qml.ops.Prod | qml.ops.Pow | qml.BasisRotation):
        has_reader = False
    whole = has_reader or isinstance(op, SupportsGaussianRotation) or has_plain_generator(op)
    if (whole and not hidden) or not op.has_decomposition:
        return [op]
    return [piece for part in op.decomposition() for piece in _pieces(part)]


def _exponential(op: Any) -> list[Any]:
    sentence = op.base.pauli_rep
    if sentence is None:
        return [qml.ops.Exp(op.base, op.coeff)]  # read by value, with all its parameters in view
    real = isinstance(op, qml.ops.Evolution)
    time = op.data[0] if real else op.coeff
    trains_time = qml.math.requires_grad(time)
    like = qml.math.get_interface(time, *sentence.values())
    words, angles, varies = [], [], []
    for word, coefficient in sentence.items():
        trains = qml.math.requires_grad(coefficient)
        if word and (trains or qml.math.any(coefficient != 0)):
            t, c = (
                qml.math.asarray(x, like=like) if hasattr(x, "shape") and like == "torch" else x
                for x in (time, coefficient)
            )
            words.append((tuple(word), "".join(word.values())))
            angles.append(2 * t * c if real else 2j * t * c)
            varies.append(trains or trains_time)
    if not words:
        return []
    zero = 0 * sum(angles)  # gives every angle one framework, type and batch shape
    stacked = qml.math.stack([zero + angle for angle in angles], axis=-1)
    if "complex" in qml.math.get_dtype_name(stacked):
        # A non-unitary exponent turns into NaN, which the lowering refuses.
        unitary = qml.math.abs(qml.math.imag(stacked)) < 1e-6 * (1 + qml.math.abs(stacked))
        stacked = qml.math.real(stacked) + qml.math.where(unitary, 0.0, float("nan"))
    return [PauliExponential(stacked, op.wires, tuple(words), tuple(varies))]
