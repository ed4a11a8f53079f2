"""Ground and thermal states of ``H = Σ_{a<b} couplings[a, b] B(a, b)``, in line order.

A degenerate ground space has many Gaussian states, and rounding would pick one that breaks the
symmetries of ``H``. So each symmetry that is known here is built into the modes: wires that
nothing couples get separate modes, and modes conserve the number if ``H`` does.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from .arrays import Array, submatrix, wire_indices
from .normal_form import from_normal_form, normal_form
from .tolerances import ZERO


class NormalModes(NamedTuple):
    """``H = -Σ energy[j] Z_j``, turned by ``rotation``. The ground state has every ``Z_j = 1``."""

    rotation: Array  # in SO(2n+1)
    energy: Array  # not negative, beyond rounding
    resolution: Array  # for each mode, the energy that cannot be told from zero

    @property
    def parity(self) -> float:
        """The ground state's ``⟨Z…Z⟩``, which is ±1 if ``H`` has no linear term."""
        return float(self.rotation[0, 0])

    def ground_state(self) -> Array:
        return from_normal_form(self.rotation, np.ones_like(self.energy))

    def thermal_state(self, beta: float) -> Array:
        """The covariance of ``exp(-βH)/Z``, for any ``beta`` from -∞ to ∞."""
        # A zero mode stays maximally mixed, also in such cold that rounding would polarize it.
        with np.errstate(over="ignore", invalid="ignore"):  # ∞ · 0 is NaN, and counts as frozen
            frozen = ~(abs(beta) * self.resolution < 1)
            polarization = np.tanh(beta * self.energy)
        polarization[frozen & (self.energy <= self.resolution)] = 0
        return from_normal_form(self.rotation, polarization)

    def with_parity(self, parity: float) -> "NormalModes":
        """Modes whose "ground state" is the lowest state of this parity.

        If the parity is wrong, the softest mode is excited, so that its energy becomes negative.
        """
        if self.parity * parity > 0:
            return self
        softest = int(self.energy.argmin())
        rotation, energy = self.rotation.copy(), self.energy.copy()
        rotation[:, [0, 2 * softest + 1]] *= -1
        energy[softest] *= -1
        return self._replace(rotation=rotation, energy=energy)


def normal_modes(couplings: Array) -> NormalModes:
    """The modes of ``(2n+1, 2n+1)`` antisymmetric ``couplings``."""
    n = len(couplings) // 2
    rotation, energy, resolution = np.eye(2 * n + 1), np.zeros(n), np.zeros(n)
    sign = 1.0  # of column 0, which makes the determinant one
    for wires in _clusters(couplings):
        rows = np.append(0, wire_indices(wires))
        part = _cluster_modes(submatrix(couplings, rows))
        energy[wires], resolution[wires] = part.energy, part.resolution
        if couplings[0, rows].any():  # all linear terms are in one cluster
            rotation[np.ix_(rows, rows)] = part.rotation
        else:
            rotation[np.ix_(rows[1:], rows[1:])] = part.rotation[1:, 1:]
            sign *= part.parity
    rotation[:, 0] *= sign
    return NormalModes(rotation, energy, resolution)


def ring_ground_state(even: Array, odd: Array) -> Array:
    """The covariance of the lowest state of a ring, from its couplings at each parity.

    The ground state of either may have the other parity, and is then no state of the ring.
    """
    sectors = {1.0: normal_modes(even).with_parity(1), -1.0: normal_modes(odd).with_parity(-1)}
    likely = field_parity(even)
    depth, other = sectors[likely].energy.sum(), sectors[-likely].energy.sum()
    return sectors[-likely if other - depth > ZERO * abs(depth) else likely].ground_state()


def embedded_ground_state(couplings: Array) -> Array:
    """The ``(2n+1)`` covariance of the ground state of couplings that use the last index too.

    With index 0 the last one makes one more wire. Then no term is linear, and the states of the
    ``n`` qubits are those of even parity, as ``|0…0⟩`` is.
    """
    last = len(couplings) - 1
    order = np.array([*range(1, last), 0, last])
    modes = normal_modes(np.pad(submatrix(couplings, order), (1, 0))).with_parity(1)
    return submatrix(modes.ground_state()[1:, 1:], np.argsort(order)[:-1])


