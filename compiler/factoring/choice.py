"""Try the methods on a rotation or state, check their errors, and keep the smallest circuit.

Elimination is exact, and always takes part, so its bounds hold for the result. The other methods
only propose circuits: one is taken if the matrix that its own gates make is within the tolerance.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.tolerances import EXACT_PER_WIRE, LOWEST_CUTOFF

from .cutting import cut_into_wires
from .distances import infidelity, norm_is_within
from .elimination import disentangle, disentangle_orbitals
from .mesh import Mesh, from_orbitals, from_padded
from .orbitals import to_majoranas
from .reordering import depth_of, reordered, shallow_order
from .staircases import Gates, bandwidth, indices, reach, to_first_wire, width_of
from .states import cut_into_windows, fishman_white

MAX_BANDWIDTH = 96  # in wires; cutting costs up to its cube for each wire
_SPACINGS = (2.0, 0.7, 1.2, 1.5, 1.1, 1.3, 1.7, 2.4)  # of the first cuts, in bandwidths
_SPACINGS_FOR_COUNT = 2  # the spacing decides the depth, and hardly changes the number of gates
_CUTOFF_SHARES = (0.8, 0.55, 0.3, 0.1)  # of the tolerance, tried in turn: errors of cuts overlap
_BISECTIONS = 6
_FEW_WIRES = 16  # here trying every method costs next to nothing


class Size(NamedTuple):
    """The two-qubit gates of a circuit, and the layers that they alone take."""

    gates: int
    depth: int

    @classmethod
    def of(cls, wire: Array) -> "Size":
        return cls(len(wire), depth_of(wire))


class Goal(NamedTuple):
    """What makes one circuit better than another."""

    size: Callable[[Mesh], Size]
    is_depth: bool
    tolerance: float
    most_gates: int  # the bound that the manual states

    def order(self, size: Size) -> tuple[int, int]:
        return (size.depth, size.gates) if self.is_depth else (size.gates, size.depth)

    def cost(self, mesh: Mesh) -> tuple[int, int]:
        return self.order(self.size(mesh))


def best_for_rotation(rotation: Array, wanted: Array, exact: Mesh, goal: Goal) -> Mesh:
    """The smallest circuit found for a padded ``rotation``.

    Args:
        wanted: the real matrix from which the error is measured.
        exact: the circuit from elimination.
    """
    n = len(wanted) // 2 - 1
    tolerance = goal.tolerance or EXACT_PER_WIRE * n

    def is_close(mesh: Mesh) -> bool:
        gates, made = mesh.padded()
        gates.apply(made)
        return norm_is_within(made - wanted, tolerance)

    to_beat = goal.cost(exact)
    for share in _CUTOFF_SHARES:
        cutoff = max(share * tolerance, LOWEST_CUTOFF)
        meshes = [
            mesh
            for mesh in _cut_rotation(rotation, cutoff, goal)
            if goal.cost(mesh) < to_beat and goal.size(mesh).gates <= goal.most_gates
        ]
        if not meshes:  # and a lower cutoff would only give more gates
            break
        for mesh in sorted(meshes, key=goal.cost)[:3]:
            if is_close(mesh):
                return mesh
    return exact


def _cut_rotation(rotation: Array, cutoff: float, goal: Goal) -> Iterator[Mesh]:
    if _is_dense(rotation, cutoff, goal):
        return
    start, even = _split_off_padding(rotation, cutoff, Gates.apply)
    n, band = len(even) // width_of(even), bandwidth(even, cutoff)
    if band > MAX_BANDWIDTH:
        return
    factors = _SPACINGS if goal.is_depth else _SPACINGS[:_SPACINGS_FOR_COUNT]
    spacings = dict.fromkeys(min(max(round(factor * band), 2), n) for factor in factors)
    for spacing in spacings:
        undoing = Gates.join([start, cut_into_wires(even, cutoff, spacing).shifted(1)], rotation)
        rest = rotation.copy()
        undoing.apply(rest)
        rest = _nearest_block_diagonal(rest)
        for gates in _orders(undoing.inverse()):
            yield from_padded(gates, rest)


def _nearest_block_diagonal(matrix: Array) -> Array:
    """The nearest unitary to each wire's own block."""
    width = width_of(matrix)
    index = np.arange(len(matrix)).reshape(-1, width)
    blocks = index[:, :, None], index[:, None, :]
    left, _, right = np.linalg.svd(matrix[blocks])
    out = np.zeros_like(matrix)
    out[blocks] = left @ right
    return out


def best_for_state(state: Array, wanted: Array, goal: Goal) -> Mesh:
    """The smallest circuit found for a padded pure ``state``, with errors from ``wanted``."""
    n = len(wanted) // 2 - 1
    tolerance = goal.tolerance or (EXACT_PER_WIRE * n) ** 2
    found: list[Mesh] = []

    def offer(undoing: Gates | None) -> bool:
        """Keep the circuit if it is close enough, and say so."""
        if undoing is None:
            return False
        meshes = _state_meshes(state, undoing)
        close = [mesh for mesh in meshes if _state_error(mesh, wanted) <= tolerance]
        found.extend(mesh for mesh in close if goal.size(mesh).gates <= goal.most_gates)
        return bool(close)

    # Leaving out a correlation σ costs σ²/4, so this is safe if each wire leaves out a few.
    cutoff = max(np.sqrt(tolerance / n), LOWEST_CUTOFF)
    if not _is_dense(state, cutoff, goal):
        highest = min(2 * np.sqrt(tolerance), 1.0) if goal.tolerance else cutoff
        _try_fishman_white(state, cutoff, highest, offer)
        for factor in (1, 3) if goal.tolerance else (1,):
            _try_windows(state, min(factor * cutoff, 0.5), offer)

    if width_of(state) == 1:
        undoing: Gates | None = disentangle_orbitals(state[1:, 1:]).shifted(1)
    else:
        # Elimination is slow where it loses, so it stops once it cannot win. A layer holds at
        # most n/2 gates, and one more gate may be on the padding.
        sizes = [goal.size(mesh) for mesh in found]
        most = [size.depth * n / 2 if goal.is_depth else size.gates for size in sizes]
        undoing = disentangle(state, min(most, default=np.inf) + 1)
    exact = [] if undoing is None else _state_meshes(state, undoing, reorder=False)
    return min(exact + found, key=goal.cost)


