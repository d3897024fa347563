"""Panels, against linearmodels and the process that made them."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS

from lvlingam import LvLiNGAM
from lvlingam.flows.intake import measure
from lvlingam.flows.job import Job
from lvlingam.stages.prepare.dependence import Filter, with_slopes
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.prepare.sample import Earlier
from lvlingam.storage.inputs import open_table
from tests.measuring import Keeper, sample_at_most

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PANEL, NAMES = {"group": "id", "time": "year"}, ["x", "y", "z"]
SLOPES = np.array([[0.6, 0, 0], [0.42, 0.5, 0], [0, 0, 0.6]])  # of the autoregression


def panel(subjects, waves, seed=0, memory=1.0, last=0.7, settled=30):
    """By wave. x acts on y by 0.7, or by `last` in the last wave; each year shifts x and z."""
    rng, frames = np.random.default_rng(seed), []
    own = rng.normal(size=(3, subjects)) + rng.normal(size=subjects)
    x = y = z = np.zeros(subjects)
    for t in range(-settled, waves):
        e, shock = own + rng.exponential(size=own.shape) - 1, rng.normal()
        x = memory * 0.6 * x + e[0] + shock
        y = memory * 0.5 * y + (last if t == waves - 1 else 0.7) * x + e[1]
        z = memory * 0.6 * z + e[2] + shock
        frames.append(
            pd.DataFrame({"id": range(subjects), "year": 2010 + t, "x": x, "y": y, "z": z})
        )
    return pd.concat(frames[settled:], ignore_index=True)


def read(data, **settings):
    run = Keeper()(**PANEL, **settings)
    return measure(open_table(data, None, run.settings.aside), run)


@pytest.fixture(scope="module")
def short():
    table = panel(2000, 3, seed=1)
    return table, LvLiNGAM(**PANEL, effects=[("x", "y")]).fit(table).result_


@pytest.mark.parametrize("weights", [None, "w"])
def test_two_way_fixed_effects_with_clustered_errors(weights):
    """Unbalanced, and with a slope that differs by subject, so its rows' errors go together."""
    table, rng = panel(150, 14, memory=0).sample(frac=0.8, random_state=0), np.random.default_rng(0)
    within = (
        table.x
        - table.groupby("id").x.transform("mean")
        - table.groupby("year").x.transform("mean")
    )
    table["y"] += rng.choice([-0.4, 0.4], 150)[table.id] * within
    table["w"] = rng.choice([1.0, 2.0], 150)[table.id]
    options = {"columns": ["x", "y"], "tiers": ["x", "y"], "effects": [("x", "y")], "lags": 0}
    result = LvLiNGAM(**PANEL, **options, max_latents=0, weights=weights).fit(table).result_
    indexed = table.set_index(["id", "year"])
    model = PanelOLS(
        indexed.y, indexed.x, weights=weights and indexed.w, entity_effects=True, time_effects=True
    )
    fit = model.fit(cov_type="clustered", cluster_entity=True, auto_df=False, count_effects=False)
    slope, error = fit.params.x, fit.std_errors.x
    assert error > 1.25 * model.fit(cov_type="robust").std_errors.x

    assert "periods" in result.preparation.step.tolist()
    [edge] = result.edges.itertuples()
    assert edge.coefficient == pytest.approx(slope, abs=error * (0.7 if weights else 0.3))
    assert np.diff(edge.interval)[0] / 3.92 == pytest.approx(error, rel=0.2)
    adjusted = result.to_dict()["effects"][0]["estimates"][1]
    assert adjusted["estimate"] == pytest.approx(slope)
    assert adjusted["error"] == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize(("waves", "settled"), [(3, 30), (4, 30), (4, 0)])
def test_the_lags_of_few_waves_are_covered(waves, settled):
    """With `settled` 0 the subjects are still on their way to their levels."""
    scores = []
    for seed in range(20):
        table = panel(1500, waves, seed, settled=settled).sort_values(["id", "year"])
        labels = tuple(map(str, range(1500)))
        rows = Rows(
            table[NAMES].to_numpy().T, table.id.to_numpy(), table.year.to_numpy(float), labels
        )
        fit = with_slopes(Filter(period_effects=True), rows, 1)[1]
        scores.append((fit.slopes[0] - SLOPES) / np.linalg.norm(fit.errors, axis=0))
    assert 0.88 < np.mean(np.abs(scores) < 1.96) < 0.99


