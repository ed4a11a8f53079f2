"""Jobs as a function of the traced numbers in their tapes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, product
from typing import NamedTuple, TypeVar

import numpy as np
import pennylane as qml
from pennylane.typing import Result, TensorLike

from ...derivatives.expanded import bound
from ...derivatives.frameworks import tracing_framework
from ...derivatives.function import Function, Layout, Varied
from ...derivatives.rule import num_outputs
from ...gaussian.arrays import MAX_VECTOR_WIRES
from ...lowering.errors import RefusedError
from ...measurement.shapes import result_shape, result_type
from ..job import Job
from ..simulator import Simulator

T = TypeVar("T")
HIDDEN = -1  # in place of a parameter's index, for a value that the device cannot follow


class Traced(NamedTuple):
    """A job, and the values that a framework follows through it."""

    job: Job
    values: dict[int, TensorLike]  # by their index among the tape's parameters
    hidden: list[tuple[str, TensorLike]]  # after the name of what holds them


def hidden_error(holder: str) -> RefusedError:
    return RefusedError(
        f"{holder} holds a traced or trainable value that is not among its parameters, so dgauss "
        "cannot follow it. Make it a constant, or write the gate as rotations by that value."
    )


class TracedJobs(Function):
    """Its values are those of all jobs in a row, and so are its outputs."""

    def __init__(self, traced: Sequence[Traced], simulator: Simulator) -> None:
        self.jobs, self.simulator = [each.job for each in traced], simulator
        self.values: list[TensorLike] = []
        self.origins: list[tuple[int, int]] = []  # the job and the parameter of each value
        self._holders = {j: each.hidden[0][0] for j, each in enumerate(traced) if each.hidden}
        for j, each in enumerate(traced):
            for k, value in [*each.values.items(), *((HIDDEN, v) for _, v in each.hidden)]:
                self.origins.append((j, k))
                self.values.append(value)
        self.framework = tracing_framework(self.values)
        self.is_random = any(job.tape.shots for job in self.jobs)

    def by_job(self, outputs: Sequence[T]) -> list[Sequence[T]]:
        ends = accumulate((num_outputs(job.tape) for job in self.jobs), initial=0)
        return [outputs[lo:hi] for lo, hi in pairwise(ends)]

    def _indices(self, varied: Varied) -> list[list[int]]:
        """For each job, the indices of its varied parameters among the values."""
        found: list[list[int]] = [[] for _ in self.jobs]
        for i in varied:
            j, k = self.origins[i]
            if k != HIDDEN:
                found[j].append(i)
        return found

    def parameters(self, varied: Varied) -> list[list[int]]:
        """For each job, the indices of its varied parameters on its tape."""
        return [[self.origins[i][1] for i in mine] for mine in self._indices(varied)]

    def check_nothing_hidden(self, j: int) -> None:
        if j in self._holders:
            raise hidden_error(self._holders[j])

    def bound_jobs(self, values: Sequence[TensorLike]) -> list[Job]:
        new: list[dict[int, TensorLike]] = [{} for _ in self.jobs]
        for (j, k), value in zip(self.origins, values, strict=True):
            new[j][k] = value
        return [
            replace(job, tape=bound(job.tape, mine))
            for job, mine in zip(self.jobs, new, strict=True)
        ]

    def run(self, jobs: list[Job]) -> list[Result]:
        try:
            return [output for outputs in self.simulator.run(jobs) for output in outputs]
        except (TypeError, RuntimeError) as error:
            if self._holders:  # a hidden tensor has met NumPy
                raise hidden_error(next(iter(self._holders.values()))) from error
            raise


def layouts(job: Job) -> list[Layout | Result]:
    """The shape and type of each output."""
    tape, n = job.tape, len(job.wires)
    batch, found = tape.batch_size, []
    for shots, m in product(tape.shots or [None], tape.measurements):
        if isinstance(m, qml.measurements.CountsMP):
            found.append(_counts_layout(m, n, batch))
            continue
        shape = result_shape(m, shots, n)
        if not shots and np.prod(shape, dtype=float) > max(2**MAX_VECTOR_WIRES, (2 * n + 1) ** 2):
            job.planned  # noqa: B018  (names the limit)
        found.append(Layout((batch, *shape) if batch else shape, result_type(m)))
    return found


def _counts_layout(m: qml.measurements.CountsMP, n: int, batch: int | None) -> Result:
    width = len(m.wires) or n
    if not m.all_outcomes or m.obs is not None or m.mv is not None or width > MAX_VECTOR_WIRES:
        raise RefusedError(
            "Under jax.jit and jax.vmap the keys of qml.counts must be known beforehand. Count a "
            "few wires with all_outcomes=True, or use qml.sample."
        )
    counts = {format(k, f"0{width}b"): Layout((), int) for k in range(2**width)}
    return [counts] * batch if batch else counts
