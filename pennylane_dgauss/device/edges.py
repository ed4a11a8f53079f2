"""Plan a circuit that was refused, with gates at its start or its end taken as free."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..gaussian.arrays import TooLargeError
from ..lowering.edges.end import Cut, cuts
from ..lowering.edges.end_gates import NotFreeError
from ..lowering.edges.operators import Operators
from ..lowering.edges.start import starts
from ..lowering.errors import NotGaussianError, RefusedError
from ..measurement.ending.exact import EndingPlan
from ..measurement.ending.shots import EndingSampler

if TYPE_CHECKING:
    from .planning import Planned, Task

REFUSALS = NotGaussianError, RefusedError, TooLargeError

Planner = Callable[["Task"], "Planned"]


def plan_with_free_end(task: "Task", plan: Planner, refusal: ValueError) -> "Planned":
    """A plan for a task for which ``plan`` has raised ``refusal``; or raise the truest cause."""
    reason = None
    for cut in cuts(Operators.of(task.tape.operations, task.gate_slots)):
        try:
            return _with_ending(task, cut, plan)
        except (NotFreeError, *REFUSALS) as error:
            # What keeps the rest from running is a truer cause than a gate that may be free.
            blamed = getattr(refusal, "operation", None)
            if blamed in cut.taken or (type(error) is NotFreeError and _sets_a_basis(blamed, cut)):
                if isinstance(error, NotGaussianError):
                    refusal, reason = error, None
                else:
                    reason = str(error).rstrip(".")
    if reason:
        refusal.args = (f"{refusal} Such gates are free at the end, but not here: {reason}.",)
    raise refusal from None


def _sets_a_basis(index: int | None, cut: Cut) -> bool:
    """Whether this operator is among the single-wire gates before a final measurement."""
    if index is None or len(wires := cut.simulated.ops[index].wires) != 1:
        return False
    later = (op for op in cut.simulated.ops[index:] if wires[0] in op.wires)
    return wires[0] in cut.ending.measured.values() and all(len(op.wires) == 1 for op in later)


def plan_with_free_start(task: "Task", plan: Planner, refusal: ValueError) -> "Planned":
    """A plan with a prepared start, and with an ending if it needs one; or raise ``refusal``."""

    def with_start(task: "Task") -> "Planned":
        for circuit in starts(Operators.of(task.tape.operations, task.gate_slots), task.wires):
            with suppress(*REFUSALS):
                return plan(_task(task, circuit, task.tape.measurements))
        raise NotFreeError

    with suppress(NotFreeError, *REFUSALS):
        return with_start(task)
    for cut in cuts(Operators.of(task.tape.operations, task.gate_slots)):
        with suppress(NotFreeError, *REFUSALS):
            return _with_ending(task, cut, with_start)
    raise refusal from None


def _with_ending(task: "Task", cut: Cut, plan: Planner) -> "Planned":
    tape, inner = task.tape, list["Planned"]()

    def planner(
        measurements: Sequence[MeasurementProcess],
        slots: Sequence[Sequence[int]],
        more_ops: Sequence[Operator] = (),
        more_wires: Sequence[Hashable] = (),
    ) -> Any:
        ops, gate_slots = cut.simulated
        circuit = Operators([*ops, *more_ops], [*gate_slots, *(() for _ in more_ops)])
        own = _task(task, circuit, measurements)._replace(
            wires=[*task.wires, *more_wires], observable_slots=list(map(list, slots))
        )
        inner.append(plan(own))
        return inner[-1].plan

    outer: EndingPlan | EndingSampler
    if tape.shots:
        is_batched = any(op.batch_size for op in cut.simulated.ops)
        outer = EndingSampler(cut.ending, tape.measurements, task.wires, is_batched, planner)
    else:
        outer = EndingPlan(
            cut.ending, tape.measurements, task.observable_slots, task.wires, planner
        )
    if not inner:  # a tape may have no measurements
        planner([], [])
    return min(inner, key=lambda each: len(each.lowered.position))._replace(plan=outer)


def _task(task: "Task", circuit: Operators, measurements: Sequence[MeasurementProcess]) -> "Task":
    tape = QuantumScript(circuit.ops, measurements, task.tape.shots)
    return task._replace(tape=tape, gate_slots=circuit.flat_slots)
