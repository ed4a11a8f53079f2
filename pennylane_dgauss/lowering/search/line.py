"""Guess the line, and each wire's Z axis, from a circuit's Pauli words.

These are only guesses: a wrong one makes the placement fail, never a wrong result.
"""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx
import numpy as np

from ...gaussian.arrays import Array
from ...gaussian.words import Words, Z
from .parity import wraps_around

# Weights of votes for an axis. Each only breaks the ties that those before it leave.
_AT_A_TIP = 1e-6
_OF_THE_INPUT = 1e-7
_OF_THE_STANDARD_FRAME = 1e-8


class Path(NamedTuple):
    wires: list[int]
    ring: bool


class Usage(NamedTuple):
    """Words that must become pairs, and how often each is used."""

    words: Words
    uses: Array

    def bonds(self) -> list[tuple[int, int]]:
        """The wires of the two-wire words: the most used first, and then the nearest."""
        two = np.flatnonzero(self.words.weight == 2)
        first, second = (self.words.wire[self.words.start[two] + k] for k in (0, 1))
        order = np.lexsort((second - first, -self.uses[two]))
        return list(zip(first[order].tolist(), second[order].tolist(), strict=True))


def find_paths(
    num_wires: int, bonds: Iterable[tuple[int, int]], hints: Iterable[tuple[int, int]]
) -> list[Path]:
    """Cover the wires with paths, taking each edge that still fits. Only a bond closes a ring."""
    graph, parts = nx.empty_graph(num_wires), nx.utils.UnionFind()
    closed: set[int] = set()
    for edges, may_close in ((bonds, True), (hints, False)):
        for u, v in dict.fromkeys(edges):
            if graph.has_edge(u, v) or any(len(graph[w]) == 2 or w in closed for w in (u, v)):
                continue
            if parts[u] != parts[v]:
                parts.union(u, v)
                graph.add_edge(u, v)
            elif may_close:
                closed.update((u, v))
    paths = []
    for component in nx.connected_components(graph):
        start = min(w for w in component if len(graph[w]) < 2)
        paths.append(Path(list(nx.dfs_preorder_nodes(graph, start)), start in closed))
    return paths


def positions(paths: list[Path]) -> Array:
    """Where each wire stands when the paths are laid end to end."""
    return np.argsort([w for path in paths for w in path.wires])


def choose_axes(usage: Usage, paths: list[Path], input_axes: Array) -> Array:
    """The letter that plays Z on each wire, by vote.

    A pair has that letter inside its string, or alone, and another one at its two ends. A ring
    needs a definite parity, so there a tie goes to the axis of the input state.
    """
    position = positions(paths)
    words = usage.words.moved(position)
    site, owner = np.arange(len(words.wire)), words.owner
    is_end = (site == words.start[owner]) != (site == words.start[owner + 1] - 1)
    # A word that goes the short way round a ring ends on the two sides of the wires that it skips.
    skips = (np.diff(words.wire) > 1) & (np.diff(owner) == 0)
    for span in (position[path.wires] for path in paths if path.ring):
        wraps = wraps_around(words, span.min(), span.max())[owner]
        is_end = np.where(wraps, np.append(skips, False) | np.append(False, skips), is_end)
    # The end wire of an open path takes any single-wire gate, so those say little about its axis.
    tips, in_ring = np.ones(len(position)), np.zeros(len(position))
    for wires, ring in paths:
        in_ring[wires], tips[position[[wires[0], wires[-1]]]] = ring, 1 if ring else _AT_A_TIP
    votes = np.zeros((len(position), 3))
    weight = np.where(is_end, -1, tips[words.wire]) * usage.uses[owner]
    np.add.at(votes, (words.wire, words.letter), weight)
    votes = votes[position] + _OF_THE_INPUT * in_ring[:, None] * input_axes
    votes[:, Z] += _OF_THE_STANDARD_FRAME
    return votes.argmax(axis=1)


def arrange(usage: Usage, paths: list[Path], axes: Array) -> list[Path]:
    """Turn and order the paths so that displacements come in from the line's start if they can.

    A displacement is a word with an odd number of letters off the axis. A path that is displaced at
    both of its ends goes last, since only the line's last wire takes that.
    """
    position = positions(paths)
    words = usage.words.moved(position)
    off_axis = words.letter != axes[np.argsort(position)][words.wire]
    odd = np.flatnonzero(np.bincount(words.owner, off_axis, words.size) % 2)
    first, last = words.start[odd], words.start[odd + 1] - 1
    single = first == last
    from_start = set(words.wire[first[single | ~off_axis[first]]].tolist())
    from_end = set(words.wire[last[single | ~off_axis[last]]].tolist())
    ranked = []
    for path in paths:
        start = position[path.wires[0]] in from_start
        end = position[path.wires[-1]] in from_end and len(path.wires) > 1
        if end and not start:
            path = path._replace(wires=path.wires[::-1])
        ranked.append((2 if start and end else 0 if start or end else 1, path))
    return [path for _, path in sorted(ranked, key=lambda pair: pair[0])]
