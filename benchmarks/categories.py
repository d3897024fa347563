"""The default method on tables with categories: python -m benchmarks.categories

A category counts as one variable. F1 is over all edges, latents included. Coverage is the share of
the 95% intervals that hold the true coefficient, among the true edges that were found.
"""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from benchmarks.cases import random_graph, score
from benchmarks.common import fitted, run_kinds
from benchmarks.flawed import SIZES, standard

KINDS = {
    "categories": "a third of the variables that nothing causes are categories of 2 to 8 levels",
    "associated": "two more categories, which are associated, each act on two variables",
    "many levels": "the categories have 12 to 24 levels",
    "one-hot": "the categories are columns of 0 and 1, with or without the first level's",
    "short": "1,000 rows",
}
COLUMNS = ["F1", "`good`", "Firm: true / found", "Coverage", "Of the contrasts"]


def table_of(kind, seed):
    """The table, B and Λ with a category as one variable, and each level's effects (p,)."""
    graph, n = random_graph(*SIZES[seed % len(SIZES)], seed), 1000 if kind == "short" else 10_000
    rng, more = np.random.default_rng([seed, 4]), 2 * (kind == "associated")
    caused = {effect for _, effect in graph.edges}.union(*graph.latents)
    more = more or int(len(caused) == graph.p)  # a graph without such a variable gets one
    p, q = graph.p + more, len(graph.latents)

    def sizes(count):
        return rng.uniform(0.5, 0.9, count) * rng.choice([-1, 1], count)

    B, Lam = np.zeros((p, p)), np.zeros((p, q))
    for cause, effect in graph.edges:
        B[more + effect, more + cause] = sizes(1)[0]
    for h, children in enumerate(graph.latents):
        Lam[np.add(children, more), h] = [1.0, *sizes(len(children) - 1)]
    for i in range(more):
        B[more + rng.choice(graph.p, 2, replace=False), i] = sizes(2)
    roots = [j for j in rng.permutation(p).tolist() if not (B[j].any() or Lam[j].any())]
    roots.sort(key=lambda j: not B[:, j].any())
    chosen = range(more) if more else roots[: max(1, round(len(roots) / 3))]
    shapes = rng.uniform(0.5, 2.0, p + q)
    sources = standard(rng.gamma(shapes, size=(n, p + q))) * rng.choice([-1, 1], p + q)
    X, effects, columns, common = sources[:, p:] @ Lam.T, {}, {}, rng.random(n)
    for j in range(p):
        if j not in chosen:
            columns[str(j)] = X[:, j] = X[:, j] + sources[:, j]
            X += np.outer(X[:, j], B[:, j])
            continue
        count = rng.integers(12, 25) if kind == "many levels" else rng.integers(2 + (more > 1), 9)
        drawn = np.where(rng.random(n) < 0.7 * (more > 1), common, rng.random(n))
        level = np.searchsorted(rng.dirichlet(np.full(count, 6)).cumsum()[:-1], drawn)
        shifts = rng.normal(size=(count, p))  # each effect has its own pattern over the levels
        shifts *= B[:, j] / shifts[level].std(axis=0)
        X += shifts[level]
        labels = np.array([chr(ord("a") + k) for k in range(count)])
        columns[str(j)], effects[str(j)] = labels[level], dict(zip(labels, shifts, strict=True))
    return pd.DataFrame(columns).iloc[:, rng.permutation(p)], B, Lam, effects


def ours(kind, seed):
    table, B, Lam, effects = table_of(kind, seed)
    if kind == "one-hot":
        result = fitted(pd.get_dummies(table, drop_first=bool(seed % 2))).result_
    else:
        result = fitted(table, categories="auto").result_
    at = {name: int(name.replace("_", "=").partition("=")[0]) for name in result.variables}
    found, loadings, firm = np.zeros(B.shape), np.zeros((len(B), len(result.latents))), set()
    loadings[[*at.values()]] = result.Lambda
    hits = {"Coverage": [], "Of the contrasts": []}
    for edge in result.edges.itertuples():
        j, i = at[edge.effect], at[edge.cause]
        found[j, i], true = 1, B[j, i]
        firm |= {(j, i, bool(true))} if edge.grade == "firm" else set()
        if shifts := effects.get(str(i)):
            own = {name[len(str(i)) + 1 :] or "b" for name in at if at[name] == i}
            base = min(shifts.keys() - own)
            true = (shifts[edge.cause[len(str(i)) + 1 :] or "b"] - shifts[base])[j]
        for name in list(hits)[: 1 + bool(shifts)] if B[j, i] and edge.interval else ():
            hits[name].append(edge.interval[0] <= true <= edge.interval[1])
    overlap = (loadings != 0).T.astype(int) @ (Lam != 0)
    matched = dict(zip(*linear_sum_assignment(overlap, maximize=True), strict=True))
    for edge in result.latent_edges.query("grade == 'firm'").itertuples():
        j, h = at[edge.effect], result.latents.index(edge.cause)
        firm.add((j, edge.cause, h in matched and bool(Lam[j, matched[h]])))
    counts = sum(right for *_, right in firm), len(firm), np.count_nonzero(np.hstack([B, Lam]))
    return hits | {
        "F1": score(B, Lam, found, loadings)["f1"],
        "`good`": float(result.fit.verdict == "good"),
        "counts": np.array(counts),
    }


def line(kind, runs):
    right, firm, true = runs.counts.sum()
    cells = {name: f"{runs[name].mean():.2f}" for name in COLUMNS[:2]}
    cells |= {name: f"{np.mean(runs[name].sum()):.2f}" for name in COLUMNS[3:]}
    cells["Firm: true / found"] = f"{right / max(firm, 1):.2f} / {right / true:.2f}"
    return [kind, *(cells[name] for name in COLUMNS)]


if __name__ == "__main__":
    run_kinds(__doc__, KINDS, ["Table", *COLUMNS], ours, line)
