"""Rings whose parity is not definite, against dense devices and closed forms."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jacobians import JACOBIANS, differences, flattened
from pennylane import numpy as pnp
from references import (
    agree,
    close,
    fits_distribution,
    indices_of,
    random_hermitian,
    random_word,
    run,
    seeds,
    word,
)

import pennylane_dgauss as dg


def ising_steps(n, steps, bond=0.7, field=0.9, wires=None):
    wires = wires or range(n)
    ops = []
    for _ in range(steps):
        ops += [qml.IsingZZ(bond, [wires[j], wires[(j + 1) % n]]) for j in range(n)]
        ops += [qml.RX(field, wire) for wire in wires]
    return ops


def ising(n, h):
    bonds = [qml.Z(j) @ qml.Z((j + 1) % n) for j in range(n)]
    return qml.dot([-1.0] * n + [-h] * n, [*bonds, *map(qml.X, range(n))])


def random_ring(rng, n, layers=3, angle=None):
    """A product input, even gates and Pauli gates on a ring, and closing gates."""
    angle = angle or (lambda: rng.choice([rng.uniform(-7, 7), np.pi / 2, np.pi], p=[0.8, 0.1, 0.1]))
    ops = [qml.Rot(angle(), angle(), angle(), j) for j in range(n)]
    for _ in range(layers):
        for j in rng.permutation(n).tolist():
            letters = "".join(rng.choice(["X", "Y"], 2))
            ops += [qml.PauliRot(angle(), letters, [j, (j + 1) % n]), qml.RZ(rng.normal(), j)]
        ops.append(random_word(rng, range(n)))
    return ops + [qml.RY(angle(), j) for j in range(n) if rng.random() < 0.4]


def measurements(rng, n):
    some = rng.permutation(n)[:3].tolist()
    hamiltonian = qml.sum(*(rng.normal() * random_word(rng, range(n)) for _ in range(4)))
    return [
        qml.expval(hamiltonian),
        qml.var(hamiltonian),
        qml.var(qml.Z(0) + qml.X(0) @ qml.X(1)),
        qml.probs(wires=range(n)),
        qml.probs(op=qml.X(some[0]) @ qml.Y(some[1])),
        qml.expval(qml.Projector(rng.integers(2, size=n), range(n))),
        qml.expval(qml.Projector([1, 0], [0, 1])),
        qml.var(qml.Projector([1, 0, 1], some)),
        qml.purity(some[:2]),
    ]


@given(seeds, st.integers(3, 6))
def test_random_rings(seed, n):
    rng = np.random.default_rng(seed)
    more = [qml.density_matrix(range(min(n, 4))), qml.vn_entropy([0, 2]), dg.covariance()]
    agree(random_ring(rng, n), measurements(rng, n) + more, n, atol=1e-9)


@pytest.mark.parametrize("n", [3, 4, 5, 8])
@pytest.mark.parametrize("bond, field", [(0.7, 0.9), (np.pi / 2, np.pi / 2), (np.pi / 2, 0.3)])
def test_textbook_ising_ring(n, bond, field, rng):
    order_parameter = [qml.expval(qml.Z(j)) for j in range(n)]
    agree(ising_steps(n, 4, bond, field), order_parameter + measurements(rng, n), n)


def test_a_deep_ring_keeps_its_phase(rng):
    agree(random_ring(rng, 4, layers=150), [qml.density_matrix(range(4))], 4)


@pytest.mark.parametrize("n", [3, 4, 7])
@pytest.mark.parametrize("time", [0.0, 1e-9, 0.3, np.pi / 2, np.pi, 11.0, 1e3])
def test_evolve(n, time, rng):
    ops = [qml.RY(0.4, 1), qml.evolve(ising(n, 1.3), time), qml.Y(0), qml.evolve(ising(n, 0.2), 1)]
    agree(ops, measurements(rng, n), n, atol=1e-9)


def test_trotter_product_and_a_batch(rng):
    agree([qml.TrotterProduct(ising(5, 0.8), 1.7, n=4, order=2)], measurements(rng, 5), 5)
    times, asked = np.array([0.0, 0.4, 2.0]), [qml.probs(), qml.expval(qml.Z(1))]
    agree([*ising_steps(5, 2, bond=times), qml.evolve(ising(5, 0.8), times)], asked, 5)


def test_any_gaussian_gates_before_the_first_closing_bond_and_after_the_last(rng):
    def chain():
        bonds = [qml.IsingXX(rng.normal(), [j, j + 1]) for j in range(4)]
        return [*bonds, qml.RY(rng.normal(), 0), qml.RX(rng.normal(), 4), *bonds]

    ring = [qml.IsingXY(0.8, [4, 0]), qml.IsingXX(0.3, [0, 1]), qml.IsingXX(1.1, [4, 0])]
    agree(chain() + ring + chain(), measurements(rng, 5), 5)


def test_a_ring_beside_other_wires(rng):
    ops = [qml.H(0), qml.X(3), qml.IsingXX(0.4, [6, 7]), *ising_steps(4, 3, wires=[5, 1, 4, 2])]
    agree(ops, measurements(rng, 8), 8)


def test_noise_at_the_end_is_exact(rng):
    ops = [*ising_steps(4, 2), qml.DepolarizingChannel(0.2, 1), qml.BitFlip(0.1, 0)]
    agree(ops, [qml.probs(), qml.expval(qml.Z(0))], 4, reference="default.mixed")


def trainable_ring(device, n=4):
    @qml.qnode(qml.device(device, wires=n))
    def circuit(x):
        qml.RY(x[0], 0), qml.RX(x[1], 2)
        for layer in range(2):
            for j in range(n):
                qml.IsingXX(x[2 + layer] * (1 + j), [j, (j + 1) % n]), qml.RZ(x[4], j)
            qml.X(1)
        bonds = [word("XY", [j, (j + 1) % n]) for j in range(n)]
        qml.evolve(qml.sum(*bonds, qml.Z(0)), x[5])
        qml.RY(x[6], 1), qml.RX(x[6], 3)
        return measurements(np.random.default_rng(0), n)

    return flattened(circuit)


@pytest.mark.parametrize(
    "x",
    [
        [0.3, -1.2, 0.5, 0.9, 2.1, 0.7, -0.4],
        [0.0] * 7,  # the odd sector has no weight, but has a derivative
        [np.pi, 0, np.pi / 2, 0, np.pi / 2, 0, 0],  # the sectors' overlap vanishes
    ],
)
def test_gradients(x):
    expected = differences(trainable_ring("default.qubit"), np.array(x), step=2e-4)
    close(JACOBIANS["autograd"](trainable_ring("dgauss"), np.array(x)), expected, 1e-8)


@pytest.mark.parametrize("framework", JACOBIANS)
def test_gradient_of_the_order_parameter(framework, double_precision):
    def circuit(x):
        ising_steps(5, 3, x[0], x[1])
        return qml.expval(qml.Z(2))

    ours, dense = (qml.QNode(circuit, qml.device(d, wires=5)) for d in ("dgauss", "default.qubit"))
    x = np.array([0.6, 0.4])
    close(JACOBIANS[framework](ours, x), differences(dense, x, step=2e-4), 1e-8)


def return_probabilities(n, h, time):
    """From all spins up, to all up and to all down. Each sector is a product over its momenta."""

    def amplitude(k):
        energy = np.sqrt(1 + h**2 - 2 * h * np.cos(k))
        phase = 2 * energy * time
        return np.prod(np.cos(phase) + 1j * (1 - h * np.cos(k)) / energy * np.sin(phase))

    k = np.pi * np.arange(1, n) / n  # for even n; the odd sector's 0 and π give a phase
    even, odd = amplitude(k[::2]), np.exp(2j * time) * amplitude(k[1::2])
    return abs(even + odd) ** 2 / 4, abs(even - odd) ** 2 / 4


@pytest.mark.parametrize("n", [8, 200])
def test_return_probability_across_the_critical_point(n):
    times = np.array([0.2, 0.43, 0.45, 0.47, 0.9, 2.3])  # up and down first cross at 0.453
    asked = [qml.expval(qml.Projector([bit] * n, range(n))) for bit in (0, 1)]
    found = np.array(run("dgauss", [qml.evolve(ising(n, 2.0), times)], asked, n))
    expected = np.transpose([return_probabilities(n, 2.0, t) for t in times])
    close(np.log(found.sum(axis=0)), np.log(expected.sum(axis=0)), 1e-9)
    share = expected / expected.sum(axis=0)
    close(np.log(found[share > 1e-18]), np.log(expected[share > 1e-18]), 1e-3)
    assert not found[share < 1e-26].any()  # and not a number that rounding made up


@pytest.mark.parametrize("h, time", [(1e-3, 3e3), (1e-5, 3e5)])
def test_rounding_of_a_long_evolution_does_not_pass_for_a_probability(h, time):
    """Kinks move 12 wires apart, and would have to go round all 40: the true value is < 1e-35."""
    asked = [qml.expval(qml.Projector([bit] * 40, range(40))) for bit in (0, 1)]
    up, down = run("dgauss", [qml.evolve(ising(40, h), time)], asked, 40)
    assert up > 0.99 and down == 0


@pytest.mark.parametrize("field", [0.01, 0.02, 0.03, 0.05])
def test_sectors_that_have_lost_digits_do_not_cancel_to_a_made_up_number(field):
    """Each sector has lost digits on the way to the flipped outcome. The truth is < 1e-40."""
    asked = [qml.expval(qml.Projector([0] * k + [1] * (20 - k), range(20))) for k in (1, 2, 3)]
    assert not np.any(run("dgauss", ising_steps(20, 3, field=field), asked, 20))


@pytest.mark.parametrize("letters", ["XZX", "ZXZ"])
@pytest.mark.parametrize("tilt", [0.0, 0.4])
def test_ring_of_three_wire_words(letters, tilt, rng):
    n = 6
    layer = [qml.PauliRot(0.7, letters, np.arange(j, j + 3) % n) for j in range(n)]
    layer += [qml.PauliRot(0.5, letters[1], j) for j in range(n)]
    agree([qml.RY(tilt, 2), *layer, *layer], [qml.probs(), qml.expval(qml.Y(1))], n)


def test_a_later_gate_stays_behind_a_bond_that_is_far_from_it_times_the_parity():
    # With Y playing Z on wire 4, the word times the parity is X(0) Z(1) Y(2), which the change back
    # from that frame commutes with.
    ops = [qml.PauliRot(-2.5, "ZYYX", [3, 0, 4, 2]), qml.ISWAP([4, 3])]
    agree(ops, [qml.expval(qml.Z(j)) for j in range(5)], 5)


def test_order_parameter_of_a_wide_ring_and_its_gradient():
    """Three steps reach three wires each way, so a ring of eight wires gives the same."""

    def order_parameter(device, n):
        @qml.qnode(qml.device(device, wires=n))
        def circuit(x):
            ising_steps(n, 3, x[0], x[1])
            return [qml.expval(qml.Z(j)) for j in range(n)]

        x = pnp.array([0.7, 0.9])
        return circuit(x), qml.grad(lambda x: circuit(x)[n // 2])(x)

    values, slope = order_parameter("dgauss", 100)
    small, small_slope = order_parameter("default.qubit", 8)
    close(values, np.full(100, small[0]))
    close(slope, small_slope)


def check_samples(ops, n, reference="default.qubit", shots=4000):
    bits = run("dgauss", ops, [qml.sample(wires=range(n))], n, shots, seed=5)
    chances = run(reference, ops, [qml.probs(wires=range(n))], n)
    fits_distribution(indices_of(bits), chances)
    return bits


@settings(max_examples=15)
@given(seeds, st.integers(3, 5))
def test_samples(seed, n):
    check_samples(random_ring(np.random.default_rng(seed), n), n)


def test_samples_of_the_textbook_ring_are_seeded():
    ops = [*ising_steps(5, 2, field=0.5), qml.evolve(ising(5, 0.4), 3.0)]
    assert np.array_equal(check_samples(ops, 5), check_samples(ops, 5))


def test_samples_of_a_wide_ring_show_the_order():
    bits = run("dgauss", ising_steps(60, 3, field=0.3), [qml.sample()], 60, 60, seed=1)
    expected = run("default.qubit", ising_steps(8, 3, field=0.3), [qml.expval(qml.Z(0))], 8)
    close(1 - 2 * bits.mean(), expected, 0.06)
    assert expected > 0.6


@pytest.mark.filterwarnings("ignore:Using .*probs with a Hermitian")
def test_samples_in_an_entangled_basis(rng):
    ops, obs = ising_steps(4, 2), qml.Hermitian(random_hermitian(rng, 4), [0, 2])
    counted = run("dgauss", ops, [qml.probs(op=obs)], 4, 4000, seed=2)
    close(counted, run("default.qubit", ops, [qml.probs(op=obs)], 4), 0.03)


def test_pauli_noise_with_shots():
    ops = [*ising_steps(4, 1, field=0.4), qml.DepolarizingChannel(0.3, 1), qml.PhaseFlip(0.2, 0)]
    ops += [qml.PauliError("YZ", 0.25, [3, 0]), *ising_steps(4, 2, field=0.4), qml.BitFlip(0.1, 2)]
    check_samples(ops, 4, "default.mixed")


def test_relaxation_and_a_mixed_input_with_shots(rng):
    thermal = dg.thermal_state(qml.X(0) @ qml.X(1) + qml.Z(0) + 0.5 * qml.Z(1), 0.6)
    layer = [qml.IsingXX(0.9, [j, (j + 1) % 4]) for j in range(4)] + [qml.RZ(0.7, 0)]
    check_samples([dg.GaussianStatePrep(thermal, [0, 1]), *layer, *layer], 4, "default.mixed")
    damping = [qml.AmplitudeDamping(0.4, 0), qml.ResetError(0.2, 0.1, 2)]
    start, end = [qml.H(j) for j in range(4)], [qml.H(j) for j in range(4)]
    check_samples([*start, *layer, *damping, *layer, *end], 4, "default.mixed")


@pytest.mark.parametrize("mode", [None, "fill-shots"])
@pytest.mark.parametrize("tilt", [0.0, 1.1])
def test_resets_and_conditions_with_shots(tilt, mode):
    def layer():
        for j in range(4):
            qml.IsingXX(0.8 + 0.1 * j, [j, (j + 1) % 4]), qml.RZ(0.5, j)

    def circuit():
        for j in range(4):
            qml.RY(tilt, j)
        layer()
        first = qml.measure(1, reset=True)
        layer()
        second = qml.measure(3, postselect=0 if mode else None)
        qml.cond(first & ~second, qml.IsingYY)(1.2, [3, 0])
        layer()
        for j in range(4):
            qml.RY(tilt, j)
        return qml.probs(wires=range(4)), qml.expval(first)

    ours = qml.QNode(circuit, qml.device("dgauss", wires=4, seed=3), postselect_mode=mode)
    counted, mean = qml.set_shots(ours, 4000)()
    chances, expected = qml.QNode(circuit, qml.device("default.qubit"))()
    fits_distribution(np.repeat(np.arange(16), np.rint(4000 * counted).astype(int)), chances)
    close(mean, expected, 0.03)


def test_a_reset_in_the_textbook_frame_is_along_x():
    def circuit(turn):
        ising_steps(4, 1)
        turn(1), qml.measure(1, reset=True), turn(1)
        ising_steps(4, 2)
        return qml.probs(wires=range(4))

    ours = qml.set_shots(qml.QNode(circuit, qml.device("dgauss", wires=4, seed=3)), 4000)
    counts = np.rint(4000 * ours(qml.H)).astype(int)
    chances = qml.QNode(circuit, qml.device("default.qubit"))(qml.H)
    fits_distribution(np.repeat(np.arange(16), counts), chances)
    with pytest.raises(dg.NotGaussianError, match="What it measures or damps is not"):
        ours(qml.I)


def test_explain_reports_the_ring():
    def circuit():
        ising_steps(5, 2)
        return qml.expval(qml.Z(0))

    report = dg.explain(qml.QNode(circuit, qml.device("dgauss", wires=5)))()
    assert (report.runs, report.rings, set(report.frame.values())) == (True, 1, {"X"})


def test_refusals_say_what_runs():
    noisy = [*ising_steps(4, 1), qml.BitFlip(0.1, 1), *ising_steps(4, 1)]
    with pytest.raises(dg.NotGaussianError, match="Set shots"):
        run("dgauss", noisy, [qml.expval(qml.Z(0))], 4)
    with pytest.raises(ValueError, match=r"Use qml\.density_matrix"):
        run("dgauss", ising_steps(4, 2), [qml.state()], 4)
    with pytest.raises(dg.NotGaussianError, match="closes a ring"):  # it mixes the sectors
        run("dgauss", [qml.evolve(ising(5, 0.7) + 0.9 * qml.Z(0), 0.8)], [qml.probs()], 5)
    for measurement in (qml.classical_shadow([0]), dg.per_shot(qml.expval(qml.Z(0)))):
        with pytest.raises(ValueError, match="Gaussian"):
            run("dgauss", ising_steps(4, 2), [measurement], 4, shots=5)
    with pytest.raises(ValueError, match="both parities on 2049 wires"):
        run("dgauss", ising_steps(2049, 2), [qml.expval(qml.Z(0))], 2049)
