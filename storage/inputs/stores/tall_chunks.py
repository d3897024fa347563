"""Zarr chunks too tall to be a part, such as whole columns.

Zarr decodes all of a chunk for any row of it. So each is decoded once, into a temporary file that
has no name and thus cannot be left behind, and the parts read their rows from there.
"""

import math
import os
import shutil
import tempfile
import threading
import uuid
import weakref
from itertools import groupby
from typing import IO, Any, Protocol

import numpy as np

TALL_VALUES = 8_000_000  # in one chunk's rows, over all the columns
STREAMABLE: list[list[str]] = [[], ["zstd"], ["gzip"]]

# By opening, then by array, band of rows and place in it. A worker's tasks share these.
_kept: dict[str, dict[tuple[str, int, int], "_Decoded"]] = {}
_lock, _one_in_memory = threading.Lock(), threading.Lock()


class Stored(Protocol):
    """A Zarr array in `folder` of the file system `files`, with its rows on `axis`."""

    @property
    def array(self) -> Any: ...

    @property
    def files(self) -> Any: ...

    @property
    def folder(self) -> str: ...

    @property
    def axis(self) -> int: ...


class Opening:
    """One opening of a store. Its temporary files go when it does."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        weakref.finalize(self, _kept.pop, self.name, None)


def read(stored: Stored, opening: Opening, rows: slice, columns: list[int]) -> np.ndarray:
    """Some rows and columns, shape (rows, columns)."""
    array, axis = stored.array, stored.axis
    height = array.chunks[axis]
    width = math.prod(array.chunks) // height
    values = np.empty((len(columns), rows.stop - rows.start), array.dtype)
    for band in range(rows.start // height, -(-rows.stop // height)):
        top = band * height
        first, last = max(rows.start, top), min(rows.stop, top + height)
        for across, held in groupby(enumerate(columns), lambda item: item[1] // width):
            chunk = _decoded(opening.name, array.path, band, across)
            index = (across, band) if axis else (band, across)[: array.ndim]
            block = chunk.rows(stored, index, range(first - top, last - top))
            for place, column in held:
                values[place, first - rows.start : last - rows.start] = block[:, column % width]
    return values.T


def _decoded(opening: str, array: str, band: int, across: int) -> "_Decoded":
    """Parts come in order, so only neighbouring bands of the last two stores are kept."""
    with _lock:
        chunks = _kept[opening] = _kept.pop(opening, {})
        for old in list(_kept)[:-2]:
            _kept.pop(old, None)
        for far in [key for key in chunks if key[0] == array and abs(key[1] - band) > 1]:
            del chunks[far]
        return chunks.setdefault((array, band, across), _Decoded())


class _Decoded:
    """One chunk's values in C order, decoded when they are first asked for."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None

    def rows(self, stored: Stored, index: tuple[int, ...], rows: range) -> np.ndarray:
        array, axis = stored.array, stored.axis
        height, size = array.chunks[axis], array.dtype.itemsize
        width = math.prod(array.chunks) // height
        # The rows are one run of the file or, where they lie along the last axis, one a column.
        starts = range(rows.start, height * width, height) if axis else [rows.start * width]
        runs = np.empty((len(starts), len(rows) * width // len(starts)), array.dtype)
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            if self._file.seek(0, os.SEEK_END) != height * width * size:
                _decode(stored, index, self._file)
            for run, start in zip(runs, starts, strict=True):
                self._file.seek(start * size)
                self._file.readinto(run.view(np.uint8))  # type: ignore[attr-defined]
        return runs.T if axis else runs.reshape(-1, width)


def _decode(stored: Stored, index: tuple[int, ...], file: IO[bytes]) -> None:
    """Stream the chunk where its codecs allow; otherwise it passes through memory, alone."""
    import pyarrow

    file.truncate(file.seek(0))
    array, files = stored.array, stored.files
    codecs, path = compressors(array), f"{stored.folder}/{array.metadata.encode_chunk_key(index)}"
    if codecs in STREAMABLE and files.exists(path):
        with files.open(path) as raw:
            stream = pyarrow.CompressedInputStream(raw, codecs[0]) if codecs else raw
            shutil.copyfileobj(stream, file, 2**22)
        if file.tell() != array.dtype.itemsize * math.prod(array.chunks):
            raise ValueError("its length is wrong")
        return
    with _one_in_memory:
        values = array[
            tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, array.chunks, strict=True))
        ]
        if values.shape != array.chunks:
            values = np.pad(
                values, [(0, n - m) for n, m in zip(array.chunks, values.shape, strict=True)]
            )
        file.write(np.ascontiguousarray(values).data)


def compressors(array: Any) -> list[str] | None:
    """The names of the compressors, if nothing else stands between the values and the file."""
    metadata = array.metadata.to_dict()
    if metadata["zarr_format"] == 2:
        plain = metadata["order"] == "C" and not metadata["filters"]
        return [c.codec_id for c in array.compressors] if plain else None
    first, *rest = metadata["codecs"]
    plain = first == {"name": "bytes", "configuration": {"endian": "little"}}
    return [codec["name"] for codec in rest] if plain and array.dtype.str[0] == "<" else None
