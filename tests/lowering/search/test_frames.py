from contextlib import suppress

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
import qiskit
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError
from references import (
    agree,
    brickwork,
    chain,
    close,
    covariance_of,
    fits_distribution,
    indices_of,
    pick,
    random_circuit,
    random_rotation,
    random_word,
    run,
    seeds,
    single_qubit_gate,
)

import pennylane_dgauss as dg
from pennylane_dgauss.lowering.lower import lower

N = 6
WIRES = list(range(N))
PATH = [(j, j + 1) for j in range(N - 1)]
RING = [*PATH, (N - 1, 0)]


def layers(x, bond, field, edges=PATH, start=()):
    ops = [gate(w) for gate in start for w in WIRES]
    for k in range(3):
        ops += [bond(x[k], list(edge)) for edge in edges] + [field(x[3 + k], w) for w in WIRES]
    return flat(ops)


def flat(ops):
    return [op for item in ops for op in (item if isinstance(item, list) else [item])]


def qaoa(graph):
    cost, mixer = qml.qaoa.maxcut(graph)

    def circuit(x):
        with qml.queuing.AnnotatedQueue() as queue:
            for w in WIRES:
                qml.H(w)
            for k in range(3):
                qml.qaoa.cost_layer(x[k], cost)
                qml.qaoa.mixer_layer(x[3 + k], mixer)
        return queue.queue

    return circuit


def ising(periodic=False):
    return qml.spin.transverse_ising("chain", [N], coupling=1.0, h=0.7, boundary_condition=periodic)


def per_wire_axes(x):
    own, bond = "XZYYXZ", "YXZXZY"
    return layers(
        x,
        lambda t, e: qml.PauliRot(t, bond[e[0]] + bond[e[1]], e),
        lambda t, w: qml.PauliRot(t, own[w], w),
    )


def sandwich(t, edge):
    return [qml.CNOT(edge), qml.RZ(t, edge[1]), qml.CNOT(edge)]


def xx_sandwich(t, edge):
    return [*map(qml.H, edge), *sandwich(t, edge), *map(qml.H, edge)]


def hrzh(t, w):
    return [qml.H(w), qml.RZ(t, w), qml.H(w)]


def ladder(t, _):
    """exp(-i t XZZX / 2) as it is compiled."""
    cnots = [qml.CNOT([j, j + 1]) for j in (1, 2, 3)]
    return [
        qml.H(1),
        qml.H(4),
        *cnots,
        qml.RZ(t, 4),
        *map(qml.CNOT, ([3, 4], [2, 3], [1, 2])),
        qml.H(1),
        qml.H(4),
    ]


