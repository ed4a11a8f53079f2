"""Samples of ``ψ = c₊ g₊ + c₋ g₋`` by rejection, with two tries a shot at most, on average.

Draw a sector ``s`` in proportion to ``c_s``, and an outcome ``x`` from its Gaussian state. Accept
with ``|ψ(x)|² / ((c₊ + c₋) Σ c_s |g_s(x)|²)``, which is at most 1 by the Cauchy-Schwarz inequality.
That needs only the ratio of the two amplitudes.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..pfaffian import wick
from ..sampling import Z_AXIS, is_tilted, sample_bits
from ..states import product_covariance
from ..words import Monomials
from .forms import shortened
from .sectors import Sectors

_STACK = 2**21  # numbers in the matrices that go to LAPACK at once


def sample_ring(
    state: Sectors,
    wires: Array,
    axes: Array,
    shots: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> Array:
    """Bits of shape ``(shots, len(wires))``, as ``sample_bits`` gives them for a Gaussian state."""
    # With Z alone, an outcome of all wires belongs to one sector.
    mixes_parities = is_tilted(axes).any() or state.parity_plane[1:-1].any()
    if len(state.sectors) == 1 or not mixes_parities:
        counts = rng.multinomial(shots, _shares([s.weight for s in state.sectors]))
        parts = [
            sample_bits(sector.moments()[None], wires, axes, count, rng, advance)[0]
            for sector, count in zip(state.sectors, counts.tolist(), strict=True)
            if count
        ]
        return rng.permutation(np.concatenate(parts))
    # An amplitude needs the outcomes of all wires, along unit axes.
    length = np.linalg.norm(axes, axis=1)
    unit = np.tile(Z_AXIS, (state.ring.even.num_wires, 1))
    unit[wires[length > 0]] = axes[length > 0] / length[length > 0, None]
    bits = _by_rejection(state, unit, shots, rng, advance)[:, wires]
    if (length < 1).any():  # a shorter axis is a measurement behind unital noise
        bits ^= rng.random(bits.shape) < (1 - length) / 2
    return bits


def amplitude_ratios(moments: Array, forms: Array, bloch: Array) -> Array:
    """``⟨x|Γ(forms)|g⟩ / ⟨x|g⟩`` for each product state ``x``, with ``(count, n, 3)`` vectors.

    Wick's formula holds between the two states, with ``(P + i)(P + G)⁻¹(G + i)`` in place of
    ``G + i``, where ``P`` holds the moments of ``x``. An outcome drawn from ``g`` keeps the inverse
    well conditioned.
    """
    count = forms.shape[1]
    if not count:
        return np.ones(len(bloch))
    product = product_covariance(bloch)
    # Real and imaginary parts side by side, since a real solution is four times as fast.
    solved = np.linalg.solve(product + moments, np.hstack([moments @ forms, forms])[None])
    left = forms.T @ product + 1j * forms.T
    upper = np.triu(left @ (solved[..., :count] + 1j * solved[..., count:]), 1)
    return (-1j) ** (count // 2 % 4) * wick(upper - upper.mT, Monomials.whole(count))[:, 0]


def _by_rejection(
    state: Sectors,
    axes: Array,
    shots: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> Array:
    size, wires = np.sqrt([s.weight for s in state.sectors]), np.arange(len(axes))
    moments = [sector.moments() for sector in state.sectors]
    forms = shortened(state.forms) if state.forms.shape[1] > len(state.forms) else state.forms
    to_other = forms, forms[:, ::-1]  # the inverse of a product of unit forms is its reverse
    out, missing = np.empty((shots, len(axes)), np.int8), np.arange(shots)
    while len(missing):
        trying, waiting = np.split(missing, [max(1, _STACK // moments[0].size)])
        drawn, refused = rng.choice(2, len(trying), p=_shares(size)), []
        for own in np.unique(drawn).tolist():
            mine, other = trying[drawn == own], 1 - own
            out[mine] = bits = sample_bits(moments[own][None], wires, axes, len(mine), rng)[0]
            ratio = amplitude_ratios(moments[own], to_other[own], (1 - 2 * bits[..., None]) * axes)
            bound = size.sum() * (size[own] + size[other] * np.abs(ratio) ** 2)
            chance = np.abs(size[own] + size[other] * ratio) ** 2 / bound
            refused.append(mine[rng.random(len(mine)) >= chance])
        before, missing = len(missing), np.concatenate([waiting, *refused])
        advance(before - len(missing))
    return out


def _shares(weights: Array | list[float]) -> Array:
    return np.divide(weights, np.sum(weights))
