"""Run the stages of the lowering, and name the gate at fault when no rewrite fits."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..gaussian.arrays import MAX_BAND_WIRES, Array, check_size, check_width, to_public_order
from ..gaussian.program import Opcode, Program
from ..gaussian.tolerances import ROUNDED_AWAY
from ..gaussian.unitary.modes import Modes
from .blame import blame
from .builder import BadOperatorError, Builder, Rounding
from .circuit import Circuit, Classical
from .errors import NotGaussianError, describe, not_gaussian
from .placement import Misfit, place
from .reading.tape import check_wires as check_wires
from .reading.tape import named, read_operators
from .search.frames import Rewrite, without_sandwiches
from .search.memory import Fit, fit, plain_fit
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
    is_one_shot: bool = False  # whether results are of a state whose outcomes and noise are drawn

    @cached_property
    def noisy(self) -> bool:
        return not self.is_one_shot and bool((self.program.steps.opcode == Opcode.NOISE).any())

    @property
    def dynamic(self) -> bool:
        return self.noisy or bool(self.classical.measured)

    @property
    def is_one_state(self) -> bool:
        """Whether the circuit ends in one Gaussian state and closing gates, not in a mixture."""
        branches = len(self.classical.measured) > len(self.classical.postselected)
        return self.is_one_shot or not (branches or self.noisy or self.closing.noisy)

    @property
    def is_superposition(self) -> bool:
        """Whether it ends in a sum of Gaussian states, which has no covariance to read."""
        return False

    @property
    def gives_whole_covariance(self) -> bool:
        """Whether its run gives ``M`` at once, and not word by word."""
        return not self.is_superposition

    def positions(self, wires: Iterable[Hashable]) -> Array:
        return np.array([self.position[w] for w in wires], np.int64)


def lower(ops: Sequence[Operator], wires: Sequence[Hashable], slots: Sequence[int] = ()) -> Lowered:
    """Lower ``ops`` on the device's ``wires``; ``slots`` has an entry for each parameter."""
    exact, builder, hints = _read(ops, wires, slots)
    for circuit in _roundings(exact, builder):
        if (found := fit(circuit, hints)).layout is not None:
            break
    else:
        raise blame(found, ops, wires)
    check_rounding(builder, ops)
    rewrite, layout = found.rewrite, found.layout
    return Lowered(
        program=layout.program(rewrite.circuit),
        closing=SingleWireGates.of(rewrite.circuit, layout.closing),
        position=dict(zip(wires, rewrite.position.tolist(), strict=True)),
        rewrite=None if found.is_plain else rewrite,
        classical=circuit.classical,
        batch_size=builder.batch_size,
        opaque=[describe(ops[k], k) for k in builder.opaque],
    )


def rounded_circuits(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Sequence[int] = ()
) -> tuple[Iterator[Circuit], Builder, list[tuple[int, ...]]]:
    """The circuits that ``lower`` tries, their builder, and hints at the line."""
    exact, builder, hints = _read(ops, wires, slots)
    return _roundings(exact, builder), builder, hints


def nearest_fit(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Sequence[int]
) -> tuple[Fit, Fit]:
    """How near ``ops`` come to fitting: in the best rewrite, and as they stand."""
    (*_, circuit), _, hints = rounded_circuits(ops, wires, slots)
    return fit(circuit, hints), plain_fit(circuit)


def read_circuit(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Sequence[int] = ()
) -> tuple[Circuit, Builder]:
    """The circuit of ``ops``, in which a rounded matchgate is an exact one."""
    circuit, builder, _ = _read(ops, wires, slots)
    if builder.has_rounded_matrices:
        circuit = builder.finish(Rounding.DISPLACEMENTS, of=plain_fit(circuit).culprits)
    check_rounding(builder, ops)
    return circuit, builder


