"""From columns of labels, in any format, to variables. No graph is searched for."""

import shlex

import numpy as np
import pandas as pd
import pytest

from lvlingam.cli.parser import build
from lvlingam.flows.categories import with_categories
from lvlingam.flows.passes import excerpts
from lvlingam.flows.passes.survey import Sampler
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.categories import Declared, category_of, one_hot_sets
from lvlingam.stages.prepare.identifiers import identifier_advice
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import ReadOptions, open_table
from tests.categories.people import people

TABLE = people(300)
TABLE.loc[5, "region"] = None
EXPECTED = pd.get_dummies(TABLE.drop(columns="school"), columns=["region"], prefix_sep="=")
EXPECTED = EXPECTED.drop(columns="region=north").assign(sex=TABLE.sex == "M").astype(float)
EXPECTED.loc[5, EXPECTED.columns.str.startswith("region")] = np.nan


def coded(data, **options):
    table = with_categories(open_table(data, ReadOptions(**options)), Runner(Settings()))
    rows = np.vstack([part.read(table.columns) for part in table.parts])
    return table, pd.DataFrame(rows, columns=table.columns)


def saved(frame, form, folder):
    path = folder / f"table.{form}"
    if form == "dask":
        return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3)
    if form == "polars":
        return pytest.importorskip("polars").from_pandas(frame).lazy()
    if form == "xarray":
        return frame.astype({"region": object, "sex": object, "school": object}).to_xarray()
    writers = {
        "csv": lambda: frame.to_csv(path, index=False),
        "jsonl": lambda: frame.to_json(path, orient="records", lines=True, double_precision=15),
        "xlsx": lambda: frame.to_excel(path, index=False),
        "parquet": lambda: frame.to_parquet(path, row_group_size=100),
        "feather": lambda: frame.to_feather(path),
        "dta": lambda: frame.to_stata(path, write_index=False),
        "zarr": lambda: saved(frame.fillna(""), "xarray", folder).to_zarr(path),
        "hive": lambda: frame.to_parquet(path, partition_cols=["sex"]),
    }
    if form == "frame":
        return frame
    writers[form]()
    return path


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    "form",
    [
        "frame",
        "csv",
        "jsonl",
        "xlsx",
        "parquet",
        "feather",
        "dta",
        "zarr",
        "hive",
        "dask",
        "polars",
        "xarray",
    ],
)
def test_every_format_gives_the_dummies_of_pandas(form, tmp_path):
    _, rows = coded(saved(TABLE, form, tmp_path), categories="auto", exclude=["school"])
    by_pay = (each.sort_values("pay", ignore_index=True) for each in (rows, EXPECTED))
    pd.testing.assert_frame_equal(*by_pay, check_like=True)


@pytest.mark.parametrize("form", ["frame", "parquet", "feather", "dask"])
def test_ordered_levels_are_a_rating(form, tmp_path):
    school = pd.Categorical(TABLE.school, ["low", "mid", "high"], ordered=True)
    _, rows = coded(saved(TABLE.assign(school=school), form, tmp_path), categories="school")
    np.testing.assert_array_equal(rows.school, school.codes)


@pytest.mark.parametrize("form", ["dta", "sav"])
def test_labelled_codes_are_categories_only_when_asked(form, tmp_path):
    codes = {1: "north", 2: "south", 7: "@e=st", 9: "west, far"}
    frame = pd.DataFrame({"region": TABLE.region.map({v: k for k, v in codes.items()})})
    frame = frame.assign(sex=1 + (TABLE.sex == "M"), age=np.arange(300) % 20 + 80, pay=TABLE.pay)
    labels = {"region": codes, "sex": {1: "woman", 2: "man"}, "age": {99: "refused"}}
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{form}")
    write(frame, str(path := tmp_path / f"table.{form}"), variable_value_labels=labels)
    table, rows = coded(path, categories="auto")
    assert table.categories[1].levels == ["woman", "man"]
    expected = EXPECTED.drop(columns="rent").assign(age=frame.age.astype(float))
    pd.testing.assert_frame_equal(rows, expected, check_like=True)
    table, rows = coded(path)
    pd.testing.assert_frame_equal(rows, frame.astype(float))
    assert table.warnings[-1].endswith("add --categories region,sex")


