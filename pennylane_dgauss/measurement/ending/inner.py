"""The plans that an ending is put behind."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ..shots.statistics import Result

P = TypeVar("P", covariant=True)


class ExactPlan(Protocol):
    def results(self) -> list[Array]: ...

    def gradient(self, cotangents: Sequence[ArrayLike], size: int) -> Array: ...

    def check_differentiable(self, used: Iterable[int]) -> None: ...


class ShotPlan(Protocol):
    def results(
        self, rng: np.random.Generator, postselect_mode: str | None, progress: bool
    ) -> list[list[Result]]: ...


class Planner(Protocol[P]):
    def __call__(
        self,
        measurements: Sequence[MeasurementProcess],
        slots: Sequence[Sequence[int]],
        more_ops: Sequence[Operator] = (),
        more_wires: Sequence[Hashable] = (),
    ) -> P:
        """A plan for these measurements after the simulated gates, and perhaps some more."""


def outcomes_of(m: MeasurementProcess) -> list[Operator]:
    """The mid-circuit measurements that ``m`` is a statistic of."""
    values = [] if m.mv is None else m.mv if isinstance(m.mv, list) else [m.mv]
    return list(dict.fromkeys(op for value in values for op in value.measurements))
