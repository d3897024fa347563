"""How to read an input. Imports nothing heavy, since the command line's help needs it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from lvlingam.stages.errors import InputError
from lvlingam.stages.options import NAMES, TEXTS, Checked, Kind, option, text

SPELT_OUT = {"tab": "\t", "\\t": "\t", "space": " "}


def _is_separator(value: str) -> bool:
    return value in SPELT_OUT or (len(value) == 1 and value.isascii() and value not in '"\r\n')


def _is_encoding(value: str) -> bool:
    try:
        "a".encode(value)
    except (LookupError, ValueError):
        return False
    return True


def _line_number(name: str, value: Any) -> int:
    if type(value) is not int or value < 0:
        raise InputError(f"--{name} must be a line number, or 0 for none, not {value!r}")
    return value


@dataclass(kw_only=True, eq=False)
class ReadKeywords:
    """Which columns to use, and what settles an ambiguous file."""

    columns: Collection[str] | None = option(
        None, NAMES, "The columns to analyse, in this order. By default, all numeric ones."
    )
    exclude: Collection[str] = option((), NAMES, "The columns to leave out.")
    categories: str | Collection[str] = option(
        (),
        Kind(str | list[str], {**NAMES.parsing, "metavar": "auto|A,B,C"}, NAMES.check),
        "Columns of text or codes to analyse as categories. auto takes all the text and labelled "
        "columns that have few levels.",
    )
    separator: str | None = option(
        None,
        text("CHAR", "one character, 'tab' or 'space'", _is_separator),
        "Between cells: one character, tab or space. By default, detected.",
    )
    decimal: str | None = option(
        None,
        text("CHAR", "'.' or ','", lambda value: value in (".", ",")),
        "The decimal mark, a point or a comma. By default, detected.",
    )
    encoding: str | None = option(
        None,
        text("NAME", "a known encoding", _is_encoding),
        "Of a text file, such as utf-8 or cp1252. By default, detected.",
    )
    header: int | None = option(
        None,
        Kind(int, {"type": int, "metavar": "LINE"}, _line_number),
        "The line that holds the names, from 1, or 0 for none. By default, detected.",
    )
    missing: Collection[str | float] = option(
        (), TEXTS, "More spellings of a missing value, such as -999."
    )
    sheet: str | None = option(None, text("NAME"), "The sheet of a spreadsheet.")


class ReadOptions(ReadKeywords, Checked):
    """The reading options of one run. None means "detect it"."""

    categories: tuple[str, ...]
    missing: tuple[str, ...]

    @property
    def delimiter(self) -> str | None:
        """The character that `separator` stands for."""
        return self.separator and SPELT_OUT.get(self.separator, self.separator)

    def record(self, width: int | None) -> dict[str, Any]:
        """For a result: the options that were given, and the `width` of an unnamed table."""
        given = {name: list(v) if isinstance(v, tuple) else v for name, v in vars(self).items()}
        return {name: v for name, v in (given | {"width": width}).items() if v not in (None, [])}
