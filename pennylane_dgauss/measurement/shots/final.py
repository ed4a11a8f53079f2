"""Draw the outcomes of the final measurements, in a given basis, from Gaussian states."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.dense import from_pauli_values
from ...gaussian.sampling import sample_bits
from ...gaussian.tolerances import IMPOSSIBLE
from ...gaussian.words import Letter, Words
from ...lowering.lower import Lowered
from ..bases import Basis, Eigenbasis, ProductBasis
from ..quantities import State, WordQuantity

_CHUNK = 2**22  # numbers held at once

Advance = Callable[[int], object]  # tells a progress bar of that many more shots
# Takes a stack of states and the shots of each, and gives a row for each shot, state by state.
Draw = Callable[[State, int, np.random.Generator, Advance], Array]


def final_draw(basis: Basis, lowered: Lowered) -> Draw:
    """How to draw outcomes in ``basis`` at the end of this circuit."""
    if isinstance(basis, ProductBasis):
        return partial(_in_product_basis, basis)
    words = Words.table(basis.wires, list(Letter))
    return partial(_in_eigenbasis, basis, WordQuantity(lowered, words, averaged=False))


def _in_product_basis(
    basis: ProductBasis, state: State, shots: int, rng: np.random.Generator, advance: Advance
) -> Array:
    wires = np.array(basis.wires)
    # Measuring along v after the closing gates Q is measuring along vQ before them.
    axes = np.einsum("wp,wpq->wq", list(basis.axes.values()), state.closing[0, wires])
    return sample_bits(state.moments, wires, axes, shots, rng, advance).reshape(-1, len(wires))


def _in_eigenbasis(
    basis: Eigenbasis,
    paulis: WordQuantity,
    state: State,
    shots: int,
    rng: np.random.Generator,
    advance: Advance,
) -> Array:
    """Sample from the dense reduced state, which is made of all its Pauli values."""
    numbers, size = [], max(1, _CHUNK // paulis.size)
    for lo in range(0, len(state.moments), size):
        values = paulis.values(state._replace(moments=state.moments[lo : lo + size]))
        rho = from_pauli_values(values)
        probabilities = ((basis.unitary @ rho) * basis.unitary.conj()).sum(axis=2).real
        for edges in np.where(probabilities > IMPOSSIBLE, probabilities, 0).cumsum(axis=1):
            numbers.append(np.searchsorted(edges, edges[-1] * rng.random(shots), side="right"))
        advance(len(values) * shots)
    return np.concatenate(numbers)[:, None]
