"""Rotations and pure states as circuits on a line."""

from collections.abc import Hashable

import numpy as np
import pennylane as qml
import scipy.linalg
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from pennylane.wires import WiresLike

from pennylane_dgauss.frame import Frame
from pennylane_dgauss.gaussian.arrays import Array, to_line_order
from pennylane_dgauss.gaussian.normal_form import embedded
from pennylane_dgauss.gaussian.tolerances import CONSERVED
from pennylane_dgauss.lowering.reading.matrices import nearest_rotation
from pennylane_dgauss.lowering.values import line_of
from pennylane_dgauss.operators import outside_circuit
from pennylane_dgauss.state import GaussianState

from .factoring.choice import Goal, best_for_rotation, best_for_state
from .factoring.distances import infidelity, norm_is_within
from .factoring.elimination import factor_rotation
from .factoring.mesh import wire_edges
from .factoring.orbitals import conserving_part, natural_orbitals, to_majoranas
from .options import Options, checked_options
from .targets import TARGETS


class NumberError(ValueError):
    """Input for the target ``"givens"`` does not conserve the particle number."""


def synthesize(
    R: ArrayLike,
    wires: WiresLike | None = None,
    target: str = "matchgate",
    optimize: str = "count",
    tolerance: float = 0.0,
) -> list[Operator]:
    """A circuit with the rotation ``R``, right up to a global phase. Takes ``O(n³)`` time.

    Args:
        R: a ``(2n+1, 2n+1)`` rotation, or a ``(2n, 2n)`` orthogonal matrix of either determinant.
            If no entry of ``RᵀR - 1`` exceeds ``1e-5``, the nearest rotation is taken.
        wires: the line, ``0…n-1`` by default.
        target: ``"matchgate"`` gives at most ``n(n-1)/2`` of :class:`Matchgate`, with ``RZ``, and
            ``RX`` on the first wire. ``"ising"`` gives at most ``n(2n+1)`` gates in all, with
            ``IsingXX`` in their place. ``"cnot"`` gives at most ``n(n-1)`` CNOTs, with ``RX``
            and ``RZ``. ``"givens"`` gives at most ``n(n-1)/2`` of ``SingleExcitation``, with
            ``RZ``, for a rotation that conserves the particle number.
        optimize: ``"depth"`` gives at most ``n+1`` layers and ``n²/2`` matchgates; without
            displacement, ``n`` layers and ``n(n-1)/2``. A banded rotation takes about three times
            its bandwidth, at any ``n``.
        tolerance: a bound on the spectral norm of the difference between ``R`` and the circuit's
            rotation. With 0 the circuit is exact, up to rounding.

    >>> import numpy as np, pennylane as qml, pennylane_dgauss as dg
    >>> R = dg.rotation([qml.IsingXX(0.25, [1, 2]), qml.IsingXX(0.25, [1, 2])], range(4))
    >>> gates = dg.compiler.synthesize(R, target="ising")
    >>> [(op.name, round(op.data[0], 9), *op.wires) for op in gates]
    [('IsingXX', 0.5, 1, 2)]
    """
    target, optimize, tolerance = checked_options(target, optimize, tolerance)
    rotation = to_line_order(nearest_rotation(R))
    n, is_depth = len(rotation) // 2, optimize == "depth"
    line = _line(wires, n, "rotation")
    padded = wanted = scipy.linalg.block_diag(1.0, rotation)
    if target == "givens":
        padded, wanted = _orbital_rotation(wanted, tolerance)
        exact = factor_rotation(padded, np.arange(n + 2), is_depth)
    else:
        exact = factor_rotation(rotation, _edges(n, target), is_depth)
    # An IsingXX comes with up to two RZ, and the first wire's gates take up the rest of n(2n+1).
    most_gates = 2 * n * (n - 1) // 3 if target == "ising" else n * (n - 1) // 2
    goal = Goal(TARGETS[target].size, is_depth, tolerance, most_gates)
    mesh = best_for_rotation(padded, wanted, exact, goal)
    with outside_circuit():
        return TARGETS[target].write(mesh, line)


def regular_layers(rotation: Array, line: list[Hashable], target: str) -> list[Operator]:
    """The exact circuit in Clements' order, for a rotation that is known to be valid."""
    mesh = factor_rotation(to_line_order(rotation), _edges(len(line), target), shallow=True)
    return TARGETS[target].write(mesh, line)


def _edges(n: int, target: str) -> Array:
    """The blocks to eliminate: single indices for single plane rotations, and else wires."""
    return np.arange(2 * n + 2) if target == "ising" else wire_edges(2 * n + 1)


