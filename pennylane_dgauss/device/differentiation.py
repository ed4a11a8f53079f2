"""Choose how a circuit is differentiated, and refuse where a method would be silently wrong."""

import sys
from dataclasses import replace
from typing import Any

import pennylane as qml
from autograd.numpy.numpy_boxes import ArrayBox
from pennylane import measurements as mp
from pennylane.devices import ExecutionConfig
from pennylane.math import Interface

from ..derivatives.expose import hidden_parameters
from ..lowering.errors import RefusedError
from ..lowering.reading.common_gates import COMMON_GATES
from ..lowering.values import is_traced

THROUGH_JAX = "through_jax"  # a device option: the device itself is the JAX boundary


def supports_adjoint(config: ExecutionConfig, tape: Any) -> bool:
    """Whether the device gives the derivatives; if not, PennyLane falls back on the shift rule."""
    if config.gradient_method not in ("adjoint", "best", "device") or config.derivative_order > 1:
        return False
    events = qml.operation.Channel | qml.ops.MidMeasure
    return tape is None or not (tape.shots or any(isinstance(op, events) for op in _unusual(tape)))


def configured(config: ExecutionConfig, tape: Any) -> ExecutionConfig:
    """``config`` with the differentiation settled."""
    hidden = [] if tape is None else [x for op in _unusual(tape) for x in hidden_parameters(op)]
    hidden = [value for value in hidden if is_traced(value)]
    if tape is not None and config.interface == Interface.AUTOGRAD:
        depth = max(map(_depth, [*tape.get_parameters(trainable_only=False), *hidden]), default=0)
        if depth > config.derivative_order:
            raise _higher_order_error()
    if not supports_adjoint(config, tape):
        if config.gradient_method is None or tape is None:
            return config
        if hidden:
            raise RefusedError(
                "The coefficients inside qml.evolve can be trained only with adjoint derivatives, "
                "without shots or noise. Use qml.TrotterProduct, or constant coefficients."
            )
        numerical = qml.gradients.finite_diff, qml.gradients.spsa_grad
        if config.gradient_method not in numerical and _is_nonlinear(tape):
            return replace(config, gradient_method=_no_shift_rule)
        return config
    interface, options = config.interface, dict(config.device_options)
    if hidden and interface == Interface.NUMPY:
        interface = Interface(qml.math.get_interface(*hidden))
    if interface in (Interface.JAX, Interface.JAX_JIT):
        interface, options[THROUGH_JAX] = Interface.NUMPY, True
    return replace(
        config,
        interface=interface,
        device_options=options,
        gradient_method="adjoint",
        use_device_gradient=True,
        use_device_jacobian_product=True,
        grad_on_execution=False,
        convert_to_numpy=False,  # the lowering reads any framework's arrays, at a tenth of the cost
    )


def may_differentiate(config: ExecutionConfig) -> bool:
    """Whether an adjoint pass may follow this run."""
    tracing = config.interface != Interface.NUMPY or THROUGH_JAX in config.device_options
    return tracing and config.gradient_method == "adjoint"


def check_first_order(config: ExecutionConfig | None) -> None:
    """PyTorch leaves gradients on in a backward pass only to differentiate that pass."""
    if config and config.interface == Interface.TORCH and sys.modules["torch"].is_grad_enabled():
        raise _higher_order_error()


def _unusual(tape: Any) -> list[Any]:
    return [op for op in tape.operations if type(op) not in COMMON_GATES]


def _is_nonlinear(tape: Any) -> bool:
    spectral = mp.PurityMP | mp.VnEntropyMP | mp.MutualInfoMP
    postselects = any(getattr(op, "postselect", None) is not None for op in _unusual(tape))
    return postselects or any(isinstance(m, spectral) for m in tape.measurements)


@qml.transform
def _no_shift_rule(tape: Any, **options: Any) -> tuple[list[Any], Any]:
    """Stands in as the gradient method, so that only asking for a gradient fails."""
    raise RefusedError(
        "The shift rule gives wrong gradients through postselection, purities and entropies. Use "
        'diff_method="finite-diff".'
    )


def _depth(value: Any) -> int:
    return 1 + _depth(value._value) if isinstance(value, ArrayBox) else 0


def _higher_order_error() -> RefusedError:
    return RefusedError(
        "This asks for a derivative of a derivative. Give the QNode max_diff=2 (or more), which "
        "uses the parameter-shift rule."
    )
