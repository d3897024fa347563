"""Sampling weights, against repeated rows, statsmodels and the population that was sampled."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from lvlingam import LvLiNGAM
from lvlingam.flows.intake import measure
from lvlingam.flows.job import Job
from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.moments import summarize
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.repeats import copies_advice, weight_advice
from lvlingam.stages.prepare.weights import COPIES, systematic
from lvlingam.storage.inputs import open_table
from lvlingam.storage.inputs.weights import weighted
from tests.measuring import Keeper, mixed, pair_cumulants, sample_at_most

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def survey(rows, seed=0, chances=(0.15, 1.0)):
    """Of x → y → z, whose rows with a low y are sampled by one chance, and the rest by another."""
    rng = np.random.default_rng(seed)
    x, y, z = rng.exponential(size=(3, rows)) - 1
    y += 0.7 * x
    chance = np.where(y < 0.5, *chances)
    table = pd.DataFrame({"x": x, "y": y, "z": z + 0.5 * y, "w": 1 / chance})
    return table[rng.random(rows) < chance].reset_index(drop=True)


def read(data, run=None, **settings):
    run = run or Keeper()(**settings)
    return measure(weighted(open_table(data, None, run.settings.aside), run.settings.weights), run)


@pytest.fixture(scope="module")
def table():
    return survey(12_000)


@pytest.fixture(scope="module")
def result(table):
    return LvLiNGAM(weights="w", effects=[("x", "y")], tiers=["x", "y"]).fit(table).result_


def test_the_population_is_recovered(table, result):
    assert smf.ols("y ~ x", table).fit().params["x"] < 0.6 and table.y.mean() > 0.5
    edges = result.edges.set_index(["cause", "effect"]).coefficient
    assert edges.to_dict() == pytest.approx({("x", "y"): 0.7, ("y", "z"): 0.5}, abs=0.04)
    assert result.fit.verdict == "good" and not result.latents
    assert result.preparation.step.tolist() == ["weights"]
    assert result.intervene({"x": 1.0}).loc["y", "mean"] == pytest.approx(0.7, abs=0.08)
    assert result.sample(20_000).mean().tolist() == pytest.approx([0, 0, 0], abs=0.08)
    assert result.explain(survey(3000, 1, (1, 1))).mean().max() < 1.5 * (
        result.explain(result.sample(3000)).mean().max()
    )


def test_an_effect_is_weighted_least_squares(table, result):
    [found], fit = (
        result.to_dict()["effects"],
        smf.wls("y ~ x", table, weights=table.w).fit(cov_type="HC1"),
    )
    adjusted = next(each for each in found["estimates"] if each["method"] == "adjusted")
    assert [adjusted["estimate"], adjusted["error"]] == pytest.approx([fit.params.x, fit.bse.x])


def test_an_edge_has_the_weighted_sandwich():
    """The rows that are seldom sampled are the far ones, so Kish's formula alone falls short."""
    table = survey(4000, chances=(1.0, 0.1))
    [edge] = (
        LvLiNGAM(weights="w", exclude=["z"], tiers=["x", "y"]).fit(table).result_.edges.itertuples()
    )
    fit = smf.wls("y ~ x", table, weights=table.w).fit(cov_type="HC0")
    assert edge.coefficient == pytest.approx(fit.params.x, abs=1e-6)
    assert np.diff(edge.interval)[0] / 3.92 == pytest.approx(fit.bse.x, rel=0.2)


def test_only_the_ratios_of_the_weights_count():
    table, options = survey(2500), {"max_latents": 0}
    rows = table.drop(columns="w")

    def edges(weights):
        found = LvLiNGAM(**options).fit(rows, sample_weight=weights).result_.edges
        return np.column_stack([found.coefficient, found.interval.tolist()])

    assert edges(np.full(len(rows), 7.0)) == pytest.approx(edges(None), rel=1e-6)
    assert edges(table.w * 1e-9) == pytest.approx(edges(table.w), rel=1e-6)


@pytest.mark.parametrize("width", [3, 12])
def test_weighted_parts_have_the_cumulants_of_repeated_rows(width, tmp_path, monkeypatch):
    sample_at_most(monkeypatch, 1000)
    frame = pd.DataFrame(mixed(3000, width)).add_prefix("x")
    counts = np.random.default_rng(0).integers(1, 4, 3000) * np.repeat([1, 3, 1], 1000)
    keeper, settings = Keeper(), {"weights": "w", "prepare": "none"}
    for k in range(3):
        frame.assign(w=counts)[1000 * k : 1000 * (k + 1)].to_csv(tmp_path / f"{k}.csv", index=False)
        data = read(str(tmp_path), run := keeper(**settings))
    assert run.rows_read == 1000
    assert data.source.rows == round(counts.sum() ** 2 / (counts @ counts))
    repeated = read(frame.loc[frame.index.repeat(counts)].reset_index(drop=True), prepare="none")
    assert pair_cumulants(data, 4) == pytest.approx(pair_cumulants(repeated, 4), abs=1e-8)


