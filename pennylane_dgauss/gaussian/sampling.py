"""Outcomes of measuring every wire of a line in its own basis.

Measuring the first wire along any axis is a rank-2 update that leaves a displaced Gaussian state
on the rest. So both the sampler and the table of probabilities walk down the line, and at each
wire do the same:

1. Rotate the indices 0, 1, 2 so that the wire's axis becomes ``Z = -B(1, 2)``.
2. With ``s = -1`` for the bit 0 and ``+1`` for the bit 1, the chance is ``(1 + s G[1, 2]) / 2``.
3. By Wick's formula, ``G[a, b] += s (G[2, a] G[1, b] - G[1, a] G[2, b]) / (1 + s G[1, 2])``.
4. Drop the indices 1 and 2. The wire's Z, now the number ``-s``, leaves the Jordan-Wigner strings
   of the other wires, which multiplies the mean ``G[0]`` by it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import MAX_WIRES, Array, TooLargeError, check_size, submatrix, wire_indices
from .band import Band, Moments
from .compiled import helper, kernel, map_ranges
from .compiled.simd import STRIP, add_updates, aligned_zeros
from .tolerances import DOUBLE_PRECISION, DUST, IMPOSSIBLE
from .words import Z

Z_AXIS = np.eye(3)[Z]
MAX_BITS = 2**29  # shots × measured wires × batch size; as int64 samples they take 4.3 GB
_BLOCK = STRIP // 2  # wires that take earlier updates together, while a strip is in the cache
_CHUNK = 2**22  # random numbers drawn at once
_GATHER = 2**10  # rows of a band that are copied at once


class _Rows(NamedTuple):
    """The entries ``a < b < size`` of a stack: ``G[k, a, b] = entries[k, a · stride + b]``.

    With a stride below the size, this holds a band: each row gives up its zeros to the next.
    """

    entries: Array
    stride: int
    size: int
    width: int  # entries with b - a ≥ width are zero


def check_shots(bits: int) -> None:
    """Refuse more samples than fit in memory."""
    if bits > MAX_BITS:
        raise TooLargeError(
            f"Shots × measured wires × batch size is past the limit of {MAX_BITS:,}. Draw the "
            "shots in several runs."
        )


def check_joined_walk(wires: int) -> None:
    """Refuse a walk off the Z axis that is too long for a state whose two ends are correlated."""
    advice = (
        "A ring, or a gate other than RZ on the last wire alone, correlates the line's two ends, "
        "and then such samples fill the whole covariance. Sample in the Z basis, or run without "
        "shots."
    )
    check_size("Sampling off the Z axis", wires, MAX_WIRES, advice)


def outcome_indices(bits: Array) -> Array:
    """Rows of bits as numbers, with the first bit the highest."""
    return bits @ (1 << np.arange(bits.shape[-1])[::-1])


def is_tilted(axes: Array) -> Array:
    """For ``(..., wires, 3)`` axes, a mask of the wires on which any is off the Z axis."""
    across = np.abs(axes[..., :Z]).reshape(-1, axes.shape[-2], 2)
    return across.max(axis=(0, 2), initial=0) > DUST


def wires_to_walk(wires: Array, axes: Array) -> tuple[Array, Array]:
    """The wires that a measurement of ``wires`` along ``axes`` passes through, and their axes.

    A wire off the Z axis needs the outcomes of all wires before it, which are in its
    Jordan-Wigner string. ``axes`` is ``(..., len(wires), 3)``.
    """
    walk = _walk(wires, is_tilted(axes))
    return walk, _axes_of_walk(len(walk), np.searchsorted(walk, wires), axes)


def walk_indices(walk: Array) -> Array:
    """The indices of ``G`` that a walk reads."""
    return np.append(0, wire_indices(walk))


def sample_bits(
    moments: Moments,
    wires: Array,
    axes: Array,
    shots: int,
    rng: np.random.Generator,
    advance: Callable[[int], object] | None = None,
) -> Array:
    """Bits of shape ``(states, shots, len(wires))``; 0 is the outcome along the wire's axis.

    ``axes`` is ``(len(wires), 3)``, or has one such table for each of the ``states · shots`` rows.
    An axis shorter than one is a measurement behind unital noise. A shot costs ``8n³/3`` flops, and
    ``O(n·band²)`` for a banded state. All random numbers are drawn outside the threads.
    """
    axes = axes.reshape(-1, len(wires), 3)
    length = np.sqrt(np.vecdot(axes, axes))
    blind = (length == 0)[..., None]  # the bit will be random, so any axis will do
    unit = (axes + blind * Z_AXIS) / (length[..., None] + blind)
    walk, rows = _rows_of_walk(moments, wires, is_tilted(unit))
    order = np.argsort(walk)
    place = order[np.searchsorted(walk, wires, sorter=order)]  # of each wire in the walk
    ends = _ends(rows)
    flops = np.sum(100 + 2.0 * (ends - 2 * np.arange(len(walk))) ** 2)
    total = len(moments) * shots
    out = np.empty((total, len(wires)), np.int8)
    size = max(1, _CHUNK // (len(walk) * (1 if len(unit) == 1 else 16)))  # frames take room too
    for first in range(0, total, size):
        uniform = rng.random((min(size, total - first), len(walk)))
        mine = unit if len(unit) == 1 else unit[first : first + size]
        frames = _frames(_axes_of_walk(len(walk), place, mine))
        task, done = partial(_sample, rows, ends, frames, uniform, first, shots), first
        for bits in map_ranges(task, len(uniform), flops):
            out[done : done + len(bits)] = bits[:, place]
            done += len(bits)
            if advance:
                advance(len(bits))
    for j in np.flatnonzero((length < 1 - DOUBLE_PRECISION).any(axis=0)):
        out[:, j] ^= rng.random(total) < (1 - length[:, j]) / 2
    return out.reshape(len(moments), shots, len(wires))


def outcome_table(moments: Moments, wires: Array, axes: Array) -> Array:
    """All ``2**len(wires)`` probabilities of each state, for unit ``axes`` of ``(batch, k, 3)``."""
    walk, all_axes = wires_to_walk(wires, axes)
    state = submatrix(moments, walk_indices(walk))[:, None]  # one for each outcome so far
    table = np.ones((len(moments), 1))
    sign = np.array([-1.0, 1.0])
    for frame in np.moveaxis(_frames(all_axes), -3, 0):
        top = frame[:, None] @ state[..., :3, :]
        corner = top[..., :3] @ frame[:, None].swapaxes(-1, -2)
        chance = (1 + sign * corner[..., 1, 2, None]) / 2
        chance[chance < DUST] = 0
        table = (table[..., None] * chance).reshape(len(table), -1)
        # Rows 1 and 2, and the rest of the state, on the indices that remain.
        u, v = (np.concatenate([corner[..., i, :1], top[..., i, 3:]], axis=-1) for i in (1, 2))
        rest = state[..., 2:, 2:].copy()
        rest[..., 0, 1:], rest[..., 1:, 0], rest[..., 0, 0] = top[..., 0, 3:], -top[..., 0, 3:], 0
        wedge = v[..., :, None] * u[..., None, :] - u[..., :, None] * v[..., None, :]
        factor = np.divide(sign, 2 * chance, out=np.zeros_like(chance), where=chance > 0)
        # Clipping keeps rounding error in all but impossible branches from growing.
        state = np.clip(rest[:, :, None] + factor[..., None, None] * wedge[:, :, None], -1, 1)
        state[:, :, 1, 0, :] *= -1  # step 4, for the bit 1
        state[:, :, 1, :, 0] *= -1
        state = state.reshape(len(state), -1, *state.shape[-2:])
    table = table.reshape((len(table),) + (2,) * len(walk))
    kept = 1 + np.searchsorted(walk, wires)
    table = np.moveaxis(table, kept.tolist(), range(1, len(wires) + 1))
    return table.reshape(len(table), 2 ** len(wires), -1).sum(axis=-1)


def _walk(wires: Array, tilted: Array) -> Array:
    return np.union1d(wires, np.arange(wires[tilted].max(initial=0)))


def _axes_of_walk(count: int, place: Array, axes: Array) -> Array:
    """``axes`` at these places of a walk of ``count`` wires, and the Z axis at the others."""
    out = np.full((*axes.shape[:-2], count, 3), Z_AXIS)
    out[..., place, :] = axes
    return out


def _frames(axes: Array) -> Array:
    """Rotations of a first wire's indices 0, 1, 2 that take each unit axis to Z."""
    # Z, X and Y are -B(1, 2), -B(0, 1) and B(2, 0), so an axis is the vector (z, -y, x) here, and
    # that must be the rotation's first row. The reflection in the plane normal to `mirror` has
    # -side times this vector as its first row; `side` keeps the mirror from being short.
    mirror = axes[..., ::-1] * (1.0, -1.0, 1.0)
    side = np.copysign(1.0, mirror[..., :1])
    mirror[..., :1] += side
    out = np.eye(3) - mirror[..., :, None] * (mirror / np.abs(mirror[..., :1]))[..., None, :]
    out[..., 0, :] *= -side
    out[..., 2, :] *= side  # so that the determinant is +1
    return out


