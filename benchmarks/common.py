"""What the benchmarks share: fitting, running in other processes, and printing tables."""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import pandas as pd

from benchmarks.cases import score
from lvlingam.estimator import LvLiNGAM

SPAWN = multiprocessing.get_context("spawn")


def fitted(X, **options):
    with warnings.catch_warnings(action="ignore"):
        return LvLiNGAM(**options).fit(X)


def scores(X, B, Lambda, **options):
    """`cases.score` of the estimator's graph, whether the verdict is `poor`, and p."""
    model = fitted(X, **options)
    found = score(B, Lambda, model.adjacency_matrix_, model.latent_matrix_)
    fit = model.result_.fit
    return found | {"poor": float(fit.verdict == "poor"), "p": fit.p_value}


def triple(means):
    return " / ".join(f"{means[name]:.2f}" for name in ("exact", "observed", "f1"))


def in_parallel(function, jobs):
    """``function(*job)`` for each job, with one process a core."""
    return list(_pool().map(function, *zip(*jobs, strict=True)))


@cache
def _pool():
    return ProcessPoolExecutor(mp_context=SPAWN)


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def _watched(function, *arguments):
    start, unit = time.perf_counter(), 1 if sys.platform == "darwin" else 1024
    value = function(*arguments)
    return time.perf_counter() - start, resource.getrusage(0).ru_maxrss * unit / 1e9, value


def apart(function, *arguments):
    """The seconds, the peak GB and the value of a call in a fresh process."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(_watched, function, *arguments).result()


def row(cells):
    return f"| {' | '.join(map(str, cells))} |"


def markdown(header, rows):
    return "".join(f"{row(line)}\n" for line in [header, ["---"] * len(header), *rows])


def run_parts(description, parts, seeds):
    """The command line of a benchmark whose parts each make a table from a range of seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=seeds, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.only:
        print(
            parts[name](range(options.first_seed, options.first_seed + options.seeds)), flush=True
        )


def run_kinds(description, kinds, header, measure, line):
    """The command line of a benchmark with one row for each kind of table, from its seeds' runs."""
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=kinds, default=list(kinds), metavar="KIND")
    parser.add_argument("--seeds", type=int, default=16, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(markdown(header, []), end="")
    for kind in options.only:
        print(row(line(kind, pd.DataFrame([measure(kind, seed) for seed in seeds]))), flush=True)
