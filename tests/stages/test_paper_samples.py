"""The threshold methods on samples: always a valid graph, and the bootstrap's test."""

import dask
import numpy as np
import pytest
from exact_models import NEAR_ZERO, any_graph, fit, model, support

from benchmarks.cases import GRAPHS, sample, score
from lvlingam.stages.cumulants.moments import summarize
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.model.constraints import resolve
from lvlingam.stages.settings import Knowledge
from lvlingam.stages.topdown.paper import replicates

METHODS = ["paper", "relvlingam", "relvlingam-modified"]
KNOWLEDGE = [
    Knowledge(),
    Knowledge(required_edges=(("b", "a"),)),
    Knowledge(forbidden_edges=(("a", "b"), ("b", "a"))),
    Knowledge(tiers=(("b",), ("a",)), required_paths=(("b", "a"),)),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_sample_gives_a_finite_dag_that_obeys_the_knowledge(method):
    for seed in range(24):
        X = sample(any_graph(seed), [15, 2000][seed // 12], seed, "signed")[0]
        rng = np.random.default_rng(seed)
        X = [X, rng.normal(size=X.shape), X * 10.0 ** rng.integers(-6, 7, X.shape[1])][seed % 3]
        constraints = resolve(KNOWLEDGE[seed % 4], list("abcdef"[: X.shape[1]]))
        graph = fit(Stored(summarize(X, 8)), constraints, method).graph
        assert np.isfinite(graph.B).all() and np.isfinite(graph.Lambda).all()
        assert constraints.holds(graph.B != 0)
        assert (np.count_nonzero(graph.Lambda, axis=0) >= 2).all()


@pytest.mark.parametrize("method", METHODS)
def test_knowledge_against_the_data_is_still_obeyed(method):
    data, B, _ = model(GRAPHS["no_latent"])
    names = list("abcd")
    edges = [(names[cause], names[effect]) for effect, cause in np.argwhere(B)]
    for knowledge in (
        Knowledge(required_edges=(edges[0][::-1],)),
        Knowledge(required_paths=(edges[0],), forbidden_edges=(edges[0],)),
    ):
        constraints = resolve(knowledge, names)
        assert constraints.holds(fit(data, constraints, method, **NEAR_ZERO).graph.B != 0)


def test_the_oracle_variant_is_accurate_on_a_sample():
    X, B, Lambda = sample(GRAPHS["instrument"], 100_000, 0, "signed")
    data = Stored(summarize(X, 6))
    found = fit(data, method="paper-oracle", truth=support(B, Lambda), max_latents=2).graph
    assert score(B, Lambda, found.B, found.Lambda)["exact"]
    np.testing.assert_allclose(found.in_units(data.scale).B, B, atol=0.05)


def chain(direct, seed):
    """x0 → x1 → x2, with a direct effect of x0 on x2, and a truth that allows one."""
    B = np.array([[0, 0, 0], [0.7, 0, 0], [direct, 0.6, 0]])
    X = np.random.default_rng(seed).exponential(size=(20_000, 3)) @ np.linalg.inv(np.eye(3) - B).T
    truth = support(np.tri(3, k=-1), np.zeros((3, 0)))
    data = Stored(summarize(X, 4, groups=100, group_order=4))
    return data, {"method": "paper-oracle", "truth": truth, "max_latents": 1}


def test_the_bootstrap_keeps_a_small_edge_that_the_threshold_drops():
    data, settings = chain(0.06, 0)
    assert fit(data, **settings).graph.B[2, 0] == 0
    assert fit(data, bootstrap=100, **settings).graph.B[2, 0] > 0


def test_the_bootstrap_drops_an_absent_edge_whatever_the_threshold():
    for seed in range(3):
        data, settings = chain(0.0, seed)
        assert fit(data, edge_threshold=0, **settings).searches[0].children == [1, 2]
        assert fit(data, bootstrap=100, edge_threshold=0, **settings).searches[0].children == [1]


def test_resamples_depend_on_the_seed_alone(monkeypatch):
    data, settings = chain(0.0, 0)
    seen, joined = [], replicates.Terms.joined
    monkeypatch.setattr(
        replicates.Terms, "joined", lambda parts: seen.append(joined(parts)) or seen[-1]
    )
    for seed, batch, scheduler in [(0, 25, "threads"), (0, 7, "sync"), (1, 25, "threads")]:
        monkeypatch.setattr(replicates, "BATCH", batch)
        with dask.config.set(scheduler=scheduler):
            fit(data, bootstrap=30, seed=seed, **settings)
    first, rebatched, reseeded = (terms.gamma[0, 1] for terms in seen if terms.gamma)
    assert first.shape == (1, 31) and np.array_equal(first, rebatched)
    assert not np.array_equal(first, reseeded)
