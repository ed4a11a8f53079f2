"""The device as a JAX function with a custom vector-Jacobian product.

PennyLane's own bridge takes every traced value as trainable, and hides errors inside compiled
code. This one knows what is really differentiated, and refuses a circuit while it is traced.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ..gaussian.arrays import MAX_VECTOR_WIRES
from ..lowering.errors import RefusedError
from .job import Job

_GENERIC = 0.37  # stands in for an unknown angle


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Perturbed:
    which: tuple[int, ...]


def execute(jobs: list[Job], run: Callable[..., Any], pull_back: Callable[..., Any]) -> Any:
    """The results of ``run(jobs)``, differentiable through ``pull_back(jobs, cotangents)``."""
    slots, traced = [], []
    for j, job in enumerate(jobs):
        for k, value in enumerate(job.tape.get_parameters(trainable_only=False)):
            if isinstance(value, jax.core.Tracer):
                slots.append((j, k))
                traced.append(value)

    def bound(values: Any, perturbed: Any = ()) -> list[Job]:
        new: list[dict[int, Any]] = [{} for _ in jobs]
        trainable: list[list[int]] = [[] for _ in jobs]
        for (j, k), value in zip(slots, values, strict=True):
            new[j][k] = np.asarray(value)
        for j, k in (slots[i] for i in perturbed):
            trainable[j].append(k)
        return [
            replace(
                job, tape=job.tape.bind_new_parameters(list(mine.values()), list(mine)), trainable=t
            )
            for job, mine, t in zip(jobs, new, trainable, strict=True)
        ]

    def rehearsal(values: Any, perturbed: Any) -> list[Job]:
        """The jobs, with generic angles where there are no values yet."""
        known = [np.full(v.shape, _GENERIC, v.dtype) if _abstract(v) else v for v in values]
        return bound(known, perturbed)

    def values_of(values: Any, perturbed: Any = ()) -> Any:
        if not _abstract(values):
            return jax.tree.map(jax.numpy.asarray, run(bound(values, perturbed)))
        shapes = tuple(map(_result_shapes, rehearsal(values, perturbed)))
        return _callback(lambda known: run(bound(known, perturbed)), shapes, values)

    def forward(primals: Any) -> Any:
        values = [p.value for p in primals]
        perturbed = _Perturbed(tuple(i for i, p in enumerate(primals) if p.perturbed))
        return values_of(values, perturbed.which), (values, perturbed)

    def backward(saved: Any, cotangents: Any) -> Any:
        values, perturbed = saved

        def gradients(known: Any, known_cotangents: Any) -> list[Any]:
            parts = pull_back(
                bound(known, perturbed.which), jax.tree.map(np.asarray, known_cotangents)
            )
            return [gradient for part in parts for gradient in part]

        if _abstract((values, cotangents)):
            for job, mine in zip(rehearsal(values, perturbed.which), cotangents, strict=True):
                if plan := _plan(job):
                    parts = mine if isinstance(mine, tuple) else [mine]
                    used = [k for k, c in enumerate(parts) if not isinstance(c, SymbolicZero)]
                    plan.check_differentiable(used)
        shapes = [jax.ShapeDtypeStruct(values[i].shape, values[i].dtype) for i in perturbed.which]
        cotangents = jax.tree.map(lambda c: 0.0 if isinstance(c, SymbolicZero) else c, cotangents)
        found = dict(
            zip(perturbed.which, _callback(gradients, shapes, values, cotangents), strict=True)
        )
        return ([found.get(i) for i in range(len(values))],)

    function = jax.custom_vjp(lambda values: values_of(values))
    function.defvjp(forward, backward, symbolic_zeros=True)
    return function(traced) if traced else values_of([])


def _abstract(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _callback(function: Callable[..., Any], shapes: Any, *args: Any) -> Any:
    def typed(*known: Any) -> Any:
        return jax.tree.map(lambda x, like: np.asarray(x, like.dtype), function(*known), shapes)

    if not _abstract(args):  # a direct call lets errors through as they are
        return jax.tree.map(jax.numpy.asarray, typed(*args))
    return jax.pure_callback(typed, shapes, *args, vmap_method="sequential")


def _plan(job: Job) -> Any:
    """Raise if a circuit with stand-in values is not Gaussian."""
    try:
        return job.prepare()[1]
    except RefusedError:  # a stand-in is no valid matrix or state; the real value decides later
        return None


def _result_shapes(job: Job) -> Any:
    tape, n = job.tape, len(job.wires)
    batch, shapes = tape.batch_size, []
    for m in tape.measurements:
        shape = m.shape(None, n)
        if np.prod(shape, dtype=float) > max(2**MAX_VECTOR_WIRES, (2 * n + 1) ** 2):
            job.prepare()  # names the limit
        dtype = jax.dtypes.canonicalize_dtype(m.numeric_type)
        shapes.append(jax.ShapeDtypeStruct((batch, *shape) if batch else shape, dtype))
    _plan(job)
    return shapes[0] if len(shapes) == 1 else tuple(shapes)
