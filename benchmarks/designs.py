"""The default method on weighted samples and on panels: python -m benchmarks.designs

F1 is over all edges of one row, latents included. Coverage is the share of the 95% intervals of
true edges that hold the true coefficient, among the edges that were found.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.cases import score
from benchmarks.common import fitted, run_kinds
from benchmarks.flawed import flawed, standard
from benchmarks.flaws import covered, firm_counts, lagged_f1

KINDS = {
    "weights": "a row's chance to be sampled depends on its outcomes, and varies up to fivefold",
    "weights, very unequal": "the same, up to fiftyfold",
    "panel": "eight waves, with a level for each subject, a shock in each period, and lags",
    "panel, 4 waves": "the same with four waves",
    "panel, 3 waves": "the same with three waves",
    "panel, 25 waves": "the same with 25 waves, of which a tenth of the rows are absent",
    "panel, no lags": "five waves, with levels and shocks but no lags",
}
WAVES = {"panel": 8, "panel, no lags": 5} | {f"panel, {n} waves": n for n in (3, 4, 25)}
COLUMNS = ["F1", "`good`", "Firm: true / found", "Coverage", "Lagged F1", "Lagged coverage"]
BURN_IN = 30


def weighted(seed, ratio, n=10_000):
    """A sample of a clean population, its options and its truth. A weight is 1 over a chance."""
    case, rng = flawed("clean", seed, n=8 * n), np.random.default_rng([seed, 2])
    effects = np.flatnonzero(case.B.any(axis=1) | case.Lam.any(axis=1))
    z = standard(standard(case.X[:, rng.choice(effects, 2)]) @ rng.uniform(0.5, 1, 2))
    lean = [expit(2 * z), expit(-2 * z), 1.0 * (z > 0.3), np.exp(-z * z)][seed // 2 % 4]
    chance = 1 / ratio + (1 - 1 / ratio) * lean
    kept = np.flatnonzero(rng.random(len(z)) < chance)[:n]
    return pd.DataFrame(case.X[kept]).assign(w=1 / chance[kept]), {"weights": "w"}, case


def panel(seed, waves, n=10_000, lags=True):
    """The subjects' levels correlate between variables, and so do the periods' shocks."""
    subjects, rng = n // waves, np.random.default_rng([seed, 3])
    case = flawed("clean", seed, n=subjects * (waves + BURN_IN))
    p, lagged = len(case.B), flawed("series", seed, n=10).lagged * lags
    total = np.linalg.inv(np.eye(p) - case.B)
    own, shocks = (
        (rng.normal(size=(count, p)) + rng.normal(size=(count, 1))) / np.sqrt(2) @ total.T
        for count in (subjects, waves + BURN_IN)
    )
    X = case.X.reshape(-1, subjects, p) + own + shocks[:, None]
    for t in range(1, len(X)):
        X[t] += X[t - 1] @ (total @ lagged).T
    table = pd.DataFrame(X[BURN_IN:].reshape(-1, p))
    table["wave"], table["id"] = np.divmod(np.arange(len(table)), subjects)
    table = table.sample(frac=0.9, random_state=seed) if waves > 20 else table
    return table, {"group": "id", "time": "wave"}, replace(case, lagged=lagged)


def case_of(kind, seed):
    if kind in WAVES:
        return panel(seed, WAVES[kind], lags=kind != "panel, no lags")
    return weighted(seed, 5 if kind == "weights" else 50)


def ours(kind, seed):
    table, options, case = case_of(kind, seed)
    model = fitted(table, **options)
    B, Lambda, result = model.adjacency_matrix_, model.latent_matrix_, model.result_
    lagged = result.lagged_edges
    found = {(e.lag, int(e.effect), int(e.cause)) for e in lagged.itertuples()}
    return {
        "F1": score(case.B, case.Lam, B, Lambda)["f1"],
        "`good`": float(result.fit.verdict == "good"),
        "Lagged F1": lagged_f1(case, found),
        "counts": firm_counts(case, result, Lambda),
        "Coverage": covered(result.edges, case.B),
        "Lagged coverage": covered(lagged[lagged.lag == 1], case.lagged),
    }


def line(kind, runs):
    right, firm, true = runs.counts.sum()
    figures = {name: runs[name].mean() for name in ("F1", "`good`", "Lagged F1")}
    for name in ("Coverage", "Lagged coverage"):
        hits, count = runs[name].sum()
        figures[name] = hits / count if count else np.nan
    cells = {name: "" if np.isnan(x) else f"{x:.2f}" for name, x in figures.items()}
    cells["Firm: true / found"] = f"{right / max(firm, 1):.2f} / {right / true:.2f}"
    return [kind, *(cells[name] for name in COLUMNS)]


if __name__ == "__main__":
    run_kinds(__doc__, KINDS, ["Design", *COLUMNS], ours, line)
