"""Whole circuits: an input, a body of gates, and closing gates, on a chain or a ring."""

import numpy as np
from references import random_state

from ..case import CIRCUITS
from . import dynamic, words
from .gates import exponential, single_qubit_gate, wrapped_gate


def add_basis_input(case):
    """An eigenstate of each letter that plays Z, so that the parity is definite."""
    if case.chance(0.6):
        positions = case.random.sample(range(case.n), case.n)
        bits = [case.pick(0, 1) for _ in positions]
        case.add_gate(f"qml.BasisState(np.array({bits}), {case.wires(positions)})", "input")
    for j, letters in enumerate(case.frame):
        if letters[2] != "Z":
            case.add_gate(dynamic.FROM_Z[letters[2]].format(case.wire(j)), "input")


def add_product_input(case):
    if case.chance(0.1):
        angles = case.rng.uniform(-3, 3, case.n).round(2)
        angles = case.trainable_array(angles) if case.trains() else case.array(angles)
        arguments = f"{angles}, {case.wires(range(case.n))}, {case.pick('X', 'Y')!r}"
        case.add_gate(f"qml.AngleEmbedding({arguments})", "opening")
        return
    for j in case.some_positions(case.n):
        case.add_gate(single_qubit_gate(case, j), "opening")


def add_gaussian_input(case):
    size, pure = case.random.randint(1, min(case.n, 4)), case.chance(0.5)
    rho, wires = random_state(case.rng, size, pure, case.chance(0.5)), case.wires(range(size))
    if not pure:
        case.settings.add("mixed-input")
    if pure and case.chance(0.5):
        source = f"qml.StatePrep({case.array(np.linalg.eigh(rho)[1][:, -1])}, {wires})"
    else:
        source = f"dg.GaussianStatePrep(dg.GaussianState.from_dense({case.array(rho)}), {wires})"
    case.add_gate(source, "input", "gaussian-input")


def add_any_input(case):
    if "frame" not in case.settings and case.chance(0.12):
        add_gaussian_input(case)
        return
    if case.chance(0.4):
        add_basis_input(case)
    if case.chance(0.7):
        add_product_input(case)


def add_gate(case):
    case.add_gate(wrapped_gate(case))


def add_sandwich(case):
    """A bond's rotation, written with two CNOTs."""
    j = case.random.randrange(case.n - 1)
    control, target = case.pick((j, j + 1), (j + 1, j))
    shared = set(case.frame[j][:2]) & set(case.frame[j + 1][:2]) - {"Y"}
    if shared:
        letter, cnot = min(shared), f"qml.CNOT({case.wires([control, target])})"
        inner = f"qml.R{letter}({case.angle()}, {case.wire(control if letter == 'X' else target)})"
        case.add_gate(f"{cnot}; {inner}; {cnot}", "sandwich")


def add_body(case, extras=()):
    """A bond between all neighbours, more gates, and what each of ``extras`` adds, shuffled."""

    def bond(j):
        word = {j: case.pick("X", "X", "Y"), j + 1: case.pick("X", "X", "Y")}
        return lambda case: case.add_gate(words.rotation(case, word, case.angle()))

    adders = [bond(j) for j in range(case.n - 1) if case.chance(0.9)]
    adders += [add_gate] * case.random.randint(1, 6) + list(extras)
    if case.n > 1 and case.chance(0.08):
        adders.append(add_sandwich)
    is_noisy = case.chance(0.35 if case.shots else 0.17)
    if is_noisy:
        adders += [dynamic.add_noise] * case.pick(1, 2, 3)
    if case.chance(0.35 if case.shots else 0.1 if is_noisy else 0.22):
        adders += [dynamic.add_mid_measurement] * case.pick(1, 2, 3)
        adders += [dynamic.add_conditioned_gate] * case.pick(0, 2, 3)
    case.random.shuffle(adders)
    for add in adders:
        add(case)


def add_closing_gates(case):
    if case.chance(0.35):
        for j in case.some_positions(case.n):
            case.add_gate(single_qubit_gate(case, j), "closing")
        if case.chance(0.1):
            case.add_gate(dynamic.one_wire_pauli_noise(case), "noise", "closing-noise")


def add_closing_bond(case):
    case.add_gate(words.rotation(case, words.closing_bond(case), case.angle()))


def add_ring_exponential(case, more_terms=()):
    bonds = [{j: "X", (j + 1) % case.n: "X"} for j in range(case.n)]
    fields = [{j: "Z"} for j in case.some_positions(3)]
    terms = [*bonds, *fields, *more_terms]
    case.add_gate(exponential(case, terms, case.pick("evolve", "trotter")), "closing-bond")


def ring_closer(case):
    return add_ring_exponential if case.chance(0.25) else add_closing_bond


def add_stray_gate(case):
    """A gate that is seldom Gaussian where it stands."""
    kind, (i, j) = case.random.random(), case.random.sample(range(case.n), 2)
    if kind < 0.25:
        source = single_qubit_gate(case, i)
    elif kind < 0.45:
        source = f"qml.{case.pick('CZ', 'CNOT', 'SWAP', 'ISWAP', 'CY')}({case.wires([i, j])})"
    elif kind < 0.6:
        name = case.pick("ControlledPhaseShift", "CRX", "IsingXY", "SingleExcitationPlus")
        source = f"qml.{name}({case.angle()}, {case.wires([i, j])})"
    elif kind < 0.8:
        source = words.rotation(case, words.any_word(case), case.angle())
    else:
        terms = [words.any_word(case, 2), words.pair(case), words.pair(case)]
        source = exponential(case, terms, case.pick("evolve", "evolve", "trotter"))
    case.add_gate(source, "stray-gate")


@CIRCUITS.add(60)
def chain(case):
    add_any_input(case)
    add_body(case)
    add_closing_gates(case)
    return "chain"


@CIRCUITS.add(14)
def ring(case):
    if case.n < 3:
        return None
    case.settings |= {"ring", "even"}
    add_basis_input(case)
    add_body(case, [ring_closer(case)])
    add_closing_gates(case)
    return "ring"


@CIRCUITS.add(4)
def ring_without_parity(case):
    """The input, a gate, or one term of the ring's own exponential mixes the parities."""
    if case.n < 3:
        return None
    case.settings.add("ring")
    if case.chance(0.3):
        add_basis_input(case)
        add_ring_exponential(case, [{case.pick(0, case.n - 1): case.pick("X", "Y")}])
    else:
        case.pick(add_any_input, add_basis_input)(case)
        add_body(case, [ring_closer(case)])
    add_closing_gates(case)
    return "ring-without-parity"


@CIRCUITS.add(5)
def nearly_gaussian(case):
    """One stray gate. The device may refuse it, but must not mistake it for a Gaussian one."""
    if case.n < 2:
        return None
    add_any_input(case)
    add_body(case, [add_stray_gate])
    add_closing_gates(case)
    return "nearly-gaussian"
