"""The covariance as a measurement."""

import pennylane as qml
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from ..gaussian.arrays import MAX_VECTOR_WIRES, Array, check_size, to_public_order
from ..gaussian.dense import pair_traces
from ..lowering.values import to_numpy, untraced


class CovarianceMP(qml.measurements.StateMeasurement):
    _shortname = "covariance"

    @property
    def numeric_type(self) -> type:
        return float

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, int]:
        return (2 * num_device_wires + 1,) * 2

    def process_state(self, state: TensorLike, wire_order: Wires) -> Array:
        """The covariance on a state-vector device."""
        n = len(wire_order)
        check_size("The covariance of a state vector", n, MAX_VECTOR_WIRES, "Use dgauss.")
        vectors = to_numpy(untraced(state, "Away from dgauss, the state behind a covariance"))
        stack = [pair_traces(vector, 2 * n + 1) for vector in vectors.reshape(-1, 2**n)]
        return to_public_order(qml.math.stack(stack) if vectors.ndim > 1 else stack[0])


def covariance() -> CovarianceMP:
    """Measure the covariance ``M`` at the circuit's end, with the device's wires as the line.

    ``M`` has shape ``(2n+1, 2n+1)``, with ``M[a, b] = i⟨γ[a] γ[b]⟩`` and ``M[a, 2n] = ⟨γ[a]⟩``.
    It is differentiable, and needs an analytic run.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> qml.QNode(dg.covariance, qml.device("dgauss", wires=1))()
    array([[ 0., -1.,  0.],
           [ 1.,  0.,  0.],
           [ 0.,  0.,  0.]])
    """
    return CovarianceMP()
