"""How far a regression's loss lies above that of maximum likelihood under its own noise density.

Where the noise has a sharp edge, that is several nats for each coefficient.
"""

import numpy as np

from lvlingam.stages.fit.densities import fit_density
from lvlingam.stages.fit.regression import Regression

STEPS = 10


def shortfall(fit: Regression) -> float:
    """In nats a row, by EM for a regression whose noise is a mixture of Gaussians."""
    design, noise = fit.design.astype(np.float64), fit.noise.astype(np.float64)
    density, least = fit_density(noise)
    first = least
    for _ in range(STEPS):
        weights, means, variances = density.components[..., None]
        logs = np.log(weights / np.sqrt(variances) + 1e-300) - (noise - means) ** 2 / (
            2 * variances
        )
        shares = np.exp(logs - logs.max(axis=0))
        precisions = shares / shares.sum(axis=0) / variances
        pull = (precisions * (noise - means)).sum(axis=0)
        information = (design * precisions.sum(axis=0)) @ design.T
        noise = noise - np.linalg.lstsq(information, design @ pull)[0] @ design
        density, loss = fit_density(noise)
        least = min(least, loss)
    return first - least
