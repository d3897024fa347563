"""How much more a coefficient varies than it would on independent rows of equal weight.

That ratio is its design effect (Kish, 1965). It is measured on the least squares slope, whose error
is a sum over clusters (Liang and Zeger, 1986), and then widens whichever estimate is reported.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.cumulants.mass import Mass
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.independence import FEATURES
from lvlingam.stages.prepare.clusters import (
    FEWEST_CLUSTERS,
    small_sample_factor,
    sums_by,
)
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.panels import is_short
from lvlingam.stages.prepare.rows import occupied
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.prepare.weights import systematic
from lvlingam.stages.records import Floats, Ints

PAIRS = 20  # of columns, over which the dispersion is averaged


def has_design(sample: Sample) -> bool:
    """Whether its rows have unequal weights, or come in enough groups to serve as clusters."""
    return sample.weight is not None or len(sample.groups) >= FEWEST_CLUSTERS


def with_design_effects(estimate: Estimate, sample: Sample) -> Estimate:
    """The estimate with a covariance that allows for the sample's weights and groups.

    No variance is made smaller. A loading takes the mean design effect of its child's edges.
    """
    graph, rows = estimate.graph, np.arange(len(sample.values))
    drawn = rows if sample.weight is None else systematic(sample.weight)
    effects, residuals = np.ones(graph.stacked.shape), sample.residuals
    for j in np.flatnonzero(graph.B.any(axis=1)).tolist():
        parents = np.flatnonzero(graph.B[j]).tolist()
        resampled = estimate.by_likelihood and j not in estimate.from_all_rows
        slopes = _Slopes(sample, residuals, [j, *parents], drawn if resampled else rows, resampled)
        # The cumulants' covariance knows of the weights, and the likelihood's of their sum alone.
        assumed = slopes.unweighted() if estimate.by_likelihood else slopes.unclustered()
        assumed *= 1.0 if resampled else sample.dispersion  # as the sums' rows were counted
        effects[j, parents] = np.maximum(slopes.clustered() / (assumed + 1e-300), 1)
        effects[j, len(effects) :] = effects[j, parents].mean()
    widening = np.sqrt(effects[graph.stacked != 0])
    return replace(estimate, covariance=estimate.covariance * np.outer(widening, widening))


def with_dispersions(sample: Sample, *, period_effects: bool) -> Sample:
    """The sample with the mean design effects of an absent edge and of a test.

    Removing the mean of a few rows makes them partly copies of each other, which touches every
    statistic. In short groups the error of the lags' slopes also passes for a correlation, which is
    only one of a test's degrees of freedom (Rao and Scott, 1981).
    """
    if (groups := len(sample.groups)) < 2:
        return sample
    rows, residuals, ratios = np.arange(len(sample.values)), sample.residuals, []
    sizes = np.bincount(sample.group[occupied(residuals.T)])
    copies = max(float(sizes.sum() / max((sizes - 1).clip(0).sum(), 1)), 1.0)
    copies *= groups / (groups - period_effects)
    if groups < FEWEST_CLUSTERS or not is_short(sample.group):
        return replace(sample, test_dispersion=copies)
    for j in range(min(residuals.shape[1] - 1, PAIRS)):
        slopes = _Slopes(sample, residuals, [j + 1, j], rows, False)
        ratios.append(float(slopes.clustered()[0] / (slopes.unclustered()[0] + 1e-300)))
    edge = max(float(np.mean(ratios)), copies)
    return replace(sample, dispersion=edge, test_dispersion=copies + (edge - copies) / FEATURES**2)


def without_weights(sample: Sample) -> Sample:
    """The `systematic` resample of a weighted sample, whose tests allow for its few copies."""
    if sample.weight is None:
        return sample
    drawn = systematic(sample.weight)
    copies = float(np.bincount(drawn)[drawn].mean())
    resample = replace(sample.take(drawn), whole=False, weight=None)
    return replace(resample, test_dispersion=sample.test_dispersion * copies)


class _Slopes:
    """The least squares slopes of the first of some variables on the others, and their variances.

    The `rows` of a resample count once each, and may repeat.
    """

    def __init__(
        self, sample: Sample, residuals: Floats, variables: Sequence[int], rows: Ints, drawn: bool
    ) -> None:
        self.sample, self.variables = sample, list(variables)
        values = residuals[:, self.variables][rows]
        known = ~np.isnan(values).any(axis=1)
        self.rows, values = rows[known], values[known]
        weight = (
            np.ones(len(values)) if drawn or sample.weight is None else sample.weight[self.rows]
        )
        self.share = weight / weight.sum()
        values = values - self.share @ values
        white = whitener((values[:, 1:].T * self.share) @ values[:, 1:])
        self.inverse = white.T @ white
        self.leverage = values[:, 1:] @ self.inverse  # (n, k)
        self.slopes = (self.share * values[:, 0]) @ self.leverage
        self.noise = values[:, 0] - values[:, 1:] @ self.slopes
        self.influence = self.leverage * self.noise[:, None]

    def unweighted(self) -> Floats:
        """White's, on the effective number of independent rows from the population."""
        return self.share @ self.influence**2 / (Mass.of(len(self.rows), self.share).effective or 1)

    def unclustered(self) -> Floats:
        """White's, for weighted least squares."""
        return self.share**2 @ self.influence**2

    def clustered(self) -> Floats:
        """With each group as a cluster, or else each row with its copies."""
        sample, scores = self.sample, self.influence * self.share[:, None]
        if len(sample.groups) < FEWEST_CLUSTERS:
            return np.square(sums_by(self.rows, scores)).sum(axis=0)
        cluster, lags = sample.group[self.rows], sample.slope_errors
        if lags is None:
            sums = sums_by(cluster, scores)
        else:
            sums = sums_by(cluster % len(lags), scores, len(lags)) + self._through(lags)
        return np.square(sums).sum(axis=0) * small_sample_factor(len(np.unique(cluster)))

    def _through(self, errors: Floats) -> Floats:
        """What each cluster's part in the error of the lags' slopes (c, p, k) does to these."""
        earlier = [
            np.nan_to_num(x).T * self.share for x in self.sample.earlier.take(self.rows).each()
        ]
        with_causes = np.vstack([x @ self.leverage for x in earlier])
        with_noise = np.concatenate([x @ self.noise for x in earlier])
        own, causes = errors[:, self.variables[0]], errors[:, self.variables[1:]]
        return (self.slopes @ causes - own) @ with_causes - causes @ with_noise @ self.inverse
