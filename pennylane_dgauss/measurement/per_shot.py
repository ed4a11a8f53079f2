"""The measurement that gives an exact value in each shot's own final state."""

from collections.abc import Hashable, Mapping
from copy import copy

from pennylane import measurements as mp
from pennylane.exceptions import MeasurementShapeError
from pennylane.measurements import MeasurementProcess
from pennylane.ops.functions.equal import _equal, _equal_dispatch
from pennylane.queuing import QueuingManager
from pennylane.wires import Wires

from .covariance import CovarianceMP
from .shapes import result_shape


class PerShotMP(MeasurementProcess):
    """It shows no observable of its own, so that no transform takes it for an average."""

    _shortname = "per_shot"
    KINDS = (
        mp.ExpectationMP,
        mp.VarianceMP,
        mp.ProbabilityMP,
        mp.VnEntropyMP,
        mp.PurityMP,
        mp.MutualInfoMP,
        CovarianceMP,
    )

    def __init__(self, measurement: MeasurementProcess) -> None:
        if not isinstance(measurement, self.KINDS):
            raise TypeError(
                "per_shot takes qml.expval, var, probs, vn_entropy, purity, mutual_info or "
                f"dg.covariance(), not {measurement!r}."
            )
        self.measurement = measurement
        super().__init__()

    def queue(self, context: type[QueuingManager] = QueuingManager) -> "PerShotMP":
        context.remove(self.measurement)
        context.append(self)
        return self

    @property
    def wires(self) -> Wires:
        return self.measurement.wires

    def map_wires(self, wire_map: Mapping[Hashable, Hashable]) -> "PerShotMP":
        mapped = copy(self)
        mapped.measurement = self.measurement.map_wires(wire_map)
        return mapped

    @property
    def numeric_type(self) -> type:
        return float

    def value_shape(self, num_device_wires: int) -> tuple[int, ...]:
        """The shape of the value in one shot."""
        return result_shape(self.measurement, None, num_device_wires)

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, ...]:
        if shots is None:
            raise MeasurementShapeError("per_shot has a value for each shot. Set shots.")
        return (shots, *self.value_shape(num_device_wires))

    @property
    def hash(self) -> int:
        return hash((self._shortname, self.measurement.hash))

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PerShotMP) and self.hash == other.hash

    def __repr__(self) -> str:
        return f"per_shot({self.measurement!r})"

    def _flatten(self) -> tuple[tuple[()], tuple[MeasurementProcess]]:
        return (), (self.measurement,)

    @classmethod
    def _unflatten(cls, data: tuple[()], metadata: tuple[MeasurementProcess]) -> "PerShotMP":
        return cls(*metadata)


@_equal_dispatch.register
def _equal_per_shot(first: PerShotMP, second: PerShotMP, **options: float) -> bool | str:
    """Without this, ``qml.equal`` would compare only their wires."""
    return _equal(first.measurement, second.measurement, **options)


def per_shot(measurement: MeasurementProcess) -> PerShotMP:
    """With shots, the exact value of ``measurement`` in each shot's own final state.

    That is the state after the shot's mid-circuit outcomes and noise, and before any final sample.

    Args:
        measurement: ``qml.expval``, ``var``, ``probs``, ``vn_entropy``, ``purity``, ``mutual_info``
            or ``dg.covariance()``.

    Returns:
        A measurement whose result has the shot as its first axis, after any batch axis. It lines up
        with the samples of the same call. It has no derivative.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> @qml.qnode(qml.device("dgauss", wires=2), shots=100)
    ... def circuit():
    ...     qml.IsingXX(1.5, [0, 1])
    ...     outcome = qml.measure(0)
    ...     return qml.sample(outcome), dg.per_shot(qml.expval(qml.Z(1)))
    >>> bits, z = circuit()
    >>> bool((z.round(12) == 1 - 2 * bits).all())
    True
    """
    return PerShotMP(measurement)
