"""Cut the modes into sections, each with the rows and steps of its light cone.

Mode ``m`` starts on the indices ``2m + 1`` and ``2m + 2``. The last one, ``m = n``, holds the last
index and index 0, so modes and indices both lie on a circle. A shallow program moves no mode far.
Each section is then a small program of its own, and time and memory are linear in the width.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import MAX_NUMBERS, Array, check_width
from ..compiled import helper, kernel
from ..program import Opcode, Program, ProgramSteps
from .flips import BlockRows

_MIN_MODES = 128  # in a section; with fewer, Python's cost for each section would show


class Section(NamedTuple):
    """Its ``modes`` stay within the *window* of ``height`` rows from ``first_row`` on."""

    modes: range
    first_row: int  # the window may go on from the last index to index 0
    height: int
    steps: Array  # the numbers of the planes and blocks that reach the modes


class Cones(NamedTuple):
    sections: list[Section]
    width: int  # entries of G this far apart on the circle, or further, are zero at all angles


def light_cones(program: Program, blocks: BlockRows) -> Cones:
    """The sections; one for all modes if the program is small or deep. Refuses too full a ``G``."""
    opcode, modes, dimension = program.steps.opcode, program.num_wires + 1, program.dimension
    acts = (opcode == Opcode.ROTATE) | (opcode == Opcode.BLOCK)
    if modes >= 3 * _MIN_MODES:
        # Two rows share a mode only if their own modes are within 2 · reach of each other.
        most = min(modes // 10, MAX_NUMBERS // dimension // 4 - 1)
        reach, ends = _reach(program.steps, blocks, modes, most)
        count = modes // max(_MIN_MODES, 2 * reach + 1)
        height = 2 * (-(-modes // max(count, 1)) + 2 * reach)
        # In half the circle, distances along a window are distances on the circle.
        if reach <= most and 2 * height <= dimension:
            return Cones(_sections(modes, count, reach, ends, acts), 4 * reach + 2)
        check_width(
            program.num_wires,
            "A circuit that fills its covariance",
            f"On so many wires, its light cones may spread over at most {most} wires each way. "
            "They spread further through many layers, a long gate, or opening rotations that "
            "leave inner wires off the Z axis. Use fewer wires or layers, and a basis state as "
            "the input.",
        )
    return Cones([Section(range(modes), 0, dimension, np.flatnonzero(acts))], dimension)


def _sections(modes: int, count: int, reach: int, ends: Array, acts: Array) -> list[Section]:
    edges = np.arange(count + 1) * modes // count
    section_of_mode = np.repeat(np.arange(count, dtype=np.int16), np.diff(edges))
    # No section is narrower than a step's range of modes, so the range's two ends name all the
    # sections that it meets.
    owner = section_of_mode[ends]
    counts = np.column_stack([acts, acts & (owner[:, 0] != owner[:, 1])])
    owner, step = owner[counts], np.flatnonzero(counts) // 2
    sizes = np.bincount(owner, minlength=count)
    steps = np.split(step[np.argsort(owner, kind="stable")], np.cumsum(sizes)[:-1])
    return [
        Section(
            modes=range(lo, hi),
            first_row=(2 * (lo - reach) + 1) % (2 * modes),
            height=2 * (hi - lo + 2 * reach),
            steps=mine,
        )
        for lo, hi, mine in zip(edges[:-1].tolist(), edges[1:].tolist(), steps, strict=True)
    ]


@kernel
def _reach(steps: ProgramSteps, blocks: BlockRows, modes: int, most: int) -> tuple[int, Array]:
    """How many modes from its own a row gets any from, and each step's first and last mode.

    It stops as soon as the first number is past ``most``.
    """
    # A row holds the modes from `behind` before its own to `ahead` after it. A step gives each of
    # its rows the modes of all of them.
    behind, ahead = np.zeros(2 * modes, np.int64), np.zeros(2 * modes, np.int64)
    ends, plane, reach = np.zeros((len(steps.opcode), 2), np.int32), np.empty(2, np.int64), 0
    for k in range(len(ends)):
        if steps.opcode[k] == Opcode.ROTATE:
            plane[0], plane[1] = steps.a[k], steps.b[k]
            rows = plane
        elif steps.opcode[k] == Opcode.BLOCK:
            rows = blocks.row[blocks.start[steps.block[k]] : blocks.start[steps.block[k] + 1]]
        else:
            continue
        lo = hi = origin = (rows[0] - 1) // 2
        for row in rows:
            own = _own_mode(row, origin, modes)
            lo, hi = min(lo, own - behind[row]), max(hi, own + ahead[row])
        for row in rows:
            own = _own_mode(row, origin, modes)
            behind[row], ahead[row] = own - lo, hi - own
            reach = max(reach, own - lo, hi - own)
        if reach > most:
            break
        ends[k, 0], ends[k, 1] = lo + modes * (lo < 0), hi - modes * (hi >= modes)
    return reach, ends


@helper
def _own_mode(row: np.int64, origin: np.int64, modes: int) -> np.int64:
    """The mode that starts on ``row``, counted along the shorter way from the mode ``origin``."""
    own = (row - 1) // 2
    if 2 * abs(own - origin) <= modes:
        return own
    return own - modes if own > origin else own + modes
