"""Lower a circuit that fits but for the bonds that close one ring, whose parity is not definite.

Each such bond is a plane times the parity. So there are two programs, one for each parity, which
``gaussian.rings`` runs side by side.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pennylane.operation import Operator

from ..gaussian.arrays import Array, check_size
from ..gaussian.rings.sectors import MAX_RING_WIRES, RingProgram
from ..gaussian.words import Words
from .circuit import Circuit, Kind
from .errors import describe
from .lower import Lowered, check_rounding, rounded_circuits
from .placement import Layout, Misfit, lay_out
from .search.frames import Parts, rewrites, usage_of
from .search.line import find_paths
from .search.memory import Fit, attempt, fit, plain_fit
from .search.parity import changes_parity, times_parity, wraps, wraps_around
from .single_wire import SingleWireGates


@dataclass(frozen=True, kw_only=True)
class LoweredRing(Lowered):
    """``program`` is that of the even parity. It has the steps, but is not the whole circuit."""

    ring: RingProgram

    @property
    def is_superposition(self) -> bool:
        return True

    @property
    def is_one_state(self) -> bool:
        return False


def lower_ring(
    ops: Sequence[Operator], wires: Sequence[Hashable], slots: Sequence[int] = ()
) -> LoweredRing | None:
    """As ``lower``, for a circuit that it refuses. ``None`` if a ring is not the only cause."""
    circuits, builder, hints = rounded_circuits(ops, wires, slots)
    for candidate in (each for circuit in circuits for each in _candidates(circuit, hints)):
        if (opened := _opened(candidate)) is not None:
            check_rounding(builder, ops)
            advice = "Start it in a state of definite parity, and keep that, or leave one bond out."
            check_size("A ring with both parities", len(wires), MAX_RING_WIRES, advice)
            (ring, closing), rewrite = opened, candidate.rewrite
            return LoweredRing(
                program=ring.even,
                closing=closing,
                position=dict(zip(wires, rewrite.position.tolist(), strict=True)),
                rewrite=rewrite._replace(rings=max(1, rewrite.rings)),
                classical=rewrite.circuit.classical,
                batch_size=builder.batch_size,
                opaque=[describe(ops[k], k) for k in builder.opaque],
                ring=ring,
            )
    return None


def _candidates(circuit: Circuit, hints: Sequence[tuple[int, ...]]) -> Iterator[Fit]:
    """The rewrite that came nearest, which is remembered, the plain one, and all with a ring."""
    yield fit(circuit, hints)
    yield plain_fit(circuit)
    n, usage = circuit.num_wires, usage_of(circuit)
    has_cycle = any(path.ring for path in find_paths(n, usage.bonds(), []))
    if has_cycle or wraps_around(usage.words, 0, n - 1).any():
        yield from (attempt(rewrite) for rewrite in rewrites(circuit, hints) if rewrite.rings)


def _opened(candidate: Fit) -> tuple[RingProgram, SingleWireGates] | None:
    """The programs and closing gates of a rewrite, if its misfits are the bonds of one ring."""
    if candidate.layout is not None:  # `lower` has refused it for its rounding
        return None
    circuit = candidate.rewrite.circuit
    is_bond = np.zeros(circuit.steps.size, bool)
    is_bond[candidate.misfits] = True
    first, last = (end[circuit.steps.word[is_bond]] for end in circuit.ends())
    lo, hi = int(first.min()), int(last.max())
    is_rotation = np.isin(circuit.steps.kind, (Kind.ROTATION, Kind.EXPONENT_TERM))
    if (is_bond & ~(is_rotation & wraps(circuit, lo, hi))).any():
        return None

    # With its parity, a bond touches every wire, so the gates at the edges must be there already.
    parts = Parts.of(circuit)
    order = np.argsort(parts.body + 2 * parts.closing, kind="stable")
    circuit, is_bond = circuit.take(order), is_bond[order]
    is_closing = _deferred(circuit, lo, hi)
    inner, is_bond = circuit.take(~is_closing), is_bond[~is_closing]
    closes = _with_their_blocks(inner, is_bond)
    if not _parity_is_conserved(inner, closes, lo, hi):
        return None
    even = _times_parity(inner, is_bond, lo, hi)
    odd = even._replace(steps=even.steps.signed(np.where(is_bond, -1, 1)))
    try:
        layout = lay_out(even)
    except Misfit:
        return None
    if not _keeps_order(layout, closes, changes_parity(inner, lo, hi)):
        return None
    is_closing[~is_closing] = layout.closing
    ring = RingProgram(layout.program(even), layout.program(odd), closes[layout.source])
    return ring, SingleWireGates.of(circuit, is_closing)


def _deferred(circuit: Circuit, lo: int, hi: int) -> Array:
    """A mask of single-wire steps that are left to the measurements, although they may be planes.

    Those are all steps of a wire that nothing entangles, since the parity of the whole line stands
    in for the ring's. And they are the last steps of any wire, from the first that mixes the
    parities, since a word's parity then tells which sectors it joins.
    """
    alone, wire = circuit.single_wire()
    index, last = np.arange(len(alone)), circuit.span(~alone)[1][wire]
    mixes = changes_parity(circuit, lo, hi) & ~_is_pauli(circuit)
    starts = alone & (index > last) & (mixes | (last < 0))
    return alone & (index >= circuit.span(starts)[0][wire])


def _parity_is_conserved(circuit: Circuit, closes: Array, lo: int, hi: int) -> bool:
    """Whether the two sectors stay apart for as long as they must.

    That is from the first closing bond to the last one, and to the last measurement. Pauli gates
    only exchange them. The wires beside the ring must stay even throughout.
    """
    changes = changes_parity(circuit, lo, hi)
    beside = np.delete(circuit.polarization, np.s_[lo : hi + 1])
    if (changes != changes_parity(circuit, 0, circuit.num_wires - 1)).any() or (beside != 1).any():
        return False
    last = np.flatnonzero(closes | (circuit.steps.kind == Kind.MEASUREMENT))[-1]
    return not (changes & ~_is_pauli(circuit))[closes.argmax() : last + 1].any()


def _times_parity(circuit: Circuit, chosen: Array, lo: int, hi: int) -> Circuit:
    """The circuit with the chosen steps' words multiplied by the ring's parity."""
    words, steps = circuit.words, circuit.steps
    used, new = np.unique(steps.word[chosen], return_inverse=True)
    products, signs = zip(*(times_parity(words, k, lo, hi) for k in used.tolist()), strict=True)
    word, sign = steps.word.copy(), np.ones(steps.size)
    word[chosen], sign[chosen] = words.size + new, np.array(signs)[new]
    return circuit._replace(
        words=words.join(Words.pack(products)), steps=steps._replace(word=word).signed(sign)
    )


def _keeps_order(layout: Layout, closes: Array, changes: Array) -> bool:
    """Whether the placement took no step that changes the parity past a closing bond.

    A bond times the parity may commute with a step with which the bond itself does not.
    """
    bonds_so_far = np.cumsum(closes)
    place = bonds_so_far - closes / 2  # a bond lies between the steps before and after it
    as_run = place[layout.source[(closes | changes)[layout.source]]]
    at_the_end = bonds_so_far[layout.closing & changes]
    return bool((np.diff(as_run) >= 0).all() and (at_the_end == bonds_so_far[-1]).all())


def _with_their_blocks(circuit: Circuit, chosen: Array) -> Array:
    """The chosen steps, and those that act at once with them."""
    out = chosen.copy()
    for rows in circuit.steps.block_rows():
        out[rows] = chosen[rows].any()
    return out


def _is_pauli(circuit: Circuit) -> Array:
    return circuit.steps.is_pauli_or_identity() | (circuit.steps.kind == Kind.ERROR)
