"""Telling the header from titles, comments, units and data, in the first rows of a text file."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.cells import is_missing
from lvlingam.storage.inputs.kinds import usual_unit
from lvlingam.storage.inputs.notation import in_unit, is_plain, parse
from lvlingam.storage.inputs.text.comments import Comments
from lvlingam.storage.inputs.text.dialect import Row, usual_length

UNIT = re.compile(r"[\[(].*|.*[/%°²³].*|[kcmµμn]?([smgVAWKNJlL]|Hz|Pa|mol)|min|h|deg|units?|-")
INTEGER = re.compile(r"-?[0-9]+")
DATE = re.compile(r"[0-9]+[-/.:][0-9]")
NUMBERED = re.compile(r"\([0-9]{1,2}\)")  # as a column may be


class Head:
    """The first rows of a file, told apart by what they hold in the columns of numbers."""

    def __init__(self, rows: list[Row], missing: Sequence[str], name: str) -> None:
        self.missing, self.name = missing, name
        self.fields = usual_length([row.cells for row in rows[-100:]])
        self.rows = rows = _in_plain_numbers(rows, self.fields)
        self.regular = [row.cells for row in rows if len(row.cells) == self.fields][-50:]
        self.numeric = [
            j
            for j, column in enumerate(zip(*self.regular, strict=True))
            if sum(map(is_plain, column)) >= max(1, sum(map(self._is_word, column)))
        ]
        firsts = [cells[0] for cells in self.regular]
        dated = 2 * sum(bool(DATE.match(cell)) for cell in firsts) > len(firsts)
        labelled = bool(self.numeric) and 0 not in self.numeric and not dated
        self.comments = Comments(tuple(self.numeric) if labelled else (), tuple(missing))
        usual = median_high(len(self.numbers(cells)) for cells in self.regular)
        solid = (
            i
            for i, row in enumerate(rows)
            if self.is_data(row)
            and not self.words(row.cells)
            and len(self.numbers(row.cells)) >= usual
        )
        self.lead = rows[: next(solid, len(rows))]

    def header(self, line: int | None) -> tuple[Row | None, list[str]]:
        if line is not None:
            given = next((row for row in self.rows if row.line == line), None)
            if line and given is None:
                raise InputError(f"{self.name} has no names on line {line}, which --header gives")
            return given and self._uncommented(given), []
        if not self.numeric:
            return next(row for row in self.rows if len(row.cells) == self.fields), []
        plain = [row for row in self.lead if not self.comments.include(row, self.fields)]
        if named := [row for row in plain if self._may_name(row.cells)]:
            best = self._best(named)
            rivals = [row for row in named if row.end + 1 == best.line]
            if rivals and filled(rivals[0].cells) >= filled(best.cells):
                return self._guessed(best)
            return best, []
        if self.lead and self.lead[-1] not in plain:  # as numpy.savetxt writes a header
            last = self._uncommented(self.lead[-1])
            if len(last.cells) == self.fields and self._may_name(last.cells):
                return last, []
        for row in self.rows[len(self.lead) : len(self.lead) + 10]:  # below settings like "rate,50"
            words = set(self.words(row.cells))
            if len(words) == len(self.numeric) > 1 and not self.comments.include(row, self.fields):
                return self._guessed(row)
        first = next(filter(self.is_data, self.rows), None)
        if first is not None and self._counts_columns(first.cells):
            return first, [
                f"The numbers on line {first.line} of {self.name} were taken for the columns' "
                "names. If they are data, give --header 0."
            ]
        if odd := [row for row in plain if not self.is_data(row) and filled(row.cells) > 1]:
            if first and odd[-1].end + 1 == first.line and self.repeats_labels(first):
                return odd[-1], []  # of merged cells
            raise InputError(
                f"{self.name}, line {odd[-1].line}: {filled(odd[-1].cells)} names for rows of "
                f"{self.fields} cells; check --separator, or give --header 0 if it is no header"
            )
        if first is not None and plain and plain[0].line < first.line:
            return None, [f"No names were found in {self.name}, read from line {first.line} on."]
        return None, []

    def body(self, header: Row | None, warnings: list[str], given: bool) -> list[Row]:
        if header is None:
            first = next(filter(self.is_data, self.rows), self.rows[0])
            return self.rows[self.rows.index(first) :]
        width = length(header.cells)
        below = [
            r for r in self.rows if r.line > header.end and not self.comments.include(r, width)
        ]
        top = below[0].cells if below else []
        if self.is_units(top) or (given and self.words(top) and not self.numbers(top)):
            warnings.append(f"Line {below.pop(0).line} of {self.name} was skipped as units.")
        return below

    def _guessed(self, row: Row) -> tuple[Row, list[str]]:
        found = f"The names were read from line {row.line} of {self.name}."
        return row, [f"{found} If they are on another, give --header."]

    def _best(self, named: list[Row]) -> Row:
        """The last of the fullest, since titles come before the names; units come after."""
        if len(named) > 1 and named[-2].end + 1 == named[-1].line:
            named = named[:-1] if self.is_units(named[-1].cells) else named
        return max(named, key=lambda row: (len(set(self._labels(row.cells))), row.line))

    def _labels(self, cells: list[str]) -> list[str]:
        # Names may be numbers, or spell a missing value, but a row of data has few words.
        return [cell for cell in cells if cell] if not self.numbers(cells) else self.words(cells)

    def _may_name(self, cells: list[str]) -> bool:
        used = max(map(length, self.regular))
        if len(cells) < used - 1 or length(cells) > self.fields:
            return False
        shifted = [""] * (len(cells) < used) + cells
        words, numbers = self.words(shifted), self.numbers(shifted)
        full = filled(cells) >= max(min(2, used - 1), len(self.numeric) / 2)
        return full and bool(words) and (len(words) > len(numbers) or distinct_integers(numbers))

    def is_units(self, cells: list[str]) -> bool:
        words = self.words(cells)
        units = sum(bool(UNIT.fullmatch(word)) for word in words)
        return not self.numbers(cells) and len(words) > 1 and 2 * units > len(words)

    def repeats_labels(self, row: Row) -> bool:
        """Whether a row is, say, 2019, 2020, 2019, 2020 above measurements."""
        labels = self.numbers(row.cells)
        below = [cell for cells in self.regular[-20:] for cell in self.numbers(cells)]
        whole = 2 * sum(bool(INTEGER.fullmatch(cell)) for cell in below) >= len(below)
        repeated = 1 < len(set(labels)) <= (len(labels) + 1) / 2
        return repeated and all(map(INTEGER.fullmatch, labels)) and not whole

    def _counts_columns(self, cells: list[str]) -> bool:
        """Whether a first row is 0, 1, 2, ... as pandas writes, or years above other numbers."""
        numbers = self.numbers(cells)
        if len(numbers) < 2 or not distinct_integers(numbers):
            return False
        labels = list(map(int, numbers))
        below = [cell for row in self.regular[1:] for cell in self.numbers(row)]
        whole = sum(bool(INTEGER.fullmatch(cell)) for cell in below) >= 0.6 * len(below)
        steps = {b - a for a, b in pairwise(labels)}
        if whole:
            return steps == {1} and labels[0] == 0 and len(labels) > 2
        return steps == {1} or (len(labels) > 2 and min(steps) > 0 and min(labels) > 0)

    def is_data(self, row: Row) -> bool:
        cells = row.cells
        fits = length(cells) <= self.fields and len(cells) > max(self.numeric, default=0)
        return fits and bool(self.numbers(cells)) and not self.comments.include(row, 0)

    def _uncommented(self, row: Row) -> Row:
        if row.quoted or not row.cells[0].startswith("#"):
            return row
        first = row.cells[0].lstrip("# ")
        kept = [first or row.cells[0]] if first or len(row.cells) <= self.fields else []
        return row._replace(cells=kept + row.cells[1:])

    def _is_word(self, cell: str) -> bool:
        return not is_plain(cell) and not is_missing(cell, self.missing)

    def numbers(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self.numeric if j < len(cells) and is_plain(cells[j])]

    def words(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self.numeric if j < len(cells) and self._is_word(cells[j])]


def _in_plain_numbers(rows: list[Row], fields: int) -> list[Row]:
    """The rows without the units and the signs that their columns are written with."""
    regular = [row.cells for row in rows if len(row.cells) == fields][-50:]
    plain = [list(row.cells) for row in rows]
    for j, column in enumerate(zip(*regular, strict=True)):
        odd = [cell for cell in column if not is_plain(cell) and not is_missing(cell)]
        if not any(map(parse, odd)):
            odd = [cells[j] for cells in plain[:20] if j < len(cells) and not is_plain(cells[j])]
        if not any(map(parse, odd)):
            continue
        unit = usual_unit(odd)
        if 2 * sum(in_unit(cell, unit) is not None for cell in odd) <= len(odd) or len(odd) < 3:
            unit = ""
        for cells in plain:
            if j < len(cells) and not (len(odd) < 3 and NUMBERED.fullmatch(cells[j])):
                cells[j] = in_unit(cells[j], unit) or cells[j]
    return [row._replace(cells=cells) for row, cells in zip(rows, plain, strict=True)]


def distinct_integers(cells: Sequence[str]) -> bool:
    return all(map(INTEGER.fullmatch, cells)) and len(set(cells)) == len(cells)


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def length(cells: Sequence[str]) -> int:
    """Without the empty cells that trail."""
    return max((j + 1 for j, cell in enumerate(cells) if cell), default=0)
