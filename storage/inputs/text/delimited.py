"""Delimited text: Arrow reads the clean parts, and a tolerant reader all others."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells
from lvlingam.storage.inputs.kinds import usual_unit
from lvlingam.storage.inputs.notation import is_currency, is_plain
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.streams import Stream
from lvlingam.storage.inputs.table import SAMPLE_ROWS, Doubts, RawTable, Spelled, Values
from lvlingam.storage.inputs.text import dialect
from lvlingam.storage.inputs.text.comments import leading_comments
from lvlingam.storage.inputs.text.cuts import Cuts, Lines, find_cuts, first_lines
from lvlingam.storage.inputs.text.dialect import BadLine, Row
from lvlingam.storage.inputs.text.layout import Layout, find_layout
from lvlingam.storage.inputs.text.lines import count_lines, footer_start, single_spaced, whole_rows

HEAD_LINES, FEWEST_LINES = 500, 5  # that show the layout; fewer where they are long
BATCH_CELLS = 250_000  # held as Python strings at one time


def open_text(stream: Stream, options: ReadOptions) -> RawTable:
    """Detect a file's layout from its first lines, and cut it into parts by offset."""
    head, encoding = first_lines(stream, options)
    comments = leading_comments(head)
    below = head[len(comments) :]  # nothing, if every row starts with #
    separator = options.delimiter or dialect.find_separator(below if below.strip() else head)
    rows: list[Row] = []
    above = max(options.header or 0, count_lines(comments.encode()))
    try:
        for row in islice(dialect.split(head, separator), above + HEAD_LINES):
            rows.append(row)
            if len(rows) > above + FEWEST_LINES and len(rows) * len(row.cells) > BATCH_CELLS:
                break
    except BadLine as bad:
        if len(rows) < 2:  # a later one is met again by its part, unless the head cut it short
            raise InputError(f"{stream.name}, line {bad.line}: {bad.problem}") from None
    layout, warnings = find_layout(rows, encoding, separator, options, stream.name)
    names = [name for name in layout.names if name is not None]
    if options.encoding is None and encoding == dialect.GUESSED and not "".join(names).isascii():
        warnings.append(
            f"{stream.name} is not UTF-8, and was read as Windows-1252. If the columns' names "
            "look wrong, give --encoding."
        )
    cuts = find_cuts(stream, layout, head, len(options.columns or names))
    parts = [TextPart(cuts.stream, layout, *some) for some in cuts.parts()]
    warnings += _skipped(cuts, layout, rows)
    doubts = partial(_doubts, cuts, layout, rows)
    return RawTable(stream.name, names, parts, doubts, warnings, stored_indexes=layout.indexes)


def _skipped(cuts: Cuts, layout: Layout, head: list[Row]) -> list[str]:
    """Warnings about a footer, and about comments in the sample that look like rows."""
    stream, width, warnings = cuts.stream, len(layout.names), []
    rows = head
    if (start := cuts.tail()) is not None:
        data = whole_rows(stream, layout, start, stream.size)
        if footer := data[footer_start(data, layout) :].decode(errors="replace").strip():
            first = cells.shortened(footer.splitlines()[0])
            warnings += [f"The end of {stream.name}, from {first}, was skipped as totals or notes."]
        if b"#" in data:
            with suppress(BadLine):
                rows = [*head, *dialect.split(data.decode(errors="replace"), layout.separator)]
    for row in rows:
        if layout.comments.hide_a_row(row, width):
            first = cells.shortened(layout.separator.join(row.cells))
            return [*warnings, f"Lines of {stream.name} such as {first} were skipped as comments."]
    return warnings


