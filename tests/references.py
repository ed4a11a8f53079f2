"""Dense references and random inputs. Nothing here uses the product's code."""

from functools import cache, partial, reduce

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.sparse.linalg
import scipy.special
import scipy.stats
from hypothesis import strategies as st

seeds = st.integers(0, 2**32 - 1)
PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def close(actual, expected, atol=1e-10):
    if isinstance(expected, tuple | list):
        assert len(actual) == len(expected)
        for a, e in zip(actual, expected, strict=True):
            close(a, e, atol)
        return
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, equal_nan=False)


def close_up_to_phase(actual, expected, atol=1e-10):
    overlap = np.vdot(actual, expected)
    close(actual * overlap / abs(overlap), expected, atol)


def word_matrix(word):
    return reduce(np.kron, (PAULI[letter] for letter in word))


@cache
def gammas(n):
    return np.array(
        [word_matrix("Z" * j + p + "I" * (n - j - 1)) for j in range(n) for p in "XY"], complex
    )


def covariance_of(state):
    rho = np.outer(state, state.conj()) if state.ndim == 1 else state
    g = gammas(len(rho).bit_length() - 1)
    out = np.zeros((len(g) + 1,) * 2)
    out[:-1, :-1] = np.triu(np.einsum("axy,byx->ab", rho @ g, 1j * g).real, 1)
    out[:-1, -1] = np.einsum("xy,ayx->a", rho, g).real
    return out - out.T


