"""Rings from any input, whose state is a sum of two Gaussian ones."""

from ..case import CIRCUITS
from .circuits import add_any_input, add_body, add_closing_gates, ring_closer


@CIRCUITS.add(10)
def ring_from_any_input(case):
    if case.n < 3:
        return None
    case.settings.add("ring")
    add_any_input(case)
    case.settings.add("even")  # from here on, only Pauli gates change the parity
    add_body(case, [ring_closer(case) for _ in range(case.pick(1, 2, 3))])
    add_closing_gates(case)
    return "ring-any-input"
