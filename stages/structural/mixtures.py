"""Gaussian mixtures, one for each of S sources, as densities that are easy to convolve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lvlingam.stages.records import Floats

# The probability at which each component starts and ends. Narrow ones can follow edges and tails.
CUTS = np.array([0, 0.02, 0.14, 0.36, 0.64, 0.86, 0.98, 1])
NARROWEST = 0.04  # of a source's deviation; narrower components would cling to tied values
# The weight and the deviation of components that keep rows unlike any seen from being impossible.
OUTLIERS = ((5e-4, 4.0), (2e-5, 40.0))


@dataclass(frozen=True)
class Mixtures:
    """Each array has shape (S, K), for K components."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def of(cls, points: Floats, masses: Floats, rounds: int = 30) -> Self:
        """By EM, for sorted `points` (S, n) with the probabilities `masses` (n,)."""
        slices = np.searchsorted(CUTS, np.cumsum(masses) - masses / 2) - 1
        shares = (slices == np.arange(len(CUTS) - 1)[:, None]) * masses + 1e-3 * masses
        whole = np.square(points - (points @ masses)[:, None]) @ masses
        for _ in range(rounds):
            weights = np.broadcast_to(shares.sum(axis=-1), (len(points), len(CUTS) - 1)) + 1e-12
            means = (shares * points[:, None]).sum(axis=-1) / weights
            squares = np.square(points[:, None] - means[..., None])
            variances = (shares * squares).sum(axis=-1) / weights + NARROWEST**2 * whole[:, None]
            logs = np.log(weights / np.sqrt(variances))[..., None]
            shares = normalised(logs - squares / (2 * variances[..., None]))[0] * masses
        return cls(weights / weights.sum(axis=1, keepdims=True), means, variances)

    @property
    def mean(self) -> Floats:
        return (self.weights * self.means).sum(axis=1)

    @property
    def variance(self) -> Floats:
        around = np.square(self.means - self.mean[:, None])
        return (self.weights * (self.variances + around)).sum(axis=1)

    def rescaled(self, mean: Floats, variance: Floats) -> "Mixtures":
        """The same shapes, with other moments (S,)."""
        ratio = (variance / self.variance)[:, None]
        means = (self.means - self.mean[:, None]) * np.sqrt(ratio) + mean[:, None]
        return Mixtures(self.weights, means, self.variances * ratio)

    def take(self, sources: list[int]) -> "Mixtures":
        return Mixtures(self.weights[sources], self.means[sources], self.variances[sources])

    def with_outliers(self) -> "Mixtures":
        weights, widths = np.array(OUTLIERS).T
        ones = np.ones((len(self.weights), len(OUTLIERS)))
        return Mixtures(
            np.hstack([self.weights * (1 - weights.sum()), ones * weights]),
            np.hstack([self.means, ones * self.mean[:, None]]),
            np.hstack([self.variances, self.variance[:, None] * widths**2]),
        )

    def observed(self, values: Floats, blur: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each source is seen as `values` (S, n), with Gaussian error of variance `blur` (S, n).

        Returns the log density (S, n), and with shape (S, K, n) each component's probability,
        its precision, and its distance times that precision.
        """
        weights, means, variances = (
            array.astype(values.dtype)[..., None]
            for array in (self.weights, self.means, self.variances)
        )
        precisions = 1 / (variances + blur[:, None])
        distances = values[:, None] - means
        pulls = distances * precisions
        logs = np.log(precisions)
        logs -= distances * pulls
        logs *= 0.5
        logs += np.log(weights / (2 * np.pi) ** 0.5)
        shares, log_density = normalised(logs)
        return log_density, shares, precisions, pulls

    def grid(self, size: int) -> tuple[Floats, Floats]:
        """Sorted points (S, K × size) that stand for each mixture, and their probabilities."""
        z = np.linspace(-4, 4, size)
        bell = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        points = self.means[..., None] + np.sqrt(self.variances)[..., None] * z
        points, masses = (x.reshape(len(x), -1) for x in (points, self.weights[..., None] * bell))
        order = points.argsort(axis=1)
        return np.take_along_axis(points, order, 1), np.take_along_axis(masses, order, 1)

    @property
    def entropy(self) -> Floats:
        points, masses = self.grid(17)
        return -(self.observed(points, np.zeros_like(points))[0] * masses).sum(axis=1)


def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """The softmax of shape (S, K, n) over K, in place, and the log of its denominator (S, n)."""
    top = logs.max(axis=1, keepdims=True)
    logs -= top
    np.exp(np.maximum(logs, -40, out=logs), out=logs)  # denormal numbers would be slow
    total = logs.sum(axis=1, keepdims=True)
    logs /= total
    return logs, (top + np.log(total))[:, 0]
