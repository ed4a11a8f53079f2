"""The backward pass through noise and mid-circuit measurements, against density matrices."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from differential.reference import embedded, matrix_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane import measurements as mp
from pennylane.exceptions import DeviceError
from references import (
    brickwork,
    chain,
    close,
    covariance_of,
    entropy_of,
    pick,
    random_hermitian,
    random_state,
    random_unitary,
    random_word,
    reduced,
    seeds,
    word_matrix,
)

import pennylane_dgauss as dg
from pennylane_dgauss.gaussian.dynamic import branches as evolution
from pennylane_dgauss.lowering.lower import lower
from pennylane_dgauss.lowering.reading.gates import FIXED
from pennylane_dgauss.measurement import branches
from pennylane_dgauss.measurement.exact import Plan


def y_error(p, wire):
    op = qml.PauliError("Y", 0.5, wire)
    op.data = (p,)  # the constructor refuses the step past 0 or 1 that a difference takes
    return op


CHANNELS = [
    qml.BitFlip,
    qml.PhaseFlip,
    qml.DepolarizingChannel,
    qml.PhaseDamping,
    y_error,
]


def pauli_errors(op):
    """Each error's letters and probability, by formulas that go on past 0 and 1."""
    p = op.data[-1]
    if isinstance(op, qml.DepolarizingChannel):
        return [(letter, p / 3) for letter in "XYZ"]
    if isinstance(op, qml.PhaseDamping):
        return [("Z", (1 - np.sqrt(1 - p)) / 2)]
    if isinstance(op, qml.PauliError):
        return [(op.hyperparameters["operators"], p)]
    return [("X" if isinstance(op, qml.BitFlip) else "Z", p)]


def dense_step(op, outcomes, rho, line):
    """The branches that one branch becomes."""
    if isinstance(op, qml.ops.Conditional):
        applies = op.meas_val.concretize(outcomes)
        return dense_step(op.base, outcomes, rho, line) if applies else [(outcomes, rho)]
    if isinstance(op, qml.ops.MidMeasure):
        bits = (0, 1) if op.postselect is None else (op.postselect,)
        kraus = [np.outer(np.eye(2)[0 if op.reset else b], np.eye(2)[b]) for b in bits]
        kraus = [embedded(k, op.wires, line) for k in kraus]
        return [(outcomes | {op: b}, k @ rho @ k.T) for b, k in zip(bits, kraus, strict=True)]
    if isinstance(op, qml.operation.Channel):
        errors = [(embedded(word_matrix(w), op.wires, line), p) for w, p in pauli_errors(op)]
        return [(outcomes, rho + sum(p * (e @ rho @ e - rho) for e, p in errors))]
    unitary = matrix_of(op, line)
    return [(outcomes, unitary @ rho @ unitary.conj().T)]


def dense_result(m, leaves, line):
    total = sum(np.trace(rho).real for _, rho in leaves)
    rho = sum(rho for _, rho in leaves) / total
    if m.mv is not None:
        chance = np.array([np.trace(rho).real / total for _, rho in leaves])
        if isinstance(m, mp.ProbabilityMP):
            index = [int("".join(str(v.concretize(o)) for v in m.mv), 2) for o, _ in leaves]
            return np.bincount(index, chance, 2 ** len(m.mv))
        values = np.array([m.mv.concretize(outcomes) for outcomes, _ in leaves], float)
        mean, square = chance @ values, chance @ values**2
    elif isinstance(m, mp.ExpectationMP | mp.VarianceMP):
        matrix = matrix_of(m.obs, line)
        mean, square = np.trace(rho @ matrix).real, np.trace(rho @ matrix @ matrix).real
    match m:
        case mp.ExpectationMP():
            return mean
        case mp.VarianceMP():
            return square - mean**2
        case mp.MutualInfoMP():
            a, b, both = (entropy_of(reduced(rho, list(w))) for w in (*m.raw_wires, m.wires))
            return a + b - both
    if not m.wires:
        return covariance_of(rho)
    part = reduced(rho, list(m.wires))
    match m:
        case mp.ProbabilityMP():
            return np.diag(part).real
        case mp.PurityMP():
            return np.trace(part @ part).real
        case mp.VnEntropyMP():
            return entropy_of(part) / np.log(m.log_base or np.e)
    return part


def dense_results(ops, measurements, n, rho=None):
    line = list(range(n))
    leaves = [({}, np.diag(np.eye(2**n)[0]) if rho is None else rho)]
    for op in ops:
        leaves = [leaf for outcomes, rho in leaves for leaf in dense_step(op, outcomes, rho, line)]
    return [dense_result(m, leaves, line) for m in measurements]


