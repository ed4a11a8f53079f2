"""Resynthesize the Gaussian stretches of a circuit."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import null_postprocessing
from pennylane.operation import Operator
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import PostprocessingFn
from pennylane.wires import WiresLike

from pennylane_dgauss.gaussian.arrays import Array, check_width
from pennylane_dgauss.gaussian.words import X, Y, Z, monomials
from pennylane_dgauss.lowering.circuit import Circuit, Kind
from pennylane_dgauss.lowering.lower import circuit_rotation, read_circuit
from pennylane_dgauss.lowering.placement import Misfit
from pennylane_dgauss.lowering.search.frames import on_line
from pennylane_dgauss.lowering.values import line_of
from pennylane_dgauss.operators import outside_circuit

from .options import Options, checked_options
from .stretches import Stretch, likely_line, runs_on_bonds, stretches_of, units_of
from .synthesis import NumberError, regular_layers, synthesize


@qml.transform
def compress(
    tape: QuantumScript,
    target: str = "matchgate",
    optimize: str = "count",
    wire_order: WiresLike | None = None,
    tolerance: float = 0.0,
) -> tuple[QuantumScriptBatch, PostprocessingFn]:
    """Resynthesize each Gaussian stretch of a circuit where that makes the circuit smaller.

    A stretch on ``k`` wires becomes at most ``k(k-1)/2`` matchgates, however long it was. Other
    gates, and trainable or broadcast ones, stay in place. Results are the same, and the state is
    so up to a global phase.

    Args:
        tape: a QNode, quantum function or tape.
        target: as in :func:`synthesize`.
        optimize: with ``"count"`` the result never has more two-qubit gates than the input, and
            with ``"depth"`` never more layers of them.
        wire_order: the line. By default it follows the circuit's two-qubit gates, in whichever
            direction and uniform frame makes the most gates Gaussian.
        tolerance: a bound on the whole circuit's error: in its unitary up to a phase, in its
            rotation if it has one, and in the expectation of any observable of norm 1.

    >>> import pennylane as qml, pennylane_dgauss as dg
    >>> gates = [qml.SingleExcitation(0.1 * k, [k % 2, k % 2 + 1]) for k in range(100)]
    >>> (short,), _ = dg.compiler.compress(qml.tape.QuantumScript(gates))
    >>> len(short.operations)
    3
    """
    options, ops = checked_options(target, optimize, tolerance), tape.operations
    with outside_circuit():
        line = likely_line(ops) if wire_order is None else line_of(wire_order)
        if line:
            ops = _Compressor(ops, line, wire_order is None, options).result()
        if not all(m.wires for m in tape.measurements):
            # A device without wires of its own orders such results by the wires' first use.
            before, after = (QuantumScript(x).wires for x in (tape.operations, ops))
            ops = ops if before == after else [qml.Identity(before), *ops]
    return [tape.copy(operations=ops)], null_postprocessing


class _Load(NamedTuple):
    """The two-qubit gates that something takes on ``wires``, and their layers."""

    wires: Sequence[Hashable]
    gates: int = 1
    layers: int = 1


class _Version(NamedTuple):
    """One way to write a stretch."""

    ops: list[Operator]
    loads: list[_Load]


Depths = defaultdict[Hashable, int]  # layers on each wire


class _Compressor:
    """A circuit that has been read on its line and in its frame."""

    def __init__(
        self, ops: list[Operator], line: list[Hashable], may_reverse: bool, options: Options
    ) -> None:
        self.options = options
        self.units = list(units_of(ops, {w: k for k, w in enumerate(line)}))
        circuit, _ = read_circuit([unit.whole or qml.Identity() for unit in self.units], line)
        forwards = np.arange(len(line))
        orders = [forwards, forwards[::-1]] if may_reverse else [forwards]
        axes = (Z,) if options.target == "givens" else (Z, X, Y)  # the number is counted in Z
        views = [
            (on_line(circuit, order, np.full(len(line), axis)), order, axis)
            for order, axis in product(orders, axes)
        ]
        self.circuit, order, self.axis = min(views, key=lambda view: len(_misfits(view[0])))
        self.line = [line[k] for k in order]
        self.place = {w: k for k, w in enumerate(self.line)}
        self.first_step = np.searchsorted(self.circuit.steps.origin, np.arange(len(self.units) + 1))
        self.fixed = set(_misfits(self.circuit).tolist())
        self.fixed |= {k for k, unit in enumerate(self.units) if unit.whole is None}
        if options.target == "givens":
            self.fixed |= {k for k in _flips(self.circuit) if len(self.units[k].wires) == 1}

    def result(self) -> list[Operator]:
        stretches = list(stretches_of(self.units, self.fixed, self.place))
        originals = [self._original(stretch) for stretch in stretches]
        # A stretch on k wires has k principal angles θ. They change an expectation by at most Σθ,
        # and the unitary by half of that. The spectral norm of the rotation's error is 2 sin(θ/2).
        wires = sum(stretch.width for stretch in stretches if stretch.width > 1)
        tolerance = 2 * np.sin(self.options.tolerance / max(wires, 1) / 2)

        # A stretch is judged by the longest path of the whole circuit that runs through it.
        behind: Depths = defaultdict(int)
        ahead = []
        for stretch, original in zip(stretches[::-1], originals[::-1], strict=True):
            ahead.append({w: behind[w] for w in self._wires(stretch)})
            _advance(behind, reversed(original.loads))
        done: Depths = defaultdict(int)
        chosen = []
        for stretch, original in zip(stretches, originals, strict=True):
            chosen.append(self._best(stretch, original, tolerance, done, ahead.pop()))
            _advance(done, chosen[-1].loads)
        wholes = [_joined(chosen)]
        if self.options.optimize == "depth" and self.options.target != "givens":
            # Those choices are greedy, and regular layers sometimes fit into each other better.
            wholes.append(_joined(map(self._in_regular_layers, stretches, originals)))
        return min(wholes, key=lambda whole: _depth(whole.loads)).ops

    def _best(
        self,
        stretch: Stretch,
        original: _Version,
        tolerance: float,
        done: Depths,
        ahead: dict[Hashable, int],
    ) -> _Version:
        """The smallest of the stretch as it is, resynthesized, and with its runs merged."""
        if stretch.width < 2 or _gates(original.loads) < (1 if tolerance else 2):
            return original

        def cost(loads: list[_Load]) -> tuple[int, ...]:
            if self.options.optimize == "count":
                return (_gates(loads),)
            depths = _advance(defaultdict(int, {w: done[w] for w in ahead}), loads)
            return max(depths[w] + layers for w, layers in ahead.items()), _gates(loads)

        versions = [original]
        with suppress(Misfit):
            versions.append(self._synthesized(stretch, tolerance))
        # A shallow circuit's own layout is hard to find again from its rotation.
        runs = runs_on_bonds(stretch, self.units, self.place)
        at_best = [_Load(self._wires(run)) for run in runs if run.width == 2]
        if len(runs) > 1 and cost(at_best) < min(cost(version.loads) for version in versions):
            versions.append(_joined(map(self._merged, runs)))
        return min(versions, key=lambda version: cost(version.loads))

    def _in_regular_layers(self, stretch: Stretch, original: _Version) -> _Version:
        if stretch.width > 1 and _gates(original.loads) > 1:
            with suppress(Misfit):
                wires = self._wires(stretch)
                ops = regular_layers(self._rotation(stretch), wires, self.options.target)
                if _gates(loads := _loads_of(ops)) < _gates(original.loads):
                    return _Version(_in_frame(ops, wires, self.axis), loads)
        return original

    def _merged(self, run: Stretch) -> _Version:
        original = self._original(run)
        if run.width == 2 and _gates(original.loads) > 1:
            with suppress(Misfit, NumberError):
                return min(original, self._synthesized(run, 0), key=lambda v: _gates(v.loads))
        return original

    def _wires(self, stretch: Stretch) -> list[Hashable]:
        return self.line[stretch.first : stretch.end]

    def _original(self, stretch: Stretch) -> _Version:
        return _joined(_Version(self.units[k].ops, list(self._loads(k))) for k in stretch.units)

    def _loads(self, k: int) -> Iterator[_Load]:
        """The two-qubit gates of a unit, or those that a wider one needs at the least."""
        unit, steps, words = self.units[k], self.circuit.steps, self.circuit.words
        if len(unit.wires) <= 2 or k in self.fixed:
            yield from _loads_of(unit.ops)
            return
        own = slice(*self.first_step[k : k + 2])
        for word in steps.word[own][steps.kind[own] == Kind.ROTATION].tolist():
            wires = [self.line[j] for j in words.wire[words.start[word] : words.start[word + 1]]]
            if len(wires) > 1:
                yield _Load(wires, len(wires) - 1, len(wires) - 1)
        if np.isin(steps.kind[own], (Kind.EXPONENT_TERM, Kind.BLOCK_PAIR)).any():
            width = len(unit.wires)
            yield _Load(unit.wires, width * (width - 1) // 2, width)

    def _synthesized(self, stretch: Stretch, tolerance: float) -> _Version:
        rotation, wires = self._rotation(stretch), self._wires(stretch)
        ops = synthesize(rotation, wires, self.options.target, self.options.optimize, tolerance)
        return _Version(_in_frame(ops, wires, self.axis), _loads_of(ops))

    def _rotation(self, stretch: Stretch) -> Array:
        """The rotation of a stretch, with its own wires as the line."""
        check_width(stretch.width)
        chosen = np.concatenate([np.arange(*self.first_step[k : k + 2]) for k in stretch.units])
        steps = self.circuit.steps.take(chosen)
        used, word = np.unique(steps.word, return_inverse=True)
        words, _ = self.circuit.words.take(used)
        part = self.circuit._replace(
            words=words._replace(wire=words.wire - stretch.first),
            steps=steps._replace(word=word),
            polarization=np.ones(stretch.width),
        )
        return circuit_rotation(part)[0]


def _loads_of(ops: Iterable[Operator]) -> list[_Load]:
    return [_Load(op.wires) for op in ops if len(op.wires) > 1]


def _gates(loads: Iterable[_Load]) -> int:
    return sum(load.gates for load in loads)


def _depth(loads: Iterable[_Load]) -> int:
    return max(_advance(defaultdict(int), loads).values(), default=0)


def _advance(depths: Depths, loads: Iterable[_Load]) -> Depths:
    """Add the layers of ``loads`` to ``depths``, in place."""
    for load in loads:
        depths.update(dict.fromkeys(load.wires, max(depths[w] for w in load.wires) + load.layers))
    return depths


def _joined(versions: Iterable[_Version]) -> _Version:
    whole = _Version([], [])
    for version in versions:
        whole.ops.extend(version.ops)
        whole.loads.extend(version.loads)
    return whole


def _misfits(circuit: Circuit) -> Array:
    """The units that are not Gaussian on the circuit's line."""
    steps, sets = circuit.steps, monomials(circuit.words, circuit.num_wires, False)
    is_pauli_gate = steps.quarters() == 2
    return np.unique(steps.origin[(sets.degree[steps.word] != 2) & ~is_pauli_gate])


def _flips(circuit: Circuit) -> list[int]:
    """The units that have an X or a Y in any of their words."""
    words, steps = circuit.words, circuit.steps
    has_flip = np.bincount(words.owner, words.letter != Z, words.size) > 0
    return np.unique(steps.origin[has_flip[steps.word]]).tolist()


def _in_frame(gates: list[Operator], wires: Sequence[Hashable], axis: int) -> list[Operator]:
    """Wrap gates in the Cliffords that take ``axis`` to Z, and back."""
    if axis == Z:
        return gates
    cycle = [gate(w) for w in wires for gate in (qml.H, qml.S)]
    back = [gate for w in wires for gate in (qml.adjoint(qml.S(w)), qml.H(w))]
    return [*cycle, *gates, *back] if axis == X else [*back, *gates, *cycle]
