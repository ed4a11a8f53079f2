"""Read operators and observables as Pauli rotations and sums of words."""
