"""Exact samples of a sum of Gaussian states, by rejection.

Let ``ψ = Σ w[S] g[S]`` over the branches ``S``, with each ``‖g[S]‖ ≤ 1``. A try draws ``S`` in
proportion to ``|w[S]|``, goes on with the probability ``‖g[S]‖²``, and draws ``x`` from ``g[S]``.
It is kept with the probability ``|ψ(x)|² / (‖w‖₁ Σ |w[S]| |g[S](x)|²)``, which is at most one by
the Cauchy-Schwarz inequality. So a shot takes ``‖w‖₁²`` tries on average.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..gaussian.arrays import Array, TooLargeError
from ..gaussian.program import Opcode
from ..gaussian.sampling import is_tilted, sample_bits
from ..gaussian.tolerances import DUST
from .amplitudes import Amplitudes, at_the_end
from .factors import FactoredCircuit
from .forms import Forms, ket_levels
from .sums import Schedule

_ROUND_TERMS = 2**25  # Pfaffians between two reports of progress
_ROUND_BITS = 2**21  # tries × wires that are held at once


def tries_for_a_shot(circuit: FactoredCircuit) -> float:
    """``‖w‖₁²`` of a circuit without a batch."""
    out = 1.0
    for factor in circuit.factors:
        weights, forms = factor.expansion.numbers(factor.angle[0])
        norms = _operator_norms(forms)
        out *= np.abs(weights) @ [norms[term].prod() for term in factor.expansion.terms]
    return out**2


def drawn_circuits(
    circuit: FactoredCircuit, shots: int, rng: np.random.Generator
) -> Iterator[tuple[FactoredCircuit, Array]]:
    """Draw each shot's errors and its input. Yield the distinct circuits, each with its shots."""
    program = circuit.program
    channel = program.steps.channel[program.steps.opcode == Opcode.NOISE]
    chances = program.channels.probability[channel, None] * program.channels.shares[channel]
    mixed = np.flatnonzero(program.polarization != 1)
    if not len(channel) + len(mixed):
        yield circuit, np.arange(shots)
        return
    size = max(1, _ROUND_BITS // (len(channel) + len(mixed)))
    for first in range(0, shots, size):
        count = min(size, shots - first)
        passed = (rng.random((count, len(channel), 1)) >= chances.cumsum(axis=1)).sum(axis=2)
        errors = (passed + 1) % 4  # the first word, the second, both, or none
        ones = rng.random((count, len(mixed))) < (1 - program.polarization[mixed]) / 2
        for row, chosen in _distinct(np.hstack([errors, ones]).astype(np.int8)):
            polarization = np.ones(program.num_wires)
            polarization[mixed] = 1 - 2 * row[len(channel) :]
            drawn = replace(program, polarization=polarization)
            yield circuit._replace(program=drawn, errors=row[: len(channel)]), first + chosen


class RejectionSampler:
    """Measures each wire along its unit axis. The input must be a basis state."""

    def __init__(self, circuit: FactoredCircuit, axes: Array, schedule: Schedule) -> None:
        self._circuit, self._axes, self._schedule = circuit, axes, schedule
        forms = Forms(circuit, np.arange(circuit.program.dimension))
        self._moments, ket = at_the_end(forms, circuit.program.polarization)
        norms = _operator_norms(ket)
        self._ket = ket / np.where(norms > 0, norms, 1)[:, None]
        # For each factor, from the last to the first, the rows of each of its terms.
        self._terms = [[rows[term] for term in terms] for rows, terms in ket_levels(circuit, 0)]
        self._weights = forms.weights * [norms[t].prod() for terms in self._terms for t in terms]
        ends = np.cumsum([len(terms) for terms in self._terms])
        self._sizes = np.split(np.abs(self._weights), ends)[:-1]
        self._norm = float(np.prod([sizes.sum() for sizes in self._sizes]))
        # An axis along -Z only renames the outcomes.
        self._tilted = np.flatnonzero(is_tilted(axes))
        self._renamed = ~is_tilted(axes) & (axes[:, 2] < 0)
        self._shared = None if len(self._tilted) else self._amplitudes(self._moments, self._ket)

    def sample(
        self, shots: int, rng: np.random.Generator, advance: Callable[[int], object]
    ) -> Array:
        """Bits of shape ``(shots, wires)``, where 0 is the outcome along the axis."""
        out, done = np.empty((shots, len(self._axes)), np.int8), 0
        most = max(8, min(_ROUND_TERMS // self._circuit.branches, _ROUND_BITS // len(self._axes)))
        while done < shots:
            bits = self._propose(min(most, int((shots - done) * self._norm**2) + 1), rng)
            if len(bits):
                distinct, which = np.unique(bits, axis=0, return_inverse=True)
                kept = rng.random(len(bits)) < self._acceptance(distinct)[which.ravel()]
                bits = bits[kept][: shots - done]
                out[done : done + len(bits)] = bits
                done += len(bits)
                advance(len(bits))
        return out

    def _propose(self, tries: int, rng: np.random.Generator) -> Array:
        """The outcomes of those tries that go on, in the order of the tries."""
        branches = np.zeros((tries, len(self._sizes) + 1), np.int16)
        for k, sizes in enumerate(self._sizes):
            branches[:, k] = rng.choice(len(sizes), tries, p=sizes / sizes.sum())
        wires = np.arange(len(self._axes))
        bits, goes_on = np.empty((tries, len(wires)), np.int8), np.zeros(tries, bool)
        for branch, chosen in _distinct(branches):
            rows = [row for terms, t in zip(self._terms, branch, strict=False) for row in terms[t]]
            moments, squared_norm = _after_forms(self._moments, self._ket[rows[::-1]])
            chosen = chosen[rng.random(len(chosen)) < squared_norm]
            if len(chosen):
                bits[chosen] = sample_bits(moments[None], wires, self._axes, len(chosen), rng)[0]
                goes_on[chosen] = True
        return bits[goes_on]

    def _acceptance(self, bits: Array) -> Array:
        bits = bits ^ self._renamed
        if self._shared:
            sums = [self._shared.sums(bits, self._schedule)]
        else:
            sums = [self._along_axes(row).sums(row[None], self._schedule) for row in bits]
        values = np.concatenate([each.values[0] for each in sums])
        squares = np.concatenate([each.squares for each in sums])
        if not (np.isfinite(squares) & (squares > 0)).all():
            raise TooLargeError(
                "The amplitudes of this circuit's samples differ by more than a float64 can hold. "
                "Sample fewer wires."
            )
        return np.abs(values) ** 2 / (self._norm * squares)

    def _along_axes(self, bits: Array) -> Amplitudes:
        """The amplitudes in the Gaussian frame in which this one outcome is a basis state.

        Once the wires before it are measured, their Z string is a sign. A wire's own rotation then
        acts on its two indices and on the mean's, as it does on the first wire of the line.
        """
        rotation, sign = np.eye(len(self._moments)), np.cumprod(np.append(1, 1 - 2 * bits))
        for wire in self._tilted.tolist():
            x, y, z = self._axes[wire] * (sign[wire], sign[wire], 1)
            side, rows = np.hypot(x, y), [0, 2 * wire + 1, 2 * wire + 2]
            # Z, X and Y are the axial vectors (1, 0, 0), (0, 0, 1) and (0, -1, 0), times -1.
            axis, across = np.array([z, -y, x]), np.array([0, x, y]) / side
            rotation[rows] = np.array([axis, across, np.cross(axis, across)]) @ rotation[rows]
        return self._amplitudes(rotation @ self._moments @ rotation.T, self._ket @ rotation.T)

    def _amplitudes(self, moments: Array, ket: Array) -> Amplitudes:
        return Amplitudes(self._circuit, moments, ket, self._weights)


def _distinct(rows: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct row, with the numbers of the rows that equal it."""
    distinct, which, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(which.ravel(), kind="stable")
    return zip(distinct, np.split(order, np.cumsum(counts)[:-1]), strict=True)


def _operator_norms(forms: Array) -> Array:
    """For ``f = u + iv``, the operator ``f† f`` has the eigenvalues ``|u|² + |v|² ± 2 |u ∧ v|``."""
    uu, vv = np.vecdot(forms.real, forms.real), np.vecdot(forms.imag, forms.imag)
    area = np.sqrt(np.maximum(uu * vv - np.vecdot(forms.real, forms.imag) ** 2, 0))
    return np.sqrt(uu + vv + 2 * area)


def _after_forms(moments: Array, forms: Array) -> tuple[Array, float]:
    """``G`` of a pure state after each form has acted in turn, and that state's squared norm."""
    moments, squared_norm = moments.copy(), 1.0
    for form in forms:
        pulled = form - 1j * (moments @ form.real) + moments @ form.imag  # ⟨c[a] f⟩
        chance = np.vdot(pulled, pulled).real / 2  # ⟨f† f⟩, as (1 - iG)² = 2 (1 - iG)
        squared_norm *= chance
        if squared_norm < DUST:
            return moments, 0.0
        # Wick's formula for ⟨f† c[a] c[b] f⟩.
        parts = np.array([pulled.real, pulled.imag])
        moments += parts[::-1].T * (2 / chance, -2 / chance) @ parts
    return moments, squared_norm
