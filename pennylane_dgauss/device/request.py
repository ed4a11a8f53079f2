"""What a call asks of the device: its framework and its way to differentiate.

PennyLane settles these once for a batch, from its first tape, and before the device's transforms.
So the device keeps the request for itself, tells PennyLane that there is nothing to differentiate,
and decides tape by tape in ``execute``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pennylane as qml
from pennylane.devices import ExecutionConfig
from pennylane.math import Interface
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from ..derivatives.rule import Rule
from ..derivatives.shift_rule import ShiftRule
from ..derivatives.transforms import NUMERICAL, TransformRule

_KEY = "dgauss_request"  # among the device options
BEST, ADJOINT, SHIFT = "best", "adjoint", "parameter-shift"
_NAMED = {
    "device": ADJOINT,
    "finite-diff": qml.gradients.finite_diff,
    "spsa": qml.gradients.spsa_grad,
    qml.gradients.param_shift: SHIFT,
}


@dataclass(frozen=True)
class Request:
    interface: Interface = Interface.NUMPY
    method: str | Transform | None = BEST
    options: Mapping[str, object] = field(default_factory=dict)  # of the method
    order: int = 1  # of the highest derivative

    @classmethod
    def of(cls, config: ExecutionConfig) -> "Request":
        if _KEY in config.device_options:
            return config.device_options[_KEY]
        method = _NAMED.get(config.gradient_method, config.gradient_method)
        options = dict(config.gradient_keyword_arguments)
        return cls(config.interface, method, options, config.derivative_order)

    @property
    def framework(self) -> str | None:
        """Whose arrays the results are, even if nothing is traced."""
        if self.interface in (Interface.NUMPY, Interface.AUTO):
            return None
        return self.interface.get_like()

    def allows_adjoint(self, tape: QuantumScript | None) -> bool:
        return self.method in (BEST, ADJOINT) and not (tape is not None and tape.shots)

    def prefers_adjoint(self, tape: QuantumScript | None) -> bool:
        return self.allows_adjoint(tape) and self.order == 1

    def rule(self) -> Rule | None:
        """For the tapes that the backward pass does not take."""
        if self.method is None:
            return None
        if isinstance(self.method, Transform):
            return TransformRule(self.method, self.options)
        return ShiftRule(self.options)

    def next_order(self) -> "Request":
        """For the circuits that make up a derivative."""
        return replace(self, order=self.order - 1)


def configured(config: ExecutionConfig, tape: QuantumScript | None) -> ExecutionConfig:
    """``config`` with the request put aside. Its method is then only a label, for ``tape``."""
    request = Request.of(config)
    adjoint, label = request.prefers_adjoint(tape), request.method
    if label == BEST:
        label = ADJOINT if adjoint else SHIFT
    elif label in NUMERICAL:
        # Given the transform itself, PennyLane would first take dense matrices of wide gates.
        label = next(name for name, method in _NAMED.items() if method is label)
    return replace(
        config,
        interface=Interface.NUMPY,
        device_options={**config.device_options, _KEY: request},
        gradient_method=label,
        use_device_gradient=adjoint,
        use_device_jacobian_product=adjoint or config.use_device_jacobian_product,
        grad_on_execution=False,
        convert_to_numpy=False,  # the lowering reads any framework's arrays, at a tenth of the cost
    )


def postselect_mode(config: ExecutionConfig) -> str | None:
    """JAX needs a fixed number of samples, so there the rejected ones are marked, not dropped."""
    method, mode = config.mcm_config.mcm_method, config.mcm_config.postselect_mode
    in_jax = Request.of(config).framework == "jax"
    if in_jax and method in (None, "one-shot") and mode in (None, "hw-like"):
        return "pad-invalid-samples"
    return mode
