"""The large tables of `throughput`, written a block at a time."""

import contextlib
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import zarr
from scipy.signal import lfilter

from benchmarks.cases import GRAPHS, random_graph, sample
from benchmarks.common import apart

BLOCK, GROUPS = 1_000_000, 200
# name: (file, Zarr's chunks for so many rows, the share of --rows in the larger table)
LAYOUTS = {
    "Zarr": ("rows.zarr", lambda rows: (BLOCK, 5), 1),
    "Zarr, a chunk a column": ("columns.zarr", lambda rows: (rows, 1), 1 / 3),
    "Zarr, chunks of 1,000 rows": ("tiny.zarr", lambda rows: (1000, 5), 1 / 6),
    "Parquet": ("rows.parquet", None, 1 / 3),
    "CSV": ("rows.csv", None, 1 / 6),
}


def blocks(rows):
    """Rows of `tree5`. Each block mixes sources of its own, since repeated rows would misfit."""
    _, B, Lam = sample(GRAPHS["tree5"], 10, 0)
    mixing = np.linalg.solve(np.eye(5) - B, np.hstack([np.eye(5), Lam]))
    rng = np.random.default_rng(0)
    for start in range(0, rows, BLOCK):
        yield np.exp(0.8 * rng.standard_normal((min(BLOCK, rows - start), 7))) @ mixing.T


def write(path, chunks, rows):
    if chunks:
        array = zarr.create_array(path, shape=(rows, 5), chunks=chunks, dtype="f8")
        if chunks[0] > BLOCK:
            array[:] = np.vstack(list(blocks(rows)))
            return
        for i, block in enumerate(blocks(rows)):
            array[i * BLOCK : (i + 1) * BLOCK] = block
        return
    schema = pa.schema([(name, pa.float64()) for name in "abcde"])
    writer = pa.csv.CSVWriter if path.suffix == ".csv" else pa.parquet.ParquetWriter
    with writer(path, schema) as file:
        for block in blocks(rows):
            file.write_table(pa.table(list(block.T), schema=schema))


def write_measured(path, rows):
    """A logarithm, one lag, and a sixth column that labels 200 interleaved groups."""
    array = zarr.create_array(path, shape=(rows, 6), chunks=(BLOCK, 6), dtype="f8")
    offsets, state = np.random.default_rng(1).normal(size=(GROUPS, 5)), np.zeros((1, GROUPS, 5))
    for i, block in enumerate(blocks(rows)):
        block, state = lfilter([1], [1, -0.5], block.reshape(-1, GROUPS, 5), axis=0, zi=state)
        block = (block + offsets).reshape(-1, 5)
        block[:, 0] = np.exp(block[:, 0] / 8)
        array[i * BLOCK : (i + 1) * BLOCK] = np.c_[block, np.arange(len(block)) % GROUPS]


def write_wide(path, rows, width, seed=0):
    _, B, Lam = sample(random_graph(width, width // 5, 0), 10, 0)
    mixing = np.linalg.solve(np.eye(width) - B, np.hstack([np.eye(width), Lam]))
    rng, step = np.random.default_rng(seed), 5 * BLOCK // width
    schema = pa.schema([(f"x{j}", pa.float64()) for j in range(width)])
    with pa.parquet.ParquetWriter(path, schema) as file:
        for start in range(0, rows, step):
            sources = np.exp(0.8 * rng.standard_normal((len(mixing.T), min(step, rows - start))))
            file.write_table(pa.table(list(mixing @ sources), schema=schema))


@contextlib.contextmanager
def written(folder, file, writer, *arguments):
    """A temporary file, made by ``writer(path, *arguments)`` in another process."""
    path = Path(tempfile.mkdtemp(dir=folder)) / file
    try:
        apart(writer, path, *arguments)
        yield path
    finally:
        shutil.rmtree(path.parent)
