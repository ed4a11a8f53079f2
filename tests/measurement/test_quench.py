"""Evolution for many times at once, and for very long ones."""

import numpy as np
import pennylane as qml
import pytest
from jacobians import JACOBIANS, differences, flattened
from pennylane.exceptions import DeviceError
from references import chain, close, run

X, Y, Z = qml.X, qml.Y, qml.Z
REAL = [X(0) @ X(1), X(1) @ X(2), Y(1) @ Y(2), Z(0), Z(1), Z(2)]


@pytest.mark.parametrize("framework", ["autograd", "torch"])
@pytest.mark.parametrize("words", [REAL, [*REAL[:4], X(0) @ Y(1), Y(0)]], ids=["real", "complex"])
@pytest.mark.parametrize("trains_input", [False, True])
def test_gradient_by_times_and_coefficients(rng, framework, words, trains_input):
    def circuit(x, time):
        qml.IsingXX(x[9] if trains_input else 0.4, [0, 1])
        qml.evolve(qml.dot([x[3 + k] for k in range(6)], words), time)
        qml.X(1), qml.IsingXX(0.3, [1, 2])
        return qml.expval(Z(0)), qml.expval(Z(1) @ Z(2) + X(0))

    ours, dense = (qml.QNode(circuit, qml.device(d, wires=3)) for d in ("dgauss", "default.qubit"))

    def one_by_one(x):
        return np.transpose([dense(x, time) for time in x[:3]]).ravel()

    def batched(x):
        return flattened(ours)(x, x[:3])

    x = rng.normal(size=10) * (np.arange(10) != 0) * (np.arange(10) != 8)  # a zero time and term
    close(batched(x), one_by_one(x))
    close(JACOBIANS[framework](batched, x), differences(one_by_one, x), 1e-7)


def test_a_wide_quench_follows_the_bessel_function():
    """One particle hops along a chain, and has not yet reached its ends."""
    from scipy.special import jv

    n, times = 300, np.linspace(0, 20, 12)
    bonds = [p(j) @ p(j + 1) for j in range(n - 1) for p in (X, Y)]
    ops = [X(150), qml.evolve(qml.dot([0.5] * len(bonds), bonds), times)]
    z = run("dgauss", ops, [qml.expval(Z(j)) for j in range(n)], n)
    close(np.array(z), 1 - 2 * jv(np.arange(n)[:, None] - 150, 2 * times) ** 2)


def test_a_long_time_conserves_the_energy_or_is_refused():
    hamiltonian = chain(range(4), 0.5)
    energy = [qml.expval(hamiltonian)]
    close(run("dgauss", [qml.evolve(hamiltonian, 1e8)], energy), 2.0, 1e-12)
    for time in (1e15, np.array([1.0, -1e15])):
        with pytest.raises(DeviceError, match="rounding error.*shorter time"):
            run("dgauss", [qml.evolve(hamiltonian, time)], energy)
