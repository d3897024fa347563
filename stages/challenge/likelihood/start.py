"""Where the fit of a district starts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from lvlingam.stages.challenge.likelihood.district import District, Term, with_sources
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.records import Bools, Floats

LEAST_NOISE = 0.1  # the share of a member's variance that its own disturbance starts with
BLUR = 0.3  # of the starting densities, in deviations: sharp ones would hold the fit in place
EM_STEPS = 20

Slopes = Mapping[int, Mapping[int, float]]  # each member's, on each of its parents


def started(
    scorer: Scorer, slopes: Slopes, latents: Sequence[Sequence[int]], guess: Floats | None = None
) -> District:
    """The loadings come from a factor analysis of what the slopes leave, near any guess (p, q)."""
    rows, members = scorer.rows, tuple(sorted(slopes))
    district = _without_latents(scorer, slopes)
    binary, residuals = rows.binary[list(members)], district.residuals(rows)[0].astype(float)
    sizes = np.abs(residuals - np.median(residuals, axis=1, keepdims=True)).mean(axis=1)
    units = np.where(binary, 1, 1.2 * sizes + 1e-9)
    # A 0/1 member's working residual, whose variance is about that of logistic noise.
    working = 5 * (rows.recorded[list(members)] - expit(-residuals))
    residuals = np.where(binary[:, None], working, residuals / units[:, None])
    pattern = np.array([[j in children for children in latents] for j in members])
    near = None if guess is None else guess[list(members)] / units[:, None]
    loadings, noise, weights = _factor_analysis(np.cov(residuals), pattern, near)
    terms = dict(district.terms)
    for k, h in np.argwhere(pattern).tolist():
        terms[Term(members[k], "loading", h)] = loadings[k, h, None]
    # Each source starts with the shape of what reflects it, and its own share of the variance.
    sources = np.vstack([residuals, weights @ residuals])
    sources -= sources.mean(axis=1, keepdims=True)
    sources += BLUR * sources.std(axis=1, keepdims=True) * rows.dither[members[0], ::-1]
    sources *= np.sqrt(np.append(noise, np.ones(len(latents))) / sources.var(axis=1))[:, None]
    sources[: len(members)] += residuals.mean(axis=1, keepdims=True)
    return with_sources(replace(district, terms=terms, units=units), rows, sources)


def _without_latents(scorer: Scorer, slopes: Slopes) -> District:
    """Curves and scales are those that the parents from outside the district call for."""
    members, terms, volatility = tuple(sorted(slopes)), dict[Term, Floats](), []
    for j in members:
        outside = scorer.family(j, tuple(sorted(slopes[j].keys() - members)))[1]
        level, own = np.zeros(2), dict(slopes[j])
        if scorer.rows.binary[j]:
            level[:] = outside.mean[0], outside.log_scale[0]
            own |= dict(zip(outside.family.parents, outside.mean[1:].tolist(), strict=False))
        terms[Term(j, "level")] = level
        terms |= {Term(j, "edge", i): np.array([slope]) for i, slope in own.items()}
        terms |= {Term(j, "curve", i): curve for i, curve in outside.curves.items()}
        terms |= {Term(j, "scale", i): scale.astype(float) for i, scale in outside.scales.items()}
        volatility.append(outside.volatility)
    none = np.empty(0)
    return District(members, terms, np.ones(len(members)), np.array(volatility), (), none, none)


def _factor_analysis(
    covariance: Floats, pattern: Bools, near: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Gaussian EM: loadings (m, q) within the pattern, noise variances, and the scores' weights."""
    variances, loadings = covariance.diagonal(), np.zeros(pattern.shape)
    for h, children in enumerate(pattern.T):
        sd = np.sqrt(variances[children])
        values, vectors = np.linalg.eigh(covariance[np.ix_(children, children)] / np.outer(sd, sd))
        share = max(values[-1] - values[0], LEAST_NOISE) / pattern[children].sum(axis=1)
        loadings[children, h] = vectors[:, -1] * sd * np.sqrt(share)
    if near is not None:
        shares = near**2 / variances[:, None] * (1 + pattern.sum(axis=1))[:, None]
        loadings = near / np.sqrt(shares.max(axis=0))
    noise = np.maximum(variances - (loadings**2).sum(axis=1), LEAST_NOISE * variances)
    for _ in range(EM_STEPS):
        weights = np.linalg.solve(loadings @ loadings.T + np.diag(noise), loadings).T
        cross = weights @ covariance
        second = np.eye(len(weights)) - weights @ loadings + cross @ weights.T
        for j, own in enumerate(pattern):
            loadings[j, own] = np.linalg.solve(second[np.ix_(own, own)], cross[own, j])
        noise = np.maximum(variances - (loadings * cross.T).sum(axis=1), LEAST_NOISE * variances)
    return loadings, noise, weights
