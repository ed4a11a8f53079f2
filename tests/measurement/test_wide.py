"""Wide shallow circuits, which run on a band, and the refusal of whatever would fill the matrix."""

import tracemalloc
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from jacobians import flattened
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import chain, close, fits_distribution, indices_of, run

import pennylane_dgauss as dg
from pennylane_dgauss.gaussian import arrays
from pennylane_dgauss.gaussian.unitary import cones, modes

LIMIT, WIDE = 512, 1200
X, Y, Z = qml.X, qml.Y, qml.Z


@pytest.fixture(autouse=True)
def low_limit(monkeypatch):
    """A lower limit of dense matrices spares PennyLane the making of 10⁵ operators."""
    monkeypatch.setattr(arrays, "MAX_WIRES", LIMIT)


def layers(weights, lo, hi):
    """``MatchgateLayers`` as gates, on the wires ``lo:hi`` alone."""
    n = weights.shape[1] // 2
    for row in weights:
        if lo == 0:
            qml.RX(row[0], 0)
        for j in range(lo, hi - 1):
            qml.IsingXX(row[1 + j], [j, j + 1])
        for j in range(lo, hi):
            qml.RZ(row[n + j], j)


def local_measurements(j):
    return [
        qml.expval(
            Z(j) + 0.5 * X(j) @ Y(j + 1) + 0.3 * Z(j) @ Z(j + 2) + Y(j) @ Z(j + 1) @ X(j + 2)
        ),
        qml.var(X(j) @ X(j + 1) + 0.7 * Z(j + 1) + Z(j + 2)),
        qml.probs([j + 2, j]),
        qml.expval(qml.Projector([0, 1], [j, j + 1])),
    ]


@pytest.mark.parametrize("j", [0, 532, WIDE - 3])
def test_values_and_gradients_equal_those_of_the_light_cone(rng, j):
    weights, bits = rng.normal(size=(2, 2 * WIDE)), rng.integers(2, size=WIDE)
    lo, hi = max(j - 3, 0), min(j + 6, WIDE)

    @qml.qnode(qml.device("dgauss", wires=WIDE))
    def whole(weights):
        qml.BasisState(bits, range(WIDE))
        dg.MatchgateLayers(weights, range(WIDE))
        return local_measurements(j)

    @qml.qnode(qml.device("default.qubit"))
    def cone(weights):
        qml.BasisState(bits[lo:hi], range(lo, hi))
        layers(weights, lo, hi)
        return local_measurements(j)

    close(whole(weights), cone(weights))
    mix = rng.normal(size=7)
    ours, theirs = (
        qml.grad(lambda w, node=node: flattened(node)(w) @ mix)(pnp.array(weights))
        for node in (whole, cone)
    )
    close(ours, theirs)


def test_samples_entropy_and_distant_wires_past_the_dense_limit(rng):
    weights, j = rng.normal(size=(2, 2 * WIDE)), 532
    wide = partial(run, "dgauss", [dg.MatchgateLayers(weights, range(WIDE))], wires=WIDE)
    cone = partial(run, "default.qubit", qml.tape.make_qscript(layers)(weights, 0, 6).operations)
    middle = qml.tape.make_qscript(layers)(weights, j - 3, j + 6).operations
    table, z = run("default.qubit", middle, [qml.probs(range(j, j + 3)), qml.expval(Z(j))])
    fits_distribution(indices_of(wide([qml.sample()], shots=200, seed=1)[:, j : j + 3]), table)
    close(wide([qml.vn_entropy([0, 1])]), cone([qml.vn_entropy([0, 1])], wires=6))
    close(wide([qml.expval(Y(0) @ Z(j))]), cone([qml.expval(Y(0))]) * z)


