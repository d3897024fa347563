"""The range of total effects that the data allows between variables that no path joins."""

import numpy as np

from lvlingam.stages.findings.record import Undetected
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Floats

DIGITS = 4


def undetected(
    B: Floats, correlation: Floats, scale: Floats, rows: int, constraints: Constraints
) -> Undetected:
    """Regress every variable on each cause, given that cause's parents in the graph.

    This is the total effect whatever edges the graph has missed after the cause. `B` is in the
    units whose standard deviations are `scale` (p,).
    """
    forms = np.eye(len(B))
    # A contrast is with its base level, and categories may be associated without any edge.
    beside = np.outer(constraints.contrasts, constraints.contrasts) & (forms == 0)
    for i, parents in enumerate(map(np.flatnonzero, (B != 0) | beside)):
        among = correlation[np.ix_(parents, parents)]
        forms[i, parents] = -np.linalg.lstsq(among, correlation[parents, i])[0]
    covariances = correlation @ forms.T
    variances = np.maximum((forms.T * covariances).sum(axis=0), 1e-12)
    slopes = (covariances / np.sqrt(variances)).round(DIGITS) + 0.0
    slopes = np.where(reachable(B != 0), 0.0, slopes).astype(object)
    slopes[~constraints.possible_paths | np.eye(len(B), dtype=bool)] = None
    return Undetected(
        rows=rows,
        deviations=scale.tolist(),
        own_deviations=(scale * np.sqrt(variances)).tolist(),
        correlations=slopes.tolist(),
    )
