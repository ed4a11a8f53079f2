"""Spread jobs over one of PennyLane's executors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pennylane as qml
from pennylane.concurrency.executors import get_executor

from .job import Job


def run_jobs(
    method: str, jobs: list[Job], arguments: Sequence[tuple], max_workers: int | None, backend: Any
) -> tuple[Any, ...]:
    """Call ``method`` of each job, on workers if there are any and several jobs can travel."""
    remote = [k for k, job in enumerate(jobs) if _travels(job)] if max_workers else []
    done = {}
    if len(remote) > 1:
        calls = [_Call(method, _plain(jobs[k]), arguments[k]) for k in remote]
        executor = backend if callable(backend) else get_executor(backend or "mp_pool")
        with executor(max_workers=max_workers) as pool:
            done = dict(zip(remote, pool.map(_answer, calls, remote), strict=True))
        for answer in done.values():
            if isinstance(answer, Exception):
                raise answer
    return tuple(
        done[k] if k in done else getattr(job, method)(*arguments[k]) for k, job in enumerate(jobs)
    )


class _Call:
    """Not a tuple or a dataclass, which Dask would take apart."""

    def __init__(self, method: str, job: Job, arguments: tuple) -> None:
        self.method, self.job, self.arguments = method, job, arguments


def _answer(call: _Call, index: int) -> Any:
    # Some executors pass arguments on only when there are several, and hide errors' causes.
    try:
        return getattr(call.job, call.method)(*call.arguments)
    except Exception as error:
        return error


def _travels(job: Job) -> bool:
    """Arithmetic on outcomes is held in lambdas, which do not pickle."""
    return not any(isinstance(op, qml.ops.MidMeasure) for op in job.tape.operations)


def _plain(job: Job) -> Job:
    tape = qml.tape.QuantumScript(job.tape.operations, job.tape.measurements, job.tape.shots)
    (tape,), _ = qml.transforms.convert_to_numpy_parameters(tape)
    return replace(job, tape=tape, progress=False)
