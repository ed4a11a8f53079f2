"""Circuits with a few non-Gaussian gates. ExtraFerm and propaq run once, if they are installed."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from .measure import Row, Timing, check_same, race

PRODUCT = "one 2001² matrix product"
Interaction = Callable[[list[int]], Operator]


def gates(n: int, count: int, interaction: Interaction) -> list[Operator]:
    """``n`` layers of hopping from half filling, with interactions near the middle in both ways."""
    rng, layers = np.random.default_rng(0), range((n - count) // 2, (n + count) // 2)
    ops = [qml.X(j) for j in range(0, n, 2)]
    for layer in range(n):
        bonds = range(layer % 2, n - 1, 2)
        ops += [qml.IsingXY(rng.uniform(0, 2 * np.pi), [j, j + 1]) for j in bonds]
        if layer in layers:
            j = n // 2 + int(rng.integers(-3, 3))
            ops.append(interaction([j, j + 1]))
    return ops


def qnode(ops: list[Operator], n: int, measure: Callable[[], object]) -> qml.QNode:
    """It makes its operators anew in each call, as a user's QNode does."""
    recipe = [(type(op), op.data, op.wires.tolist()) for op in ops]

    def circuit(shift: float = 0.0) -> object:
        for kind, data, wires in recipe:
            kind(*(value + shift for value in data), wires=wires)
        return measure()

    return qml.QNode(circuit, qml.device("dgauss", wires=n, max_non_gaussian=26))


def likely_outcome(ops: list[Operator], n: int) -> np.ndarray:
    """A sample of the hopping alone."""
    hopping = [op for op in ops if op.name in ("PauliX", "IsingXY")]
    tape = qml.tape.QuantumScript(hopping, [qml.sample()], shots=1)
    return qml.device("dgauss", wires=n, seed=0).execute(tape)[0]


def for_qiskit(ops: list[Operator], n: int) -> object:
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import XXPlusYYGate

    circuit = QuantumCircuit(n)
    for op in ops:
        if op.name == "PauliX":
            circuit.x(op.wires[0])
        elif op.name == "IsingXY":
            circuit.append(XXPlusYYGate(-op.data[0]), op.wires.tolist())
        else:
            circuit.cp(op.data[0], *op.wires)
    return circuit


def once(call: Callable[[], float]) -> Timing:
    start = time.perf_counter()
    result = call()
    return Timing(time.perf_counter() - start, result)


def bench_non_gaussian_outcome() -> Iterator[Row]:
    n, ops = 64, gates(64, 16, partial(qml.ControlledPhaseShift, 0.5))
    bits = likely_outcome(ops, n)
    (ours,) = race(qnode(ops, n, lambda: qml.expval(qml.Projector(bits, range(n)))))
    work = "one outcome's probability, 64 wires × 64 layers, 16 controlled phases"
    if not find_spec("extraferm"):
        yield Row(work, ours.seconds, "ExtraFerm", faster=200)
        return
    from extraferm import outcome_probabilities

    outcome = sum(int(bit) << j for j, bit in enumerate(bits))
    peer = once(partial(outcome_probabilities, circuit=for_qiskit(ops, n), outcome_states=outcome))
    check_same(ours.result / peer.result, 1, 1e-6)
    yield Row(work, ours.seconds, "ExtraFerm", peer.seconds, faster=200)


def bench_non_gaussian_expectation() -> Iterator[Row]:
    n, ops = 32, gates(32, 1, partial(qml.ControlledPhaseShift, 0.5))
    (ours,) = race(qnode(ops, n, lambda: qml.expval(qml.Z(n // 2))))
    work = "exact ⟨Z⟩, 32 wires × 32 layers, one controlled phase"
    if not find_spec("propaq"):
        yield Row(work, ours.seconds, "propaq", faster=50)
        return
    from propaq.circuits import MajoranaCircuit
    from propaq.datatypes import MajoranaTermSum
    from propaq.propagators import MajoranaPropagator
    from qiskit.quantum_info import SparsePauliOp

    circuit = MajoranaCircuit.from_qiskit(for_qiskit(ops[n // 2 :], n), n_modes=2 * n)
    z = MajoranaTermSum.from_sparse_pauli_op(
        SparsePauliOp.from_sparse_list([("Z", [n // 2], 1)], n)
    )
    start = sum(1 << j for j in range(0, n, 2))
    propagate = partial(MajoranaPropagator().expectation_value, z, circuit, initial_state=start)
    peer = once(lambda: propagate().expectation_value)
    check_same(ours.result, peer.result)
    yield Row(work, ours.seconds, "propaq", peer.seconds, faster=50)


def bench_non_gaussian_sums() -> Iterator[Row]:
    n, matrix = 100, np.ones((2001, 2001))
    twelve, more = gates(n, 12, qml.CZ), gates(n, 26, qml.CZ)
    bits, phases = likely_outcome(more, n), gates(64, 10, partial(qml.ControlledPhaseShift, 0.5))
    bonds = [p(j) @ p(j + 1) for j in range(n - 1) for p in (qml.X, qml.Y)]
    hamiltonian = qml.sum(*bonds, *(j / n * qml.Z(j) for j in range(n)))
    energy = qnode(twelve, n, lambda: qml.expval(hamiltonian))
    tape = qml.workflow.construct_tape(energy)()
    tape.trainable_params = range(sum(len(op.data) for op in twelve))
    product, every_z, value, gradient, outcome, shots = race(
        lambda: matrix @ matrix,
        qnode(twelve, n, lambda: [qml.expval(qml.Z(j)) for j in range(n)]),
        partial(energy.device.execute, tape),
        partial(energy.device.compute_vjp, tape, 1.0),
        qnode(more, n, lambda: qml.expval(qml.Projector(bits, range(n)))),
        qml.set_shots(qnode(phases, 64, qml.sample), 100),
    )
    work = "every ⟨Z⟩, 100 wires × 100 layers, 12 CZ near the middle"
    yield Row(work, every_z.seconds, PRODUCT, product.seconds, at_most=10)
    work = "the energy there, with its gradient by all 4,950 angles"
    yield Row(work, gradient.seconds, "the value alone", value.seconds, at_most=5)
    work = "one outcome's probability there, with 26 CZ"
    yield Row(work, outcome.seconds, PRODUCT, product.seconds, at_most=30)
    work = "100 shots, 64 wires × 64 layers, 10 controlled phases of 0.5"
    yield Row(work, shots.seconds, PRODUCT, product.seconds, at_most=15)
