"""Circuits that no rewrite makes Gaussian: find the few gates at fault, and which of them matter.

``reading`` reads operators in the way that leaves the least to pay for, and ``costly`` makes
factors of the steps that are no planes. ``cone`` finds the steps that a measured term depends on.
``choice`` takes the line and frame with the fewest doublings, and ``groups`` cuts out one small
circuit for each set of terms that see the same non-Gaussian gates.
"""
