"""Numbers and operators in forms that were once misread or refused."""

import tracemalloc

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from pennylane.exceptions import DeviceError
from references import (
    agree,
    brickwork,
    chain,
    close,
    matchgate_matrix,
    random_blocks,
    random_rotation,
    run,
    word,
)

import pennylane_dgauss as dg
from pennylane_dgauss.lowering.lower import lower

N = 5
WIRES = list(range(N))
RESULTS = [qml.probs(), qml.expval(chain(WIRES)), qml.expval(qml.X(1) @ qml.Y(3))]


def around(*ops):
    rng = np.random.default_rng(0)
    return [qml.RY(0.8, 0), qml.RY(0.3, 3), *brickwork(rng, N, 2), *ops, *brickwork(rng, N, 2)]


@pytest.mark.parametrize("place", [0, 5, 10])
def test_the_terms_of_one_exponential_act_at_once(place):
    terms = [qml.X(j) @ qml.X((j + 1) % N) for j in WIRES] + [0.7 * qml.Z(j) for j in WIRES]
    terms.insert(place, 0.9 * qml.X(0))  # this ends the definite parity, wherever it stands
    with pytest.raises(dg.NotGaussianError, match="closes a ring"):
        lower([qml.evolve(qml.sum(*terms), 0.8)], WIRES)


@pytest.mark.parametrize("determinant", [1, -1])
@pytest.mark.parametrize("imaginary", [0, 1e-12])
def test_basis_rotation_of_a_real_matrix_with_complex_type(rng, determinant, imaginary):
    matrix = random_rotation(rng, 3) * [determinant, 1, 1] + 1j * imaginary
    agree(around(qml.BasisRotation([1, 2, 3], matrix)), RESULTS, N)


@pytest.mark.parametrize("defect", [[4e-6, 4e-6], [4e-6, -4e-6]])
def test_small_angles_add_up(defect):
    matrix = np.diag(np.add(1, defect)) @ qml.RX.compute_matrix(7e-5)
    ops = [qml.QubitUnitary(matrix, 0)] * 10_000
    close(run("dgauss", ops, [qml.expval(qml.Z(0))]), np.cos(0.7))


def test_small_angles_of_a_rounded_matchgate_add_up():
    rounding = np.diag([1 + 4e-6, 1, 1, np.exp(1e-6j)])  # not unitary, and with a part ZZ
    gate = qml.QubitUnitary(rounding @ qml.IsingXX.compute_matrix(3e-5), [1, 2])
    expected = run("default.qubit", around(qml.IsingXX(0.03, [1, 2])), RESULTS, N)
    close(run("dgauss", around(*[gate] * 1000), RESULTS, N), expected, 1e-3)


def test_a_small_angle_that_is_not_gaussian_is_not_dropped():
    gate = qml.QubitUnitary((1 + 4e-6) * qml.RX.compute_matrix(7e-5), 2)
    with pytest.raises(dg.NotGaussianError, match="QubitUnitary"):
        run("dgauss", around(gate), RESULTS, N)


@pytest.mark.parametrize("wires", [[2], [1, 2, 3]])
def test_what_is_put_down_to_rounding_may_not_add_up(wires):
    small = qml.RX(7e-5, 2) if len(wires) == 1 else qml.IsingZZ(3e-5, [1, 2])
    rounding = np.diag(1 + 4e-6 * (-1) ** np.arange(2 ** len(wires)))
    gate = qml.QubitUnitary(rounding @ qml.matrix(small, wires), wires)
    close(run("dgauss", around(gate), RESULTS, N), run("dgauss", around(), RESULTS, N), 1e-4)
    with pytest.raises(dg.NotGaussianError, match="QubitUnitary.*add up to"):
        lower(around(*[gate] * 100), WIRES)
    with pytest.raises(dg.NotGaussianError):
        run("dgauss", around(*[gate] * 100), RESULTS, N)