class Numbers:
    """Hands out a circuit's trainable numbers, each moved by ``step`` along a fixed direction."""

    def __init__(self, seed=0, step=0.0, item=None):
        self._rng, self._step, self._item = np.random.default_rng(seed), step, item
        self.slots, self.direction, self._kept = {}, [], []

    def __call__(self, value):
        direction = self._rng.normal(size=np.shape(value))
        moved = np.array(value + self._step * direction)
        if moved.ndim and self._item is not None:
            return moved[self._item]
        self.slots[id(moved)] = len(self.direction)
        self.direction.extend(direction.ravel())
        self._kept.append(moved)  # so that its id stays its own
        return moved

    def slots_of(self, ops):
        return [self.slots.get(id(value), FIXED) for op in ops for value in op.data]


def planned(circuit, n, rho=None):
    """The plan of ``circuit(trainable)``, and its trainable numbers."""
    numbers = Numbers()
    ops, measurements = circuit(numbers)
    if rho is not None:
        ops = [dg.GaussianStatePrep(dg.GaussianState.from_dense(rho), range(n)), *ops]
    lowered = lower(ops, range(n), numbers.slots_of(ops))
    slots = [[] if m.obs is None else numbers.slots_of([m.obs]) for m in measurements]
    return Plan(lowered, measurements, slots), numbers


def check(circuit, n, rho=None, batch=None, h=1e-4):
    """Values, and each measurement's derivative along a direction, against central differences."""

    def dense(step):
        items = range(batch) if batch else [None]
        rows = [dense_results(*circuit(Numbers(step=step, item=k)), n, rho) for k in items]
        return [np.array(column) if batch else column[0] for column in zip(*rows, strict=True)]

    plan, numbers = planned(circuit, n, rho)
    results, rng = plan.results(), np.random.default_rng(1)
    around = zip(*(dense(k * h) for k in (-2, -1, 0, 1, 2)), strict=True)
    for k, (far_left, left, value, right, far_right) in enumerate(around):
        close(results[k], value)
        cotangents = [0.0] * len(results)
        cotangents[k] = rng.normal(size=np.shape(value)) + 1j * rng.normal(size=np.shape(value))
        slope = (8 * (right - left) - (far_right - far_left)) / (12 * h)
        gradient = plan.gradient(cotangents, len(numbers.direction))
        close(gradient @ numbers.direction, np.sum(cotangents[k] * slope).real, 1e-7)


def body(rng, n, x, size=None):
    """Gates that fit anywhere, a dense block and an exponential among them."""
    line, ops = list(range(n)), []

    def angle():
        return x(rng.normal(size=size))

    for j in range(n - 1):
        gate = pick(rng, [qml.IsingXX, qml.IsingXY, qml.SingleExcitation])
        ops += [gate(angle(), [j, j + 1]), qml.RZ(angle(), j)]
    extras = [
        qml.evolve(chain(line), angle()),
        qml.BasisRotation(line, random_unitary(rng, n)),
        qml.Y(pick(rng, line)),
    ]
    return [*ops, qml.RY(angle(), 0), pick(rng, extras), qml.IsingYY(angle(), [0, 1])]


def edge(rng, n, x):
    return [qml.Rot(*map(x, rng.normal(size=3)), w) for w in range(n)]


def noise(rng, wires, x):
    kind = pick(rng, CHANNELS)
    ends = [0.0] + [1.0] * (kind is not qml.PhaseDamping)
    return kind(x(pick(rng, [rng.uniform(0.05, 0.8), 0.5, 0.75, *ends])), pick(rng, wires))


def measured(rng, n, x, size=None):
    """Three measurements, of which one may be postselected, with gates conditioned on them."""
    ops, outcomes = [], []
    for k in range(3):
        wanted = pick(rng, [None, 0, 1]) if k == 1 else None
        outcomes.append(qml.measure(rng.integers(n), reset=rng.random() < 0.4, postselect=wanted))
        condition = pick(rng, [outcomes[-1], ~outcomes[0], sum(outcomes) == 1])
        angle = x(rng.normal(size=size))
        gates = qml.RX(angle, 0), qml.IsingXX(angle, [0, 1]), qml.evolve(chain([0, 1]), angle)
        ops += [*body(rng, n, x, size), *outcomes[-1].measurements]
        ops += [qml.ops.Conditional(condition, pick(rng, gates))]
    return ops, outcomes


