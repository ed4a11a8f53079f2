"""Planes, Pauli gates and blocks against whole-matrix NumPy, in one section and in many."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from references import close, random_rotation, seeds

from pennylane_dgauss.gaussian.band import ANY_DISTANCE, Band
from pennylane_dgauss.gaussian.program import (
    FIXED,
    Channels,
    ConstantBlock,
    Opcode,
    Program,
    ProgramSteps,
    Sources,
)
from pennylane_dgauss.gaussian.unitary import cones
from pennylane_dgauss.gaussian.unitary.exponential import Exponential
from pennylane_dgauss.gaussian.unitary.modes import Modes, Schedule
from pennylane_dgauss.gaussian.words import Monomials

BATCH = 2
TERMS = np.array([0, 1, 0]), np.array([1, 2, 2])  # of each exponential, on its three rows


class Case:
    """A random program, as a function of ``(BATCH, count, 3)`` numbers: three for each step."""

    def __init__(self, rng, n, count, hops, shared=0, mixed=False):
        size = 2 * n + 2
        self.polarization = rng.uniform(-1, 1, n) if mixed else np.ones(n)
        self.rows = (
            rng.integers(size, size=(count, 1)) + rng.choice(hops, (count, 3)).cumsum(1)
        ) % size
        self.kind = rng.choice(
            ["plane", "pauli", "given", "exp"], count, p=[0.88, 0.04, 0.03, 0.05]
        )
        self.kind[[len(set(rows)) < 3 for rows in self.rows]] = "pauli"
        self.cuts = np.sort(rng.integers(size + 1, size=(count, 4)), axis=1)
        self.given = [random_rotation(rng, 3) if kind == "given" else None for kind in self.kind]
        self.numbers = rng.normal(size=(BATCH, count, 3))
        self.numbers[1, :shared] = self.numbers[0, :shared]

    def program(self):
        count, blocks = len(self.kind), []
        steps, slot = ProgramSteps.blank(count), 3 * np.arange(count)
        steps.opcode[:] = np.where(self.kind == "plane", Opcode.ROTATE, Opcode.PAULI)
        steps.a[:], steps.b[:] = self.rows[:, :2].T
        steps.word[:] = np.arange(count)
        for k in np.flatnonzero(np.isin(self.kind, ["given", "exp"])):
            steps.opcode[k], steps.block[k] = Opcode.BLOCK, len(blocks)
            sources = Sources(3 * k + np.arange(3), np.full(3, 3 * count), np.ones(3))
            if self.kind[k] == "given":
                blocks.append(ConstantBlock(self.rows[k], self.given[k][None]))
            else:
                blocks.append(
                    Exponential.of_terms(self.rows[k], *TERMS, self.numbers[:, k], sources)
                )
        is_plane = self.kind == "plane"
        sources = Sources(
            np.where(is_plane, slot, FIXED), np.full(count, 3 * count), np.ones(count)
        )
        words = Monomials(4 * np.arange(count + 1), self.cuts.ravel(), np.ones(count), 0 * slot)
        angle = self.numbers[..., 0] * is_plane
        return Program(self.polarization, steps, angle, sources, words, blocks, Channels.none())

    def rotation(self, numbers):
        out = np.eye(2 * len(self.polarization) + 2)
        for k, (kind, rows, x) in enumerate(zip(self.kind, self.rows, numbers, strict=True)):
            if kind == "pauli":
                for lo, hi in self.cuts[k].reshape(2, 2):
                    out[lo:hi] *= -1
            elif kind == "plane":
                cos, sin = np.cos(x[0]), np.sin(x[0])
                out[rows[:2]] = [[cos, sin], [-sin, cos]] @ out[rows[:2]]
            else:
                upper = np.zeros((3, 3))
                upper[TERMS] = x
                matrix = self.given[k] if kind == "given" else scipy.linalg.expm(upper - upper.T)
                out[rows] = matrix @ out[rows]
        return out

    def moments(self, numbers):
        start = np.diag(np.kron(self.polarization, [0, -1]), 1)
        start = np.pad(start, (0, 1))
        start[-1, 0] = (self.polarization == 1).all()
        return np.array([(r := self.rotation(x)) @ (start - start.T) @ r.T for x in numbers])

    def check_gradient(self, rng, modes, needed, cotangent, as_matrices):
        gradient, step = np.zeros(self.numbers.size), 1e-6 * rng.normal(size=self.numbers.shape)
        modes.pull_back(needed, cotangent, gradient)
        change = self.moments(self.numbers + step) - self.moments(self.numbers - step)
        close(gradient @ step.ravel(), np.sum(as_matrices * change) / 2, 1e-11)


@given(seeds, st.integers(1, 50), st.sampled_from([0, 70, 150]), st.booleans())
def test_one_section(seed, n, shared, mixed):
    rng, size = np.random.default_rng(seed), 2 * n + 2
    case, needed = Case(rng, n, 150, [1, 1, 2, 3, 30], shared, mixed), rng.random(size) < 0.7
    modes, mask = Modes(case.program()), np.outer(needed, needed)
    close(modes.moments(needed) * mask, case.moments(case.numbers) * mask)
    cotangent = rng.normal(size=(BATCH, size, size)) * mask
    case.check_gradient(rng, modes, needed, cotangent, cotangent)


@settings(max_examples=20)
@given(seeds, st.integers(100, 140), st.booleans(), st.sampled_from([1, 4, ANY_DISTANCE]))
def test_sections_and_bands(seed, n, cut, reach):
    rng, size = np.random.default_rng(seed), 2 * n + 2
    case, needed = Case(rng, n, 250, [1, 1, 2]), np.ones(size, bool)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cones, "_MIN_MODES", 4 if cut else n)
        schedule = Schedule(case.program())
    assert (len(schedule.sections) > 1) == cut
    modes, expected = Modes(schedule), case.moments(case.numbers)
    close(modes.rotation()[1], case.rotation(case.numbers[1]))
    close(modes.moments(needed), expected)
    cotangent = rng.normal(size=expected.shape)
    case.check_gradient(rng, modes, needed, cotangent, cotangent)

    width = min(reach + 1, schedule.width, size // 2)
    distance = np.abs(np.subtract.outer(range(size), range(size)))
    read = np.minimum(distance, size - distance) <= reach
    close(modes.band(needed, width).dense() * read, expected * read)
    band = Band(rng.normal(size=(BATCH, size, width)))
    band.diagonals[..., 0] = 0
    case.check_gradient(rng, modes, needed, band, band.dense() / 2)


def test_a_slice_of_the_batch_has_its_own_numbers_and_slots(rng):
    case, needed = Case(rng, 5, 200, [1, 2], shared=50), np.ones(12, bool)
    modes = Modes(Schedule(case.program()), slice(1, 2))
    close(modes.moments(needed), case.moments(case.numbers[1:]))
    cotangent = rng.normal(size=(BATCH, 12, 12)) * [[[0]], [[1]]]
    case.check_gradient(rng, modes, needed, cotangent[1:], cotangent)
