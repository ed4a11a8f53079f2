"""Every trajectory of a small circuit, as state vectors, from PennyLane's Kraus matrices."""

import numpy as np
import pennylane as qml
from references import fits_distribution, random_hermitian, run

import pennylane_dgauss as dg


def trajectories(ops, n):
    """Vectors whose squared norms are their probabilities."""
    found = [(np.eye(2**n, dtype=complex)[0], {})]
    for op in ops:
        found = [each for vector, bits in found for each in _children(vector, bits, op, n)]
    return np.array([vector for vector, _ in found])


def _children(vector, bits, op, n):
    if isinstance(op, qml.ops.Conditional):
        if not op.meas_val.concretize(bits):
            return [(vector, bits)]
        op = op.base
    if isinstance(op, qml.ops.MidMeasure):
        matrices = [np.outer(np.eye(2)[0 if op.reset else k], np.eye(2)[k]) for k in (0, 1)]
    else:
        matrices = (
            op.kraus_matrices() if isinstance(op, qml.operation.Channel) else [qml.matrix(op)]
        )
    vectors = [qml.math.expand_matrix(m, op.wires, range(n)) @ vector for m in matrices]
    # PennyLane adds 1e-14 under each square root.
    return [(v, bits | {op: k}) for k, v in enumerate(vectors) if np.vdot(v, v).real > 1e-12]


def check_trajectories(ops, n, rng, shots=3000):
    """Each shot ends in one of the circuit's trajectories, and each of those as often as it should.

    A random observable tells the states apart.
    """
    vectors, matrix = trajectories(ops, n), random_hermitian(rng, 2**n)
    chances = np.linalg.norm(vectors, axis=1) ** 2
    values = np.einsum("ka,ab,kb->k", vectors.conj(), matrix, vectors).real / chances
    measurement = dg.per_shot(qml.expval(qml.Hermitian(matrix, range(n))))
    drawn = run("dgauss", ops, [measurement], n, shots, int(rng.integers(2**31)))
    same = np.abs(np.concatenate([drawn, values])[:, None] - values) < 1e-6
    assert same.any(axis=1).all()
    first = same.argmax(axis=1)
    fits_distribution(first[:shots], np.bincount(first[shots:], chances) / chances.sum())
