"""The plain reading: take the wires' order as the line, and each step as a plane of it.

Every other reading rewrites the circuit exactly and comes back here, so this is the one slot
that decides what is Gaussian.
"""

from typing import NamedTuple

import numpy as np

from ..gaussian.arrays import Array
from ..gaussian.program import Block, GeneratorSources, Opcode, Program, ProgramSteps
from ..gaussian.words import Monomials, Z, monomials
from .circuit import Circuit, Kind, Steps
from .reading.gates import FIXED, GaussianGate
from .single_wire import SingleWireGates


class Misfit(Exception):
    """These steps of ``circuit`` are not planes of its line."""

    def __init__(self, circuit: Circuit, steps: Array) -> None:
        self.circuit, self.steps = circuit, circuit.steps.take(steps)


class Planes(NamedTuple):
    """Each word or step is ``sign · B(a, b)`` where ``fits``."""

    a: Array
    b: Array
    sign: Array
    fits: Array

    @classmethod
    def of(cls, sets: Monomials, word: Array) -> "Planes":
        return cls(*(column[word] for column in (*sets.pairs(), sets.sign, sets.degree == 2)))

    def take(self, chosen: Array | slice) -> "Planes":
        return Planes(*(column[chosen] for column in self))

    def assign(self, chosen: Array, other: "Planes") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[chosen] = theirs


def place(circuit: Circuit, free_edges: bool = True) -> tuple[Program, SingleWireGates]:
    """The program, and the single-wire gates that are left to act on the measurements.

    Without ``free_edges``, every step must be a plane of the first ``2n + 1`` indices as it stands.
    """
    steps, n = circuit.steps, circuit.num_wires
    pure = free_edges and bool((circuit.polarization == 1).all())
    sets = monomials(circuit.words, n, pure)
    planes = Planes.of(sets, steps.word)
    pauli = (steps.quarters() == 2) | (steps.kind == Kind.ERROR)
    rank = np.full(len(pauli), n)  # steps run in the order of their rank
    tail = np.zeros_like(pauli)
    if free_edges:
        tail = _read_edges(circuit, planes, pauli, rank)
    if pure and not (planes.fits | pauli | tail).all() and not circuit.classical.measured:
        _read_segments(circuit, planes, rank)
    misfits = ~(planes.fits | pauli | tail)
    if misfits.any():
        raise Misfit(circuit, misfits)
    body = ~tail
    if (np.diff(rank) < 0).any():
        body = np.flatnonzero(body)[np.argsort(rank[body], kind="stable")]
    ordered = circuit._replace(steps=steps.take(body))
    return _assemble(ordered, planes.take(body), pauli[body], sets), SingleWireGates.of(
        circuit, tail
    )


def _read_edges(circuit: Circuit, planes: Planes, pauli: Array, rank: Array) -> Array:
    """Put each wire's opening gates first, and return a mask of the closing ones that do not fit.

    While the wires before it are in |0⟩, any gate on a wire equals its Jordan-Wigner dressed form,
    which is a plane. So the openings run from the last wire to the first.
    """
    steps, n = circuit.steps, circuit.num_wires
    alone, wire = circuit.single_wire()
    index = np.arange(len(alone))
    letter = np.append(circuit.words.letter, Z)[circuit.words.start[:-1]][steps.word]
    displaces = (circuit.words.weight == 1)[steps.word] & (letter != Z) & ~pauli
    first, last = circuit.span(~alone)
    first_mixed = np.append(np.flatnonzero(circuit.polarization != 1), n)[0]
    if first_mixed < n:
        first = np.minimum(first, circuit.span(displaces & (wire > first_mixed))[0])
    head = alone & (index < first[wire])
    rank[head] = n - 1 - wire[head]
    inputs = np.flatnonzero(circuit.inputs())
    for links in np.split(inputs, np.flatnonzero(np.diff(steps.tag[inputs])) + 1):
        if len(links) and wire[links].min() <= first_mixed:
            head[links], rank[links] = True, n - 1 - wire[links].min()
    dressed = np.flatnonzero(head & displaces)
    planes.assign(dressed, Planes(0, 2 * wire[dressed] + 1 + letter[dressed], -1, True))  # type: ignore[arg-type]
    stuck = alone & ~(planes.fits | pauli) & (index > last[wire])
    return alone & (index >= circuit.span(stuck)[0][wire])


