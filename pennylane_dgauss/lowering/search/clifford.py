"""Move Clifford gates to the end of a circuit.

If ``C`` is the product of the gates moved so far, a later rotation about ``P`` becomes one about
``C† P C``. A tableau holds that image of each wire's X and Z, as sets of wires.
"""

from collections.abc import Iterable, Sequence
from enum import Enum
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.program import NONE
from ...gaussian.words import Words, X, Y, Z, offsets
from ..circuit import GENERIC, Circuit

Sites = Iterable[tuple[int, int]]  # wire, letter


class Pauli(NamedTuple):
    """``i**phase``, times X on the wires ``x``, times Z on the wires ``z``. So ``Y = i X Z``."""

    x: frozenset[int] = frozenset()
    z: frozenset[int] = frozenset()
    phase: int = 0

    def times(self, other: "Pauli", phase: int = 0) -> "Pauli":
        """``i**phase · self · other``. Each Z of ``self`` that passes an X gives a factor -1."""
        phase += self.phase + other.phase + 2 * len(self.z & other.x)
        return Pauli(self.x ^ other.x, self.z ^ other.z, phase % 4)

    @property
    def sign(self) -> float:
        """The sign in front of the word, if this is Hermitian. Each Y takes up one factor i."""
        return -1.0 if (self.phase - len(self.x & self.z)) % 4 else 1.0


_IDENTITY = Pauli()


class Moving(Enum):
    """Which Clifford gates to move. Those that stay count as rotations like any other."""

    NONE = 0
    LOCAL = 1  # single-wire gates, which only change the frame
    SANDWICHES = 2  # CNOT and the like too, but not what they wrap
    ALL = 3


class Tableau:
    def __init__(self, num_wires: int) -> None:
        self._x = [Pauli(x=frozenset([j])) for j in range(num_wires)]
        self._z = [Pauli(z=frozenset([j])) for j in range(num_wires)]

    def image(self, sites: Sites) -> Pauli:
        out = _IDENTITY
        for wire, letter in sites:
            if letter == Y:
                factor = self._x[wire].times(self._z[wire], 1)
            else:
                factor = self._x[wire] if letter == X else self._z[wire]
            out = factor if out is _IDENTITY else out.times(factor)
        return out

    def images(self, words: Iterable[Sites]) -> tuple[Words, Array]:
        """The images of several words, and their signs."""
        paulis = [self.image(sites) for sites in words]
        return _words(paulis, len(self._x)), np.array([pauli.sign for pauli in paulis])

    def append(self, sites: Sites, image: Pauli, quarters: int) -> None:
        """Absorb a rotation by right angles about the word ``sites``, whose image is given.

        If ``Q`` anticommutes with the word ``P``, one, two and three right angles make it
        ``i P Q``, ``-Q`` and ``-i P Q``.
        """
        factor = _IDENTITY if quarters == 2 else image
        for wire, letter in sites:
            if letter != X:
                self._x[wire] = factor.times(self._x[wire], quarters)
            if letter != Z:
                self._z[wire] = factor.times(self._z[wire], quarters)


def move_cliffords(circuit: Circuit, moving: Moving) -> tuple[Circuit, Tableau]:
    """The circuit that remains, and the Clifford that follows it."""
    tableau, words, steps = Tableau(circuit.num_wires), circuit.words, circuit.steps
    if moving is Moving.NONE:
        return circuit, tableau
    every_site = list(zip(words.wire.tolist(), words.letter.tolist(), strict=True))
    all_sites = [
        every_site[lo:hi] for lo, hi in zip(words.start[:-1], words.start[1:], strict=True)
    ]
    # Only a constant rotation that always runs is a known Clifford gate. The terms of a block are
    # conjugated together, since no gate stands between them.
    all_quarters = np.where(steps.control == NONE, steps.quarters(), GENERIC)
    always = (all_quarters == 2) | (moving is Moving.ALL)
    always |= steps.from_clifford & (moving is Moving.SANDWICHES)
    numbers: dict[tuple[frozenset[int], frozenset[int]], int] = {}
    kept, new_words, signs = [], [], []
    rows = zip(steps.word.tolist(), all_quarters.tolist(), always.tolist(), strict=True)
    for k, (word, quarters, move) in enumerate(rows):
        image = tableau.image(all_sites[word])
        if quarters > 0 and (move or len(image.x | image.z) == 1):
            tableau.append(all_sites[word], image, quarters)
        else:
            kept.append(k)
            new_words.append(numbers.setdefault(image[:2], len(numbers)))
            signs.append(image.sign)
    steps = steps.take(np.array(kept, np.int64)).signed(np.array(signs))
    steps = steps._replace(word=np.array(new_words, np.int64))
    words = _words([Pauli(x, z) for x, z in numbers], circuit.num_wires)
    return circuit._replace(words=words, steps=steps), tableau


def _words(paulis: Sequence[Pauli], num_wires: int) -> Words:
    """The words of Pauli operators, without their signs."""

    def sites(sets: list[frozenset[int]]) -> Array:
        """``word · num_wires + wire``, which sorts as the sites of :class:`Words` do."""
        owner = np.repeat(np.arange(len(sets)), np.fromiter(map(len, sets), np.int64))
        return owner * num_wires + np.fromiter(chain.from_iterable(sets), np.int64)

    x, z = sites([pauli.x for pauli in paulis]), sites([pauli.z for pauli in paulis])
    site = np.union1d(x, z)
    letter = np.full(len(site), Z, np.int8)
    letter[np.searchsorted(site, x)] = np.where(np.isin(x, z), Y, X)
    word, wire = np.divmod(site, num_wires)
    return Words(offsets(np.bincount(word, minlength=len(paulis))), wire, letter)
