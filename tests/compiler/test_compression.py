import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jacobians import JACOBIANS
from references import (
    brickwork,
    chain,
    close,
    close_up_to_phase,
    pick,
    random_circuit,
    run,
    seeds,
    two_qubit_size,
    unitary_matrix,
)

import pennylane_dgauss as dg


def compressed(ops, **options):
    (tape,), _ = dg.compiler.compress(qml.tape.QuantumScript(ops), **options)
    return tape.operations


@pytest.mark.parametrize("form", ["gates", "textbook", "template", "sandwiches"])
def test_200_trotter_steps_on_30_wires(form):
    n, bonds = 30, [(j, j + 1) for j in range(29)]
    step = {
        "gates": [qml.IsingXX(0.1, b) for b in bonds] + [qml.RZ(0.14, j) for j in range(n)],
        "textbook": [qml.IsingZZ(0.1, b) for b in bonds] + [qml.RX(0.14, j) for j in range(n)],
        "template": [qml.TrotterProduct(chain(range(n)), 0.05)],
        "sandwiches": [g for b in bonds for g in (qml.CNOT(b), qml.RZ(0.1, b[1]), qml.CNOT(b))]
        + [qml.RX(0.14, j) for j in range(n)],
    }[form]
    ops = [qml.X(3), *step * 200]
    short = compressed(ops)
    assert 0 < sum(op.name == "Matchgate" for op in short) <= 435
    assert all(op.name == "Matchgate" or len(op.wires) == 1 for op in short)
    measurements = [qml.expval(chain(range(n))), qml.probs([2, 3, 20])]
    close(run("dgauss", short, measurements, n), run("dgauss", ops, measurements, n))


@given(seeds, st.integers(2, 5), st.sampled_from(["matchgate", "ising", "cnot"]))
def test_any_circuit_keeps_its_unitary(seed, n, target):
    rng, wires = np.random.default_rng(seed), list(range(n))
    ops = [op for op in random_circuit(rng, wires, 30, edges=False) if op.name != "Barrier"]
    ops += brickwork(rng, n, 8)
    for _ in range(rng.integers(4)):
        pair = rng.permutation(n)[:2].tolist()
        other = pick(rng, [qml.CZ(pair), qml.CNOT(pair), qml.H(pair[0]), qml.IsingZZ(0.3, pair)])
        ops.insert(rng.integers(len(ops)), other)
    short = compressed(ops, target=target)
    close_up_to_phase(unitary_matrix(short, wires), unitary_matrix(ops, wires))


@pytest.mark.parametrize("clifford", [qml.CNOT, qml.CZ])
@pytest.mark.parametrize("filling", [qml.RX, qml.RY, qml.RZ])
@pytest.mark.parametrize("wire", [0, 1])
def test_sandwiches(clifford, filling, wire):
    pair = [0, 1]
    ops = [clifford(pair), filling(0.3, wire), clifford(pair), clifford(pair), clifford(pair)] * 4
    short = compressed(ops)
    close_up_to_phase(unitary_matrix(short, pair), unitary_matrix(ops, pair))
    assert two_qubit_size(short)[0] <= 1


def test_other_gates_stay_between_compressed_stretches(rng):
    toffoli = qml.Toffoli([0, 1, 2])
    short = compressed([*brickwork(rng, 4, 20), toffoli, *brickwork(rng, 4, 20)])
    assert sum(op is toffoli for op in short) == 1
    assert two_qubit_size(short)[0] <= 12


def test_a_stretch_that_would_not_shrink_is_left_alone():
    ops = [qml.IsingXX(0.1, [0, 1]), qml.RZ(0.2, 1), qml.IsingXY(0.3, [1, 2])]
    assert compressed(ops) == ops


def test_trainable_gates_and_measurements_stay(rng):
    first, second = brickwork(rng, 4, 12), brickwork(rng, 4, 12)

    @qml.qnode(qml.device("default.qubit"))
    def circuit(x):
        for op in first:
            qml.apply(op)
        qml.IsingXX(x, [1, 2])
        qml.cond(qml.measure(1), qml.IsingYY)(0.4, [2, 3])
        for op in second:
            qml.apply(op)
        return qml.expval(chain(range(4)))

    short, x = dg.compiler.compress(circuit), qml.numpy.array(0.3)
    close((short(x), qml.grad(short)(x)), (circuit(x), qml.grad(circuit)(x)))
    (tape,), _ = qml.workflow.construct_batch(short, level="user")(x)
    assert two_qubit_size(tape.operations)[0] <= 14


