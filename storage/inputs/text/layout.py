"""Where the table lies in a text file, and what its columns are called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median_high

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.cells import SPACES, decimal_mark, is_missing, is_number
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.text.dialect import Row, usual_length

UNIT = re.compile(r"[\[(].*|.*[/%°²³].*|[kcmµμn]?([smgVAWKNJlL]|Hz|Pa|mol)|min|h|deg|units?|-")
UNNAMED = re.compile(r"(Unnamed: [0-9.]+)?")
INTEGER = re.compile(r"-?[0-9]+")


@dataclass(frozen=True)
class Layout:
    """All that is needed to read any line of a file."""

    encoding: str
    separator: str
    decimal: str | None  # None if the first rows do not tell
    missing: tuple[str, ...]
    skip: int  # the lines before the first row
    names: tuple[str | None, ...]  # of each cell; None for an index or margin
    fields: int  # the usual number of cells, with the empty ones that trail


def find_layout(
    rows: list[Row], encoding: str, separator: str, options: ReadOptions, name: str
) -> tuple[Layout, list[str]]:
    """The layout that a file's first rows show, and warnings about what was guessed."""
    rows = [row._replace(cells=[cell.strip(SPACES) for cell in row.cells]) for row in rows]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{name} is empty")
    head = Head(rows, options.missing, name)
    header, warnings = head.header(options.header)
    body = head.body(header, warnings, given=bool(options.header))
    regular = [row.cells for row in body if len(row.cells) == head.fields]
    names = _names(header, regular, name, warnings)
    decimal = options.decimal or decimal_mark(cell for cells in regular[:200] for cell in cells)
    if decimal is None and separator == "\t" and _fixed_point(regular):
        decimal = "."
    skip = body[0].line - 1 if body else rows[-1].end
    fields = max(head.fields, len(names))
    return Layout(encoding, separator, decimal, options.missing, skip, names, fields), warnings


def is_comment(cells: Sequence[str], width: int) -> bool:
    """Whether a row is a comment, unlike one that starts with #N/A or #17."""
    if not cells[0].startswith("#") or cells[0].upper().startswith(("#N/A", "#NA")):
        return False
    if len(cells) < width or cells[0][1:2] in (" ", "#", ""):
        return True
    return not any(is_number(cell.strip(SPACES)) for cell in cells)


