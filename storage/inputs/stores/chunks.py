"""Reading rows of Zarr arrays, and telling the rows that were never written from real zeros."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs.arrays import ArrayPart
from lvlingam.storage.inputs.stores import large_chunks, tall_chunks
from lvlingam.storage.inputs.stores.conventions import Decoding
from lvlingam.storage.inputs.table import Values


@dataclass(frozen=True)
class Chunked:
    """A Zarr array with its rows on `axis`."""

    array: Any
    files: Any
    folder: str
    names: Sequence[str]
    axis: int
    decoding: Decoding
    tall: tall_chunks.Opening | None = None

    @property
    def height(self) -> int:
        return self.array.chunks[self.axis]

    @cached_property
    def filler(self) -> Any:
        """What is read in place of an absent chunk."""
        return self.decoding(np.full((1, 1), self.array.fill_value or 0, self.array.dtype))[0, 0]

    def is_written(self, values: np.ndarray) -> np.ndarray:
        """For each value, whether it proves that its chunk exists."""
        return (values != self.filler) & ~np.isnan(values)

    def read(self, rows: slice, columns: list[int]) -> np.ndarray:
        try:
            return self.decoding(self._stored(rows, columns))
        except (ValueError, RuntimeError, EOFError) as error:
            raise InputError(
                f"{self.folder} has a damaged chunk in rows {rows.start:,} to "
                f"{rows.stop - 1:,}: {error}"
            ) from None

    def lacks(self, rows: np.ndarray) -> np.ndarray:
        """For each row, whether no chunk holds it.

        A chunk is absent if its first cell follows the fill value when that is changed. Unlike a
        list of the files, this sees into shards, and works on any server.
        """
        import zarr

        array = self.array
        bands, band_of = np.unique(rows // self.height, return_inverse=True)
        cells = [np.arange(0, n, step) for n, step in zip(array.shape, array.chunks, strict=True)]
        cells[self.axis], absent = bands * self.height, np.ones(len(bands), dtype=bool)
        for fill in map(array.dtype.type, (0, 1)):
            metadata = replace(array.metadata, fill_value=fill)
            twin = zarr.Array(zarr.AsyncArray(metadata, array.store_path))
            filled = np.moveaxis(twin.oindex[tuple(cells)] == fill, self.axis, 0)
            absent &= filled.reshape(len(bands), -1).all(axis=1)
        return absent[band_of]

    def _stored(self, rows: slice, columns: list[int]) -> np.ndarray:
        if self.tall:
            return tall_chunks.read(self, self.tall, rows, columns)
        if (values := large_chunks.read(self, rows)) is not None:
            values = values.reshape(len(values), len(self.names))
            return values if columns == list(range(len(self.names))) else values[:, columns]
        if self.array.ndim == 1:
            return self.array[rows][:, None]
        across = slice(None) if columns == list(range(len(self.names))) else columns
        return self.array.oindex[across, rows].T if self.axis else self.array.oindex[rows, across]


@dataclass(frozen=True)
class ZarrPart(ArrayPart):
    """Rows for which no column has a chunk are missing. Zarr also omits a chunk of real zeros, so
    where another column has one, the zeros are data."""

    blocks: tuple[Chunked, ...]

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        values, others = super().read_with(columns, raw)
        if values.size and len(rows := self._all_filler(values, columns)):
            for block in self.blocks:
                rows = rows[block.lacks(self.start + rows)] if len(rows) else rows
            values = values.astype(np.float64)
            values[rows] = np.nan
        return values, others

    def _all_filler(self, values: np.ndarray, columns: Sequence[str]) -> np.ndarray:
        """The rows of those chunks that hold nothing but the fill value."""
        suspect = np.ones(len(values), dtype=bool)
        for name, column in zip(columns, values.T, strict=True):
            block = next(b for b in (*self.blocks, *self.labels) if name in b.names)
            assert isinstance(block, Chunked)
            tops = np.arange(-(self.start % block.height), len(column), block.height).clip(0)
            held = block.is_written(column[tops])  # which nearly always settles it
            if not held.all():
                held = np.logical_or.reduceat(block.is_written(column), tops)
            if held.all():
                return tops[:0]
            suspect &= ~np.repeat(held, np.diff(tops, append=len(column)))
        return np.flatnonzero(suspect)
