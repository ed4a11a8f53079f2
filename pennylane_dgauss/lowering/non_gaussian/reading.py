"""Read any operator, with its Gaussian part set apart from the rest.

A step's ``origin`` here numbers a *part*: one gate of the user's, or one gate inside a template.
Only the steps of one part are ever joined into one factor.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import accumulate
from math import pi
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.sparse
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from ...gaussian.arrays import Array
from ...gaussian.dense import PAULIS, pauli_coefficients
from ...gaussian.program import FIXED, Sources
from ...gaussian.tolerances import DEFECT_MARGIN, DOUBLE_PRECISION, ZERO
from ...gaussian.words import Word, Words, X, Z, offsets
from ...non_gaussian.products import MAX_DENSE_WIRES, MAX_TERMS
from ..builder import BadOperatorError, Builder
from ..circuit import Circuit
from ..errors import NotGaussianError, describe
from ..lower import check_rounding
from ..reading.common_gates import COMMON_GATES
from ..reading.exponentials import evolution_gates, exponential_gates
from ..reading.gates import (
    Gate,
    GaussianGate,
    MatrixGate,
    PauliRotation,
    PauliRotations,
    inverse,
)
from ..reading.matrices import nearest_unitary, neighbour_rotations, normalized, unitary_rotations
from ..reading.reader import (
    Numbering,
    Slots,
    SupportsGaussianRotation,
    angle,
    by_value,
    decomposition,
    has_plain_generator,
    numbered,
    read,
    reader,
    reads,
)
from ..reading.tape import check_wires, common_gates, named
from ..values import matrix_of, to_numpy, unrecorded

_CYCLE = (PAULIS[0] - 1j * PAULIS[1:].sum(axis=0)) / 2  # takes X to Y, Y to Z and Z to X


class Superposition(NamedTuple):
    """A state as ``amplitudes[0] + Σ amplitudes[k] · word[k]`` on wires in ``|0⟩``.

    Its words enter the circuit as the terms of one block, so that every rewrite carries them along.
    """

    wires: tuple[int, ...]
    words: list[Word]
    amplitudes: Array  # (batch or 1, 1 + words)
    batched: bool

    def gates(self) -> list[Gate]:
        wires, count = self.wires, len(self.words)
        ones = np.ones((len(self.amplitudes), count) if self.batched else count)
        return [
            GaussianGate(wires, np.eye(2 * len(wires) + 1), polarization=np.ones(len(wires))),
            PauliRotations(wires, self.words, np.arange(count), ones, Sources.fixed(count), True),
        ]


class Source(NamedTuple):
    """A circuit, with what leads back to the user's operators."""

    circuit: Circuit
    operation: Array  # for each part, the index of its operator
    superpositions: dict[int, Superposition]  # by part
    last_wire: Array  # the wire of the circuit on which each of the device's wires ends
    batch_size: int | None
    opaque: list[str]  # operations whose trainable parameters were used by value


Part = list[Gate] | Superposition


def read_source(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Slots, follow_swaps: bool = False
) -> Source:
    """With ``follow_swaps``, a SWAP is no gate: its two wires exchange their names instead."""
    number, builder = {w: k for k, w in enumerate(wires)}, Builder(len(wires))
    data = [op.data for op in ops]
    in_bulk = [type(op) in COMMON_GATES and not follow_swaps for op in ops]
    common = common_gates(ops, data, in_bulk, number, slots)
    starts, parts = list(accumulate(map(len, data), initial=0)), np.ones(len(ops), np.int64)
    superpositions: dict[int, Superposition] = {}
    extra = 0  # how far the numbers of the parts have run ahead of those of the operators
    for index, op in enumerate(ops):
        if common and in_bulk[index]:
            continue
        mine = slots[starts[index] : starts[index + 1]] or (FIXED,) * len(data[index])
        try:
            if follow_swaps and type(op) is qml.SWAP:
                number.update(zip(op.wires, numbered(op, number)[::-1], strict=True))
                continue
            with unrecorded():
                own = list(_parts(op, mine, number)) or [[]]
            for origin, part in enumerate(own, index + extra):
                if isinstance(part, Superposition):
                    superpositions[origin], part = part, part.gates()
                builder.add(part, origin)
        except ValueError as error:
            raise named(error, op, index) from None
        except KeyError:
            check_wires(op.wires, number)
            raise
        parts[index], extra = len(own), extra + len(own) - 1
    operation = np.repeat(np.arange(len(ops)), parts)
    try:
        if common:
            builder.add_common(common._replace(origin=offsets(parts)[common.origin]))
        circuit = builder.finish()
    except BadOperatorError as error:
        index = int(operation[error.origin])
        raise named(error.cause, ops[index], index) from None
    check_rounding(builder, ops, operation)
    return Source(
        circuit=circuit,
        operation=operation,
        superpositions=superpositions,
        last_wire=np.array([number[w] for w in wires]),
        batch_size=builder.batch_size,
        opaque=[describe(ops[operation[k]], operation[k]) for k in builder.opaque],
    )


