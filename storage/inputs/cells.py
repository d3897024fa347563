"""From cells of text to numbers, for every format that may hold numbers as text."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lvlingam.stages.errors import InputError

MISSING = (
    "",
    ".",
    "*",
    "?",
    "NA",
    "N/A",
    "#N/A",
    "#NA",
    "<NA>",
    "NaN",
    "-NaN",
    "NULL",
    "None",
    "\\N",
)
SPACES = " \t\r\n\xa0\u2009\u202f\u200b\ufeff"
TEXT_TYPES = pa.string(), pa.large_string(), pa.string_view()
GROUPING = " '’\xa0\u2009\u202f"


def _pattern(mark: str, other: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other}{GROUPING}][0-9]{{3}})+"
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if other == "," else ""
    digits = rf"(?:[0-9]+|{grouped}{indian})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"^[-+−]?(?:(?:{digits})(?:[eEdD][-+−]?[0-9]+)?|(?i:inf|infinity))$"


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
EITHER_WAY = r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_POINT, _COMMA = (re.compile(NUMBER[mark]).match for mark in ".,")
_MISSING = {spelling.lower() for spelling in MISSING}


def is_number(cell: str) -> bool:
    return bool(_POINT(cell) or _COMMA(cell))


def is_missing(cell: str, missing: Sequence[str] = ()) -> bool:
    return cell.lower() in _MISSING or cell in missing


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells prove, as 1,5 and 1.234,5 do and 1,234 does not."""
    votes = sum(bool(_POINT(cell)) - bool(_COMMA(cell)) for cell in cells)
    return None if votes == 0 else "." if votes > 0 else ","


def example_of_text(cells: Iterable[str], missing: Sequence[str]) -> str | None:
    """A cell of a column of text, or None if any text is stray among numbers."""
    stripped = (cell.strip(SPACES) for cell in cells)
    held = [cell for cell in stripped if not is_missing(cell, missing)]
    if all(cell.lower() in ("true", "false") for cell in held):
        return None
    words = [cell for cell in held if not is_number(cell)]
    kinds = len(set(words))
    # Many numbers and one word, such as "pending", are a column of numbers with gaps.
    if 2 * len(words) <= len(held) or (kinds <= 3 and len(set(held)) - kinds >= 10):
        return None
    return shortened(words[0])


def to_numbers(
    columns: Sequence[pa.Array],
    decimal: str | None,
    missing: Sequence[str],
    place: Callable[[int, int], str],
    *,
    point_is_usual: bool = True,
) -> list[NDArray[np.float64]]:
    """Each column's numbers, with NaN where missing. `place(row, column)` starts a message."""
    columns = [filled(column, missing) for column in columns]
    decimal = decimal or _proven_mark(columns, place, point_is_usual)
    numbers = []
    for j, cells in enumerate(columns):
        valid = pc.match_substring_regex(cells, NUMBER[decimal])
        if (row := pc.index(valid, False).as_py()) >= 0:
            if pc.all(pc.match_substring_regex(cells, "^(?i:true|false)$")).as_py():
                numbers.append(floats(pc.cast(cells, pa.bool_())))
                continue
            cell = cells[row].as_py()
            advice = "; correct it, declare it with --missing, or --exclude the column"
            if is_number(cell):
                advice = f" with {decimal!r} as the decimal mark; correct it, or give --decimal"
            raise InputError(f"{place(row, j)}: {shortened(cell)} is not a number{advice}")
        other = "," if decimal == "." else "."
        for old, new in ((f"[{other}{GROUPING}]", ""), (",", "."), ("−", "-"), ("[dD]", "e")):
            if pc.any(pc.match_substring_regex(cells, old)).as_py():
                cells = pc.replace_substring_regex(cells, old, new)
        numbers.append(floats(cells))
    return numbers


def floats(column: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
    return pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def side_by_side(columns: Sequence[np.ndarray], rows: int) -> NDArray[np.float64]:
    """Shape (rows, columns), with each column contiguous."""
    return np.array(columns, dtype=np.float64).reshape(len(columns), rows).T


def raw(column: Any, missing: Sequence[str] = ()) -> pa.Array:
    """A column of Arrow, pandas or NumPy as one plain array. Text is trimmed, and null if empty.

    "NA" stays, since as a label it may be North America.
    """
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        column = _from_pandas(column)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if column.type not in TEXT_TYPES:
        return column
    text = pc.utf8_trim(column.cast(pa.string()), SPACES)
    return pc.if_else(pc.is_in(text, pa.array(["", *missing])), None, text)


def as_labels(column: pa.Array) -> pa.Array:
    """Raw cells as text that is the same in every format: 1, 1.0 and "1.0" are all "1"."""
    coded = column.dictionary_encode() if len(column) > column.null_count else None
    if coded is None:
        return pa.nulls(len(column), pa.string())
    return pa.array(map(_label, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _label(value: object) -> str | None:
    text = str(value)
    if text.lower() in ("true", "false", "nan"):
        return None if text.lower() == "nan" else text.lower()
    return re.sub(r"^(-?\d+)\.0$|^(\d{4}-\d\d-\d\d)[ T]00:00:00$", r"\1\2", text)


def _from_pandas(column: Any) -> pa.Array | pa.ChunkedArray:
    import pandas as pd

    column = pd.Series(column, copy=False)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    with suppress(pa.ArrowException, OverflowError):  # cells of several types
        if not isinstance((cells := pa.array(column)).type, pa.BaseExtensionType):
            return cells
    return pa.array(
        column.map(str, na_action="ignore").astype(object), pa.string(), from_pandas=True
    )


def shortened(cell: str) -> str:
    return repr(cell if len(cell) <= 30 else cell[:29] + "…")


def filled(column: pa.Array, missing: Sequence[str]) -> pa.Array:
    cells = pc.utf8_trim(column, SPACES)
    spellings = pa.array(sorted(_MISSING | {spelling.strip().lower() for spelling in missing}))
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), spellings), None, cells)


def _proven_mark(
    columns: Sequence[pa.Array], place: Callable[[int, int], str], point_is_usual: bool
) -> str:
    def count(pattern: str) -> int:
        return sum(pc.sum(pc.match_substring_regex(c, pattern)).as_py() or 0 for c in columns)

    if votes := count(NUMBER["."]) - count(NUMBER[","]):
        return "." if votes > 0 else ","
    doubtful = EITHER_WAY.replace("[.,]", ",") if point_is_usual else EITHER_WAY
    for j, cells in enumerate(columns):
        if (row := pc.index(pc.match_substring_regex(cells, doubtful), True).as_py()) >= 0:
            raise InputError(
                f"{place(row, j)}: {cells[row].as_py()!r} may have a decimal mark or a thousands "
                "separator; settle it with --decimal . or --decimal ,"
            )
    return "."
