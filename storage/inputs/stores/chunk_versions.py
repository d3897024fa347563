"""The versions of a Zarr array's files, which make a part's key and are checked when it is read."""

import errno
import hashlib
import itertools
import os
import posixpath
import re
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from lvlingam.storage.inputs.failures import Changed
from lvlingam.storage.inputs.files import UNKNOWN, forget_once, is_store, stamp
from lvlingam.storage.inputs.stores.chunks import Chunked
from lvlingam.storage.inputs.urls import WEB, without_secrets

CHUNK_FILE = re.compile(r"(c[./])?\d+([./]\d+)?")

Bands = Mapping[int, int]  # a band is the rows of one file; its version covers all its files


class ArrayVersions:
    """What the listing of an array tells, by band."""

    def __init__(self, block: Chunked) -> None:
        self.block, self.height, self._grid = block, _height(block), _grid(block)
        self._common = repr((block.folder, _layout(block.array), block.axis, block.decoding))
        self.bands: dict[int, int] = defaultdict(int)
        self.listed = False
        # All workers see the same object store, where a look at each chunk would be slow.
        self._checkable = not block.files.async_impl
        web, top = block.folder.startswith(WEB), block.folder.strip("/")
        for _, _, listed in () if web else block.files.walk(block.folder, detail=True):
            for info in listed.values():
                self.listed = True
                self._add(info["name"].lstrip("/").removeprefix(top).lstrip("/"), info)
        if not self.listed:  # so nothing counts as unchanged
            self._common = uuid.uuid4().hex

    def _add(self, name: str, info: dict[str, Any]) -> None:
        if not CHUNK_FILE.fullmatch(name):
            return
        index = [int(digits) for digits in re.findall(r"\d+", name)]
        grid = self._grid
        if len(index) != len(grid) or any(i >= n for i, n in zip(index, grid, strict=True)):
            return  # left by a larger array
        if info.get("islink"):
            try:
                info = self.block.files.info(info["name"])
            except FileNotFoundError:
                return
        self._checkable &= not stamp(info).startswith(UNKNOWN)
        self.bands[index[self.block.axis]] ^= _version(name, info)

    def key(self, start: int, stop: int) -> str:
        return hashlib.sha256(repr((self._common, self._of(start, stop))).encode()).hexdigest()

    def expected(self, start: int, stop: int) -> tuple[Chunked, Bands]:
        return self.block, self._of(start, stop) if self.listed and self._checkable else {}

    def _of(self, start: int, stop: int) -> Bands:
        bands = range(start // self.height, -(-stop // self.height))
        return {band: self.bands.get(band, 0) for band in bands}


@dataclass(frozen=True, repr=False)
class ChunkVersions:
    """The files that one part is read from, as they were when the store was opened."""

    url: str
    visit: str  # names this opening
    arrays: Sequence[tuple[Chunked, Bands]]

    def verify(self) -> None:
        forget_once(self.url, self.visit)
        # Zarr fills in for absent chunks, so a worker that cannot see the store would read zeros.
        if not is_store((first := self.arrays[0][0]).files, first.folder):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), first.folder)
        for block, bands in self.arrays:
            for band, version in bands.items():
                if _now(block, band) != version and not _appended_to(block, band):
                    raise Changed(without_secrets(self.url))


def _now(block: Chunked, band: int) -> int:
    indices: list[Sequence[int]] = [range(count) for count in _grid(block)]
    indices[block.axis], version = [band], 0
    for index in itertools.product(*indices):
        name = block.array.metadata.encode_chunk_key(index)
        with suppress(FileNotFoundError):
            version ^= _version(name, block.files.info(posixpath.join(block.folder, name)))
    return version


def _appended_to(block: Chunked, band: int) -> bool:
    """An append writes the last band again if that was not full, and keeps its rows."""
    import zarr

    array, axis = block.array, block.axis
    if (band + 1) * _height(block) <= array.shape[axis]:
        return False
    now = zarr.open_array(array.store, path=array.path, mode="r")
    return now.shape[axis] > array.shape[axis] and _layout(now) == _layout(array)


def _version(name: str, info: dict[str, Any]) -> int:
    return int.from_bytes(hashlib.sha256(f"{name} {stamp(info)}".encode()).digest())


def _layout(array: Any) -> str:
    metadata = array.metadata.to_dict()
    return repr({k: v for k, v in metadata.items() if k not in ("shape", "attributes")})


def _height(block: Chunked) -> int:
    return (block.array.shards or block.array.chunks)[block.axis]


def _grid(block: Chunked) -> list[int]:
    """The number of files along each axis."""
    array = block.array
    return [
        -(-n // size) for n, size in zip(array.shape, array.shards or array.chunks, strict=True)
    ]
