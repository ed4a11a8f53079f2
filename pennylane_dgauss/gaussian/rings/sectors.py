"""Run the two sectors of a ring, forwards for the state and backwards for gradients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import kernel
from ..program import NONE, KrausOperator, Opcode, Program, ProgramSteps
from ..tolerances import DOUBLE_PRECISION, IMPOSSIBLE, PHASE_DRIFT
from ..unitary.exponential import Exponential
from ..words import Monomials
from .forms import exponential_ratio, plane_forms, shortened

MAX_RING_WIRES = 2048  # a gradient holds about ten complex matrices of side 2n + 2, 2.7 GB
FIRST_ERROR, SECOND_ERROR = 1, 2  # the bits of a channel's drawn error; both make their product
_STEPS_AT_ONCE = 2**16  # in one call of a kernel, so that Ctrl-C is seen soon


@dataclass(frozen=True)
class RingProgram:
    """The steps for a state whose parity is even, and odd, whenever the ring closes.

    From the first step that ``closes`` the ring to the last one, and to the last measurement, only
    Pauli gates and errors change the parity.
    """

    even: Program
    odd: Program
    closes: Array  # a mask of the steps in whose angles the two differ

    @cached_property
    def split(self) -> int:
        """The step before which the state is taken apart into its sectors."""
        return int(self.closes.argmax())

    @cached_property
    def stops(self) -> Array:
        """The steps that the kernels do not run."""
        is_stop = self.closes | (self.even.steps.opcode == Opcode.BLOCK)
        is_stop[::_STEPS_AT_ONCE] = True
        return np.flatnonzero(is_stop)

    @cached_property
    def tables(self) -> dict[int, "_Table"]:
        """For each parity, the first item of the batch as the kernels read it."""
        return {
            parity: _Table(p.steps, p.words, np.cos(p.angle[0]), np.sin(p.angle[0]))
            for parity, p in ((1, self.even), (-1, self.odd))
        }

    @cached_property
    def phase_error(self) -> float:
        """How far rounding may move the phase between the sectors, in the batch's first item."""
        numbers = self.even.steps.block[self.closes & (self.even.steps.opcode == Opcode.BLOCK)]
        radians = sum(
            np.abs(block.time[0] * block.generators.weight[0]).sum()
            for block in (self.even.blocks[number] for number in numbers)
            if isinstance(block, Exponential)
        )
        return DOUBLE_PRECISION + PHASE_DRIFT * float(self.closes.sum() + radians)

    def of_parity(self, parity: int) -> Program:
        return self.even if parity > 0 else self.odd

    def item(self, k: int) -> "RingProgram":
        """The program of one item of the batch."""
        rows = slice(k, k + 1)
        return RingProgram(self.even.batch(rows), self.odd.batch(rows), self.closes)


class _Table(NamedTuple):
    steps: ProgramSteps
    words: Monomials
    cos: Array
    sin: Array


class Events(NamedTuple):
    """What was drawn for one shot."""

    bits: Array  # measured ones, and conditions
    errors: Array  # for each Pauli channel

    @classmethod
    def none(cls) -> "Events":
        return cls(np.zeros(0, np.int8), np.zeros(0, np.int8))

    def allow(self, steps: ProgramSteps, k: int) -> bool:
        """Whether step ``k`` runs."""
        return bool(steps.control[k] == NONE or self.bits[steps.control[k]] == 1)


class Sector(NamedTuple):
    """The Gaussian state that ``rotation`` makes from ``|0…0⟩``, times ``√weight``."""

    parity: int  # at the split; 0 before it
    rotation: Array
    weight: float = 1.0

    def moments(self, columns: Array | slice = slice(None)) -> Array:
        """Columns of ``G``. In ``|0…0⟩``, ``B(2j+1, 2j+2) = -1`` and ``B(2n+1, 0) = 1``."""
        first, second = self.rotation[:, 1::2].copy(), np.roll(self.rotation[:, ::2], -1, axis=1)
        first[:, :-1] *= -1
        return first @ second[columns].T - second @ first[columns].T


