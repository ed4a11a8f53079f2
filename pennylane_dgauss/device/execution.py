"""Decide for each tape how it is differentiated, and run it in the caller's framework."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pennylane as qml
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from ..derivatives import frameworks
from ..derivatives.expanded import bound
from ..derivatives.expose import Exposure
from ..derivatives.hidden import hidden_values
from ..derivatives.rule import Outputs
from ..derivatives.shift_rule import ShiftRule
from ..lowering.errors import RefusedError
from ..lowering.reading.tree import is_trainable
from ..lowering.values import is_traced
from .differentiation.adjoint import AdjointJobs
from .differentiation.shifted import ShiftedJobs
from .differentiation.traced import Traced, TracedJobs, hidden_error
from .job import Job
from .request import Request
from .simulator import Simulator


class Route(NamedTuple):
    traced: Traced
    is_adjoint: bool


def execute(jobs: list[Job], request: Request, simulator: Simulator) -> list[Outputs]:
    routes = [route(job, request) for job in jobs]
    outputs: dict[int, Outputs] = {}
    for is_adjoint in (True, False):
        chosen = [k for k, each in enumerate(routes) if each.is_adjoint == is_adjoint]
        if chosen:
            function = _function([routes[k].traced for k in chosen], is_adjoint, request, simulator)
            outputs |= zip(chosen, _call(function, request), strict=True)
    return [outputs[k] for k in range(len(jobs))]


def route(job: Job, request: Request) -> Route:
    """The backward pass where it is allowed. It gives only first derivatives, so for higher ones
    the shift rule comes first, if that is exact."""
    if not request.prefers_adjoint(job.tape):
        traced = _traced(job, Exposure(is_traced, plain=True, order=request.order), request)
        if not request.allows_adjoint(job.tape) or _has_shift_rule(traced):
            return Route(traced, is_adjoint=False)
    follows = is_traced if request.interface == Interface.NUMPY else is_trainable
    traced = _traced(job, Exposure(follows, plain=False), request)
    # A call outside a gradient must accept the same circuits as the gradient will.
    trainable = list(traced.values) or (
        _marked(traced.job.tape) if request.interface != Interface.NUMPY else []
    )
    return Route(traced._replace(job=replace(traced.job, trainable=trainable)), is_adjoint=True)


def _traced(job: Job, expose: Exposure, request: Request) -> Traced:
    if request.interface == Interface.NUMPY and _lists_tensors(job.tape):
        return Traced(job, {}, [])  # interface=None asks for plain numbers
    tape = expose(job.tape)
    parameters = tape.get_parameters(trainable_only=False)
    values = {k: value for k, value in enumerate(parameters) if is_traced(value)}
    hidden = list(hidden_values(tape))
    for holder, value in hidden:
        # Only PyTorch marks values for which no derivative may ever be asked.
        if qml.math.get_interface(value) != "torch":
            raise hidden_error(holder)
    return Traced(replace(job, tape=tape), values, hidden)


def _lists_tensors(tape: QuantumScript) -> bool:
    types = set(map(type, tape.get_parameters(trainable_only=False)))
    return any(hasattr(each, "detach") for each in types)


def _marked(tape: QuantumScript) -> list[int]:
    """The parameters that autograd would follow."""
    parameters = tape.get_parameters(trainable_only=False)
    return [k for k, value in enumerate(parameters) if is_trainable(value)]


def _has_shift_rule(traced: Traced) -> bool:
    if not traced.values:
        return False
    numbers = frameworks.numbers_or_stand_ins(list(traced.values.values()))
    tape = bound(traced.job.tape, dict(zip(traced.values, numbers, strict=True)))
    rule = ShiftRule({})
    try:
        rule.check_circuit(tape, list(traced.values))
        for m in tape.measurements:
            rule.check_measurement(m)
    except RefusedError:
        return False
    return True


def _function(
    traced: list[Traced], is_adjoint: bool, request: Request, simulator: Simulator
) -> TracedJobs:
    if is_adjoint:
        return AdjointJobs(traced, simulator, request.order)
    run_traced = None
    if request.order > 1:
        run_traced = partial(execute, request=request.next_order(), simulator=simulator)
    return ShiftedJobs(traced, simulator, request.rule(), run_traced)


def _call(function: TracedJobs, request: Request) -> list[Outputs]:
    framework = function.framework
    if request.interface == Interface.JAX_JIT and function.is_random:
        framework = "jax"  # or else one draw would be compiled in as a constant
    outputs = frameworks.call(function, function.values, framework)
    if framework is None:
        outputs = [frameworks.converted(output, request.framework) for output in outputs]
    return [list(each) for each in function.by_job(outputs)]