def _rows_of_walk(moments: Moments, wires: Array, tilted: Array) -> tuple[Array, _Rows]:
    """The wires to pass through, in order, and the moments of their indices."""
    walk = _walk(wires, tilted)
    size = 2 * len(walk) + 1
    if not isinstance(moments, Band):
        if walk[-1] == len(walk) - 1:  # the walk's indices are the first ones: no need to copy
            stack = np.require(moments, float, ["C_CONTIGUOUS", "WRITEABLE"])
            return walk, _Rows(stack.reshape(len(stack), -1), stack.shape[-1], size, size)
    else:
        indices, width = walk_indices(walk), moments.width
        near_end = indices[indices > moments.shape[1] - width]
        if not moments[:, near_end[:, None], indices[indices < width]].any():
            return walk, _banded_rows(moments, indices, width)
        if not tilted.any():
            # Z outcomes may be drawn in any order. Taking the two ends in turn folds the circle
            # flat, and at most doubles the distance of two wires.
            last_wire = moments.shape[1] // 2 - 2
            walk = walk[np.argsort(np.minimum(walk, last_wire - walk), kind="stable")]
            return walk, _banded_rows(moments, walk_indices(walk), 2 * (width + 2))
        check_joined_walk(len(walk))
    stack = submatrix(moments, walk_indices(walk))
    return walk, _Rows(stack.reshape(len(stack), -1), size, size, size)


