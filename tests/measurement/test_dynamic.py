from itertools import product

import jax
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import (
    agree,
    brickwork,
    chain,
    close,
    covariance_of,
    fits_distribution,
    gaussian_gate,
    indices_of,
    pick,
    quadratic_hamiltonian,
    random_circuit,
    random_state,
    random_word,
    run,
    seeds,
)

import pennylane_dgauss as dg


def dynamic_circuit(rng, wires, postselect):
    """Operations, and the outcomes of their measurements."""
    ops, outcomes = [qml.Rot(*rng.normal(size=3), w) for w in wires], []
    for k in range(3):
        ops += brickwork(rng, len(wires), 2) + [qml.RY(rng.normal(), wires[0])]
        chosen = int(rng.integers(2)) if postselect and k == 0 else None
        outcomes.append(qml.measure(pick(rng, wires), reset=rng.random() < 0.4, postselect=chosen))
        condition = pick(
            rng, [outcomes[-1], ~outcomes[0], sum(outcomes) > 1, outcomes[0] & outcomes[-1]]
        )
        while (
            (gate := gaussian_gate(rng, wires)).name in ("Barrier", "GlobalPhase")
            or len(gate.wires) > 2
            or gate.arithmetic_depth
            or "Trotter" in gate.name
        ):
            pass
        ops += [outcomes[-1].measurements[0], qml.ops.Conditional(condition, gate)]
    return ops + [qml.Rot(*rng.normal(size=3), w) for w in wires], outcomes


@given(seeds, st.integers(1, 4), st.booleans())
def test_exact_results_agree_with_default_qubit(seed, n, postselect):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops, (a, b, c) = dynamic_circuit(rng, wires, postselect)
    measurements = [qml.probs(wires), qml.expval(random_word(rng, wires)), qml.var(chain(wires))]
    measurements += [
        qml.density_matrix(0),
        qml.vn_entropy(0),
        qml.expval(qml.Projector([1] * n, wires)),
    ]
    measurements += [qml.probs(op=[c, a]), qml.probs(op=b), qml.expval(a + 2 * c), qml.var(b * c)]
    close(run("dgauss", ops, measurements, n), run("default.qubit", ops, measurements))


@given(seeds, st.integers(1, 4), st.booleans())
def test_samples_agree_with_default_qubit(seed, n, postselect):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops, outcomes = dynamic_circuit(rng, wires, postselect)
    bits, ends = run("dgauss", ops, [qml.sample(outcomes), qml.sample(wires=wires)], n, 4000, seed)
    exact = run("default.qubit", ops, [qml.probs(op=outcomes), qml.probs(wires)])
    fits_distribution(indices_of(bits), exact[0])
    fits_distribution(indices_of(ends), exact[1])


def small(kind, postselect=None, angle=1.2):
    qml.RX(angle, 0), qml.IsingXX(1.0, [1, 2])
    a, b = qml.measure(0, postselect=postselect), qml.measure(1, reset=True)
    qml.cond(a, qml.RX, qml.RY)(0.7, 0)
    return kind(a, b)


