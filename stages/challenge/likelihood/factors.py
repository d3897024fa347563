"""Latents with many children, as the factors of a Gaussian model of the correlations.

Coefficients are [B Λ], of shape (p, p + q), and every latent has variance 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from lvlingam.stages.challenge.likelihood.mechanism import entropy
from lvlingam.stages.records import Floats, Ints

LEAST_NOISE = 1e-4  # of a variable's variance
ANGLES = np.linspace(-np.pi / 4, np.pi / 4, 31)


@dataclass(frozen=True)
class Factors:
    coefficients: Floats
    noise: Floats  # (p,): the disturbances' variances

    @classmethod
    def regressed(cls, joint: Floats, parents: Mapping[int, Sequence[int]]) -> "Factors":
        """Least squares on the covariance of variables and latents, shape (p + q, p + q)."""
        coefficients = np.zeros((len(parents), len(joint)))
        for j, own in ((j, list(own)) for j, own in parents.items() if own):
            among = joint[np.ix_(own, own)] + 1e-9 * np.eye(len(own))
            coefficients[j, own] = np.linalg.solve(among, joint[own, j])
        left = joint.diagonal()[: len(parents)] - (coefficients * joint[: len(parents)]).sum(axis=1)
        return cls(coefficients, np.maximum(left, LEAST_NOISE))

    @property
    def loadings(self) -> Floats:
        return self.coefficients[:, len(self.noise) :]

    @property
    def children(self) -> Ints:
        """How many each latent has."""
        return np.count_nonzero(self.loadings, axis=0)

    @cached_property
    def unmixing(self) -> Floats:
        return np.eye(len(self.noise)) - self.coefficients[:, : len(self.noise)]

    @cached_property
    def posterior(self) -> tuple[Floats, Floats]:
        """Of the latents given a row: the weights (q, p) of their means, and their covariance."""
        weighted = self.loadings.T / self.noise
        covariance = np.linalg.inv(np.eye(len(weighted)) + weighted @ self.loadings)
        return covariance @ weighted @ self.unmixing, covariance

    def expected(self, correlation: Floats) -> Floats:
        """The E step: the correlations of variables and latents together."""
        weights, covariance = self.posterior
        cross = weights @ correlation
        joint = np.block([[correlation, cross.T], [cross, cross @ weights.T + covariance]])
        return joint / np.sqrt(np.outer(joint.diagonal(), joint.diagonal()))

    def loss(self, correlation: Floats) -> float:
        """The Gaussian loss of a row, less a constant."""
        weights, covariance = self.posterior
        spread = ((self.unmixing @ correlation) * self.unmixing).sum(axis=1) / self.noise
        explained = np.trace(np.linalg.solve(covariance, weights @ correlation @ weights.T))
        size = np.log(self.noise).sum() - np.linalg.slogdet(covariance)[1]
        return float(size + spread.sum() - explained) / 2

    def drawn(self, values: Floats, rng: np.random.Generator) -> Floats:
        """The latents (q, n) of rows (p, n), from their posterior."""
        weights, covariance = self.posterior
        noise = np.linalg.cholesky(covariance) @ rng.normal(size=(len(weights), values.shape[1]))
        return weights @ values + noise

    def predictions(self, values: Floats, order: Sequence[int]) -> Floats:
        """The latents' part of each variable, as those before it predict it: a Kalman filter."""
        residuals, predicted = self.unmixing @ values, np.zeros(values.shape)
        count = self.loadings.shape[1]
        mean, covariance = np.zeros((count, values.shape[1])), np.eye(count)
        for j in (j for j in order if self.loadings[j].any()):
            predicted[j], shared = self.loadings[j] @ mean, covariance @ self.loadings[j]
            gain = shared / (self.loadings[j] @ shared + self.noise[j])
            mean += np.outer(gain, residuals[j] - predicted[j])
            covariance -= np.outer(gain, shared)
        return predicted

    def covariance(self, rows: int) -> Floats:
        """Of the non-zero coefficients. It is huge along what correlations cannot determine."""
        width, (effects, causes) = len(self.noise), np.nonzero(self.coefficients)
        residual = self.loadings @ self.loadings.T + np.diag(self.noise)
        # A parameter adds a bᵀ + b aᵀ to the residuals' covariance, where a is a unit vector.
        along = np.hstack([residual @ np.linalg.inv(self.unmixing).T, self.loadings])
        a = np.eye(width)[:, [*effects, *range(width)]]
        b = np.hstack([along[:, causes], np.eye(width) / 2])
        left, right = np.linalg.solve(residual, a), np.linalg.solve(residual, b)
        information = rows * ((a.T @ left) * (b.T @ right) + (a.T @ right) * (b.T @ left))
        ridge = np.diag(1e-12 * information.diagonal() + 1e-6)
        return np.linalg.inv(information + ridge)[: len(effects), : len(effects)]


def independent(latents: Floats) -> Floats:
    """Latents of shape (q, n), made white and turned to where they are least Gaussian (ICA)."""
    latents = np.linalg.solve(np.linalg.cholesky(np.atleast_2d(np.cov(latents))), latents)
    for pair in map(list, [*combinations(range(len(latents)), 2)] * 2):
        turns = np.array([[np.cos(ANGLES), np.sin(ANGLES)], [-np.sin(ANGLES), np.cos(ANGLES)]])
        options = turns.transpose(2, 0, 1) @ latents[pair]
        latents[pair] = min(options, key=lambda option: sum(map(entropy, option)))
    return latents
