"""Find a line of qubits in a coupling graph."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real

import networkx as nx
import numpy as np

from pennylane_dgauss.gaussian.arrays import Array
from pennylane_dgauss.gaussian.compiled import kernel

_WORK = 5e8  # beam width × line length × the graph's size, which is a few seconds


def find_line(coupling: nx.Graph | Iterable[Sequence], num_wires: int) -> list[Hashable]:
    """A path of ``num_wires`` qubits with a low total ``error`` on its edges, to use as ``wires``.

    Args:
        coupling: a networkx graph, or a list of edges ``(u, v)`` or ``(u, v, {"error": e})``.
            Directions are ignored. An edge without an error counts as the others' mean.

    The search is a beam search of bounded width. On small graphs it is exhaustive, and the path is
    then the best. Its ``ValueError`` says whether there is no such path, or none was found.

    >>> import pennylane_dgauss as dg
    >>> edges = [(0, 1, {"error": 0.5}), (1, 2, {"error": 0.01}), (2, 3, {"error": 0.02})]
    >>> dg.compiler.find_line(edges, 3)
    [1, 2, 3]
    """
    if not isinstance(num_wires, Integral) or num_wires < 1:
        raise ValueError(f"num_wires must be a positive integer, not {num_wires!r}.")
    nodes, neighbours, errors = _tables(coupling)
    exhaustive, path = True, None
    if num_wires <= len(nodes):
        widest = max(4, int(_WORK / (num_wires * (len(nodes) + neighbours.size))))
        weighted = np.ptp(errors[neighbours >= 0]) > 0 if (neighbours >= 0).any() else False
        for width in (min(widest, 2048 if weighted else 64), min(widest, 2**17)):
            path, exhaustive = _beam(neighbours, errors, num_wires, width)
            if path or exhaustive:
                break
    if path:
        return [nodes[k] for k in (path if path[0] <= path[-1] else path[::-1])]
    if exhaustive:
        raise ValueError(f"There is no line of {num_wires} qubits in this graph of {len(nodes)}.")
    raise ValueError(
        f"None found: the bounded search for a line of {num_wires} qubits gave up, though one may "
        "exist. Ask for fewer qubits."
    )


def _tables(coupling: nx.Graph | Iterable[Sequence]) -> tuple[list[Hashable], Array, Array]:
    """The qubits, and for each its neighbours (padded with -1) and the errors towards them."""
    try:
        graph = (
            coupling
            if isinstance(coupling, nx.Graph)
            else nx.MultiGraph([tuple(e) for e in coupling])
        )
    except (TypeError, nx.NetworkXError) as cause:
        raise ValueError("coupling must be a networkx graph or a list of edges.") from cause
    edges = [edge for edge in graph.edges(data="error") if edge[0] != edge[1]]
    known = [error for _, _, error in edges if error is not None]
    if not all(isinstance(error, Real) and 0 <= float(error) < np.inf for error in known):
        raise ValueError("An edge's error must be a finite number that is not negative.")
    number, default = {node: k for k, node in enumerate(graph)}, np.mean(known or [0.0])
    best: list[dict[int, float]] = [{} for _ in number]
    for u, v, error in edges:
        i, j = number[u], number[v]
        best[i][j] = best[j][i] = min(default if error is None else error, best[i].get(j, np.inf))
    shape = len(best), max(map(len, best), default=0)
    neighbours, errors = np.full(shape, -1), np.zeros(shape)
    for i, row in enumerate(best):
        neighbours[i, : len(row)], errors[i, : len(row)] = list(row), list(row.values())
    return list(number), neighbours, errors


def _beam(
    neighbours: Array, errors: Array, length: int, width: int
) -> tuple[list[int] | None, bool]:
    """The best path found, and whether no candidate was ever dropped for lack of space."""
    count = len(neighbours)
    keys = np.random.default_rng(0).integers(2**63, size=(2, count))
    paths, used = np.arange(count)[:, None], np.eye(count, dtype=bool)
    cost, key, exhaustive = np.zeros(count), keys[0], True
    for size in range(2, length + 1):
        ahead = neighbours[paths[:, -1]]
        parent, slot = np.nonzero((ahead >= 0) & ~np.take_along_axis(used, ahead, axis=1))
        end, cost = ahead[parent, slot], cost[parent] + errors[paths[parent, -1], slot]
        key = key[parent] ^ keys[0, end]
        # Of the paths with the same qubits and the same end, only the cheapest matters.
        order = np.argsort(cost, kind="stable")
        keep = order[np.sort(np.unique((key ^ keys[1, end])[order], return_index=True)[1])]
        if len(keep) > (most := 4 * max(width, count * (size == 2))):  # only at high degrees
            keep, exhaustive = keep[:most], False
        room = _room(neighbours, used, parent[keep], end[keep])
        keep, room = keep[size + room >= length], room[size + room >= length]
        if len(keep) > width:
            # Cheap paths tend to wall themselves in, so every amount of room gets its share.
            order = np.argsort(-room, kind="stable")
            rank = np.arange(len(order)) - np.searchsorted(-room[order], -room[order])
            keep, exhaustive = keep[order[np.argsort(rank, kind="stable")[:width]]], False
        paths, used = np.column_stack([paths[parent[keep]], end[keep]]), used[parent[keep]]
        used[np.arange(len(keep)), end[keep]] = True
        cost, key = cost[keep], key[keep]
    return (paths[cost.argmin()].tolist() if len(paths) else None), exhaustive


@kernel
def _room(neighbours: Array, used: Array, parent: Array, ends: Array) -> Array:
    """A bound on the qubits that each path can still add: all it reaches, but one dead end only."""
    count, out = len(neighbours), np.empty(len(ends), np.int64)
    queue = np.empty(count, np.int64)
    degree, depth = np.empty_like(queue), np.empty_like(queue)
    for k in range(len(ends)):
        taken, end = used[parent[k]], ends[k]
        degree[:], depth[:] = -1, 0
        queue[0], degree[end], reached, done = end, 0, 1, 0
        while done < reached:
            node, done = queue[done], done + 1
            for other in neighbours[node]:
                if other >= 0 and not taken[other]:
                    degree[node] += 1
                    if degree[other] < 0:
                        queue[reached], degree[other], reached = other, 0, reached + 1
        core, longest = reached - 1, 0
        for node in queue[1:reached]:
            while node != end and degree[node] == 1:
                degree[node], core, leaf = 0, core - 1, node
                for other in neighbours[leaf]:
                    if other >= 0 and not taken[other] and degree[other] > 0:
                        node = other
                degree[node], depth[node] = degree[node] - 1, max(depth[node], depth[leaf] + 1)
                longest = max(longest, depth[node])
        out[k] = core + longest
    return out
