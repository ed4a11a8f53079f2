"""Quantities that are linear in the state, read from its covariance and closing gates.

Because they are linear, the branches of a dynamic circuit can be averaged quantity by quantity.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..gaussian.arrays import (
    MAX_VECTOR_WIRES,
    Array,
    check_size,
    submatrix,
    to_line_order,
    to_public_order,
)
from ..gaussian.dense import along_each_wire
from ..gaussian.pfaffian import log_abs_pfaffian, wick, wick_pullback
from ..gaussian.sampling import outcome_table, walk_indices, wires_to_walk
from ..gaussian.states import product_covariance, product_pullback
from ..gaussian.words import Monomials, Words, Z, check_count, monomials, offsets
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered

WALK_SLACK = 4  # each wire that a walk only passes through doubles its cost
_WALSH = np.array([[0.5, 0.5], [0.5, -0.5]])


class State(NamedTuple):
    """A stack of states, or of gradients by them."""

    moments: Array  # G, (count, D, D)
    closing: Array  # Q of `SingleWireGates`, (count or 1, n, 3, 3)
    bits: Array | None = None  # of the mid-circuit measurements


class Quantity:
    support: Array | slice = slice(None)  # the indices of G that it reads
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
        return to_public_order(state.moments[:, :-1, :-1])

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        out.moments[:, :-1, :-1] += to_line_order(cotangent)


class WordQuantity(Quantity):
    """Pauli words on the line. Behind closing gates, and then ``frames``, each becomes a sum."""

    def __init__(self, lowered: Lowered, words: Words, frames: Array | None = None) -> None:
        self._frames = frames
        self._factors: Array | None = None
        pattern, tilted = lowered.closing.pattern, lowered.closing.touched
        if frames is not None:
            pattern, tilted = (np.abs(frames) > 1e-15) @ pattern, np.ones_like(tilted)
        if tilted[words.wire].any():
            words = self._expand(words, pattern, tilted)
        program = lowered.program
        self._sets = monomials(words, program.num_wires, program.pure)
        if lowered.noisy and (self._sets.degree > 2).any():
            raise RefusedError(
                "With noise, only sums of Majorana pairs (such as Z and neighbouring XX) have "
                "exact values here, since a noisy state is not Gaussian. Use shots, or "
                "default.mixed."
            )
        self.support = self._sets.support(program.dimension)
        self.size = 4 * (words.size + len(words.wire))

    def values(self, state: State) -> Array:
        values = wick(state.moments, self._sets)
        if self._factors is None:
            return values
        return np.add.reduceat(values * self._entries(state).prod(axis=2), self._first, axis=1)

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        if self._factors is not None:
            cotangent, entries = cotangent[:, self._owner], self._entries(state)
            others = np.ones_like(entries)
            others[..., 1:] *= entries[..., :-1].cumprod(axis=2)
            others[..., :-1] *= entries[..., :0:-1].cumprod(axis=2)[..., ::-1]
            others *= (cotangent * wick(state.moments, self._sets))[..., None]
            size, factors = state.closing[0].size, self._factors.ravel()
            flat = [np.bincount(factors, row.ravel(), size + 1)[:size] for row in others]
            of_tails = np.reshape(flat, out.closing.shape)
            out.closing[:] += of_tails if self._frames is None else self._frames.mT @ of_tails
            cotangent = cotangent * entries.prod(axis=2)
        wick_pullback(state.moments, self._sets, cotangent, out.moments)

    def _expand(self, words: Words, pattern: Array, tilted: Array) -> Words:
        """Multiply the sums out, and note the entries of ``Q`` that weigh each term."""
        choices = pattern.sum(axis=2)[words.wire, words.letter]
        twos, threes = offsets(choices == 2), offsets(choices == 3)
        powers = np.diff(twos[words.start]), np.diff(threes[words.start])
        count = 2.0 ** np.minimum(powers[0], 64) * 3.0 ** np.minimum(powers[1], 64)
        check_count(max(count.sum(), count.sum() * words.weight.max() / 16))
        self._first = offsets(count)[:-1]
        self._owner = np.repeat(np.arange(words.size), count.astype(np.int64))
        terms, site = words.take(self._owner)
        term, first_site = terms.owner, words.start[words.owner]
        stride = 2 ** (twos[:-1] - twos[first_site]) * 3 ** (threes[:-1] - threes[first_site])
        digit = (term - self._first[self._owner][term]) // stride[site] % choices[site]
        letter = np.argsort(~pattern, axis=2, kind="stable")[terms.wire, terms.letter, digit]
        weighed = np.flatnonzero(tilted[terms.wire])
        row = term[weighed]
        column = np.arange(len(row)) - np.searchsorted(row, row)
        self._factors = np.full((terms.size, column.max() + 1), pattern.size)
        self._factors[row, column] = (9 * terms.wire + 3 * terms.letter + letter)[weighed]
        return terms._replace(letter=letter.astype(np.int8))

    def _entries(self, state: State) -> Array:
        closing = state.closing if self._frames is None else self._frames @ state.closing
        flat = np.pad(closing.reshape(len(closing), -1), ((0, 0), (0, 1)), constant_values=1)
        return flat[:, self._factors]


class OutcomeQuantity(Quantity):
    """The probabilities of all outcomes on ``wires``, each of them rotated by ``frames`` first."""

    def __init__(self, lowered: Lowered, wires: Array, frames: Array | None = None) -> None:
        advice = "Ask for fewer wires, for one outcome with qml.Projector, or for samples."
        check_size("A table of probabilities", len(wires), MAX_VECTOR_WIRES, advice)
        self._lowered, self._wires, self._frames = lowered, wires, frames
        self._readout = np.eye(3)[Z] if frames is None else frames[wires, Z]
        reached = (np.abs(self._readout[..., None, :]) > 1e-15) @ lowered.closing.pattern[wires]
        walk, _ = wires_to_walk(wires, reached[:, 0] * 1.0)
        # A walk shares work between outcomes, but must pass every wire before a tilted one.
        self._walks = not (lowered.noisy or lowered.closing.noisy) and len(walk) <= MAX_VECTOR_WIRES
        self._walks &= len(walk) <= 2 * len(wires) + WALK_SLACK
        self.size = 64 * 2 ** len(walk) if self._walks else self._words.size
        if not self._walks:
            self.support = self._words.support
        elif 2 * len(walk) <= lowered.program.num_wires:  # or a word may use its complement
            self.support = walk_indices(walk)

    @cached_property
    def _words(self) -> WordQuantity:
        return WordQuantity(self._lowered, Words.table(self._wires.tolist(), [Z]), self._frames)

    def values(self, state: State) -> Array:
        if self._walks:
            axes = (self._readout[..., None, :] @ state.closing[:, self._wires])[..., 0, :]
            return outcome_table(state.moments, self._wires, axes)
        return along_each_wire(_WALSH, self._words.values(state), len(self._wires)).clip(0)

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        self._words.pull_back(state, along_each_wire(_WALSH, cotangent, len(self._wires)), out)


class OverlapQuantity(Quantity):
    """The probability of one outcome: ``2 |Pf((G + P) / 2)|``, for the product state ``P``."""

    def __init__(self, wires: Array, bits: Array) -> None:
        order = np.argsort(wires)
        self._wires, self._sign = wires[order], 1.0 - 2.0 * bits[order, None]
        self.support, self.size = walk_indices(self._wires), 6 * (2 * len(wires) + 2) ** 2

    @staticmethod
    def applies(lowered: Lowered, wires: Array) -> bool:
        """Whether the projector is Gaussian: no wire before a tilted one may be left out."""
        walk, _ = wires_to_walk(wires, lowered.closing.pattern[wires, Z] * 1.0)
        return len(walk) == len(wires) and not (lowered.noisy or lowered.closing.noisy)

    def values(self, state: State) -> Array:
        return 2 * np.exp(log_abs_pfaffian(self._halved_sum(state)))[:, None]

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        halved = self._halved_sum(state)
        whole = Monomials(*map(np.array, ([0, 2], [0, len(halved[0])], [1.0], [len(halved[0])])))
        # Every pure state's embedded covariance has the Pfaffian of |0…0⟩.
        sign, gradient = (-1) ** (len(self._wires) + 1), np.zeros_like(halved)
        wick_pullback(halved, whole, sign * cotangent, gradient)
        rows = np.asarray(self.support)
        out.moments[:, rows[:, None], rows] += gradient[:, :-1, :-1]
        out.closing[:, self._wires, Z] += self._sign * product_pullback(
            self._bloch(state), gradient
        )

    def _bloch(self, state: State) -> Array:
        return self._sign * state.closing[:, self._wires, Z]

    def _halved_sum(self, state: State) -> Array:
        inner = submatrix(state.moments, np.asarray(self.support))
        return (
            np.pad(inner, ((0, 0), (0, 1), (0, 1))) + product_covariance(self._bloch(state))
        ) / 2


class SquareQuantity(Quantity):
    """``⟨H²⟩`` for a sum of pairs, from ``Var H = (tr hᵀh - tr hGhG) / 2``.

    This takes time linear in the terms, where multiplying them out takes their square. With
    ``slopes``, further columns hold its derivative by each coefficient.
    """

    def __init__(self, sets: Monomials, coefficients: Array, slopes: bool) -> None:
        self._live = np.flatnonzero(sets.degree == 2)
        self.support, local = np.unique(np.array(sets.pairs())[:, self._live], return_inverse=True)
        self._a, self._b = local.reshape(2, -1)
        self._sign, self._slopes, self._count = sets.sign[self._live], slopes, len(coefficients)
        self._weight, side = coefficients[self._live] * self._sign, len(self.support)
        upper = scipy.sparse.csr_array((self._weight, (self._a, self._b)), shape=(side, side))
        self._h, self.size = upper - upper.T, 3 * side**2

    def values(self, state: State) -> Array:
        a, b, h = self._a, self._b, self._h
        out = np.zeros((len(state.moments), 1 + self._slopes * self._count))
        for row, g in zip(out, submatrix(state.moments, np.asarray(self.support)), strict=True):
            mean, k = g[a, b] @ self._weight, h @ g
            row[0] = mean**2 + (h.data @ h.data - np.einsum("ij,ji", k, k)) / 2
            if self._slopes:
                row[1 + self._live] = 2 * self._sign * (h[a, b] + (g @ k)[a, b] + mean * g[a, b])
        return out

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        rows, a, b, h = np.asarray(self.support), self._a, self._b, self._h
        for i, g in enumerate(submatrix(state.moments, rows)):
            gradient = h @ (h @ g).T
            np.add.at(gradient, (a, b), 2 * (g[a, b] @ self._weight) * self._weight)
            out.moments[i, rows[:, None], rows] += cotangent[i, 0] * gradient
