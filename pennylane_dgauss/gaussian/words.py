"""Pauli words in bulk, and the sets of Majorana indices that they stand for."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import chain
from typing import NamedTuple

import numpy as np

from .arrays import MAX_WORDS, Array, TooLargeError
from .compiled import helper, kernel

Word = tuple[tuple[int, ...], str]  # wires, and a letter of "XYZ" for each


class Letter(IntEnum):
    """The Pauli operator of a word on one wire. Its value is also its axis of a Bloch vector."""

    X = 0
    Y = 1
    Z = 2


X, Y, Z = Letter.X, Letter.Y, Letter.Z


class Words(NamedTuple):
    """Word ``k`` has the sites ``start[k]:start[k+1]``, sorted by wire."""

    start: Array
    wire: Array
    letter: Array

    @classmethod
    def pack(cls, words: Sequence[Word]) -> "Words":
        """Gather words whose wires come in any order."""
        start = offsets(np.fromiter((len(w) for w, _ in words), np.int64, len(words)))
        wire = np.fromiter(chain.from_iterable(w for w, _ in words), np.int64, start[-1])
        letter = np.frombuffer("".join(s for _, s in words).encode(), np.uint8) - ord("X")
        return cls(start, wire, letter.astype(np.int8)).sorted()

    @classmethod
    def table(cls, wires: Sequence[int], letters: Sequence[int]) -> "Words":
        """Every word with identity or one of ``letters`` on each wire; the last wire is fastest."""
        base, k = len(letters) + 1, len(wires)
        check_count(base**k)
        order = np.argsort(wires)
        digits = np.indices((base,) * k, dtype=np.int8).reshape(k, -1)[order].T
        site = np.nonzero(digits)
        letter = np.array(letters, np.int8)[digits[site] - 1]
        wire = np.asarray(wires, np.int64)[order][site[1]]
        return cls(offsets(np.count_nonzero(digits, axis=1)), wire, letter)

    @property
    def size(self) -> int:
        return len(self.start) - 1

    @property
    def weight(self) -> Array:
        return self.start[1:] - self.start[:-1]

    @property
    def owner(self) -> Array:
        """The word that each site belongs to."""
        return np.repeat(np.arange(self.size), self.weight)

    def sorted(self) -> "Words":
        order = np.lexsort((self.wire, self.owner))
        return Words(self.start, self.wire[order], self.letter[order])

    def moved(self, position: Array) -> "Words":
        """The same words with wire ``w`` renamed to ``position[w]``."""
        return self._replace(wire=position[self.wire]).sorted()

    def take(self, chosen: Array) -> tuple["Words", Array]:
        """The chosen words, and where each of their sites came from."""
        weight = self.weight[chosen]
        start = offsets(weight)
        site = np.arange(start[-1]) + np.repeat(self.start[chosen] - start[:-1], weight)
        return Words(start, self.wire[site], self.letter[site]), site

    def join(self, *others: "Words") -> "Words":
        weight, wire, letter = zip(*((w.weight, *w[1:]) for w in (self, *others)), strict=True)
        return Words(offsets(np.concatenate(weight)), np.concatenate(wire), np.concatenate(letter))


class Monomials(NamedTuple):
    """Word ``k`` is ``sign[k] · B(s0, s1) B(s2, s3) …`` over a sorted set of ``degree[k]`` indices.

    The set is the union of the ranges ``cut[i]:cut[i+1]``, for every second ``i`` in
    ``start[k]:start[k+1]``, so that a Jordan-Wigner string of any length takes two numbers.
    """

    start: Array
    cut: Array
    sign: Array
    degree: Array

    @classmethod
    def whole(cls, size: int) -> "Monomials":
        """The one set of all ``size`` indices, whose value is the whole matrix's Pfaffian."""
        return cls(np.array([0, 2]), np.array([0, size]), np.ones(1), np.array([size]))

    def pairs(self) -> tuple[Array, Array]:
        """The lowest and the highest index of each set: its plane, where the degree is two."""
        cut = np.append(self.cut, 0)  # an empty set at the end still needs something to read
        return cut[self.start[:-1]], cut[self.start[1:] - 1] - 1

    def reach(self, dimension: int) -> int:
        """No set has two indices further apart than this, on a circle of ``dimension`` indices."""
        lowest, highest = self.pairs()
        span = (highest - lowest) * (self.degree > 0)
        span = np.where(self.degree == 2, np.minimum(span, dimension - span), span)
        return int(span.max(initial=0))

    def support(self, dimension: int) -> Array:
        """A mask of the indices that any set holds."""
        opened = np.bincount(self.cut[::2], minlength=dimension + 1)
        return np.cumsum(opened - np.bincount(self.cut[1::2], minlength=dimension + 1))[:-1] > 0


