"""Jobs that are differentiated by running more circuits, by the shift rule or on request."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pennylane as qml
from pennylane.exceptions import QuantumFunctionError
from pennylane.tape import QuantumScript
from pennylane.typing import Result, TensorLike

from ...derivatives import frameworks
from ...derivatives.function import RAISE_MAX_DIFF, LastDerivative, Layout, Varied
from ...derivatives.rule import Outputs, Rule, num_bins
from ...lowering.errors import RefusedError
from ...lowering.values import is_traced, shape_of, to_numpy, unrecorded
from ..job import Job
from ..simulator import Simulator
from .traced import Traced, TracedJobs, layouts

Run = Callable[[list[Job]], list[Outputs]]
Slopes = dict[int, TensorLike]  # for each output, a row for each varied parameter of its job


class ShiftedJobs(TracedJobs):
    """Without a ``rule`` the jobs run, and asking for a derivative raises an error.

    ``run_traced`` runs jobs so that they can be differentiated in turn. Without it, the first
    derivative is the last.
    """

    rereads_values = True

    def __init__(
        self,
        traced: Sequence[Traced],
        simulator: Simulator,
        rule: Rule | None,
        run_traced: Run | None,
    ) -> None:
        super().__init__(traced, simulator)
        self._rule, self._run_traced = rule, run_traced
        self._places = [  # the job and the measurement of each output
            (j, m)
            for j, job in enumerate(self.jobs)
            for _ in range(num_bins(job.tape))
            for m in range(len(job.tape.measurements))
        ]
        # A Jacobian takes one backward pass for each output, and all of them share the runs.
        self._refused: dict[Varied, dict[int, Exception]] = {}
        self._kept: dict[tuple[Varied, bool], Slopes] = {}

    def evaluate(self, values: Sequence[TensorLike], varied: Varied) -> list[Result]:
        # The matrix that PennyLane builds from autograd's boxes can fail, or be another one.
        if self.framework in ("jax", "autograd"):
            return self.run(self.bound_jobs([to_numpy(value) for value in values]))
        return self.run(self.jobs)

    def rehearse(self, values: Sequence[TensorLike], varied: Varied) -> list[Layout | Result]:
        return [layout for job in self.bound_jobs(values) for layout in layouts(job)]

    def pull_back(
        self, values: Sequence[TensorLike], varied: Varied, cotangents: Sequence[TensorLike | None]
    ) -> list[TensorLike]:
        used = [k for k, cotangent in enumerate(cotangents) if _is_used(cotangent)]
        refusals, indices = self._refusals(values, varied), self._indices(varied)
        for k in used:
            if k in refusals:
                raise refusals[k]
        used = [k for k in used if indices[self._places[k][0]]]
        key = varied, any(map(is_traced, values))
        if used and key not in self._kept:
            self._kept[key] = self._slopes(values, varied)
        totals: dict[int, TensorLike] = {}  # for each job
        for k in used:
            j = self._places[k][0]
            rows = _contracted(self._kept[key][k], cotangents[k], self.jobs[j].tape.batch_size)
            totals[j] = totals[j] + rows if j in totals else rows
        gradients = {i: np.zeros(shape_of(values[i])) for i in varied}
        for j, total in totals.items():
            for row, i in enumerate(indices[j]):
                gradients[i] = total[row] if shape_of(values[i]) else total[row].sum()
        return list(gradients.values())

    def push_forward(
        self, values: Sequence[TensorLike], varied: Varied, tangents: Sequence[TensorLike]
    ) -> dict[int, TensorLike]:
        change, indices = dict(zip(varied, tangents, strict=True)), self._indices(varied)
        found = {}
        for k, slopes in self._slopes(values, varied).items():
            j = self._places[k][0]
            batch = self.jobs[j].tape.batch_size or 1
            rows = qml.math.stack([qml.math.real(change[i]) * np.ones(batch) for i in indices[j]])
            weighted = rows[..., None] * slopes.reshape(len(rows), batch, -1)
            found[k] = weighted.sum(0).reshape(slopes.shape[1:])
        return found

    def _refusals(self, values: Sequence[TensorLike], varied: Varied) -> dict[int, Exception]:
        """Why each output has no derivative, for those that have none."""
        if varied not in self._refused:
            jobs = self.bound_jobs(frameworks.numbers_or_stand_ins(values))
            of_circuits = [
                _refusal(self._check_circuit, j, jobs[j].tape, parameters)
                for j, parameters in enumerate(self.parameters(varied))
            ]
            indices, found = self._indices(varied), {}
            for k, (j, m) in enumerate(self._places):
                error = of_circuits[j]
                if self._rule is not None and indices[j] and error is None:
                    error = _refusal(self._rule.check_measurement, jobs[j].tape.measurements[m])
                if error is not None:
                    found[k] = error
            self._refused[varied] = found
        return self._refused[varied]

    def _check_circuit(self, j: int, tape: QuantumScript, parameters: list[int]) -> None:
        self.check_nothing_hidden(j)
        if not parameters:
            return
        if self._rule is None:
            raise QuantumFunctionError("Derivatives cannot be calculated with diff_method=None.")
        self._rule.check_circuit(tape, parameters)

    def _slopes(self, values: Sequence[TensorLike], varied: Varied) -> Slopes:
        refusals, parameters = self._refusals(values, varied), self.parameters(varied)
        outputs = [
            k for k, (j, _) in enumerate(self._places) if parameters[j] and k not in refusals
        ]
        if not outputs:
            return {}
        framework = frameworks.tracing_framework(values)
        if framework is not None and self._run_traced is not None:
            found = self._differences(values, parameters, outputs, self._run_traced)
            return dict(zip(outputs, found, strict=True))

        def evaluate(known: Sequence[TensorLike]) -> list[Result]:
            numbers = [to_numpy(value) for value in known]
            return self._differences(numbers, parameters, outputs, self.simulator.run)

        def rehearse(stand_ins: Sequence[TensorLike]) -> list[Layout]:
            jobs = self._derivable_jobs(stand_ins, outputs)
            found = [layout for job in jobs for layout in layouts(job)]
            return [
                Layout((len(parameters[self._places[k][0]]), *found[k].shape), _kind(found[k]))
                for k in outputs
            ]

        last = LastDerivative(evaluate, rehearse, RAISE_MAX_DIFF)
        return dict(zip(outputs, frameworks.call(last, values, framework), strict=True))

    def _differences(
        self,
        values: Sequence[TensorLike],
        parameters: list[list[int]],
        outputs: list[int],
        run: Run,
    ) -> list[TensorLike]:
        """Run the rule's circuits for all jobs at once, and combine them for these outputs."""
        assert self._rule is not None
        jobs = self._derivable_jobs(values, outputs)
        chosen = dict.fromkeys(self._places[k][0] for k in outputs)
        recipes = {j: self._rule.recipe(jobs[j].tape, parameters[j]) for j in chosen}
        derived = [
            self.simulator.derived(jobs[j], tape) for j in chosen for tape in recipes[j].tapes
        ]
        results = iter(run(derived) if derived else [])
        numbering = self.by_job(range(len(self._places)))
        found = {}
        for j, recipe in recipes.items():
            rows = recipe.slopes(list(islice(results, len(recipe.tapes))))
            for column, (k, layout) in enumerate(zip(numbering[j], layouts(jobs[j]), strict=True)):
                found[k] = [row[column] for row in rows], layout
        return [_stacked(*found[k]) for k in outputs]

    def _derivable_jobs(self, values: Sequence[TensorLike], outputs: list[int]) -> list[Job]:
        """The jobs, with a mean in place of each measurement that is not among ``outputs``.

        It keeps the observable, so that all parameters keep their indices.
        """
        kept, jobs = {self._places[k] for k in outputs}, []
        for j, job in enumerate(self.bound_jobs(values)):
            with unrecorded():
                measurements = [
                    m if (j, place) in kept else qml.expval(m.obs or qml.Identity(job.wires[0]))
                    for place, m in enumerate(job.tape.measurements)
                ]
            tape = QuantumScript(job.tape.operations, measurements, job.tape.shots)
            jobs.append(replace(job, tape=tape))
        return jobs


