"""Carry a circuit's forms back to its start, where the state is diagonal.

If the steps before a form ``f`` make the rotation ``R``, then it acts on the input as ``Rᵀ f``.
Unlike the modes of a Gaussian run, these vectors each enter at a time of their own.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..gaussian.arrays import Array, TooLargeError
from ..gaussian.compiled import kernel, map_ranges, run_ranges
from ..gaussian.program import NONE, Opcode, Program
from ..gaussian.words import offsets
from .factors import FactoredCircuit
from .sums import Level

MAX_ENTRIES = 2**26  # of the forms, or of their contractions; as complex numbers they take 1.1 GB
_WIDTH = 32  # vectors that go through the steps together, in one core's cache


def check_forms(circuit: FactoredCircuit, measured: int) -> None:
    """Refuse a circuit whose forms, with so many ``measured`` ones, would not fit in memory."""
    forms = 2 * sum(factor.expansion.num_forms for factor in circuit.factors) + measured
    if forms * max(forms, circuit.program.dimension) > MAX_ENTRIES:
        raise TooLargeError(
            f"With non-Gaussian gates this measurement needs {forms:,} Majorana operators on a "
            f"light cone of {circuit.program.num_wires:,} wires, which is past the limit of "
            f"{MAX_ENTRIES:,} matrix entries. Use fewer wires, or measure fewer at once."
        )


def ket_levels(circuit: FactoredCircuit, first_row: int) -> list[Level]:
    """The levels of :attr:`Forms.ket`, if its rows start at ``first_row`` of the contractions."""
    expansions = [factor.expansion for factor in reversed(circuit.factors)]
    starts = first_row + offsets(np.array([each.num_forms for each in expansions], np.int64))
    return [
        Level(np.arange(lo, hi), each.terms)
        for each, (lo, hi) in zip(expansions, pairwise(starts), strict=True)
    ]


def mode_indices(num_wires: int) -> tuple[Array, Array]:
    """The two indices of each wire, and then those of the parity, which is the last mode."""
    first = np.arange(1, 2 * num_wires + 2, 2)
    return first, (first + 1) % (2 * num_wires + 2)


def diagonal_moments(polarization: Array, pure: bool = True) -> scipy.sparse.csr_array:
    """``G`` of the diagonal state with these ``⟨Z⟩``. A mixed state leaves the parity out."""
    values = np.append(-polarization, polarization.prod() if pure else 0.0)
    size = 2 * len(values)
    upper = scipy.sparse.csr_array((values, mode_indices(len(polarization))), shape=(size, size))
    return upper - upper.T


class _Stretch(NamedTuple):
    """The steps ``lo:hi``, none of which is a block. Its Pauli gates are moved to its start."""

    lo: int
    hi: int
    a: Array
    b: Array
    cos: Array
    sin: Array
    direction: Array  # -1 where the moved gates reverse a plane, and 0 for a step without one
    flipped: Array  # the indices that those gates negate


class Forms:
    """The forms of one circuit without a batch, as rows of coefficients at its start.

    Attributes:
        ket: those of the factors, in the order of their product, so the last factor's come first.
        weights: those of the factors' terms, in the same order.
        final: the Majorana operators ``measured``, at the circuit's end. These are real.
    """

    def __init__(self, circuit: FactoredCircuit, measured: Array) -> None:
        self._program, self._factors = circuit.program, circuit.factors[::-1]
        steps = self._program.steps
        entering = [(steps.size, measured)]
        entering += [(factor.time, factor.expansion.indices) for factor in self._factors]
        counts = np.array([len(indices) for _, indices in entering])
        self._time = np.repeat([time for time, _ in entering], counts)  # of each vector; falling
        self._index = np.concatenate([indices for _, indices in entering])
        self._ranges = [slice(lo, hi) for lo, hi in pairwise(offsets(counts))]
        blocks = np.flatnonzero(steps.opcode == Opcode.BLOCK)
        cuts = np.unique(np.concatenate([[0], self._time, blocks, blocks + 1]))
        self._stretches = _stretches(circuit, cuts)
        self._tiles = np.zeros((-(-counts.sum() // _WIDTH), self._program.dimension, _WIDTH))
        self._carry_back()

        self._vectors = self._tiles.mT.reshape(-1, self._program.dimension)[: counts.sum()].copy()
        numbers = [factor.expansion.numbers(factor.angle[0]) for factor in self._factors]
        self._coefficients = [forms for _, forms in numbers]
        pairs = zip(self._coefficients, self._ranges[1:], strict=True)
        nothing = np.zeros((0, self._program.dimension), complex)
        self.ket = np.concatenate([nothing, *(c @ self._vectors[rows] for c, rows in pairs)])
        self.weights = np.concatenate([nothing[:, 0], *(weights for weights, _ in numbers)])
        self.final = self._vectors[self._ranges[0]]

    def pull_back(self, of_ket: Array, of_weights: Array, of_final: Array, out: Array) -> None:
        """Add the gradient of the real part of the sum of ``of_x · x`` to ``out``, once."""
        of_vectors = np.zeros((len(self._tiles) * _WIDTH, self._program.dimension))
        of_vectors[self._ranges[0]] = of_final.real
        for factor, forms, rows in zip(
            self._factors, self._coefficients, self._ranges[1:], strict=True
        ):
            mine, of_ket = np.split(of_ket, [len(forms)])
            my_weights, of_weights = np.split(of_weights, [len(factor.expansion.terms)])
            of_vectors[rows] = (forms.T @ mine).real
            if factor.sources.trainable.any():
                of_forms = mine @ self._vectors[rows].T
                gradient = factor.expansion.pull_back(factor.angle[0], my_weights, of_forms)
                factor.sources.accumulate(gradient[None], out)
        adjoint = of_vectors.reshape(len(self._tiles), _WIDTH, -1).mT.copy()
        self._carry_forward(adjoint, out)

    def _entering(self, time: int) -> tuple[Array, Array, Array]:
        """Where the vectors that enter at this time have their one entry."""
        chosen = np.flatnonzero(self._time == time)
        return chosen // _WIDTH, self._index[chosen], chosen % _WIDTH

    def _live(self, stretch: _Stretch) -> Array:
        """The tiles with a vector that has entered before the walk back reaches these steps."""
        return self._tiles[: -(-np.count_nonzero(self._time >= stretch.hi) // _WIDTH)]

    def _carry_back(self) -> None:
        program = self._program
        for stretch in reversed(self._stretches):
            self._tiles[self._entering(stretch.hi)] = 1
            tiles = self._live(stretch)
            if program.steps.opcode[stretch.lo] == Opcode.BLOCK:
                block = program.blocks[program.steps.block[stretch.lo]]
                tiles[:, block.rows] = block.rotation[0].T @ tiles[:, block.rows]
                continue
            run_ranges(
                lambda lo, hi, t=tiles, s=stretch: _back(t[lo:hi], s),  # type: ignore[misc]
                len(tiles),
                6.0 * _WIDTH * len(stretch.a),
            )
            tiles[:, stretch.flipped] *= -1
        self._tiles[self._entering(0)] = 1

    def _carry_forward(self, adjoint: Array, out: Array) -> None:
        """Undo the walk back, on the vectors and on the derivative by them."""
        program, gradient = self._program, np.zeros_like(self._program.angle)
        for stretch in self._stretches:
            tile, _, column = self._entering(stretch.lo)
            self._tiles[tile, :, column] = 0  # later steps do not move these
            tiles = self._live(stretch)
            mine = adjoint[: len(tiles)]
            if program.steps.opcode[stretch.lo] == Opcode.BLOCK:
                block = program.blocks[program.steps.block[stretch.lo]]
                tiles[:, block.rows] = block.rotation[0] @ tiles[:, block.rows]
                if block.trainable:
                    product = tiles[:, block.rows] @ mine[:, block.rows].mT
                    block.pull_back(product.sum(axis=0)[None], out)
                mine[:, block.rows] = block.rotation[0] @ mine[:, block.rows]
                continue
            tiles[:, stretch.flipped] *= -1
            mine[:, stretch.flipped] *= -1
            for part in map_ranges(
                lambda lo, hi, t=tiles, m=mine, s=stretch: _forward(t[lo:hi], m[lo:hi], s),  # type: ignore[misc]
                len(tiles),
                16.0 * _WIDTH * len(stretch.a),
            ):
                gradient[0, stretch.lo : stretch.hi] += part
        program.sources.accumulate(gradient, out)


def _stretches(circuit: FactoredCircuit, cuts: Array) -> list[_Stretch]:
    program: Program = circuit.program
    steps, out = program.steps, []
    applied = ((steps.opcode == Opcode.PAULI) & (steps.control == NONE)).astype(np.int64)
    if circuit.errors is not None:
        applied[steps.opcode == Opcode.NOISE] = circuit.errors
    is_plane = steps.opcode == Opcode.ROTATE
    columns = np.array([steps.a, steps.b, steps.word, steps.second_word, applied, is_plane])
    for lo, hi in pairwise(cuts.tolist()):
        mine, angle = columns[:, lo:hi].copy(), program.angle[0, lo:hi]
        direction, flipped = _move_paulis(mine, *program.words[:2], program.dimension)
        cos, sin = np.cos(angle), direction * np.sin(angle)
        out.append(_Stretch(lo, hi, mine[0], mine[1], cos, sin, direction, flipped))
    return out


@kernel
def _move_paulis(steps: Array, start: Array, cut: Array, dimension: int) -> tuple[Array, Array]:
    """A Pauli gate negates its word's indices, and so reverses a plane with just one of them."""
    a, b, applied, is_plane = steps[0], steps[1], steps[4], steps[5]
    direction, flipped = np.zeros(len(a)), np.zeros(dimension, np.bool_)
    for k in range(len(a) - 1, -1, -1):
        if is_plane[k]:
            direction[k] = 1.0 if flipped[a[k]] == flipped[b[k]] else -1.0
        for which in range(2):
            if applied[k] >> which & 1:
                word = steps[2 + which, k]
                for i in range(start[word], start[word + 1], 2):
                    for row in range(cut[i], cut[i + 1]):
                        flipped[row] = not flipped[row]
    return direction, flipped


