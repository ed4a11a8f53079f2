"""Exact circuits for any rotation or pure state, by nulling entries one block at a time."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.compiled import kernel
from pennylane_dgauss.gaussian.tolerances import ZERO

from .mesh import Mesh, absorbed, from_orbitals, identities
from .orbitals import natural_orbitals, to_majoranas
from .staircases import Gates, reach, to_first_wire

_STEPS_A_CALL = 4096  # short calls of a kernel let Ctrl-C through


class _Steps(NamedTuple):
    """The blocks to null, in order. A step from the left mixes rows, and any other columns."""

    from_left: Array
    row: Array
    column: Array


def factor_rotation(rotation: Array, edges: Array, shallow: bool) -> Mesh:
    """Null the blocks below the diagonal: from one side, or from both in turn (Clements' order).

    ``rotation`` is in line order, or else a padded matrix on orbitals with blocks of size one.
    """
    skipped = int(np.abs(rotation[1:, 0]).max() <= ZERO)  # block 0, if there is no displacement
    from_left, row, column = (_clements if shallow else _triangle)(len(edges) - 1 - skipped)
    steps = _Steps(from_left, row + skipped, column + skipped)
    mirror, gates = rotation.T[::-1, ::-1].copy(), identities(len(row), edges, rotation.dtype)
    is_needed = np.zeros(len(row), bool)
    for lo in range(0, len(row), _STEPS_A_CALL):
        part = slice(lo, lo + _STEPS_A_CALL)
        _null_blocks(mirror, edges, _Steps(*(x[part] for x in steps)), gates[part], is_needed[part])

    # The gates from the right run first, then what is left, then those from the left backwards.
    order = np.append(np.flatnonzero(~from_left), np.flatnonzero(from_left)[::-1])
    bond = np.where(from_left, steps.row - 1, steps.column)
    mesh = Mesh(edges, bond[order], gates[order], mirror.T[::-1, ::-1])
    finish = _with_phases_first if rotation.dtype.kind == "c" else absorbed
    return finish(mesh, is_needed[order], int(np.sum(~from_left)))


def _with_phases_first(mesh: Mesh, is_needed: Array, before: int) -> Mesh:
    """Move the diagonal ``rest`` of a mesh on orbitals ahead of the first ``before`` gates."""
    phases = np.exp(1j * np.angle(np.diag(mesh.rest)))
    pairs = phases[mesh.bond[:before, None] + (0, 1)]
    mesh.gates[:before] *= pairs[:, :, None] * pairs[:, None].conj()
    gates = Gates(mesh.bond[is_needed], mesh.gates[is_needed])
    return from_orbitals(gates, to_majoranas(np.diag(phases)))


def _triangle(count: int) -> _Steps:
    """Row by row from the last, each from its start."""
    row, column = np.tril_indices(count, -1)
    order = np.lexsort((column, -row))
    return _Steps(np.zeros(len(row), bool), row[order], column[order])


def _clements(count: int) -> _Steps:
    """Diagonal by diagonal from the corner: up from the right, and then down from the left."""
    row, column = np.tril_indices(count, -1)
    diagonal = count - (row - column)
    from_left = diagonal % 2 == 0
    order = np.lexsort((np.where(from_left, row, -row), diagonal))
    return _Steps(from_left[order], row[order], column[order])


def disentangle(state: Array, most: float = np.inf) -> Gates | None:
    """Gates that take a padded real state to a product, or ``None`` once they are over ``most``.

    A staircase gathers all that one wire is entangled with on its neighbour, and one more gate
    splits both off.
    """
    work, size = state.copy(), len(state)
    wires: list[int] = []
    matrices: list[Array] = []

    def apply(gate: Array, lo: int) -> None:
        work[lo : lo + 4, done:] = gate @ work[lo : lo + 4, done:]
        work[done:, lo : lo + 4] = work[done:, lo : lo + 4] @ gate.T
        wires.append(lo // 2)
        matrices.append(gate)

    done = 0  # the indices that have been split off
    while done < size - 2:
        if np.abs(work[done + 2 :, done]).max() <= ZERO:
            done += 2
            continue
        partners = _partner_plane(work, done)
        for lo in range(size - 4, done, -2):
            if _push(partners, lo, lo + 4, lo + 2, 0, 2, gate := np.eye(4)):
                apply(gate, lo)
        # The wire's first index stays, as the padding's must. Its partner becomes the second.
        column = np.array(work[:, done : done + 1])
        _push(column, done + 1, done + 4, done + 2, 0, 1, gate := np.eye(3))
        apply(scipy.linalg.block_diag(1.0, gate), done)
        done += 4
        if len(wires) > most:
            return None
    return Gates(np.array(wires, np.int64), np.reshape(matrices, (-1, 4, 4)))


def _partner_plane(state: Array, first: int) -> Array:
    """Two columns that span the mode with which the wire at index ``first`` is entangled."""
    beyond = np.arange(len(state)) >= first + 2
    partner = state[:, first] * beyond
    is_weak = partner @ partner < 0.5
    partner /= np.linalg.norm(partner)
    # With weak entanglement the wire's second row is mostly rounding error, but M·partner is not.
    second = state @ partner if is_weak else state[:, first + 1]
    return np.stack([partner, second * beyond], axis=1)


def disentangle_orbitals(state: Array) -> Gates:
    """At most ``k(n-k)`` gates that take ``k`` filled orbitals to the first wires.

    Mixing the filled orbitals does not change the state. It makes orbital ``j`` end by wire
    ``n - k + j``, so each needs a staircase of ``n - k`` (Kivlichan et al., arXiv 1711.04789).
    """
    polarization, orbitals = natural_orbitals(state)
    filled = orbitals[:, polarization < 0]
    n, k = filled.shape
    mixing = np.linalg.qr(filled[::-1][:k].conj().T)[0]
    filled, parts = (filled @ mixing)[:, ::-1].copy(), []
    for j in range(k):
        orbital = filled[j : n - k + j + 1, j : j + 1]
        parts.append(to_first_wire(orbital[: reach(orbital, ZERO)]).shifted(j))
        parts[-1].apply(filled)
    return Gates.join(parts, state)


@kernel
def _rotate(upper: Array, lower: Array, cos: float, sin: complex) -> None:
    for c in range(len(upper)):
        x, y = upper[c], lower[c]
        upper[c], lower[c] = cos * x + np.conj(sin) * y, cos * y - sin * x


@kernel
def _push(work: Array, lo: int, hi: int, cleared: int, first: int, count: int, gate: Array) -> bool:
    """Rotate the rows ``lo:hi`` so that those from ``cleared`` on vanish in ``count`` columns.

    The columns start at ``first``, and ``gate`` is rotated alike. Returns whether it was needed.
    """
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
                # The upper entry keeps its sign or phase, so a small entry gives a small angle.
                norm = np.hypot(abs(top), abs(low))
                cos, sin = abs(top) / norm, low / norm
                if top != 0.0:
                    sin *= np.conj(top) / abs(top)
                _rotate(work[r - 1, first:], work[r, first:], cos, sin)
                _rotate(gate[r - 1 - lo], gate[r - lo], cos, sin)
    return True


@kernel
def _null_blocks(
    mirror: Array, edges: Array, steps: _Steps, gates: Array, is_needed: Array
) -> None:
    """Leave in ``gates`` the inverse of what nulls each block.

    The rotation is stored transposed and counted from the far end. So mixing its columns, the
    common case, mixes rows in memory, and index ``i`` is at ``size - 1 - i``.
    """
    size, gate, work = len(mirror), np.empty(gates.shape[1:], gates.dtype), mirror.T[::-1, ::-1]
    for k in range(len(gates)):
        r, c = steps.row[k], steps.column[k]
        for i in range(len(gate)):
            for j in range(len(gate)):
                gate[i, j] = i == j
        if steps.from_left[k]:
            lo, hi, count = edges[r - 1], edges[r + 1], edges[c + 1] - edges[c]
            is_needed[k] = _push(work, lo, hi, edges[r], edges[c], count, gate)
        else:
            lo, hi, count = size - edges[c + 2], size - edges[c], edges[r + 1] - edges[r]
            cleared, first = size - edges[c + 1], size - edges[r + 1]
            is_needed[k] = _push(mirror, lo, hi, cleared, first, count, gate)
        last = hi - lo - 1
        for i in range(last + 1):
            for j in range(last + 1):
                entry = gate[j, i] if steps.from_left[k] else gate[last - i, last - j]
                gates[k, i, j] = np.conj(entry)
