"""Parquet files, in parts of a size that does not depend on that of their row groups."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq

from lvlingam.storage.inputs import sizes
from lvlingam.storage.inputs.arrays import on_disk
from lvlingam.storage.inputs.columnar import typed
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.limits import check_size
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import BasePart, Part, RawTable, Values, part_key

EXCERPT_BATCH = 8192  # rows decoded at a time on the way to an excerpt
CURSORS = 3  # open readers of large row groups that a process keeps

_cursors: dict[tuple[object, int], Iterator[pa.RecordBatch]] = {}  # by what they read, and where
_cursors_lock = threading.Lock()


def open_parquet(file: File, options: ReadOptions) -> RawTable:
    """Join small row groups, and slice large ones."""
    with typed.content_errors(file.name, "Parquet"):
        metadata = _metadata(file)
        schema = metadata.schema.to_arrow_schema()
    names = schema.names
    check_size(file.name, metadata.num_rows, len(names))
    limit, before, held = sizes.part_rows(len(options.columns or names)), 0, 0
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
    return typed.raw_table(file.name, schema, parts, partial(_head, file))


@dataclass(frozen=True)
class ParquetPart(BasePart):
    file: File
    decimal: str | None
    missing: tuple[str, ...]
    groups: range
    before: int  # rows of the file
    rows: int
    # Of a large group: where this slice starts, and a slice's length.
    within: tuple[int, int] | None = None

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
        with typed.content_errors(self.file.name, "Parquet"):
            if self.within and self.rows:
                table = self._slice(wanted, *self.within)
            else:
                with _reader(self.file) as reader:
                    groups = self.groups if self.rows else []
                    table = reader.read_row_groups(groups, list(wanted), use_threads=False)
        reading = typed.Reading(self.file.name, self.decimal, self.missing)
        return reading.values(table, columns, raw, self.before, self.rows)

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


def _head(file: File, columns: Sequence[str]) -> pa.Table:
    with typed.content_errors(file.name, "Parquet"):
        batches = list(islice(_batches(file, None, columns, typed.HEAD_ROWS), 1))
        return pa.Table.from_batches(batches) if batches else pa.table(dict.fromkeys(columns, []))


def _batches(
    file: File, groups: range | None, columns: Sequence[str], length: int
) -> Iterator[pa.RecordBatch]:
    with _reader(file, buffer_size=2**20) as reader:
        yield from reader.iter_batches(length, groups, list(columns), use_threads=False)


@contextmanager
def _reader(file: File, buffer_size: int = 0) -> Iterator[pq.ParquetFile]:
    with pa.OSFile(file.url) if on_disk(file) else file.open() as handle:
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