def test_results_keep_their_wire_order_on_a_device_without_wires(rng):
    undone = [qml.IsingXX(angle, ["c", "d"]) for angle in (0.3, -0.3)]
    gates = [op.map_wires(dict(enumerate("cba"))) for op in brickwork(rng, 3, 9)]
    for ops in undone + gates, [qml.X("e"), *undone]:
        (short,), _ = dg.compiler.compress(qml.tape.QuantumScript(ops, [qml.probs()]))
        assert len(short.operations) <= 4 + 3
        close(*(run("default.qubit", x, [qml.probs()]) for x in (short.operations, ops)))


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("where", ["coefficient", "nested coefficient"])
def test_a_traced_number_inside_an_operator_keeps_its_gradient(
    rng, framework, where, double_precision
):
    gates = brickwork(rng, 3, 4)

    def circuit(x):
        for gate in gates:
            qml.apply(gate)
        terms = [qml.X(0) @ qml.X(1), qml.Z(1), qml.X(1) @ qml.X(2)]
        if where == "coefficient":
            qml.evolve(qml.dot([x, 0.4, 0.3], terms), 0.7)
        else:
            qml.adjoint(qml.evolve(qml.dot([x, 0.4, 0.3], terms), 0.7))
        for gate in gates:
            qml.apply(gate)
        return qml.expval(qml.Z(0))

    short = dg.compiler.compress(qml.QNode(circuit, qml.device("dgauss", wires=3)))
    plain, step = qml.QNode(circuit, qml.device("default.qubit")), 1e-5
    expected = (plain(0.5 + step) - plain(0.5 - step)) / (2 * step)
    assert abs(expected) > 0.01
    close(JACOBIANS[framework](short, np.array(0.5)), expected, 1e-8)


def test_a_traced_exponent_is_refused_as_without_compress(rng):
    gates = brickwork(rng, 3, 4)

    @dg.compiler.compress
    @qml.qnode(qml.device("dgauss"))
    def circuit(x):
        for gate in gates:
            qml.apply(gate)
        qml.pow(qml.IsingXX(0.7, [0, 1]), x)
        return qml.expval(qml.Z(0))

    with pytest.raises(ValueError, match="traced or trainable"):
        qml.grad(circuit)(qml.numpy.array(0.5))


def trotter(n, steps, dt):
    bonds = [(j, j + 1) for parity in (0, 1) for j in range(parity, n - 1, 2)]
    return [*(qml.IsingXX(dt, b) for b in bonds), *(qml.RZ(dt, j) for j in range(n))] * steps


@pytest.mark.parametrize(("n", "steps", "dt", "most"), [(200, 60, 0.1, 60), (50, 15, 1.0, 30)])
def test_trotter_steps_get_no_deeper(n, steps, dt, most):
    ops = trotter(n, steps, dt)
    short = compressed(ops, optimize="depth")
    assert two_qubit_size(short)[1] <= most
    close(dg.rotation(short, range(n)), dg.rotation(ops, range(n)))


@given(seeds, st.integers(3, 9), st.sampled_from(["matchgate", "ising", "cnot"]))
def test_the_whole_circuit_never_grows(seed, n, target):
    rng, ops = np.random.default_rng(seed), []
    for _ in range(60):
        j = int(rng.integers(n - 1))
        gate = pick(rng, [qml.IsingXX] * 6 + [qml.IsingXY] * 3 + [qml.CRZ])
        ops += [gate(rng.normal(), [j, j + 1]), qml.RZ(rng.normal(), j)]
    for k, optimize in enumerate(["count", "depth"]):
        short = compressed(ops, target=target, optimize=optimize)
        assert two_qubit_size(short)[k] <= two_qubit_size(ops)[k]


def test_runs_on_one_bond_are_merged(rng):
    ops = brickwork(rng, 40, 14)
    short = compressed(ops, optimize="depth")
    assert two_qubit_size(short) == (14 * 39 // 2, 14)
    close(dg.rotation(short, range(40)), dg.rotation(ops, range(40)))


@pytest.mark.parametrize("tolerance", [0.3, 1e-2])
def test_tolerance_bounds_the_whole_circuit(tolerance):
    ops = [*trotter(8, 8, 0.01), qml.CRZ(1.0, [3, 4]), qml.Toffoli([0, 1, 2])] * 3
    short = compressed(ops, tolerance=tolerance)
    assert two_qubit_size(short)[0] < two_qubit_size(compressed(ops))[0]
    relative = unitary_matrix(short, range(8)).conj().T @ unitary_matrix(ops, range(8))
    phases = np.angle(np.linalg.eigvals(relative) / np.trace(relative))
    assert np.ptp(phases) <= tolerance


def test_givens_target(rng):
    hops = [qml.IsingXY(rng.normal(), [j % 4, j % 4 + 1]) for j in range(60)]
    ops = [qml.X(0), qml.H(3), *hops, qml.X(2), *hops]
    short = compressed(ops, target="givens")
    assert {op.name for op in short} == {"PauliX", "Hadamard", "SingleExcitation", "RZ"}
    assert two_qubit_size(short)[0] <= 20
    close_up_to_phase(unitary_matrix(short, range(5)), unitary_matrix(ops, range(5)))
    with pytest.raises(ValueError, match="does not conserve the particle number"):
        compressed(trotter(4, 9, 0.3), target="givens")


def test_regular_layers_are_taken_where_greedy_choices_fit_worse():
    rng, ops = np.random.default_rng(6), []
    gates = [qml.IsingXX, qml.IsingXY, qml.IsingYY, qml.CRZ]
    for _ in range(120):
        j, gate = int(rng.integers(5)), gates[rng.choice(4, p=[0.4, 0.3, 0.25, 0.05])]
        ops += [gate(rng.normal(), [j, j + 1]), qml.RZ(rng.normal(), j)]
    short = compressed(ops, optimize="depth")
    assert two_qubit_size(short)[1] <= 26  # stretch by stretch, the best choices give 27
    close_up_to_phase(unitary_matrix(short, range(6)), unitary_matrix(ops, range(6)))
