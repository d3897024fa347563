"""The one measure of dependence: the correlations between two variables' sines and cosines.

Those are bounded, so no extreme row can dominate. For independent variables, n times the sum of the
squared correlations is χ². Half that sum is about their mutual information, in nats a row.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from lvlingam.stages.records import Floats

FREQUENCIES = (0.8, 1.7)  # per deviation; the lower sees tails, and the higher sees edges
FEATURES = 2 * len(FREQUENCIES)


@dataclass(frozen=True)
class Waves:
    """The sines and cosines of a variable's values."""

    rates: Floats  # (frequencies, 1)
    phases: Floats  # (frequencies, n)
    mixture: Floats  # makes them orthonormal on the rows, and the redundant ones 0
    features: Floats  # (FEATURES, n): those mixtures

    @classmethod
    def of(cls, values: Floats) -> "Waves":
        centred = (values - np.partition(values, len(values) // 2)[len(values) // 2]).astype("f4")
        rates = np.array(FREQUENCIES, "f4")[:, None] / (1.25 * np.abs(centred).mean() + 1e-12)
        phases = rates * centred
        waves = np.concatenate([np.sin(phases), np.cos(phases)])
        waves -= waves.mean(axis=1, keepdims=True)
        sizes, vectors = np.linalg.eigh(waves @ waves.T / len(values))
        mixture = vectors.T * ((sizes > 1e-4) / np.sqrt(np.maximum(sizes, 1e-4)))[:, None]
        return cls(rates, phases, mixture, mixture @ waves)

    @property
    def derivatives(self) -> Floats:
        """Of the `features`, by the values."""
        slopes = [self.rates * np.cos(self.phases), -self.rates * np.sin(self.phases)]
        return self.mixture @ np.vstack(slopes)


def features(values: Floats) -> Floats:
    return Waves.of(values).features


def excess_dependence(products: Floats, rows: int) -> float:
    """How dependent some pairs are on average, in nats a row, beyond what chance could give.

    `products` (pairs, ...) holds each pair's sums of products of `features`, over so many rows.
    """
    statistic, dof = float(np.square(products).sum()) / rows, np.count_nonzero(products)
    return max(statistic - dof - 2 * (2 * dof) ** 0.5, 0.0) / (2 * rows * max(len(products), 1))


def dependence_of(x: Floats, y: Floats) -> float:
    return excess_dependence((features(x) @ features(y).T)[None], len(x))


def rank_scores(values: Floats) -> Floats:
    """Each row of shape (p, n) as the normal quantiles of its mid-ranks. NaN stays NaN."""
    scores = np.full(values.shape, np.nan)
    for row, x in zip(scores, values, strict=True):
        _, index, ties = np.unique(x[~np.isnan(x)], return_inverse=True, return_counts=True)
        row[~np.isnan(x)] = ndtri((ties.cumsum() - ties / 2) / ties.sum())[index]
    return scores