@dataclass(frozen=True)
class TextPart(Lines):
    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        data = self.content()
        at, raw_at = ([self.layout.names.index(name) for name in some] for some in (columns, raw))
        found = _read_clean(data, self.layout, at, raw_at)
        if found is None and self.layout.separator == " " and b'"' not in data:
            found = _read_clean(single_spaced(data), self.layout, at, raw_at)
        values, others = found or self._read_tolerantly(data, at, raw_at)
        return values, [cells.raw(column, self.layout.missing) for column in others]

    def content(self) -> bytes:
        data = whole_rows(self.stream, self.layout, self.start, self.stop)
        return data[: footer_start(data, self.layout)] if self.stop >= self.stream.size else data

    def split(self, data: bytes) -> Iterator[Row]:
        """The rows that hold data, each checked for its length."""
        width, text = len(self.layout.names), data.decode(errors="replace")
        comments = self.layout.comments
        try:
            for row in dialect.split(text, self.layout.separator, width):
                found = row.cells
                if not "".join(found).strip(cells.SPACES) or comments.include(row, width):
                    continue
                if len(found) < width or "".join(found[width:]).strip(cells.SPACES):
                    last = self.stop >= self.stream.size and row.end >= count_lines(data)
                    cause = (
                        "is the file truncated?"
                        if last and len(found) < width
                        else ("correct the line, or check --separator and --header")
                    )
                    raise BadLine(row.line, f"expected {width} cells, found {len(found)}; {cause}")
                yield row
        except BadLine as bad:
            raise InputError(f"{self.place(bad.line)}: {bad.problem}") from None

    def _read_tolerantly(self, data: bytes, at: Sequence[int], raw_at: Sequence[int]) -> Values:
        layout, rows, lines = self.layout, self.split(data), list[int]()
        chunks: list[list[pa.Array]] = [[] for _ in (*at, *raw_at)]
        while batch := list(islice(rows, BATCH_CELLS // layout.fields + 1)):
            lines += [row.line for row in batch]
            for chunk, j in zip(chunks, (*at, *raw_at), strict=True):
                chunk.append(pa.array([row.cells[j] for row in batch], pa.string()))

        def place(row: int, column: int) -> str:
            return f"{self.place(lines[row])}, column {layout.names[at[column]]!r}"

        columns = [pa.chunked_array(chunk, pa.string()).combine_chunks() for chunk in chunks]
        usual = layout.separator in ", "
        numbers = cells.to_numbers(
            columns[: len(at)], layout.decimal, layout.missing, place, point_is_usual=usual
        )
        return cells.side_by_side(numbers, len(lines)), columns[len(at) :]


def _read_clean(
    data: bytes, layout: Layout, at: Sequence[int], raw_at: Sequence[int]
) -> Values | None:
    """The values, or None if anything needs a closer look."""
    if layout.decimal is None and layout.separator not in ", " and b"." in data:
        return None
    if layout.decimal == layout.separator or data[:1] == b"#":
        return None
    if b"#" in data and (b"\n#" in data or b"\r#" in data):
        return None
    if set(at) & set(raw_at) or not (at or raw_at):
        return None
    trailing = range(len(layout.names), layout.fields)
    types = {str(j): pa.float64() for j in at} | {str(j): pa.null() for j in trailing}
    types |= {str(j): pa.string() for j in raw_at}
    quoted = b'"' in data
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=list(map(str, range(layout.fields))), use_threads=False),
            csv.ParseOptions(delimiter=layout.separator, newlines_in_values=quoted),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[*cells.MISSING, *layout.missing],
                decimal_point=layout.decimal or ".",
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and (table.num_rows <= count_lines(data.rstrip()) or data.count(b'"') % 2):
        return None  # a stray quote may have swallowed rows
    values = cells.side_by_side([cells.floats(table[str(j)]) for j in at], table.num_rows)
    if all(table[str(j)].null_count for j in at):
        # A row of separators alone is no row, and so no row with missing values.
        empty = layout.separator.encode() * (layout.fields - 1)
        if np.isnan(values).all(axis=1).any() and empty in data:
            return None
    return values, [table[str(j)] for j in raw_at]


def _doubts(cuts: Cuts, layout: Layout, head: list[Row], columns: Sequence[str]) -> Doubts:
    """A column that starts with numbers holds numbers. The others are sampled all over the file."""
    width, place = len(layout.names), {name: j for j, name in enumerate(layout.names)}
    first = [row.cells for row in head if row.line > layout.skip and len(row.cells) >= width][:50]
    samples: dict[int, list[str]] = {}
    for j in map(place.__getitem__, columns):
        odd = [cell for row in first if not is_plain(cell := row[j].strip(cells.SPACES))]
        if 2 * len(odd) >= len(first) or is_currency(usual_unit(odd)):
            samples[j] = []
    for start, stop in cuts.probes() if samples else ():
        probe = TextPart(cuts.stream, layout, start, stop, 0)
        rows = list(probe.split(probe.content()))
        for j, sample in samples.items():
            filled = [row.cells[j] for row in rows if row.cells[j]]
            sample += filled[:: len(rows) // SAMPLE_ROWS + 1] or filled
    usual = layout.separator in ", "
    return {
        str(layout.names[j]): Spelled(some, layout.decimal, usual) for j, some in samples.items()
    }
