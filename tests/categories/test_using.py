"""Categories in the graph, in the questions that are put to it, and on a schedule."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.common import fitted
from lvlingam import Result
from lvlingam.flows.passes import excerpts
from lvlingam.stages.errors import InputError
from tests.categories.people import REGIONS, people

TABLE = people()
CONTRASTS = ["region=@e=st", "region=south", "region=west, far"]
GRAPH = {("region", "pay"), ("school", "pay"), ("sex", "pay"), ("pay", "rent")}


@pytest.fixture(scope="module")
def result():
    return fitted(TABLE, categories="auto", effects=[("region", "rent")]).result_


def test_the_report_counts_a_categorys_plot_as_all_its_contrasts(result):
    page = result.to_html()
    assert "The edges in the data" in page and "edges are plotted" not in page


def least_squares(effect):
    """On the dummies of pandas, with White's errors."""
    sm = pytest.importorskip("statsmodels.api")
    design = pd.get_dummies(TABLE[["region", "school", "sex"]], prefix_sep="=", dtype=float)
    design = design.drop(columns=["region=north", "school=low", "sex=F"])
    return sm.OLS(TABLE[effect], sm.add_constant(design)).fit(cov_type="HC0")


def test_a_category_is_judged_as_one_and_its_contrasts_are_those_of_least_squares(result):
    assert result.variables == [*CONTRASTS, "school=high", "school=mid", "sex", "pay", "rent"]
    edges = result.edges.assign(column=result.edges.cause.str.partition("=")[0])
    assert set(zip(edges.column, edges.effect, strict=True)) == GRAPH and not result.latents
    assert set(edges.grade) == {"firm"} and not result.links.effect.str.contains("=").any()
    own, theirs = edges.set_index("cause").loc[CONTRASTS], least_squares("pay")
    assert own.support.nunique() == 1  # though one level has no effect
    np.testing.assert_allclose(own.coefficient, theirs.params[CONTRASTS], atol=1e-3)
    np.testing.assert_allclose([*own.interval], theirs.conf_int().loc[CONTRASTS], atol=2e-3)


def test_an_effect_is_answered_for_each_contrast(result):
    answers, theirs = result.effects.set_index("cause"), least_squares("rent")
    np.testing.assert_allclose(answers.estimate, theirs.params[CONTRASTS], atol=1e-6)
    np.testing.assert_allclose([*answers.interval], theirs.conf_int().loc[CONTRASTS], atol=3e-3)
    means = TABLE.groupby("region").rent.mean()
    raw = answers.estimates["region=south"][0]
    assert raw["estimate"] == pytest.approx(means["south"] - means["north"])


def test_it_is_drawn_as_one(result):
    picture = re.search("<svg.*?</svg>", result.to_html(), re.DOTALL)[0]
    assert len(re.findall(">region<", picture)) == 1 and "region=" not in picture
    for text in (result.to_dot(), result.to_dagitty()):
        assert set(re.findall(r'"(.*?)" -> "(.*?)"', text)) == GRAPH
    assert "4 edges and 0 latents among 5 variables" in str(result)
    assert [plot["title"] for plot in result.to_dict()["plots"]].count("region → pay") == 1
    assert list(result.compare(sorted(GRAPH)).probability > 0.9) == [True] * 4


def test_levels_are_set_by_their_labels(result):
    def mean(values):
        return result.intervene(values)["mean"]

    south, north = mean({"region": "south", "sex": "F"}), mean({"region": "north", "sex": 0})
    step = result.total_effect("region=south", "rent").value
    assert (south - north).rent == pytest.approx(step, abs=1e-3)
    assert (south - north)["school=mid"] == 0  # which is associated with region, but no effect
    pd.testing.assert_series_equal(south, mean({"region=south": 1, "sex": "F"}))
    rows = TABLE[TABLE.region == "north"]
    moved = result.counterfactual(rows, {"region": "south"}).rent - rows.rent
    np.testing.assert_allclose(moved, step, rtol=1e-4)
    for values in ({"region": "sout"}, {"sex": 2}, dict.fromkeys(CONTRASTS, 1)):
        with pytest.raises(InputError, match="no level|at most one"):
            mean(values)


def test_a_sample_has_labels_and_keeps_their_association(result):
    rows = result.sample(20_000)
    assert list(rows) == list(TABLE) and set(rows.region) == set(REGIONS)
    shares = (pd.crosstab(each.region, each.school, normalize=True) for each in (rows, TABLE))
    np.testing.assert_allclose(*shares, atol=0.01)
    forced = result.sample(20_000, do={"region": "south"})
    assert set(forced.region) == {"south"} and forced.school.equals(rows.school)
    odd = rows[:20].assign(pay=rows.pay[:20] + 15, rent=rows.rent[:20] + 0.7 * 15)
    assert set(result.explain(odd).idxmax(axis=1)) == {"pay"}
    with pytest.warns(UserWarning, match="saw no 'moon' in 'region'"):
        result.explain(odd.assign(region="moon"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": [("pay", "region")]}, "can only be a cause"),
        ({"required_edges": [("sex", "region=south")]}, "can only be a cause"),
        ({"effects": [("region=north", "pay")]}, "is the base level"),
        ({"roots": ["region=moon"]}, "not an analysed column"),
        ({"group": "region", "categories": "region"}, "leaves out"),
        ({"method": "paper"}, "more than two levels"),
    ],
)
def test_what_a_category_cannot_do_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fitted(TABLE, **{"categories": "auto"} | options)


