"""Wick's formula for ``⟨g| Γ(left) · O · Γ(right) |g⟩``, with a pure Gaussian state ``g``.

For any ``2m`` forms, ``⟨Γ(v₁)…Γ(v₂ₘ)⟩ = (-i)ᵐ Pf K``, where ``K[x, y] = xᵀ G y + i xᵀ y`` if ``x``
stands to the left of ``y``. The forms of ``left`` and ``right`` are the same for every ``O``, so
they are eliminated once. That divides by their Pfaffian, which may be zero. So those without a good
pivot stay, as a *border* of each Pfaffian, and no value is ever divided by a small number.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, submatrix
from ..pfaffian import wick, wick_pullback
from ..tolerances import SMALLEST_SCALE, STABLE_PIVOT
from ..words import Monomials, offsets

BRA, KET = -1, 1  # the sides of O


class Gradient(NamedTuple):
    """Of a value that is linear in the transition: by each of its entries, and by its scale."""

    entries: Array
    value: Array  # of shape (); the value itself is the gradient by the logarithm of the scale


class Transition:
    """The value of the monomial on ``rows`` is ``scale · Pf entries[rows and border]``."""

    def __init__(self, moments: Array, left: Array, right: Array, factor: float) -> None:
        """``factor`` multiplies every value."""
        self._moments, self._middle = moments, left.shape[1]
        self._forms = np.hstack([left, right]).T.astype(complex)
        self._paired = self._forms.real @ moments + 1j * (self._forms.imag @ moments)
        upper = np.triu((self._paired + 1j * self._forms) @ self._forms.T, 1)
        self._contractions = upper - upper.T
        self._good, self._border, pfaffian = _pivots(self._contractions)
        self._inverse = np.linalg.inv(submatrix(self._contractions, self._good))
        self._scale = factor * pfaffian * (-1) ** (len(upper) // 4) * (-1j) ** (len(upper) // 2 % 2)

    def wick(self, sets: Monomials) -> Array:
        """The complex value of each monomial."""
        return self._scale * wick(self._entries[None], self._bordered(sets))[0]

    def pull_back_wick(self, sets: Monomials, cotangent: Array, out: Gradient) -> None:
        """Add the gradient of ``Σ cotangent · wick(sets)`` to ``out``."""
        weights = self._scale * cotangent[None]
        wick_pullback(self._entries[None], self._bordered(sets), weights, out.entries[None])
        out.value[...] += self.wick(sets) @ cotangent

    def overlap(self, rows: Array, product: Array) -> complex:
        """The value of the projector whose ``product_covariance`` on ``rows`` is given."""
        matrix, factor = self._with_product(rows, product)
        return complex(factor * wick(matrix, Monomials.whole(matrix.shape[1]))[0, 0])

    def pull_back_overlap(
        self, rows: Array, product: Array, cotangent: float, out: Gradient
    ) -> Array:
        """Add the gradient of ``cotangent · overlap`` to ``out``; return that by ``product``."""
        matrix, factor = self._with_product(rows, product)
        gradient, whole = np.zeros_like(matrix), Monomials.whole(matrix.shape[1])
        wick_pullback(matrix, whole, np.full((1, 1), cotangent * factor), gradient)
        kept, place, weight = self._overlap_layout(rows)
        out.entries[np.ix_(kept, kept)] += weight * submatrix(gradient[0], place)
        out.value[...] += cotangent * self.overlap(rows, product)
        return gradient[0, : len(product), : len(product)] / 2

    def zero_gradient(self) -> Gradient:
        size = len(self._moments) + len(self._border)
        return Gradient(np.zeros((size, size), complex), np.zeros((), complex))

    def torque(self, gradient: Gradient, side: int, forms_between: int) -> Array:
        """The torque of the value's real part, for a rotation on one ``side`` of ``O``.

        The rotation puts ``± Ω[a, b] Γ[a] Γ[b] / 2`` into the product, beyond so many of that
        side's forms. Those are two more rows ``c`` of each Pfaffian, with the entry ``t`` between
        them, and ``Pf [[A, c], [-cᵀ, t]] = Pf A · (t + c₁ᵀ A⁻¹ c₂)``, with ``∂Pf A = -Pf A · A⁻¹``.
        """
        skew = gradient.entries - gradient.entries.T
        used = np.flatnonzero(skew.any(axis=1))
        outer = self._with_indices(self._middle + side * forms_between)
        solved = self._inverse @ outer[self._good]
        direct = np.vstack([self._moments, outer[self._border]])
        direct[np.diag_indices(len(self._moments))] += 1j * side
        rows = direct[used] + self._good_with_kept[:, used].T @ solved
        between = self._moments + outer[self._good].T @ solved
        extended = gradient.value * between - rows.T @ submatrix(skew, used) @ rows
        torque = side * extended.imag / 2  # two more forms bring a factor -i
        return (torque - torque.T) / 2

    def _with_indices(self, place: int) -> Array:
        """``K`` between each form and each ``Γ[a]`` that stands just before form ``place``."""
        order = np.where(np.arange(len(self._forms)) < place, 1j, -1j)
        return self._paired + order[:, None] * self._forms

    @cached_property
    def _good_with_kept(self) -> Array:
        """``K`` between the eliminated forms and what is kept: all indices, then the border."""
        with_border = self._contractions[:, self._border]
        return np.hstack([self._with_indices(self._middle), with_border])[self._good]

    @cached_property
    def _entries(self) -> Array:
        """The Schur complement of the eliminated forms."""
        size, across = len(self._moments), self._with_indices(self._middle)[self._border]
        out = self._good_with_kept.T @ (self._inverse @ self._good_with_kept)
        out[:size, :size] += self._moments
        out[size:, :size] += across
        out[:size, size:] -= across.T
        out[size:, size:] += submatrix(self._contractions, self._border)
        return out

    def _bordered(self, sets: Monomials) -> Monomials:
        size, extra = len(self._moments), len(self._border)
        if not extra:
            return sets
        count = len(sets.sign)
        cut = np.insert(
            sets.cut, np.repeat(sets.start[1:], 2), np.tile([size, size + extra], count)
        )
        return Monomials(offsets(np.diff(sets.start) + 2), cut, sets.sign, sets.degree + extra)

    def _overlap_layout(self, rows: Array) -> tuple[Array, Array, Array]:
        """The entries that a projector reads, their rows in its matrix, and their weights there.

        The product state has one more index than ``rows``, which comes before the border.
        """
        border = np.arange(len(self._border))
        kept = np.append(rows, len(self._moments) + border)
        place = np.append(np.arange(len(rows)), len(rows) + 1 + border)
        root = np.where(place < len(rows), np.sqrt(0.5), 1.0)
        return kept, place, np.outer(root, root)

    def _with_product(self, rows: Array, product: Array) -> tuple[Array, complex]:
        """``(G + P) / 2`` with the border, as a stack of one, and the factor of its Pfaffian."""
        kept, place, weight = self._overlap_layout(rows)
        matrix = np.zeros((1, len(kept) + 1, len(kept) + 1), complex)
        matrix[0, : len(product), : len(product)] = product / 2
        matrix[0, place[:, None], place] += weight * submatrix(self._entries, kept)
        # The Pfaffian of every product state is that of |0…0⟩, which is this sign.
        return matrix, 2 * (-1) ** (len(product) // 2) * self._scale


def _pivots(matrix: Array) -> tuple[Array, Array, complex]:
    """Rows that can be eliminated stably, the others, and ``Pf matrix / Pf (what is left)``."""
    left = every = np.arange(len(matrix))
    pfaffian = 1.0 + 0j
    while len(left) and abs(pfaffian) > SMALLEST_SCALE:
        p, q = sorted(divmod(int(np.abs(matrix).argmax()), len(left)))
        if abs(pivot := matrix[p, q]) < STABLE_PIVOT:
            break
        pfaffian *= pivot * (-1) ** (p + q + 1)  # the sign of moving p and q to the front
        others = np.delete(np.arange(len(left)), [p, q])
        update = np.outer(matrix[q, others] / pivot, matrix[p, others])
        matrix, left = submatrix(matrix, others) + update - update.T, left[others]
    return np.setdiff1d(every, left), left, pfaffian
