"""Closed forms on covariances in line order: products, probabilities, overlaps and entropies."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .arrays import MAX_MATRIX_WIRES, MAX_VECTOR_WIRES, Array, check_size, submatrix, wire_indices
from .band import Moments
from .dense import along_each_wire, from_pauli_values
from .pfaffian import log_abs_pfaffian, wick
from .polarizations import polarizations
from .sampling import outcome_indices
from .tolerances import RESOLVED, ZERO
from .words import Monomials, Words, X, Y, Z, monomials

_STACK = 2**22  # numbers in the matrices that go to LAPACK at once


def product_covariance(bloch: Array) -> Array:
    """The ``(2n+2)`` covariance of product states with these ``(..., n, 3)`` Bloch vectors."""
    n = bloch.shape[-2]
    upper = np.zeros((*bloch.shape[:-2], 2 * n + 2, 2 * n + 2))
    strings = _strings(bloch)
    # A pair is a string that ends in X or Y on a later wire, or that runs to the line's end.
    upper[..., 1:-1:2] = strings[..., :-1] * bloch[..., None, :, X]
    upper[..., 2::2] = strings[..., :-1] * bloch[..., None, :, Y]
    upper[..., -1] = strings[..., -1]
    first = np.arange(1, 2 * n, 2)
    upper[..., first, first + 1] = -bloch[..., Z]
    return upper - upper.swapaxes(-1, -2)


def product_pullback(bloch: Array, cotangent: Array) -> Array:
    """The gradient of ``Σ cotangent · product_covariance(bloch)``."""
    skew, strings = cotangent - cotangent.swapaxes(-1, -2), _strings(bloch)
    # `later` is the gradient by the strings that have passed wire j.
    out, later = np.empty_like(bloch), skew[..., -1]
    for j in reversed(range(bloch.shape[-2])):
        of_x, of_y, string = skew[..., 2 * j + 1], skew[..., 2 * j + 2], strings[..., j]
        out[..., j, X] = np.vecdot(string, of_x) - later[..., 2 * j + 2]
        out[..., j, Y] = np.vecdot(string, of_y) + later[..., 2 * j + 1]
        out[..., j, Z] = np.vecdot(string, later) - skew[..., 2 * j + 1, 2 * j + 2]
        x, y, z = np.moveaxis(bloch[..., j, :, None], -2, 0)
        later = x * of_x + y * of_y + z * later
    return out


def _strings(bloch: Array) -> Array:
    """Column ``j``: each earlier index's own factor, times the ``⟨Z⟩`` from there up to wire j."""
    n = bloch.shape[-2]
    out = np.zeros((*bloch.shape[:-2], n + 1, 2 * n + 2))
    out[..., 0, 0] = -1
    for j in range(n):
        out[..., j + 1, :] = out[..., j, :] * bloch[..., j, Z, None]
        out[..., j + 1, 2 * j + 1], out[..., j + 1, 2 * j + 2] = bloch[..., j, Y], -bloch[..., j, X]
    return out.swapaxes(-1, -2)


class LogProbabilities(NamedTuple):
    value: Array
    resolved: Array  # false where rounding error in the covariance decides the value


def log_probabilities(
    covariance: Array, wires: Array, axes: Array, bits: Array
) -> LogProbabilities:
    """``log p`` of each row of ``bits`` on ``wires``, where 0 is the outcome along an axis.

    Each of ``axes`` is that of X, Y or Z.
    """
    tilted = axes[:, Z] == 0
    if not tilted.any():
        half = submatrix(covariance, wire_indices(wires)) / 2
        value, resolved = _log_pfaffians(partial(_plus_basis_states, half), bits, half.size)
        resolved |= _ruled_out(covariance, wires, bits)
        return LogProbabilities(np.minimum(value, 0.0), resolved)
    # The projector is Gaussian if it holds each wire that its Jordan-Wigner strings pass. In an
    # even state only pairs of strings count, and those cancel before the first tilted wire.
    first = wires[tilted].min() if np.abs(covariance[0]).max() <= ZERO else 0
    if not np.isin(np.arange(first, wires[tilted].max()), wires).all():
        return _from_pauli_words(covariance, wires, axes, bits)
    order = np.argsort(wires)
    half = np.pad(submatrix(covariance, np.append(0, wire_indices(wires[order]))), (0, 1)) / 2

    def plus_product_states(rows: Array) -> Array:
        return half + product_covariance((1 - 2 * rows[..., None]) * axes[order]) / 2

    value, resolved = _log_pfaffians(plus_product_states, bits[:, order], half.size)
    # The empty last row of `half` costs a factor of two.
    return LogProbabilities(np.minimum(value + np.log(2), 0.0), resolved)


def _plus_basis_states(half: Array, bits: Array) -> Array:
    stack, first = np.repeat(half[None], len(bits), axis=0), np.arange(0, len(half), 2)
    stack[:, first, first + 1] += bits - 0.5  # half of ⟨B⟩ = -⟨Z⟩
    stack[:, first + 1, first] -= bits - 0.5
    return stack


