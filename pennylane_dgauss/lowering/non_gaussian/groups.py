"""Cut out a small circuit for each set of terms that see the same costly gates."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...gaussian.arrays import Array, TooLargeError
from ...gaussian.program import NONE
from ..circuit import Circuit
from .choice import Reading, listed, seen_gates
from .cone import Terms, step_masks
from .costly import Split, split

_MOST_ENTRIES = 2**27  # in the table of which term sees which gate


class Group(NamedTuple):
    """Some terms, and the circuit on the wires of their cones."""

    members: Array
    split: Split
    position: Array  # of each of the device's wires on this circuit's line, or NONE
    gates: list[tuple[int, int]]  # operation, doublings


# Takes the members of a group, those of one that sees all its gates and more, and the number of
# branches of each. It says whether the second group should take the first in.
Absorbs = Callable[[Array, Array, float, float], bool]


def groups(reading: Reading, terms: Terms, absorbs: Absorbs | None = None) -> Iterator[Group]:
    """The groups, starting with the one that sees the most. Without ``absorbs``, a term is one."""
    whole, position = reading.split, reading.position
    assert whole
    if terms.size * len(whole.gates) > _MOST_ENTRIES:
        raise TooLargeError(
            f"The measured terms ({terms.size:,}) times the non-Gaussian gates "
            f"({len(whole.gates):,}) are past the limit of {_MOST_ENTRIES:,}. Measure in parts."
        )
    terms = terms.moved(position)
    seen = np.concatenate([np.zeros((0, len(whole.gates)), bool), *seen_gates(whole, terms)])
    members, seen = _gathered(whole, seen, absorbs)
    label = np.empty(terms.size, np.int64)
    for k, mine in enumerate(members):
        label[mine] = k
    merged = terms.merged(label)
    masks = step_masks(whole.circuit, merged)
    for k, (mine, gates, inside) in enumerate(zip(members, seen, masks, strict=True)):
        for gate in np.flatnonzero(gates):
            inside[whole.gates[gate].rows] = True
        circuit, wires = _on_own_wires(whole.circuit.take(inside), merged.wire[merged.term == k])
        is_whole = len(members) == 1 and gates.all() and (wires != NONE).all()
        costs = whole if is_whole else split(circuit, reading.source.superpositions)
        yield Group(mine, costs, wires[position], listed(reading.source, costs))


def _gathered(whole: Split, seen: Array, absorbs: Absorbs | None) -> tuple[list[Array], Array]:
    """The members of each group, and the mask of its gates."""
    label = np.arange(len(seen))
    if absorbs:
        names = np.packbits(np.pad(seen, ((0, 0), (0, 1))), axis=1)
        names = np.ascontiguousarray(names).view(f"V{names.shape[1]}").ravel()
        _, first, label = np.unique(names, return_index=True, return_inverse=True)
        seen = seen[first]
    members = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label)))[:-1]
    branches = 2.0 ** np.minimum(seen @ np.log2([float(gate.terms) for gate in whole.gates]), 256)
    kept: list[int] = []
    for k in np.argsort(-branches, kind="stable").tolist():
        mine = np.flatnonzero(seen[k])
        if absorbs and len(mine):
            hosts = np.array(kept, np.int64)[seen[:, mine][kept].all(axis=1)]
            for host in hosts[::-1].tolist():  # the cheapest first
                if absorbs(members[k], members[host], branches[k], branches[host]):
                    members[host] = np.concatenate([members[host], members[k]])
                    break
            else:
                kept.append(k)
        else:
            kept.append(k)
    return [members[k] for k in kept], seen[kept]


def _on_own_wires(circuit: Circuit, measured: Array) -> tuple[Circuit, Array]:
    """Leave out the wires that nothing acts on or measures, which also shortens strings."""
    used, word = np.unique(circuit.steps.word, return_inverse=True)
    words = circuit.words.take(used)[0]
    wires = np.union1d(words.wire, measured)
    wires = wires if len(wires) else np.arange(1)  # a constant still needs a line
    position = np.full(circuit.num_wires, NONE)
    position[wires] = np.arange(len(wires))
    return circuit._replace(
        words=words._replace(wire=position[words.wire]),
        steps=circuit.steps._replace(word=word),
        polarization=circuit.polarization[wires],
    ), position
