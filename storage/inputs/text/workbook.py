"""Excel workbooks. A sheet is turned into text, so that titles and gaps are handled only once."""

import csv
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any
from zipfile import BadZipFile

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.cells import EITHER_WAY, is_number
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable
from lvlingam.storage.inputs.text.delimited import open_text


def open_workbook(file: File, options: ReadOptions) -> RawTable:
    """The sheet that the options name, or else the first that holds a table of numbers."""
    title, others = options.sheet, []
    with _workbook(file) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if title is None:
            shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
            title, *others = [name for name in shown if _has_table(sheets[name])] or list(sheets)[
                :1
            ]
    if title not in sheets:
        raise InputError(
            f"{file.name} has no sheet {title!r}; --sheet may be any of {list(sheets)}"
        )
    sheet = Sheet(file, title, options.decimal or ".")
    table = open_text(sheet, replace(options, separator=",", encoding="utf-8"))
    if others:
        note = f"Read sheet {title!r} of {file.name}. For one of {others}, give --sheet."
        table = replace(table, warnings=[note, *table.warnings])
    return table


@dataclass(frozen=True)
class Sheet:
    """A stream of comma-separated text, with one line for each row of the sheet."""

    file: File
    title: str
    decimal: str

    @property
    def name(self) -> str:
        return f"{self.file.name}, sheet {self.title!r}"

    @property
    def size(self) -> int:
        return len(_as_text(self))

    def read(self, start: int, stop: int) -> tuple[int, bytes]:
        return start, _as_text(self)[start:stop]


@lru_cache(maxsize=2)
def _as_text(sheet: Sheet) -> bytes:
    lines: list[tuple[str, int]] = []
    with _workbook(sheet.file) as book:
        cells = book[sheet.title]
        cells.reset_dimensions()  # some writers state them wrongly
        for row in cells.iter_rows(values_only=True):
            line = io.StringIO()
            written = [_text(value, sheet.decimal) for value in row] or [""]
            csv.writer(line, lineterminator="").writerow(written)
            lines.append((line.getvalue(), len(written)))
    width = max((length for _, length in lines), default=0)
    return "".join(f"{line}{',' * (width - length)}\n" for line, length in lines).encode()


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal shows that the mark is no thousands separator.
        return (repr(value) + "0" * bool(re.match(EITHER_WAY, repr(value)))).replace(".", decimal)
    return "" if value is None else " ".join(str(value).splitlines())


def _has_table(sheet: Any) -> bool:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(sum(is_number(str(value).strip()) for value in row) > 1 for row in rows) >= 10


@contextmanager
def _workbook(file: File) -> Iterator[Any]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"reading {file.name} needs a package: pip install openpyxl") from None
    content = io.BytesIO(file.read(0, file.size))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            yield openpyxl.load_workbook(content, read_only=True, data_only=True)
    except (BadZipFile, EOFError, KeyError, OSError, SyntaxError, ValueError, zlib.error) as error:
        raise InputError(f"{file.name} is truncated, or not an .xlsx workbook ({error})") from None