class Sectors:
    """The state of one item of a ring's batch, part of the way through its program.

    It is ``Π₊ g₊ + Π₋ g₋``, where ``g₊`` and ``g₋`` are the states of ``sectors``, and
    ``g₋ = Γ(forms) g₊``. With ``projects``, the projectors ``Π`` on the parities are applied at
    the split, and a sector without weight is dropped. Gradients need them apart, since a sector
    without weight still has a derivative.
    """

    def __init__(self, ring: RingProgram, projects: bool, flipped: Array | None = None) -> None:
        """The input is ``|0…0⟩``, with ones on the wires ``flipped``."""
        size, sign = ring.even.dimension, np.ones(ring.even.dimension)
        if flipped is not None:
            sign[2 * flipped + 1], sign[0] = -1, (-1) ** len(flipped)
        self.ring, self.projects = ring, projects
        self.sectors = [Sector(0, np.diag(sign))]
        self.forms = np.zeros((size, 0))
        # Where the steps since the split have taken the indices 2n+1 and 0 of the parity.
        self.parity_plane = np.zeros((size, 0))
        self._flips: dict[int, int] = {}  # at each closing step, the sign that the parity has taken

    def copy(self) -> "Sectors":
        other = object.__new__(Sectors)
        other.ring, other.projects, other._flips = self.ring, self.projects, dict(self._flips)
        other.sectors = [s._replace(rotation=s.rotation.copy()) for s in self.sectors]
        other.forms, other.parity_plane = self.forms.copy(), self.parity_plane.copy()
        return other

    def run(self, lo: int, hi: int, events: Events) -> None:
        """Apply the steps ``lo:hi``, none of which is a measurement."""
        ring = self.ring
        for stop in ring.stops[slice(*np.searchsorted(ring.stops, (lo, hi)))].tolist():
            self._run_shared(lo, stop, events)
            if stop == ring.split:
                self._split()
            if not ring.closes[stop]:
                self._run_shared(stop, stop + 1, events)
            elif events.allow(ring.even.steps, stop):
                self._close(stop, events)
            lo = stop + 1
        self._run_shared(lo, hi, events)

    def chances(self, k: int, operators: tuple[KrausOperator, ...]) -> Array:
        """The probability of each Kraus operator at the measurement ``k``."""
        steps = self.ring.even.steps
        a, b = steps.a[k], steps.b[k]
        # The measurement keeps the sectors orthogonal, so no term joins them.
        z = steps.sign[k] * sum(s.weight * s.moments(np.array([b]))[a, 0] for s in self.sectors)
        chances = np.array([(1 + z) * op.weight_0 + (1 - z) * op.weight_1 for op in operators]) / 2
        chances[chances < IMPOSSIBLE] = 0
        return chances / chances.sum()

    def collapse(self, k: int, operator: KrausOperator) -> None:
        """Apply one Kraus operator of the measurement ``k``, without the X that may follow."""
        steps = self.ring.even.steps
        a, b, sign = int(steps.a[k]), int(steps.b[k]), int(steps.sign[k])
        zero, one = np.sqrt(operator.weight_0), np.sqrt(operator.weight_1)
        self._filter(a, b, (zero + one) / 2, [sign * (zero - one) / 2] * len(self.sectors))
        if operator.angle:
            cos, sin = np.cos(sign * operator.angle), np.sin(sign * operator.angle)
            for matrix in self._matrices():
                matrix[[a, b]] = np.array([[cos, sin], [-sin, cos]]) @ matrix[[a, b]]

    def pull_back(self, sector: Sector, after: Array, before: Array, out: Array) -> None:
        """Add the gradient by a sector's angles to ``out``, after a run without events.

        A *torque* ``X`` says that rotating the final state by a small ``Ω`` changes the value by
        ``Σ_{a<b} X[a, b] Ω[a, b]``. The steps ``after`` the split act on ``Π g``, and those
        ``before`` it on ``g``, so there is one torque for each.
        """
        ring, rotation = self.ring, sector.rotation.copy()
        adjoint, hi = after @ rotation / 2, ring.even.steps.size
        gradients = {parity: np.zeros(hi) for parity in (1, -1)}
        for stop in ring.stops[::-1].tolist():
            _undo(rotation, adjoint, ring.tables[1], stop + 1, hi, gradients[1])
            parity = sector.parity * self._flips[stop] if ring.closes[stop] else 1
            program, hi = ring.of_parity(parity), stop
            if program.steps.opcode[stop] == Opcode.BLOCK:
                block = program.blocks[program.steps.block[stop]]
                block.undo(rotation[None], adjoint[None], block.rows, out)
            else:
                _undo(rotation, adjoint, ring.tables[parity], stop, stop + 1, gradients[parity])
            if stop == ring.split:
                adjoint = rotation @ sector.rotation.T @ before @ sector.rotation / 2
        for parity, gradient in gradients.items():
            ring.of_parity(parity).sources.accumulate(gradient[None], out)

    def _matrices(self) -> list[Array]:
        """All that a step of both sectors rotates."""
        matrices = [*(s.rotation for s in self.sectors), self.forms, self.parity_plane]
        return [matrix for matrix in matrices if matrix.size]

    def _run_shared(self, lo: int, hi: int, events: Events) -> None:
        for matrix in self._matrices() if lo < hi else []:
            self._apply(matrix, 1, lo, hi, events)

    def _apply(self, matrix: Array, parity: int, lo: int, hi: int, events: Events) -> None:
        """Apply one block, or a range of other steps."""
        program = self.ring.of_parity(parity)
        if program.steps.opcode[lo] != Opcode.BLOCK:
            _run(matrix, self.ring.tables[parity], events, lo, hi)
        elif events.allow(program.steps, lo):
            block = program.blocks[program.steps.block[lo]]
            block.apply(matrix[None], block.rows)

    def _split(self) -> None:
        (whole,), last = self.sectors, len(self.forms) - 1
        self.sectors = [Sector(parity, whole.rotation.copy()) for parity in (1, -1)]
        if self.projects:
            self._filter(last, 0, 0.5, [0.5, -0.5])
        self.parity_plane = np.column_stack([self._unit(last), self._unit(0)])

    def _close(self, k: int, events: Events) -> None:
        """Run a step that closes the ring. ``E₋ W E₊† = (E₋ E₊†) (E₊ W E₊†)`` gives the forms."""
        # The parity's plane has stayed where it was. A reflection of it negates the parity.
        (x_last, y_last), (x_first, y_first) = self.parity_plane[[-1, 0]]
        flip = self._flips[k] = round(x_last * y_first - y_last * x_first)
        for sector in self.sectors:
            self._apply(sector.rotation, sector.parity * flip, k, k + 1, events)
        if len(self.sectors) == 2:
            if self.forms.size:
                self._apply(self.forms, flip, k, k + 1, events)
            ratio = self._ratio(self.ring.of_parity(-flip), self.ring.of_parity(flip), k)
            self._set_forms(ratio, self.forms)

    def _ratio(self, top: Program, bottom: Program, k: int) -> Array:
        """The forms of step ``k`` of ``top``, times the inverse of that of ``bottom``."""
        steps = top.steps
        if steps.opcode[k] == Opcode.ROTATE:
            angle = top.angle[0, k] - bottom.angle[0, k]
            return plane_forms(self._unit(steps.a[k]), self._unit(steps.b[k]), angle)
        upper, lower = top.blocks[steps.block[k]], bottom.blocks[steps.block[k]]
        assert isinstance(upper, Exponential) and isinstance(lower, Exponential)
        on_rows = exponential_ratio(upper, lower)
        forms = np.zeros((len(self.forms), on_rows.shape[1]))
        forms[upper.rows] = on_rows
        return forms

    def _filter(self, a: int, b: int, constant: float, factors: list[float]) -> None:
        """Apply ``constant + factor · B(a, b)``, with a factor for each sector, and normalize.

        On a pure state ``i Γ[b]`` acts as the real form ``G[:, b]``. So the operator acts as
        ``Γ[a] Γ(v)`` with ``v = constant · e_a + factor · G[:, b]``: a unitary, times ``|v|``.
        """
        axis = self._unit(a)
        vectors = [
            constant * axis + factor * sector.moments(np.array([b]))[:, 0]
            for sector, factor in zip(self.sectors, factors, strict=True)
        ]
        weights = np.array([s.weight * v @ v for s, v in zip(self.sectors, vectors, strict=True)])
        weights /= weights.sum()
        kept, units = [], []
        for sector, vector, weight in zip(self.sectors, vectors, weights, strict=True):
            if weight > IMPOSSIBLE:
                units.append(unit := vector / np.linalg.norm(vector))
                sector.rotation[:] -= 2 * np.outer(unit, unit @ sector.rotation)
                sector.rotation[a] *= -1
                kept.append(sector._replace(weight=weight))
        self.sectors = kept
        if len(kept) == 2:
            self._set_forms(axis, units[1], self.forms, units[0], axis)
        else:
            self.forms = np.zeros((len(axis), 0))

    def _set_forms(self, *parts: Array) -> None:
        forms = np.column_stack(parts)
        # Shortening leaves at most one form for each index, so it is needed only now and then.
        is_long = forms.shape[1] > 2 * len(forms)
        self.forms = np.ascontiguousarray(shortened(forms) if is_long else forms)

    def _unit(self, index: int) -> Array:
        return np.eye(1, len(self.forms), index)[0]


