"""Delimited text: Arrow reads the clean parts, and a tolerant reader all others."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
from pyarrow import csv

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.sizes import part_rows
from lvlingam.storage.inputs.streams import STEP, Gzipped, Stream, peek
from lvlingam.storage.inputs.table import SAMPLE_ROWS, BasePart, Part, RawTable, Values, part_key
from lvlingam.storage.inputs.text import dialect
from lvlingam.storage.inputs.text.dialect import BadLine, Row
from lvlingam.storage.inputs.text.layout import Layout, find_layout, is_comment
from lvlingam.storage.inputs.text.lines import (
    FOOTER_LINES,
    count_lines,
    footer_start,
    single_spaced,
    whole_rows,
)

PART_BYTES = 32 * 2**20
HEAD_LINES = 500
BATCH_CELLS = 250_000  # held as Python strings at one time
PROBES, PROBE_BYTES = 8, 2**18


def open_text(stream: Stream, options: ReadOptions) -> RawTable:
    """Detect a file's layout from its first lines, and cut it into parts by offset."""
    head, encoding = _head(stream, options)
    separator = options.delimiter or dialect.find_separator(head[_comments(head) :])
    rows: list[Row] = []
    above = max(options.header or 0, count_lines(head[: _comments(head)].encode()))
    try:
        rows.extend(islice(dialect.split(head, separator), above + HEAD_LINES))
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

    # In stored bytes, which for gzip or UTF-16 are not characters.
    unpacked = len(stream.read(0, STEP)[1]) / min(STEP, stream.size)
    line = len(head.encode(encoding, "replace")) / max(count_lines(head.encode()), 1) / unpacked
    stride = max(
        int(min(PART_BYTES / unpacked, part_rows(len(options.columns or names)) * line)), 1
    )
    if isinstance(stream, Gzipped):
        stream = replace(stream, stride=stride)
    parts = [
        TextPart(stream, layout, start, stop, max(round((stop - start) / line), 1))
        for start, stop in _ranges(stream.size, stride)
    ]
    warnings += _footer_warning(stream, layout)
    non_numeric = partial(_non_numeric, stream, layout, rows)
    return RawTable(stream.name, names, parts, non_numeric, warnings)


