"""Factor rotations and pure states into small rotations of neighbouring blocks of indices.

In line order the blocks of sizes 1, 2, 2, … are the displacement and the wires, so a rotation of
two neighbouring blocks is a gate on the first wire, or a matchgate. With blocks of size one it is
``RX``, ``RZ`` or ``IsingXX``.
"""

from typing import NamedTuple

import numpy as np

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.compiled import kernel
from pennylane_dgauss.gaussian.normal_form import ZERO


class Mesh(NamedTuple):
    """The block-diagonal ``rest``, then ``gates[k]`` on the blocks ``bond[k]``, ``bond[k] + 1``.

    Block ``j`` holds the indices ``edges[j]:edges[j + 1]``. A gate on fewer indices than the
    others fills the top left of its matrix.
    """

    edges: Array
    bond: Array
    gates: Array
    rest: Array


def wire_edges(size: int) -> Array:
    return np.append(0, np.arange(1, size + 1, 2))


def factor_rotation(rotation: Array, edges: Array, shallow: bool = False) -> Mesh:
    """Null the blocks below the diagonal: from one side, or from both in turn (Clements' order)."""
    first = int(np.abs(rotation[1:, 0]).max() <= ZERO)  # without displacement, leave block 0 out
    left, row, column = (_clements if shallow else _triangle)(len(edges) - 1 - first)
    row, column = row + first, column + first
    mirror, gates = rotation.T[::-1, ::-1].copy(), _identities(len(row), edges)
    live = np.zeros(len(row), bool)
    for lo in range(0, len(row), 4096):  # short calls let Ctrl-C through
        part = slice(lo, lo + 4096)
        _null_blocks(mirror, edges, left[part], row[part], column[part], gates[part], live[part])
    order = np.append(np.flatnonzero(~left), np.flatnonzero(left)[::-1])
    bond, rest = np.where(left, row - 1, column), mirror.T[::-1, ::-1]
    return _absorbed(edges, bond[order], gates[order], live[order], rest, np.sum(~left))


