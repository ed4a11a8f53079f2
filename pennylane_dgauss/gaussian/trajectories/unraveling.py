"""Draw trajectories: run a program with measurements and noise, one random outcome at a time.

A measurement or a relaxation picks one Kraus operator by Born's rule. That scales the amplitudes
of ``B(a, b) = +1`` and ``-1`` by ``√w₊`` and ``√w₋``, and keeps the state Gaussian. With
``t = (w₊ - w₋) / (w₊ + w₋)``, ``m = G[a, b]`` and the rows ``x = G[a]``, ``y = G[b]``, Wick's
formula gives

    m → (m + t) / (1 + t m)
    x, y → √(1 - t²) / (1 + t m) · (x, y)
    G → G + t / (1 + t m) · (y xᵀ - x yᵀ)     in all other rows and columns.

A projector has ``t = ±1``.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import helper, kernel
from ..program import NONE, KrausOperator, Opcode, Program, ProgramSteps
from ..tolerances import IMPOSSIBLE
from ..words import Monomials, offsets
from . import triangle
from .triangle import Triangle
from .vectors import WINDOW

_CALL_FLOPS = 2**31  # short kernel calls let Ctrl-C through
_RANDOM = (Opcode.NOISE, Opcode.MEASURE)
_PROJECTORS = (
    KrausOperator(weight_0=1.0, weight_1=0.0, angle=0.0, bit=0),
    KrausOperator(weight_0=0.0, weight_1=1.0, angle=0.0, bit=1),
)


class Trajectories(NamedTuple):
    """A stack of states, with ``G[a, b] = sign[a] · sign[b] · matrices[place(a), place(b)]``.

    Pauli gates and errors only change ``sign``, however long their Jordan-Wigner strings are.
    """

    matrices: Triangle
    sign: Array  # (count, D)
    bits: Array  # (count, bits)

    @classmethod
    def _zeros(cls, count: int, dimension: int, num_bits: int) -> "Trajectories":
        bits = np.zeros((count, num_bits), np.int8)
        return cls(Triangle.zeros(count, dimension), np.ones((count, dimension)), bits)

    @classmethod
    def start(cls, program: Program, num_bits: int) -> "Trajectories":
        """One trajectory in the program's input state."""
        out = cls._zeros(1, program.dimension, num_bits)
        upper, end, top, _, _ = out.matrices
        # The places 0 and 1 hold G[-1, 0], the parity, which only a pure state tracks. Each
        # later pair holds B(2j + 1, 2j + 2) = -Z_j.
        first = np.arange(0, program.dimension, 2)
        upper[0, first, first + 1] = np.append(float(program.pure), -program.polarization)
        end[0, first], top[0, first + 1] = first + 2, first
        return out

    def repeated(self, count: int) -> "Trajectories":
        """Copies of a single trajectory that has met no measurement."""
        out = self._zeros(count, self.sign.shape[1], self.bits.shape[1])
        out.sign[:], out.bits[:] = self.sign, self.bits
        _repeat(self.matrices, out.matrices)
        return out

    def moments(self, chosen: Array) -> Array:
        """``G`` of the trajectories with these numbers."""
        return self._rows(chosen, np.arange(self.sign.shape[1]))

    def rotate(self, chosen: Array, rows: Array, rotation: Array) -> None:
        """``G → R G Rᵀ`` in the chosen trajectories, for an ``R`` that acts on ``rows``."""
        rows = rows.astype(np.int64)
        values = rotation @ self._rows(chosen, rows)
        values[:, :, rows] = values[:, :, rows] @ rotation.T
        _write_rows(self, chosen, rows, values)

    def _rows(self, chosen: Array, rows: Array) -> Array:
        out = np.zeros((len(chosen), len(rows), self.sign.shape[1]))
        _read_rows(self, chosen, rows, out)
        return out


class _Kraus(NamedTuple):
    """The fields of all :class:`KrausOperator`. Channel ``k`` has ``start[k]:start[k+1]``."""

    start: Array
    weight_0: Array
    weight_1: Array
    angle: Array
    bit: Array


class _Tables(NamedTuple):
    """What the kernel reads of a program."""

    steps: ProgramSteps
    words: Monomials
    cos: Array
    sin: Array
    errors: Array  # (channels, 3): the chances of the first word, the second word, and both
    kraus: _Kraus  # the last channel is the projective measurement


