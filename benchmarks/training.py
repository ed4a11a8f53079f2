"""Gradients, the whole ansatz as one operator, and batches."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml

import pennylane_dgauss as dg

from .circuits import angles, brickwork, chain, layer, matchcake_brickworks
from .measure import Row, check_same, peak_memory, race


def _torch_gradient(node: Any, values: Any) -> Any:
    import torch

    weights = torch.tensor(values, requires_grad=True)
    node(weights).backward()
    return weights.grad


def bench_gradient() -> Iterator[Row]:
    work, x = "energy and gradient, 64 wires × 64 layers, PyTorch", angles(64, 64)
    nodes = brickwork("dgauss", 64), brickwork("null.qubit", 64, diff_method="adjoint")
    peers = matchcake_brickworks(64)
    calls = [partial(_torch_gradient, node, x) for node in (*nodes, *peers.values())]
    ours, null, *theirs = race(*calls)
    yield Row(work, ours.seconds, "`null.qubit`, adjoint", null.seconds, at_most=2)
    for name, peer in zip(peers, theirs, strict=True):
        check_same(ours.result, peer.result)
        yield Row(work, ours.seconds, name, peer.seconds)


def bench_layers() -> Iterator[Row]:
    n, rng = 1000, np.random.default_rng(0)
    hamiltonian, matrix = chain(n), rng.normal(size=(2 * n + 1, 2 * n + 1))
    weights = rng.uniform(0, 2 * np.pi, dg.MatchgateLayers.shape(500, n))

    @qml.qnode(qml.device("dgauss", wires=n))
    def energy(weights: Any) -> Any:
        dg.MatchgateLayers(weights, range(n))
        return qml.expval(hamiltonian)

    value, both, product = race(
        partial(energy, weights),
        partial(qml.grad(energy), qml.numpy.array(weights)),
        partial(np.matmul, matrix, matrix),
    )
    work = "energy of `MatchgateLayers`, 1,000 wires × 500 layers"
    yield Row(work, value.seconds, "one 2001² matrix product", product.seconds, at_most=6)
    work = "value and gradient of those million angles"
    yield Row(work, both.seconds, "the value alone", value.seconds, at_most=5)
    yield Row(work, peak_memory(), at_most=1.5)


def bench_batch() -> Iterator[Row]:
    n, inputs = 32, np.random.default_rng(1).normal(size=(256, 32))
    hamiltonian, weights = chain(n), angles(n, n)

    @qml.qnode(qml.device("dgauss", wires=n))
    def energy(features: Any) -> Any:
        qml.AngleEmbedding(features, range(n), "Y")
        for index, row in enumerate(weights):
            layer(row, index, n)
        return qml.expval(hamiltonian)

    batch, loop = race(partial(energy, inputs), lambda: [energy(row) for row in inputs])
    check_same(batch.result, loop.result)
    work = "a batch of 256 inputs, 32 wires × 32 layers"
    yield Row(work, batch.seconds, "a loop over them", loop.seconds, faster=25)
