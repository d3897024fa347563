"""Zarr stores as parts. A part's key covers its own chunks alone, so an append spares the rest."""

import errno
import hashlib
import os
import re
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import arrays, tall_chunks
from lvlingam.storage.inputs.arrays import ArrayPart, Opened
from lvlingam.storage.inputs.files import STORE_MARKERS, filesystem, stamp, without_secrets

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
CHUNK_FILE = re.compile(r"(c[./])?\d+([./]\d+)?")
LEAST_PART_ROWS = 1000
GROWTH = 16

# Each array with its columns, the axis of its rows and its packing; the same for the labels;
# and the names of the variables that are not numeric.
Found = tuple[list[tuple[Any, ...]], list[tuple[Any, ...]], list[str]]


def is_zarr(files: Any, path: str) -> bool:
    return any(files.exists(f"{path}/{marker}") for marker in STORE_MARKERS)


@dataclass(frozen=True)
class Chunked:
    """A Zarr array with its rows on `axis`. `packing` is how xarray encoded the values."""

    array: Any
    files: Any
    folder: str
    names: Sequence[str]
    axis: int = 0
    packing: Mapping[str, Any] = field(default_factory=dict)
    tall: tall_chunks.Opening | None = None

    def read(self, rows: slice, columns: list[int]) -> np.ndarray:
        # Zarr fills in for absent chunks, so a worker that cannot see the store would read zeros.
        if not is_zarr(self.files, self.folder):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.folder)
        try:
            values = self._stored(rows, columns)
        except (ValueError, RuntimeError, EOFError) as error:
            raise InputError(
                f"{self.folder} has a damaged chunk in rows {rows.start:,} to "
                f"{rows.stop - 1:,}: {error}"
            ) from None
        return arrays.as_labels(self._unpacked(values), self.array.attrs)

    def _unpacked(self, values: np.ndarray) -> np.ndarray:
        if not self.packing or values.dtype.kind not in arrays.NUMERIC:
            return values
        codes = [self.packing.get(name, np.nan) for name in PACKING[:2]]
        values = np.where(np.isin(values, np.hstack(codes)), np.nan, values.astype(np.float64))
        return values * self.packing.get("scale_factor", 1) + self.packing.get("add_offset", 0)

    def _stored(self, rows: slice, columns: list[int]) -> np.ndarray:
        if self.tall:
            return tall_chunks.read(self, self.tall, rows, columns)
        if self.array.ndim == 1:
            return self.array[rows][:, None]
        across = slice(None) if columns == list(range(len(self.names))) else columns
        return self.array.oindex[across, rows].T if self.axis else self.array.oindex[rows, across]


def zarr_parts(url: str) -> Opened:
    """A 2-D array, or a group that holds an xarray dataset or plain columns."""
    import zarr

    files, path = filesystem(url)
    location = url if "://" in url else Path(path)  # absolute, for the workers' sake
    shown = without_secrets(url)
    try:
        # Consolidated metadata goes stale when an array is appended to without xarray.
        root = zarr.open(location, mode="r", use_consolidated=False)
        found, along, others = (_plain if isinstance(root, zarr.Array) else _group)(root, shown)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{shown} is not a readable Zarr store: {error}") from None
    blocks, labels = (
        [Chunked(a, files, f"{path}/{a.path}".rstrip("/"), *how) for a, *how in some]
        for some in (found, along)
    )
    names = [name for block in blocks for name in block.names]
    versions = [_Versions(block) for block in (*blocks, *labels)]
    rows = blocks[0].array.shape[blocks[0].axis]
    chunk = max(block.array.chunks[block.axis] for block in blocks)
    if min(chunk, rows) * min(len(names), 50) > tall_chunks.TALL_VALUES:
        chunk, opening = arrays.part_rows(len(names)), tall_chunks.Opening()
        blocks = [replace(b, tall=opening) if b.array.chunks[b.axis] > chunk else b for b in blocks]
    seeks = not any(block.tall for block in blocks)
    parts = (
        ArrayPart(
            tuple(blocks), start, stop, [v.of(start, stop) for v in versions], tuple(labels), seeks
        )
        for start, stop in _ranges(rows, chunk, len(names))
    )
    return names, others, tuple(parts)


def _ranges(rows: int, chunk: int, width: int) -> Iterator[tuple[int, int]]:
    """Runs of whole chunks that grow with their position, whatever the store's length is.

    An append changes only the last run, which is one chunk or a small share of the store.
    """
    start, most = 0, arrays.part_rows(width)
    while start < rows:
        size = max(min(start // GROWTH, most) // chunk, -(-LEAST_PART_ROWS // chunk)) * chunk
        yield start, min(start + size, rows)
        start += size


def _plain(array: Any, url: str) -> Found:
    arrays.check_matrix(array.shape, array.dtype, url)
    names = array.attrs.get("columns")
    if not (isinstance(names, list) and len(names) == array.shape[1]):
        names = arrays.default_names(array.shape[1])
    return [(array, [str(name) for name in names])], [], []


def _group(group: Any, url: str) -> Found:
    import xarray

    members = dict(sorted(group.arrays()))
    if all(a.ndim == 0 or _dimensions(a) for a in members.values()):
        dataset = xarray.open_zarr(
            group.store,
            chunks=None,
            consolidated=False,
            decode_times=False,
            decode_timedelta=False,
            create_default_indexes=False,
        )
        dataset = dataset[[name for name in members if name in dataset.variables]]
    elif len(members) == 1:
        return _plain(members.popitem()[1], url)
    else:  # only the shapes matter, so stand-ins that take no memory will do
        dataset = xarray.Dataset(
            {
                name: (
                    [f"{n} long" for n in a.shape],
                    np.broadcast_to(np.zeros((), a.dtype), a.shape),
                )
                for name, a in members.items()
            }
        )
    axis, columns, others = arrays.layout(dataset, url)

    def found(key: str, names: list[str]) -> tuple[Any, ...]:
        variable = dataset.variables[key]
        packing = {k: variable.encoding.get(k) for k in PACKING}
        packing = {k: v for k, v in packing.items() if v is not None and np.all(v == v)}
        return members[key], names, variable.dims.index(axis), packing

    labels = [found(key, [key]) for key in arrays.label_keys(dataset, axis, columns)]
    return [found(*item) for item in columns.items()], labels, others


def _dimensions(array: Any) -> object:
    return array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)


class _Versions:
    """The version of each file of an array, by the rows that it holds."""

    def __init__(self, block: Chunked) -> None:
        array, folder = block.array, block.folder
        self._height = (array.shards or array.chunks)[block.axis]
        metadata = array.metadata.to_dict()
        kept = {k: v for k, v in metadata.items() if k not in ("shape", "attributes")}
        self._common = repr((folder, kept, block.axis, block.packing))
        self._files: dict[int, int] = defaultdict(int)
        for _, _, listed in block.files.walk(folder, detail=True):
            for info in listed.values():
                if CHUNK_FILE.fullmatch(name := info["name"][len(folder) + 1 :]):
                    version = hashlib.sha256(f"{name} {stamp(info)}".encode()).digest()
                    row = int(re.findall(r"\d+", name)[block.axis])
                    self._files[row] ^= int.from_bytes(version)
        if not self._files:  # a web server, say, lists nothing, so nothing counts as unchanged
            self._common = uuid.uuid4().hex

    def of(self, start: int, stop: int) -> str:
        rows = range(start // self._height, -(-stop // self._height))
        versions = [self._files.get(row) for row in rows]
        return hashlib.sha256(repr((self._common, versions)).encode()).hexdigest()
