"""The shape and type of a measurement's result, before it is computed.

A measurement states both itself, but in a few cases not those that PennyLane's devices return.
"""

import numpy as np
from pennylane import measurements as mp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue

from ..lowering.values import to_numpy
from .conditions import outcome_type


def result_shape(m: MeasurementProcess, shots: int | None, num_wires: int) -> tuple[int, ...]:
    """The shape for one circuit of a batch."""
    if isinstance(m, mp.ProbabilityMP) and m.mv is not None:
        # PennyLane counts their wires, but a wire may be measured twice, and two wires at once.
        values = m.mv if isinstance(m.mv, list) else [m.mv]
        return (2 ** sum(len(value.measurements) for value in values),)
    if isinstance(m, mp.ShadowExpvalMP) and not isinstance(m.H, Operator) and len(m.H) == 1:
        return ()
    shape = tuple(m.shape(shots, num_wires))
    if isinstance(m, mp.SampleMP):
        is_one_outcome = m.mv is not None and shape[1] == 1
        if is_one_outcome or m._eigvals is not None:
            return shape[:1]
    return shape


def result_type(m: MeasurementProcess) -> type:
    """Samples without an observable claim to be integers, even where their values are not."""
    if isinstance(m, mp.SampleMP) and m.numeric_type is int:
        if isinstance(m.mv, MeasurementValue):
            return np.result_type(outcome_type(m.mv), int).type
        if isinstance(m.mv, list):
            return np.result_type(*map(outcome_type, m.mv), int).type
        if m._eigvals is not None:
            return np.result_type(to_numpy(m._eigvals), int).type
    return m.numeric_type
