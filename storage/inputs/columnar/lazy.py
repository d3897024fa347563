"""Dask DataFrames and polars LazyFrames, whose rows are computed on request."""

import os
import tempfile
import uuid
import weakref
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import pyarrow as pa

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.categories import of_pandas
from lvlingam.storage.inputs.columnar import typed
from lvlingam.storage.inputs.columnar.feather import Batches, batches_of
from lvlingam.storage.inputs.files import file_at
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import RawTable


def open_dask(frame: Any, options: ReadOptions) -> RawTable:
    """Counting the rows takes a pass. An index is no variable, but one with a name can be read."""
    names, index = list(map(str, frame.columns)), frame.index.name
    indexes = [] if index is None or str(index) in names else [str(index)]
    lengths = list(_computed(frame.map_partitions(len)))
    source = Partitions(frame, (0, *accumulate(lengths)), uuid.uuid4().hex)
    fields = typed.from_pandas(frame._meta).schema
    # Python objects may be anything, which only a sample tells.
    unknown = [name for name, kind in frame.dtypes.items() if kind.kind == "O"]
    types = [(f.name, pa.string() if f.name in map(str, unknown) else f.type) for f in fields]
    types += [(name, typed.from_pandas(frame._meta.index.to_frame())[0].type) for name in indexes]
    table = typed.open_source("the Dask DataFrame", source, pa.schema(types), lengths, options)
    known = [
        x for x, kind in frame.dtypes.items() if kind.name == "category" and frame[x].cat.known
    ]
    declared = of_pandas(frame._meta[known])
    return replace(table, columns=names, indexes=indexes, cheap=False, declared=declared)


@dataclass(frozen=True, eq=False)
class Partitions:
    frame: Any = field(repr=False)
    edges: tuple[int, ...] = field(repr=False)
    stamp: str  # nothing tells whether the inputs of a Dask graph have changed

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table:
        first, last = bisect_right(self.edges, start) - 1, bisect_left(self.edges, stop)
        labels = [label for label in self.frame.columns if str(label) in columns]
        rows = _computed(self.frame.partitions[first:last][labels])
        rows = rows.iloc[start - self.edges[first] : stop - self.edges[first]]
        return typed.from_pandas(rows if len(labels) == len(columns) else rows.reset_index())


def _computed(lazy: Any) -> Any:
    from dask.base import get_scheduler

    # The pass is parallel already, unless the frame lives on the user's own cluster.
    return lazy.compute(scheduler=get_scheduler() or "synchronous")


def open_polars(frame: Any, options: ReadOptions) -> RawTable:
    """The query runs once, into a temporary file, since its rows' order may differ on each run."""
    from polars.exceptions import PolarsError

    spool = Spool()
    try:
        frame.sink_ipc(spool.path, compression=None)
    except PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"the LazyFrame cannot be computed: {cause}") from None
    batches, schema = batches_of(file_at(spool.path))
    source, runs = Spooled(batches, schema.names, spool), batches.runs(len(schema))
    return typed.open_source("the LazyFrame", source, schema, runs, options, SpooledPart)


class Spool:
    """A temporary file, which goes when this does."""

    def __init__(self) -> None:
        handle, self.path = tempfile.mkstemp(".arrow", "lvlingam-")
        os.close(handle)
        weakref.finalize(self, os.remove, self.path)


@dataclass(frozen=True)
class Spooled:
    batches: Batches
    names: list[str]
    spool: Spool = field(repr=False)

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table:
        return self.batches.load(start, stop, columns)


@dataclass(frozen=True)
class Held:
    """Rows in memory, the first of which is row `start` of some source."""

    table: pa.Table = field(repr=False)
    start: int
    origin: str

    def load(self, start: int, stop: int, columns: list[str]) -> pa.Table:
        return self.table.slice(start - self.start, stop - start)


@dataclass(frozen=True)
class SpooledPart(typed.SourcePart):
    source: Spooled

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot see the temporary file, so it is sent the rows."""
        rows = self.source.load(self.start, self.stop, self.source.names)
        held = Held(rows, self.start, repr(self.source))
        return typed.SourcePart, (
            held,
            self.start,
            self.stop,
            self.name,
            self.decimal,
            self.missing,
        )
