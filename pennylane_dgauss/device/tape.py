"""A tape whose hash tells all circuits apart, for PennyLane's result cache.

PennyLane hashes rounded and printed parameters, and NumPy prints only the ends of a long array.
"""

from collections.abc import Hashable
from functools import cached_property
from uuid import uuid4

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.devices.preprocess import null_postprocessing
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import PostprocessingFn

from ..lowering.reading.tree import is_users, leaves
from ..lowering.values import is_traced, to_numpy


class ExactTape(QuantumScript):
    @cached_property
    def hash(self) -> int:
        content = leaves([self.operations, self.measurements])
        return hash((super().hash, *map(_fingerprint, content)))


@qml.transform
def hash_exactly(tape: QuantumScript) -> tuple[QuantumScriptBatch, PostprocessingFn]:
    exact = ExactTape(tape.operations, tape.measurements, tape.shots, tape.trainable_params)
    return [exact], null_postprocessing


def _fingerprint(leaf: object) -> Hashable:
    if isinstance(leaf, MeasurementProcess):
        return type(leaf), *map(_fingerprint, leaves(vars(leaf)))
    if isinstance(leaf, Operator):
        return uuid4() if is_users(leaf) else repr((type(leaf), leaf.wires.labels))
    if leaf is None or isinstance(leaf, str | int | float | complex | type):
        return repr(leaf)  # not the number itself: -1 and -2 have one hash
    if isinstance(leaf, qml.wires.Wires):
        return repr(leaf.labels)
    if hasattr(leaf, "dtype") and not (is_traced(leaf) or scipy.sparse.issparse(leaf)):
        array = np.asarray(to_numpy(leaf))
        return array.shape, array.dtype.str, array.tobytes()
    # A traced result belongs to its own trace, and a function may change what it does.
    return uuid4()
