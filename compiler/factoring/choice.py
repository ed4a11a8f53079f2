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
    search = _StateSearch(state, wanted, goal)
    # Leaving out a correlation σ costs σ²/4, so this is safe if each wire leaves out a few.
    cutoff = max(np.sqrt(search.tolerance / search.num_wires), LOWEST_CUTOFF)
    if not _is_dense(state, cutoff, goal):
        search.try_windows(min(2 * cutoff, 0.5))
        search.try_fishman_white(cutoff)
    return min([*search.eliminated(), *search.found], key=goal.cost)


class _StateSearch:
    """Collects the circuits that prepare a state closely enough."""

    def __init__(self, state: Array, wanted: Array, goal: Goal) -> None:
        self.state, self.wanted, self.goal = state, wanted, goal
        self.num_wires = len(wanted) // 2 - 1
        self.tolerance = goal.tolerance or (EXACT_PER_WIRE * self.num_wires) ** 2
        self.found: list[Mesh] = []

    def try_windows(self, cutoff: float) -> None:
        """Bisect for the shortest windows that are still close enough."""
        start, even = _split_off_padding(self.state, cutoff, Gates.conjugate)
        band = bandwidth(even, cutoff)
        if band > min(MAX_BANDWIDTH, self.num_wires // 2):
            return
        # The bandwidth is nearly always enough, and half of it nearly never.
        too_short, enough = max(band // 2, 1), band + band // 4 + 3
        while enough - too_short > 1:
            length = (too_short + enough) // 2
            if self._offer(start, cut_into_windows(even, cutoff, length)):
                enough = length
            else:
                too_short = length

    def try_fishman_white(self, safe: float) -> None:
        """Bisect for the highest cutoff that is still close enough."""

        def succeeds(cutoff: float) -> bool:
            start, even = _split_off_padding(self.state, cutoff, Gates.conjugate)
            return self._offer(start, fishman_white(even, cutoff))

        if not succeeds(safe):
            succeeds(max(safe / 10, LOWEST_CUTOFF))
            return
        # Its staircases wait for each other along half of the line, whatever the cutoff.
        is_beaten = self.goal.is_depth and self._least().depth < self.num_wires // 4
        if self.goal.tolerance and not is_beaten:
            low, high = safe, min(2 * np.sqrt(self.tolerance), 1.0)  # `high` spends all at once
            for _ in range(_BISECTIONS):
                middle = np.sqrt(low * high)
                low, high = (middle, high) if succeeds(middle) else (low, middle)

    def eliminated(self) -> list[Mesh]:
        """The exact circuit, unless it is certain to lose. It is slow just where it does."""
        if width_of(self.state) == 1:
            undoing: Gates | None = disentangle_orbitals(self.state[1:, 1:]).shifted(1)
        else:
            least = self._least()
            most = least.depth * self.num_wires // 2 if self.goal.is_depth else least.gates
            undoing = disentangle(self.state, most + 1)  # one more may be on the padding
        return [] if undoing is None else [self._mesh(undoing.inverse(), self._filling(undoing))]

    def _least(self) -> Size:
        """The size of the best circuit so far; without one, a size that none reaches."""
        beyond_all = Size(self.num_wires**2, self.num_wires**2)
        return min(map(self.goal.size, self.found), key=self.goal.order, default=beyond_all)

    def _offer(self, start: Gates, on_wires: Gates | None) -> bool:
        """Keep the inverse of these gates if it is close enough, and say whether it is."""
        if on_wires is None:
            return False
        undoing = Gates.join([start, on_wires.shifted(1)], self.state)
        filling = self._filling(undoing)
        for gates in _orders(undoing.inverse()):
            mesh = self._mesh(gates, filling)
            if _state_error(mesh, self.wanted) > self.tolerance:
                return False
            if self.goal.size(mesh).gates <= self.goal.most_gates:
                self.found.append(mesh)
        return True

    def _filling(self, undoing: Gates) -> Array:
        """Padded reflections that turn ``|0⟩`` into ``|1⟩`` wherever ``undoing`` leaves that."""
        product = self.state.copy()
        undoing.conjugate(product)
        is_orbital = width_of(product) == 1
        polarization = np.diag(product).imag if is_orbital else np.diag(product, -1)[::2]
        signs = np.ones(2 * len(polarization))
        signs[3::2] = np.where(polarization[1:] < 0, -1, 1)
        signs[1] = signs.prod()  # the displacement's index keeps the determinant at 1
        return np.diag(signs)

    def _mesh(self, gates: Gates, filling: Array) -> Mesh:
        return (from_orbitals if width_of(self.state) == 1 else from_padded)(gates, filling)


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


def _orders(gates: Gates) -> Iterator[Gates]:
    """The gates as they are, and reordered if that saves any gates or layers.

    Both count, since reordering turns gates that take one ``IsingXX`` into full ones.
    """
    yield gates
    before, after = Size.of(gates.wire), Size.of(shallow_order(gates.wire))
    if after.gates < before.gates or after.depth < before.depth:
        yield reordered(gates)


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