def _parts(op: Operator, slots: Slots, number: Numbering) -> Iterator[Part]:
    if type(op) in COMMON_GATES:
        yield read(op, slots, number)
        return
    if type(op) is qml.ControlledPhaseShift:  # the commonest, and its generator is slow to build
        (a, b), value = numbered(op, number), angle(op.data[0])
        words = ((a,), "Z", 0.5), ((b,), "Z", 0.5), ((a, b), "ZZ", -0.5)
        yield [PauliRotation(on, word, scale, value, slots[0]) for on, word, scale in words]
        return
    has_reader = reader.dispatch(type(op)) is not reader.dispatch(object)
    has_reader |= isinstance(op, SupportsGaussianRotation)
    is_small = op.has_matrix and len(op.wires) <= MAX_DENSE_WIRES
    is_constant = all(slot == FIXED for slot in slots)
    if "parts" in op.hyperparameters:  # a template that was opened for its trainable parameters
        parts = list(_inner_parts(op.decomposition(), slots, number))
        yield from [_joined(parts)] if len(op.wires) <= 2 else parts
    elif isinstance(op, qml.ops.Adjoint) and not isinstance(op.base, qml.operation.StatePrepBase):
        yield from _inverted(op, slots, number)
    elif has_reader or (len(op.wires) == 1 and op.has_matrix):
        yield from _as_usual(op, slots, number)
    elif has_plain_generator(op):  # also for a constant, since it shows the structure best
        gates = evolution_gates(op.generator(), -angle(op.data[0]), slots[0], -1.0, number)
        yield from _apart(gates, len(op.wires))
    elif is_small and is_constant and (len(op.wires) == 2 or isinstance(op, qml.ops.Controlled)):
        yield from _as_usual(qml.QubitUnitary(matrix_of(op), op.wires), (FIXED,), number)
    elif op.has_decomposition:
        yield from _decomposed(op, slots, number)
    else:
        yield from _as_usual(op, slots, number)


def _inner_parts(ops: Sequence[Operator], slots: Slots, number: Numbering) -> Iterator[Part]:
    for op in ops:
        count = len(op.data)
        yield from _parts(op, slots[:count] or (FIXED,) * count, number)
        slots = slots[count:]


def _decomposed(op: Operator, slots: Slots, number: Numbering) -> Iterator[Part]:
    yield from _inner_parts(decomposition(op, number), (), number)
    yield by_value([], slots)


def _inverted(op: Operator, slots: Slots, number: Numbering) -> Iterator[Part]:
    parts = list(_parts(op.base, slots, number))
    prepares = any(getattr(gate, "polarization", None) is not None for gate in _joined(parts))
    if prepares or any(isinstance(part, Superposition) for part in parts):
        yield from _decomposed(op, slots, number)  # it depends on how the state is prepared
    else:
        yield from (inverse(_joined([part])) for part in reversed(parts))


def _as_usual(op: Operator, slots: Slots, number: Numbering) -> Iterator[Part]:
    """The Gaussian reading, and another one for the matrices and states that it refuses."""
    try:
        gates = read(op, slots, number)
    except NotGaussianError:
        wires = numbered(op, number)
        if isinstance(op, qml.StatePrep):
            yield from (_superposition(op.data[0], wires), by_value([], slots))
            return
        if (op.has_matrix or isinstance(op, qml.QubitUnitary)) and len(wires) <= MAX_DENSE_WIRES:
            matrix = matrix_of(op)
            gates = by_value(_logarithm(matrix, wires), slots)
        elif op.has_decomposition and not isinstance(op, qml.QubitUnitary):
            yield from _decomposed(op, slots, number)
            return
        else:
            raise
    is_product = isinstance(op, qml.ops.Prod | qml.ops.Pow) and len(op.wires) > 2
    yield from _apart(gates, MAX_DENSE_WIRES + 1 if is_product else len(op.wires))


def _apart(gates: list[Gate], width: int) -> Iterator[Part]:
    """One part for a narrow operator, and otherwise one for each of its gates."""
    parts = [_with_gaussian_part_apart(gate) for gate in gates]
    yield from [_joined(parts)] if width <= MAX_DENSE_WIRES else parts


def _joined(parts: Sequence[Part]) -> list[Gate]:
    """The gates of these parts. Every state of two wires is Gaussian, so none is left out there."""
    return [gate for part in parts if isinstance(part, list) for gate in part]


def _with_gaussian_part_apart(gate: Gate) -> list[Gate]:
    if isinstance(gate, MatrixGate) and len(gate.wires) == 2:
        return _matchgate_and_rest(gate)
    if isinstance(gate, PauliRotations) and gate.together:
        return _commuting_terms_apart(gate)
    return [gate]