@kernel
def _back(tiles: Array, stretch: _Stretch) -> None:
    """Apply each step's ``Rᵀ``, the last one first. ``R[a, b] = sin(angle)``."""
    for t in range(len(tiles)):
        for k in range(len(stretch.a) - 1, -1, -1):
            if stretch.direction[k]:
                p, q = tiles[t, stretch.a[k]], tiles[t, stretch.b[k]]
                cos, sin = stretch.cos[k], stretch.sin[k]
                for c in range(len(p)):
                    p[c], q[c] = cos * p[c] - sin * q[c], sin * p[c] + cos * q[c]


@kernel
def _forward(tiles: Array, adjoint: Array, stretch: _Stretch) -> Array:
    """Undo :func:`_back`, and return the derivative by each angle."""
    gradient = np.zeros(len(stretch.a))
    for t in range(len(tiles)):
        for k in range(len(stretch.a)):
            if stretch.direction[k]:
                p, q = tiles[t, stretch.a[k]], tiles[t, stretch.b[k]]
                of_p, of_q = adjoint[t, stretch.a[k]], adjoint[t, stretch.b[k]]
                cos, sin, total = stretch.cos[k], stretch.sin[k], 0.0
                for c in range(len(p)):
                    total += of_q[c] * p[c] - of_p[c] * q[c]
                    p[c], q[c] = cos * p[c] + sin * q[c], cos * q[c] - sin * p[c]
                    of_p[c], of_q[c] = cos * of_p[c] + sin * of_q[c], cos * of_q[c] - sin * of_p[c]
                gradient[k] += stretch.direction[k] * total
    return gradient
