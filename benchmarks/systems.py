"""Simulated systems to experiment on: set a variable, shock it, or change its equation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.cases import NOISES, sample

BURN_IN = 60


@dataclass(frozen=True)
class System:
    """X = level + BX + C X_before + ΛL + scale·e, of which exp(0.3 X) is recorded if `logged`."""

    B: np.ndarray
    Lambda: np.ndarray
    C: np.ndarray
    level: np.ndarray
    scale: np.ndarray
    noise: str
    logged: bool = False

    @classmethod
    def of(cls, graph, seed, noise="gamma", *, lagged=False, logged=False):
        _, B, Lambda = sample(graph, 2, seed, "signed")
        rng, width = np.random.default_rng([seed, 5]), len(B)
        C = np.diag(rng.uniform(0.2, 0.6, width)) * lagged
        return cls(B, Lambda, C, rng.normal(size=width), np.ones(width), noise, logged)

    @property
    def names(self):
        return [f"x{j}" for j in range(len(self.B))]

    def sources(self, rows, rng):
        """Shape (rows, p + q), each with mean about 0 and variance 1."""
        count = sum(self.Lambda.shape)
        if self.noise == "gamma":
            shape = np.linspace(0.7, 2, count)
            return (rng.gamma(shape, size=(rows, count)) - shape) / np.sqrt(shape)
        usual = NOISES[self.noise](np.random.default_rng(0), (100_000, 1))
        return (NOISES[self.noise](rng, (rows, count)) - usual.mean()) / usual.std()

    def step(self, sources, before, held=None):
        """Rows (n, p) on the linear scale. `held` sets variables, by position."""
        width, B = len(self.B), self.B.copy()
        inputs = self.level + self.scale * sources[:, :width] + sources[:, width:] @ self.Lambda.T
        inputs = inputs + before @ self.C.T
        for j, value in (held or {}).items():
            B[j], inputs[:, j] = 0, np.log(value) / 0.3 if self.logged else value
        return np.linalg.solve(np.eye(width) - B, inputs.T).T

    def recorded(self, X):
        return pd.DataFrame(np.exp(0.3 * X) if self.logged else X, columns=self.names)

    def table(self, sources):
        """A row for each of `sources`, as a series if there are lags."""
        X = self.step(sources, np.zeros(len(self.B)))
        if self.C.any():
            slopes = np.linalg.solve(np.eye(len(self.B)) - self.B, self.C)
            before = np.linalg.solve(np.eye(len(slopes)) - slopes, X.mean(axis=0))
            for row in X:
                row += slopes @ before
                before = row
        return self.recorded(X)

    def experiment(self, held, steps=0, rows=300_000):
        """Each variable's mean when some are `held` for 1 + `steps` rows."""
        rng, X = np.random.default_rng(1), np.zeros((1, len(self.B)))
        for step in range(-BURN_IN * bool(self.C.any()), 1 + steps):
            # Without logarithms the means obey the equations, and need no noise.
            sources = self.sources(rows if self.logged else 1, rng) * self.logged
            X = self.step(sources, X, held if step >= 0 else None)
        return self.recorded(X).mean()
