"""The mean and covariance of rows with missing cells, and the best linear guess at those cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvlingam.stages.compiled import compiled
from lvlingam.stages.cumulants.covariance import SecondMoments
from lvlingam.stages.cumulants.mass import relative
from lvlingam.stages.records import Bools, Floats

EM_STEPS = 20  # each leaves about the missing share of the last one's error
RIDGE = 1e-9  # on correlations, so that dependent columns reach the check that names them
SETTLED = 1e-3  # a change in correlation, below which EM stops early


@dataclass(frozen=True)
class Gaussian:
    """The first two moments of the columns, as plain numbers."""

    mean: list[float]
    scale: list[float]
    correlation: list[list[float]]

    @classmethod
    def fit(cls, columns: Floats, steps: int = EM_STEPS) -> "Gaussian":
        """Maximum likelihood by EM, from shape (p, n). It is consistent for any distribution."""
        known = ~np.isnan(columns)
        count = np.maximum(known.sum(axis=1), 1)
        mean = np.nansum(columns, axis=1) / count
        scale = np.sqrt(np.nansum((columns - mean[:, None]) ** 2, axis=1) / count)
        scale[scale == 0] = 1
        z, centre = (columns - mean[:, None]) / scale[:, None], np.zeros((len(mean), 1))
        covariance: Floats = np.eye(len(z))
        for _ in range(1 if known.all() else steps):
            filled, errors = _conditional(z - centre, _precision(covariance))
            step, before = SecondMoments.of(filled, errors), covariance
            centre, covariance = centre + step.mean[:, None], step.covariance
            if np.abs(covariance - before).max() < SETTLED:
                break
        mean, covariance = mean + scale * centre[:, 0], covariance * np.outer(scale, scale)
        return cls.of(replace(step, mean=mean, covariance=covariance))

    @classmethod
    def of(cls, moments: SecondMoments) -> "Gaussian":
        scale = np.where(moments.scale > 0, moments.scale, 1)
        correlation = moments.covariance / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1)
        return cls(moments.mean.tolist(), scale.tolist(), correlation.tolist())

    def improved(self, columns: Floats, weights: Floats | None = None) -> SecondMoments:
        """One step of EM on more rows (p, n). Blocks of rows can take it apart, and be merged."""
        mean, scale = np.array(self.mean), np.array(self.scale)
        z = (columns - mean[:, None]) / scale[:, None]
        step = SecondMoments.of(*_conditional(z, self.precision, relative(weights)), weights)
        covariance = step.covariance * np.outer(scale, scale)
        return replace(step, mean=mean + scale * step.mean, covariance=covariance)

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the correlation."""
        return _precision(np.array(self.correlation))

    def standardised(self, columns: Floats) -> Floats:
        """Z-scores of shape (p, n), with each missing cell at its conditional mean."""
        z = (columns - np.array(self.mean)[:, None]) / np.array(self.scale)[:, None]
        return _conditional(z, self.precision)[0]


def whitener(covariance: Floats) -> Floats:
    """A lower triangular W with W C Wᵀ = I. A column with no noise of its own maps to about 0."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    correlation = covariance / np.outer(scale, scale) + RIDGE * np.eye(len(scale))
    return np.linalg.inv(np.linalg.cholesky(correlation)) / scale


def _precision(correlation: Floats) -> Floats:
    return np.linalg.inv(correlation + RIDGE * np.eye(len(correlation)))


def _conditional(
    z: Floats, precision: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The filled cells (p, n), and the weighted sum of their covariance (p, p)."""
    absent, errors = np.ascontiguousarray(np.isnan(z)), np.zeros((len(z), len(z)))
    if not absent.any():
        return z, errors
    filled = np.ascontiguousarray(np.where(absent, 0.0, z))
    weights = np.ones(z.shape[1]) if weights is None else weights
    _fill(filled, absent, np.ascontiguousarray(precision), weights, errors)
    return filled, errors


@compiled
def _fill(z: Floats, absent: Bools, precision: Floats, weights: Floats, errors: Floats) -> None:
    """A row's missing cells have the inverse of their block of the precision as covariance."""
    width, count = z.shape
    at, row, pull = np.empty(width, np.int64), np.empty(width), np.empty(width)
    block, pivots = np.empty((width, width)), np.empty(width)
    for n in range(count):
        k = 0
        for j in range(width):
            at[k] = j
            k += absent[j, n]
        if k == 0:
            continue
        for j in range(width):
            row[j] = z[j, n]
        for a in range(k):
            total = 0.0
            for j in range(width):
                total += precision[at[a], j] * row[j]
            pull[a] = total
            for b in range(k):
                block[a, b] = precision[at[a], at[b]]
        for c in range(k):  # Gauss–Jordan, in place
            reciprocal = 1 / block[c, c]
            block[c, c] = 1.0
            for b in range(k):
                pivots[b] = block[c, b] * reciprocal
            for a in range(k):
                factor = block[a, c]
                block[a, c] = 0.0
                for b in range(k):
                    block[a, b] -= factor * pivots[b]
            for b in range(k):
                block[c, b] = pivots[b]
        for a in range(k):
            total = 0.0
            for b in range(k):
                total += block[a, b] * pull[b]
                errors[at[a], at[b]] += weights[n] * block[a, b]
            z[at[a], n] = -total
