"""The default method on rows that break the linear model, against what made them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.cases import GRAPHS, random_graph, sample
from benchmarks.common import fitted, scores
from benchmarks.flawed import flawed
from lvlingam.stages.check.twins import split_twins
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.sample import Sample


def sources(count, rows=4000, seed=0):
    return np.random.default_rng(seed).gamma(2, size=(count, rows))


def edges_of(result):
    return {(e.cause, e.effect): e for e in result.edges.itertuples()}


def flaws_of(result):
    return [(flaw.kind, *flaw.variables) for flaw in result.fit.flaws]


def test_a_curve_is_a_firm_edge_with_its_mean_slope_and_no_latent():
    a, e = sources(2)
    result = fitted(pd.DataFrame({"a": a, "b": 0.3 * a**2 + e})).result_
    [edge] = edges_of(result).values()
    assert (edge.cause, edge.grade, result.latents) == ("a", "firm", [])
    assert edge.coefficient == pytest.approx(0.6 * a.mean(), abs=0.06)
    assert result.fit.verdict == "poor" and flaws_of(result)[0] == ("curve", "a", "b")


@pytest.mark.parametrize(
    ("kind", "flaw"), [("spread", "spread"), ("likert", "levels"), ("censored", "limit")]
)
def test_a_flaw_is_named_and_seen_through(kind, flaw):
    case = flawed(kind, 106)
    model = fitted(case.X)
    assert np.array_equal(model.adjacency_matrix_ != 0, case.B != 0)
    assert not model.latent_matrix_.size and flaw in {each[0] for each in flaws_of(model.result_)}


def test_a_binary_outcome_has_its_mean_slope():
    a, e = sources(2)
    b = 0.8 * a + e
    y = b + np.random.default_rng(1).logistic(size=len(a)) > 3.5
    result = fitted(pd.DataFrame({"a": a, "b": b, "y": 1.0 * y})).result_
    edges, chance = edges_of(result), expit(b - 3.5)
    assert edges.keys() == {("a", "b"), ("b", "y")} and not result.latents
    assert edges["b", "y"].coefficient == pytest.approx((chance * (1 - chance)).mean(), abs=0.01)


@pytest.mark.parametrize("helper", ["instrument", "proxy"])
def test_a_confounded_binary_treatment_has_its_own_effect(helper):
    latent, e, w = sources(3, 8000) - 2
    pushed = latent + w * (helper == "instrument")
    treated = 1.0 * (pushed + np.random.default_rng(1).logistic(size=8000) > 0)
    table = pd.DataFrame({"t": treated, "y": treated + 0.8 * latent + e})
    result = fitted(table.assign(w=w + latent * (helper == "proxy"))).result_
    assert np.polyfit(table.t, table.y, 1)[0] > 1.8 and len(result.latents) == 1
    assert result.total_effect("t", "y").value == pytest.approx(1, abs=0.2)


def test_a_binary_outcome_with_another_link_is_no_latent():
    a, z, e = np.random.default_rng(0).laplace(size=(3, 8000))
    result = fitted(pd.DataFrame({"a": a, "z": z, "y": 1.0 * (a + z + e > 0.3)})).result_
    assert edges_of(result).keys() == {("a", "y"), ("z", "y")} and not result.latents


def test_a_weak_edge_is_found_beside_a_curve():
    a, b, c, d = sources(4, 200_000)
    table = pd.DataFrame({"a": a, "b": 0.04 * a + b, "c": c, "d": 0.3 * c**2 + d})
    edges = edges_of(fitted(table).result_)
    assert edges.keys() == {("a", "b"), ("c", "d")}
    assert edges["a", "b"].coefficient == pytest.approx(0.04, abs=0.007)


def test_what_leaks_past_a_noisy_sensor_is_no_weak_edge():
    X = np.cumsum(sources(3, 20_000), axis=0).T
    X[:, 1] += np.random.default_rng(1).normal(0, 0.3, len(X))
    wide = np.hstack([X, sources(23, 20_000, seed=2).T])
    assert edges_of(fitted(wide).result_).keys() == {("x0", "x1"), ("x1", "x2")}


def test_a_gaussian_pair_is_undirected_and_identified_neither_way():
    (a, b, c, d), (x, e) = sources(4), np.random.default_rng(1).normal(size=(2, 4000))
    table = pd.DataFrame({"a": a, "b": a + b, "c": c, "d": c + d, "x": x, "y": 0.8 * x + e})
    result = fitted(table).result_
    grades = {frozenset(pair): edge.grade for pair, edge in edges_of(result).items()}
    assert grades[frozenset("xy")] == "undirected" and grades[frozenset("ab")] == "firm"
    assert not any(result.total_effect(*pair).identified for pair in ("xy", "yx"))
    assert result.total_effect("b", "a").identified


def test_a_feedback_loop_is_mentioned_and_a_real_latent_is_not():
    B = np.array([[0, 0, 0], [0.8, 0, 0.5], [0, -0.6, 0]])
    looped = fitted(np.linalg.solve(np.eye(3) - B, sources(3)).T).result_
    assert [sorted(each[1:]) for each in flaws_of(looped) if each[0] == "feedback"] == [
        ["x1", "x2"]
    ]
    assert not looped.total_effect(2, 1).identified
    assert not fitted(sample(GRAPHS["instrument"], 10_000, 0)[0]).result_.fit.flaws


def test_a_cause_of_everything_is_one_latent():
    latent, *own = sources(13)
    X = (np.outer(np.linspace(0.7, 1.3, 12), latent) + own).T
    X[:, 1] += 0.7 * X[:, 0]
    model = fitted(X)
    assert np.argwhere(model.adjacency_matrix_).tolist() == [[1, 0]]
    assert model.latent_matrix_.shape == (12, 1) and model.latent_matrix_.all()


def test_twin_latents_are_told_apart():
    first, second, *own = np.random.default_rng(0).lognormal(-1.1, 0.8, (4, 300_000))
    x = first + second + own[0]
    X = np.column_stack([x, 0.6 * x + 0.55 * first + 0.75 * second + own[1]])
    loadings = fitted(X).latent_matrix_
    assert loadings.shape == (2, 2) and loadings.all()


@pytest.mark.parametrize("ratios", [[0.65], [0.5, 0.8]])
def test_a_latent_with_three_children_is_split_only_if_it_is_two(ratios):
    drawn = np.random.default_rng(0).lognormal(-1.1, 0.8, (3 + len(ratios), 300_000))
    X = drawn[:3] + np.array([[1, 0.7, ratio] for ratio in ratios]).T @ drawn[3:]
    one = Graph(np.zeros((3, 3)), np.array([[1, 0.7, 0.65]]).T)
    found = split_twins(one, Sample.of(X.T), [1.0] * 3, max_latents=4).Lambda
    assert np.sort(found[2] / found[0]) == pytest.approx(ratios, abs=0.04)


def test_knowledge_of_paths_binds_a_wide_search():
    X = np.cumsum(sources(12, 1500), axis=0).T  # the chain x0 → x1 → …
    knowledge = {"forbidden_paths": [("x0", "x4")], "required_paths": [("x11", "x8")]}
    graph = fitted(X, **knowledge).result_.to_networkx()
    assert nx.is_directed_acyclic_graph(graph) and graph.to_undirected().has_edge("x5", "x6")
    assert nx.has_path(graph, "x11", "x8") and not nx.has_path(graph, "x0", "x4")


def test_a_wide_graph_is_found_past_the_cumulants_limit():
    assert scores(*sample(random_graph(70, 0, 0), 2000, 0))["f1"] >= 0.95


def test_an_edge_cheaper_than_its_penalty_joins_what_the_graph_calls_independent():
    a, w, e = sources(3, 10_000)
    table = pd.DataFrame({"a": a, "w": w, "y": 0.3 * a**2 + 0.11 * w + e})
    edges = edges_of(result := fitted(table, bootstrap=4).result_)
    assert edges.keys() == {("a", "y"), ("w", "y")}
    assert edges["w", "y"].coefficient == pytest.approx(0.11, abs=0.03)
    assert {"cause": "w", "effect": "y", "frequency": 1} in result.to_dict()["bootstrap"]["edges"]


def test_a_logarithm_that_did_its_job_decides_the_directions_beside_a_curve():
    a, b, c = sources(3)
    b = 0.8 * a + b
    logs = pd.DataFrame({"a": a, "b": b, "c": 4 * np.tanh(b / 4) + 0.5 * c})
    result = fitted(np.exp(logs), log=list(logs)).result_
    assert edges_of(result).keys() == {("a", "b"), ("b", "c")}


def test_a_curve_that_logarithms_straighten_still_tells_its_direction():
    """In logarithms the pair is all but linear and Gaussian, so only the raw scale can tell."""
    for seed in range(4):
        z, e = np.random.default_rng(seed).normal(size=(2, 1500))
        a = np.exp(0.5 * z)
        table = pd.DataFrame({"b": 4 + 2 * a + 0.5 * e, "a": a})
        assert edges_of(fitted(table, log=["a", "b"]).result_).keys() == {("a", "b")}


@pytest.mark.parametrize(("kind", "least"), [("censored", 0.95), ("likert", 0.85)])
def test_inexact_cells_seldom_make_a_latent_or_hide_one(kind, least):
    cases = [flawed(kind, seed, 5000) for seed in (0, 1, 2, 113)]
    assert np.mean([scores(case.X, case.B, case.Lam)["f1"] for case in cases]) >= least
