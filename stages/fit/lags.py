"""The direct effects of earlier rows, C_l = (I − B) A_l, once the graph of one row is known."""

import numpy as np
from scipy.special import chdtri

from lvlingam.stages.model.estimate import Lag
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.clusters import LEAST_POOLED, small_sample_factor
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.rows import occupied
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats, Ints

FALSE_LAGS = 0.002  # the chance of any false lagged edge
LEAST_SHARE = 0.0004  # of the effect's noise that an edge must explain, however many rows there are
# The variance of an edge of B, over that of least squares, without and with a latent at work.
UNCONFOUNDED, CONFOUNDED = 2.0, 25.0
MOST_CANDIDATES = 40  # lagged causes of one variable; the cost goes with their square


def lagged_effects(sample: Sample, graph: Graph, allowed: Bools | None = None) -> list[Lag]:
    """The sparse lagged effects, given a graph in the data's units.

    Each variable's are pruned by Wald tests, whose covariance allows for heteroscedastic noise, for
    weights and groups, and for the error of B. Only the pairs ``allowed[effect, cause]`` may have
    any.
    """
    if sample.slopes is None:
        return []
    width, residuals = len(graph.B), sample.residuals
    known = occupied(residuals.T)
    for earlier in sample.earlier.each():
        known &= ~np.isnan(earlier).any(axis=1)
    before, residuals = sample.earlier.take(known).centred(), _centred(residuals[known])
    free = np.flatnonzero(before.any(axis=1))
    slopes, gram = np.hstack(list(sample.slopes))[:, free], (before @ before.T)[np.ix_(free, free)]
    noise = (residuals - residuals @ graph.B.T).T
    bound = max(chdtri(1, FALSE_LAGS / slopes.size), LEAST_SHARE * sample.slope_rows)
    # A few clusters can widen an interval, but are too rough for a test so far out in the tail.
    judges = 1 + (sample.slope_errors is not None and len(sample.slope_errors) >= LEAST_POOLED)
    found = []
    for j in np.flatnonzero(slopes.any(axis=1)).tolist():
        parents = np.flatnonzero(graph.B[j])
        cross = slopes[[j, *parents]] @ gram
        direct = np.append(1, -graph.B[j, parents]) @ cross
        some = np.arange(len(free)) if allowed is None else np.flatnonzero(allowed[j, free % width])
        some = some[_candidates(gram[np.ix_(some, some)], direct[some], noise[j].var())]
        if not len(some):
            continue
        white = whitener(gram[np.ix_(some, some)])
        inverse = white.T @ white
        scores = inverse @ (before[free[some]] * noise[j])
        covariances = np.array([scores @ scores.T * len(residuals) / sample.slope_rows])
        if sample.slope_errors is not None:
            errors = np.append(1, -graph.B[j, parents]) @ sample.slope_errors[:, [j, *parents]]
            clustered = _clustered(errors[:, free] @ gram[:, some] @ inverse)
            covariances = np.array([covariances[0], clustered])
        if len(parents):
            unmix = whitener(residuals[:, parents].T @ residuals[:, parents])
            shifts = unmix @ cross[1:, some] @ inverse
            inflation = CONFOUNDED if graph.Lambda[j].any() else UNCONFOUNDED
            covariances += sample.dispersion * inflation * noise[j].var() * shifts.T @ shifts
        for k, value, error, wald in _pruned(inverse @ direct[some], covariances, bound, judges):
            lag, cause = divmod(int(free[some[k]]), width)
            found.append(Lag(lag + 1, cause, j, value, error, (wald - bound) / 4))
    return sorted(found, key=lambda each: (each.lag, each.cause, each.effect))


def _clustered(errors: Floats) -> Floats:
    """The covariance from each cluster's part in the error, (clusters, k)."""
    errors = errors[errors.any(axis=1)]
    errors = errors - errors.sum(axis=0) / max(len(errors), 1)
    return errors.T @ errors * small_sample_factor(len(errors))


def _centred(values: Floats) -> Floats:
    return np.nan_to_num(values - np.nanmean(values, axis=0))


def _candidates(gram: Floats, cross: Floats, variance: float) -> Ints:
    """Forward selection among many regressors (k, k), by their products (k,) with the response."""
    if len(gram) <= MOST_CANDIDATES:
        return np.arange(len(gram))
    left, cross = gram.diagonal().copy(), cross.copy()
    factor, chosen = np.zeros((MOST_CANDIDATES, len(gram))), list[int]()
    for step in range(MOST_CANDIDATES):
        gains = np.where(left > 1e-9 * gram.diagonal(), cross**2 / np.maximum(left, 1e-300), 0)
        if gains[k := int(gains.argmax())] < 4 * variance and chosen:
            break
        factor[step] = (gram[k] - factor[:, k] @ factor) / np.sqrt(left[k])
        cross -= factor[step] * cross[k] / np.sqrt(left[k])
        left -= factor[step] ** 2
        chosen.append(k)
    return np.sort(chosen)


def _pruned(
    values: Floats, covariances: Floats, bound: float, judges: int
) -> list[tuple[int, float, float, float]]:
    """Backward elimination: set the weakest to 0, and condition the rest on that.

    Returns each survivor's index, value, error and Wald statistic. The first of the `covariances`
    (c, k, k) does the conditioning, since one from clusters goes with the values' own errors and
    would bias them. The largest gives the error, and the largest of the first `judges` the test.
    """
    kept = np.arange(len(values))
    while True:
        variances = np.einsum("ckk->ck", covariances).clip(1e-300)
        statistics = values**2 / variances[:judges].max(axis=0)
        if not len(kept) or statistics[k := statistics.argmin()] > bound:
            found = kept, values, np.sqrt(variances.max(axis=0)), statistics
            return list(zip(*(each.tolist() for each in found), strict=True))
        step, others = np.eye(len(kept)), np.arange(len(kept)) != k
        step[:, k] -= covariances[0, k] / covariances[0, k, k]
        values, kept = step[others] @ values, kept[others]
        covariances = step[others] @ covariances @ step[others].T
