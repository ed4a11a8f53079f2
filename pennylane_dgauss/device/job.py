"""One tape with all that is needed to run it, here or on a worker."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from math import prod
from typing import Any

import numpy as np
import pennylane as qml

from ..gaussian.arrays import TooLargeError
from ..lowering.errors import RefusedError
from ..lowering.lower import Lowered, check_wires, lower
from ..lowering.reading.gates import FIXED
from ..lowering.values import unrecorded
from ..measurement.exact import Plan
from ..measurement.shots import Sampler
from .tape import AdjointTape


class Gradients(tuple):
    """One array for each trainable parameter."""

    def squeeze(self) -> Any:
        # PennyLane's PyTorch interface tests for emptiness with np.squeeze, which fails on a
        # plain tuple of arrays of several shapes.
        return np.empty((len(self), 0) if self else 0)


@dataclass
class Job:
    tape: qml.tape.QuantumScript
    device_wires: Sequence[Hashable] | None
    trainable: Sequence[int] = ()  # parameters that are read for their structure, not their value
    seed: int | None = None
    postselect_mode: Any = None
    progress: bool = False

    @property
    def wires(self) -> list[Hashable]:
        """The device's wires, or else the tape's in the order that ``default.qubit`` gives them."""
        if self.device_wires is not None:
            return list(self.device_wires)
        used = dict.fromkeys(w for op in self.tape.operations for w in op.wires.labels)
        wires = used | dict.fromkeys(w for m in self.tape.measurements for w in m.wires)
        if all(set(labels) == set(range(len(labels))) for labels in (used, wires)):
            return list(range(len(wires) or 1))
        return list(wires)

    def prepare(self) -> tuple[Lowered, Plan | Sampler, list[tuple[int, ...]]]:
        """Lower the tape and plan its measurements; also the trainable parameters' shapes."""
        tape, wires = self.tape, self.wires
        check_wires((w for m in tape.measurements for w in m.wires), set(wires))
        data = tape.get_parameters(trainable_only=False) if self.trainable else []
        slots, shapes, size = [FIXED] * len(data), [], 0
        for k in self.trainable:
            shapes.append(tuple(data[k].shape) if hasattr(data[k], "shape") else np.shape(data[k]))
            slots[k], size = size, size + prod(shapes[-1])
        counts = [0 if m.obs is None else len(m.obs.data) for m in tape.measurements]
        rest = iter(slots[len(slots) - sum(counts) :] or [FIXED] * sum(counts))
        with _refusing(), unrecorded():
            lowered = lower(tape.operations, wires, slots)
            if tape.shots:
                return lowered, Sampler(lowered, tape.measurements, tape.shots), shapes
            own = [list(islice(rest, count)) for count in counts]
            return lowered, Plan(lowered, tape.measurements, own), shapes

    def result(self) -> Any:
        _, plan, shapes = self.prepare()
        if isinstance(self.tape, AdjointTape):
            self.tape.prepared = list(self.trainable), plan, shapes
        with _refusing():
            if isinstance(plan, Plan):
                return _packed(plan.results())
            bins = plan.results(
                np.random.default_rng(self.seed), self.postselect_mode, self.progress
            )
        return (
            tuple(map(_packed, bins)) if self.tape.shots.has_partitioned_shots else _packed(bins[0])
        )

    def vjp(self, cotangents: Any) -> Gradients:
        plan, shapes = self._differentiable()
        return _gradients(
            plan, [cotangents] if len(self.tape.measurements) == 1 else cotangents, shapes
        )

    def jacobian(self) -> Any:
        """For each measurement and each trainable parameter, an array of both their shapes."""
        plan, shapes = self._differentiable()
        with _refusing():
            results = plan.results()
        blocks = []
        for k, result in enumerate(results):
            rows = []
            for index in np.ndindex(result.shape):
                cotangents = [
                    np.zeros(result.shape) if j == k else 0.0 for j in range(len(results))
                ]
                cotangents[k][index] = 1.0  # type: ignore[index]
                rows.append(_gradients(plan, cotangents, shapes))
            columns = zip(zip(*rows, strict=True), shapes, strict=True)
            blocks.append(_packed([np.reshape(c, result.shape + shape) for c, shape in columns]))
        return _packed(blocks)

    def _differentiable(self) -> tuple[Plan, list[tuple[int, ...]]]:
        kept = getattr(self.tape, "prepared", None)
        _, plan, shapes = kept if kept and kept[0] == list(self.trainable) else self.prepare()
        if not isinstance(plan, Plan):
            raise RefusedError('Adjoint derivatives need an analytic run. Use "parameter-shift".')
        return plan, shapes


def _gradients(plan: Plan, cotangents: Sequence[Any], shapes: list[tuple[int, ...]]) -> Gradients:
    ends = np.cumsum([0, *map(prod, shapes)]).tolist()
    with _refusing():
        flat = plan.gradient(cotangents, ends[-1])
    return Gradients(
        flat[lo:hi].reshape(s) for lo, hi, s in zip(ends, ends[1:], shapes, strict=False)
    )


def _packed(results: list[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


@contextmanager
def _refusing() -> Iterator[None]:
    """Turn a size limit of the mathematics into a device error."""
    try:
        yield
    except TooLargeError as error:
        raise RefusedError(str(error)) from None
