"""Energies, samples and start-up."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qml
import scipy.stats

import pennylane_dgauss as dg
from pennylane_dgauss.lowering.search.memory import forget

from .circuits import angles, brickwork, chain, layer, matchcake_brickworks
from .measure import Row, check_same, peak_memory, race

_FIRST_RESULT = """
import pennylane as qml

@qml.qnode(qml.device({!r}, wires=4))
def circuit():
    qml.RX(0.1, 0), qml.IsingXX(0.2, [0, 1]), qml.IsingXY(0.3, [1, 2])
    return qml.expval(qml.Z(1) @ qml.Z(2))

circuit()
"""


def bench_energy() -> Iterator[Row]:
    work, x, peers = "energy, 128 wires × 128 layers", angles(128, 128), matchcake_brickworks(128)
    nodes = brickwork("dgauss", 128), brickwork("null.qubit", 128), *peers.values()
    ours, null, *theirs = race(*(partial(node, x) for node in nodes))
    yield Row(work, ours.seconds, "`null.qubit`", null.seconds, at_most=1.5)
    for name, peer, target in zip(peers, theirs, (40, None), strict=True):
        check_same(ours.result, peer.result)
        yield Row(work, ours.seconds, name, peer.seconds, faster=target)


def bench_wide_energy() -> Iterator[Row]:
    work, x = "energy, 4,000 wires × 20 layers", angles(4000, 20)
    node, peer = brickwork("dgauss", 4000), brickwork("null.qubit", 4000)

    def as_new() -> float:
        forget()  # the layout of the last call
        return node(x)

    ours, null = race(as_new, partial(peer, x))
    yield Row(work, ours.seconds, "`null.qubit`", null.seconds, at_most=1.2)
    yield Row(work, peak_memory(), at_most=1)


def bench_shots() -> Iterator[Row]:
    x, peers = angles(64, 64), matchcake_brickworks(64, shots=100)
    nodes = brickwork("dgauss", 64, shots=100), *peers.values()
    ours, *theirs = race(*(partial(node, x) for node in nodes))
    tape = qml.workflow.construct_tape(nodes[0])(x)
    exact = tape.copy(measurements=[qml.probs(j) for j in range(64)], shots=None)
    ones, five_sigma = np.array(nodes[0].device.execute(exact))[:, 1], 0.25
    check_same(ours.result.mean(axis=0), ones, five_sigma)
    for name, peer, target in zip(peers, theirs, (100, None), strict=True):
        # MatchCake's last few bits come out as fair coins at this width.
        check_same(np.asarray(peer.result).mean(axis=0)[:56], ones[:56], five_sigma)
        yield Row(
            "100 shots, 64 wires × 64 layers", ours.seconds, name, peer.seconds, faster=target
        )


def bench_slater() -> Iterator[Row]:
    import ffsim

    n, shots = 100, 2000
    unitary = scipy.stats.unitary_group.rvs(n, random_state=0)

    @qml.set_shots(shots)
    @qml.qnode(qml.device("dgauss", wires=n))
    def circuit() -> object:
        qml.BasisState(np.arange(n) < n // 2, range(n))
        qml.BasisRotation(range(n), unitary.T)
        return qml.sample()

    options = {"shots": shots, "bitstring_type": ffsim.BitstringType.BIT_ARRAY}
    ours, peer = race(circuit, partial(ffsim.sample_slater, n, range(n // 2), unitary, **options))
    check_same(ours.result.mean(axis=0), peer.result.mean(axis=0)[::-1], 0.08)
    work = "2,000 shots of a half-filled Slater state, 100 wires"
    yield Row(work, ours.seconds, "`ffsim.sample_slater`", peer.seconds, faster=10)


def bench_start() -> Iterator[Row]:
    def start(device: str, **environment: str) -> None:
        command = [sys.executable, "-c", _FIRST_RESULT.format(device)]
        subprocess.run(command, check=True, env=os.environ | environment)

    def first_ever() -> None:
        with tempfile.TemporaryDirectory() as empty:
            start("dgauss", NUMBA_CACHE_DIR=empty)

    # An installed package has its bytecode, as PennyLane does here.
    for folder in (*dg.__path__, *dg.compiler.__path__):
        compileall.compile_dir(folder, quiet=1)
    warm, cold, peer = race(partial(start, "dgauss"), first_ever, partial(start, "default.qubit"))
    for work, ours, limit in (
        ("a new process to its first result (≤ 1.5 s more)", warm, peer.seconds + 1.5),
        ("the same with no compiled kernels yet (≤ 15 s)", cold, 15),
    ):
        yield Row(work, ours.seconds, "`default.qubit`", peer.seconds, limit / peer.seconds)


def bench_small() -> Iterator[Row]:
    """Where a state vector is still the faster way."""
    for n in (4, 12, 20):
        nodes = [partial(brickwork(d, n), angles(n, n)) for d in ("dgauss", "lightning.qubit")]
        ours, peer = race(*nodes)
        check_same(ours.result, peer.result)
        work = f"energy, {n} wires × {n} layers"
        yield Row(work, ours.seconds, "`lightning.qubit`", peer.seconds)


def bench_second_paths() -> Iterator[Row]:
    """Each shortcut beside the general path."""
    n, x = 1000, angles(1000, 4)

    def measure(measurement: Callable[[], Any]) -> Any:
        def circuit() -> Any:
            for index, row in enumerate(x):
                layer(row, index, n)
            return measurement()

        return qml.QNode(circuit, qml.device("dgauss", wires=n))()

    def by_words() -> Any:
        with mock.patch("pennylane_dgauss.measurement.quantities.WALK_SLACK", -n):
            return measure(partial(qml.probs, range(18)))

    pairs = chain(n)
    nearly = pairs + 1e-30 * qml.Z(0) @ qml.Z(1)  # one longer word rules the closed form out
    walk, words, closed, products = race(
        partial(measure, partial(qml.probs, range(18))),
        by_words,
        partial(measure, partial(qml.var, pairs)),
        partial(measure, partial(qml.var, nearly)),
    )
    for work, ours, general in (
        ("`probs` of 18", walk, words),
        ("`var` of the energy on 1,000", closed, products),
    ):
        check_same(ours.result, general.result)
        yield Row(f"{work} wires", ours.seconds, "`dgauss` by Pfaffians", general.seconds)