def energy(rng, n, x):
    terms = [qml.X(j) @ qml.Y(j + 1) for j in range(n - 1)] + [qml.Z(n - 1), qml.X(0)]
    return qml.sum(*(qml.s_prod(x(rng.normal()), term) for term in terms))


def any_measurement(rng, n, x):
    line = list(range(n))
    return [
        qml.expval(random_word(rng, line)),
        qml.expval(energy(rng, n, x)),
        qml.var(energy(rng, n, x)),
        qml.var(qml.Hermitian(random_hermitian(rng, 4), [n - 1, 0])),
        qml.expval(qml.Projector([1] * n, line)),
        qml.probs([n - 1, 0]),
        qml.density_matrix([n - 1, 0]),
        qml.purity([0, n - 1]),
        qml.vn_entropy([1], log_base=2),
        qml.mutual_info([0], [n - 1]),
        dg.covariance(),
    ]


@settings(max_examples=12)
@given(seeds, st.integers(2, 4), st.sampled_from([None, 2]), st.booleans())
def test_through_measurements(seed, n, batch, closing):
    def circuit(x):
        rng = np.random.default_rng(seed)
        ops, (a, b, c) = measured(rng, n, x, batch)
        ops = edge(rng, n, x) + ops + edge(rng, n * closing, x)
        statistics = [qml.probs(op=[c, a]), qml.expval(a + 2 * b * c), qml.var(a - 3 * c)]
        return ops, any_measurement(rng, n, x) + statistics

    check(circuit, n, batch=batch)


@settings(max_examples=25)
@given(seeds, st.integers(2, 4), st.sampled_from([None, 2]), st.sampled_from(["", "measured"]))
def test_through_noise(seed, n, batch, start):
    def circuit(x):
        rng, line = np.random.default_rng(seed), range(n)
        ops = edge(rng, n, x)
        if start:
            more, outcomes = measured(rng, n, x, batch)
            ops += [*more, qml.ops.Conditional(outcomes[0], noise(rng, line, x))]
        else:
            ops += [noise(rng, line, x), noise(rng, line, x), *edge(rng, n, x)]
        for _ in range(2):
            ops += body(rng, n, x, batch) + [noise(rng, line, x) for _ in range(2)]
            ops.append(qml.PauliError("XY", x(rng.uniform(0.1, 0.9)), [n - 1, 0]))
        pairs = [qml.expval(energy(rng, n, x)), qml.var(qml.Z(1)), qml.probs(0), qml.purity(0)]
        return ops, [*pairs, qml.expval(qml.Z(0)), qml.density_matrix(0), dg.covariance()]

    check(circuit, n, batch=batch)


@pytest.mark.parametrize("p", [0.0, 0.2, 0.5, 0.75, 1.0])
@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("where", ["opening", "middle", "closing"])
def test_each_channel_at_special_probabilities(channel, p, where):
    def circuit(x):
        rng = np.random.default_rng(3)
        first, middle, last = edge(rng, 3, x), body(rng, 3, x), body(rng, 3, x)
        error, measurements = [channel(x(p), 1)], [qml.expval(energy(rng, 3, x))]
        if where == "opening":
            return first + error + middle, measurements
        if where == "middle":
            return first + middle + error + last, measurements
        ops = first + middle + edge(rng, 3, x) + error + [qml.RX(x(0.4), 1)]
        return ops, [*measurements, qml.probs([2, 1]), qml.purity([1, 2]), qml.var(chain([0, 1]))]

    if channel is qml.PhaseDamping and p == 1:
        with pytest.raises(DeviceError, match="no derivative at γ = 1"):
            planned(circuit, 3)[0].check_differentiable([0])
    else:
        check(circuit, 3)


@settings(max_examples=10)
@given(seeds, st.integers(3, 4), st.booleans(), st.sampled_from([None, 2]))
def test_every_measurement_of_one_state(seed, n, postselect, batch):
    def circuit(x):
        rng = np.random.default_rng(seed)
        ops = edge(rng, n, x) + body(rng, n, x, batch)
        ops += qml.measure(1, postselect=1).measurements * postselect + body(rng, n, x)
        return ops + edge(rng, n, x), any_measurement(rng, n, x)

    check(circuit, n, batch=batch)


