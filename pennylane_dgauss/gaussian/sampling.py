"""Outcomes of measuring every wire of a line in its own basis.

Measuring the first wire along any axis is a rank-2 update that leaves a displaced Gaussian state
on the rest. So both the sampler and the table of probabilities walk down the line.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .arrays import Array, TooLargeError, submatrix, wire_indices
from .compiled import kernel, map_ranges
from .simd import STRIP, add_updates, aligned_zeros
from .tolerances import IMPOSSIBLE
from .words import Z

_BLOCK = 8  # wires that take earlier updates together, while a strip of those is in the cache
Z_AXIS = np.eye(3)[Z]
MAX_BITS = 2**29  # shots × measured wires × batch size; as int64 samples they take 4.3 GB


def check_shots(bits: int) -> None:
    """Refuse more samples than fit in memory."""
    if bits > MAX_BITS:
        raise TooLargeError(
            f"Shots × measured wires × batch size is past the limit of {MAX_BITS:,}. Draw the "
            "shots in several runs."
        )


def outcome_indices(bits: Array) -> Array:
    """Rows of bits as numbers, with the first bit the highest."""
    return bits @ (1 << np.arange(bits.shape[-1])[::-1])


def wires_to_walk(wires: Array, axes: Array) -> tuple[Array, Array]:
    """The wires that a measurement of ``wires`` along ``axes`` passes through, and their axes.

    A wire off the Z axis needs the outcomes of all wires before it. ``axes`` is
    ``(..., len(wires), 3)``.
    """
    tilt = np.abs(axes[..., :2]).reshape(-1, len(wires), 2).max(axis=(0, 2), initial=0)
    walk = np.union1d(wires, np.arange(wires[tilt > 1e-15].max(initial=0)))
    all_axes = np.tile(Z_AXIS, (*axes.shape[:-2], len(walk), 1))
    all_axes[..., np.searchsorted(walk, wires), :] = axes
    return walk, all_axes


def walk_indices(walk: Array) -> Array:
    """The indices of ``G`` that a walk reads."""
    return np.append(0, wire_indices(walk))


def sample_bits(
    moments: Array,
    wires: Array,
    axes: Array,
    shots: int,
    rng: np.random.Generator,
    advance: Callable[[int], object] | None = None,
) -> Array:
    """Bits of shape ``(states, shots, len(wires))``; 0 is the outcome along ``axes[j]``.

    An axis shorter than one is a measurement behind unital noise. A shot costs ``8n³/3`` flops, and
    ``O(n·band²)`` for a banded state. All random numbers are drawn outside the threads.
    """
    length = np.linalg.norm(axes, axis=-1)
    unit = np.where(length[:, None] > 0, axes / np.maximum(length, 1e-300)[:, None], Z_AXIS)
    walk, all_axes = wires_to_walk(wires, unit)
    moments = submatrix(moments, walk_indices(walk))
    filled = moments.any(axis=0) | np.eye(moments.shape[1], dtype=bool)
    reach = len(filled) - np.argmax(np.fliplr(filled), axis=1)
    ends = np.maximum.accumulate(reach)[2::2].copy()  # each wire's rows are zero from here on
    frames, flops = _frames(all_axes), 100.0 * len(walk) + 3.0 * len(walk) ** 3
    total, keep = len(moments) * shots, np.searchsorted(walk, wires)
    out = np.empty((total, len(wires)), np.int8)
    size = max(1, 2**22 // max(1, len(walk)))
    for first in range(0, total, size):
        uniform = rng.random((min(size, total - first), len(walk)))
        task, done = partial(_sample, moments, ends, frames, uniform, first, shots), first
        for bits in map_ranges(task, len(uniform), flops):
            out[done : done + len(bits)] = bits[:, keep]
            done += len(bits)
            if advance:
                advance(len(bits))
    for j in np.flatnonzero(length < 1 - 1e-12):
        out[:, j] ^= rng.random(total) < (1 - length[j]) / 2
    return out.reshape(len(moments), shots, len(wires))


def outcome_table(moments: Array, wires: Array, axes: Array) -> Array:
    """All ``2**len(wires)`` probabilities of each state, for unit ``axes`` of ``(batch, k, 3)``."""
    walk, all_axes = wires_to_walk(wires, axes)
    state = submatrix(moments, walk_indices(walk))[:, None]
    table = np.ones((len(moments), 1))
    sign = np.array([-1.0, 1.0])  # of B(1, 2) = -Z, for the bits 0 and 1
    for frame in np.moveaxis(_frames(all_axes), -3, 0):
        top = frame[:, None] @ state[..., :3, :]
        corner = top[..., :3] @ frame[:, None].swapaxes(-1, -2)
        chance = (1 + sign * corner[..., 1, 2, None]) / 2
        chance[chance < 1e-15] = 0
        table = (table[..., None] * chance).reshape(len(table), -1)
        u, v = (np.concatenate([corner[..., i, :1], top[..., i, 3:]], axis=-1) for i in (1, 2))
        rest = state[..., 2:, 2:].copy()
        rest[..., 0, 1:], rest[..., 1:, 0], rest[..., 0, 0] = top[..., 0, 3:], -top[..., 0, 3:], 0
        wedge = v[..., :, None] * u[..., None, :] - u[..., :, None] * v[..., None, :]
        factor = np.divide(sign, 2 * chance, out=np.zeros_like(chance), where=chance > 0)
        # Clipping keeps rounding error in all but impossible branches from growing.
        state = np.clip(rest[:, :, None] + factor[..., None, None] * wedge[:, :, None], -1, 1)
        state[:, :, 1, 0, :] *= -1  # the measured wire's Z leaves the Jordan-Wigner strings
        state[:, :, 1, :, 0] *= -1
        state = state.reshape(len(state), -1, *state.shape[-2:])
    table = table.reshape((len(table),) + (2,) * len(walk))
    kept = 1 + np.searchsorted(walk, wires)
    table = np.moveaxis(table, kept.tolist(), range(1, len(wires) + 1))
    return table.reshape(len(table), 2 ** len(wires), -1).sum(axis=-1)


def _frames(axes: Array) -> Array:
    """Rotations of a first wire's indices 0, 1, 2 that take each axis to Z."""
    # Z, X and Y are -B(1, 2), -B(0, 1) and B(2, 0), so an axis is the vector (z, -y, x) here.
    normal = axes[..., ::-1] * (1, -1, 1)
    helper = np.eye(3)[np.where(np.abs(normal[..., 1]) < 0.9, 1, 2)]
    third = np.cross(normal, helper)
    third /= np.linalg.norm(third, axis=-1, keepdims=True)
    return np.stack([normal, np.cross(third, normal), third], axis=-2)


