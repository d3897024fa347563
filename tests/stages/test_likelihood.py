"""The likelihood's parts, against theory and scipy."""

import numpy as np
import pytest
from scipy import stats

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.challenge.likelihood.factors import Factors
from lvlingam.stages.challenge.likelihood.imputation import completed, redrawn
from lvlingam.stages.challenge.likelihood.mechanism import entropy
from lvlingam.stages.challenge.likelihood.quadrature import Density, integrate
from lvlingam.stages.challenge.residuals.adequacy import check
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.support import Pattern, Support, unsettled


@pytest.mark.parametrize("law", [stats.norm(), stats.uniform(), stats.gamma(2), stats.t(3)])
def test_entropy_against_scipy(law):
    assert entropy(law.rvs(20_000, random_state=0)) == pytest.approx(law.entropy(), abs=0.025)


@pytest.mark.parametrize(("latents", "nodes"), [(1, 16), (2, 55)])
def test_quadrature_against_the_normal_likelihood(latents, nodes):
    rng = np.random.default_rng(latents)
    loadings, count = rng.uniform(0.5, 1, (3, latents)), 3 + latents
    law = stats.multivariate_normal(cov=np.eye(3) + loadings @ loadings.T)
    rows, normal = law.rvs(2000, random_state=rng).T, Density.of(rng.normal(size=200_000))
    roughly = np.zeros(count), np.ones(count)
    found = integrate(rows, np.ones(rows.shape), loadings, [normal] * count, *roughly, nodes)
    assert found.loss.mean() == pytest.approx(-law.logpdf(rows.T).mean(), abs=0.02)


def test_a_factor_models_loss_against_the_normal_likelihood():
    rng = np.random.default_rng(0)
    B, loadings = np.tril(rng.normal(size=(4, 4)), -1), rng.normal(size=(4, 2))
    model, rows = Factors(np.hstack([B, loadings]), rng.uniform(1, 2, 4)), rng.normal(size=(50, 4))
    mixing = np.linalg.solve(np.eye(4) - B, np.hstack([np.diag(model.noise**0.5), loadings]))
    loss = -stats.multivariate_normal(cov=mixing @ mixing.T).logpdf(rows).mean()
    assert model.loss(rows.T @ rows / 50) + 2 * np.log(2 * np.pi) == pytest.approx(loss)


def test_imputation_undoes_the_bias_of_a_detection_limit():
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=5000)
    y = np.maximum(0.8 * x + rng.logistic(size=5000), 0.5)
    cells = Cells.of(np.array([x, y]), np.zeros((2, 5000)))
    drawn = redrawn(cells, completed(cells, rng), {1: [0]}, rng)
    assert (drawn[1][y == 0.5] < 0.501).all() and np.array_equal(cells.censored[1], y == 0.5)
    assert np.polyfit(x, y, 1)[0] < 0.7
    assert np.polyfit(*drawn, 1)[0] == pytest.approx(0.8, abs=0.05)


def test_real_zeros_of_a_cause_are_no_limit():
    rng = np.random.default_rng(0)
    rain = rng.exponential(size=5000) * (rng.random(5000) < 0.5)
    values = np.array([rain, rain + rng.gamma(2, size=5000)])
    assert not Cells.of(values, 0 * values).censored.any()


def test_p_is_uniform_on_a_true_graph_and_tiny_on_a_wrong_one():
    B, Lambda = np.array([[0, 0, 0], [0.7, 0, 0], [0, 0.6, 0]]), np.array([[0], [1], [0.8]])
    truth, chances = Graph(B, Lambda), []
    for seed in range(30):
        values = truth.mixing @ np.random.default_rng(seed).gamma(2, size=(4, 3000))
        chances.append(check(truth, values, noisy=False).test.p_value)
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert check(Graph(B, Lambda[:, :0]), values, noisy=False).test.p_value < 1e-9


def test_support_follows_the_best_rival_that_lacks_each_part():
    ours = Pattern(frozenset({(0, 1), (1, 2)}), (frozenset({0, 1, 2}),))
    turned = Pattern(frozenset({(1, 0), (1, 2)}), ours.latents)
    sparser = Pattern(frozenset({(0, 1)}), (frozenset({0, 1}),))
    support = Support.against(ours, 3, [(turned, 0.0), (sparser, np.log(3)), (sparser, 9.0)])
    assert (support.link[1, 0], support.direction[1, 0]) == (1, 0.5)
    assert [support.link[2, 1], *support.loading[:, 0]] == pytest.approx([0.75, 1, 1, 0.75])


def test_only_effects_through_a_guessed_edge_are_unsettled():
    edges, guessed = np.zeros((2, 4, 4), dtype=bool)
    edges[[1, 2, 3], [0, 1, 1]] = guessed[2, 1] = True  # 0 → 1 → 3, and 1 — 2
    found = {(i, j) for j, i in np.argwhere(unsettled(edges, guessed)).tolist()}
    assert found == {(0, 2), (1, 2), (2, 1), (2, 3)}
