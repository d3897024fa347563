"""JSON Lines: one object, or one array, on each line."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.json

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells
from lvlingam.storage.inputs.limits import check_size
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.streams import Stream
from lvlingam.storage.inputs.table import SAMPLE_ROWS, Doubts, RawTable, Spelled, Values
from lvlingam.storage.inputs.text.cuts import Lines, find_cuts, first_lines
from lvlingam.storage.inputs.text.layout import Layout
from lvlingam.storage.inputs.text.lines import whole_rows

BLANK = re.compile(rb"\s*($|#|//|```)").match  # or a comment, or the fence of a pasted block


def open_json_lines(stream: Stream, options: ReadOptions) -> RawTable:
    """The columns are the keys of a sample of lines from all over the file."""
    head, encoding = first_lines(stream, options)
    _refuse_document(head, stream.name)
    layout = Layout(encoding, decimal=options.decimal, missing=options.missing)
    width = head.lstrip().partition("\n")[0].count(",") + 1
    cuts = find_cuts(stream, layout, head, len(options.columns or range(width)))
    samples: dict[str, list[Any]] = {}
    for start, stop in cuts.probes():
        probe = JsonPart(cuts.stream, layout, start, stop, 0)
        for _, record in probe.records(probe.content()):
            for key, value in record.items():
                samples.setdefault(key, []).append(value)
    check_size(stream.name, 0, len(samples))
    known = None if options.columns else tuple(samples)
    parts = [JsonPart(cuts.stream, layout, *some, known) for some in cuts.parts()]
    return RawTable(stream.name, list(samples), parts, partial(_doubts, samples))


def _refuse_document(head: str, name: str) -> None:
    first, *rest = [line for line in head.encode().splitlines() if not BLANK(line)] or [b""]
    with suppress(ValueError, RecursionError):
        record = json.loads(first.rstrip(b", \t"))
        values = record.values() if isinstance(record, dict) else record
        if rest or not any(isinstance(value, dict | list) for value in values):
            return
    raise InputError(
        f"{name} is a JSON document, not JSON Lines; save it with one record on each line, or as "
        "CSV or Parquet"
    )


@dataclass(frozen=True)
class JsonPart(Lines):
    known: tuple[str, ...] | None = None  # all the keys, unless some were chosen

    def content(self) -> bytes:
        return whole_rows(self.stream, self.layout, self.start, self.stop)

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        data = self.content()
        return self._read_clean(data, columns, raw) or self._read_tolerantly(data, columns, raw)

    def records(self, data: bytes) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each with its line."""
        for line, text in enumerate(data.splitlines(), 1):
            if BLANK(text):
                continue
            try:
                record = json.loads(text.rstrip(b", \t").decode(errors="replace"))
            except (ValueError, RecursionError):
                record = None
            if isinstance(record, list):
                record = {f"x{j}": value for j, value in enumerate(record)}
            if not isinstance(record, dict):
                found = cells.shortened(text[:200].decode(errors="replace"))
                raise InputError(
                    f"{self.place(line)}: {found} is no JSON record; is the file truncated?"
                )
            yield line, record

    def _read_clean(self, data: bytes, columns: Sequence[str], raw: Sequence[str]) -> Values | None:
        if {*columns} & {*raw}:
            return None
        # Text is asked for as such, or Arrow would make times of it.
        for labels in (dict.fromkeys(raw, pa.string()), {})[: 1 + bool(raw)]:
            schema = pa.schema(dict.fromkeys(columns, pa.float64()) | labels)
            with suppress(pa.ArrowException, KeyError):
                table = pyarrow.json.read_json(
                    pa.BufferReader(data),
                    pyarrow.json.ReadOptions(use_threads=False),
                    pyarrow.json.ParseOptions(schema),
                )
                if self.known is None or {*table.column_names} <= {*self.known}:
                    numbers = [cells.floats(table[name]) for name in columns]
                    others = [cells.raw(table[name], self.layout.missing) for name in raw]
                    return cells.side_by_side(numbers, len(table)), others
        return None

    def _read_tolerantly(self, data: bytes, columns: Sequence[str], raw: Sequence[str]) -> Values:
        lines, known = [], self.known and {*self.known}
        found: dict[str, list[Any]] = {name: [] for name in (*columns, *raw)}
        for line, record in self.records(data):
            for key in record.keys() - known if known else ():
                raise InputError(
                    f"{self.place(line)} has the key {key!r}, which the sampled lines lack; "
                    "choose with --columns"
                )
            lines.append(line)
            for name, column in found.items():
                column.append(record.get(name))
        numbers = [self._numbers(found[name], name, lines) for name in columns]
        others = [cells.raw(_text(found[name]), self.layout.missing) for name in raw]
        return cells.side_by_side(numbers, len(lines)), others

    def _numbers(self, column: list[Any], name: str, lines: list[int]) -> Any:
        def place(row: int, _: int) -> str:
            return f"{self.place(lines[row])}, column {name!r}"

        # JSON's own numbers have a point, whatever those in its strings have.
        strings = _text([None if _is_number(value) else value for value in column])
        [numbers] = cells.to_numbers([strings], self.layout.decimal, self.layout.missing, place)
        numbers = numbers.copy()
        for row, value in enumerate(column):
            if _is_number(value):
                numbers[row] = float(value if isinstance(value, bool) else str(value))
        return numbers


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _text(column: list[Any]) -> pa.Array:
    spelled = (None if value is None else str(value).encode(errors="replace") for value in column)
    return pa.array(spelled, pa.string())


def _doubts(samples: dict[str, list[Any]], columns: Sequence[str]) -> Doubts:
    found: Doubts = {}
    for name in columns:
        filled = [value for value in samples.get(name, ()) if value is not None]
        if not all(map(_is_number, filled)):
            found[name] = Spelled(list(map(str, filled[:: len(filled) // SAMPLE_ROWS + 1])))
    return found