def offsets(lengths: Array) -> Array:
    """Where each of these consecutive runs starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def check_count(count: float) -> None:
    """Refuse an expansion into too many words."""
    if count > MAX_WORDS:
        raise TooLargeError(
            f"This measurement expands into more than {MAX_WORDS:,} Pauli words, the limit. "
            "Measure fewer wires or terms at once, or use shots."
        )


def monomials(words: Words, num_wires: int, pure: bool, origin: Array | None = None) -> Monomials:
    """Write Pauli words through Majorana operators, in time linear in their weight.

    A set and its complement give the same word up to a sign. With ``pure`` the smaller one is
    taken, and otherwise the one without the last index. The wires before ``origin[k]`` are taken
    to be in ``|0⟩``, so that the Jordan-Wigner string of word ``k`` may stop there.
    """
    if origin is None:
        origin = np.zeros(words.size, np.int64)
    out = Monomials(
        start=np.zeros(words.size + 1, np.int64),
        cut=np.empty(2 * len(words.wire) + 6 * words.size, np.int64),
        sign=np.empty(words.size),
        degree=np.empty(words.size, np.int64),
    )
    _monomials(words, num_wires, pure, origin, out)
    return out._replace(cut=out.cut[: out.start[-1]])


@helper
def _toggle(cut: Array, base: int, end: int, index: int) -> int:
    """Flip the membership of all indices from ``index`` on, in the set ``cut[base:end]``.

    ``index`` is at least the last cut. Returns the set's new ``end``.
    """
    if end > base and cut[end - 1] == index:
        return end - 1
    cut[end] = index
    return end + 1


@kernel
def _monomials(words: Words, n: int, pure: bool, origin: Array, out: Monomials) -> None:
    """Fill ``out``. Wire ``j`` has the indices ``x = 2j + 1`` of X and ``y = 2j + 2`` of Y.

    Going along the line, ``string`` says whether the γs of later wires put a Z on the wire at hand.
    The wire's letter then decides which of its own γs the set holds, and their product with that
    Z is a power of i times the letter:

        letter       1            X        Y         Z
        no string    none         x        y         x and y: i
        string       x and y: i   y: i     x: -i     none
    """
    start, wire, letter = words
    cut = out.cut
    for k in range(len(start) - 1):
        base = end = out.start[k]
        is_odd = False
        for site in range(start[k], start[k + 1]):
            is_odd ^= letter[site] != Z
        if is_odd:  # index 0 makes the set even, and the string covers the wires from the origin
            for index in (0, 1, 2 * origin[k] + 1):
                end = _toggle(cut, base, end, index)
        # The ordered product of the γs is i**phase times the word. Index 0 counts as a factor i,
        # since B(0, b) = -γ is i times that product.
        phase, string, previous = (1 if is_odd else 0), is_odd, origin[k]
        for site in range(start[k], start[k + 1]):
            x, y = 2 * wire[site] + 1, 2 * wire[site] + 2
            if string:
                phase += wire[site] - previous
            previous = wire[site] + 1
            # Up to here, the set holds all later indices if there is a string, and none if not.
            if letter[site] == Z:
                end = _toggle(cut, base, _toggle(cut, base, end, x), y + 1)
                phase += 0 if string else 1
                continue
            string = not string
            if letter[site] == X:
                end = _toggle(cut, base, end, y)
            else:
                for index in (x, y, y + 1):
                    end = _toggle(cut, base, end, index)
            if string:
                phase += 1 if letter[site] == X else 3
        size = index_sum = 0
        for i in range(base, end, 2):
            size += cut[i + 1] - cut[i]
            index_sum += (cut[i] + cut[i + 1] - 1) * (cut[i + 1] - cut[i]) // 2
        minus_signs = (phase + size // 2) // 2  # each B brings one more i
        if pure and size > n + 1:
            # The product of all Bs is (-1)**(n + 1). Sorting the set and then its complement into
            # one row takes a swap for each index outside the set below one in it.
            minus_signs += n + 1 + index_sum - size * (size - 1) // 2
            size, end = 2 * n + 2 - size, _complement(cut, base, end, 2 * n + 2)
        out.start[k + 1], out.sign[k], out.degree[k] = end, 1.0 - 2.0 * (minus_signs % 2), size


@helper
def _complement(cut: Array, base: int, end: int, dimension: int) -> int:
    """Toggle the cuts at 0 and at ``dimension`` of the set ``cut[base:end]``; its new ``end``."""
    if cut[base] == 0:
        for i in range(base, end - 1):
            cut[i] = cut[i + 1]
        return _toggle(cut, base, end - 1, dimension)
    for i in range(end, base, -1):
        cut[i] = cut[i - 1]
    cut[base] = 0
    return _toggle(cut, base, end + 1, dimension)


def commuting_products(words: Words) -> tuple[Words, Array, Array, Array]:
    """``words[i] · words[j] = sign · product`` for commuting ``i < j``: product, i, j, sign."""
    check_count(words.size * (words.size - 1) / 2)
    check_count(words.size * len(words.wire) / 32)  # long words count for more than one
    return _products(words)


@kernel
def _products(words: Words) -> tuple[Words, Array, Array, Array]:
    """Merge the sites of each two words. Their product is ``i**phase`` times the merged word."""
    start, wire, letter = words
    count = len(start) - 1
    most = count * (count - 1) // 2
    out_start = np.zeros(most + 1, np.int64)
    out_wire = np.empty(count * len(wire), np.int64)
    out_letter = np.empty(count * len(wire), np.int8)
    first, second, sign = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    k = 0
    for i in range(count):
        for j in range(i + 1, count):
            p, q, end, phase = start[i], start[j], out_start[k], 0
            while p < start[i + 1] or q < start[j + 1]:
                if q == start[j + 1] or (p < start[i + 1] and wire[p] < wire[q]):
                    out_wire[end], out_letter[end] = wire[p], letter[p]
                    p, end = p + 1, end + 1
                elif p == start[i + 1] or wire[q] < wire[p]:
                    out_wire[end], out_letter[end] = wire[q], letter[q]
                    q, end = q + 1, end + 1
                else:
                    if letter[p] != letter[q]:
                        # XY = iZ and its cyclic shifts; the three letters add up to 3.
                        out_wire[end], out_letter[end] = wire[p], 3 - letter[p] - letter[q]
                        phase += 1 if (letter[p] + 1) % 3 == letter[q] else 3
                        end += 1
                    p, q = p + 1, q + 1
            if phase % 2 == 0:  # an odd phase means that they anticommute
                first[k], second[k], sign[k] = i, j, 1.0 - phase % 4
                k += 1
                out_start[k] = end
    end = out_start[k]
    return (
        Words(out_start[: k + 1], out_wire[:end], out_letter[:end]),
        first[:k],
        second[:k],
        sign[:k],
    )