def unitary_of(h, d):
    g = gammas(len(d) // 2)
    quadratic = sum(g[a] @ np.tensordot(h[a], g, 1) for a in range(len(g)))
    return scipy.linalg.expm(quadratic / 2 + 1j * np.tensordot(d, g, 1))


def rotation_of(h, d):
    return scipy.linalg.expm(2 * np.block([[h, -d[:, None]], [d[None], np.zeros((1, 1))]]))


def random_generator(rng, n, displaced=True):
    h = rng.normal(size=(2 * n, 2 * n))
    return (h - h.T) / 2, rng.normal(size=2 * n) * displaced


def random_state(rng, n, pure=True, displaced=True):
    """A dense displaced Gaussian density matrix."""
    p = np.ones(n) if pure else rng.uniform(size=n)
    u = unitary_of(*random_generator(rng, n, displaced))
    return u @ reduce(np.kron, [np.diag([x, 1 - x]) for x in p]) @ u.conj().T


def random_unitary(rng, size):
    return scipy.stats.unitary_group.rvs(size, random_state=rng)


def random_rotation(rng, size):
    return scipy.stats.special_ortho_group.rvs(size, random_state=rng)


def random_blocks(rng):
    a, b = random_unitary(rng, 2), random_unitary(rng, 2)
    return a, b * np.sqrt(np.linalg.det(a) / np.linalg.det(b))


def matchgate_matrix(a, b):
    out = np.zeros((4, 4), complex)
    out[np.ix_([0, 3], [0, 3])], out[np.ix_([1, 2], [1, 2])] = a, b
    return out


def random_hermitian(rng, size):
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return matrix + matrix.conj().T


def word(letters, wires):
    factors = [getattr(qml, p)(w) for p, w in zip(letters, wires, strict=True) if p != "I"]
    return qml.prod(*factors) if factors else qml.I(wires[0])


def random_word(rng, wires):
    return word(rng.choice(list("IXYZ"), len(wires)), wires)


def chain(wires, field=0.7):
    """The XX + Z chain."""
    bonds = [qml.X(a) @ qml.X(b) for a, b in zip(wires, wires[1:], strict=False)]
    return qml.dot([1.0] * len(bonds) + [field] * len(wires), bonds + [qml.Z(w) for w in wires])


def quadratic_hamiltonian(rng, wires, displaced=True):
    terms = [qml.Z(w) for w in wires] + [qml.I(wires[0])]
    for j in range(len(wires)):
        for i in range(j):
            ends = rng.choice(list("XY"), 2)
            terms.append(word(ends[0] + "Z" * (j - i - 1) + ends[1], wires[i : j + 1]))
        if displaced:
            terms.append(word("Z" * j + rng.choice(list("XY")), wires[: j + 1]))
    return qml.dot(rng.normal(size=len(terms)).tolist(), terms)


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_angle(rng):
    return pick(rng, [0.0, np.pi / 2, np.pi, -np.pi / 2]) if rng.random() < 0.2 else rng.normal()


def single_qubit_gate(rng, wire):
    x, y, z = (random_angle(rng) for _ in range(3))
    return pick(
        rng,
        [
            *(gate(wire) for gate in (qml.H, qml.S, qml.T, qml.SX, qml.X, qml.Y)),
            *(gate(x, wire) for gate in (qml.RX, qml.RY, qml.RZ, qml.PhaseShift)),
            qml.Rot(x, y, z, wire),
            qml.U2(x, y, wire),
            qml.U3(x, y, z, wire),
            qml.QubitUnitary(random_unitary(rng, 2), wire),
            qml.evolve(0.3 * qml.X(wire) - 0.5 * qml.Y(wire) + qml.Z(wire), x),
        ],
    )


def gaussian_gate(rng, wires, last_wire=True):
    """A gate that may stand anywhere in a circuit on the line ``wires``."""
    n, x = len(wires), random_angle(rng)
    kind = rng.integers(7 if n > 1 else 2)
    if kind == 0:
        w = pick(rng, wires)
        fixed = (gate(w) for gate in (qml.X, qml.Y, qml.Z, qml.S, qml.T, qml.Barrier))
        return pick(rng, [qml.RZ(x, w), qml.PhaseShift(x, w), qml.GlobalPhase(x), *fixed])
    if kind == 1:
        return single_qubit_gate(rng, pick(rng, [wires[0], wires[-last_wire]]))
    if kind < 6:
        j = rng.integers(n - 1)
        pair = wires[j : j + 2][:: pick(rng, [1, -1])]
        gates = qml.IsingXX, qml.IsingYY, qml.IsingXY, qml.SingleExcitation, qml.FermionicSWAP
        unitary = qml.QubitUnitary(matchgate_matrix(*random_blocks(rng)), pair)
        return pick(rng, [*(g(x, pair) for g in gates), qml.ISWAP(pair), qml.SISWAP(pair), unitary])
    i, j = sorted(rng.choice(n, 2, replace=False))
    span, ends = wires[i : j + 1], rng.choice(list("XY"), 2)
    hamiltonian = quadratic_hamiltonian(rng, span, displaced=i == 0)
    makers = [
        lambda: qml.PauliRot(x, ends[0] + "Z" * (j - i - 1) + ends[1], span),
        lambda: qml.PauliRot(x, "Z" * j + ends[0], wires[: j + 1]),
        lambda: qml.FermionicSingleExcitation(x, span),
        lambda: qml.BasisRotation(span, random_unitary(rng, len(span))),
        lambda: qml.evolve(hamiltonian, x),
        lambda: qml.exp(hamiltonian, 1j * x),
        lambda: qml.TrotterProduct(hamiltonian, x, n=2, order=2),
        lambda: qml.ApproxTimeEvolution(hamiltonian, x, 2),
    ]
    if i + 4 <= n:
        makers += [lambda: qml.OrbitalRotation(x, wires[i : i + 4])] * 3
    return pick(rng, makers)()


def random_circuit(rng, wires, count=20, edges=True, last_wire=True):
    ops = []
    for _ in range(count):
        op = gaussian_gate(rng, wires, last_wire)
        wrappers = [lambda op: op] * 6 + [qml.adjoint, lambda op: qml.pow(op, 2)]
        ops.append(op if op.name in ("Barrier", "GlobalPhase") else pick(rng, wrappers)(op))
    if not edges:
        return ops
    head, tail = ([single_qubit_gate(rng, w) for w in wires if rng.random() < 0.7] for _ in "ht")
    return [qml.BasisState(rng.integers(2, size=len(wires)), wires), *head, *ops, *tail]


def brickwork(rng, n, depth):
    ops = []
    for layer in range(depth):
        for j in range(layer % 2, n - 1, 2):
            ops += [qml.IsingXX(rng.normal(), [j, j + 1]), qml.RZ(rng.normal(), j)]
            ops += [qml.IsingXY(rng.normal(), [j, j + 1])]
    return ops


def run(name, ops, measurements, wires=None, shots=None, seed=None, **options):
    tape = qml.tape.QuantumScript(ops, measurements, shots=shots)
    return qml.execute([tape], qml.device(name, wires=wires, seed=seed), **options)[0]


def agree(ops, measurements, wires=None, reference="default.qubit", atol=1e-10):
    """Check ``dgauss`` against a dense device."""
    actual = run("dgauss", ops, measurements, wires)
    close(actual, run(reference, ops, measurements, wires), atol)
    return actual


def unitary_matrix(ops, wires):
    return qml.matrix(qml.tape.QuantumScript([qml.I(wires), *ops]), wire_order=wires)


def fits_distribution(indices, probabilities):
    """No impossible outcome, and a chi-squared test that true samples fail once in 10⁵."""
    counts = np.bincount(indices, minlength=len(probabilities))
    assert not counts[probabilities < 1e-14].any()
    expected = probabilities * counts.sum()
    large = expected > 5
    counts, expected = (np.append(x[large], x[~large].sum() + 5) for x in (counts, expected))
    assert scipy.stats.chisquare(counts, expected).pvalue > 1e-5


def indices_of(bits):
    return bits @ (1 << np.arange(bits.shape[-1])[::-1])


def rebuilt_rotation(ops, n):
    """The rotation of a circuit of even gates on neighbours and RX on wire 0."""
    out = np.eye(2 * n + 1)
    for op in ops:
        if op.name == "RX":
            assert op.wires.tolist() == [0]
            rows, local = [0, 1, -1], rotation_of(np.zeros((2, 2)), np.array([-op.data[0] / 2, 0]))
        else:
            first, k = op.wires[0], len(op.wires)
            assert op.wires.tolist() == list(range(first, first + k))
            g, u = gammas(k), matchgate_matrix(*op.data) if len(op.data) == 2 else op.matrix()
            rows = slice(2 * first, 2 * (first + k))
            local = (g.reshape(2 * k, -1).conj() @ (u @ g @ u.conj().T).reshape(2 * k, -1).T).real
            local /= 2**k
        out[rows] = local @ out[rows]
    return out


def two_qubit_size(ops):
    """The number of two-qubit gates, and the layers that they take."""
    depth, pairs = {}, [op.wires for op in ops if len(op.wires) == 2]
    for wires in pairs:
        depth.update(dict.fromkeys(wires, 1 + max(depth.get(w, 0) for w in wires)))
    return len(pairs), max(depth.values(), default=0)


def embedding_unitary(n):
    return scipy.linalg.expm(-1j * np.pi / 4 * gammas(n + 1)[-1])


def state_of(ops, n):
    return run("default.qubit", ops, [qml.state()], n)


def _convolution_generator(n):
    g = [
        reduce(
            partial(scipy.sparse.kron, format="csr"),
            [PAULI[x] for x in "Z" * j + p + "I" * (2 * n - j - 1)],
        )
        for j in range(2 * n)
        for p in "XY"
    ]
    return sum(g[a] @ g[2 * n + a] for a in range(2 * n))


def convolution_unitary(n, angle):
    return scipy.linalg.expm(angle * _convolution_generator(n).toarray())


def convolution_overlap(vector, angle):
    """``⟨ψ|ψ ⊠ ψ|ψ⟩``."""
    generator = angle * _convolution_generator(len(vector).bit_length() - 1)
    mixed = scipy.sparse.linalg.expm_multiply(generator, np.kron(vector, vector))
    return np.linalg.norm(vector.conj() @ mixed.reshape(len(vector), -1)) ** 2


def reduced(rho, wires):
    return qml.math.reduce_dm(rho, list(wires))


def entropy_of(rho):
    return scipy.special.entr(np.linalg.eigvalsh(rho).clip(0)).sum()
