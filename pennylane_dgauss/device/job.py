"""One tape with all that is needed to run it, here or on a worker."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, islice
from math import prod

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript
from pennylane.typing import Result, TensorLike

from ..derivatives.rule import Outputs
from ..gaussian.arrays import Array, TooLargeError
from ..gaussian.program import FIXED
from ..lowering.errors import NotGaussianError, RefusedError
from ..lowering.lower import check_wires
from ..lowering.values import shape_of, unrecorded
from ..measurement.non_gaussian.options import Options
from .planning import Planned, Task, make_plan


@dataclass
class Job:
    tape: QuantumScript
    wires: list[Hashable]
    trainable: Sequence[int] = ()  # parameters that are read for their structure, not their value
    seed: int | None = None
    postselect_mode: str | None = None
    progress: bool = False
    non_gaussian: Options = Options()

    @cached_property
    def planned(self) -> Planned:
        """Kept from the forward to the backward pass."""
        tape = self.tape
        check_wires((w for m in tape.measurements for w in m.wires.labels), set(self.wires))
        counts = [0 if m.obs is None else len(m.obs.data) for m in tape.measurements]
        slots = self._slots()
        rest = iter(slots[len(slots) - sum(counts) :] or [FIXED] * sum(counts))
        of_observables = [list(islice(rest, count)) for count in counts]
        task = Task(tape, self.wires, slots, of_observables, self.non_gaussian)
        try:
            with _refusing(), unrecorded():
                return make_plan(task)
        except NotGaussianError as error:
            if _is_hadamard_test(tape):
                error.args = (f"{error} {_HADAMARD_TEST}",)
            raise

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        """Of the trainable parameters."""
        data = self.tape.get_parameters(trainable_only=False) if self.trainable else []
        return [shape_of(data[k]) for k in self.trainable]

    def _slots(self) -> list[int]:
        """Where each parameter starts among the trainable numbers, laid end to end."""
        if not self.trainable:
            return []
        slots = [FIXED] * len(self.tape.get_parameters(trainable_only=False))
        starts = accumulate(map(prod, self._shapes), initial=0)
        for k, start in zip(self.trainable, starts, strict=False):
            slots[k] = start
        return slots

    def outputs(self) -> Outputs:
        """The result of each measurement, for each entry of the shot vector."""
        plan = self.planned.plan
        if not self.trainable:
            del self.planned  # a shift rule has thousands of jobs
        with _refusing():
            if not self.tape.shots:
                return plan.results()  # type: ignore[call-arg]
            rng = np.random.default_rng(self.seed)
            bins = plan.results(rng, self.postselect_mode, self.progress)  # type: ignore[call-arg]
        return [output for each in bins for output in each]

    def vjp(self, cotangents: Sequence[TensorLike]) -> list[Array]:
        """The gradient of ``Re Σ cotangents · outputs`` by each trainable parameter."""
        if self.tape.shots:
            raise RefusedError('Adjoint derivatives need an analytic run. Use "parameter-shift".')
        ends = list(accumulate(map(prod, self._shapes), initial=0))
        with _refusing():
            flat = self.planned.plan.gradient(cotangents, ends[-1])  # type: ignore[union-attr]
        return [
            flat[lo:hi].reshape(s) for lo, hi, s in zip(ends, ends[1:], self._shapes, strict=False)
        ]

    def jacobian(self) -> Result:
        """For each measurement and each trainable parameter, an array of both their shapes."""
        outputs, blocks = self.outputs(), []
        for k, output in enumerate(outputs):
            rows = []
            for index in np.ndindex(np.shape(output)):
                unit = np.zeros_like(output)
                unit[index] = 1
                row = self.vjp([unit if j == k else 0.0 for j in range(len(outputs))])
                if np.iscomplexobj(output):  # Im z = Re(-i z)
                    imaginary = self.vjp(
                        [-1j * unit if j == k else 0.0 for j in range(len(outputs))]
                    )
                    row = [re + 1j * im for re, im in zip(row, imaginary, strict=True)]
                rows.append(row)
            columns = zip(zip(*rows, strict=True), self._shapes, strict=True)
            blocks.append(_packed([np.reshape(c, np.shape(output) + s) for c, s in columns]))
        return _packed(blocks)


def _packed(results: list[Result]) -> Result:
    return results[0] if len(results) == 1 else tuple(results)


@contextmanager
def _refusing() -> Iterator[None]:
    """Turn a size limit of the mathematics into a device error."""
    try:
        yield
    except TooLargeError as error:
        raise RefusedError(str(error)) from None


_HADAMARD_TEST = (
    "This circuit is a Hadamard test, whose controlled gates PennyLane may have added. For "
    'qml.metric_tensor, pass approx="block-diag". For diff_method="hadamard", use the default.'
)


def _is_hadamard_test(tape: QuantumScript) -> bool:
    """Whether a wire gets a Hadamard gate, and then only controls gates until it is measured."""
    for first in (op for op in tape.operations if isinstance(op, qml.Hadamard)):
        wire = first.wires[0]
        gates = [op for op in tape.operations if wire in op.wires]
        controls = [op for op in gates if not isinstance(op, qml.Hadamard | qml.Barrier)]
        measured = all(m.obs is not None and wire in m.wires for m in tape.measurements)
        only_controls = all(wire in getattr(op, "control_wires", ()) for op in controls)
        if gates[0] is first and controls and only_controls and measured:
            return True
        break  # the test's own wire comes first
    return False