@kernel
def _rotate(matrix: Array, a: int, b: int, cos: float, sin: float) -> None:
    first, second = matrix[a], matrix[b]
    for column in range(len(first)):
        x, y = first[column], second[column]
        first[column], second[column] = cos * x + sin * y, cos * y - sin * x


@kernel
def _negate(matrix: Array, words: Monomials, word: int) -> None:
    """A Pauli gate negates the indices of its set."""
    for i in range(words.start[word], words.start[word + 1], 2):
        for row in range(words.cut[i], words.cut[i + 1]):
            for column in range(matrix.shape[1]):
                matrix[row, column] = -matrix[row, column]


@kernel
def _run(matrix: Array, table: _Table, events: Events, lo: int, hi: int) -> None:
    steps = table.steps
    for k in range(lo, hi):
        if steps.control[k] != NONE and events.bits[steps.control[k]] != 1:
            continue
        if steps.opcode[k] == Opcode.ROTATE:
            _rotate(matrix, steps.a[k], steps.b[k], table.cos[k], table.sin[k])
        elif steps.opcode[k] == Opcode.PAULI:
            _negate(matrix, table.words, steps.word[k])
        else:
            if events.errors[steps.channel[k]] & FIRST_ERROR:
                _negate(matrix, table.words, steps.word[k])
            if events.errors[steps.channel[k]] & SECOND_ERROR:
                _negate(matrix, table.words, steps.second_word[k])


@kernel
def _undo(matrix: Array, adjoint: Array, table: _Table, lo: int, hi: int, gradient: Array) -> None:
    """Take ``matrix``, and the gradient by it, back through the steps ``lo:hi``."""
    steps = table.steps
    for k in range(hi - 1, lo - 1, -1):
        if steps.opcode[k] == Opcode.PAULI:
            _negate(matrix, table.words, steps.word[k])
            _negate(adjoint, table.words, steps.word[k])
            continue
        a, b, total = steps.a[k], steps.b[k], 0.0
        for column in range(matrix.shape[1]):
            total += adjoint[a, column] * matrix[b, column] - adjoint[b, column] * matrix[a, column]
        gradient[k] = total
        _rotate(matrix, a, b, table.cos[k], -table.sin[k])
        _rotate(adjoint, a, b, table.cos[k], -table.sin[k])
