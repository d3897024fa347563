"""The default method on tables with one flaw each, beside its peers: python -m benchmarks.flaws

F1 is over all edges, latents included. A run misleads if it has a false edge or latent, and the
verdict `good`. Coverage is the share of the true edges' 95% intervals that hold the mean slope.

Tables with categories are in `benchmarks.categories`, and weighted samples and panels in
`benchmarks.designs`.
"""

import argparse
from contextlib import nullcontext

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from benchmarks.cases import random_graph, score
from benchmarks.common import fitted, in_parallel, markdown, row
from benchmarks.flawed import KINDS, flawed
from benchmarks.study import peers

GROUPED, WIDE = "batches, with `group`", "holes, 40 columns"
ROWS = [*KINDS, GROUPED, WIDE]
SLOPES_KNOWN = ("clean", "counts", "zeros")  # most other kinds change the units or the slopes
PEERS = ("DirectLiNGAM", "FLOP")
COLUMNS = [
    "F1",
    *PEERS,
    "`good`",
    "Misled",
    "Firm: true / found",
    "Coverage",
    "Lagged F1",
    "VARLiNGAM's",
]


def case_of(kind, seed):
    if kind == WIDE:
        return flawed("holes", seed, graph=random_graph(40, 6, seed))
    return flawed("batches" if kind == GROUPED else kind, seed)


def lagged_f1(case, found):
    """`found` holds (lag, effect, cause). A variable's effects on itself count."""
    true = {(1, j, i) for j, i in np.argwhere(case.lagged).tolist()}
    return 2 * len(true & found) / (len(true) + len(found)) if true else np.nan


def ours(kind, seed):
    case = case_of(kind, seed)
    table, options = pd.DataFrame(case.X), {}
    if kind == GROUPED:
        table["batch"], options = case.batch, {"group": "batch"}
    model = fitted(table, **options)
    B, Lambda, result = model.adjacency_matrix_, model.latent_matrix_, model.result_
    invented = ((B != 0) & (case.B == 0)).any() or Lambda.shape[1] > case.Lam.shape[1]
    lagged = {(e.lag, int(e.effect), int(e.cause)) for e in result.lagged_edges.itertuples()}
    return {
        "F1": score(case.B, case.Lam, B, Lambda)["f1"],
        "Misled": float(invented and result.fit.verdict == "good"),
        "`good`": float(result.fit.verdict == "good"),
        "Lagged F1": lagged_f1(case, lagged),
        "covered": covered(result.edges, case.B) * (kind in SLOPES_KNOWN),
        "counts": firm_counts(case, result, Lambda),
    }


def covered(edges, truth):
    """Of the true edges that have an interval: how many hold the truth, and how many there are."""
    pairs = ((e.interval, truth[int(e.effect), int(e.cause)]) for e in edges.itertuples())
    hits = [ends[0] <= value <= ends[1] for ends, value in pairs if value and ends is not None]
    return np.array([sum(hits), len(hits)])


def firm_counts(case, result, Lambda):
    """Of edges, a latent's too: how many are firm and true, how many firm, and how many true."""
    overlap = (Lambda != 0).T.astype(int) @ (case.Lam != 0)
    columns = {name: case.B[:, int(name)] for name in result.variables}
    for found, true in zip(*linear_sum_assignment(overlap, maximize=True), strict=True):
        columns[result.latents[found]] = case.Lam[:, true]
    edges = pd.concat([result.edges, result.latent_edges]).query("grade == 'firm'")
    right = sum(
        e.cause in columns and columns[e.cause][int(e.effect)] != 0 for e in edges.itertuples()
    )
    return np.array([right, len(edges), np.count_nonzero(case.B) + np.count_nonzero(case.Lam)])


def theirs(ask, kind, seed):
    """On the complete rows, with their usual settings. They know no latents."""
    case, found = case_of(kind, seed), {}
    X, width = case.X[~np.isnan(case.X).any(axis=1)], len(case.B)
    for peer in PEERS:
        weights = peers.edge_weights(ask, peer, X)
        edges = weights.sum() + np.count_nonzero(case.B) + np.count_nonzero(case.Lam)
        found[peer] = 2 * weights[case.B != 0].sum() / edges if edges else 1.0
    if case.lagged.any():
        entries = np.argwhere(ask("VARLiNGAM", X)[0]).tolist()
        lagged = {(i // width, j, i % width) for j, i in entries if i >= width}
        found["VARLiNGAM's"] = lagged_f1(case, lagged)
    return found


def runs_of(kind, seeds, ask):
    runs = pd.DataFrame(in_parallel(ours, [(kind, seed) for seed in seeds]))
    if not ask or kind == WIDE:  # where DirectLiNGAM takes a minute a table
        return runs
    return runs.join(pd.DataFrame([theirs(ask, kind, seed) for seed in seeds]))


def line(kind, runs):
    right, firm, true = runs.counts.sum()
    means = runs.drop(columns=["counts", "covered"]).mean()
    figures = {name: "" if np.isnan(x) else f"{x:.2f}" for name, x in means.items()}
    figures["Firm: true / found"] = f"{right / max(firm, 1):.2f} / {right / true:.2f}"
    hits, intervals = runs.covered.sum()
    figures["Coverage"] = f"{hits / intervals:.2f}" if intervals else ""
    return [kind, *(figures.get(name, "") for name in COLUMNS)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="KIND")
    parser.add_argument("--seeds", type=int, default=16, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    peers.add_option(parser)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with peers.worker(options.peers) if options.peers.exists() else nullcontext() as ask:
        print(markdown(["Flaw", *COLUMNS], []), end="")
        every = {}
        for kind in options.only:
            every[kind] = runs_of(kind, seeds, ask)
            print(row(line(kind, every[kind])), flush=True)
    if kinds := [every[kind] for kind in KINDS if kind in every]:
        print(row(line(f"These {len(kinds)} kinds", pd.concat(kinds))))
