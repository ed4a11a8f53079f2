"""What an operator amounts to, on wires numbered in the device's order."""

from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED, GeneratorSources, KrausChannel, Sources
from ...gaussian.words import Word


class PauliRotation(NamedTuple):
    """``exp(-i · scale · value · word / 2)``; ``value`` is a number or a batch of them."""

    wires: tuple[int, ...]
    letters: str
    scale: float
    value: float | Array = 1.0
    slot: int = FIXED  # of `value` among the flattened trainable parameters
    from_clifford: bool = False  # part of a CNOT or the like, which usually comes in a sandwich


class PauliRotations(NamedTuple):
    """Rotations about ``words[which[k]]`` by ``angle[..., k]``: in order, or ``together`` in one
    exponential."""

    wires: tuple[int, ...]
    words: list[Word]
    which: Array
    angle: Array
    sources: Sources
    together: bool = False


class MatrixGate(NamedTuple):
    """A matrix that is a rotation of ``wires`` taken as a line, or a batch of them."""

    wires: tuple[int, ...]
    matrix: Array


class GaussianGate(NamedTuple):
    """A rotation, or a generator of one, of the line-order indices of ``wires`` taken as a line.

    With a ``polarization`` it prepares an input, from the diagonal state with those ``⟨Z⟩``.
    """

    wires: tuple[int, ...]
    matrix: Array
    is_generator: bool = False
    trainable: GeneratorSources | None = None
    polarization: Array | None = None


class PauliChannel(NamedTuple):
    """With ``probability``, the error ``first``, ``second`` or both, in the given ``shares``."""

    wires: tuple[int, ...]
    first: str
    second: str
    shares: tuple[float, float, float]
    probability: float
    slot: int = FIXED
    slope: float = 1.0  # the probability's derivative by the number in `slot`


class Relaxation(NamedTuple):
    """A channel on one wire, of which each shot takes one Kraus operator."""

    wires: tuple[int, ...]
    operators: KrausChannel


class PauliMeasurement(NamedTuple):
    """A mid-circuit measurement of a word, which conditions and results know as ``op``."""

    wires: tuple[int, ...]
    letters: str
    op: Operator


class Conditioned(NamedTuple):
    """Gates that run only if a ``MeasurementValue`` is true."""

    wires: tuple[int, ...]
    condition: MeasurementValue
    gates: list["Gate"]


class ByValue(NamedTuple):
    """A note that a trainable parameter was used by value, so that its derivative is unknown."""

    wires: tuple[int, ...] = ()


Gate = (
    PauliRotation
    | PauliRotations
    | MatrixGate
    | GaussianGate
    | PauliChannel
    | Relaxation
    | PauliMeasurement
    | Conditioned
    | ByValue
)


def element_sources(slot: int, array: Array, ndim: int, scale: float | Array = 1.0) -> Sources:
    """One source for each element of a parameter that has ``ndim`` axes besides the batch's."""
    size = int(np.prod(array.shape[array.ndim - ndim :]))
    slots = np.full(size, FIXED) if slot == FIXED else slot + np.arange(size)
    return Sources(slots, np.full(size, size * (array.ndim > ndim)), np.full(size, scale))


def inverse(gates: list[Gate]) -> list[Gate]:
    return [_inverse(gate) for gate in reversed(gates)]


def _inverse(gate: Gate) -> Gate:
    match gate:
        case PauliRotation():
            return gate._replace(scale=-gate.scale)
        case PauliRotations():
            sources = _negated(gate.sources).take(slice(None, None, -1))
            return gate._replace(
                which=gate.which[::-1], angle=-gate.angle[..., ::-1], sources=sources
            )
        case MatrixGate():
            return gate._replace(matrix=gate.matrix.conj().swapaxes(-1, -2))
        case GaussianGate(polarization=None):
            trainable = gate.trainable and gate.trainable._replace(
                sources=_negated(gate.trainable.sources)
            )
            return gate._replace(matrix=gate.matrix.swapaxes(-1, -2), trainable=trainable)
        case Conditioned():
            return gate._replace(gates=inverse(gate.gates))
        case ByValue():
            return gate
    raise ValueError("A state preparation, measurement or channel has no inverse.")


def _negated(sources: Sources) -> Sources:
    return sources._replace(scale=-sources.scale)
