"""Results without shots of a ring that ends in a sum of two Gaussian states."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pennylane.measurements import DensityMatrixMP, MeasurementProcess, StateMP

from ..gaussian.arrays import Array
from ..gaussian.rings.sectors import Events, Sectors
from ..gaussian.rings.superposition import Superposition
from ..gaussian.words import Monomials
from ..lowering.errors import NotGaussianError, RefusedError
from ..lowering.ring import LoweredRing
from .exact import Plan
from .quantities import Quantity, State


class RingState(State):
    """A stack of one state, which has no moments: it gives words and projectors by itself."""

    superposition: Superposition

    @classmethod
    def of(cls, superposition: Superposition, closing: Array) -> "RingState":
        state = cls(np.zeros((1, 0, 0)), closing)
        state.superposition = superposition
        return state

    def wick(self, sets: Monomials) -> Array:
        return self.superposition.wick(sets)[None]

    def pull_back_wick(self, sets: Monomials, cotangent: Array, out: State) -> None:
        self.superposition.pull_back_wick(sets, cotangent[0])

    def overlap(self, rows: Array, product: Array) -> Array:
        return np.array([self.superposition.overlap(rows, product[0])])

    def pull_back_overlap(self, rows: Array, product: Array, cotangent: Array, out: State) -> Array:
        return self.superposition.pull_back_overlap(rows, product[0], cotangent[0])[None]


class RingRun(NamedTuple):
    """What ``UnitaryRun`` is for a Gaussian circuit. Each chunk is one item of the batch."""

    lowered: LoweredRing
    quantities: Sequence[Quantity]

    def values(self) -> Iterator[list[Array]]:
        for _, state in self._states():
            yield [quantity.values(state) for quantity in self.quantities]

    def pull_back(
        self, cotangents: Callable[[slice, list[Array]], list[Array]], out: Array
    ) -> None:
        for rows, state in self._states():
            of_state = State(state.moments, np.zeros(state.closing.shape))
            of_values = cotangents(rows, [quantity.values(state) for quantity in self.quantities])
            for quantity, cotangent in zip(self.quantities, of_values, strict=True):
                if cotangent.any():
                    quantity.pull_back(state, cotangent, of_state)
            self.lowered.closing.batch(rows).pull_back(of_state.closing, out)
            state.superposition.pull_back(out)

    def _states(self) -> Iterator[tuple[slice, RingState]]:
        for item in range(self.lowered.batch_size or 1):
            rows, ring = slice(item, item + 1), self.lowered.ring.item(item)
            sectors = Sectors(ring, projects=False)
            sectors.run(0, ring.even.steps.size, Events.none())
            closing = self.lowered.closing.batch(rows).matrices
            yield rows, RingState.of(Superposition(sectors), closing)


def ring_plan(
    lowered: LoweredRing, measurements: Sequence[MeasurementProcess], slots: list[list[int]]
) -> Plan:
    if lowered.dynamic or not lowered.program.pure:
        raise NotGaussianError(
            "A bond closes a ring whose parity is not definite, which makes a sum of two Gaussian "
            "states. With noise, mid-circuit measurements or a mixed input, such a ring has no "
            "exact results here. Set shots, or use default.mixed."
        )
    if any(isinstance(m, StateMP) and not isinstance(m, DensityMatrixMP) for m in measurements):
        raise RefusedError(
            "A ring whose parity is not definite has no state vector here. Use qml.density_matrix, "
            "qml.probs or expectation values."
        )
    return Plan(lowered, measurements, slots, lambda quantities: RingRun(lowered, quantities))
