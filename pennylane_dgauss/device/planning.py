"""Choose how a circuit is computed. Making a plan checks every limit, and simulates nothing."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import networkx as nx
from pennylane.tape import QuantumScript

from ..lowering.errors import NotGaussianError, RefusedError
from ..lowering.lower import Lowered, lower
from ..lowering.ring import LoweredRing, lower_ring
from ..measurement.ending.inner import ExactPlan, ShotPlan
from ..measurement.exact import Plan
from ..measurement.non_gaussian.options import Options
from ..measurement.non_gaussian.plan import Costs, plan_light_cones
from ..measurement.ring import ring_plan
from ..measurement.shots import Sampler
from ..measurement.shots.ring import RingSampler
from .edges import REFUSALS, plan_with_free_end, plan_with_free_start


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

    plan: ExactPlan | ShotPlan
    lowered: Lowered
    costs: Costs | None = None  # of the non-Gaussian gates


def make_plan(task: Task) -> Planned:
    """The first way that works, from the cheapest to plan and run to the dearest."""
    try:
        return _as_written(task)
    except REFUSALS as error:
        refusal: ValueError = error
    try:
        return plan_with_free_end(task, _as_written, refusal)
    except NotGaussianError as error:
        truest = error
    try:
        if getattr(refusal, "operation", None) is not None:  # no need to lower it once more
            return _plan_light_cones(task, truest)
        return _as_written(task, pay=True, refusal=truest)
    except REFUSALS as error:
        refusal = error
    plan = partial(_as_written, pay=bool(task.non_gaussian.allowed))
    if task.non_gaussian.allowed:
        with suppress(*REFUSALS):
            return plan_with_free_end(task, plan, refusal=RefusedError())
    return plan_with_free_start(task, plan, refusal)


def _as_written(task: Task, pay: bool = False, refusal: NotGaussianError | None = None) -> Planned:
    """With ``pay``, non-Gaussian gates are allowed; ``refusal`` then names the one to blame."""
    tape = task.tape
    try:
        lowered = lower(tape.operations, task.wires, task.gate_slots)
    except NotGaussianError as own:
        ring = None
        with suppress(NotGaussianError):  # an operator that only the light cones' reader takes
            if not task.non_gaussian.allowed or _may_have_a_ring(tape):
                ring = lower_ring(tape.operations, task.wires, task.gate_slots)
        if ring:
            try:
                return _plan_ring(task, ring)
            except NotGaussianError:  # then its bonds may be paid for like any other gate
                if not (pay and task.non_gaussian.allowed):
                    raise
        if pay:
            return _plan_light_cones(task, refusal or own)
        raise
    return _plan_gaussian(task, lowered)


def _may_have_a_ring(tape: QuantumScript) -> bool:
    """A quick test, since looking for a ring takes longer than a sum over a few gates does."""
    joined = {op.wires.labels for op in tape.operations}
    bonds = nx.Graph([wires for wires in joined if len(wires) == 2])
    return any(len(wires) > 2 for wires in joined) or bool(nx.cycle_basis(bonds))


def _plan_light_cones(task: Task, refusal: NotGaussianError) -> Planned:
    """Leave out the gates that no result depends on, and pay for the others."""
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