@kernel
def _catch_up(
    rows: Array, factor: Array, ends: Array, weights: Array, lo: int, hi: int, stop: int
) -> None:
    """Apply the updates of the measured wires ``lo:hi`` to the rows of the wires ``hi:stop``."""
    while lo < hi and ends[lo] <= 2 * hi + 1:
        lo += 1
    for i in range(lo, hi):
        for c in range(np.uint64(2 * (stop - hi))):
            at = np.uint64(2 * hi + 1) + c
            weights[i, 0, c] = factor[i] * rows[i, 1, at]
            weights[i, 1, c] = -factor[i] * rows[i, 0, at]
    for column in range((2 * hi + 2) // STRIP * STRIP, ends[hi - 1] if lo < hi else 0, STRIP):
        while ends[lo] <= column:
            lo += 1
        for w in range(hi, stop):
            if column + STRIP > 2 * w + 2:
                add_updates(rows, weights, lo, hi, w, column, 2 * (w - hi))


@kernel
def _sample(
    moments: Array, ends: Array, frames: Array, uniform: Array, first: int, shots: int,
    lo: int, hi: int,
) -> Array:  # fmt: skip
    """Left-looking elimination: a wire's rows get all earlier updates when their turn comes."""
    n, size = len(frames), moments.shape[1]
    bits, mean = np.empty((hi - lo, n), np.int8), np.empty(size)
    rows = aligned_zeros((n, 2, (size // STRIP + 1) * STRIP))
    factor, weights = np.zeros(n), np.empty((n, 2, 2 * _BLOCK))
    for shot in range(lo, hi):
        state = moments[(first + shot) // shots]
        for c in range(size):
            mean[c] = state[0, c]
        for j in range(n):
            p, end, block = 2 * j + 1, ends[j], j - j % _BLOCK
            if j == block:
                stop = min(j + _BLOCK, n)
                for w in range(j, stop):
                    # From the strip's start, so that nothing builds up in spent columns.
                    for c in range(np.uint64((2 * w + 2) // STRIP * STRIP), np.uint64(ends[w])):
                        rows[w, 0, c], rows[w, 1, c] = state[2 * w + 1, c], state[2 * w + 2, c]
                _catch_up(rows, factor, ends, weights, 0, j, stop)
            else:
                _catch_up(rows, factor, ends, weights, block, j, j + 1)
            x, y = rows[j, 0, p + 1 : end], rows[j, 1, p + 1 : end]
            # The 3×3 corner rotates as the axial vector (G[1, 2], G[2, 0], G[0, 1]).
            t = frames[j]
            axial = x[0], -mean[p + 1], mean[p]
            along = t[0, 0] * axial[0] + t[0, 1] * axial[1] + t[0, 2] * axial[2]
            y0 = t[1, 0] * axial[0] + t[1, 1] * axial[1] + t[1, 2] * axial[2]
            x0 = -(t[2, 0] * axial[0] + t[2, 1] * axial[1] + t[2, 2] * axial[2])
            chance = (1 + along) / 2
            one = chance > 1 - IMPOSSIBLE or (chance > IMPOSSIBLE and uniform[shot, j] < chance)
            bits[shot - lo, j] = one
            sign = 1.0 if one else -1.0
            factor[j] = f = sign / (1 + sign * along)
            rest = mean[p + 1 : end]
            for c in range(1, len(x)):
                m, s, w = rest[c], x[c], y[c]
                x[c] = t[1, 0] * m + t[1, 1] * s + t[1, 2] * w
                y[c] = t[2, 0] * m + t[2, 1] * s + t[2, 2] * w
                m = t[0, 0] * m + t[0, 1] * s + t[0, 2] * w
                rest[c] = -sign * (m + f * (y0 * x[c] - x0 * y[c]))
    return bits
