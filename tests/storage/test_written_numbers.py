"""Numbers, labels and headers as people and spreadsheets write them."""

import csv

import numpy as np
import pandas as pd
import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import ReadOptions, open_table, sizes
from lvlingam.storage.inputs.notation import parse
from lvlingam.storage.inputs.text import cuts
from tests.storage.tables import read

VALUES = (np.random.default_rng(0).normal(size=(60, 4)) * [3000, 1, 50, 9]).round(2)
FRAME = pd.DataFrame(VALUES, columns=list("abcd"))
SAVERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
}
# For a positive and a negative number.
FORMS = [
    ("{}%", "-{}%"),
    ("{} %", "({} %)"),
    ("${}", "-${}"),
    (" $ {} ", " $ ({})"),
    ("US${}", "US$-{}"),
    ("{}\xa0€", "−{}\xa0€"),
    ("CHF {}", "CHF {}-"),
    ("{} kg", "-{} kg"),
    ("{}°C", "–{}°C"),
    ("{} µg/m³", "-{} μg/m³"),
    ("£{}/MWh", "-£{}/MWh"),
    ("{}", "({})"),
    ("{}", "{}-"),
]
DIGITS = {
    "usual": {},
    "german": str.maketrans(",.", ".,"),
    "wide": str.maketrans("0123456789.,-%", "０１２３４５６７８９．，－％"),
}


@pytest.fixture
def saved(tmp_path):
    def save(frame, format="csv", **options):
        SAVERS[format](frame, path := tmp_path / f"a.{format}")
        return open_table(path, ReadOptions(**options))

    return save


@pytest.mark.parametrize("digits", DIGITS)
@pytest.mark.parametrize("form", range(len(FORMS)))
def test_written_numbers_give_the_clean_values(form, digits, saved):
    frame = FRAME.map(
        lambda v: FORMS[form][v < 0].format(f"{abs(v):,.2f}").translate(DIGITS[digits])
    )
    other = list(SAVERS)[1 + (form + len(digits)) % 4]
    for table in (open_table(frame), saved(frame), saved(frame, other)):
        assert table.columns == tuple(FRAME)
        np.testing.assert_array_equal(read(table), VALUES)
        assert any("unit" in warning for warning in table.warnings) == (FORMS[form][0] != "{}")


@pytest.mark.parametrize(
    "cell",
    ["S001", "007A", "12-B", "2024Q1", "10²", "1-2", "2024-01-31", "12:30", "(1.4", "-(1)", "<5"],
)
def test_labels_are_no_numbers(cell):
    assert parse(cell) is None


def test_zero_and_money_may_go_without_their_unit(saved):
    frame = FRAME.assign(a=["$-", "3", *["$1,234"] * 58], b=["0", "1 day", *["2 days"] * 58])
    assert read(saved(frame))[:3, :2].tolist() == [[0, 0], [3, 1], [1234, 2]]


@pytest.mark.parametrize("odd", ["300 g", "0.5", "n.d."])
def test_a_column_has_one_unit(odd, saved, monkeypatch):
    frame = pd.concat([FRAME.assign(c=FRAME.c.map("{} kg".format))] * 9, ignore_index=True)
    frame.loc[300, "c"] = odd
    table = saved(frame)
    assert table.columns == tuple("abd") and f"'c' ('{odd}' beside" in table.warnings[0]
    assert np.isnan(read(saved(frame, missing=[odd]))).sum() == 1
    monkeypatch.setattr(cuts, "PROBE_BYTES", 100)  # so that the sample misses it
    with pytest.raises(InputError, match=f"column 'c': '{odd}' is not a number in kg"):
        saved(frame)


