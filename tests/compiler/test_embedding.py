import numpy as np
import pennylane as qml
import pytest
from references import (
    close,
    close_up_to_phase,
    embedding_unitary,
    random_rotation,
    run,
    unitary_matrix,
    word,
)

import pennylane_dgauss as dg


@pytest.mark.parametrize("connectivity", ["all", "line"])
@pytest.mark.parametrize("n", range(6))
def test_circuit_is_v(n, connectivity):
    ops = dg.compiler.embedding_circuit(range(n + 1), connectivity)
    close_up_to_phase(unitary_matrix(ops, range(n + 1)), embedding_unitary(n))
    assert {op.name for op in ops} <= {"S", "Adjoint(S)", "Hadamard", "CNOT"}
    pairs = [op.wires for op in ops if op.name == "CNOT"]
    assert len(pairs) == 2 * n
    assert all(target == (n if connectivity == "all" else j + 1) for j, target in pairs)


def test_operator_has_the_exact_phase():
    close(dg.EvenEmbedding(range(4)).matrix(), embedding_unitary(3))


def test_embedding_on_500_wires(rng):
    n = 500
    rotation = random_rotation(rng, 2 * n + 1)
    ops = [dg.GaussianRotation(rotation, range(n)), qml.H(n), dg.EvenEmbedding(range(n + 1))]
    parity = qml.expval(word("Z" * (n + 1), range(n + 1)))
    covariance, sign = run("dgauss", ops, [dg.covariance(), parity], n + 1)
    state = dg.GaussianState.product([[0, 0, 1]] * n).evolve(rotation)
    close((covariance, sign), (state.embed().covariance, -1))
    close(covariance[-1], np.zeros(2 * n + 3))


def test_unknown_connectivity():
    with pytest.raises(ValueError, match="'all', 'line'"):
        dg.compiler.embedding_circuit([0, 1], "star")
