"""Amplitudes ``⟨x|ψ⟩`` of a pure state, with one Pfaffian for each branch.

Wick's theorem also holds for ``⟨y| … |g⟩ / ⟨y|g⟩`` between two Gaussian states. The outcome ``x``
cannot play ``y``, since the Gaussian part ``g`` alone may forbid it. So ``y`` is a typical outcome
of ``g``, and ``⟨x|`` is ``⟨y|`` times one Majorana operator for each mode in which they differ.
"""

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.sampling import Z_AXIS, sample_bits
from .expectations import Evaluator
from .factors import FactoredCircuit
from .forms import Forms, check_forms, diagonal_moments, ket_levels, mode_indices
from .sums import Schedule, Sums, WickSum, padded_rows


class Amplitudes:
    """``⟨x|ψ⟩ / ⟨y|g⟩``, each up to a phase, from ``G`` and the ket's forms at the circuit's end.

    With ``Y`` the moments of ``y``, and ``S = Y + G``:

        ⟨y| c[a] c[b] |g⟩ / ⟨y|g⟩ = (1 - iY) (1 + i S⁻¹ (1 + iY)),     |⟨y|g⟩|² = √det(S / 2).
    """

    def __init__(
        self, circuit: FactoredCircuit, moments: Array, ket: Array, weights: Array
    ) -> None:
        n, eye = circuit.program.num_wires, np.eye(len(moments))
        self._levels, self._weights = ket_levels(circuit, n + 1), weights
        # Any outcome that is not improbable will do, so the seed has no bearing on the result.
        axes, rng = np.tile(Z_AXIS, (n, 1)), np.random.default_rng(0)
        self._reference = sample_bits(moments[None], np.arange(n), axes, 1, rng)[0, 0]
        reference = diagonal_moments(1.0 - 2.0 * self._reference)
        total = moments + reference
        self.log_overlap = np.linalg.slogdet(total / 2)[1] / 2
        self._inverse = np.linalg.inv(total)
        self._rows = np.concatenate([eye[mode_indices(n)[0]], ket])
        self._reference_moments = reference
        self._left = self._rows - 1j * (self._rows @ reference)  # rows · (1 - iY)
        # (1 + iY) · rowsᵀ is the transpose of that, since Y is antisymmetric.
        self._solved = self._left @ self._inverse
        upper = np.triu(self._left @ self._rows.T + 1j * self._solved @ self._left.T, 1)
        self._contractions = upper - upper.T

    def sums(self, bits: Array, schedule: Schedule, cotangent: Array | None = None) -> Sums:
        """For each row of ``bits``, which has an outcome of every wire."""
        differs = bits != self._reference
        differs = np.column_stack([differs, differs.sum(axis=1) % 2])  # the parity is a mode too
        fixed = padded_rows(np.nonzero(differs)[1], differs.sum(axis=1))
        plan = WickSum(self._levels, fixed)
        return plan.evaluate(self._contractions[None], self._weights, schedule, cotangent)

    def pull_back(self, of_contractions: Array, of_log_overlap: float) -> tuple[Array, Array]:
        """The derivatives by ``G`` and by the ket's forms."""
        upper, modes = np.triu(of_contractions, 1), len(self._reference) + 1
        # d(S⁻¹) = -S⁻¹ dG S⁻¹, and S⁻¹ is antisymmetric.
        of_moments = (1j * self._solved.T @ upper @ self._solved).real
        of_moments -= of_log_overlap / 2 * self._inverse
        of_left = upper @ self._rows + 1j * (upper.T - upper) @ self._solved
        of_rows = upper.T @ self._left + of_left + 1j * (of_left @ self._reference_moments)
        return of_moments, of_rows[modes:]


class OutcomeProbabilities(Evaluator):
    """The probability of each row of ``bits``, which has an outcome of every wire."""

    def __init__(self, circuit: FactoredCircuit, bits: Array) -> None:
        self._bits, self.terms = bits, len(bits) * circuit.branches
        check_amplitudes(circuit)

    def values(self, circuit: FactoredCircuit, schedule: Schedule) -> Array:
        _, amplitudes = self._prepare(circuit)
        return np.abs(self._scaled(amplitudes, amplitudes.sums(self._bits, schedule))) ** 2

    def pull_back(
        self, circuit: FactoredCircuit, cotangent: Array, schedule: Schedule, out: Array
    ) -> None:
        forms, amplitudes = self._prepare(circuit)
        bits, cotangent = self._bits[cotangent != 0], cotangent[cotangent != 0]
        values = self._scaled(amplitudes, amplitudes.sums(bits, schedule._replace(advance=None)))
        seeds = 2 * cotangent * values.conj() * np.exp(amplitudes.log_overlap / 2)
        sums = amplitudes.sums(bits, schedule, seeds)
        of_moments, of_ket = amplitudes.pull_back(
            sums.of_contractions[0], cotangent @ np.abs(values) ** 2
        )
        start = diagonal_moments(circuit.program.polarization)
        of_final = (of_moments.T - of_moments) @ forms.final @ start + (of_ket.T @ forms.ket).real
        forms.pull_back(of_ket @ forms.final, sums.of_weights[0], of_final, out)

    @staticmethod
    def _scaled(amplitudes: Amplitudes, sums: Sums) -> Array:
        return sums.values[0] * np.exp(amplitudes.log_overlap / 2)

    @staticmethod
    def _prepare(circuit: FactoredCircuit) -> tuple[Forms, Amplitudes]:
        forms = Forms(circuit, np.arange(circuit.program.dimension))
        moments, ket = at_the_end(forms, circuit.program.polarization)
        return forms, Amplitudes(circuit, moments, ket, forms.weights)


def check_amplitudes(circuit: FactoredCircuit) -> None:
    """Refuse a circuit whose amplitudes would not fit in memory."""
    check_forms(circuit, circuit.program.dimension)
    modes = circuit.program.num_wires + 1
    WickSum(ket_levels(circuit, modes), np.arange(modes - modes % 2)[None])


def at_the_end(forms: Forms, polarization: Array) -> tuple[Array, Array]:
    """``G`` of the Gaussian part on a basis state, and the ket's forms, at the circuit's end."""
    moments = forms.final @ (diagonal_moments(polarization) @ forms.final.T)
    return (moments - moments.T) / 2, forms.ket @ forms.final.T
