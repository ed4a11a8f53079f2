"""Replace the first gates on a few wires by the Gaussian state that they prepare together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...gaussian.arrays import Array
from ...gaussian.program import FIXED
from ...gaussian.words import Letter
from ..errors import NotGaussianError
from ..lower import nearest_fit
from ..reading.common_gates import COMMON_GATES
from ..reading.gates import Gate
from ..reading.reader import Numbering, Slots, reads
from ..reading.tape import check_wires
from .few_wires import MAX_START_WIRES, NotUnitaryError, prepared_gates
from .operators import IDLE, Operators, in_sandwiches, nothing_like

_EXPONENTIALS = qml.PauliRot | qml.MultiRZ | qml.ops.Exp | qml.TrotterProduct


class Prepared(Operator):
    """Gates that have been read already, on wires that are numbered as the device's."""

    def __init__(self, gates: list[Gate], wires: Sequence[Hashable]) -> None:
        super().__init__(wires=wires)
        self.gates = gates


@reads(Prepared)
def _read_prepared(op: Operator, slots: Slots, number: Numbering) -> list[Gate]:
    return op.gates


class _Cluster(NamedTuple):
    """Some wires, and the numbers of operators that are the first on them and touch no others."""

    wires: set[int]
    ops: list[int]


def starts(circuit: Operators, wires: Sequence[Hashable]) -> Iterator[Operators]:
    """The circuit with its start replaced, in the ways that are worth trying. Each is exact."""
    circuit, number = _wire_by_wire(circuit), {wire: k for k, wire in enumerate(wires)}
    check_wires((wire for op in circuit.ops for wire in op.wires), number)
    on = [() if isinstance(op, IDLE) else [number[w] for w in op.wires] for op in circuit.ops]
    early, tried = _with_few_wires_behind(on), list[list[_Cluster]]()
    for seeds in _seeds(circuit, wires, early):
        clusters = _clusters(seeds, on)
        if not clusters or clusters in tried or _widest(clusters) > MAX_START_WIRES:
            continue
        tried.append(clusters)
        try:
            rest = _without(circuit, clusters)
            rewrite = nearest_fit(rest.ops, wires, rest.flat_slots)[0].rewrite
        except NotGaussianError:
            continue
        frames = [rewrite.axes, *(np.full(len(wires), letter) for letter in reversed(Letter))]
        stretches = _filled(clusters, rewrite.position, on)
        for some in [clusters] if stretches == clusters else [stretches, clusters]:
            for axes in dict.fromkeys(tuple(frame.tolist()) for frame in frames):
                if new := _replaced(circuit, wires, some, rewrite.position, np.array(axes)):
                    yield new


def _wire_by_wire(circuit: Operators) -> Operators:
    """Split the constant product inputs, which would join all their wires into one cluster."""
    out = Operators([], [])
    for op, slots in zip(*circuit, strict=True):
        is_product = isinstance(op, qml.BasisState | qml.AngleEmbedding)
        if is_product and slots[0] == FIXED and not op.batch_size:
            out.ops.extend(parts := op.decomposition())
            out.slots.extend([FIXED] * len(part.data) for part in parts)
        else:
            out.ops.append(op)
            out.slots.append(slots)
    return out


def _with_few_wires_behind(on: Sequence[Sequence[int]]) -> set[int]:
    """The operators whose past light cone has at most ``MAX_START_WIRES`` wires."""
    cones: dict[int, set[int]] = {}
    found, past_the_limit = set(), set[int]()
    for index, wires in enumerate(on):
        if past_the_limit.isdisjoint(wires):
            cone = set(wires).union(*(cones.get(wire, ()) for wire in wires))
            if len(cone) <= MAX_START_WIRES:
                cones.update(dict.fromkeys(wires, cone))
                found.add(index)
                continue
        past_the_limit.update(wires)
    return found


