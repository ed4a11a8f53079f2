"""Run a circuit without noise or mid-circuit measurements, a chunk of its batch at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.unitary.modes import Modes
from ..lowering.lower import Lowered
from .quantities import Quantity, State

_CHUNK = 2**23  # numbers held at once, which decides how much of a batch runs together


class UnitaryRun:
    """The final states, as far as ``quantities`` read them; all of each if there are none.

    Making a run checks its limits, and simulates nothing.
    """

    def __init__(self, lowered: Lowered, quantities: Sequence[Quantity] = ()) -> None:
        self._lowered, self._quantities = lowered, quantities
        self._needed = np.full(lowered.program.dimension, not quantities)
        for quantity in quantities:
            self._needed[quantity.support] = True

    def states(self) -> Iterator[State]:
        """The state of each item of the batch, as a stack of one."""
        for rows in self._chunks():
            _, state = self._run(rows)
            for k in range(len(state.moments)):
                yield State(state.moments[k : k + 1], state.closing[k : k + 1])

    def values(self) -> Iterator[list[Array]]:
        """For each chunk of the batch, the values of each quantity."""
        for rows in self._chunks():
            yield self._values(self._run(rows)[1])

    def pull_back(
        self, cotangents: Callable[[slice, list[Array]], list[Array]], out: Array
    ) -> None:
        """Add the gradient of each chunk's ``Σ cotangents(rows, values) · values`` to ``out``."""
        for rows in self._chunks(copies=2):
            modes, state = self._run(rows)
            of_state = State(np.zeros(state.moments.shape), np.zeros(state.closing.shape))
            of_values = cotangents(rows, self._values(state))
            for quantity, cotangent in zip(self._quantities, of_values, strict=True):
                if cotangent.any():
                    quantity.pull_back(state, cotangent, of_state)
            self._lowered.closing.batch(rows).pull_back(of_state.closing, out)
            modes.pull_back(self._needed, of_state.moments, out)

    def _chunks(self, copies: int = 1) -> Iterator[slice]:
        """Slices of the batch that fit in memory with so many ``copies`` of each state."""
        each = 2 * copies * self._lowered.program.dimension**2
        size = max(1, _CHUNK // (each + sum(quantity.size for quantity in self._quantities)))
        batch = self._lowered.batch_size or 1
        return (slice(lo, min(lo + size, batch)) for lo in range(0, batch, size))

    def _run(self, rows: slice) -> tuple[Modes, State]:
        modes = Modes(self._lowered.program.batch(rows))
        return modes, State(modes.moments(self._needed), self._lowered.closing.batch(rows).matrices)

    def _values(self, state: State) -> list[Array]:
        return [quantity.values(state) for quantity in self._quantities]