def _read(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Sequence[int]
) -> tuple[Circuit, Builder, list[tuple[int, ...]]]:
    """The circuit with its numbers as they are given, its builder, and hints at the line."""
    check_size("A circuit", len(wires), MAX_BAND_WIRES, "Split the problem into smaller ones.")
    with unrecorded():
        common, others, hints = read_operators(ops, {w: k for k, w in enumerate(wires)}, slots)
    builder = Builder(len(wires))
    for index, gates in others:
        try:
            builder.add(gates, index)
        except ValueError as error:
            raise named(error, ops[index], index) from None
    try:
        if common:
            builder.add_common(common)
        return builder.finish(), builder, hints
    except BadOperatorError as error:
        raise named(error.cause, ops[error.origin], error.origin) from None


def _roundings(exact: Circuit, builder: Builder) -> Iterator[Circuit]:
    """The circuit with more and more put down to rounding, until it fits.

    An angle of 1e-6 may be rounding error, or be meant and add up over many gates. So no number is
    changed while the circuit can run as it is. Each is the builder's last, for `check_rounding`.
    """
    if not builder.has_rounded_matrices:
        yield exact
        if ((steps := exact.steps.with_double_precision()).angle != exact.steps.angle).any():
            yield exact._replace(steps=steps.take(steps.quarters() != 0))
        return
    culprits = plain_fit(exact).culprits
    matchgates = builder.finish(Rounding.DISPLACEMENTS, of=culprits)
    if plain_fit(matchgates).layout is None or _most_rounded(builder):
        yield builder.finish()  # otherwise a search among rounding errors is spared
        matchgates = builder.finish(Rounding.DISPLACEMENTS, of=culprits)
    yield matchgates
    for rounding in (Rounding.DISPLACEMENTS, Rounding.RIGHT_ANGLES):
        circuit = builder.finish(rounding)
        steps = circuit.steps.with_double_precision()
        yield circuit._replace(steps=steps.take(steps.quarters() != 0))


def check_rounding(
    builder: Builder, ops: Sequence[Operator], operation: Array | None = None
) -> None:
    """Refuse the builder's last circuit if its changes, each within rounding, add up.

    ``operation`` has the index in ``ops`` of each of the builder's origins, if those differ.
    """
    if most := _most_rounded(builder):
        total, origin = most
        index = origin if operation is None else int(operation[origin])
        raise not_gaussian(
            ops[index],
            index,
            "It is within rounding of a gate that fits, but such differences add up to "
            f"{total:.2g} on one of its wires, past the limit of {ROUNDED_AWAY:g}. Give the "
            "matrices in double precision, with all their digits.",
        )


def _most_rounded(builder: Builder) -> tuple[float, int] | None:
    """The largest sum of changes on a wire if it is too large, and the operator with most of it."""
    totals: dict[int, float] = defaultdict(float)
    for change, _, wires in builder.changes:
        for wire in wires:
            totals[wire] += change
    if max(totals.values(), default=0) <= ROUNDED_AWAY:
        return None
    worst = max(totals, key=totals.__getitem__)
    return totals[worst], int(max(each for each in builder.changes if worst in each[2])[1])


def rotation(
    op_or_ops: Operator | Iterable[Operator] | QuantumScript, wire_order: Iterable[Hashable]
) -> Array:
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
    single = isinstance(op_or_ops, Operator)
    ops: list[Operator] = (
        [op_or_ops] if single else list(getattr(op_or_ops, "operations", op_or_ops))
    )
    for value in (value for op in ops for value in op.data):
        if not isinstance(value, float):
            untraced(value, "A parameter")
    line = line_of(wire_order)
    check_width(len(line))
    exact, builder, _ = _read(ops, line, ())
    if exact.classical.measured or exact.channels.size or (exact.polarization != 1).any():
        raise NotGaussianError(
            "A circuit with measurements, noise or a mixed input has no rotation."
        )
    for circuit in _roundings(exact, builder):
        try:
            out = circuit_rotation(circuit)
        except Misfit as misfit:
            nearest = Fit(Rewrite.plain(circuit), None, np.flatnonzero(misfit.chosen))
        else:
            check_rounding(builder, ops)
            return out if builder.batch_size else out[0]
    raise blame(nearest, ops, line, free_edges=False)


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
