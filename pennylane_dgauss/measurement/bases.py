"""The bases in which observables are diagonal."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.ops.qubit.observables import BasisStateProjector

from ..gaussian.arrays import MAX_MATRIX_WIRES, Array, check_size
from ..gaussian.dense import bloch_rotation, pauli_coefficients
from ..lowering.errors import RefusedError, describe
from ..lowering.reading.gates import FIXED
from ..lowering.reading.observables import LETTERS, pauli_sum, read_observable
from ..lowering.values import to_numpy

Axis = tuple[float, ...]
Signs = Mapping[int, Array]  # each wire's outcomes, as ±1

AXES: dict[str, Axis] = {"X": (1.0, 0.0, 0.0), "Y": (0.0, 1.0, 0.0), "Z": (0.0, 0.0, 1.0)}


class Diagonal(NamedTuple):
    """An observable that is a function of each wire's outcome along an axis."""

    axes: dict[int, Axis]
    value: Callable[[Signs], Any]


def fits(axes: Mapping[int, Axis], more: Mapping[int, Axis]) -> bool:
    """Whether one product basis holds both."""
    return all(axes.get(wire, axis) == axis for wire, axis in more.items())


def diagonal(op: Any, number: Mapping[Hashable, int]) -> Diagonal | None:
    """``op`` in a product basis, if one is found."""
    return _combined(summands(op, number), sum)


def summands(op: Any, number: Mapping[Hashable, int]) -> list[Diagonal]:
    """Terms that add up to the Hermitian operator ``op``, each in a product basis."""
    wires = [number[w] for w in op.wires]
    if letter := LETTERS.get(type(op)):
        return [_word(wires, letter, 1.0)]
    if isinstance(op, BasisStateProjector):
        wanted = list(zip(wires, 1 - 2 * to_numpy(op.data[0]).astype(int), strict=True))
        matches = lambda signs: np.all([signs[w] == s for w, s in wanted], axis=0) * 1.0  # noqa: E731
        return [Diagonal(dict.fromkeys(wires, AXES["Z"]), matches)]
    if len(wires) == 1 and op.has_matrix:
        return [_single_wire(wires[0], pauli_coefficients(to_numpy(op.matrix())))]
    if isinstance(op, qml.ops.Sum):
        return [term for part in op.operands for term in summands(part, number)]
    if isinstance(op, qml.ops.SProd):
        scalar = to_numpy(op.scalar)[()]
        return [_scaled(term, scalar) for term in summands(op.base, number)]
    if isinstance(op, qml.ops.Prod):
        factors = [diagonal(part, number) for part in op.operands]
        if all(factors) and (whole := _combined(factors, prod)):  # type: ignore[arg-type]
            return [whole]
    return [_word(*word, c) for word, c in pauli_sum(op, number).items()]


def local_frames(op: Any) -> Array | None:
    """The Bloch rotation on each wire of ``op`` that PennyLane diagonalizes it with, if any."""
    gates = _diagonalizing_gates(op)
    if any(len(gate.wires) > 1 for gate in gates):
        return None
    frames = {wire: np.eye(3) for wire in op.wires}
    for gate in gates:
        frames[gate.wires[0]] = bloch_rotation(to_numpy(gate.matrix())) @ frames[gate.wires[0]]
    return np.array(list(frames.values()))


def diagonalizer(op: Any) -> Array:
    """The unitary that PennyLane diagonalizes ``op`` with."""
    return to_numpy(qml.matrix(qml.tape.QuantumScript(_diagonalizing_gates(op)), op.wires))


def check_eigenbasis(op: Any) -> None:
    advice = "Measure in a product basis, or take expectation values of its terms."
    check_size(f"The entangled eigenbasis of {op.name}", len(op.wires), MAX_MATRIX_WIRES, advice)


def check_observable(op: Any, number: Mapping[Hashable, int]) -> None:
    """Refuse what is not finite and Hermitian, without multiplying long products out."""
    if isinstance(op, qml.ops.Prod) and not op.has_overlapping_wires and op.pauli_rep is None:
        for factor in op.operands:
            check_observable(factor, number)
    else:
        read_observable(op, [FIXED] * len(op.data), number)


def _diagonalizing_gates(op: Any) -> list[Any]:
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


def _word(wires: Sequence[int], letters: str, coefficient: Any) -> Diagonal:
    axes = {wire: AXES[letter] for wire, letter in zip(wires, letters, strict=True)}
    return Diagonal(axes, lambda signs: coefficient * prod([signs[w] for w in wires]))


def _single_wire(wire: int, coefficients: Array) -> Diagonal:
    constant, vector = coefficients[0], coefficients[1:]
    if not vector.any():
        return Diagonal({}, lambda signs: constant)
    # The sign and the rounding give opposite and nearly equal axes one name.
    axis = (vector / vector[np.abs(vector).argmax()]).real
    axis /= np.linalg.norm(axis)
    length = vector @ axis
    return Diagonal({wire: tuple(axis.round(13).tolist())}, lambda s: constant + length * s[wire])


def _scaled(term: Diagonal, scalar: Any) -> Diagonal:
    return Diagonal(term.axes, lambda signs: scalar * term.value(signs))


def _combined(parts: list[Diagonal], combine: Callable[[Any], Any]) -> Diagonal | None:
    axes: dict[int, Axis] = {}
    for part in parts:
        if not fits(axes, part.axes):
            return None
        axes.update(part.axes)
    return Diagonal(axes, lambda signs: combine(part.value(signs) for part in parts))
