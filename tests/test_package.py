import ast
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCES = [*ROOT.glob("pennylane_dgauss/**/*.py"), *ROOT.glob("compiler/**/*.py")]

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
    assert sum(name.endswith(".py") for name in names) == len(SOURCES)
    with tarfile.open(next(tmp_path.glob("dist/*.tar.gz"))) as sdist:
        assert not any("/tests" in name for name in sdist.getnames())

    venv.create(tmp_path / "env", with_pip=True, symlinks=True)
    python = tmp_path / "env/bin/python"
    call(python, "-m", "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    # From inside a clone, Python finds that before the installed package.
    for folder, home in (tmp_path, "env"), (tmp_path / "source", "source"):
        value, path = call(python, "-c", USE, cwd=folder).split()
        assert float(value) == pytest.approx(0.8775825618903728, abs=1e-12)  # cos 0.5
        assert Path(path).is_relative_to(tmp_path / home)


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return parts if parts[0] == "pennylane_dgauss" else ("pennylane_dgauss", *parts)


def imports_of(path):
    """The full name of each import, as a tuple."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = module_of(path)[: -node.level] if node.level else ()
            module = node.module.split(".") if node.module else ()
            yield from ((*base, *module, alias.name) for alias in node.names)


STAGES = ["gaussian", "non_gaussian", "lowering", "measurement", "derivatives", "device"]


@pytest.mark.parametrize("stage", STAGES)
def test_imports_point_one_way(stage):
    names = {name for path in SOURCES if module_of(path)[1] == stage for name in imports_of(path)}
    inner = {name[1] for name in names if name[0] == "pennylane_dgauss"}
    allowed = {*STAGES[: STAGES.index(stage) + 1], *(["operators"] if stage == "device" else [])}
    assert inner and inner <= allowed
    if stage.endswith("gaussian"):
        assert "pennylane" not in {name[0] for name in names}


def test_no_tolerance_is_defined_twice():
    text = (ROOT / "pennylane_dgauss/gaussian/tolerances.py").read_text("utf-8")
    names = re.findall(r"^(\w+) =", text, re.MULTILINE)
    assert names and sorted(names) == sorted(set(names))


def test_the_compiler_needs_no_device():
    names = {name for path in ROOT.glob("compiler/**/*.py") for name in imports_of(path)}
    assert ("pennylane_dgauss", "device") not in {name[:2] for name in names}


def test_each_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = project["dependencies"] + extras["progress"] + extras["jax"] + extras["torch"]
    used = {name[0] for path in SOURCES for name in imports_of(path)} - sys.stdlib_module_names
    assert used - {"pennylane_dgauss"} == {re.match(r"\w+", each)[0] for each in listed}