def _ranges(size: int, stride: int) -> Iterator[tuple[int, int]]:
    """The last is never a sliver, so that it holds the whole of a footer."""
    return pairwise([*range(0, max(size - stride // 4, 1), stride), size])


def _footer_warning(stream: Stream, layout: Layout) -> list[str]:
    if isinstance(stream, Gzipped) and stream.size > PROBES * PROBE_BYTES:
        return []  # its end is too far away for a sample
    data = whole_rows(stream, layout, max(stream.size - PROBE_BYTES, 0), stream.size)
    if footer := data[footer_start(data, layout) :].decode(errors="replace").strip():
        first = cells.shortened(footer.splitlines()[0])
        return [f"The end of {stream.name}, from {first}, was skipped as totals or notes."]
    return []


@dataclass(frozen=True)
class TextPart(BasePart):
    """The rows between two offsets, each moved on to the start of a row."""

    stream: Stream
    layout: Layout
    start: int
    stop: int
    rows: int

    @property
    def key(self) -> str:
        return part_key(self)

    @property
    def seeks(self) -> bool:
        return not isinstance(self.stream, Gzipped)

    def excerpt(self, start: int, rows: int) -> Part:
        line = (self.stop - self.start) / self.rows
        first, last = (min(self.start + round(n * line), self.stop) for n in (start, start + rows))
        if self.stream.size - last < FOOTER_LINES * line:  # a footer is known only as a whole
            last = self.stop
        return replace(self, start=first, stop=last, rows=max(round((last - first) / line), 1))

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
        try:
            for row in dialect.split(text, self.layout.separator, width):
                found = row.cells
                if not "".join(found).strip(cells.SPACES) or is_comment(found, width):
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
            raise InputError(f"{self._place(bad.line)}: {bad.problem}") from None

    def _read_tolerantly(self, data: bytes, at: Sequence[int], raw_at: Sequence[int]) -> Values:
        layout, rows, lines = self.layout, self.split(data), list[int]()
        chunks: list[list[pa.Array]] = [[] for _ in (*at, *raw_at)]
        while batch := list(islice(rows, BATCH_CELLS // layout.fields + 1)):
            lines += [row.line for row in batch]
            for chunk, j in zip(chunks, (*at, *raw_at), strict=True):
                chunk.append(pa.array([row.cells[j] for row in batch], pa.string()))

        def place(row: int, column: int) -> str:
            return f"{self._place(lines[row])}, column {layout.names[at[column]]!r}"

        columns = [pa.chunked_array(chunk, pa.string()).combine_chunks() for chunk in chunks]
        usual = layout.separator in ", "
        numbers = cells.to_numbers(
            columns[: len(at)], layout.decimal, layout.missing, place, point_is_usual=usual
        )
        return cells.side_by_side(numbers, len(lines)), columns[len(at) :]

    def _place(self, line: int) -> str:
        """Only an error pays for counting the lines before this part."""
        step = max(self.stop - self.start, PROBE_BYTES)
        for start in range(0, self.start, step):
            stop = min(start + step, self.start)
            line += count_lines(whole_rows(self.stream, self.layout, start, stop))
        return f"{self.stream.name}, line {self.layout.skip + line}"


def _read_clean(
    data: bytes, layout: Layout, at: Sequence[int], raw_at: Sequence[int]
) -> Values | None:
    """The values, or None if anything needs a closer look."""
    if layout.decimal is None and layout.separator not in ", " and b"." in data:
        return None
    if layout.decimal == layout.separator or (b"#" in data and b"\n#" in data) or data[:1] == b"#":
        return None
    if set(at) & set(raw_at) or not at:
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


def _head(stream: Stream, options: ReadOptions) -> tuple[str, str]:
    """The first whole lines, and their encoding."""
    length, wanted = STEP, 150 + (options.header or 0)
    while True:
        data = peek(stream, 0, length)[1]
        encoding = dialect.find_encoding(data, options.encoding, stream.name)
        text = data.decode(encoding, "replace").removeprefix("\ufeff").rstrip("\x1a")
        if len(data) < length:
            return text, encoding
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
        if count_lines(text[_comments(text) :].encode()) >= wanted or (text and length >= 2**22):
            return text, encoding
        length *= 4


def _comments(text: str) -> int:
    """The length of the comments that a text starts with."""
    found = re.match(r"(?:#[^\r\n]*[\r\n]+)+", text)
    return found.end() if found else 0


def _non_numeric(
    stream: Stream, layout: Layout, head: list[Row], columns: Sequence[str]
) -> dict[str, str]:
    """A column that starts with numbers holds numbers. The others are sampled all over the file."""
    width = len(layout.names)
    first = [row.cells for row in head if row.line > layout.skip and len(row.cells) >= width][:50]
    doubtful = {
        j: list[str]()
        for j in map(layout.names.index, columns)
        if 2 * sum(cells.is_number(row[j].strip(cells.SPACES)) for row in first) <= len(first)
    }
    if not doubtful:
        return {}
    gap = (stream.size - PROBE_BYTES) // (PROBES - 1) + 1
    gap = PROBE_BYTES if isinstance(stream, Gzipped) else max(gap, PROBE_BYTES)
    for start, stop in islice(_ranges(stream.size, gap), PROBES):
        stop = stop if stop - start < 2 * PROBE_BYTES else start + PROBE_BYTES
        probe = TextPart(stream, layout, start, stop, 0)
        rows = list(probe.split(probe.content()))
        for j, sample in doubtful.items():
            filled = [row.cells[j] for row in rows if row.cells[j]]
            sample += filled[:: len(rows) // SAMPLE_ROWS + 1] or filled
    examples = {j: cells.example_of_text(sample, layout.missing) for j, sample in doubtful.items()}
    return {str(layout.names[j]): example for j, example in examples.items() if example}
