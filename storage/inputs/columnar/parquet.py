"""Parquet files, in parts of a size that does not depend on that of their row groups."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.sizes import part_rows
from lvlingam.storage.inputs.table import SAMPLE_ROWS, BasePart, Part, RawTable, Values, part_key

EXCERPT_BATCH = 8192  # rows decoded at a time on the way to an excerpt
CURSORS = 3  # open readers of large row groups that a process keeps

_cursors: dict[tuple[object, int], Iterator[pa.RecordBatch]] = {}  # by what they read, and where
_cursors_lock = threading.Lock()


def open_parquet(file: File, options: ReadOptions) -> RawTable:
    """Join small row groups, and slice large ones."""
    with _content_errors(file):
        metadata = _metadata(file)
        schema = metadata.schema.to_arrow_schema()
    names = [name for name in schema.names if not name.startswith("__index_level_")]
    limit, before, held = part_rows(len(options.columns or names)), 0, 0
    part, parts = partial(ParquetPart, file, options.decimal, options.missing), []
    first = 0
    for group in range(metadata.num_row_groups):
        rows = metadata.row_group(group).num_rows
        if held and held + rows > limit:
            parts.append(part(range(first, group), before, held))
            first, before, held = group, before + held, 0
        if rows > 2 * limit:
            for start in range(0, rows, limit):
                length = min(limit, rows - start)
                parts.append(part(range(group, group + 1), before + start, length, (start, limit)))
            first, before = group + 1, before + rows
        else:
            held += rows
    if held:
        parts.append(part(range(first, metadata.num_row_groups), before, held))
    return RawTable(file.name, names, parts, partial(_non_numeric, file, schema, options.missing))


@dataclass(frozen=True)
class ParquetPart(BasePart):
    file: File
    decimal: str | None
    missing: tuple[str, ...]
    groups: range
    before: int  # rows of the file
    rows: int
    within: tuple[int, int] | None = (
        None  # of a large group: where this slice starts, and a slice's length
    )

    @property
    def key(self) -> str:
        return part_key(self)

    @property
    def seeks(self) -> bool:
        """A row group can only be read from its start."""
        return len(self.groups) > 1

    def excerpt(self, start: int, rows: int) -> Part:
        rows = max(min(rows, self.rows - start), 0)
        if self.within:
            within = self.within[0] + start, self.within[1]
            return replace(self, before=self.before + start, rows=rows, within=within)
        first, skipped, metadata = self.groups.start, start, _metadata(self.file)
        while first < self.groups[-1] and skipped >= (held := metadata.row_group(first).num_rows):
            first, skipped = first + 1, skipped - held
        groups, within = range(first, self.groups.stop), (skipped, EXCERPT_BATCH)
        return replace(self, groups=groups, before=self.before + start, rows=rows, within=within)

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        wanted = tuple(dict.fromkeys([*columns, *raw]))
        with _content_errors(self.file):
            if self.within and self.rows:
                table = self._slice(wanted, *self.within)
            else:
                with _reader(self.file) as reader:
                    groups = self.groups if self.rows else []
                    table = reader.read_row_groups(groups, list(wanted), use_threads=False)
        numbers = [self._numbers(table[name], name) for name in columns]
        others = [cells.raw(table[name], self.missing) for name in raw]
        return cells.side_by_side(numbers, self.rows), others

    def _slice(self, columns: tuple[str, ...], start: int, length: int) -> pa.Table:
        """A row group is read from its start, so a reader is kept for the slices that follow."""
        what = self.file, self.groups, columns, length
        with _cursors_lock:
            at = max((at for other, at in _cursors if other == what and at <= start), default=0)
            cursor = _cursors.pop((what, at), None) or _batches(
                self.file, self.groups, columns, length
            )
            kept, stop = [], start + self.rows
            while at < stop:
                batch = next(cursor)
                if at + len(batch) > start:
                    kept.append(batch)
                at += len(batch)
            if at == stop < _metadata(self.file).row_group(self.groups[0]).num_rows:
                _cursors[what, at] = cursor
            while len(_cursors) > CURSORS:
                del _cursors[next(iter(_cursors))]
        return pa.Table.from_batches(kept).slice(start - at + sum(map(len, kept)), self.rows)

    def _numbers(self, column: pa.ChunkedArray, name: str) -> NDArray[np.float64]:
        if _is_numeric(column.type):
            return cells.floats(column)
        if not _is_spelled(column.type):
            raise InputError(f"{self.file.name}, column {name!r} holds {column.type}, not numbers")

        def place(row: int, _: int) -> str:
            return f"{self.file.name}, row {self.before + row + 1}, column {name!r}"

        text = column.cast(pa.string()).combine_chunks()
        decimal = "." if pa.types.is_decimal(column.type) else self.decimal
        return cells.to_numbers([text], decimal, self.missing, place)[0]


def _is_numeric(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null
    return any(test(kind) for test in tests)


def _is_spelled(kind: pa.DataType) -> bool:
    """Decimals too go by way of text, which rounds them correctly."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return pa.types.is_decimal(kind) or kind in (pa.string(), pa.large_string(), pa.string_view())


def _non_numeric(
    file: File, schema: pa.Schema, missing: Sequence[str], columns: Sequence[str]
) -> dict[str, str]:
    kinds = {name: schema.field(name).type for name in columns}
    found = {name: str(kind) for name, kind in kinds.items() if not _is_numeric(kind)}
    if spelled := [name for name in found if _is_spelled(kinds[name])]:
        with _content_errors(file):
            batch = next(_batches(file, None, spelled, 50 * SAMPLE_ROWS), schema.empty_table())
        for name in spelled:
            filled = batch[name].cast(pa.string()).drop_null()
            sample = filled[:: len(filled) // SAMPLE_ROWS + 1].to_pylist()
            found[name] = (cells.example_of_text(sample, missing) or "") if sample else found[name]
    return {name: example for name, example in found.items() if example}


def _batches(
    file: File, groups: range | None, columns: Sequence[str], length: int
) -> Iterator[pa.RecordBatch]:
    with _reader(file, buffer_size=2**20) as reader:
        yield from reader.iter_batches(length, groups, list(columns), use_threads=False)


@contextmanager
def _reader(file: File, buffer_size: int = 0) -> Iterator[pq.ParquetFile]:
    with file.open() if "://" in file.url else pa.OSFile(file.url) as handle:
        yield pq.ParquetFile(
            handle,
            metadata=_metadata(file),
            buffer_size=buffer_size,
            pre_buffer=False,
            page_checksum_verification=True,
        )


@lru_cache(maxsize=4)
def _metadata(file: File) -> pq.FileMetaData:
    """Kept, since with very many row groups it takes longer to parse than a part."""
    with file.open() as handle:
        return pq.read_metadata(handle)


@contextmanager
def _content_errors(file: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, pa.ArrowNotImplementedError, OSError) as error:
        # Arrow reports damage as a bare OSError. One that may pass has a number or a subclass.
        if isinstance(error, OSError) and (error.errno or type(error) is not OSError):
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(f"{file.name} is truncated, or unreadable as Parquet ({cause})") from None
