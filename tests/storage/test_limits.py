"""Input past a limit is refused on opening, and any bytes give a table or an InputError."""

import bz2
import gzip
import lzma
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import ReadOptions, limits, open_table
from lvlingam.storage.inputs.limits import LONGEST_ROW, MB, MOST_CANDIDATES
from tests.storage.tables import read
from tests.storage.test_formats import zipped
from tests.storage.test_text_input import CLEAN, FORMS, VALUES


@pytest.mark.parametrize("before", ["", CLEAN * 99], ids=["first", "later"])
def test_a_long_line(before, tmp_path):
    (tmp_path / "a.csv").write_text(before + "1" * 3 * LONGEST_ROW + "\n" + CLEAN)
    with pytest.raises(InputError, match="row of more than 16 MB"):
        open_table(tmp_path / "a.csv")


@pytest.mark.parametrize("before", [b"a,b,c\n", CLEAN.encode()], ids=["first", "later"])
@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_file_that_expands_too_much(pack, before, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "HARMLESS_CONTENT", MB // 4)
    (tmp_path / "a").write_bytes(pack(before + b"1,2,3\n" * 200_000))
    with pytest.raises(InputError, match="expands more than 250-fold"):
        open_table(tmp_path / "a")


def test_an_archive_in_an_archive_and_so_on(tmp_path):
    (tmp_path / "a").write_bytes(zipped(zipped(zipped(zipped(CLEAN)))))
    with pytest.raises(InputError, match="packed more than 3 times"):
        open_table(tmp_path / "a")


@pytest.mark.parametrize("format", ["csv", "npy"])
def test_a_few_of_very_many_columns_can_be_chosen(format, tmp_path):
    values = np.random.default_rng(0).integers(0, 99, (25, MOST_CANDIDATES + 1))
    frame, path = pd.DataFrame(values).add_prefix("x"), tmp_path / f"a.{format}"
    frame.to_csv(path, index=False) if format == "csv" else np.save(path, values)
    with pytest.raises(InputError, match="10,001 columns"):
        open_table(path)
    table = open_table(path, ReadOptions(columns=["x9999", "x3"]))
    np.testing.assert_array_equal(read(table), values[:, [9999, 3]])


@pytest.mark.parametrize(("cell", "value"), [("XFD1048576", None), ("XFD9000", "a note")])
def test_a_far_cell_in_a_workbook(cell, value, tmp_path):
    book = openpyxl.Workbook()
    for row in [list("abc"), *VALUES.tolist()]:
        book.active.append(row)
    book.active[cell], book.active[cell].number_format = value, "0.00"
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read(open_table(tmp_path / "a.xlsx")), VALUES)


PIECES = [
    *(bytes([byte]) for byte in b'",;\t |\n\r#.-(%$e1a\0\xff\x1a{['),
    *(b'""', b"\n#", b"NA", b"\n\n", b",,,", b"1e999", b"\xef\xbb\xbf", "１€²".encode()),
]
SEEDS = [
    *(form if isinstance(form, bytes) else form.encode() for form in FORMS.values()),
    b"l,l,r,r\na,b,a,b\n" + b"1.5%,(2.5),$3,4 kg\n2.5%,1.5,$1,5 kg\n" * 15,
    b'{"a": 1.5, "b": "2", "c": [1]}\n{"a": 2, "b": null, "d": true}\n' * 15,
]


def mangled(seed):
    """An ordinary file, or its start, with some bytes put in or taken out, mostly near the top."""
    rng = np.random.default_rng(seed)
    data = SEEDS[rng.integers(len(SEEDS))][: rng.choice([9, 40, 150, *[10**6] * 6])]
    for _ in range(rng.choice([1, 1, 1, 2, 5, 20])):
        at = int(rng.random() ** 4 * len(data))
        data = data[:at] + PIECES[rng.integers(len(PIECES))] + data[at + rng.choice([0, 0, 1, 9]) :]
    return data, [{}, {}, {"header": 0}, {"header": 2}, {"separator": "space"}][rng.integers(5)]


def test_any_bytes_give_a_table_or_a_refusal(tmp_path):
    tables = 0
    for seed in range(200):
        data, options = mangled(seed)
        (path := tmp_path / f"{seed}.csv").write_bytes(data)
        with suppress(InputError):
            table = open_table(path, ReadOptions(**options))
            tables += read(table).shape[1] == len(table.columns)
    assert tables > 10