def test_entropy_of_an_inner_stretch_where_a_displacement_is_zero():
    def circuit(x):
        ops = [*brickwork(np.random.default_rng(0), 5, 2), qml.RX(x(0.0), 0)]
        ops += [qml.IsingXX(x(0.3 + j), [j, j + 1]) for j in range(4)]
        return ops, [qml.vn_entropy([1, 2]), qml.purity([2, 3]), qml.vn_entropy(range(5))]

    check(circuit, 5)


@settings(max_examples=4)
@given(seeds)
def test_from_a_mixed_state(seed):
    def circuit(x):
        rng = np.random.default_rng(seed)
        return measured(rng, 3, x)[0], any_measurement(rng, 3, x)

    def unitary(x):
        rng = np.random.default_rng(seed)
        return body(rng, 3, x), any_measurement(rng, 3, x)

    rho = random_state(np.random.default_rng(seed), 3, pure=False)
    check(circuit, 3, rho)
    check(unitary, 3, rho)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
@pytest.mark.parametrize("ring", [False, True])
def test_in_another_frame_and_line(order, ring):
    def circuit(x):
        ops = [qml.H(w) for w in order]
        for layer in range(2):
            ops += [qml.IsingZZ(x(0.3 + j), [order[j], order[j - 3]]) for j in range(3 + ring)]
            ops += [qml.RX(x(0.5 + layer), w) for w in order]
            ops += [qml.BitFlip(x(0.5 * layer), order[1])]
        ops += [qml.DepolarizingChannel(x(0.1), order[2]), qml.IsingZZ(x(0.7), order[1:3])]
        return ops, [qml.expval(qml.X(order[1])), qml.expval(qml.Z(order[1]) @ qml.Z(order[2]))]

    check(circuit, 4)


@pytest.mark.parametrize("angle", [0.0, 1e-13, 1e-10, 1e-7, 1e-4, np.pi])
@pytest.mark.parametrize("mixed", [False, True])
def test_outcomes_of_probability_zero_or_nearly(angle, mixed):
    """The rare branch's weight has a slope of the order of its amplitude, not of its weight."""

    def circuit(x):
        outcome = qml.measure(0)
        ops = [qml.IsingXX(x(angle), [0, 1]), *outcome.measurements]
        ops += [qml.ops.Conditional(outcome, qml.IsingXX(x(0.8), [1, 2])), qml.RX(x(0.4), 0)]
        return ops, [qml.expval(outcome), qml.probs([0, 1, 2]), qml.expval(chain([0, 1, 2]))]

    rho = np.diag([0.7, 0.3, 0, 0, 0, 0, 0, 0]) if mixed else None
    check(circuit, 3, rho)
    plan, numbers = planned(circuit, 3, rho)
    if not mixed:
        close(plan.gradient([1.0, 0, 0], len(numbers.direction))[0], np.sin(angle) / 2, 1e-13)


def rare(angle):
    def circuit(x):
        ops = [qml.RX(x(0.9), 2), qml.IsingXX(x(angle), [0, 1])]
        ops += [*qml.measure(0, postselect=1).measurements, qml.IsingXX(x(0.6), [1, 2])]
        return ops, [qml.expval(qml.Z(1)), qml.expval(qml.Z(2))]

    return circuit


@pytest.mark.parametrize("probability", [1e-2, 1e-5, 1e-9, 4e-14, 1e-17, 1e-21, 1e-25])
def test_unlikely_postselection_is_right_or_refused(probability):
    plan, _ = planned(rare(2 * np.sqrt(probability)), 3)
    try:
        close(plan.results(), [-np.cos(0.6), np.cos(0.9) * np.cos(0.6)], 1e-7)
        close(plan.gradient([1.0, 0.0], 3), [0, 0, np.sin(0.6)], 1e-7)
    except DeviceError as error:
        assert probability < 1e-5 and "rounding" in str(error)


def test_postselection_that_is_unlikely_by_cancellation_is_right_or_refused():
    """The rare amplitude is what is left when a long circuit is nearly undone."""
    there = brickwork(np.random.default_rng(0), 4, 6)
    undone = [*there, *map(qml.adjoint, reversed(there))]
    refused = []
    for exponent in range(2, 13):
        ops = [*undone, qml.IsingXX(10.0**-exponent, [1, 2])]
        ops += qml.measure(1, postselect=1).measurements
        plan = Plan(lower(ops, range(4)), [qml.expval(qml.Z(2)), qml.expval(qml.Z(3))], [[], []])
        try:
            close(plan.results(), [-1.0, 1.0], 1e-7)
        except DeviceError:
            refused.append(exponent)
    assert 12 in refused and min(refused) > 6


