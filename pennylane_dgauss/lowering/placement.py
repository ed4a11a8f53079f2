"""Take the wires' order as the line, and each step as a plane of it.

Every rewrite comes back here, so this is the one place that decides what is Gaussian. The decision
looks at an angle only to see whether it is a constant multiple of π.
"""

from typing import NamedTuple

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import (
    FIXED,
    NONE,
    Block,
    ConstantBlock,
    GeneratorSources,
    Opcode,
    Program,
    ProgramSteps,
    Sources,
)
from ..gaussian.unitary.exponential import Exponential
from ..gaussian.words import Monomials, Z, monomials, offsets
from .builder import MAX_ANGLES
from .circuit import NEVER, Circuit, Kind
from .errors import RefusedError
from .reading.gates import GaussianGate
from .single_wire import SingleWireGates

MEAN_INDEX = 0  # in line order; the plane (MEAN_INDEX, a) is a single Majorana operator


def majorana_index(wire: Array, letter: Array) -> Array:
    """The line-order index of ``Z…Z X`` or ``Z…Z Y`` that ends on ``wire``."""
    return 2 * wire + 1 + letter


class Misfit(Exception):
    """The steps in the mask ``chosen`` are not planes of the circuit's line."""

    def __init__(self, circuit: Circuit, chosen: Array) -> None:
        self.circuit, self.chosen, self.steps = circuit, chosen, circuit.steps.take(chosen)


class Planes(NamedTuple):
    """Each word or step is ``sign · B(a, b)`` where ``fits``."""

    a: Array
    b: Array
    sign: Array
    fits: Array

    @classmethod
    def of(cls, sets: Monomials, word: Array) -> "Planes":
        a, b = sets.pairs()
        return cls(a=a, b=b, sign=sets.sign, fits=sets.degree == 2).take(word)

    @classmethod
    def with_string(cls, wire: Array, letter: Array) -> "Planes":
        """The planes of X or Y on ``wire`` with Z on all wires before: ``γ = -B(mean, γ)``."""
        return cls(
            a=np.full(len(wire), MEAN_INDEX),
            b=majorana_index(wire, letter),
            sign=np.full(len(wire), -1.0),
            fits=np.ones(len(wire), bool),
        )

    def take(self, chosen: Array | slice) -> "Planes":
        return Planes(*(column[chosen] for column in self))

    def assign(self, chosen: Array, other: "Planes") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[chosen] = theirs


class PlacedExponential(NamedTuple):
    """Step ``terms[k]`` is ``sign[k]`` times the plane ``(rows[a[k]], rows[b[k]])``."""

    rows: Array
    terms: Array
    a: Array
    b: Array
    sign: Array

    def block(self, circuit: Circuit) -> Block:
        terms = circuit.steps.take(self.terms).signed(self.sign)
        return Exponential.of_terms(self.rows, self.a, self.b, terms.angle, terms.sources)


class PlacedGate(NamedTuple):
    """Index ``k`` of ``circuit.blocks[number]`` is ``sign[k]`` times the line's ``rows[k]``."""

    number: int
    rows: Array
    sign: Array

    def block(self, circuit: Circuit) -> Block:
        gate = circuit.blocks[self.number]
        assert isinstance(gate, GaussianGate)
        trainable = gate.trainable
        if trainable:
            a, b, sources = trainable
            scale = sources.scale * self.sign[a] * self.sign[b]
            trainable = GeneratorSources(a, b, sources._replace(scale=scale))
        matrix = gate.matrix * np.outer(self.sign, self.sign)
        if gate.is_generator:
            return Exponential.of_matrix(self.rows, matrix, trainable)
        return ConstantBlock(self.rows, matrix)


