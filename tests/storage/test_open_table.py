"""Formats other than text, places, the choice of columns, and the keys of parts."""

import os
import pickle
import subprocess
import sys
import threading
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import ReadOptions, failures, open_table, selection, sizes

VALUES = np.random.default_rng(0).normal(size=(100, 3)).round(3)
FRAME = pd.DataFrame(VALUES, columns=["alpha", "b", "c"])
MIXED = FRAME.assign(site="north", day=pd.date_range("2024-01-01", periods=100), level=1)
TUNNEL = Path(__file__).parents[3] / "shared/data/light_tunnel"


def rows(table):
    return np.vstack([part.read(table.columns) for part in pickle.loads(pickle.dumps(table.parts))])


def keys(data, **options):
    return [part.key for part in open_table(data, ReadOptions(**options)).parts]


@pytest.fixture(params=["csv", "parquet", "excel", "frame"])
def saved(request, tmp_path):
    def save(frame):
        if request.param == "frame":
            return frame
        path = tmp_path / f"data.{request.param.replace('excel', 'xlsx')}"
        getattr(frame, f"to_{request.param}")(path)
        return path

    return save


def test_unusable_columns_are_named_and_left_out(saved):
    data = saved(MIXED.set_axis(np.arange(100) ** 2))
    table = open_table(data)
    np.testing.assert_array_equal(rows(table), VALUES)
    assert all(f"'{name}'" in " ".join(table.warnings) for name in ("site", "day", "level"))
    for name in ("day", "level"):
        with pytest.raises(InputError, match=f"no use as a variable: '{name}'"):
            open_table(data, ReadOptions(columns=("b", "c", name)))
    assert list(open_table(data, ReadOptions(columns=("b", "site"))).labels) == ["site"]


def test_columns_are_chosen_in_order(saved):
    data = saved(MIXED)
    table = open_table(data, ReadOptions(columns=("c", "alpha")))
    assert table.chosen and not table.warnings
    np.testing.assert_array_equal(rows(table), VALUES[:, [2, 0]])
    assert open_table(data, ReadOptions(exclude=("b",))).columns == ("alpha", "c")
    with pytest.raises(InputError, match="no column 'Alpa' .did you mean 'alpha'"):
        open_table(data, ReadOptions(exclude=("Alpa",)))


def test_numbers_held_as_text_nullable_and_boolean(saved):
    counts = pd.array([None, *range(99)], dtype="Int64")
    frame = FRAME.assign(alpha=FRAME.alpha.astype(str), b=counts, c=FRAME.c > 0)
    expected = np.column_stack([VALUES[:, 0], [np.nan, *range(99)], VALUES[:, 2] > 0])
    np.testing.assert_array_equal(rows(open_table(saved(frame))), expected)
    frame.loc[40, "alpha"] = "<0.1"
    with pytest.raises(InputError, match="(row 4[01]|line 42), column 'alpha': '<0.1' is not a"):
        open_table(saved(frame))


def test_a_column_constant_in_the_sample_only_is_kept(saved, monkeypatch):
    monkeypatch.setattr(selection, "SMALL_VALUES", 0)
    assert "b" in open_table(saved(FRAME.assign(b=[0] * 99 + [1]))).columns


@pytest.mark.parametrize(
    "data",
    [
        VALUES.tolist(),
        VALUES.astype(object),
        VALUES.astype(str),
        np.ma.masked_array(VALUES),
        FRAME.to_records(index=False),
        FRAME.to_dict("list"),
        pa.table(FRAME),
        FRAME.astype("category"),
    ],
    ids=range(8),
)
def test_objects_in_memory(data):
    np.testing.assert_array_equal(rows(open_table(data)), VALUES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "must be a path or a table"),
        (VALUES[:, 0], r"shape \(100,\)"),
        ([[1, 2], [3]], "differ in length"),
        (VALUES[:19], "too few rows"),
        (VALUES.T, "rows and columns swapped"),
        (VALUES * 1j, "none is usable"),
        (np.random.default_rng(0).normal(size=(600, 501)), "at most 500"),
        (FRAME.set_axis([1, "1", "c"], axis=1), "duplicate column names: '1'"),
        ("no/such.csv", "no such file"),
        ("no/such*.csv", "no file matches"),
        ("nothing://a/b.csv", "cannot open"),
    ],
    ids=range(11),
)
def test_bad_inputs(data, message):
    with pytest.raises(InputError, match=message):
        open_table(data)


@pytest.mark.parametrize("group", [1, 7, 30, 100])
def test_parquet_parts_do_not_follow_row_groups(group, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "part_rows", lambda width: 14)
    pq.write_table(pa.table(FRAME), tmp_path / "a.parquet", row_group_size=group)
    table = open_table(tmp_path / "a.parquet")
    assert len(table.parts) <= 10 and max(part.rows for part in table.parts) <= 14
    order = np.random.default_rng(0).permutation(len(table.parts))
    read = {i: table.parts[i].read(table.columns) for i in order}
    np.testing.assert_array_equal(np.vstack([read[i] for i in sorted(read)]), VALUES)