def _refusal(check: Callable[..., None], *arguments: object) -> Exception | None:
    try:
        check(*arguments)
    except (RefusedError, QuantumFunctionError) as error:
        return error
    return None


def _is_used(cotangent: TensorLike | None) -> bool:
    return cotangent is not None and (is_traced(cotangent) or bool(to_numpy(cotangent).any()))


def _kind(layout: Layout) -> type:
    """The type of an output's slopes."""
    return complex if layout.dtype is complex else float


def _stacked(slopes: list[TensorLike], layout: Layout) -> TensorLike:
    """A rule gives a bare 0 where an output does not depend on a parameter."""
    if not any(map(is_traced, slopes)):
        rows = [np.broadcast_to(to_numpy(slope), layout.shape) for slope in slopes]
        return np.array(rows, _kind(layout))
    zero = 0 * next(filter(is_traced, slopes))
    return qml.math.stack([zero + slope for slope in slopes])


def _contracted(slopes: TensorLike, cotangent: TensorLike, batch: int | None) -> TensorLike:
    """``Re Σ slopes · cotangent`` for each parameter and batch item."""
    if not is_traced(slopes):
        slopes = to_numpy(slopes)
        slopes = qml.math.convert_like(slopes, cotangent) if is_traced(cotangent) else slopes
    if not is_traced(cotangent):
        cotangent = qml.math.convert_like(to_numpy(cotangent), slopes)
    return qml.math.real(slopes * cotangent).reshape((len(slopes), batch or 1, -1)).sum(2)
