"""The joint distribution of the categories of many levels, which no edge joins.

Each contrast has a logistic regression on those of earlier categories, in the rows where no earlier
contrast of its own is 1 (continuation ratios). That keeps their association, and claims no cause.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from lvlingam.stages.model.categories import contrast_sets
from lvlingam.stages.model.model import Model
from lvlingam.stages.prepare.rows import Rows, scattered
from lvlingam.stages.prepare.weights import resampled
from lvlingam.stages.query.units import rounded
from lvlingam.stages.records import Bools, Floats

FITTED_ROWS = 20_000
RIDGE = 0.1  # keeps the log odds finite where two levels never meet


def level_odds(rows: Rows, sets: Sequence[Sequence[int]]) -> list[list[float]]:
    """For each contrast in turn, its intercept and its slopes."""
    drawn = resampled(rows)
    columns = rows.columns[:, drawn[scattered(len(drawn), FITTED_ROWS)]]
    design, found = np.ones((1, columns.shape[1])), []
    for own in (columns[list(each)] for each in sets):
        left = ~np.isnan(own).any(axis=0)
        for contrast in own:
            found.append(rounded(_logistic(design[:, left], contrast[left]), 5))
            left &= contrast != 1
        filled = np.where(np.isnan(own), np.nanmean(own, axis=1, keepdims=True), own)
        design = np.vstack([design, filled])
    return found


def _logistic(design: Floats, outcome: Floats) -> Floats:
    fitted = np.zeros(len(design))
    fitted[0] = np.log((outcome.sum() + 0.5) / (len(outcome) - outcome.sum() + 0.5))
    for _ in range(25):  # Newton's steps, bounded
        chance = expit(fitted @ design)
        information = (design * (chance * (1 - chance))) @ design.T + RIDGE * np.eye(len(design))
        step = np.linalg.solve(information, design @ (outcome - chance) - RIDGE * fitted)
        fitted += step / max(np.abs(step).max() / 2, 1)
        if np.abs(step).max() < 1e-4:
            break
    return fitted


def drawn_contrasts(model: Model, sources: Floats) -> dict[int, Bools]:
    """Whether each contrast is 1, given its logistic noise among the `sources`."""
    drawn, odds = dict[int, Bools](), iter(model.level_odds)
    for own in contrast_sets(model.categories, model.variables):
        earlier, taken = list(drawn.values()), np.zeros(sources.shape[1:], dtype=bool)
        for j in own:
            intercept, *slopes = next(odds)
            predictor = intercept + sum(b * x for b, x in zip(slopes, earlier, strict=True))
            drawn[j] = (predictor + sources[j] > 0) & ~taken
            taken = taken | drawn[j]
    return drawn
