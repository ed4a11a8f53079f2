import copy
import pickle
import tracemalloc

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from jacobians import JACOBIANS
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import (
    brickwork,
    chain,
    close,
    covariance_of,
    fits_distribution,
    random_rotation,
    random_word,
    run,
    seeds,
)
from unravel import check_trajectories

import pennylane_dgauss as dg


def monitored(rng, n, depth, rate, **options):
    ops, outcomes = [], []
    for layer in range(depth):
        for j in range(layer % 2, n - 1, 2):
            ops.append(
                (qml.IsingXX, qml.SingleExcitation)[layer % 2](rng.uniform(0, 6), [j, j + 1])
            )
        for wire in np.flatnonzero(rng.random(n) < rate).tolist():
            outcomes.append(qml.measure(wire, **options))
            ops.append(outcomes[-1].measurements[0])
    return ops, outcomes


@settings(max_examples=10)
@given(seeds, st.integers(2, 4))
def test_each_kind_is_that_of_the_postselected_circuit(seed, n):
    rng, wires = np.random.default_rng(seed), list(range(n))
    edges = [[qml.Rot(*rng.normal(size=3), w) for w in wires] for _ in range(2)]
    first, second, (i, j) = brickwork(rng, n, 2), brickwork(rng, n, 3), rng.integers(n, size=2)

    def circuit(*chosen):
        a, b = qml.measure(i, True, chosen[0]), qml.measure(j, False, chosen[1])
        middle = [*first, *a.measurements, *second, *b.measurements]
        return [*edges[0], *middle, *first, *edges[1]], [a, b]

    kinds = [qml.expval(random_word(rng, wires)), qml.var(chain(wires)), qml.probs(wires[::-1])]
    kinds += [qml.vn_entropy([0], log_base=2), qml.purity([1]), qml.mutual_info([0], [n - 1])]
    kinds += [qml.probs(op=qml.X(0) @ qml.Y(1)), qml.expval(qml.Projector([1] * n, wires))]
    ops, outcomes = circuit(None, None)
    measurements = [qml.sample(outcomes), *map(dg.per_shot, [dg.covariance(), *kinds])]
    bits, covariances, *values = run("dgauss", ops, measurements, n, 30, seed)
    for outcome in np.unique(bits, axis=0).tolist():
        ops, mine = circuit(*outcome)[0], (bits == outcome).all(axis=1)
        rho, *expected = run("default.qubit", ops, [qml.density_matrix(wires), *kinds])
        for actual, value in zip(
            [covariances, *values], [covariance_of(rho), *expected], strict=True
        ):
            close(actual[mine], np.array([value] * mine.sum()), 1e-8)


@pytest.mark.parametrize("measures", [False, True])
def test_noise_is_drawn_at_both_edges_and_between(rng, measures):
    ops = [qml.RY(0.4, 0), qml.RX(0.7, 1), qml.BitFlip(0.3, 1), *brickwork(rng, 3, 2)]
    ops += [*qml.measure(2).measurements, qml.PauliError("YZ", 0.4, [0, 2])] * measures
    ops += [*brickwork(rng, 3, 2), qml.RY(0.9, 1), qml.DepolarizingChannel(0.5, 1), qml.RX(0.3, 1)]
    check_trajectories(ops, 3, rng)


def test_noise_after_the_closing_gates_alone(rng):
    ops = [*brickwork(rng, 3, 2), qml.RY(0.9, 1), qml.PhaseFlip(0.2, 1), qml.RX(0.3, 1)]
    check_trajectories([*ops, qml.DepolarizingChannel(0.6, 1)], 3, rng)


def test_final_samples_come_from_the_same_state():
    ops = [qml.IsingXX(np.pi, [0, 1]), qml.IsingXX(np.pi, [1, 2]), qml.RY(0.3, 1), qml.RY(-0.3, 1)]
    ops += [qml.BitFlip(0.5, 1)]
    measurements = [qml.sample(qml.Z(1)), dg.per_shot(qml.expval(qml.Z(1)))]
    samples, values = run("dgauss", ops, measurements, 3, 100, 1)
    close(values, samples)
    assert 20 < (samples == 1).sum() < 80


