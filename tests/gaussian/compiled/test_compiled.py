"""The cache of compiled kernels, on a small package of its own, and the thread pool."""

import importlib
import os
import subprocess
import sys

import pytest

from pennylane_dgauss.gaussian.compiled import cache, map_ranges

KERNEL = """
from pennylane_dgauss.gaussian.compiled import kernel
from .inner.middle import (
    FACTOR,
)

@kernel
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    root = tmp_path / "toy"
    (root / "inner").mkdir(parents=True)
    (root / "kernels.py").write_text(KERNEL)
    (root / "inner/middle.py").write_text("from .. import deep\nFACTOR = deep.FACTOR\n")
    (root / "deep.py").write_text("FACTOR = 2\n")
    for name in ("__init__.py", "inner/__init__.py", "unrelated.py"):
        (root / name).touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return root


def run_afresh():
    """The toy kernel's value at 1 as a new process would get it, and whether it had to compile."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    cache.sources_digest.cache_clear()
    cache._source.cache_clear()
    scaled = importlib.import_module("toy.kernels").scaled
    return scaled(1), not scaled.stats.cache_hits


def test_a_kernel_follows_the_sources_that_it_imports(package):
    assert run_afresh() == (2, True)
    (package / "unrelated.py").write_text("FACTOR = 5\n")
    assert run_afresh() == (2, False)
    (package / "deep.py").write_text("FACTOR = 3\n")
    assert run_afresh() == (3, True)
    assert len(list(package.glob("__pycache__/*"))) == 1  # the old kernel is gone


@pytest.mark.parametrize("damage", ["empty", "cut short", "one bit"])
def test_a_damaged_kernel_is_compiled_again(package, damage):
    run_afresh()
    (path,) = package.glob("__pycache__/*.nbc")
    content = bytearray(path.read_bytes())
    if damage == "one bit":
        content[len(content) // 4] ^= 1
    else:
        del content[0 if damage == "empty" else len(content) // 2 :]
    path.write_bytes(content)
    assert run_afresh() == (2, True)
    assert run_afresh() == (2, False)


def test_without_the_compiler_the_error_says_so():
    program = (
        "import pennylane as qml; device = qml.device('dgauss', wires=2); print('imported');"
        "device.execute(qml.tape.QuantumScript([qml.RX(0.1, 0)], [qml.expval(qml.Z(0))]))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "imported\n"
    assert "dgauss cannot run while NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]


def test_a_task_may_use_the_pool_itself():
    def outer(lo, hi):
        return sum(map_ranges(lambda start, stop: (hi - lo) * (stop - start), 100, 1e9))

    assert sum(map_ranges(outer, 64, 1e9)) == 64 * 100