def _matchgate_and_rest(gate: MatrixGate) -> list[Gate]:
    """A gate that commutes with ZZ is a matchgate times a ZZ rotation; so too in any frame."""
    shape = gate.matrix.shape[:-2]
    matrices, defect = nearest_unitary(gate.matrix.reshape(-1, 4, 4))
    tolerance = np.maximum(DOUBLE_PRECISION, DEFECT_MARGIN * defect)
    parity, cycle = np.array([1, -1, -1, 1]), np.kron(_CYCLE, _CYCLE)
    for letters in ("XYZ", "ZXY", "YZX"):  # what X, Y and Z stand for, after each further cycle
        if (np.abs(matrices[:, parity[:, None] != parity]).max(axis=1) <= tolerance).all():
            even, odd = (np.linalg.det(matrices[:, parity == p][..., parity == p]) for p in (1, -1))
            rest = np.angle(odd / even) / 2  # a matchgate has equal determinants
            matchgates = np.exp(0.5j * rest[:, None] * parity)[..., None] * matrices
            rotations = unitary_rotations(matchgates)[0]
            words, angles = neighbour_rotations(gate.wires, rotations, tolerance)
            rest[np.abs(rest) <= tolerance] = 0
            rename = str.maketrans("XYZ", letters)
            return [
                PauliRotation(wires, word.translate(rename), 1.0, column.reshape(shape)[()])
                for (wires, word), column in zip(
                    [*words, (gate.wires, "ZZ")], [*angles.T, rest], strict=True
                )
            ]
        matrices = cycle @ matrices @ cycle.conj().T
    return [gate]


def _commuting_terms_apart(gate: PauliRotations) -> list[Gate]:
    """The terms of an exponent that commute with all others are rotations of their own."""
    words = Words.pack(gate.words)
    x, z = (
        scipy.sparse.csr_array(((words.letter != other) * 1, words.wire, words.start))
        for other in (Z, X)
    )
    clashes = (x @ z.T + z @ x.T).tocoo()
    is_bound = np.isin(gate.which, clashes.row[clashes.data % 2 == 1])
    return [
        gate._replace(
            which=gate.which[chosen],
            angle=gate.angle[..., chosen],
            sources=gate.sources.take(chosen),
            together=together,
        )
        for chosen, together in ((is_bound, True), (~is_bound, False))
        if chosen.any()
    ]


def _logarithm(matrix: Array, wires: tuple[int, ...]) -> list[Gate]:
    """A matrix, or a batch of them, as the exponential of a sum of Pauli words."""
    rows = []
    for unitary in nearest_unitary(matrix.reshape(-1, *matrix.shape[-2:]))[0]:
        triangle, basis = scipy.linalg.schur(unitary, output="complex")
        # The cut lies off the negative axis, so that rounding does not part equal eigenvalues -1.
        phases = np.angle(triangle.diagonal() * np.exp(-1j)) + 1
        rows.append(pauli_coefficients((basis * (-2 * phases)) @ basis.conj().T).real)
    angles = np.where(np.abs(rows) > ZERO, rows, 0).reshape(*matrix.shape[:-2], -1)
    words = [
        (tuple(w for w, d in zip(wires, digits, strict=True) if d), _letters(digits))
        for digits in np.ndindex((4,) * len(wires))
    ]
    return exponential_gates(words, angles, Sources.fixed(len(words)))


def _letters(digits: tuple[int, ...]) -> str:
    return "".join("XYZ"[d - 1] for d in digits if d)


def _superposition(given: TensorLike, wires: tuple[int, ...]) -> Superposition:
    state = to_numpy(given)[0] if scipy.sparse.issparse(given) else to_numpy(given)
    vectors = normalized(state.reshape(-1, state.shape[-1]))[0]
    used = 1 + np.flatnonzero(vectors[:, 1:].any(axis=0))
    if len(used) >= MAX_TERMS:
        raise NotGaussianError(
            f"This state is not displaced Gaussian, and has more than {MAX_TERMS} amplitudes that "
            "are not zero, the limit for such a state. Use default.qubit."
        )
    bits = used[:, None] >> np.arange(len(wires))[::-1] & 1
    words = [(tuple(np.array(wires)[row == 1].tolist()), "X" * row.sum()) for row in bits]
    return Superposition(wires, words, vectors[:, np.append(0, used)], batched=state.ndim > 1)


@reads(qml.PSWAP)
def _read_phased_swap(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    wires = numbered(op, number)
    return [
        *(PauliRotation(wires, letters, pi / 2) for letters in ("XX", "YY")),
        PauliRotation(wires, "ZZ", 1.0, angle(op.data[0]) + pi / 2, slots[0]),
    ]


@reads(qml.FermionicDoubleExcitation)
def _read_double_excitation(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    """Its eight commuting words, which PennyLane's decomposition hides in ladders of CNOT."""
    wires, value = numbered(op, number), angle(op.data[0])
    first, second = ("Z" * (len(op.hyperparameters[key]) - 2) for key in ("wires1", "wires2"))
    all_ends = ("XXYX", "YXYY", "XYYY", "XXXY", "YXXX", "XYXX", "YYYX", "YYXY")
    words = [(wires, ends[0] + first + ends[1:3] + second + ends[3]) for ends in all_ends]
    scale = np.repeat([-1 / 8, 1 / 8], 4)
    sources = Sources(np.full(8, slots[0]), np.full(8, np.ndim(value)), scale)
    return [PauliRotations(wires, words, np.arange(8), np.multiply.outer(value, scale), sources)]
