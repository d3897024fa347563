"""Speed and memory of the passes, as ratios from one run.

    python -m benchmarks.throughput [--rows 60000000] [--folder DIR] [--only PART ...]

Each figure comes from a fresh process, after its imports, with the data in the page cache. The data
needs about 70 bytes of disk a row.
"""

import argparse
import contextlib
import io
import sys
from itertools import product

import dask
import dask.array
import numpy as np
import pyarrow.parquet
import xarray  # noqa: F401  (checkpoints import it late, which would be timed)
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import tables
from benchmarks.common import apart, fitted, seconds
from benchmarks.extended import extended_cumulant
from benchmarks.tables import BLOCK, LAYOUTS, blocks, written
from lvlingam import Result
from lvlingam.cli import main as command
from lvlingam.flows import job  # noqa: F401
from lvlingam.flows.intake import measure
from lvlingam.flows.passes import measure as measuring
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants import powers, series
from lvlingam.stages.cumulants.fused import fused_sums
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import ReadOptions, open_table


def read_and_sum(path):
    dask.array.from_zarr(path).sum().compute()


def read_parquet(path):
    for batch in pyarrow.parquet.ParquetFile(path).iter_batches():
        [column.to_numpy().sum() for column in batch]


def fit(path, options):
    fitted(path, **options)


def run_command(path, options):
    """The rows that it read."""
    quiet, flags = io.StringIO(), [f"--{name}={value}" for name, value in options.items()]
    with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
        code = command(["run", str(path), "--out", f"{path}-run", "--no-server", *flags])
    assert code == 0, quiet.getvalue()
    return Result.load(f"{path}-run").to_dict()["rows_read"]


def first_pass(path, options, threads=None):
    """Survey, prepare and the pass over the rows. Returns the repairs' names."""
    settings = Settings(**options)
    with dask.config.set(num_workers=threads):
        data = measure(open_table(str(path), None, settings.aside), Runner(settings))
    return [repair.step for repair in data.preparation]


def over_read(path, options, target):
    floor = min(apart(read_and_sum, path)[0] for _ in range(2))
    repairs = apart(first_pass, path, options)[2]  # which also compiles the kernels
    print(f"  Dask reads and sums it in {floor:.1f} s. Repairs: {repairs}. Target: {target}, 1 GB")
    runs = {"survey, prepare and pass": first_pass, "estimator": fit, "lvlingam run": run_command}
    for name, function in runs.items():
        took, peak, _ = apart(function, path, options)
        print(f"  {name}: {took:.1f} s, {took / floor:.2f} ×, {peak:.2f} GB")


def against_dask(folder, rows):
    print(f"{rows:,} × 5 in Zarr:")
    with written(folder, "rows.zarr", tables.write, (BLOCK, 5), rows) as path:
        over_read(path, {}, "2 ×")
        one, two = (apart(first_pass, path, {}, threads)[0] for threads in (1, 2))
    print(f"  the pass: {one:.1f} s on one thread, {two:.1f} s on two: {one / two:.2f} ×")


def repaired(folder, rows):
    print(f"{rows:,} × 5 in Zarr, with a group, a logarithm and one lag:")
    with written(folder, "rows.zarr", tables.write_measured, rows) as path:
        over_read(path, {"group": "x5"}, "4 ×")


def wide(folder, rows):
    rows //= 6
    with written(folder, "0.parquet", tables.write_wide, rows, 50) as path:
        floor = min(apart(read_parquet, path)[0] for _ in range(2))
        print(f"{rows:,} × 50 in Parquet, which Arrow reads in {floor:.1f} s (target 8 ×):")
        took, peak, _ = apart(first_pass, path, {})
        print(f"  survey, prepare and pass: {took:.1f} s, {took / floor:.1f} ×, {peak:.2f} GB")
        (data := path.parent / "data").mkdir()
        path.rename(data / path.name)
        took, peak, read = apart(run_command, data, {})
        print(f"  lvlingam run: {took:.1f} s, {took / floor:.1f} ×, {peak:.2f} GB, {read:,} rows")
        print(f"  with another penalty: {apart(run_command, data, {'penalty': 2})[2]:,} rows")
        apart(tables.write_wide, data / "1.parquet", rows // 20, 50, 1)
        print(f"  with {rows // 20:,} more: {apart(run_command, data, {})[2]:,} rows")


def widest(folder, rows):
    print("Survey, prepare and pass on 100,000 rows in Parquet:")
    for width in (200, 500):
        with written(folder, "rows.parquet", tables.write_wide, 100_000, width) as path:
            took, peak, repairs = apart(first_pass, path, {})
        print(f"  {width} columns: {took:.1f} s, {peak:.2f} GB, repairs {repairs}")


def scaling(folder, rows):
    print("The pass at ten times the rows (time at most 11 ×, memory flat):")
    for layout, (file, chunks, share) in LAYOUTS.items():
        large, figures = int(rows * share), []
        for count in (large // 10, large):
            with written(folder, file, tables.write, chunks and chunks(count), count) as path:
                figures.append(apart(first_pass, path, {}))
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
        "10 columns, joint to order 8": (series.size(10, 8), fused_sums, z[:10], 8),
        "10 columns, joint to order 4": (series.size(10, 4), fused_sums, z[:10], 4),
        "50 columns, pairs": (pairs * series.size(2, 6), powers.local_sums, None, z[1:], 8),
        "50 columns, triples": (pairs * anchored, powers.local_sums, z[0], z[1:], 8),
    }

    def rate(flops, *call):
        return flops / min(seconds(*call) for _ in range(4)) / 1e9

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
    for (name, values), work in product(forms.items(), (np.inf, 0)):
        measuring.FUSED_WORK = work
        table = open_table(values, ReadOptions())
        moments = measure(table, Runner(Settings())).source.joint(np.eye(3), 6)
        ours = series.to_cumulants(moments, 3, 6)
        errors = [
            abs(ours[series.position(exponents)] / extended_cumulant(values, exponents) - 1)
            for exponents in np.array([[6, 0, 0], [0, 3, 3], [2, 2, 2], [1, 4, 1]])
        ]
        print(f"  {name}, {'NumPy' if work else 'fused'}: {max(errors):.1e}")


PARTS = {"dask": against_dask} | {
    part.__name__: part for part in (repaired, wide, widest, scaling, kernels, precision)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=60_000_000)
    parser.add_argument("--folder", help="where to write the data; by default a temporary folder")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    for part in options.only:
        PARTS[part](options.folder, options.rows)
