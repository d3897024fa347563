"""Feather, which is Arrow's own file format."""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import Any

import pyarrow as pa

from lvlingam.storage.inputs import limits, sizes
from lvlingam.storage.inputs.arrays import on_disk
from lvlingam.storage.inputs.columnar import typed
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable

_one_at_a_time = threading.Lock()


def open_feather(file: File, options: ReadOptions) -> RawTable:
    source, schema = batches_of(file)
    limits.check_size(file.name, source.edges[-1], len(schema))
    return typed.open_source(file.name, source, schema, source.runs(len(schema)), options)


@dataclass(frozen=True)
class Batches:
    file: File
    edges: tuple[int, ...] = field(repr=False, compare=False)  # the rows before each batch, and all

    def runs(self, width: int) -> list[int]:
        """The batches' lengths, with those of long ones cut up."""
        edges = self.edges
        lengths = (edges[i + 1] - edges[i] for i in range(len(edges) - 1))
        return [stop - start for n in lengths for start, stop in sizes.even_ranges(n, width)]

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table:
        first, last = bisect_right(self.edges, start) - 1, bisect_left(self.edges, stop)
        batches = self.file, range(first, last), tuple(columns)
        if self.edges[last] - self.edges[first] > 2 * (stop - start) + typed.HEAD_ROWS:
            with _one_at_a_time:  # a batch is read whole, so it is kept for the parts that follow
                table = _kept(*batches)
        else:
            table = _read(*batches)
        return table.slice(start - self.edges[first], stop - start)


def batches_of(file: File) -> tuple[Batches, pa.Schema]:
    with _reader(file) as reader:
        schema = reader.schema
    with _reader(file, [0] if len(schema) else []) as reader:
        lengths = [len(reader.get_batch(i)) for i in range(reader.num_record_batches)]
    return Batches(file, (0, *accumulate(lengths))), schema


def _read(file: File, batches: range, columns: tuple[str, ...]) -> pa.Table:
    with _reader(file) as reader:
        places = sorted(map(reader.schema.get_field_index, columns))
    with _reader(file, places) as reader:
        table = pa.Table.from_batches(map(reader.get_batch, batches), reader.schema)
        table.validate(full=True)  # the format has no checks of its own
        return table


_kept = lru_cache(maxsize=1)(_read)


@contextmanager
def _reader(file: File, places: list[int] | None = None) -> Iterator[Any]:
    reading = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places)
    handle = pa.OSFile(file.url) if on_disk(file) else file.open()
    with typed.content_errors(file.name, "Feather"), handle:
        yield pa.ipc.open_file(handle, options=reading)
