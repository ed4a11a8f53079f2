import ast
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

USE = """
import importlib.util, numpy as np, pennylane as qml

assert not any(map(importlib.util.find_spec, ["torch", "jax", "dask", "matplotlib"]))
device = qml.device("dgauss", wires=3)  # through the entry point, before any import

import pennylane_dgauss as dg

gates = dg.compiler.synthesize(dg.rotation([qml.RX(0.5, 0), qml.ISWAP([0, 1])], range(3)))
print(device.execute(qml.tape.QuantumScript(gates, [qml.expval(qml.Z(1))])), dg.__file__)
"""


def call(*command, cwd):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_wheel_runs_in_a_new_environment(tmp_path):
    junk = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, tmp_path / "source", ignore=junk)
    # This builds the sdist, and the wheel from that.
    call(sys.executable, "-m", "build", "--outdir", "dist", "source", cwd=tmp_path)
    (wheel,) = tmp_path.glob("dist/*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"pennylane_dgauss"}
    assert "pennylane_dgauss/py.typed" in names

    venv.create(tmp_path / "env", with_pip=True, symlinks=True)
    python = tmp_path / "env/bin/python"
    call(python, "-m", "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    # From inside a clone, Python finds that before the installed package.
    for folder, home in (tmp_path, "env"), (tmp_path / "source", "source"):
        value, path = call(python, "-c", USE, cwd=folder).split()
        assert float(value) == pytest.approx(0.8775825618903728, abs=1e-12)  # cos 0.5
        assert Path(path).is_relative_to(tmp_path / home)


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("pennylane_dgauss/gaussian", {"pennylane", "lowering", "device", "compiler", "state"}),
        ("pennylane_dgauss/lowering", {"device", "compiler", "state"}),
        ("pennylane_dgauss/device", {"compiler"}),
        ("compiler", {"device"}),
    ],
)
def test_imports_point_one_way(folder, barred):
    nodes = [n for p in (ROOT / folder).rglob("*.py") for n in ast.walk(ast.parse(p.read_bytes()))]
    names = [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom)]
    names += [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    assert names and barred.isdisjoint(part for name in names for part in name.split("."))
