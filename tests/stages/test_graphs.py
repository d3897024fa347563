"""Graphs, their equivalents and prior knowledge, against networkx and brute force."""

from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest

from benchmarks.cases import GRAPHS, sample
from lvlingam.stages.errors import InputError
from lvlingam.stages.model.constraints import Constraints, resolve
from lvlingam.stages.model.equivalence import canonical, equivalents
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.settings import Knowledge

PAIRS = list(permutations("abc", 2))
KINDS = ("required_edges", "forbidden_edges", "required_paths", "forbidden_paths")


def directions(graph):
    """The mixing matrix, free of its columns' order, lengths and signs."""
    columns = graph.mixing / np.linalg.norm(graph.mixing, axis=0)
    return sorted(np.round(np.outer(c, c), 9).ravel().tolist() for c in columns.T)


def obeys(edges, knowledge):
    graph = nx.DiGraph(edges)
    graph.add_nodes_from("abc")
    return (
        nx.is_directed_acyclic_graph(graph)
        and all(graph.has_edge(*pair) for pair in knowledge.required_edges)
        and not any(graph.has_edge(*pair) for pair in knowledge.forbidden_edges)
        and all(nx.has_path(graph, *pair) for pair in knowledge.required_paths)
        and not any(nx.has_path(graph, *pair) for pair in knowledge.forbidden_paths)
    )


@pytest.mark.parametrize("seed", range(5))
def test_reachable_against_networkx(seed):
    edges = np.random.default_rng(seed).random((8, 8)) < 0.15
    closure = nx.transitive_closure(nx.DiGraph(edges.T.astype(int)), reflexive=False)
    assert np.array_equal(reachable(edges).T, nx.to_numpy_array(closure) != 0)


@pytest.mark.parametrize("name", GRAPHS)
def test_equivalent_graphs_mix_the_same_sources(name):
    graph, free = Graph(*sample(GRAPHS[name], 2, 0, "signed")[1:]), Constraints.none(GRAPHS[name].p)
    for other in equivalents(graph, free):
        np.testing.assert_allclose(directions(other), directions(graph), atol=1e-8)
        np.testing.assert_allclose(canonical(other, free).B, canonical(graph, free).B, atol=1e-9)


def test_a_bows_effect_is_b_or_b_plus_lambda_and_an_instrument_settles_it():
    bow = Graph(np.array([[0, 0], [0.5, 0]]), np.array([[1], [0.7]]))
    assert [g.B[1, 0] for g in equivalents(bow, Constraints.none(2))] == pytest.approx([0.5, 1.2])
    instrumented = Graph(np.diag([0.8, 0.5], k=-1), np.array([[0], [1], [0.7]]))
    assert equivalents(instrumented, Constraints.none(3)) == [instrumented]


def test_knowledge_is_refused_just_when_no_dag_obeys_it():
    rng, refused = np.random.default_rng(0), 0
    subsets = [
        [p for p, on in zip(PAIRS, ons, strict=True) if on] for ons in product(*[(0, 1)] * 6)
    ]
    for _ in range(150):
        chosen = {kind: tuple(p for p in PAIRS if rng.random() < 0.17) for kind in KINDS}
        knowledge = Knowledge(**chosen)
        if any(obeys(edges, knowledge) for edges in subsets):
            edges = resolve(knowledge, "abc").nearest(rng.normal(size=(3, 3)))
            assert obeys([("abc"[i], "abc"[j]) for j, i in np.argwhere(edges)], knowledge)
        else:
            refused += 1
            with pytest.raises(InputError, match="contradicts itself"):
                resolve(knowledge, "abc")
    assert 30 < refused < 120
