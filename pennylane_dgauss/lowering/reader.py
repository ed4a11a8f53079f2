"""Read one PennyLane operator as a list of items.

A reader takes the operator, the place of each of its parameters among the trainable ones
(``FIXED`` if it is not), and the number of each wire.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import singledispatch
from math import pi, sqrt
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pennylane as qml

from ..gaussian.arrays import Array, to_line_order
from .errors import NotGaussianError, RefusedError
from .exponentials import PauliExponential, exponential_items, generated_items
from .gates import GATES
from .items import (
    FIXED,
    Branch,
    Item,
    Measure,
    Noise,
    Opaque,
    Rotation,
    Turn,
    Turns,
    element_sources,
    inverse,
)
from .matrices import (
    MAX_GATE_WIRES,
    basis_rotation,
    nearest_rotation,
    state_items,
    unitary_items,
)
from .values import real_array, to_numpy

Numbering = Mapping[Hashable, int]
Places = Sequence[int]


@runtime_checkable
class SupportsGaussianRotation(Protocol):
    """An operator that tells its own rotation, and so runs whole at any width."""

    def gaussian_rotation(self) -> Array:
        """The rotation in SO(2k+1) of the operator's ``k`` wires, taken as a line."""


def read(op: Any, places: Places, number: Numbering) -> list[Item]:
    """The items of any operator."""
    pieces = GATES.get(type(op))
    if pieces is None:
        return reader(op, places, number)
    wires, values = numbered(op, number), [angle(value) for value in op.data]
    return [
        Turn(wires[sites], letters, scale, 1.0, FIXED, bread)
        if k is None
        else Turn(wires[sites], letters, scale, values[k], places[k])
        for sites, letters, scale, k, bread in pieces
    ]


def read_all(ops: Sequence[Any], places: Places | None, number: Numbering) -> list[list[Item]]:
    """The items of each of ``ops``, whose parameters share out ``places`` in order."""
    out, first = [], 0
    for op in ops:
        count = len(op.data)
        out.append(read(op, places[first : first + count] if places else (FIXED,) * count, number))
        first += count
    return out


def numbered(op: Any, number: Numbering) -> tuple[int, ...]:
    return tuple([number[w] for w in op.wires.labels])


def angle(value: Any) -> Any:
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


def by_value(items: list[Item], places: Places) -> list[Item]:
    """Mark items that were made from the values of the parameters alone."""
    return [*items, Opaque()] if any(place != FIXED for place in places) else items


def has_plain_generator(op: Any) -> bool:
    return len(op.data) == 1 and op.has_generator and qml.math.ndim(op.data[0]) <= 1


@singledispatch
def reader(op: Any, places: Places, number: Numbering) -> list[Item]:
    """Read an operator of a kind that has no reader of its own."""
    wires, trainable = numbered(op, number), any(place != FIXED for place in places)
    if isinstance(op, SupportsGaussianRotation):
        rotation = nearest_rotation(op.gaussian_rotation(), len(wires))
        return by_value([Rotation(wires, to_line_order(rotation))], places)
    if op.has_matrix and 0 < len(wires) <= 2 and not trainable:
        return read_matrix(op, places, number)
    if has_plain_generator(op):
        return generated_items(op.generator(), -angle(op.data[0]), places[0], -1.0, number)
    if op.has_decomposition:
        return _read_decomposition(op, places, number)
    if op.has_matrix:
        return read_matrix(op, places, number)
    raise NotGaussianError(
        "It has no matrix, generator or decomposition to read. Give it a gaussian_rotation() "
        "method, or use default.qubit."
    )


def reads(*kinds: type) -> Callable[[Any], Any]:
    """Register a reader for these operator classes."""

    def register(function: Any) -> Any:
        for kind in kinds:
            reader.register(kind, function)
        return function

    return register


def _read_decomposition(op: Any, places: Places, number: Numbering) -> list[Item]:
    return by_value(
        [item for part in read_all(op.decomposition(), None, number) for item in part], places
    )


@reads(qml.QubitUnitary, qml.DiagonalQubitUnitary)
def read_matrix(op: Any, places: Places, number: Numbering) -> list[Item]:
    if len(op.wires) > MAX_GATE_WIRES:
        raise NotGaussianError(
            f"A matrix is read on at most {MAX_GATE_WIRES} wires. Pass its rotation to "
            "dg.GaussianRotation, or use default.qubit."
        )
    return by_value(unitary_items(to_numpy(op.matrix()), numbered(op, number)), places)


@reads(qml.Identity, qml.Barrier, qml.WireCut, qml.Snapshot, qml.GlobalPhase)
def _read_nothing(op: Any, places: Places, number: Numbering) -> list[Item]:
    # A phase still counts for the batch size and for the NaN check.
    return [Turn((), "", 0.0, angle(value)) for value in op.data]


@reads(qml.PauliRot, qml.MultiRZ)
def _read_pauli_rotation(op: Any, places: Places, number: Numbering) -> list[Item]:
    word = op.hyperparameters.get("pauli_word", "Z" * len(op.wires))
    wires = tuple(w for w, letter in zip(numbered(op, number), word, strict=True) if letter != "I")
    scale, place = (1.0, places[0]) if wires else (0.0, FIXED)
    return [Turn(wires, word.replace("I", ""), scale, angle(op.data[0]), place)]


@reads(qml.FermionicSingleExcitation)
def _read_excitation(op: Any, places: Places, number: Numbering) -> list[Item]:
    wires, value, string = numbered(op, number), angle(op.data[0]), "Z" * (len(op.wires) - 2)
    words = ((f"Y{string}X", -0.5), (f"X{string}Y", 0.5))
    return [Turn(wires, letters, scale, value, places[0]) for letters, scale in words]


