import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
from references import (
    agree,
    brickwork,
    chain,
    close,
    matchgate_matrix,
    quadratic_hamiltonian,
    random_blocks,
    random_generator,
    random_rotation,
    random_state,
    random_unitary,
    rotation_of,
    run,
    unitary_of,
)

import pennylane_dgauss as dg
from pennylane_dgauss.lowering.reading.common_gates import COMMON_GATES
from pennylane_dgauss.lowering.reading.reader import read_all

WIRES = [0, 1, 2, 3]


def agrees_mid_circuit(rng, *ops):
    before = [*(qml.Rot(*rng.normal(size=3), w) for w in WIRES), *brickwork(rng, 4, 2)]
    agree([*before, *ops, *brickwork(rng, 4, 2)], [qml.density_matrix(WIRES)], 4)


@pytest.mark.parametrize("kind", COMMON_GATES)
def test_gate_table_matches_the_matrices(rng, kind):
    wires = list(range(kind.num_wires))
    gate = kind(*rng.normal(size=kind.num_params), wires=wires)
    (turns,) = read_all([gate], None, {w: w for w in wires})
    pieces = [qml.PauliRot(t.scale * t.value, t.letters, t.wires) for t in turns]
    product = qml.matrix(qml.tape.QuantumScript(pieces), wire_order=wires)
    close(abs(np.vdot(product, gate.matrix())), 2.0 ** len(wires))


@pytest.mark.parametrize("n", [2, 3, 4])
def test_basis_rotation_follows_default_qubit_for_real_and_complex_matrices(rng, n):
    reflected = random_rotation(rng, n) * np.append(-1, np.ones(n - 1))
    for matrix in (random_unitary(rng, n), random_rotation(rng, n), reflected, np.eye(n)[::-1]):
        for typed in (matrix, matrix + 0j, qml.numpy.array(matrix + 0j, requires_grad=True)):
            agrees_mid_circuit(rng, qml.BasisRotation(range(n), typed))


def test_basis_rotation_by_a_complex_identity():
    close(dg.rotation(qml.BasisRotation(range(3), np.eye(3) + 0j), range(3)), np.eye(7))


@pytest.mark.parametrize("power", [-2, -1, 0, 0.5, 1.7, 3])
def test_powers(rng, power):
    gates = [qml.IsingXY(0.7, [2, 1]), qml.ISWAP([1, 2]), qml.S(2), qml.H(0), qml.RX(0.4, 3)]
    for gate in [*gates, qml.evolve(chain(WIRES), 0.1), qml.Z(1), qml.FermionicSWAP(0.4, [1, 2])]:
        agrees_mid_circuit(rng, qml.pow(gate, power))


def test_templates_and_composites(rng):
    hamiltonian = quadratic_hamiltonian(rng, WIRES)
    hop = qml.X(1) @ qml.X(2) + qml.Y(1) @ qml.Y(2)
    for op in [
        qml.TrotterProduct(hamiltonian, 0.8, n=3, order=4),
        qml.adjoint(qml.TrotterProduct(hamiltonian, 0.8, n=2)),
        qml.CommutingEvolution(qml.Hamiltonian([1.0, 1.0], hop.operands), 0.3),
        qml.prod(qml.RZ(0.3, 1), qml.IsingXX(0.2, [1, 2])),
        qml.evolve(
            qml.jordan_wigner(qml.fermi.from_string("0+ 2-") + qml.fermi.from_string("2+ 0-")), 0.6
        ),
        qml.evolve(qml.Hermitian(qml.matrix(hop), [1, 2]), 0.3),
        qml.DiagonalQubitUnitary(np.exp(1j * np.array([0, 0.1, 0.2, 0.3])), [2, 1]),
        qml.QubitUnitary(unitary_of(*random_generator(rng, 3, displaced=False)), [1, 2, 3]),
        qml.QubitUnitary(unitary_of(*random_generator(rng, 3)), [0, 1, 2]),
        qml.QubitUnitary(np.kron(random_unitary(rng, 2), np.eye(2)), [0, 1]),
        qml.SingleExcitationPlus(0.0, [1, 2]),
    ]:
        agrees_mid_circuit(rng, op)


def test_every_two_qubit_circuit_runs(rng):
    ops = [qml.QubitUnitary(random_unitary(rng, 4), [1, 0]), qml.CNOT([0, 1]), qml.CRY(0.3, [1, 0])]
    agree([*ops, qml.SWAP([0, 1]), qml.H(1), qml.CZ([0, 1])], [qml.density_matrix([0, 1])])


def test_single_precision_matchgate(rng):
    matrix = matchgate_matrix(*random_blocks(rng)).astype(np.complex64)
    ops = [*brickwork(rng, 4, 2), qml.QubitUnitary(matrix, [1, 2]), *brickwork(rng, 4, 2)]
    agree(ops, [qml.probs()], 4, atol=1e-6)


@pytest.mark.parametrize("wires", [[0], [2], [0, 1], [2, 1], [0, 1, 2], [1, 2, 3], WIRES])
@pytest.mark.parametrize("displaced", [False, True])
def test_gaussian_state_prep(rng, wires, displaced):
    vector = np.linalg.eigh(random_state(rng, len(wires), displaced=displaced))[1][:, -1]
    others = [qml.RY(0.3 + w, w) for w in WIRES if w not in wires]
    agree(
        [qml.StatePrep(vector, wires), *others, *brickwork(rng, 4, 3)],
        [qml.density_matrix(WIRES)],
        4,
    )


def test_other_forms_of_input_state(rng):
    product = np.kron(np.kron([0.6, 0.8j], [1, 0]), [0.28, -0.96])
    for prep in [
        qml.StatePrep(product, [3, 0, 2]),
        qml.StatePrep(np.array([[0.6, 0, 0, 0.8], [0, 0.8, 0.6j, 0]]), [1, 2]),
        qml.StatePrep(scipy.sparse.csr_matrix([[0, 0.6, 0.8, 0]]), [1, 2]),
        qml.AmplitudeEmbedding([1, 2, 3], [0, 1], normalize=True, pad_with=0),
        qml.BasisEmbedding(5, WIRES),
        *(qml.AngleEmbedding(rng.normal(size=3), [3, 1, 0, 2], axis) for axis in "XYZ"),
    ]:
        agree([prep, *brickwork(rng, 4, 3)], [qml.probs(), qml.expval(qml.X(1) @ qml.Y(3))], 4)


def test_own_operator_joins_through_the_protocol(rng):
    h, d = random_generator(rng, 3)

    class Mine(qml.operation.Operation):
        def gaussian_rotation(self):
            return rotation_of(h, d)

    expected = run("default.qubit", [qml.QubitUnitary(unitary_of(h, d), range(3))], [qml.probs()])
    close(run("dgauss", [Mine(wires=range(3))], [qml.probs()]), expected)


def test_inputs_are_not_modified(rng):
    arrays = [
        rng.normal(size=(2, 8)),
        random_rotation(rng, 9),
        random_unitary(rng, 4),
        rng.normal(size=4),
    ]
    for array in arrays:
        array.flags.writeable = False
    ops = [qml.AngleEmbedding(arrays[3], WIRES), dg.MatchgateLayers(arrays[0], WIRES)]
    ops += [dg.GaussianRotation(arrays[1], WIRES), qml.BasisRotation(WIRES, arrays[2])]
    agree(ops, [qml.probs()])