def test_the_warning_gives_a_flag_that_works():
    frame = TABLE.rename(columns={"region": "it's, here"})
    frame = frame.assign(day=["2024-01-01", "2024-01-02"] * 150, who=[f"p{k}" for k in range(300)])
    table, _ = coded(frame)
    assert table.columns == ("pay", "rent")
    flag = shlex.split(table.warnings[-1].partition(" add ")[2])
    given = build().parse_args(["run", "data", "--out", "run", *flag]).categories
    assert given == ["it's, here", "school", "sex"]
    assert coded(frame, categories=given)[0].columns == coded(frame, categories="auto")[0].columns
    with pytest.raises(InputError, match="^'who' has too many levels.*--group$"):
        coded(frame, categories="who")


@pytest.mark.parametrize(
    ("counts", "levels", "pooled_with"),
    [
        ({"yes": 4, "no": 900}, ["no", "yes"], 0),
        ({"10": 500, "9": 400}, ["9", "10"], 0),
        ({"M": 500, "F": 400, "X": 3}, ["F", "M"], 0),
        ({"a": 50, "b": 500, "c": 300, "d": 9}, ["b", "a", "c"], 0),
        ({"a": 50, "Other": 500, "c": 6, "d": 9}, ["Other", "a", "(other)"], 2),
    ],
)
def test_the_base_level_and_the_rare_ones(counts, levels, pooled_with):
    found = category_of("c", counts, Declared())
    assert (found.levels, found.pooled_with) == (levels, pooled_with)
    assert set(found.pooled) == counts.keys() - set(levels)


@pytest.mark.parametrize(
    ("labels", "missing"),
    [(["yes", "no", "NA"], 100), (["EU", "APAC", "NA"], 0), (["None", "some", "-9"], 100)],
)
def test_which_labels_are_missing(labels, missing):
    _, rows = coded(TABLE.assign(c=labels * 100), categories="c", missing=[-9])
    assert rows.isna().any(axis=1).sum() == missing


def test_the_sample_of_a_sorted_table_has_every_level(monkeypatch):
    monkeypatch.setattr(excerpts, "SAMPLE_VALUES", 0)
    monkeypatch.setattr(excerpts, "LEAST_SAMPLE", 1024)
    frame = pd.DataFrame({"site": np.arange(20_000) // 1000, "y": np.arange(20_000.0)})
    table, _ = coded(frame, categories="site")
    sites = Sampler(table, Runner(Settings())).drawn.rows.columns[:-1]
    assert sites.shape[0] == 19 and sites.shape[1] <= 1024 and sites.any(axis=1).all()


def test_one_hot_columns_are_told_from_other_flags():
    rng = np.random.default_rng(0)
    frame = pd.get_dummies(people(1000)[["region", "school"]]).drop(columns="school_low")
    job = rng.choice(3, 1000)
    rare = {"fire": np.arange(1000) < 20, "flood": np.arange(1000) > 980}
    frame = frame.assign(clerk=job == 0, nurse=job == 1, smokes=rng.random(1000) < 0.5, **rare)
    found = one_hot_sets(frame.to_numpy(float).T, list(frame), ())
    assert [(each.columns, each.complete) for each in found] == [
        (list(frame)[:4], True),
        (["school_high", "school_mid"], False),
        (["clerk", "nurse"], False),
    ]


def test_identifiers_are_told_from_measurements():
    rng = np.random.default_rng(0)
    columns = {
        "respondent": rng.permutation(3000)[:2000] + 10**6,
        "household_id": rng.integers(0, 500, 2000),
        "paid": rng.integers(0, 500, 2000),
        "bytes": rng.integers(0, 10**12, 2000),
        "lipid": rng.normal(size=2000),
        "year": np.arange(2000),
    }
    [advice] = identifier_advice(np.array([*columns.values()], float), [*columns], ["year"])
    assert advice.endswith("add --exclude respondent,household_id")
