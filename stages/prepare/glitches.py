"""Extreme cells that come alone. A real extreme moves the columns that it correlates with.

A variable that causes nothing has lone extremes too, if its noise is heavy-tailed. So a column is
taken to have glitches only if its lone extremes lie beyond even a Pareto tail fitted to the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from lvlingam.stages.prepare.gaussian import Gaussian
from lvlingam.stages.prepare.rows import complete, scattered
from lvlingam.stages.records import Bools, Floats, Ints

FALSE_GLITCHES = 1e-3  # the chance of finding glitches in a table with Pareto tails
COLUMN_LEVEL = 0.05  # the same for a column, once the table is known to have some
MOST_SHARE = 0.025  # of a column's cells; more would be a part of its distribution
TAIL_ROWS = 100  # more fit the tail more surely, but reach into the body
CLEAR_GAP = 6.0  # times the tail's mean spacing
ECHO = 0.1  # the share of a cell's squared surprise that the rest of its row may show
MOST_IN_BURSTS = 0.3  # extremes in neighbouring rows are events or groups, not glitches
FITTED_ROWS = 20_000
BODY_STEPS = 4  # of EM; a rough covariance tells a glitch as well
COUNT_STEPS = 5  # that a small count may pass its usual values by, though that is many deviations
LEAST_ROWS = 100


@dataclass(frozen=True)
class Glitches:
    """A glitch is outside its column's fences, and further than `limits` from its prediction."""

    low: list[float]
    high: list[float]
    limits: list[float | None]  # in deviations of the prediction's error; None for no glitches
    usual: float  # a bound on an ordinary row's squared Mahalanobis distance
    body: Gaussian  # of the cells within the fences

    def find(self, columns: Floats) -> tuple[Ints, Ints]:
        """The columns and rows of the glitches, from shape (p, n)."""
        limits = np.array(self.limits, dtype=float)[:, None]
        outside = _outside(columns, self.low, self.high) & ~np.isnan(limits)
        rows = np.flatnonzero(outside.any(axis=0))
        surprise = _surprise(self.body, columns[:, rows])[0]
        suspect = outside[:, rows] & (surprise > limits)
        rest = _surprise(self.body, np.where(suspect, np.nan, columns[:, rows]))[1]
        alone = rest <= self.usual + ECHO * (suspect * surprise**2).sum(axis=0)
        which, at = np.nonzero(suspect & alone)
        return which, rows[at]


def find_glitches(columns: Floats) -> Glitches | None:
    """The rule that picks out the glitches of shape (p, n), or None if there are none."""
    if columns.shape[1] < max(LEAST_ROWS, 5 * len(columns)):
        return None
    some = scattered(columns.shape[1], FITTED_ROWS)
    low, high = np.array([_fences(column) for column in columns[:, some]]).T.tolist()
    outside = _outside(columns, low, high)
    if not outside.any():
        return None
    inside = np.where(outside[:, some], np.nan, columns[:, some])
    whole = complete(inside)
    body = Gaussian.fit(inside[:, whole] if whole.mean() > 0.5 else inside, steps=BODY_STEPS)
    surprise, distance = _surprise(body, columns)
    usual = 2 * float(np.quantile(distance[some], 0.9))
    with np.errstate(invalid="ignore"):
        alone = distance - surprise**2 <= usual + ECHO * surprise**2
    chances, limits = zip(*map(_excess, surprise * alone, outside), strict=True)
    combined = chdtrc(2 * len(chances), -2 * np.log(np.maximum(chances, 1e-300)).sum())
    if min(combined, min(chances) * len(chances)) > FALSE_GLITCHES:
        return None
    kept = [limit if p < COLUMN_LEVEL else None for p, limit in zip(chances, limits, strict=True)]
    return Glitches(low, high, kept, usual, body) if any(kept) else None


def _fences(column: Floats) -> tuple[float, float]:
    known = column[~np.isnan(column)]
    low, high = np.quantile(known, [MOST_SHARE, 1 - MOST_SHARE]) if len(known) else (0, 0)
    if low == high:  # nearly all one value, so any other would look extreme
        return -np.finfo(float).max, np.finfo(float).max
    counted = low == 0 and not (known % 1).any()
    return low - (high - low) / 2, high + max((high - low) / 2, COUNT_STEPS * counted)


def _outside(columns: Floats, low: list[float], high: list[float]) -> Bools:
    """An exact 0 is never counted: it is a state, or else a code."""
    beyond = (columns < np.array(low)[:, None]) | (columns > np.array(high)[:, None])
    return beyond & (columns != 0)


def _surprise(body: Gaussian, columns: Floats) -> tuple[Floats, Floats]:
    """Each cell's distance from what the rest of its row predicts, and the row's squared one."""
    z, precision = body.standardised(columns), body.precision
    pull = precision @ z
    return np.abs(pull) / np.sqrt(precision.diagonal())[:, None], np.einsum("in,in->n", z, pull)


def _excess(surprise: Floats, outside: Bools) -> tuple[float, float]:
    """The p-value of the greatest values against the tail below them, and a limit between.

    In a Pareto tail the scaled spacings of the logarithms are independent and exponential (Rényi),
    so the mean of the first m over that of the next k has an F distribution.
    """
    rows = int(np.count_nonzero(surprise))
    most = min(int(outside.sum()), int(MOST_SHARE * rows))
    if not most:
        return 1.0, 0.0
    depth = min(3 * most + TAIL_ROWS, rows // 4)
    top = np.argpartition(-surprise, depth)[: depth + 1]
    top = top[np.argsort(-surprise[top])]
    spacings = -np.diff(np.log(surprise[top])) * np.arange(1, depth + 1)
    sums = np.cumsum(spacings)
    m = np.arange(1, most + 1)
    k = np.minimum(np.maximum(2 * m, TAIL_ROWS), depth - m)
    ratio = (sums[m - 1] / m) / np.maximum((sums[m + k - 1] - sums[m - 1]) / k, 1e-12)
    chances = np.where(np.cumsum(outside[top[:most]]) >= 0.9 * m, fdtrc(2 * m, 2 * k, ratio), 1)
    count = int(np.lexsort((-m, chances))[0]) + 1
    chance = float(chances[count - 1])
    # The test gains by reaching a little into the tail, so the cut goes back to the last clear gap.
    clear = spacings[:count] > CLEAR_GAP * spacings[count : count + TAIL_ROWS].mean()
    count = int(np.flatnonzero(clear)[-1]) + 1 if clear.any() else count
    if 2 * np.count_nonzero(np.diff(np.sort(top[:count])) == 1) > MOST_IN_BURSTS * count:
        return 1.0, 0.0
    tries = 1 + np.log(most)  # neighbouring counts give nearly the same test
    # Close above the tail, so that later glitches smaller than the sample's are caught too.
    limit = min(np.sqrt(surprise[top[count - 1]] * surprise[top[count]]), 2 * surprise[top[count]])
    return min(float(chance * tries), 1.0), float(limit)
