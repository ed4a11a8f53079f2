"""A few gates of any kind, on a device that allows them."""

from references import random_unitary

from ..case import CIRCUITS
from .circuits import add_any_input, add_body, add_closing_gates, add_stray_gate

WIDE_GATES = {"Toffoli": 3, "CCZ": 3, "CSWAP": 3, "DoubleExcitation": 4, "MultiRZ": 3}


def add_wide_gate(case):
    name = case.pick(*WIDE_GATES)
    if case.n < WIDE_GATES[name]:
        wires = case.wires(case.random.sample(range(case.n), 2))
        source = f"qml.QubitUnitary({case.array(random_unitary(case.rng, 4))}, {wires})"
    else:
        angle = f"{case.angle()}, " if name in ("DoubleExcitation", "MultiRZ") else ""
        wires = case.wires(case.random.sample(range(case.n), WIDE_GATES[name]))
        source = f"qml.{name}({angle}{wires})"
    case.add_gate(source, "stray-gate")


@CIRCUITS.add(10)
def non_gaussian(case):
    if case.n < 2:
        return None
    case.device_options["max_non_gaussian"] = 8
    add_any_input(case)
    add_body(case, case.pick([add_wide_gate], [add_stray_gate], [add_stray_gate] * 2))
    add_closing_gates(case)
    return "non-gaussian"
