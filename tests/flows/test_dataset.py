"""Groups, times and lags across parts, against the same rows in one block or computed by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from lvlingam.flows.intake import measure
from lvlingam.flows.passes import survey
from lvlingam.stages.errors import InputError
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import open_table
from tests.measuring import Keeper, measured, mixed, sample_at_most, table_of

ROWS = 12_000


def panel(groups, rows=ROWS, seed=0, width=3):
    """Interleaved groups, each an autoregression about its own level."""
    rng, noise = np.random.default_rng(seed), mixed(rows, width, seed)
    series = lfilter([1], [1, -0.6], (noise - noise.mean(0)).reshape(-1, groups, width), axis=0)
    frame = pd.DataFrame((series + 3 * rng.normal(size=(groups, width))).reshape(-1, width))
    frame.columns = [f"x{j}" for j in range(width)]
    frame["site"] = [f"s{i % groups}" for i in range(rows)]
    frame["day"] = np.datetime64("1990-01-01") + np.arange(rows) // groups
    return frame


def in_files(folder, frame, count, first=0):
    for i, rows in enumerate(np.array_split(np.arange(len(frame)), count), first):
        frame.iloc[rows].to_parquet(folder / f"{i:03}.parquet", index=False)
    return str(folder)


def read(data, run=None, **settings):
    run = run or Keeper()(**settings)
    return measure(open_table(data, None, run.settings.aside), run)


def covariance(data):
    return data.source.correlation * np.outer(data.source.scale, data.source.scale)


def by_hand(frame, data):
    """The covariance of each site's innovations about their mean."""
    slopes, found = np.array(data.dataset.repairs.filter.slopes), []
    for _, rows in frame.sort_values("day").groupby("site"):
        daily = rows.set_index("day")[data.names].asfreq("D")
        rest = daily - sum(daily.shift(k + 1).to_numpy() @ A.T for k, A in enumerate(slopes))
        found.append(rest.dropna() - rest.dropna().mean())
    rows = pd.concat(found)
    return len(rows), rows.cov().to_numpy() * len(rows) / (len(rows) - len(found))