@pytest.mark.parametrize("angles", ["random", "zero", "right"])
@pytest.mark.parametrize("cut", [WIDE // 2, WIDE - 2])
def test_the_entropy_of_a_long_stretch_is_that_of_the_light_cone_of_its_cut(rng, cut, angles):
    """At right angles the modes across the cut are fully mixed, and at zero they are pure."""
    weights, lo, hi = rng.normal(size=(2, 2 * WIDE)), cut - 3, min(cut + 3, WIDE)
    if angles != "random":
        weights[0, :WIDE], weights[1, :WIDE] = (np.pi / 2 if angles == "right" else 0), 0

    @qml.qnode(qml.device("dgauss", wires=WIDE))
    def whole(weights):
        dg.MatchgateLayers(weights, range(WIDE))
        return qml.vn_entropy(range(cut)), qml.purity(range(cut))

    @qml.qnode(qml.device("default.qubit"))
    def cone(weights):
        layers(weights, lo, hi)
        return qml.vn_entropy(range(lo, cut)), qml.purity(range(lo, cut))

    close(whole(weights), cone(weights))
    gradient = qml.grad(lambda w: sum(whole(w)))(pnp.array(weights))
    step = 1e-5 * rng.normal(size=weights.shape)
    difference = (sum(cone(weights + step)) - sum(cone(weights - step))) / 2
    close(1e5 * np.sum(gradient * step), 1e5 * difference, 1e-6)


def test_a_wide_pure_state_has_the_purity_one():
    close(run("dgauss", shallow(), [qml.purity(range(WIDE))], WIDE), 1.0)


def ring_of_gates(weights, n):
    for row in weights:
        for j in range(n):
            qml.IsingXX(row[j], [j, (j + 1) % n])
        for j in range(n):
            qml.RZ(row[n + j], j)


def displaced_line(weights, n):
    dg.MatchgateLayers(weights, range(n))
    qml.RY(weights[0, 1], n - 1), qml.X(n // 2)
    qml.evolve(chain(range(125, 131)), weights[0, 2])
    dg.MatchgateLayers(weights[::-1], range(n))
    qml.RY(weights[0, 3], 2)


@pytest.mark.parametrize("circuit", [ring_of_gates, displaced_line])
def test_the_band_agrees_with_whole_matrices(rng, monkeypatch, circuit):
    """Sums over the whole line cross every section, and the place where the circle closes."""
    n, weights = 400, pnp.array(rng.normal(size=(2, 800)))
    mix, pairs = rng.normal(size=6), chain(range(3, n))

    @qml.qnode(qml.device("dgauss", wires=n))
    def node(weights):
        circuit(weights, n)
        ends = qml.s_prod(weights[1, 0], Z(0) @ Z(n - 1)) + X(0) @ X(n - 1) + X(n - 1) + X(2)
        return (
            qml.expval(chain(range(n))),
            qml.var(pairs + qml.s_prod(weights[1, 1], Z(200))),
            qml.expval(ends),
            qml.expval(qml.prod(*map(Z, range(120, 140)))),
            qml.purity(range(150)),
            qml.expval(qml.Projector([0, 1, 0], [n - 1, 3, 128])),
        )

    def both():
        return flattened(node)(weights), qml.grad(lambda w: flattened(node)(w) @ mix)(weights)

    banded = both()
    monkeypatch.setattr(cones, "_MIN_MODES", n)
    monkeypatch.setattr(modes, "_MIN_BAND", 4 * n)
    close(banded, both(), 1e-9)


def test_trotter_steps_run_where_the_exponential_is_refused():
    def z(device, wires, j):
        return run(device, [qml.TrotterProduct(chain(wires), 0.3, n=2)], [qml.expval(Z(j))])

    close(z("dgauss", range(WIDE), 532), z("default.qubit", range(9), 4))


def test_values_in_each_shot_are_read_from_the_band(rng):
    ops = [dg.MatchgateLayers(rng.normal(size=(2, 800)), range(400))]
    exact = [qml.expval(Z(0) @ Z(300)), qml.var(chain(range(400))), dg.covariance()]
    each = run("dgauss", ops, [dg.per_shot(m) for m in exact], 400, shots=2)
    close([values[1] for values in each], run("dgauss", ops, exact, 400))


def shallow():
    return [dg.MatchgateLayers(np.ones((1, 2 * WIDE)), range(WIDE))]


@pytest.mark.parametrize(
    ("ops", "measurement", "shots", "reason"),
    [
        (shallow, dg.covariance, None, "whole covariance"),
        (shallow, lambda: dg.per_shot(dg.covariance()), 1, "limit"),
        (shallow, lambda: qml.expval(qml.Projector([0] * 600, range(600))), None, "projector"),
        (lambda: [qml.RY(0.3, j) for j in range(WIDE)] + shallow(), None, None, "light cones"),
        (
            lambda: [qml.IsingXY(0.3, [j, j + 1]) for j in range(WIDE - 1)],
            None,
            None,
            "light cones",
        ),
        (lambda: [qml.evolve(chain(range(WIDE)), 0.1)], None, None, "TrotterProduct"),
        (lambda: [*shallow(), qml.PhaseFlip(0.1, 5), *shallow()], None, None, "noise or mid"),
        (lambda: [*shallow(), qml.PhaseFlip(0.1, 5), *shallow()], None, 10, "noise or mid"),
    ],
)
def test_what_would_be_dense_is_refused_before_it_allocates(ops, measurement, shots, reason):
    ops, measurement = ops(), measurement() if measurement else qml.expval(Z(5))
    with pytest.raises(DeviceError, match=reason):
        run("dgauss", ops, [measurement], WIDE, shots)
    tracemalloc.start()  # only now, when the kernels are compiled
    try:
        with pytest.raises(DeviceError):
            run("dgauss", ops, [measurement], WIDE, shots)
        assert tracemalloc.get_traced_memory()[1] < 2e7  # the matrix would take 46 MB
    finally:
        tracemalloc.stop()


def test_the_true_limit(monkeypatch):
    monkeypatch.undo()
    ops = [qml.RX(0.3, 0), qml.IsingXX(np.pi / 3, [99_998, 99_999])]
    close(run("dgauss", ops, [qml.expval(Z(0) @ Z(99_999))], 100_000), np.cos(0.3) / 2)
    with pytest.raises(DeviceError, match="100000 wires is past the limit of 8192"):
        run("dgauss", ops, [dg.covariance()], 100_000)
    with pytest.raises(ValueError, match="8193 wires is past the limit of 8192"):
        dg.rotation(qml.RZ(0.1, 0), range(8193))
