"""Runs the jobs of one call, on plain numbers, and tells the device's tracker."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pennylane as qml
from pennylane.allocation import Allocate
from pennylane.devices.preprocess import device_resolve_dynamic_wires
from pennylane.devices.qubit.sampling import get_num_shots_and_executions
from pennylane.tape import QuantumScript
from pennylane.typing import Result, TensorLike

from ..derivatives.rule import Outputs, nested_outputs
from ..gaussian.arrays import Array
from ..measurement.non_gaussian.options import Options
from .job import Job
from .wire_order import wire_order
from .workers import Workers


@dataclass(frozen=True)
class Simulator:
    wires: Sequence[Hashable] | None
    rng: np.random.Generator
    workers: Workers
    tracker: Callable[[], qml.Tracker]  # compiled code calls back after the tracker has changed
    postselect_mode: str | None
    progress: bool
    max_non_gaussian: int = 0

    def job(self, tape: QuantumScript, trainable: Sequence[int] = ()) -> Job:
        if Allocate in map(type, tape.operations):
            (tape,), _ = device_resolve_dynamic_wires(tape, self.wires)
        wires = wire_order(tape) if self.wires is None else list(self.wires)
        options = Options(self.max_non_gaussian, self.progress)
        if self.workers.count:
            options = options._replace(
                workers=self.workers.count, open_workers=self.workers.lazy_map
            )
        return Job(tape, wires, trainable, None, self.postselect_mode, self.progress, options)

    def derived(self, job: Job, tape: QuantumScript) -> Job:
        """A job for a shifted copy of a circuit, whose results must line up with the original's."""
        added = [w for w in tape.wires if w not in job.tape.wires] if self.wires is None else []
        return replace(
            job, tape=tape, wires=list(dict.fromkeys([*job.wires, *added])), trainable=()
        )

    def run(self, jobs: list[Job]) -> list[Outputs]:
        for job in jobs:
            if job.tape.shots:  # drawn here, so that samples do not depend on the workers
                job.seed = int(self.rng.integers(2**63))
        outputs = self.workers.run("outputs", jobs, [()] * len(jobs))
        if self.tracker().active:
            self._track(batches=1)
            for job, mine in zip(jobs, outputs, strict=True):
                self._track_run(job.tape, mine)
        return outputs

    def vjps(
        self, jobs: list[Job], cotangents: Sequence[Sequence[TensorLike]]
    ) -> list[list[Array]]:
        self._track(vjp_batches=1, vjps=len(jobs))
        return self.workers.run("vjp", jobs, [(mine,) for mine in cotangents])

    def jacobians(self, jobs: list[Job]) -> list[Result]:
        self._track(derivative_batches=1, derivatives=len(jobs))
        return self.workers.run("jacobian", jobs, [()] * len(jobs))

    def _track_run(self, tape: QuantumScript, outputs: Outputs) -> None:
        """As PennyLane's ``simulator_tracking``, which would see no run inside a gradient."""
        executions, shots = get_num_shots_and_executions(tape)
        self._track(
            simulations=1,
            executions=executions,
            results=nested_outputs(tape, outputs),
            **({"shots": shots} if tape.shots else {}),
            resources=tape.specs["resources"],
            errors=tape.specs["errors"],
        )

    def _track(self, **entries: object) -> None:
        if (tracker := self.tracker()).active:
            tracker.update(**entries)
            tracker.record()
