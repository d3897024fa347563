"""Drawing the true values of inexact cells, given the rest of their rows (stochastic EM).

That makes a few levels an ordered regression and a limit a Tobit model, while every later step sees
continuous columns. Values have shape (p, n).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logit

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.compiled import compiled
from lvlingam.stages.records import Floats, Ints

GIBBS_SWEEPS = 12  # a limit's tail takes about ten to grow to its length
EM_STEPS = 50
PROPOSALS = 4  # in each of them, for a cell whose interval is wide
LOGISTIC_SD = np.pi / np.sqrt(3)
BIN, BINS = 0.04, 1000  # of a residual's histogram, in its deviations
SMOOTHING = 1.5  # in bins: less lets sharp edges form sooner, and chance bumps too


def completed(cells: Cells, rng: np.random.Generator) -> Floats:
    """One draw under a linear model with logistic noise, which favours no graph."""
    ends = np.where(np.isinf(cells.lower), cells.upper, cells.lower)
    centre = np.array([row[np.isfinite(row)].mean() for row in ends])[:, None]
    values = np.where(np.isfinite(ends), ends, centre) - centre
    lower, upper = cells.lower - centre, cells.upper - centre
    unknown = [np.flatnonzero(row) for row in upper > lower]
    for _ in range(GIBBS_SWEEPS if any(map(len, unknown)) else 0):
        scale, mean = values.std(axis=1), values.mean(axis=1)
        precision = np.linalg.inv(np.corrcoef(values) + 1e-9 * np.eye(len(values)))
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
    cells: Cells, start: Floats, parents: Mapping[int, Sequence[int]], rng: np.random.Generator
) -> Floats:
    """A draw under a linear graph with free noise densities, by Metropolis steps from `start`.

    What the graph explains then leaves no dependence behind, so none is taken for a latent.
    """
    values, width = start.copy(), len(start)
    unknown = [np.flatnonzero(row) for row in cells.upper > cells.lower]
    lower, upper = cells.lower.clip(-1e100), cells.upper.clip(max=1e100)  # kernels assume no ∞
    for _ in range(EM_STEPS):
        covariance, unmixing = np.cov(values), np.eye(width)
        for j, own in ((j, list(own)) for j, own in parents.items() if own):
            unmixing[j, own] = -np.linalg.lstsq(covariance[np.ix_(own, own)], covariance[own, j])[0]
        variances = ((unmixing @ covariance) * unmixing).sum(axis=1, keepdims=True)
        unmixing /= BIN * np.sqrt(variances) + 1e-300
        places = unmixing @ (values - values.mean(axis=1, keepdims=True)) + BINS / 2
        logs = _log_densities(places)
        for j, rows in enumerate(unknown):
            bounds, slopes = (lower[j], upper[j]), unmixing[:, j].copy()
            _metropolis(values[j], *bounds, rows, slopes, places, logs, rng)
    return values


def _log_densities(places: Floats) -> Floats:
    """Smoothed histograms, with a little of much smoother ones to fill the gaps in their tails."""
    bins = places.clip(0, BINS - 1).astype(np.intp)
    counts = np.array([np.bincount(row, minlength=BINS) for row in bins], dtype=float)
    smooth = gaussian_filter1d(counts, SMOOTHING) + 0.01 * gaussian_filter1d(counts, 1 / BIN)
    return np.log(smooth + 1e-9)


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
    """Move these rows of one column, and with them the residuals' `places` in their histograms."""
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
