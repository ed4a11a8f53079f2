"""Choose how a circuit is computed. Making a plan checks every limit, and simulates nothing."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from pennylane.tape import QuantumScript

from ..lowering.lower import Lowered, lower
from ..measurement.exact import Plan
from ..measurement.shots import Sampler


class Task(NamedTuple):
    """A tape, with the slot of each of its parameters among the trainable numbers, or ``FIXED``."""

    tape: QuantumScript
    wires: list[Hashable]
    gate_slots: Sequence[int]  # empty if nothing is trainable
    observable_slots: list[list[int]]  # for each measurement


class Planned(NamedTuple):
    """Without shots, a plan has ``results()``, ``gradient(cotangents, size)`` and
    ``check_differentiable(used)``. With shots it has ``results(rng, postselect_mode, progress)``.
    """

    plan: Plan | Sampler
    lowered: Lowered


def make_plan(task: Task) -> Planned:
    tape = task.tape
    lowered = lower(tape.operations, task.wires, task.gate_slots)
    if tape.shots:
        return Planned(Sampler(lowered, tape.measurements, tape.shots), lowered)
    return Planned(Plan(lowered, tape.measurements, task.observable_slots), lowered)
