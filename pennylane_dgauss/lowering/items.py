"""What an operator amounts to, on wires numbered in the device's order."""

from typing import Any, NamedTuple

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Sources
from ..gaussian.words import Word

FIXED = -1  # the place of a parameter that is not trainable


class Turn(NamedTuple):
    """``exp(-i · scale · value · word / 2)``; ``value`` is a number or a batch of them."""

    wires: tuple[int, ...]
    letters: str
    scale: float
    value: Any = 1.0
    place: int = FIXED  # of `value` among the flattened trainable parameters
    bread: bool = False  # part of a CNOT or the like, which usually comes in a sandwich


class Turns(NamedTuple):
    """Many turns at once: ``words[index[k]]`` by ``angle[..., k]``, in order or ``together``."""

    wires: tuple[int, ...]
    words: list[Word]
    which: Array
    angle: Array
    sources: Sources
    together: bool = False


class Unitary(NamedTuple):
    """A matrix on one or two wires, or a batch of them."""

    wires: tuple[int, ...]
    matrix: Array


class Rotation(NamedTuple):
    """A rotation, or a generator of one, of the line-order indices of ``wires`` taken as a line.

    With a ``polarization`` it prepares an input, from the diagonal state with those ``⟨Z⟩``.
    """

    wires: tuple[int, ...]
    matrix: Array
    is_generator: bool = False
    trainable: tuple[Array, Array, Sources] | None = None  # as in `Block`
    polarization: Array | None = None


class Noise(NamedTuple):
    """No error, ``first``, ``second`` or both, with these four probabilities."""

    wires: tuple[int, ...]
    first: str
    second: str
    probabilities: tuple[float, ...]


class Measure(NamedTuple):
    wires: tuple[int, ...]
    op: Any


class Branch(NamedTuple):
    """Items that run only if a ``MeasurementValue`` is true."""

    wires: tuple[int, ...]
    condition: Any
    items: list[Any]


class Opaque(NamedTuple):
    """A note that a trainable parameter was used by value, so that its derivative is unknown."""

    wires: tuple[int, ...] = ()


Item = Turn | Turns | Unitary | Rotation | Noise | Measure | Branch | Opaque


def element_sources(place: int, array: Array, ndim: int, scale: Any = 1.0) -> Sources:
    """One source for each element of a parameter that has ``ndim`` axes besides the batch's."""
    size = int(np.prod(array.shape[array.ndim - ndim :]))
    places = np.full(size, FIXED) if place == FIXED else place + np.arange(size)
    return Sources(places, np.full(size, size * (array.ndim > ndim)), np.full(size, scale))


def inverse(items: list[Item]) -> list[Item]:
    return [_inverse(item) for item in reversed(items)]


def _inverse(item: Item) -> Item:
    match item:
        case Turn():
            return item._replace(scale=-item.scale)
        case Turns():
            sources = _negated(item.sources).take(slice(None, None, -1))
            return item._replace(
                which=item.which[::-1], angle=-item.angle[..., ::-1], sources=sources
            )
        case Unitary():
            return item._replace(matrix=item.matrix.conj().swapaxes(-1, -2))
        case Rotation(polarization=None):
            trainable = item.trainable and (*item.trainable[:2], _negated(item.trainable[2]))
            return item._replace(matrix=item.matrix.swapaxes(-1, -2), trainable=trainable)
        case Branch():
            return item._replace(items=inverse(item.items))
        case Opaque():
            return item
    raise ValueError("A state preparation, measurement or channel has no inverse.")


def _negated(sources: Sources) -> Sources:
    return sources._replace(scale=-sources.scale)
