"""On exact cumulants, the paper's method must return the true graph."""

import numpy as np
import pytest
from exact_models import NEAR_ZERO, any_graph, fit, model, population, recovers, warnings_of

from benchmarks.cases import GRAPHS, Structure, random_graph

HARD = {
    "disconnected": Structure(5, ((0, 1), (2, 3)), ((2, 3),)),
    "no edge at all": Structure(3, (), ()),
    "four confounders": Structure(2, ((0, 1),), ((0, 1),) * 4),
    "four confounders and no edge": Structure(2, (), ((0, 1),) * 4),
    "no pair shares the disturbance's cumulant": Structure(3, ((0, 1), (0, 2)), ((0, 1), (0, 2))),
    "a latent that recurs": Structure(4, ((0, 1), (1, 2), (2, 3)), ((0, 1, 2, 3),)),
    "only a latent tells two swaps apart": Structure(3, ((1, 2),), ((0, 1), (1, 2))),
    "two swaps must be right at once": Structure(4, ((1, 3), (2, 3)), ((0, 1, 2), (1, 3), (2, 3))),
    "two γ in one equation": Structure(4, ((0, 1), (0, 2), (1, 3), (2, 3)), ((1, 3), (2, 3))),
}


@pytest.mark.parametrize("setting", ["paper", "signed"])
@pytest.mark.parametrize("method", ["paper", "paper-oracle"])
@pytest.mark.parametrize("name", GRAPHS)
def test_benchmark_graphs(name, method, setting):
    assert all(recovers(GRAPHS[name], seed, setting, method) for seed in range(2))


@pytest.mark.parametrize("name", HARD)
def test_graphs_that_the_printed_algorithm_misses_or_leaves_open(name):
    assert all(recovers(HARD[name], seed) for seed in range(6))


def test_200_random_graphs_of_any_density():
    assert [seed for seed in range(200) if not recovers(any_graph(seed), seed)] == []


def test_random_sparse_graphs_with_the_papers_nearly_identical_sources():
    graphs = [random_graph(4 + seed % 3, seed % 4, seed) for seed in range(60)]
    assert [seed for seed, g in enumerate(graphs) if not recovers(g, seed, "paper")] == []


def test_a_pair_far_beyond_the_limit_does_not_cost_an_edge():
    edges = {(i, j) for j in range(6) for i in range(j)} - {(0, 3), (2, 5)}
    edges = tuple(sorted(edges, key=lambda edge: edge[::-1]))
    latents = ((2, 4), (1, 2, 4, 5), (0, 1, 2, 5), (0, 3, 4, 5))
    assert recovers(Structure(6, edges, latents), 216, "paper")


def test_twenty_variables():
    assert recovers(random_graph(20, 5, 0))


@pytest.mark.parametrize("name", ["instrument", "no_latent", "shared_by_sources", "front_door"])
def test_identified_coefficients(name):
    data, B, Lambda = model(GRAPHS[name])
    graph = fit(data, **NEAR_ZERO).graph.in_units(data.scale)
    np.testing.assert_allclose(graph.B, B, atol=1e-9)
    for found, true in zip(graph.Lambda.T, Lambda.T, strict=True):
        np.testing.assert_allclose(found / found.sum(), true / true.sum(), atol=1e-9)


def test_appendix_d():
    b21, b32, l21, l22, l33 = 0.7, 0.6, 0.5, -0.9, 0.8
    B = np.array([[0, 0, 0], [b21, 0, 0], [0, b32, 0]])
    data = population(B, np.array([[1, 1, 0], [l21, l22, 1], [0, 0, l33]]))
    # The effect of X1 and its latents' loadings on X2, for each choice of disturbance.
    swaps = {b21: [l21, l22], b21 + l21: [-l21, l22 - l21], b21 + l22: [-l22, l21 - l22]}
    seen = set()
    for seed in range(12):
        found = fit(data, seed=seed, **NEAR_ZERO)
        assert [search.children for search in found.searches] == [[1], [2]]
        gamma = b32 * data.scale[1] / data.scale[2]
        assert found.searches[0].bound[2, 1] == pytest.approx(gamma)
        assert found.searches[1].effects[2] == pytest.approx(gamma)
        graph = found.graph.in_units(data.scale)
        seen.add(effect := min(swaps, key=lambda value: abs(value - graph.B[1, 0])))
        np.testing.assert_allclose(graph.B, [[0, 0, 0], [effect, 0, 0], [0, b32, 0]], atol=1e-9)
        expected = [[0, 1, l33], *([1, loading, 0] for loading in sorted(swaps[effect]))]
        np.testing.assert_allclose(sorted(graph.Lambda.T.round(9).tolist()), expected, atol=1e-8)
    assert seen == set(swaps)  # the appendix prints the third


@pytest.mark.parametrize("method", ["paper", "relvlingam", "relvlingam-modified"])
def test_the_limit_on_latents_warns_only_when_it_is_too_low(method):
    data = model(GRAPHS["triangle2"])[0]
    assert "limit" in warnings_of(fit(data, method=method, max_latents=1, **NEAR_ZERO))
    assert "limit" not in warnings_of(fit(data, method=method, max_latents=2, **NEAR_ZERO))


def test_thresholds_apply_in_the_datas_units():
    B = np.array([[0, 0, 0], [5.0, 0, 0], [0.4, 5.0, 0]])
    data = population(B, np.array([[1], [0], [0.5]]))

    def found(edge, latent):
        settings = {"edge_threshold": edge, "latent_threshold": latent}
        graph = fit(data, **NEAR_ZERO | settings).graph
        return np.count_nonzero(graph.B), np.count_nonzero(graph.Lambda)

    assert [found(0.39, 0.49), found(0.41, 0.49), found(0.39, 0.51)] == [(3, 2), (2, 2), (3, 0)]


def test_a_correlated_pair_that_passes_both_ways_is_reported():
    data = population(np.array([[0, 0], [200.0, 0]]), np.zeros((2, 0)))
    assert "strongly correlated" in warnings_of(fit(data))
    assert warnings_of(fit(data, **NEAR_ZERO)) == ""
