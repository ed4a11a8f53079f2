"""Run a circuit without noise or mid-circuit measurements, a chunk of its batch at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..gaussian.arrays import Array, check_width
from ..gaussian.band import ANY_DISTANCE, zeros_like
from ..gaussian.unitary.modes import Modes, Schedule
from ..lowering.lower import Lowered
from .quantities import Quantity, State

_CHUNK = 2**21  # numbers held at once, which decides how much of a batch runs together


class UnitaryRun:
    """The final states, as far as ``quantities`` read them; all of each if there are none.

    Making a run checks its limits, and simulates nothing.
    """

    def __init__(self, lowered: Lowered, quantities: Sequence[Quantity] = ()) -> None:
        self._lowered, self._quantities = lowered, quantities
        self._needed = np.full(lowered.program.dimension, not quantities)
        for quantity in quantities:
            self._needed[quantity.support] = True
        self._schedule = Schedule(lowered.program)
        reaches = [quantity.reach for quantity in quantities if quantity.reach is not None]
        self._width = None  # of the band, if the moments are kept as one
        if len(reaches) == len(quantities):
            self._width = self._schedule.band_width(max(reaches, default=ANY_DISTANCE))
        if self._width is None:
            advice = "Ask for Pauli words, variances, probabilities or samples, which need a band."
            check_width(lowered.program.num_wires, "A measurement of the whole covariance", advice)

    def states(self) -> Iterator[State]:
        """The state of each item of the batch, as a stack of one."""
        for rows in self._chunks():
            state = self._state(Modes(self._schedule, rows), rows)
            for k in range(len(state.moments)):
                yield State(state.moments[k : k + 1], state.closing[k : k + 1])

    def values(self) -> Iterator[list[Array]]:
        """For each chunk of the batch, the values of each quantity."""
        for rows in self._chunks():
            yield self._values(self._state(Modes(self._schedule, rows), rows))

    def pull_back(
        self, cotangents: Callable[[slice, list[Array]], list[Array]], out: Array
    ) -> None:
        """Add the gradient of each chunk's ``Σ cotangents(rows, values) · values`` to ``out``."""
        for rows in self._chunks(copies=2):
            modes = Modes(self._schedule, rows)
            state = self._state(modes, rows)
            of_state = State(zeros_like(state.moments), np.zeros(state.closing.shape))
            of_values = cotangents(rows, self._values(state))
            for quantity, cotangent in zip(self._quantities, of_values, strict=True):
                if cotangent.any():
                    quantity.pull_back(state, cotangent, of_state)
            self._lowered.closing.batch(rows).pull_back(of_state.closing, out)
            modes.pull_back(self._needed, of_state.moments, out)

    def _chunks(self, copies: int = 1) -> Iterator[slice]:
        """Slices of the batch that fit in memory with so many ``copies`` of each state."""
        each = copies * self._schedule.numbers(self._width)
        size = max(1, _CHUNK // (each + sum(quantity.size for quantity in self._quantities)))
        batch = self._lowered.batch_size or 1
        return (slice(lo, min(lo + size, batch)) for lo in range(0, batch, size))

    def _state(self, modes: Modes, rows: slice) -> State:
        needed, width = self._needed, self._width
        moments = modes.moments(needed) if width is None else modes.band(needed, width)
        return State(moments, self._lowered.closing.batch(rows).matrices)

    def _values(self, state: State) -> list[Array]:
        return [quantity.values(state) for quantity in self._quantities]
