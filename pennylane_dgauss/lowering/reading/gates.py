"""What an operator amounts to, on wires numbered in the device's order."""

from typing import Any, NamedTuple

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED, GeneratorSources, Sources
from ...gaussian.words import Word


class PauliRotation(NamedTuple):
    """``exp(-i · scale · value · word / 2)``; ``value`` is a number or a batch of them."""

    wires: tuple[int, ...]
    letters: str
    scale: float
    value: Any = 1.0
    slot: int = FIXED  # of `value` among the flattened trainable parameters
    from_clifford: bool = False  # part of a CNOT or the like, which usually comes in a sandwich


class PauliRotations(NamedTuple):
    """Many turns at once: ``words[index[k]]`` by ``angle[..., k]``, in order or ``together``."""

    wires: tuple[int, ...]
    words: list[Word]
    which: Array
    angle: Array
    sources: Sources
    together: bool = False


class MatrixGate(NamedTuple):
    """A matrix on one or two wires, or a batch of them."""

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


class ZMeasurement(NamedTuple):
    wires: tuple[int, ...]
    op: Any


class Conditioned(NamedTuple):
    """Items that run only if a ``MeasurementValue`` is true."""

    wires: tuple[int, ...]
    condition: Any
    items: list[Any]


class ByValue(NamedTuple):
    """A note that a trainable parameter was used by value, so that its derivative is unknown."""

    wires: tuple[int, ...] = ()


Gate = (
    PauliRotation
    | PauliRotations
    | MatrixGate
    | GaussianGate
    | PauliChannel
    | ZMeasurement
    | Conditioned
    | ByValue
)


def element_sources(slot: int, array: Array, ndim: int, scale: Any = 1.0) -> Sources:
    """One source for each element of a parameter that has ``ndim`` axes besides the batch's."""
    size = int(np.prod(array.shape[array.ndim - ndim :]))
    slots = np.full(size, FIXED) if slot == FIXED else slot + np.arange(size)
    return Sources(slots, np.full(size, size * (array.ndim > ndim)), np.full(size, scale))


def inverse(items: list[Gate]) -> list[Gate]:
    return [_inverse(item) for item in reversed(items)]


def _inverse(item: Gate) -> Gate:
    match item:
        case PauliRotation():
            return item._replace(scale=-item.scale)
        case PauliRotations():
            sources = _negated(item.sources).take(slice(None, None, -1))
            return item._replace(
                which=item.which[::-1], angle=-item.angle[..., ::-1], sources=sources
            )
        case MatrixGate():
            return item._replace(matrix=item.matrix.conj().swapaxes(-1, -2))
        case GaussianGate(polarization=None):
            trainable = item.trainable and item.trainable._replace(
                sources=_negated(item.trainable.sources)
            )
            return item._replace(matrix=item.matrix.swapaxes(-1, -2), trainable=trainable)
        case Conditioned():
            return item._replace(items=inverse(item.items))
        case ByValue():
            return item
    raise ValueError("A state preparation, measurement or channel has no inverse.")


def _negated(sources: Sources) -> Sources:
    return sources._replace(scale=-sources.scale)
