"""A circuit as small rotations of neighbouring blocks of indices.

In line order the blocks of sizes 1, 2, 2, … are the displacement and the wires, so a rotation of
two neighbouring blocks is a gate on the first wire, or a matchgate. With blocks of size one it is
``RX``, ``RZ`` or ``IsingXX``.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.compiled import kernel

from .orbitals import to_majoranas
from .staircases import Gates, width_of


class Mesh(NamedTuple):
    """The block-diagonal ``rest``, then ``gates[k]`` on the blocks ``bond[k]``, ``bond[k] + 1``.

    Block ``j`` holds the indices ``edges[j]:edges[j + 1]``. A gate on fewer indices than the
    others fills the top left of its matrix. Only a mesh of orbitals has reflections in ``rest``:
    they stand for the ``X`` that fills a wire.
    """

    edges: Array
    bond: Array
    gates: Array
    rest: Array

    @property
    def has_whole_wires(self) -> bool:
        return self.gates.shape[1] == 4

    def padded(self) -> tuple[Gates, Array]:
        """The gates and ``rest`` of a mesh of whole wires, with the displacement as a wire."""
        matrices, first = self.gates.copy(), self.bond == 0
        matrices[first] = np.roll(matrices[first], (1, 1), axis=(1, 2))
        return Gates(self.bond, matrices), scipy.linalg.block_diag(1.0, self.rest)


def wire_edges(size: int) -> Array:
    """The blocks of the displacement and of each wire, in a rotation of this size."""
    return np.append(0, np.arange(1, size + 1, 2))


def identities(count: int, edges: Array, dtype: np.dtype | type = float) -> Array:
    return np.tile(np.eye(2 * np.diff(edges).max(), dtype=dtype), (count, 1, 1))


def from_padded(gates: Gates, rest: Array) -> Mesh:
    """The mesh of the padded block-diagonal ``rest``, followed by ``gates``."""
    if width_of(rest) == 1:
        return from_orbitals(gates, to_majoranas(rest))
    edges = wire_edges(len(rest) - 1)
    matrices, first = gates.matrices.copy(), gates.wire == 0
    matrices[first] = np.roll(matrices[first], (-1, -1), axis=(1, 2))
    # A reflection may need a gate on an empty bond. Even bonds first puts those into two layers.
    empty = np.setdiff1d(np.arange(len(edges) - 2), gates.wire)
    empty = empty[np.argsort(empty % 2, kind="stable")]
    bond = np.append(empty, gates.wire)
    matrices = np.concatenate([identities(len(empty), edges), matrices])
    return absorbed(Mesh(edges, bond, matrices, rest[1:, 1:]), np.arange(len(bond)) >= len(empty))


def from_orbitals(gates: Gates, rest: Array) -> Mesh:
    """The mesh of ``rest``, which is padded and real, followed by gates on orbitals."""
    return Mesh(wire_edges(len(rest) - 1), gates.wire, to_majoranas(gates.matrices), rest[1:, 1:])


def absorbed(mesh: Mesh, is_needed: Array, before: int = 0) -> Mesh:
    """Fold ``rest``, which here follows the first ``before`` gates, into the gates.

    Its reflections cancel in pairs, each across the bonds between them. That changes one gate on
    each such bond, and adds one only where the bond has none. Identities that are not marked in
    ``is_needed`` stay only if they are changed so.
    """
    edges, bonds = mesh.edges, np.arange(len(mesh.edges) - 2)
    empty = np.setdiff1d(bonds, mesh.bond)
    bond, is_needed = np.append(empty, mesh.bond), np.append(np.zeros(len(empty), bool), is_needed)
    gates = np.concatenate([identities(len(empty), edges), mesh.gates])

    block = np.searchsorted(edges, np.arange(len(mesh.rest)), side="right")
    rest = np.where(block[:, None] == block, mesh.rest, 0.0)
    lo, hi = edges[:-1], edges[1:] - 1
    two_by_two = rest[lo, lo] * rest[hi, hi] - rest[lo, hi] * rest[hi, lo]
    is_reflection = np.where(lo == hi, rest[lo, lo], two_by_two) < 0

    # A bond is crossed if the blocks up to it hold an odd number of reflections. Its first needed
    # gate does that, or else its first gate.
    order = np.lexsort((~is_needed, bond))
    carrier = order[np.searchsorted(bond[order], bonds)]
    crosses = np.zeros(len(bond), bool)
    crosses[carrier] = np.cumsum(is_reflection)[:-1] % 2 == 1

    keep = np.flatnonzero(is_needed | crosses)
    out = Mesh(edges, bond[keep], gates[keep], rest)
    _fold(out, crosses[keep], is_reflection, np.searchsorted(keep, before + len(empty)))
    return out


@kernel
def _times(left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for k in range(len(out)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def _fold(mesh: Mesh, crosses: Array, is_reflection: Array, before: int) -> None:
    edges, bond, gates, rest = mesh
    scratch = np.empty(gates.shape[1:])
    for k in range(before):  # move `rest` to the start: D G = (D G Dᵀ) D
        lo, hi = edges[bond[k]], edges[bond[k] + 2]
        gate, product = gates[k, : hi - lo, : hi - lo], scratch[: hi - lo, : hi - lo]
        _times(rest[lo:hi, lo:hi], gate, product)
        _times(product, rest[lo:hi, lo:hi].T, gate)
    # From there it goes through the gates: G D = S (S G D), where the signs S hold the reflections
    # that are still open. A reflection negates the first index of its block.
    for k in range(len(bond)):
        lo, hi = edges[bond[k]], edges[bond[k] + 2]
        gate, product = gates[k, : hi - lo, : hi - lo], scratch[: hi - lo, : hi - lo]
        _times(gate, rest[lo:hi, lo:hi], product)
        for block in (bond[k], bond[k] + 1):
            is_reflection[block] ^= crosses[k]
            for i in range(edges[block], edges[block + 1]):
                sign = -1.0 if is_reflection[block] and i == edges[block] else 1.0
                for j in range(lo, hi):
                    gate[i - lo, j - lo] = sign * product[i - lo, j - lo]
                    rest[i, j] = sign * (i == j)