@reads(qml.AngleEmbedding)
def _read_angle_embedding(op: Any, places: Places, number: Numbering) -> list[Item]:
    features, wires = real_array(op.data[0], "The features"), numbered(op, number)
    letter = op.hyperparameters["rotation"].__name__[-1]
    sources = element_sources(places[0], features, 1)
    return [Turns(wires, [((w,), letter) for w in wires], np.arange(len(wires)), features, sources)]


@reads(qml.BasisState)
def _read_basis_state(op: Any, places: Places, number: Numbering) -> list[Item]:
    bits = to_numpy(op.data[0])
    if not np.isin(bits, (0, 1)).all():
        raise RefusedError("A basis state holds only 0 and 1.")
    wires = numbered(op, number)
    return [Turn((w,), "X", pi, angle(bit)) for w, bit in zip(wires, bits.T, strict=True)]


@reads(qml.StatePrep)
def _read_state(op: Any, places: Places, number: Numbering) -> list[Item]:
    return by_value(state_items(op.data[0], numbered(op, number)), places)


@reads(qml.BasisRotation)
def _read_basis_rotation(op: Any, places: Places, number: Numbering) -> list[Item]:
    matrix, wires = to_numpy(op.data[0]), numbered(op, number)
    if len(matrix) != len(wires):
        raise RefusedError(f"Its matrix has {len(matrix)} rows, for {len(wires)} wires.")
    return by_value([Rotation(wires, basis_rotation(matrix))], places)


@reads(qml.ops.Evolution)
def _read_evolution(op: Any, places: Places, number: Numbering) -> list[Item]:
    return generated_items(op.base, angle(op.data[0]), places[0], 1.0, number)


@reads(qml.ops.Exp)
def _read_exp(op: Any, places: Places, number: Numbering) -> list[Item]:
    return by_value(generated_items(op.base, 1j * to_numpy(op.coeff), FIXED, 1.0, number), places)


@reads(PauliExponential)
def _read_exponential(op: Any, places: Places, number: Numbering) -> list[Item]:
    angles = real_array(op.data[0], "The exponent of a unitary, divided by i,")
    words = [(tuple(number[w] for w in wires), letters) for wires, letters in op.words]
    sources = element_sources(places[0], angles, 1)
    sources.place[~np.array(op.hyperparameters["varies"])] = FIXED
    return exponential_items(words, angles, sources)


@reads(qml.ops.Adjoint)
def _read_adjoint(op: Any, places: Places, number: Numbering) -> list[Item]:
    items = read(op.base, places, number)
    if any(getattr(item, "polarization", None) is not None for item in items):
        return _read_decomposition(op, places, number)  # it depends on how the state is prepared
    return inverse(items)


@reads(qml.ops.Pow)
def _read_power(op: Any, places: Places, number: Numbering) -> list[Item]:
    power, trainable = float(op.z), any(place != FIXED for place in places)
    # Like default.qubit, take a constant gate's principal root, and scale a trainable one's angle.
    if not power.is_integer():
        if len(op.wires) <= MAX_GATE_WIRES and op.has_matrix and not trainable:
            return read_matrix(op, places, number)
        return reader.dispatch(object)(op, places, number)
    items = read(op.base, places, number)
    return (items if power > 0 else inverse(items)) * abs(int(power))


@reads(qml.ops.Prod)
def _read_product(op: Any, places: Places, number: Numbering) -> list[Item]:
    return [item for part in reversed(read_all(op.operands, places, number)) for item in part]


@reads(qml.ops.MidMeasure)
def _read_measurement(op: Any, places: Places, number: Numbering) -> list[Item]:
    wires = numbered(op, number)
    reset = Branch(wires, qml.ops.MeasurementValue([op]), [Turn(wires, "X", pi)])
    return [Measure(wires, op), reset] if op.reset else [Measure(wires, op)]


@reads(qml.ops.Conditional)
def _read_conditional(op: Any, places: Places, number: Numbering) -> list[Item]:
    return [Branch(numbered(op, number), op.meas_val, read(op.base, places, number))]


@reads(qml.operation.Channel)
def _read_channel(op: Any, places: Places, number: Numbering) -> list[Item]:
    kind, wires = type(op), numbered(op, number)
    letters = {qml.BitFlip: "X", qml.PhaseFlip: "Z", qml.PhaseDamping: "Z"}.get(kind)
    if kind is qml.PauliError:
        word = op.hyperparameters["operators"]
        wires = tuple(w for w, letter in zip(wires, word, strict=True) if letter != "I")
        letters = word.replace("I", "")
    elif letters is None and kind is not qml.DepolarizingChannel:
        raise NotGaussianError(
            "Only Pauli noise keeps each shot Gaussian: BitFlip, PhaseFlip, DepolarizingChannel, "
            "PauliError and PhaseDamping. Use one of those, or default.mixed."
        )
    p = angle(op.data[-1])
    if np.ndim(p) or not 0 <= p <= 1:
        raise RefusedError(f"Its probability must be one number in [0, 1], not {p}.")
    if kind is qml.PhaseDamping:
        p = (1 - sqrt(1 - p)) / 2
    if p == 0 or not wires:
        return by_value([], places)
    if letters is None:
        return by_value([Noise(wires, "X", "Z", (1 - p, p / 3, p / 3, p / 3))], places)
    return by_value([Noise(wires, letters, letters, (1 - p, p, 0.0, 0.0))], places)
