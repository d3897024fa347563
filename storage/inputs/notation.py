"""The ways in which people write a number: its marks, digits, sign and unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

GROUPING = " '’\xa0\u2009\u202f"
LONGEST = 80  # characters of a number with its unit
CURRENCY = (
    "[A-Z]{0,3}[$¢£¤¥₠-₿฿]|kr[.]?|Rs[.]?|Rp|Fr[.]|zł|Kč|"
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
)


def _pattern(mark: str, other: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other}{GROUPING}][0-9]{{3}})+"
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if other == "," else ""
    digits = rf"(?:[0-9]+|{grouped}{indian})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return rf"^[-+−]?(?:(?:{digits})(?:[eEdD][-+−]?[0-9]+)?|(?i:inf|infinity))$"


PLAIN = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark
EITHER_WAY = r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_POINT, _COMMA = (re.compile(PLAIN[mark]).match for mark in ".,")

_WORD = r"(?:[^\W\d_]|[%‰°℃℉$¢£¥₠-₿\u3380-\u33df])+"
_UNIT = rf"/?{_WORD}(?:\^?-?[1-4])?(?:(?:[/·*.]| ?/ ?| ){_WORD}(?:\^?-?[1-4])?){{0,2}}\.?"
_WRITTEN = re.compile(
    rf"([-+( ]*)({CURRENCY})?([-+( ]*)"
    rf"([.,]?[0-9](?:[0-9.,{GROUPING}]*[0-9])?(?:[eE][-+]?[0-9]+)?)"
    rf"([-+) ]*)({_UNIT})?([-) ]*)"
).fullmatch
_ACCOUNTING_ZERO = re.compile(rf"({CURRENCY}) *-|- *({CURRENCY})").fullmatch
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **str.maketrans("−–‐‑‒٫٬٪￥￡￦μ\xa0\u2009\u202f\u3000", "-----.,%¥£₩µ    "),
}


class Written(NamedTuple):
    number: str  # plain, with the marks that it was written with
    unit: str  # or currency, or ""


def is_plain(cell: str) -> bool:
    return bool(_POINT(cell) or _COMMA(cell))


def parse(cell: str) -> Written | None:
    """A number such as `1.4`, `(1.40)`, `1.40-`, `１２`, `12%`, `-$4,105.15` or `3.2 kg`."""
    if is_plain(cell):
        return Written(cell, "")
    return _unusual(cell) if len(cell) <= LONGEST else None


@lru_cache(maxsize=2**14)
def _unusual(cell: str) -> Written | None:
    if not cell.isascii():
        # Not by NFKC, which would make 102 of 10².
        cell = re.sub(r"\d", lambda d: str(unicodedata.decimal(d[0])), cell.translate(_ASCII))
    if zero := _ACCOUNTING_ZERO(cell):
        return Written("0", zero[1] or zero[2])
    if not (found := _WRITTEN(cell)):
        return None
    before, currency, between, digits, after, unit, last = found.groups("")
    sign = _SIGNS.get((before + between + after + last).replace(" ", ""))
    # 007A, 12-B and 2024Q1 are labels.
    label = re.match("0[0-9]", digits) or "-" in after or re.fullmatch("[A-Z][0-9]", unit)
    if sign is None or unit[:1].isnumeric() or (label and unit[:1].isalpha()):
        return None
    singular = re.sub(r"^(lb|hr|yr|[a-z]{3,})s$", r"\1", unit)
    return Written(sign + digits, currency + singular) if is_plain(digits) else None


def is_currency(unit: str) -> bool:
    return bool(re.fullmatch(CURRENCY, unit))


def in_unit(cell: str, unit: str) -> str | None:
    """The plain number of a cell in some unit. Only money and zero may go without theirs."""
    if (found := parse(cell)) is None:
        return None
    if found.unit == unit:
        return found.number
    bare = not found.unit and (is_currency(unit) or not found.number.strip("-+0.,"))
    return found.number if bare else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells prove, as 1,5 and 1.234,5 do and 1,234 does not."""
    votes = sum(bool(_POINT(cell)) - bool(_COMMA(cell)) for cell in cells)
    return None if votes == 0 else "." if votes > 0 else ","