class Layout(NamedTuple):
    """A program without its numbers. It serves every circuit that differs only in those."""

    steps: ProgramSteps
    source: Array  # for each step of the program, the step of the circuit that gives its angle
    sign: Array  # the factor of that angle; 0 where the program's step has no angle of its own
    words: Monomials
    blocks: list[PlacedExponential | PlacedGate]
    closing: Array  # a mask of the circuit's steps that are left to act on the measurements

    def program(self, circuit: Circuit) -> Program:
        steps, source = circuit.steps, self.source
        return Program(
            polarization=circuit.polarization,
            steps=self.steps,
            angle=steps.angle.take(source, axis=1) * self.sign,
            sources=Sources(
                slot=np.where(self.sign, steps.slot[source], FIXED),
                stride=steps.stride[source],
                scale=steps.scale[source] * self.sign,
            ),
            words=self.words,
            blocks=[placed.block(circuit) for placed in self.blocks],
            channels=circuit.channels,
            kraus=circuit.kraus,
        )


def place(circuit: Circuit, free_edges: bool = True) -> tuple[Program, SingleWireGates]:
    """The program, and the single-wire gates that are left to act on the measurements."""
    layout = lay_out(circuit, free_edges)
    return layout.program(circuit), SingleWireGates.of(circuit, layout.closing)


def lay_out(circuit: Circuit, free_edges: bool = True) -> Layout:
    """Find each step's plane and the order to run them in, or raise :class:`Misfit`.

    Without ``free_edges``, every step must be a plane of the first ``2n + 1`` indices as it stands.
    """
    steps, n = circuit.steps, circuit.num_wires
    pure = free_edges and bool((circuit.polarization == 1).all())
    sets = monomials(circuit.words, n, pure)
    planes = Planes.of(sets, steps.word)
    quarters, is_flip = steps.right_angles()
    is_pauli = (quarters == 2) | (steps.kind == Kind.ERROR)  # these only flip signs
    rank = np.full(steps.size, n)  # steps run in the order of their rank
    closing = np.zeros(steps.size, bool)
    if free_edges:
        closing = _place_edges(circuit, planes, is_pauli, rank)
    misfits = ~(planes.fits | is_pauli | closing)
    if pure and (misfits & ~is_flip).any():
        _place_segments(circuit, planes, rank)
    # A rotation by 0 for some of the batch and by π for the rest need not be a plane either.
    is_flip &= misfits & ~planes.fits
    misfits &= ~(planes.fits | is_flip)
    if misfits.any():
        raise Misfit(circuit, misfits)
    order = np.flatnonzero(~closing)
    order = order[np.argsort(rank[order], kind="stable")]
    layout = _assemble(circuit, order, planes, is_pauli, sets, closing)
    return _with_flips_as_planes(layout, circuit, is_flip) if is_flip.any() else layout


def _place_edges(circuit: Circuit, planes: Planes, is_pauli: Array, rank: Array) -> Array:
    """Put each wire's opening gates first, and return a mask of the closing ones that do not fit.

    While the wires before it are in |0⟩, X or Y on a wire equals itself times their Z string, which
    is a plane. So the opening gates run from the last wire to the first.
    """
    steps, n = circuit.steps, circuit.num_wires
    alone, wire = circuit.single_wire()
    index = np.arange(steps.size)
    first_letter = np.append(circuit.words.letter, Z)[circuit.words.start[:-1]][steps.word]
    displaces = (circuit.words.weight == 1)[steps.word] & (first_letter != Z) & ~is_pauli
    first, last = circuit.span(~alone)

    # The Z string of a mixed wire has no definite value, so no later wire may use it.
    first_mixed = np.append(np.flatnonzero(circuit.polarization != 1), n)[0]
    if first_mixed < n:
        first = np.minimum(first, circuit.span(displaces & (wire > first_mixed))[0])
    opening = alone & (index < first[wire])
    rank[opening] = n - 1 - wire[opening]
    is_input = circuit.inputs()
    for rows in steps.block_rows():
        if is_input[rows[0]] and (lowest := wire[rows].min()) <= first_mixed:
            opening[rows], rank[rows] = True, n - 1 - lowest
    strung = np.flatnonzero(opening & displaces)
    planes.assign(strung, Planes.with_string(wire[strung], first_letter[strung]))

    # A gate that fits stays in the program, unless one that does not comes before it on its wire.
    stuck = alone & ~(planes.fits | is_pauli) & (index > last[wire])
    return alone & (index >= circuit.span(stuck)[0][wire])


