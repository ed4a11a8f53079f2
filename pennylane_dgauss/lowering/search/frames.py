"""Other rewrites of a circuit: another line, another frame, rings and Clifford sandwiches.

Each reading is an exact rewrite, whatever was guessed:

    opening gates · change of frame · remaining rotations · moved Cliffords · closing gates

The placement then accepts it or not.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.dense import PAULIS
from ...gaussian.words import Words, X, Z, monomials
from ..builder import Builder
from ..circuit import Circuit, Kind, Steps
from ..placement import Planes, chain_indices
from ..reading.gates import Gate, GaussianGate, MatrixGate
from ..reading.matrices import bloch_unitaries, neighbour_pair_word
from ..single_wire import SingleWireGates
from .clifford import Moving, Tableau, move_cliffords
from .line import Path, Usage, arrange, choose_axes, find_paths, positions


class Rewrite(NamedTuple):
    circuit: Circuit  # on the line's positions
    position: Array  # of each of the device's wires
    axes: Array  # the letter that plays Z on each of the device's wires
    rings: int


def rewrites(circuit: Circuit, operation_wires: Sequence[Sequence[int]]) -> Iterator[Rewrite]:
    """Rewrites worth trying, the least invasive first."""
    steps, n = circuit.steps, circuit.num_wires
    # Compiled circuits come back to the standard frame, where the covariance is free to read.
    compiled = (
        (steps.kind == Kind.ROTATION) & (steps.tag == 1)
    ).any() and not circuit.channels.size
    if compiled and (whole := without_sandwiches(circuit)):
        yield Rewrite(whole, np.arange(n), np.full(n, Z), 0)
    alone, wire = circuit.single_wire()
    first, last = circuit.span(~alone)
    index = np.arange(len(alone))
    opening, inputs = alone & (index < first[wire]), circuit.inputs()
    closing = alone & (index > last[wire]) & ~opening
    head, tail = (circuit._replace(steps=steps.take(m)) for m in (opening | inputs, closing))
    body = circuit._replace(steps=steps.take(~(opening | inputs | closing)))
    bloch = _input_axes(circuit, opening)
    hints = _usage(body).bonds() + [e for wires in operation_wires for e in pairwise(wires)]
    hints += _usage(circuit._replace(steps=steps.take(inputs))).bonds()
    for moving in _worth_moving(body):
        moved, tableau = move_cliffords(body, moving)
        usage = _usage(_join([circuit._replace(steps=steps.take(inputs)), moved]))
        lines = [find_paths(n, usage.bonds(), hints), [Path(list(range(n)), False)]]
        for paths in lines[: 1 if lines[0] == lines[1] else 2]:
            axes = choose_axes(usage, paths, np.abs(bloch))
            paths = arrange(usage, paths, axes)
            position = positions(paths)
            framed = on_line(moved, position, axes)
            if (ending := _moved_cliffords(tableau, position, axes)) is None:
                continue
            start = on_line(head, position)
            parity = bloch[np.arange(n), axes]
            for path in (path for path in paths if path.ring):
                framed = _open_ring(framed, start, position[path.wires], parity[path.wires].prod())
            turn = _built(_local_items(position, _to_frame(axes)), framed)
            rewritten = _join(
                [start, turn, framed, _built(ending, framed), on_line(tail, position)]
            )
            yield Rewrite(rewritten, position, axes, sum(path.ring for path in paths))


def without_sandwiches(circuit: Circuit) -> Circuit | None:
    """The circuit on its own line and frame, with all its Cliffords as one closing rotation."""
    moved, tableau = move_cliffords(circuit, Moving.ALL)
    wires = np.arange(circuit.num_wires)
    standard = np.full_like(wires, Z)
    rotation = _signed_permutation(tableau, wires, standard, standard, pure=False)
    return None if rotation is None else _join([moved, _built([rotation], moved)])


def _worth_moving(body: Circuit) -> list[Moving]:
    cliffords = body.steps.quarters() > 0
    wide = cliffords & (body.words.weight > 1)[body.steps.word]
    useful = (True, cliffords.any(), (wide & (body.steps.tag == 1)).any(), wide.any())
    return [moving for moving, use in zip(Moving, useful, strict=True) if use]


def _usage(circuit: Circuit) -> Usage:
    steps = circuit.steps
    used, count = np.unique(
        steps.word[(steps.kind != Kind.ERROR) & (steps.quarters() != 2)], return_counts=True
    )
    return Usage(circuit.words.take(used)[0], count)


def _input_axes(circuit: Circuit, opening: Array) -> Array:
    """Each wire's input Bloch vector if it is a fixed ±X, ±Y or ±Z, and zero otherwise."""
    gates = SingleWireGates.of(circuit, opening)
    bloch = gates.matrices[..., Z] * circuit.polarization[:, None]
    exact = np.round(bloch[0])
    fixed = (np.abs(bloch - exact) < 1e-12).all(axis=(0, 2)) & (
        gates.pattern[..., Z].sum(axis=1) == 1
    )
    return exact * fixed[:, None]


def _relabel(words: Words, position: Array, axes: Array) -> Words:
    """Rename letters cyclically, which keeps their products, so that each wire's axis is Z."""
    letter = (words.letter + Z - axes[words.wire]) % 3
    return words._replace(letter=letter.astype(np.int8)).moved(position)


