"""The combinations of features that the device may refuse, as the manual states them.

Such a case must still be right if it runs. Any other refusal is a failure, so that the test cannot
pass by refusing. ``"a b|c !d"`` means a, and b or c, and not d.
"""

from .case import has

LIMITS = [
    # Outside the Gaussian class.
    "correlated-bits",
    "stray-gate !non-gaussian",
    "non-gaussian measure|reset|relaxation|state|per-shot|shadow",
    "exact non-gaussian noise",
    "ring-without-parity",
    # A ring that has both parities, which these may give it, is a sum of two Gaussian states.
    "exact ring reset|noise|cond",
    "exact ring-any-input measure|mixed-input|state",
    "ring-any-input per-shot|shadow",
    "ring reset|noise|cond per-shot|shadow",
    # The search for a line and a frame is a heuristic, which these can mislead.
    "ring string|excitation",
    "frame string",
    "mixed-input sandwich",
    "mixed-input compress",  # it may reverse the line, which a mixed state does not allow
    # A noisy state is not Gaussian, so Wick's formula fails on it.
    "exact noise wick|closing|measure",
    "exact noise covariance frame|shuffled-line|ring",
    "exact noise word|sum shuffled-line|wires-none",  # a pair on one line is none on another
    "exact relaxation",
    "frame relaxation",  # it may act on a wire whose Z is not the frame's
    "shots postselect batched sample|sample-of-outcome|shadow|per-shot",  # their numbers differ
    "exact noise clifford-end|classical-end",  # a pair becomes a longer word
    # At the free edges.
    "trainable-classical-end|batched-classical-end word|sum|wick|covariance",
    "shots clifford-end|classical-end|final-measure sample|counts|var word|sum|wick",
    "clifford-end|classical-end|final-measure shadow|per-shot",
    "gradient entropy clifford-end|classical-end|final-measure",
    "trainable-bell-pairs batched",
    "free-start measure",  # a measurement may come before the start is complete
    "shots postselect batched clifford-end|classical-end|final-measure",
    "jit counts",  # the keys must be known beforehand
    # Derivatives.
    "second-order !max-diff-2",
    "gradient entropy parameter-shift|shots|second-order",
    "gradient postselect parameter-shift|shots|second-order",
    "gradient trainable-coefficient|trainable-displaced-unitary parameter-shift|shots|second-order",
    "gradient finite-diff trainable-batched|trainable-displaced-unitary",
    "gradient trainable-relaxation",
]


def may_refuse(features):
    return any(has(features, combination) for combination in LIMITS)