def _place_segments(circuit: Circuit, planes: Planes, rank: Array) -> None:
    """Give each stretch of wires that nothing joins to the rest a first wire of its own.

    Such segments run from the last to the first. All wires before the running one are then in |0⟩,
    so the Jordan-Wigner strings of its words may stop at its first wire.
    """
    steps, n = circuit.steps, circuit.num_wires
    word_lo, word_hi = circuit.ends()
    lo, hi = word_lo[steps.word], word_hi[steps.word]
    # The steps of a block or a channel act at once, so each one joins the wires of the next.
    joined = np.zeros(steps.size - 1, bool)
    for number in (steps.block, np.where(steps.kind == Kind.ERROR, steps.channel, NONE)):
        joined |= (number[1:] == number[:-1]) & (number[1:] != NONE)
    with_next = np.flatnonzero(joined)
    hi[with_next] = np.maximum(hi[with_next], hi[with_next + 1])
    lo[with_next] = np.minimum(lo[with_next], lo[with_next + 1])
    first_wire = segment_starts(lo, hi, n)
    if not _keeps_feed_forward(circuit, first_wire[lo]):
        return
    misfits = np.flatnonzero(~planes.fits)
    sets = monomials(circuit.words, n, False, first_wire[word_lo])
    planes.assign(misfits, Planes.of(sets, steps.word[misfits]))
    rank -= (n + 1) * first_wire[lo]  # more than any difference of the ranks so far


def _keeps_feed_forward(circuit: Circuit, segment: Array) -> bool:
    """Whether each outcome is known where it is needed, if the later segments run first."""
    steps, classical = circuit.steps, circuit.classical
    needs = {bit: classical.bits(value) for bit, value in classical.conditions.items()}
    measured_in: dict[int, int] = {}
    for k in np.flatnonzero((steps.bit != NONE) | (steps.control != NONE)).tolist():
        control, bit = int(steps.control[k]), int(steps.bit[k])
        reads = [] if control in (NONE, NEVER) else needs.get(control, [control])
        # A bit has no step if its measurement was taken out, to be counted as non-Gaussian.
        if any(measured_in[read] < segment[k] for read in reads if read in measured_in):
            return False
        measured_in[bit] = segment[k]  # a relaxation under a condition both reads and sets a bit
    return True


def segment_starts(lo: Array, hi: Array, n: int) -> Array:
    """For each wire, the first wire of its segment, if ``lo[k]`` to ``hi[k]`` are joined."""
    opened, closed = (np.bincount(end + 1, minlength=n + 1) for end in (lo, hi))
    joined_to_previous = np.cumsum(opened - closed)[:n] > 0
    return np.maximum.accumulate(np.where(joined_to_previous, 0, np.arange(n)))


def _assemble(
    circuit: Circuit, order: Array, planes: Planes, is_pauli: Array, sets: Monomials, closing: Array
) -> Layout:
    """The layout in which the circuit's steps run in ``order``."""
    steps = circuit.steps
    # A channel or a block is one step of the program, for which its first step here stands.
    continues = np.zeros(steps.size, bool)
    continues[np.flatnonzero(steps.kind == Kind.ERROR)[1::2]] = True
    placed = {}
    for rows in steps.block_rows():
        continues[rows[1:]] = True
        placed[rows[0]] = _place_block(circuit, rows, planes.take(rows))
    source = order[~continues[order]]
    kind, sign = steps.kind[source], planes.sign[source]

    out = ProgramSteps.blank(len(source))
    out.opcode[:] = np.where(is_pauli[source], Opcode.PAULI, Opcode.ROTATE)
    out.a[:], out.b[:] = planes.a[source], planes.b[source]
    out.word[:], out.control[:] = steps.word[source], steps.control[source]

    measured = np.flatnonzero(kind == Kind.MEASUREMENT)
    out.opcode[measured], out.bit[measured] = Opcode.MEASURE, steps.bit[source[measured]]
    out.sign[measured] = steps.sign[source[measured]] * sign[measured]
    out.channel[measured] = steps.channel[source[measured]]

    noisy = np.flatnonzero(kind == Kind.ERROR)
    out.opcode[noisy], out.channel[noisy] = Opcode.NOISE, steps.channel[source[noisy]]
    out.second_word[noisy] = steps.word[source[noisy] + 1]

    dense = np.flatnonzero(steps.block[source] != NONE)
    out.opcode[dense], out.block[dense] = Opcode.BLOCK, np.arange(len(dense))
    blocks = [placed[first] for first in source[dense]]
    return Layout(out, source, sign * (kind == Kind.ROTATION), sets, blocks, closing)


