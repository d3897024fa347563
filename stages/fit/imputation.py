"""Draws of the values behind cells that are only bounded, or missing (stochastic EM).

That makes a rating an ordered regression and a limit a Tobit model, while the rest of the fit sees
continuous columns. Values have shape (p, n), in the data's units and less their baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from lvlingam.stages.compiled import compiled
from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.observations import Observations
from lvlingam.stages.model.responses import Continuous, Response
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats, Ints

GIBBS_SWEEPS = 12  # a limit's tail takes about ten to grow to its length
EM_STEPS = 40
PROPOSALS = 4  # in each of them, for a cell whose interval is wide
LOGISTIC_SD = np.pi / np.sqrt(3)
BIN, BINS = 0.04, 1000  # of the table of a residual's log density, in its deviations


@dataclass(frozen=True)
class Bounds:
    """On each cell's value. They are equal where it is known, and infinite where it is missing."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, sample: Sample, responses: Sequence[Response]) -> "Bounds":
        pairs = zip(responses, sample.values.T, strict=True)
        bounds = np.array(
            [kind.bounds(x) if isinstance(kind, Continuous) else (x, x) for kind, x in pairs]
        )
        lower, upper = bounds.swapaxes(0, 1) - sample.baseline.T
        missing = np.isnan(sample.residuals.T)
        return cls(np.where(missing, -np.inf, lower), np.where(missing, np.inf, upper))

    def coarseness(self, unit: Floats) -> Floats:
        """Roughly the share of each column's variance that its recorded cells leave open, (p,)."""
        widths = np.minimum((self.upper - self.lower) / unit[:, None], 3.5)
        return (widths**2 / 12 * (np.isfinite(self.lower) | np.isfinite(self.upper))).mean(axis=1)


def completed(
    sample: Sample, responses: Sequence[Response], rng: np.random.Generator
) -> Observations:
    """The rows with a first draw of each inexact cell, and without any sensor's error."""
    bounds = Bounds.of(sample, responses)
    values = _neutral_draw(bounds, rng)
    if (errors := np.array([response.error for response in responses])).any():
        # From the errors' posterior under a Gaussian model, which leaves the right covariance.
        gain = np.diag(errors**2) @ np.linalg.inv(np.cov(values))
        sizes, axes = np.linalg.eigh(np.diag(errors**2) - gain * errors**2)
        values -= gain @ (values - values.mean(axis=1, keepdims=True))
        values += axes * np.sqrt(sizes.clip(0)) @ rng.normal(size=values.shape)
    coarseness = bounds.coarseness(values.std(axis=1) + 1e-300)
    return Observations.of(sample, responses, values, coarseness)


def _neutral_draw(bounds: Bounds, rng: np.random.Generator) -> Floats:
    """Under a linear model with logistic noise, which favours no graph (a Gibbs sampler)."""
    ends = np.where(np.isinf(bounds.lower), bounds.upper, bounds.lower)
    finite = np.isfinite(ends)
    centre = (ends.sum(axis=1, where=finite) / finite.sum(axis=1).clip(1))[:, None]
    values = np.where(finite, ends, centre) - centre
    lower, upper = bounds.lower - centre, bounds.upper - centre
    unknown = [np.flatnonzero(row) for row in upper > lower]
    missing = (~finite).mean(axis=1).max()
    sweeps = round(GIBBS_SWEEPS / max(1 - missing, 0.2)) if any(map(len, unknown)) else 0
    for _ in range(sweeps):
        covariance, mean = np.cov(values), values.mean(axis=1)
        scale = np.sqrt(covariance.diagonal()) + 1e-150
        precision = np.linalg.inv(covariance / np.outer(scale, scale) + 1e-9 * np.eye(len(values)))
        for j, rows in enumerate(unknown):
            if len(rows):
                weights = precision[j] / precision[j, j] * scale[j] / scale
                expected = (values[j] - weights @ values)[rows] + weights @ mean
                width = scale[j] / np.sqrt(precision[j, j]) / LOGISTIC_SD
                low, high = ((bound[j, rows] - expected) / width for bound in (lower, upper))
                values[j, rows] = expected + width * truncated_logistic(low, high, rng)
    return values + centre


