"""Arrays on disk or at a URL: .npy and NetCDF files here, and Zarr through `zarr_store`."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import arrays
from lvlingam.storage.inputs.arrays import ArrayPart, Block, Opened
from lvlingam.storage.inputs.files import filesystem, stamp, without_secrets
from lvlingam.storage.inputs.zarr_store import is_zarr, zarr_parts

# The numeric blocks, the labels, the names of all that is not numeric, and the number of rows.
Found = tuple[Sequence[Block], Sequence[Block], list[str], int]


def store_parts(url: str) -> Opened:
    """A Zarr store, or a .npy or NetCDF file."""
    files, path = filesystem(url)
    if is_zarr(files, path):
        return zarr_parts(url)
    url = without_secrets(url)
    if files.isdir(path):
        raise InputError(f"{url} is not a Zarr store: it has no zarr.json, .zarray or .zgroup")
    info = files.info(path)
    with files.open(path) as file:
        start = file.read(6)
    opener = _npy if start == b"\x93NUMPY" or path.lower().endswith(".npy") else _netcdf
    blocks, labels, others, rows = opener(files, path, url)
    names, version = (
        [name for block in blocks for name in block.names],
        (path, stamp(info)),
    )
    ranges = arrays.even_ranges(rows, len(names))
    return (
        names,
        others,
        tuple(ArrayPart(tuple(blocks), *some, version, tuple(labels)) for some in ranges),
    )


@dataclass(frozen=True)
class Npy:
    """Read by byte ranges, since a memory map counts as memory and needs a local file."""

    files: Any
    path: str
    offset: int
    rows: int
    dtype: np.dtype
    by_column: bool
    names: Sequence[str]

    def read(self, rows: slice, columns: list[int]) -> np.ndarray:
        count, width = rows.stop - rows.start, len(self.names)
        if self.by_column:
            return np.array([self._items(j * self.rows + rows.start, count) for j in columns]).T
        if self.dtype.names:
            records = self._items(rows.start, count)
            return arrays.as_labels(np.array([records[self.names[j]] for j in columns]).T, {})
        values = self._items(rows.start * width, count * width).reshape(count, width)
        return values if columns == list(range(width)) else values[:, columns]

    def _items(self, first: int, count: int) -> np.ndarray:
        start, size = self.offset + first * self.dtype.itemsize, count * self.dtype.itemsize
        content = self.files.cat_file(self.path, start=start, end=start + size)
        if len(content) < size:
            raise InputError(f"{self.path} is truncated")
        return np.frombuffer(content, self.dtype)


def _npy(files: Any, path: str, url: str) -> Found:
    with files.open(path) as file:
        try:
            short = np.lib.format.read_magic(file) == (1, 0)
            header = getattr(np.lib.format, f"read_array_header_{1 if short else 2}_0")
            shape, by_column, dtype = header(file)
        except ValueError:
            raise InputError(f"{url} is empty, truncated or not a .npy file") from None
        offset = file.tell()
    if dtype.names and len(shape) == 1 and not dtype.hasobject:
        names = [name for name in dtype.names if dtype[name].kind in arrays.NUMERIC]
    else:
        arrays.check_matrix(shape, dtype, url)
        names = arrays.default_names(shape[1])
    if files.size(path) < offset + np.prod(shape) * dtype.itemsize:
        raise InputError(f"{url} is truncated: it is too short for its shape {shape}")
    others = [name for name in dtype.names or () if name not in names]
    block = Npy(files, path, offset, shape[0], dtype, by_column, names)
    return [block], [replace(block, names=[name]) for name in others], others, shape[0]


def _netcdf(files: Any, path: str, url: str) -> Found:
    with _open_netcdf(files, path, url) as dataset:
        axis, columns, others = arrays.layout(dataset, url)
        blocks = [NetCDF(files, path, key, axis, names) for key, names in columns.items()]
        keys = arrays.label_keys(dataset, axis, columns)
        labels = [NetCDF(files, path, key, axis, [str(key)]) for key in keys]
        return blocks, labels, others, dataset.sizes[axis]


@dataclass(frozen=True)
class NetCDF:
    """One variable. The file is open only during a read, so that others can replace it."""

    files: Any
    path: str
    variable: str
    axis: str
    names: Sequence[str]

    def read(self, rows: slice, columns: list[int]) -> np.ndarray:
        with _open_netcdf(self.files, self.path, self.path) as dataset:
            values = dataset.variables[self.variable].isel({self.axis: rows}).load()
            matrix = np.array(values.transpose(self.axis, ...)).reshape(-1, len(self.names))
            return arrays.as_labels(matrix[:, columns], values.attrs)


def _open_netcdf(files: Any, path: str, url: str) -> Any:
    import xarray

    classic = files.cat_file(path, start=0, end=3) == b"CDF"
    if not (classic or all(map(importlib.util.find_spec, ("h5netcdf", "h5py")))):
        raise InputError(f"reading {url} needs two packages: pip install h5netcdf h5py")
    try:
        return xarray.open_dataset(
            path if "file" in files.protocol else files.open(path),
            engine="scipy" if classic else "h5netcdf",
            decode_times=False,
            decode_timedelta=False,
            create_default_indexes=False,
            cache=False,
        )
    except (OSError, ValueError, TypeError, IndexError) as error:
        if getattr(error, "errno", None):  # the system failed, not the file
            raise
        raise InputError(f"{url} is empty, truncated or not a NetCDF file") from None
