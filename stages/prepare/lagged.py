"""The direct effects of earlier rows, C_l = (I − B) A_l, once the graph of one row is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats

LEVEL = 0.002  # the chance of any false lagged edge
LEAST_EFFECT = 0.02  # in deviations of the effect's noise, however many rows there are
CONFOUNDED = 25.0  # the variance of a confounded edge of B, over that of least squares


@dataclass(frozen=True)
class LaggedEffect:
    """The effect of a variable `lag` rows earlier. ``(value / error)²`` is its Wald statistic."""

    lag: int
    cause: int
    effect: int
    value: float
    error: float


def lagged_effects(sample: Sample, graph: Graph) -> list[LaggedEffect]:
    """The sparse lagged effects, given a graph in the data's units.

    Each variable's are pruned by Wald tests, whose covariance allows for heteroscedastic noise and
    for the error of B.
    """
    if sample.slopes is None:
        return []
    width, residuals = len(graph.B), sample.residuals
    before = np.hstack(list(sample.earlier))
    known = ~np.isnan(before).any(axis=1) & ~np.isnan(residuals).all(axis=1)
    before, residuals = _centred(before[known]), _centred(residuals[known])
    free = np.flatnonzero(before.any(axis=0))
    before, slopes = before[:, free], np.hstack(list(sample.slopes))[:, free]
    white = whitener(before.T @ before)
    influence = before @ (white.T @ white)
    noise = residuals - residuals @ graph.B.T
    bound, found = chdtri(1, LEVEL / slopes.size), []
    for j in np.flatnonzero(slopes.any(axis=1)).tolist():
        scores = influence * noise[:, j, None]
        covariance = scores.T @ scores * len(before) / sample.slope_rows
        if len(parents := np.flatnonzero(graph.B[j])):
            unmix = whitener(residuals[:, parents].T @ residuals[:, parents]) @ slopes[parents]
            doubt = CONFOUNDED if graph.Lambda[j].any() else 2.0
            covariance += doubt * noise[:, j].var() * unmix.T @ unmix
        values = slopes[j] - graph.B[j] @ slopes
        least = (LEAST_EFFECT**2) * len(before)
        for k, value, error in _pruned(values, covariance, max(bound, least)):
            lag, cause = divmod(int(free[k]), width)
            found.append(LaggedEffect(lag + 1, cause, j, value, error))
    return sorted(found, key=lambda effect: (effect.lag, effect.cause, effect.effect))


def _centred(values: Floats) -> Floats:
    return np.nan_to_num(values - np.nanmean(values, axis=0))


def _pruned(values: Floats, covariance: Floats, bound: float) -> Sequence[tuple[int, float, float]]:
    """Backward elimination: set the weakest to 0, and condition the rest on that."""
    kept = np.arange(len(values))
    while len(kept):
        statistics = values**2 / np.maximum(covariance.diagonal(), 1e-300)
        if statistics[k := statistics.argmin()] > bound:
            break
        gain, others = covariance[k] / covariance[k, k], np.arange(len(kept)) != k
        values, kept = (values - gain * values[k])[others], kept[others]
        covariance = (covariance - np.outer(gain, covariance[k]))[np.ix_(others, others)]
    errors = np.sqrt(covariance.diagonal())
    return list(zip(kept.tolist(), values.tolist(), errors.tolist(), strict=True))
