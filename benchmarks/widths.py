"""Time, memory and accuracy as tables get wider, at 100,000 rows: python -m benchmarks.widths"""

import numpy as np

from benchmarks.cases import GRAPHS, random_graph, sample
from benchmarks.common import apart, fitted, markdown, run_parts, scores, seconds

ROWS = 100_000
# (variables, latents, method): the target, and the share of the seeds that is run
WIDE = {
    (10, 3, "refined"): ("0.95, 20 s, 1 GB", 1),
    (20, 5, "refined"): ("0.90, 120 s, 2 GB", 1),
    (50, 10, "refined"): ("0.80, 900 s, 4 GB", 0.3),
    (20, 5, "paper"): ("finishes", 0.3),
}


def narrow(seeds):
    """The estimator in a process that has already fitted a table as wide."""
    rows = []
    for width, target in ((3, 1), (5, 3)):
        graphs = [graph for graph in GRAPHS.values() if graph.p == width]
        fitted(sample(graphs[0], 1000, 0)[0])
        times = [seconds(fitted, sample(g, ROWS, seed)[0]) for g in graphs for seed in seeds]
        rows.append((width, f"{target} s", f"{np.median(times):.2f} s", f"{max(times):.2f} s"))
    return markdown(("Variables", "Target", "Median", "Slowest"), rows)


def one(width, latents, method, seed):
    return scores(*sample(random_graph(width, latents, seed), ROWS, seed), method=method)["f1"]


def wide(seeds):
    """Each run in a fresh process. Its time includes drawing the data."""
    rows = []
    for (width, latents, method), (target, share) in WIDE.items():
        some = seeds[: max(round(share * len(seeds)), 1)]
        times, peaks, f1 = np.transpose([apart(one, width, latents, method, s) for s in some])
        figures = f"{f1.mean():.2f}", f"{np.median(times):.0f} s", f"{times.max():.0f} s"
        rows.append((f"{width}, {latents}", method, len(some), target, *figures))
        rows[-1] += (f"{peaks.max():.2f} GB",)
    header = "Variables, latents", "Method", "Seeds", "Target", "F1", "Median", "Slowest", "Peak"
    return markdown(header, rows)


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (narrow, wide)}, seeds=10)
