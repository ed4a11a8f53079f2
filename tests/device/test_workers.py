import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pennylane as qml
import pytest
from dask.distributed import LocalCluster
from pennylane.concurrency.executors import ExecBackends
from pennylane.concurrency.executors.external.dask import DaskExec
from references import brickwork, chain, close

import pennylane_dgauss as dg


def tapes(rng):
    sampled = [qml.tape.QuantumScript(brickwork(rng, 30, 6), [qml.sample()], 50) for _ in range(3)]
    return [*sampled, qml.tape.QuantumScript(brickwork(rng, 30, 6), [qml.expval(chain(range(30)))])]


def execute(batch, max_workers=None, backend=None):
    device = qml.device("dgauss", seed=7, max_workers=max_workers)
    return qml.execute(batch, device, executor_backend=backend)


@pytest.mark.parametrize("backend", [None, ExecBackends.CF_ProcPool, ExecBackends.CF_ThreadPool])
def test_seeded_results_equal_the_serial_ones(rng, backend):
    batch = tapes(rng)
    close(execute(batch, 2, backend), execute(batch), 0)


def test_dask_cluster(rng):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:

        class Remote(DaskExec):  # as in docs/training.md
            def __init__(self, max_workers):
                super().__init__(max_workers, client_provider=cluster.scheduler_address)

            def shutdown(self):
                self._client.close()

        batch = tapes(rng)
        for _ in range(2):
            close(execute(batch, 2, Remote), execute(batch), 0)
        assert cluster.scheduler.n_tasks >= 2 * len(batch)


def test_qnode_gradients_and_errors_come_back(rng):
    layers = brickwork(rng, 4, 4)

    @qml.transforms.split_non_commuting
    @qml.qnode(qml.device("dgauss", max_workers=2), executor_backend=ExecBackends.CF_ThreadPool)
    def circuit(x, gate=qml.ISWAP):
        qml.RY(x, 0), [qml.apply(op) for op in layers], gate([1, 2])
        [qml.apply(op) for op in layers]
        return qml.expval(qml.Z(3) + qml.X(3))

    x, reference = qml.numpy.array(0.3), qml.QNode(circuit.func, qml.device("default.qubit"))
    close(qml.grad(circuit)(x), qml.grad(reference)(x))
    with pytest.raises(dg.NotGaussianError, match="CH on wires"):
        circuit(x, qml.CH)


def test_threads_share_a_device(rng):
    device = qml.device("dgauss")
    batch = [qml.tape.QuantumScript(brickwork(rng, 60, 40), [dg.covariance()]) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        close(list(pool.map(device.execute, batch)), device.execute(batch), 0)


FORK = """
import multiprocessing, pennylane as qml

def total(_):
    ops = [qml.X(0)] + [qml.SISWAP([j, j + 1]) for j in range(99)]
    return qml.device("dgauss").execute(qml.tape.QuantumScript(ops, [qml.sample()], 500)).sum()

total(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map(total, range(2)))
"""


def test_forking_after_the_kernels_have_run():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True, timeout=200)
    assert done.stdout.split() == ["500", "500"], done.stderr


@pytest.mark.parametrize("count", [0, -1, 1.5])
def test_bad_worker_count(count):
    with pytest.raises(ValueError, match="max_workers"):
        qml.device("dgauss", max_workers=count)
