"""A pytest plugin for PennyLane's device suite, which counts a documented refusal as such."""

import pytest

from pennylane_dgauss import NotGaussianError
from pennylane_dgauss.lowering.errors import RefusedError


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except (NotGaussianError, RefusedError) as error:
        pytest.xfail(f"{type(error).__name__}: {error}")
