from functools import reduce

import jax
import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import PAULI, brickwork, chain, close, fits_distribution, run

# For each recipe and bit, the projector that a wire was found in.
PROJECTORS = np.array([(PAULI["I"] + sign * PAULI[p]) / 2 for p in "XYZ" for sign in (1, -1)])


@pytest.mark.parametrize("noise", ["none", "inside", "closing"])
@pytest.mark.parametrize("wires", [[2, 0, 1], [3, 1]])
def test_snapshots_follow_the_state(rng, noise, wires):
    ops = [*(qml.RY(rng.normal(), w) for w in range(4)), *brickwork(rng, 4, 2)]
    ops += [qml.AmplitudeDamping(0.4, 1), qml.BitFlip(0.2, 2)] * (noise == "inside")
    ops += [*brickwork(rng, 4, 2), *(qml.Rot(*rng.normal(size=3), w) for w in range(4))]
    ops += [qml.BitFlip(0.3, 1)] * (noise == "closing")
    bits, recipes = run("dgauss", ops, [qml.classical_shadow(wires, seed=3)], 4, 20_000, 1)
    rho = run("default.mixed", ops, [qml.density_matrix(wires)], 4)
    choices = np.ndindex((6,) * len(wires))
    chances = [np.trace(reduce(np.kron, PROJECTORS[list(c)] / 3) @ rho).real for c in choices]
    drawn = np.ravel_multi_index((2 * recipes + bits).T, (6,) * len(wires))
    fits_distribution(drawn, np.array(chances))


@pytest.mark.parametrize("shots", [1, 40, (30, 50)])
def test_shapes_types_and_recipes_are_those_of_default_qubit(rng, shots):
    ops, measurements = brickwork(rng, 3, 2), [qml.classical_shadow([2, 0], seed=7), qml.probs(1)]
    measurements += [
        qml.shadow_expval(h) for h in (qml.Z(0), [qml.X(1)], [qml.Z(0), chain([1, 2])])
    ]
    results = [run(name, ops, measurements, 3, shots) for name in ("dgauss", "default.qubit")]
    for ours, theirs in zip(*results, strict=True) if isinstance(shots, tuple) else [results]:
        assert [(r.shape, r.dtype) for r in ours] == [(r.shape, r.dtype) for r in theirs]
        assert np.array_equal(ours[0][1], theirs[0][1])


@pytest.mark.parametrize("k", [1, 7])
def test_shadow_expval_is_what_classical_shadow_reads(rng, k):
    wires = ["b", "a", "c"]
    ops = [op.map_wires(dict(enumerate(wires))) for op in brickwork(rng, 3, 3)]
    observables = [chain(wires) + 0.5 * qml.I("a"), qml.Y("c") @ qml.X("b")]
    estimate = qml.shadow_expval(observables, k, seed=5)
    shadow = run("dgauss", ops, [qml.classical_shadow(estimate.wires, seed=5)], wires, 500, 2)
    expected = qml.ClassicalShadow(*shadow, list(estimate.wires)).expval(observables, k)
    close(run("dgauss", ops, [estimate], wires, 500, 2), expected)


def test_a_wide_shadow_estimates_the_energy(rng):
    n, shots = 400, 1500
    ops, energy = brickwork(rng, n, 2), chain(list(range(n)))
    estimate = run("dgauss", ops, [qml.shadow_expval(energy, seed=1)], n, shots, 1)
    deviation = np.sqrt(n * (9 + 3 * 0.7**2) / shots)
    close(estimate, run("dgauss", ops, [qml.expval(energy)], n), 5 * deviation)
    long_word = qml.prod(*map(qml.Z, range(700)))
    assert run("dgauss", [], [qml.shadow_expval(long_word)], 700, 10) == 0


def postselected(x):
    qml.IsingXX(x, [0, 1])
    qml.measure(0, postselect=1)
    return qml.classical_shadow([1], seed=4)


@pytest.mark.parametrize(("mode", "least", "most"), [("hw-like", 20, 80), ("fill-shots", 200, 200)])
def test_postselection(mode, least, most):
    node = qml.QNode(postselected, qml.device("dgauss", seed=1), shots=200, postselect_mode=mode)
    bits, recipes = node(1.0)
    assert least <= len(bits) <= most and bits[recipes == 2].all() and not bits.all()
    if mode == "fill-shots":
        assert np.array_equal(recipes, np.random.RandomState(4).randint(0, 3, (200, 1)))


def test_batches_and_jit():
    @qml.qnode(qml.device("dgauss", wires=2, seed=1), shots=60)
    def circuit(x):
        qml.IsingXX(x, [0, 1])
        return qml.classical_shadow([0, 1], seed=2)

    x = np.array([0.0, np.pi])
    for result in (circuit(x), np.asarray(jax.jit(circuit)(x))):
        assert result.shape == (2, 2, 60, 2)
        for expected, (bits, recipes) in enumerate(result):
            assert (bits[recipes == 2] == expected).all()


def test_gradients_of_shadow_expval():
    @qml.qnode(qml.device("dgauss", seed=1), shots=30_000)
    def circuit(x, c):
        qml.IsingXX(x, [0, 1])
        return qml.shadow_expval(qml.s_prod(c, qml.Z(1)), seed=1)

    close(qml.grad(circuit)(pnp.array(0.9), 1.0), -np.sin(0.9), 0.04)
    with pytest.raises(DeviceError, match="traced or trainable"):
        qml.grad(circuit)(0.9, pnp.array(1.0))


@pytest.mark.parametrize(
    ("measurement", "shots", "cause"),
    [
        (qml.classical_shadow(0), None, "Set shots"),
        (qml.shadow_expval(qml.Z(0)), None, "Set shots"),
        (qml.shadow_expval(qml.Z(0), k=0), 10, "positive integer k"),
        (qml.shadow_expval(1j * qml.Z(0)), 10, "Hermitian"),
        (qml.classical_shadow(0, seed=-1), 10, "seed"),
    ],
)
def test_refusals(measurement, shots, cause):
    with pytest.raises(DeviceError, match=cause):
        run("dgauss", [], [measurement], 2, shots)
