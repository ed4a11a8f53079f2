"""The wires of a tape on a device that was given none."""

from collections.abc import Hashable, Iterable

import pennylane as qml
from pennylane.devices.default_qubit import stopping_condition
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..lowering.values import unrecorded
from ..measurement.covariance import CovarianceMP
from ..operators import WholeOperation


def wire_order(tape: QuantumScript) -> list[Hashable]:
    """As on ``default.qubit``: 0, 1, 2, … if those are the labels, or else in the order of use."""
    used = dict.fromkeys(w for op in tape.operations for w in op.wires.labels)
    measured = dict.fromkeys(w for m in tape.measurements for w in m.wires.labels)
    if any(
        not m.wires and m.obs is None and type(m) is not CovarianceMP for m in tape.measurements
    ):
        # The order shows in the result, and default.qubit finds it after decomposing.
        gates = [op for op in tape.operations if not isinstance(op, qml.Barrier | qml.WireCut)]
        used = dict.fromkeys(w for op in gates for w in op.wires.labels)
        if not _is_range(used):
            used = _first_uses(gates) | used
    wires = used | measured
    return list(range(len(wires) or 1)) if _is_range(used) and _is_range(wires) else list(wires)


def _is_range(labels: dict[Hashable, None]) -> bool:
    return labels.keys() == set(range(len(labels)))


def _first_uses(operations: list[Operator]) -> dict[Hashable, None]:
    seen: dict[Hashable, None] = {}

    def visit(ops: Iterable[Operator]) -> None:
        for op in ops:
            if sum(w not in seen for w in op.wires.labels) > 1 and not _stays_whole(op, not seen):
                visit(op.decomposition())
            else:
                seen.update(dict.fromkeys(op.wires.labels))

    with unrecorded():
        visit(operations)
    known = {w for op in operations for w in op.wires.labels}  # work wires are not among them
    return {w: None for w in seen if w in known}


def _stays_whole(op: Operator, is_first: bool) -> bool:
    if isinstance(op, WholeOperation) or (is_first and isinstance(op, qml.operation.StatePrepBase)):
        return True
    return stopping_condition(op) or not op.has_decomposition
