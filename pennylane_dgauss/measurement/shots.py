"""Results with shots: draw outcomes in as few product bases as the measurements need."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pennylane as qml

from ..gaussian.arrays import Array
from ..gaussian.sampling import check_shots
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered
from .branches import draws
from .quantities import State
from .statistics import Eigenbasis, ProductBasis, Statistic, statistic
from .unitary import UnitaryRun

_ATTEMPTS = 200  # shots drawn for each one asked for, before "fill-shots" gives up


class UnfilledShotsError(RefusedError, RuntimeError):
    """Postselection keeps too few shots. ``default.qubit`` raises a ``RuntimeError`` for this."""


class Sampler:
    """The measurements of one circuit. Making a sampler checks every limit, and draws nothing."""

    def __init__(
        self, lowered: Lowered, measurements: Sequence[Any], shots: qml.measurements.Shots
    ) -> None:
        self._lowered, self._shots = lowered, shots
        self._bases: list[ProductBasis | Eigenbasis] = []
        self._statistics: list[Statistic] = [
            statistic(m, lowered, self._bases) for m in measurements
        ]
        width = lowered.classical.size + sum(len(basis.wires) for basis in self._bases)
        check_shots(shots.total_shots * width * (lowered.batch_size or 1))

    def results(
        self, rng: np.random.Generator, postselect_mode: Any, progress: bool
    ) -> list[list[Any]]:
        """For each entry of the shot vector, one result for each measurement."""
        lowered, items = self._lowered, []
        total = self._shots.total_shots * (lowered.batch_size or 1) * max(1, len(self._bases))
        with _progress_bar(total, progress) as advance:
            if lowered.dynamic:
                for item in range(lowered.batch_size or 1):
                    items.append(self._dynamic(item, rng, postselect_mode, advance))
            else:
                items += self._unitary(rng, advance)
        if not lowered.batch_size:
            return items[0]
        return [
            [_stacked(results) for results in zip(*bins, strict=True)]
            for bins in zip(*items, strict=True)
        ]

    def _unitary(self, rng: np.random.Generator, advance: Any) -> Iterator[list[list[Any]]]:
        lowered, shots = self._lowered, self._shots.total_shots
        for state in UnitaryRun(lowered).states():
            outcomes = [basis.draw(state, shots, rng, advance) for basis in self._bases]
            yield self._finish(
                [*outcomes, np.zeros((shots, 0), np.int8)], np.ones(shots, bool), False
            )

    def _dynamic(
        self, item: int, rng: np.random.Generator, mode: Any, advance: Any
    ) -> list[list[Any]]:
        lowered, shots = self._lowered, self._shots.total_shots
        closing, wanted = (
            lowered.closing.batch(slice(item, item + 1)).matrices,
            lowered.classical.postselected,
        )
        fill = mode == "fill-shots" and bool(wanted)
        attempts = max(_ATTEMPTS * shots, 10_000) if fill else shots
        parts, count = [], 0
        for stack in draws(lowered, item, attempts, rng):
            valid = (stack.bits[:, list(wanted)] == list(wanted.values())).all(axis=1)
            if fill:
                stack, valid = (
                    stack.take(np.flatnonzero(valid)[: shots - count]),
                    valid[valid][: shots - count],
                )
            if len(valid):
                state = State(stack.moments, closing)
                parts.append(
                    [*(b.draw(state, 1, rng, advance) for b in self._bases), stack.bits, valid]
                )
                advance(len(valid) * (not self._bases))
            if (count := count + len(valid)) == shots:
                *outcomes, valid = map(np.concatenate, zip(*parts, strict=True))
                return self._finish(outcomes, valid, mode == "pad-invalid-samples")
        raise UnfilledShotsError(
            f"The probability of the postselected outcomes is 0 or nearly so: {count} of "
            f"{attempts:,} shots passed, which is too few for postselect_mode='fill-shots'."
        )

    def _finish(self, outcomes: list[Array], valid: Array, pad: bool) -> list[list[Any]]:
        bins = []
        for lo, hi in self._shots.bins():
            mine = [part[lo:hi] for part in outcomes]
            bins.append([each.result(mine, valid[lo:hi], pad) for each in self._statistics])
        return bins


def _stacked(results: Sequence[Any]) -> Any:
    if isinstance(results[0], dict):
        return list(results)
    if len({np.shape(result) for result in results}) > 1:
        raise RefusedError("Samples of a batch cannot be postselected: their numbers would differ.")
    return np.stack(results)


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], object]]:
    if not shown:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="shot") as bar:
        yield bar.update