def test_the_cumulants_covariance_is_that_of_repeated_surveys():
    found, predicted = [], []
    for seed in range(300):
        table = survey(3000, seed, (1.0, 0.2))
        data = Stored(summarize(np.tanh(table[["y"]].to_numpy()), 4, weights=table.w.to_numpy()))
        form = np.diag(data.scale)
        found.append(data.scale[0] ** 2)
        moments, squared = data.joint(form, 4), data.squared(form, 4, pairs=False)
        predicted.append(series.cumulant_covariance(moments, 1, 2, squared)[0, 0] / data.rows)
    assert np.mean(predicted) == pytest.approx(np.var(found), rel=0.2)


def test_the_resample_follows_the_weights_and_has_few_copies():
    weights = np.random.default_rng(0).lognormal(size=50_000)
    counts = np.bincount(systematic(weights), minlength=len(weights))
    assert counts @ np.log(weights) / counts.sum() == pytest.approx(1, abs=0.04)
    assert counts @ (counts - 1) / counts.sum() == pytest.approx(COPIES, rel=0.3)
    assert counts.sum() > 3 * weights.sum() / weights.max()


@pytest.mark.parametrize(("value", "told"), [(-1, "-1"), (np.nan, "missing"), (np.inf, "inf")])
def test_a_bad_weight_is_refused_with_its_row(table, value, told, tmp_path, monkeypatch):
    sample_at_most(monkeypatch, 500)
    bad = table.assign(w=table.w.where(table.index != 2345, value))
    for k in range(3):
        bad[1000 * k : 1000 * (k + 1)].to_csv(tmp_path / f"{k}.csv", index=False)
    with pytest.raises(InputError, match=f"'w' is {told} in row 2,346;"):
        read(str(tmp_path), weights="w")
    with pytest.raises(InputError, match=f"'sample_weight' is {told} in row 2,346;"):
        LvLiNGAM(exclude=["w"]).fit(table, sample_weight=bad.w)


def test_other_unusable_weights(table):
    with pytest.raises(InputError, match=r"shape \(3,\), but the data has"):
        LvLiNGAM().fit(table, sample_weight=[1, 2, 3])
    with pytest.raises(InputError, match="not both"):
        LvLiNGAM(weights="w").fit(table, sample_weight=table.w)
    with pytest.raises(InputError, match="no rows with a 'w' above 0"):
        read(table.assign(w=0), weights="w")
    with pytest.raises(InputError, match="so unequal"):
        read(table.assign(w=np.where(table.index == 5, 1e9, 1)), weights="w")


def test_a_weight_of_0_leaves_its_row_out(table):
    kept = table.index % 4 > 0
    data = read(table.assign(w=table.w * kept, y=table.y.where(kept, 1e6)), weights="w")
    assert data.warnings == [
        f"Left out {(~kept).sum():,} of {len(table):,} rows, whose weight 'w' is 0."
    ]
    assert data.source.correlation == pytest.approx(
        read(table[kept], weights="w").source.correlation
    )


def test_rows_sorted_by_stratum_are_no_series(table):
    data = read(table.sort_values("w", kind="stable"), weights="w")
    assert not data.dataset.repairs.filter.active
    assert "sorted by stratum" in data.warnings[0]


def test_another_design_raises_no_alarm_but_another_population_does(tmp_path):
    (folder := tmp_path / "data").mkdir()
    options = {"data": str(folder), "out": str(tmp_path / "run"), "weights": "w", "max_latents": 0}
    changed = survey(3000, 3).eval("z = z + 0.5 * y")
    found = []
    for k, rows in enumerate([survey(4000, 1), survey(2000, 2, (1.0, 0.3)), changed]):
        rows.to_parquet(folder / f"{k}.parquet")
        found.append(Job.from_parameters(options).run().change)
    assert not found[1].alarming
    assert [(each.cause, each.variable) for each in found[2].mechanisms] == [("y", "z")]


def test_copies_are_told_from_rows_that_are_equal_by_chance():
    rng = np.random.default_rng(0)
    fine = mixed(1000, 3)
    [warning] = copies_advice(rng.permutation(np.repeat(fine, [1, 3] * 500, axis=0)).T)
    assert warning.startswith("50% of the rows are exact copies")
    counts, ratings = (
        rng.poisson(rng.gamma(2, 4, 20_000), (3, 20_000)),
        rng.integers(5, size=(4, 9000)),
    )
    for columns in (fine.T, counts, ratings, fine.T * (rng.random(1000) < 0.3)):
        assert not copies_advice(columns.astype(float))


def test_a_column_like_a_weight_is_named(table):
    assert "add --weights w," in read(table).warnings[0]
    rng = np.random.default_rng(0)
    columns = np.array([rng.normal(70, 9, 500), rng.normal(size=500), rng.lognormal(8, 1, 500)])
    [warning] = weight_advice(columns, ["weight", "w", "PERWT"])
    assert "weight: 'PERWT'." in warning
