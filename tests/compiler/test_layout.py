from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane_dgauss.compiler import find_line
from references import seeds


def heavy_hex():
    """Seven rows of up to 15 qubits, joined by bridges: the layout of IBM's Eagle."""
    graph = nx.Graph()
    for row in range(7):
        nx.add_path(graph, [(2 * row, c) for c in range(row == 6, 15 - (row == 0))])
        for c in range(2 * (row % 2), 15, 4) if row < 6 else ():
            nx.add_path(graph, [(2 * row + k, c) for k in range(3)])
    assert len(graph) == 127
    return graph


@pytest.mark.parametrize("weighted", [False, True])
def test_100_qubits_on_a_heavy_hex_lattice(rng, weighted):
    graph = heavy_hex()
    if weighted:
        nx.set_edge_attributes(graph, {e: rng.uniform(0, 0.02) for e in graph.edges}, "error")
    line = find_line(graph, 100)
    assert len(line) == 100 and nx.is_simple_path(graph, line)


@given(seeds, st.integers(2, 7))
def test_best_path_of_a_small_graph(seed, length):
    rng, graph = np.random.default_rng(seed), nx.gnp_random_graph(8, 0.3, seed)
    nx.set_edge_attributes(graph, {e: rng.random() for e in graph.edges}, "error")
    paths = (p for ends in combinations(graph, 2) for p in nx.all_simple_paths(graph, *ends))
    costs = [nx.path_weight(graph, path, "error") for path in paths if len(path) == length]
    if costs:
        assert nx.path_weight(graph, find_line(graph, length), "error") == pytest.approx(min(costs))
    else:
        with pytest.raises(ValueError, match="There is no line"):
            find_line(graph, length)


def test_edge_list():
    assert find_line(pairwise("abc"), 3) == ["a", "b", "c"]


def test_none_found_is_not_there_is_none():
    # A path takes the two sides in turn, which the search's bound does not see.
    with pytest.raises(ValueError, match="None found"):
        find_line(nx.complete_bipartite_graph(12, 120), 26)
    with pytest.raises(ValueError, match="There is no line"):
        find_line(heavy_hex(), 128)


@pytest.mark.parametrize(
    ("coupling", "count", "cause"),
    [([(0, 1)], 0, "positive integer"), (5, 2, "graph"), ([(0, 1, {"error": -1})], 2, "error")],
)
def test_bad_input(coupling, count, cause):
    with pytest.raises(ValueError, match=cause):
        find_line(coupling, count)
