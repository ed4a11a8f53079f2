"""The kernels that run a sector, against plain NumPy."""

import numpy as np
from hypothesis import given
from jacobians import differences
from references import close, seeds

from pennylane_dgauss.gaussian.program import NONE, Opcode, ProgramSteps
from pennylane_dgauss.gaussian.rings.sectors import Events, _run, _Table, _undo
from pennylane_dgauss.gaussian.words import Words, monomials

SIZE, COUNT = 8, 12
WORDS = monomials(Words.pack([((1,), "X"), ((0, 2), "ZY")]), 3, False)


def random_steps(rng, opcodes):
    steps = ProgramSteps.blank(COUNT)
    steps.opcode[:], steps.channel[:] = rng.choice(opcodes, COUNT), np.arange(COUNT)
    steps.a[:], steps.b[:] = np.transpose([rng.permutation(SIZE)[:2] for _ in range(COUNT)])
    steps.word[:], steps.second_word[:] = rng.integers(2, size=(2, COUNT))
    return steps


def plain_run(matrix, steps, angle, events):
    def negation(word):
        cuts = WORDS.cut[WORDS.start[word] : WORDS.start[word + 1]]
        return np.diag((-1.0) ** np.searchsorted(cuts, np.arange(SIZE), side="right"))

    for k, (a, b) in enumerate(zip(steps.a, steps.b, strict=True)):
        step = np.eye(SIZE)
        if steps.opcode[k] == Opcode.ROTATE:
            cos, sin = np.cos(angle[k]), np.sin(angle[k])
            step[np.ix_([a, b], [a, b])] = [[cos, sin], [-sin, cos]]
        else:
            error = 1 if steps.opcode[k] == Opcode.PAULI else events.errors[k]
            for word in [steps.word[k]] * (error % 2) + [steps.second_word[k]] * (error // 2):
                step = negation(word) @ step
        if steps.control[k] == NONE or events.bits[steps.control[k]]:
            matrix = step @ matrix
    return matrix


@given(seeds)
def test_run(seed):
    rng = np.random.default_rng(seed)
    steps = random_steps(rng, [Opcode.ROTATE, Opcode.PAULI, Opcode.NOISE])
    steps.control[:] = rng.choice([NONE, 0, 1], COUNT)
    events = Events(np.array([0, 1], np.int8), rng.integers(4, size=COUNT, dtype=np.int8))
    angle, matrix = rng.normal(size=COUNT), rng.normal(size=(SIZE, 5))
    expected = plain_run(matrix, steps, angle, events)
    _run(matrix, _Table(steps, WORDS, np.cos(angle), np.sin(angle)), events, 0, COUNT)
    close(matrix, expected)


def test_undo(rng):
    steps, angle = random_steps(rng, [Opcode.ROTATE, Opcode.PAULI]), rng.normal(size=COUNT)
    (start, adjoint), gradient = rng.normal(size=(2, SIZE, 5)), np.zeros(COUNT)
    expected = differences(lambda x: np.vdot(adjoint, plain_run(start, steps, x, None)), angle)
    matrix = plain_run(start, steps, angle, None)
    _undo(matrix, adjoint, _Table(steps, WORDS, np.cos(angle), np.sin(angle)), 0, COUNT, gradient)
    close(matrix, start)
    close(gradient, expected, 1e-9)
