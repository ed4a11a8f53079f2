"""Ground states."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pennylane as qml
import scipy.linalg

import pennylane_dgauss as dg

from .measure import Row, race


def bench_ground_state() -> Iterator[Row]:
    n, matrix = 1000, np.random.default_rng(0).normal(size=(2001, 2001))
    terms = [qml.X(j) @ qml.X(j + 1) for j in range(n - 1)] + [qml.Z(j) for j in range(n)]
    twists = [qml.X(j) @ qml.Y(j + 1) for j in range(n - 1)]
    real, twisted, peer = race(
        partial(dg.ground_state, qml.sum(*terms)),
        partial(dg.ground_state, qml.sum(*terms, *twists)),
        partial(scipy.linalg.eigh, matrix + matrix.T),
    )
    work, name = "ground state of the critical Ising chain, 1,000 wires", "one 2001² `eigh`"
    yield Row(work, real.seconds, name, peer.seconds, at_most=3)
    yield Row("the same with complex couplings", twisted.seconds, name, peer.seconds)
