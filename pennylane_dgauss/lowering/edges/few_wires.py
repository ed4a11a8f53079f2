"""Simulate the first gates on a few wires densely, and read the result as a Gaussian input."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.dense import PAULIS
from ...gaussian.program import FIXED
from ...gaussian.tolerances import DEFECT_MARGIN, DENSE_VECTOR, EIGHT_DIGITS, SINGLE_PRECISION
from ...gaussian.words import Word, Z
from ..errors import NotGaussianError
from ..reading.gates import ByValue, Gate, MatrixGate, PauliRotation, PauliRotations
from ..reading.matrices import bloch_unitaries, nearest_unitary, normalized
from ..reading.reader import read
from ..reading.states import vector_gates
from ..search.frames import to_frame
from ..values import matrix_of, to_numpy
from .operators import Operators, applied

MAX_START_WIRES = 10

DenseGate = PauliRotation | MatrixGate | ByValue
_FROM_AMPLITUDES = qml.StatePrep | qml.MottonenStatePreparation


class NotUnitaryError(Exception):
    """An operator is noise, a measurement or the like, and so has no place in a state vector."""


def prepared_gates(
    circuit: Operators, labels: Sequence[Hashable], line: tuple[int, ...], axes: Array
) -> list[Gate]:
    """Gates that prepare the state of ``circuit``; none unless it is Gaussian in this frame.

    The wires ``labels`` have the numbers ``line`` on the device, and ``axes`` play Z on them.
    """
    gates, tolerance = list(_dense_gates(circuit, labels)), _tolerance(circuit.ops)
    changes = [(j, u) for j, u in enumerate(bloch_unitaries(to_frame(axes))) if axes[j] != Z]
    gates += [MatrixGate((j,), unitary) for j, unitary in changes]
    back = [MatrixGate((line[j],), unitary.conj().T) for j, unitary in changes]
    notes = [ByValue()] * any(isinstance(gate, ByValue) for gate in gates)
    slots = sorted({g.slot for g in gates if isinstance(g, PauliRotation)} - {FIXED})
    is_batched = any(op.batch_size for op in circuit.ops)
    if not slots:
        vectors = _run(gates, len(line))
        state = vector_gates(vectors if is_batched else vectors[0], line, [line], tolerance)
        return [*state, *back, *notes] if state else []
    # Trainable gates count for their structure, so the state must be Gaussian at any other angles.
    shifts = dict(zip(slots, np.random.default_rng(0).uniform(1, 2, len(slots)), strict=True))
    shifted = [_shifted(gate, shifts) for gate in gates]
    if is_batched or not vector_gates(_run(shifted, len(line))[0], line, [line], tolerance):
        return []
    vector, *slopes = _run(gates, len(line), slots)
    state = vector_gates(vector, line, [line], tolerance)
    tangents = _tangents(vector, np.array(slopes), slots, line, tolerance)
    return [*state, *tangents, *back, *notes] if state and tangents is not None else []


def _tolerance(ops: Sequence[Operator]) -> float:
    if any(to_numpy(value).dtype in (np.float32, np.complex64) for op in ops for value in op.data):
        return SINGLE_PRECISION
    # PennyLane finds angles from amplitudes by an arcsine, which loses half the digits near 1.
    from_amplitudes = any(isinstance(op, _FROM_AMPLITUDES) for op in ops)
    return DEFECT_MARGIN * EIGHT_DIGITS if from_amplitudes else DENSE_VECTOR


def _dense_gates(circuit: Operators, labels: Sequence[Hashable]) -> Iterator[DenseGate]:
    """The gates on wires that are numbered along ``labels``."""
    number, touched = {wire: k for k, wire in enumerate(labels)}, set[Hashable]()
    for op, slots in zip(*circuit, strict=True):
        wires, by_value = tuple(number[w] for w in op.wires), any(s != FIXED for s in slots)
        if isinstance(op, qml.StatePrep) and touched.isdisjoint(op.wires):
            # On |0…0⟩ only a matrix's first column counts, so the vector may fill them all.
            vectors = to_numpy(op.data[0]).reshape(-1, 2 ** len(wires))
            yield MatrixGate(
                wires, np.repeat(normalized(vectors)[0][..., None], vectors.shape[1], 2)
            )
        elif (gates := _as_read(op, slots, number)) is not None:
            yield from gates
            by_value = False
        elif op.has_matrix and not isinstance(op, qml.ops.Conditional) and not by_value:
            yield MatrixGate(wires, nearest_unitary(matrix_of(op))[0])
        else:
            raise NotUnitaryError
        if by_value:
            yield ByValue()
        touched.update(op.wires)


def _as_read(
    op: Operator, slots: Sequence[int], number: dict[Hashable, int]
) -> list[DenseGate] | None:
    try:
        gates = read(op, slots, number)
    except (NotGaussianError, KeyError):  # the second for work wires
        return None
    out: list[DenseGate] = []
    for gate in gates:
        if isinstance(gate, MatrixGate):
            out.append(gate._replace(matrix=nearest_unitary(gate.matrix)[0]))
        elif isinstance(gate, DenseGate):
            out.append(gate)
        elif isinstance(gate, PauliRotations) and not gate.together:
            out += _one_by_one(gate)
        else:
            return None
    return out


def _one_by_one(gate: PauliRotations) -> Iterator[PauliRotation]:
    for k, which in enumerate(gate.which):
        angle, slot, scale = gate.angle[..., k][()], gate.sources.slot[k], gate.sources.scale[k]
        wires, letters = gate.words[which]
        yield PauliRotation(wires, letters, 1.0, angle)
        if slot != FIXED:  # a rotation by zero carries the derivative
            yield PauliRotation(wires, letters, scale, 0.0, int(slot))


def _shifted(gate: DenseGate, shifts: dict[int, float]) -> DenseGate:
    if isinstance(gate, PauliRotation) and gate.slot != FIXED:
        return gate._replace(value=gate.value + shifts[gate.slot])
    return gate


def _run(gates: Sequence[DenseGate], num_wires: int, slots: Sequence[int] = ()) -> Array:
    """The final vectors of a batch; or else the one vector, and its derivative by each slot."""
    tensors = np.zeros((1 + len(slots), *(2,) * num_wires), complex)
    tensors.flat[0] = 1
    row = {slot: 1 + k for k, slot in enumerate(slots)}
    for gate in gates:
        if isinstance(gate, MatrixGate):
            tensors = applied(gate.matrix, gate.wires, tensors)
        elif isinstance(gate, PauliRotation):
            word = gate.wires, gate.letters
            half = np.reshape(gate.scale * gate.value / 2, (-1, *(1,) * num_wires))
            tensors = np.cos(half) * tensors - 1j * np.sin(half) * _times(word, tensors)
            if gate.slot in row:
                tensors[row[gate.slot]] -= 0.5j * gate.scale * _times(word, tensors[:1])[0]
    return tensors.reshape(len(tensors), -1)


def _times(word: Word, tensors: Array) -> Array:
    for wire, letter in zip(*word, strict=True):
        tensors = applied(PAULIS["IXYZ".index(letter)], [wire], tensors)
    return tensors


def _tangents(
    vector: Array, slopes: Array, slots: list[int], line: tuple[int, ...], tolerance: float
) -> list[Gate] | None:
    """Rotations of planes by zero, whose derivatives move ``vector`` by ``slopes`` but for a phase.

    Even planes are tried first, since a displacement fits only at the start of the line.
    """
    k = len(line)
    even = [((j,), "Z") for j in range(k)] + [
        (tuple(range(i, j + 1)), first + "Z" * (j - i - 1) + last)
        for i, j in combinations(range(k), 2)
        for first in "XY"
        for last in "XY"
    ]
    odd = [(tuple(range(j + 1)), "Z" * j + last) for j in range(k) for last in "XY"]
    tensor, target = vector.reshape(1, *(2,) * k), np.hstack([slopes.real, slopes.imag]).T
    for words in (even, even + odd):
        moves = np.array([-0.5j * _times(word, tensor).ravel() for word in [*words, ((), "")]])
        basis = np.hstack([moves.real, moves.imag]).T
        rates = np.linalg.lstsq(basis, target, rcond=DEFECT_MARGIN * tolerance)[0]
        if np.abs(basis @ rates - target).max() <= DEFECT_MARGIN * tolerance:
            return [
                PauliRotation(tuple(line[j] for j in wires), letters, rate, 0.0, slot)
                for (wires, letters), of_word in zip(words, rates, strict=False)
                for slot, rate in zip(slots, of_word.tolist(), strict=True)
                if abs(rate) > tolerance
            ]
    return None