CIRCUITS = {
    "shuffled": lambda x: layers(
        x, qml.IsingXY, qml.RZ, [(3, 0), (0, 5), (5, 1), (1, 4), (4, 2)], [qml.SX]
    ),
    "two paths and an idle wire": lambda x: layers(
        x, qml.IsingXX, qml.RZ, [(4, 0), (0, 2), (5, 1)], [qml.H]
    ),
    "a field on each path's end": lambda x: layers(
        x,
        qml.IsingXX,
        lambda t, w: [qml.RZ(t, w), *([qml.RX(t, w)] * (w in (2, 5)))],
        [(4, 0), (0, 2), (5, 1), (1, 3)],
    ),
    "textbook Ising": lambda x: layers(x, qml.IsingZZ, qml.RX),
    "MultiRZ": lambda x: layers(x, qml.MultiRZ, qml.RX, start=[qml.H]),
    "Ising with an end field": lambda x: layers(
        x, qml.IsingZZ, lambda t, w: [qml.RX(t, w), *([qml.RZ(t, w)] * (w == 5))]
    ),
    "axes by wire": per_wire_axes,
    "H RZ H": lambda x: layers(x, qml.IsingZZ, hrzh),
    "Trotter": lambda x: [qml.TrotterProduct(ising(), x[0], n=3, order=2)],
    "ApproxTimeEvolution": lambda x: [qml.ApproxTimeEvolution(ising(), x[0], 3)],
    "evolve": lambda x: [qml.RY(x[1], 2), qml.evolve(ising(), x[0])],
    "QAOA on a path": qaoa(nx.path_graph(N)),
    "QAOA on a cycle": qaoa(nx.cycle_graph(N)),
    "QAOA on two cycles": qaoa(nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3))),
    "XX ring": lambda x: layers(x, qml.IsingXX, qml.RZ, RING),
    "odd XY ring": lambda x: [
        qml.BasisState([1, 0, 1, 1, 0, 0], WIRES),
        *layers(x, qml.IsingXY, qml.RZ, RING),
    ],
    "evolved ring": lambda x: [*map(qml.H, WIRES), qml.Z(2), qml.evolve(ising(True), x[0])],
    "CNOT sandwiches": lambda x: layers(x, sandwich, qml.RX),
    "sandwiches on a ring": lambda x: layers(x, sandwich, hrzh, RING, [qml.H]),
    "XX sandwiches": lambda x: layers(x, xx_sandwich, qml.RZ, start=[qml.SX]),
    "CZ sandwiches": lambda x: layers(
        x, lambda t, e: [qml.H(e[1]), qml.CZ(e), qml.RX(t, e[1]), qml.CZ(e), qml.H(e[1])], qml.RX
    ),
    "ladder": lambda x: [
        *layers(x, qml.IsingXX, qml.RZ),
        *ladder(x[0], None),
        *layers(x, qml.IsingYY, qml.RZ),
    ],
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_values_samples_and_gradients(rng, name):
    x = rng.normal(size=6)
    observable = (
        qml.dot(rng.normal(size=6).tolist(), [random_word(rng, WIRES) for _ in range(6)]) + ising()
    )
    probabilities, _ = agree(CIRCUITS[name](x), [qml.probs(), qml.expval(observable)], N)
    fits_distribution(
        indices_of(run("dgauss", CIRCUITS[name](x), [qml.sample()], N, 4000, 1)), probabilities
    )

    def circuit(x):
        with qml.QueuingManager.stop_recording():
            ops = CIRCUITS[name](x)
        for op in ops:
            qml.apply(op)
        return qml.expval(observable)

    reference, steps = (
        qml.QNode(circuit, qml.device("default.qubit", wires=N)),
        1e-5 * np.eye(6)[:4],
    )
    expected = [(reference(x + step) - reference(x - step)) / 2e-5 for step in steps]
    gradient = qml.grad(qml.QNode(circuit, qml.device("dgauss", wires=N)))(qml.numpy.array(x))
    close(gradient[:4], np.array(expected), 1e-6)


@pytest.mark.parametrize("name", ["shuffled", "textbook Ising", "odd XY ring", "CNOT sandwiches"])
def test_covariance_keeps_its_meaning(rng, name):
    ops = CIRCUITS[name](rng.normal(size=6))
    close(
        run("dgauss", ops, [dg.covariance()], N),
        covariance_of(run("default.qubit", ops, [qml.state()], N)),
    )


def test_wide_covariance_in_another_frame_is_refused():
    ops = [
        gate for j in list(range(99)) * 2 for gate in (qml.IsingZZ(0.3, [j, j + 1]), qml.RX(0.2, j))
    ]
    with pytest.raises(DeviceError, match="another wire order or frame"):
        run("dgauss", ops, [dg.covariance()], 100)


@given(seeds, st.integers(2, 6))
def test_any_accepted_circuit_runs_in_any_wire_order(seed, n):
    rng = np.random.default_rng(seed)
    line = rng.permutation(n + 1)[:n].tolist()
    ops = [qml.map_wires(op, dict(enumerate(line))) for op in brickwork(rng, n, 2)]
    agree(ops + random_circuit(rng, line, 12, edges=False), [qml.probs()], n + 1)


@pytest.mark.parametrize(
    "ops",
    [
        layers(np.arange(1, 7) / 7, qml.IsingZZ, lambda t, w: [qml.RX(t, w), qml.RZ(t, w)]),
        layers(
            np.arange(1, 7) / 7,
            lambda t, e: [g(t, e) for g in (qml.IsingXX, qml.IsingYY, qml.IsingZZ)],
            qml.RZ,
        ),
        layers(np.arange(1, 7) / 7, qml.IsingZZ, qml.RX, [(0, j) for j in range(1, N)]),
        layers(
            np.arange(1, 7) / 7,
            qml.IsingZZ,
            qml.RX,
            [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)],
        ),
        layers(np.arange(1, 7) / 7, qml.IsingZZ, qml.RX)
        + [qml.CZ([2, 4])]
        + layers(np.arange(1, 7) / 7, qml.IsingZZ, qml.RX),
        [*layers(np.arange(1, 7) / 7, qml.IsingXY, qml.RZ, RING), qml.RY(0.3, 0)] * 3,
        [qml.evolve(qml.spin.heisenberg("chain", [N]), 0.3)],
    ],
    ids=[
        "two fields",
        "Heisenberg",
        "star",
        "grid",
        "stray CZ",
        "ring with a field on one wire",
        "evolved Heisenberg",
    ],
)
def test_near_misses_are_refused(ops):
    with pytest.raises(dg.NotGaussianError):
        lower(ops, WIRES)


