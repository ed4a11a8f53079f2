"""The exact value of each measurement in the reference's final state."""

from functools import singledispatch

import numpy as np
from pennylane import measurements as mp
from references import covariance_of, entropy_of

from .reference import Covariance, index_on, matrix_of


@singledispatch
def value(measurement, final):
    raise NotImplementedError(f"The reference has no value for {measurement}.")


def wires_of(measurement, final):
    return list(measurement.wires) or final.all_wires


def outcome_values(measurement, final):
    """A statistic's value in each branch. A list of outcomes is read as a binary number."""
    parts = measurement.mv if isinstance(measurement.mv, list) else [measurement.mv]
    table = [[final.outcome(part, outcomes) for part in parts] for outcomes in final.branches]
    return np.array(table) @ (1 << np.arange(len(parts))[::-1])


def spectrum(measurement, final):
    """The values that one shot can have, perhaps repeated, and their probabilities."""
    if measurement.mv is not None:
        weights = [np.trace(rho).real for rho in final.branches.values()]
        return outcome_values(measurement, final), np.array(weights)
    if measurement.obs is None:
        return index_on(wires_of(measurement, final), final.line), final.rho.diagonal().real
    wires = list(measurement.obs.wires)
    eigenvalues, vectors = np.linalg.eigh(matrix_of(measurement.obs, wires))
    return eigenvalues, (vectors.conj().T @ final.reduced(wires) @ vectors).diagonal().real


@value.register
def _expval(measurement: mp.ExpectationMP, final):
    values, weights = spectrum(measurement, final)
    return weights @ values


@value.register
def _var(measurement: mp.VarianceMP, final):
    values, weights = spectrum(measurement, final)
    return weights @ values**2 - (weights @ values) ** 2


@value.register
def _probs(measurement: mp.ProbabilityMP, final):
    if measurement.mv is not None:
        count = len(measurement.mv) if isinstance(measurement.mv, list) else 1
        return np.bincount(*spectrum(measurement, final), minlength=2**count)
    wires = wires_of(measurement, final)
    rho = final.reduced(wires)
    for gate in [] if measurement.obs is None else measurement.obs.diagonalizing_gates():
        unitary = matrix_of(gate, wires)
        rho = unitary @ rho @ unitary.conj().T
    return rho.diagonal().real


@value.register
def _density_matrix(measurement: mp.StateMP, final):
    """Also for ``qml.state()``, whose global phase is free."""
    return final.reduced(wires_of(measurement, final))


@value.register
def _covariance(measurement: Covariance, final):
    return covariance_of(final.reduced(final.all_wires))


@value.register
def _purity(measurement: mp.PurityMP, final):
    return np.linalg.norm(final.reduced(measurement.wires)) ** 2


@value.register
def _vn_entropy(measurement: mp.VnEntropyMP, final):
    return entropy_of(final.reduced(measurement.wires)) / np.log(measurement.log_base or np.e)


@value.register
def _mutual_info(measurement: mp.MutualInfoMP, final):
    a, b = map(list, measurement.raw_wires)
    entropies = [entropy_of(final.reduced(wires)) for wires in (a, b, a + b)]
    return (entropies[0] + entropies[1] - entropies[2]) / np.log(measurement.log_base or np.e)
