"""Small rotations as fixed sequences of plane rotations between neighbouring indices."""

import numpy as np

from .arrays import Array


def plane_schedule(size: int) -> list[int]:
    """The lower index of each plane, in the order in which :func:`plane_angles` applies them."""
    planes = [row - 1 for column in range(size - 1) for row in range(size - 1, column, -1)]
    return [*range(size - 1), *reversed(planes)]


def plane_angles(rotations: Array, tolerance: Array | float) -> Array:
    """Angles ``(count, planes)`` that make each of a stack of rotations, along the schedule.

    Signs come first, as angles of π, so an index that a rotation only negates gets no other angle.
    Entries within ``tolerance`` of zero are taken as zero.
    """
    work, size = rotations.copy(), rotations.shape[-1]
    angles = []
    for column in range(size - 1):
        for row in range(size - 1, column, -1):
            top, low = work[:, row - 1, column], work[:, row, column]
            top = np.where(np.abs(top) > tolerance, top, 0.0)
            # Of the two angles that null `low`, take the one within a right angle of zero.
            angle = np.arctan2(np.where(top < 0, -low, low), np.abs(top))
            angle[np.abs(low) <= tolerance] = 0
            cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
            upper, lower = work[:, row - 1], work[:, row]
            work[:, row - 1], work[:, row] = cos * upper + sin * lower, cos * lower - sin * upper
            angles.append(-angle)
    # A diagonal of signs is left. An angle of π in plane k negates the indices k and k + 1, so it
    # is needed where an odd number of the signs up to k are negative.
    negated = np.cumsum(np.einsum("kii->ki", work) < 0, axis=1)[:, :-1] % 2
    return np.column_stack([np.pi * negated, *reversed(angles)])
