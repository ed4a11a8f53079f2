"""Exact results and gradients with non-Gaussian gates, against ``default.qubit``."""

import signal
import threading

import numpy as np
import pennylane as qml
import pytest
from dask.distributed import LocalCluster
from interacting import around, check, matchgates, run
from jacobians import JACOBIANS
from pennylane import numpy as pnp
from pennylane.concurrency.executors.external.dask import DaskExec
from pennylane.exceptions import DeviceError

import pennylane_dgauss as dg
from pennylane_dgauss.non_gaussian import sums

N = 6
GATES = [qml.CZ([2, 3]), qml.RX(0.7, 3), qml.ControlledPhaseShift(0.9, [1, 4])]


def energy(n=N):
    bonds = [qml.X(j) @ qml.X(j + 1) + 0.3 * qml.Z(j) @ qml.Z(j + 1) for j in range(n - 1)]
    return qml.sum(*bonds, *(0.1 * j * qml.Z(j) for j in range(n)), qml.Y(2), qml.I(0))


def measurements(n=N):
    return [
        qml.expval(energy(n)),
        qml.var(qml.Z(1) + qml.X(2) @ qml.X(3)),
        qml.probs(range(n)),
        qml.probs([3, 1]),
        qml.probs(op=qml.X(1) @ qml.Y(3)),
        qml.expval(qml.Projector([1, 0] * (n // 2), range(n))),
        qml.expval(qml.Projector([1, 0, 1], [4, 0, 2])),
        qml.var(qml.Projector([1], [2])),
        qml.density_matrix([3, 1]),
        qml.purity([2]),
        qml.vn_entropy([1, 3]),
        dg.covariance(),
    ]


@pytest.mark.parametrize("displaced", [False, True])
@pytest.mark.parametrize("closing", [[], [2], range(N)], ids=["plain", "one tilted", "all tilted"])
def test_every_measurement(displaced, closing):
    ops = around(GATES, N, displaced=displaced) + [qml.Rot(0.3, 1.0 + w, 0.7, w) for w in closing]
    check(ops, measurements(), N, allowed=3)


def test_batches():
    angles = np.array([0.0, 0.7, np.pi])
    gates = [qml.IsingZZ(angles, [1, 3]), qml.DoubleExcitation(angles, [1, 2, 3, 4])]
    check([*around(gates, N), qml.RX(angles, 2)], measurements()[:6], N)


def test_a_mixed_input():
    state = dg.thermal_state(qml.sum(*(qml.X(j) @ qml.X(j + 1) + qml.Z(j) for j in range(4))), 0.4)
    rest, results = around(GATES, 5, displaced=False), [qml.expval(energy(5)), qml.probs()]
    got = run([dg.GaussianStatePrep(state, range(5)), *rest], results, 5)
    dense = qml.QubitDensityMatrix(state.to_dense(), range(5))
    for mine, want in zip(got, run([dense, *rest], results, 5, name="default.mixed"), strict=True):
        np.testing.assert_allclose(mine, want, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_right_angles_basis_inputs_and_swaps_that_share_a_wire(seed):
    rng = np.random.default_rng(seed)
    ops = [qml.BasisState(rng.integers(2, size=N), range(N))]
    for k in range(4):
        for j in rng.permutation(N - 1):
            gate = [qml.IsingXY, qml.IsingXX, qml.SingleExcitation][rng.integers(3)]
            ops.append(gate(np.pi / 2 * rng.integers(5) + (seed % 3 == 0) * 1e-8, [j, j + 1]))
        j = 1 + k % 2
        gates = [qml.SWAP([j, j + 1]), qml.CZ([j, 4]), qml.Hadamard(j), qml.CNOT([4, j])]
        ops.append(gates[rng.integers(4) * (seed % 2)])
    check(ops, measurements()[:7], N)


def test_an_outcome_that_the_gaussian_part_alone_forbids():
    bonds = [qml.IsingXY(0.4, [j, j + 1]) for j in range(N - 1)]
    ops = [qml.X(0), *bonds, qml.RX(0.8, 3), *bonds]  # only the RX changes the particle number
    outcome = [qml.expval(qml.Projector([1, 0, 0, 1, 0, 0], range(N)))]
    assert run(ops, outcome, N)[0] > 0.05
    check(ops, outcome, N)


@pytest.mark.parametrize("wires", [range(8), range(1, 8), [7]])
def test_a_tiny_probability_is_right_in_relative_terms(wires):
    def hops():
        return [qml.IsingXY(2e-2, [j, j + 1]) for j in range(7)]

    ops = [qml.X(0), qml.X(1), *hops(), qml.CZ([2, 3]), qml.IsingZZ(0.7, [1, 5]), *hops()]
    bits = np.array([0, 0, 0, 0, 0, 0, 1, 1])[list(wires)]
    outcome = [qml.expval(qml.Projector(bits, wires))]
    (want,) = run(ops, outcome, 8, name="default.qubit")
    assert 0 < want < 1e-20
    assert run(ops, outcome, 8)[0] == pytest.approx(want, rel=1e-7, abs=0)


def test_a_wide_circuit_with_a_small_twin():
    """Each half is run twice as a palindrome, so the wide circuit is the small one in disguise."""
    n, rng = 70, np.random.default_rng(0)
    small = around([qml.CZ([2, 3]), qml.IsingZZ(0.4, [1, 3])], N, displaced=False)
    there = matchgates(n, rng, 40)
    back = [qml.adjoint(op, lazy=False) for op in reversed(there)]
    middle = len(small) // 2
    wide = small[:middle] + there + back + small[middle:]
    outcome = qml.Projector([1] + [0] * (n - 1), range(n))
    got = run(wide, [qml.expval(outcome), dg.covariance()], n)
    want = run(small, [qml.probs(), dg.covariance()], N, name="default.qubit")
    assert got[0] == pytest.approx(want[0][2 ** (N - 1)], rel=1e-10)
    np.testing.assert_allclose(got[1][: 2 * N, : 2 * N], want[1][:-1, :-1], atol=1e-11)


def trained(x, whole):
    for j in range(5):
        qml.RY(x[j], j)
    for layer in range(3):
        for j in range(4):
            qml.IsingXY(x[5 + j] + layer, [j, j + 1])
        if whole:
            qml.evolve(0.6 * qml.X(1) @ qml.X(2) + 0.8 * qml.Z(1), x[9])
        else:  # the same gate, since the two words anticommute
            tilt = np.arctan2(0.6, 0.8)
            qml.PauliRot(-tilt, "YX", [1, 2]), qml.RZ(2 * x[9], 1), qml.PauliRot(tilt, "YX", [1, 2])
        if layer == 0:
            qml.ControlledPhaseShift(x[10], [1, 3]), qml.CRX(x[11], [3, 2])
        if layer == 1:
            qml.DoubleExcitation(x[12], [0, 1, 2, 3]), qml.PSWAP(x[13], [2, 3])
    qml.RX(x[14], 1), qml.RZ(x[15], 1), qml.RY(x[14], 3)


def cost(device, x, measure, **options):
    def circuit(x):
        trained(x, whole=device.name == "dgauss")
        return measure(x)

    result = qml.math.reshape(qml.QNode(circuit, device, **options)(x), (-1,))
    return qml.math.sum(qml.math.real(result) * np.cos(1.0 + np.arange(len(result))))


MEASURES = {
    "energy": lambda x: qml.expval(energy(5) + qml.s_prod(x[0], qml.Z(2))),
    "one word": lambda x: qml.expval(qml.Z(2)),
    "variance": lambda x: qml.var(qml.Z(0) + qml.X(2)),
    "all outcomes": lambda x: qml.probs(),
    "some outcomes": lambda x: qml.probs([2, 4]),
    "tilted outcomes": lambda x: qml.probs([3, 1]),
    "projector": lambda x: qml.expval(qml.Projector([1, 0, 1, 1, 0], range(5))),
    "density matrix": lambda x: qml.density_matrix([2, 1]),
}


@pytest.mark.parametrize("point", ["generic", "zero", "right angles"])
@pytest.mark.parametrize("name", MEASURES)
def test_gradients(name, point):
    rng = np.random.default_rng(1)
    x = {"generic": rng.normal(size=16), "zero": np.zeros(16)}.get(point)
    x = pnp.array(np.pi / 2 * rng.integers(4, size=16) if x is None else x)
    ours, theirs = qml.device("dgauss", 5, max_non_gaussian=6), qml.device("default.qubit", 5)
    with ours.tracker:
        got = qml.grad(lambda x: cost(ours, x, MEASURES[name]))(x)
    assert ours.tracker.totals["simulations"] == 1
    want = qml.grad(lambda x: cost(theirs, x, MEASURES[name]))(x)
    np.testing.assert_allclose(got, want, atol=1e-10)


@pytest.mark.usefixtures("double_precision")
def test_gradients_in_every_framework_and_of_a_batch():
    ops = around([], N)

    def function(name, **options):
        @qml.qnode(qml.device(name, wires=N, **options))
        def circuit(x):
            for op in ops:
                qml.apply(op)
            qml.IsingZZ(x, [1, 3]), qml.IsingXX(x, [2, 3]), qml.CRY(x, [3, 2])
            qml.IsingXY(x, [1, 2]), qml.IsingXY(0.4, [3, 4])
            return qml.expval(energy())

        return circuit

    x = np.array([0.3, 1.2])
    want = qml.jacobian(function("default.qubit"))(pnp.array(x))
    for jacobian in JACOBIANS.values():
        got = jacobian(function("dgauss", max_non_gaussian=2), x)
        np.testing.assert_allclose(got, want, atol=1e-10)


def test_what_does_not_combine_is_refused():
    ops, z = around(GATES, N), [qml.expval(qml.Z(2))]
    measured = qml.measure(2).measurements[0]
    with pytest.raises(dg.NotGaussianError, match="mid-circuit measurements"):
        run([*ops[:30], measured, *ops[30:]], z, N)
    with pytest.raises(DeviceError, match="Set shots"):
        run([*ops[:30], qml.BitFlip(0.1, 2), *ops[30:]], z, N)
    with pytest.raises(DeviceError, match="no state vector"):
        run(ops, [qml.state()], N)


def test_a_long_run_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr("pennylane_dgauss.measurement.non_gaussian.options._QUIET_SECONDS", 0)
    run(around(GATES, N), [qml.expval(qml.Z(2))], N, progress=True)
    assert "64.0/64.0" in capsys.readouterr().err


def test_ctrl_c_stops_a_run_of_hours(monkeypatch):
    walk, walks = sums.walk, []

    def interrupted(*arguments):
        walks.append(walk(*arguments))
        if len(walks) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setattr(sums, "walk", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(around([qml.CZ([2, 3])] * 19, N), [qml.expval(qml.Z(2))], N, allowed=19)


@pytest.fixture(params=["cf_threadpool", "mp_pool", "dask"])
def executor(request):
    if request.param != "dask":
        yield qml.concurrency.executors.get_executor(request.param)
        return
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, protocol="tcp", **options) as cluster:

        class Remote(DaskExec):
            def __init__(self, max_workers):
                super().__init__(max_workers, client_provider=cluster.scheduler_address)

            def shutdown(self):
                self._client.close()

        yield Remote


def test_the_terms_of_one_circuit_spread_over_workers(executor, monkeypatch):
    monkeypatch.setattr(sums, "_SHARED_WORK", 0)
    monkeypatch.setattr(sums, "_REMOTE_WORK", 0)
    sent = []

    class Counting(executor):
        def map(self, function, calls, *more):
            sent.extend(calls)
            return super().map(function, calls, *more)

    tape = qml.tape.QuantumScript(around(GATES, N), [qml.expval(qml.Z(2))])
    device = qml.device("dgauss", N, max_non_gaussian=3, max_workers=2)
    (got,) = qml.execute([tape], device, executor_backend=Counting)
    assert len(sent) == 2
    assert got == pytest.approx(qml.device("default.qubit").execute(tape), abs=1e-12)
