import os
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError
from references import (
    brickwork,
    chain,
    close,
    fits_distribution,
    indices_of,
    random_circuit,
    random_hermitian,
    run,
    seeds,
    word,
)

import pennylane_dgauss as dg


@given(seeds, st.integers(1, 6))
def test_samples_follow_the_exact_distribution(seed, n):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops, some = (
        random_circuit(rng, wires, edges=bool(seed % 3)),
        rng.permutation(n)[: rng.integers(1, n + 1)].tolist(),
    )
    basis = qml.probs(op=word(rng.choice(list("XYZ"), len(some)), some))
    everything, part, tilted = run(
        "dgauss", ops, [qml.sample(), qml.sample(wires=some), basis], n, 3000, seed
    )
    exact = run("default.qubit", ops, [qml.probs(), basis], n)
    fits_distribution(indices_of(everything), exact[0])
    fits_distribution(
        np.repeat(np.arange(len(tilted)), np.rint(3000 * tilted).astype(int)), exact[1]
    )
    assert np.array_equal(part, everything[:, some])


def test_expectations_and_variances(rng):
    observables = [
        chain(range(4)),
        qml.X(0) @ qml.Y(3),
        qml.H(1) @ qml.Hermitian(random_hermitian(rng, 2), 2),
        qml.Hermitian(random_hermitian(rng, 4), [3, 0]),
        qml.Projector([1, 0], [2, 1]),
        2 * qml.Z(0) @ qml.Z(2) - qml.Z(1) + 0.5 * qml.I(0),
        3 * qml.I(1),
    ]
    ops, shots = random_circuit(rng, list(range(4))), 200_000
    measurements = [kind(obs) for obs in observables for kind in (qml.expval, qml.var)]
    close(
        run("dgauss", ops, measurements, 4, shots, 0),
        run("default.qubit", ops, measurements, 4),
        0.06,
    )
    for obs in observables:
        samples, levels = (
            run("dgauss", ops, [qml.sample(obs)], 4, 50, 0),
            np.linalg.eigvalsh(qml.matrix(obs)),
        )
        assert np.abs(samples[:, None] - levels).min(axis=1).max() < 1e-10


def layout(result):
    if isinstance(result, dict):
        return sorted(result)
    if isinstance(result, tuple | list):
        return [layout(part) for part in result]
    return np.shape(result), np.asarray(result).dtype


@pytest.mark.parametrize("shots", [1, 200, (100, 100, 300)])
@pytest.mark.parametrize("angle", [1.5, np.array([1.5, 1.6])])
def test_shapes_and_types_are_those_of_default_qubit(shots, angle):
    ops = [qml.RX(angle, 0), qml.IsingXX(1.4, [0, 1])]
    for m in [
        qml.sample(), qml.sample(wires=1), qml.sample(qml.X(0) @ qml.Z(1)),
        qml.sample(wires=0, dtype="int8"),
        qml.counts(all_outcomes=True), qml.counts(qml.Y(0), all_outcomes=True), qml.probs([1, 0]),
        qml.expval(qml.Z(0)), qml.var(qml.Z(0)), qml.expval(chain([0, 1])),
    ]:  # fmt: skip
        assert layout(run("dgauss", ops, [m, m], 3, shots)) == layout(
            run("default.qubit", ops, [m, m], 3, shots)
        )


def test_counts():
    counts = run(
        "dgauss", [qml.X(2), qml.H(1)], [qml.counts(wires=[2, 0]), qml.counts(2 * qml.X(1))], 3, 7
    )
    assert counts == ({"10": 7}, {2.0: 7})


def test_wide_samples_conserve_particles_and_match_exact_marginals(rng):
    n, bits = 300, rng.integers(2, size=300)
    ops = [qml.BasisState(bits, range(n))]
    ops += [
        qml.SingleExcitation(rng.normal(), [j, j + 1])
        for k in range(8)
        for j in range(k % 2, n - 1, 2)
    ]
    samples = run("dgauss", ops, [qml.sample()], n, 2000, 0)
    assert (samples.sum(axis=1) == bits.sum()).all()
    fits_distribution(
        indices_of(samples[:, 280:284]), run("dgauss", ops, [qml.probs(range(280, 284))], n)
    )


def test_wide_samples_in_a_tilted_basis(rng):
    n = 60
    ops = [*(qml.RY(rng.normal(), j) for j in range(n)), *brickwork(rng, n, 40)]
    ops += [qml.Rot(*rng.normal(size=3), j) for j in range(n)]
    samples = run("dgauss", ops, [qml.sample()], n, 4000, 0)
    fits_distribution(
        indices_of(samples[:, 55:58]), run("dgauss", ops, [qml.probs([55, 56, 57])], n)
    )


SEEDED = """
import hashlib, numpy as np, pennylane as qml, pennylane_dgauss as dg
@qml.qnode(qml.device("dgauss", wires=40, seed=7), shots=500)
def circuit(noisy):
    dg.MatchgateLayers(np.random.default_rng(0).normal(size=(20, 80)), range(40))
    if noisy:
        qml.BitFlip(0.3, 5), qml.measure(7), qml.IsingXX(0.3, [7, 8])
    return qml.sample()
print(hashlib.sha256(circuit(False).tobytes() + circuit(True).tobytes()).hexdigest())
"""


def test_a_seed_gives_the_same_samples_on_any_number_of_threads():
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", SEEDED], env=os.environ | {"NUMBA_NUM_THREADS": count}
        )
        for count in "13"
    }
    assert len(outputs) == 1


def test_runs_differ_and_leave_the_global_generator_alone():
    before = np.random.get_state()[1].copy()
    node = qml.QNode(lambda: (qml.H(0), qml.sample())[1], qml.device("dgauss"), shots=100)
    assert not np.array_equal(node(), node())
    assert np.array_equal(before, np.random.get_state()[1])


def test_tracker_and_progress_bar(capsys):
    device = qml.device("dgauss", progress=True)
    with qml.Tracker(device) as tracker:
        qml.QNode(lambda: qml.sample(wires=0), device, shots=17)()
    assert (tracker.totals["executions"], tracker.totals["shots"]) == (1, 17)
    assert "17/17" in capsys.readouterr().err


@pytest.mark.parametrize("measurement", [dg.covariance(), qml.state()])
def test_other_measurements_are_refused(measurement):
    with pytest.raises(DeviceError, match="not accepted with finite shots"):
        run("dgauss", [], [measurement], 2, 10)
