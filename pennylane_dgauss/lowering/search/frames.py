"""Rewrite a circuit for another line and frame, with its rings opened and its Cliffords moved.

Each rewrite is exact, whatever was guessed:

    opening gates · change of frame · remaining rotations · moved Cliffords · closing gates

The placement then accepts it or not.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import pi
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import Array, check_width
from ...gaussian.program import NONE
from ...gaussian.tolerances import DOUBLE_PRECISION
from ...gaussian.words import Words, X, Z, monomials
from ..builder import Builder
from ..circuit import Circuit, Kind, Steps
from ..placement import Planes, chain_indices
from ..reading.gates import Gate, GaussianGate, MatrixGate, PauliRotation
from ..reading.matrices import bloch_unitaries, neighbour_pair_word
from ..single_wire import SingleWireGates
from .clifford import Moving, Tableau, move_cliffords
from .line import Path, Usage, arrange, choose_axes, find_paths, positions
from .parity import open_ring, wraps_around

_GENERIC_PROBABILITY = 0.25  # neither keeps nor erases nor flips a Bloch vector
_SWAPS_OF_AN_INDEX = 16  # on average; a permutation that needs more runs as one dense block


class Rewrite(NamedTuple):
    circuit: Circuit  # on the line's positions
    position: Array  # of each of the device's wires
    axes: Array  # the letter that plays Z on each of the device's wires
    rings: int

    @classmethod
    def plain(cls, circuit: Circuit) -> "Rewrite":
        """A circuit on the device's own line, in the standard frame."""
        n = circuit.num_wires
        return cls(circuit, position=np.arange(n), axes=np.full(n, Z), rings=0)


class Parts(NamedTuple):
    """A circuit's steps, as masks. The opening and closing gates each act on one wire."""

    opening: Array
    inputs: Array  # state preparations
    body: Array
    closing: Array

    @classmethod
    def of(cls, circuit: Circuit) -> "Parts":
        alone, wire = circuit.single_wire()
        first, last = circuit.span(~alone)
        index = np.arange(len(alone))
        opening, inputs = alone & (index < first[wire]), circuit.inputs()
        closing = alone & (index > last[wire]) & ~opening
        return cls(opening, inputs, ~(opening | inputs | closing), closing)


def rewrites(circuit: Circuit, operation_wires: Sequence[Sequence[int]]) -> Iterator[Rewrite]:
    """Rewrites worth trying, the least invasive first.

    ``operation_wires`` holds the wires of wide operators, whose order hints at the line.
    """
    n = circuit.num_wires
    # Compiled circuits come back to the standard frame, where the covariance is free to read.
    is_compiled = circuit.steps.from_clifford.any() and not circuit.channels.size
    if is_compiled and (whole := without_sandwiches(circuit)):
        yield Rewrite.plain(whole)
    parts = Parts.of(circuit)
    inputs, body = circuit.take(parts.inputs), circuit.take(parts.body)
    bloch = input_axes(circuit, parts.opening)
    hints = usage_of(body).bonds() + [e for wires in operation_wires for e in pairwise(wires)]
    prepared = usage_of(inputs).bonds()
    has_feed_forward = bool((circuit.steps.control != NONE).any())
    for moving in _worth_moving(body):
        moved, tableau = move_cliffords(body, moving)
        usage = usage_of(join([inputs, moved]))
        guesses = lines_and_frames(n, usage, hints, np.abs(bloch), has_feed_forward, prepared)
        for paths, axes in guesses:
            position = positions(paths)
            if (back := _moved_cliffords(tableau, position, axes)) is None:
                continue
            start = on_line(circuit.take(parts.opening | parts.inputs), position)
            framed = on_line(moved, position, axes)
            rings = [path.wires for path in paths if path.ring]
            for wires in rings:
                parity = bloch[wires, axes[wires]].prod()
                framed = open_ring(framed, start, position[wires], parity)
            into_frame = _built(_local_gates(position, to_frame(axes)), framed)
            end = on_line(circuit.take(parts.closing), position)
            rewritten = join([start, into_frame, framed, _built(back, framed), end])
            yield Rewrite(rewritten, position, axes, len(rings))