def truncated_logistic(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    # Mirrored into the lower tail and moved in along it, where the shape no longer changes.
    sign = np.where(low > -high, -1.0, 1.0)
    low, high = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    shift = np.minimum(high + 20, 0)
    first, last = expit(low - shift), expit(high - shift)
    drawn = logit(first + (last - first) * rng.uniform(1e-9, 1 - 1e-9, len(low)))
    return sign * (drawn + shift)


def redrawn(
    sample: Sample, data: Observations, edges: Bools, rng: np.random.Generator
) -> Observations:
    """A draw under a linear graph with free noise densities, by Metropolis steps from the last."""
    bounds, count = Bounds.of(sample, data.responses), data.width
    lower, upper = bounds.lower.clip(-1e100), bounds.upper.clip(max=1e100)  # kernels assume no ∞
    offset = data.centre - np.nanmean(sample.baseline, axis=0)
    values = np.clip(offset[:, None] + data.unit[:, None] * data.values, lower, upper)
    unknown = [np.flatnonzero(row) for row in upper > lower]
    moving = np.array([len(rows) > 0 for rows in unknown])
    grid, logs = np.arange(BINS) + 0.5, np.zeros((count, BINS))
    logs[:] = -(((grid - BINS / 2) * BIN) ** 2) / 2  # kept for a response that is not additive
    shaped = (moving | edges @ moving) & data.additive
    for _ in range(EM_STEPS):
        covariance, unmixing = np.cov(values), np.eye(count)
        for j, own in enumerate(map(np.flatnonzero, edges)):
            among = covariance[np.ix_(own, own)] / data.unit[own] / data.unit[own, None]
            standard = np.linalg.lstsq(among, covariance[own, j] / data.unit[own])[0]
            unmixing[j, own] = -standard / data.unit[own]
        variances = ((unmixing @ covariance) * unmixing).sum(axis=1, keepdims=True)
        unmixing /= BIN * np.sqrt(variances.clip(1e-300))
        places = unmixing @ (values - values.mean(axis=1, keepdims=True)) + BINS / 2
        for j in np.flatnonzero(shaped).tolist():
            logs[j] = fit_density(places[j])[0].log_density(grid)
        for j in np.flatnonzero(moving).tolist():
            slopes = unmixing[:, j].copy()
            _metropolis(values[j], lower[j], upper[j], unknown[j], slopes, places, logs, rng)
    return Observations.of(sample, data.responses, values, data.coarseness)


@compiled
def _metropolis(
    column: Floats,
    lower: Floats,
    upper: Floats,
    rows: Ints,
    slopes: Floats,
    places: Floats,
    logs: Floats,
    rng: np.random.Generator,
) -> None:
    """Move these rows of one column, and with them the residuals' `places` in their tables."""
    touched, last = np.flatnonzero(slopes), logs.shape[1] - 1.0
    stride = 2 / BIN / np.sqrt((slopes * slopes).sum())
    for i in rows:
        span = upper[i] - lower[i]
        for _ in range(PROPOSALS if span > stride else 1):
            step = min(stride, span / 2) * rng.standard_normal() * (0.2 + 0.8 * rng.random())
            if lower[i] < column[i] + step < upper[i]:
                odds = rng.standard_exponential()
                for k in touched:
                    odds += logs[k, int(min(max(places[k, i] + slopes[k] * step, 0.0), last))]
                    odds -= logs[k, int(min(max(places[k, i], 0.0), last))]
                if odds > 0:
                    column[i] += step
                    for k in touched:
                        places[k, i] += slopes[k] * step
