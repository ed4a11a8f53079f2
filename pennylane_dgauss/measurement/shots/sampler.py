"""The plan of a circuit with shots: draw outcomes in as few bases as the measurements need."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
from pennylane.measurements import ClassicalShadowMP, MeasurementProcess, Shots

from ...gaussian.arrays import Array, check_dynamic_width
from ...gaussian.sampling import check_shots
from ...gaussian.trajectories.unraveling import Trajectories
from ...lowering.errors import RefusedError
from ...lowering.lower import Lowered
from ...lowering.single_wire import SingleWireGates
from ..per_shot import PerShotMP
from ..quantities import State
from ..unitary import UnitaryRun
from .closing import with_errors
from .final import Advance, final_draw
from .statistics import Outcomes, Result, Statistics, stack_batch
from .trajectories import TrajectorySource

# "fill-shots" gives up after this many attempts for each shot, and no sooner than after the least.
_ATTEMPTS, _LEAST_ATTEMPTS = 200, 10_000
# A round aims to fill this share of the missing shots. With more, many would pass twice.
_FILLED_IN_A_ROUND = 0.25


class UnfilledShotsError(RefusedError, RuntimeError):
    """Postselection keeps too few shots. ``default.qubit`` raises a ``RuntimeError`` for this."""


class Sampler:
    """The measurements of one circuit. Making a sampler checks every limit, and draws nothing."""

    def __init__(
        self, lowered: Lowered, measurements: Sequence[MeasurementProcess], shots: Shots
    ) -> None:
        self._lowered, self._shots = lowered, shots
        self._postselected = lowered.classical.postselected
        self._statistics = Statistics(
            measurements, lowered.position, lowered.classical, is_gaussian=True
        )
        check_shots(shots.total_shots * self._statistics.width * (lowered.batch_size or 1))
        self._draws = [final_draw(basis, lowered, shots) for basis in self._statistics.bases]
        self._has_shadow = any(isinstance(m, ClassicalShadowMP) for m in measurements)
        # Samples are right with the closing gates' noise averaged, but a shot's own state is not.
        has_per_shot = any(isinstance(m, PerShotMP) for m in measurements)
        self._draws_closing = has_per_shot and lowered.closing.noisy
        self._run = None
        if lowered.dynamic or self._draws_closing:
            check_dynamic_width(lowered.program.num_wires)
        else:
            self._run = UnitaryRun(lowered)

    def results(
        self, rng: np.random.Generator, postselect_mode: str | None, progress: bool
    ) -> list[list[Result]]:
        """For each entry of the shot vector, one result for each measurement."""
        lowered, shots = self._lowered, self._shots.total_shots
        mode = postselect_mode if self._postselected else None
        pad = mode == "pad-invalid-samples"
        if pad and self._has_shadow:
            raise RefusedError(
                "With JAX a result has a fixed shape, and a classical shadow has no mark for "
                'a discarded shot. Use postselect_mode="fill-shots".'
            )
        # One state is sampled basis by basis, and a trajectory in all bases at once.
        passes = (lowered.batch_size or 1) * (len(self._draws) if self._run else 1)
        with progress_bar(passes * shots, progress) as advance:
            if self._run:
                drawn = (self._of_one_state(state, rng, advance) for state in self._run.states())
            else:
                items = range(lowered.batch_size or 1)
                drawn = (self._of_trajectories(k, rng, mode, advance) for k in items)
            batch = [self._statistics.results(outcomes, self._shots, pad) for outcomes in drawn]
        return stack_batch(batch) if lowered.batch_size else batch[0]

    def _of_one_state(self, state: State, rng: np.random.Generator, advance: Advance) -> Outcomes:
        shots = np.arange(self._shots.total_shots)
        in_basis = [draw(state, shots, rng, advance) for draw in self._draws]
        return Outcomes.of_final(in_basis, len(shots))

    def _of_trajectories(
        self, item: int, rng: np.random.Generator, mode: str | None, advance: Advance
    ) -> Outcomes:
        source = TrajectorySource(self._lowered, item, rng)
        gates = self._lowered.closing.batch(slice(item, item + 1))
        if mode == "fill-shots":
            return self._filled(source, gates, advance)
        parts, shots = [], np.arange(self._shots.total_shots)
        with closing(source.map(partial(self._measure, gates), shots)) as stacks:
            for outcomes in stacks:
                parts.append(outcomes)
                advance(len(outcomes.valid))
        return Outcomes.concatenate(parts)

    def _filled(
        self, source: TrajectorySource, gates: SingleWireGates, advance: Advance
    ) -> Outcomes:
        """Try each shot again until it passes postselection. So it keeps its shadow's recipes."""
        total = self._shots.total_shots
        limit = attempt_limit(total)

        def measure_valid(
            stack: Trajectories, shots: Array, rng: np.random.Generator
        ) -> tuple[Array, Outcomes] | None:
            chosen = np.flatnonzero(self._passes(stack.bits))
            if not len(chosen):
                return None
            return shots[chosen], self._measure(gates, stack, shots, rng, chosen)

        passed: list[tuple[Array, Outcomes]] = []
        is_missing, attempts, successes = np.ones(total, bool), 0, 0
        while len(missing := np.flatnonzero(is_missing)):
            if attempts >= limit:
                raise unfilled_shots(successes, attempts)
            tries = max(1, int(_FILLED_IN_A_ROUND * (attempts + 1) / (successes + 1)))
            shots = np.resize(missing, min(tries * len(missing), limit - attempts))
            with closing(source.map(measure_valid, shots)) as stacks:
                for filled, outcomes in filter(None, stacks):
                    passed.append((filled, outcomes))
                    successes, is_missing[filled] = successes + len(filled), False
            attempts += len(shots)
            advance(len(missing) - int(is_missing.sum()))
        numbers, parts = zip(*passed, strict=True)
        _, first = np.unique(np.concatenate(numbers), return_index=True)
        return Outcomes.concatenate(parts).take(first)

    def _measure(
        self,
        gates: SingleWireGates,
        stack: Trajectories,
        shots: Array,
        rng: np.random.Generator,
        chosen: Array | None = None,
    ) -> Outcomes:
        """The outcomes of the ``chosen`` trajectories, or else of all."""
        chosen = np.arange(len(shots)) if chosen is None else chosen
        bits, in_basis = stack.bits[chosen], []
        if self._draws:
            gates = with_errors(gates, len(chosen), rng) if self._draws_closing else gates
            state = State(stack.moments(chosen), gates.matrices, bits)
            in_basis = [draw(state, shots[chosen], rng, no_progress) for draw in self._draws]
        return Outcomes(in_basis, bits, self._passes(bits))

    def _passes(self, bits: Array) -> Array:
        """A mask of the shots that postselection keeps."""
        wanted = self._postselected
        return (bits[:, list(wanted)] == list(wanted.values())).all(axis=1)


def attempt_limit(shots: int) -> int:
    """The attempts after which "fill-shots" gives up."""
    return max(_ATTEMPTS * shots, _LEAST_ATTEMPTS)


def unfilled_shots(successes: int, attempts: int) -> UnfilledShotsError:
    return UnfilledShotsError(
        f"The probability of the postselected outcomes is 0 or nearly so: {successes} of "
        f"{attempts:,} shots passed, which is too few for postselect_mode='fill-shots'."
    )


def no_progress(count: int) -> None:
    pass


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Advance]:
    if not shown:
        yield no_progress
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="shot") as bar:
        yield bar.update
