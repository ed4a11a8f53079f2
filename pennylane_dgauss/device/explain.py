"""Say whether a QNode runs, and how it is read, without simulating it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import pennylane as qml
from pennylane.exceptions import DeviceError, WireError
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..lowering.errors import describe_wires
from ..measurement.non_gaussian.options import Options
from ..measurement.non_gaussian.plan import name_gates
from .execution import route
from .job import Job
from .request import Request
from .wire_order import wire_order


@dataclass(frozen=True)
class Report:
    """What :func:`explain` returns. It is true if the circuit runs, and prints as text.

    Attributes:
        runs: whether ``dgauss`` accepts the circuit and its measurements.
        line: the wires in Jordan-Wigner order, if it runs.
        frame: the Pauli letter that plays Z on each wire, if it runs.
        rings: how many bonds close a stretch of the line into a ring.
        blocker: the operation that is not Gaussian, if that is the cause.
        reason: the message of the error that running would raise.
        non_gaussian: the non-Gaussian operations of the measured term that sees the most.
        doublings: what those count together, which ``max_non_gaussian`` must allow.
        terms: the number of Pfaffians that a run with such gates adds up; for shots, an estimate.
    """

    runs: bool
    line: tuple[Hashable, ...] | None = None
    frame: dict[Hashable, str] | None = None
    rings: int = 0
    blocker: Operator | None = None
    reason: str | None = None
    non_gaussian: tuple[Operator, ...] = ()
    doublings: int = 0
    terms: int | None = None
    _named: str = ""

    def __bool__(self) -> bool:
        return self.runs

    def __repr__(self) -> str:
        if self.line is None or self.frame is None:
            return f"This circuit does not run on dgauss.\n{self.reason}"
        roles = [(letter, [w for w in self.line if self.frame[w] == letter]) for letter in "XY"]
        changes = [
            f"{letter} plays Z on {describe_wires(wires)}" for letter, wires in roles if wires
        ]
        rings = {0: "", 1: ", with a ring"}.get(self.rings, f", with {self.rings} rings")
        costs = ""
        if self.non_gaussian:
            costs = f"\nNon-Gaussian gates: {self.doublings} ({self._named})\nTerms: {self.terms:,}"
        return (
            "This circuit runs on dgauss.\n"
            f"Line: {describe_wires(self.line)}{rings}\n"
            f"Frame: {'; '.join(changes) or 'standard'}{costs}"
        )


def explain(qnode: qml.QNode) -> Callable[..., Report]:
    """Report whether ``qnode`` runs on ``dgauss``, on which line, and otherwise what blocks it.

    Nothing is simulated, and the QNode may be on any device. If its transforms make several
    circuits, the report is on the first that is refused, or else on the first.

    Returns:
        A function of the QNode's arguments. Its report prints as text, and has the attributes
        ``runs``, ``line`` (wires), ``frame`` (the letter that plays Z on each wire), ``rings``
        (a count), ``blocker`` (an operation) and ``reason``. For non-Gaussian gates it has
        ``non_gaussian`` (operations), ``doublings`` (their count) and ``terms``.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> @qml.qnode(qml.device("dgauss", wires=["a", "b", "c"]))
    ... def circuit(x):
    ...     for _ in range(2):
    ...         qml.IsingZZ(x, ["a", "c"]), qml.IsingZZ(x, ["c", "b"])
    ...         qml.RX(x, "a"), qml.RX(x, "b"), qml.RX(x, "c")
    ...     return qml.probs()
    >>> dg.explain(circuit)(0.3)
    This circuit runs on dgauss.
    Line: wires ['a', 'c', 'b']
    Frame: X plays Z on wires ['a', 'c', 'b']
    """
    if not isinstance(qnode, qml.QNode):
        raise TypeError(f"explain takes a QNode, not {type(qnode).__name__}.")

    def report(*args: object, **kwargs: object) -> Report:
        tapes, _ = qml.workflow.construct_batch(qnode, level="user")(*args, **kwargs)
        reports = [_report(tape, qnode) for tape in tapes]
        return next((each for each in reports if not each.runs), reports[0])

    return report


def _report(tape: QuantumScript, qnode: qml.QNode) -> Report:
    config = qml.devices.ExecutionConfig(
        interface=qnode.interface,
        gradient_method=qnode.diff_method,
        derivative_order=qnode.execute_kwargs["max_diff"],
    )
    wires = qnode.device.wires
    options = Options(getattr(qnode.device, "max_non_gaussian", 0))
    job = Job(tape, wire_order(tape) if wires is None else list(wires), non_gaussian=options)
    try:
        planned = route(job, Request.of(config)).traced.job.planned
    except (DeviceError, WireError) as error:
        index = getattr(error, "operation", None)
        report = Report(False, blocker=None if index is None else tape[index], reason=str(error))
        return _with_costs(report, tape, getattr(error, "non_gaussian", None) or {})
    lowered, costs = planned.lowered, planned.costs
    position, rewrite = lowered.position, lowered.rewrite
    axes = "Z" * len(position) if rewrite is None else ["XYZ"[axis] for axis in rewrite.axes]
    line = tuple(sorted(position, key=position.__getitem__))
    frame = dict(zip(position, axes, strict=True))
    report = Report(True, line, frame, rewrite.rings if rewrite else 0)
    if costs is None:
        return report
    return _with_costs(replace(report, terms=round(costs.terms)), tape, costs.doublings)


def _with_costs(report: Report, tape: QuantumScript, doublings: dict[int, int]) -> Report:
    return replace(
        report,
        non_gaussian=tuple(tape[index] for index in doublings),
        doublings=sum(doublings.values()),
        _named=name_gates(tape.operations, doublings),
    )
