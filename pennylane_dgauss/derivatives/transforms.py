"""Derivatives by one of PennyLane's gradient transforms, or the user's own, on request."""

from collections.abc import Mapping, Sequence

import numpy as np
import pennylane as qml
from pennylane import measurements as mp
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform
from pennylane.typing import TensorLike

from ..lowering.errors import RefusedError, describe
from ..lowering.values import is_traced, unrecorded
from .expanded import bound
from .rule import Outputs, Recipe, Rule, flat_outputs, nested_outputs
from .shift_rule import ShiftRule, check_no_postselection, check_not_per_shot

NUMERICAL = qml.gradients.finite_diff, qml.gradients.spsa_grad


class TransformRule(Rule):
    def __init__(self, transform: Transform, options: Mapping[str, object]) -> None:
        self._transform, self._options = transform, dict(options)
        self._is_numerical = transform in NUMERICAL
        if self._is_numerical:
            # The validation would take a dense matrix of each gate that states no frequencies.
            self._options["validate_params"] = False

    def check_measurement(self, m: mp.MeasurementProcess) -> None:
        check_not_per_shot(m)
        if not self._is_numerical:
            ShiftRule({}).check_measurement(m)
        elif isinstance(m, mp.SampleMP | mp.CountsMP | mp.ClassicalShadowMP):
            raise RefusedError(f"{type(m).__name__} is random, and has no derivative. Use expval.")

    def check_circuit(self, tape: QuantumScript, parameters: Sequence[int]) -> None:
        if not self._is_numerical:
            check_no_postselection(tape)
        for k in parameters:
            op, index = tape.par_info[k]["op"], tape.par_info[k]["p_idx"]
            # The transform would shift all entries at once, and takes no gate with any batch.
            if qml.math.ndim(op.data[index]) or op.batch_size:
                raise RefusedError(
                    f"{describe(op)} is trainable and has an array or a batch, and this "
                    "diff_method takes only single numbers. Use the default diff_method."
                )

    def recipe(self, tape: QuantumScript, parameters: Sequence[int]) -> Recipe:
        # A step of 1e-7 is lost in single precision.
        values = tape.get_parameters(trainable_only=False)
        tape = bound(tape, {k: _in_double_precision(values[k]) for k in parameters})
        # PennyLane takes a derivative as zero if no wire leads from its gate to a measurement,
        # and overlooks the influence of measured outcomes.
        with unrecorded():
            operations = [*tape.operations, qml.Barrier(tape.wires)]
            tape = QuantumScript(operations, tape.measurements, tape.shots, list(parameters))
            tapes, combine = self._transform.tape_transform(tape, **self._options)

        def slopes(results: Sequence[Outputs]) -> list[list[TensorLike]]:
            nested = tuple(nested_outputs(t, r) for t, r in zip(tapes, results, strict=True))
            rows = flat_outputs(tape, combine(nested))
            return [rows] if len(parameters) == 1 else [list(r) for r in zip(*rows, strict=True)]

        return Recipe(list(tapes), slopes)


def _in_double_precision(value: TensorLike) -> TensorLike:
    if is_traced(value):
        return value.double() if hasattr(value, "double") else value
    return np.asarray(value, np.result_type(value, float))
