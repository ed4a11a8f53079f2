"""Run a program with measurements and noise exactly, forwards for values and back for gradients.

A *branch* is the state after given outcomes of the measurements, weighed by their probability.
Noise is averaged. That is exact for ``G``, on which Pauli errors act linearly, although the state
is then no longer Gaussian; so no measurement may follow it.

The backward pass undoes each step, and keeps no history but two rows for each measurement. Undoing
noise amplifies rounding error, so now and then the state is run anew from a checkpoint.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import kernel, map_ranges, run_ranges
from ..program import NONE, Block, Opcode, Program, ProgramSteps
from ..tolerances import JITTER, MAX_AMPLIFICATION, VANISHING
from ..words import Monomials
from . import updates

_CHECKPOINT_NUMBERS = 2**24  # checkpoints may hold this much before bisection takes over
_MAX_CHECKPOINTS = 64  # each is a level of recursion
_MIN_SAVED_MEASUREMENTS = 64  # a small circuit's rows are no reason for a checkpoint
_CALL_FLOPS = 2**31  # short kernel calls let Ctrl-C through

# The share of a channel's errors (first word, second word, product) that negate each class of
# entries of `updates.Segments`. The product negates what just one of the words does.
_NEGATES = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 1, 1, 0]], float)


class Branches(NamedTuple):
    """A stack of branches of one batch item."""

    moments: Array  # (count, D, D)
    bits: Array  # (count, bits); each is set before the step that measures or reads it
    log_weight: Array  # -inf in an impossible branch, whose moments mean nothing

    def take(self, chosen: Array) -> "Branches":
        """Copies of the chosen branches."""
        return Branches(*(column[chosen] for column in self))

    def copy(self) -> "Branches":
        return Branches(*(column.copy() for column in self))

    def possible(self) -> Array:
        """The indices of the branches that can occur."""
        return np.flatnonzero(self.log_weight > -np.inf)


class Cotangents(NamedTuple):
    """A gradient by the fields of :class:`Branches`; see ``updates`` for that by the moments."""

    moments: Array
    log_weight: Array

    @classmethod
    def zeros(cls, like: Branches) -> "Cotangents":
        return cls(np.zeros(like.moments.shape), np.zeros(like.log_weight.shape))


class _Tables(NamedTuple):
    """What the kernels read of a program."""

    steps: ProgramSteps
    words: Monomials
    cos: Array
    sin: Array
    factor: Array  # (channels, 4): what each channel does to each class of entries
    slope: Array  # the factor's derivative by the probability
    trains_channel: Array
    measured_before: Array  # the number of measurements before each step
    pure: bool
    jitter: Array  # (2, D), added to the rows of each measured plane


class _History(NamedTuple):
    """What it takes to undo a run."""

    rows: Array  # (count, measurements, 2, D): each measured plane's rows, from before
    first_measurement: int  # the number of `rows[:, 0]`
    end: int  # the state stands before this step


class Evolution:
    """The steps of a program of one batch item.

    With ``jitter``, each measurement sees errors a little larger than those of rounding. What that
    changes in a result shows how far rounding may have moved it.
    """

    def __init__(self, program: Program, jitter: bool = False) -> None:
        self._program = program
        channels, angle, size = program.channels, program.angle[0], program.dimension
        slope = -2 * channels.shares @ _NEGATES
        self._tables = _Tables(
            steps=program.steps,
            words=program.words,
            cos=np.cos(angle),
            sin=np.sin(angle),
            factor=1 + channels.probability[:, None] * slope,
            slope=slope,
            trains_channel=channels.sources.trainable,
            measured_before=np.append(0, np.cumsum(program.steps.opcode == Opcode.MEASURE)),
            pure=program.pure,
            jitter=_jitter(size) if jitter else np.zeros((2, size)),
        )

    def start(self, bits: Array) -> Branches:
        """One branch with these bits, in the program's input state."""
        program = self._program
        upper = np.zeros((program.dimension, program.dimension))
        first = np.arange(1, program.dimension - 1, 2)
        upper[first, first + 1] = -program.polarization  # B(2j + 1, 2j + 2) = -Z_j
        upper[0, -1] = -float(program.pure)  # minus the parity, which only a pure state tracks
        return Branches((upper - upper.T)[None], bits[None].copy(), np.zeros(1))

    def run(self, stack: Branches, lo: int, hi: int) -> None:
        """Apply the steps ``lo:hi``."""
        self._run(stack, lo, hi, _History(np.zeros((0, 0, 0, 0)), 0, hi))

    def differentiate(
        self, stack: Branches, lo: int, hi: int, rest: Callable[[Branches], Cotangents], out: Array
    ) -> Cotangents:
        """Run the steps ``lo:hi``, and pull the cotangents that ``rest`` then gives back to ``lo``.

        This adds the gradient by these steps' trainable numbers to ``out``, and uses ``stack`` up.
        """
        inner = self._restarts[(lo < self._restarts) & (self._restarts < hi)]
        spare = min(_MAX_CHECKPOINTS, _CHECKPOINT_NUMBERS // stack.moments.size)
        if not len(inner):
            return self._there_and_back(stack, lo, hi, rest, out)
        # A checkpoint at every restart runs each step twice. If they do not all fit, bisection
        # holds a logarithmic number of them, and runs each step a logarithmic number of times.
        middle = int(inner[0] if len(inner) <= spare else inner[len(inner) // 2])
        later = stack.copy()
        self.run(later, lo, middle)
        cotangents = self.differentiate(later, middle, hi, rest, out)
        del later
        return self.differentiate(stack, lo, middle, lambda _: cotangents, out)

    @cached_property
    def _restarts(self) -> Array:
        """The steps that split the program into stretches that can be undone.

        A stretch ends at the channel that would take the amplification past its limit, and that
        channel is not undone. It also ends when its saved rows are as large as the state.
        """
        tables, steps = self._tables, self._program.steps
        weakest = np.abs(tables.factor).min(axis=1).clip(1 / MAX_AMPLIFICATION)
        noise = np.flatnonzero(steps.opcode == Opcode.NOISE)
        used = np.zeros(steps.size)  # of one stretch's allowance; at most 1 for a step
        used[noise] = (-np.log(weakest) / np.log(MAX_AMPLIFICATION))[steps.channel[noise]]
        used[noise[weakest[steps.channel[noise]] == 1 / MAX_AMPLIFICATION]] = 1.0
        saved = max(self._program.num_wires, _MIN_SAVED_MEASUREMENTS)
        used[steps.opcode == Opcode.MEASURE] = 1 / saved
        return 1 + np.flatnonzero(np.diff(np.floor(np.cumsum(used)), prepend=0))

    def _there_and_back(
        self, stack: Branches, lo: int, hi: int, rest: Callable[[Branches], Cotangents], out: Array
    ) -> Cotangents:
        program, before = self._program, self._tables.measured_before
        # A channel at the end may be too strong to undo, so it runs on a copy.
        end = hi - 1 if hi > lo and program.steps.opcode[hi - 1] == Opcode.NOISE else hi
        rows = np.zeros((len(stack.bits), before[hi] - before[lo], 2, program.dimension))
        history = _History(rows, int(before[lo]), end)
        self._run(stack, lo, end, history)
        final = stack if end == hi else stack.copy()
        self.run(final, end, hi)
        cotangents = rest(final)
        for first, last in reversed(list(self._calls(lo, hi))):
            if program.steps.opcode[first] == Opcode.BLOCK:
                _undo_block(*self._block(stack, first), stack.moments, cotangents.moments, out)
                continue
            task = partial(_backward, self._tables, stack, cotangents, history, first, last)
            gradient = sum(map_ranges(task, len(stack.bits), 3 * self._flops(first, last)))
            self._accumulate(np.asarray(gradient), slice(first, last), out)
        return cotangents

    def _accumulate(self, gradient: Array, part: slice, out: Array) -> None:
        """Add a gradient by the angle or probability of each of these steps to ``out``."""
        program = self._program
        noise = program.steps.opcode[part] == Opcode.NOISE
        program.sources.take(part).accumulate(np.where(noise, 0.0, gradient)[None], out)
        channels = program.steps.channel[part][noise]
        program.channels.sources.take(channels).accumulate(gradient[None, noise], out)

    def _run(self, stack: Branches, lo: int, hi: int, history: _History) -> None:
        for first, last in self._calls(lo, hi):
            if self._program.steps.opcode[first] == Opcode.BLOCK:
                block, chosen = self._block(stack, first)
                _rotate_rows(stack.moments, chosen, block.rows, block.rotation[0])
            else:
                task = partial(_forward, self._tables, stack, history, first, last)
                run_ranges(task, len(stack.bits), self._flops(first, last))

    def _calls(self, lo: int, hi: int) -> Iterator[tuple[int, int]]:
        """Ranges that cover ``lo:hi``: each is one block, or steps for one call of a kernel."""
        blocks = lo + np.flatnonzero(self._program.steps.opcode[lo:hi] == Opcode.BLOCK)
        span = max(1, _CALL_FLOPS // self._program.dimension**2)
        edges = sorted({*range(lo, hi, span), *blocks.tolist(), *(blocks + 1).tolist(), hi})
        return zip(edges, edges[1:], strict=False)

    def _flops(self, lo: int, hi: int) -> float:
        """Roughly, the work of these steps in one branch."""
        size = self._program.dimension
        quadratic = np.count_nonzero(self._program.steps.opcode[lo:hi] != Opcode.ROTATE)
        return size * (10.0 * (hi - lo) + size * (1 + quadratic))

    def _block(self, stack: Branches, step: int) -> tuple[Block, Array | slice]:
        """The block of a step, and the branches in which it runs."""
        steps = self._program.steps
        control = steps.control[step]
        chosen = slice(None) if control == NONE else stack.bits[:, control] == 1
        return self._program.blocks[steps.block[step]], chosen


def _jitter(size: int) -> Array:
    """The same irregular numbers at each call, none of them much smaller than the others."""
    rng = np.random.default_rng(0)
    return JITTER * rng.choice([-1.0, 1.0], (2, size)) * rng.uniform(0.5, 1, (2, size))


def _rotate_rows(matrices: Array, chosen: Array | slice, rows: Array, rotation: Array) -> None:
    """``M → R M Rᵀ`` in the chosen matrices, for an ``R`` that acts on ``rows``."""
    part = matrices[chosen]
    part[:, rows] = rotation @ part[:, rows]
    part[:, :, rows] = part[:, :, rows] @ rotation.T
    matrices[chosen] = part


def _undo_block(
    block: Block, chosen: Array | slice, moments: Array, cotangent: Array, out: Array
) -> None:
    rows, rotation = block.rows, block.rotation[0]
    if block.trainable:
        # For G' = R G Rᵀ, the gradient by R is Λ R Gᵀ = Λ G'ᵀ R.
        outer = np.tensordot(cotangent[:, rows][chosen], moments[:, rows][chosen], ([0, 2], [0, 2]))
        block.pull_back((outer @ rotation)[None], out)
    _rotate_rows(moments, chosen, rows, rotation.T)
    _rotate_rows(cotangent, chosen, rows, rotation.T)


@kernel
def _errors(tables: _Tables, k: int, size: int) -> tuple[updates.Segments, Array]:
    """The arguments of ``dampen`` for a channel, or for a Pauli gate, which is a certain error."""
    steps, start, cut = tables.steps, tables.words.start, tables.words.cut
    first = cut[start[steps.word[k]] : start[steps.word[k] + 1]]
    if steps.opcode[k] == Opcode.PAULI:
        return updates.segments(first, cut[:0], size), 1 - 2 * _NEGATES[0]
    second = cut[start[steps.second_word[k]] : start[steps.second_word[k] + 1]]
    return updates.segments(first, second, size), tables.factor[steps.channel[k]]


@kernel
def _outcome(steps: ProgramSteps, k: int, bits: Array, rows: Array) -> updates.Outcome:
    sign = steps.sign[k] * (-1.0 if bits[steps.bit[k]] else 1.0)
    return updates.outcome(rows, np.int64(steps.a[k]), np.int64(steps.b[k]), sign)


@kernel
def _forward(
    tables: _Tables, stack: Branches, history: _History, first: int, last: int, lo: int, hi: int
) -> None:
    """Apply the steps ``first:last`` to the branches ``lo:hi``."""
    steps, size = tables.steps, stack.moments.shape[1]
    for branch in range(lo, hi):
        state, bits = updates.banded(stack.moments[branch]), stack.bits[branch]
        for k in range(first, last):
            if stack.log_weight[branch] == -np.inf:
                break
            if steps.control[k] != NONE and bits[steps.control[k]] != 1:
                continue
            a, b = np.int64(steps.a[k]), np.int64(steps.b[k])
            if steps.opcode[k] == Opcode.ROTATE:
                updates.rotate(state, a, b, tables.cos[k], tables.sin[k])
            elif steps.opcode[k] == Opcode.MEASURE:
                rows = np.zeros((2, size))
                if history.rows.size:
                    number = tables.measured_before[k] - history.first_measurement
                    rows = history.rows[branch, number]
                for c in range(
                    min(state.first[a], state.first[b]), max(state.last[a], state.last[b])
                ):
                    rows[0, c] = state.entries[a, c] + tables.jitter[0, c]
                    rows[1, c] = state.entries[b, c] + tables.jitter[1, c]
                event = _outcome(steps, k, bits, rows)
                probability, _ = updates.outcome_probability(event, tables.pure)
                if probability < VANISHING:
                    stack.log_weight[branch] = -np.inf
                else:
                    stack.log_weight[branch] += np.log(probability)
                    updates.project(state, event, probability)
            else:
                parts, factor = _errors(tables, k, size)
                updates.dampen(state, parts, factor)


@kernel
def _backward(
    tables: _Tables, stack: Branches, cotangents: Cotangents, history: _History,
    first: int, last: int, lo: int, hi: int,
) -> Array:  # fmt: skip
    """Undo the steps ``first:last`` in the branches ``lo:hi``; the gradient by each one's number.

    An impossible branch adds nothing. Its weight times its state is a sum of ``|ψ⟩⟨ψ|`` with
    ``ψ = 0``, so it changes at second order in an angle, and no noise comes before a measurement.
    """
    steps, size = tables.steps, stack.moments.shape[1]
    gradient = np.zeros(last - first)
    for branch in range(lo, hi):
        if stack.log_weight[branch] == -np.inf:
            continue
        state, bits = updates.banded(stack.moments[branch]), stack.bits[branch]
        cotangent = updates.banded(cotangents.moments[branch])
        for k in range(last - 1, first - 1, -1):
            if steps.control[k] != NONE and bits[steps.control[k]] != 1:
                continue
            a, b = np.int64(steps.a[k]), np.int64(steps.b[k])
            if steps.opcode[k] == Opcode.ROTATE:
                gradient[k - first] += updates.angle_gradient(state, cotangent, a, b)
                updates.rotate(state, a, b, tables.cos[k], -tables.sin[k])
                updates.rotate(cotangent, a, b, tables.cos[k], -tables.sin[k])
            elif steps.opcode[k] == Opcode.MEASURE:
                number = tables.measured_before[k] - history.first_measurement
                event = _outcome(steps, k, bits, history.rows[branch, number])
                probability, _ = updates.outcome_probability(event, tables.pure)
                updates.unproject(state, event, probability)
                of_log_p = cotangents.log_weight[branch]
                updates.pull_back_projection(cotangent, event, tables.pure, of_log_p)
            else:
                parts, factor = _errors(tables, k, size)
                if k < history.end:
                    updates.dampen(state, parts, 1 / factor)
                if steps.opcode[k] == Opcode.NOISE and tables.trains_channel[steps.channel[k]]:
                    slope = tables.slope[steps.channel[k]]
                    gradient[k - first] += updates.probability_gradient(
                        state, cotangent, parts, slope
                    )
                updates.dampen(cotangent, parts, factor)
    return gradient
