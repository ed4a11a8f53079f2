"""The short run of the differential test, and checks that it can fail."""

from functools import cache
from itertools import islice

import numpy as np
import pennylane as qml
import pytest
from references import close, run

import pennylane_dgauss as dg
from differential import judge as judging
from differential import sampled
from differential.case import has
from differential.features import draw
from differential.judge import FAILURES, Outcome, judge, report
from differential.limits import may_refuse
from differential.reference import simulate

SEEDS = 800
SEEDS_A_TEST = 100

# What the first seeds may hold too seldom.
RARE = [
    "jax gradient",
    "jit",
    "float32 gradient",
    "parameter-shift",
    "finite-diff",
    "postselect shots",
    "ring evolve",
    "ring frame",
    "gaussian-input shots",
    "batched cond",
]


@cache
def features_of(seed):
    return draw(seed).features


def supported_cases(combination):
    """The cases with these features that the device must run."""
    for seed in range(100_000):
        features = features_of(seed)
        if has(features, combination) and not may_refuse(features):
            yield draw(seed)


def outcomes_of(cases):
    """Fail with a reproduction of the first few faults."""
    verdicts = [(case, judge(case)) for case in cases]
    if failures := [pair for pair in verdicts if pair[1].outcome in FAILURES]:
        pytest.fail("\n".join(report(*failure) for failure in failures[:3]), pytrace=False)
    return [verdict.outcome for _, verdict in verdicts]


@pytest.mark.parametrize("first", range(0, SEEDS, SEEDS_A_TEST))
def test_random_cases(first):
    cases = map(draw, range(first, first + SEEDS_A_TEST))
    outcomes = outcomes_of(cases)
    assert outcomes.count(Outcome.RIGHT) > SEEDS_A_TEST / 2


@pytest.mark.parametrize("combination", RARE)
def test_rare_combinations(combination):
    assert Outcome.RIGHT in outcomes_of(islice(supported_cases(combination), 3))


def test_reference_agrees_with_default_mixed():
    combination = "noise !batched !measure !gaussian-input !matrix !displacement !evolve"
    combination += " !all-wires !non-gaussian"
    for case in islice(supported_cases(combination), 10):
        names = {"qml": qml, "np": np, "dg": dg, "x": case.x, **case.arrays, **case.tensors}
        with qml.queuing.AnnotatedQueue() as queue:
            exec("\n".join(gate.source for gate in case.gates), names)
        expected = run("default.mixed", queue.queue, [qml.density_matrix(case.line)], case.line)
        close(simulate(case, [(case.x, None)])[0].rho, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("combination", "sabotage", "outcome"),
    [
        ("exact expval !gradient", "results = 1e-7 + np.array(results)", Outcome.WRONG),
        ("shots expval", "results = 5 + np.array(results)", Outcome.WRONG),
        ("shots sample", "results = results[1:]", Outcome.WRONG),
        ("exact gradient best", "derivative = derivative + 1e-5", Outcome.WRONG),
        ("exact", "raise dg.NotGaussianError('no')", Outcome.UNDULY_REFUSED),
        ("exact", "raise qml.exceptions.DeviceError('not ours')", Outcome.RAW),
    ],
)
def test_faults_are_found_and_shrunk(monkeypatch, combination, sabotage, outcome):
    cases = supported_cases(f"{combination} numpy|autograd float64 !shot-vector !postselect")
    cases = (case for case in cases if case.shots != 1)  # one shot fits any value
    case = next(c for c in cases if len(c.measurements) == 1 and judge(c).outcome == Outcome.RIGHT)
    honest = judging.script
    monkeypatch.setattr(judging, "script", lambda *arguments: f"{honest(*arguments)}\n{sabotage}")
    verdict = judge(case)
    assert verdict.outcome == outcome
    assert len(judging.shrink(case, verdict)[0].gates) < len(case.gates)


def test_a_reproduction_runs_alone():
    case = next(supported_cases("matrix exact numpy !batched"))
    names = {}
    exec(judging.standalone(case, judging.script(case)), names)
    assert "results" in names


def test_frequencies_show_a_thin_bias(rng):
    """No single one of 64 outcomes shows this bias of one bit."""
    uniform, biased = np.full(64, 1 / 64), np.tile([1.4, 0.6], 32) / 64
    sampled.check_frequencies(rng.multinomial(1000, uniform) / 1000, uniform, 1000, "fair")
    with pytest.raises(sampled.WrongValue):
        sampled.check_frequencies(rng.multinomial(1000, biased) / 1000, uniform, 1000, "biased")