def _read_segments(circuit: Circuit, planes: Planes, rank: Array) -> None:
    """Give each stretch of wires that nothing joins to the rest a first wire of its own.

    Such stretches run from the last to the first, so the same dressing as at the edges holds.
    """
    steps, n = circuit.steps, circuit.num_wires
    word_lo, word_hi = circuit.ends()
    lo, hi = word_lo[steps.word], word_hi[steps.word]
    group = np.where(
        np.isin(steps.kind, (Kind.EXPONENT_TERM, Kind.BLOCK_PAIR, Kind.ERROR)),
        5 * steps.tag + steps.kind,
        -1,
    )
    joined = np.flatnonzero((group[1:] == group[:-1]) & (group[1:] >= 0))
    hi[joined] = np.maximum(hi[joined], hi[joined + 1])
    lo[joined] = np.minimum(lo[joined], lo[joined + 1])
    crossed = np.cumsum(np.bincount(lo + 1, minlength=n + 1) - np.bincount(hi + 1, minlength=n + 1))
    first_wire = np.maximum.accumulate(np.where(crossed[:n] == 0, np.arange(n), 0))
    misfits = np.flatnonzero(~planes.fits)
    sets = monomials(circuit.words, n, False, first_wire[word_lo])
    planes.assign(misfits, Planes.of(sets, steps.word[misfits]))
    rank -= (n + 1) * first_wire[lo]


def _assemble(circuit: Circuit, planes: Planes, pauli: Array, sets: Monomials) -> Program:
    steps = circuit.steps.signed(planes.sign)
    out = ProgramSteps.blank(len(steps.word))
    out.opcode[:] = np.where(pauli, Opcode.PAULI, Opcode.ROTATE)
    out.a[:], out.b[:], out.word[:], out.control[:] = planes.a, planes.b, steps.word, steps.control
    keep = np.ones(out.size, bool)

    measured = np.flatnonzero(steps.kind == Kind.MEASUREMENT)
    out.opcode[measured], out.bit[measured] = Opcode.MEASURE, steps.tag[measured]
    out.sign[measured] = steps.angle[0, measured]

    first, second = np.flatnonzero(steps.kind == Kind.ERROR).reshape(-1, 2).T
    out.opcode[first], out.channel[first] = Opcode.NOISE, steps.tag[first]
    out.second_word[first], keep[second] = steps.word[second], False

    slot, blocks = steps.slot.copy(), list[Block]()
    dense = np.flatnonzero(np.isin(steps.kind, (Kind.EXPONENT_TERM, Kind.BLOCK_PAIR)))
    for part in (
        np.split(dense, np.flatnonzero(np.diff(steps.tag[dense])) + 1) if len(dense) else ()
    ):
        rotation, mine = circuit.blocks[steps.tag[part[0]]], steps.take(part)
        if rotation is None:
            block = _exponential(mine, planes.a[part], planes.b[part])
        elif path := chain_indices(planes.a[part], planes.b[part], mine.angle[0]):
            block = _placed(rotation, *path)
        else:
            raise Misfit(circuit, part)
        out.opcode[part], out.block[part] = Opcode.BLOCK, len(blocks)
        keep[part[1:]], slot[part] = False, FIXED
        blocks.append(block)
    kept = slice(None) if keep.all() else keep
    return Program(
        polarization=circuit.polarization,
        steps=out.take(kept),
        angle=np.ascontiguousarray(steps.angle[:, kept]),
        sources=steps.sources._replace(slot=slot).take(kept),
        words=sets,
        blocks=blocks,
        channels=circuit.channels,
    )


def chain_indices(a: Array, b: Array, sign: Array) -> tuple[Array, Array] | None:
    """Rows and signs with ``s[i] s[i+1] B(row[i], row[i+1]) = sign[i] B(a[i], b[i])``, if any."""
    rows = [a[0] if len(a) == 1 or b[0] in (a[1], b[1]) else b[0]]
    signs = [1.0]
    for p, q, s in zip(a.tolist(), b.tolist(), sign.tolist(), strict=True):
        if rows[-1] not in (p, q):
            return None
        signs.append(signs[-1] * (s if rows[-1] == p else -s))
        rows.append(p + q - rows[-1])
    return (np.array(rows), np.array(signs)) if len(set(rows)) == len(rows) else None


def _placed(rotation: GaussianGate, rows: Array, signs: Array) -> Block:
    trainable = rotation.trainable
    if trainable:
        a, b, sources = trainable
        trainable = GeneratorSources(
            a, b, sources._replace(scale=sources.scale * signs[a] * signs[b])
        )
    return Block(rows, rotation.matrix * np.outer(signs, signs), rotation.is_generator, trainable)


def _exponential(terms: Steps, a: Array, b: Array) -> Block:
    rows, local = np.unique([a, b], return_inverse=True)
    a, b = local.reshape(2, -1)
    angle = terms.angle if (terms.angle != terms.angle[0]).any() else terms.angle[:1]
    upper = np.zeros((len(angle), len(rows), len(rows)))
    np.add.at(upper.transpose(1, 2, 0), (a, b), angle.T)
    trainable = GeneratorSources(a, b, terms.sources) if (terms.slot != FIXED).any() else None
    return Block(rows, upper - upper.swapaxes(1, 2), True, trainable)
