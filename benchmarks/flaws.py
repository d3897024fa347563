"""The default method on tables with one flaw each, beside VARLiNGAM: python -m benchmarks.flaws

F1 is over all edges, latents included. A run misleads if it has a false edge or latent, and the
verdict `good`.
"""

import argparse
from contextlib import nullcontext

import numpy as np
import pandas as pd

from benchmarks.cases import random_graph, score
from benchmarks.common import fitted, in_parallel, markdown
from benchmarks.flawed import KINDS, flawed
from benchmarks.study import peers

GROUPED, WIDE = "batches, with `group`", "holes, 40 columns"
ROWS = [*KINDS, GROUPED, WIDE]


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
        "Lagged F1": lagged_f1(case, lagged),
        "steps": set(result.preparation.step),
    }


def var_lingam(ask, kind, seed):
    """On the complete rows, with its usual settings. It knows no latents."""
    case = case_of(kind, seed)
    width = len(case.B)
    try:
        matrices, Lambda = ask("VARLiNGAM", case.X[~np.isnan(case.X).any(axis=1)])
    except peers.PeerFailed:
        return {"VARLiNGAM's F1": 0.0}
    lagged = {(i // width, j, i % width) for j, i in np.argwhere(matrices).tolist() if i >= width}
    return {
        "VARLiNGAM's F1": score(case.B, case.Lam, matrices[:, :width], Lambda)["f1"],
        "Its lagged F1": lagged_f1(case, lagged),
    }


def line(kind, seeds, ask):
    runs = pd.DataFrame(in_parallel(ours, [(kind, seed) for seed in seeds]))
    steps = pd.Series([step for some in runs.pop("steps") for step in sorted(some)]).value_counts()
    if ask:
        runs = runs.join(pd.DataFrame([var_lingam(ask, kind, seed) for seed in seeds]))
    figures = {name: "" if np.isnan(x) else f"{x:.2f}" for name, x in runs.mean().items()}
    repairs = ", ".join(f"`{step}` {count}" for step, count in steps.items())
    return {"Flaw": kind, **figures, f"Repairs, in {len(seeds)} runs": repairs}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="KIND")
    parser.add_argument("--seeds", type=int, default=16, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    peers.add_option(parser)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with peers.worker(options.peers) if options.peers.exists() else nullcontext() as ask:
        lines = pd.DataFrame([line(kind, seeds, ask) for kind in options.only]).fillna("")
    print(markdown(list(lines), lines.to_numpy()))