def on_line(circuit: Circuit, position: Array, axes: Array | None = None) -> Circuit:
    """Move wire ``w`` to ``position[w]``, and rename its letters so that ``axes[w]`` is Z."""
    words = _relabel(circuit.words, position, np.full_like(position, Z) if axes is None else axes)
    return circuit._replace(words=words, polarization=circuit.polarization[np.argsort(position)])


def _to_frame(axes: Array) -> Array:
    """The Bloch rotations that :func:`_relabel` stands for."""
    return np.eye(3)[(np.arange(3) + axes[:, None] - Z) % 3]


def _local_items(position: Array, rotations: Array) -> list[Gate]:
    moved = np.flatnonzero((rotations != np.eye(3)).any(axis=(1, 2)))
    unitaries = bloch_unitaries(rotations[moved]) if len(moved) else PAULIS[:0]
    return [MatrixGate((w,), u) for w, u in zip(position[moved].tolist(), unitaries, strict=True)]


def _built(items: list[Gate], like: Circuit) -> Circuit:
    builder = Builder(like.num_wires, like.blocks)
    builder.add(items, -1)
    built = builder.finish()
    return like._replace(words=built.words, steps=built.steps, blocks=built.blocks)


def _join(parts: list[Circuit]) -> Circuit:
    words, tables = Words.pack([]), []
    for part in parts:
        tables.append(part.steps._replace(word=part.steps.word + words.size))
        words = words.join(part.words)
    blocks = max((part.blocks for part in parts), key=len)
    return parts[0]._replace(words=words, steps=Steps.concatenate(tables), blocks=blocks)


def _moved_cliffords(tableau: Tableau, position: Array, axes: Array) -> list[Gate] | None:
    """The moved gates and the way back from the frame, if they are Gaussian up to local gates."""
    n = len(position)
    words, signs = tableau.images([(j, letter)] for j in range(n) for letter in range(3))
    framed = _relabel(words, position, axes)
    if np.array_equal(words.wire, np.repeat(np.arange(n), 3)):
        return _local_items(position, (np.eye(3)[framed.letter] * signs[:, None]).reshape(n, 3, 3))
    is_pair = (monomials(framed, n, True).degree == 2).reshape(n, 3)
    out_axes = Z - is_pair[:, ::-1].argmax(axis=1)
    rotation = _signed_permutation(tableau, position, axes, out_axes, pure=True)
    return rotation and [rotation, *_local_items(position, _to_frame(out_axes).swapaxes(1, 2))]


def _signed_permutation(
    tableau: Tableau, position: Array, axes: Array, out_axes: Array, pure: bool
) -> GaussianGate | None:
    """A Clifford's rotation from the frame ``axes`` to ``out_axes``, if it has one."""
    n, line = len(position), tuple(np.argsort(position).tolist())
    links = [neighbour_pair_word(line, link) for link in range(2 * n + pure)]
    words, signs = tableau.images(
        [(w, (out_axes[w] + (letters[0] == "X")) % 3) for w in wires] for wires, letters in links
    )
    planes = Planes.of(monomials(_relabel(words, position, axes), n, pure), np.arange(len(links)))
    path = planes.fits.all() and chain_indices(planes.a, planes.b, -signs * planes.sign)
    if not path:
        return None
    matrix = np.eye(len(links) + 1)[path[0]] * path[1][:, None]
    negate = matrix[-1, -1] < 0 if pure else np.linalg.slogdet(matrix)[0] < 0
    return GaussianGate(tuple(range(n)), -matrix if negate else matrix)


def _open_ring(body: Circuit, head: Circuit, span: Array, parity: float) -> Circuit:
    """Multiply the words that wrap around a ring by its parity, for as long as that is definite."""
    lo, hi = span.min(), span.max()
    words, steps = body.words, body.steps
    first, last = body.ends()
    wraps = (first == lo) & (last == hi) & (words.weight < len(span))
    odd = _changes_parity(body, lo, hi)
    if not parity or (_changes_parity(head, lo, hi) & head.inputs()).any():
        return body
    chosen = np.flatnonzero(wraps[steps.word] & (np.cumsum(odd) == 0) & (steps.kind != Kind.ERROR))
    used, new = np.unique(steps.word[chosen], return_inverse=True)
    opened, factors = [], []
    for word in used:
        sites = slice(*words.start[word : word + 2])
        letters, own = np.full(len(span), "Z"), words.letter[sites]
        letters[words.wire[sites] - lo] = np.array(["Y", "X", ""])[own]
        opened.append((tuple(lo + np.flatnonzero(letters)), "".join(letters)))
        # X Z = -iY and Y Z = iX
        factors.append(parity * (1j ** (3 * np.sum(own == X) + np.sum(own % 2))).real.round())
    word, sign = steps.word.copy(), np.ones(len(steps.word))
    word[chosen], sign[chosen] = words.size + new, np.array(factors)[new]
    return body._replace(
        words=words.join(Words.pack(opened)), steps=steps._replace(word=word).signed(sign)
    )


def _changes_parity(circuit: Circuit, lo: int, hi: int) -> Array:
    """A mask of the steps that anticommute with the Z string on the wires ``lo`` to ``hi``."""
    words = circuit.words
    flips = (words.letter != Z) & (words.wire >= lo) & (words.wire <= hi)
    return (np.bincount(words.owner, flips, words.size) % 2 == 1)[circuit.steps.word]
