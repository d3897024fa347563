"""Time, memory and accuracy as tables get wider: python -m benchmarks.widths"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import random_graph, sample, score
from benchmarks.common import apart, markdown, row, scores, seconds
from benchmarks.study import peers
from lvlingam import Result

# (variables, latents, rows)
BESIDE = [(5, 1, 10_000), (20, 4, 10_000), (40, 8, 10_000), (100, 15, 10_000)]
ALONE = [(20, 5, 100_000), (50, 10, 100_000), (200, 30, 100_000), (500, 50, 10_000)]


def case(width, latents, rows, seed):
    return sample(random_graph(width, latents, seed), rows, seed)


def beside(ask, size, seed):
    """The estimator's F1 and seconds, then DirectLiNGAM's."""
    (X, B, Lambda), found = case(*size, seed), []
    ours = seconds(lambda: found.append(scores(X, B, Lambda)["f1"]))
    theirs = seconds(lambda: found.append(score(B, Lambda, *ask("DirectLiNGAM", X))["f1"]))
    return found[0], ours, found[1], theirs


def command(folder):
    from lvlingam.cli import main

    with open(folder / "log", "w") as log:
        sys.stdout = sys.stderr = log
        main(["run", str(folder / "X.parquet"), "--out", str(folder / "run"), "--no-server"])


def alone(size, seed):
    """The F1, seconds and peak GB of `lvlingam run`, in a fresh process."""
    X, B, Lambda = case(*size, seed)
    with tempfile.TemporaryDirectory() as name:
        pd.DataFrame(X).add_prefix("x").to_parquet(Path(name) / "X.parquet", row_group_size=20_000)
        time, peak, _ = apart(command, Path(name))
        result = Result.load(Path(name) / "run").to_dict()
    return score(B, Lambda, result["B"], result["Lambda"])["f1"], time, peak


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition(":")[0])
    parser.add_argument("--beside", nargs="*", type=int, default=[size[0] for size in BESIDE])
    parser.add_argument("--alone", nargs="*", type=int, default=[size[0] for size in ALONE])
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    peers.add_option(parser)
    options, start = parser.parse_args(), ["Variables, latents", "Rows", "Seeds", "F1", "Time"]
    print(markdown([*start, "DirectLiNGAM's F1", "Over its time"], []), end="")
    with peers.worker(options.peers) as ask:
        beside(ask, BESIDE[0], 0)  # start-up is not timed
        for size in (size for size in BESIDE if size[0] in options.beside):
            f1, time, other, its = np.mean([beside(ask, size, s) for s in range(options.seeds)], 0)
            cells = f"{f1:.2f}", f"{time:.1f} s", f"{other:.2f}", f"{time / its:.2f} ×"
            print(row([f"{size[0]}, {size[1]}", f"{size[2]:,}", options.seeds, *cells]), flush=True)
    print("\n" + markdown([*start, "Peak"], []), end="")
    for size in (size for size in ALONE if size[0] in options.alone):
        f1, time, peak = np.transpose([alone(size, seed) for seed in range(options.seeds)])
        cells = f"{f1.mean():.2f}", f"{time.mean():.0f} s", f"{peak.max():.1f} GB"
        print(row([f"{size[0]}, {size[1]}", f"{size[2]:,}", options.seeds, *cells]), flush=True)