ORDERS = {
    "interleaved": lambda frame: frame,
    "by site": lambda frame: frame.sort_values(["site", "day"]),
    "newest first": lambda frame: frame[::-1],
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "with gaps": lambda frame: frame[frame.day.dt.day != 20],
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_lags_cross_files_but_no_group_or_gap(tmp_path, monkeypatch, order, large):
    sample_at_most(monkeypatch, 6000 if large else ROWS)
    frame = ORDERS[order](panel(10))
    data = read(in_files(tmp_path, frame, 7), group="site", time="day", lags=2)
    count, expected = by_hand(frame, data)
    assert (data.source.rows, data.rows) == (count, len(frame))
    np.testing.assert_allclose(covariance(data), expected, rtol=0.01)
    slopes = np.array(data.dataset.repairs.filter.slopes)
    np.testing.assert_allclose(slopes, [0.6 * np.eye(3), np.zeros((3, 3))], atol=0.06)


def test_without_a_time_the_rows_order_serves_across_files(tmp_path, monkeypatch):
    sample_at_most(monkeypatch, 6000)
    frame = panel(4)
    data = read(in_files(tmp_path, frame.drop(columns="day"), 9), group="site")
    assert [repair.step for repair in data.preparation] == ["groups", "lags"]
    count, expected = by_hand(frame, data)
    assert data.source.rows == count == ROWS - 4
    np.testing.assert_allclose(covariance(data), expected, rtol=0.01)


@pytest.mark.parametrize("large", [False, True])
def test_thousands_of_small_groups_in_any_order(tmp_path, monkeypatch, large):
    sample_at_most(monkeypatch, 4000 if large else ROWS)
    rng, clean = np.random.default_rng(0), mixed(ROWS, 3)
    subject = rng.permutation(ROWS) % 3000
    frame = pd.DataFrame(clean + 5 * rng.normal(size=(3000, 3))[subject], columns=list("abc"))
    data = read(in_files(tmp_path, frame.assign(subject=subject), 6), group="subject")
    assert (data.rows, [repair.step for repair in data.preparation]) == (ROWS, ["groups"])
    within = frame - frame.groupby(subject).transform("mean")
    np.testing.assert_allclose(covariance(data), within.cov(ddof=3000), rtol=1e-6)


def test_short_groups_do_not_bias_the_lags():
    data = read(panel(2000), group="site", time="day")  # six rows each
    np.testing.assert_allclose(data.dataset.repairs.filter.slopes, [0.6 * np.eye(3)], atol=0.06)


def test_rows_without_a_group_are_counted():
    frame = panel(3, 600).drop(columns="day")
    frame.loc[:6, "site"] = None
    data = read(frame, group="site", lags=0)
    assert data.dropped.rows == 7 and "Dropped 7 of 600 rows with no 'site'." in data.warnings


def test_too_many_rows_out_of_order_are_refused(tmp_path, monkeypatch):
    sample_at_most(monkeypatch, 2000)
    monkeypatch.setattr(survey, "SORTED_VALUES", 10_000)
    with pytest.raises(InputError, match="not in the order of 'day'.*too many to sort"):
        read(in_files(tmp_path, ORDERS["shuffled"](panel(1)), 3), time="day")


def test_the_sample_is_bounded_seeded_and_in_runs_from_all_over(monkeypatch):
    sample_at_most(monkeypatch, 800)
    table = table_of(*np.split(rows := mixed(ROWS, 3), 5))
    first, again, other = (measured(table, seed=seed).dataset.sample for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.values, rows[first.position])
    np.testing.assert_array_equal(first.position, again.position)
    assert len(first.values) == 800 and set(first.position) != set(other.position)
    assert len(set(first.run)) <= 8 and np.diff([0, *first.position, ROWS]).max() < ROWS / 3


def test_a_wide_table_keeps_its_incomplete_rows(monkeypatch):
    sample_at_most(monkeypatch, 3000)
    rows = np.random.default_rng(0).normal(size=(ROWS, 30)) @ (np.eye(30) + np.eye(30, k=1))
    holed = np.where(np.random.default_rng(1).random(rows.shape) < 0.1, np.nan, rows)
    data = measured(table_of(*np.split(holed, 4)))
    assert data.rows == ROWS and np.isnan(data.dataset.sample.values).mean() > 0.09
    # The 500 complete rows would be off by 0.15, and the sample alone by 0.06.
    np.testing.assert_allclose(data.source.correlation, np.corrcoef(rows.T), atol=0.025)


def skewed(frame):
    return frame.assign(x0=np.exp(frame.x0 / 4))


@pytest.mark.parametrize("width", [3, 12])
def test_appended_rows_are_the_only_ones_read_under_frozen_repairs(tmp_path, monkeypatch, width):
    sample_at_most(monkeypatch, 6000)
    keeper, frame = Keeper(), skewed(panel(4, 18_000, width=width))
    frame.loc[::50, "x1"] = -999
    settings = {"group": "site", "time": "day"}
    first = read(in_files(tmp_path, frame[:15_000], 5), keeper(**settings))
    assert [repair.step for repair in first.preparation] == ["codes", "logs", "groups", "lags"]
    grown = read(in_files(tmp_path, frame[15_000:], 1, first=5), run := keeper(**settings))
    assert run.rows_read == 3000 and grown.dataset.repairs == first.dataset.repairs
    assert grown.counts.rows == 18_000 and not any("refit" in w for w in grown.warnings)


CHANGES = {
    "code": lambda rows: np.where(np.arange(len(rows))[:, None] % 20 == [0, 21, 21], 9999, rows),
    "depend": lambda rows: lfilter([1], [1, -0.8], rows - rows.mean(0), axis=0) + rows.mean(0),
}


@pytest.mark.parametrize("change", CHANGES)
def test_repairs_are_fitted_again_when_new_rows_do_not_suit_them(monkeypatch, change):
    sample_at_most(monkeypatch, 6000)
    keeper, blocks = Keeper(), np.split(mixed(ROWS, 3), 4)
    assert measure(table_of(*blocks[:3]), keeper()).preparation == []
    data = measure(table_of(*blocks[:3], CHANGES[change](blocks[3])), keeper())
    [warning] = [warning for warning in data.warnings if "fitted again" in warning]
    assert change in warning and data.preparation


def test_a_code_that_the_sample_missed_is_found_by_the_pass(monkeypatch):
    sample_at_most(monkeypatch, 800)
    rows, keeper = mixed(ROWS, 3), Keeper()
    unseen = np.setdiff1d(np.arange(ROWS), measured(table_of(rows)).dataset.sample.position)[:40]
    coded = rows.copy()
    coded[unseen, 1] = -999
    data = measure(table := table_of(*np.split(coded, 4)), keeper())
    assert [(r.step, r.columns, r.cells) for r in data.preparation] == [("codes", ["x1"], 40)]
    np.testing.assert_allclose(covariance(data), np.cov(np.delete(rows, unseen, 0).T), rtol=1e-3)
    assert not any("refit" in warning for warning in data.warnings)
    assert measure(table, run := keeper()).preparation == data.preparation and run.rows_read == 0


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"prepare": "logs,outliers"}, "--prepare takes auto, none or some of"),
        ({"lags": -1}, "--lags takes auto or a whole number"),
        ({"lags": 1.5}, "--lags takes auto or a whole number"),
        ({"group": "day", "time": "day"}, "cannot be both"),
        ({"group": "sites"}, "did you mean 'site'"),
        ({"group": "x0"}, "a group of its own"),
        ({"time": "site"}, "holds no dates, times or numbers"),
        ({"time": "day"}, "many rows share the same 'day'; name their --group"),
        ({"log": ["x1"]}, "--log cannot take 'x1'"),
        ({"group": "site", "time": "day", "lags": 300}, "too few rows follow each other"),
    ],
)
def test_a_wrong_option_gets_one_line(settings, message):
    with pytest.raises(InputError, match=message) as error:
        read(panel(3, 600), **settings)
    assert "\n" not in str(error.value)


def test_options_have_one_spelling():
    assert Settings(prepare=["lags", "codes"], lags="2") == Settings(prepare="codes, lags", lags=2)
