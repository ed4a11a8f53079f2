import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from references import brickwork, close, fits_distribution, indices_of, random_state, run
from unravel import check_trajectories

import pennylane_dgauss as dg

WEAK = [np.diag([np.cos(0.4), 1j * np.sin(0.4)]), np.diag([np.sin(0.4), np.cos(0.4)])]
CHANNELS = {
    "damping": lambda w: qml.AmplitudeDamping(0.4, w),
    "full damping": lambda w: qml.AmplitudeDamping(1, w),
    "generalized": lambda w: qml.GeneralizedAmplitudeDamping(0.5, 0.3, w),
    "reset": lambda w: qml.ResetError(0.2, 0.35, w),
    "short t2": lambda w: qml.ThermalRelaxationError(0.2, 1.0, 0.4, 0.5, w),
    "long t2": lambda w: qml.ThermalRelaxationError(0.2, 1.0, 1.7, 0.5, w),
    "longest t2": lambda w: qml.ThermalRelaxationError(0.0, 1.0, 2.0, 0.5, w),
    "weak measurement": lambda w: qml.QubitChannel(WEAK, w),
    "with jumps": lambda w: qml.QubitChannel([WEAK[0][::-1], WEAK[1] * np.exp([0, 0.7j])], w),
}
channels = pytest.mark.parametrize("channel", CHANNELS.values(), ids=CHANNELS)


def agrees_with_default_mixed(ops, n, reference_ops=None):
    bits = run("dgauss", ops, [qml.sample()], n, 5000, 1)
    fits_distribution(
        indices_of(bits), run("default.mixed", reference_ops or ops, [qml.probs()], n)
    )


@channels
def test_each_shot_takes_one_of_pennylanes_kraus_operators(channel, rng):
    ops = [qml.Rot(*rng.normal(size=3), w) for w in range(3)]
    for wire in (1, 2, 0):
        ops += [*brickwork(rng, 3, 2), channel(wire)]
    check_trajectories([*ops, *brickwork(rng, 3, 2)], 3, rng)


@channels
def test_samples_agree_with_default_mixed(channel, rng):
    ops = [qml.RY(rng.normal(), w) for w in range(4)]
    for gate in brickwork(rng, 4, 3):
        ops += [gate, channel(gate.wires[0])]
    agrees_with_default_mixed([*ops, qml.H(3), qml.RX(0.4, 1)], 4)


def test_in_another_frame_and_on_another_line(rng):
    ops = []
    for x in rng.normal(size=(2, 7)):
        ops += [qml.IsingZZ(x[k], pair) for k, pair in enumerate([[2, 0], [0, 3], [3, 1]])]
        ops += [qml.RX(x[3 + w], w) for w in range(4)]
        ops += [qml.H(0), qml.X(0), qml.AmplitudeDamping(0.6, 0), qml.H(0)]
    agrees_with_default_mixed([*ops, qml.IsingZZ(0.8, [0, 3])], 4)


def test_on_a_mixed_input(rng):
    rho, ops = random_state(rng, 3, pure=False), brickwork(rng, 3, 2)
    ops = [qml.AmplitudeDamping(0.5, 1), *ops, qml.ResetError(0.1, 0.3, 2), *ops]
    start = dg.GaussianStatePrep(dg.GaussianState.from_dense(rho), range(3))
    agrees_with_default_mixed([start, *ops], 3, [qml.QubitDensityMatrix(rho, range(3)), *ops])


def test_beside_measurements_and_under_conditions(rng):
    outcome = qml.measure(0, reset=True)
    ops = [*brickwork(rng, 3, 2), qml.AmplitudeDamping(0.7, 1), *outcome.measurements]
    ops += [qml.ops.Conditional(~outcome, qml.ResetError(0.3, 0.3, 2)), *brickwork(rng, 3, 2)]
    check_trajectories([*ops, qml.ops.Conditional(outcome, qml.AmplitudeDamping(0.5, 1))], 3, rng)


def test_on_separate_chains(rng):
    outcome, ops = qml.measure(3), []
    for pair in ([0, 1], [2, 3], [4, 5]):
        ops += [qml.IsingXX(0.7, pair), qml.RX(0.9, pair[0]), qml.SingleExcitation(1.1, pair)]
    middle = [qml.QubitChannel(WEAK, 1), qml.QubitChannel(WEAK, 2), qml.AmplitudeDamping(0.4, 4)]
    middle += [*outcome.measurements, qml.ops.Conditional(outcome, qml.AmplitudeDamping(0.5, 0))]
    check_trajectories([*ops, *middle, *ops], 6, rng)


