import pickle

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
from pennylane_dgauss.compiler import prepare_state, synthesize
from references import (
    agree,
    brickwork,
    close,
    close_up_to_phase,
    matchgate_matrix,
    random_blocks,
    random_circuit,
    random_generator,
    random_rotation,
    random_state,
    rotation_of,
    run,
    state_of,
    unitary_matrix,
    unitary_of,
    word,
)

import pennylane_dgauss as dg

MAKERS = {
    "Matchgate": lambda rng, w: dg.Matchgate(*random_blocks(rng), w[:2]),
    "GaussianRotation": lambda rng, w: dg.GaussianRotation(random_rotation(rng, 2 * len(w) + 1), w),
    "DisplacedGaussianUnitary": lambda rng, w: dg.DisplacedGaussianUnitary(
        *random_generator(rng, len(w)), w
    ),
    "GaussianStatePrep": lambda rng, w: dg.GaussianStatePrep(
        dg.GaussianState.from_dense(random_state(rng, len(w))), w
    ),
    "EvenEmbedding": lambda rng, w: dg.EvenEmbedding(w),
    "FermionicConvolution": lambda rng, w: dg.FermionicConvolution(w),
    "MatchgateLayers": lambda rng, w: dg.MatchgateLayers(rng.normal(size=(2, 2 * len(w))), w),
}
every_operator = pytest.mark.parametrize("name", MAKERS)


@every_operator
def test_assert_valid(rng, name):
    # Matrices, rotations and generators leave their class under its finite differences.
    skip = name in ("Matchgate", "GaussianRotation", "DisplacedGaussianUnitary")
    qml.ops.functions.assert_valid(MAKERS[name](rng, [0, 1]), skip_differentiation=skip)


@every_operator
@pytest.mark.parametrize("wires", [[0, 1, 2, 3], ["d", "a", "c", "b"]])
def test_same_on_both_devices(rng, name, wires):
    op = MAKERS[name](rng, wires)
    ops = [op, *random_circuit(rng, wires, 5, edges=False, last_wire=False), qml.adjoint(op)]
    agree(ops, [qml.density_matrix(wires)], wires)


@every_operator
def test_decomposition_adjoint_and_control_keep_the_phase(rng, name):
    op = MAKERS[name](rng, [1, 2, 3, 4])
    matrix = qml.matrix(op, op.wires)
    close(unitary_matrix(op.decomposition(), op.wires), matrix)
    close(qml.matrix(qml.adjoint(op, lazy=False), op.wires), matrix.conj().T)
    controlled = scipy.linalg.block_diag(np.eye(len(matrix)), matrix)
    close(unitary_matrix(qml.ctrl(op, 0).decomposition(), [0, *op.wires]), controlled)
    assert op.label() in qml.drawer.tape_text(qml.tape.QuantumScript([op]))


@every_operator
def test_control_is_refused_on_dgauss(rng, name):
    start = [qml.H(0), *brickwork(rng, 12, 8)]  # too wide to count as a prepared state
    ops = [*start, qml.ctrl(MAKERS[name](rng, [1, 2, 3, 4]), 0), *brickwork(rng, 5, 2)]
    with pytest.raises(dg.NotGaussianError):
        run("dgauss", ops, [qml.probs()], 12)


def test_matrices(rng):
    (h, d), blocks = random_generator(rng, 3), random_blocks(rng)
    close(dg.Matchgate(*blocks, [0, 1]).matrix(), matchgate_matrix(*blocks))
    close(dg.DisplacedGaussianUnitary(h, d, range(3)).matrix(), unitary_of(h, d))
    close_up_to_phase(dg.GaussianRotation(rotation_of(h, d), range(3)).matrix(), unitary_of(h, d))
    close(dg.rotation(dg.DisplacedGaussianUnitary(h, d, range(3)), range(3)), rotation_of(h, d))


def test_exact_phase_past_the_matrix_limit(rng):
    h, d = random_generator(rng, 9)
    close(state_of([dg.DisplacedGaussianUnitary(h, d, range(9))], 9), unitary_of(h, d)[:, 0])


