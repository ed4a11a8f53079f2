"""Move a program's Pauli gates to its start, where they only negate rows of the input.

A Pauli gate ``F`` negates the indices of its set. Since ``F R = (F R F) F``, each step is replaced
by its conjugate with all the Pauli gates that follow it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import helper, kernel
from ..program import Block, Opcode, Program, ProgramSteps
from ..words import Monomials, offsets


class BlockRows(NamedTuple):
    """Block ``k`` acts on ``row[start[k]:start[k+1]]``."""

    start: Array
    row: Array

    @classmethod
    def of(cls, blocks: list[Block]) -> "BlockRows":
        rows = [block.rows for block in blocks]
        start = offsets(np.array([len(part) for part in rows], np.int64))
        return cls(start, np.concatenate([np.zeros(0, np.int64), *rows]))


class Flips(NamedTuple):
    """What is left of the Pauli gates."""

    input_sign: Array  # of each index
    direction: Array  # of each step: the factor of a plane's angle, or 0 for any other step
    blocks: list[Block]


class _Signs(NamedTuple):
    # A Fenwick tree: entry i holds the parity of the cuts at the `i & -i` indices below i. Counting
    # the cuts of a set, and not the rows between them, makes a string of any length cheap.
    tree: Array
    of_input: Array
    of_step: Array
    of_block_row: Array


def fold_flips(program: Program, rows: BlockRows) -> Flips:
    out = _Signs(
        tree=np.zeros(program.dimension + 1, bool),
        of_input=np.empty(program.dimension),
        of_step=np.zeros(program.steps.size, np.int8),
        of_block_row=np.ones(len(rows.row)),
    )
    _fold(program.steps, program.words, rows, out)
    signs = (out.of_block_row[lo:hi] for lo, hi in zip(rows.start, rows.start[1:], strict=False))
    blocks = [
        block if (sign == sign[0]).all() else block.signed(sign)
        for block, sign in zip(program.blocks, signs, strict=True)
    ]
    return Flips(out.of_input, out.of_step, blocks)


@helper
def _relative_sign(tree: Array, a: np.int64, b: np.int64) -> int:
    """-1 if just one of the indices ``a`` and ``b`` is negated; the index -1 never is.

    That is when an odd number of cuts lies between them.
    """
    i, j, is_odd = a + 1, b + 1, False
    while i != j:
        if i < j:
            i, j = j, i
        is_odd ^= tree[i]
        i -= i & -i
    return -1 if is_odd else 1


@kernel
def _fold(steps: ProgramSteps, words: Monomials, blocks: BlockRows, out: _Signs) -> None:
    """Go back through the steps, with the Pauli gates that follow the step at hand in the tree."""
    tree, input_sign, direction, row_sign = out
    dimension = len(input_sign)
    for k in range(len(direction) - 1, -1, -1):
        if steps.opcode[k] == Opcode.ROTATE:
            direction[k] = _relative_sign(tree, np.int64(steps.a[k]), np.int64(steps.b[k]))
        elif steps.opcode[k] == Opcode.BLOCK:
            for i in range(blocks.start[steps.block[k]], blocks.start[steps.block[k] + 1]):
                row_sign[i] = _relative_sign(tree, blocks.row[i], np.int64(-1))
        elif steps.opcode[k] == Opcode.PAULI:
            for cut in range(words.start[steps.word[k]], words.start[steps.word[k] + 1]):
                i = words.cut[cut] + 1
                while i <= dimension:
                    tree[i] = not tree[i]
                    i += i & -i
    for index in range(dimension):
        input_sign[index] = _relative_sign(tree, np.int64(index), np.int64(-1))
