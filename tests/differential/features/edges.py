"""Gates that are not Gaussian but cost nothing at the start or the end; and other forms."""

import numpy as np
from references import random_state

from ..case import CIRCUITS
from . import words
from .circuits import add_any_input, add_basis_input, add_body, add_closing_gates


def add_clifford_gates(case):
    for _ in range(case.pick(1, 2, 4)):
        i, j = case.random.sample(range(case.n), 2)
        source = f"qml.{case.pick('CNOT', 'CZ', 'SWAP', 'CY')}({case.wires([i, j])})"
        case.add_gate(source, "clifford-end")
        if case.chance(0.3):
            case.add_gate(f"qml.{case.pick('H', 'S', 'SX')}({case.wire(i)})", "clifford-end")


def add_classical_gates(case):
    """Gates that are diagonal or permute bits, which samples and probabilities can follow."""
    for _ in range(case.pick(1, 2)):
        wires = case.wires(positions := case.some_positions(3))
        sources = [f"qml.MultiRZ({case.angle()}, {wires})"]
        if len(positions) == 2:
            sources = [f"qml.ControlledPhaseShift({case.angle()}, {wires})", f"qml.CNOT({wires})"]
        elif len(positions) == 3:
            sources += [f"qml.{name}({wires})" for name in ("Toffoli", "CSWAP", "CCZ")]
        case.add_gate(case.pick(*sources), "classical-end")


def add_final_measurements(case):
    """In any basis, since nothing follows on these wires."""
    add_closing_gates(case)
    for j in case.some_positions(2):
        case.outcomes.append(name := f"m{len(case.outcomes)}")
        reset = case.pick("", "", ", reset=True")
        case.add_gate(f"{name} = qml.measure({case.wire(j)}{reset})", "measure", "final-measure")


@CIRCUITS.add(5)
def free_end(case):
    if case.n < 2:
        return None
    add_any_input(case)
    add_body(case)
    case.pick(add_clifford_gates, add_clifford_gates, add_classical_gates, add_final_measurements)(
        case
    )
    return "free-end"


def add_bell_pairs(case):
    for j in range(case.pick(0, 0, 1) if case.n > 2 else 0, case.n - 1, 2):
        first = case.pick("qml.H({})", f"qml.RY({case.angle()}, {{}})").format(case.wire(j))
        case.add_gate(f"{first}; qml.CNOT({case.wires([j, j + 1])})", "input", "bell-pairs")


def add_w_state(case):
    size = min(case.n, 3)
    vector = np.zeros(2**size)
    vector[1 << np.arange(size)] = case.rng.normal(size=size)
    name = case.array(vector / np.linalg.norm(vector))
    source = f"qml.MottonenStatePreparation({name}, {case.wires(range(size))})"
    case.add_gate(source, "input", "w-state")


def add_diagonal_state(case):
    """A product of mixed bits, which is Gaussian; or at times a correlated one, which is not."""
    weights = np.kron(*([p, 1 - p] for p in case.rng.uniform(size=2)))
    if case.chance(0.2):
        weights = case.rng.dirichlet(np.ones(4))
        case.note("correlated-bits")
    case.settings.add("mixed-input")
    source = f"qml.QubitDensityMatrix({case.array(np.diag(weights))}, {case.wires([0, 1])})"
    case.add_gate(source, "input", "diagonal-state")


def add_inner_state(case):
    """An even Gaussian vector on wires that do not start the line."""
    vector = np.linalg.eigh(random_state(case.rng, 2, displaced=False))[1][:, -1]
    wires = case.wires([case.n - 2, case.n - 1])
    case.add_gate(f"qml.StatePrep({case.array(vector)}, {wires})", "input", "inner-state")


@CIRCUITS.add(4)
def free_start(case):
    if case.n < 2 or "frame" in case.settings:
        return None
    case.pick(add_bell_pairs, add_bell_pairs, add_w_state, add_diagonal_state, add_inner_state)(
        case
    )
    add_body(case)
    add_closing_gates(case)
    return "free-start"


def add_flip_by_rotation(case):
    """A rotation by 0 or π is a Pauli gate, so it may stand on an inner wire."""
    angle = case.pick("np.pi", "0.0", "-np.pi", "2 * np.pi")
    if case.batch_size:
        angle = case.batch(case.pick(0.0, np.pi) for _ in range(case.batch_size))
    case.add_gate(words.rotation(case, words.any_word(case, 2), angle), "flip")


def add_pauli_measurement(case):
    letters, positions = words.spelled(case, words.pair(case))
    case.outcomes.append(name := f"m{len(case.outcomes)}")
    source = f"{name} = qml.pauli_measure({letters!r}, {case.wires(positions)})"
    case.add_gate(source, "measure", "pauli-measure")


@CIRCUITS.add(3)
def other_forms(case):
    case.pick(add_any_input, add_basis_input)(case)
    add_body(case, [case.pick(add_flip_by_rotation, add_pauli_measurement)])
    add_closing_gates(case)
    return "other-forms"
