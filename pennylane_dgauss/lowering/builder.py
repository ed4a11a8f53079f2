"""Gather items into the arrays of a circuit."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from math import pi
from typing import Any

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Channels, GeneratorSources, Sources
from ..gaussian.words import Word, Words
from .circuit import Circuit, Classical, Kind, Steps
from .errors import NotGaussianError, RefusedError
from .reading.gates import (
    FIXED,
    Conditioned,
    Gate,
    GaussianGate,
    MatrixGate,
    PauliChannel,
    PauliRotation,
    PauliRotations,
    ZMeasurement,
)
from .reading.matrices import neighbour_pair_word, neighbour_rotations, unitary_rotations

MAX_ANGLES = 2**27  # batch size × rotations; the kernels keep three float64 tables of them
_IDENTITY = 1e-13


class BadValueError(Exception):
    """A fault that shows only when all operations are in: the operation's index, and the cause."""


def _channel_table(channels: list[PauliChannel]) -> Channels:
    sources = Sources(
        slot=np.array([c.slot for c in channels], np.int64),
        stride=np.zeros(len(channels), np.int64),
        scale=np.array([c.slope for c in channels], float),
    )
    probability = np.array([c.probability for c in channels], float)
    return Channels(probability, np.reshape([c.shares for c in channels], (-1, 3)), sources)


