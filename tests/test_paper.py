"""One test for each correction in docs/paper.md: the paper's form fails, and ours holds."""

import numpy as np
import pennylane as qml
import pytest
from references import (
    PAULI,
    close,
    close_up_to_phase,
    convolution_overlap,
    embedding_unitary,
    gammas,
    random_rotation,
    random_state,
    two_qubit_size,
    unitary_matrix,
    word_matrix,
)

import pennylane_dgauss as dg

PLUS = np.full((2, 2), 0.5)


def test_sign_of_z():
    close(1j * gammas(1)[0] @ gammas(1)[1], -PAULI["Z"])
    assert dg.GaussianState.product([[0, 0, 1]]).covariance[0, 1] == -1


def test_not_every_mixed_product_is_gaussian():
    assert dg.is_gaussian_state(np.kron(PLUS, np.eye(2) / 2))
    assert not dg.is_gaussian_state(np.kron(np.eye(2) / 2, PLUS))
    with pytest.raises(dg.NotGaussianError, match="wire 0 is mixed"):
        dg.GaussianState.product([[0, 0, 0], [1, 0, 0]])


@pytest.mark.parametrize("pure", [True, False])
def test_only_pure_states_embed_as_gaussian_ones(rng, pure):
    v = embedding_unitary(3)
    embedded = v @ np.kron(random_state(rng, 3, pure), PLUS) @ v.conj().T
    close(np.trace(embedded @ word_matrix("ZZZZ")), -1)
    assert dg.is_gaussian_state(embedded) == pure


def test_the_papers_circuit_is_the_inverse_of_v():
    ours = dg.compiler.embedding_circuit(range(3))
    middle = len(ours) // 2
    papers = [*ours[:middle], qml.S(2), *ours[middle + 1 :]]
    close(unitary_matrix(ours, range(3)), np.exp(-1j * np.pi / 4) * embedding_unitary(2))
    close_up_to_phase(unitary_matrix(papers, range(3)), embedding_unitary(2).conj().T)


def test_convolution_angle():
    cat = np.eye(16)[[0, 15]].sum(axis=0) / np.sqrt(2)
    close(convolution_overlap(cat, np.pi / 4), 1)
    mixed = dg.FermionicConvolution(range(8)).matrix() @ np.kron(cat, cat)
    close(np.linalg.norm(cat @ mixed.reshape(16, 16)) ** 2, 9 / 16)


def test_overlap_of_two_displaced_states(rng):
    rho, sigma = random_state(rng, 3), random_state(rng, 3, pure=False)
    first, second = map(dg.GaussianState.from_dense, (rho, sigma))
    assert first.mean.any() and second.mean.any()
    close(first.overlap(second), np.trace(rho @ sigma))


def test_a_covariance_may_have_any_rank():
    close(dg.GaussianState(np.zeros((5, 5))).to_dense(), np.eye(4) / 4)


def test_synthesis_is_quadratic(rng):
    n = 12
    rotation = random_rotation(rng, 2 * n + 1)
    assert len(dg.compiler.synthesize(rotation, target="ising")) == n * (2 * n + 1)
    assert two_qubit_size(dg.compiler.synthesize(rotation))[0] == n * (n - 1) // 2
