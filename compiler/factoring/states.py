"""Gates that take a pure state to a product state, and leave out correlations below a cutoff."""

from itertools import pairwise

import numpy as np

from pennylane_dgauss.gaussian.arrays import Array

from .staircases import (
    Gates,
    gather,
    gather_at_end,
    indices,
    singular_vectors,
    to_first_wire,
    width_of,
)

MAX_WINDOW = 64  # in wires; each wire costs an SVD of its window


def fishman_white(state: Array, cutoff: float) -> Gates | None:
    """Few gates: on each bond, one for each mode that is entangled across it (arXiv 1504.07701).

    It works from both ends towards the middle, which halves the depth at no cost in gates.
    Returns ``None`` if a window would be longer than ``MAX_WINDOW``.
    """
    work, n = state.copy(), len(state) // width_of(state)
    left, done = _split_off_pure_modes(work, cutoff, last_end=n // 2)
    rest = indices(done, n, work)
    right, count = _split_off_pure_modes(work[rest, rest][::-1, ::-1].copy(), cutoff, last_end=n)
    return Gates.join([left, right.mirrored(n)], state) if done + count == n else None


def _split_off_pure_modes(work: Array, cutoff: float, last_end: int) -> tuple[Gates, int]:
    """Turn a pure mode of the shortest window onto its first wire, and go on to the next wire.

    Stops before a window would pass ``last_end``, or be too long. Returns the gates, and the
    number of wires that are done.
    """
    width, n = width_of(work), len(work) // width_of(work)

    def pure_mode(first: int, end: int) -> Array | None:
        window = indices(first, end, work)
        basis, weights = singular_vectors(work[window, window.stop :])
        if weights[-width] > cutoff:
            return None
        return _own_mode(work[window, window], basis[:, -1])

    parts, end = list[Gates](), 1
    for first in range(n):
        end = max(end, first + 1)
        mode = pure_mode(first, end)
        # A window that lacks a pure mode grows. One that has one may shrink.
        while mode is not None and end > first + 1:
            if (shorter := pure_mode(first, end - 1)) is None:
                break
            mode, end = shorter, end - 1
        while mode is None:
            end += 1
            if end > min(last_end, first + MAX_WINDOW):
                return Gates.join(parts, work), first
            mode = pure_mode(first, end)
        staircase = to_first_wire(mode)
        staircase.conjugate(work[first * width :, first * width :])
        parts.append(staircase.shifted(first))
    return Gates.join(parts, work), n


def _own_mode(window: Array, vector: Array) -> Array:
    """A normal mode of ``window``, from an eigenvector of its square.

    A weakly entangled mode is known only roughly from its small correlations. Built this way it is
    still a normal mode to rounding error, so that it is not correlated with the rest of the window.
    """
    image = window @ vector
    image /= np.linalg.norm(image) or 1
    if width_of(window) == 2:
        return np.linalg.qr(np.stack([vector, image], axis=1))[0]
    # An orbital is an eigenvector, for +i or -i. Keep the larger of the vector's two parts.
    part = max(vector + 1j * image, vector - 1j * image, key=lambda x: float(np.linalg.norm(x)))
    return part[:, None] / np.linalg.norm(part)


def cut_into_windows(state: Array, cutoff: float, length: int) -> Gates | None:
    """Low depth, if no correlation reaches across ``length`` wires.

    Each window then has a few modes that are entangled with the wires before it, a few others that
    are entangled with those after it, and a pure rest. The few go to the window's two ends. That
    leaves short pure stretches: the middle of each window, and the wires around each border. With
    ``k`` modes across a border, the depth is at most ``length + 2k`` at any width.

    Returns ``None`` if the windows do not fit the state.
    """
    work, n = state.copy(), len(state) // width_of(state)
    parts, ends = [], [0]
    for first, end in pairwise([*range(0, n, length), n]):
        window = indices(first, end, state)
        before, after = _entangled_modes(state, window, cutoff)
        if before.shape[1] + after.shape[1] == 0:
            ends += [first, end]
            continue
        to_start, count_before = gather(before, cutoff, before.shape[1] // width_of(state))
        to_start.apply(after)
        to_end, count_after = gather_at_end(after[before.shape[1] :], cutoff)
        if count_before + count_after > end - first:
            return None
        parts += [to_start.shifted(first), to_end.shifted(first + count_before)]
        ends += [first + count_before, end - count_after]
    Gates.join(parts, state).conjugate(work)
    for first, end in pairwise([*ends, n]):
        if end - first > 1:
            stretch = indices(first, end, state)
            if (gates := fishman_white(work[stretch, stretch], cutoff)) is None:
                return None
            parts.append(gates.shifted(first))
    return Gates.join(parts, state)


def _entangled_modes(state: Array, window: slice, cutoff: float) -> tuple[Array, Array]:
    """Orthonormal modes of the window that hold its correlations with what is before, and after.

    The two sets overlap a little. Taking the strongest mode first puts the error on weak ones.
    """
    width = width_of(state)
    sides = [state[window, : window.start], state[window, window.stop :]]
    sides = [np.multiply(*singular_vectors(side)) for side in sides]  # the same, in few columns
    free = np.eye(window.stop - window.start, dtype=state.dtype)
    found = [free[:, :0], free[:, :0]]
    while free.size:
        spectra = [singular_vectors(free.conj().T @ side) for side in sides]
        side = int(spectra[1][1][0] > spectra[0][1][0])
        basis, weights = spectra[side]
        if weights[0] <= cutoff:
            break
        # Correlations and polarization have squares that add up to 1. Trust the larger one.
        mode = basis[:, :width]
        if weights[0] ** 2 < 0.5:
            mode = _own_mode(free.conj().T @ state[window, window] @ free, basis[:, 0])
        found[side] = np.hstack([found[side], free @ mode])
        free = free @ np.linalg.qr(mode, mode="complete")[0][:, width:]
    return found[0], found[1]
