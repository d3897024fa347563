"""Time, memory and accuracy as tables get wider: python -m benchmarks.widths"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import random_graph, sample, score
from benchmarks.common import apart, markdown, row, scores, seconds
from benchmarks.structures import KINDS
from benchmarks.study import peers
from lvlingam import Result


def sparse(width, latents, rows, seed):
    return sample(random_graph(width, latents, seed), rows, seed)


# Each table, with the peer that is at home on it.
BESIDE = {
    "5": (partial(sparse, 5, 1, 10_000), "DirectLiNGAM"),
    "20": (partial(sparse, 20, 4, 10_000), "DirectLiNGAM"),
    "40": (partial(sparse, 40, 8, 10_000), "DirectLiNGAM"),
    "100": (partial(sparse, 100, 15, 10_000), "DirectLiNGAM"),
    "dag_dense": (KINDS["dag_dense"], "DirectLiNGAM"),
    "dag_gaussian": (KINDS["dag_gaussian"], "FLOP"),
}
# (variables, latents, rows)
ALONE = [(20, 5, 100_000), (50, 10, 100_000), (200, 30, 100_000), (500, 50, 10_000)]


def beside(ask, name, seed):
    """The estimator's F1 and seconds, then the peer's. An edge that it leaves open counts half."""
    draw, peer = BESIDE[name]
    (X, B, Lambda), found = draw(seed), []
    ours = seconds(lambda: found.append(scores(X, B, Lambda)["f1"]))
    theirs = seconds(lambda: found.append(np.abs(ask(peer, X)[0])))
    claimed = found[1] if peer == "FLOP" else found[1] > 0
    true = np.count_nonzero(B) + np.count_nonzero(Lambda)
    return found[0], ours, 2 * claimed[B != 0].sum() / (claimed.sum() + true), theirs


def command(folder):
    from lvlingam.cli import main

    with open(folder / "log", "w") as log:
        sys.stdout = sys.stderr = log
        main(["run", str(folder / "X.parquet"), "--out", str(folder / "run"), "--no-server"])


def alone(size, seed):
    """The F1, seconds and peak GB of `lvlingam run`, in a fresh process."""
    X, B, Lambda = sparse(*size, seed)
    with tempfile.TemporaryDirectory() as name:
        pd.DataFrame(X).add_prefix("x").to_parquet(Path(name) / "X.parquet", row_group_size=20_000)
        time, peak, _ = apart(command, Path(name))
        result = Result.load(Path(name) / "run").to_dict()
    return score(B, Lambda, result["B"], result["Lambda"])["f1"], time, peak


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition(":")[0])
    parser.add_argument("--beside", nargs="*", choices=BESIDE, default=list(BESIDE))
    parser.add_argument("--alone", nargs="*", type=int, default=[size[0] for size in ALONE])
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    peers.add_option(parser)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    header = ["Table", "F1", "Time", "Peer", "Its F1", "Over its time", "In the slowest seed"]
    print(markdown(header, []), end="")
    with peers.worker(options.peers) as ask:
        beside(ask, "20", 0)  # start-up is not timed
        for name in options.beside:
            f1, time, other, its = np.transpose([beside(ask, name, seed) for seed in seeds])
            ratios = f"{time.sum() / its.sum():.1f} ×", f"{(time / its).max():.1f} ×"
            cells = f"{f1.mean():.2f}", f"{time.mean():.1f} s", BESIDE[name][1]
            print(row([name, *cells, f"{other.mean():.2f}", *ratios]), flush=True)
    print("\n" + markdown(["Variables, latents", "Rows", "F1", "Time", "Peak"], []), end="")
    for size in (size for size in ALONE if size[0] in options.alone):
        f1, time, peak = np.transpose([alone(size, seed) for seed in seeds])
        cells = f"{f1.mean():.2f}", f"{time.mean():.0f} s", f"{peak.max():.1f} GB"
        print(row([f"{size[0]}, {size[1]}", f"{size[2]:,}", *cells]), flush=True)