def test_knowledge_of_one_contrast_binds_them_all():
    known = {"forbidden_edges": [("region=south", "pay")], "required_edges": [("region", "rent")]}
    edges = fitted(TABLE[["region", "pay", "rent"]], categories="auto", **known).result_.edges
    own = edges[edges.cause.isin(CONTRASTS)]
    assert list(own.effect) == ["rent"] * 3 and own.given.all()


def test_an_association_with_two_levels_is_no_firm_edge():
    table = TABLE[["region", "school"]].assign(school=TABLE.school == "mid")
    found = fitted(table, categories="auto").result_
    assert list(found.edges.grade) == ["undirected"] * 3 and not found.latents
    assert set(fitted(table, categories="auto", roots=["region"]).result_.edges.grade) == {"firm"}


@pytest.mark.parametrize("drop_first", [False, True])
def test_one_hot_columns_are_one_category_unasked(drop_first):
    table = pd.get_dummies(TABLE[["school", "pay"]], drop_first=drop_first)
    found, means = fitted(table).result_, TABLE.groupby("school").pay.mean()
    expected = {f"school_{x}": means[x] - means["high"] for x in ("low", "mid")}
    assert found.edges.set_index("cause").coefficient.to_dict() == pytest.approx(expected, abs=1e-3)
    rows = found.sample(500)
    assert list(rows) == list(table)
    assert set(rows.drop(columns="pay").sum(axis=1)) == ({0, 1} if drop_first else {1})


@pytest.mark.parametrize("large", [False, True])
def test_a_new_level_is_reported_and_no_old_part_is_read(large, cli, tmp_path, monkeypatch):
    if large:
        monkeypatch.setattr(excerpts, "SAMPLE_VALUES", 0)
        monkeypatch.setattr(excerpts, "LEAST_SAMPLE", 1200)
    (data := tmp_path / "data").mkdir()
    run = ("run", data, "--out", out := tmp_path / "run", "--no-server", "--categories", "region")
    TABLE[["region", "pay"]].to_parquet(data / "1.parquet")
    assert cli(*run).code == 0
    new = people(300, seed=1)[["region", "pay"]]
    new.loc[::3, ["region", "pay"]] = "moon", 0.0
    new.loc[::3, "pay"] += np.random.default_rng(0).laplace(0.7 + 2 * (not large), size=100)
    new.to_parquet(data / "2.parquet")
    assert "'region' has a new level: 'moon'." in cli(*run).out
    content = Result.load(out).to_dict()
    assert (content["rows"], content["rows_read"]) == (1800, 300)
    assert content["change"]["new_levels"] == {"region": ["moon"]}
    assert not content["change"]["added_edges"]
    assert large or not content["change"]["mechanisms"]  # in a large table it swells the base level
    assert ("region=moon" in content["variables"]) != large
    assert any("stays pooled" in warning for warning in content["warnings"]) == large

    assert "With region set to @e=st" in cli("intervene", out, "region=@e=st").out
    assert cli("sample", out, "--out", file := tmp_path / "rows.csv").code == 0
    rows = Result.load(out).sample(1000)
    pd.testing.assert_frame_equal(*map(Result.load(out).explain, (file, rows)))


def test_many_contrasts_and_a_sharp_noise_make_no_latent():
    rng = np.random.default_rng(0)
    region, job = rng.choice(6, 1500), rng.choice(4, 1500)
    pay = 0.8 * rng.normal(size=6)[region] + 0.5 * rng.normal(size=4)[job]
    pay += rng.exponential(size=1500)
    owns = rng.random(1500) < 1 / (1 + np.exp(pay.mean() - pay))
    table = pd.DataFrame({"region": region, "job": job, "pay": pay, "owns": owns})
    found = fitted(table, categories=["region", "job"]).result_
    assert not found.latents and len(found.edges) == 5 + 3 + 1


def test_weights_reach_the_shares_of_the_levels():
    table = TABLE[["region", "pay"]].assign(w=1 + 3 * (TABLE.region == "south"))
    found = fitted(table, categories="region", weights="w").result_
    shares = found.sample(20_000).region.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(shares, table.groupby("region").w.sum() / table.w.sum(), atol=0.02)
    assert not found.warnings


def test_ordered_levels_are_no_count():
    visits = np.random.default_rng(2).poisson(np.exp(0.3 * TABLE.rent - 0.5)).clip(0, 5)
    labels = pd.Categorical.from_codes(visits, list("abcdef"), ordered=True)
    found = fitted(TABLE[["rent"]].assign(visits=labels), categories="auto").result_
    assert found.to_dict()["model"]["equations"][1]["response"]["kind"] == "interval"
    assert found.sample(200).visits.dtype == labels.dtype
