"""Factors, weak latents, Gaussian and dense graphs: python -m benchmarks.structures

Each system obeys the model. F1 is over the edges and the latents' direct children.
"""

import time
from functools import partial

import numpy as np

from benchmarks.cases import random_graph, sample, score
from benchmarks.common import fitted, in_parallel, markdown, run_parts


def _noise(rng: np.random.Generator, shape: tuple[int, int], gaussian: bool) -> np.ndarray:
    return rng.normal(size=shape) if gaussian else (rng.gamma(2.0, size=shape) - 2) / np.sqrt(2)


def _observed(rng: np.random.Generator, inputs: np.ndarray, B: np.ndarray, Lam: np.ndarray):
    """Standardised and shuffled, so that neither scale nor position gives anything away."""
    X, order = inputs @ np.linalg.inv(np.eye(len(B)) - B).T, rng.permutation(len(B))
    return ((X - X.mean(axis=0)) / X.std(axis=0))[:, order], B[np.ix_(order, order)], Lam[order]


def factors(
    seed: int, k: int, items: int, n: int, tie: float = 0.45, edges: int = 0, gaussian: bool = False
):
    """k factors with their own items. Each factor causes the next, and a few items cause others."""
    rng, p = np.random.default_rng([seed, k, items]), k * items
    F = _noise(rng, (n, k), gaussian)
    for h in range(1, k):
        F[:, h] = tie * F[:, h - 1] + np.sqrt(1 - tie**2) * F[:, h]
    Lam, B = np.repeat(np.eye(k), items, axis=0) * rng.uniform(0.6, 0.9, (p, 1)), np.zeros((p, p))
    for effect in rng.choice(range(items, p), edges, replace=False):
        B[effect, rng.integers(effect // items * items)] = rng.uniform(0.3, 0.6)
    return _observed(rng, F @ Lam.T + 0.6 * _noise(rng, (n, p), gaussian), B, Lam)


def questionnaire(seed: int, rated: bool):
    """Gaussian factors whose items are five-point ratings, or bent by a monotone function."""
    X, B, Lam = factors(seed, k=3 + seed % 2, items=3 + seed % 3, n=1_500, gaussian=True)
    rng, width = np.random.default_rng([seed, 9]), len(B)
    X = (X + 0.6 * rng.normal(size=X.shape)) / np.hypot(1, 0.6)
    if rated:
        cuts = [-1.3, -0.45, 0.45, 1.3] + rng.uniform(-0.8, 0.8, (width, 1))
        return 1.0 + (X[..., None] > cuts).sum(axis=2), B, Lam
    rates = rng.uniform(-0.45, 0.45, width)
    return np.expm1(rates * X) / rates, B, Lam


def weak(seed: int, p: int, q: int, n: int):
    """Latents with loadings of 0.1 to 0.25, which only many rows can show."""
    rng, (_, B, Lam) = (
        np.random.default_rng([seed, p]),
        sample(random_graph(p, q, seed), 10, seed, "signed"),
    )
    Lam = np.sign(Lam) * rng.uniform(0.1, 0.25, Lam.shape)
    return _observed(rng, _noise(rng, (n, q), False) @ Lam.T + _noise(rng, (n, p), False), B, Lam)


def dag(seed: int, p: int, degree: int, n: int, gaussian: bool = False):
    """An Erdős-Rényi graph with no latent."""
    rng = np.random.default_rng([seed, p, degree])
    B = (
        np.tril(rng.random((p, p)) < degree / (p - 1), -1)
        * rng.uniform(0.25, 1, (p, p))
        * rng.choice([-1, 1], (p, p))
    )
    return _observed(
        rng, _noise(rng, (n, p), gaussian) * rng.uniform(0.7, 1.4, p), B, np.zeros((p, 0))
    )


KINDS = {
    "factors_3x3": partial(factors, k=3, items=3, n=5_000),
    "factors_6x5": partial(factors, k=6, items=5, n=2_000),
    "factors_4x10": partial(factors, k=4, items=10, n=3_000, tie=0.0),
    "factors_gaussian": partial(factors, k=4, items=4, n=1_000, gaussian=True),
    "factors_and_edges": partial(factors, k=4, items=4, n=5_000, edges=3),
    "factors_rated": partial(questionnaire, rated=True),
    "factors_bent": partial(questionnaire, rated=False),
    "weak_8": partial(weak, p=8, q=2, n=2_000_000),
    "weak_30": partial(weak, p=30, q=8, n=2_000_000),
    "dag_gaussian": partial(dag, p=20, degree=4, n=2_000, gaussian=True),
    "dag_dense": partial(dag, p=30, degree=12, n=5_000),
}


def one(kind, seed):
    X, B, Lambda = KINDS[kind](seed)
    start, model = time.process_time(), fitted(X)
    firm = model.result_.edges.query("grade == 'firm'")
    false = sum(not B[int(e.effect[1:]), int(e.cause[1:])] for e in firm.itertuples())
    f1 = score(B, Lambda, model.adjacency_matrix_, model.latent_matrix_)["f1"]
    return f1, false, model.latent_matrix_.shape[1], Lambda.shape[1], time.process_time() - start


def table(kinds, seeds):
    rows = []
    for kind in kinds:
        f1, *counts, seconds = np.mean(in_parallel(one, [(kind, seed) for seed in seeds]), axis=0)
        rows.append([f"`{kind}`", f"{f1:.2f}", *(f"{x:.1f}" for x in counts), f"{seconds:.0f} s"])
    return markdown(["Kind", "F1", "False firm edges", "Latents", "True latents", "CPU time"], rows)


if __name__ == "__main__":
    families = {
        name: [kind for kind in KINDS if kind.startswith(name)]
        for name in ("factors", "weak", "dag")
    }
    run_parts(__doc__, {name: partial(table, kinds) for name, kinds in families.items()}, seeds=4)
