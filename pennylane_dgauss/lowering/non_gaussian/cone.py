"""Which steps a measured term depends on.

Carried back through the circuit, a term becomes a sum of Pauli words. For each wire we keep the
letters that those words may have there. A step that commutes with all of them is outside the
term's light cone: the term has the same value with it and without it.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.compiled import kernel
from ...gaussian.program import NONE
from ...gaussian.words import Words, offsets
from ..circuit import Circuit, Kind

_CHUNK = 2**22  # 64-bit masks that are held at once


class Terms(NamedTuple):
    """Term number ``term[k]`` may have ``letter[k]`` on ``wire[k]``."""

    size: int
    term: Array
    wire: Array
    letter: Array

    @classmethod
    def of_words(cls, words: Words) -> "Terms":
        return cls(words.size, words.owner, words.wire, words.letter)

    @classmethod
    def on_wires(cls, wires: Array | Sequence[int], letters: Sequence[int]) -> "Terms":
        """One term, with any of these letters on each of these wires."""
        wire, letter = np.meshgrid(np.asarray(wires, np.int64), letters)
        return cls(1, np.zeros(wire.size, np.int64), wire.ravel(), letter.ravel())

    @classmethod
    def concatenate(cls, parts: Sequence["Terms"]) -> "Terms":
        parts = [cls.of_words(Words.pack([])), *parts]
        first = offsets(np.array([part.size for part in parts]))
        term = np.concatenate([part.term + k for part, k in zip(parts, first, strict=False)])
        wire, letter = (np.concatenate([part[field] for part in parts]) for field in (2, 3))
        return cls(int(first[-1]), term, wire, letter)

    def moved(self, position: Array) -> "Terms":
        return self._replace(wire=position[self.wire])

    def merged(self, group: Array | None = None) -> "Terms":
        """One term for each ``group``, or for all. Its cone is the union of its members' cones."""
        if group is None:
            return self._replace(size=1, term=np.zeros_like(self.term))
        return self._replace(size=int(group.max(initial=-1)) + 1, term=group[self.term])


class _Role(IntEnum):
    ROTATION = 0
    PAULI = 1  # it changes only signs, so the cone does not grow
    BLOCK = 2  # it may put any letter on its wires
    MEASUREMENT = 3  # it is in every cone, since conditions and postselection reach anywhere


def union_cone(circuit: Circuit, terms: Terms) -> Array:
    """A mask of the steps that any of the terms depends on."""
    return next(step_masks(circuit, terms.merged()))


def step_masks(circuit: Circuit, terms: Terms) -> Iterator[Array]:
    """For each term, a mask of the steps in its cone."""
    for count, inside in _chunks(circuit, terms):
        for k in range(count):
            yield inside[:, k // 64] >> np.uint64(k % 64) & np.uint64(1) != 0


def memberships(circuit: Circuit, terms: Terms, rows: Array, start: Array) -> Iterator[Array]:
    """For some terms at a time, a ``(terms, sets)`` mask of the sets of steps that reach the cone.

    Set ``k`` has the steps ``rows[start[k]:start[k+1]]``, and the last one runs to the end.
    """
    for count, inside in _chunks(circuit, terms):
        masks = np.bitwise_or.reduceat(inside[rows], start) if len(rows) else inside[:0]
        size = max(1, _CHUNK // max(1, 8 * len(start)))
        for lo in range(0, inside.shape[1], size):
            octets = np.ascontiguousarray(masks[:, lo : lo + size], "<u8").view(np.uint8)
            bits = np.unpackbits(octets, axis=1, bitorder="little")
            yield bits[:, : count - 64 * lo].T.astype(bool)


def _chunks(circuit: Circuit, terms: Terms) -> Iterator[tuple[int, Array]]:
    """The number of terms in each chunk, and for each step a bit for each of them."""
    steps = circuit.steps
    role = np.full(steps.size, _Role.ROTATION.value)
    role[steps.is_pauli_or_identity() | (steps.kind == Kind.ERROR)] = _Role.PAULI
    role[steps.block != NONE] = _Role.BLOCK
    role[steps.kind == Kind.MEASUREMENT] = _Role.MEASUREMENT
    # The steps of a block, and the two errors of a channel, are in or out together.
    continues = np.zeros(steps.size, bool)
    continues[1:] = (steps.block[1:] == steps.block[:-1]) & (steps.block[1:] != NONE)
    continues[np.flatnonzero(steps.kind == Kind.ERROR)[1::2]] = True
    bounds = np.append(np.flatnonzero(~continues), steps.size)
    size = 64 * max(1, _CHUNK // (steps.size + 3 * circuit.num_wires))
    for lo in range(0, terms.size, size):
        count = min(size, terms.size - lo)
        mine = np.flatnonzero((terms.term >= lo) & (terms.term < lo + count))
        column, bit = np.divmod(terms.term[mine] - lo, 64)
        letters = np.zeros((circuit.num_wires, 3, -(-count // 64)), np.uint64)
        place = terms.wire[mine], terms.letter[mine], column
        np.bitwise_or.at(letters, place, np.uint64(1) << bit.astype(np.uint64))
        yield count, _carry_back(letters, circuit.words, steps.word, role, bounds)


@kernel
def _carry_back(letters: Array, words: Words, word: Array, role: Array, bounds: Array) -> Array:
    inside = np.zeros((len(word), letters.shape[2]), np.uint64)
    for group in range(len(bounds) - 2, -1, -1):
        lo, hi = bounds[group], bounds[group + 1]
        is_block = role[lo] == _Role.BLOCK
        for column in range(letters.shape[2]):
            hit = ~np.uint64(0) if role[lo] == _Role.MEASUREMENT else np.uint64(0)
            for k in range(lo, hi):
                for site in range(words.start[word[k]], words.start[word[k] + 1]):
                    for other in range(3):
                        if is_block or other != words.letter[site]:
                            hit |= letters[words.wire[site], other, column]
            for k in range(lo, hi):
                inside[k, column] = hit
                if role[lo] == _Role.PAULI:
                    continue
                for site in range(words.start[word[k]], words.start[word[k] + 1]):
                    # Times the step's letter, 1 becomes that letter, and the other two swap.
                    wire, own = words.wire[site], words.letter[site]
                    second, third = (own + 1) % 3, (own + 2) % 3
                    others = letters[wire, second, column] | letters[wire, third, column]
                    letters[wire, own, column] |= hit
                    letters[wire, second, column] |= hit if is_block else others
                    letters[wire, third, column] |= hit if is_block else others
    return inside
