"""How often the default method finds the true graph: python -m benchmarks.accuracy

Each figure is exact graph / exact observed DAG / F1, as a mean over graphs and seeds.
"""

from itertools import product

import pandas as pd

from benchmarks.cases import GRAPHS, sample
from benchmarks.common import in_parallel, markdown, run_parts, scores, triple
from benchmarks.distortions import FLAWS, flawed

SIZES = [
    *(("paper", rows) for rows in (1_000, 10_000, 100_000)),
    *(("signed", rows) for rows in (10_000, 100_000)),
    *((setting, 100_000) for setting in ("laplace", "uniform")),
]
FLAWED_ROWS = 50_000


def one(graph, seed, setting, rows, flaw=None, level=None):
    given = GRAPHS[graph], rows, seed, setting
    return scores(*(flawed(*given, flaw, level) if flaw else sample(*given)))


def cells(seeds, *condition, graphs=GRAPHS):
    jobs = [(graph, seed, *condition) for graph, seed in product(graphs, seeds)]
    runs = pd.DataFrame(in_parallel(one, jobs))
    shares = runs.poor, runs.p < 0.05, runs.p > 0.95
    return triple(runs.mean()), *(f"{share.mean():.0%}" for share in shares)


def settings(seeds):
    rows = [(setting, f"{n:,}", *cells(seeds, setting, n)) for setting, n in SIZES]
    return markdown(("Setting", "Rows", "Measured", "Called `poor`", "p < 0.05", "p > 0.95"), rows)


def more_rows(seeds):
    """On the same few seeds at every size."""
    sizes, few = (10**5, 10**6, 10**7), seeds[: max(len(seeds) // 4, 1)]
    rows = [
        (s, *("{}, {} poor".format(*cells(few, s, n)) for n in sizes)) for s in ("paper", "signed")
    ]
    return markdown((f"Setting, {len(few)} seeds", *(f"{n:,}" for n in sizes)), rows)


def twin_latents(seeds):
    """The two graphs that have two latents on the same children."""
    names = ("paper", "signed", "uniform")
    rows = [
        (graph, *(cells(seeds, setting, 10**6, graphs=[graph])[0] for setting in names))
        for graph in ("figure1", "triangle2")
    ]
    return markdown(("Graph, 1,000,000 rows", *names), rows)


def flaws(seeds):
    few, conditions = seeds[: max(len(seeds) // 4, 1)], [(None, None)]
    conditions += [(flaw, level) for flaw, levels in FLAWS.items() for level in levels]
    rows = [
        (flaw or "none", level or "", *cells(few, "paper", FLAWED_ROWS, flaw, level)[:2])
        for flaw, level in conditions
    ]
    return markdown((f"Flaw, {len(few)} seeds", "Level", "Measured", "Called `poor`"), rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (settings, more_rows, twin_latents, flaws)}
    run_parts(__doc__, parts, seeds=20)
