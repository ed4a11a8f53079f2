"""Rotations and pure states as circuits on a line."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from pennylane_dgauss.gaussian.arrays import to_line_order
from pennylane_dgauss.gaussian.normal_form import embedded
from pennylane_dgauss.lowering.reading.matrices import nearest_rotation
from pennylane_dgauss.lowering.values import line_of, unrecorded
from pennylane_dgauss.state import GaussianState

from .elimination import factor_rotation, factor_state, wire_edges
from .targets import TARGETS

OBJECTIVES = ("count", "depth")


def synthesize(
    R: Any, wires: Any = None, target: str = "matchgate", optimize: str = "count"
) -> list[Any]:
    """A circuit with the rotation ``R``, right up to a global phase. Takes ``O(n³)`` time.

    Args:
        R: a ``(2n+1, 2n+1)`` rotation, or a ``(2n, 2n)`` orthogonal matrix of either determinant.
            If no entry of ``RᵀR - 1`` exceeds ``1e-5``, the nearest rotation is taken.
        wires: the line, ``0…n-1`` by default.
        target: ``"matchgate"`` gives at most ``n(n-1)/2`` of :class:`Matchgate`, with ``RZ``, and
            ``RX`` on the first wire. ``"ising"`` gives at most ``n(2n+1)`` gates in all, with
            ``IsingXX`` in their slot. ``"cnot"`` gives at most ``n(n-1)`` CNOTs, with ``RX``
            and ``RZ``.
        optimize: ``"depth"`` gives at most ``n+1`` layers and ``n²/2`` matchgates; without
            displacement, ``n`` layers and ``n(n-1)/2``.

    >>> import numpy as np, pennylane as qml, pennylane_dgauss as dg
    >>> R = dg.rotation([qml.IsingXX(0.25, [1, 2]), qml.IsingXX(0.25, [1, 2])], range(4))
    >>> gates = dg.compiler.synthesize(R, target="ising")
    >>> [(op.name, round(op.data[0], 9), *op.wires) for op in gates]
    [('IsingXX', 0.5, 1, 2)]
    """
    check_choice("target", target, TARGETS)
    check_choice("optimize", optimize, OBJECTIVES)
    rotation = to_line_order(nearest_rotation(R))
    size = len(rotation)
    line = _line(wires, size // 2, "rotation")
    edges = np.arange(size + 1) if target == "ising" else wire_edges(size)
    with unrecorded():
        return TARGETS[target](factor_rotation(rotation, edges, optimize == "depth"), line)


def prepare_state(state: GaussianState, wires: Any = None, target: str = "matchgate") -> list[Any]:
    """A circuit that takes ``|0…0⟩`` to a pure ``state``, up to a global phase.

    It has at most ``⌊n²/4⌋`` matchgates if the parity is definite, or else ``⌊(n+1)²/4⌋ - 1``.
    ``wires`` and ``target`` are as in :func:`synthesize`.

    >>> import pennylane_dgauss as dg
    >>> bell = dg.GaussianState.from_dense([0.6, 0, 0, 0.8])
    >>> [op.name for op in dg.compiler.prepare_state(bell)]
    ['Matchgate']
    """
    check_choice("target", target, TARGETS)
    if not isinstance(state, GaussianState):
        raise TypeError(f"prepare_state takes a dg.GaussianState, not {type(state).__name__}.")
    if not state.is_pure:
        raise ValueError(
            "This state is mixed, so no circuit prepares it. Use dg.GaussianStatePrep."
        )
    line = _line(wires, state.num_wires, "state")
    mesh = factor_state(embedded(to_line_order(state.normal_form()[0])))
    with unrecorded():
        return TARGETS[target](mesh, line)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def _line(wires: Any, count: int, what: str) -> list[Hashable]:
    line = line_of(range(count) if wires is None else wires)
    if len(line) != count:
        raise ValueError(f"This {what} is on {count} wires, but {len(line)} were given.")
    return line
