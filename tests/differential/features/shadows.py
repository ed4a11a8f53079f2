"""Classical shadows."""

import numpy as np
from pennylane import measurements as mp
from references import PAULI

from .. import sampled
from ..case import MEASUREMENTS
from ..reference import matrix_of
from . import words

# For each recipe and bit, the projector that the wire was found in.
PROJECTORS = np.array([(PAULI["I"] + sign * PAULI[p]) / 2 for p in "XYZ" for sign in (1, -1)])
MAX_WIRES = 3


@MEASUREMENTS.add(4)
def shadow(case):
    if not case.shots or case.order:
        return None
    case.note("shadow")
    if case.chance(0.3):
        return (
            f"qml.shadow_expval({words.product(case, words.any_word(case, 1))}, seed={case.seed})"
        )
    return f"qml.classical_shadow({case.wires(case.some_positions(MAX_WIRES))}, seed={case.seed})"


@sampled.check.register
def _shadow(measurement: mp.ClassicalShadowMP, final, result, shots):
    wires = list(measurement.wires)
    fits = np.ndim(result) == 3 and result.shape[::2] == (2, len(wires))
    sampled.require(fits, f"{measurement} has shape {np.shape(result)}")
    shots.check_count(result.shape[1])
    effects = np.ones((1, 1, 1))
    for _ in wires:
        effects = np.array([np.kron(effect, p / 3) for effect in effects for p in PROJECTORS])
    weights = np.einsum("kab,ba->k", effects, final.reduced(wires)).real
    bits, recipes = result.astype(int)
    drawn = (2 * recipes + bits) @ 6 ** np.arange(len(wires))[::-1]
    counts = np.unique(drawn, return_counts=True)
    sampled.check_draws(*counts, np.arange(len(weights)), weights, measurement)


@sampled.check.register
def _shadow_expval(measurement: mp.ShadowExpvalMP, final, result, shots):
    expected = np.trace(matrix_of(measurement.H, final.line) @ final.rho).real
    sampled.require_close(result, expected, 3 ** len(measurement.wires) * shots.error, measurement)
