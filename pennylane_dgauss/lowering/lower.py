"""Run the stages of the lowering, and name the gate at fault when no rewrite fits."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.exceptions import WireError

from ..gaussian.arrays import Array, check_width, to_public_order
from ..gaussian.program import Opcode, Program
from ..gaussian.unitary.modes import Modes
from ..gaussian.words import Z
from .builder import BadValueError, Builder
from .circuit import Circuit, Classical, Kind
from .errors import NotGaussianError, RefusedError, describe, not_gaussian
from .placement import Misfit, place
from .reading.gates import FIXED
from .reading.reader import read
from .search.frames import Rewrite, rewrites, without_sandwiches
from .single_wire import SingleWireGates
from .values import line_of, unrecorded, untraced


@dataclass(frozen=True)
class Lowered:
    """A circuit that is ready for the kernels."""

    program: Program
    closing: SingleWireGates  # single-wire gates that follow the program
    position: dict[Hashable, int]  # of each wire on the line, in the device's order
    rewrite: Rewrite | None  # None for the plain one
    classical: Classical
    batch_size: int | None
    opaque: list[str]  # operations whose trainable parameters were used by value

    @cached_property
    def noisy(self) -> bool:
        return bool((self.program.steps.opcode == Opcode.NOISE).any())

    @property
    def dynamic(self) -> bool:
        return self.noisy or bool(self.classical.measured)

    @property
    def is_one_state(self) -> bool:
        """Whether the circuit ends in one Gaussian state and closing gates, not in a mixture."""
        branches = len(self.classical.measured) > len(self.classical.postselected)
        return not (branches or self.noisy or self.closing.noisy)

    def positions(self, wires: Iterable[Hashable]) -> Array:
        return np.array([self.position[w] for w in wires], np.int64)


def lower(ops: Sequence[Any], wires: Sequence[Hashable], slots: Sequence[int] = ()) -> Lowered:
    """Lower ``ops`` on the device's ``wires``; ``slots`` has an entry for each parameter."""
    circuit, builder = read_circuit(ops, wires, slots)
    number = {w: k for k, w in enumerate(wires)}
    rewrite = None
    try:
        program, closing = place(circuit)
    except Misfit as plain:
        program, closing, rewrite = _search(circuit, ops, number, plain)
        number = dict(zip(wires, rewrite.position.tolist(), strict=True))
    opaque = [describe(ops[k], k) for k in builder.opaque]
    return Lowered(program, closing, number, rewrite, circuit.classical, builder.batch_size, opaque)


def read_circuit(
    ops: Sequence[Any], wires: Sequence[Hashable], slots: Sequence[int] = ()
) -> tuple[Circuit, Builder]:
    """Read operators, and put the user's operation into any error."""
    check_width(len(wires))
    number, builder, first = {w: k for k, w in enumerate(wires)}, Builder(len(wires)), 0
    with unrecorded():
        for index, op in enumerate(ops):
            count = len(op.data)
            try:
                mine = slots[first : first + count] if slots else (FIXED,) * count
                builder.add(read(op, mine, number), index)
            except NotGaussianError as error:
                raise not_gaussian(op, index, str(error)) from None
            except ValueError as error:
                raise RefusedError(f"{describe(op, index)} cannot be run. {error}") from error
            except KeyError:
                check_wires(op.wires, number)
                raise
            first += count
    try:
        return builder.finish(), builder
    except BadValueError as error:
        culprit = describe(ops[error.origin], error.origin)
        raise RefusedError(f"{culprit} cannot be run. {error.cause}") from None


def check_wires(wires: Iterable[Hashable], known: Any) -> None:
    if extra := {w for w in wires if w not in known}:
        raise WireError(
            f"Cannot run circuit(s) on dgauss as they contain wires not found on the device: "
            f"{extra}"
        ) from None