@pytest.mark.parametrize("format", ["csv", "xlsx"])
@pytest.mark.parametrize("column", "ab")
def test_errors_are_missing_cells(column, format, saved):
    errors = ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#WERT!", "#NV", "Err:502", "####"]
    frame, expected = FRAME.astype(object), FRAME.copy()
    frame.loc[:35, column], expected.loc[:35, column] = errors * 4, np.nan
    np.testing.assert_array_equal(read(saved(frame, format)), expected)


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize("label", ["# {}", "#{}", "##", "#", '#{} "a\n# b', "x\n#{}", "x\n#\n"])
@pytest.mark.parametrize("every", [1, 3])
def test_rows_that_start_with_a_hash_are_kept(label, every, quoting, tmp_path):
    labels = ["s" if i % every else label.format(i) for i in range(60)]
    frame = FRAME.set_index(pd.Index(labels, name="id")).assign(note=labels[::-1])
    frame.to_csv(tmp_path / "a.csv", quoting=quoting)
    np.testing.assert_array_equal(read(open_table(tmp_path / "a.csv")), VALUES)


def test_a_row_that_is_commented_out_is_named(tmp_path):
    lines = FRAME.to_csv(index=False).splitlines(keepends=True)
    (tmp_path / "a.csv").write_text("".join([*lines[:9], "# ", *lines[9:]]))
    table = open_table(tmp_path / "a.csv")
    assert len(read(table)) == 59 and "skipped as comments" in table.warnings[0]


def test_a_name_keeps_its_hash_and_its_unit(saved):
    frame = FRAME.set_axis(["# of cars", "5%", "(3)", "10 kg"], axis=1)
    assert saved(frame, "xlsx").columns == tuple(frame)
    assert saved(frame, "xlsx", columns=["of cars", "5%"]).columns == ("of cars", "5%")


@pytest.mark.parametrize("row", [0, 30, 59])
@pytest.mark.parametrize("cell", ["x" * 300_000, "a line, 1\n" * 30_000], ids=["word", "lines"])
def test_long_cells(cell, row, saved, monkeypatch):
    monkeypatch.setattr(cuts, "PART_BYTES", 100_000)
    monkeypatch.setattr(sizes, "part_rows", lambda width: 10**6)
    table = saved(FRAME.assign(note=[cell if i == row else "ok" for i in range(60)]))
    assert len(table.parts) > 1
    np.testing.assert_array_equal(read(table), VALUES)


@pytest.mark.parametrize(
    "levels",
    [
        [["left", "right"], ["mean", "peak"]],
        [["a", "b", "c", "d"], ["mean"]],
        [["rain", "sun"], ["2019", "2020"]],
        [["mass", "load"], ["kg", "g"]],
        [["x", "y"], ["low", "high"], ["mean"]],
    ],
    ids=range(5),
)
@pytest.mark.parametrize("form", ["csv", "index", "named", "xlsx"])
def test_headers_of_several_rows_are_named_as_in_memory(levels, form, tmp_path):
    frame = FRAME.set_axis(pd.MultiIndex.from_product(levels), axis=1)
    if form == "xlsx":
        frame.to_excel(path := tmp_path / "a.xlsx")
    else:
        frame.index = pd.Index([f"s{i}" for i in range(60)], name="id" if form == "named" else None)
        frame.to_csv(path := tmp_path / "a.csv", index=form != "csv")
    table = open_table(path)
    assert table.columns == open_table(frame).columns and "joined" in table.warnings[0]
    np.testing.assert_array_equal(read(table), VALUES)


@pytest.mark.parametrize(
    ("header", "options", "names"),
    [
        ("left,,right,\na,b,c,d", {}, ("a", "b", "c", "d")),
        ("age,size,,mass\n,low,high,", {}, ("age", "('size', 'low')", "('size', 'high')", "mass")),
        ("age,size,,\n,low,mid,high", {}, ("age", "low", "mid", "high")),
        ("l,l,r,r\na,b,c,c", {"columns": ["a", "b"]}, ("a", "b")),
        ("l,l,r,r\na,b,a,b", {"columns": ["('r', 'a')", "('l', 'b')"]}, None),
    ],
)
def test_merged_cells_and_names_that_need_no_joining(header, options, names, tmp_path):
    (tmp_path / "a.csv").write_text(header + "\n" + FRAME.to_csv(index=False, header=False))
    table = open_table(tmp_path / "a.csv", ReadOptions(**options))
    assert table.columns == (names or tuple(options["columns"])) and len(read(table)) == 60
