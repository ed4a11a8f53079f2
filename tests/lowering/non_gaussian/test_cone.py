"""Only the gates in a measured term's light cone count."""

import numpy as np
import pennylane as qml
import pytest
from interacting import around, check, matchgates, qnode, run

import pennylane_dgauss as dg
from pennylane_dgauss.gaussian.words import Words
from pennylane_dgauss.lowering.lower import read_circuit
from pennylane_dgauss.lowering.non_gaussian.cone import Terms, step_masks


@pytest.mark.parametrize("seed", range(10))
def test_steps_outside_a_cone_do_not_change_the_evolved_word(seed):
    rng, n = np.random.default_rng(seed), 5
    ops = []
    for _ in range(9):
        wires = rng.permutation(n)[: rng.integers(1, 3)].tolist()
        word = "".join(rng.choice(list("XYZZ"), len(wires)))
        ops.append(qml.PauliRot(rng.choice([np.pi, 0.3, 0.7]), word, wires))
    words = [((int(rng.integers(n)),), rng.choice(list("XYZ"))) for _ in range(70)]
    masks = list(step_masks(read_circuit(ops, range(n))[0], Terms.of_words(Words.pack(words))))
    assert not np.all(masks)
    matrices = np.array([op.matrix(range(n)) for op in ops])
    for ((wire,), letter), mask in zip(words, masks, strict=True):
        whole = part = getattr(qml, letter)(wire).matrix(range(n))
        for matrix, inside in zip(matrices[::-1], mask[::-1], strict=True):
            whole = matrix.conj().T @ whole @ matrix
            part = matrix.conj().T @ part @ matrix if inside else part
        np.testing.assert_allclose(part, whole, atol=1e-13)


def far_gates():
    rng = np.random.default_rng(0)
    ops = [qml.RY(0.3 + j, j) for j in range(10)] + matchgates(10, rng)
    return [*ops, qml.Toffoli([6, 7, 8]), qml.RX(0.3, 7), *matchgates(10, rng)]


def test_a_gate_outside_the_cone_is_free_at_the_default():
    near = [qml.expval(qml.X(0) @ qml.Z(2)), qml.probs([0, 1]), qml.vn_entropy([0, 1])]
    check(far_gates(), near, 10, allowed=0)
    (mean,) = run(far_gates(), [qml.expval(qml.Z(1))], 10, allowed=0, shots=20_000)
    (exact,) = run(far_gates(), [qml.expval(qml.Z(1))], 10, name="default.qubit")
    assert abs(mean - exact) < 0.03
    with pytest.raises(dg.NotGaussianError, match="Toffoli"):
        run(far_gates(), [qml.expval(qml.Z(7))], 10, allowed=0)


def test_a_gate_that_commutes_with_the_term_is_free():
    check([*around([], 5), qml.CZ([1, 3]), qml.IsingZZ(0.3, [0, 2])], [qml.probs()], 5, allowed=0)


def test_measurements_run_beside_a_gate_outside_the_cone():
    ops = far_gates()

    def circuit():
        for op in ops:
            qml.apply(op)
        qml.cond(qml.measure(1), qml.RZ)(0.4, 0)
        qml.IsingXX(0.3, [0, 1])
        return qml.expval(qml.Z(0))

    got, want = (qml.QNode(circuit, qml.device(name))() for name in ("dgauss", "default.qubit"))
    assert got == pytest.approx(want, abs=1e-12)


def test_outcomes_whose_cone_is_gaussian_beside_a_term_whose_cone_is_not():
    check(far_gates(), [qml.probs([0, 1]), qml.expval(qml.Z(7))], 10, allowed=3)


def test_a_mid_circuit_outcome_alone_has_a_cone():
    ops = around([qml.CZ([2, 3])], 6)

    @qml.qnode(qml.device("dgauss", wires=6, max_non_gaussian=1))
    def circuit():
        for op in ops:
            qml.apply(op)
        outcome = qml.measure(2)
        qml.IsingXX(0.3, [1, 2])
        return qml.expval(outcome)

    with pytest.raises(dg.NotGaussianError, match="mid-circuit measurements"):
        circuit()


def test_a_condition_on_a_measurement_that_does_not_fit():
    def reset_along_x():
        qml.H(1)
        outcome = qml.measure(1, reset=True)
        qml.H(1)
        return outcome

    @qml.qnode(qml.device("dgauss", wires=4, max_non_gaussian=8), shots=1)
    def circuit():
        qml.PauliRot(1.6, "YZX", [0, 1, 2]), qml.PauliRot(np.pi / 2, "YZ", [2, 1])
        first = reset_along_x()
        qml.cond(first & first, qml.evolve)(0.6 * qml.Z(2) @ qml.Y(1) + 0.4 * qml.X(1), 1.5)
        second = reset_along_x()
        qml.PauliRot(np.pi / 2, "ZY", [0, 1])
        qml.AmplitudeDamping(0.1, 1), qml.AmplitudeDamping(0.5, 0)
        return qml.sample([first, second])

    with pytest.raises(dg.NotGaussianError, match="mid-circuit measurements"):
        circuit()


def test_the_energy_of_a_shallow_circuit_on_500_wires():
    def layers(n):
        ops = [qml.RY(0.4 + j % 10, j) for j in range(n)]
        for layer in range(4):
            ops += [qml.IsingXY(0.5 + j % 10, [j, j + 1]) for j in range(layer % 2, n - 1, 2)]
            if layer == 1:
                ops += [qml.CZ([j, j + 1]) for j in range(4, n - 1, 10)]
        return ops

    def terms(j):
        return [qml.Z(j), qml.X(j) @ qml.X(j + 1), qml.Z(j) @ qml.Z(j + 1), qml.Y(j)]

    def local(j):
        """The circuit repeats every ten wires, and a cone reaches at most four to each side."""
        near = range(j - 4, j + 6)
        ops = [op for op in layers(30) if set(op.wires) <= set(near)]
        return run(ops, [qml.expval(qml.sum(*terms(j)))], near, name="default.qubit")[0]

    energy = qml.expval(qml.sum(*(term for j in range(10, 490) for term in terms(j))))
    (got,) = run(layers(500), [energy], 500, allowed=1)
    assert got == pytest.approx(48 * sum(map(local, range(10, 20))), abs=1e-10)
    assert dg.explain(qnode(layers(40), [qml.probs(range(20))], 40))().doublings == 2