@pytest.mark.parametrize("name", ["GaussianRotation", "DisplacedGaussianUnitary"])
def test_displaced_operator_in_the_middle_of_a_line(rng, name):
    ops = [*brickwork(rng, 6, 2), MAKERS[name](rng, [2, 3]), *brickwork(rng, 6, 2)]
    with pytest.raises(dg.NotGaussianError, match=rf"{name} on wires \[2, 3\]"):
        run("dgauss", ops, [qml.probs()], 6)


@pytest.mark.parametrize("determinant", [1, -1])
def test_operator_without_displacement_stands_anywhere(rng, determinant):
    op = dg.GaussianRotation(random_rotation(rng, 4) * [determinant, 1, 1, 1], [2, 3])
    agree([qml.H(0), *brickwork(rng, 6, 2), op, *brickwork(rng, 6, 2)], [qml.probs()], 6)


def test_large_operators_that_differ_in_one_entry_are_not_cached_as_one():
    rotations = np.eye(101), np.diag([1] * 50 + [-1, -1] + [1] * 49)
    assert len({dg.GaussianRotation(r, range(50)).hash for r in rotations}) == 2
    assert len({hash(dg.GaussianRotation(r, range(50))) for r in rotations}) == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dg.Matchgate(np.eye(2), np.diag([1, -1]), [0, 1]), "det A = det B"),
        (lambda: dg.Matchgate(2 * np.eye(2), 2 * np.eye(2), [0, 1]), "A must be unitary"),
        (lambda: dg.Matchgate(np.eye(2), np.eye(2) * np.nan, [0, 1]), "B must be unitary"),
        (lambda: dg.Matchgate(np.eye(3), np.eye(3), [0, 1]), "shape"),
        (lambda: dg.GaussianRotation(np.eye(5), [0]), "2 wires, not on 1"),
        (lambda: dg.DisplacedGaussianUnitary(np.eye(2), [0, 0], [0]), "antisymmetric"),
        (lambda: dg.DisplacedGaussianUnitary(np.zeros((2, 2)), [0], [0]), "shape"),
        (lambda: dg.GaussianStatePrep(dg.GaussianState(np.zeros((3, 3))), [0, 1]), "but 2"),
        (lambda: dg.FermionicConvolution(range(3)), "two equal registers"),
        (lambda: dg.MatchgateLayers(np.zeros((2, 3)), [0, 1]), r"\(layers, 4\)"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_matchgates_that_print_alike_are_not_cached_as_one():
    blocks = [qml.RX(1 + shift, 0).matrix() for shift in (0, 1e-9)]
    gates = [dg.Matchgate(block, block, [0, 1]) for block in blocks]
    assert hash(gates[0]) != hash(gates[1]) and gates[0].hash != gates[1].hash
    tapes = [qml.tape.QuantumScript([gate], [qml.expval(qml.Z(0))]) for gate in gates]
    results = qml.execute(tapes, qml.device("default.qubit"), cache=True)
    close(results, [np.cos(1), np.cos(1 + 1e-9)], 1e-14)


@every_operator
def test_equal_operators_have_equal_hashes(name):
    first, second = (MAKERS[name](np.random.default_rng(0), [0, 1]) for _ in range(2))
    assert hash(first) == hash(second) == first.hash
    assert hash(first) != hash(first.map_wires({0: 2}))


@pytest.fixture
def decomposition_graph():
    qml.decomposition.enable_graph()
    yield
    qml.decomposition.disable_graph()


@every_operator
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda op: op, qml.adjoint, lambda op: qml.ctrl(op, 4)])
def test_decomposition_graph(rng, name, wrap, decomposition_graph):
    op, gate_set = wrap(MAKERS[name](rng, [0, 1])), {"RX", "RY", "RZ", "CNOT", "GlobalPhase"}
    (tape,), _ = qml.transforms.decompose(qml.tape.QuantumScript([op]), gate_set=gate_set)
    assert {gate.name for gate in tape.operations} <= gate_set
    close(unitary_matrix(tape.operations, op.wires), unitary_matrix([op], op.wires))


@pytest.fixture
def program_capture():
    qml.capture.enable()
    yield
    qml.capture.disable()


