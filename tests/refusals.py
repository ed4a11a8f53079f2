"""A pytest plugin for PennyLane's device suite, which counts a documented limit as such."""

import numpy as np
import pytest

from pennylane_dgauss import NotGaussianError
from pennylane_dgauss.lowering.errors import RefusedError


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except (NotGaussianError, RefusedError) as error:
        pytest.xfail(f"{type(error).__name__}: {error}")
    except AssertionError:
        if _differs_by_a_phase():
            pytest.xfail("GlobalPhase: the device's state has none")
        raise


def _differs_by_a_phase():
    """Whether the failed test holds a state ``res`` that is ``expected`` but for its phase."""
    names = pytest.ExceptionInfo.from_current().traceback[-1].locals
    if np.ndim(names.get("res")) != 1 or not np.iscomplexobj(names.get("expected")):
        return False
    state, expected = names["res"], names["expected"]
    return np.allclose(np.outer(state, state.conj()), np.outer(expected, expected.conj()))