def factor_state(moments: Array) -> Mesh:
    """A mesh that takes ``|0…0⟩`` to the pure state with this embedded covariance.

    A staircase gathers all that one wire is entangled with on its neighbour, and one more gate
    splits both off. The parity and the displacement act as one more wire, ahead of the first.
    """
    g, size = np.roll(moments, (1, 1), axis=(0, 1)), len(moments)
    edges = wire_edges(size - 1)
    bond, gates, p = [], [], 0

    def apply(gate: Array, lo: int, which: int) -> None:
        rows = slice(lo, lo + len(gate))
        g[rows, p:] = gate @ g[rows, p:]
        g[p:, rows] = g[p:, rows] @ gate.T
        bond.append(which)
        gates.append(gate.T)

    while p < size - 2:
        if np.abs(g[p + 2 :, p]).max() <= ZERO:
            p += 2
            continue
        partners = _partner_plane(g, p)
        for lo in range(size - 4, p, -2):
            if _push(partners, lo, lo + 4, lo + 2, 0, 2, gate := np.eye(4)):
                apply(gate, lo, lo // 2)
        _push(np.array(g[:, p : p + 1]), p + 1, p + 4, p + 2, 0, 1, gate := np.eye(3))
        if p:
            gate = np.block([[1, np.zeros(3)], [np.zeros((3, 1)), gate]])
        apply(gate, max(p, 1), p // 2)
        p += 4
    stack = _identities(len(gates), edges)
    for slot, gate in zip(stack, reversed(gates), strict=True):
        slot[: len(gate), : len(gate)] = gate
    signs = np.ones(size - 1)
    signs[2::2] = -np.sign(np.diag(g, 1)[2::2])  # a reflection turns |0⟩ into |1⟩
    signs[0] = signs.prod()
    return _absorbed(
        edges, np.array(bond[::-1], np.int64), stack, np.ones(len(stack), bool), np.diag(signs), 0
    )


def _partner_plane(g: Array, p: int) -> Array:
    """Two columns that span the mode with which the wire at ``p``, ``p + 1`` is entangled."""
    beyond = np.arange(len(g)) >= p + 2
    u = g[:, p] * beyond
    weak = u @ u < 0.5
    u /= np.linalg.norm(u)
    # With weak entanglement the wire's second row is mostly rounding error, but G·u is not.
    return np.stack([u, (g @ u if weak else g[:, p + 1]) * beyond], axis=1)


def _triangle(count: int) -> tuple[Array, Array, Array]:
    row, column = np.tril_indices(count, -1)
    order = np.lexsort((column, -row))
    return np.zeros(len(row), bool), row[order], column[order]


def _clements(count: int) -> tuple[Array, Array, Array]:
    row, column = np.tril_indices(count, -1)
    diagonal = count - (row - column)
    left = diagonal % 2 == 0
    order = np.lexsort((np.where(left, row, -row), diagonal))
    return left[order], row[order], column[order]


def _identities(count: int, edges: Array) -> Array:
    return np.tile(np.eye(2 * np.diff(edges).max()), (count, 1, 1))


def _absorbed(
    edges: Array, bond: Array, gates: Array, live: Array, rest: Array, before: int
) -> Mesh:
    """Fold the block-diagonal ``rest``, which follows the first ``before`` gates, into the gates.

    Its reflections cancel in pairs, each across the bonds between them. That changes one gate on
    each such bond, and adds one only where the bond has none.
    """
    bonds = np.arange(len(edges) - 2)
    spare = np.setdiff1d(bonds, bond)
    bond, live = np.append(spare, bond), np.append(np.zeros(len(spare), bool), live)
    gates = np.concatenate([_identities(len(spare), edges), gates])
    block = np.searchsorted(edges, np.arange(len(rest)), side="right")
    rest = np.where(block[:, None] == block, rest, 0.0)
    lo, hi = edges[:-1], edges[1:] - 1
    flipped = (
        np.where(lo == hi, rest[lo, lo], rest[lo, lo] * rest[hi, hi] - rest[lo, hi] * rest[hi, lo])
        < 0
    )
    order = np.lexsort((~live, bond))
    crossing = np.zeros(len(bond), bool)
    crossing[order[np.searchsorted(bond[order], bonds)]] = np.cumsum(flipped)[:-1] % 2 == 1
    keep = np.flatnonzero(live | crossing)
    bond, gates = bond[keep], gates[keep]
    _sweep(
        edges,
        bond,
        gates,
        crossing[keep],
        rest,
        flipped,
        np.searchsorted(keep, before + len(spare)),
    )
    return Mesh(edges, bond, gates, rest)


@kernel
def _turn(upper: Array, lower: Array, cos: float, sin: float) -> None:
    for c in range(len(upper)):
        x, y = upper[c], lower[c]
        upper[c], lower[c] = cos * x + sin * y, cos * y - sin * x


@kernel
def _push(work: Array, lo: int, hi: int, cleared: int, first: int, count: int, gate: Array) -> bool:
    """Rotate the rows ``lo:hi`` so that those from ``cleared`` on vanish in ``count`` columns."""
    largest = 0.0
    for r in range(cleared, hi):
        for c in range(first, first + count):
            largest = max(largest, abs(work[r, c]))
    if largest <= ZERO:
        return False
    for k in range(count):
        for r in range(hi - 1, lo + k, -1):
            top, low = work[r - 1, first + k], work[r, first + k]
            if low != 0.0:
                norm = np.copysign(np.hypot(top, low), top)
                cos, sin = top / norm, low / norm
                _turn(work[r - 1, first:], work[r, first:], cos, sin)
                _turn(gate[r - 1 - lo], gate[r - lo], cos, sin)
    return True


@kernel
def _null_blocks(
    mirror: Array, edges: Array, left: Array, row: Array, column: Array, gates: Array, live: Array
) -> None:
    """Leave in ``gates`` the inverse of what nulls each block.

    The rotation is stored mirrored, so that mixing its columns, the common case, mixes rows.
    """
    size, gate, work = len(mirror), np.empty(gates.shape[1:]), mirror.T[::-1, ::-1]
    for k in range(len(row)):
        r, c = row[k], column[k]
        for i in range(len(gate)):
            for j in range(len(gate)):
                gate[i, j] = i == j
        if left[k]:
            lo, hi, count = edges[r - 1], edges[r + 1], edges[c + 1] - edges[c]
            live[k] = _push(work, lo, hi, edges[r], edges[c], count, gate)
        else:
            lo, hi, count = size - edges[c + 2], size - edges[c], edges[r + 1] - edges[r]
            live[k] = _push(mirror, lo, hi, size - edges[c + 1], size - edges[r + 1], count, gate)
        last = hi - lo - 1
        for i in range(last + 1):
            for j in range(last + 1):
                gates[k, i, j] = gate[j, i] if left[k] else gate[last - i, last - j]


@kernel
def _times(left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for k in range(len(out)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def _sweep(
    edges: Array,
    bond: Array,
    gates: Array,
    crossing: Array,
    rest: Array,
    flipped: Array,
    before: int,
) -> None:
    scratch = np.empty(gates.shape[1:])
    for k in range(before):  # move `rest` to the start
        lo, hi = edges[bond[k]], edges[bond[k] + 2]
        gate, product = gates[k, : hi - lo, : hi - lo], scratch[: hi - lo, : hi - lo]
        _times(rest[lo:hi, lo:hi], gate, product)
        _times(product, rest[lo:hi, lo:hi].T, gate)
    for k in range(len(bond)):  # and from there through the gates, leaving only its reflections
        lo, hi = edges[bond[k]], edges[bond[k] + 2]
        gate, product = gates[k, : hi - lo, : hi - lo], scratch[: hi - lo, : hi - lo]
        _times(gate, rest[lo:hi, lo:hi], product)
        for block in (bond[k], bond[k] + 1):
            flipped[block] ^= crossing[k]
            for i in range(edges[block], edges[block + 1]):
                sign = -1.0 if flipped[block] and i == edges[block] else 1.0
                for j in range(lo, hi):
                    gate[i - lo, j - lo], rest[i, j] = (
                        sign * product[i - lo, j - lo],
                        sign * (i == j),
                    )
