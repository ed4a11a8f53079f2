"""Both runners of a program against whole-matrix NumPy, at widths that span several tiles."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from references import close, seeds

from pennylane_dgauss.gaussian.program import Channels, Opcode, Program, ProgramSteps, Sources
from pennylane_dgauss.gaussian.trajectories.unraveling import Trajectories, Unraveling
from pennylane_dgauss.gaussian.unitary.modes import Modes
from pennylane_dgauss.gaussian.words import Words, monomials

COUNT = 300
programs = given(seeds, st.integers(1, 50))


def random_program(rng, n):
    a = rng.integers(2 * n + 1, size=COUNT)
    b = np.minimum(a + rng.choice([1, 1, 2, 3, 30], COUNT), 2 * n + 1)
    index, sets = np.arange(COUNT), monomials(Words.pack([]), n, True)
    sources = Sources(index, 0 * index, np.ones(COUNT))
    steps, angle = ProgramSteps.blank(COUNT), rng.normal(size=(1, COUNT))
    steps.opcode[:], steps.a[:], steps.b[:], steps.bit[:] = Opcode.ROTATE, a, b, index
    return Program(np.ones(n), steps, angle, sources, sets, [], Channels.none())


def plain(program, bits=None):
    g = np.roll(np.kron(np.eye(program.num_wires + 1), [[0, -1], [1, 0]]), (1, 1), (0, 1))
    g[-1, 0], g[0, -1] = 1, -1
    steps = program.steps
    for k, (a, b, angle) in enumerate(zip(steps.a, steps.b, program.angle[0], strict=True)):
        if steps.opcode[k] == Opcode.MEASURE:
            sign = steps.sign[k] * (1 - 2 * bits[k])
            g = g + sign * (np.outer(g[b], g[a]) - np.outer(g[a], g[b])) / (1 + sign * g[a, b])
            g[[a, b]] = g[:, [a, b]] = 0
            g[a, b], g[b, a] = sign, -sign
        else:
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            g[[a, b]] = turn @ g[[a, b]]
            g[:, [a, b]] = g[:, [a, b]] @ turn.T
    return g


@programs
def test_modes_forwards_and_backwards(seed, n):
    rng, everything = np.random.default_rng(seed), np.ones(2 * n + 2, bool)
    program = random_program(rng, n)
    modes = Modes(program)
    close(modes.moments(everything)[0], plain(program))
    cotangent, gradient = rng.normal(size=(1, 2 * n + 2, 2 * n + 2)), np.zeros(COUNT)
    modes.pull_back(everything, cotangent, gradient)
    step = 1e-6 * rng.normal(size=COUNT)
    ahead, behind = (plain(replace(program, angle=program.angle + s)) for s in (step, -step))
    close(gradient @ step, np.sum(cotangent * (ahead - behind)) / 2, 1e-11)


@programs
def test_trajectories(seed, n):
    rng = np.random.default_rng(seed)
    program, measured = random_program(rng, n), rng.random(COUNT) < 0.05
    program.steps.opcode[measured] = Opcode.MEASURE
    program.steps.sign[measured] = rng.choice([-1, 1], sum(measured))
    stack = Trajectories.start(program, COUNT).repeated(3)
    Unraveling(program).run(stack, 0, COUNT, rng)
    for moments, bits in zip(stack.moments(np.arange(3)), stack.bits, strict=True):
        close(moments, plain(program, bits))