def field_parity(couplings: Array) -> float:
    """The parity of the ground state of the terms ``Z_j`` alone; a wire with none counts as even.

    In an ordered Ising chain or ring the two lowest states differ in parity, and in energy by far
    less than rounding. The lower one is known: no level crosses it as the fields grow.
    """
    fields = -np.diagonal(couplings, 1)[1::2]  # B(2j+1, 2j+2) = -Z_j
    return (-1.0) ** int(np.count_nonzero(fields > 0))


def _clusters(couplings: Array) -> list[Array]:
    """The sets of wires that terms join. Index 0 joins all wires with a linear term."""
    node_a, node_b = ((index + 1) // 2 for index in np.nonzero(couplings))  # wire j is node j + 1
    nodes = len(couplings) // 2 + 1
    graph = scipy.sparse.coo_array((np.ones(len(node_a)), (node_a, node_b)), shape=(nodes, nodes))
    cluster = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][1:]
    return [np.flatnonzero(cluster == k) for k in np.unique(cluster)]


def _cluster_modes(couplings: Array) -> NormalModes:
    if _conserves_number(couplings):
        return _orbitals(couplings)
    rotation, energy = normal_form(-couplings)
    modes = NormalModes(rotation, energy, np.full_like(energy, ZERO * energy[0]))
    zero_modes = int(np.count_nonzero(energy <= modes.resolution))
    if zero_modes == 1 and not couplings[0].any():
        # The two ground states differ in parity. Whichever is taken, the mode has no energy.
        chosen = modes.with_parity(field_parity(couplings))
        return chosen._replace(energy=energy)
    if zero_modes:
        _empty_zero_modes(rotation, zero_modes)
    return modes


def _conserves_number(couplings: Array) -> bool:
    """Whether ``H`` has no linear term and no pairing, so that it commutes with ``Σ Z_j``."""
    x, y = slice(1, None, 2), slice(2, None, 2)
    breaking = couplings[0], couplings[x, x] - couplings[y, y], couplings[x, y] + couplings[y, x]
    return all(np.abs(part).max() <= ZERO * np.abs(couplings).max() for part in breaking)


def _orbitals(couplings: Array) -> NormalModes:
    """Modes from the hopping matrix, each of which holds a whole particle or none.

    The general normal form would mix a particle at energy ε with a hole at -ε by 1e-16/ε.
    """
    x, y = slice(1, None, 2), slice(2, None, 2)
    # As complex numbers x + iy, the couplings are -i times a Hermitian matrix.
    hopping = -couplings[y, x] + 1j * couplings[x, x] if couplings[x, x].any() else -couplings[y, x]
    level, orbital = scipy.linalg.eigh(hopping, check_finite=False, driver="evd")
    resolution = np.full_like(level, ZERO * np.abs(level).max())
    filled = np.where(level < -resolution, -1.0, 1.0)  # a zero mode stays empty
    rotation = np.zeros_like(couplings)
    rotation[x, x], rotation[y, x] = orbital.real * filled, orbital.imag * filled
    rotation[x, y], rotation[y, y] = -orbital.imag, orbital.real
    rotation[0, 0] = filled.prod()
    return NormalModes(rotation, np.abs(level), resolution)


def _empty_zero_modes(rotation: Array, count: int) -> None:
    """Pair the last ``count`` modes anew, so that they hold the fewest particles.

    This is the limit of ``H - ε Σ Z_j``. Column 0 has no energy either, and so takes part.
    """
    columns = np.append(0, np.arange(len(rotation) - 2 * count, len(rotation)))
    basis = rotation[:, columns]
    half = basis[2::2].T @ basis[1::2]  # of the covariance of |0…0⟩, in this basis
    rotation[:, columns] = basis @ normal_form(half - half.T)[0]
