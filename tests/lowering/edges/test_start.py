import numpy as np
import pennylane as qml
import pytest
from jacobians import JACOBIANS, differences
from references import agree, brickwork, chain, close, random_state, random_unitary, run

import pennylane_dgauss as dg

N = 6
WIRES = list(range(N))
RESULTS = [qml.probs(), qml.expval(chain(WIRES)), qml.density_matrix([0, 3])]
W_STATE = np.array([0, 1, 1, 0, 1, 0, 0, 0]) / np.sqrt(3)


def bell(a, b):
    return [qml.H(a), qml.CNOT([a, b])]


def ising(bond=qml.IsingZZ):
    layer = [bond(0.7, [j, j + 1]) for j in range(N - 1)] + [qml.RX(0.4, j) for j in WIRES]
    return [op for part in layer * 3 for op in (part if isinstance(part, list) else [part])]


STARTS = {
    "Bell pairs": [*bell(0, 1), *bell(3, 2), *bell(4, 5)],
    "singlets": [qml.BasisState(np.ones(N, int), WIRES), *bell(0, 1), *bell(2, 3)],
    "nested pairs": [*bell(1, 4), *bell(2, 3)],
    "a pair around a particle": [qml.X(2), *bell(1, 3)],
    "Mottonen": [qml.MottonenStatePreparation(W_STATE, [2, 3, 4])],
    "W by gates": [
        qml.RY(1.2, 1),
        qml.CRY(0.8, [1, 2]),
        *map(qml.CNOT, ([2, 3], [1, 2])),
        qml.X(1),
    ],
    "a displaced pair": [qml.H(2), qml.RY(0.3, 3), qml.IsingZZ(0.4, [2, 3]), qml.RY(0.2, 5)],
    "a batch": [qml.RY(np.array([0.3, 0.0, 2.0]), 2), qml.CNOT([2, 3])],
    "a vector and a gate": [
        qml.StatePrep(np.array([1, 0, 0, 0, 0, 0, 0, 1]) / np.sqrt(2), [1, 2, 3]),
        qml.CNOT([2, 3]),
    ],
}


@pytest.mark.parametrize("name", STARTS)
def test_starts_that_prepare_a_gaussian_state(rng, name):
    agree([*STARTS[name], *brickwork(rng, N, 4)], RESULTS, N)


def test_a_wide_matrix_at_the_start(rng):
    unitary = np.linalg.qr(np.column_stack([W_STATE, random_unitary(rng, 8)[:, 1:]]))[0]
    agree([qml.QubitUnitary(unitary, [1, 2, 3]), *brickwork(rng, N, 4)], RESULTS, N)


def test_in_another_frame_and_on_another_line(rng):
    def sandwich(angle, wires):
        return [qml.CNOT(wires), qml.RZ(angle, wires[1]), qml.CNOT(wires)]

    ghz = [*bell(1, 2), qml.CNOT([2, 3])]
    for start in (STARTS["Bell pairs"], ghz):
        agree([*start, *ising()], RESULTS, N)
    agree([*STARTS["Bell pairs"], *ising(sandwich)], RESULTS, N)
    line = dict(enumerate([3, 0, 5, 1, 4, 2]))
    ops = [*STARTS["Mottonen"], *brickwork(rng, N, 4)]
    agree([qml.map_wires(op, line) for op in ops], RESULTS, N)


def test_a_vector_that_is_gaussian_on_several_lines():
    # Any even state of three wires is, so only the later gates tell which line is meant.
    vector = np.array([0.1, 0, 0, 0.7j, 0, 0.5, -0.5, 0])
    ops = [qml.StatePrep(vector, [1, 3, 2]), qml.IsingXX(0.3, [2, 0]), qml.IsingXX(0.7, [2, 3])]
    ops += [qml.S(2), qml.pow(qml.FermionicSWAP(0.9, [1, 3]), 2), qml.RY(0.4, 1)]
    agree(ops, [qml.probs(), qml.var(qml.X(2) @ qml.X(0))], 4)


def test_both_edges_on_many_wires(rng):
    n = 200
    pairs = [op for j in range(0, n, 2) for op in bell(j, j + 1)]
    same = [qml.PauliRot(-np.pi / 2, "YX", [j, j + 1]).adjoint() for j in range(0, n, 2)]
    rest, energy = [*brickwork(rng, n, 3), qml.CZ([7, 90])], [qml.expval(chain(range(n)))]
    close(run("dgauss", pairs + rest, energy, n), run("dgauss", same + rest, energy, n))


@pytest.mark.parametrize("x", [[0.0, 0.0, 0.3], [0.7, -1.1, 0.3], [np.pi, np.pi / 2, 0.3]])
def test_gradients_by_the_start(rng, x):
    rest = brickwork(rng, N, 3)

    def circuit(x):
        qml.RY(x[0], 1), qml.CRY(x[1], [1, 2]), qml.CNOT([2, 3]), qml.CNOT([1, 2]), qml.X(1)
        qml.RX(x[0], 4), qml.CNOT([4, 5])
        [qml.apply(op) for op in rest], qml.IsingXX(x[2], [2, 3])
        return qml.probs([2, 4])

    ours, theirs = (qml.QNode(circuit, qml.device(d, N)) for d in ("dgauss", "default.qubit"))
    close(JACOBIANS["autograd"](ours, np.array(x)), differences(theirs, np.array(x)), 1e-7)


def test_a_start_that_is_not_gaussian_is_refused(rng):
    rest = brickwork(rng, N, 4)

    @qml.qnode(qml.device("dgauss", N))
    def ghz(x):
        qml.RY(x, 1), qml.CNOT([1, 2]), qml.CNOT([2, 3]), qml.CNOT([3, 4])
        [qml.apply(op) for op in rest]
        return qml.expval(qml.Z(2))

    close(ghz(0.0), run("default.qubit", rest, [qml.expval(qml.Z(2))], N))
    for angle in (0.3, 1e-9, qml.numpy.array(0.0)):  # the last for its structure
        with pytest.raises(dg.NotGaussianError, match="CNOT"):
            qml.grad(ghz)(angle) if isinstance(angle, qml.numpy.tensor) else ghz(angle)


@pytest.mark.parametrize("displaced", [False, True])
def test_a_vector_that_was_rounded_to_eight_digits(rng, displaced):
    vector = np.linalg.eigh(random_state(rng, 5, displaced=displaced))[1][:, -1]
    for normalize in (False, True):
        prep = qml.StatePrep(vector.round(8), range(5), normalize=normalize)
        agree([prep, *brickwork(rng, N, 3)], RESULTS, N, atol=1e-7)


def test_density_matrices(rng):
    bits = np.diag(np.kron(np.kron([0.2, 0.8], [0, 1]), [0.5, 0.5]))
    tilted = np.array([[0.6, 0.1 - 0.2j], [0.1 + 0.2j, 0.4]])
    for rho, wires in [(bits, [4, 0, 2]), (tilted, [0]), (random_state(rng, 3, False), [0, 1, 2])]:
        ops = [qml.QubitDensityMatrix(rho, wires), *brickwork(rng, N, 3)]
        agree(ops, RESULTS, N, reference="default.mixed")
    for rho, cause in [([0.5, 0, 0, 0.5], "correlated"), ([1.5, 0, 0, -0.5], "positive")]:
        with pytest.raises(qml.exceptions.DeviceError, match=cause):
            run("dgauss", [qml.QubitDensityMatrix(np.diag(rho), [0, 1])], [qml.probs()])
