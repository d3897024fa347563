"""Large local Zarr chunks, decoded straight into their array.

Zarr passes each through three fresh buffers, whose page faults take longer than the decoding.
"""

import math
from contextlib import suppress

import numpy as np
import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from lvlingam.storage.inputs.stores.tall_chunks import Stored, compressors

LEAST_BYTES = 2**22  # smaller buffers are recycled by the allocator anyway
UNWRITTEN = np.frombuffer(b"lvlingam", np.uint8)


def read(stored: Stored, rows: slice) -> np.ndarray | None:
    """Whole rows within one chunk, as the array holds them. None leaves them to Zarr."""
    import numcodecs

    array = stored.array
    height, size = array.chunks[0], math.prod(array.chunks) * array.dtype.itemsize
    band = rows.start // height
    names = compressors(array) if size >= LEAST_BYTES else None
    if (
        not names
        or names not in (["zstd"], ["blosc"])
        or stored.axis
        or array.chunks[1:] != array.shape[1:]
        or rows.stop > (band + 1) * height
        or not isinstance(stored.files, LocalFileSystem)
    ):
        return None
    key = array.metadata.encode_chunk_key((band, 0)[: array.ndim])
    raw = np.empty(size, np.uint8)
    raw[-len(UNWRITTEN) :] = UNWRITTEN
    with suppress(OSError, ValueError, RuntimeError):  # absent or damaged, which Zarr explains
        with pa.OSFile(f"{stored.folder}/{key}") as file:  # Arrow recycles its buffers
            content = np.frombuffer(file.read_buffer(), np.uint8)
        numcodecs.get_codec({"id": names[0]}).decode(content, out=raw)
        if (raw[-len(UNWRITTEN) :] != UNWRITTEN).any():
            values = raw.view(array.dtype).reshape(array.chunks)
            values = values[rows.start - band * height : rows.stop - band * height]
            return values if 2 * len(values) > height else values.copy()  # let the rest go
    return None