def _log_pfaffians(mean: Callable[[Array], Array], bits: Array, size: int) -> LogProbabilities:
    """``p = |Pf A|``, where ``A = mean(bits)`` is half the state's plus the outcome's covariance.

    ``p`` is the product of one of each pair of singular values of ``A``. It may be as small as it
    likes, but each of those is known only to within rounding.
    """
    value, resolved = np.empty(len(bits)), np.ones(len(bits), bool)
    count = max(1, _STACK // max(1, size))
    for lo in range(0, len(bits), count):
        rows = slice(lo, lo + count)
        stack = mean(bits[rows])
        value[rows] = log_abs_pfaffian(stack)
        # No singular value is above one, so none is below p.
        for k in np.flatnonzero(value[rows] < np.log(RESOLVED)):
            resolved[lo + k] = _least_singular_value(stack[k]) >= RESOLVED
    return LogProbabilities(value, resolved)


def _from_pauli_words(
    covariance: Array, wires: Array, axes: Array, bits: Array
) -> LogProbabilities:
    """Multiply ``Π (1 ± σ) / 2`` out. The terms cancel, so small values are not resolved."""
    advice = (
        "In this state's frame, any width works only for wires that leave no gap on its line. "
        "Ask for such a stretch, or take samples."
    )
    check_size("This probability", len(wires), MAX_VECTOR_WIRES, advice)
    n, words = len(covariance) // 2, Words.table(wires.tolist(), [Z])
    letter = np.zeros(n, np.int8)
    letter[wires] = axes.argmax(axis=1)
    values = wick(covariance[None], monomials(words._replace(letter=letter[words.wire]), n, False))
    table = along_each_wire(np.array([[0.5, 0.5], [0.5, -0.5]]), values, len(wires))[0]
    chance = table[outcome_indices(bits.astype(np.int64))].clip(0, 1)
    with np.errstate(divide="ignore"):
        return LogProbabilities(np.log(chance), chance >= RESOLVED)


def _least_singular_value(matrix: Array) -> float:
    """LAPACK's estimate, which is good to a factor of the square root of the size."""
    factors, _, singular = scipy.linalg.lapack.dgetrf(matrix)
    return 0.0 if singular else scipy.linalg.lapack.dgecon(factors, 1.0)[0]


def _ruled_out(covariance: Array, wires: Array, bits: Array) -> Array:
    """Which outcomes contradict a wire that is exactly in ``|0⟩`` or ``|1⟩``."""
    x, y = 2 * wires + 1, 2 * wires + 2
    alone = np.count_nonzero(covariance[x], axis=1) + np.count_nonzero(covariance[y], axis=1) == 2
    return (alone & (covariance[x, y] == 1 - 2 * bits)).any(axis=1)


def overlaps(rows: Sequence[Array], columns: Sequence[Array] | None) -> Array:
    """``Tr(ρσ) = 2⁻ⁿ √det(1 - M_ρ M_σ)`` for all pairs; without ``columns``, among ``rows``."""
    others = np.array(rows if columns is None else columns)
    out = np.zeros((len(rows), len(others)))
    size = others.shape[-1]
    step = max(1, _STACK // max(1, size**2))
    for i, covariance in enumerate(rows):
        for lo in range(i if columns is None else 0, len(others), step):
            log_det = np.linalg.slogdet(np.eye(size) - covariance @ others[lo : lo + step])[1]
            out[i, lo : lo + step] = np.exp(log_det / 2 - size // 2 * np.log(2))
    return np.minimum(out + np.triu(out, 1).T if columns is None else out, 1.0)


def gaussian_region(moments: Moments, wires: Array, n: int, pure: bool) -> Array | None:
    """Indices whose block of ``moments`` has the spectrum of the qubit state on ``wires``.

    ``None`` if that state is not known to be Gaussian. A pure state's two parts have one spectrum,
    so there the complement may stand in.
    """
    chosen = np.sort(wires)
    for part in [chosen, np.setdiff1d(np.arange(n), chosen)] if pure else [chosen]:
        if len(part) == 0:
            return part
        if part[-1] - part[0] + 1 != len(part):
            continue
        if part[0] == 0:  # no Jordan-Wigner string leaves the stretch
            return np.append(0, wire_indices(part))
        if np.abs(moments[..., 0, : 2 * n + 1]).max() <= ZERO:  # the strings cancel in pairs
            return wire_indices(part)
    return None


def reduced_words(wires: Array, n: int, pure: bool) -> Monomials:
    """All Pauli words on ``wires``, or in a pure state on the other wires if those are fewer."""
    if pure and 2 * len(wires) > n:
        wires = np.setdiff1d(np.arange(n), wires)
    advice = (
        "This reduced state is not Gaussian. Any width works for a stretch from the first "
        "wire, from the last in a pure state, and for any stretch of an even state."
    )
    check_size("The entropy or purity", len(wires), MAX_MATRIX_WIRES, advice)
    return monomials(Words.table(wires.tolist(), range(3)), n, False)


def reduced_spectra(moments: Moments, wires: Array, n: int, pure: bool) -> Array:
    """The spectra ``(batch, factors, d)`` of factors whose product is like the state on ``wires``.

    Where that state is Gaussian the factors are its normal modes; otherwise it is taken whole.
    """
    indices = gaussian_region(moments, wires, n, pure)
    if indices is None:
        values = wick(moments, reduced_words(wires, n, pure))
        return np.linalg.eigvalsh(from_pauli_values(values))[:, None]
    values = polarizations(submatrix(moments, indices)).clip(0, 1)
    return np.stack([1 + values, 1 - values], axis=-1) / 2


def entropy(spectra: Array) -> Array:
    """The von Neumann entropy, in nats, of a product of factors with ``(..., k, d)`` spectra."""
    return scipy.special.entr(spectra.clip(0, 1)).sum(axis=(-2, -1))


def purity(spectra: Array) -> Array:
    """``Tr ρ²`` of a product of factors with these spectra."""
    return (spectra**2).sum(axis=-1).prod(axis=-1)
