"""Run programs with measurements and Pauli noise, on the covariance itself.

One loop serves three uses. With random numbers it draws trajectories. With forced outcomes it
follows one branch and weighs it. Without random numbers it averages the noise, which is exact for
``G`` although the state is then no longer Gaussian.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .compiled import kernel, run_ranges
from .program import Opcode, Program
from .sampling import IMPOSSIBLE

FREE = -1  # a bit that is still to be drawn


@dataclass
class Trajectories:
    """States of one batch item, with their classical bits."""

    moments: Array  # (count, D, D)
    bits: Array  # (count, bits); a measured bit that is set beforehand is forced
    log_weight: Array  # of the forced outcomes
    sharpness: float = 1.0  # below one, the input and each measured wire are left that impure

    @classmethod
    def start(cls, program: Program, num_bits: int, sharpness: float = 1.0) -> "Trajectories":
        """One trajectory in the program's input state."""
        moments = np.zeros((1, program.dimension, program.dimension))
        first = np.arange(1, program.dimension, 2)
        second, weight = (first + 1) % program.dimension, np.append(-program.polarization, 1.0)
        weight[-1] = program.pure
        moments[0, first, second], moments[0, second, first] = weight, -weight
        moments *= sharpness
        return cls(moments, np.full((1, num_bits), FREE, np.int8), np.zeros(1), sharpness)

    def take(self, chosen: Array) -> "Trajectories":
        """Copies of the chosen trajectories."""
        columns = self.moments[chosen], self.bits[chosen], self.log_weight[chosen]
        return Trajectories(*columns, self.sharpness)

    def run(self, program: Program, lo: int, hi: int, rng: np.random.Generator | None) -> None:
        """Apply the instructions ``lo:hi``."""
        for stop in [*(lo + np.flatnonzero(program.steps.opcode[lo:hi] == Opcode.BLOCK)), hi]:
            # Short spans keep the kernel's calls short enough for Ctrl-C.
            span = max(64, 2**31 // program.dimension**2)
            for first in range(lo, stop, span):
                self._run_planes(program, slice(first, min(first + span, stop)), rng)
            if stop < hi:
                self._run_block(program, stop)
            lo = stop + 1

    def _run_planes(self, program: Program, part: slice, rng: np.random.Generator | None) -> None:
        code, count = program.steps.opcode[part], len(self.bits)
        events = int(np.isin(code, (Opcode.NOISE, Opcode.MEASURE)).sum())
        uniform = rng.random((count, events)) if rng else np.full((count, events), -1.0)
        angle = program.angle[0, part]
        steps, (p, shares, _) = program.steps.take(part), program.channels
        pauli = np.isin(code, (Opcode.PAULI, Opcode.NOISE))
        a = np.where(pauli, steps.word, steps.a)
        b = np.where(pauli, np.where(code == Opcode.NOISE, steps.second_word, a), steps.b)
        sin = np.where(code == Opcode.MEASURE, steps.sign, np.sin(angle))
        channels = np.column_stack([1 - p, p[:, None] * shares])
        args = (
            *(self.moments, self.bits, self.log_weight, self.sharpness, uniform),
            *(code, a, b, np.maximum(steps.bit, steps.channel), steps.control),
            *(np.cos(angle), sin, *program.words[:2], channels),
        )
        flops = program.dimension * (10.0 * len(code) + program.dimension * (1 + events))
        run_ranges(lambda lo, hi: _run(*args, lo, hi), count, flops)

    def _run_block(self, program: Program, k: int) -> None:
        block, control = program.blocks[program.steps.block[k]], program.steps.control[k]
        chosen = slice(None) if control < 0 else self.bits[:, control] == 1
        moments, rotation = self.moments[chosen], block.rotation[0]
        moments[:, block.rows] = rotation @ moments[:, block.rows]
        moments[:, :, block.rows] = moments[:, :, block.rows] @ rotation.T
        self.moments[chosen] = moments


@kernel
def _plane(g: Array, first: Array, last: Array, a: int, b: int, cos: float, sin: float) -> None:
    """Rotate rows and columns. Row ``r`` is zero outside ``first[r]:last[r]``."""
    lo, hi, inner = min(first[a], first[b]), max(last[a], last[b]), g[a, b]
    first[a] = first[b] = lo
    last[a] = last[b] = hi
    for c in range(lo, hi):
        x, y = g[a, c], g[b, c]
        if x != 0.0 or y != 0.0:
            x, y = cos * x + sin * y, cos * y - sin * x
            g[a, c], g[b, c], g[c, a], g[c, b] = x, y, -x, -y
            first[c], last[c] = min(first[c], a, b), max(last[c], a + 1, b + 1)
    g[a, a], g[b, b], g[a, b], g[b, a] = 0.0, 0.0, inner, -inner


@kernel
def _project(g: Array, first: Array, last: Array, a: int, b: int, sign: float) -> None:
    """Condition on ``B(a, b) = sign``."""
    lo, hi = min(first[a], first[b]), max(last[a], last[b])
    x, y, factor = g[a, lo:hi].copy(), g[b, lo:hi].copy(), sign / (1 + sign * g[a, b])
    for c in range(lo, hi):
        f, h = factor * y[c - lo], factor * x[c - lo]
        if f != 0.0 or h != 0.0:
            row = g[c, lo:hi]
            for d in range(len(row)):
                row[d] += f * x[d] - h * y[d]
            g[c, c] = 0.0
            first[c], last[c] = min(first[c], lo), max(last[c], hi)
    for c in range(lo, hi):
        g[a, c] = g[b, c] = g[c, a] = g[c, b] = 0.0
    g[a, b], g[b, a] = sign, -sign
    first[a] = first[b] = min(a, b)
    last[a] = last[b] = max(a, b) + 1


@kernel
def _dampen(g: Array, first: Array, last: Array, u: Array, v: Array, factor: Array) -> None:
    """Scale each entry by ``factor[(anticommutes with u) + 2 (anticommutes with v)]``."""
    edges, labels = np.zeros(len(u) + len(v) + 2, np.int64), np.zeros(len(u) + len(v) + 1, np.int64)
    i = j = 0
    for k in range(1, len(labels)):
        if j == len(v) or (i < len(u) and u[i] <= v[j]):
            edges[k], labels[k], i = u[i], labels[k - 1] ^ 1, i + 1
        else:
            edges[k], labels[k], j = v[j], labels[k - 1] ^ 2, j + 1
    edges[-1] = len(g)
    for p in range(len(labels)):
        for q in range(len(labels)):
            f = factor[labels[p] ^ labels[q]]
            if f != 1.0 and edges[q] < edges[q + 1]:
                for r in range(edges[p], edges[p + 1]):
                    for c in range(max(edges[q], first[r]), min(edges[q + 1], last[r])):
                        g[r, np.uint64(c)] *= f


@kernel
def _run(
    moments: Array, bits: Array, log_weight: Array, sharpness: float, uniform: Array,
    code: Array, a: Array, b: Array, tag: Array, control: Array, cos: Array, sin: Array,
    start: Array, cut: Array, channels: Array, lo: int, hi: int,
) -> None:  # fmt: skip
    size = moments.shape[1]
    first, last = np.empty(size, np.int64), np.empty(size, np.int64)
    chance, factor = np.empty(4), np.ones(4)
    for shot in range(lo, hi):
        g, event = moments[shot], -1
        for r in range(size):
            first[r], last[r] = 0, size
            while first[r] < r and g[r, first[r]] == 0.0:
                first[r] += 1
            while last[r] > r + 1 and g[r, last[r] - 1] == 0.0:
                last[r] -= 1
        for k in range(len(code)):
            if log_weight[shot] == -np.inf:
                break
            event += code[k] == Opcode.NOISE or code[k] == Opcode.MEASURE
            if control[k] >= 0 and bits[shot, control[k]] != 1:
                continue
            if code[k] == Opcode.ROTATE:
                _plane(g, first, last, a[k], b[k], cos[k], sin[k])
            elif code[k] == Opcode.MEASURE:
                sign = 1.0 if sin[k] > 0 else -1.0
                one = (1 - sign * g[a[k], b[k]]) / 2
                one = 0.0 if one < IMPOSSIBLE else 1.0 if one > 1 - IMPOSSIBLE else one
                if bits[shot, tag[k]] == FREE:
                    bits[shot, tag[k]] = uniform[shot, event] < one
                else:
                    forced = one if bits[shot, tag[k]] else 1 - one
                    log_weight[shot] += np.log(forced)
                    if forced == 0.0:
                        break
                _project(g, first, last, a[k], b[k], -sign if bits[shot, tag[k]] else sign)
                g[a[k], b[k]] *= sharpness
                g[b[k], a[k]] *= sharpness
            else:
                chance[:] = 0.0
                if code[k] != Opcode.NOISE:
                    chance[1] = 1.0
                elif uniform[shot, event] < 0:
                    for error in range(4):
                        chance[error] = channels[tag[k], error]
                else:
                    error, left = 0, uniform[shot, event] - channels[tag[k], 0]
                    while left >= 0 and error < 3:
                        error += 1
                        left -= channels[tag[k], error]
                    if error == 0:
                        continue
                    chance[error] = 1.0
                factor[1] = 1 - 2 * (chance[1] + chance[3])
                factor[2] = 1 - 2 * (chance[2] + chance[3])
                factor[3] = 1 - 2 * (chance[1] + chance[2])
                u, v = cut[start[a[k]] : start[a[k] + 1]], cut[start[b[k]] : start[b[k] + 1]]
                _dampen(g, first, last, u, v, factor)