KINDS = [
    lambda a, b: qml.sample(a),
    lambda a, b: qml.sample([a, b]),
    lambda a, b: qml.sample(2 * a + b),
    lambda a, b: qml.sample(wires=[0, 2]),
    lambda a, b: qml.sample(wires=[0]),
    lambda a, b: qml.sample(qml.X(0)),
    lambda a, b: qml.counts(a),
    lambda a, b: qml.counts([a, b], all_outcomes=True),
    lambda a, b: qml.counts(a - b, all_outcomes=True),
    lambda a, b: qml.counts(wires=[2]),
    lambda a, b: qml.probs(op=[a, b]),
    lambda a, b: qml.expval(a),
    lambda a, b: qml.var(qml.Z(2)),
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shots", [60, (40, 50)])
def test_shapes_are_those_of_default_qubit(kind, shots):
    results = [
        qml.QNode(small, qml.device(name, seed=3), shots=shots)(kind)
        for name in ("dgauss", "default.qubit")
    ]
    for ours, theirs in zip(*results, strict=True) if shots != 60 else [results]:
        assert (
            sorted(ours) == sorted(theirs)
            if isinstance(theirs, dict)
            else np.shape(ours) == np.shape(theirs)
        )


def test_postselection_modes():
    node = qml.QNode(small, qml.device("dgauss", seed=0), shots=2000)
    kept = node(KINDS[0], 1)
    assert kept.all() and abs(len(kept) - 2000 * np.sin(0.6) ** 2) < 100
    assert node.update(postselect_mode="fill-shots")(KINDS[0], 1).sum() == 2000
    padded = jax.jit(lambda x: node(KINDS[3], 1, x))(1.2)
    assert padded.shape == (2000, 2) and abs((padded[:, 0] >= 0).sum() - len(kept)) < 150


@pytest.mark.parametrize("shots", [None, 20])
def test_impossible_postselection_is_nan_as_on_default_qubit(shots):
    for name in ("dgauss", "default.qubit"):
        with np.errstate(all="ignore"):
            node = qml.QNode(small, qml.device(name), shots=shots)
            assert np.isnan(node(lambda a, b: qml.expval(qml.Z(2)), 1, 0.0))
            assert np.isnan(node(lambda a, b: qml.probs(wires=2), 1, 0.0)).all()


def test_impossible_postselection_cannot_fill_shots():
    with pytest.raises(RuntimeError, match="probability"):
        qml.QNode(small, qml.device("dgauss"), shots=5, postselect_mode="fill-shots")(
            KINDS[0], 1, 0.0
        )


def test_postselection_that_rounding_would_decide_is_refused():
    @qml.qnode(qml.device("dgauss"))
    def circuit(angle):
        qml.IsingXX(angle, [0, 1]), qml.measure(0, postselect=1)
        return qml.expval(qml.Z(1))

    close(circuit(0.01), -1.0)
    close(circuit(4e-7), -1.0)  # a probability of 4e-14
    with pytest.raises(DeviceError, match="rounding"):
        circuit(1e-12)


def test_comparisons_add_up_as_numbers():
    @qml.qnode(qml.device("dgauss"))
    def circuit():
        a, b = qml.measure(0), qml.measure(1)
        return qml.expval((a == 0) + (b == 0))

    assert circuit() == 2


def test_many_measurements(rng):
    def circuit(count, postselect=None):
        outcomes = []
        for k in range(count):
            qml.RX(np.pi / 2, 0)
            outcomes.append(qml.measure(0, postselect=postselect))
            qml.cond(outcomes[-1], qml.X)(1)
            qml.IsingXX(0.4, [2 + k % 2, 3 + k % 2])
        return outcomes

    device = qml.device("dgauss", wires=5, seed=0)
    outcomes, parity = qml.QNode(
        lambda: (qml.sample(circuit(300)), qml.sample(wires=1)), device, shots=50
    )()
    assert np.array_equal(outcomes.sum(axis=1) % 2, parity[:, 0])
    close(qml.QNode(lambda: (circuit(1501, 1), qml.expval(qml.Z(1)))[1], device)(), -1.0)
    close(qml.QNode(lambda: qml.probs(op=circuit(12)[:3]), device)(), np.full(8, 1 / 8))
    with pytest.raises(DeviceError, match="at most 16.*Use shots"):
        qml.QNode(lambda: qml.expval(circuit(17)[0]), device)()


def test_broadcasting_and_gradients_through_measurement_and_noise():
    def circuit(x, noise):
        qml.RY(x[0], 0), qml.IsingXX(x[1], [0, 1])
        qml.cond(qml.measure(1), qml.RX)(x[2], 0)
        if noise:
            qml.BitFlip(x[3], 0), qml.PhaseDamping(x[3], 1)
        qml.IsingXY(0.4, [0, 1])
        return qml.expval(chain([0, 1]))

    x = np.array([0.3, 0.8, 1.1, 0.2])
    ours, theirs = (qml.QNode(circuit, qml.device(name)) for name in ("dgauss", "default.mixed"))
    close(ours(np.outer(x, [1, 2]), False), np.array([theirs(x, False), theirs(2 * x, False)]))
    close(qml.grad(ours)(pnp.array(x), True), qml.grad(theirs)(pnp.array(x), True), 1e-6)


def random_channel(rng, wires):
    p, wire = rng.uniform(), pick(rng, wires)
    some = rng.permutation(wires)[:2].tolist()
    kinds = qml.BitFlip, qml.PhaseFlip, qml.DepolarizingChannel, qml.PhaseDamping
    error = qml.PauliError("".join(rng.choice(list("XYZ"), len(some))), p, some)
    return pick(rng, [error, *(kind(p, wire) for kind in kinds)])


def noisy_circuit(rng, wires, tails):
    ops = random_circuit(rng, wires, 14, edges=False)
    ops = [
        op for op in ops if "Evolution" not in op.name and "Exp" not in op.name
    ]  # for default.mixed
    for _ in range(6):
        ops.insert(rng.integers(len(ops) + 1), random_channel(rng, wires))
    for w in wires * tails:
        ops += [qml.Rot(*rng.normal(size=3), w), random_channel(rng, [w]), qml.RX(0.3, w)]
    return [qml.Rot(*rng.normal(size=3), w) for w in wires] + ops


@given(seeds, st.integers(1, 5))
def test_noisy_pairs_are_exact(seed, n):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops = noisy_circuit(rng, wires, False)
    agree(
        ops,
        [qml.expval(quadratic_hamiltonian(rng, wires)), qml.var(qml.Z(0)), qml.probs(n - 1)],
        n,
        "default.mixed",
    )
    close(
        run("dgauss", ops, [dg.covariance()], n),
        covariance_of(run("default.mixed", ops, [qml.state()], n)),
    )


@given(seeds, st.integers(1, 5))
def test_other_noisy_measurements_are_exact_or_refused(seed, n):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops = noisy_circuit(rng, wires, seed % 2)
    projector = qml.Projector([1] * n, wires)
    for m in (
        qml.probs(),
        qml.expval(random_word(rng, wires)),
        qml.var(chain(wires)),
        qml.purity(0),
        qml.expval(projector),
    ):
        try:
            agree(ops, [m], n, "default.mixed")
        except DeviceError as error:
            assert "shots" in str(error)


@given(seeds, st.integers(1, 5))
def test_noisy_samples(seed, n):
    ops = noisy_circuit(np.random.default_rng(seed), list(range(n)), seed % 2)
    fits_distribution(
        indices_of(run("dgauss", ops, [qml.sample()], n, 4000, seed)),
        run("default.mixed", ops, [qml.probs()], n),
    )


def test_wick_is_not_used_on_a_noisy_state():
    ops = [
        *brickwork(np.random.default_rng(0), 4, 2),
        qml.BitFlip(0.3, 1),
        qml.IsingXX(0.3, [1, 2]),
    ]
    with pytest.raises(DeviceError, match="Use shots"):
        run("dgauss", ops, [qml.expval(qml.Z(0) @ qml.Z(2))], 4)
    with pytest.raises(DeviceError, match="Use shots"):
        run("dgauss", [*ops, *qml.measure(1).measurements, ops[-1]], [qml.expval(qml.Z(0))], 4)


@pytest.mark.parametrize("gates", [(qml.IsingXX, qml.RZ, qml.Z), (qml.IsingZZ, qml.RX, qml.X)])
def test_noise_transforms(gates):
    bond, field, axis = gates

    def circuit():
        qml.H(2)
        for _, j in product(range(3), range(3)):
            bond(0.4, [j, j + 1]), field(0.7, j), field(0.2, j + 1)
        return [qml.expval(axis(j)) for j in range(4)]

    model = qml.NoiseModel(
        {qml.noise.op_eq(bond): qml.noise.partial_wires(qml.DepolarizingChannel, 0.05)}
    )
    for transform in (
        lambda q: qml.add_noise(q, model),
        lambda q: qml.noise.insert(q, qml.PhaseFlip, 0.1),
    ):
        close(
            *(
                transform(qml.QNode(circuit, qml.device(name, wires=4)))()
                for name in ("dgauss", "default.mixed")
            )
        )


def test_measurement_and_noise_from_a_mixed_state(rng):
    rho, outcome = random_state(rng, 3, pure=False), qml.measure(1)
    ops = [qml.DepolarizingChannel(0.2, 1), *brickwork(rng, 3, 2), *outcome.measurements]
    ops += [qml.ops.Conditional(outcome, qml.RY(0.9, 0)), *brickwork(rng, 3, 1)]
    prep = dg.GaussianStatePrep(dg.GaussianState.from_dense(rho), range(3))
    samples = run("dgauss", [prep, *ops], [qml.sample()], 3, 5000, 0)
    exact = run(
        "default.mixed", [qml.QubitDensityMatrix(rho, range(3)), *ops], [qml.probs(range(3))]
    )
    fits_distribution(indices_of(samples), exact)
