"""Values in the sum ``ψ₊ + ψ₋`` of a ring's sectors, and their gradients.

``⟨O⟩ = ⟨ψ₊|O|ψ₊⟩ + ⟨ψ₋|O|ψ₋⟩ + 2 Re ⟨ψ₊|O|ψ₋⟩``, and each term is a :class:`Transition`.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array
from ..tolerances import DEFECT_MARGIN, DOUBLE_PRECISION
from ..words import Monomials, offsets
from .forms import shortened
from .sectors import Sector, Sectors
from .transition import BRA, KET, Gradient, Transition

_Term = tuple[int, int]  # the numbers of the bra's sector and the ket's


class Superposition:
    """The state at the end of a run. It also gathers the gradients of the values taken from it."""

    def __init__(self, state: Sectors) -> None:
        self._state = state
        self._terms = list(combinations_with_replacement(range(len(state.sectors)), 2))
        self._transitions: dict[_Term, Transition] = {}
        self._gradients: dict[_Term, Gradient] = {}

    def wick(self, sets: Monomials) -> Array:
        """The expectation of each monomial."""
        values = np.zeros(len(sets.sign))
        for term, chosen in self._terms_of(sets, np.ones(len(values), bool)):
            values[chosen] += self._transition(term).wick(_take(sets, chosen)).real
        return values

    def pull_back_wick(self, sets: Monomials, cotangent: Array) -> None:
        for term, chosen in self._terms_of(sets, cotangent != 0):
            transition, out = self._transition(term), self._gradient(term)
            transition.pull_back_wick(_take(sets, chosen), cotangent[chosen], out)

    def overlap(self, rows: Array, product: Array) -> float:
        """The expectation of the projector whose ``product_covariance`` on ``rows`` is given.

        The sectors may cancel to any degree. Where only rounding error is left of them, the result
        is zero, so that its logarithm cannot pass for a rate.
        """
        terms = {term: self._transition(term).overlap(rows, product) for term in self._terms}
        own = [value.real for (bra, ket), value in terms.items() if bra == ket]
        larger, phase_error = max(own), self._state.ring.phase_error
        if larger <= 0:
            return 0.0
        holds_all_wires = len(product) == len(self._state.forms)
        if len(terms) == 1 or not holds_all_wires:
            total = sum(terms.values()).real
            return total if total > max(DOUBLE_PRECISION, phase_error**2) * larger else 0.0
        # An outcome of all wires has amplitudes a and b, and adding those keeps twice the digits.
        ratio = terms[0, 1] / (2 * larger)  # b/a or its conjugate, if a is the larger
        amplitude = abs(1 + ratio / max(1, abs(ratio)))
        # |b/a|² is known twice, and the two differ by the rounding error of the three terms.
        defect = abs(abs(ratio) ** 2 - min(own) / larger)
        is_resolved = amplitude > max(phase_error, DEFECT_MARGIN * defect)
        return larger * amplitude**2 if is_resolved else 0.0

    def pull_back_overlap(self, rows: Array, product: Array, cotangent: float) -> Array:
        """Gather the gradient by the state, and return that by ``product``."""
        out = np.zeros_like(product)
        for term in self._terms:
            transition, gradient = self._transition(term), self._gradient(term)
            out += transition.pull_back_overlap(rows, product, cotangent, gradient).real
        return out

    def pull_back(self, out: Array) -> None:
        """Add all that was gathered to the gradient ``out`` by the trainable numbers."""
        for number, sector in enumerate(self._state.sectors):
            after, before = np.zeros((2, *sector.rotation.shape))
            for (bra, ket), gradient in self._gradients.items():
                if number in (bra, ket):
                    # Within one sector, the bra gives as much as the ket.
                    side, copies = KET if ket == number else BRA, 1 + (bra == ket)
                    transition = self._transitions[bra, ket]
                    after += copies * transition.torque(gradient, side, forms_between=0)
                    before += copies * transition.torque(gradient, side, forms_between=2)
            self._state.pull_back(sector, after, before, out)

    def _terms_of(self, sets: Monomials, wanted: Array) -> Iterator[tuple[_Term, Array]]:
        """Each term, with those of the ``wanted`` monomials whose parity does not rule it out."""
        plane = self._state.parity_plane
        lowest, highest = sets.pairs()
        is_odd = (sets.degree > 0) & ((lowest == 0) != (highest == len(plane) - 1))
        is_known = not plane[1:-1].any()  # no gate after the ring's last bond mixed the parities
        for bra, ket in self._terms:
            chosen = np.flatnonzero(wanted & (is_odd == (bra != ket)) if is_known else wanted)
            if len(chosen):
                yield (bra, ket), chosen

    def _transition(self, term: _Term) -> Transition:
        if term not in self._transitions:
            bra, ket = (self._state.sectors[number] for number in term)
            right, factor = self._projector(ket), np.sqrt(bra.weight * ket.weight)
            if bra is not ket:
                forms = self._state.forms
                forms = shortened(forms) if forms.shape[1] > len(forms) else forms
                right, factor = np.hstack([right, forms]), 2 * factor
            self._transitions[term] = Transition(bra.moments(), self._projector(bra), right, factor)
        return self._transitions[term]

    def _gradient(self, term: _Term) -> Gradient:
        if term not in self._gradients:
            self._gradients[term] = self._transition(term).zero_gradient()
        return self._gradients[term]

    def _projector(self, sector: Sector) -> Array:
        """The forms of ``(1 ± P) / 2 = Γ(x) Γ(x ± iy) / 2``, where ``P = i Γ(x) Γ(y)``."""
        if self._state.projects:
            return np.zeros((len(sector.rotation), 0))
        x, y = self._state.parity_plane.T
        return np.column_stack([x, (x + 1j * sector.parity * y) / 2])


def _take(sets: Monomials, chosen: Array) -> Monomials:
    lengths = np.diff(sets.start)[chosen]
    start = offsets(lengths)
    cuts = np.arange(start[-1]) + np.repeat(sets.start[chosen] - start[:-1], lengths)
    return Monomials(start, sets.cut[cuts], sets.sign[chosen], sets.degree[chosen])