def test_impossible_postselection_has_no_derivative():
    plan, _ = planned(rare(np.array([0.0, 0.5])), 3)
    assert np.isnan(plan.results()[0][0])
    close(plan.gradient([np.array([0.0, 1.0]), 0.0], 4), [0, 0, 0, np.sin(0.6)])
    with pytest.raises(DeviceError, match="impossible"):
        plan.gradient([np.ones(2), 0.0], 4)


def test_entropy_by_a_probability_of_zero():
    def circuit(angle, x):
        return [qml.IsingXX(x(angle), [0, 1]), qml.BitFlip(x(0.0), 0)], [qml.vn_entropy(0)]

    check(partial(circuit, 0.7), 2)
    with pytest.raises(DeviceError, match="slope can be infinite"):
        planned(partial(circuit, 0.0), 2)[0].gradient([1.0], 2)


@pytest.mark.parametrize(
    ("measurement", "advice"),
    [
        (lambda x: qml.state(), "up to a phase"),
        (lambda x: qml.expval(qml.Hermitian(x(np.eye(2)), 0)), "requires_grad=False"),
    ],
)
def test_measurements_without_a_derivative(measurement, advice):
    plan, _ = planned(lambda x: ([qml.RX(x(0.3), 0)], [qml.probs(0), measurement(x)]), 1)
    plan.check_differentiable([0])
    with pytest.raises(DeviceError, match=advice):
        plan.check_differentiable([0, 1])


@pytest.mark.parametrize("spare", [0, 2**24])
def test_checkpoints_and_small_stacks(monkeypatch, spare):
    """Long enough to need restarts: for noise that cannot be undone, and for saved rows."""
    monkeypatch.setattr(evolution, "_CHECKPOINT_NUMBERS", spare)
    monkeypatch.setattr(evolution, "_MIN_SAVED_MEASUREMENTS", 1)
    monkeypatch.setattr(branches, "_CHUNK", 1)

    def circuit(x):
        rng = np.random.default_rng(5)
        ops, _ = measured(rng, 3, x)
        for k in range(8):
            ops += [qml.IsingXX(x(0.4), [k % 2, k % 2 + 1])]
            ops += qml.measure(k % 3, postselect=0).measurements
        for k in range(30):
            ops += [qml.RX(x(0.4), 0), qml.PhaseFlip(x([0.45, 0.5, 0.3][k % 3]), 0)]
            ops += [qml.IsingXX(x(0.2), [k % 2, k % 2 + 1])]
        return ops, [qml.expval(energy(rng, 3, x))]

    check(circuit, 3)


def test_long_noisy_circuit_keeps_its_precision():
    """Undoing all this noise in one go would amplify rounding error by 10⁴⁴."""
    steps, p = 2000, 0.025
    ops = [qml.IsingXX(0.3, [0, 1])]
    for _ in range(steps):
        ops += [qml.PhaseFlip(p, 0), qml.IsingXX(0.0, [1, 2]), qml.BitFlip(p / 100, 0)]
    lowered = lower(ops, range(3), range(len(ops)))
    gradient = Plan(lowered, [qml.expval(qml.Z(0))], [[]]).gradient([1.0], len(ops))
    kept = (1 - p / 50) ** steps
    close(gradient[0], -np.sin(0.3) * kept)
    close(gradient[1:].reshape(-1, 3), [[0, 0, -2 * np.cos(0.3) * kept / (1 - p / 50)]] * steps)


def test_variance_of_an_outcome_in_a_qnode():
    @qml.qnode(qml.device("dgauss"))
    def circuit(angle):
        qml.RX(angle, 0)
        return qml.var(qml.measure(0))

    close(circuit(0.4), np.sin(0.4) ** 2 / 4)
    close(qml.grad(circuit)(qml.numpy.array(0.4)), np.sin(0.8) / 4)


def test_evolution_and_noise_on_forty_wires():
    """A flip scales a wire's ⟨Z⟩ by 1 - 2p, so the noiseless circuit gives both derivatives."""

    @qml.qnode(qml.device("dgauss"))
    def circuit(time, p=None):
        qml.evolve(chain(range(40)), time)
        if p is not None:
            qml.BitFlip(p, 20)
        return qml.expval(qml.Z(20))

    time, p = qml.numpy.array(0.8), qml.numpy.array(0.1)
    close(qml.grad(circuit)(time, p), (0.8 * qml.grad(circuit)(time), -2 * circuit(time)))
