"""The options that the compiler's functions and operators share."""

from collections.abc import Collection
from numbers import Real
from typing import NamedTuple

from pennylane_dgauss.lowering.values import to_numpy, untraced

from .targets import TARGETS

OBJECTIVES = ("count", "depth")


class Options(NamedTuple):
    target: str = "matchgate"
    optimize: str = "count"
    tolerance: float = 0.0


def checked_options(target: str, optimize: str, tolerance: float) -> Options:
    check_choice("target", target, TARGETS)
    check_choice("optimize", optimize, OBJECTIVES)
    number: object = tolerance
    if getattr(tolerance, "shape", None) == ():  # a scalar of any framework
        number = to_numpy(untraced(tolerance, "The tolerance")).item()
    if not isinstance(number, Real) or number < 0 or not number < 1:
        raise ValueError(f"tolerance must be a number from 0 to below 1, not {tolerance!r}.")
    return Options(target, optimize, float(number))


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
