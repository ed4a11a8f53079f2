"""Move Clifford gates to the end of a circuit.

If ``C`` is the product of the gates moved so far, a later rotation about ``P`` becomes one about
``C† P C``. A tableau holds that image of each wire's X and Z, as bit masks.
"""

from collections.abc import Iterable, Sequence
from enum import Enum

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.words import Words, X, Y, Z, offsets
from ..circuit import Circuit

Pauli = tuple[int, int, int]  # x, z, phase: i**phase · X^x Z^z
Sites = Iterable[tuple[int, int]]  # wire, letter


class Moving(Enum):
    """Which Clifford gates to move. Those that stay count as rotations like any other."""

    NONE = 0
    LOCAL = 1  # single-wire gates, which only change the frame
    SANDWICHES = 2  # CNOT and the like too, but not what they wrap
    ALL = 3


class Tableau:
    def __init__(self, num_wires: int) -> None:
        self._x: list[Pauli] = [(1 << j, 0, 0) for j in range(num_wires)]
        self._z: list[Pauli] = [(0, 1 << j, 0) for j in range(num_wires)]

    def image(self, sites: Sites) -> Pauli:
        out = (0, 0, 0)
        for wire, letter in sites:
            if letter != Z:
                out = _times(out, self._x[wire])
            if letter != X:
                out = _times(out, self._z[wire], letter == Y)
        return out

    def images(self, words: Iterable[Sites]) -> tuple[Words, Array]:
        """The images of several words, and their signs."""
        paulis = [self.image(sites) for sites in words]
        return _unpack(paulis, len(self._x)), np.array([_sign(p) for p in paulis])

    def append(self, sites: Sites, image: Pauli, quarters: int) -> None:
        """Absorb a rotation by right angles about the word ``sites``, whose image is given."""
        factor = (0, 0, 0) if quarters == 2 else image
        for wire, letter in sites:
            if letter != X:
                self._x[wire] = _times(factor, self._x[wire], quarters)
            if letter != Z:
                self._z[wire] = _times(factor, self._z[wire], quarters)


def move_cliffords(circuit: Circuit, moving: Moving) -> tuple[Circuit, Tableau]:
    """The circuit that remains, and the Clifford that follows it."""
    tableau, words, steps = Tableau(circuit.num_wires), circuit.words, circuit.steps
    if moving is Moving.NONE:
        return circuit, tableau
    every_site = list(zip(words.wire.tolist(), words.letter.tolist(), strict=True))
    all_sites = [
        every_site[lo:hi] for lo, hi in zip(words.start[:-1], words.start[1:], strict=True)
    ]
    all_quarters = np.where(steps.control < 0, steps.quarters(), -1)
    always = (all_quarters == 2) | (moving is Moving.ALL)
    always |= steps.from_clifford & (moving is Moving.SANDWICHES)
    numbers: dict[tuple[int, int], int] = {}
    kept, new_words, signs = [], [], []
    rows = zip(steps.word.tolist(), all_quarters.tolist(), always.tolist(), strict=True)
    for k, (word, quarters, move) in enumerate(rows):
        image = tableau.image(all_sites[word])
        if quarters > 0 and (move or (image[0] | image[1]).bit_count() == 1):
            tableau.append(all_sites[word], image, quarters)
        else:
            kept.append(k)
            new_words.append(numbers.setdefault(image[:2], len(numbers)))
            signs.append(_sign(image))
    steps = steps.take(np.array(kept, np.int64)).signed(np.array(signs))
    steps = steps._replace(word=np.array(new_words, np.int64))
    return circuit._replace(words=_unpack(list(numbers), circuit.num_wires), steps=steps), tableau


def _times(left: Pauli, right: Pauli, phase: int = 0) -> Pauli:
    phase += left[2] + right[2] + 2 * (left[1] & right[0]).bit_count()
    return left[0] ^ right[0], left[1] ^ right[1], phase % 4


def _sign(pauli: Pauli) -> float:
    return 1.0 - (pauli[2] - (pauli[0] & pauli[1]).bit_count()) % 4


def _unpack(masks: Sequence[tuple[int, ...]], num_wires: int) -> Words:
    size = (num_wires + 7) // 8
    x, z = (
        np.frombuffer(b"".join(m[k].to_bytes(size, "little") for m in masks), np.uint8)
        for k in (0, 1)
    )
    busy = np.flatnonzero(x | z)
    x, z = (np.unpackbits(bits[busy, None], axis=1, bitorder="little") for bits in (x, z))
    byte, bit = np.nonzero(x | z)
    word, first = np.divmod(busy[byte], size)
    letter = (2 * z[byte, bit] - (x & z)[byte, bit]).astype(np.int8)
    return Words(offsets(np.bincount(word, minlength=len(masks))), 8 * first + bit, letter)