def test_a_second_call_takes_its_own_rate():
    for gamma in (0.2, 0.9):
        ops = [qml.X(0), qml.ISWAP([0, 2]), qml.ISWAP([2, 1]), qml.AmplitudeDamping(gamma, 1)]
        agrees_with_default_mixed([*ops, qml.IsingXX(0.3, [1, 2]), qml.IsingXX(0.3, [0, 2])], 3)


def test_an_excitation_decays_along_a_wide_chain():
    n, ops = 300, [qml.X(0)]
    for j in range(n - 1):
        ops += [qml.ISWAP([j, j + 1]), qml.ThermalRelaxationError(0.0, 400.0, 500.0, 1.0, j + 1)]
    survival = np.exp(-(n - 1) / 400)
    bits = run("dgauss", ops, [qml.sample(wires=[n - 1])], n, 300, 1)
    fits_distribution(bits[:, 0], np.array([1 - survival, survival]))


def test_a_long_wait_gives_the_thermal_state():
    ops = [qml.RX(1.0, 0), qml.ThermalRelaxationError(0.25, 1.0, 1.5, 1e4, 0)]
    fits_distribution(run("dgauss", ops, [qml.sample()], 1, 3000, 1)[:, 0], np.array([0.75, 0.25]))


def test_the_shift_rule_passes_through_but_takes_no_rate():
    @qml.qnode(qml.device("dgauss", seed=1), shots=20_000)
    def circuit(x, gamma):
        qml.IsingXX(x, [0, 1]), qml.AmplitudeDamping(gamma, 1)
        return qml.expval(qml.Z(1))

    close(qml.grad(circuit)(pnp.array(0.9), 0.3), -0.7 * np.sin(0.9), 0.02)
    with pytest.raises(DeviceError, match="AmplitudeDamping.*no exact shift rule"):
        qml.grad(circuit)(0.9, pnp.array(0.3))


def test_without_shots_only_a_channel_that_does_nothing_runs():
    close(run("dgauss", [qml.AmplitudeDamping(0.0, 0)], [qml.expval(qml.Z(0))]), 1)
    with pytest.raises(DeviceError, match="Relaxation.*Use shots"):
        run("dgauss", [qml.AmplitudeDamping(0.1, 0)], [qml.expval(qml.Z(0))])
    with pytest.raises(dg.NotGaussianError, match="noise"):
        dg.rotation(qml.AmplitudeDamping(0.1, 0), [0])


def test_a_wire_whose_z_is_not_the_frames_is_refused():
    layer = [qml.IsingZZ(0.3, [j, j + 1]) for j in range(4)] + [qml.RX(0.2, j) for j in range(5)]
    with pytest.raises(dg.NotGaussianError, match="AmplitudeDamping.*frame"):
        run("dgauss", [*layer * 2, qml.AmplitudeDamping(0.1, 2), *layer], [qml.sample()], 5, 10)


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (qml.AmplitudeDamping(1.1, 0), r"gamma must be in \[0, 1\]"),
        (qml.AmplitudeDamping(np.nan, 0), r"gamma must be in \[0, 1\]"),
        (qml.AmplitudeDamping(np.array([0.1, 0.2]), 0), "one number"),
        (qml.GeneralizedAmplitudeDamping(0.1, -0.1, 0), r"p must be in \[0, 1\]"),
        (qml.ResetError(0.6, 0.6, 0), "more than 1"),
        (qml.ThermalRelaxationError(0.1, 1.0, 2.1, 0.1, 0), "t2 ≤ 2·t1"),
        (qml.ThermalRelaxationError(0.1, 1.0, 1.0, -0.1, 0), "0 ≤ tg"),
        (qml.QubitChannel([qml.H.compute_matrix()], 0), "diagonal or antidiagonal"),
        (qml.QubitChannel([np.eye(4)], [0, 1]), "on one wire"),
    ],
)
def test_bad_channels_are_named(channel, cause):
    with pytest.raises(DeviceError, match=f"(?s){channel.name}.*{cause}"):
        run("dgauss", [channel], [qml.sample()], 2, 10)
