"""Text files in the forms that people have give exactly the clean file's numbers."""

import gzip
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import ReadOptions, open_table, selection
from lvlingam.storage.inputs.text import cuts

NAMES = ("größe", "b", "c")
VALUES = (np.random.default_rng(0).normal(size=(60, 3)) * [1, 1e3, 1e6]).round(4)
FRAME = pd.DataFrame(VALUES, columns=NAMES)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def spelled(separator, form="{}", marks=",."):
    table = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [NAMES, *([form.format(v).translate(table) for v in row] for row in VALUES)]
    return "".join(separator.join(row) + "\n" for row in rows)


def with_line(number, line, content=CLEAN):
    lines = content.splitlines()
    lines[number - 1] = line
    return "\n".join(lines) + "\n"


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / f"data{len(list(tmp_path.iterdir()))}.CSV"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = open_table(path, ReadOptions(**options))
        parts = pickle.loads(pickle.dumps(table.parts))
        backwards = [part.read(table.columns) for part in reversed(parts)]
        return table, np.vstack(backwards[::-1])

    return load


@pytest.fixture
def large(monkeypatch):
    """Make a small file take the paths of a large one."""
    monkeypatch.setattr(cuts, "PART_BYTES", 701)
    monkeypatch.setattr(selection, "SMALL_VALUES", 0)


