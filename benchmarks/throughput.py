"""Speed and memory of the passes, as ratios from one run.

    python -m benchmarks.throughput [--rows 60000000] [--folder DIR] [--only PART ...]

Each figure comes from a fresh process, after its imports, with the data in the page cache. The data
needs about 70 bytes of disk a row.
"""

import argparse
import contextlib
import io
import sys
import time
from itertools import product

import dask.array
import numpy as np
import pyarrow.parquet
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import tables
from benchmarks.common import apart, seconds
from benchmarks.extended import extended_cumulant
from benchmarks.tables import BLOCK, LAYOUTS, blocks, written
from lvlingam import Result
from lvlingam.cli import main as command
from lvlingam.flows import job  # noqa: F401
from lvlingam.flows.intake import measure
from lvlingam.flows.passes import measure as measuring
from lvlingam.flows.runners.plain import Runner
from lvlingam.flows.sequence import discover
from lvlingam.stages.cumulants import powers, series
from lvlingam.stages.cumulants.fused import fused_sums
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs import ReadOptions, open_table


def read_and_sum(path):
    dask.array.from_zarr(path).sum().compute()


def read_parquet(folder):
    for batch in pyarrow.parquet.ParquetFile(folder / "0.parquet").iter_batches():
        [column.to_numpy().sum() for column in batch]


def run_command(path, options):
    quiet, flags = io.StringIO(), [f"--{name}={value}" for name, value in options.items()]
    with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
        code = command(["run", str(path), "--out", f"{path}-run", "--no-server", *flags])
    assert code == 0, quiet.getvalue()
    return "{rows_read:,} rows read".format(**Result.load(f"{path}-run").to_dict())


def first_pass(path, options):
    """Survey, prepare and the pass over the rows."""
    settings = Settings(**options)
    data = measure(open_table(str(path), None, settings.aside), Runner(settings))
    return f"repairs {[repair.step for repair in data.preparation]}"


class Timed(Runner):
    """Adds up the seconds, by the clock and of CPU, of the stages that pass over the rows."""

    PASSES = ("cumulants", "residual-cumulants", "region-cumulants")

    def __init__(self):
        super().__init__(Settings())
        self.took = {}

    def __call__(self, name, stage, *inputs):
        start = np.array([time.perf_counter(), time.process_time()])
        record = super().__call__(name, stage, *inputs)
        if name in self.PASSES:
            self.took[name] = [time.perf_counter(), time.process_time()] - start
        return record


def passes(path):
    discover(open_table(str(path)), run := Timed())
    return run.took


def _with_cpu(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def timed(function, *arguments):
    """In a fresh process: the seconds by the clock and of CPU, the peak GB, and the value."""
    took, peak, (value, cpu) = apart(_with_cpu, function, *arguments)
    return np.array([took, cpu]), peak, value


def show(name, floor, function, *arguments):
    took, peak, value = timed(function, *arguments)
    ratios = "{:.1f} × by the clock, {:.1f} × in CPU".format(*took / floor)
    print(f"  {name}: {took[0]:.1f} s, {ratios}, {peak:.2f} GB; {value}")


def over_read(read, path, options):
    floor = np.min([timed(read, path)[0] for _ in range(2)], axis=0)
    print("  to read and sum it: {:.1f} s, {:.1f} s of CPU".format(*floor))
    show("survey, prepare and pass", floor, first_pass, path, options)
    show("lvlingam run", floor, run_command, path, options)
    return floor


def against_dask(folder, rows):
    print(f"{rows:,} × 5 in Zarr:")
    with written(folder, "rows.zarr", tables.write, (BLOCK, 5), rows) as path:
        over_read(read_and_sum, path, {})


def repaired(folder, rows):
    print(f"{rows:,} × 5 in Zarr, with a group, a logarithm and one lag:")
    with written(folder, "rows.zarr", tables.write_measured, rows) as path:
        over_read(read_and_sum, path, {"group": "x5"})


def wide(folder, rows):
    print(f"{rows // 6:,} × 50 in Parquet:")
    with written(folder, "0.parquet", tables.write_wide, rows // 6, 50) as path:
        (data := path.parent / "data").mkdir()
        path.rename(data / path.name)
        floor, took = over_read(read_parquet, data, {}), apart(passes, data)[2]
        for name, each in [*took.items(), ("all passes", sum(took.values()))]:
            print("  {}: {:.1f} × by the clock, {:.1f} × in CPU".format(name, *each / floor))
        print(f"  with another penalty: {apart(run_command, data, {'penalty': 2})[2]}")
        apart(tables.write_wide, data / "1.parquet", rows // 120, 50, 1)
        print(f"  with {rows // 120:,} more rows: {apart(run_command, data, {})[2]}")


def widest(folder, rows):
    print("Survey, prepare and pass on 100,000 rows in Parquet:")
    for width in (200, 500):
        with written(folder, "rows.parquet", tables.write_wide, 100_000, width) as path:
            (took, cpu), peak, repairs = timed(first_pass, path, {})
        print(f"  {width} columns: {took:.1f} s, {cpu:.1f} s of CPU, {peak:.2f} GB; {repairs}")


def scaling(folder, rows):
    print("lvlingam run at ten times the rows:")
    for layout, (file, chunks, share) in LAYOUTS.items():
        large, figures = int(rows * share), []
        for count in (large // 10, large):
            with written(folder, file, tables.write, chunks and chunks(count), count) as path:
                figures.append(timed(run_command, path, {}))
        (short, low, _), (long, high, _) = figures
        print(
            f"  {layout}, to {large:,} rows: {long[0] / short[0]:.1f} × by the clock, "
            f"{long[1] / short[1]:.1f} × in CPU, {low:.2f} → {high:.2f} GB; a billion rows in "
            f"{(long - short)[1] * 1e9 / (0.9 * large) / 60:.0f} core-minutes"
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
            print(f"  {name}: {reached / blas:.2f} of that, {2 * terms / reached:.0f} ns a row")


def precision(folder, rows):
    X = next(blocks(100_000))[:, :3]
    forms = {"float64": X, "float32": X.astype("f4"), "int": (X * 1e3).astype(int), "+1e9": X + 1e9}
    print("Order 6 against long doubles, the largest relative error:")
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
