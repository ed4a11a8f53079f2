"""The bases in which observables are diagonal."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.qubit.observables import BasisStateProjector

from ..gaussian.arrays import MAX_MATRIX_WIRES, Array, check_size
from ..gaussian.dense import bloch_rotation, pauli_coefficients
from ..gaussian.tolerances import AXIS_DIGITS, ZERO
from ..lowering.errors import RefusedError, describe
from ..lowering.reading.gates import FIXED
from ..lowering.reading.observables import LETTERS, pauli_sum, read_observable
from ..lowering.values import to_numpy

Axis = tuple[float, ...]  # a unit Bloch vector
Signs = Mapping[int, Array]  # each wire's outcomes, as ±1
Values = Array | complex  # one for each shot, or one for all

AXES: dict[str, Axis] = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}


@dataclass
class ProductBasis:
    """An axis for each of some wires. An outcome is a row of bits, 0 for "along the axis"."""

    axes: dict[int, Axis] = field(default_factory=dict)
    columns: dict[int, int] = field(default_factory=dict)  # of each wire in an outcome

    @property
    def wires(self) -> list[int]:
        return list(self.axes)

    def fits(self, axes: Mapping[int, Axis]) -> bool:
        """Whether these axes can be measured in the same shot."""
        return all(self.axes.get(wire, axis) == axis for wire, axis in axes.items())

    def add(self, axes: Mapping[int, Axis]) -> list[int]:
        """Measure along these axes too, and return their columns."""
        self.axes.update(axes)
        return [self.columns.setdefault(wire, len(self.columns)) for wire in axes]


class Eigenbasis(NamedTuple):
    """An entangled basis of a few wires. An outcome is a row with the number of one vector."""

    wires: list[int]
    unitary: Array  # takes basis vector k to |k⟩


Basis = ProductBasis | Eigenbasis


class Diagonal(NamedTuple):
    """An operator that is a function of each wire's outcome along an axis."""

    axes: dict[int, Axis]
    value: Callable[[Signs], Values]
    bound: float  # no partial sum of `value` is larger, so this sets its rounding error

    def of_bits(self, bits: Array) -> Array:
        """The real part of the value of each row of bits, whose columns follow ``axes``.

        The imaginary parts of the terms of a Hermitian operator cancel.
        """
        value = self.value(dict(zip(self.axes, 1 - 2 * bits.T, strict=True)))
        return np.broadcast_to(np.asarray(value).real.astype(float), len(bits))


def named_axis(vector: Array) -> Axis:
    """A unit vector, rounded so that equal axes compare equal."""
    return tuple(vector.round(AXIS_DIGITS).tolist())


def diagonal(op: Operator, number: Mapping[Hashable, int]) -> Diagonal | None:
    """``op`` in a product basis, if one is found."""
    return _combined(summands(op, number), sum)


def summands(op: Operator, number: Mapping[Hashable, int]) -> list[Diagonal]:
    """Terms that add up to ``op``, each in a product basis. ``op`` need not be Hermitian."""
    wires = [number[w] for w in op.wires]
    if letter := LETTERS.get(type(op)):
        return [_word(wires, letter, 1.0)]
    if isinstance(op, BasisStateProjector):
        return [_projector(wires, to_numpy(op.data[0]))]
    if len(wires) == 1 and op.has_matrix:
        return _single_wire(wires[0], pauli_coefficients(to_numpy(op.matrix())))
    if isinstance(op, qml.ops.Sum):
        return [term for part in op.operands for term in summands(part, number)]
    if isinstance(op, qml.ops.SProd):
        scalar = to_numpy(op.scalar).item()
        return [_scaled(term, scalar) for term in summands(op.base, number)]
    if isinstance(op, qml.ops.Prod):
        # Factors that are diagonal in one basis commute, so their values multiply.
        factors = [factor for part in op.operands if (factor := diagonal(part, number))]
        if len(factors) == len(op.operands) and (whole := _combined(factors, prod)):
            return [whole]
    return [_word(*word, c) for word, c in pauli_sum(op, number).items()]


