"""Quantities that are linear in the state, read from its covariance and closing gates.

Because they are linear, the branches of a dynamic circuit can be averaged quantity by quantity.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..gaussian.arrays import (
    MAX_VECTOR_WIRES,
    Array,
    check_size,
    check_width,
    submatrix,
    to_line_order,
    to_public_order,
)
from ..gaussian.band import ANY_DISTANCE, Band, Moments, add_block, as_dense, circle_distance
from ..gaussian.dense import along_each_wire
from ..gaussian.pfaffian import log_abs_pfaffian, wick, wick_pullback
from ..gaussian.sampling import Z_AXIS, outcome_table, walk_indices, wires_to_walk
from ..gaussian.states import product_covariance, product_pullback
from ..gaussian.tolerances import DUST
from ..gaussian.words import Monomials, Words, Z, check_count, monomials, offsets
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered

WALK_SLACK = 4  # each wire that a walk only passes through doubles its cost
WALSH = np.array([[0.5, 0.5], [0.5, -0.5]])  # from ⟨1⟩ and ⟨Z⟩ to the two probabilities
_PATCH = 256  # indices of a band whose terms of a variance are summed together


class State(NamedTuple):
    """A stack of states, or of gradients by them."""

    moments: Moments  # G, (count, D, D)
    closing: Array  # Q of `SingleWireGates`, (count or 1, n, 3, 3)
    bits: Array | None = None  # of the mid-circuit measurements

    # Words and projectors go through these four, which a sum of Gaussian states replaces.

    def wick(self, sets: Monomials) -> Array:
        return wick(self.moments, sets)

    def pull_back_wick(self, sets: Monomials, cotangent: Array, out: "State") -> None:
        wick_pullback(self.moments, sets, cotangent, out.moments)

    def overlap(self, rows: Array, product: Array) -> Array:
        """The probability of the product state whose covariance on ``rows`` is ``product``."""
        return 2 * np.exp(log_abs_pfaffian(self._halved_sum(rows, product)))

    def pull_back_overlap(
        self, rows: Array, product: Array, cotangent: Array, out: "State"
    ) -> Array:
        """Add the gradient by the moments to ``out``, and return that by ``product``."""
        halved = self._halved_sum(rows, product)
        # Every pure state's embedded covariance has the Pfaffian of |0…0⟩, which is this sign.
        sign, gradient = (-1) ** (halved.shape[-1] // 2), np.zeros_like(halved)
        whole = Monomials.whole(halved.shape[-1])
        wick_pullback(halved, whole, sign * cotangent[:, None], gradient)
        add_block(out.moments, rows, gradient[:, :-1, :-1])
        return gradient

    def _halved_sum(self, rows: Array, product: Array) -> Array:
        return (np.pad(submatrix(self.moments, rows), ((0, 0), (0, 1), (0, 1))) + product) / 2


class Quantity:
    """Numbers that each state of a stack gives."""

    support: Array | slice = slice(None)  # the indices of G that it reads
    # The largest distance, around the circle, between the row and column of an entry that it
    # reads. With a number it may be given a `Band`; with None it gets whole matrices.
    reach: int | None = None
    size = 0  # roughly, the numbers that it holds for each state

    def values(self, state: State) -> Array:
        raise NotImplementedError

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        """Add the gradient of ``Σ cotangent · values(state)`` to ``out``."""
        raise NotImplementedError


class FunctionQuantity(Quantity):
    """Any function of the state, without a derivative. If not linear, it needs a single branch."""

    def __init__(self, function: Callable[[State], Array], support: slice, size: int = 0) -> None:
        self._function, self.support, self.size = function, support, size

    def values(self, state: State) -> Array:
        return self._function(state)


class CovarianceQuantity(Quantity):
    def values(self, state: State) -> Array:
        return to_public_order(as_dense(state.moments)[:, :-1, :-1])

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        add_block(out.moments, np.arange(cotangent.shape[-1]), to_line_order(cotangent))


class WordExpansion(NamedTuple):
    """Words behind closing gates: each letter ``p`` becomes ``Σ_q Q[p, q] q``, multiplied out."""

    terms: Words  # those of one word are consecutive
    word: Array  # that each term comes from
    first_term: Array  # of each word
    # (terms, factors): the entries of the flattened Q whose product weighs a term. The index
    # Q.size fills the rows up, and stands for the number 1.
    factors: Array

    @classmethod
    def of(cls, words: Words, pattern: Array, is_rotated: Array) -> "WordExpansion":
        """``pattern`` marks the entries of ``Q`` that may be non-zero."""
        choices = pattern.sum(axis=2)[words.wire, words.letter]  # 1 to 3 for each site
        # Running counts of the sites with two and with three choices give any product of choices.
        twos, threes = offsets(choices == 2), offsets(choices == 3)
        powers = np.diff(twos[words.start]), np.diff(threes[words.start])
        count = 2.0 ** np.minimum(powers[0], 64) * 3.0 ** np.minimum(powers[1], 64)
        check_count(max(count.sum(), count.sum() * words.weight.max() / 16))
        first_term = offsets(count)[:-1]
        word = np.repeat(np.arange(words.size), count.astype(np.int64))
        terms, site = words.take(word)
        # A term's number within its word has one digit for each site, in the base of its choices.
        term, first_site = terms.owner, words.start[words.owner]
        unit = 2 ** (twos[:-1] - twos[first_site]) * 3 ** (threes[:-1] - threes[first_site])
        digit = (term - first_term[word][term]) // unit[site] % choices[site]
        allowed_letters = np.argsort(~pattern, axis=2, kind="stable")
        letter = allowed_letters[terms.wire, terms.letter, digit]
        entry = np.ravel_multi_index((terms.wire, terms.letter, letter), pattern.shape)
        weighed = np.flatnonzero(is_rotated[terms.wire])
        row = term[weighed]
        column = np.arange(len(row)) - np.searchsorted(row, row)
        factors = np.full((terms.size, column.max() + 1), pattern.size)
        factors[row, column] = entry[weighed]
        return cls(terms._replace(letter=letter.astype(np.int8)), word, first_term, factors)

    def entries(self, closing: Array) -> Array:
        """The values of ``factors``, ``(count, terms, factors)``."""
        flat = np.pad(closing.reshape(len(closing), -1), ((0, 0), (0, 1)), constant_values=1)
        return flat[:, self.factors]

    def pull_back(self, closing: Array, cotangent: Array) -> Array:
        """The gradient by ``Q`` of ``Σ cotangent · weights``, with one weight for each term."""
        entries, size = self.entries(closing), closing[0].size
        others = np.ones_like(entries)  # the product of all factors but one, without dividing
        others[..., 1:] *= entries[..., :-1].cumprod(axis=2)
        others[..., :-1] *= entries[..., :0:-1].cumprod(axis=2)[..., ::-1]
        shares = others * cotangent[..., None]
        flat = [np.bincount(self.factors.ravel(), row.ravel(), size + 1)[:size] for row in shares]
        return np.reshape(flat, (len(shares), *closing.shape[1:]))


class WordQuantity(Quantity):
    """Pauli words on the line. Behind closing gates, and then ``frames``, each becomes a sum."""

    def __init__(self, lowered: Lowered, words: Words, frames: Array | None = None) -> None:
        self.words, self._frames = words, frames
        self._expansion: WordExpansion | None = None
        is_rotated = lowered.closing.touched | (frames is not None)
        if is_rotated[words.wire].any():
            pattern = lowered.closing.pattern
            if frames is not None:
                pattern = (np.abs(frames) > DUST) @ pattern
            self._expansion = WordExpansion.of(words, pattern, is_rotated)
            words = self._expansion.terms
        program = lowered.program
        self._sets = monomials(words, program.num_wires, program.pure)
        degree = int(self._sets.degree.max(initial=0))
        if lowered.noisy and degree > 2:
            raise RefusedError(
                "With noise, only sums of Majorana pairs (such as Z and neighbouring XX) have "
                "exact values here, since a noisy state is not Gaussian. Use shots, or "
                "default.mixed."
            )
        advice = (
            "Its value is the Pfaffian of a dense matrix. Measure a shorter word, or use shots."
        )
        check_width(degree // 2 - 1, "A Pauli word with its Jordan-Wigner string", advice)
        self.support = self._sets.support(program.dimension)
        self.reach = self._sets.reach(program.dimension)
        self.size = 4 * (words.size + len(words.wire))

    def values(self, state: State) -> Array:
        values, expansion = state.wick(self._sets), self._expansion
        if expansion is None:
            return values
        weights = expansion.entries(self._closing(state)).prod(axis=2)
        return np.add.reduceat(values * weights, expansion.first_term, axis=1)

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        if expansion := self._expansion:
            closing, cotangent = self._closing(state), cotangent[:, expansion.word]
            gradient = expansion.pull_back(closing, cotangent * state.wick(self._sets))
            _add_closing(out, gradient if self._frames is None else self._frames.mT @ gradient)
            cotangent = cotangent * expansion.entries(closing).prod(axis=2)
        state.pull_back_wick(self._sets, cotangent, out)

    def _closing(self, state: State) -> Array:
        return state.closing if self._frames is None else self._frames @ state.closing


class OutcomeQuantity(Quantity):
    """The probabilities of all outcomes on ``wires``, each of them rotated by ``frames`` first."""

    reach = ANY_DISTANCE

    def __init__(self, lowered: Lowered, wires: Array, frames: Array | None = None) -> None:
        advice = "Ask for fewer wires, for one outcome with qml.Projector, or for samples."
        check_size("A table of probabilities", len(wires), MAX_VECTOR_WIRES, advice)
        self._lowered, self.wires, self.frames = lowered, wires, frames
        self._axes = Z_AXIS if frames is None else frames[wires, Z]  # after the closing gates
        reached = (np.abs(self._axes[..., None, :]) > DUST) @ lowered.closing.pattern[wires]
        walk, _ = wires_to_walk(wires, reached[:, 0].astype(float))
        # A walk shares work between outcomes, but must pass every wire before a tilted one.
        is_short = len(walk) <= min(MAX_VECTOR_WIRES, 2 * len(wires) + WALK_SLACK)
        is_gaussian = not (lowered.noisy or lowered.closing.noisy or lowered.is_superposition)
        self._walks = is_short and is_gaussian
        self.size = 64 * 2 ** len(walk) if self._walks else self._words.size
        if not self._walks:
            self.support = self._words.support
        elif 2 * len(walk) <= lowered.program.num_wires:  # or a word may use its complement
            self.support = walk_indices(walk)

    @cached_property
    def _words(self) -> WordQuantity:
        return WordQuantity(self._lowered, Words.table(self.wires.tolist(), [Z]), self.frames)

    def values(self, state: State) -> Array:
        if self._walks:
            # Measuring along v after the closing gates Q is measuring along vQ before them.
            axes = (self._axes[..., None, :] @ state.closing[:, self.wires])[..., 0, :]
            return outcome_table(state.moments, self.wires, axes)
        return along_each_wire(WALSH, self._words.values(state), len(self.wires)).clip(0)

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        self._words.pull_back(state, along_each_wire(WALSH, cotangent, len(self.wires)), out)


class OverlapQuantity(Quantity):
    """The probability of one outcome: ``2 |Pf((G + P) / 2)|``, for the product state ``P``."""

    reach = ANY_DISTANCE

    def __init__(self, wires: Array, bits: Array) -> None:
        advice = "Its value is the Pfaffian of a dense matrix. Project fewer wires."
        check_width(len(wires), "A projector", advice)
        order = np.argsort(wires)
        self.wires, self.bits = wires[order], bits[order]
        self._sign = 1.0 - 2.0 * self.bits[:, None]
        self.support = self._rows = walk_indices(self.wires)
        self.size = 6 * (2 * len(wires) + 2) ** 2

    @staticmethod
    def applies(lowered: Lowered, wires: Array) -> bool:
        """Whether the projector is Gaussian: no wire before a tilted one may be left out."""
        walk, _ = wires_to_walk(wires, lowered.closing.pattern[wires, Z].astype(float))
        return len(walk) == len(wires) and not (lowered.noisy or lowered.closing.noisy)

    def values(self, state: State) -> Array:
        return state.overlap(self._rows, product_covariance(self._bloch(state)))[:, None]

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        product = product_covariance(self._bloch(state))
        gradient = state.pull_back_overlap(self._rows, product, cotangent[:, 0], out)
        of_axes = self._sign * product_pullback(self._bloch(state), gradient)
        _add_closing(out, of_axes, (self.wires, Z))

    def _bloch(self, state: State) -> Array:
        return self._sign * state.closing[:, self.wires, Z]


class _Patch(NamedTuple):
    """Some rows of a variance's trace, and all the indices that they involve."""

    indices: Array  # of G
    own: slice  # the rows, among those
    h: scipy.sparse.csr_array  # on `indices`
    terms: Array  # those whose first index is one of the rows
    a: Array  # the planes of those terms, among `indices`
    b: Array


