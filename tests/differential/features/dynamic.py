"""Noise, mid-circuit measurements and gates that depend on their outcomes."""

from ..case import CHANNELS
from .gates import wrapped_gate

MAX_OUTCOMES = 3

# Gates that take each letter to Z, and back.
TO_Z = {"X": "qml.H({})", "Y": "qml.RX(np.pi / 2, {})"}
FROM_Z = {"X": "qml.H({})", "Y": "qml.RX(-np.pi / 2, {})"}


def probability(case):
    if case.trains(0.3):
        return case.trainable(round(case.random.uniform(0.1, 0.7), 3))
    return repr(case.pick(0.0, 0.5, 1.0, 0.1, 0.25, round(case.random.random(), 3)))


@CHANNELS.add(8)
def one_wire_pauli_noise(case):
    name = case.pick("BitFlip", "PhaseFlip", "DepolarizingChannel", "PhaseDamping")
    case.note(name)
    return f"qml.{name}({probability(case)}, {case.wires(case.some_positions(1))})"


@CHANNELS.add(2)
def pauli_error(case):
    positions = case.some_positions(3)
    letters = "".join(case.pick("X", "Y", "Z") for _ in positions)
    case.note("PauliError")
    return f"qml.PauliError({letters!r}, {probability(case)}, {case.wires(positions)})"


def add_noise(case):
    case.add_gate(CHANNELS.write(case), "noise")


def add_mid_measurement(case):
    """Measure the letter that plays Z on some wire."""
    if len(case.outcomes) == MAX_OUTCOMES:
        return
    j, name = case.random.randrange(case.n), f"m{len(case.outcomes)}"
    arguments = [wire := case.wire(j)]
    if case.chance(0.3):
        arguments.append("reset=True")
        case.note("reset")
    if case.chance(0.2):
        arguments.append(f"postselect={case.pick(0, 1)}")
        case.note("postselect")
        if case.shots:
            case.qnode_options["postselect_mode"] = case.pick("hw-like", "fill-shots")
    source = f"{name} = qml.measure({', '.join(arguments)})"
    if (letter := case.frame[j][2]) != "Z":
        source = f"{TO_Z[letter].format(wire)}; {source}; {FROM_Z[letter].format(wire)}"
    case.outcomes.append(name)
    case.add_gate(source, "measure")


def add_conditioned_gate(case):
    if not case.outcomes:
        return
    m, other = case.pick(*case.outcomes), case.pick(*case.outcomes)
    condition = case.pick(m, m, f"~{m}", f"{m} & {other}", f"{m} + {other} == 1")
    branches = [f"lambda: {wrapped_gate(case)}" for _ in range(case.pick(1, 1, 1, 2))]
    case.add_gate(f"qml.cond({condition}, {', '.join(branches)})()", "cond")
