"""Arithmetic on the outcomes of mid-circuit measurements, which is the user's Python code."""

from typing import Any

import numpy as np
from pennylane.ops import MeasurementValue

from ..gaussian.arrays import Array
from ..lowering.circuit import Classical
from ..lowering.lower import Lowered


class _Integers(np.ndarray):
    """Comparisons give 0 and 1, which add up; NumPy would take the sum of booleans as "or"."""

    def __array_wrap__(self, array: Any, *_: object) -> Any:
        return (array.astype(np.int64) if array.dtype == bool else array).view(_Integers)


def outcome_values(value: MeasurementValue, classical: Classical, bits: Array) -> Array:
    """``value`` on each row of ``bits``."""
    columns = bits.T[classical.bits(value)].astype(np.int64)
    return np.broadcast_to(np.asarray(value.processing_fn(*columns.view(_Integers))), len(bits))


def outcome_type(value: MeasurementValue) -> np.dtype:
    """The type of :func:`outcome_values`, found on no rows at all."""
    columns = np.zeros((len(value.measurements), 0), np.int64)
    return np.asarray(value.processing_fn(*columns.view(_Integers))).dtype


def first_uses(lowered: Lowered) -> list[tuple[int, int]]:
    """For each computed condition, in the program's order: the first step to read it, its bit."""
    bits, steps = np.unique(lowered.program.steps.control, return_index=True)
    uses = zip(steps.tolist(), bits.tolist(), strict=True)
    return sorted((step, bit) for step, bit in uses if bit in lowered.classical.conditions)


def set_condition(classical: Classical, bits: Array, bit: int) -> None:
    """Fill the column ``bit`` of ``bits`` from the outcomes that its condition depends on."""
    bits[:, bit] = outcome_values(classical.conditions[bit], classical, bits) != 0
