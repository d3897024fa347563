"""Intervals, identification, the verdict and the bootstrap, against theory and the truth."""

import numpy as np
import pytest

from benchmarks.cases import GRAPHS, sample
from benchmarks.common import fitted
from benchmarks.trust import intervals_of


def noise(columns, rows=20_000):
    return np.random.default_rng(0).exponential(size=(columns, rows))


def test_most_intervals_cover_the_truth():
    covered = np.concatenate([intervals_of("instrument", seed, "paper") for seed in range(25)])
    assert len(covered) >= 48 and 0.85 <= covered.mean() < 1


def test_an_interval_is_about_that_of_least_squares_where_little_else_helps():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 20_000)
    effect = fitted(np.column_stack([x, 2 * x + rng.normal(size=len(x))])).result_.total_effect(
        0, 1
    )
    assert np.ptp(effect.interval) == pytest.approx(2 * 1.96 / np.sqrt(x @ x), rel=0.05)


def test_a_bow_is_not_identified_and_passes_that_on():
    latent, e0, e1, e2 = noise(4)
    x = latent + e0
    y = 0.5 * x + 0.7 * latent + e1
    result = fitted(np.column_stack([x, y, -2 * y + e2])).result_
    for effect, values in [(1, [0.5, 1.2]), (2, [-2.4, -1.0])]:
        total = result.total_effect(0, effect)
        assert not total.identified
        assert sorted([total.value, *total.alternatives]) == pytest.approx(values, abs=0.08)
    assert result.total_effect(1, 2).identified and result.total_effect(2, 0).value == 0


@pytest.mark.parametrize("seed", [4, 5])
def test_heavy_tails_do_not_make_a_true_model_poor(seed):
    assert fitted(sample(GRAPHS["tree5"], 100_000, seed)[0]).result_.fit.verdict == "good"


def test_gaussian_or_short_data_is_uninformative():
    X = np.random.default_rng(0).normal(size=(20_000, 3)) @ np.triu(np.ones((3, 3)))
    assert fitted(X).result_.fit.verdict == "uninformative"
    short = fitted(sample(GRAPHS["no_latent"], 150, 0)[0]).result_
    assert short.fit.verdict == "uninformative" and len(short.edges)
    assert "firm" not in set(short.edges.grade) and not short.edges.identified.any()


def test_a_poor_fit_points_at_the_pair_that_breaks_the_model():
    a, b, c, d = np.random.default_rng(0).uniform(-1, 1, (4, 20_000))
    fit = fitted(np.column_stack([a, a + b, c, c**2 + 0.3 * d])).result_.to_dict()["fit"]
    assert fit["verdict"] == "poor" and fit["misfit"][0]["variables"] == ["x2", "x3"]


def test_no_latent_stands_in_for_a_curve():
    x, e = noise(2)
    result = fitted(np.column_stack([x, x**2 + e])).result_
    assert result.fit.verdict == "poor" and not result.latents


def test_two_latents_on_one_pair_come_with_a_caution():
    result = fitted(sample(GRAPHS["triangle2"], 50_000, 2, "signed")[0]).result_
    assert len(result.latents) == 2 and "imitate a curve" in " ".join(result.warnings)


def test_a_near_tie_is_a_warning_and_a_runner_up():
    x, e = noise(2, 10_000)
    results = [fitted(np.column_stack([x, b * x + e])).result_ for b in np.arange(0, 0.04, 0.004)]
    warned = [any("nearly as good" in text for text in r.warnings) for r in results]
    assert warned == [r.to_dict()["runners_up"][0]["gap"] < 4 for r in results]
    assert any(warned) and not warned[-1]


def test_the_bootstrap_keeps_a_clear_graph_and_is_seeded():
    X, B, _ = sample(GRAPHS["instrument"], 20_000, 0)
    first, again = (fitted(X, bootstrap=10).result_.to_dict()["bootstrap"] for _ in range(2))
    common = {(e["cause"], e["effect"]) for e in first["edges"] if e["frequency"] >= 0.8}
    assert common == {(f"x{i}", f"x{j}") for j, i in np.argwhere(B)} and first == again
    assert first["confounded"][0]["frequency"] >= 0.8