def test_dense_and_conditional_blocks(rng):
    outcome = qml.measure(1)
    ops = [dg.GaussianRotation(random_rotation(rng, 7), range(3)), *outcome.measurements]
    block = qml.evolve(chain([1, 2]), 0.7)
    ops += [qml.BitFlip(0.3, 2), qml.ops.Conditional(~outcome, block), qml.evolve(chain([0, 1]), 1)]
    check_trajectories(ops, 3, rng)


def test_a_unitary_circuit_repeats_its_value_for_each_batch_item():
    x = np.array([0.3, 1.1])
    (values,) = [run("dgauss", [qml.IsingXX(x, [0, 1])], [dg.per_shot(qml.probs(1))], 2, 5)]
    close(values, np.repeat(np.array([np.cos(x / 2), np.sin(x / 2)]).T[:, None] ** 2, 5, axis=1))


def test_a_wide_shallow_unitary_circuit(rng):
    n, ops = 400, brickwork(rng, 400, 3)
    words = [qml.expval(qml.Z(5) @ qml.Z(300)), qml.var(qml.X(7) @ qml.X(8))]
    for kinds in (words, [qml.vn_entropy(range(200)), dg.covariance()]):
        expected = [np.array([value] * 2) for value in run("dgauss", ops, kinds, n)]
        close(run("dgauss", ops, list(map(dg.per_shot, kinds)), n, 2), expected)


def small(x, postselect=None):
    qml.RX(x, 0), qml.IsingXX(1.0, [1, 2])
    a, b = qml.measure(0, postselect=postselect), qml.measure(1)
    return qml.sample([a, b]), dg.per_shot(qml.expval(qml.Z(0) + 2 * qml.Z(2)))


def lines_up(bits, values):
    close(values, (1 - 2 * np.asarray(bits)) @ [1.0, 2.0], 1e-6)


def test_shot_vectors_batches_and_seeds():
    def results(seed):
        return qml.QNode(small, qml.device("dgauss", seed=seed), shots=(30, 50))(np.array([1, 2.0]))

    for (bits, values), shots in zip(results(1), (30, 50), strict=True):
        assert values.shape == (2, shots)
        lines_up(bits, values)
    assert np.array_equal(results(1)[1][1], results(1)[1][1])
    assert not np.array_equal(results(1)[1][1], results(2)[1][1])


@pytest.mark.parametrize(("mode", "least", "most"), [("hw-like", 1, 99), ("fill-shots", 900, 900)])
def test_postselection(mode, least, most):
    node = qml.QNode(small, qml.device("dgauss", seed=1), shots=900, postselect_mode=mode)
    bits, values = node(0.4, postselect=1)
    assert least <= len(values) <= most and bits[:, 0].all()
    lines_up(bits, values)
    fits_distribution(bits[:, 1], np.array([np.cos(0.5), np.sin(0.5)]) ** 2)


def test_no_shot_passes_postselection():
    assert qml.QNode(small, qml.device("dgauss"), shots=9)(0.0, postselect=1)[1].shape == (0,)


def test_jit_marks_discarded_shots_with_nan():
    options = {"shots": 50, "postselect_mode": "hw-like", "mcm_method": "one-shot"}
    node = qml.QNode(small, qml.device("dgauss", wires=3, seed=1), **options)
    bits, values = jax.jit(lambda x: node(x, postselect=1))(1.5)
    kept = ~np.isnan(values)
    assert values.shape == (50,) and 0 < kept.sum() < 50 and (bits[~kept] < 0).all()
    lines_up(bits[kept], values[kept])


def test_long_runs_stay_pure(rng):
    """The period is 500 layers, which keeps the test from making 300,000 operators."""
    n, ops = 64, []
    period, _ = monitored(rng, n, 500, 0.1)
    for op in period * 20:
        ops.append(qml.ops.MidMeasure(op.wires, meas_uid=str(len(ops))) if not op.data else op)
    for m in run("dgauss", [qml.RX(0.4, 0), *ops], [dg.per_shot(dg.covariance())], n, 2, 1):
        polarization = np.linalg.svd(m, compute_uv=False)[:-1:2]
        close(np.prod((1 + polarization**2) / 2), 1, 1e-9)
        close(polarization, np.ones(n), 1e-9)


def test_weak_measurements_keep_a_state_pure(rng):
    layers = [
        *brickwork(rng, 6, 2),
        *(qml.GeneralizedAmplitudeDamping(0.2, 0.1, w) for w in range(6)),
    ]
    for m in run(
        "dgauss", [qml.RX(0.4, 0), *layers * 1000], [dg.per_shot(dg.covariance())], 6, 20, 1
    ):
        close(np.linalg.svd(m, compute_uv=False)[:-1], np.ones(12), 1e-9)


