"""Read one PennyLane operator as a list of gates.

A reader takes the operator, the slot of each of its parameters among the trainable ones
(``FIXED`` if it is not), and the number of each wire.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import singledispatch
from math import inf, pi, sqrt
from typing import Protocol, runtime_checkable

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ...gaussian.arrays import Array, to_line_order
from ..errors import NotGaussianError, RefusedError
from ..values import matrix_of, real_array, to_numpy
from .common_gates import COMMON_GATES
from .exponentials import PauliExponential, evolution_gates, exponential_gates
from .gates import (
    FIXED,
    ByValue,
    Conditioned,
    Gate,
    GaussianGate,
    PauliChannel,
    PauliMeasurement,
    PauliRotation,
    PauliRotations,
    Relaxation,
    element_sources,
    inverse,
)
from .matrices import (
    MAX_GATE_WIRES,
    basis_rotation,
    matrix_gates,
    nearest_rotation,
    nearest_unitary,
)
from .relaxation import is_identity, kraus_channel
from .states import density_gates, state_gates
from .tree import has_only_a_matrix

MAX_POWER_GATES = 2**24  # that an integer power of an operator may repeat its gates to

Numbering = Mapping[Hashable, int]
Slots = Sequence[int]
Reader = Callable[[Operator, Slots, Numbering], list[Gate]]


@runtime_checkable
class SupportsGaussianRotation(Protocol):
    """An operator that tells its own rotation, and so runs whole at any width."""

    def gaussian_rotation(self) -> Array:
        """The rotation in SO(2k+1) of the operator's ``k`` wires, taken as a line."""


