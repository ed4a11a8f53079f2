"""The ``dgauss`` device."""

from collections.abc import Sequence, Sized
from numbers import Integral
from typing import NoReturn

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.device_api import apply_to_device
from pennylane.devices.modifiers import single_tape_support
from pennylane.measurements import ShotsLike
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.transforms.core import Transform
from pennylane.typing import ResultBatch, TensorLike
from pennylane.wires import WiresLike

from ..derivatives.rule import flat_outputs, nested_outputs
from ..gaussian.arrays import MAX_BAND_WIRES
from ..lowering.errors import RefusedError
from ..lowering.values import is_traced
from .execution import execute
from .job import Job
from .request import BEST, Request, configured, postselect_mode
from .simulator import Simulator
from .tape import hash_exactly
from .workers import Workers

Seed = ArrayLike | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None


@single_tape_support
class DGaussDevice(Device):
    """``qml.device("dgauss")``: exact simulation of displaced Gaussian circuits.

    Args:
        wires: a number of wires, their labels, or ``None`` to take them from each circuit. Their
            order is the line that is tried first. Past 8,192, only shallow circuits run.
        shots: PennyLane's deprecated default; use ``qml.set_shots``.
        seed: anything that ``numpy.random.default_rng`` takes, a JAX key, or ``"global"`` to draw
            one from NumPy's global generator. Samples do not depend on threads or workers.
        max_workers: spread a batch of circuits over this many workers of the QNode's
            ``executor_backend``, which is a process pool by default.
        progress: show a progress bar while sampling, and during long sums. Needs ``tqdm``.
        max_non_gaussian: how many non-Gaussian gates a measured term may have in its light cone.
            A gate counts as the doublings that it costs, and each makes a run up to four times as
            long. With ``max_workers``, the terms of one circuit spread over the workers. A run of
            more than ``2**40`` terms is refused, whatever is allowed here.

    >>> import pennylane as qml
    >>> @qml.qnode(qml.device("dgauss", wires=1000))
    ... def circuit():
    ...     qml.X(0)
    ...     for j in range(999):
    ...         qml.ISWAP([j, j + 1])
    ...     return qml.expval(qml.Z(999))
    >>> round(float(circuit()), 10)
    -1.0
    """

    name = "dgauss"
    _max_non_gaussian = 0  # for pickles that lack it

    def __init__(
        self,
        wires: WiresLike | None = None,
        shots: ShotsLike = None,
        seed: Seed = None,
        max_workers: int | None = None,
        progress: bool = False,
        max_non_gaussian: int = 0,
    ) -> None:
        if wires is not None:
            wires = range(wires) if isinstance(wires, Integral) else wires
            wires = wires if isinstance(wires, Sized) else list(wires)
            if not 1 <= len(wires) <= MAX_BAND_WIRES:
                raise RefusedError(
                    f"dgauss takes 1 to {MAX_BAND_WIRES:,} wires (the limit), not {len(wires):,}."
                )
        if max_workers is not None and not (isinstance(max_workers, Integral) and max_workers > 0):
            raise RefusedError(
                f"max_workers must be a positive integer or None, not {max_workers!r}."
            )
        is_count = isinstance(max_non_gaussian, Integral) and not isinstance(max_non_gaussian, bool)
        if not (is_count and max_non_gaussian >= 0):
            raise RefusedError(
                f"max_non_gaussian must be a number of gates, from 0 up, not {max_non_gaussian!r}."
            )
        if progress:
            import tqdm  # noqa: F401  (fail now, not in the middle of a run)
        super().__init__(wires=wires, shots=shots)
        self._rng, self._max_workers, self._progress = _generator(seed), max_workers, progress
        self._max_non_gaussian = int(max_non_gaussian)

    @property
    def max_non_gaussian(self) -> int:
        """How many non-Gaussian gates a measured term may have in its light cone."""
        return self._max_non_gaussian

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        return configured(config or ExecutionConfig(), circuit)

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        # Gates reach the lowering undecomposed, so that errors name what the user wrote.
        return qml.CompilePipeline(hash_exactly)

    def execute(
        self, circuits: QuantumScriptBatch, execution_config: ExecutionConfig | None = None
    ) -> ResultBatch:
        request = Request() if execution_config is None else Request.of(execution_config)
        simulator = self._simulator(execution_config)
        outputs = execute([simulator.job(tape) for tape in circuits], request, simulator)
        return tuple(map(nested_outputs, circuits, outputs))

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        request = Request() if execution_config is None else Request.of(execution_config)
        return request.method == BEST or request.prefers_adjoint(circuit)

    supports_vjp = supports_derivatives

    def compute_derivatives(
        self, circuits: QuantumScriptBatch, execution_config: ExecutionConfig | None = None
    ) -> ResultBatch:
        simulator = self._simulator(execution_config)
        return tuple(simulator.jacobians(_trainable_jobs(circuits, simulator)))

    def compute_vjp(
        self,
        circuits: QuantumScriptBatch,
        cotangents: Sequence[TensorLike],
        execution_config: ExecutionConfig | None = None,
    ) -> ResultBatch:
        simulator = self._simulator(execution_config)
        flat = list(map(flat_outputs, circuits, cotangents))
        return tuple(map(tuple, simulator.vjps(_trainable_jobs(circuits, simulator), flat)))

    def eval_jaxpr(self, *args: object, **kwargs: object) -> NoReturn:
        raise RefusedError(
            "dgauss runs tapes, not captured programs. Call qml.capture.disable(); jax.jit and "
            "jax.grad work without capture."
        )

    jaxpr_jvp = eval_jaxpr

    def _simulator(self, config: ExecutionConfig | None) -> Simulator:
        config = config or ExecutionConfig()
        workers = Workers(self._max_workers, config.executor_backend)
        mode = postselect_mode(config)
        return Simulator(
            self.wires,
            self._rng,
            workers,
            lambda: self.tracker,
            mode,
            self._progress,
            self._max_non_gaussian,
        )


@Transform.generic_register
def _transformed(
    device: DGaussDevice, transform: Transform, *args: object, **kwargs: object
) -> Device:
    """A transform around the device may build plain tapes, whose hashes collide."""
    return apply_to_device(apply_to_device(device, transform, *args, **kwargs), hash_exactly)


def _trainable_jobs(tapes: QuantumScriptBatch, simulator: Simulator) -> list[Job]:
    return [simulator.job(tape, tape.trainable_params) for tape in tapes]


def _generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, str) and seed == "global":
        return np.random.default_rng(np.random.randint(2**31))
    if is_traced(seed):
        raise RefusedError(
            "The seed is a traced JAX key, but dgauss draws its samples outside compiled code. "
            "Make the device outside jax.jit: each call then draws new samples from its seed."
        )
    if type(seed).__module__.startswith("jax"):
        import jax

        is_key = qml.math.get_dtype_name(seed).startswith("key")
        return np.random.default_rng(np.asarray(jax.random.key_data(seed) if is_key else seed))
    return np.random.default_rng(seed)  # type: ignore[arg-type]