def test_small_angles_are_not_rounded_away_to_give_a_ring_a_parity():
    gate = qml.QubitUnitary(np.diag([1 + 4e-6, 1 - 4e-6]) @ qml.RY.compute_matrix(7e-5), 2)
    ring = [qml.IsingXX(0.4 + j, [j, (j + 1) % N]) for j in WIRES] + [qml.RZ(0.6, j) for j in WIRES]
    results = [qml.probs(), qml.expval(qml.X(2))]
    expected = run("default.qubit", [qml.RY(0.07, 2), *ring * 2], results, N)
    close(run("dgauss", [gate] * 1000 + ring * 2, results, N), expected, 1e-8)


def test_rounded_matrices_in_any_line_and_frame(rng):
    matchgate = matchgate_matrix(*random_blocks(rng)).round(6)
    line = dict(enumerate([3, 0, 4, 1, 2]))
    ops = [qml.map_wires(op, line) for op in around(qml.QubitUnitary(matchgate, [1, 2]))]
    agree(ops, RESULTS, N, atol=2e-5)
    hadamard = (np.exp(0.3j) * qml.H.compute_matrix()).astype(np.complex64)
    there = qml.QubitUnitary(hadamard, 2)
    agree(around(there, qml.RX(0.3, 2), there), RESULTS, N, atol=1e-5)
    assert dg.rotation(qml.QubitUnitary(matchgate, [1, 2]), WIRES)[-1, -1] == 1


def test_a_zeroth_power_keeps_the_batch():
    gate = qml.pow(qml.RX(np.array([0.1, 0.2, 0.3]), 0), 0)
    close(run("dgauss", [gate], [qml.expval(qml.Z(0))]), np.ones(3))


def test_a_huge_power_is_refused():
    with pytest.raises(DeviceError, match="limit"):
        run("dgauss", [qml.pow(qml.IsingXX(0.1, [0, 1]), 10**12)], [qml.probs()])


@pytest.mark.parametrize("shots", [None, 10])
@pytest.mark.parametrize("size", [1e-7, 1e-30, 1e7])
def test_an_observable_is_hermitian_by_its_own_size(size, shots):
    for obs in (size * (qml.X(0) @ qml.Y(0)), size * (qml.Z(0) + 1e-7j * qml.X(0))):
        with pytest.raises(DeviceError, match="not Hermitian"):
            run("dgauss", [], [qml.expval(obs)], shots=shots)
    close(run("dgauss", [], [qml.expval(-1j * size * (qml.X(0) @ qml.Y(0)))]) / size, 1.0)


def test_a_sparse_matchgate(rng):
    matrix = matchgate_matrix(*random_blocks(rng))
    expected = run("default.qubit", around(qml.QubitUnitary(matrix, [1, 2])), RESULTS, N)
    sparse = qml.QubitUnitary(scipy.sparse.csr_matrix(matrix), [1, 2])
    close(run("dgauss", around(sparse), RESULTS, N), expected)
    close(run("dgauss", around(sparse, qml.adjoint(sparse), sparse), RESULTS, N), expected)


@pytest.mark.parametrize("wires", [None, 3])
def test_allocated_wires(wires):
    @qml.qnode(qml.device("dgauss", wires))
    def circuit(x):
        qml.RX(0.3, 0)
        with qml.allocate(1) as (spare,):
            qml.IsingXX(x, [0, spare])
        return qml.expval(qml.Z(0))

    close(circuit(0.4), np.cos(0.3) * np.cos(0.4))
    close(qml.grad(circuit)(qml.numpy.array(0.4)), -np.cos(0.3) * np.sin(0.4))


def test_right_angles_in_single_precision():
    half, quarter = np.float32(np.pi), np.float32(np.pi / 2)
    turned = [qml.RY(quarter, 2), qml.RX(0.3, 2), qml.RY(-quarter, 2)]
    for ops in ([qml.RX(half, 2)], [qml.IsingZZ(-3 * half, [1, 3])], turned):
        agree(around(*ops), RESULTS, N, atol=1e-6)
    with pytest.raises(dg.NotGaussianError):
        run("dgauss", around(qml.RX(np.pi + 1e-7, 2)), RESULTS, N)