class Builder:
    """Each step is filed under a running number, so that like items can be handled in bulk."""

    def __init__(self, num_wires: int, blocks: Iterable[GaussianGate | None] = ()) -> None:
        self.batch_size: int | None = None
        self.opaque: list[int] = []  # operations whose trainable parameters were used by value
        self._words: dict[Word, int] = {}
        self._rows: list[tuple] = []  # the columns of Steps, then the running number
        self._batched: dict[int, Array] = {}  # row → its angles
        self._tables: list[tuple[Steps, Array]] = []
        self._unitaries: dict[int, list[tuple]] = defaultdict(list)
        self._polarization = np.ones(num_wires)
        self._blocks = list(blocks)
        self._channels: list[PauliChannel] = []
        self._classical = Classical()
        self._touched: set[int] = set()
        self._clock = 0

    def add(self, items: Iterable[Gate], origin: int, control: int = -1) -> None:
        """Append the items of the user's operation number ``origin``."""
        for item in items:
            self._clock += 1
            if type(item) is PauliRotation:
                wires, letters, scale, value, slot, from_clifford = item
                word = self._words.setdefault((wires, letters), len(self._words))
                angle, stride = scale * value, 0
                if type(angle) is np.ndarray:
                    self._batched[len(self._rows)], angle, stride = self._stack(angle, 0), 0.0, 1
                self._rows.append(
                    (
                        word,
                        Kind.ROTATION,
                        from_clifford,
                        control,
                        origin,
                        slot,
                        stride,
                        scale,
                        angle,
                        self._clock,
                    )
                )
            else:
                self._add_other(item, origin, control)
            self._touched.update(item.wires)

    def finish(self) -> Circuit:
        """The circuit, without the turns that do nothing."""
        table = np.fromiter(chain.from_iterable(self._rows), float).reshape(-1, 10).T
        batch = self.batch_size or 1
        angles = len(self._rows) + sum(len(clock) for _, clock in self._tables)
        if batch * (angles + 23 * len(self._unitaries[2])) > MAX_ANGLES:
            raise RefusedError(
                f"The batch size times the number of rotations is past the limit of {MAX_ANGLES:,}."
                " Run the batch in parts."
            )
        angle = np.repeat(table[8:9], batch, axis=0)
        if self._batched:
            angle[:, list(self._batched)] = np.array(list(self._batched.values())).T
        tables = [(Steps(*table[:7].astype(np.int64), table[7], angle), table[9]), *self._tables]  # type: ignore[call-arg]
        for pending in self._unitaries.values():
            size = max(1, 4096 // batch)
            tables += [self._turns(pending[k : k + size]) for k in range(0, len(pending), size)]
        steps = Steps.concatenate([steps for steps, _ in tables])
        clock = np.concatenate([clock for _, clock in tables])
        if (np.diff(clock) < 0).any():
            steps = steps.take(np.argsort(clock, kind="stable"))
        if not (finite := np.isfinite(steps.angle).all(axis=0)).all():
            raise BadValueError(steps.origin[~finite][0], "A parameter is NaN or infinite.")
        return Circuit(
            Words.pack(list(self._words)),
            steps.take(steps.quarters() != 0),
            self._polarization,
            self._blocks,
            _channel_table(self._channels),
            self._classical,
        )

    def _add_other(self, item: Gate, origin: int, control: int) -> None:
        match item:
            case PauliRotations():
                kind, tag = (
                    (Kind.EXPONENT_TERM, len(self._blocks)) if item.together else (Kind.ROTATION, 0)
                )
                self._blocks += [None] * item.together
                word = self._number(item.words)[item.which]
                angle = np.atleast_2d(self._stack(item.angle, 1))
                fill = (np.full(len(word), value) for value in (kind, tag, control, origin))
                steps = Steps(word, *fill, *item.sources, angle)  # type: ignore[call-arg]
                self._tables.append((steps, np.full(len(word), self._clock)))
            case MatrixGate():
                entry = (item.wires, self._stack(item.matrix, 2), control, origin, self._clock)
                self._unitaries[len(item.wires)].append(entry)
            case GaussianGate():
                self._add_rotation(item, origin, control)
            case PauliChannel():
                words = [(item.wires, item.first), (item.wires, item.second)]
                self._mark(words, Kind.ERROR, len(self._channels), control, origin)
                self._channels.append(item)
            case ZMeasurement():
                if control >= 0 or item.op in self._classical.measured:
                    raise RefusedError("A measurement cannot be conditional or repeated.")
                bit = self._classical.measured[item.op] = self._classical.size
                self._mark([(item.wires, "Z")], Kind.MEASUREMENT, bit, control, origin)
            case Conditioned():
                if control >= 0:
                    raise RefusedError("Nested conditions are not supported; join them with &.")
                self.add(item.items, origin, self._bit(item.condition))
            case _:
                self.opaque.append(origin)

    def _bit(self, condition: Any) -> int:
        classical = self._classical
        bits = classical.bits(condition)
        if len(bits) == 1 and not condition.has_processing:
            return bits[0]
        last = next(reversed(classical.conditions), None)
        if last is None or classical.conditions[last] is not condition:
            last = classical.size
            classical.conditions[last] = condition
        return last

    def _add_rotation(self, item: GaussianGate, origin: int, control: int) -> None:
        if item.polarization is not None:
            if control >= 0 or not self._touched.isdisjoint(item.wires):
                raise NotGaussianError(
                    "A state must be prepared before anything acts on its wires."
                )
            self._polarization[list(item.wires)] = item.polarization
        matrix = self._stack(item.matrix, 2).reshape(-1, *item.matrix.shape[-2:])
        corner = matrix[:, 0, 0]
        edge = max(np.abs(matrix[:, 0, 1:]).max(), np.abs(matrix[:, 1:, 0]).max())
        if not item.is_generator and edge <= _IDENTITY and (corner < 0).any():
            # An odd operator is X and then an even one, and may stand anywhere on a line.
            self.add(
                [
                    PauliRotation(
                        item.wires[:1], "X", pi, 1.0 * (corner < 0).reshape(item.matrix.shape[:-2])
                    )
                ],
                origin,
                control,
            )
            matrix = matrix.copy()
            matrix[corner < 0, :, :2] *= -1
        moved = np.abs(matrix - (not item.is_generator) * np.eye(matrix.shape[1])) > _IDENTITY
        rows = np.flatnonzero(moved.any(axis=(0, 1)) | moved.any(axis=(0, 2)))
        trainable = item.trainable
        if trainable:
            rows = np.concatenate([rows, *trainable[:2]])
        if len(rows):
            lo, hi = rows.min(), rows.max() + 1
            trainable = trainable and GeneratorSources(
                trainable.a - lo, trainable.b - lo, trainable.sources
            )
            links = [neighbour_pair_word(item.wires, link) for link in range(lo, hi - 1)]
            self._mark(links, Kind.BLOCK_PAIR, len(self._blocks), control, origin, -1.0)
            self._blocks.append(item._replace(matrix=matrix[:, lo:hi, lo:hi], trainable=trainable))

    def _mark(
        self, words: list[Word], kind: int, tag: int, control: int, origin: int, sign: float = 1.0
    ) -> None:
        for key in words:
            word = self._words.setdefault(key, len(self._words))
            self._rows.append((word, kind, tag, control, origin, FIXED, 0, 0.0, sign, self._clock))

    def _number(self, words: Iterable[Word]) -> Array:
        return np.array([self._words.setdefault(w, len(self._words)) for w in words], np.int64)

    def _stack(self, array: Array, ndim: int) -> Array:
        """Note the batch size of an array that has ``ndim`` axes when it is not batched."""
        if array.ndim > ndim:
            if not len(array) or self.batch_size not in (None, len(array)):
                raise RefusedError(
                    f"Its batch size, {len(array)}, is zero or differs from an earlier operation's."
                )
            self.batch_size = len(array)
        return array

    def _turns(self, pending: list[tuple]) -> tuple[Steps, Array]:
        """Decompose matrices of one size together."""
        all_wires, matrices, *columns = zip(*pending, strict=True)
        stack = np.array(np.broadcast_arrays(*matrices) if self.batch_size else matrices)
        try:
            rotations, tolerance, _ = unitary_rotations(stack.reshape(-1, *stack.shape[-2:]))
        except RefusedError as error:
            if len(pending) > 1:  # find the culprit
                self._turns(pending[: len(pending) // 2])
                self._turns(pending[len(pending) // 2 :])
            raise BadValueError(columns[1][0], str(error)) from None
        local, angle = neighbour_rotations(tuple(range(len(all_wires[0]))), rotations, tolerance)
        numbers = {
            wires: self._number(
                (tuple(wires[j] for j in sites), letters) for sites, letters in local
            )
            for wires in dict.fromkeys(all_wires)
        }
        angle = angle.reshape(len(pending), -1, len(local)).swapaxes(0, 1)
        gate, slot = np.nonzero(angle.any(axis=0))
        word = np.array([numbers[wires] for wires in all_wires])[gate, slot]
        control, origin, clock = (np.array(column)[gate] for column in columns)
        zero = np.zeros_like(word)
        sources = Sources(zero + FIXED, zero, zero * 0.0)
        return Steps(
            word, zero + Kind.ROTATION, zero, control, origin, *sources, angle[:, gate, slot]
        ), clock
