"""Which variables are exogenous, by a test that survives a model that holds only roughly.

If x is an unconfounded cause of y, then y's residual on x has mean 0 whatever x is. That stays true
when the noise grows with the signal, as it often does, whereas the rank tests and J then fail. Once
the model is known not to hold, edges that contradict this test are made dearer.
"""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.source import CumulantSource
from lvlingam.stages.records import Bools, Floats, dims
from lvlingam.stages.refine.fitting.conditions import covariances, gaussian_variances
from lvlingam.stages.topdown.calibrated import whitened
from lvlingam.stages.topdown.loop import State

TOLERANCE = 0.01  # as in `Misspecification`
CLEAR = 15.0  # a χ² on 2 degrees of freedom that chance does not reach
UNRELATED, RELATED = 0.1, 0.3  # correlations


@dataclass(frozen=True)
class Exogeneity:
    """The variables that nothing seems to cause, and the edges that look reversed or confounded."""

    roots: Bools = dims("variable")
    doubtful: Bools = dims("effect", "cause")


def find_roots(data: CumulantSource, state: State) -> Exogeneity:
    """Test all pairs of the first `state`, then again with the roots removed, in one more pass."""
    correlation, width = data.correlation, len(data.scale)
    against = mean_dependence(state.cumulants, state.rows)
    precedes = 2 * against + CLEAR < against.T
    roots = (precedes.sum(axis=1) > 0) & (precedes.sum(axis=0) == 0)
    # Two true roots are independent.
    roots &= ~(np.abs(correlation - np.eye(width)) > UNRELATED)[:, roots].any(axis=1)
    doubtful = np.zeros((width, width), dtype=bool)
    if not roots.any():  # every pair may then be confounded, and the test says little
        return Exogeneity(roots, doubtful)
    forms = np.eye(width)[~roots]
    slopes = np.linalg.solve(correlation[np.ix_(roots, roots)], correlation[roots][:, ~roots])
    forms[:, roots] = -slopes.T
    cumulants = data.pairs(forms, 8)
    deviations = np.sqrt(cumulants[:, :, 1, 1].diagonal())
    related = np.abs(cumulants[:, :, 1, 1]) > RELATED * np.outer(deviations, deviations)
    failed = mean_dependence(cumulants, state.rows) > 2 * CLEAR
    doubtful[np.ix_(~roots, ~roots)] = (related & failed).T
    return Exogeneity(roots, doubtful)


def mean_dependence(cumulants: Floats, rows: int) -> Floats:
    """``[i, j]``: the χ² of cum(x, x, r) and cum(x, x, x, r); x is form i, r is j's residual."""
    statistics, others = np.zeros(cumulants.shape[:2]), ~np.eye(len(cumulants), dtype=bool)
    if not others.any():
        return statistics
    white, powers = series.pack(whitened(cumulants[others]), 2, 8), np.array([[2, 1], [3, 1]])
    terms = series.position(powers)
    _, covariance = covariances(series.to_moments(white, 2, 8), 2, 4, rows)
    covariance = covariance[:, terms[:, None] - 3, terms - 3]
    covariance += np.diag(TOLERANCE**2 * gaussian_variances(powers))
    values = white[:, terms, None]
    statistics[others] = (values * np.linalg.solve(covariance, values)).sum(axis=(1, 2))
    return statistics
