"""Spreadsheets. A sheet is turned into text, so that titles and gaps are handled only once."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import limits
from lvlingam.storage.inputs.extras import needed
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.notation import EITHER_WAY, parse
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable
from lvlingam.storage.inputs.text.delimited import open_text

KINDS = {"xlsx": "an .xlsx workbook", "xls": "an .xls workbook", "ods": "an .ods spreadsheet"}
SHEET_ROWS = 2**24  # no program allows more
WIDEST_GAP = 100  # of empty columns; a wider one, before some far cell, is narrowed to this
NEEDS_QUOTES = re.compile(r'^\s*#|[,"]').search


class Tab(NamedTuple):
    visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]  # from the cell A1 on


def open_workbook(file: File, format: str, options: ReadOptions) -> RawTable:
    """The sheet that the options name, or else the first that holds a table of numbers."""
    title, others = options.sheet, []
    with _tabs(file, format) as tabs:
        if title is None:
            tables = [name for name, tab in tabs.items() if tab.visible and _has_table(tab)]
            title, *others = tables or [next(iter(tabs), "")]
    if title not in tabs:
        raise InputError(f"{file.name} has no sheet {title!r}; --sheet may be any of {list(tabs)}")
    sheet = Sheet(file, format, title, options.decimal or ".")
    table = open_text(sheet, replace(options, separator=",", encoding="utf-8"))
    if others:
        note = f"Read sheet {title!r} of {file.name}. For one of {others}, give --sheet."
        table = replace(table, warnings=[note, *table.warnings])
    return table


@dataclass(frozen=True)
class Sheet:
    """A stream of comma-separated text, with one line for each row of the sheet."""

    file: File
    format: str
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
    """Only filled cells count, since one far away may be formatted, or hold a stray note."""
    rows: dict[int, tuple[tuple[int, ...], str]] = {}  # by line: the places of its cells, and them
    patterns: dict[tuple[int, ...], tuple[int, ...]] = {}
    size = 0
    with _tabs(sheet.file, sheet.format) as tabs:
        for line, row in enumerate(tabs[sheet.title].rows()):
            if places := tuple(j for j, value in enumerate(row) if value not in (None, "")):
                text = "\n".join(_text(row[j], sheet.decimal) for j in places)
                rows[line], size = (patterns.setdefault(places, places), text), size + len(text)
            if size > limits.LARGEST_SHEET or line > SHEET_ROWS:
                raise limits.large_sheet(sheet.name)
    at, width = {}, 0
    for left, j in pairwise([-1, *sorted({j for places in patterns for j in places})]):
        width += min(j - left, WIDEST_GAP)
        at[j] = width - 1
    if size + width * len(rows) > limits.LARGEST_SHEET:
        raise limits.large_sheet(sheet.name)
    out = io.BytesIO()
    for above, line in pairwise([-1, *rows]):
        (places, text), cells = rows.pop(line), [""] * width
        for j, cell in zip(places, text.split("\n"), strict=True):
            cells[at[j]] = cell
        out.write(("\n" * (line - above - 1) + ",".join(cells) + "\n").encode(errors="replace"))
    return out.getvalue()


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):  # which is all that .xls and .ods have
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the mark is no thousands separator.
        text = (text + "0" * bool(re.match(EITHER_WAY, text))).replace(".", decimal)
    else:
        text = " ".join(str(value).splitlines())
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES(text) else text


def _has_table(tab: Tab) -> bool:
    filled = ([value for value in row if value is not None] for row in islice(tab.rows(), 200))
    return sum(sum(bool(parse(str(value).strip())) for value in row) > 1 for row in filled) >= 10


@contextmanager
def _tabs(file: File, format: str) -> Iterator[dict[str, Tab]]:
    modern = format == "xlsx"
    library = needed("openpyxl" if modern else "python_calamine", file.name, KINDS[format])
    content = io.BytesIO(file.read(0, file.size))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            yield (_openpyxl_tabs if modern else _calamine_tabs)(library, content)
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a damaged file raises anything, even a panic of Rust's
        cause = str(error).partition("\n")[0] or type(error).__name__
        far = ", or has a filled cell far from its table" if format == "ods" else ""
        raise InputError(
            f"{file.name} is truncated, or not {KINDS[format]}{far} ({cause})"
        ) from None


def _openpyxl_tabs(library: Any, content: io.BytesIO) -> dict[str, Tab]:
    tabs = {}
    for sheet in library.load_workbook(content, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly
        rows = partial(sheet.iter_rows, values_only=True)
        tabs[sheet.title] = Tab(sheet.sheet_state == "visible", rows)
    return tabs


def _calamine_tabs(library: Any, content: io.BytesIO) -> dict[str, Tab]:
    book = library.CalamineWorkbook.from_filelike(content)

    def rows(title: str) -> Iterator[list[Any]]:
        sheet = book.get_sheet_by_name(title)
        for row in sheet.iter_rows() if sheet.start else ():
            yield [None] * (sheet.end[1] + 1 - len(row)) + row

    return {
        about.name: Tab(
            about.visible == library.SheetVisibleEnum.Visible, partial(rows, about.name)
        )
        for about in book.sheets_metadata
        if about.typ == library.SheetTypeEnum.WorkSheet
    }
