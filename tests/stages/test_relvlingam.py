"""ReLVLiNGAM and its modification, on exact cumulants."""

import numpy as np
import pytest
from exact_models import NEAR_ZERO, any_graph, fit, model, recovers, warnings_of

from benchmarks.study.protocol import GRAPHS, RESTRICTED
from lvlingam.stages.topdown.relvlingam.original import ratio_limit


def violates(graph, seed=0):
    found = fit(model(graph, seed)[0], method="relvlingam", **NEAR_ZERO)
    return "local restriction" in warnings_of(found)


@pytest.mark.parametrize("name", GRAPHS)
def test_the_original_recovers_a_graph_or_reports_its_restriction(name):
    assert violates(GRAPHS[name]) == (name in RESTRICTED)
    if name not in RESTRICTED:
        assert recovers(GRAPHS[name], 0, "signed", "relvlingam")
        assert recovers(GRAPHS[name], 0, "paper", "relvlingam")


@pytest.mark.parametrize("name", GRAPHS)
def test_the_modification_needs_no_restriction(name):
    assert recovers(GRAPHS[name], method="relvlingam-modified")


def test_random_graphs():
    for seed in range(40):
        graph = any_graph(seed)
        loose = {"rank_threshold": 1e-11}  # updating cumulants amplifies even rounding
        assert recovers(graph, seed, method="relvlingam-modified", **loose), seed
        assert recovers(graph, seed, method="relvlingam", **loose) or violates(graph, seed), seed


def test_the_published_threshold():
    limits = [ratio_limit(None, 10**8, removed) for removed in range(3)]
    np.testing.assert_allclose(limits, [0.0008, 0.08, 0.16])
