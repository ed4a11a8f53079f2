"""Find a line and frame on which a circuit fits, and remember it for circuits of that structure.

The search and the placement look at a circuit's numbers in two places only: they ask which constant
angles are right angles, and on a ring whether the input has a definite parity. All else that they
read is compared bit for bit, so a remembered answer is the one that a new search would give.
"""

from collections.abc import Hashable, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED, NONE, Channels
from ..circuit import GENERIC, Circuit, Classical
from ..placement import Layout, Misfit, lay_out
from .frames import Parts, Rewrite, rewrites

MAX_BYTES = 2**26  # of all that is remembered
_BYTES_OF_AN_ENTRY = 2**16  # at the least, which also bounds their number
_BYTES_OF_A_STEP = 320  # in the key, the rewrite and the layout together, with its word
_BYTES_OF_A_WIRE = 64


class Fit(NamedTuple):
    """A rewrite with its layout. If none has a layout, the one that comes nearest."""

    rewrite: Rewrite
    layout: Layout | None
    misfits: Array  # the steps of the rewrite that are no planes
    is_plain: bool = False  # whether the rewrite is the circuit as it stands

    @property
    def culprits(self) -> Array:
        """The numbers of the user's operators that do not fit."""
        return np.unique(self.rewrite.circuit.steps.origin[self.misfits])


class _Entry(NamedTuple):
    """A fit without the circuit's own matrices and operators, which it must not keep alive."""

    fit: Fit
    opening: Array | None  # on a ring: the steps whose angles decided the parity
    inputs: tuple[bytes, ...]  # those angles, and the channels
    size: int


_memory: LRUCache[Hashable, _Entry] = LRUCache(MAX_BYTES, getsizeof=lambda entry: entry.size)
_lock = Lock()


def fit(circuit: Circuit, hints: Sequence[tuple[int, ...]] = ()) -> Fit:
    """The first rewrite that fits. ``hints`` holds the wires of wide operators, in their order."""
    if _size(circuit) > MAX_BYTES // 2:
        return _search(circuit, hints)[0]
    key = _structure(circuit, hints)
    with _lock:
        entry = _memory.get(key)
    if entry is not None and entry.inputs == _inputs(circuit, entry.opening):
        return _refilled(entry.fit, circuit)
    found, saw_ring = _search(circuit, hints)
    entry = _entry(found, circuit, saw_ring)
    if entry.size <= MAX_BYTES // 2:
        with _lock:
            _memory[key] = entry
    return found


def forget() -> None:
    """Empty the memory. This changes no result."""
    with _lock:
        _memory.clear()


def plain_fit(circuit: Circuit) -> Fit:
    """The circuit on the device's own line, in the standard frame."""
    return attempt(Rewrite.plain(circuit))._replace(is_plain=True)


def _search(circuit: Circuit, hints: Sequence[tuple[int, ...]]) -> tuple[Fit, bool]:
    """The fit, and whether a ring was tried on the way."""
    best, saw_ring = plain_fit(circuit), False
    if best.layout is not None:
        return best, saw_ring
    numbered = circuit.steps._replace(as_read=np.arange(circuit.steps.size, dtype=np.int32))
    for rewrite in rewrites(circuit._replace(steps=numbered), hints):
        tried, saw_ring = attempt(rewrite), saw_ring or rewrite.rings > 0
        if tried.layout is not None:
            return tried, saw_ring
        # The rewrite that the fewest gates contradict is most likely the one that the user meant.
        if NONE not in tried.culprits:
            best = min(best, tried, key=lambda each: (len(each.culprits), len(each.misfits)))
    return best, saw_ring


def attempt(rewrite: Rewrite) -> Fit:
    try:
        return Fit(rewrite, lay_out(rewrite.circuit), np.zeros(0, np.int64))
    except Misfit as misfit:
        return Fit(rewrite, None, np.flatnonzero(misfit.chosen))


def _structure(circuit: Circuit, hints: Sequence[tuple[int, ...]]) -> Hashable:
    steps, classical = circuit.steps, circuit.classical
    columns = [c for name, c in steps._asdict().items() if name not in ("angle", "scale")]
    arrays = *columns, *steps.right_angles(), *circuit.words, circuit.polarization
    return (
        tuple([array.tobytes() for array in arrays]),
        tuple([block is not None and block.polarization is not None for block in circuit.blocks]),
        tuple([(bit, *classical.bits(value)) for bit, value in classical.conditions.items()]),
        tuple(hints),
    )


def _inputs(circuit: Circuit, opening: Array | None) -> tuple[bytes, ...]:
    if opening is None:
        return ()
    channels = circuit.channels
    arrays = circuit.steps.angle[:, opening], channels.probability, channels.shares
    return tuple([array.tobytes() for array in (*arrays, channels.sources.slot)])


def _entry(found: Fit, circuit: Circuit, saw_ring: bool) -> _Entry:
    opening, steps = None, circuit.steps
    if saw_ring:
        # Trainable angles count for their structure, and right angles are in the key.
        constant = (steps.slot == FIXED) & (steps.quarters() == GENERIC)
        opening = np.flatnonzero(Parts.of(circuit).opening & constant)
    inputs, rewritten = _inputs(circuit, opening), found.rewrite.circuit
    added = rewritten.blocks[len(circuit.blocks) :]
    bare = rewritten._replace(
        steps=rewritten.steps._replace(angle=rewritten.steps.angle[:1].copy()),
        blocks=added,
        channels=Channels.none(),
        classical=Classical(),
    )
    size = max(_size(circuit), _size(rewritten)) + sum(map(len, inputs))
    size += sum(block.matrix.nbytes for block in added if block is not None)
    if found.layout is not None:
        size += _BYTES_OF_A_STEP * max(0, found.layout.steps.size - rewritten.steps.size)
    return _Entry(
        found._replace(rewrite=found.rewrite._replace(circuit=bare)), opening, inputs, size
    )


def _size(circuit: Circuit) -> int:
    wires = circuit.num_wires + len(circuit.words.wire)
    return _BYTES_OF_AN_ENTRY + _BYTES_OF_A_STEP * circuit.steps.size + _BYTES_OF_A_WIRE * wires


def _refilled(known: Fit, circuit: Circuit) -> Fit:
    """A remembered fit with the numbers of ``circuit``."""
    if not known.is_plain:
        bare, new = known.rewrite.circuit, circuit.steps
        old = bare.steps
        # A rewrite moves steps, changes their signs, and adds constant ones.
        added = old.as_read == NONE
        steps = old._replace(
            angle=np.where(added, old.angle, new.angle[:, old.as_read] * old.sign),
            scale=np.where(added, old.scale, new.scale[old.as_read] * old.sign),
        )
        circuit = circuit._replace(
            words=bare.words,
            steps=steps,
            polarization=bare.polarization,
            blocks=circuit.blocks + bare.blocks,
        )
    return known._replace(rewrite=known.rewrite._replace(circuit=circuit))