@settings(max_examples=120)
@given(seeds, st.sampled_from(sorted(CIRCUITS)))
def test_one_more_gate_is_right_or_refused(seed, name):
    rng = np.random.default_rng(seed)
    ops, pair = list(CIRCUITS[name](rng.normal(size=6))), rng.choice(N, 2, replace=False).tolist()
    pair = pair if rng.random() < 0.5 else list(pick(rng, RING))
    fixed = pick(rng, [qml.CZ, qml.CNOT, qml.SWAP, qml.ISWAP])(pair)
    turn = qml.PauliRot(pick(rng, [0.4, np.pi / 2]), "".join(rng.choice(list("XYZ"), 2)), pair)
    first = int(ops[0].name == "BasisState")
    where = pick(rng, [first, len(ops), *rng.integers(first, len(ops) + 1, size=3)])
    ops.insert(
        where,
        pick(rng, [fixed, turn, single_qubit_gate(rng, pair[0]), single_qubit_gate(rng, pair[1])]),
    )
    with suppress(dg.NotGaussianError):
        agree(ops, [qml.probs(), qml.density_matrix(pair), qml.expval(random_word(rng, WIRES))], N)


def through_openqasm(ops, n):
    text = qml.to_openqasm(
        qml.tape.QuantumScript(ops), wires=qml.wires.Wires(range(n)), measure_all=False
    )
    circuit = qiskit.QuantumCircuit.from_qasm_str(text)
    kinds = {
        "rx": qml.RX,
        "rz": qml.RZ,
        "cx": qml.CNOT,
        "h": qml.H,
        "s": qml.S,
        "sdg": qml.adjoint(qml.S),
    }
    return [
        kinds[g.name](*map(float, g.params), wires=[circuit.find_bit(q).index for q in g.qubits])
        for g in circuit.data
    ]


@pytest.mark.parametrize("optimize", ["count", "depth"])
@pytest.mark.parametrize("n", [3, 4, 7, 40])
def test_compiled_circuits_run_also_after_openqasm(rng, n, optimize):
    permutation = np.eye(2 * n + 1)[rng.permutation(2 * n + 1)]
    for r in (random_rotation(rng, 2 * n + 1), permutation * np.linalg.det(permutation)):
        ops = dg.compiler.synthesize(r, target="cnot", optimize=optimize)
        start = [qml.RY(0.1 * j, j) for j in range(n)]
        measurements = [qml.expval(chain(range(n))), qml.probs([0, n - 1]), dg.covariance()]
        expected = run("dgauss", [*start, dg.GaussianRotation(r, range(n))], measurements, n)
        close(run("dgauss", start + through_openqasm(ops, n), measurements, n), expected, 1e-9)


@pytest.mark.parametrize("connectivity", ["all", "line"])
@pytest.mark.parametrize("n", [2, 5, 100])
def test_embedding_circuit_runs(rng, n, connectivity):
    start = [qml.RY(0.7, 0), *brickwork(rng, n, 3), qml.H(n)]
    end, measurements = brickwork(rng, n + 1, 2), [qml.expval(chain(range(n + 1))), dg.covariance()]
    gates = through_openqasm(dg.compiler.embedding_circuit(range(n + 1), connectivity), n + 1)
    for after in ([], end):
        expected = run(
            "dgauss", [*start, dg.EvenEmbedding(range(n + 1)), *after], measurements, n + 1
        )
        close(run("dgauss", start + gates + after, measurements, n + 1), expected)


def test_covariance_of_a_circuit_compiled_for_100_qubits(rng):
    rotation = random_rotation(rng, 201)
    vacuum = np.pad(np.kron(np.eye(100), [[0, -1], [1, 0]]), (0, 1))
    ops = dg.compiler.synthesize(rotation, target="cnot")
    close(run("dgauss", ops, [dg.covariance()], 100), rotation @ vacuum @ rotation.T)


def test_a_ring_that_does_not_conserve_its_parity_is_refused_for_that_reason():
    ring = qml.spin.transverse_ising("chain", [5], h=0.7, boundary_condition=True)
    with pytest.raises(dg.NotGaussianError, match="closes a ring"):
        run("dgauss", [qml.TrotterProduct(ring + qml.Z(0), 1.0, n=3)], [qml.probs()], 5)
