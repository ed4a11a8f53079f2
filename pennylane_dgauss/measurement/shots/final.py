"""Draw the outcomes of the final measurements, in a given basis, from Gaussian states."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from pennylane.measurements import Shots

from ...gaussian.arrays import Array, batch_rows
from ...gaussian.dense import from_pauli_values
from ...gaussian.sampling import sample_bits
from ...gaussian.tolerances import IMPOSSIBLE
from ...gaussian.words import Letter, Words
from ...lowering.lower import Lowered
from ..bases import Basis, Eigenbasis, ProductBasis
from ..exact import Formulas
from ..quantities import State, WordQuantity
from .closing import without_errors
from .shadows import RandomBasis
from .statistics import OwnState

_CHUNK = 2**22  # numbers held at once

Advance = Callable[[int], object]  # tells a progress bar of that many more shots
# Takes a stack of states and the numbers of their shots, equally many for each, state by state.
# Gives a row for each shot.
Draw = Callable[[State, Array, np.random.Generator, Advance], Array]


def final_draw(basis: Basis | RandomBasis | OwnState, lowered: Lowered, shots: Shots) -> Draw:
    """How to draw outcomes in ``basis`` at the end of this circuit."""
    match basis:
        case ProductBasis():
            return partial(_in_product_basis, basis)
        case RandomBasis():
            return partial(_in_random_basis, np.array(basis.wires, np.int64), basis.recipes(shots))
        case Eigenbasis():
            paulis = WordQuantity(_one_state(lowered), Words.table(basis.wires, list(Letter)))
            return partial(_in_eigenbasis, basis, paulis)
        case OwnState():
            return partial(_in_own_state, Formulas(_one_state(lowered), basis.measurements))


def _one_state(lowered: Lowered) -> Lowered:
    """The circuit as one shot sees it: with its noise drawn, so that Wick's formula holds."""
    return replace(lowered, closing=without_errors(lowered.closing), is_one_shot=True)


def _in_product_basis(
    basis: ProductBasis, state: State, shots: Array, rng: np.random.Generator, advance: Advance
) -> Array:
    wires, each = np.array(basis.wires), len(shots) // len(state.moments)
    # Measuring along v after the closing gates Q is measuring along vQ before them.
    axes = np.einsum("wp,swpq->swq", list(basis.axes.values()), state.closing[:, wires])
    axes = axes if len(axes) == 1 else np.repeat(axes, each, axis=0)
    return sample_bits(state.moments, wires, axes, each, rng, advance).reshape(len(shots), -1)


def _in_random_basis(
    wires: Array,
    recipes: Array,
    state: State,
    shots: Array,
    rng: np.random.Generator,
    advance: Advance,
) -> Array:
    rows = 2 * recipes[shots]
    if not len(wires):
        return rows
    # A stack has one shot for each state. A single state may have so many that they go in parts.
    is_single = len(state.moments) == 1
    size = max(1, _CHUNK // (3 * len(wires))) if is_single else len(shots)
    for lo in range(0, len(shots), size):
        letters = recipes[shots[lo : lo + size]]
        # Row p of Q is the axis along which the letter p is measured before the closing gates.
        axes = state.closing[np.arange(len(state.closing))[:, None], wires, letters]
        bits = sample_bits(state.moments, wires, axes, len(axes) if is_single else 1, rng, advance)
        rows[lo : lo + size] += bits.reshape(letters.shape)
    return rows


def _in_eigenbasis(
    basis: Eigenbasis,
    paulis: WordQuantity,
    state: State,
    shots: Array,
    rng: np.random.Generator,
    advance: Advance,
) -> Array:
    """Sample from the dense reduced state, which is made of all its Pauli values."""
    numbers, each = [], len(shots) // len(state.moments)
    for part in _parts(state, paulis.size):
        rho = from_pauli_values(paulis.values(part))
        probabilities = ((basis.unitary @ rho) * basis.unitary.conj()).sum(axis=2).real
        for edges in np.where(probabilities > IMPOSSIBLE, probabilities, 0).cumsum(axis=1):
            numbers.append(np.searchsorted(edges, edges[-1] * rng.random(each), side="right"))
        advance(len(rho) * each)
    return np.concatenate(numbers)[:, None]


def _in_own_state(
    formulas: Formulas, state: State, shots: Array, rng: np.random.Generator, advance: Advance
) -> Array:
    rows = [
        np.hstack([values.reshape(len(values), -1) for values in formulas.results(part)])
        for part in _parts(state, formulas.size)
    ]
    advance(len(shots))
    return np.repeat(np.concatenate(rows), len(shots) // len(state.moments), axis=0)


def _parts(state: State, numbers_each: int) -> Iterator[State]:
    """The stack, in parts that fit in memory if each state needs so many numbers."""
    size = max(1, _CHUNK // max(1, numbers_each))
    if len(state.moments) <= size:
        yield state
        return
    for lo in range(0, len(state.moments), size):
        part = slice(lo, lo + size)
        bits = None if state.bits is None else state.bits[part]
        yield State(state.moments[part], batch_rows(state.closing, part), bits)
