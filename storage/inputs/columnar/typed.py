"""What the formats that give Arrow tables share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.categories import Declared
from lvlingam.storage.inputs import cells, sizes
from lvlingam.storage.inputs.categories import declared_by
from lvlingam.storage.inputs.columnar.extensions import plain_column, plain_type
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import (
    SAMPLE_ROWS,
    BasePart,
    Doubts,
    Part,
    RawTable,
    Spelled,
    Values,
    part_key,
)
from lvlingam.storage.inputs.times import scale_of

HEAD_ROWS = 50 * SAMPLE_ROWS  # from which columns of text are sampled


@dataclass(frozen=True)
class Reading:
    name: str
    decimal: str | None
    missing: tuple[str, ...]

    def values(
        self, table: pa.Table, columns: Sequence[str], raw: Sequence[str], before: int, rows: int
    ) -> Values:
        """Of a table that has `rows` rows, and comes after `before` others."""
        numbers = [self._numbers(table, name, before) for name in columns]
        others = [cells.raw(plain_column(table, name), self.missing) for name in raw]
        return cells.side_by_side(numbers, rows), others

    def _numbers(self, table: pa.Table, name: str, before: int) -> NDArray[np.float64]:
        column, kind = plain_column(table, name), plain_type(table.field(name))
        if _is_numeric(kind):
            return cells.floats(column.cast(kind))
        if kind not in cells.TEXT_TYPES and not pa.types.is_decimal(kind):
            raise InputError(f"{self.name}, column {name!r} holds {kind}, not numbers")

        def place(row: int, _: int) -> str:
            return f"{self.name}, row {before + row + 1}, column {name!r}"

        # Decimals too go by way of text, which rounds them correctly.
        decimal = "." if pa.types.is_decimal(kind) else self.decimal
        text = cells.raw(column).cast(pa.string())
        return cells.to_numbers([text], decimal, self.missing, place)[0]


class Source(Protocol):
    """Rows that a library reads on request. Its `repr` identifies their version."""

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table: ...


@dataclass(frozen=True)
class SourcePart(BasePart):
    source: Source
    start: int
    stop: int
    name: str
    decimal: str | None
    missing: tuple[str, ...]
    seeks = False

    @property
    def key(self) -> str:
        return part_key(self.source, self.start, self.stop, self.decimal, self.missing)

    @property
    def rows(self) -> int:
        return self.stop - self.start

    def excerpt(self, start: int, rows: int) -> Part:
        first, last = (min(self.start + n, self.stop) for n in (start, start + rows))
        return replace(self, start=first, stop=last)

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        wanted = list(dict.fromkeys([*columns, *raw]))
        if not (wanted and self.rows):
            return np.empty((self.rows, len(columns))), [pa.array([], pa.string()) for _ in raw]
        table = self.source.load(self.start, self.stop, wanted)
        if len(table) != self.rows:
            raise InputError(
                f"{self.name} has fewer or more rows than it did or says; is it whole?"
            )
        reading = Reading(self.name, self.decimal, self.missing)
        return reading.values(table, columns, raw, self.start, self.rows)


def open_source(
    name: str,
    source: Source,
    schema: pa.Schema,
    lengths: Sequence[int],
    options: ReadOptions,
    kind: type[SourcePart] = SourcePart,
) -> RawTable:
    """`lengths` are those of the runs of rows that are best read together."""
    most, edges = sizes.part_rows(len(options.columns or schema)), [0, *accumulate(lengths)]
    parts = [
        kind(source, edges[run.start], edges[run.stop], name, options.decimal, options.missing)
        for run in sizes.joined(lengths, most)
    ]

    def head(columns: Sequence[str]) -> pa.Table:
        if not parts:
            return schema.empty_table()
        return source.load(0, min(edges[-1], HEAD_ROWS), list(columns))

    return raw_table(name, schema, parts, head)


def raw_table(
    name: str, schema: pa.Schema, parts: Sequence[Part], head: Callable[[Sequence[str]], pa.Table]
) -> RawTable:
    indexes = []
    with suppress(ValueError, KeyError, TypeError):  # where pandas and Dask note their index
        indexes = [index for index in schema.pandas_metadata["index_columns"] if type(index) is str]
    doubts = partial(_doubts, schema, head)
    scales = {field.name: scale for field in schema if (scale := scale_of(plain_type(field)))}
    coded = [field for field in schema if pa.types.is_dictionary(field.type)]
    declared = {field.name: partial(_declared, field, head) for field in coded}
    return RawTable(
        name, schema.names, parts, doubts, stored_indexes=indexes, scales=scales, declared=declared
    )


def _declared(field: pa.Field, head: Callable[[Sequence[str]], pa.Table]) -> Declared:
    if not field.type.ordered or not (chunks := head([field.name])[0].chunks):
        return Declared()
    levels = pa.table(
        [chunks[0].dictionary], schema=pa.schema([field.with_type(field.type.value_type)])
    )
    return declared_by(plain_column(levels, field.name), ordered=True)


def from_pandas(frame: Any) -> pa.Table:
    """Unlike Arrow's own conversion, this takes any names, and cells of several types."""
    return pa.table([cells.raw(column) for _, column in frame.items()], list(map(str, frame)))


@contextmanager
def content_errors(name: str, format: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, pa.ArrowNotImplementedError, OSError) as error:
        # Arrow reports damage as a bare OSError. One that may pass has a number or a subclass.
        if isinstance(error, OSError) and (error.errno or type(error) is not OSError):
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} is truncated, or unreadable as {format} ({cause})") from None


def _doubts(
    schema: pa.Schema, head: Callable[[Sequence[str]], pa.Table], columns: Sequence[str]
) -> Doubts:
    kinds = {name: plain_type(schema.field(name)) for name in columns}
    found: Doubts = {
        name: str(kind)
        for name, kind in kinds.items()
        if not _is_numeric(kind) and not pa.types.is_decimal(kind)
    }
    if spelled := [name for name in found if kinds[name] in cells.TEXT_TYPES]:
        table = head(spelled)
        for name in spelled:
            column = cells.raw(plain_column(table, name)).drop_null()
            if sample := column[:: len(column) // SAMPLE_ROWS + 1].to_pylist():
                found[name] = Spelled(list(map(str, sample)))
    return found


def _is_numeric(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null
    return any(test(kind) for test in tests)
