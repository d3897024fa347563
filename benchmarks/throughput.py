"""Speed and memory of the passes, as ratios from one run.

    python -m benchmarks.throughput [--rows 60000000] [--folder DIR] [--only PART ...]

Each figure comes from a fresh process, after its imports, with the data in the page cache. The data
needs about 50 bytes of disk a row.
"""

import argparse
import contextlib
import io
import shutil
import sys
import tempfile
from pathlib import Path

import dask
import dask.array
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xarray  # noqa: F401  (checkpoints import it late, which would be timed)
import zarr
from scipy.signal import lfilter
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.cases import GRAPHS, random_graph, sample
from benchmarks.common import apart, fitted, seconds
from benchmarks.extended import extended_cumulant
from lvlingam.cli import main as command
from lvlingam.flows import job  # noqa: F401
from lvlingam.flows.intake import measure
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants import powers, series
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import ReadOptions, open_table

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


def write_wide(path, rows, width=50):
    _, B, Lam = sample(random_graph(width, width // 5, 0), 10, 0)
    mixing = np.linalg.solve(np.eye(width) - B, np.hstack([np.eye(width), Lam]))
    rng, step = np.random.default_rng(0), BLOCK // 10
    schema = pa.schema([(f"x{j}", pa.float64()) for j in range(width)])
    with pa.parquet.ParquetWriter(path, schema) as file:
        for start in range(0, rows, step):
            sources = np.exp(0.8 * rng.standard_normal((len(mixing.T), min(step, rows - start))))
            file.write_table(pa.table(list(mixing @ sources), schema=schema))


def read_and_sum(path):
    dask.array.from_zarr(path).sum().compute()


def fit(path):
    fitted(path)


def run_command(path):
    quiet = io.StringIO()
    with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
        code = command(["run", str(path), "--out", f"{path}-run", "--no-server"])
    assert code == 0, quiet.getvalue()


def first_pass(path, threads=None):
    with dask.config.set(num_workers=threads):
        measure(open_table(str(path), ReadOptions()), Runner(Settings()))


@contextlib.contextmanager
def written(folder, layout, rows):
    file, chunks, _ = LAYOUTS[layout]
    path = Path(tempfile.mkdtemp(dir=folder)) / file
    try:
        apart(write, path, chunks and chunks(rows), rows)
        yield path
    finally:
        shutil.rmtree(path.parent)


def against_dask(folder, rows):
    with written(folder, "Zarr", rows) as path:
        floor = min(apart(read_and_sum, path)[0] for _ in range(2))
        print(f"{rows:,} × 5 in Zarr. Dask reads and sums it in {floor:.1f} s.")
        for name, function in [("estimator", fit), ("lvlingam run --no-server", run_command)]:
            took, peak, _ = apart(function, path)
            print(f"  {name}: {took:.1f} s, {took / floor:.2f} × Dask (at most 4), {peak:.2f} GB")
        one, two = (apart(first_pass, path, threads)[0] for threads in (1, 2))
    print(f"  the pass: {one:.1f} s on one thread, {two:.1f} s on two: {one / two:.2f} × (1.7)")
    print(f"  a billion rows at this rate: {one * 1e9 / rows / 60:.1f} core-minutes")


def scaling(folder, rows):
    print("The pass at ten times the rows (time at most 11 ×, memory flat):")
    for layout, (_, _, share) in LAYOUTS.items():
        large, figures = int(rows * share), []
        for count in (large // 10, large):
            with written(folder, layout, count) as path:
                figures.append(apart(first_pass, path))
        (short, low, _), (long, high, _) = figures
        print(
            f"  {layout}, to {large:,} rows: {short:.1f} → {long:.1f} s ({long / short:.1f} ×), "
            f"{low:.2f} → {high:.2f} GB; a billion rows in {long * 1e9 / large / 60:.0f} min"
        )


def kernels(folder, rows):
    """Only the sums that are needed count as work: two flops for each distinct term and row."""
    rng = np.random.default_rng(0)
    square, z = rng.normal(size=(1500, 1500)), rng.normal(size=(51, 40_000))
    pairs, anchored = 50 * 51 // 2, series.size(3, 6)  # terms that hold both forms, to order 8
    cases = {
        "10 columns, joint to order 8": (series.size(10, 8), powers.power_sums, z[:10], 8),
        "10 columns, joint to order 4": (series.size(10, 4), powers.power_sums, z[:10], 4),
        "50 columns, pairs": (pairs * series.size(2, 6), powers.local_sums, None, z[1:], 8),
        "50 columns, triples": (pairs * anchored, powers.local_sums, z[0], z[1:], 8),
    }

    def rate(flops, *call):
        return flops / min(seconds(*call) for _ in range(3)) / 1e9

    with threadpool_limits(1):
        blas = rate(2 * len(square) ** 3, np.dot, square, square)
        print(f"One core's BLAS ({threadpool_info()[0].get('architecture')}): {blas:.0f} GFlop/s")
        for name, (terms, *call) in cases.items():
            reached = rate(2 * terms * z.shape[1], *call)
            print(
                f"  {name}: {reached / blas:.2f} of that (0.5), {2 * terms / reached:.0f} ns a row"
            )


def precision(folder, rows):
    X = next(blocks(100_000))[:, :3]
    forms = {"float64": X, "float32": X.astype("f4"), "int": (X * 1e3).astype(int), "+1e9": X + 1e9}
    print("Order 6 against long doubles, the largest relative error (at most 1e-9):")
    for name, values in forms.items():
        table = open_table(values, ReadOptions())
        moments = measure(table, Runner(Settings())).source.joint(np.eye(3), 6)
        ours = series.to_cumulants(moments, 3, 6)
        errors = [
            abs(ours[series.position(exponents)] / extended_cumulant(values, exponents) - 1)
            for exponents in np.array([[6, 0, 0], [0, 3, 3], [2, 2, 2], [1, 4, 1]])
        ]
        print(f"  {name}: {max(errors):.1e}")


PARTS = {"dask": against_dask, "scaling": scaling, "kernels": kernels, "precision": precision}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=60_000_000)
    parser.add_argument("--folder", help="where to write the data; by default a temporary folder")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    for part in options.only:
        PARTS[part](options.folder, options.rows)