def rotation(op_or_ops: Any, wire_order: Iterable[Hashable]) -> Array:
    """The rotation ``R`` in SO(2n+1) of a Gaussian circuit, which acts as ``M → R M Rᵀ``.

    Args:
        op_or_ops: an operator, a list of them in the order in which they run, or a tape.
        wire_order: the line, from its first wire to its last.

    Returns:
        An array of shape ``(2n+1, 2n+1)``, after the batch axis if parameters are broadcast.

    >>> import numpy as np, pennylane as qml, pennylane_dgauss as dg
    >>> dg.rotation(qml.X(0), [0]) + 0.0
    array([[-1.,  0.,  0.],
           [ 0.,  1.,  0.],
           [ 0.,  0., -1.]])
    """
    single = isinstance(op_or_ops, qml.operation.Operator)
    ops = [op_or_ops] if single else list(getattr(op_or_ops, "operations", op_or_ops))
    for value in (value for op in ops for value in op.data):
        if not isinstance(value, float):
            untraced(value, "A parameter")
    circuit, builder = read_circuit(ops, line_of(wire_order))
    if circuit.classical.measured or circuit.channels.size or (circuit.polarization != 1).any():
        raise NotGaussianError(
            "A circuit with measurements, noise or a mixed input has no rotation."
        )
    try:
        out = circuit_rotation(circuit)
    except Misfit as misfit:
        raise _blame(misfit, ops, free_edges=False) from None
    return out if builder.batch_size else out[0]


def circuit_rotation(circuit: Circuit) -> Array:
    """The ``(batch, 2n+1, 2n+1)`` rotations, in public order; raises :class:`Misfit`."""
    try:
        program, _ = place(circuit, free_edges=False)
    except Misfit as plain:
        if (rewritten := without_sandwiches(circuit)) is None:
            raise
        try:
            program, _ = place(rewritten, free_edges=False)
        except Misfit:
            raise plain from None
    return to_public_order(Modes(program).rotation()[:, :-1, :-1])


def _search(
    circuit: Circuit, ops: Sequence[Any], number: dict[Hashable, int], plain: Misfit
) -> tuple[Program, SingleWireGates, Rewrite]:
    wide = [[number[w] for w in op.wires] for op in ops if len(op.wires) > 2 and not _is_idle(op)]
    misfits = [plain]
    for rewrite in rewrites(circuit, wide):
        try:
            return *place(rewrite.circuit), rewrite
        except Misfit as misfit:
            if (misfit.steps.origin >= 0).all():
                misfits.append(misfit)
    # The rewrite that the fewest gates contradict is most likely the one that the user meant.
    best = min(misfits, key=lambda m: (len(np.unique(m.steps.origin)), len(m.steps.origin)))
    raise _blame(best, ops) from None


def _is_idle(op: Any) -> bool:
    return isinstance(op, qml.Barrier | qml.Identity | qml.BasisState | qml.AngleEmbedding)


def _blame(misfit: Misfit, ops: Sequence[Any], free_edges: bool = True) -> NotGaussianError:
    steps, words = misfit.steps, misfit.circuit.words
    k = steps.origin.argmin()
    sites = slice(*words.start[steps.word[k] : steps.word[k] + 2])
    wires, letters = words.wire[sites], words.letter[sites]
    mixed = (misfit.circuit.polarization != 1).any()
    if steps.kind[k] == Kind.MEASUREMENT:
        reason = "In this circuit's frame its Z is not a Majorana pair. Measure at the end"
    elif np.ptp(wires) >= len(wires):
        reason = (
            "Its wires are not neighbours on the line of the other gates, and a bond may close a "
            "ring only while the parity is definite. Route it with qml.FermionicSWAP"
        )
    elif len(wires) > 1:
        reason = (
            "It is not quadratic in the Majorana operators of the other gates, as ZZ is not beside "
            "XX and Z. Use a matchgate"
        )
    elif steps.kind[k] == Kind.BLOCK_PAIR and letters[0] != Z:
        reason = "It displaces its first wire, which is not the line's first. Start the line there"
    elif mixed and wires[0] == misfit.circuit.num_wires - 1:
        reason = "The last wire takes any gate only in a pure state. Move it to the circuit's end"
    elif free_edges:
        reason = (
            "Between entangling gates, an inner wire takes only Z rotations and Pauli gates (or "
            "those of the circuit's own frame). Move it before the wire's first two-qubit gate or "
            "after its last"
        )
    else:
        reason = "Only the first wire takes more than Z rotations and Pauli gates. Move it there"
    index = int(steps.origin[k])
    return not_gaussian(ops[index], index, f"{reason}, or use default.qubit.")
