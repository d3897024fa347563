"""The graphs of `cases`, distorted mildly or strongly. `flawed` has more kinds."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.cases import Structure, sample

Array = NDArray[np.float64]

# Each flaw at a mild and at a strong level.
FLAWS = {
    "bend": (0.1, 0.3),  # this share of each effect saturates, as a tanh two deviations wide
    "rounding": (0.25, 1.0),  # values are rounded to steps of this many deviations
    "noise": (0.2, 0.5),  # half of the sensors add Gaussian noise of this many deviations
    "outliers": (3, 30),  # this many cells are off by 20 to 50 deviations
}


def flawed(
    graph: Structure, rows: int, seed: int, setting: str, flaw: str, level: float
) -> tuple[Array, Array, Array]:
    """Like `cases.sample`, with one flaw."""
    X, B, Lam = sample(graph, rows, seed, setting)
    rng, spread, width = np.random.default_rng([seed, 1]), X.std(axis=0), graph.p
    if flaw == "bend":
        inputs = X - X @ B.T
        for _ in range(width):  # each sweep settles one more generation
            X = inputs + ((1 - level) * X + level * 2 * spread * np.tanh(X / (2 * spread))) @ B.T
    elif flaw == "rounding":
        X = np.round(X / (level * spread)) * level * spread
    elif flaw == "noise":
        noisy = rng.permutation(width) < (width + 1) // 2
        X = X + rng.normal(size=X.shape) * level * spread * noisy
    elif flaw == "outliers":
        count = int(level)
        cells = rng.integers(rows, size=count), rng.integers(width, size=count)
        X[cells] += rng.choice([-1, 1], count) * rng.uniform(20, 50, count) * spread[cells[1]]
    return X, B, Lam
