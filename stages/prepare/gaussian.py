"""The mean and covariance of rows with missing cells, and the best linear guess at those cells."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Floats

EM_STEPS = 12  # each leaves about the missing share of the last one's error
RIDGE = 1e-9  # on correlations, so that dependent columns reach the check that names them
BATCH_VALUES = 2**20


@dataclass(frozen=True)
class Gaussian:
    """The first two moments of the columns, as plain numbers."""

    mean: list[float]
    scale: list[float]
    correlation: list[list[float]]

    @classmethod
    def fit(cls, columns: Floats) -> "Gaussian":
        """Maximum likelihood by EM, from shape (p, n). It is consistent for any distribution."""
        known = ~np.isnan(columns)
        count = np.maximum(known.sum(axis=1), 1)
        mean = np.nansum(columns, axis=1) / count
        scale = np.sqrt(np.nansum((columns - mean[:, None]) ** 2, axis=1) / count)
        scale[scale == 0] = 1
        z, centre = (columns - mean[:, None]) / scale[:, None], np.zeros((len(mean), 1))
        covariance = np.eye(len(z))
        for _ in range(1 if known.all() else EM_STEPS):
            filled, _, errors = _conditional(z - centre, _precision(covariance))
            filled -= (shift := filled.mean(axis=1, keepdims=True))
            centre, covariance = centre + shift, (filled @ filled.T + errors) / z.shape[1]
        deviation = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
        correlation = covariance / np.outer(deviation, deviation)
        np.fill_diagonal(correlation, 1)
        mean = mean + scale * centre[:, 0]
        return cls(mean.tolist(), (scale * deviation).tolist(), correlation.tolist())

    @property
    def precision(self) -> Floats:
        """The inverse of the correlation."""
        return _precision(np.array(self.correlation))

    def standardised(self, columns: Floats) -> tuple[Floats, Floats]:
        """Z-scores with each missing cell at its conditional mean, and each cell's variance."""
        z = (columns - np.array(self.mean)[:, None]) / np.array(self.scale)[:, None]
        return _conditional(z, self.precision)[:2]


def whitener(covariance: Floats) -> Floats:
    """A lower triangular W with W C Wᵀ = I. A column with no noise of its own maps to about 0."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    correlation = covariance / np.outer(scale, scale) + RIDGE * np.eye(len(scale))
    return np.linalg.inv(np.linalg.cholesky(correlation)) / scale


def _precision(correlation: Floats) -> Floats:
    return np.linalg.inv(correlation + RIDGE * np.eye(len(correlation)))


def _conditional(z: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
    """The filled cells (p, n), their variances (p, n), and their summed covariance (p, p)."""
    absent, width = np.isnan(z), len(z)
    filled, variance, errors = np.where(absent, 0, z), np.zeros(z.shape), np.zeros(width**2)
    counts = absent.sum(axis=0)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, len(alike) * count**2 // BATCH_VALUES + 1):
            at = np.nonzero(absent[:, rows].T)[1].reshape(-1, count)
            covariance = np.linalg.inv(precision[at[:, :, None], at[:, None]])
            pull = np.take_along_axis(filled[:, rows].T @ precision, at, axis=1)
            filled[at, rows[:, None]] = -np.einsum("nij,nj->ni", covariance, pull)
            variance[at, rows[:, None]] = np.einsum("nii->ni", covariance)
            places = at[:, :, None] * width + at[:, None]
            errors += np.bincount(places.ravel(), covariance.ravel(), width**2)
    return filled, variance, errors.reshape(width, width)
