import numpy as np
import pytest
import scipy.linalg
from references import close
from scipy.stats import ortho_group

from pennylane_dgauss.gaussian.polarizations import polarizations


def with_modes(values, side):
    pairs = np.kron(np.diag(values), [[0, 1], [-1, 0]])
    return np.pad(pairs, (0, side - len(pairs)))


@pytest.mark.parametrize("side", [1, 2, 63, 64, 65, 130, 512, 513])
def test_known_modes_in_a_random_basis(side, rng):
    values = np.sort(rng.choice([0, 1, 1 - 1e-9, 1e-9, *rng.random(6)], (2, side // 2)))[:, ::-1]
    basis = ortho_group.rvs(side, random_state=rng) if side > 1 else np.eye(1)
    matrices = np.array([basis @ with_modes(row, side) @ basis.T for row in values])
    kept = matrices.copy()
    close(polarizations(matrices), values, 1e-13)
    assert np.array_equal(matrices, kept)


@pytest.mark.parametrize("coupling", [0, 1e-160, 1e-30, 1e-17])
def test_rows_that_are_zero_or_nearly_so(coupling, rng):
    values = np.array([1.0] * 20 + [0.5] * 10 + [0.0] * 10)
    noise = coupling * rng.normal(size=(80, 80))
    matrix = scipy.linalg.block_diag(np.zeros((20, 20)), with_modes(values[:30], 60))
    close(polarizations(matrix + noise - noise.T), values, 1e-13)
