"""The dictionaries of ``qml.counts``."""

from math import ceil, log10

import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.tolerances import OUTCOME_DIGITS

Counts = dict[str | float, np.int64]


def all_bits(width: int) -> Array:
    """Every row of ``width`` bits, in counting order."""
    return np.indices((2,) * width, np.int8).reshape(width, 2**width).T


def count_bits(rows: Array, possible: Array) -> Counts:
    """How often each row of bits occurs. The ``possible`` rows get a key even if they never do."""
    if not rows.shape[1]:  # NumPy has no strings of length zero
        return {"": np.int64(len(rows))}
    digits = np.ascontiguousarray(np.concatenate([rows, possible]) + ord("0"), np.uint8)
    strings, which = np.unique(digits.view(f"S{rows.shape[1]}")[:, 0], return_inverse=True)
    counts = np.bincount(which[: len(rows)], minlength=len(strings))
    return dict(zip(strings.astype(str), counts, strict=True))


def count_values(values: Array, possible: Array, bound: float) -> Counts:
    """How often each value occurs. The ``possible`` ones get a key even if they never do.

    Values that differ only by the rounding of numbers as large as ``bound`` are one outcome.
    """
    levels, which = np.unique(np.concatenate([values, possible]), return_inverse=True)
    counts = np.bincount(which[: len(values)], minlength=len(levels))
    bound = max(bound, np.abs(levels).max())
    whole = bound < 2**52 and (levels == levels.round()).all()  # larger floats are always whole
    if whole or levels.dtype.kind == "i":
        return dict(zip(levels + 0, counts, strict=True))  # adding zero turns -0.0 into 0.0
    decimals = OUTCOME_DIGITS - ceil(log10(bound))
    # Rounding alone could part two neighbours, so a new outcome starts only after a gap.
    starts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 10.0**-decimals)
    keys = [np.float64(round(level, decimals) + 0.0) for level in levels[starts].tolist()]
    return dict(zip(keys, np.add.reduceat(counts, starts), strict=True))
