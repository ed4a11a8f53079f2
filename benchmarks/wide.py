"""A quench over many times, and wide shallow circuits."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

import pennylane_dgauss as dg

from .circuits import chain
from .measure import Row, peak_memory, race


def bench_quench() -> Iterator[Row]:
    import torch

    n, times = 500, np.linspace(1, 50, 50)
    coefficients, words = chain(n).terms()
    matrix = np.random.default_rng(0).normal(size=(2001, 2001))

    @qml.qnode(qml.device("dgauss", wires=n))
    def magnetization(times: TensorLike, coefficients: TensorLike) -> list[TensorLike]:
        qml.evolve(qml.dot(coefficients, words), times)
        return [qml.expval(qml.Z(j)) for j in range(n)]

    def with_gradient() -> None:
        inputs = (torch.tensor(np.array(x), requires_grad=True) for x in (times, coefficients))
        torch.stack(list(magnetization(*inputs))).square().sum().backward()

    value, both, product = race(
        partial(magnetization, times, coefficients),
        with_gradient,
        partial(np.matmul, matrix, matrix),
        rounds=3,
    )
    work = "every ⟨Z⟩ at 50 times of `qml.evolve`, Ising chain of 500 wires"
    yield Row(work, value.seconds, "one 2001² matrix product", product.seconds, at_most=12)
    work = "the same with its gradient by the times and coefficients, PyTorch"
    yield Row(work, both.seconds, "the value alone", value.seconds, at_most=5)


def _energy_of_layers(n: int) -> Callable[[], float]:
    hamiltonian = chain(n)
    weights = np.random.default_rng(0).uniform(0, 2 * np.pi, dg.MatchgateLayers.shape(20, n))

    @qml.qnode(qml.device("dgauss", wires=n))
    def energy() -> TensorLike:
        dg.MatchgateLayers(weights, range(n))
        return qml.expval(hamiltonian)

    return energy


def bench_band() -> Iterator[Row]:
    work = "energy of `MatchgateLayers`, {:,} wires × 20 layers".format
    _energy_of_layers(4)()
    at_start = peak_memory()
    narrow, wide = race(_energy_of_layers(800), _energy_of_layers(8000), rounds=5)
    yield Row(work(8000), wide.seconds, "800 wires", narrow.seconds, at_most=13)
    yield Row(f"{work(8000)}, beyond the start", peak_memory() - at_start, at_most=0.3)
    widest, start = _energy_of_layers(100_000), time.perf_counter()
    widest()
    yield Row(work(100_000), time.perf_counter() - start, "8,000 wires", wide.seconds)
    yield Row(work(100_000), peak_memory(), at_most=3)
