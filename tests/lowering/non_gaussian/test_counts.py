"""What each gate costs, and that it runs to the right result at exactly that allowance."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.sparse
from interacting import around, check, matchgates, qnode, run
from pennylane import numpy as pnp
from scipy.stats import unitary_group

import pennylane_dgauss as dg

N = 6


def unitary(size, seed=0):
    return unitary_group.rvs(size, random_state=seed)


def parity_preserving():
    order = [0, 2, 3, 1]
    return scipy.linalg.block_diag(unitary(2, 1), unitary(2, 2))[np.ix_(order, order)]


def rotation(size):
    generator = np.random.default_rng(0).normal(size=(size, size))
    return scipy.linalg.expm(generator - generator.T)


def measurements(n=N):
    return [qml.probs(range(n)), qml.expval(qml.X(1) @ qml.Y(3)), qml.expval(qml.Y(2))]


COSTS = [
    (qml.CZ([2, 3]), 1),
    (qml.CZ([4, 1]), 1),
    (qml.SWAP([2, 3]), 1),
    (qml.SWAP([1, 3]), 2),
    (qml.SWAP([1, 4]), 2),
    (qml.PSWAP(0.4, [2, 3]), 1),
    (qml.ControlledPhaseShift(0.7, [0, 4]), 1),
    (qml.CPhaseShift01(0.7, [3, 1]), 1),
    (qml.CRZ(0.7, [5, 2]), 1),
    (qml.IsingZZ(0.7, [1, 4]), 1),
    (qml.MultiRZ(0.7, [0, 2, 5]), 1),
    (qml.PauliRot(0.7, "XYX", [1, 2, 4]), 1),
    (qml.SingleExcitationPlus(0.7, [2, 3]), 1),
    (qml.QubitUnitary(parity_preserving(), [2, 3]), 1),
    (qml.QubitUnitary(parity_preserving(), [3, 2]), 1),
    (qml.evolve(qml.X(2) @ qml.X(3) + 0.4 * qml.Z(2) + 0.7 * qml.Z(2) @ qml.Z(3), 0.6), 1),
    (qml.RX(0.7, 2), 1),
    (qml.Hadamard(3), 1),
    (qml.Rot(0.3, 0.7, 1.1, 2), 1),
    (qml.QubitUnitary(unitary(2), 2), 1),
    (qml.CNOT([1, 3]), 1),
    (qml.CY([4, 2]), 1),
    (qml.CRX(0.7, [1, 3]), 1),
    (qml.CCZ([1, 2, 4]), 1),
    (qml.ctrl(qml.PhaseShift(0.7, 2), [0, 3, 4], [1, 0, 1]), 1),
    (qml.CH([1, 3]), 2),
    (qml.Toffoli([4, 1, 2]), 2),
    (qml.MultiControlledX([0, 1, 4, 3], [1, 0, 1]), 2),
    (qml.adjoint(qml.ctrl(qml.RY(0.7, 2), [1, 4])), 2),
    (qml.CSWAP([1, 2, 4]), 2),
    (qml.DoubleExcitation(0.7, [1, 2, 3, 4]), 3),
    (qml.DoubleExcitation(0.7, [5, 0, 2, 4]), 3),
    (qml.DoubleExcitationMinus(0.7, [1, 2, 3, 4]), 3),
    (qml.FermionicDoubleExcitation(0.7, wires1=[0, 1, 2], wires2=[3, 4, 5]), 3),
    (qml.QubitUnitary(unitary(4), [2, 3]), 3),
    (qml.QubitUnitary(unitary(8), [1, 2, 4]), 5),
    (qml.evolve(qml.X(2) + qml.Z(2) @ qml.Z(3), 0.6), 2),
    (dg.GaussianRotation(rotation(5), [2, 3]), 1),
]


@pytest.mark.parametrize(("gate", "cost"), COSTS, ids=lambda x: getattr(x, "name", x))
def test_cost_and_result_of_each_gate(gate, cost):
    ops = around([gate], N)
    report = dg.explain(qnode(ops, measurements(), N, cost))()
    assert (report.runs, report.doublings) == (True, cost)
    check(ops, measurements(), N, cost)


def test_the_strings_of_a_wide_double_excitation_cost_nothing():
    gate = qml.FermionicDoubleExcitation(0.7, wires1=[0, 1, 2, 3], wires2=[5, 6, 7, 8])
    check(around([gate], 9), [qml.probs(range(9))], 9, allowed=3)


def test_gates_inside_a_template_are_read_one_by_one():
    template = qml.AllSinglesDoubles(
        [0.3, 0.5, 0.7],
        range(N),
        np.array([1, 1, 0, 0, 0, 0]),
        [[1, 2]],
        [[0, 1, 2, 3], [0, 1, 4, 5]],
    )
    check([template, *around([], N, displaced=False)], measurements(), N, allowed=6)


@pytest.mark.parametrize("letter", "XY")
@pytest.mark.parametrize("line", [range(N), [3, 0, 5, 1, 4, 2]], ids=["in order", "shuffled"])
@pytest.mark.parametrize("case", ["interaction", "rotation", "CZ", "SWAP", "phase", "matrix"])
def test_one_gate_counts_one_in_every_frame(letter, line, case):
    rng, (a, b, c) = np.random.default_rng(0), line[2:5]

    def layers():
        ops = []
        for _ in range(2):
            ops += [qml.IsingZZ(rng.uniform(), line[j : j + 2]) for j in range(N - 1)]
            ops += [qml.PauliRot(rng.uniform(), letter, w) for w in line]
        return ops

    one = qml.matrix(qml.Hadamard(0) if letter == "X" else qml.RX(np.pi / 2, 0))
    both = np.kron(one, one)
    gate = {
        "interaction": qml.PauliRot(0.7, 2 * letter, [a, c]),
        "rotation": qml.RZ(0.7, a),
        "CZ": qml.CZ([a, b]),
        "SWAP": qml.SWAP([a, b]),
        "phase": qml.ControlledPhaseShift(0.7, [a, b]),
        "matrix": qml.QubitUnitary(both @ parity_preserving() @ both.conj().T, [a, b]),
    }[case]
    check([*(qml.RY(0.4, w) for w in line), *layers(), gate, *layers()], measurements(), N, 1)


def test_a_compiled_circuit_pays_only_for_its_interaction():
    ops = []
    for op in around([qml.CZ([2, 3])], N):
        ops += op.decomposition() if op.name == "IsingXX" else [op]
    check(ops, measurements(), N, allowed=1)


def test_a_ring_of_definite_parity_stays_free():
    closing = qml.IsingXY(0.6, [N - 1, 0])
    ops = around([closing, qml.IsingZZ(0.7, [2, 4]), closing], N, displaced=False)
    check(ops, measurements(), N, allowed=1)


def test_swaps_that_only_rename_wires_are_free():
    rng = np.random.default_rng(0)
    later = [op.map_wires({1: 4, 4: 1}) for op in matchgates(N, rng, 4)]
    check([*around([], N), qml.SWAP([1, 4]), *later], measurements(), N, allowed=0)


@pytest.mark.parametrize(
    ("entries", "wires", "cost"),
    [([0, 15], [1, 2, 3, 4], 1), ([1, 2, 4, 15], [4, 0, 2, 3], 2), (range(16), [1, 2, 3, 4], 4)],
)
def test_a_small_state_costs_the_logarithm_of_its_amplitudes(entries, wires, cost):
    state = np.zeros((2, 16), complex)
    state[:, entries] = unitary(len(entries))[:2]
    rest = matchgates(N, np.random.default_rng(0), 4)
    for given in (state[0], state):
        check([qml.StatePrep(given, wires), qml.RY(0.3, 5), *rest], measurements(), N, cost)


def test_the_error_counts_and_names_the_gates_and_says_what_to_pass():
    gates = [qml.CZ([2, 3]), qml.DoubleExcitation(0.3, [1, 2, 3, 4]), qml.RX(0.3, 2)]
    ops = around(gates, N)
    for allowed in (0, 4):
        with pytest.raises(dg.NotGaussianError, match="has 5 non-Gaussian gates") as caught:
            run(ops, measurements(), N, allowed)
        for part in ("CZ on wires [2, 3]", "which counts 3", "RX on wire 2", "max_non_gaussian=5"):
            assert part in str(caught.value)
    report = dg.explain(qnode(ops, measurements(), N))()
    assert (report.runs, report.doublings) == (False, 5)
    assert [op.name for op in report.non_gaussian] == [op.name for op in gates]


def test_explain_lists_the_gates_and_the_terms():
    ops = around([qml.CZ([2, 3]), qml.IsingZZ(0.3, [1, 4])], N)
    outcome = [qml.expval(qml.Projector([0] * N, range(N)))]
    report = dg.explain(qnode(ops, outcome, N, 2))()
    assert report.terms == 4
    assert "Non-Gaussian gates: 2 (CZ on wires [2, 3]" in str(report)
    assert dg.explain(qnode(ops, [qml.expval(qml.Z(2))], N, 2))().terms == 16


@pytest.mark.parametrize(
    ("count", "error"), [(25, "hard limit of 2..40"), (70, "hard limit of 40")]
)
def test_the_hard_limit_is_refused_at_once(count, error):
    with pytest.raises(qml.exceptions.DeviceError, match=error):
        run(around([qml.CZ([2, 3])] * count, N), [qml.expval(qml.Z(2))], N, allowed=100)


@pytest.mark.parametrize("bad", [-1, 1.5, "2", None, True])
def test_the_option_is_checked(bad):
    with pytest.raises(qml.exceptions.DeviceError, match="max_non_gaussian"):
        qml.device("dgauss", max_non_gaussian=bad)


def test_a_wide_exponential_is_refused_with_a_way_out():
    terms = [qml.Z(j) @ qml.Z(j + 1) for j in range(7)] + [
        qml.X(j) @ qml.X(j + 1) for j in range(7)
    ]
    with pytest.raises(dg.NotGaussianError, match="TrotterProduct"):
        run(around([qml.evolve(qml.sum(*terms), 0.3)], 8), [qml.expval(qml.Z(2))], 8)


@pytest.mark.parametrize(
    "gate",
    [
        qml.prod(qml.RX(0.3, 2), qml.RY(0.2, 2), qml.RY(-0.2, 2), qml.RX(-0.3, 2)),
        qml.evolve(0.6 * qml.X(2) @ qml.X(4) + 0.8 * qml.Z(2), np.pi),
    ],
)
def test_a_gate_that_is_a_single_product_counts_nothing(gate):
    check(around([gate], N), measurements(), N, allowed=0)


@pytest.mark.parametrize("strength", [1e3, 1e5])
def test_a_trainable_exponential_keeps_its_weak_terms(strength):
    X, Z = qml.X, qml.Z
    weak = [X(1) @ X(2), Z(2) @ Z(3), X(3) @ X(4), Z(4), Z(1) @ Z(2) @ X(3)]
    hamiltonian = qml.dot([strength, 1, 1, 1, 1, 0.7], [Z(1) @ Z(2), *weak])
    matrix = scipy.linalg.expm(-1.3j * hamiltonian.matrix([1, 2, 3, 4]))
    dense = around([qml.QubitUnitary(matrix, [1, 2, 3, 4])], N)
    (want,) = run(dense, [qml.expval(Z(2))], N, name="default.qubit")
    ops = around([qml.evolve(hamiltonian, pnp.array(1.3))], N)
    assert qnode(ops, [qml.expval(Z(2))], N, 8)()[0] == pytest.approx(want, abs=1e-9)


def test_a_sparse_matrix():
    toffoli = qml.Toffoli([4, 1, 2])
    sparse = qml.QubitUnitary(scipy.sparse.csr_matrix(toffoli.matrix()), toffoli.wires)
    (want,) = run(around([toffoli], N), [qml.probs()], N, name="default.qubit")
    np.testing.assert_allclose(run(around([sparse], N), [qml.probs()], N, 2)[0], want, atol=1e-12)


def test_a_work_wire_that_the_device_lacks_is_named():
    gate = qml.MultiControlledX(range(7), work_wires=["spare"])
    with pytest.raises(dg.NotGaussianError, match=r"work wires \['spare'\]"):
        run(around([gate], 7), [qml.probs()], 7)


def test_a_small_gate_needs_no_work_wire():
    gate = qml.MultiControlledX([0, 1, 2, 3], work_wires=["spare"])
    check(around([gate], N), measurements(), N, allowed=2)


def test_the_error_warns_of_the_hard_limit_for_expectations():
    with pytest.raises(dg.NotGaussianError, match="whatever you pass"):
        run(around([qml.CZ([2, 3])] * 21, N), [qml.expval(qml.Z(2))], N, allowed=0)