def local_frames(op: Operator) -> Array | None:
    """The Bloch rotation on each wire of ``op`` that PennyLane diagonalizes it with, if any."""
    gates = _diagonalizing_gates(op)
    if any(len(gate.wires) > 1 for gate in gates):
        return None
    frames = {wire: np.eye(3) for wire in op.wires}
    for gate in gates:
        frames[gate.wires[0]] = bloch_rotation(to_numpy(gate.matrix())) @ frames[gate.wires[0]]
    return np.array(list(frames.values()))


def diagonalizer(op: Operator) -> Array:
    """The unitary that PennyLane diagonalizes ``op`` with."""
    return to_numpy(qml.matrix(qml.tape.QuantumScript(_diagonalizing_gates(op)), op.wires))


def check_eigenbasis(op: Operator) -> None:
    """Refuse a dense eigenbasis on too many wires."""
    advice = "Measure in a product basis, or take expectation values of its terms."
    check_size(f"The entangled eigenbasis of {op.name}", len(op.wires), MAX_MATRIX_WIRES, advice)


def check_observable(op: Operator, number: Mapping[Hashable, int]) -> None:
    """Refuse what is not finite and Hermitian, without multiplying long products out."""
    if isinstance(op, qml.ops.Prod) and not op.has_overlapping_wires and op.pauli_rep is None:
        for factor in op.operands:
            check_observable(factor, number)
    else:
        read_observable(op, [FIXED] * len(op.data), number)


def _diagonalizing_gates(op: Operator) -> list[Operator]:
    if isinstance(op, qml.ops.SProd):
        return _diagonalizing_gates(op.base)
    if isinstance(op, qml.ops.CompositeOp):
        # PennyLane builds a dense matrix for each group of overlapping operands.
        for group in op.overlapping_ops:
            if len(group) > 1:
                check_eigenbasis(type(op)(*group) if type(op) is qml.ops.Prod else qml.sum(*group))
    if not op.has_diagonalizing_gates:
        raise RefusedError(f"The observable {describe(op)} has no basis to measure in.")
    return op.diagonalizing_gates()


def _word(wires: Sequence[int], letters: str, coefficient: complex) -> Diagonal:
    axes = {wire: AXES[letter] for wire, letter in zip(wires, letters, strict=True)}
    return Diagonal(
        axes, lambda signs: coefficient * prod([signs[w] for w in wires]), abs(coefficient)
    )


def _projector(wires: Sequence[int], bits: Array) -> Diagonal:
    wanted = list(zip(wires, 1 - 2 * bits.astype(int), strict=True))

    def matches(signs: Signs) -> Array:
        return np.all([signs[wire] == sign for wire, sign in wanted], axis=0) * 1.0

    return Diagonal(dict.fromkeys(wires, AXES["Z"]), matches, 1.0)


def _single_wire(wire: int, coefficients: Array) -> list[Diagonal]:
    """``constant + vector · σ``, from the coefficients of 1, X, Y and Z."""
    constant, vector = coefficients[0], coefficients[1:]
    if not vector.any():
        return [_word((), "", constant)]
    # Dividing by the largest entry takes out the phase, and gives opposite axes one name.
    direction = vector / vector[np.abs(vector).argmax()]
    if np.abs(direction.imag).max() > ZERO:
        # Not a multiple of a real axis, so there is no eigenbasis: σ⁺ = (X + iY)/2 is an example.
        paulis = [_word([wire], p, c) for p, c in zip("XYZ", vector, strict=True) if c]
        return [_word((), "", constant), *paulis]
    axis = direction.real / np.linalg.norm(direction.real)
    length = vector @ axis
    bound = abs(constant) + abs(length)
    return [Diagonal({wire: named_axis(axis)}, lambda s: constant + length * s[wire], bound)]


def _scaled(term: Diagonal, scalar: complex) -> Diagonal:
    return Diagonal(term.axes, lambda signs: scalar * term.value(signs), abs(scalar) * term.bound)


def _combined(
    parts: list[Diagonal], combine: Callable[[Iterable[Values]], Values]
) -> Diagonal | None:
    """The sum or the product of ``parts``, if one product basis holds them all."""
    basis = ProductBasis()
    for part in parts:
        if not basis.fits(part.axes):
            return None
        basis.add(part.axes)
    bound = np.asarray(combine(part.bound for part in parts)).item()
    return Diagonal(basis.axes, lambda signs: combine(part.value(signs) for part in parts), bound)
