"""Simulate and compile matchgate (displaced Gaussian) circuits with PennyLane."""

from . import _checkout  # noqa: F401

# isort: split
import pennylane_dgauss.compiler as compiler
from pennylane_dgauss.compiler.embedding import EvenEmbedding
from pennylane_dgauss.compiler.matchgate import Matchgate
from pennylane_dgauss.compiler.operators import (
    DisplacedGaussianUnitary,
    GaussianRotation,
    GaussianStatePrep,
)
from pennylane_dgauss.compiler.protocols import (
    FermionicConvolution,
    gaussian_state_test,
    gaussian_unitary_test,
)

from .device.explain import explain
from .gaussianity import is_gaussian_state, is_gaussian_unitary
from .hamiltonians import ground_state, thermal_state
from .layers import MatchgateLayers
from .lowering.errors import NotGaussianError
from .lowering.lower import rotation
from .measurement.covariance import covariance
from .measurement.per_shot import per_shot
from .state import GaussianState, embed_rotation

__version__ = "0.1.0"
__all__ = [
    "DisplacedGaussianUnitary",
    "EvenEmbedding",
    "FermionicConvolution",
    "GaussianRotation",
    "GaussianState",
    "GaussianStatePrep",
    "Matchgate",
    "MatchgateLayers",
    "NotGaussianError",
    "compiler",
    "covariance",
    "embed_rotation",
    "explain",
    "gaussian_state_test",
    "gaussian_unitary_test",
    "ground_state",
    "is_gaussian_state",
    "is_gaussian_unitary",
    "per_shot",
    "rotation",
    "thermal_state",
]
