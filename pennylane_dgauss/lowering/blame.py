"""Name the operator that keeps a circuit from fitting, the cause, and a way out."""

from collections.abc import Hashable, Sequence
from enum import IntEnum

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import Controlled

from ..gaussian.arrays import Array
from ..gaussian.words import Z
from .circuit import Circuit, Kind
from .errors import NotGaussianError, describe_wires, not_gaussian
from .placement import segment_starts
from .search.memory import Fit


class Cause(IntEnum):
    """Why a step is no plane. The lowest is named, since mending a later one would not help."""

    MANY_BODY = 0  # an interaction on three or more wires, which also misleads the search
    INTERACTION = 1
    MISSING_STRING = 2
    MEASUREMENT = 3
    RING = 4
    SINGLE_WIRE = 5


def blame(
    nearest: Fit, ops: Sequence[Operator], wires: Sequence[Hashable], free_edges: bool = True
) -> NotGaussianError:
    """The error for a circuit of ``ops`` on the device's ``wires`` that has no layout."""
    circuit, misfits = nearest.rewrite.circuit, nearest.misfits
    causes, origin = _causes(circuit, misfits), circuit.steps.origin[misfits]
    first = np.lexsort((origin, causes))[0]
    step, index = misfits[first], int(origin[first])
    lo, hi = (end[circuit.steps.word[step]] for end in circuit.ends())
    line = [wires[k] for k in np.argsort(nearest.rewrite.position)]
    match Cause(causes[first]):
        case Cause.MANY_BODY | Cause.INTERACTION:
            reason = _interaction(ops[index], causes[first] == Cause.MANY_BODY)
        case Cause.RING:
            reason = _ring(line[lo], line[hi], free_edges)
        case Cause.MISSING_STRING:
            axes = nearest.rewrite.axes[np.argsort(nearest.rewrite.position)]
            reason = _missing_string(line[lo + 1 : hi], axes[lo : hi + 1])
        case Cause.MEASUREMENT:
            reason = (
                "What it measures or damps is not a Majorana pair in this circuit's frame, as Z on "
                "one wire and XX on neighbours are in the standard one. Measure at the end"
            )
        case Cause.SINGLE_WIRE:
            reason = _single_wire(circuit, step, lo, free_edges)
    return not_gaussian(ops[index], index, f"{reason}, or use default.qubit.")


def _causes(circuit: Circuit, misfits: Array) -> Array:
    """A pair on several wires has X or Y at both of its ends, and Z on every wire between."""
    words, steps = circuit.words, circuit.steps
    word, (lo, hi) = steps.word[misfits], circuit.ends()
    off_axis = words.letter != Z
    has_ends = off_axis[words.start[word]] & off_axis[words.start[word + 1] - 1]
    hops = has_ends & (np.bincount(words.owner, off_axis, words.size)[word] == 2)
    hops &= ~steps.from_clifford[misfits]  # a CZ is not meant as a hop, in any frame
    fitting = np.delete(steps.word, misfits)
    first = np.append(segment_starts(lo[fitting], hi[fitting], circuit.num_wires), -1)
    spans_a_chain = (first[hi[word]] == lo[word]) & (first[hi[word] + 1] != lo[word])
    weight = words.weight[word]
    cases = {
        Cause.MEASUREMENT: steps.kind[misfits] == Kind.MEASUREMENT,
        Cause.SINGLE_WIRE: weight == 1,
        Cause.RING: hops & spans_a_chain & (weight == 2),
        Cause.MISSING_STRING: hops & (weight <= hi[word] - lo[word]),
        Cause.MANY_BODY: weight > 2,
    }
    return np.select(list(cases.values()), list(cases), Cause.INTERACTION)


def _interaction(op: Operator, many_body: bool) -> str:
    if many_body and isinstance(op, Controlled):
        return (
            "A control multiplies each term of the generator by Z on its own wire, which makes an "
            "interaction of a Majorana pair. Run each value of the control as a circuit of its own"
        )
    if many_body:
        return (
            "On the best line that was found, it holds a product of four or more Majorana "
            "operators, as a double excitation does on any line. If it is a Jordan-Wigner string, "
            "give the device its wires in that order. Leave such terms out otherwise"
        )
    return (
        "It is not quadratic in the Majorana operators of the other gates, as ZZ is not beside "
        "XX and Z. Use a matchgate"
    )


def _ring(first: Hashable, last: Hashable, free_edges: bool) -> str:
    start = f"Its bond on {describe_wires([first, last])} closes a ring"
    if not free_edges:
        return f"{start}, so it depends on the parity and has no rotation. Leave that bond out"
    return (
        f"{start}, which runs only while the product of the Paulis that play Z is conserved. Here "
        "another operation mixes its two values between the ring's first and last closing bond, or "
        "before a measurement, or a second ring or chain has no definite one either. Move such "
        "gates to the start or the end, leave that bond out"
    )


def _missing_string(between: Sequence[Hashable], axes: Array) -> str:
    letters = {"XYZ"[axis] for axis in axes[1:-1]}
    string = letters.pop() if len(letters) == 1 else "the Pauli that plays Z"
    advice = "Add that string with qml.PauliRot"
    if (axes == Z).all():
        advice += " or qml.FermionicSingleExcitation, route the gate with qml.FermionicSWAP"
    return (
        "Its wires are not neighbours on the line of the other gates, so it lacks the "
        f"Jordan-Wigner string of a fermion: {string} on {describe_wires(between)}. {advice}"
    )


def _single_wire(circuit: Circuit, step: int, wire: int, free_edges: bool) -> str:
    if circuit.steps.kind[step] == Kind.BLOCK_PAIR:
        return "It displaces its first wire, which is not the line's first. Start the line there"
    if not free_edges:
        return "Only the first wire takes more than Z rotations and Pauli gates. Move it there"
    if (circuit.polarization != 1).any() and wire == circuit.num_wires - 1:
        return "The last wire takes any gate only in a pure state. Move it to the circuit's end"
    if (circuit.polarization[:wire] != 1).any():
        return (
            "After the line's first mixed wire, an inner wire takes only Z rotations and Pauli "
            "gates, even at the start. Move it after the wire's last two-qubit gate"
        )
    return (
        "Between entangling gates, an inner wire takes only Z rotations and Pauli gates (or "
        "those of the circuit's own frame). Move it before the wire's first two-qubit gate or "
        "after its last"
    )
