"""Counts and amounts with many zeros, from the search to every question and alarm."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.use import as_rows
from lvlingam import LvLiNGAM, Result
from lvlingam.stages.monitor.mechanisms import changed_mechanisms
from lvlingam.stages.query.interventions import intervene

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shop(rows, seed, ads=None, slope=0.4, level=1.0, size=1e6):
    rng = np.random.default_rng(seed)
    ads = rng.uniform(0, 4, rows) if ads is None else np.full(rows, ads)
    visits = rng.poisson(np.exp(level + slope * ads) * rng.gamma(size, 1 / size, rows))
    spend = rng.gamma(2, 10 * np.exp(0.06 * visits)) * (rng.random(rows) < expit(0.15 * visits - 1))
    return pd.DataFrame({"ads": ads, "visits": visits, "spend": spend})


@pytest.fixture(scope="module")
def result():
    return LvLiNGAM(max_latents=0).fit(shop(3000, 0)).result_


def test_the_edges_are_firm_and_forwards_with_their_mean_slopes(result):
    edges = result.edges
    assert edges[["cause", "effect", "grade"]].to_numpy().tolist() == [
        ["ads", "visits", "firm"],
        ["visits", "spend", "firm"],
    ]
    low, high = result.total_effect("ads", "visits").interval
    assert low < np.e * np.expm1(1.6) / 4 < high < low + 0.3
    assert result.fit.verdict == "good" and result.fit.dof > 30
    assert "Read 'visits' as counts, and 'spend' as amounts" in str(result)


def test_an_intervention_gives_the_true_means(result):
    found, truth = result.intervene({"ads": 3.5}), shop(200_000, 1, ads=3.5).mean()
    assert ((found.low <= truth) & (truth <= found.high)).all()
    assert (found.high - found.low).spend < 5


def test_an_unbounded_effect_stays_within_the_columns_limits(result):
    model = result._findings.model
    vague = [replace(e, terms=[replace(t, error=None) for t in e.terms]) for e in model.equations]
    found = intervene(replace(model, equations=vague), {0: 3.0}, 0)
    assert (found.low[1], found.high[1]) == (0, np.inf)


def test_samples_have_whole_counts_and_real_zeros(result):
    drawn, truth = result.sample(20_000), shop(20_000, 1)
    assert (drawn.visits % 1 == 0).all() and (drawn[["visits", "spend"]] >= 0).all(axis=None)
    assert (drawn.spend == 0).mean() == pytest.approx((truth.spend == 0).mean(), abs=0.03)
    assert drawn.std().to_numpy() == pytest.approx(truth.std(), rel=0.08)


def test_a_stored_result_draws_the_same(result, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert Result.load(tmp_path / "result.json").sample(50).equals(result.sample(50))


def test_counterfactuals_keep_each_rows_luck(result):
    rows = shop(300, 2, ads=1.0)
    assert result.counterfactual(rows, {"ads": 1.0}).to_numpy() == pytest.approx(rows)
    more = result.counterfactual(rows, {"ads": 3.0})
    assert more.visits.mean() == pytest.approx(np.exp(2.2), rel=0.06)
    assert (more.visits >= rows.visits).all() and more.visits.corr(rows.visits) > 0.98


def test_an_odd_count_is_blamed_and_not_its_effect(result):
    odd = result.explain(pd.DataFrame({"ads": [0.5], "visits": [22], "spend": [80.0]})).iloc[0]
    assert odd.visits > 5 and max(odd.ads, odd.spend) < 2


def test_alarms_name_the_change_in_the_datas_units(result):
    def alarms(**change):
        return changed_mechanisms(result._findings.model, as_rows(shop(2000, 3, **change)))

    assert alarms() == []
    [slope], [level], [scale] = alarms(slope=0.55), alarms(level=1.3), alarms(size=4)
    assert [(each.variable, each.kind) for each in (slope, level, scale)] == [
        ("visits", kind) for kind in ("coefficient", "level", "scale")
    ]
    assert (slope.before, slope.after) == pytest.approx((2.69, 5.45), rel=0.1)
    assert (level.before, level.after) == pytest.approx(np.exp([1.8, 2.1]), rel=0.05)


def test_a_latent_behind_a_count_is_found():
    rng = np.random.default_rng(0)
    latent, x, noise = rng.exponential(size=(3, 2500)) - 1
    count = rng.poisson(8 * np.logaddexp(0, 1 + 0.6 * latent + 0.5 * x))
    model = LvLiNGAM().fit(np.column_stack([x, count, latent + noise]))
    assert np.argwhere(model.adjacency_matrix_).tolist() == [[1, 0]]
    assert (model.latent_matrix_ != 0).T.tolist() == [[False, True, True]]


def test_an_amount_may_act_by_its_logarithm():
    table = shop(1500, 4)[["visits", "spend"]]
    table["joy"] = np.log1p(100 * table.spend) / 3 + np.random.default_rng(0).exponential(size=1500)
    edges = LvLiNGAM(max_latents=0).fit(table).result_.edges
    assert edges[["cause", "effect"]].to_numpy().tolist() == [["visits", "spend"], ["spend", "joy"]]


def test_hourly_counts_keep_their_groups_levels():
    rng, levels, hours = np.random.default_rng(0), np.array([1.0, 4.0, 12.0]), 700
    load, calls = rng.uniform(-1.5, 1.5, (hours, 3)), np.zeros((hours, 3))
    for t in range(hours):
        calls[t] = rng.poisson(levels * np.exp(0.4 * load[t]) + 0.3 * calls[t - 1])
    site, hour = np.meshgrid(["a", "b", "c"], np.arange(hours))
    columns = {"site": site, "hour": hour, "load": load, "calls": calls}
    table = pd.DataFrame({name: x.ravel() for name, x in columns.items()})
    result = LvLiNGAM(group="site", time="hour", max_latents=0).fit(table).result_
    assert result.edges[["cause", "effect"]].to_numpy().tolist() == [["load", "calls"]]
    drawn = result.sample(6000)
    assert (drawn.calls % 1 == 0).all()
    assert drawn.groupby("site").calls.mean().to_numpy() == pytest.approx(calls.mean(0), rel=0.1)