class SquareQuantity(Quantity):
    """``⟨H²⟩`` for ``H = Σ_{a<b} h[a, b] B(a, b)``, from ``Var H = (tr hᵀh - tr hGhG) / 2``.

    This takes time linear in the terms, where multiplying them out takes their square. With
    ``slopes``, further columns hold its derivative by each coefficient.
    """

    reach = ANY_DISTANCE

    def __init__(self, sets: Monomials, coefficients: Array, slopes: bool) -> None:
        self._live = np.flatnonzero(sets.degree == 2)
        self._planes = np.array(sets.pairs())[:, self._live]
        self._rows, local = np.unique(self._planes, return_inverse=True)
        self._a, self._b = local.reshape(2, -1)
        self._sign, self._slopes, self._count = sets.sign[self._live], slopes, len(coefficients)
        self._weight, side = coefficients[self._live] * self._sign, len(self._rows)
        upper = scipy.sparse.csr_array((self._weight, (self._a, self._b)), shape=(side, side))
        self._h = upper - upper.T
        self.support, self.size = self._rows, 3 * side**2

    def values(self, state: State) -> Array:
        out = np.zeros((len(state.moments), 1 + self._slopes * self._count))
        means = state.moments[:, self._planes[0], self._planes[1]]
        out[:, 0] = (means @ self._weight) ** 2 + self._h.data @ self._h.data / 2
        for indices, own, h, terms, a, b in self._patches(state.moments):
            for row, g, mean in zip(
                out, submatrix(state.moments, indices), means @ self._weight, strict=True
            ):
                hg = h @ g
                row[0] -= np.einsum("ij,ji", hg[own], hg[:, own]) / 2
                if self._slopes and len(terms):
                    slope = h[a, b] + (g[own] @ hg)[a - own.start, b] + mean * g[a, b]
                    row[1 + self._live[terms]] = 2 * self._sign[terms] * slope
        return out

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        means = state.moments[:, self._planes[0], self._planes[1]] @ self._weight
        for indices, own, h, terms, a, b in self._patches(state.moments):
            stack = submatrix(state.moments, indices)
            gradient = np.array([h[own] @ (h @ g).T for g in stack])  # -h G h
            of_means = 2 * self._weight[terms, None] * means
            np.add.at(gradient.transpose(1, 2, 0), (a - own.start, b), of_means)
            add_block(out.moments, indices[own], cotangent[:, :1, None] * gradient, indices)

    def _patches(self, moments: Moments) -> Iterator[_Patch]:
        """One patch for whole matrices. On a band, a row of ``hGhG`` involves only near indices."""
        rows, a, b, dimension = self._rows, self._a, self._b, moments.shape[-1]
        if not isinstance(moments, Band):
            yield _Patch(rows, slice(0, len(rows)), self._h, np.arange(len(a)), a, b)
            return
        margin = moments.width + circle_distance(rows[a], rows[b], dimension).max(initial=0)
        for lo in range(0, len(rows), _PATCH):
            hi = min(lo + _PATCH, len(rows))
            first, last = rows[lo] - margin, rows[hi - 1] + margin
            near = np.flatnonzero((rows - first) % dimension <= last - first)
            advice = "Its terms join distant wires, which fills a matrix. Use shots."
            check_width(len(near) // 2 - 1, "The variance of this observable", advice)
            terms, start = np.flatnonzero((lo <= a) & (a < hi)), int(np.searchsorted(near, lo))
            planes = np.searchsorted(near, a[terms]), np.searchsorted(near, b[terms])
            own = slice(start, start + hi - lo)
            yield _Patch(rows[near], own, self._h[near][:, near], terms, *planes)


def _add_closing(out: State, gradient: Array, place: tuple[Array | int, ...] = ()) -> None:
    """Add a gradient by each state's ``Q``, or by ``Q[place]``. States may share one ``Q``."""
    is_shared = len(out.closing) < len(gradient)
    out.closing[:, *place] += gradient.sum(axis=0) if is_shared else gradient