def lines_and_frames(
    num_wires: int,
    usage: Usage,
    hints: list[tuple[int, int]],
    preferred: Array,
    has_feed_forward: bool = False,
    prepared: Sequence[tuple[int, int]] = (),
) -> Iterator[tuple[list[Path], Array]]:
    """Guesses of the paths that make the line, each with the letter that plays Z on each wire.

    On a ring, a tie between letters goes to the one that ``preferred[wire]`` marks. The bonds
    of ``prepared`` states are laid first, since a ring cannot be cut inside one of those.
    """
    found = find_paths(num_wires, [*prepared, *usage.bonds()], hints)
    # Words on more than two wires, as in the cluster model, may close a ring that has no such bond.
    is_ring = wraps_around(usage.words, 0, num_wires - 1) & (usage.words.weight > 2)
    plain = [[Path(list(range(num_wires)), ring)] for ring in sorted({False, bool(is_ring.any())})]
    for paths in [found, *(other for other in plain if other != found)]:
        axes = choose_axes(usage, paths, preferred)
        yield (paths := arrange(usage, paths, axes)), axes
        if has_feed_forward and len(paths) > 1:
            # Displaced paths run from the last to the first, which may be against the flow of the
            # outcomes. Two need no order, if the second is displaced from the line's other end.
            yield paths[::-1], axes
            yield [paths[0], *paths[2:], paths[1]._replace(wires=paths[1].wires[::-1])], axes


def without_sandwiches(circuit: Circuit) -> Circuit | None:
    """The circuit on its own line and frame, with all its Cliffords as one closing rotation."""
    moved, tableau = move_cliffords(circuit, Moving.ALL)
    wires = np.arange(circuit.num_wires)
    standard = np.full_like(wires, Z)
    rotation = _signed_permutation(tableau, wires, standard, standard, pure=False)
    return None if rotation is None else join([moved, _built(rotation, moved)])


def _worth_moving(body: Circuit) -> list[Moving]:
    cliffords = body.steps.quarters() > 0
    wide = cliffords & (body.words.weight > 1)[body.steps.word]
    useful = {
        Moving.NONE: True,
        Moving.LOCAL: cliffords.any(),
        Moving.SANDWICHES: (wide & body.steps.from_clifford).any(),
        Moving.ALL: wide.any(),
    }
    return [moving for moving in Moving if useful[moving]]


def usage_of(circuit: Circuit) -> Usage:
    """The words that must become pairs. Pauli gates and errors need not."""
    steps = circuit.steps
    must_fit = (steps.kind != Kind.ERROR) & ~steps.is_pauli_or_identity()
    used, count = np.unique(steps.word[must_fit], return_counts=True)
    return Usage(circuit.words.take(used)[0], count)


def input_axes(circuit: Circuit, opening: Array) -> Array:
    """Each wire's input Bloch vector if it is a fixed ±X, ±Y or ±Z, and zero otherwise."""
    # A trainable probability counts for its structure too: one of 0 is about to be more.
    channels = circuit.channels
    probability = np.where(channels.sources.trainable, _GENERIC_PROBABILITY, channels.probability)
    circuit = circuit._replace(channels=channels._replace(probability=probability))
    gates = SingleWireGates.of(circuit, opening)
    bloch = gates.matrices[..., Z] * circuit.polarization[:, None]
    axis = np.round(bloch[0])
    is_on_axis = (np.abs(bloch - axis) < DOUBLE_PRECISION).all(axis=(0, 2))
    stays_there = gates.pattern[..., Z].sum(axis=1) == 1  # whatever the trainable angles are
    return axis * (is_on_axis & stays_there)[:, None]


def relabel(words: Words, position: Array, axes: Array) -> Words:
    """Rename letters cyclically, which keeps their products, so that each wire's axis is Z."""
    letter = (words.letter + Z - axes[words.wire]) % 3
    return words._replace(letter=letter.astype(np.int8)).moved(position)


def on_line(circuit: Circuit, position: Array, axes: Array | None = None) -> Circuit:
    """Move wire ``w`` to ``position[w]``, and rename its letters so that ``axes[w]`` is Z."""
    words = relabel(circuit.words, position, np.full_like(position, Z) if axes is None else axes)
    return circuit._replace(words=words, polarization=circuit.polarization[np.argsort(position)])


def to_frame(axes: Array) -> Array:
    """The Bloch rotations that :func:`relabel` stands for."""
    return np.eye(3)[(np.arange(3) + axes[:, None] - Z) % 3]


def join(parts: list[Circuit]) -> Circuit:
    """One circuit after another. Each list of blocks must be the start of the longest one."""
    words, tables = Words.pack([]), []
    for part in parts:
        tables.append(part.steps._replace(word=part.steps.word + words.size))
        words = words.join(part.words)
    blocks = max((part.blocks for part in parts), key=len)
    return parts[0]._replace(words=words, steps=Steps.concatenate(tables), blocks=blocks)


def _local_gates(position: Array, rotations: Array) -> list[Gate]:
    """The gates that rotate the Bloch vector at ``position[w]`` by ``rotations[w]``."""
    moved = np.flatnonzero((rotations != np.eye(3)).any(axis=(1, 2)))
    if not len(moved):
        return []
    unitaries = bloch_unitaries(rotations[moved])
    return [MatrixGate((w,), u) for w, u in zip(position[moved].tolist(), unitaries, strict=True)]


