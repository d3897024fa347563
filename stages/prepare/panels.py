"""Panels: what all groups share in a period, and the lags of groups that have few rows.

A group's mean holds its later shocks, so removing it biases the slopes on earlier rows (Nickell,
1981). In a short panel they come from instruments instead (Blundell and Bond, 1998).
"""

import numpy as np
from scipy.special import chdtri, fdtri

from lvlingam.stages.prepare.clusters import cluster_count, sums_by
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.lags import FALSE_LAG, Autoregression, complete_before
from lvlingam.stages.prepare.levels import Design, dates_of
from lvlingam.stages.prepare.rows import Rows, changes, complete, since
from lvlingam.stages.records import Bools, Floats, Ints

FEWEST_SHARING = 4  # groups in a typical period; with fewer, its mean takes too much of each
FALSE_PERIODS = 1e-3  # the chance of finding period effects where there are none
LEAST_F = 1.5  # however many periods there are, since their means depend on each other
# Rows of a typical group. A short one has no room for drift, and its rows partly copy each other
# once its mean is removed. In a long one `lags` corrects the bias well enough, whatever the gaps.
SHORT, LONG = 16, 100
FEWEST_GROUPS, GROUPS_A_REGRESSOR = 50, 3  # that instruments need
STATIONARY = 0.01  # the level of Hansen's test of the equations in levels
WEIGHING = 10  # equations whose errors decide the weights of the moments

TOO_FEW_GROUPS = (
    "Earlier rows predict later ones, but the groups are too short and too few to say by how much, "
    "so no lagged edge is reported. What the lags leave can pass for weak edges."
)
TWO_WAVES = (
    "Two waves cannot show whether a row depends on the one before it. If it does, the "
    "coefficients are biased."
)


def has_period_effects(rows: Rows) -> bool:
    """Whether some column's means clearly differ from period to period, by an F test."""
    date = dates_of(rows.time)
    if np.median(np.bincount(date)[date]) < FEWEST_SHARING:
        return False
    within, two_way = (
        rows.columns - design.levels(rows.columns, None)
        for design in (Design(rows.group), Design(rows.group, date=date))
    )
    for before, after in zip(within, two_way, strict=True):
        known = ~np.isnan(before)
        periods = len(np.unique(date[known])) - 1
        free = known.sum() - len(np.unique(rows.group[known])) - periods
        if periods < 1 or free < 1:
            continue
        left = after[known] @ after[known]
        bound = max(fdtri(periods, free, 1 - FALSE_PERIODS / len(within)), LEAST_F)
        if (before[known] @ before[known] - left) / periods > bound * left / free:
            return True
    return False


def is_short(group: Ints, rows: int = SHORT) -> bool:
    """Whether a typical row's group has fewer than so many rows."""
    return bool(len(group) and group.any() and np.median(np.bincount(group)[group]) < rows)


def has_instruments(rows: Rows, order: int) -> bool:
    """Whether the groups are many enough for `instrumental_lags`, and short enough to need it."""
    if not is_short(rows.group, LONG):
        return False
    groups = np.count_nonzero(np.bincount(rows.group) > order + 1)
    return int(groups) >= max(FEWEST_GROUPS, GROUPS_A_REGRESSOR * len(rows.columns) * order)


def remembers(rows: Rows, follows: Bools, design: Design) -> bool:
    """Whether the previous row clearly predicts anything, whatever the groups' levels are.

    If it does not, E[(2Δx_t + Δx_{t−1}) Δx_{t−1}ᵀ] = 0 (Han and Phillips, 2010).
    """
    values = _without_periods(rows.columns, design)
    at = np.flatnonzero(complete_before(values, follows) >= 2)
    if len(at) < FEWEST_GROUPS:
        return False
    before = values[:, at - 1] - values[:, at - 2]
    after = 2 * (values[:, at] - values[:, at - 1]) + before
    white = whitener(before @ before.T)
    before, cluster = (white @ before).T, np.cumsum(changes(rows.group[at])) - 1
    bound = chdtri(1, FALSE_LAG / len(values) ** 2)
    sums = (sums_by(cluster, before * x[:, None]) for x in white @ after)
    return any((each.sum(axis=0) ** 2 > bound * (each**2).sum(axis=0)).any() for each in sums)


