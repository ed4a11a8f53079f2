"""Gather gates into the arrays of a circuit."""

from collections import defaultdict
from collections.abc import Iterable
from enum import Enum
from functools import cached_property
from itertools import chain
from math import pi
from typing import NamedTuple

import numpy as np
from pennylane.ops import MeasurementValue

from ..gaussian.arrays import Array
from ..gaussian.program import NONE, Channels, GeneratorSources, KrausChannel, Sources
from ..gaussian.tolerances import DOUBLE_PRECISION, ZERO
from ..gaussian.words import Word, Words, offsets
from .circuit import Circuit, Classical, Jump, Kind, Steps
from .errors import NotGaussianError, RefusedError
from .reading.common_gates import COMMON_GATES
from .reading.gates import (
    FIXED,
    ByValue,
    Conditioned,
    Gate,
    GaussianGate,
    MatrixGate,
    PauliChannel,
    PauliMeasurement,
    PauliRotation,
    PauliRotations,
    Relaxation,
)
from .reading.matrices import (
    Rotations,
    neighbour_pair_word,
    neighbour_rotations,
    unitary_rotations,
    with_right_angles,
    without_displacements,
)
from .reading.tape import CommonGates

MAX_ANGLES = 2**27  # batch size × rotations; the kernels keep three float64 tables of them
_ENTRIES_AT_ONCE = 2**16  # of the matrices that are turned into rotations together
_PREPARED_TOO_LATE = "A state must be prepared before anything acts on its wires."


class BadOperatorError(Exception):
    """A fault of the operator number ``origin``."""

    def __init__(self, origin: int, cause: ValueError) -> None:
        self.origin, self.cause = origin, cause


class Rounding(Enum):
    """What to put down to rounding in a matrix that is not quite unitary.

    Each change is within the tolerance that the matrix's own defect gives, but many can add up.
    """

    NOTHING = 0  # it stands for the nearest unitary
    DISPLACEMENTS = 1  # whatever keeps it from being a matchgate
    RIGHT_ANGLES = 2  # the distance of any of its angles from a multiple of π/2


class _Place(NamedTuple):
    """Where a gate stands in the circuit."""

    origin: int
    control: int
    clock: int  # counts the gates, so that those of one operator can be sorted in later


class _Event(NamedTuple):
    """A step without an angle."""

    word: int
    kind: Kind
    origin: int
    control: int
    clock: int
    block: int = NONE
    channel: int = NONE
    bit: int = NONE
    sign: int = 1


class _Table(NamedTuple):
    steps: Steps
    clock: Array


class _Matrices(NamedTuple):
    """Matrix gates of one size. Each has a row of ``rotations`` for each item of the batch."""

    gates: tuple[MatrixGate, ...]
    places: Array  # a row of `_Place` for each gate
    rotations: Rotations