def test_memory_does_not_grow_with_the_shots(rng):
    ops, _ = monitored(rng, 100, 2, 0.1)

    def peak(shots):
        tracemalloc.start()
        run("dgauss", ops, [dg.per_shot(qml.expval(qml.Z(3)))], 100, shots)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(3000) < 3000 * 202**2 * 8 / 4


def test_results_do_not_depend_on_threads(rng, monkeypatch):
    ops, outcomes = monitored(rng, 60, 6, 0.2, reset=True)
    measurements = [qml.sample(outcomes), qml.sample(), dg.per_shot(qml.purity(range(30)))]
    threaded = run("dgauss", ops, measurements, 60, 200, 5)
    monkeypatch.setattr("pennylane_dgauss.gaussian.compiled.threads._INLINE_WORK", np.inf)
    close(run("dgauss", ops, measurements, 60, 200, 5), threaded, 0)


def test_too_many_values_are_refused_before_the_run():
    with pytest.raises(DeviceError, match="limit"):
        run("dgauss", [], [dg.per_shot(dg.covariance())], 1000, 1000)


def test_it_needs_shots_and_dgauss():
    with pytest.raises(DeviceError, match="PerShotMP.*Set shots"):
        run("dgauss", [], [dg.per_shot(qml.purity(0))], 2)
    with pytest.raises(DeviceError, match="per_shot"):
        run("default.qubit", [], [dg.per_shot(qml.purity(0))], 2, 10)


@pytest.mark.parametrize("inner", [qml.sample(), qml.state(), qml.Z(0), dg.per_shot(qml.probs())])
def test_other_kinds_are_refused(inner):
    with pytest.raises(TypeError, match="per_shot takes"):
        dg.per_shot(inner)


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("method", ["best", "parameter-shift", "finite-diff", "spsa", "adjoint"])
def test_there_is_no_gradient(framework, method):
    def value(x):
        return qml.QNode(small, qml.device("dgauss", wires=3), shots=5, diff_method=method)(x)[1]

    with pytest.raises(
        (DeviceError, qml.exceptions.QuantumFunctionError), match="per_shot|adjoint"
    ):
        JACOBIANS[framework](value, np.array(0.3))


@pytest.mark.parametrize("framework", JACOBIANS)
def test_there_is_no_gradient_by_a_coefficient(framework):
    @qml.qnode(qml.device("dgauss", wires=1), shots=2)
    def circuit(c):
        return dg.per_shot(qml.expval(qml.s_prod(c, qml.Z(0))))

    close(circuit(pnp.array(0.5)), np.full(2, 0.5))
    close(circuit(torch.tensor(0.5, requires_grad=True)).detach().numpy(), np.full(2, 0.5))
    with pytest.raises(DeviceError, match="Measurement 0 holds a traced or trainable value"):
        JACOBIANS[framework](circuit, np.array(0.5))


def test_it_behaves_as_a_measurement():
    m = dg.per_shot(qml.vn_entropy([0]))
    assert m == copy.deepcopy(m) == pickle.loads(pickle.dumps(m))
    assert m == qml.pytrees.unflatten(*qml.pytrees.flatten(m))
    assert len({m, dg.per_shot(qml.purity([0])), dg.per_shot(qml.vn_entropy([0], 2))}) == 3
    assert m.map_wires({0: "a"}).wires.tolist() == ["a"] and m.wires.tolist() == [0]
    assert "per_shot" in qml.draw(small)(0.3).lower()


def test_equality_looks_inside():
    inner = qml.expval(qml.Z(0)), qml.expval(qml.X(0)), qml.var(qml.Z(0))
    found = [[qml.equal(dg.per_shot(a), dg.per_shot(copy.copy(b))) for b in inner] for a in inner]
    assert np.array_equal(found, np.eye(3))


def test_a_transform_may_not_turn_its_wires_to_another_basis():
    tape = qml.tape.QuantumScript([], [dg.per_shot(qml.expval(qml.Z(0))), qml.expval(qml.X(0))])
    with pytest.raises(ValueError, match="commut"):
        qml.transforms.diagonalize_measurements(tape)
