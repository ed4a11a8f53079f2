"""What both edges ask of a circuit's operators."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED

IDLE = qml.Barrier | qml.Identity | qml.GlobalPhase | qml.Snapshot | qml.WireCut
_SELF_INVERSE = qml.CNOT | qml.CY | qml.CZ | qml.SWAP


class Operators(NamedTuple):
    """Operators, each with the slots of its parameters."""

    ops: list[Operator]
    slots: list[Sequence[int]]

    @classmethod
    def of(cls, ops: Sequence[Operator], slots: Sequence[int]) -> "Operators":
        """From the slots of all parameters, or from none if nothing is trainable."""
        starts = list(accumulate((len(op.data) for op in ops), initial=0))
        slots = slots or [FIXED] * starts[-1]
        return cls(list(ops), [slots[lo:hi] for lo, hi in zip(starts, starts[1:], strict=False)])

    @property
    def flat_slots(self) -> list[int]:
        return [slot for mine in self.slots for slot in mine]

    def replaced(self, new: Mapping[int, Operator]) -> "Operators":
        """With constant operators in some places. The others keep their numbers, for errors."""
        ops, slots = list(self.ops), list(self.slots)
        for index, op in new.items():
            ops[index], slots[index] = op, [FIXED] * len(op.data)
        return Operators(ops, slots)


def nothing_like(op: Operator) -> Operator:
    """An operator that does nothing, but has the batch size of ``op``."""
    return qml.GlobalPhase(np.zeros(op.batch_size)) if op.batch_size else qml.Identity()


def in_sandwiches(ops: Sequence[Operator]) -> set[int]:
    """The CNOTs and the like that a second one undoes, with only single-wire gates between.

    The search takes those out by itself, but not if an edge has taken one of the two away.
    """
    unmatched: dict[Hashable, list[int]] = defaultdict(list)
    found = set()
    for index, op in enumerate(ops):
        if len(op.wires) < 2 or isinstance(op, IDLE):
            continue
        stacks = [unmatched[wire] for wire in op.wires]
        tops = {stack[-1] if stack else index for stack in stacks}
        top = tops.pop()
        is_same = top != index and type(ops[top]) is type(op) and ops[top].wires == op.wires
        if isinstance(op, _SELF_INVERSE) and is_same and not tops:
            found |= {index, *(stack.pop() for stack in stacks)}
        else:
            for stack in stacks:
                stack.append(index)
    return found


def applied(matrix: Array, axes: Sequence[int], tensors: Array) -> Array:
    """A matrix, or a batch of them, on the wires ``axes`` of vectors ``(batch, 2, 2, …)``."""
    source, front = [axis + 1 for axis in axes], range(1, len(axes) + 1)
    moved = np.moveaxis(tensors, source, front)
    product = matrix @ moved.reshape(len(moved), 2 ** len(axes), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), front, source)
