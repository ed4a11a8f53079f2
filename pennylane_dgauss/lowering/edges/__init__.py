"""Gates that are not Gaussian, and yet cost nothing at an edge of a circuit.

At the ``start``, a few wires are simulated densely, and may end up in a Gaussian state. At the
``end``, gates are taken off the circuit and left to act on what is measured.
"""
