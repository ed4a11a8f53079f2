"""Run a case's statements on density matrices, one for each list of mid-circuit outcomes.

It takes PennyLane's matrices and decompositions, and nothing from the product: in its statements,
``dg`` is a namespace of dense twins.
"""

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import scipy.linalg
from references import PAULI, matchgate_matrix, unitary_of, word_matrix

MID_MEASUREMENTS = qml.ops.MidMeasure | qml.ops.PauliMeasure


class Covariance:
    """Stands for ``dg.covariance()``."""


def _gaussian_rotation(rotation, wires):
    eigenvalues, vectors = np.linalg.eig(rotation)
    generator = (vectors * np.log(eigenvalues + 0j) @ np.linalg.inv(vectors)).real / 2
    return qml.QubitUnitary(unitary_of(generator[:-1, :-1], generator[-1, :-1]), wires)


def _matchgate_layers(weights, wires):
    generators = [("X", wires[:1])]
    generators += [("XX", wires[j : j + 2]) for j in range(len(wires) - 1)]
    generators += [("Z", [wire]) for wire in wires]
    out = np.eye(2 ** len(wires))
    for layer in weights:
        for angle, (letters, on) in zip(layer, generators, strict=True):
            out = embedded(_pauli_rotation(angle, letters), on, wires) @ out
    return qml.QubitUnitary(out, wires)


_word_matrix = cache(word_matrix)


def _pauli_rotation(angle, letters):
    word = _word_matrix(letters)
    return np.cos(angle / 2) * np.eye(len(word)) - 1j * np.sin(angle / 2) * word


class PerShot:
    """Stands for ``dg.per_shot``."""

    obs = mv = None

    def __init__(self, measurement):
        self.measurement, self.wires = measurement, measurement.wires


DENSE_DG = SimpleNamespace(
    Matchgate=lambda a, b, wires: qml.QubitUnitary(matchgate_matrix(a, b), wires),
    DisplacedGaussianUnitary=lambda h, d, wires: qml.QubitUnitary(unitary_of(h, d), wires),
    GaussianRotation=_gaussian_rotation,
    MatchgateLayers=_matchgate_layers,
    GaussianState=SimpleNamespace(from_dense=lambda rho: rho),
    GaussianStatePrep=qml.QubitDensityMatrix,
    covariance=Covariance,
    per_shot=PerShot,
)


@cache
def _split_indices(positions, n):
    """For each basis state: its index on ``positions``, and its index on the other wires."""
    bits = np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1
    others = [j for j in range(n) if j not in positions]
    return [bits[:, list(js)] @ (1 << np.arange(len(js))[::-1]) for js in (positions, others)]


def index_on(wires, order):
    """For each basis state of the wires ``order``, the number that ``wires`` spell."""
    return _split_indices(tuple(map(order.index, wires)), len(order))[0]


def embedded(matrix, wires, order):
    inner, outer = _split_indices(tuple(map(order.index, wires)), len(order))
    return np.asarray(matrix)[inner[:, None], inner] * (outer[:, None] == outer)


def matrix_of(op, order):
    """The matrix of a gate or an observable on the wires ``order``."""
    if isinstance(op, qml.Barrier | qml.Identity | qml.GlobalPhase):
        return np.eye(2 ** len(order))
    wires = list(op.wires)
    return embedded(_own_matrix(op, wires), wires, order)


def _own_matrix(op, wires):
    """PennyLane's arithmetic is done here, which is several times faster."""
    if isinstance(op, qml.X | qml.Y | qml.Z):
        return PAULI[op.basis]
    if isinstance(op, qml.PauliRot):
        return _pauli_rotation(op.data[0], op.hyperparameters["pauli_word"])
    if isinstance(op, qml.ops.Sum):
        return sum(matrix_of(term, wires) for term in op.operands)
    if isinstance(op, qml.ops.Prod):
        return reduce(np.matmul, (matrix_of(factor, wires) for factor in op.operands))
    if isinstance(op, qml.ops.SProd):
        return op.scalar * matrix_of(op.base, wires)
    if isinstance(op, qml.ops.Exp):
        return scipy.linalg.expm(op.coeff * matrix_of(op.base, wires))
    if isinstance(op, qml.ops.Adjoint):
        return matrix_of(op.base, wires).conj().T
    if isinstance(op, qml.ops.Pow) and isinstance(op.z, int):
        return np.linalg.matrix_power(matrix_of(op.base, wires), op.z)
    if op.has_matrix and not isinstance(op, qml.ops.ChangeOpBasis):
        return op.matrix()
    out = np.eye(2 ** len(wires))
    for gate in op.decomposition():
        out = matrix_of(gate, wires) @ out
    return out


def kraus_operators(op, order):
    if isinstance(op, qml.operation.Channel):
        # PennyLane adds 1e-14 under each square root, which leaves 1e-7 where 0 is meant.
        matrices = [np.where(np.abs(k) < 2e-7, 0, k) for k in op.kraus_matrices()]
    elif isinstance(op, qml.QubitDensityMatrix):  # like any preparation, it acts on |0…0⟩
        weights, vectors = np.linalg.eigh(op.data[0])
        matrices = [np.outer(v, np.eye(len(v))[0]) for v in (vectors * weights.clip(0) ** 0.5).T]
    elif isinstance(op, qml.operation.StatePrepBase):
        vector = np.ravel(op.state_vector())
        matrices = [np.outer(vector, np.eye(len(vector))[0])]
    else:
        return [matrix_of(op, order)]
    return [embedded(matrix, op.wires, order) for matrix in matrices]


