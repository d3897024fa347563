"""Checks on a fitted graph: does it explain the cumulants, and with sources that could exist?"""

import numpy as np
from scipy.special import chdtrc

from lvlingam.stages.refine.fitting.fit import Fit

LEVEL = 1e-3  # of the test of fit


def statistic(fit: Fit) -> float:
    """χ² with `fit.dof` degrees of freedom, at most, if the graph is true."""
    return float(fit.point.residual @ fit.point.residual) + fit.impossibility


def p_value(fit: Fit) -> float:
    return float(chdtrc(fit.dof, statistic(fit))) if fit.dof else 1.0


def is_adequate(fit: Fit) -> bool:
    """A few bad pairs or one impossible source would drown in the sum, so each has its own test."""
    pairs, misfits, dof = fit.pair_misfits
    worst_pair = chdtrc(dof, misfits.max()) * len(pairs)
    sources = chdtrc(1, fit.impossibility) * fit.point.weights.shape[1] / 2
    return bool(min(p_value(fit), worst_pair, sources) >= LEVEL)


def noisy_sensors(fit: Fit, price: float) -> tuple[int, ...]:
    """Of the variables that the fit allowed noise on, those where it is worth the price."""
    noise, start = fit.point.noise, fit.point.weights.size
    errors = np.sqrt(fit.weight_covariance.diagonal()[start:])
    worth = noise > np.sqrt(price) * errors
    return tuple(np.array(fit.objective.allowance.noisy)[worth].tolist())