class Builder:
    """Takes the gates of one operator after another, and makes a :class:`Circuit` of them."""

    def __init__(self, num_wires: int, blocks: Iterable[GaussianGate | None] = ()) -> None:
        self.batch_size: int | None = None
        self.opaque: list[int] = []  # operators whose trainable parameters were used by value
        # For each matrix that the last `finish` changed: by how much, its operator, and its wires.
        self.changes: list[tuple[float, int, tuple[int, ...]]] = []
        self._words: dict[Word, int] = {}
        self._rotations: list[tuple] = []  # see `_rotation_table`
        self._batched: dict[int, Array] = {}  # the angles of the rotations that have a batch
        self._events: list[_Event] = []
        self._tables: list[_Table] = []
        self._matrices: dict[int, list[tuple[MatrixGate, _Place]]] = defaultdict(list)  # by width
        self._polarization = np.ones(num_wires)
        self._blocks = list(blocks)
        self._channels: list[PauliChannel] = []
        self._kraus: dict[KrausChannel, int] = {}
        self._classical = Classical()
        self._touched: set[int] = set()
        self._prepared: dict[int, int] = {}  # wire → the operator that prepares its state
        self._clock = 0

    def add(self, gates: Iterable[Gate], origin: int, control: int = NONE) -> None:
        """Append gates of the user's operator number ``origin``."""
        for gate in gates:
            self._clock += 1
            if type(gate) is PauliRotation:  # the most common, so it comes first and inline
                wires, letters, scale, value, slot, from_clifford = gate
                word = self._words.setdefault((wires, letters), len(self._words))
                angle, stride = scale * value, 0
                if type(angle) is np.ndarray:
                    self._note_batch(angle, 0)
                    self._batched[len(self._rotations)], angle, stride = angle, 0.0, 1
                self._rotations.append(
                    (word, from_clifford, control, origin, slot, stride, scale, angle, self._clock)
                )
            else:
                self._add_other(gate, _Place(origin, control, self._clock))
            self._touched.update(gate.wires)

    def add_common(self, common: CommonGates) -> None:
        """Add the operators of ``COMMON_GATES``, after all others. They are sorted in by origin."""
        if self._prepared:
            self._check_preparations(common)
        words, factors, sizes = self._words, list[float](), list[int]()
        for kind, wires in common.distinct:
            for sites, letters, scale, parameter, from_clifford in COMMON_GATES[kind]:
                word = words.setdefault((wires[sites], letters), len(words))
                factors += word, scale, NONE if parameter is None else parameter, from_clifford
            sizes += len(COMMON_GATES[kind]), kind.num_params
        num_factors, num_parameters = np.array(sizes).reshape(-1, 2).T
        # Each operator becomes a copy of the factors of its distinct gate.
        count = num_factors[common.which]
        owner = np.repeat(np.arange(len(count)), count)
        shift = offsets(num_factors)[common.which] - offsets(count)[:-1]
        table = np.array(factors, np.float64).reshape(-1, 4)[np.arange(len(owner)) + shift[owner]]
        word, scale, parameter, from_clifford = table.T
        first_parameter = offsets(num_parameters[common.which])[owner]
        # A factor without a parameter reads a constant 1, which stands last.
        index = np.where(parameter == NONE, -1, first_parameter + parameter.astype(np.int64))
        slot = np.append(common.slots, FIXED)[index]
        steps = Steps.of(
            word,
            Kind.ROTATION,
            origin=common.origin[owner],
            angle=(scale * np.append(common.values, 1.0)[index])[None],
            sources=Sources(slot, np.zeros_like(slot), scale),
            from_clifford=from_clifford,
        )
        self._tables.append(_Table(steps, np.zeros(steps.size)))

    @property
    def has_rounded_matrices(self) -> bool:
        groups = self._matrix_groups
        return any((group.rotations.tolerance > DOUBLE_PRECISION).any() for group in groups)

    def finish(self, rounding: Rounding = Rounding.NOTHING, of: Array | None = None) -> Circuit:
        """The circuit, without the rotations that do nothing.

        ``rounding`` applies to the matrices of the operators with the numbers ``of``, or of all.
        """
        batch = self.batch_size or 1
        angles = len(self._rotations) + sum(table.steps.size for table in self._tables)
        for k, gates in self._matrices.items():  # 2k + 2 indices have fewer planes and signs
            angles += (2 * k + 3) ** 2 // 2 * len(gates)
        if batch * angles > MAX_ANGLES:
            raise RefusedError(
                f"The batch size times the number of rotations is past the limit of {MAX_ANGLES:,}."
                " Run the batch in parts."
            )
        self.changes = []
        steps = self._sorted_steps(rounding, of)
        if len(steps.angle) < batch:
            steps = steps._replace(angle=np.repeat(steps.angle, batch, axis=0))
        if not np.isfinite(steps.angle).all():
            first = np.isfinite(steps.angle).all(axis=0).argmin()
            cause = RefusedError("A parameter is NaN or infinite.")
            raise BadOperatorError(int(steps.origin[first]), cause)
        return Circuit(
            words=Words.pack(list(self._words)),
            steps=steps.take(steps.quarters() != 0),
            polarization=self._polarization,
            blocks=self._blocks,
            channels=_channel_table(self._channels),
            classical=self._classical,
            kraus=tuple(self._kraus),
        )

    def _check_preparations(self, common: CommonGates) -> None:
        first_use = common.origin[np.unique(common.which, return_index=True)[1]]
        for (_, wires), origin in zip(common.distinct, first_use.tolist(), strict=True):
            for wire in wires:
                if self._prepared.get(wire, NONE) > origin:
                    cause = NotGaussianError(_PREPARED_TOO_LATE)
                    raise BadOperatorError(self._prepared[wire], cause)

    def _add_other(self, gate: Gate, place: _Place) -> None:
        match gate:
            case PauliRotations():
                self._add_rotations(gate, place)
            case MatrixGate():
                self._note_batch(gate.matrix, 2)
                self._matrices[len(gate.wires)].append((gate, place))
            case GaussianGate():
                self._add_gaussian(gate, place)
            case PauliChannel():
                for letters in (gate.first, gate.second):
                    word = self._number((gate.wires, letters))
                    self._events.append(
                        _Event(word, Kind.ERROR, *place, channel=len(self._channels))
                    )
                self._channels.append(gate)
            case Relaxation():
                self._add_relaxation(gate, place)
            case PauliMeasurement():
                if place.control != NONE or gate.op in self._classical.measured:
                    raise RefusedError("A measurement cannot be conditional or repeated.")
                bit = self._classical.measured[gate.op] = self._classical.size
                word = self._number((gate.wires, gate.letters))
                self._events.append(_Event(word, Kind.MEASUREMENT, *place, bit=bit))
            case Conditioned():
                if place.control != NONE:
                    raise RefusedError("Nested conditions are not supported; join them with &.")
                self.add(gate.gates, place.origin, self._bit(gate.condition))
            case ByValue():
                self.opaque.append(place.origin)

    def _add_rotations(self, gate: PauliRotations, place: _Place) -> None:
        self._note_batch(gate.angle, 1)
        words = np.array([self._number(word) for word in gate.words], np.int64)
        steps = Steps.of(
            words[gate.which],
            Kind.EXPONENT_TERM if gate.together else Kind.ROTATION,
            origin=place.origin,
            control=place.control,
            angle=np.atleast_2d(gate.angle),
            sources=gate.sources,
            block=len(self._blocks) if gate.together else NONE,
        )
        if gate.together:
            self._blocks.append(None)
        self._tables.append(_Table(steps, np.full(steps.size, place.clock)))

    def _add_relaxation(self, gate: Relaxation, place: _Place) -> None:
        """Like a reset, this is a measurement of Z, and then X if that has set its bit."""
        bit = self._classical.measured.setdefault(Jump(), self._classical.size)
        channel = self._kraus.setdefault(gate.operators, len(self._kraus))
        word = self._number((gate.wires, "Z"))
        self._events.append(_Event(word, Kind.MEASUREMENT, *place, channel=channel, bit=bit))
        if any(operator.bit for operator in gate.operators):
            self.add([PauliRotation(gate.wires, "X", pi)], place.origin, control=bit)

    def _bit(self, condition: MeasurementValue) -> int:
        """The bit that holds ``condition``; gates in a row under one condition share it."""
        classical = self._classical
        bits = classical.bits(condition)
        if len(bits) == 1 and not condition.has_processing:
            return bits[0]
        last = next(reversed(classical.conditions), None)
        if last is None or classical.conditions[last] is not condition:
            last = classical.size
            classical.conditions[last] = condition
        return last

    def _add_gaussian(self, gate: GaussianGate, place: _Place) -> None:
        """Add a block on the range of indices that it moves, and the neighbour pairs of those."""
        if gate.polarization is not None:
            if place.control != NONE or not self._touched.isdisjoint(gate.wires):
                raise NotGaussianError(_PREPARED_TOO_LATE)
            self._prepared.update(dict.fromkeys(gate.wires, place.origin))
            self._polarization[list(gate.wires)] = gate.polarization
        self._note_batch(gate.matrix, 2)
        matrix = gate.matrix.reshape(-1, *gate.matrix.shape[-2:])
        if not gate.is_generator and (odd := _is_odd(matrix)).any():
            # An odd operator is X and then an even one, and so may stand anywhere on a line.
            # X on the first wire negates every index but that wire's own X, which is index 1;
            # what remains is an even rotation once all signs are turned over.
            flips = odd.reshape(gate.matrix.shape[:-2]) * 1.0
            self.add([PauliRotation(gate.wires[:1], "X", pi, flips)], place.origin, place.control)
            matrix = matrix.copy()
            matrix[odd, :, :2] *= -1
            place = place._replace(clock=self._clock + 1)
            self._clock += 1
        idle = 0 if gate.is_generator else np.eye(matrix.shape[1])
        moved = np.abs(matrix - idle) > ZERO
        rows = np.flatnonzero(moved.any(axis=(0, 1)) | moved.any(axis=(0, 2)))
        trainable = gate.trainable
        if trainable:
            rows = np.concatenate([rows, trainable.a, trainable.b])
        if not len(rows):
            return
        lo, hi = rows.min(), rows.max() + 1
        if trainable:
            trainable = GeneratorSources(trainable.a - lo, trainable.b - lo, trainable.sources)
        for index in range(lo, hi - 1):
            word = self._number(neighbour_pair_word(gate.wires, index))
            self._events.append(
                _Event(word, Kind.BLOCK_PAIR, *place, block=len(self._blocks), sign=-1)
            )
        self._blocks.append(gate._replace(matrix=matrix[:, lo:hi, lo:hi], trainable=trainable))

    def _number(self, word: Word) -> int:
        return self._words.setdefault(word, len(self._words))

    def _note_batch(self, array: Array, ndim: int) -> None:
        """Note the batch size of an array that has ``ndim`` axes when it is not batched."""
        if array.ndim > ndim:
            if not len(array) or self.batch_size not in (None, len(array)):
                raise RefusedError(
                    f"Its batch size, {len(array)}, is zero or differs from an earlier operation's."
                )
            self.batch_size = len(array)

    def _sorted_steps(self, rounding: Rounding, of: Array | None) -> Steps:
        """The steps of all kinds, in the order in which their gates came."""
        tables = list(self._tables)
        if self._events:
            tables.append(self._event_table())
        tables += [self._matrix_table(group, rounding, of) for group in self._matrix_groups]
        if self._rotations or not tables:
            tables.append(self._rotation_table())
        if len(tables) == 1:
            return tables[0].steps
        steps = Steps.concatenate([table.steps for table in tables])
        clock = np.concatenate([table.clock for table in tables])
        return steps.take(np.lexsort((clock, steps.origin)))

    def _rotation_table(self) -> _Table:
        columns = np.fromiter(chain.from_iterable(self._rotations), float).reshape(-1, 9).T
        word, from_clifford, control, origin, slot, stride, scale, angle, clock = columns
        angle = np.repeat(angle[None], self.batch_size or 1, axis=0)
        if self._batched:
            angle[:, list(self._batched)] = np.array(list(self._batched.values())).T
        steps = Steps.of(
            word,
            Kind.ROTATION,
            origin=origin,
            control=control,
            angle=angle,
            sources=Sources(slot, stride, scale),
            from_clifford=from_clifford,
        )
        return _Table(steps, clock)

    def _event_table(self) -> _Table:
        table = np.fromiter(chain.from_iterable(self._events), np.int64)
        word, kind, origin, control, clock, block, channel, bit, sign = table.reshape(-1, 9).T
        steps = Steps.of(
            word,
            kind,
            origin=origin,
            control=control,
            block=block,
            channel=channel,
            bit=bit,
            sign=sign,
        )
        return _Table(steps, clock)

    @cached_property
    def _matrix_groups(self) -> list[_Matrices]:
        """Read only once all gates are in."""
        groups = []
        for k, pending in self._matrices.items():
            size = max(1, _ENTRIES_AT_ONCE // (4**k * (self.batch_size or 1)))
            groups += [self._group(pending[lo : lo + size]) for lo in range(0, len(pending), size)]
        return groups

    def _group(self, pending: list[tuple[MatrixGate, _Place]]) -> _Matrices:
        gates, places = zip(*pending, strict=True)
        matrices = [gate.matrix for gate in gates]
        stack = np.array(np.broadcast_arrays(*matrices) if self.batch_size else matrices)
        try:
            rotations = unitary_rotations(stack.reshape(-1, *stack.shape[-2:]))
        except RefusedError as error:
            if len(pending) > 1:  # one of the halves raises, until the culprit stands alone
                self._group(pending[: len(pending) // 2])
                self._group(pending[len(pending) // 2 :])
            raise BadOperatorError(places[0].origin, error) from None
        return _Matrices(gates, np.array(places), rotations)

    def _matrix_table(self, group: _Matrices, rounding: Rounding, of: Array | None) -> _Table:
        gates, places, (given, tolerance, distance) = group
        rotations = given
        exact = np.full_like(tolerance, DOUBLE_PRECISION)
        if rounding is Rounding.NOTHING:
            tolerance = exact
        elif of is not None:
            chosen = np.repeat(np.isin(places[:, 0], of), len(rotations) // len(gates))
            tolerance = np.where(chosen, tolerance, exact)
        if rounding is not Rounding.RIGHT_ANGLES:
            rotations, tolerance = without_displacements(rotations, tolerance), exact
        if (group.rotations.tolerance > DOUBLE_PRECISION).any():
            snaps = rounding is Rounding.RIGHT_ANGLES
            taken = with_right_angles(rotations, tolerance) if snaps else rotations
            change = distance + np.abs(taken - given).max(axis=(1, 2))
            largest = change.reshape(len(gates), -1).max(axis=1).tolist()  # of the batch
            self.changes += zip(largest, places[:, 0], (gate.wires for gate in gates), strict=True)
        local, angle = neighbour_rotations(tuple(range(len(gates[0].wires))), rotations, tolerance)
        numbers = {
            wires: [
                self._number((tuple(wires[j] for j in sites), letters)) for sites, letters in local
            ]
            for wires in dict.fromkeys(gate.wires for gate in gates)
        }
        angle = angle.reshape(len(gates), -1, len(local)).swapaxes(0, 1)  # batch, gate, factor
        owner, factor = np.nonzero(angle.any(axis=0))
        word = np.array([numbers[gate.wires] for gate in gates])[owner, factor]
        origin, control, clock = places[owner].T
        angle = angle[:, owner, factor]
        return _Table(
            Steps.of(word, Kind.ROTATION, origin=origin, control=control, angle=angle), clock
        )


def _is_odd(rotations: Array) -> Array:
    """Which of a stack of rotations negate the mean's index, if none mixes it with others."""
    mixing = max(np.abs(rotations[:, 0, 1:]).max(), np.abs(rotations[:, 1:, 0]).max())
    return (rotations[:, 0, 0] < 0) & (mixing <= ZERO)


def _channel_table(channels: list[PauliChannel]) -> Channels:
    if not channels:
        return Channels.none()
    sources = Sources(
        slot=np.array([c.slot for c in channels], np.int64),
        stride=np.zeros(len(channels), np.int64),
        scale=np.array([c.slope for c in channels], float),
    )
    probability = np.array([c.probability for c in channels], float)
    return Channels(probability, np.array([c.shares for c in channels]), sources)
