"""The objects that are kept as pickles, to check that later versions still load them.

Run this file with a released version on the path to write ``<version>.pickle`` beside it. It uses
only public names. Never write a stored file again: it stands for what users have on their disks.
"""

import pickle
from pathlib import Path

import numpy as np
import pennylane as qml
import scipy.linalg

import pennylane_dgauss as dg

WIRES = ["a", "b", "c", "d"]


def inputs():
    """Plain arrays, from which a test can tell what each object should do."""
    rng = np.random.default_rng(1)
    h, d = rng.normal(size=(8, 8)), rng.normal(size=8)
    h = (h - h.T) / 2
    return {
        "h": h,
        "d": d,
        "R": scipy.linalg.expm(2 * np.block([[h, -d[:, None]], [d[None], np.zeros((1, 1))]])),
        "A": np.exp(0.2j) * qml.Rot(0.3, 0.9, -0.4, 0).matrix(),
        "B": np.exp(0.2j) * qml.Rot(-1.1, 0.5, 0.7, 0).matrix(),
        "weights": rng.normal(size=(2, 8)),
        "polarization": np.array([0.9, -0.6, 0.3, 0.1]),
    }


def states(given):
    def evolved(polarization):
        return dg.GaussianState.product(np.outer(polarization, [0, 0, 1])).evolve(given["R"])

    used = evolved(np.ones(4))
    used.normal_form(), used.embed(), hash(used)  # these fill its caches
    return {"pure": evolved(np.ones(4)), "mixed": evolved(given["polarization"]), "used": used}


def circuits(given):
    state = states(given)
    return {
        "Matchgate": [dg.Matchgate(given["A"], given["B"], WIRES[1:3])],
        "GaussianRotation": [dg.GaussianRotation(given["R"], WIRES)],
        "inverse GaussianRotation": [dg.GaussianRotation(given["R"], WIRES, inverse=True)],
        "DisplacedGaussianUnitary": [dg.DisplacedGaussianUnitary(given["h"], given["d"], WIRES)],
        "pure GaussianStatePrep": [dg.GaussianStatePrep(state["used"], WIRES)],
        "mixed GaussianStatePrep": [dg.GaussianStatePrep(state["mixed"], WIRES)],
        "MatchgateLayers": [dg.MatchgateLayers(given["weights"], WIRES)],
        "EvenEmbedding": [dg.EvenEmbedding(WIRES)],
        "FermionicConvolution": [dg.FermionicConvolution(WIRES)],
        "synthesize": dg.compiler.synthesize(given["R"], WIRES),
    }


def tape(name, operations):
    start = [] if "StatePrep" in name else [qml.RY(0.7, "a"), qml.X("c")]
    measurements = [dg.covariance(), qml.expval(qml.Z("b"))]
    return qml.tape.QuantumScript([*start, *operations], measurements)


if __name__ == "__main__":
    given = inputs()
    stored = {"states": states(given), "circuits": circuits(given)}
    stored["tapes"] = {name: tape(name, ops) for name, ops in circuits(given).items()}
    for each in stored["tapes"].values():  # a tape that has run holds more than a new one
        qml.execute([each], qml.device("dgauss", wires=WIRES), cache=True)
    with Path(__file__).with_name(f"{dg.__version__}.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
