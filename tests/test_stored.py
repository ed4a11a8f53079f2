"""Pickles of released versions load whole, and do what they did."""

import copy
import pickle
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from references import (
    close,
    close_up_to_phase,
    convolution_unitary,
    covariance_of,
    embedding_unitary,
    matchgate_matrix,
    run,
    unitary_matrix,
    unitary_of,
    word_matrix,
)
from stored.write import WIRES, circuits, inputs, states, tape

import pennylane_dgauss as dg

every_circuit = pytest.mark.parametrize("name", circuits(inputs()))


@pytest.fixture(params=["0.1.0"])
def stored(request):
    return pickle.loads((Path(__file__).parent / f"stored/{request.param}.pickle").read_bytes())


@cache
def density_matrices():
    given = inputs()
    u = unitary_of(given["h"], given["d"])
    mixed = reduce(np.kron, [np.diag([1 + z, 1 - z]) / 2 for z in given["polarization"]])
    pure = np.outer(u[:, 0], u[:, 0].conj())
    return {"pure": pure, "used": pure, "mixed": u @ mixed @ u.conj().T}


@cache
def unitaries():
    given = inputs()
    u = unitary_of(given["h"], given["d"])
    layers = [
        gate
        for w in given["weights"]
        for gate in (
            qml.RX(w[0], 0),
            *(qml.IsingXX(w[1 + j], [j, j + 1]) for j in range(3)),
            *(qml.RZ(w[4 + j], j) for j in range(4)),
        )
    ]
    matchgate = matchgate_matrix(given["A"], given["B"])
    return {
        "Matchgate": reduce(np.kron, [np.eye(2), matchgate, np.eye(2)]),
        "GaussianRotation": u,
        "inverse GaussianRotation": u.conj().T,
        "DisplacedGaussianUnitary": u,
        "MatchgateLayers": unitary_matrix(layers, range(4)),
        "EvenEmbedding": embedding_unitary(3),
        "FermionicConvolution": convolution_unitary(2, np.pi / 8),
        "synthesize": u,
    }


def final_state(name):
    if "StatePrep" in name:
        return density_matrices()[name.split()[0]]
    vector = unitaries()[name] @ unitary_matrix([qml.RY(0.7, 0), qml.X(2)], range(4))[:, 0]
    return np.outer(vector, vector.conj())


@pytest.mark.parametrize("name", ["pure", "mixed", "used"])
def test_states(stored, name):
    state, rho = stored["states"][name], density_matrices()[name]
    assert type(state) is dg.GaussianState
    assert vars(state).keys() == vars(states(inputs())["pure"]).keys()
    assert state.is_pure == (name != "mixed")
    assert not state.covariance.flags.writeable
    close(state.covariance, covariance_of(rho))
    close(state.to_dense(), rho)
    assert {state: 1}[copy.deepcopy(state)] == 1


@every_circuit
def test_tapes_run(stored, name):
    rho, old = final_state(name), stored["tapes"][name]
    expected = covariance_of(rho), np.trace(rho @ word_matrix("IZII")).real
    rebound = old.bind_new_parameters(old.get_parameters(), old.trainable_params)
    tapes = [old, rebound, tape(name, stored["circuits"][name])]
    for result in qml.execute(tapes, qml.device("dgauss", wires=WIRES), cache=True):
        close(result, expected)


@every_circuit
def test_operators_decompose(stored, name):
    gates = [gate for op in stored["circuits"][name] for gate in decomposed(op)]
    if "StatePrep" in name:
        close(run("default.mixed", gates, [qml.state()], WIRES), final_state(name))
    else:
        close_up_to_phase(unitary_matrix(gates, WIRES), unitaries()[name])


def decomposed(op):
    return op.decomposition() if op.name not in ("RX", "RZ") else [op]


@every_circuit
def test_operators_hash_and_rebind(stored, name):
    for op in stored["circuits"][name]:
        rebound = qml.ops.functions.bind_new_parameters(op, op.data)
        rebuilt = qml.pytrees.unflatten(*qml.pytrees.flatten(op))
        assert vars(op).keys() >= vars(rebuilt).keys() - {"_hyperparameters"}
        for new in rebound, rebuilt:
            qml.assert_equal(new, op)
            assert hash(new) == hash(op)


def test_new_weights_take_effect(stored):
    (op,) = stored["circuits"]["MatchgateLayers"]
    idle = qml.ops.functions.bind_new_parameters(op, [np.zeros((2, 8))])
    close(dg.rotation(idle, WIRES), np.eye(9))
    assert hash(idle) != hash(op)