def _seeds(circuit: Operators, wires: Sequence[Hashable], early: set[int]) -> Iterator[set[int]]:
    """Guesses of the operators that must go into the start.

    Those that do not fit are the best guess, unless they have misled the search. Then it is the
    entangling gates that are not rotations, of which the rest of a circuit is usually made. Last,
    a state vector may be Gaussian on several lines, and have been read on the wrong one.
    """
    try:
        fits = nearest_fit(circuit.ops, wires, circuit.flat_slots)
    except NotGaussianError:
        pass
    else:
        yield from (seeds for fit in fits if (seeds := set(fit.culprits.tolist())) <= early)
    candidates = early - in_sandwiches(circuit.ops)
    yield {k for k in candidates if len(circuit.ops[k].wires) > 1 and not _rotates(circuit.ops[k])}
    yield {k for k in early if isinstance(circuit.ops[k], qml.StatePrep)}


def _rotates(op: Operator) -> bool:
    if factors := COMMON_GATES.get(type(op)):
        return not factors[0].from_clifford
    return isinstance(op, _EXPONENTIALS | IDLE)


def _clusters(seeds: set[int], on: Sequence[Sequence[int]]) -> list[_Cluster]:
    """The seeds and all operators before them on their wires, in groups that share no wire."""
    parts, taken = nx.utils.UnionFind(), []
    for index in range(max(seeds, default=-1), -1, -1):
        if on[index] and (index in seeds or any(wire in parts.parents for wire in on[index])):
            parts.union(*on[index])
            taken.append(index)
    found: dict[int, _Cluster] = defaultdict(lambda: _Cluster(set(), []))
    for index in reversed(taken):
        cluster = found[parts[on[index][0]]]
        cluster.wires.update(on[index])
        cluster.ops.append(index)
    return list(found.values())


def _filled(
    clusters: list[_Cluster], position: Array, on: Sequence[Sequence[int]]
) -> list[_Cluster]:
    """The clusters as whole stretches of the line, which a Jordan-Wigner string needs.

    A wire in between joins with the single-wire gates that open it.
    """
    line, merged = np.argsort(position).tolist(), list[_Cluster]()
    for cluster in sorted(clusters, key=lambda each: position[list(each.wires)].min()):
        places = position[list(cluster.wires)]
        new = _Cluster(set(line[places.min() : places.max() + 1]), cluster.ops)
        if merged and not merged[-1].wires.isdisjoint(new.wires):
            last = merged.pop()
            new = _Cluster(last.wires | new.wires, last.ops + new.ops)
        if len(new.wires) > MAX_START_WIRES:
            return clusters
        merged.append(new)
    fresh = {wire: cluster for cluster in merged for wire in cluster.wires}
    for wire in (wire for cluster in clusters for wire in cluster.wires):
        del fresh[wire]
    if not fresh and len(merged) == len(clusters):
        return clusters
    merged_ops = {id(cluster): list(cluster.ops) for cluster in merged}
    for index, wires in enumerate(on):
        if len(wires) == 1 and wires[0] in fresh:
            merged_ops[id(fresh[wires[0]])].append(index)
        else:
            for wire in wires:
                fresh.pop(wire, None)
    return [cluster._replace(ops=sorted(merged_ops[id(cluster)])) for cluster in merged]


def _widest(clusters: Iterable[_Cluster]) -> int:
    return max(len(cluster.wires) for cluster in clusters)


def _without(circuit: Operators, clusters: Iterable[_Cluster]) -> Operators:
    return circuit.replaced({k: nothing_like(circuit.ops[k]) for c in clusters for k in c.ops})


def _replaced(
    circuit: Operators,
    wires: Sequence[Hashable],
    clusters: list[_Cluster],
    position: Array,
    axes: Array,
) -> Operators | None:
    """The circuit with a prepared state for each cluster, if all are Gaussian in this frame."""
    new = {}
    for cluster in clusters:
        line = tuple(sorted(cluster.wires, key=position.__getitem__))
        labels = [wires[k] for k in line]
        own = Operators(
            [circuit.ops[k] for k in cluster.ops], [circuit.slots[k] for k in cluster.ops]
        )
        try:
            gates = prepared_gates(own, labels, line, axes[list(line)])
        except NotUnitaryError:
            return None
        if not gates:
            return None
        new[cluster.ops[0]] = Prepared(gates, labels)
    return _without(circuit, clusters).replaced(new)
