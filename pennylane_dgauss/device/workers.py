"""Spread jobs over one of PennyLane's executors."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import pennylane as qml
from pennylane.concurrency.executors import ExecBackends, RemoteExec, get_executor

from ..derivatives.expanded import bound
from ..lowering.values import to_numpy
from ..measurement.non_gaussian.options import Options
from ..non_gaussian.sums import RemoteMap, Sums, Task
from .job import Job

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    count: int | None
    backend: type[RemoteExec] | ExecBackends | str | None

    def executor(self) -> RemoteExec:
        """A context manager with a ``map`` method."""
        kind = self.backend if callable(self.backend) else get_executor(self.backend or "mp_pool")
        return kind(max_workers=self.count)

    @contextmanager
    def lazy_map(self) -> Iterator[RemoteMap]:
        """A map for the terms of one circuit. The workers start only if it is called."""
        with ExitStack() as stack:
            pool = cache(lambda: stack.enter_context(self.executor()))

            def remote_map(function: Callable[[Task], Sums], tasks: list[Task]) -> list[Sums]:
                calls = [_Call(function, task) for task in tasks]
                return _raised(pool().map(_answer, calls, list(range(len(calls)))))

            yield remote_map

    def run(self, method: str, jobs: list[Job], arguments: Sequence[tuple]) -> list[Any]:
        """Call ``method`` of each job, on workers if there are any and several jobs can travel."""
        remote = [k for k, job in enumerate(jobs) if _travels(job)] if self.count else []
        done = {}
        if len(remote) > 1:
            calls = [_Call(getattr(Job, method), _plain(jobs[k]), *arguments[k]) for k in remote]
            with self.executor() as pool:
                done = dict(zip(remote, _raised(pool.map(_answer, calls, remote)), strict=True))
        return [
            done[k] if k in done else getattr(job, method)(*arguments[k])
            for k, job in enumerate(jobs)
        ]


class _Call:
    """Not a tuple or a dataclass, which Dask would take apart."""

    def __init__(self, function: Callable[..., object], *arguments: object) -> None:
        self.function, self.arguments = function, arguments


def _answer(call: _Call, index: int) -> object:
    # Some executors pass arguments on only when there are several, and hide errors' causes.
    try:
        return call.function(*call.arguments)
    except Exception as error:
        return error


def _raised(answers: Iterable[T]) -> list[T]:
    """The answers, unless one of them is an error."""
    answers = list(answers)
    for answer in answers:
        if isinstance(answer, Exception):
            raise answer
    return answers


def _travels(job: Job) -> bool:
    """Arithmetic on outcomes is held in lambdas, which do not pickle."""
    measures = qml.ops.MidMeasure, qml.ops.PauliMeasure
    return not any(isinstance(op, measures) for op in job.tape.operations)


def _plain(job: Job) -> Job:
    values = enumerate(job.tape.get_parameters(trainable_only=False))
    numbers = {k: to_numpy(v) for k, v in values if qml.math.get_interface(v) != "numpy"}
    options = Options(job.non_gaussian.allowed)  # a worker starts no workers of its own
    return replace(job, tape=bound(job.tape, numbers), progress=False, non_gaussian=options)