@dataclass
class Final:
    """The end of a circuit at one point, which is one ``x`` and one entry of the batch."""

    line: list
    all_wires: list  # what a measurement without wires means
    measured: list  # the mid-circuit measurements, in order
    branches: dict  # their outcomes -> a density matrix; the traces add up to 1
    acceptance: float  # the probability of the postselected outcomes
    measurements: list

    @cached_property
    def rho(self):
        return sum(self.branches.values())

    def reduced(self, wires):
        inner, outer = _split_indices(tuple(map(self.line.index, wires)), len(self.line))
        rows = np.lexsort((inner, outer)).reshape(-1, 2 ** len(wires))
        return self.rho[rows[:, :, None], rows[:, None, :]].sum(axis=0)

    def outcome(self, value, outcomes):
        """What a ``MeasurementValue`` is in one branch."""
        return value.concretize(dict(zip(self.measured, outcomes, strict=True)))


def simulate(case, points):
    """One ``Final`` for each ``(x, b)`` of ``points``. States carry the points as a first axis."""
    names = {"qml": qml, "np": np, "dg": DENSE_DG, **case.arrays, **case.tensors}
    start = np.zeros((1, 2**case.n, 2**case.n), complex)
    start[0, 0, 0] = 1
    branches, measured, circuit = {(): start}, [], []

    def at_each_point(statement, mode):
        """The operators that a statement queues, and its value: once, if it is constant."""
        code = compile(statement.source, "<reference>", mode)
        for x, b in points if statement.is_trainable or statement.is_batched else points[:1]:
            names.update(x=x, b=b)
            with qml.queuing.AnnotatedQueue() as queue:
                value = eval(code, names)
            yield queue.queue, value

    for statement in case.gates:
        for ops in zip(*(queue for queue, _ in at_each_point(statement, "exec")), strict=True):
            circuit.append(ops[0])
            if isinstance(ops[0], MID_MEASUREMENTS):
                measured.append(ops[0])
                branches = _measure(branches, ops[0], case.line)
            else:
                branches = _apply(branches, ops, measured, case.line)

    columns = [[value for _, value in at_each_point(m, "eval")] for m in case.measurements]
    all_wires = case.device_wires
    if all_wires is None and "all-wires" in case.features:
        all_wires = _order_of_default_qubit(circuit, [column[0] for column in columns])
    finals = []
    for k in range(len(points)):
        mine = {outcomes: rho[k % len(rho)] for outcomes, rho in branches.items()}
        acceptance = sum(np.trace(rho).real for rho in mine.values())
        mine = {outcomes: rho / max(acceptance, 1e-100) for outcomes, rho in mine.items()}
        measurements = [column[k % len(column)] for column in columns]
        finals.append(Final(case.line, all_wires, measured, mine, acceptance, measurements))
    return finals


def _apply(branches, ops, measured, line):
    """Apply one operator, given at each point."""
    condition = ops[0].meas_val if isinstance(ops[0], qml.ops.Conditional) else None
    kraus = np.array([kraus_operators(op if condition is None else op.base, line) for op in ops])
    out = dict(branches)
    for outcomes, rho in branches.items():
        if condition is None or condition.concretize(dict(zip(measured, outcomes, strict=True))):
            out[outcomes] = (kraus @ rho[:, None] @ kraus.conj().mT).sum(axis=1)
    return out


def _measure(branches, op, line):
    out = {}
    for bit in (0, 1) if op.postselect is None else (op.postselect,):
        if isinstance(op, qml.ops.PauliMeasure):
            word = _word_matrix(op.pauli_word)
            jump = (np.eye(len(word)) + (-1) ** bit * word) / 2
        else:
            jump = np.outer(np.eye(2)[0 if op.reset else bit], np.eye(2)[bit])
        jump = embedded(jump, op.wires, line)
        out |= {(*outcomes, bit): jump @ rho @ jump.conj().T for outcomes, rho in branches.items()}
    return out


def _order_of_default_qubit(circuit, measurements):
    """With ``wires=None``, the order follows from the gates that ``default.qubit`` is left with."""
    gates = []
    for op in circuit:
        op = op.base if isinstance(op, qml.ops.Conditional) else op
        is_unitary = not isinstance(
            op, qml.operation.Channel | MID_MEASUREMENTS | qml.QubitDensityMatrix
        )
        gates.append(op if is_unitary else qml.Identity(op.wires))
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    (tape,), _ = qml.device("default.qubit").preprocess_transforms()([tape])
    touched = list(tape.wires)
    wires = list(dict.fromkeys(touched + [w for m in measurements for w in m.wires]))
    only_measured = wires[len(touched) :]
    is_standard = set(touched) == set(range(len(touched)))
    if is_standard and set(only_measured) == set(range(len(touched), len(wires))):
        return sorted(wires)
    return wires
