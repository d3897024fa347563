"""F1 of the directed observed edges on real measurements: python -m benchmarks.real FOLDER

FOLDER holds light_tunnel/light_tunnel.csv and sachs/sachs.txt, each beside an edges.csv with the
columns cause and effect.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import fitted, in_parallel, markdown

SUBSET = 0.8  # of the rows, to show how much a figure owes to chance
# name: (file, hidden columns, target)
TABLES = {
    "Light tunnel": ("light_tunnel/light_tunnel.csv", [], 0.75),
    "Light tunnel, green and blue hidden": (
        "light_tunnel/light_tunnel.csv",
        ["green", "blue"],
        0.6,
    ),
    "Sachs": ("sachs/sachs.txt", [], 0.45),
}


def analyse(path, hidden, seed=None):
    """The F1 and the result, on all rows or on a seeded subset."""
    table = pd.read_csv(path, sep=r"[,\t]", engine="python").drop(columns=hidden)
    result = fitted(table if seed is None else table.sample(frac=SUBSET, random_state=seed)).result_
    reference = pd.read_csv(path.with_name("edges.csv"))
    true, found = (
        {pair for pair in zip(edges.cause, edges.effect, strict=True) if pair[0] not in hidden}
        for edges in (reference, result.edges)
    )
    return 2 * len(true & found) / (len(true) + len(found)), result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--subsets", type=int, default=5)
    options, rows = parser.parse_args(), []
    for name, (file, hidden, target) in TABLES.items():
        jobs = [(options.folder / file, hidden, seed) for seed in [None, *range(options.subsets)]]
        (f1, result), *others = in_parallel(analyse, jobs)
        print(f"{name}\n{result}\n")
        spread = [other for other, _ in others] or [np.nan]
        subsets = f"{np.mean(spread):.2f} ({min(spread):.2f} to {max(spread):.2f})"
        found = f"{len(result.edges)}, {len(result.latents)}"
        rows.append((name, f"{target:.2f}", f"{f1:.2f}", subsets, found, result.fit.verdict))
    print(markdown(("Data", "Target", "F1", "On subsets", "Edges, latents", "Verdict"), rows))
