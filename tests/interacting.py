"""Circuits with a few non-Gaussian gates, and their comparison with ``default.qubit``."""

import numpy as np
import pennylane as qml


def matchgates(n, rng, depth=2):
    """Layers of hopping and pairing that reach every bond."""
    ops = []
    for layer in range(depth):
        for j in range(layer % 2, n - 1, 2):
            a, b, c = rng.uniform(0.4, 2.6, 3)
            ops += [qml.IsingXY(a, [j, j + 1]), qml.IsingXX(b, [j, j + 1]), qml.RZ(c, j)]
    return ops


def around(gates, n, seed=0, displaced=True):
    """The gates between layers that leave none of them at an edge of the circuit."""
    rng = np.random.default_rng(seed)
    ops = [qml.RY(rng.uniform(0.4, 2.6), j) for j in range(n)] if displaced else [qml.X(1)]
    ops += matchgates(n, rng, 3)
    for gate in gates:
        ops += [gate, *matchgates(n, rng, 3)]
    return ops


def run(ops, measurements, n, allowed=12, shots=None, name="dgauss", **options):
    if name == "dgauss":
        options |= {"max_non_gaussian": allowed, "seed": 0}
    tape = qml.tape.QuantumScript(ops, measurements, shots)
    (result,) = qml.execute([tape], qml.device(name, wires=n, **options), diff_method=None)
    return result if len(measurements) > 1 else (result,)


def check(ops, measurements, n, allowed=12):
    expected = run(ops, measurements, n, name="default.qubit")
    for got, want in zip(run(ops, measurements, n, allowed), expected, strict=True):
        assert np.shape(got) == np.shape(want)
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-11)


def qnode(ops, measurements, n, allowed=0):
    def circuit():
        for op in ops:
            qml.apply(op)
        return [qml.apply(m) for m in measurements]

    return qml.QNode(circuit, qml.device("dgauss", wires=n, max_non_gaussian=allowed))