def _built(gates: list[Gate], like: Circuit) -> Circuit:
    """A circuit of gates that the user did not write, to be joined to ``like``."""
    builder = Builder(like.num_wires, like.blocks)
    builder.add(gates, origin=NONE)
    built = builder.finish()
    return like._replace(words=built.words, steps=built.steps, blocks=built.blocks)


def _moved_cliffords(tableau: Tableau, position: Array, axes: Array) -> list[Gate] | None:
    """The moved gates and the way back from the frame, if they are Gaussian up to local gates."""
    n = len(position)
    words, signs = tableau.images([(j, letter)] for j in range(n) for letter in range(3))
    framed = relabel(words, position, axes)
    if np.array_equal(words.wire, np.repeat(np.arange(n), 3)):  # each wire's letters stay on it
        rotations = np.eye(3)[framed.letter] * signs[:, None]
        return _local_gates(position, rotations.reshape(n, 3, 3))
    # Afterwards a wire's Z is played by a letter whose image is a pair; by Z itself if it can be.
    is_pair = (monomials(framed, n, True).degree == 2).reshape(n, 3)
    out_axes = Z - is_pair[:, ::-1].argmax(axis=1)
    rotation = _signed_permutation(tableau, position, axes, out_axes, pure=True)
    if rotation is None:
        return None
    return [*rotation, *_local_gates(position, to_frame(out_axes).swapaxes(1, 2))]


def _signed_permutation(
    tableau: Tableau, position: Array, axes: Array, out_axes: Array, pure: bool
) -> list[Gate] | None:
    """The gates of a Clifford's rotation from the frame ``axes`` to ``out_axes``, if it has one.

    It has one if it maps the line's neighbour pairs to a chain of planes.
    """
    n, line = len(position), tuple(np.argsort(position).tolist())
    pairs = [neighbour_pair_word(line, index) for index in range(2 * n + pure)]
    played_by = {"Z": out_axes.tolist(), "X": ((out_axes + X - Z) % 3).tolist()}
    words, signs = tableau.images(
        [(w, played_by[letters[0]][w]) for w in wires] for wires, letters in pairs
    )
    planes = Planes.of(monomials(relabel(words, position, axes), n, pure), np.arange(len(pairs)))
    # Each of `pairs` is minus its plane.
    chain = chain_indices(planes.a, planes.b, -signs * planes.sign) if planes.fits.all() else None
    if chain is None:
        return None
    rows, sign = chain
    # The chain leaves one overall sign open. An odd side fixes it by the determinant. With an even
    # side both signs act alike, and the one that leaves the last index alone moves less.
    if pure:
        return _permutation_gates(rows, sign * sign[-1], n)
    return _permutation_gates(rows, sign * sign.prod() * _permutation_sign(rows), n)


def _permutation_sign(rows: Array) -> int:
    """-1 if it takes an odd number of swaps to sort ``rows``."""
    entries, sign = rows.tolist(), 1
    for k in range(len(entries)):
        while (target := entries[k]) != k:
            entries[k], entries[target], sign = entries[target], target, -sign
    return sign


def _permutation_gates(rows: Array, sign: Array, n: int) -> list[Gate]:
    """The rotation with ``R[k, rows[k]] = sign[k]``, in memory linear in ``n`` if it is local."""
    line, size = tuple(range(n)), len(rows)
    if np.abs(rows - np.arange(size)).sum() > _SWAPS_OF_AN_INDEX * size:
        check_width(n)
        return [GaussianGate(line, np.eye(size)[rows] * sign[:, None])]
    # Sort by swaps of neighbours. A right angle in the plane (k, k + 1) moves row k + 1 of R up
    # with its sign, and row k down with the other. The word is minus the plane, so a right angle
    # about the word undoes that, and the gates run in the opposite order.
    columns, signs, angles = rows.tolist(), sign.tolist(), []
    for last in range(1, size):
        k = last - 1
        while k >= 0 and columns[k] > columns[k + 1]:
            columns[k : k + 2] = columns[k + 1], columns[k]
            signs[k : k + 2] = signs[k + 1], -signs[k]
            angles.append((k, pi / 2))
            k -= 1
    # An even number of signs is left, and a rotation by π negates two neighbours.
    angles += [(k, pi) for k in np.flatnonzero(np.cumprod(signs) < 0).tolist()]
    return [PauliRotation(*neighbour_pair_word(line, k), angle) for k, angle in reversed(angles)]
