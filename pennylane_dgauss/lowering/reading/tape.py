"""Read a whole list of operators, and put the user's operator into any error."""

from collections.abc import Container, Hashable, Iterable, Sequence
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.exceptions import WireError
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED
from ..errors import NotGaussianError, RefusedError, describe, not_gaussian
from .common_gates import COMMON_GATES
from .gates import Gate
from .reader import Numbering, Slots, angle, read

# The order of these operators' wires says nothing about the line.
_UNORDERED = qml.Barrier | qml.Identity | qml.BasisState | qml.AngleEmbedding


class CommonGates(NamedTuple):
    """The operators of ``COMMON_GATES`` in a circuit. A Python object for each would cost more
    than the simulation does, and circuits repeat a few of them with other angles."""

    distinct: list[tuple[type[Operator], tuple[int, ...]]]  # class and wires
    which: Array  # for each operator, an index into `distinct`
    origin: Array
    values: Array  # the parameters of all, laid end to end
    slots: Array


class ReadOperators(NamedTuple):
    common: CommonGates | None
    others: list[tuple[int, list[Gate]]]  # the number of each other operator, and its gates
    hints: list[tuple[int, ...]]  # the wires of wide operators, whose order hints at the line


def read_operators(ops: Sequence[Operator], number: Numbering, slots: Slots) -> ReadOperators:
    """``slots`` has an entry for each parameter, or none if nothing is trainable."""
    data = [op.data for op in ops]
    is_common = [type(op) in COMMON_GATES for op in ops]
    common = common_gates(ops, data, is_common, number, slots)
    hints = [wires for _, wires in common.distinct if len(wires) > 2] if common else []
    others = []
    if common is None or len(common.origin) < len(ops):
        starts = list(accumulate(map(len, data), initial=0))
        for index, op in enumerate(ops):
            if common is None or not is_common[index]:
                mine = slots[starts[index] : starts[index + 1]] or (FIXED,) * len(data[index])
                others.append((index, _read_named(op, index, mine, number)))
                if len(op.wires) > 2 and not isinstance(op, _UNORDERED):
                    hints.append(tuple([number[w] for w in op.wires.labels if w in number]))
    return ReadOperators(common, others, list(dict.fromkeys(hints)))


def check_wires(wires: Iterable[Hashable], known: Container[Hashable]) -> None:
    if extra := {w for w in wires if w not in known}:
        raise WireError(
            f"Cannot run circuit(s) on dgauss as they contain wires not found on the device: "
            f"{extra}"
        ) from None


def named(error: ValueError, op: Operator, index: int) -> NotGaussianError | RefusedError:
    """An error of operator number ``index``, with its name in front."""
    if isinstance(error, NotGaussianError):
        return not_gaussian(op, index, str(error))
    return RefusedError(f"{describe(op, index)} cannot be run. {error}")


def _read_named(op: Operator, index: int, slots: Slots, number: Numbering) -> list[Gate]:
    try:
        return read(op, slots, number)
    except ValueError as error:
        raise named(error, op, index) from None
    except KeyError:
        check_wires(op.wires, number)
        raise


def common_gates(
    ops: Sequence[Operator],
    data: list[tuple],
    is_common: list[bool],
    number: Numbering,
    slots: Slots,
) -> CommonGates | None:
    """None if there are none, or if one has a batch or a fault: then each is read on its own."""
    seen: dict[tuple[type, tuple[Hashable, ...]], int] = {}
    chosen = compress(ops, is_common)
    which = [seen.setdefault((type(op), op.wires.labels), len(seen)) for op in chosen]
    values = [value for mine in compress(data, is_common) for value in mine]
    try:
        distinct = [(kind, tuple([number[w] for w in labels])) for kind, labels in seen]
        if not set(map(type, values)) <= {float, np.float64}:
            values = list(map(angle, values))
            if np.ndarray in set(map(type, values)):
                return None
    except (KeyError, ValueError):
        return None
    if not which:
        return None
    mask, own_slots = np.array(is_common), np.full(len(values), FIXED)
    if len(slots):
        of_common = np.repeat(mask, list(map(len, data)))
        own_slots = np.array(slots[: len(of_common)], np.int64)[of_common]
    return CommonGates(
        distinct, np.array(which), np.flatnonzero(mask), np.array(values, float), own_slots
    )