def _with_flips_as_planes(layout: Layout, circuit: Circuit, is_flip: Array) -> Layout:
    """Run each of these rotations by 0 or π as the same rotation of several planes.

    A word is the product of the planes that pair up its indices. They commute, and a rotation by π
    is its word up to a phase.
    """
    sets, flips = layout.words, np.flatnonzero(is_flip[layout.source])
    words = circuit.steps.word[layout.source[flips]]
    count = np.ones(len(layout.source), np.int64)
    count[flips] = sets.degree[words] // 2
    if count.sum() * len(circuit.steps.angle) > MAX_ANGLES:
        raise RefusedError(
            "A batch of 0 and π on an inner wire takes a rotation for each wire up to the line's "
            f"end, and these are past the limit of {MAX_ANGLES:,}. Run the batch in parts."
        )
    step, start = np.repeat(np.arange(len(count)), count), offsets(count)
    steps, sign = layout.steps.take(step), layout.sign[step]
    for k, word in zip(flips, words, strict=True):
        ranges = sets.cut[sets.start[word] : sets.start[word + 1]].reshape(-1, 2)
        indices = np.concatenate([np.arange(lo, hi) for lo, hi in ranges])
        rows = slice(start[k], start[k + 1])
        steps.a[rows], steps.b[rows] = indices[::2], indices[1::2]
    return layout._replace(steps=steps, source=layout.source[step], sign=sign)


def _place_block(circuit: Circuit, rows: Array, planes: Planes) -> PlacedExponential | PlacedGate:
    steps = circuit.steps
    if steps.kind[rows[0]] == Kind.EXPONENT_TERM:
        indices, local = np.unique([planes.a, planes.b], return_inverse=True)
        a, b = local.reshape(2, -1)
        return PlacedExponential(rows=indices, terms=rows, a=a, b=b, sign=planes.sign)
    chain = chain_indices(planes.a, planes.b, steps.sign[rows] * planes.sign)
    if chain is None:
        raise Misfit(circuit, steps.block == steps.block[rows[0]])
    return PlacedGate(int(steps.block[rows[0]]), *chain)


def chain_indices(a: Array, b: Array, sign: Array) -> tuple[Array, Array] | None:
    """Rows and signs with ``s[i] s[i+1] B(row[i], row[i+1]) = sign[i] B(a[i], b[i])``, if any.

    Neighbour pairs generate all pairs, so this carries a whole rotation onto other indices.
    """
    # The chain starts at the index that the first plane does not share with the second.
    rows = [a[0] if len(a) == 1 or b[0] in (a[1], b[1]) else b[0]]
    signs = [1.0]
    for p, q, s in zip(a.tolist(), b.tolist(), sign.tolist(), strict=True):
        if rows[-1] not in (p, q):
            return None
        forwards = rows[-1] == p  # B(q, p) = -B(p, q)
        signs.append(signs[-1] * (s if forwards else -s))
        rows.append(q if forwards else p)
    return (np.array(rows), np.array(signs)) if len(set(rows)) == len(rows) else None