FORMS = {
    "clean": CLEAN,
    "tab": spelled("\t"),
    "pipe": spelled("|"),
    "space": spelled(" "),
    "aligned": spelled("  ", "{:16}"),
    "padded": spelled(" , ", "\xa0{} "),
    "decimal comma": spelled(";", marks=".,"),
    "decimal comma and spaces": spelled(" ", marks=".,"),
    "quoted decimal comma": spelled(",", '"{}"', ".,"),
    "thousands": spelled(",", '"{:,}"'),
    "thousands with points": spelled(";", "{:,}", ".,"),
    "thousands with spaces": spelled("\t", "{:,}", " ,"),
    "thousands with apostrophes": spelled(";", "{:,}", "'."),
    "signs": spelled(",", "{:+}").replace("-", "−"),
    "quotes after spaces": spelled(", ", '"{}"'),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in members": gzip.compress(CLEAN[:999].encode()) + gzip.compress(CLEAN[999:].encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "title": "Results of 2024, site 3\n\n" + CLEAN,
    "title as wide as the table": "Results, site A, May\n" + CLEAN,
    "padded title": "Results,,\nRate,100,\n,,\n" + CLEAN,
    "numbers above the names": "60,3,1\n" + CLEAN,
    "pandas index of two levels": FRAME.set_index([FRAME.index // 2, FRAME.index % 2]).to_csv(),
    "separator line": "sep=;\n" + spelled(";"),
    "comments": '# a 5" disk, b, c\n#\n' + CLEAN.replace("\n-", "\n# note, 1, 2\n-"),
    "savetxt": "# made today\n# " + spelled(" "),
    "units": f"{HEADER}\nmm,kg,[s]\n{BODY}",
    "empty rows": CLEAN.replace("\n-", "\n\n,,\n  \n-") + ",,\n\n",
    "separator rows": CLEAN.replace("\n-", "\n,,\n-"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separator above": f"{HEADER},\n{BODY}",
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "pandas index": FRAME.to_csv(),
    "pandas index read back": "Unnamed: 0" + FRAME.to_csv(),
    "R row names": FRAME.to_csv(sep=" ", index_label=False, quoting=2),
    "cells that span lines": FRAME.assign(note='a,1,2\n3,4,5,"b"\n').to_csv(index=False),
    "inch marks": HEADER + ",size\n" + BODY.replace("\n", ',5"\n'),
    "totals and notes": CLEAN + "Total,1,2\n\nSource: the lab\n",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("split", [False, True])
def test_ordinary_forms_give_the_clean_values(form, split, load, request):
    if split:
        request.getfixturevalue("large")
    table, values = load(FORMS[form])
    assert table.columns == NAMES
    assert (len(table.parts) > 1) == split
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize("seed", range(6))
def test_any_cut_keeps_each_row_once(seed, load, monkeypatch):
    rng = np.random.default_rng(seed)
    notes = ["".join(rng.choice(list('a,\n"ਊ '), 6)) + "z" for _ in VALUES]
    content = FRAME.assign(note=notes).to_csv(index=False).encode(["utf-8", "utf-16"][seed % 2])
    monkeypatch.setattr(cuts, "PART_BYTES", int(rng.integers(150, 400)))
    _, values = load(gzip.compress(content) if seed > 2 else content)
    np.testing.assert_array_equal(values, VALUES)


def test_floats_are_rounded_correctly(load):
    exact = np.random.default_rng(1).normal(size=(200, 2)) * [1e-100, 1e9]
    for separator in (",", "\xa0,"):
        content = "a,b\n" + "".join(f"{a!r}{separator}{b!r}\n" for a, b in exact.tolist())
        np.testing.assert_array_equal(load(content)[1], exact)


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        (BODY, {}, ("x0", "x1", "x2")),
        ("A title\n" + BODY, {}, ("x0", "x1", "x2")),
        ("# line 1 of 700\n" * 700 + CLEAN, {}, NAMES),
        ("0,1,2\n" + BODY, {}, ("0", "1", "2")),
        ("2019,2020,2021\n" + BODY, {}, ("2019", "2020", "2021")),
        ("a,2020,2021\n" + BODY, {}, ("a", "2020", "2021")),
        ("a,,c\n" + BODY, {}, ("a", "x1", "c")),
        ("NA,none,c\n" + BODY, {}, ("NA", "none", "c")),
        ('"a,b","c""d",#e\n' + BODY, {}, ("a,b", 'c"d', "#e")),
        ("1.5,2.5,3.5\n" + BODY, {"header": 1}, ("1.5", "2.5", "3.5")),
        (("ж,b,c\n" + BODY).encode("cp1251"), {"encoding": "cp1251"}, ("ж", "b", "c")),
        (spelled(":"), {"separator": ":"}, NAMES),
    ],
    ids=range(12),
)
def test_names(content, options, names, load):
    table, values = load(content, **options)
    assert table.columns == names
    np.testing.assert_array_equal(values, VALUES)


def test_first_row_with_a_gap_is_data(load):
    _, values = load("NA,1.5,2.5\n" + BODY)
    np.testing.assert_array_equal(values, [[np.nan, 1.5, 2.5], *VALUES])


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (";", "."), ("\t", ",")])
def test_decimals_far_down(separator, mark, load):
    rows = [f"{i}{separator}{i % 7}\n" for i in range(12_000)]
    _, values = load(f"a{separator}b\n{''.join(rows)}1{mark}5{separator}2{mark}125\n")
    assert values[-2:].tolist() == [[11_999, 1], [1.5, 2.125]]


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_ambiguous_mark_needs_the_option(mark, other, load):
    content = "a;b\n" + "".join(f"{i}{mark}234;{i % 7}\n" for i in range(1, 30))
    with pytest.raises(InputError, match=f"line 2, column 'a': '1{mark}234'.*--decimal"):
        load(content)
    assert load(content, decimal=mark)[1][0, 0] == 1.234
    assert load(content, decimal=other)[1][0, 0] == 1234


@pytest.mark.parametrize(
    "cell", ["", "NA", "nan", ".", "*", "?", "#N/A", " n/a ", "-999.0", "lost"]
)
@pytest.mark.parametrize("separator", [",", " "])
def test_missing_values(cell, separator, load):
    content = with_line(9, separator.join(["1", cell, "2"]), spelled(separator))
    _, values = load(content, missing=("-999", "lost"))
    np.testing.assert_array_equal(values[7], [1, np.nan, 2])
    assert np.isnan(values).sum() == 1


