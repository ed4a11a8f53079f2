"""Draw a case from the writers that the files of this folder register."""

import importlib
import pkgutil
import random

import numpy as np

from ..case import CIRCUITS, MEASUREMENTS, Case
from ..limits import may_refuse
from .settings import choose_settings

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def draw(seed):
    case = Case(seed, random.Random(seed), np.random.default_rng(seed))
    choose_settings(case)
    family = CIRCUITS.write(case)
    case.settings.add(family)
    for _ in range(case.pick(1, 1, 2, 3)):
        _add_measurement(case)
    return case


def _add_measurement(case):
    """Draw again, a few times, if the measurement alone would let the device refuse the case."""
    is_supported = not may_refuse(case.features)
    for _ in range(3):
        case.add_measurement(MEASUREMENTS.write(case))
        if not (is_supported and may_refuse(case.features)):
            return
        last = case.measurements.pop()
    case.measurements.append(last)
