"""The test of a graph on rows, and the odds of its parts, against theory."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import chi2

from lvlingam.stages.check.adequacy import check_rows, summed
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.odds import Odds, Pattern
from lvlingam.stages.model.support import unsettled
from lvlingam.stages.prepare.sample import Sample


def test_p_is_uniform_on_a_true_graph_and_tiny_on_a_wrong_one():
    B, Lambda = np.array([[0, 0, 0], [0.7, 0, 0], [0, 0.6, 0]]), np.array([[0], [1], [0.8]])
    truth, chances = Graph(B, Lambda), []
    for seed in range(30):
        sample = Sample.of((truth.mixing @ np.random.default_rng(seed).gamma(2, size=(4, 3000))).T)
        chances.append(check_rows(truth, sample, np.ones(3)).test.p_value)
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert check_rows(Graph(B, Lambda[:, :0]), sample, np.ones(3)).test.p_value < 1e-9


def test_odds_follow_the_best_rival_that_lacks_each_part():
    ours = Pattern(frozenset({(0, 1), (1, 2)}), (frozenset({0, 1, 2}),))
    turned = Pattern(frozenset({(1, 0), (1, 2)}), ours.latents)
    sparser = Pattern(frozenset({(0, 1)}), (frozenset({0, 1}),))
    odds = Odds.against(ours, 3, [(turned, 0.0), (sparser, 2.0), (sparser, 9.0)])
    assert (odds.link[1, 0], odds.direction[1, 0]) == (np.inf, 0)
    assert [odds.link[2, 1], *odds.loading[:, 0]] == pytest.approx([2, np.inf, np.inf, 2])


def test_only_effects_through_a_guessed_edge_are_unsettled():
    edges, guessed = np.zeros((2, 4, 4), dtype=bool)
    edges[[1, 2, 3], [0, 1, 1]] = guessed[2, 1] = True  # 0 → 1 → 3, and 1 — 2
    found = {(i, j) for j, i in np.argwhere(unsettled(edges, guessed)).tolist()}
    assert found == {(0, 2), (1, 2), (2, 1), (2, 3)}


def test_the_reported_statistic_gives_the_p_value_on_whole_degrees_of_freedom():
    test = summed(np.full((2, 2), 3.19), np.full((2, 2), 0.55))
    assert test.p_value == pytest.approx(chi2.sf(3.19, 0.55))
    assert test.dof == 1 and chi2.sf(test.statistic, 1) == pytest.approx(test.p_value)
