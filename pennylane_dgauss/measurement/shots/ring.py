"""The plan, with shots, of a ring whose parity is not definite.

Shots that have the same input, errors and outcomes so far are in one state, and run as a group.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pennylane.measurements import MeasurementProcess, Shots

from ...gaussian.arrays import Array
from ...gaussian.program import NONE, KrausOperator, Opcode
from ...gaussian.rings.sampling import sample_ring
from ...gaussian.rings.sectors import Events, RingProgram, Sectors
from ...gaussian.rings.superposition import Superposition
from ...gaussian.sampling import check_shots
from ...lowering.ring import LoweredRing
from ..bases import ProductBasis
from ..conditions import first_uses, set_condition
from ..ring import RingState
from .final import Advance, final_draw
from .sampler import attempt_limit, no_progress, progress_bar, unfilled_shots
from .statistics import Outcomes, Result, Statistics, stack_batch

_NUMBERS_AT_ONCE = 2**24  # random numbers, one for each shot and channel
_MEASURE_Z = KrausOperator(1.0, 0.0), KrausOperator(0.0, 1.0, bit=1)


class _Group(NamedTuple):
    """Shots whose state is ``sectors``, before the step ``step`` and the pause ``pause``."""

    shots: Array
    sectors: Sectors
    events: Events
    step: int = 0
    pause: int = 0


class RingSampler:
    """What ``Sampler`` is for a Gaussian circuit. Making one checks limits, and draws nothing."""

    def __init__(
        self, lowered: LoweredRing, measurements: Sequence[MeasurementProcess], shots: Shots
    ) -> None:
        self._lowered, self._shots = lowered, shots
        self._statistics = Statistics(measurements, lowered.position, lowered.classical)
        check_shots(shots.total_shots * self._statistics.width * (lowered.batch_size or 1))
        self._draws = [final_draw(basis, lowered, shots) for basis in self._statistics.bases]
        # A run pauses before a step to compute the bit of its condition, or to measure (NONE).
        measured = np.flatnonzero(lowered.program.steps.opcode == Opcode.MEASURE).tolist()
        pauses = [*first_uses(lowered), *((step, NONE) for step in measured)]
        self._pauses = sorted(pauses, key=lambda pause: pause[0])

    def results(
        self, rng: np.random.Generator, postselect_mode: str | None, progress: bool
    ) -> list[list[Result]]:
        """For each entry of the shot vector, one result for each measurement."""
        lowered, shots, batch = self._lowered, self._shots.total_shots, []
        mode = postselect_mode if lowered.classical.postselected else None
        draw = self._filled if mode == "fill-shots" else self._outcomes
        with progress_bar(shots * (lowered.batch_size or 1), progress) as advance:
            for item in range(lowered.batch_size or 1):
                outcomes, pad = draw(item, shots, rng, advance), mode == "pad-invalid-samples"
                batch.append(self._statistics.results(outcomes, self._shots, pad))
        return stack_batch(batch) if lowered.batch_size else batch[0]

    def _filled(
        self, item: int, shots: int, rng: np.random.Generator, advance: Advance
    ) -> Outcomes:
        """Draw until so many shots have passed postselection."""
        parts, attempts, passed = [], 0, 0
        while passed < shots:
            if attempts >= attempt_limit(shots):
                raise unfilled_shots(passed, attempts)
            outcomes = self._outcomes(item, shots, rng, no_progress)
            kept = np.flatnonzero(outcomes.valid)[: shots - passed]
            parts.append(outcomes.take(kept))
            attempts, passed = attempts + shots, passed + len(kept)
            advance(len(kept))
        return Outcomes.concatenate(parts)

    def _outcomes(
        self, item: int, shots: int, rng: np.random.Generator, advance: Advance
    ) -> Outcomes:
        lowered, numbers, parts = self._lowered, [], []
        closing, wanted = (
            lowered.closing.batch(slice(item, item + 1)),
            lowered.classical.postselected,
        )
        for start in self._starts(lowered.ring.item(item), shots, rng):
            for group in self._finished(start, rng):
                count, bits = len(group.shots), group.events.bits
                in_basis = self._measure(group, closing.matrices, rng, advance)
                valid = all(bits[bit] == outcome for bit, outcome in wanted.items())
                parts.append(Outcomes(in_basis, np.tile(bits, (count, 1)), np.full(count, valid)))
                numbers.append(group.shots)
        return Outcomes.concatenate(parts).take(np.argsort(np.concatenate(numbers)))

    def _starts(self, ring: RingProgram, shots: int, rng: np.random.Generator) -> Iterator[_Group]:
        """Draw each shot's errors, and a basis state of a mixed input, and group equal draws."""
        channels, polarization = ring.even.channels, ring.even.polarization
        mixed = np.flatnonzero(polarization != 1)
        # The errors 1, 2 and 3 are the first word, the second and both.
        edges = channels.probability * (1 - channels.shares.cumsum(axis=1).T[:-1])
        size = max(1, _NUMBERS_AT_ONCE // (1 + channels.size + len(mixed)))
        for lo in range(0, shots, size):
            count = min(size, shots - lo)
            uniform = rng.random((count, channels.size))
            errors = sum((uniform < edge).view(np.int8) for edge in (channels.probability, *edges))
            ones = rng.random((count, len(mixed))) < (1 - polarization[mixed]) / 2
            groups: dict[bytes, list[int]] = {}
            for shot, draws in enumerate(np.hstack([errors, ones], dtype=np.int8), lo):
                groups.setdefault(draws.tobytes(), []).append(shot)
            for key, members in groups.items():
                drawn, flipped = np.split(np.frombuffer(key, np.int8).copy(), [channels.size])
                events = Events(np.zeros(self._lowered.classical.size, np.int8), drawn)
                yield _Group(np.array(members), Sectors(ring, True, mixed[flipped == 1]), events)

    def _finished(self, start: _Group, rng: np.random.Generator) -> Iterator[_Group]:
        """Run a group to the end. Each measurement divides it among its outcomes."""
        waiting, steps = [start], self._lowered.program.steps
        while waiting:
            group = waiting.pop()
            if group.pause == len(self._pauses):
                group.sectors.run(group.step, steps.size, group.events)
                yield group
                continue
            step, condition = self._pauses[group.pause]
            group.sectors.run(group.step, step, group.events)
            group = group._replace(step=step + (condition == NONE), pause=group.pause + 1)
            if condition != NONE:
                set_condition(self._lowered.classical, group.events.bits[None], condition)
            measures = condition == NONE and group.events.allow(steps, step)
            waiting += self._divided(group, step, rng) if measures else [group]

    def _divided(self, group: _Group, step: int, rng: np.random.Generator) -> list[_Group]:
        """The groups after a measurement. The smallest is last, so that few wait at once."""
        program = self._lowered.program
        channel = program.steps.channel[step]
        operators = _MEASURE_Z if channel == NONE else program.kraus[channel]
        chances = group.sectors.chances(step, operators)
        drawn = rng.choice(len(operators), len(group.shots), p=chances)
        kinds, counts = np.unique(drawn, return_counts=True)
        states = [group.sectors, *(group.sectors.copy() for _ in kinds[1:])]
        out = []
        for kind, sectors in zip(kinds[np.argsort(-counts)], states, strict=True):
            sectors.collapse(step, operators[kind])
            events = group.events._replace(bits=group.events.bits.copy())
            events.bits[program.steps.bit[step]] = operators[kind].bit
            shots = group.shots[drawn == kind]
            out.append(group._replace(shots=shots, sectors=sectors, events=events))
        return out

    def _measure(
        self, group: _Group, closing: Array, rng: np.random.Generator, advance: Advance
    ) -> list[Array]:
        """The group's outcomes in each basis. The first basis tells of the progress."""
        in_basis = []
        for basis, draw in zip(self._statistics.bases, self._draws, strict=True):
            if isinstance(basis, ProductBasis):
                wires = np.array(basis.wires)
                # Measuring along v after the closing gates Q is measuring along vQ before them.
                axes = np.einsum("wp,wpq->wq", list(basis.axes.values()), closing[0, wires])
                rows = sample_ring(group.sectors, wires, axes, len(group.shots), rng, advance)
            else:  # an entangled basis, which needs only Pauli words
                state = RingState.of(Superposition(group.sectors), closing)
                rows = draw(state, group.shots, rng, advance)
            in_basis.append(rows)
            advance = no_progress
        advance(len(group.shots))
        return in_basis
