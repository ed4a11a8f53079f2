"""Classical shadows: each shot measures each wire along X, Y or Z, picked at random."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pennylane.measurements import ShadowExpvalMP, Shots
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.words import Letter
from ...lowering.errors import RefusedError
from ...lowering.reading.observables import pauli_sum
from ..bases import check_observable


class RandomBasis(NamedTuple):
    """An outcome is a row with ``2 · letter + bit`` for each wire; letters are *recipes*."""

    wires: list[int]
    seed: int | None

    def recipes(self, shots: Shots) -> Array:
        """Those of ``default.qubit``, which starts anew for each entry of a shot vector."""
        try:
            streams = [np.random.RandomState(self.seed) for _ in shots]
        except (TypeError, ValueError) as error:
            raise RefusedError(f"A shadow cannot take the seed {self.seed!r}. {error}") from None
        parts = (
            stream.randint(0, len(Letter), (count, len(self.wires))).astype(np.int8)
            for stream, count in zip(streams, shots, strict=True)
        )
        return np.concatenate(list(parts))


def bits_and_recipes(rows: Array) -> Array:
    """The result of ``qml.classical_shadow``."""
    return np.stack([rows % 2, rows // 2])


class ShadowEstimator:
    """What ``qml.ClassicalShadow.expval`` computes, in memory that does not grow with the terms."""

    def __init__(self, m: ShadowExpvalMP) -> None:
        if not (isinstance(m.k, int | np.integer) and m.k > 0):
            raise RefusedError(f"shadow_expval needs a positive integer k, not {m.k!r}.")
        observables: Sequence[Operator] = [m.H] if isinstance(m.H, Operator) else m.H
        column = {wire: k for k, wire in enumerate(m.wires)}
        for observable in observables:
            check_observable(observable, column)
        self._sums, self._groups = [pauli_sum(op, column) for op in observables], int(m.k)
        self.shape = () if len(observables) == 1 else (len(observables),)

    def estimate(self, rows: Array) -> Array:
        by_wire = np.ascontiguousarray(rows.T)
        values = [
            sum(c.real * self._of_word(by_wire[list(w)], letters) for (w, letters), c in s.items())
            for s in self._sums
        ]
        return np.reshape(np.array(values, float), self.shape)[()]

    def _of_word(self, by_wire: Array, letters: str) -> float:
        """The median, over groups of shots, of the mean of the word's estimates."""
        wanted = np.array([Letter[letter] for letter in letters], np.int8)
        matches = (by_wire // 2 == wanted[:, None]).all(axis=0)
        if not matches.any():  # and 3**len(letters) may be past the largest float
            return 0.0
        # A shot has the word's letters with the chance 3**-len(letters), which this makes up for.
        values = matches * 3.0 ** len(letters) * (1 - 2 * (by_wire.sum(axis=0) % 2))
        size = -(-len(values) // self._groups)  # rounded up, so the last group may be short
        starts = np.arange(0, len(values), size)
        means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
        return float(np.median(means))
