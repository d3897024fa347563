"""The ways in which people write dates and times, and the instants that they stand for."""

import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lvlingam.stages.records import Floats

DAY = 86_400
# In English, German, French, Spanish, Italian, Portuguese and Dutch. Any clear prefix will do.
MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# By hours east of Greenwich. Of a name with several meanings, any one keeps the rows' order.
ZONES = {
    0: "z ut utc gmt wet",
    1: "cet mez bst west ist",
    2: "cest mesz eet sast",
    3: "eest msk",
    8: "hkt sgt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -3: "adt brt",
    -4: "edt ast",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst akdt",
    -9: "akst",
    -10: "hst",
}
_OFFSETS = {name: 3600.0 * hours for hours, names in ZONES.items() for name in names.split()}

# Plain ranges of letters: Arrow compiles a pattern at each use, and \pL makes that far slower.
_WORD, _ANY_WORD = r"[a-zß-ž]{3,10}", r"[a-zß-\x{1fff}\x{3040}-\x{d7ff}]{2,10}"
_Y4, _Y, _NAME = r"(?P<y>\d{4})", r"'?(?P<y>\d{4}|\d\d)", rf"(?P<m>{_WORD})\.?"
_M, _D = rf"(?P<m>\d\d?|{_WORD})", r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?"
_GAP = r"(?:[-/.,年月년월 ]+(?:(?:of|de) )?)"
_SECOND = r"(?P<S>\d\d(?:[.,]\d+)?)"
_CLOCK = rf"(?P<H>\d\d?)(?:[:.h-](?P<M>\d\d)(?:[:.-]{_SECOND})?)? ?(?P<half>[ap]\.? ?m\.?)?"
_ZONE = r" ?(?P<zone>[a-z]{1,4})? ?(?P<shift>[-+]\d\d?(?::?\d\d)?)?(?: ?[\[(].*| [a-z]{3,4})?"
_WEEKDAY = rf"(?:{_ANY_WORD}\.?,? )??"
_TIME = rf"[日일.]?(?:(?:[t_:]|,? (?:at |- )?){_CLOCK}{_ZONE})?"
_PACKED = rf"(?:[t_ -]?(?P<H>\d\d)(?::?(?P<M>\d\d)(?::?{_SECOND})?)?{_ZONE})?"

# In order of preference, among those that read a sample alike.
SPELLINGS = {
    "year first": f"{_WEEKDAY}{_Y4}{_GAP}{_M}{_GAP}{_D}{_TIME}",
    "day first": f"{_WEEKDAY}{_D}{_GAP}{_M}{_GAP}{_Y}{_TIME}",
    # With points between its numbers, a date is never month first.
    "month first": rf"{_WEEKDAY}(?P<m>\d\d?[-/ ]|{_WORD}{_GAP}){_D}{_GAP}{_Y}{_TIME}",
    "short year first": rf"(?P<y>\d\d)[-/](?P<m>\d\d)[-/](?P<d>\d\d){_TIME}",
    "packed": rf"(?P<y>(?:1[7-9]|2[01])\d\d)(?P<m>\d\d)(?P<d>\d\d){_PACKED}",
    "packed with a name": f"{_D}{_NAME}{_Y}{_TIME}",
    "year last": f"{_WEEKDAY}{_NAME} +{_D} {_CLOCK}{_ZONE} {_Y4}",
    "year and month": rf"(?P<y>\d{{4}})(?:[-/年 ]|-?m){_M}月?",
    "packed month": r"(?P<y>(?:1[7-9]|2[01])\d\d)(?P<m>\d\d)",
    "month and year": f"{_M}{_GAP}{_Y4}",
    "month and short year": f"{_NAME}[-/ ]?{_Y}",
    "year and quarter": rf"(?:fy ?)?{_Y}[-/:. ]*q(?P<q>[1-4])",
    "quarter and year": rf"(?P<q>q[1-4]|[1-4]q)[-/:. ]*(?:fy ?)?{_Y}",
    "week": rf"{_Y4}[- ]?w(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?",
    "clock": r"(?:(?P<days>\d+) days?,? )?(?P<H>\d+):(?P<M>\d\d)"
    + rf"(?::{_SECOND})? ?(?P<half>[ap]\.? ?m\.?)?",
}


class Fields:
    """The fields of cells in one spelling, each of shape (cells,)."""

    def __init__(self, text: pa.Array, spelling: str) -> None:
        found = pc.extract_regex(text, f"^(?:{SPELLINGS[spelling]})$")
        self._matched = found.is_valid().to_numpy(zero_copy_only=False)
        self._cells = dict(zip((f.name for f in found.type), found.flatten(), strict=True))

    def number(
        self, field: str, absent: float = 0, read: Callable[[str], float] | None = None
    ) -> Floats:
        """NaN where the cell has another spelling, or the field makes no sense."""
        if field not in self._cells:
            return np.where(self._matched, absent, np.nan)
        coded = self._cells[field].fill_null("").dictionary_encode()
        values = [(read or _number)(x) if x else absent for x in coded.dictionary.to_pylist()]
        return np.where(self._matched, np.array(values, float)[coded.indices.to_numpy()], np.nan)

    def seconds(self, first_year: int) -> Floats:
        """Since 1970 in UTC. A year of two digits is among the hundred from `first_year` on."""
        hour, minute, second = map(self.number, "HMS")
        half = self.number("half", -1, lambda text: 12.0 * (text[0] == "p"))
        valid = (minute < 60) & (second < 61) & ((half < 0) | (hour <= 12))
        clock = 3600 * np.where(half < 0, hour, hour % 12 + half) + 60 * minute + second
        if "y" not in self._cells:
            return np.where(valid, DAY * self.number("days") + clock, np.nan)
        shift = self.number("shift", np.inf, _shift)
        named = self.number("zone", 0, lambda name: _OFFSETS.get(name, np.nan))
        clock -= np.where(np.isinf(shift), named, shift)
        return np.where(valid & (hour <= 24), DAY * self._days(first_year) + clock, np.nan)

    def _days(self, first_year: int) -> Floats:
        year = self.number("y")
        year = np.where(year < 100, first_year + (year - first_year) % 100, year)
        if "week" in self._cells:  # ISO 8601: the first is the one with 4 January
            fourth, week = month_start(12 * (year - 1970)) + 3, self.number("week")
            days = fourth - (fourth + 3) % 7 + 7 * (week - 1) + self.number("weekday", 1) - 1
            return np.where((week >= 1) & (week <= 53), days, np.nan)
        month, day = self.number("m", 1, _month), self.number("d", 1)
        months = 12 * (year - 1970) + month - 1 + 3 * (self.number("q", 1) - 1)
        days = month_start(months) + day - 1
        valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < month_start(months + 1))
        return np.where(valid, days, np.nan)


def month_start(months: Floats) -> Floats:
    """From months since 1970 to the days since then."""
    whole = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
    return np.where(np.isnan(months), np.nan, whole.astype("datetime64[D]").astype(np.int64))


def _number(text: str) -> float:
    return float(text.strip("q").replace(",", "."))


def _month(text: str) -> float:
    word = unicodedata.normalize("NFD", text.split()[0]).encode("ascii", "ignore").decode()
    if (word := word.strip("-/.,")).isdigit():
        return float(word)
    months = [i for i, names in enumerate(MONTHS, 1) if word and f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else np.nan


def _shift(text: str) -> float:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return int(text[0] + "1") * (3600.0 * int(hours) + 60 * int(minutes))
