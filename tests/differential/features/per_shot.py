"""Exact values in each shot's own state. The linear ones average to those of the mixture."""

import numpy as np
from pennylane import measurements as mp

from .. import exact, sampled
from ..case import MEASUREMENTS, OBSERVABLES
from ..reference import PerShot


@MEASUREMENTS.add(5)
def per_shot(case):
    if not case.shots or case.order:
        return None
    case.note("per-shot")
    if case.chance(0.4):
        return f"dg.per_shot(qml.probs({case.wires(case.some_positions(3))}))"
    return f"dg.per_shot(qml.expval({OBSERVABLES.write(case)}))"


@sampled.check.register
def _per_shot(measurement: PerShot, final, result, shots):
    inner, result = measurement.measurement, np.asarray(result)
    shots.check_count(len(result))
    expected, tolerance = exact.value(inner, final), sampled.SAME_EIGENVALUE
    if isinstance(inner, mp.ProbabilityMP):
        sampled.require_close(result.sum(axis=1), np.ones(len(result)), tolerance, inner)
    # All shots of a pure final state are alike.
    if np.vdot(final.rho, final.rho).real < 1 - 1e-12:
        tolerance += sampled.bound(inner, final) * shots.error
    sampled.require_close(result.mean(axis=0), expected, tolerance, inner)