def read(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    """The gates of any operator."""
    factors = COMMON_GATES.get(type(op))
    if factors is None:
        return (read_matrix if has_only_a_matrix(op) else reader)(op, slots, number)
    wires, values = numbered(op, number), [angle(value) for value in op.data]
    return [
        PauliRotation(wires[sites], letters, scale, 1.0, FIXED, from_clifford)
        if k is None
        else PauliRotation(wires[sites], letters, scale, values[k], slots[k])
        for sites, letters, scale, k, from_clifford in factors
    ]


def read_all(ops: Sequence[Operator], slots: Slots | None, number: Numbering) -> list[list[Gate]]:
    """The gates of each of ``ops``, whose parameters share out ``slots`` in order."""
    out, first = [], 0
    for op in ops:
        count = len(op.data)
        out.append(read(op, slots[first : first + count] if slots else (FIXED,) * count, number))
        first += count
    return out


def numbered(op: Operator, number: Numbering) -> tuple[int, ...]:
    return tuple([number[w] for w in op.wires.labels])


def angle(value: TensorLike) -> float | Array:
    """A float, or a batch of them. The builder checks all angles for NaN at once."""
    if isinstance(value, float):
        return value
    if hasattr(value, "detach") and not value.ndim and type(number := value.item()) is float:
        return number  # several times faster than the way through NumPy
    array = to_numpy(value)
    if array.ndim == 0 and array.dtype.kind != "c":
        return float(array)
    if array.ndim > 1:
        raise RefusedError(f"An angle must be a number or a 1-D batch, not of shape {array.shape}.")
    return real_array(array, "An angle")[()]


def by_value(gates: list[Gate], slots: Slots) -> list[Gate]:
    """Mark gates that were made from the values of the parameters alone."""
    return [*gates, ByValue()] if any(slot != FIXED for slot in slots) else gates


def has_plain_generator(op: Operator) -> bool:
    if len(op.data) != 1 or qml.math.ndim(op.data[0]) > 1:
        return False
    return isinstance(op, qml.ops.Evolution) or op.has_generator  # which would test a traced time


@singledispatch
def reader(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    """Read an operator of a kind that has no reader of its own."""
    wires, trainable = numbered(op, number), any(slot != FIXED for slot in slots)
    if isinstance(op, SupportsGaussianRotation):
        rotation = nearest_rotation(op.gaussian_rotation(), len(wires))
        return by_value([GaussianGate(wires, to_line_order(rotation))], slots)
    if op.has_matrix and 0 < len(wires) <= 2 and not trainable:
        return read_matrix(op, slots, number)
    if has_plain_generator(op):
        return evolution_gates(op.generator(), -angle(op.data[0]), slots[0], -1.0, number)
    if op.has_decomposition:
        return _read_decomposition(op, slots, number)
    if op.has_matrix or op.has_sparse_matrix:
        return read_matrix(op, slots, number)
    raise NotGaussianError(
        "It has no matrix, generator or decomposition to read. Give it a gaussian_rotation() "
        "method, or use default.qubit."
    )


def reads(*kinds: type) -> Callable[[Reader], Reader]:
    """Register a reader for these operator classes."""

    def register(function: Reader) -> Reader:
        for kind in kinds:
            reader.register(kind, function)
        return function

    return register


def decomposition(op: Operator, number: Numbering) -> Sequence[Operator]:
    """It may reach wires that are not among the operator's own, and so not on the device."""
    ops: Sequence[Operator] = op.decomposition()
    used = dict.fromkeys(w for each in ops for w in each.wires.labels)
    if extra := [w for w in used if w not in number and w not in op.wires]:
        raise NotGaussianError(
            f"Its decomposition uses the work wires {extra}. Add them to the device's wires."
        )
    return ops


def _read_decomposition(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    parts = read_all(decomposition(op, number), None, number)
    return by_value([gate for part in parts for gate in part], slots)


@reads(qml.QubitUnitary, qml.DiagonalQubitUnitary)
def read_matrix(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    if len(op.wires) > MAX_GATE_WIRES:
        raise NotGaussianError(
            f"A matrix is read on at most {MAX_GATE_WIRES} wires. Pass its rotation to "
            "dg.GaussianRotation, or use default.qubit."
        )
    matrix = matrix_of(op)
    return by_value(matrix_gates(matrix, numbered(op, number)), slots)


@reads(qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot, qml.GlobalPhase)
def _read_nothing(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    # A phase still counts for the batch size and for the NaN check.
    return [PauliRotation((), "", 0.0, angle(value)) for value in op.data]


@reads(qml.PauliRot, qml.MultiRZ)
def _read_pauli_rotation(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    word = op.hyperparameters.get("pauli_word", "Z" * len(op.wires))
    wires = tuple(w for w, letter in zip(numbered(op, number), word, strict=True) if letter != "I")
    scale, slot = (1.0, slots[0]) if wires else (0.0, FIXED)
    return [PauliRotation(wires, word.replace("I", ""), scale, angle(op.data[0]), slot)]


@reads(qml.FermionicSingleExcitation)
def _read_excitation(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    wires, value, string = numbered(op, number), angle(op.data[0]), "Z" * (len(op.wires) - 2)
    words = ((f"Y{string}X", -0.5), (f"X{string}Y", 0.5))
    return [PauliRotation(wires, letters, scale, value, slots[0]) for letters, scale in words]


@reads(qml.AngleEmbedding)
def _read_angle_embedding(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    features, wires = real_array(op.data[0], "The features"), numbered(op, number)
    letter = op.hyperparameters["rotation"].__name__[-1]
    sources = element_sources(slots[0], features, 1)
    return [
        PauliRotations(
            wires, [((w,), letter) for w in wires], np.arange(len(wires)), features, sources
        )
    ]


@reads(qml.BasisState)
def _read_basis_state(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    bits = to_numpy(op.data[0])
    if not np.isin(bits, (0, 1)).all():
        raise RefusedError("A basis state holds only 0 and 1.")
    wires = numbered(op, number)
    return [PauliRotation((w,), "X", pi, angle(bit)) for w, bit in zip(wires, bits.T, strict=True)]


@reads(qml.StatePrep)
def _read_state(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return by_value(state_gates(op.data[0], numbered(op, number)), slots)


@reads(qml.QubitDensityMatrix)
def _read_density_matrix(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return by_value(density_gates(op.data[0], numbered(op, number)), slots)


@reads(qml.allocation.Allocate, qml.allocation.Deallocate)
def _read_allocation(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    raise RefusedError(
        "Its wires have no place on the line. Apply qml.transforms.resolve_dynamic_wires first."
    )


@reads(qml.BasisRotation)
def _read_basis_rotation(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    matrix, wires = to_numpy(op.data[0]), numbered(op, number)
    if len(matrix) != len(wires):
        raise RefusedError(f"Its matrix has {len(matrix)} rows, for {len(wires)} wires.")
    if np.iscomplexobj(matrix) and qml.math.is_real_obj_or_close(matrix):
        # PennyLane drops this matrix's phases, so only the decomposition says what the gate is.
        nearest_unitary(matrix)  # refuses any other matrix
        with np.errstate(invalid="ignore"):  # its arccos can fail, as for the identity
            parts = qml.BasisRotation.compute_decomposition(matrix, op.wires)
        if np.isfinite([part.data[0] for part in parts]).all():
            return by_value([g for gates in read_all(parts, None, number) for g in gates], slots)
    return by_value([GaussianGate(wires, basis_rotation(matrix))], slots)


@reads(qml.ops.Evolution)
def _read_evolution(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return evolution_gates(op.base, angle(op.data[0]), slots[0], 1.0, number)


@reads(qml.ops.Exp)
def _read_exp(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return by_value(evolution_gates(op.base, 1j * to_numpy(op.coeff), FIXED, 1.0, number), slots)


@reads(PauliExponential)
def _read_exponential(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    angles = real_array(op.data[0], "The exponent of a unitary, divided by i,")
    words = [(tuple(number[w] for w in wires), letters) for wires, letters in op.words]
    sources = element_sources(slots[0], angles, 1)
    sources.slot[~np.array(op.hyperparameters["varies"])] = FIXED
    return exponential_gates(words, angles, sources)


@reads(qml.ops.Adjoint)
def _read_adjoint(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    gates = read(op.base, slots, number)
    if any(getattr(gate, "polarization", None) is not None for gate in gates):
        return _read_decomposition(op, slots, number)  # it depends on how the state is prepared
    return inverse(gates)


@reads(qml.ops.Pow)
def _read_power(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    power, trainable = float(op.z), any(slot != FIXED for slot in slots)
    # Like default.qubit, take a constant gate's principal root, and scale a trainable one's angle.
    if not power.is_integer():
        if len(op.wires) <= MAX_GATE_WIRES and op.has_matrix and not trainable:
            return read_matrix(op, slots, number)
        return reader.dispatch(object)(op, slots, number)
    gates = read(op.base, slots, number)
    if power == 0:
        # No rotation, but the parameters still count for the batch size.
        return [PauliRotation((), "", 0.0, np.zeros(op.base.batch_size or ())[()])]
    if len(gates) * abs(power) > MAX_POWER_GATES:
        raise RefusedError(
            f"It repeats its gates past the limit of {MAX_POWER_GATES:,}. Multiply their angles, "
            "or pass a power of dg.rotation to dg.GaussianRotation."
        )
    return (gates if power > 0 else inverse(gates)) * abs(int(power))


@reads(qml.ops.Prod)
def _read_product(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return [gate for part in reversed(read_all(op.operands, slots, number)) for gate in part]


@reads(qml.ops.MidMeasure)
def _read_measurement(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    wires = numbered(op, number)
    reset = Conditioned(wires, qml.ops.MeasurementValue([op]), [PauliRotation(wires, "X", pi)])
    measurement = PauliMeasurement(wires, "Z", op)
    return [measurement, reset] if op.reset else [measurement]


@reads(qml.ops.PauliMeasure)
def _read_pauli_measurement(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return [PauliMeasurement(numbered(op, number), op.pauli_word, op)]


@reads(qml.ops.Conditional)
def _read_conditional(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return [Conditioned(numbered(op, number), op.meas_val, read(op.base, slots, number))]


@reads(qml.operation.Channel)
def _read_channel(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    kind, wires = type(op), numbered(op, number)
    letters = {qml.BitFlip: "X", qml.PhaseFlip: "Z", qml.PhaseDamping: "Z"}.get(kind)
    if kind is qml.PauliError:
        word = op.hyperparameters["operators"]
        wires = tuple(w for w, letter in zip(wires, word, strict=True) if letter != "I")
        letters = word.replace("I", "")
    elif letters is None and kind is not qml.DepolarizingChannel:
        operators = kraus_channel(op)
        is_idle = is_identity(operators) and all(slot == FIXED for slot in slots)
        return [] if is_idle else by_value([Relaxation(wires, operators)], slots)
    p = angle(op.data[-1])
    if isinstance(p, np.ndarray) or not 0 <= p <= 1:
        raise RefusedError(f"Its probability must be one number in [0, 1], not {p}.")
    slope = 1.0
    if kind is qml.PhaseDamping:  # coherences shrink by √(1 - γ) = 1 - 2p
        coherence = sqrt(1 - p)
        p, slope = p / (2 + 2 * coherence), 0.25 / coherence if coherence else inf
    if not wires or (p == 0 and slots[-1] == FIXED):
        return []
    if letters is None:
        return [PauliChannel(wires, "X", "Z", (1 / 3, 1 / 3, 1 / 3), p, slots[-1], slope)]
    return [PauliChannel(wires, letters, letters, (1.0, 0.0, 0.0), p, slots[-1], slope)]