@every_operator
@pytest.mark.parametrize("decomposed", [False, True])
def test_program_capture(rng, name, decomposed, request):
    op = MAKERS[name](rng, [0, 1])

    def circuit():
        if decomposed:
            op.decomposition()
        else:
            type(op)(*op.data, wires=[0, 1], **op.hyperparameters)

    request.getfixturevalue("program_capture")
    program = jax.make_jaxpr(circuit)()
    tape = qml.tape.plxpr_to_tape(program.jaxpr, program.consts)
    qml.capture.disable()
    assert decomposed or [type(gate) for gate in tape.operations] == [type(op)]
    close(unitary_matrix(tape.operations, [0, 1]), unitary_matrix([op], [0, 1]), 1e-5)


@pytest.mark.parametrize("target", ["ising", "cnot", "givens"])
def test_options_reach_the_decomposition(target):
    n, options = 12, {"target": target, "optimize": "depth", "tolerance": 1e-3}
    hopping = qml.sum(*(p(j) @ p(j + 1) for j in range(n - 1) for p in (qml.X, qml.Y)))
    state, rotation = dg.ground_state(hopping), dg.rotation(qml.evolve(hopping, 0.05), range(n))
    for op, gates in [
        (dg.GaussianStatePrep(state, range(n), **options), prepare_state(state, **options)),
        (dg.GaussianRotation(rotation, range(n), **options), synthesize(rotation, **options)),
    ]:
        for same in op, pickle.loads(pickle.dumps(op)), op.map_wires({}):
            assert same.decomposition() == gates
    inverse = qml.adjoint(op, lazy=False).decomposition()
    close(dg.rotation([*gates, *inverse], range(n)), np.eye(2 * n + 1))
    assert hash(op) != hash(dg.GaussianRotation(rotation, range(n)))


@pytest.mark.parametrize("target", ["cnot", "givens"])
def test_mixed_state_in_another_target(target):
    hopping = qml.sum(*(p(j) @ p(j + 1) for j in range(3) for p in (qml.X, qml.Y)), qml.Z(0))
    op = dg.GaussianStatePrep(dg.thermal_state(hopping, 0.7), range(4), target=target)
    expected = scipy.linalg.expm(-0.7 * qml.matrix(hopping, range(4)))
    made = run("default.mixed", op.decomposition(), [qml.density_matrix(range(4))], 4)
    close(made, expected / np.trace(expected))


def test_bad_options_are_refused_at_once():
    with pytest.raises(ValueError, match="tolerance"):
        dg.GaussianRotation(np.eye(3), [0], tolerance=-1)
    with pytest.raises(ValueError, match="target"):
        dg.GaussianStatePrep(dg.GaussianState.product([[0, 0, 1]]), [0], target="cz")


def chain_in_a_frame(line, frame):
    """``frame[k]`` holds the letters that play X, Y and Z on wire ``line[k]``."""
    x, y, z = ([word(f[k], [w]) for f, w in zip(frame, line, strict=True)] for k in range(3))
    bonds = [c * a[j] @ b[j + 1] for j in range(3) for c, a, b in ((1, x, x), (0.4, x, y))]
    return qml.sum(*bonds, *(0.3 * (j + 2) * z[j] for j in range(4)))


@pytest.mark.parametrize("beta", [None, 0.8])
@pytest.mark.parametrize("frame", [["XYZ"] * 4, ["ZYX"] * 4, ["YZX", "ZXY", "XYZ", "XZY"]])
def test_state_with_its_own_line_and_frame(frame, beta):
    wires, line = list("abcd"), list("cadb")
    hamiltonian = chain_in_a_frame(line, frame)
    energies, vectors = np.linalg.eigh(qml.matrix(hamiltonian, wires))
    if beta is None:
        state, weights = dg.ground_state(hamiltonian, wires), np.eye(16)[0]
    else:
        state, weights = dg.thermal_state(hamiltonian, beta, wires), np.exp(-beta * energies)
    expected = (vectors * weights / weights.sum()) @ vectors.conj().T
    op, whole = dg.GaussianStatePrep(state, wires), [qml.density_matrix(wires)]
    close(run("default.mixed", op.decomposition(), whole, wires), expected)
    close(run("dgauss", [op], whole, wires), expected)

    quench = qml.evolve(qml.sum(*hamiltonian.operands[:-1]), 0.7)
    unitary = qml.matrix(quench, wires)
    close(run("dgauss", [op, quench], whole, wires), unitary @ expected @ unitary.conj().T)
    with pytest.raises(ValueError, match="does not conserve the particle number"):
        dg.GaussianStatePrep(state, wires, target="givens").decomposition()
