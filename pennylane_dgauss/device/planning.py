"""Choose how a circuit is computed. Making a plan checks every limit, and simulates nothing."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

from pennylane.tape import QuantumScript

from ..lowering.errors import NotGaussianError
from ..lowering.lower import Lowered, lower
from ..lowering.ring import LoweredRing, lower_ring
from ..measurement.exact import Plan
from ..measurement.non_gaussian.options import Options
from ..measurement.non_gaussian.plan import Costs, plan_light_cones
from ..measurement.non_gaussian.shots import ConeSampler
from ..measurement.ring import ring_plan
from ..measurement.shots import Sampler
from ..measurement.shots.ring import RingSampler


class Task(NamedTuple):
    """A tape, with the slot of each of its parameters among the trainable numbers, or ``FIXED``."""

    tape: QuantumScript
    wires: list[Hashable]
    gate_slots: Sequence[int]  # empty if nothing is trainable
    observable_slots: list[list[int]]  # for each measurement
    non_gaussian: Options = Options()


class Planned(NamedTuple):
    """Without shots, a plan has ``results()``, ``gradient(cotangents, size)`` and
    ``check_differentiable(used)``. With shots it has ``results(rng, postselect_mode, progress)``.
    """

    plan: Plan | Sampler | RingSampler | ConeSampler
    lowered: Lowered
    costs: Costs | None = None  # of the non-Gaussian gates


def make_plan(task: Task) -> Planned:
    tape = task.tape
    try:
        lowered = lower(tape.operations, task.wires, task.gate_slots)
    except NotGaussianError as refusal:
        ring = None
        with suppress(NotGaussianError):  # an operator that only the light cones' reader takes
            ring = lower_ring(tape.operations, task.wires, task.gate_slots)
        return _plan_ring(task, ring) if ring else _plan_light_cones(task, refusal)
    return _plan_gaussian(task, lowered)


def _plan_light_cones(task: Task, refusal: NotGaussianError) -> Planned:
    """The last resort: leave out the gates that no result depends on, and pay for the others."""
    slots, options = (task.gate_slots, task.observable_slots), task.non_gaussian
    plan, lowered, costs = plan_light_cones(task.tape, task.wires, slots, options, refusal)
    return _plan_gaussian(task, lowered) if plan is None else Planned(plan, lowered, costs)


def _plan_gaussian(task: Task, lowered: Lowered) -> Planned:
    tape = task.tape
    if tape.shots:
        return Planned(Sampler(lowered, tape.measurements, tape.shots), lowered)
    return Planned(Plan(lowered, tape.measurements, task.observable_slots), lowered)


def _plan_ring(task: Task, ring: LoweredRing) -> Planned:
    tape = task.tape
    if tape.shots:
        return Planned(RingSampler(ring, tape.measurements, tape.shots), ring)
    return Planned(ring_plan(ring, tape.measurements, task.observable_slots), ring)
