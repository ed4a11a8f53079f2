"""PennyLane's own device suite."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pennylane as qml
import pytest

TESTS = Path(__file__).parent.parent
LIMITS = "NotGaussianError", "RefusedError", "GlobalPhase"


def outcome(case):
    if (skipped := case.find("skipped")) is None:
        return "passed"
    cause = skipped.get("message").split(":")[0]
    return cause if cause in LIMITS else "left out"


@pytest.mark.parametrize("shots", [None, 20000])
def test_each_test_passes_or_is_refused(shots, tmp_path):
    report, scripts = tmp_path / "report.xml", Path(sys.executable).parent
    command = f"pl-device-test -q --device dgauss --shots {shots} -p refusals -p no:cacheprovider"
    paths = f"{TESTS}{os.pathsep}{TESTS.parent}"
    done = subprocess.run(
        [*command.split(), f"--junitxml={report}", "--device-kwargs", "seed=global"],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{scripts}{os.pathsep}{os.defpath}", "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr
    # A test that is marked as flaky is listed once for each try.
    cases = {
        (c.get("classname"), c.get("name")): c for c in ElementTree.parse(report).iter("testcase")
    }
    counts = Counter(map(outcome, cases.values()))
    assert counts["passed"] > 300
    page = (TESTS.parent / "docs/circuits.md").read_text("utf-8")
    if qml.__version__ in page:
        row = [counts[key] for key in ("passed", *LIMITS, "left out")]
        assert " | ".join(map(str, [shots, *row])) in page, row
