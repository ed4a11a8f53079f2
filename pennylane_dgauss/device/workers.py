"""Spread jobs over one of PennyLane's executors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pennylane as qml
from pennylane.concurrency.executors import ExecBackends, RemoteExec, get_executor

from ..derivatives.expanded import bound
from ..lowering.values import to_numpy
from .job import Job


@dataclass(frozen=True)
class Workers:
    count: int | None
    backend: type[RemoteExec] | ExecBackends | str | None

    def executor(self) -> RemoteExec:
        """A context manager with a ``map`` method."""
        kind = self.backend if callable(self.backend) else get_executor(self.backend or "mp_pool")
        return kind(max_workers=self.count)

    def run(self, method: str, jobs: list[Job], arguments: Sequence[tuple]) -> list[Any]:
        """Call ``method`` of each job, on workers if there are any and several jobs can travel."""
        remote = [k for k, job in enumerate(jobs) if _travels(job)] if self.count else []
        done = {}
        if len(remote) > 1:
            calls = [_Call(method, _plain(jobs[k]), arguments[k]) for k in remote]
            with self.executor() as pool:
                done = dict(zip(remote, pool.map(_answer, calls, remote), strict=True))
            for answer in done.values():
                if isinstance(answer, Exception):
                    raise answer
        return [
            done[k] if k in done else getattr(job, method)(*arguments[k])
            for k, job in enumerate(jobs)
        ]


class _Call:
    """Not a tuple or a dataclass, which Dask would take apart."""

    def __init__(self, method: str, job: Job, arguments: tuple) -> None:
        self.method, self.job, self.arguments = method, job, arguments


def _answer(call: _Call, index: int) -> object:
    # Some executors pass arguments on only when there are several, and hide errors' causes.
    try:
        return getattr(call.job, call.method)(*call.arguments)
    except Exception as error:
        return error


def _travels(job: Job) -> bool:
    """Arithmetic on outcomes is held in lambdas, which do not pickle."""
    measures = qml.ops.MidMeasure, qml.ops.PauliMeasure
    return not any(isinstance(op, measures) for op in job.tape.operations)


def _plain(job: Job) -> Job:
    values = enumerate(job.tape.get_parameters(trainable_only=False))
    numbers = {k: to_numpy(v) for k, v in values if qml.math.get_interface(v) != "numpy"}
    return replace(job, tape=bound(job.tape, numbers), progress=False)
