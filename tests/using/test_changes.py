"""Which rows are new, and which mechanisms differ in them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import GRAPHS, Structure
from benchmarks.systems import System
from benchmarks.use import as_rows, changed, scheduled, system_of
from lvlingam import Result
from lvlingam.flows.changes import change_since
from lvlingam.flows.intake import measure
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.findings.change import describe_change
from lvlingam.stages.monitor.extent import extent_of, new_rows
from lvlingam.stages.monitor.mechanisms import changed_mechanisms
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import open_table
from tests.known_models import known, pair, rows_of


def named(system, table):
    model = known(system, rows_of(system))._findings.model
    return changed_mechanisms(model, as_rows(table))


def test_false_alarms_are_rare():
    alarms = []
    for seed in range(8):
        system = system_of(seed, ("gamma", "lognormal")[seed % 2], lagged=seed > 5)
        model = known(system, rows_of(system, 4000, seed))._findings.model
        tables = (rows_of(system, rows, [seed, k]) for k, rows in enumerate([60, 400, 2000] * 5, 1))
        alarms += [bool(changed_mechanisms(model, as_rows(table))) for table in tables]
    assert np.mean(alarms) <= 0.05


@pytest.mark.parametrize("kind", ["coefficient", "level", "scale"])
@pytest.mark.parametrize("habit", [{}, {"logged": True, "lagged": True}], ids=str)
def test_only_the_changed_mechanism_is_named(kind, habit):
    system = System.of(GRAPHS["tree5"], 0, **habit)
    later, expected = changed(system, kind, np.random.default_rng(0))
    found = named(system, rows_of(later, 3000, 1))
    assert [(each.variable, each.kind) for each in found] == [expected]


def test_the_values_before_and_after():
    system = pair(0.5)
    (slope,) = named(system, rows_of(pair(0.9), 3000, 1))
    assert slope.cause == "x0" and (slope.before, slope.after) == pytest.approx(
        (0.5, 0.9), abs=0.05
    )
    level, scale = named(
        system, rows_of(replace(system, level=np.array([3, 1]), scale=np.array([1, 0.5])), 3000, 1)
    )
    assert (level.variable, scale.variable) == ("x0", "x1")
    assert (level.before, level.after, scale.before, scale.after) == pytest.approx(
        (1, 3, 1, 0.5), abs=0.06
    )
    (edge,) = named(pair(0.0), rows_of(pair(0.9), 3000, 1))
    assert (edge.cause, edge.before) == ("x0", 0) and edge.after == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("kind", ["level", "scale"])
def test_a_latent_is_named_in_place_of_its_children(kind):
    system = pair(0.5, 0.8)
    sources = system.sources(3000, np.random.default_rng(1))
    sources[:, 2] = sources[:, 2] + 1 if kind == "level" else 2 * sources[:, 2]
    (found,) = named(system, system.table(sources))
    assert (found.variable, found.kind) == ("L1", kind)
    assert found.after - found.before == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("kept", "new"),
    [
        (np.r_[:2000], []),
        (np.r_[:2500], np.r_[2000:2500]),
        (np.r_[2000:2500, :2000], np.r_[2000:2500]),
        (np.r_[500:2500], np.r_[2000:2500]),
        (np.r_[:1000, 2000:2500, 1000:2000], np.r_[2000:2500]),
        (np.r_[2000:3000], np.r_[2000:3000]),
        (np.r_[100:900], []),
    ],
    ids=["same", "appended", "prepended", "rolling", "inserted", "replaced", "cut"],
)
def test_new_rows_are_found_wherever_they_are(kept, new):
    ratings = np.random.default_rng(0).integers(5, size=(3, 3000)).astype(float)
    extent = extent_of(ratings[:, :2000], np.arange(2000), 2000, None)
    found = set(kept[new_rows(extent, ratings[:, kept], np.arange(len(kept)), len(kept))])
    assert found >= set(new) and len(found) <= 1.05 * len(new)


@pytest.mark.parametrize(("grade", "firm"), [("firm", True), ("tentative", False)])
def test_only_a_firm_edge_that_comes_or_goes_changes_the_firm_graph(grade, firm):
    table, doubts = rows_of(pair(0.5), 300), {("x0", "x1"): {"grade": grade}}
    without, one = (known(pair(b), table, doubts=doubts)._findings for b in (0, 0.5))
    assert (
        describe_change("1", without, one).firm == describe_change("1", one, without).firm == firm
    )
    assert not describe_change("1", known(pair(0.5), table)._findings, one).firm


def test_a_weak_new_edge_or_latent_is_named_with_spearmans_correlation():
    for later in (
        replace(pair(0.25), level=np.array([1, 0.75])),  # so that no mean moves
        replace(pair(0.0), Lambda=np.full((2, 1), 0.35), scale=np.full(2, 0.94)),
    ):
        (found,) = named(pair(0.0), table := rows_of(later, 3000, 1))
        assert (found.kind, {found.cause, found.variable}) == ("dependence", {"x0", "x1"})
        assert abs(found.before) < 0.03
        assert found.after == pytest.approx(table.corr("spearman").iloc[0, 1])


@pytest.mark.parametrize(
    ("effect", "rows", "settings", "alarm"),
    [
        (0.5, 1000, {}, False),
        (0.5, 10, {}, False),
        (0.0, 1000, {}, True),
        (0.5, 1000, {"penalty": 2}, False),
        (0.5, 0, {"penalty": 2}, False),
        (0.0, 1000, {"penalty": 2}, True),
    ],
    ids=["same system", "few rows", "edge removed", "other settings", "same rows", "both"],
)
def test_a_graph_that_moves_counts_only_if_the_rows_did(effect, rows, settings, alarm):
    old = rows_of(pair(0.5), 4000)
    grown = pd.concat([old, rows_of(pair(effect), rows, 1)], ignore_index=True)
    previous, current = known(pair(0.5), old), known(pair(0.0), grown, **settings)
    dataset = measure(open_table(grown), Runner(Settings(prepare="none"))).dataset
    change = change_since("1", previous._findings, current._findings, dataset)
    assert change.removed_edges == [["x0", "x1"]]
    assert change.firm == change.alarming == alarm
    assert ("settings differ" if settings else "by chance") in change.summary or alarm


def test_a_second_run_compares_the_rows_after_the_last_time_within_groups():
    def sites(system, start, rows):
        each = (rows_of(system, rows, [start, k]) + 3 * k for k in range(4))
        return pd.concat(x.assign(site=f"s{k}", t=start + x.index) for k, x in enumerate(each))

    old, later = sites(pair(0.5), 0, 1000), replace(pair(0.5), level=np.array([1, 1.5]))
    change = scheduled([old, sites(later, 1000, 200)], group="site", time="t")[1].change
    assert change.new_rows == 800 and not change.firm
    assert [(each.variable, each.kind) for each in change.mechanisms] == [("x1", "level")]


def hourly(seed, hours=2400):
    """Visits with a daily cycle, and the orders that follow them."""
    rng, day = np.random.default_rng(seed), np.sin(np.arange(hours) * np.pi / 12)
    visits = np.exp(5 + 0.5 * day + rng.gamma(2, 0.12, hours))
    orders = 0.4 * visits * np.exp(rng.gamma(2, 0.1, hours))
    time = pd.date_range("2024-01-01", periods=hours, freq="h")
    return pd.DataFrame({"x0": visits.round(), "x1": orders.round(), "time": time})


def compared(system, table, old_rows, **settings):
    """The change when a table grows from `old_rows`, under a model that is known."""
    previous = known(system, table[:old_rows], **settings)._findings
    settings = Settings(prepare="none", time=settings.get("time"))
    dataset = measure(open_table(table, aside=settings.aside), Runner(settings)).dataset
    return change_since("1", previous, previous, dataset)


@pytest.mark.parametrize(("hit", "root"), [(["x1"], "x1"), (["x0", "x1"], "x0")])
@pytest.mark.parametrize(("logged", "cell"), [(True, 0.0), (False, 0.0), (False, np.nan)])
def test_an_outage_is_named_with_its_time_and_its_root(hit, root, logged, cell):
    system = replace(pair(0.5), logged=logged)
    table = rows_of(system, 2024).assign(t=pd.date_range("2024-01-01", periods=2024, freq="h"))
    table.loc[500:512, hit] = cell * (not logged) + logged  # an earlier one must not hide it
    table.loc[2005:2017, hit] = cell
    change = compared(system, table, 2000, time="t")
    found = change.mechanisms[0]
    assert (found.kind, found.variable, found.after) == ("outage", root, 13)
    assert (found.start, found.end) == ("2024-03-24 13:00:00", "2024-03-25 01:00:00")
    assert len(change.mechanisms) == 1 and change.alarming
    assert change.summary.startswith(f"In 24 new rows: outage of {root}, from 2024-03-24 13:00")


def test_an_outage_that_goes_on_or_recurs_every_night_is_no_news():
    table = rows_of(pair(0.5), 2400)
    table.loc[1990:, "x1"] = 0
    assert compared(pair(0.5), table[:1993], 1992).mechanisms[0].kind == "outage"
    assert not compared(pair(0.5), table[:1994], 1993).alarming
    table = rows_of(pair(0.5), 2400)
    table.loc[table.index % 24 < 6, "x1"] = 0
    assert not compared(pair(0.5), table, 2376).alarming


def test_scattered_values_that_a_logarithm_cannot_take_are_a_change():
    system = replace(pair(0.5), logged=True)
    table = rows_of(system, 2400)
    table.loc[[2050, 2100, 2200, 2250, 2300], "x1"] = -1
    (found,) = compared(system, table, 2000).mechanisms
    assert (found.kind, found.after, found.start) == ("outage", 5, "row 2,051")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lagged", [False, True])
def test_a_burst_is_named_at_its_source_alone(seed, lagged):
    system = System.of(GRAPHS["tree5"], seed, lagged=lagged)
    sources = system.sources(3500, np.random.default_rng(seed))
    assert not compared(system, system.table(sources), 3000).alarming
    sources[3200:3208, seed] -= 7
    (found,) = compared(system, system.table(sources), 3000).mechanisms
    assert (found.kind, found.variable) == ("burst", f"x{seed}")
    assert (found.start, found.end) == ("row 3,201", "row 3,208")


def test_a_schedule_reports_an_outage_once_and_keeps_showing_it():
    table = hourly(0)
    table.loc[2380:2392, "x1"] = 0
    pieces = [table[:2352], table[2352:2376], table[2376:], None, None]
    _, calm, hit, *idle = scheduled(pieces, time="time")
    assert not calm.change.alarming and hit.change.alarming
    assert (hit.change.mechanisms[0].kind, hit.change.mechanisms[0].variable) == ("outage", "x1")
    for later in idle:
        assert later.change.mechanisms == hit.change.mechanisms and not later.change.alarming
        assert later.change.found_in == idle[0].change.previous
        assert later.change.summary.endswith(hit.change.summary)
        page = Result(later).to_html()
        assert page.index("outage of x1") < page.index("<svg")


@pytest.mark.parametrize("options", [{}, {"log": ["x0", "x1"]}], ids=["automatic", "named"])
def test_a_logarithm_outlasts_an_outage(options):
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 2100))
    table = pd.DataFrame({"x0": np.exp(2 * x), "x1": np.exp(1.5 * x + noise)})
    table.loc[2040:2070, "x1"] = 0
    before, after = scheduled([table[:2000], table[2000:]], max_latents=0, **options)
    assert before.model.columns[1].median == after.model.columns[1].median is not None
    assert [(each.kind, each.after) for each in after.change.mechanisms] == [("outage", 31)]


def test_an_outage_of_a_whole_chain_is_named_at_its_head():
    system = replace(System.of(Structure(3, (), ()), 0), B=np.eye(3, k=-1))
    table = rows_of(system, 1100)
    table.loc[1050:1060] = 0
    assert [each.variable for each in compared(system, table, 1000).mechanisms] == ["x0"]


@pytest.mark.parametrize("seed", range(3))
def test_a_correlation_that_always_came_and_went_is_no_news(seed):
    rng = np.random.default_rng(seed)
    season = 0.5 * np.sin(np.arange(4300) * np.pi / 400)
    first, second = rng.normal(size=(2, 4300))
    table = pd.DataFrame({"x0": first, "x1": season * first + np.sqrt(1 - season**2) * second})
    assert table[4000:].corr().iloc[0, 1] > 0.25
    assert not compared(pair(0.0), table, 4000).mechanisms
