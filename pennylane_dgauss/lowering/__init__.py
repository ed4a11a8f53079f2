"""From PennyLane circuits and observables to arrays, with every "not Gaussian" error.

``reader`` turns operators into ``items``, ``builder`` gathers those into a ``circuit`` of Pauli
rotations, and ``placement`` reads that as planes on a line. Only if that fails does ``frames``
look for another line and frame. ``lower`` runs these stages.
"""
