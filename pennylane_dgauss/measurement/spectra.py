"""Purities and entropies, which are functions of a reduced state's spectrum, with gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..gaussian import dense, states
from ..gaussian.arrays import Array, submatrix
from ..gaussian.band import ANY_DISTANCE, Band, Moments, add_block
from ..gaussian.pfaffian import wick, wick_pullback
from ..gaussian.program import Program
from ..gaussian.tolerances import SMALLEST_EIGENVALUE, UNPOLARIZED
from .quantities import Quantity, State


class SpectralFunction(NamedTuple):
    """Of a product of factors with the spectra ``(batch, factors, d)``."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # the derivative by each eigenvalue


def _entropy_slope(spectra: Array) -> Array:
    # An eigenvalue λ near 0 changes with an angle by at most 2√λ, which outweighs its logarithm.
    return -1 - np.log(spectra.clip(SMALLEST_EIGENVALUE))


def _purity_slope(spectra: Array) -> Array:
    of_factor = (spectra**2).sum(axis=-1, keepdims=True)
    return 2 * spectra / of_factor * states.purity(spectra)[:, None, None]


ENTROPY = SpectralFunction(states.entropy, _entropy_slope)
PURITY = SpectralFunction(states.purity, _purity_slope)


def of_pauli_values(operators: Array) -> Array:
    """The gradient of ``Re Tr(operator ρ)`` by the Pauli values of ``ρ``, for each of a stack."""
    return np.array([dense.pauli_coefficients(operator).real for operator in operators])


def eigenvalues(pauli_values: Array) -> Array:
    """The spectra ``(batch, 1, d)`` of the states with these Pauli values."""
    spectra = np.linalg.eigvalsh(_density_matrices(pauli_values))
    return np.where(np.isnan(pauli_values[:, :1]), np.nan, spectra)[:, None]


def pull_back_spectrum(function: SpectralFunction, pauli_values: Array, cotangent: Array) -> Array:
    """The gradient of ``cotangent · function`` by the Pauli values, from ``δλ = v† δρ v``."""
    spectra, vectors = np.linalg.eigh(_density_matrices(pauli_values))
    slopes = cotangent[:, None, None] * function.slope(spectra[:, None])
    return of_pauli_values((vectors * slopes) @ vectors.conj().mT)


def _density_matrices(pauli_values: Array) -> Array:
    """An impossible postselection leaves NaN, which LAPACK refuses, so ``1/d`` stands in for it."""
    known = np.nan_to_num(pauli_values)
    known[:, 0] = 1
    return dense.from_pauli_values(known)


class _Cut(NamedTuple):
    """The block ``C = G[inside, outside]`` that joins a long stretch of a band to the rest.

    A pure state's ``G`` is orthogonal, so the stretch's own block ``A`` has ``AAᵀ = 1 - CCᵀ``. A
    singular value ``s`` of ``C`` thus belongs to a mode with the polarization ``λ = √(1 - s²)``,
    and all other modes are pure. ``C`` is zero but near the cuts, so the length costs nothing.
    """

    inside: Array
    outside: Array
    unpaired: int  # each s comes twice, but an odd number of indices has a single s = 1 first

    @classmethod
    def around(cls, rows: Array, band: Band) -> "_Cut":
        """For ``rows`` that are consecutive, and more than twice the band's width."""
        width, steps = band.width, 1 + np.arange(band.width)
        beside = np.append(rows[0] - steps, rows[-1] + steps) % band.shape[1]
        inside = np.append(rows[:width], rows[-width:])
        return cls(inside, np.setdiff1d(beside, rows), len(rows) % 2)

    def spectra(self, moments: Moments) -> Array:
        singular = np.linalg.svd(self._block(moments), compute_uv=False)
        return _mode_spectra(self._polarization(singular))

    def pull_back(
        self, function: SpectralFunction, moments: Moments, cotangent: Array, out: Moments
    ) -> None:
        left, singular, right = np.linalg.svd(self._block(moments), full_matrices=False)
        polarization = self._polarization(singular).clip(UNPOLARIZED)
        # δλ = -s δs / λ, and each of a mode's two singular values takes half.
        per_mode = -cotangent[:, None] * _polarization_slope(function, polarization) / polarization
        paired = slice(self.unpaired, self.unpaired + 2 * per_mode.shape[1])
        of_singular = np.repeat(per_mode / 2, 2, axis=1) * singular[:, paired]
        gradient = (left[..., paired] * of_singular[:, None]) @ right[:, paired]
        add_block(out, self.inside, gradient, self.outside)

    def _block(self, moments: Moments) -> Array:
        return moments[:, self.inside[:, None], self.outside]

    def _polarization(self, singular: Array) -> Array:
        return np.sqrt(1 - singular[:, self.unpaired + 1 :: 2].clip(0, 1) ** 2)


def _mode_spectra(polarization: Array) -> Array:
    return np.stack([1 + polarization, 1 - polarization], axis=-1) / 2


def _polarization_slope(function: SpectralFunction, polarization: Array) -> Array:
    """The function's derivative by each mode's ``λ``, whose eigenvalues are ``(1 ± λ) / 2``."""
    slopes = function.slope(_mode_spectra(polarization))
    return (slopes[..., 0] - slopes[..., 1]) / 2


class SpectralQuantity(Quantity):
    """A function of the spectrum on ``wires``, which closing gates do not change.

    It is not linear in the state, so the circuit must end in a single branch.
    """

    reach = ANY_DISTANCE

    def __init__(self, function: SpectralFunction, wires: Array, program: Program) -> None:
        self._function, self._wires = function, wires
        self._num_wires, self._pure = program.num_wires, program.pure

    def values(self, state: State) -> Array:
        if cut := self._cut(state.moments):
            return self._function.value(cut.spectra(state.moments))
        spectra = states.reduced_spectra(state.moments, self._wires, self._num_wires, self._pure)
        return self._function.value(spectra)

    def pull_back(self, state: State, cotangent: Array, out: State) -> None:
        if cut := self._cut(state.moments):
            cut.pull_back(self._function, state.moments, cotangent, out.moments)
            return
        # A stretch may be Gaussian only because the state is even at these very angles. But an odd
        # change of an even state moves no eigenvalue at first order, so the gradient holds.
        rows = states.gaussian_region(state.moments, self._wires, self._num_wires, self._pure)
        if rows is None:
            words = states.reduced_words(self._wires, self._num_wires, self._pure)
            of_words = pull_back_spectrum(self._function, wick(state.moments, words), cotangent)
            wick_pullback(state.moments, words, of_words, out.moments)
            return
        # Each mode's polarization λ is a singular value twice.
        left, singular, right = np.linalg.svd(submatrix(state.moments, rows))
        polarization = singular[:, 1::2].clip(0, 1)
        of_polarization = cotangent[:, None] * _polarization_slope(self._function, polarization)
        of_singular = np.repeat(of_polarization / 2, 2, axis=1)[:, None]
        paired = of_singular.shape[-1]  # an odd size leaves one more, which is always zero
        add_block(out.moments, rows, (left[..., :paired] * of_singular) @ right[:, :paired])

    def _cut(self, moments: Moments) -> _Cut | None:
        """The cut around the wires, if they are a Gaussian stretch that is longer than it."""
        if not (self._pure and isinstance(moments, Band)):
            return None
        rows = states.gaussian_region(moments, self._wires, self._num_wires, self._pure)
        if rows is None or len(rows) <= 2 * moments.width:
            return None
        return _Cut.around(rows, moments)
