"""Shallow circuits for banded rotations, by cutting the line again and again.

Few modes cross a cut, and they end up near it. Gates there bring them back, which leaves one block
on each side. Cuts that are far apart share no wires, so the depth does not grow with the width.
"""

import numpy as np

from pennylane_dgauss.gaussian.arrays import Array

from .staircases import Gates, gather, gather_at_end, indices, singular_vectors, width_of


def cut_into_wires(rotation: Array, cutoff: float, spacing: int) -> Gates:
    """Gates that make ``rotation`` block-diagonal, but for parts of about ``cutoff``.

    The first cuts are ``spacing`` wires apart, and the later ones halve what is left.
    """
    work, parts = rotation.copy(), []
    blocks = [(0, len(rotation) // width_of(rotation))]
    while blocks:
        first, end = blocks.pop()
        if (length := end - first) < 2:
            continue
        stretches = -(-length // spacing)  # rounded up
        cut = spacing * (stretches // 2) if stretches > 1 else length // 2
        block = indices(first, end, work)
        parts.append(_separate(work[block, block], cut, cutoff).shifted(first))
        blocks += [(first, first + cut), (first + cut, end)]
    return Gates.join(parts, rotation)


def _separate(block: Array, cut: int, cutoff: float) -> Gates:
    """Apply gates to ``block`` after which nothing crosses ``cut``."""
    middle = cut * width_of(block)
    # The modes that have crossed go next to the cut, on both sides at once.
    on_right, count_right = gather(block[middle:, :middle], cutoff)
    on_left, count_left = gather_at_end(block[:middle, middle:], cutoff)
    gathering = Gates.join([on_right.shifted(cut), on_left], block)
    gathering.apply(block)
    if not (count_left and count_right):
        return gathering
    # Each mode of those wires now comes wholly from one side. Sort them by that.
    first = cut - count_left
    basis, _ = singular_vectors(block[indices(first, cut + count_right, block), :middle])
    from_left = basis[:, indices(0, count_left, block)]
    crossing = gather(np.array(from_left), cutoff, enough=count_left)[0].shifted(first)
    crossing.apply(block)
    return Gates.join([gathering, crossing], block)