def instrumental_lags(rows: Rows, follows: Bools, design: Design, order: int) -> Autoregression:
    """The system GMM estimate, or Arellano and Bond's if the groups do not start stationary.

    A row less the mean of its group's later rows has no group level, and its error is independent
    of the rows before. So those are instruments, as is their change from the group's past. If each
    group already varies about its own level, that change is an instrument for the row itself too.
    """
    values, width = _without_periods(rows.columns, design), len(rows.columns)
    at = np.flatnonzero(complete_before(values, follows) >= order)
    at = at[np.bincount(rows.group[at])[rows.group[at]] > 1]
    if len(at) < 2 * FEWEST_GROUPS:
        return Autoregression(np.zeros((0, width, width)), 0)
    both = np.hstack([values[:, at - lag].T for lag in range(order + 1)])
    weight = np.ones(len(at)) if rows.weight is None else rows.weight[at]
    both -= weight @ both / weight.sum()
    group, past = rows.group[at], both[:, width:]
    change = _deviations(past, group)
    forward = _deviations(both[::-1], group[::-1])[::-1]
    differenced = (forward, np.hstack([past, change]) * weight[:, None])
    fit = _Moments([differenced, (both, change * weight[:, None])], group, width)
    if fit.rejected():
        fit = _Moments([differenced], group, width)
    clusters = group % cluster_count(len(rows.labels), fit.slopes.size)
    slopes = fit.slopes.reshape(width, order, width).swapaxes(0, 1)
    return Autoregression(slopes, len(at), fit.influence(clusters))


class _Moments:
    """Linear two-step GMM. Each block holds rows (n, p + k) and their instruments (n, m).

    All p equations weigh their moments alike, so that any linear form of the columns gets the
    same form of the slopes.
    """

    def __init__(self, blocks: list[tuple[Floats, Floats]], group: Ints, width: int) -> None:
        self.blocks, self.width, self.group = blocks, width, np.cumsum(changes(group)) - 1
        self.cross = np.vstack([instruments.T @ rows for rows, instruments in blocks])
        every = np.hstack([instruments for _, instruments in blocks])
        block = np.repeat(range(len(blocks)), [z.shape[1] for _, z in blocks])
        self._solve(every.T @ every * (block == block[:, None]))
        errors = self._errors(blocks[0][0])
        self.white = whitener(errors.T @ errors)
        self._solve(np.sum([x.T @ x for x in map(self._sums, self.white[:WEIGHING])], axis=0))

    def _solve(self, covariance: Floats) -> None:
        white = whitener(covariance)
        regressors = white @ self.cross[:, self.width :]
        inverse = whitener(regressors.T @ regressors)
        self.gain = inverse.T @ inverse @ regressors.T @ white  # from moments to slopes, (k, m)
        self.slopes = (self.gain @ self.cross[:, : self.width]).T

    def _errors(self, rows: Floats) -> Floats:
        return rows[:, : self.width] - rows[:, self.width :] @ self.slopes.T

    def _sums(self, form: Floats, by: Ints | None = None) -> Floats:
        """The moments of one form of the errors, summed in each group or cluster."""
        weights = np.append(form, -form @ self.slopes)
        products = np.hstack([z * (rows @ weights)[:, None] for rows, z in self.blocks])
        return sums_by(self.group if by is None else by, products)

    def rejected(self) -> bool:
        """Whether Hansen's J test fails in some equation."""
        for form in self.white[:WEIGHING]:
            sums = self._sums(form)
            white = whitener(sums.T @ sums)
            moments, regressors = white @ sums.sum(axis=0), white @ self.cross[:, self.width :]
            regressors = regressors / (np.linalg.norm(regressors, axis=0) + 1e-300)
            left = moments - regressors @ np.linalg.lstsq(regressors, moments)[0]
            free = np.linalg.matrix_rank(sums @ white.T, 1e-2) - regressors.shape[1]
            if free > 0 and left @ left > chdtri(free, STATIONARY / len(self.white[:WEIGHING])):
                return True
        return False

    def influence(self, clusters: Ints) -> Floats:
        """Each cluster's part in the slopes' error, (clusters, p, k)."""
        return np.stack(
            [self._sums(form, clusters) @ self.gain.T for form in np.eye(self.width)], 1
        )


def _deviations(values: Floats, group: Ints) -> Floats:
    """Each row (n, k) less the mean of its group's rows before it, at the variance of one row."""
    count = since(changes(group))[:, None]
    totals = np.cumsum(values, axis=0) - values
    totals -= totals[np.arange(len(group)) - count[:, 0]]
    return (values - totals / count.clip(1)) * np.sqrt(count / (count + 1))


def _without_periods(columns: Floats, design: Design) -> Floats:
    return columns - design.period_effects(columns, complete(columns))
