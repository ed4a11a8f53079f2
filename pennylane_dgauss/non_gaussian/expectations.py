"""Expectations ``⟨ψ| O |ψ⟩``, with one Pfaffian for each pair of branches.

The contractions ``K[r, s] = ⟨f[r] f[s]⟩``, for ``r < s``, list the forms in the order of the
product: those of the bra, those of the observable, and those of the ket.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse

from ..gaussian.arrays import Array, wire_indices
from ..gaussian.program import Program
from ..gaussian.words import Monomials
from .factors import FactoredCircuit
from .forms import Forms, check_forms, diagonal_moments, ket_levels, mode_indices
from .sums import Level, Schedule, Sums, WickSum, padded_rows
from .tree import PADDING

FEW_PAIRS = 3  # a backward walk, which gives all pairs, costs as much as so many of them


class Evaluator(ABC):
    """Real numbers in the final state of each item of a batch. Making one computes nothing."""

    terms: int  # the Pfaffians that one call adds up

    @abstractmethod
    def values(self, circuit: FactoredCircuit, schedule: Schedule) -> Array: ...

    @abstractmethod
    def pull_back(
        self, circuit: FactoredCircuit, cotangent: Array, schedule: Schedule, out: Array
    ) -> None:
        """Add the gradient of ``cotangent · values`` to ``out``."""


class ProductExpectations(Evaluator):
    """``⟨phases[i] · Π forms[rows[i]]⟩`` for Hermitian products of forms on ``indices``."""

    def __init__(
        self,
        circuit: FactoredCircuit,
        indices: Array,
        forms: scipy.sparse.csr_array,
        rows: Array,
        phases: Array,
    ) -> None:
        check_forms(circuit, forms.shape[0])
        self._indices, self._forms, self._phases = indices, forms, phases
        self._levels, side = _mirrored_levels(circuit, forms.shape[0])
        self._fixed = np.where(rows == PADDING, PADDING, side + rows)
        self._sum = WickSum(self._levels, self._fixed, mirrored=True)
        self.terms = self._sum.terms

    @classmethod
    def of_monomials(
        cls, circuit: FactoredCircuit, sets: Monomials, chosen: Array
    ) -> "ProductExpectations":
        indices, rows = _index_table(sets, chosen)
        phases = sets.sign[chosen] * np.array([1, 1j, -1, -1j])[sets.degree[chosen] // 2 % 4]
        return cls(circuit, indices, scipy.sparse.eye_array(len(indices)).tocsr(), rows, phases)

    @classmethod
    def of_outcomes(
        cls, circuit: FactoredCircuit, wires: Array, bits: Array
    ) -> "ProductExpectations":
        """The probability of each row of ``bits`` on ascending ``wires``.

        A wire has the forms ``a, a†, a``: the first two make ``|0⟩⟨0|``, the last two ``|1⟩⟨1|``.
        """
        ladder = np.array([[1, 1j], [1, -1j], [1, 1j]]) / 2
        forms = scipy.sparse.kron(scipy.sparse.eye_array(len(wires)), ladder, format="csr")
        rows = (3 * np.arange(len(wires)) + bits)[..., None] + np.arange(2)
        rows = rows.reshape(len(bits), -1)
        return cls(circuit, wire_indices(wires), forms, rows, np.ones(len(bits)))

    def values(self, circuit: FactoredCircuit, schedule: Schedule) -> Array:
        forms, contractions = self._contract(circuit)
        sums = self._sum.evaluate(contractions.matrix[None], _both_sides(forms.weights), schedule)
        return (self._phases * sums.values[0]).real

    def pull_back(
        self, circuit: FactoredCircuit, cotangent: Array, schedule: Schedule, out: Array
    ) -> None:
        forms, contractions = self._contract(circuit)
        used, side = np.flatnonzero(cotangent), len(forms.ket)
        sums = WickSum(self._levels, self._fixed[used], mirrored=True).evaluate(
            contractions.matrix[None],
            _both_sides(forms.weights),
            schedule,
            (cotangent * self._phases)[used],
        )
        of_rows = contractions.pull_back(sums.of_contractions[0])
        of_bra, of_middle, of_ket = np.split(of_rows, [side, len(of_rows) - side])
        of_ket = of_ket + _adjoint(of_bra)
        forms.pull_back(of_ket, _one_side(sums.of_weights[0]), self._forms.T @ of_middle, out)

    def _contract(self, circuit: FactoredCircuit) -> tuple[Forms, "_Contractions"]:
        forms = Forms(circuit, self._indices)
        rows = np.concatenate([_adjoint(forms.ket), self._forms @ forms.final, forms.ket])
        return forms, _Contractions(circuit.program, rows)


class PairExpectations(Evaluator):
    """Any number of ``⟨sign · B(a, b)⟩`` from one backward walk.

    Let ``N(K) = ⟨ψ|ψ⟩ = 1`` be the sum without an observable, and ``U[r, a]`` the contraction of
    the factors' row ``r`` with ``c[a]``. Putting ``c[a] c[b]`` into each Pfaffian changes ``K`` by
    rank two, so ``⟨c[a] c[b]⟩`` is its Gaussian value plus ``(Uᵀ N' U)[b, a]``. The gradient is
    then a second derivative of ``N``.
    """

    def __init__(self, circuit: FactoredCircuit, a: Array, b: Array, sign: Array) -> None:
        self._indices, local = np.unique([a, b], return_inverse=True)
        (self._a, self._b), self._sign = local.reshape(2, -1), sign
        check_forms(circuit, len(self._indices))
        self._sum = WickSum(_mirrored_levels(circuit, 0)[0], np.zeros((1, 0), np.int64), True)
        self.terms = self._sum.terms

    def values(self, circuit: FactoredCircuit, schedule: Schedule) -> Array:
        forms, contractions, mixed = self._contract(circuit)
        slope = self._walk([contractions.matrix], forms, schedule).of_contractions[0]
        start = diagonal_moments(circuit.program.polarization, circuit.program.pure)
        moments = forms.final @ (start @ forms.final.T) + (mixed.T @ slope @ mixed).imag
        return self._sign * moments[self._a, self._b]

    def pull_back(
        self, circuit: FactoredCircuit, cotangent: Array, schedule: Schedule, out: Array
    ) -> None:
        forms, contractions, mixed = self._contract(circuit)
        side, size = len(forms.ket), len(self._indices)
        upper = scipy.sparse.csr_array((cotangent * self._sign, (self._a, self._b)), (size, size))
        mixed_h = mixed @ (upper - upper.T)
        # The cost, without its Gaussian part, is the real part of N's derivative along this.
        sums = self._walk([contractions.matrix, -1j * mixed_h @ mixed.T], forms, schedule)
        of_mixed = 1j * sums.of_contractions[0] @ mixed_h

        start = diagonal_moments(circuit.program.polarization, circuit.program.pure)
        of_left, of_right = of_mixed[:side], -of_mixed[side:]  # as in `_contract`
        of_rows = contractions.pull_back(sums.of_contractions[1])
        of_rows[:side] += _contracted(of_left @ forms.final, start.T)
        of_rows[side:] += _contracted(of_right @ forms.final, start)
        of_final = (upper - upper.T) @ forms.final @ start.T
        of_final += (of_left.T @ _contracted(_adjoint(forms.ket), start)).real
        of_final += (of_right.T @ _contracted(forms.ket, start.T)).real
        of_ket = of_rows[side:] + _adjoint(of_rows[:side])
        forms.pull_back(of_ket, _one_side(sums.of_weights[1]), of_final, out)

    def _contract(self, circuit: FactoredCircuit) -> tuple[Forms, "_Contractions", Array]:
        forms = Forms(circuit, self._indices)
        start = diagonal_moments(circuit.program.polarization, circuit.program.pure)
        bra = _adjoint(forms.ket)
        # The ket's forms stand to the right of the observable, so their entries are -⟨c[a] f⟩.
        mixed = np.concatenate([_contracted(bra, start), -_contracted(forms.ket, start.T)])
        contractions = _Contractions(circuit.program, np.concatenate([bra, forms.ket]))
        return forms, contractions, mixed @ forms.final.T

    def _walk(self, matrices: list[Array], forms: Forms, schedule: Schedule) -> Sums:
        weights = _both_sides(forms.weights)
        return self._sum.evaluate(np.array(matrices), weights, schedule, np.ones(1))


class MonomialExpectations(Evaluator):
    """Any monomials. Those of like degree are summed together, since a sum pads its short ones."""

    def __init__(self, circuit: FactoredCircuit, sets: Monomials) -> None:
        self._constants = np.where(sets.degree == 0, sets.sign, 0.0)
        self._parts: list[tuple[Array, Evaluator]] = []
        size_class = np.frexp(sets.degree)[1]
        for each in np.unique(size_class[sets.degree > 0]):
            chosen = np.flatnonzero(size_class == each)
            if sets.degree[chosen[0]] == 2 and len(chosen) > FEW_PAIRS:
                a, b = (index[chosen] for index in sets.pairs())
                self._parts.append((chosen, PairExpectations(circuit, a, b, sets.sign[chosen])))
            else:
                self._parts.append(
                    (chosen, ProductExpectations.of_monomials(circuit, sets, chosen))
                )
        self.terms = sum(part.terms for _, part in self._parts)

    def values(self, circuit: FactoredCircuit, schedule: Schedule) -> Array:
        out = self._constants.copy()
        for chosen, part in self._parts:
            out[chosen] = part.values(circuit, schedule)
        return out

    def pull_back(
        self, circuit: FactoredCircuit, cotangent: Array, schedule: Schedule, out: Array
    ) -> None:
        for chosen, part in self._parts:
            if cotangent[chosen].any():
                part.pull_back(circuit, cotangent[chosen], schedule, out)


class _Contractions:
    """``K`` of these rows of forms in a program's input.

    There ``⟨c[a] c[b]⟩ = 1 - iG = L L†``. Going through ``L`` makes a small entry a product of
    small amplitudes, and not a difference of large numbers.
    """

    def __init__(self, program: Program, rows: Array) -> None:
        first, second = mode_indices(program.num_wires)
        moment = np.append(-program.polarization, float(program.pure))  # G[first, second]
        mode, shape = np.arange(len(first)), (program.dimension, len(first))
        x, y = (
            scipy.sparse.csr_array((np.ones(len(mode)), (k, mode)), shape) for k in (first, second)
        )
        halves = [(x + 1j * s * y).multiply(np.sqrt((1 + s * moment) / 2)) for s in (1, -1)]
        root = scipy.sparse.hstack(halves, format="csc")
        self._root = root[:, np.flatnonzero(np.append(1 + moment, 1 - moment))]
        self._left, self._right = rows @ self._root, rows @ self._root.conj()
        upper = np.triu(self._left @ self._right.T, 1)
        self.matrix = upper - upper.T

    def pull_back(self, of_matrix: Array) -> Array:
        """The derivative by the rows."""
        upper = np.triu(of_matrix, 1)
        return upper @ self._right @ self._root.T + upper.T @ self._left @ self._root.conj().T


def _contracted(rows: Array, moments: scipy.sparse.csr_array) -> Array:
    """``rows · (1 - iG)``."""
    return rows - 1j * (rows @ moments)


def _adjoint(rows: Array) -> Array:
    """The forms of a product's adjoint. The same map takes a derivative by those back."""
    return rows[::-1].conj()


def _both_sides(weights: Array) -> Array:
    return np.concatenate([weights, weights.conj()])


def _one_side(of_weights: Array) -> Array:
    of_ket, of_bra = np.split(of_weights, 2)
    return of_ket + of_bra.conj()


def _mirrored_levels(circuit: FactoredCircuit, between: int) -> tuple[list[Level], int]:
    """The ket's levels and then the bra's, with rows ``between`` them, and the rows of one side."""
    side = sum(factor.expansion.num_forms for factor in circuit.factors)
    kets, last = ket_levels(circuit, side + between), 2 * side + between - 1
    bras = [
        Level(last - rows[::-1], [len(rows) - 1 - term[::-1] for term in terms])
        for rows, terms in kets
    ]
    return kets + bras, side


def _index_table(sets: Monomials, chosen: Array) -> tuple[Array, Array]:
    """The indices that the chosen sets hold, and each set as a padded list of places in those."""
    is_chosen = np.zeros(len(sets.degree), bool)
    is_chosen[chosen] = True
    lo, hi = sets.cut.reshape(-1, 2)[np.repeat(is_chosen, np.diff(sets.start) // 2)].T
    ends = np.cumsum(hi - lo)
    indices, place = np.unique(
        np.arange(ends[-1]) + np.repeat(hi - ends, hi - lo), return_inverse=True
    )
    return indices, padded_rows(place, sets.degree[chosen])
