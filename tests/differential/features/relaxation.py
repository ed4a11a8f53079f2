"""Channels that are not Pauli noise."""

from ..case import CHANNELS
from .dynamic import probability


@CHANNELS.add(4)
def relaxation(case):
    if not case.shots and case.chance(0.9):
        return None
    wire, p = case.wires(case.some_positions(1)), probability(case)
    t2 = case.pick(0.4, 1.0, 1.7)  # on either side of t1, where PennyLane has two formulas
    arguments = {
        "AmplitudeDamping": p,
        "GeneralizedAmplitudeDamping": f"{p}, {case.pick(0.0, 0.3, 1.0)}",
        "ResetError": f"0.5 * {p}, {case.pick(0.0, 0.3, 0.5)}",
        "ThermalRelaxationError": f"{p}, 1.0, {t2}, {case.pick(0.1, 0.8)}",
    }
    name = case.pick("AmplitudeDamping", *arguments)
    case.note("relaxation", name)
    return f"qml.{name}({arguments[name]}, {wire})"
