"""The tape of a circuit that may be differentiated by the device."""

from typing import Any

import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing

from ..derivatives.expose import expose


class AdjointTape(qml.tape.QuantumScript):
    """Goes from the forward to the backward pass as it is, and carries its lowering along."""

    prepared: Any = None


@qml.transforms.convert_to_numpy_parameters.register
def _leave_parameters(tape: AdjointTape) -> tuple[list[Any], Any]:
    # The lowering reads any framework's arrays. Converting them would rebuild every gate.
    return [tape], null_postprocessing


@qml.transform
def expose_angles(tape: Any) -> tuple[list[Any], Any]:
    """Bring the angles inside trainable templates to the surface."""
    ops = [expose(op) for op in tape.operations]
    same = all(new is old for new, old in zip(ops, tape.operations, strict=True))
    trainable = tape.trainable_params if same else None
    return [AdjointTape(ops, tape.measurements, tape.shots, trainable)], null_postprocessing
