"""Factor rotations and pure states into gates on neighbouring wires, on arrays alone.

    choice.py       try the methods, check their errors, and keep the smallest circuit
    elimination.py  the exact methods for any input
    cutting.py      shallow circuits for banded rotations
    states.py       short and shallow circuits for states with local correlations
    reordering.py   the same circuit in fewer layers
    staircases.py   lists of gates, and the staircases that all local methods are made of
    mesh.py         a finished circuit
    orbitals.py     input that conserves the particle number, as complex matrices
    distances.py    the errors that a tolerance bounds

Most methods take a matrix with ``width`` indices a wire. That is a real matrix on the Majorana
operators, with width 2, or a complex one on the orbitals, with width 1, where the particle number
is conserved. In both a circuit is a unitary matrix ``R``, and a pure state is an anti-Hermitian
unitary matrix ``M`` that moves as ``M → R M R†``.

Whole inputs are *padded*: they start with one more wire, which is no qubit. Its second index is
the displacement's. Its first is the null vector's for a state, and no gate may move it.
"""