@pytest.mark.parametrize("kind", ["parquet", "xlsx"])
def test_truncated_binary_files(kind, tmp_path):
    path = tmp_path / f"a.{kind}"
    (FRAME.to_parquet if kind == "parquet" else FRAME.to_excel)(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        open_table(path)


def test_sheets(tmp_path, monkeypatch):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="cover")
        FRAME.to_excel(book, sheet_name="one", index=False, startrow=3, startcol=2)
        book.sheets["one"]["A1"] = "A title"
        (-FRAME).to_excel(book, sheet_name="two")
    table = open_table(path)
    np.testing.assert_array_equal(rows(table), VALUES)
    assert table.columns == ("alpha", "b", "c") and "--sheet" in table.warnings[0]
    np.testing.assert_array_equal(rows(open_table(path, ReadOptions(sheet="two"))), -VALUES)
    with pytest.raises(InputError, match="no sheet 'three'"):
        open_table(path, ReadOptions(sheet="three"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        open_table(path)


@pytest.mark.parametrize("pattern", ["", "/**/*", "/*"])
@pytest.mark.parametrize("remote", [False, True])
def test_folders_match_columns_by_name_and_pass_over_the_rest(pattern, remote, tmp_path):
    root = f"memory://{uuid.uuid4()}" if remote else str(tmp_path)
    contents = {
        "part-2.csv": FRAME[:40].to_csv(index=False).encode(),
        "part-3.csv": b"alpha,b,c\n",
        "part-10.parquet": FRAME[40:70][["c", "b", "alpha"]].to_parquet(),
        "year-2024/more.TSV": FRAME[70:].to_csv(sep="\t").encode(),
    }
    junk = ["_SUCCESS", ".a.csv", "README.txt", "a.csv.tmp", "run/lvlingam.json", "run/edges.csv"]
    for name, content in (contents | dict.fromkeys(junk, b"x,y\n1,2\n")).items():
        with fsspec.open(f"{root}/{name}", "wb") as file:
            file.write(content)
    table = open_table(root + pattern)
    np.testing.assert_array_equal(rows(table), VALUES)
    assert not table.warnings


def test_a_file_that_lacks_a_column_is_named(tmp_path):
    FRAME.to_csv(tmp_path / "1.csv")
    FRAME[["alpha", "c"]].to_csv(tmp_path / "2.csv")
    with pytest.raises(InputError, match="2.csv lacks 'b'"):
        open_table(tmp_path)
    assert len(rows(open_table(tmp_path, ReadOptions(exclude=("b",))))) == 200


def test_keys_follow_the_file_and_the_options_alone(tmp_path, monkeypatch):
    path = tmp_path / "b [1].csv"
    FRAME.to_csv(path)
    [key] = keys(path)
    monkeypatch.chdir(tmp_path)
    FRAME.to_parquet("a.parquet")
    assert keys(".")[1:] == keys(path.name) == keys(f"file://{path}") == [key]
    assert keys(path, missing=("0.5",)) != [key]
    os.utime(path, ns=(0, path.stat().st_mtime_ns + 10**6))
    assert keys(path) != [key]
    assert keys(FRAME) == keys(FRAME.copy()) != keys(FRAME[::-1])


def test_a_file_that_shrinks_is_a_read_error(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    table = open_table(tmp_path / "a.csv")
    FRAME[:50].to_csv(tmp_path / "a.csv")
    with pytest.raises(OSError, match="changed while"):
        rows(table)


@pytest.mark.parametrize(
    "option",
    [{"separator": "ab"}, {"decimal": ";"}, {"encoding": "hex"}, {"header": -1}, {"sheet": 1}],
)
def test_bad_options_name_their_flag(option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        ReadOptions(**option)


def test_options_import_nothing_heavy():
    code = "import sys, lvlingam.storage.inputs; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.skipif(not TUNNEL.exists(), reason="needs the light tunnel data")
def test_light_tunnel_against_pandas():
    table = open_table(TUNNEL / "as_recorded.csv")
    frame = pd.read_csv(TUNNEL / "as_recorded.csv", dtype=str).drop(columns="config").map(float)
    np.testing.assert_array_equal(rows(table), frame.loc[:, frame.nunique() > 1])
    assert all(repr(name) in " ".join(table.warnings) for name in set(frame) - set(table.columns))


def test_opening_outlasts_a_passing_error(monkeypatch):
    url = f"memory://{uuid.uuid4()}.csv"
    FRAME.to_csv(url)
    kind = type(fsspec.filesystem("memory"))
    errors, cat_file = [ConnectionResetError(), RuntimeError("503")], kind.cat_file

    def flaky(*arguments, **options):
        if errors:
            raise errors.pop()
        return cat_file(*arguments, **options)

    monkeypatch.setattr(kind, "cat_file", flaky)
    monkeypatch.setattr(failures, "RETRY_SECONDS", (0, 0))
    np.testing.assert_array_equal(rows(open_table(url)), VALUES)


def test_a_web_server_without_ranges(tmp_path):
    FRAME[:50].to_csv(tmp_path / "1.csv.gz")
    FRAME[50:].to_parquet(tmp_path / "2.parquet")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/"
            np.testing.assert_array_equal(rows(open_table(url)), VALUES)
            assert open_table(url + "2.parquet?token=secret").name == url + "2.parquet"
        finally:
            server.shutdown()
