from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from references import agree, chain, close, run

import pennylane_dgauss as dg
from pennylane_dgauss.lowering.lower import lower
from pennylane_dgauss.lowering.search import memory

N = 5
WIRES = list(range(N))
RESULTS = [qml.probs(), qml.expval(chain(WIRES))]


def qaoa(gamma, beta, opening=qml.H):
    ops = [opening(j) for j in WIRES]
    for layer in (1, 2):
        for j in WIRES:
            bond = [j, (j + 1) % N]
            ops += [qml.CNOT(bond), qml.RZ(layer * gamma, bond[1]), qml.CNOT(bond)]
        ops += [qml.RX(beta, j) for j in WIRES]
    return ops


@pytest.fixture
def searches(mocker):
    memory.forget()
    return mocker.spy(memory, "rewrites")


def test_new_angles_need_no_new_search(searches):
    for gamma, beta in [(0.3, 0.4), (-1.1, 0.2), (0.5, 2.0)]:
        agree(qaoa(gamma, beta), RESULTS, N)
    assert searches.call_count == 1


def test_new_matrices_and_coefficients_are_taken_from_the_new_call(searches):
    for field in (0.3, -0.8):
        ising = qml.spin.transverse_ising("chain", [N], h=field)
        ops = [qml.evolve(ising, 0.7), qml.PhaseFlip(abs(field), 2), qml.RY(field, 1)]
        found = run("dgauss", ops, [qml.expval(qml.X(2))], N)
        ops[0] = qml.QubitUnitary(qml.matrix(ops[0], WIRES), WIRES)
        close(found, run("default.mixed", ops, [qml.expval(qml.X(2))], N))
    assert searches.call_count == 1


def test_a_right_angle_is_not_taken_for_granted():
    def circuit(angle):
        layer = [qml.IsingXX(0.4, [j, j + 1]) for j in range(N - 1)]
        layer += [qml.RZ(0.3, j) for j in WIRES]
        return [*layer, *layer, qml.RY(angle, 2), *layer, *layer]

    for _ in range(2):
        agree(circuit(np.pi), RESULTS, N)
        with pytest.raises(dg.NotGaussianError, match="RY on wire 2"):
            run("dgauss", circuit(0.3), RESULTS, N)


def test_the_parity_of_a_ring_is_not_taken_for_granted():
    def circuit(total):
        opening = [qml.RY(0.3, 0), qml.RY(total - 0.3, 0)]
        return opening + qaoa(0.3, 0.4, lambda j: qml.H(j) if j else qml.I(j))

    for total in (np.pi / 2, -np.pi / 2, np.pi / 2):
        agree(circuit(total), RESULTS, N)
    with pytest.raises(dg.NotGaussianError):
        lower(circuit(1.0), WIRES)


def test_samples_do_not_depend_on_what_is_remembered():
    memory.forget()
    first, second = (run("dgauss", qaoa(0.3, 0.4), [qml.sample()], N, 50, 1) for _ in range(2))
    assert (first == second).all()


def test_the_memory_is_bounded(searches):
    def circuit(n):
        return [qml.IsingZZ(0.3, [0, 1]), qml.IsingZZ(0.3, [1, 2]), qml.RX(0.3, 1)] * 2, range(n)

    lower(*circuit(3))
    for extra in range(3):  # each of these takes more than a third of it
        lower([], range(memory.MAX_BYTES // 160 + extra))
    lower(*circuit(3))
    assert searches.call_count == 2


def test_threads_share_it():
    memory.forget()
    circuits = [qaoa(gamma, beta) for gamma in (0.3, np.pi / 2, 0.9) for beta in (np.pi, 0.2)]
    expected = [run("default.qubit", ops, RESULTS, N) for ops in circuits]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda ops: run("dgauss", ops, RESULTS, N), circuits * 4)
    for actual, right in zip(found, expected * 4, strict=True):
        close(actual, right)
