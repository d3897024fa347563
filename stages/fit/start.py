"""Where the fit of a district with latents starts: a Gaussian factor analysis of its residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.district import Coefficients, District
from lvlingam.stages.fit.observations import Observations, Slot
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.responses import Continuous
from lvlingam.stages.records import Bools, Floats

LEAST_NOISE = 0.1  # the share of a member's variance that its own disturbance starts with
SMOOTHING = 0.3  # of the starting densities, in deviations: sharp ones would hold the fit in place
EM_STEPS = 20


def with_latents(
    data: Observations,
    coefficients: Coefficients,
    latents: Sequence[Sequence[int]],
    guess: Floats | None = None,
) -> District:
    """Add latents with these children to equations that have all their other `coefficients`.

    The loadings start near any `guess` (p, q), which may have each latent on any scale.
    """
    members = tuple(sorted({slot.child for slot in coefficients}))
    district = District(data.width, members, coefficients, ())
    rows = district.rows_in(data)
    residuals = district.residuals(data, rows)[0].astype(float)
    fixed = {}
    for s, j in enumerate(members):
        if not isinstance(response := district.response(data, j), Continuous):
            # The working residual of reweighted least squares.
            _, pull, weights = response.loglik(data.outcomes[j, rows], -residuals[s])
            residuals[s], fixed[s] = pull / weights.mean(), response.noise
    pattern = np.array([[j in children for children in latents] for j in members])
    near = None if guess is None else guess[list(members)]
    loadings, noise, weights = _factor_analysis(np.cov(residuals), pattern, near)
    added = {
        Slot(members[s], "loading", data.width + h): loadings[s, h, None]
        for s, h in np.argwhere(pattern).tolist()
    }
    # Each source starts with the shape of what reflects it, and with its own share of the variance.
    densities = [
        fixed.get(s) or _shaped_like(x, x.mean(), noise[s]) for s, x in enumerate(residuals)
    ]
    densities += [_shaped_like(x, 0.0, 1.0) for x in weights @ residuals]
    return replace(district, coefficients={**coefficients, **added}, densities=tuple(densities))


def _shaped_like(values: Floats, mean: float, variance: float) -> Density:
    density = fit_density(values)[0]
    added = (SMOOTHING * 1.25 * np.abs(values - values.mean()).mean()) ** 2
    density = replace(density, variances=[each + added for each in density.variances])
    factor = float(np.sqrt(variance / density.variance))
    return density.transformed(factor, mean - factor * density.mean)


def _factor_analysis(
    covariance: Floats, pattern: Bools, near: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """By EM: loadings (m, q) within the pattern, noise variances, and the factors' weights."""
    variances, loadings = covariance.diagonal() + 1e-12, np.zeros(pattern.shape)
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
    return np.where(pattern & (loadings == 0), 1e-6, loadings), noise, weights
