"""From PennyLane circuits and observables to arrays, with every "not Gaussian" error.

``reading`` makes gates of operators, ``builder`` gathers those into a ``circuit`` of Pauli
rotations, and ``placement`` takes that as planes on a line. Only if that fails does ``search``
look for another line and frame. ``lower`` runs these stages.
"""
