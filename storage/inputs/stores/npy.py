"""NumPy's .npy files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from tokenize import TokenError

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import arrays
from lvlingam.storage.inputs.files import File
from lvlingam.storage.inputs.stores.conventions import Decoding
from lvlingam.storage.inputs.table import RawTable

SLAB_VALUES = 2**22  # read at one time, to pick a few columns of a wide array


def open_npy(file: File) -> RawTable:
    """A 2-D array, or a 1-D array of records."""
    with file.open() as handle:
        try:
            short = np.lib.format.read_magic(handle) == (1, 0)
            header = getattr(np.lib.format, f"read_array_header_{1 if short else 2}_0")
            shape, by_column, dtype = header(handle)
        except (ValueError, TokenError):
            raise InputError(f"{file.name} is truncated, or not a .npy file") from None
        offset = handle.tell()
    if dtype.names and len(shape) == 1 and not dtype.hasobject:
        names = [name for name in dtype.names if dtype[name].kind in arrays.NUMERIC]
    else:
        names = arrays.matrix_names(shape, dtype, file.name)
    if file.size < offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{file.name} is truncated: it is too short for its shape {shape}")
    block = Npy(file, offset, shape[0], dtype, by_column, names)
    others = [name for name in dtype.names or () if name not in names]
    labels = [replace(block, names=[name]) for name in others if dtype[name].kind != "V"]
    return arrays.file_table(file, [block], labels, others, shape[0])


@dataclass(frozen=True)
class Npy:
    """Read by byte ranges, since a memory map counts as memory and needs a local file."""

    file: File
    offset: int
    rows: int
    dtype: np.dtype
    by_column: bool
    names: Sequence[str]

    def read(self, rows: slice, columns: list[int]) -> np.ndarray:
        count, width = rows.stop - rows.start, len(self.names)
        if self.dtype.names:
            records = self._items(rows.start, count)
            values = np.array([records[self.names[j]] for j in columns]).T
            return Decoding()(values) if values.dtype.kind == "S" else values
        if self.by_column:
            return np.array([self._items(j * self.rows + rows.start, count) for j in columns]).T
        if columns == list(range(width)):
            return self._items(rows.start * width, count * width).reshape(count, width)
        values, step = np.empty((count, len(columns)), self.dtype), SLAB_VALUES // width + 1
        for top in range(0, count, step):
            slab = self._items((rows.start + top) * width, min(step, count - top) * width)
            values[top : top + step] = slab.reshape(-1, width)[:, columns]
        return values

    def _items(self, first: int, count: int) -> np.ndarray:
        start = self.offset + first * self.dtype.itemsize
        return np.frombuffer(self.file.read(start, start + count * self.dtype.itemsize), self.dtype)