def test_row_of_missing_values_is_kept_to_be_counted(load):
    assert np.isnan(load(with_line(9, "#N/A,NA,NA"))[1][7]).all()


@pytest.mark.parametrize("pack", [str.encode, lambda s: gzip.compress(s.encode("utf-16"))])
@pytest.mark.parametrize("line", [3, 40, 62])
def test_stray_text_has_its_place(line, pack, load, large):
    content = with_line(line, "1,oops,2", "Title\n" + CLEAN).replace("\n", "\r\n")
    with pytest.raises(InputError, match=f"CSV, line {line}, column 'b': 'oops' is not a number"):
        load(pack(content))


def test_the_first_rows_alone_do_not_decide_a_column(load):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 3)), columns=["a", "b", "c"])
    late = frame.assign(c=frame.c.where(frame.index > 2500), note=[""] * 2999 + ["checked"])
    table, values = load(late.to_csv(index=False))
    assert table.columns == ("a", "b", "c") and np.isnan(values).sum() == 2501
    assert table.warnings == ("Left out as text or dates: 'note' ('checked').",)
    with pytest.raises(InputError, match="line 2, column 'c': 'pending'"):
        load(late.to_csv(index=False, na_rep="pending"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "has no rows"),
        (CLEAN + "1.5,2", "line 62: expected 3 cells, found 2; is the file truncated?"),
        (CLEAN + '1.5,2,"3', "line 62: a quote is never closed"),
        (gzip.compress(CLEAN.encode())[:-30], "is truncated"),
        (gzip.compress(CLEAN.encode())[:-8] + bytes(8), "damaged gzip"),
        (with_line(30, "1,2,3,4"), "line 30: expected 3 cells, found 4"),
        (with_line(30, '1,"2,5",3'), "line 30, column 'b': '2,5' is not a number with '.'"),
        (with_line(9, '1,2,3,"a', FRAME.assign(n="x").to_csv(index=False)), "line 9: a quote"),
        (with_line(1, "a,b"), "line 1: 2 names for rows of 3 cells"),
        (with_line(1, "a,b,c,d"), "line 1: 4 names for rows of 3 cells"),
        (with_line(1, "a,b,a"), "duplicate column names: 'a'"),
        (with_line(30, "1,-inf,3"), "infinite values in 'b'"),
        (CLEAN[: CLEAN.index("\n", 200)], "too few rows"),
        (FRAME[["b"]].to_csv(index=False), "only 'b' is usable"),
        (
            FRAME.assign(b="<0.5", c=1).to_csv(index=False),
            "only 'größe' is usable; left out: 'b' ('<0.5'), 'c' (constant or empty)",
        ),
        (bytes(range(256)) * 9, "neither text nor a known format"),
    ],
    ids=range(18),
)
def test_bad_files_are_refused_with_the_cause(content, message, load):
    with pytest.raises(InputError, match=re.escape(message)):
        load(content)


def test_three_decimals_throughout_are_no_thousands(load):
    content = "a\tb\n" + "".join(f"{i}.234\t{i % 7}\n" for i in range(1, 30))
    assert load(content)[1][0, 0] == 1.234
    with pytest.raises(InputError, match="--decimal"):
        load(content + "987\t1\n")


def test_a_row_of_words_does_not_replace_the_header(load):
    with pytest.raises(InputError, match="line 2, column 'größe': 'n.d.'"):
        load(with_line(2, "n.d.,n.d.,n.d."))
    table, _ = load(f"{HEADER}\nmetres,grams,seconds\n{BODY}")
    assert "line 2" in table.warnings[0] and "--header" in table.warnings[0]
    table, values = load(f"{HEADER}\nmetres,grams,seconds\n{BODY}", header=1)
    assert table.columns == NAMES and len(values) == len(VALUES)
