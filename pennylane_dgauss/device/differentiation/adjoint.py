"""Analytic jobs, differentiated by one backward pass each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pennylane.typing import Result, TensorLike

from ...derivatives import frameworks
from ...derivatives.function import RAISE_MAX_DIFF, LastDerivative, Layout, Varied
from ...lowering.errors import RefusedError
from ...lowering.values import shape_of, to_numpy
from ..job import Job
from ..simulator import Simulator
from .traced import Traced, TracedJobs, layouts

_NO_SHIFT_RULE = "That needs the shift rule, which is not exact for this circuit. "


class AdjointJobs(TracedJobs):
    def __init__(self, traced: Sequence[Traced], simulator: Simulator, order: int) -> None:
        super().__init__(traced, simulator)
        self._advice = RAISE_MAX_DIFF
        if order > 1:
            self._advice = _NO_SHIFT_RULE + 'For the reason, pass diff_method="parameter-shift".'

    def _current(self, values: Sequence[TensorLike], varied: Varied) -> list[Job]:
        if self.framework != "jax":
            # Their traced values have numbers, so the backward pass reuses the forward's lowering.
            return self.jobs
        pairs = zip(self.bound_jobs(values), self.parameters(varied), strict=True)
        return [replace(job, trainable=trainable) for job, trainable in pairs]

    def evaluate(self, values: Sequence[TensorLike], varied: Varied) -> list[Result]:
        return self.run(self._current(values, varied))

    def rehearse(self, values: Sequence[TensorLike], varied: Varied) -> list[Layout | Result]:
        jobs = self._current(values, varied)
        found = [layout for job in jobs for layout in layouts(job)]
        for job in jobs:
            _is_planned(job)
        return found

    def pull_back(
        self, values: Sequence[TensorLike], varied: Varied, cotangents: Sequence[TensorLike | None]
    ) -> list[TensorLike]:
        given = [k for k, cotangent in enumerate(cotangents) if cotangent is not None]
        count = len(values)

        def gradients(known: Sequence[TensorLike]) -> list[Result]:
            numbers = dict(zip(given, map(to_numpy, known[count:]), strict=True))
            filled = [numbers.get(k, 0.0) for k in range(len(cotangents))]
            return self._gradients(known[:count], varied, filled)

        def rehearse(stand_ins: Sequence[TensorLike]) -> list[Layout]:
            jobs = self._current(stand_ins[:count], varied)
            for job, mine in zip(jobs, self.by_job(cotangents), strict=True):
                used = [k for k, cotangent in enumerate(mine) if cotangent is not None]
                if used and job.trainable and _is_planned(job):
                    job.planned.plan.check_differentiable(used)  # type: ignore[union-attr]
            return [Layout(np.shape(stand_ins[i]), float) for i in varied]

        arguments = [*values, *(cotangents[k] for k in given)]
        backward = LastDerivative(gradients, rehearse, self._advice)
        return frameworks.call(backward, arguments, frameworks.tracing_framework(arguments))

    def _gradients(
        self, values: Sequence[TensorLike], varied: Varied, cotangents: list[TensorLike]
    ) -> list[Result]:
        jobs, shares = self._current(values, varied), self.by_job(cotangents)
        used = [j for j, mine in enumerate(shares) if any(map(np.any, mine))]
        for j in used:
            self.check_nothing_hidden(j)
        used = [j for j in used if jobs[j].trainable]
        vjps = self.simulator.vjps([jobs[j] for j in used], [shares[j] for j in used])
        found = {
            (j, k): gradient
            for j, gradients in zip(used, vjps, strict=True)
            for k, gradient in zip(jobs[j].trainable, gradients, strict=True)
        }
        return [
            found[origin] if (origin := self.origins[i]) in found else np.zeros(shape_of(values[i]))
            for i in varied
        ]


def _is_planned(job: Job) -> bool:
    """Raise if a circuit with stand-in values is not Gaussian."""
    with suppress(RefusedError):  # a stand-in is no valid matrix or state; the real value decides
        return job.planned is not None
    return False
