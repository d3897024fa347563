"""The direct effects of earlier rows, C_l = (I − B) A_l, once the graph of one row is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, expit, ndtri

from lvlingam.stages.findings.record import Edge, LaggedEdge
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.support import FIRM, grade
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats, Ints

LEVEL = 0.002  # the chance of any false lagged edge
# The share of the effect's noise that an edge must explain, however many rows there are. Where the
# model holds only roughly, its faults explain more.
LEAST_SHARE, ROUGH_SHARE = 0.0004, 0.005
# There, the share that makes an edge firm: one beside a firm edge of one row, and any other.
BACKED_SHARE, LONE_SHARE = 0.03, 0.15
# The variance of an edge of B, over that of least squares, without and with a latent at work.
UNCONFOUNDED, CONFOUNDED = 2.0, 25.0
MOST_CANDIDATES = 40  # lagged causes of one variable; the cost goes with their square


@dataclass(frozen=True)
class Lagged:
    """The stage's record."""

    edges: list[LaggedEdge]


def lagged_edges(
    sample: Sample, graph: Graph, names: Sequence[str], edges: Sequence[Edge], rough: bool
) -> Lagged:
    """The sparse lagged effects, given a graph in the data's units.

    Each variable's are pruned by Wald tests, whose covariance allows for heteroscedastic noise and
    for the error of B. `edges` are the graph's, whose doubts carry over.
    """
    assert sample.slopes is not None
    width, residuals = len(names), sample.residuals
    before = np.hstack(list(sample.earlier))
    known = ~np.isnan(before).any(axis=1) & ~np.isnan(residuals).all(axis=1)
    before, residuals = _centred(before[known]).T, _centred(residuals[known])
    free = np.flatnonzero(before.any(axis=1))
    before, slopes = before[free], np.hstack(list(sample.slopes))[:, free]
    gram, noise = before @ before.T, (residuals - residuals @ graph.B.T).T
    floor = (ROUGH_SHARE if rough else LEAST_SHARE) * sample.slope_rows
    bound = max(chdtri(1, LEVEL / slopes.size), floor)
    unidentified = {edge.effect for edge in edges if not edge.identified}
    # With an edge of one row wrong, its two ends' earlier values would make up for it.
    backed = {(e.cause, e.effect) for e in edges} | {(name, name) for name in names}
    unsure = {(e.cause, e.effect) for e in edges if e.grade not in ("firm", None)}
    unsure |= {(name, j) for _, j in unsure for name in names if rough and name != j}
    unsure |= {(e.effect, e.cause) for e in edges if e.grade not in ("firm", None)}
    found = []
    for j in np.flatnonzero(slopes.any(axis=1)).tolist():
        parents = np.flatnonzero(graph.B[j])
        cross = slopes[[j, *parents]] @ gram
        direct = np.append(1, -graph.B[j, parents]) @ cross
        some = _candidates(gram, direct, noise[j].var())
        white = whitener(gram[np.ix_(some, some)])
        inverse = white.T @ white
        scores = inverse @ (before[some] * noise[j])
        covariance = scores @ scores.T * len(residuals) / sample.slope_rows
        if len(parents):
            unmix = whitener(residuals[:, parents].T @ residuals[:, parents])
            shifts = unmix @ cross[1:, some] @ inverse
            doubt = CONFOUNDED if graph.Lambda[j].any() else UNCONFOUNDED
            covariance += doubt * noise[j].var() * shifts.T @ shifts
        for k, value, error in _pruned(inverse @ direct[some], covariance, bound):
            lag, cause = divmod(int(free[some[k]]), width)
            margin, wald = float(ndtri(0.975)) * error, (value / error) ** 2
            support, pair = float(expit((wald - bound) / 2)), (names[cause], names[j])
            if rough:
                needed = (BACKED_SHARE if pair in backed else LONE_SHARE) * sample.slope_rows
                support = min(support, wald / (wald + needed * (1 / FIRM - 1)))
            if pair in unsure:
                support *= FIRM**2
            edge = LaggedEdge(
                cause=names[cause],
                effect=names[j],
                lag=lag + 1,
                coefficient=value,
                interval=[value - margin, value + margin],
                identified=names[j] not in unidentified,
                alternatives=[],
                grade=grade(support),
                support=round(support, 3),
            )
            found.append(((lag, cause, j), edge))
    return Lagged([edge for _, edge in sorted(found, key=lambda entry: entry[0])])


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
