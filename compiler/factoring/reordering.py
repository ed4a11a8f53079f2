"""Merge the gates of a circuit and put them into the fewest layers, exactly.

Three gates on the bonds ``j, j+1, j`` make any rotation of their three wires, and so do three on
``j+1, j, j+1``. This *turnover* is the braid relation of swaps, and two gates on one bond merge.
So take each gate as a swap that is made only if its two wires have not crossed yet. Any other
network of swaps that gives the same permutation, without crossing two wires twice, can then hold
the same circuit. The odd-even sort is such a network, with at most one layer more than the best.
"""

import numpy as np

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.compiled import kernel

from .staircases import Gates, clear_below_diagonal, multiply


def depth_of(wire: Array) -> int:
    """The number of layers that gates on the wires ``wire[k]``, ``wire[k] + 1`` take."""
    return _depth(np.ascontiguousarray(wire), wire.max(initial=0) + 2)


def shallow_order(wire: Array) -> Array:
    """The first wire of each gate after :func:`reordered`."""
    permutation = _permutation(wire)
    return min((_odd_even_sort(permutation, parity) for parity in (0, 1)), key=depth_of)


def reordered(gates: Gates) -> Gates:
    """The same circuit as an odd-even sort, with no more gates than before.

    The way there leads through the insertion sort. Its staircase ``j`` has gates on the wires
    ``j-1, j-2, …`` down to ``end[j]``, and the staircases run in the order of ``j``.
    """
    permutation, wire = _permutation(gates.wire), shallow_order(gates.wire)
    wires = np.arange(len(permutation))
    # Wire j passes the earlier wires that end up behind it.
    final = np.argsort(permutation)
    lengths = np.array([np.sum(final[:j] > final[j]) for j in wires])
    start = np.cumsum(lengths) - lengths
    stairs = np.empty((len(wire), *gates.matrices.shape[1:]), gates.matrices.dtype)
    end, out = wires.copy(), np.empty_like(stairs)
    _insert(stairs, start, end, np.ascontiguousarray(gates.wire), gates.matrices.copy())
    _extract(stairs, start, end, wire, out)
    return Gates(wire, out)


def _permutation(wire: Array) -> Array:
    """The wire that ends up in each place."""
    order = list(range(wire.max(initial=0) + 2))
    for j in wire.tolist():
        if order[j] < order[j + 1]:
            order[j], order[j + 1] = order[j + 1], order[j]
    return np.array(order)


def _odd_even_sort(permutation: Array, parity: int) -> Array:
    """The swaps that make ``permutation``, found by undoing it layer by layer."""
    order, layers = permutation.copy(), [np.zeros(0, np.int64)]
    while len(crossed := np.flatnonzero(order[:-1] > order[1:])):
        j = crossed[(crossed + len(layers)) % 2 == parity]
        order[j], order[j + 1] = order[j + 1], order[j]
        layers.append(j)
    return np.concatenate(layers[::-1])


@kernel
def _depth(wire: Array, num_wires: int) -> int:
    layers = np.zeros(num_wires, np.int64)
    for j in wire:
        layers[j] = layers[j + 1] = max(layers[j], layers[j + 1]) + 1
    return layers.max()


@kernel
def _insert(stairs: Array, start: Array, end: Array, wire: Array, matrices: Array) -> None:
    """Append each gate to the staircases: it moves back through them until it joins one."""
    for k in range(len(wire)):
        i, gate = wire[k], matrices[k]
        for j in range(len(end) - 1, 0, -1):
            place = start[j] + j - 1 - i  # of this staircase's gate on wire i
            if i > end[j]:
                _turn_over(stairs[place], stairs[place + 1], gate, False)
                # The first of the three leaves the staircase, and the others take its place.
                _cycle(gate, stairs[place], stairs[place + 1])
                i -= 1
            elif i == end[j]:
                multiply(gate, stairs[place])
                break
            elif i == end[j] - 1:
                _copy(gate, stairs[place])
                end[j] -= 1
                break


@kernel
def _extract(stairs: Array, start: Array, end: Array, wire: Array, out: Array) -> None:
    """Undo :func:`_insert` for gates on ``wire``, from the last to the first."""
    for k in range(len(wire) - 1, -1, -1):
        i, home, gate = wire[k], len(end) - 1, out[k]
        while i != end[home]:  # find the gate with which one on this wire would merge
            i -= i > end[home]
            home -= 1
        _copy(stairs[start[home] + home - 1 - i], gate)
        end[home] += 1
        for j in range(home + 1, len(end)):
            if i >= end[j]:
                i += 1
                place = start[j] + j - 1 - i
                _turn_over(gate, stairs[place], stairs[place + 1], True)
                _cycle(gate, stairs[place + 1], stairs[place])


@kernel
def _turn_over(first: Array, second: Array, third: Array, outer_on_top: bool) -> None:
    """Replace three gates on three wires by three that have the other bond outside, in place."""
    size = len(first)
    width = size // 2
    if not outer_on_top:
        for gate in (first, second, third):
            _mirror(gate)
    product = np.zeros((3 * width, 3 * width), first.dtype)
    for i in range(3 * width):
        product[i, i] = 1
    multiply(first, product[:size])
    multiply(second, product[width:])
    multiply(third, product[:size])
    # Two gates turn the first wire's columns into those of the identity. What is left is the third.
    clear_below_diagonal(product[width:], width, third)
    clear_below_diagonal(product[:size], width, second)
    for i in range(size):
        for j in range(size):
            first[i, j] = product[width + i, width + j]
    for gate in (second, third):
        for i in range(size):
            for j in range(i + 1):
                gate[i, j], gate[j, i] = np.conj(gate[j, i]), np.conj(gate[i, j])
    if not outer_on_top:
        for gate in (first, second, third):
            _mirror(gate)


@kernel
def _mirror(gate: Array) -> None:
    last = len(gate) - 1
    for i in range(len(gate) // 2):
        for j in range(len(gate)):
            gate[i, j], gate[last - i, last - j] = gate[last - i, last - j], gate[i, j]


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@kernel
def _cycle(a: Array, b: Array, c: Array) -> None:
    """``a, b, c = b, c, a``."""
    for i in range(len(a)):
        for j in range(len(a)):
            a[i, j], b[i, j], c[i, j] = b[i, j], c[i, j], a[i, j]
