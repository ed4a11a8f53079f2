import copy
import pickle
import warnings
from decimal import Decimal, localcontext
from functools import reduce
from itertools import combinations, product

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import (
    PAULI,
    chain,
    close,
    covariance_of,
    embedding_unitary,
    entropy_of,
    fits_distribution,
    gammas,
    indices_of,
    random_circuit,
    random_generator,
    random_state,
    random_word,
    reduced,
    rotation_of,
    run,
    seeds,
    single_qubit_gate,
    unitary_matrix,
    unitary_of,
)

import pennylane_dgauss as dg

states = given(seeds, st.integers(1, 6), st.booleans(), st.booleans())


def pair(rng, n, pure=True, displaced=True):
    rho = random_state(rng, n, pure, displaced)
    return dg.GaussianState(covariance_of(rho)), rho


@states
def test_dense_forms_and_normal_form(seed, n, pure, displaced):
    state, rho = pair(np.random.default_rng(seed), n, pure, displaced)
    assert (state.num_wires, state.is_pure) == (n, pure)
    close(state.to_dense(), rho)
    close(state.mean, np.einsum("xy,ayx->a", rho, gammas(n)).real)
    close(dg.GaussianState.from_dense(rho).covariance, state.covariance)
    rotation, polarization = state.normal_form()
    diagonal = reduce(np.kron, [np.diag([1 + x, 1 - x]) / 2 for x in polarization])
    close(rotation @ covariance_of(diagonal) @ rotation.T, state.covariance)
    close((rotation @ rotation.T, np.linalg.det(rotation)), (np.eye(2 * n + 1), 1))


@states
def test_evolve_expval_and_overlap(seed, n, pure, displaced):
    rng = np.random.default_rng(seed)
    (state, rho), (other, sigma) = pair(rng, n, pure, displaced), pair(rng, n, rng.random() < 0.5)
    h, d = random_generator(rng, n)
    u = unitary_of(h, d)
    close(state.evolve(rotation_of(h, d)).to_dense(), u @ rho @ u.conj().T)
    for obs in random_word(rng, range(n)), chain(range(n)), qml.Projector([1], n - 1):
        close(state.expval(obs), np.trace(rho @ obs.matrix(range(n))).real)
    close(state.overlap(other), np.trace(rho @ sigma).real)


@states
def test_probabilities_and_samples(seed, n, pure, displaced):
    rng = np.random.default_rng(seed)
    state, rho = pair(rng, n, pure, displaced)
    wires = rng.permutation(n)[: rng.integers(1, n + 1)].tolist()
    outcomes, expected = list(product((0, 1), repeat=len(wires))), np.diag(reduced(rho, wires)).real
    close(state.probability(outcomes, wires), expected)
    close(state.probability("1" * len(wires), wires), expected[-1])
    fits_distribution(indices_of(state.sample(2000, seed)), np.diag(rho).real)
    assert np.array_equal(state.sample(5, 1), state.sample(5, 1))


def test_log_probability_where_the_probability_underflows(rng):
    theta, bits = rng.uniform(0.1, 3, 2000), rng.integers(2, size=2000)
    state = dg.GaussianState.product(np.stack([np.sin(theta), 0 * theta, np.cos(theta)], axis=1))
    expected = np.log(np.where(bits, np.sin(theta / 2), np.cos(theta / 2)) ** 2).sum()
    assert expected < -1000
    close(state.log_probability(bits), expected, 1e-7)


def log_emptiness(length):
    """For ``length`` ones in a row on a half-filled ring of 102 sites: a Toeplitz determinant."""
    with localcontext(prec=120):
        sine = Decimal(np.sin(np.pi / 102))
        for _ in range(5):  # Newton's method on sin(102 x) = 0, through the angle-sum rule
            cosine = (1 - sine**2).sqrt()
            sines = [Decimal(0), sine]
            for _ in range(101):
                sines.append(2 * cosine * sines[-1] - sines[-2])
            sine += sines[102] * cosine / 102
        column = [Decimal("0.5")]
        column += [(0, 1, 0, -1)[d % 4] / (102 * sines[d]) for d in range(1, length)]
        matrix = np.array([[column[abs(i - j)] for j in range(length)] for i in range(length)])
        total = Decimal(0)
        while len(matrix):
            total += matrix[0, 0].ln()
            matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
        return float(total)


