"""Zarr chunks too tall to be a part, such as whole columns.

Zarr decodes all of a chunk for any row of it. So each is decoded once, into a temporary file that
has no name and thus cannot be left behind, and the parts read their rows from there.
"""

import math
import shutil
import tempfile
import threading
import uuid
import weakref
from itertools import groupby
from typing import IO, Any

import fsspec
import numpy as np

TALL_ROWS = 2_000_000
STREAMABLE = ([], ["zstd"], ["gzip"])

# By opening and band of chunks, oldest first. It is the process's, as a worker's tasks share it.
_bands: dict[tuple[str, int], dict[tuple[str, int], "_Decoded"]] = {}
_lock = threading.RLock()


class Opening:
    """One opening of a store. Its files go when it does; copies on workers keep the latest only."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        weakref.finalize(self, _forget, self.name)


def is_tall(array: Any, axis: int) -> bool:
    return min(array.chunks[axis], array.shape[axis]) > TALL_ROWS


def read(array: Any, axis: int, rows: slice, columns: list[int], opening: Opening) -> np.ndarray:
    """Some rows and columns, shape (rows, columns)."""
    height = array.chunks[axis]
    width = math.prod(array.chunks) // height
    values = np.empty((len(columns), rows.stop - rows.start), array.dtype)
    for band in range(rows.start // height, -(-rows.stop // height)):
        top = band * height
        first, last = max(rows.start, top), min(rows.stop, top + height)
        for across, held in groupby(enumerate(columns), lambda item: item[1] // width):
            chunk = _decoded(opening.name, band, (array.path, across))
            index = (across, band) if axis else (band, across)[: array.ndim]
            block = chunk.rows(array, index, axis, first - top, last - top)
            for place, column in held:
                values[place, first - rows.start : last - rows.start] = block[:, column % width]
    return values.T


def _decoded(opening: str, band: int, chunk: tuple[str, int]) -> "_Decoded":
    with _lock:
        chunks = _bands.setdefault((opening, band), {})
        while len(_bands) > 2:  # parts come in order, so an older band is done with
            del _bands[next(iter(_bands))]
        return chunks.setdefault(chunk, _Decoded())


def _forget(opening: str) -> None:
    with _lock:
        for key in [key for key in _bands if key[0] == opening]:
            del _bands[key]


class _Decoded:
    """One chunk's values in C order, decoded when they are first asked for."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None

    def rows(self, array: Any, index: tuple[int, ...], axis: int, a: int, b: int) -> np.ndarray:
        height = array.chunks[axis]
        width = math.prod(array.chunks) // height
        runs = [(j * height + a, b - a) for j in range(width)]
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            if self._file.seek(0, 2) != array.dtype.itemsize * height * width:
                _decode(array, index, self._file)
            values = np.empty((width, b - a) if axis else (1, (b - a) * width), array.dtype)
            for run, (start, _) in zip(values, runs if axis else [(a * width, 0)], strict=True):
                self._file.seek(start * array.dtype.itemsize)
                self._file.readinto(run.view(np.uint8))  # type: ignore[attr-defined]
        return values.T if axis else values.reshape(-1, width)


def _decode(array: Any, index: tuple[int, ...], file: IO[bytes]) -> None:
    """Stream the chunk where its codecs allow; otherwise it passes through memory, alone."""
    import pyarrow

    file.truncate(file.seek(0))
    codecs = _compressors(array)
    files, path = fsspec.core.url_to_fs(
        f"{array.store_path}/{array.metadata.encode_chunk_key(index)}"
    )
    if codecs in STREAMABLE and files.exists(path):
        with files.open(path) as raw:
            stream = pyarrow.CompressedInputStream(raw, codecs[0]) if codecs else raw
            shutil.copyfileobj(stream, file, 2**22)
        if file.tell() != array.dtype.itemsize * math.prod(array.chunks):
            raise ValueError("its length is wrong")
        return
    with _lock:
        values = array[
            tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, array.chunks, strict=True))
        ]
        if values.shape != array.chunks:
            values = np.pad(
                values, [(0, n - m) for n, m in zip(array.chunks, values.shape, strict=True)]
            )
        file.write(np.ascontiguousarray(values).data)


def _compressors(array: Any) -> list[str] | None:
    """The names of the compressors, if nothing else stands between the values and the file."""
    metadata = array.metadata.to_dict()
    if metadata["zarr_format"] == 2:
        plain = metadata["order"] == "C" and not metadata["filters"]
        return [c.codec_id for c in array.compressors] if plain else None
    first, *rest = metadata["codecs"]
    plain = first == {"name": "bytes", "configuration": {"endian": "little"}}
    return [codec["name"] for codec in rest] if plain and array.dtype.str[0] == "<" else None