class Head:
    """The first rows of a file, told apart by what they hold in the columns of numbers."""

    def __init__(self, rows: list[Row], missing: Sequence[str], name: str) -> None:
        self.rows, self.missing, self.name = rows, missing, name
        self.fields = usual_length([row.cells for row in rows[-100:]])
        self.regular = [row.cells for row in rows if len(row.cells) == self.fields][-50:]
        self.numeric = [
            j
            for j, column in enumerate(zip(*self.regular, strict=True))
            if sum(map(is_number, column)) >= max(1, sum(map(self._is_word, column)))
        ]
        usual = median_high(len(self._numbers(cells)) for cells in self.regular)
        solid = (
            i
            for i, row in enumerate(rows)
            if self._is_data(row)
            and not self._words(row.cells)
            and len(self._numbers(row.cells)) >= usual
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
        plain = [row for row in self.lead if not is_comment(row.cells, self.fields)]
        if named := [row for row in plain if self._may_name(row.cells)]:
            best = self._best(named)
            rivals = [row for row in named if row.end + 1 == best.line]
            if rivals and _filled(rivals[0].cells) >= _filled(best.cells):
                return self._guessed(best)
            return best, []
        if self.lead and self.lead[-1] not in plain:  # as numpy.savetxt writes a header
            last = self._uncommented(self.lead[-1])
            if len(last.cells) == self.fields and self._may_name(last.cells):
                return last, []
        for row in self.rows[len(self.lead) : len(self.lead) + 10]:  # below settings like "rate,50"
            words = set(self._words(row.cells))
            if len(words) == len(self.numeric) > 1 and not is_comment(row.cells, self.fields):
                return self._guessed(row)
        first = next(filter(self._is_data, self.rows), None)
        if first is not None and self._counts_columns(first.cells):
            return first, [
                f"The numbers on line {first.line} of {self.name} were taken for the columns' "
                "names. If they are data, give --header 0."
            ]
        if odd := [row for row in plain if not self._is_data(row) and _filled(row.cells) > 1]:
            raise InputError(
                f"{self.name}, line {odd[-1].line}: {_filled(odd[-1].cells)} names for rows of "
                f"{self.fields} cells; check --separator, or give --header 0 if it is no header"
            )
        if first is not None and plain and plain[0].line < first.line:
            return None, [f"No names were found in {self.name}, read from line {first.line} on."]
        return None, []

    def body(self, header: Row | None, warnings: list[str], given: bool) -> list[Row]:
        if header is None:
            first = next(filter(self._is_data, self.rows), self.rows[0])
            return self.rows[self.rows.index(first) :]
        width = _length(header.cells)
        below = [r for r in self.rows if r.line > header.line and not is_comment(r.cells, width)]
        top = below[0].cells if below else []
        if self._is_units(top) or (given and self._words(top) and not self._numbers(top)):
            warnings.append(f"Line {below.pop(0).line} of {self.name} was skipped as units.")
        return below

    def _guessed(self, row: Row) -> tuple[Row, list[str]]:
        found = f"The names were read from line {row.line} of {self.name}."
        return row, [f"{found} If they are on another, give --header."]

    def _best(self, named: list[Row]) -> Row:
        """The last of the fullest, since titles come before the names; units come after."""
        if len(named) > 1 and named[-2].end + 1 == named[-1].line:
            named = named[:-1] if self._is_units(named[-1].cells) else named
        return max(named, key=lambda row: (len(set(self._labels(row.cells))), row.line))

    def _labels(self, cells: list[str]) -> list[str]:
        # Names may be numbers, or spell a missing value, but a row of data has few words.
        return [cell for cell in cells if cell] if not self._numbers(cells) else self._words(cells)

    def _may_name(self, cells: list[str]) -> bool:
        used = max(map(_length, self.regular))
        if len(cells) < used - 1 or _length(cells) > self.fields:
            return False
        shifted = [""] * (len(cells) < used) + cells
        words, numbers = self._words(shifted), self._numbers(shifted)
        full = _filled(cells) >= max(min(2, used - 1), len(self.numeric) / 2)
        return full and bool(words) and (len(words) > len(numbers) or _distinct_integers(numbers))

    def _is_units(self, cells: list[str]) -> bool:
        words = self._words(cells)
        units = sum(bool(UNIT.fullmatch(word)) for word in words)
        return not self._numbers(cells) and len(words) > 1 and 2 * units > len(words)

    def _counts_columns(self, cells: list[str]) -> bool:
        """Whether a first row is 0, 1, 2, ... as pandas writes, or years above other numbers."""
        numbers = self._numbers(cells)
        if len(numbers) < 2 or not _distinct_integers(numbers):
            return False
        labels = list(map(int, numbers))
        below = [cell for row in self.regular[1:] for cell in self._numbers(row)]
        whole = sum(bool(INTEGER.fullmatch(cell)) for cell in below) >= 0.6 * len(below)
        steps = {b - a for a, b in pairwise(labels)}
        if whole:
            return steps == {1} and labels[0] == 0 and len(labels) > 2
        return steps == {1} or (len(labels) > 2 and min(steps) > 0 and min(labels) > 0)

    def _is_data(self, row: Row) -> bool:
        cells = row.cells
        fits = _length(cells) <= self.fields and len(cells) > max(self.numeric, default=0)
        return fits and bool(self._numbers(cells)) and not is_comment(cells, 0)

    def _uncommented(self, row: Row) -> Row:
        if not row.cells[0].startswith("#"):
            return row
        first = row.cells[0].lstrip("# ")
        kept = [first or row.cells[0]] if first or len(row.cells) <= self.fields else []
        return row._replace(cells=kept + row.cells[1:])

    def _is_word(self, cell: str) -> bool:
        return not is_number(cell) and not is_missing(cell, self.missing)

    def _numbers(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self.numeric if j < len(cells) and is_number(cells[j])]

    def _words(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self.numeric if j < len(cells) and self._is_word(cells[j])]


def _names(
    header: Row | None, rows: list[list[str]], name: str, warnings: list[str]
) -> tuple[str | None, ...]:
    columns = list(zip(*rows, strict=True))
    filled = [j for j, column in enumerate(columns) if any(column)]
    used = max(filled, default=-1) + 1
    if header is None:
        return tuple(f"x{j - filled[0]}" if j >= filled[0] else None for j in range(used))
    labels = [" ".join(cell.splitlines()) for cell in header.cells[: _length(header.cells)]]
    if len(header.cells) == len(labels) == used - 1 and all(columns[used - 1]):
        index = [cell for cell in columns[0] if is_number(cell)]
        if len(set(columns[0])) < len(rows) or not _distinct_integers(index):
            raise InputError(
                f"{name}, line {header.line}: {len(labels)} names for rows of {used} cells; "
                "add the missing name, or check --separator and --header"
            )
        labels.insert(0, "")  # R writes no name above its row names
    labels += [""] * (used - len(labels))
    names = [label or (f"x{j}" if j in filled else None) for j, label in enumerate(labels)]
    for j in takewhile(lambda j: j in filled and UNNAMED.fullmatch(labels[j]), range(used)):
        names[j] = None
        if not all(INTEGER.fullmatch(cell) for cell in columns[j] if is_number(cell)):
            warnings.append(f"Column {j + 1} of {name} has no name, and was left out as an index.")
    return tuple(names)


def _fixed_point(rows: list[list[str]]) -> bool:
    """Whether columns have 1.234 throughout, as from %.3f. Counts would have a 987 among them."""
    marks = [
        {re.sub(r"[^.,]", "", cell) for cell in column if is_number(cell)}
        for column in zip(*rows, strict=True)
    ]
    return {"."} in marks and all(found in ({"."}, {""}, set()) for found in marks)


def _distinct_integers(cells: Sequence[str]) -> bool:
    return all(map(INTEGER.fullmatch, cells)) and len(set(cells)) == len(cells)


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _length(cells: Sequence[str]) -> int:
    """Without the empty cells that trail."""
    return max((j + 1 for j, cell in enumerate(cells) if cell), default=0)
