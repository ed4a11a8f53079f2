"""The ``dgauss`` device."""

from collections.abc import Sized
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from ..gaussian.arrays import MAX_WIRES
from ..lowering.errors import RefusedError
from . import differentiation
from .job import Job
from .tape import expose_angles
from .workers import run_jobs


@simulator_tracking
@single_tape_support
class DGaussDevice(Device):
    """``qml.device("dgauss")``: exact simulation of displaced Gaussian circuits.

    Args:
        wires: a number of wires, their labels, or ``None`` to take them from each circuit. Their
            order is the line that is tried first. At most 8,192.
        shots: PennyLane's deprecated default; use ``qml.set_shots``.
        seed: anything that ``numpy.random.default_rng`` takes, a JAX key, or ``"global"`` to draw
            one from NumPy's global generator. Samples do not depend on threads or workers.
        max_workers: spread a batch of circuits over this many workers of the QNode's
            ``executor_backend``, which is a process pool by default.
        progress: show a progress bar while sampling. Needs ``tqdm``.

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

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        seed: Any = None,
        max_workers: int | None = None,
        progress: bool = False,
    ) -> None:
        if wires is not None:
            wires = range(wires) if isinstance(wires, Integral) else wires
            wires = wires if isinstance(wires, Sized) else list(wires)
            if not 1 <= len(wires) <= MAX_WIRES:
                raise RefusedError(
                    f"dgauss takes 1 to {MAX_WIRES} wires (the limit), not {len(wires)}. Memory "
                    "grows as the square of the width; split the problem into smaller ones."
                )
        if max_workers is not None and not (isinstance(max_workers, Integral) and max_workers > 0):
            raise RefusedError(
                f"max_workers must be a positive integer or None, not {max_workers!r}."
            )
        if progress:
            import tqdm  # noqa: F401  (fail now, not in the middle of a run)
        super().__init__(wires=wires, shots=shots)
        self._rng, self._max_workers, self._progress = _generator(seed), max_workers, progress

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: Any = None
    ) -> ExecutionConfig:
        return differentiation.configured(config or ExecutionConfig(), circuit)

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> Any:
        # Gates reach the lowering undecomposed, so that errors name what the user wrote.
        pipeline = qml.CompilePipeline()
        if execution_config and differentiation.may_differentiate(execution_config):
            pipeline.add_transform(expose_angles)
        return pipeline

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        config = execution_config or ExecutionConfig()
        if differentiation.THROUGH_JAX in config.device_options:
            from . import jax_bridge

            return jax_bridge.execute(
                self._jobs(circuits, config, False),
                lambda jobs: self._run("result", jobs, config),
                lambda jobs, cotangents: self._run("vjp", jobs, config, cotangents),
            )
        jobs = self._jobs(circuits, config, differentiation.may_differentiate(config))
        return self._run("result", jobs, config)

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: Any = None
    ) -> bool:
        return execution_config is None or differentiation.supports_adjoint(
            execution_config, circuit
        )

    supports_vjp = supports_derivatives

    def compute_derivatives(
        self, circuits: Any, execution_config: ExecutionConfig | None = None
    ) -> Any:
        config = execution_config or ExecutionConfig()
        return self._run("jacobian", self._jobs(circuits, config, True), config)

    def compute_vjp(
        self, circuits: Any, cotangents: Any, execution_config: ExecutionConfig | None = None
    ) -> Any:
        config = execution_config or ExecutionConfig()
        differentiation.check_first_order(config)
        return self._run("vjp", self._jobs(circuits, config, True), config, cotangents)

    def _jobs(self, tapes: Any, config: ExecutionConfig, trains: bool) -> list[Job]:
        return [
            Job(
                tape,
                self.wires,
                tape.trainable_params if trains else (),
                int(self._rng.integers(2**63)) if tape.shots else None,
                config.mcm_config.postselect_mode,
                self._progress,
            )
            for tape in tapes
        ]

    def _run(
        self, method: str, jobs: list[Job], config: ExecutionConfig, cotangents: Any = None
    ) -> Any:
        arguments = [()] * len(jobs) if cotangents is None else [(c,) for c in cotangents]
        return run_jobs(method, jobs, arguments, self._max_workers, config.executor_backend)


def _generator(seed: Any) -> np.random.Generator:
    if isinstance(seed, str) and seed == "global":
        seed = np.random.randint(2**31)
    elif type(seed).__module__.startswith("jax"):
        import jax

        seed = np.asarray(jax.random.key_data(seed) if seed.dtype.name.startswith("key") else seed)
    return np.random.default_rng(seed)