Offer = Callable[[Gates | None], bool]


def _try_fishman_white(state: Array, lowest: float, highest: float, offer: Offer) -> None:
    """Search for the highest cutoff that is still close enough."""

    def succeeds(cutoff: float) -> bool:
        start, even = _split_off_padding(state, cutoff, Gates.conjugate)
        gates = fishman_white(even, cutoff)
        return offer(None if gates is None else Gates.join([start, gates.shifted(1)], state))

    if not succeeds(lowest):
        succeeds(max(lowest / 10, LOWEST_CUTOFF))
        return
    for _ in range(_BISECTIONS if highest > lowest else 0):
        middle = np.sqrt(lowest * highest)
        lowest, highest = (middle, highest) if succeeds(middle) else (lowest, middle)


def _try_windows(state: Array, cutoff: float, offer: Offer) -> None:
    """Search for the shortest windows that are still close enough."""
    start, even = _split_off_padding(state, cutoff, Gates.conjugate)
    band = bandwidth(even, cutoff)
    if band > min(MAX_BANDWIDTH, len(even) // width_of(even) // 2):
        return

    def succeeds(length: int) -> bool:
        gates = cut_into_windows(even, cutoff, length)
        return offer(None if gates is None else Gates.join([start, gates.shifted(1)], state))

    # The bandwidth is nearly always enough, and half of it nearly never.
    too_short, enough = max(band // 2, 1), band + band // 4 + 3
    while enough - too_short > 1:
        middle = (too_short + enough) // 2
        too_short, enough = (too_short, middle) if succeeds(middle) else (middle, enough)


def _state_meshes(state: Array, undoing: Gates, reorder: bool = True) -> list[Mesh]:
    """The circuit that fills wires of ``|0…0⟩``, and then runs ``undoing`` backwards."""
    product = state.copy()
    undoing.conjugate(product)
    is_orbital = width_of(state) == 1
    polarization = np.diag(product).imag if is_orbital else np.diag(product, -1)[::2]
    signs = np.ones(2 * len(polarization))
    signs[3::2] = np.where(polarization[1:] < 0, -1, 1)  # a reflection turns |0⟩ into |1⟩
    orders = _orders(undoing.inverse()) if reorder else [undoing.inverse()]
    if is_orbital:
        return [from_orbitals(gates, np.diag(signs)) for gates in orders]
    signs[1] = signs.prod()  # the displacement's index keeps the determinant at 1
    return [from_padded(gates, np.diag(signs)) for gates in orders]


def _state_error(mesh: Mesh, wanted: Array) -> float:
    gates, rest = mesh.padded()
    # On a wire's covariance, a 2×2 block acts by its determinant.
    polarization = np.diag(rest)[::2] * np.diag(rest)[1::2]
    polarization -= np.diag(rest, 1)[::2] * np.diag(rest, -1)[::2]
    made = to_majoranas(np.diag(1j * polarization))
    gates.conjugate(made)
    if made[0] @ wanted[0] < 0:  # the null vector's sign is no part of the state
        made[0], made[:, 0] = -made[0], -made[:, 0]
    return infidelity(made, wanted)


def _orders(gates: Gates) -> list[Gates]:
    """The gates as they are, and reordered if that saves any gates or layers.

    Both are kept, since reordering turns gates that take one ``IsingXX`` into full ones.
    """
    before, after = Size.of(gates.wire), Size.of(shallow_order(gates.wire))
    saves = after.gates < before.gates or after.depth < before.depth
    return [gates, reordered(gates)] if saves else [gates]


def _split_off_padding(
    matrix: Array, cutoff: float, apply: Callable[[Gates, Array], None]
) -> tuple[Gates, Array]:
    """Gates that take the displacement away, and the matrix that they leave on the true wires."""
    width = width_of(matrix)
    end = reach(matrix[width:, :width], cutoff)
    if not end:
        return Gates.join([], matrix), matrix[width:, width:]
    # A state has the null vector in column 0. A rotation has nothing there, and column 1 counts.
    column = 0 if matrix[1:, 0].any() else 1
    work = matrix.copy()
    staircase = to_first_wire(matrix[indices(1, 1 + end, matrix), column:2]).shifted(1)
    apply(staircase, work)
    basis = np.linalg.qr(work[1:4, column : column + 1], mode="complete")[0]
    basis[:, -1] *= np.sign(np.linalg.det(basis))
    on_first_wire = Gates(np.zeros(1, np.int64), scipy.linalg.block_diag(1.0, basis.T)[None])
    apply(on_first_wire, work)
    return Gates.join([staircase, on_first_wire], matrix), work[2:, 2:]


def _is_dense(matrix: Array, cutoff: float, goal: Goal) -> bool:
    """Whether every mode crosses the middle of the line, so that there is nothing local to find."""
    width = width_of(matrix)
    n = len(matrix) // width - 1
    if goal.tolerance and n <= _FEW_WIRES:
        return False
    middle = (1 + n // 2) * width
    return bool(np.all(np.linalg.svdvals(matrix[middle:, width:middle]) > cutoff))
