"""TEMPORARY: combinations of features with a fault that is not yet fixed. They are not run.

This list is to become empty, and this file to go. ``--known-faults`` runs these cases too.
"""

from .case import has

KNOWN_FAULTS = {
    "gradient noise|measure": "the device does not yet differentiate these itself",
    "gradient shots": "the shift rule falls back on finite differences",
    "second-order": "zero for mixed derivatives; raw errors",
    "basis-rotation-real-as-complex": "differs from default.qubit",
    "wires-none all-wires": "another wire order than default.qubit's",
    "ring-without-parity evolve": "the terms of one exponential are taken as gates in a row",
    "gradient parameter-shift var": "the shift rule is wrong for the variance of a sum",
    "!numpy shots|noise|measure|parameter-shift|finite-diff "
    "trainable-coefficient|trainable-displaced-unitary": "raw errors or refusals, even of a value",
    "gradient parameter-shift|finite-diff trainable-batched": "PennyLane's raw error",
}


def has_known_fault(features):
    return any(has(features, combination) for combination in KNOWN_FAULTS)