def _banded_rows(band: Band, indices: Array, width: int) -> _Rows:
    """The rows and columns ``indices``, among which those ``width`` places apart are unrelated."""
    kept = width + 1  # a wire's first row is read as far as its second
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(indices, (0, width), "edge"), kept)
    out = np.empty((len(band), len(indices), kept))
    for lo in range(0, len(indices), _GATHER):
        part = slice(lo, lo + _GATHER)
        out[:, part] = band[:, indices[part, None], windows[part]]
    # out[a, b - a] is at a · kept + b - a.
    return _Rows(out.reshape(len(band), -1), kept - 1, len(indices), width)


@kernel
def _ends(rows: _Rows) -> Array:
    """For each wire, the column from which on its rows and all earlier ones are zero.

    The updates of a measurement then leave them so.
    """
    out, end = np.empty(rows.size // 2, np.int64), 0
    for a in range(rows.size):
        end = max(end, a + 1)
        for k in range(len(rows.entries)):
            for b in range(min(a + rows.width, rows.size) - 1, end - 1, -1):
                if rows.entries[k, np.uint64(a * rows.stride + b)] != 0.0:
                    end = b + 1
                    break
        if a > 0:
            out[(a - 1) // 2] = end
    return out


class _Work(NamedTuple):
    """What the sampler keeps of the wires that it has passed, for the wires to come."""

    rows: Array  # entry b of row h of wire j is at (2j + h) · stride + b
    stride: int
    ends: Array
    factor: Array  # of each wire's update: s / (1 + s G[1, 2])
    weights: Array  # of each measured wire's two rows, in the rows of a block of later wires


@helper
def _catch_up(work: _Work, lo: int, hi: int, stop: int) -> None:
    """Apply the updates of the measured wires ``lo:hi`` to the rows of the wires ``hi:stop``."""
    rows, stride, ends, factor, weights = work
    while lo < hi and ends[lo] <= 2 * hi + 1:  # these do not reach wire hi
        lo += 1
    # Unsigned indices spare Numba's test for negative ones, which would keep loops scalar.
    for i in range(lo, hi):
        first = np.uint64(2 * i * stride + 2 * hi + 1)
        second = first + np.uint64(stride)
        for c in range(np.uint64(2 * (stop - hi))):
            weights[i, 0, c] = factor[i] * rows[second + c]
            weights[i, 1, c] = -factor[i] * rows[first + c]
    for column in range((2 * hi + 2) // STRIP * STRIP, ends[hi - 1] if lo < hi else 0, STRIP):
        while ends[lo] <= column:
            lo += 1
        for wire in range(hi, stop):
            if column + STRIP > 2 * wire + 2:  # only entries right of the diagonal are read
                add_updates(rows, stride, weights, lo, hi, wire, column, 2 * (wire - hi))


@kernel
def _sample(
    states: _Rows, ends: Array, frames: Array, uniform: Array, first: int, shots: int,
    lo: int, hi: int,
) -> Array:  # fmt: skip
    """The rows ``lo:hi`` of a chunk that starts at shot number ``first`` of the whole stack.

    This is a left-looking elimination: a wire's rows get all earlier updates when it comes up.
    Only the mean is kept up to date throughout.
    """
    n, longest = len(ends), 0
    for j in range(n):
        longest = max(longest, ends[j] - 2 * j)
    stride = (longest // STRIP + 3) * STRIP  # whole strips, with a spare one on each side
    rows = aligned_zeros((2 * n * stride + states.size + STRIP,))
    work = _Work(rows, stride, ends, np.zeros(n), np.empty((n, 2, 2 * _BLOCK)))
    bits, mean = np.empty((hi - lo, n), np.int8), np.empty(states.size)
    for shot in range(lo, hi):
        state = states.entries[(first + shot) // shots]
        for b in range(states.size):
            mean[b] = state[b] if b < ends[0] else 0.0
        for j in range(n):
            block = j - j % _BLOCK
            if j == block:
                stop = min(j + _BLOCK, n)
                for row in range(2 * j, 2 * stop):
                    target, source = np.uint64(row * stride), np.uint64((row + 1) * states.stride)
                    # From the strip's start, so that nothing builds up in spent columns.
                    start = (row // 2 * 2 + 2) // STRIP * STRIP
                    for c in range(np.uint64(start), np.uint64(ends[row // 2])):
                        rows[target + c] = state[source + c]
                _catch_up(work, 0, j, stop)
            else:
                _catch_up(work, block, j, j + 1)
            # The rows 0, 1, 2 of the state that remains, from its column 2 on.
            own, end = 2 * j + 2, ends[j]
            row_0 = mean[own:end]
            row_1 = rows[2 * j * stride + own : 2 * j * stride + end]
            row_2 = rows[(2 * j + 1) * stride + own : (2 * j + 1) * stride + end]
            # Step 1. The 3×3 corner rotates as the axial vector (G[1, 2], G[2, 0], G[0, 1]).
            t = frames[shot if len(frames) > 1 else 0, j]
            axial = row_1[0], -row_0[0], mean[own - 1]
            g_12 = t[0, 0] * axial[0] + t[0, 1] * axial[1] + t[0, 2] * axial[2]
            g_20 = t[1, 0] * axial[0] + t[1, 1] * axial[1] + t[1, 2] * axial[2]
            g_01 = t[2, 0] * axial[0] + t[2, 1] * axial[1] + t[2, 2] * axial[2]
            # Step 2.
            chance = (1 + g_12) / 2
            one = chance > 1 - IMPOSSIBLE or (chance > IMPOSSIBLE and uniform[shot, j] < chance)
            bits[shot - lo, j] = one
            sign = 1.0 if one else -1.0
            work.factor[j] = factor = sign / (1 + sign * g_12)
            # The rest of step 1, and steps 3 and 4 for the mean.
            for b in range(1, len(row_1)):
                x, y, z = row_0[b], row_1[b], row_2[b]
                row_1[b] = t[1, 0] * x + t[1, 1] * y + t[1, 2] * z
                row_2[b] = t[2, 0] * x + t[2, 1] * y + t[2, 2] * z
                rotated = t[0, 0] * x + t[0, 1] * y + t[0, 2] * z
                row_0[b] = -sign * (rotated + factor * (g_20 * row_1[b] + g_01 * row_2[b]))
    return bits
