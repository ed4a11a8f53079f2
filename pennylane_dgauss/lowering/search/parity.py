"""Open a ring whose parity is definite.

The parity of a ring is the product of Z over its wires. The bond that closes the ring is a Majorana
pair times the parity. On a state of definite parity that factor is a number, and the bond a plane.
"""

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.words import Word, Words, X, Y, Z
from ..circuit import Circuit, Kind


def open_ring(body: Circuit, opening: Circuit, span: Array, parity: float) -> Circuit:
    """Multiply the words that wrap around a ring by its parity, for as long as that is definite.

    Args:
        body: the steps in the ring's frame, on the line's positions.
        opening: the steps that make the input.
        span: the positions of the ring's wires, which are consecutive.
        parity: that of the input before any state preparation, or 0 if it has none.
    """
    lo, hi = span.min(), span.max()
    if not parity or (changes_parity(opening, lo, hi) & opening.inputs()).any():
        return body
    words, steps = body.words, body.steps
    is_gate = steps.kind != Kind.ERROR  # an error only flips signs, wherever it acts
    chosen = np.flatnonzero(wraps(body, lo, hi) & parity_is_definite(body, lo, hi) & is_gate)
    used, new = np.unique(steps.word[chosen], return_inverse=True)
    products = [times_parity(words, word, lo, hi) for word in used]
    word, sign = steps.word.copy(), np.ones(steps.size)
    word[chosen] = words.size + new
    sign[chosen] = parity * np.array([factor for _, factor in products])[new]
    return body._replace(
        words=words.join(Words.pack([product for product, _ in products])),
        steps=steps._replace(word=word).signed(sign),
    )


def wraps(circuit: Circuit, lo: int, hi: int) -> Array:
    """A mask of the steps that join the wires ``lo`` and ``hi`` the short way round the ring."""
    return wraps_around(circuit.words, lo, hi)[circuit.steps.word]


def wraps_around(words: Words, lo: int, hi: int) -> Array:
    """The same for words: they lie on the ring, and hold both of its ends but not all of it."""
    on_ends = np.bincount(words.owner, np.isin(words.wire, (lo, hi)), words.size)
    outside = np.bincount(words.owner, (words.wire < lo) | (words.wire > hi), words.size)
    return (on_ends == 2) & (outside == 0) & (words.weight <= hi - lo)


def changes_parity(circuit: Circuit, lo: int, hi: int) -> Array:
    """A mask of the steps that anticommute with the Z string on the wires ``lo`` to ``hi``."""
    return anticommutes_with_parity(circuit.words, lo, hi)[circuit.steps.word]


def anticommutes_with_parity(words: Words, lo: int, hi: int) -> Array:
    """The same for words."""
    flips = (words.letter != Z) & (words.wire >= lo) & (words.wire <= hi)
    return np.bincount(words.owner, flips, words.size) % 2 == 1


def parity_is_definite(circuit: Circuit, lo: int, hi: int) -> Array:
    """A mask of the steps through which an input of definite parity keeps it.

    That ends with the first step that changes the parity. The steps of a block act at once, so if
    one of them does, it ends with the block's first step.
    """
    changes = changes_parity(circuit, lo, hi)
    for rows in circuit.steps.block_rows():
        changes[rows] = changes[rows].any()
    return np.cumsum(changes) == 0


def times_parity(words: Words, word: int, lo: int, hi: int) -> tuple[Word, float]:
    """A word that commutes with the Z string on ``lo`` to ``hi``, times that: a word and a sign."""
    sites = slice(*words.start[word : word + 2])
    own = words.letter[sites]
    letters = np.full(hi - lo + 1, "Z")
    letters[words.wire[sites] - lo] = np.array(["Y", "X", ""])[own]  # XZ = -iY, YZ = iX, ZZ = 1
    powers_of_i = np.count_nonzero(own == Y) - np.count_nonzero(own == X)  # even, as they commute
    wires = tuple((lo + np.flatnonzero(letters)).tolist())
    return (wires, "".join(letters)), -1.0 if powers_of_i % 4 else 1.0
