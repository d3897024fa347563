"""Chunks that are decoded in place give what Zarr itself reads."""

import numcodecs
import numpy as np
import pytest
import zarr

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import open_table
from lvlingam.storage.inputs.stores import large_chunks

ROWS = np.random.default_rng(0).normal(size=(5000, 3))


@pytest.fixture
def direct(monkeypatch):
    """Whether each read took the direct way."""
    taken, read = [], large_chunks.read

    def watched(*arguments):
        taken.append((values := read(*arguments)) is not None)
        return values

    monkeypatch.setattr(large_chunks, "LEAST_BYTES", 0)
    monkeypatch.setattr(large_chunks, "read", watched)
    return taken


def stored(path, dtype="f8", chunks=(2000, 3), **options):
    zarr.create_array(path, shape=ROWS.shape, chunks=chunks, dtype=dtype, **options)[:] = ROWS
    return str(path)


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, True),
        ({"dtype": ">f4", "zarr_format": 2, "compressors": numcodecs.Blosc()}, True),
        ({"compressors": zarr.codecs.BloscCodec(shuffle="bitshuffle")}, True),
        ({"zarr_format": 2, "order": "F"}, False),
        ({"shards": (4000, 3)}, False),
        ({"chunks": (2000, 2)}, False),
    ],
)
def test_against_zarr(tmp_path, direct, options, expected):
    table, values = open_table(path := stored(tmp_path, **options)), zarr.open_array(path)[:]
    read = np.vstack([part.read(["x2", "x0"]) for part in table.parts])
    np.testing.assert_array_equal(read, values[:, [2, 0]])
    np.testing.assert_array_equal(
        table.parts[1].excerpt(5, 9).read(table.columns), values[2005:2014]
    )
    assert any(direct) == expected


@pytest.mark.parametrize("content", [b"not zstd", numcodecs.Zstd().encode(ROWS[:1999])])
def test_a_damaged_or_short_chunk_is_refused(tmp_path, direct, content):
    path = stored(tmp_path)
    (tmp_path / "c/1/0").write_bytes(content)
    with pytest.raises(InputError, match="damaged chunk in rows 2,000"):
        [part.read(["x0"]) for part in open_table(path).parts]
