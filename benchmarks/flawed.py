"""Tables that obey the model only roughly, each in one way that measured data does."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from benchmarks.cases import Structure, random_graph
from benchmarks.counted import AMOUNTS, COUNTS, mechanism

KINDS = {
    "clean": "nothing",
    "curve": "a third of the edges bend or saturate a little",
    "spread": "a third of the variables have noise that grows with a parent",
    "outliers": "one cell in 1,000 is a glitch of 10 to 30 standard deviations",
    "sentinel": "2% of the cells of two columns hold -999",
    "log_scale": "every column is the exponential of the linear variable",
    "rounded": "values are rounded to half a standard deviation",
    "likert": "every column has seven levels",
    "censored": "a third of the columns have a detection limit at their 15th percentile",
    "binary_cause": "the variables that nothing causes are 0 or 1",
    "counts": "a third of the columns are counts, with various links and dispersions",
    "zeros": "a third of the columns are amounts with many zeros, of various kinds",
    "gaussian_mix": "a third of the disturbances are Gaussian",
    "heavy": "disturbances have a t distribution with 3 degrees of freedom",
    "sensor": "every column has Gaussian measurement error of 0.2 standard deviations",
    "drift": "every column drifts slowly along the rows",
    "batches": "five runs of rows, each shifted by its own offsets",
    "series": "each variable also depends on its own last value, and some on another's",
    "holes": "a tenth of all cells are missing, at random",
    "short": "300 rows",
}
SIZES = [(4, 0), (4, 1), (6, 0), (6, 1), (8, 1), (8, 2), (10, 0), (10, 2)]  # variables, latents


@dataclass(frozen=True)
class Case:
    """``lagged[j, i]`` is the effect on X_j of X_i one row earlier. `batch` labels each row."""

    X: np.ndarray
    B: np.ndarray
    Lam: np.ndarray
    lagged: np.ndarray
    batch: np.ndarray


def standard(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(axis=0)) / x.std(axis=0)


def flawed(kind: str, seed: int, n: int = 10_000, graph: Structure | None = None) -> Case:
    """One table. A seed gives every kind the same graph, whose size cycles through SIZES."""
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}")
    graph = graph or random_graph(*SIZES[seed % len(SIZES)], seed)
    p, q, n = graph.p, len(graph.latents), 300 if kind == "short" else n
    rng, flaw = (
        np.random.default_rng([seed, 1]),
        np.random.default_rng([seed, zlib.crc32(kind.encode())]),
    )

    B, Lam = np.zeros((p, p)), np.zeros((p, q))
    for cause, effect in graph.edges:
        B[effect, cause] = rng.uniform(0.5, 0.9) * rng.choice([-1, 1])
    for h, (first, *others) in enumerate(graph.latents):
        Lam[first, h] = 1.0
        Lam[others, h] = rng.uniform(0.5, 0.9, len(others)) * rng.choice([-1, 1], len(others))
    order = rng.permutation(p)
    sources = standard(rng.gamma(rng.uniform(0.5, 2.0, p + q), size=(n, p + q))) * rng.choice(
        [-1, 1], p + q
    )

    def a_third(items: list) -> list:
        chosen = flaw.permutation(len(items))[: max(1, round(len(items) / 3))]
        return [items[i] for i in chosen]

    if kind == "heavy":
        sources = flaw.standard_t(3, sources.shape) / np.sqrt(3)
    if kind == "gaussian_mix":
        for j in a_third(list(range(p))):
            sources[:, j] = flaw.normal(size=n)
    bent = a_third(list(graph.edges)) if kind == "curve" else []
    growing = {j: i for i, j in a_third(list(graph.edges))} if kind == "spread" else {}
    mechanisms = {"counts": COUNTS, "zeros": AMOUNTS}.get(kind)
    counted = {j: flaw.choice(mechanisms) for j in a_third(list(range(p)))} if mechanisms else {}

    X = np.zeros((n, p))
    for j in range(p):
        noise = sources[:, j]
        if j in growing:
            noise = noise * np.exp(0.4 * np.tanh(standard(X[:, growing[j]])))
        X[:, j] = X @ B[j] + sources[:, p:] @ Lam[j] + noise
        if j in counted:  # B then holds mean slopes, and the effects keep their usual size
            size = X[:, j].std()
            X[:, j], slopes = mechanism(counted[j], X[:, j] - noise, noise, flaw)
            B[j], Lam[j] = B[j] * slopes.mean(), Lam[j] * slopes.mean()
            B[:, j] *= size / X[:, j].std()
        for i in (i for i, effect in bent if effect == j):
            z, size = standard(X[:, i]), X[:, i].std()
            curve = (
                2.5 * np.tanh(z / 2.5)
                if flaw.random() < 0.5
                else z + 0.08 * np.sign((z**3).mean()) * z**2
            )
            X[:, j] += B[j, i] * size * (curve - z)
        if kind == "binary_cause" and not B[j].any() and not Lam[j].any():
            X[:, j] = 2.0 * (flaw.random(n) < flaw.uniform(0.2, 0.5))

    lagged, batch, size = np.zeros((p, p)), np.zeros(n, int), X.std(axis=0)
    if kind == "series":
        lagged = np.diag(flaw.uniform(0.3, 0.8, p))
        for j in a_third(list(range(1, p))):
            lagged[j, flaw.integers(j)] = flaw.uniform(0.2, 0.4) * flaw.choice([-1, 1])
        step = np.linalg.solve(np.eye(p) - B, lagged)
        for t in range(1, n):
            X[t] += step @ X[t - 1]
    elif kind == "outliers":
        hit = flaw.random(X.shape) < 0.001
        X = X + hit * size * flaw.uniform(10, 30, X.shape) * flaw.choice([-1, 1], X.shape)
    elif kind == "sentinel":
        X = X / size * 10 + 100
        for j in flaw.choice(p, 2, replace=False):
            X[flaw.random(n) < 0.02, j] = -999
    elif kind == "log_scale":
        X = np.exp(0.7 * X / size * np.sign((standard(X) ** 3).mean(axis=0)))
    elif kind == "rounded":
        X = np.round(2 * X / size)
    elif kind == "likert":
        X = np.clip(np.round(1.3 * standard(X) + 4), 1, 7)
    elif kind == "censored":
        for j in a_third(list(range(p))):
            X[:, j] = np.maximum(X[:, j], np.quantile(X[:, j], 0.15))
    elif kind == "sensor":
        X = X + 0.2 * size * flaw.normal(size=X.shape)
    elif kind == "drift":
        X = X + 0.5 * size * standard(
            lfilter([1], [1, -0.999], flaw.normal(size=X.shape).cumsum(axis=0), axis=0)
        )
    elif kind == "batches":
        batch = np.searchsorted(np.sort(flaw.uniform(0.1 * n, 0.9 * n, 4)), np.arange(n))
        X = X + size * flaw.normal(size=(5, p))[batch]
    elif kind == "holes":
        X[flaw.random(X.shape) < 0.1] = np.nan
    square = np.ix_(order, order)
    return Case(X[:, order], B[square], Lam[order], lagged[square], batch)