def test_log_probability_is_right_or_warns():
    hop = sum(-1.0 * qml.FermiC(j) * qml.FermiA((j + 1) % 102) for j in range(102))
    state, warned = dg.ground_state(hop + hop.adjoint()), []
    for length in range(2, 42, 2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = state.log_probability([1] * length, range(30, 30 + length))
        if caught:
            assert "Rounding error decides" in str(caught[0].message)
            warned.append(length)
        else:
            close(value, log_emptiness(length), 1e-4)
    assert warned == list(range(16, 42, 2))


@pytest.mark.filterwarnings("error")
def test_likely_and_plainly_impossible_outcomes_do_not_warn():
    state = dg.ground_state(chain(range(200), field=1.0))
    assert np.isfinite(state.log_probability(state.sample(20, seed=1))).all()
    assert dg.GaussianState.product([[1, 0, 0], [0, 0, 1]]).log_probability("01") == -np.inf
    with pytest.warns(RuntimeWarning, match="1 of these 2"):
        dg.GaussianState.product([[1e-10, 0, 1]]).log_probability(["0", "1"])


def test_gram_matrix(rng):
    mine, dense = zip(*(pair(rng, 3, pure=k % 2) for k in range(5)), strict=True)
    expected = np.einsum("ixy,jyx->ij", dense, dense).real
    close(dg.GaussianState.gram_matrix(mine), expected)
    close(dg.GaussianState.gram_matrix(mine[:2], mine[1:]), expected[:2, 1:])


@pytest.mark.parametrize("pure", [True, False])
@pytest.mark.parametrize("displaced", [True, False])
def test_entropies_of_every_set_of_wires(rng, pure, displaced):
    state, rho = pair(rng, 5, pure, displaced)
    ops = [dg.GaussianStatePrep(state, range(5))]
    for wires in (w for k in range(1, 6) for w in combinations(range(5), k)):
        part = reduced(rho, wires)
        close(state.entropy(wires), entropy_of(part), 1e-9)
        results = run("dgauss", ops, [qml.vn_entropy(wires, log_base=2), qml.purity(wires)])
        close(results, (entropy_of(part) / np.log(2), np.trace(part @ part).real), 1e-9)


@given(seeds, st.integers(3, 5))
def test_gates_after_a_mixed_state(seed, n):
    rng, wires = np.random.default_rng(seed), list(range(n))
    state, rho = pair(rng, n, pure=False)
    gates = random_circuit(rng, wires, 8, edges=False, last_wire=False)
    gates += [single_qubit_gate(rng, w) for w in wires]
    measurements = [
        qml.density_matrix(wires),
        qml.probs([2, 0]),
        qml.var(chain(wires)),
        qml.mutual_info([0], [2]),
    ]
    u = unitary_matrix(gates, wires)
    expected = run(
        "default.mixed", [qml.QubitDensityMatrix(u @ rho @ u.conj().T, wires)], measurements, n
    )
    prepare = dg.GaussianStatePrep(state, wires)
    close(run("dgauss", [prepare, *gates], measurements, n), expected, 1e-9)
    close(run("default.mixed", [prepare], measurements[:1], n), rho)


def test_wide_entropies():
    n, angle = 400, 0.9
    each = entropy_of(np.diag([np.cos(angle / 2), np.sin(angle / 2)]) ** 2)
    pairs = [qml.IsingXX(angle, [j, j + 1]) for j in range(0, n, 2)]
    stretches = [qml.vn_entropy(range(lo, hi)) for lo, hi in ((0, 101), (201, n), (51, 301))]
    close(run("dgauss", pairs, stretches), (each, each, 2 * each), 1e-9)
    close(run("dgauss", pairs, [qml.mutual_info(range(51), range(51, 90))]), 2 * each, 1e-9)
    with pytest.raises(ValueError, match="not Gaussian"):
        run("dgauss", [qml.RX(0.3, 0), *pairs], stretches[2:])


@given(seeds, st.integers(1, 5), st.booleans())
def test_embeddings(seed, n, displaced):
    rng, v = np.random.default_rng(seed), embedding_unitary(n)
    state, rho = pair(rng, n, displaced=displaced)
    close(state.embed().to_dense(), v @ np.kron(rho, np.full((2, 2), 0.5)) @ v.conj().T)
    h, d = random_generator(rng, n, displaced)
    u, g = v @ np.kron(unitary_of(h, d), np.eye(2)) @ v.conj().T, gammas(n + 1)
    rotation = dg.embed_rotation(rotation_of(h, d))
    close(u @ g @ u.conj().T, np.einsum("ba,bxy->axy", rotation[:-1, :-1], g))


def test_products():
    bloch = [[0.6, 0, 0.8], [0, -1, 0], [0.1, 0.2, 0.3], [0, 0, -0.5], [0, 0, 1]]
    factors = [(PAULI["I"] + np.tensordot(b, [PAULI[p] for p in "XYZ"], 1)) / 2 for b in bloch]
    close(dg.GaussianState.product(bloch).to_dense(), reduce(np.kron, factors))


def test_immutable_value(rng):
    covariance = covariance_of(random_state(rng, 2))
    state, kept = dg.GaussianState(covariance), covariance.copy()
    covariance[:] = 0
    close(state.covariance, kept)
    for twin in state, pickle.loads(pickle.dumps(state)), copy.copy(state), copy.deepcopy(state):
        assert twin == state and hash(twin) == hash(state)
        with pytest.raises(ValueError, match="read-only"):
            twin.covariance[0, 1] = 0
    assert repr(state) == "<GaussianState: 2 wires, pure>"


MIXED = dg.GaussianState(np.zeros((5, 5)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dg.GaussianState(np.zeros((4, 4))), "shape"),
        (lambda: dg.GaussianState(np.eye(3)), "antisymmetric"),
        (lambda: dg.GaussianState(np.full((3, 3), np.nan)), "NaN"),
        (lambda: dg.GaussianState([[0, 1, 1], [-1, 0, 0], [-1, 0, 0]]), "norm is 1.414"),
        (lambda: dg.GaussianState.product([[1, 1, 0]]), "length is 1.414"),
        (lambda: dg.GaussianState.product([1, 0, 0]), "shape"),
        (lambda: dg.GaussianState.from_dense([1, 1]), "norm 1"),
        (lambda: dg.GaussianState.from_dense([1, 0, 0]), "shape"),
        (lambda: dg.GaussianState.from_dense(np.diag([2, -1])), "negative eigenvalue"),
        (lambda: dg.GaussianState.from_dense(np.diag([0.5, 0, 0, 0.5])), "not displaced Gaussian"),
        (lambda: MIXED.embed(), "mixed state is not Gaussian"),
        (lambda: MIXED.probability([0, 2]), "0 or 1"),
        (lambda: MIXED.probability(["01", "1"]), "0 or 1"),
        (lambda: MIXED.expval(qml.Z(2)), "wires 0 to 1"),
        (lambda: MIXED.evolve(np.eye(3)), "1 wires, not on 2"),
        (lambda: MIXED.overlap(dg.GaussianState(np.zeros((3, 3)))), "equally many"),
        (lambda: MIXED.sample(0), "positive integer"),
        (lambda: dg.GaussianState(np.zeros((61, 61))).to_dense(), "limit of 10"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