def test_three_waves_give_the_graph(short):
    result = short[1]
    edges = pd.concat([result.edges.assign(lag=0), result.lagged_edges])
    truth = {("x", "y", 0): 0.7, ("x", "x", 1): 0.6, ("y", "y", 1): 0.5, ("z", "z", 1): 0.6}
    found = edges.set_index(["cause", "effect", "lag"]).interval.to_dict()
    assert found.keys() == truth.keys() and not result.latents
    for key, (low, high) in found.items():  # within three standard errors
        assert abs((low + high) / 2 - truth[key]) < 0.77 * (high - low) < 0.3
    adjusted = result.to_dict()["effects"][0]["estimates"][1]
    assert adjusted["interval"][0] < 0.7 < adjusted["interval"][1] < 0.85


def test_a_short_panel_answers_questions(short):
    table, result = short
    drawn, spread = result.sample(20_000), table.groupby("year")[NAMES].std().mean()
    assert drawn[NAMES].std().tolist() == pytest.approx(spread.tolist(), rel=0.25)
    low, high = (result.intervene({"x": x}).loc["y", "mean"] for x in (0.0, 1.0))
    assert high - low == pytest.approx(0.7, abs=0.1)
    assert result.explain(table).sum(axis=1).groupby(table.year).mean().max() < 1.2
    odd = table.copy()
    odd.loc[len(odd) - 1, "y"] += 25
    assert result.explain(odd).stack().idxmax() == (len(odd) - 1, "y")
    shifted = table.assign(year=table.year + 10, z=table.z + 50)  # periods that it does not know
    assert result.explain(shifted).z[2000:].mean() < 2 * result.explain(table).z[2000:].mean()


def test_few_short_groups_make_no_lagged_claim():
    data = read(panel(40, 4), lags=1)
    assert data.dataset.sample.slopes is None and "no lagged edge" in data.warnings[-1]


def test_no_memory_and_no_shared_shift_leave_only_the_groups():
    table = panel(2000, 3, memory=0)
    table[NAMES] -= table.groupby("year")[NAMES].transform("mean")
    assert [each.step for each in read(table).preparation] == ["groups"]


def test_a_column_that_the_period_determines_is_named():
    table = panel(300, 5, memory=0).eval("rate = sin(year)")
    assert any("determine 'rate'" in warning for warning in read(table).warnings)


@pytest.mark.parametrize("order", [["year", "id"], ["id", "year"]])
def test_many_parts_agree_with_one_block(order, tmp_path, monkeypatch):
    table = panel(3000, 6).sample(frac=0.95, random_state=0).sort_values(order)
    whole = read(table)
    sample_at_most(monkeypatch, 8000)
    for k, rows in enumerate(np.array_split(np.arange(len(table)), 9)):
        table.iloc[rows].to_parquet(tmp_path / f"{k}.parquet", index=False)
    parts = read(str(tmp_path))
    assert not parts.dataset.survey.whole and parts.dataset.repairs.filter.period_effects
    assert parts.rows == pytest.approx(whole.rows, rel=0.01)
    assert parts.dataset.sample.slopes[0] == pytest.approx(SLOPES, abs=0.15)
    assert parts.source.correlation == pytest.approx(whole.source.correlation, abs=0.04)


@pytest.mark.parametrize(("last", "changed"), [(0.7, set()), (0.3, {"y"})])
def test_an_appended_wave_alarms_only_if_a_mechanism_changed(last, changed, tmp_path):
    (folder := tmp_path / "data").mkdir()
    options = {"data": str(folder), "out": str(tmp_path / "run"), "max_latents": 0, **PANEL}
    for year, rows in panel(1000, 6, last=last).groupby("year"):
        rows.to_parquet(folder / f"{year}.parquet")
        if year >= 2014:
            change = Job.from_parameters(options).run().change
    assert change.new_rows == 1000 and change.alarming == bool(changed)
    assert {each.variable for each in change.mechanisms} == changed


def test_subsets_of_a_sample_share_its_earlier_rows():
    values = np.arange(24.0).reshape(2, 6, 2)
    some = Earlier(values, np.arange(6)).take(np.array([1, 3, 5])).take(np.array([0, 2]))
    assert some.values is values
    assert some.centred().tolist() == [[-4, 4]] * 4