@pytest.mark.parametrize("letters", ["X", "Y", "ZZ", "YXZ"])
def test_a_batch_of_zero_and_pi_on_an_inner_wire(letters):
    angles = np.array([0, np.pi, -np.pi, 2 * np.pi])
    agree(around(qml.PauliRot(angles, letters, [2, 3, 1][: len(letters)])), RESULTS, N)


@pytest.mark.parametrize("chains", [2, 3])
@pytest.mark.parametrize("source", [0, 1])
def test_separate_chains_with_a_measurement(chains, source):
    def layer():
        for first in range(0, 3 * chains, 3):
            qml.RX(0.5, first), qml.IsingXX(0.7, [first, first + 1]), qml.RZ(0.4, first + 1)
            qml.IsingXY(0.9, [first + 1, first + 2]), qml.RY(0.3, first)

    def circuit():
        layer()
        outcome = qml.measure(3 * source + 1)
        qml.cond(outcome, qml.RY)(0.8, 3 * (1 - source))
        layer(), layer()
        return qml.probs([1, 3, 5]), qml.expval(outcome)

    close(*(qml.QNode(circuit, qml.device(d))() for d in ("dgauss", "default.qubit")))


@pytest.mark.parametrize(
    ("letters", "wires"), [("XX", [1, 2]), ("YZX", [1, 2, 3]), ("ZY", [0, 1]), ("X", [4])]
)
def test_pauli_measurement_of_a_pair(rng, letters, wires):
    before, after = around(), brickwork(rng, N, 2)

    def circuit():
        [qml.apply(op) for op in before]
        outcome = qml.pauli_measure(letters, wires)
        qml.cond(outcome, qml.RZ)(0.7, 2)
        [qml.apply(op) for op in after]
        return qml.expval(outcome), qml.probs()

    state, matrix = run("default.qubit", before, [qml.state()], N), qml.matrix
    flipped = matrix(word(letters, wires), WIRES) @ state
    branches = [(state + flipped) / 2, matrix(qml.RZ(0.7, 2), WIRES) @ (state - flipped) / 2]
    chances = np.abs(branches @ matrix(qml.tape.QuantumScript(after), WIRES).T) ** 2
    expected = chances[1].sum(), chances.sum(axis=0)
    close(qml.QNode(circuit, qml.device("dgauss", N))(), expected)
    close(qml.QNode(circuit, qml.device("dgauss", N, seed=1), shots=10_000)(), expected, 0.03)


@pytest.mark.parametrize("shots", [None, 4000])
def test_a_pauli_measurement_is_one_bit_under_jit(shots):
    @qml.qnode(qml.device("dgauss", 2, seed=1), shots=shots)
    def circuit(x):
        qml.PauliRot(x, "XY", [0, 1])
        outcome = qml.pauli_measure("XX", [0, 1])
        tables = qml.probs(op=outcome), qml.probs(op=[outcome])
        return (*tables, qml.sample(outcome), qml.sample([outcome, outcome])) if shots else tables

    single, listed, *drawn = jax.jit(circuit)(0.7)
    expected = (1 + np.array([1, -1]) * np.sin(0.7)) / 2
    close([single, listed], [expected] * 2, 0.03 if shots else 1e-6)
    assert [each.shape for each in drawn] == ([(shots,), (shots, 2)] if shots else [])


@pytest.mark.parametrize("form", ["layers", "frame", "sandwiches"])
def test_memory_is_linear_in_the_width(form):
    def peak(n):
        bonds = [[j, j + 1] for j in range(n - 1)]
        field = [qml.RX(0.3, j) for j in range(n)]
        ops = {
            "layers": lambda: [dg.MatchgateLayers(np.ones((2, 2 * n)), range(n))],
            "frame": lambda: ([qml.IsingZZ(0.2, bond) for bond in bonds] + field) * 2,
            "sandwiches": lambda: [
                *(op for b in bonds for op in (qml.CNOT(b), qml.RX(0.2, b[0]), qml.CNOT(b))),
                qml.ISWAP([1, 2]),
            ],
        }[form]()
        tracemalloc.start()
        lower(ops, range(n))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(4)
    assert peak(1600) < 5 * peak(400)
