"""Exponentials of Pauli sums: separate rotations where the terms commute, one block otherwise."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from ...gaussian.arrays import Array
from ...gaussian.program import Sources
from ...gaussian.words import Word
from ..values import real_array
from .gates import FIXED, Gate, PauliRotation, PauliRotations
from .observables import pauli_sum

_MOST_COMPARED = 16  # terms that are tested for commuting pair by pair


class PauliExponential(qml.operation.Operation):
    """``exp(-i Σ angles[k] words[k] / 2)``, in which only the terms that ``varies`` marks train.

    It stands in for ``qml.exp`` and ``qml.evolve``, whose trainable parameters are complex or
    hidden from the tape.
    """

    num_params = 1
    ndim_params = (1,)

    def __init__(self, angles: TensorLike, wires: WiresLike, words: tuple, varies: tuple) -> None:
        super().__init__(angles, wires=wires)
        self.hyperparameters.update(words=words, varies=varies)

    @property
    def words(self) -> tuple:
        return self.hyperparameters["words"]


def evolution_gates(
    hamiltonian: Operator,
    time: complex | Array,
    slot: int,
    slope: float,
    number: Mapping[Hashable, int],
) -> list[Gate]:
    """The gates of ``exp(-i · time · hamiltonian)``, where ``time`` is ``slope`` × a parameter."""
    terms = {w: c for w, c in pauli_sum(hamiltonian, number).items() if np.any(c)} or {((), ""): 0}
    coefficients = np.stack(np.broadcast_arrays(*terms.values()), axis=-1)
    exponent = "The exponent of a unitary, divided by i,"
    with np.errstate(invalid="ignore"):  # infinity times zero is refused with the rest
        angles = real_array(2 * np.asarray(time)[..., None] * coefficients, exponent)
    if slot != FIXED and coefficients.ndim > 1:
        raise ValueError("A trainable time cannot be combined with a batch of Hamiltonians.")
    scale = np.zeros(len(terms))
    if slot != FIXED:  # the exponent must be real at every time, and not only at zero
        scale = 2 * slope * real_array(coefficients, exponent, unit=0)
    sources = Sources(np.full(len(terms), slot), np.full(len(terms), np.ndim(time)), scale)
    return exponential_gates(list(terms), angles, sources)


def exponential_gates(words: list[Word], angles: Array, sources: Sources) -> list[Gate]:
    """The gates of ``exp(-i Σ angles[..., k] words[k] / 2)``.

    Its terms are rotations in a row only if they commute. Otherwise they act at once.
    """
    varies = (sources.slot != FIXED) | angles.reshape(-1, len(words)).any(axis=0)
    keep = np.flatnonzero(varies & [bool(letters) for _, letters in words])
    words, angles, sources = [words[k] for k in keep], angles[..., keep], sources.take(keep)
    wires = tuple({w for sites, _ in words for w in sites})
    if len(wires) == 1 and len(words) > 1 and len(set(sources.slot)) == 1:
        return _about_an_axis(words, angles, sources)
    return [
        PauliRotations(wires, words, np.arange(len(words)), angles, sources, not _commute(words))
    ]


def _about_an_axis(words: list[Word], angles: Array, sources: Sources) -> list[Gate]:
    """One wire's rotation as Euler rotations, so that it may stand at either edge of any wire.

    The axis is taken to Z, which needs it to be constant: at most the length is trainable.
    """
    wires, slot = words[0][0], sources.slot[0]
    basis = np.eye(3)[["XYZ".index(letters) for _, letters in words]]
    vector = (angles if slot == FIXED else sources.scale) @ basis
    x, y, z = np.moveaxis(vector, -1, 0)
    azimuth, polar = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
    length = np.linalg.norm(vector, axis=-1)
    middle = PauliRotation(wires, "Z", 1.0, length)
    if slot != FIXED:
        middle = PauliRotation(wires, "Z", length, angles @ sources.scale / length**2, slot)
    there = [PauliRotation(wires, "Z", -1.0, azimuth), PauliRotation(wires, "Y", -1.0, polar)]
    return [
        *there,
        middle,
        PauliRotation(wires, "Y", 1.0, polar),
        PauliRotation(wires, "Z", 1.0, azimuth),
    ]


def _commute(words: Sequence[Word]) -> bool:
    """A quick test that may miss long commuting sums, which then run as a block."""
    sites = {site for word in words for site in zip(*word, strict=True)}
    if len(sites) == len({wire for wire, _ in sites}):
        return True
    if len(words) > _MOST_COMPARED:
        return False
    maps = [dict(zip(*word, strict=True)) for word in words]
    return all(
        sum(q.get(w, c) != c for w, c in p.items()) % 2 == 0 for p, q in combinations(maps, 2)
    )
