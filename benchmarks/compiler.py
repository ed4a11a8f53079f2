"""Synthesis beside OpenFermion's, and its growth."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.stats

import pennylane_dgauss as dg

from .measure import Row, race


def _size(supports: Iterable[Any]) -> str:
    """The number of two-qubit gates, and the layers that they alone take."""
    depth: dict[Any, int] = {}
    pairs = [wires for wires in supports if len(wires) == 2]
    for wires in pairs:
        depth.update(dict.fromkeys(wires, 1 + max(depth.get(w, 0) for w in wires)))
    return f"{len(pairs):,} two-qubit gates at depth {max(depth.values())}"


def bench_synthesis() -> Iterator[Row]:
    import cirq
    import openfermion

    n = 64
    orthogonal = scipy.stats.special_ortho_group.rvs(2 * n, random_state=0)
    creators = (orthogonal[:, ::2] - 1j * orthogonal[:, 1::2]).T / 2
    x, y = creators[:, ::2], 1j * creators[:, 1::2]
    transform = partial(openfermion.bogoliubov_transform, cirq.LineQubit.range(n))
    state = dg.GaussianState.product([[0, 0, 1]] * n).evolve(orthogonal)

    def theirs(**options: Any) -> list[Any]:
        return list(cirq.flatten_to_ops(transform(np.hstack([x + y, x - y]), **options)))

    synthesize = partial(dg.compiler.synthesize, orthogonal)
    count, depth, prepare, peer, peer_state = race(
        synthesize,
        partial(synthesize, optimize="depth"),
        partial(dg.compiler.prepare_state, state),
        theirs,
        partial(theirs, initial_state=0),
    )
    for what, ours, other, target in (
        ("`synthesize`", count, peer, 10),
        ("`synthesize` for depth", depth, peer, 10),
        ("`prepare_state`", prepare, peer_state, None),
    ):
        work = f"{what}, 64 wires, no displacement: {_size(op.wires for op in ours.result)}"
        name = f"OpenFermion: {_size(op.qubits for op in other.result)}"
        yield Row(work, ours.seconds, name, other.seconds, faster=target)


def bench_growth() -> Iterator[Row]:
    sizes = 125, 250, 500
    rotations = [scipy.stats.special_ortho_group.rvs(2 * n + 1, random_state=0) for n in sizes]
    times = race(*(partial(dg.compiler.synthesize, rotation) for rotation in rotations))
    for n, time, most in zip(sizes[1:], times[1:], (2**3, 4**3), strict=True):
        yield Row(f"`synthesize`, {n} wires", time.seconds, "125 wires", times[0].seconds, most)
