"""Results with shots: draw outcomes in as few product bases as the measurements need."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from pennylane.measurements import MeasurementProcess, Shots

from ...gaussian.sampling import check_shots
from ...lowering.errors import RefusedError
from ...lowering.lower import Lowered
from ..branches import draws
from ..quantities import State
from ..unitary import UnitaryRun
from .final import Advance, final_draw
from .statistics import Outcomes, Result, Statistics, stack_batch

_ATTEMPTS = 200  # shots drawn for each one asked for, before "fill-shots" gives up


class UnfilledShotsError(RefusedError, RuntimeError):
    """Postselection keeps too few shots. ``default.qubit`` raises a ``RuntimeError`` for this."""


class Sampler:
    """The measurements of one circuit. Making a sampler checks every limit, and draws nothing."""

    def __init__(
        self, lowered: Lowered, measurements: Sequence[MeasurementProcess], shots: Shots
    ) -> None:
        self._lowered, self._shots = lowered, shots
        self._statistics = Statistics(measurements, lowered.position, lowered.classical)
        self._draws = [final_draw(basis, lowered) for basis in self._statistics.bases]
        self._run = UnitaryRun(lowered)
        check_shots(shots.total_shots * self._statistics.width * (lowered.batch_size or 1))

    def results(
        self, rng: np.random.Generator, postselect_mode: str | None, progress: bool
    ) -> list[list[Result]]:
        """For each entry of the shot vector, one result for each measurement."""
        lowered, shots, batch = self._lowered, self._shots.total_shots, []
        total = shots * (lowered.batch_size or 1) * max(1, len(self._draws))
        with _progress_bar(total, progress) as advance:
            if lowered.dynamic:
                for item in range(lowered.batch_size or 1):
                    batch.append(self._dynamic(item, rng, postselect_mode, advance))
            else:
                for state in self._run.states():
                    in_basis = [draw(state, shots, rng, advance) for draw in self._draws]
                    outcomes = Outcomes.of_final(in_basis, shots)
                    batch.append(self._statistics.results(outcomes, self._shots))
        return stack_batch(batch) if lowered.batch_size else batch[0]

    def _dynamic(
        self, item: int, rng: np.random.Generator, mode: str | None, advance: Advance
    ) -> list[list[Result]]:
        lowered, shots = self._lowered, self._shots.total_shots
        closing = lowered.closing.batch(slice(item, item + 1)).matrices
        wanted = lowered.classical.postselected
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
                in_basis = [draw(state, 1, rng, advance) for draw in self._draws]
                parts.append(Outcomes(in_basis, stack.bits, valid))
                advance(len(valid) * (not self._draws))
            if (count := count + len(valid)) == shots:
                pad = mode == "pad-invalid-samples"
                return self._statistics.results(Outcomes.concatenate(parts), self._shots, pad)
        raise UnfilledShotsError(
            f"The probability of the postselected outcomes is 0 or nearly so: {count} of "
            f"{attempts:,} shots passed, which is too few for postselect_mode='fill-shots'."
        )


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Advance]:
    if not shown:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="shot") as bar:
        yield bar.update