class Unraveling:
    """The steps of a program of one batch item. Threads may share it."""

    def __init__(self, program: Program) -> None:
        self.program = program
        steps, channels, angle = program.steps, program.channels, program.angle[0]
        kraus = [*program.kraus, _PROJECTORS]
        operators = np.array([operator for channel in kraus for operator in channel], float)
        self._tables = _Tables(
            steps=steps,
            words=program.words,
            cos=np.cos(angle),
            sin=np.sin(angle),
            errors=channels.probability[:, None] * channels.shares,
            kraus=_Kraus(offsets(np.array([len(c) for c in kraus])), *operators.T.copy()),
        )
        self._random_before = offsets(np.isin(steps.opcode, _RANDOM))
        self._blocks = np.flatnonzero(steps.opcode == Opcode.BLOCK)
        self._rotations = [block.rotation[0] for block in program.blocks]
        size = program.dimension
        flops = np.where(steps.opcode == Opcode.MEASURE, size**2, 10 * size)
        self.flops = float(flops.sum())  # roughly, of one trajectory
        full = np.flatnonzero(np.diff(flops.cumsum() // _CALL_FLOPS, prepend=0))
        self._pauses = np.unique(np.concatenate([full, self._blocks, self._blocks + 1]))

    @property
    def first_random_step(self) -> int:
        """All trajectories are the same before this step."""
        return int(np.searchsorted(self._random_before, 1)) - 1

    def calls(self, lo: int, hi: int) -> Iterator[tuple[int, int]]:
        """Ranges for :meth:`run` that cover the steps ``lo:hi``."""
        first, last = np.searchsorted(self._pauses, [lo + 1, hi])
        return pairwise([lo, *self._pauses[first:last].tolist(), hi] if lo < hi else [])

    def run(self, stack: Trajectories, lo: int, hi: int, rng: np.random.Generator) -> None:
        """Apply the steps of one range of :meth:`calls`: a block, or a stretch without any."""
        steps, count = self.program.steps, len(stack.bits)
        if steps.opcode[lo] == Opcode.BLOCK:
            control, number = steps.control[lo], steps.block[lo]
            chosen = np.arange(count) if control == NONE else np.flatnonzero(stack.bits[:, control])
            stack.rotate(chosen, self.program.blocks[number].rows, self._rotations[number])
        else:
            uniform = rng.random((count, self._random_before[hi] - self._random_before[lo]))
            _run(stack, self._tables, uniform, lo, hi)


@helper
def _place(index: int, size: int) -> int:
    """The last index comes first. In the input it is paired with index 0, so this makes a band."""
    return index + 1 if index + 1 < size else 0


@kernel
def _repeat(single: Triangle, blank: Triangle) -> None:
    for k in range(len(blank.upper)):
        triangle.copy(triangle.select(single, np.int64(0)), triangle.select(blank, k))


@kernel
def _read_rows(stack: Trajectories, chosen: Array, rows: Array, out: Array) -> None:
    """``out = G[chosen, rows]``, where ``out`` starts as zeros."""
    size = out.shape[2]
    placed = np.zeros(size)
    for k in range(len(chosen)):
        matrix, sign = triangle.select(stack.matrices, chosen[k]), stack.sign[chosen[k]]
        triangle.settle(matrix)
        for i in range(len(rows)):
            row, own_sign = _place(rows[i], size), sign[rows[i]]
            triangle.read_row(matrix, row, placed)
            out[k, i, size - 1], placed[0] = own_sign * sign[size - 1] * placed[0], 0.0
            for c in range(np.uint64(max(matrix.top[row], 1) - 1), np.uint64(matrix.end[row] - 1)):
                place = c + np.uint64(1)
                out[k, i, c], placed[place] = own_sign * sign[c] * placed[place], 0.0


@kernel
def _write_rows(stack: Trajectories, chosen: Array, rows: Array, values: Array) -> None:
    """``G[chosen, rows] = values``, and the same for the columns, after :func:`_read_rows`."""
    size = values.shape[2]
    placed = np.empty(size)
    for k in range(len(chosen)):
        matrix, sign = triangle.select(stack.matrices, chosen[k]), stack.sign[chosen[k]]
        for i in range(len(rows)):
            for c in range(size):
                placed[_place(c, size)] = sign[rows[i]] * sign[c] * values[k, i, c]
            triangle.write_row(matrix, _place(rows[i], size), placed)


@helper
def _apply_word(sign: Array, start: Array, cut: Array, word: int) -> None:
    """A Pauli word negates the Majorana operators in its set, or all others, which is the same."""
    for i in range(start[word], start[word + 1], 2):
        for index in range(np.uint64(cut[i]), np.uint64(cut[i + 1])):
            sign[index] = -sign[index]


@helper
def _pick(kraus: _Kraus, channel: int, one: float, uniform: float) -> int:
    """The Kraus operator that a uniform number picks, if the bit 1 has the probability ``one``."""
    one = 0.0 if one < IMPOSSIBLE else 1.0 if one > 1 - IMPOSSIBLE else one
    picked = kraus.start[channel]
    for k in range(kraus.start[channel], kraus.start[channel + 1]):
        chance = kraus.weight_0[k] * (1 - one) + kraus.weight_1[k] * one
        if chance > 0:  # so that what rounding leaves over goes to a possible outcome
            picked, uniform = k, uniform - chance
            if uniform < 0:
                break
    return picked


@helper
def _measure(
    matrix: Triangle, a: int, b: int, z_sign: float, kraus: _Kraus, channel: int, uniform: float
) -> int:
    """Apply a random Kraus operator on ``Z = z_sign · B(a, b)``, and return its bit."""
    m = triangle.entry(matrix, a, b)
    k = _pick(kraus, channel, (1 - z_sign * m) / 2, uniform)
    w_0, w_1, angle = kraus.weight_0[k], kraus.weight_1[k], z_sign * kraus.angle[k]
    t = z_sign * (w_0 - w_1) / (w_0 + w_1)
    if t != 0.0:
        triangle.add_wedge(matrix, a, b, t / (1 + t * m))
    if t != 0.0 or angle != 0.0:
        shrink = 2 * np.sqrt(w_0 * w_1) / (w_0 + w_1) / (1 + t * m)
        triangle.rotate(matrix, a, b, shrink * np.cos(angle), shrink * np.sin(angle))
        # This is (m + t) / (1 + t m), written so that a projector gives exactly t.
        triangle.set_entry(matrix, a, b, t + m * (1 - t * t) / (1 + t * m))
    return int(kraus.bit[k])


@kernel
def _run(stack: Trajectories, tables: _Tables, uniform: Array, lo: int, hi: int) -> None:
    """Apply the steps ``lo:hi``. A trajectory has one uniform number for each random step."""
    weights = np.empty((WINDOW, WINDOW))
    for k in range(len(stack.bits)):
        one = Trajectories(triangle.select(stack.matrices, k), stack.sign[k], stack.bits[k])
        _run_one(one, tables, uniform[k], weights, lo, hi)


@helper
def _gather(weights: Array, is_new: bool, a: int, b: int, cos: float, sin: float) -> None:
    """Follow ``weights``, or else the identity, by a rotation of the window's plane (a, b)."""
    if is_new:
        for i in range(WINDOW):
            for j in range(WINDOW):
                weights[i, j] = 1.0 if i == j else 0.0
    for i in range(WINDOW):
        u, v = weights[i, np.uint64(a)], weights[i, np.uint64(b)]
        weights[i, np.uint64(a)], weights[i, np.uint64(b)] = cos * u + sin * v, cos * v - sin * u


@helper
def _run_one(
    trajectory: Trajectories, tables: _Tables, uniform: Array, weights: Array, lo: int, hi: int
) -> None:
    """Rotations in a row on the same two wires are gathered in ``weights``, and act together."""
    (matrix, sign, bits), (steps, words, cos, sin, errors, kraus) = trajectory, tables
    size, projective, event = len(sign), len(kraus.start) - 2, -1
    window = NONE  # the first place on which `weights` is still to act
    for k in range(lo, hi):
        opcode = steps.opcode[k]
        event += opcode == Opcode.NOISE or opcode == Opcode.MEASURE
        if steps.control[k] != NONE and bits[steps.control[k]] == 0:
            if opcode == Opcode.MEASURE:  # a channel that does not run makes no jump
                bits[steps.bit[k]] = 0
        elif opcode == Opcode.PAULI:
            _apply_word(sign, words.start, words.cut, steps.word[k])
        elif opcode == Opcode.NOISE:
            # From 0 on lie the first word alone, both words, the second alone, and no error.
            channel, u = steps.channel[k], uniform[event]
            first, second, both = errors[channel, 0], errors[channel, 1], errors[channel, 2]
            if u < first + both:
                _apply_word(sign, words.start, words.cut, steps.word[k])
            if first <= u < first + both + second:
                _apply_word(sign, words.start, words.cut, steps.second_word[k])
        else:
            # The step's plane is `direction` times the plane (a, b) of the kept matrix.
            direction = sign[steps.a[k]] * sign[steps.b[k]]
            a, b = _place(steps.a[k], size), _place(steps.b[k], size)
            if a > b:
                a, b, direction = b, a, -direction
            joins = opcode == Opcode.ROTATE and window <= a and b < window + WINDOW
            if window != NONE and not joins:
                triangle.rotate_window(matrix, window, weights)
                window = NONE
            if opcode == Opcode.MEASURE:
                channel = projective if steps.channel[k] == NONE else steps.channel[k]
                z_sign, u = direction * steps.sign[k], uniform[event]
                bits[steps.bit[k]] = _measure(matrix, a, b, z_sign, kraus, channel, u)
                continue
            is_new = window == NONE
            first = min(a - a % 2, size - WINDOW) if is_new else window  # a wire's first place
            if b < first + WINDOW:
                window = first
                _gather(weights, is_new, a - first, b - first, cos[k], direction * sin[k])
            else:
                triangle.rotate(matrix, a, b, cos[k], direction * sin[k])
    if window != NONE:
        triangle.rotate_window(matrix, window, weights)