def prepare_state(
    state: GaussianState,
    wires: WiresLike | None = None,
    target: str = "matchgate",
    optimize: str = "count",
    tolerance: float = 0.0,
) -> list[Operator]:
    """A circuit that takes ``|0…0⟩`` to a pure ``state``, up to a global phase.

    It has at most ``⌊n²/4⌋`` matchgates if the parity is definite, or else ``⌊(n+1)²/4⌋ - 1``.
    They follow the state's own line, and closing ``RX`` and ``RZ`` turn into its own frame.

    Args:
        wires, target: as in :func:`synthesize`. ``"givens"`` fills ``k`` wires with ``X``, and
            takes at most ``k(n-k)`` of ``SingleExcitation``.
        optimize: with ``"depth"``, a state with short correlations takes about as many layers as
            they reach wires, at any ``n``.
        tolerance: a bound on the infidelity ``1 - |⟨state|prepared⟩|²``. With 0 the circuit is
            exact, up to rounding.

    >>> import pennylane_dgauss as dg
    >>> bell = dg.GaussianState.from_dense([0.6, 0, 0, 0.8])
    >>> [op.name for op in dg.compiler.prepare_state(bell)]
    ['Matchgate']
    """
    target, optimize, tolerance = checked_options(target, optimize, tolerance)
    if not isinstance(state, GaussianState):
        raise TypeError(f"prepare_state takes a dg.GaussianState, not {type(state).__name__}.")
    if not state.is_pure:
        raise ValueError(
            "This state is mixed, so no circuit prepares it. Use dg.GaussianStatePrep."
        )
    n = state.num_wires
    state, line, to_frame = _in_standard_frame(state, wires, target)
    # The null vector's index goes from last to first, where it makes a wire with the mean's.
    padded = wanted = to_line_order(embedded(to_line_order(state.normal_form()[0])))
    most_gates = (n + 1) ** 2 // 4 - 1 if np.abs(state.mean).max() > CONSERVED else n * n // 4
    if target == "givens":
        padded, wanted = _slater_state(wanted, tolerance)
        particles = round(n - np.trace(padded[1:, 1:]).imag) // 2
        most_gates = particles * (n - particles)
    elif target == "ising":
        most_gates *= 2
    goal = Goal(TARGETS[target].size, optimize == "depth", tolerance, most_gates)
    mesh = best_for_state(padded, wanted, goal)
    with outside_circuit():
        return TARGETS[target].write(mesh, line) + to_frame


def prepare_mixed_state(state: GaussianState, wires: WiresLike, options: Options) -> list[Operator]:
    """Bit flips that mix the normal modes, and a circuit that takes those to ``state``."""
    state, line, to_frame = _in_standard_frame(state, wires, options.target)
    rotation, polarization = state.normal_form()
    if options.target == "givens":  # a normal mode may be a hole, but an orbital is a particle
        padded = np.pad(to_line_order(state.covariance), (1, 0))
        conserving, defect = conserving_part(padded, padding=0)
        if defect > CONSERVED:
            raise _number_error("state", defect, "target")
        polarization, orbitals = natural_orbitals(conserving[1:, 1:])
        rotation = to_majoranas(orbitals)
    # With n principal angles of at most θ, the unitary is off by nθ/2. The infidelity is at most
    # the square of that.
    tolerance = 2 * np.sin(np.sqrt(options.tolerance) / state.num_wires)
    gates = synthesize(rotation, line, options.target, options.optimize, min(tolerance, 0.5))
    with outside_circuit():
        flips = [
            qml.BitFlip((1 - z) / 2, [wire])
            for z, wire in zip(polarization.clip(-1, 1), line, strict=True)
        ]
    return flips + gates + to_frame


def _in_standard_frame(
    state: GaussianState, wires: WiresLike | None, target: str
) -> tuple[GaussianState, list[Hashable], list[Operator]]:
    """A plain state, the line to prepare it on, and the gates that then make it ``state``."""
    labels = _line(wires, state.num_wires, "state")
    with outside_circuit():
        to_frame = Frame(state.line, state.frame).gates(labels)
    if to_frame and target == "givens":
        raise NumberError(
            "This state does not conserve the particle number of its qubits: it is Gaussian in a "
            "frame with other letters than Z. Choose another target than 'givens'."
        )
    return state.in_standard_frame(), [labels[j] for j in state.line], to_frame


def _orbital_rotation(rotation: Array, tolerance: float) -> tuple[Array, Array]:
    """The nearest padded rotation of orbitals, and the real matrix to measure errors from."""
    orbitals, defect = conserving_part(rotation, padding=1)
    if defect <= CONSERVED:
        return orbitals, rotation if tolerance else to_majoranas(orbitals)
    orbitals[1:, 1:] = scipy.linalg.polar(orbitals[1:, 1:])[0]
    if not norm_is_within(to_majoranas(orbitals) - rotation, tolerance):
        raise _number_error("rotation", defect)
    return orbitals, rotation


def _slater_state(state: Array, tolerance: float) -> tuple[Array, Array]:
    """The padded Slater state of the most filled orbitals, and the state to measure errors from."""
    orbitals, defect = conserving_part(state, padding=1j * np.copysign(1, state[1, 0]))
    if defect <= CONSERVED:
        return orbitals, state if tolerance else to_majoranas(orbitals)
    polarization, modes = natural_orbitals(orbitals[1:, 1:])
    orbitals[1:, 1:] = 1j * (modes * np.copysign(1, polarization)) @ modes.conj().T
    if infidelity(to_majoranas(orbitals), state) > tolerance:
        raise _number_error("state", defect)
    return orbitals, state


def _number_error(
    what: str, defect: float, way_out: str = "target, or a larger tolerance"
) -> NumberError:
    return NumberError(
        f"This {what} does not conserve the particle number: its pairing or displacement has an "
        f"entry of {defect:.3g}, and target='givens' has no gate for that. "
        f"Choose another {way_out}."
    )


def _line(wires: WiresLike | None, count: int, what: str) -> list[Hashable]:
    line = line_of(range(count) if wires is None else wires)
    if len(line) != count:
        raise ValueError(f"This {what} is on {count} wires, but {len(line)} were given.")
    return line
