"""How rows depend on each other, and the choice between levels and lags to remove that."""

from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.prepare import lags, panels
from lvlingam.stages.prepare.clusters import FEWEST_CLUSTERS
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.levels import Design, carried_forward, design_for, find_periods
from lvlingam.stages.prepare.rows import Rows, complete, occupied
from lvlingam.stages.records import Bools, Floats

ROUNDS = 3  # of fitting levels and lags in turn
TRIAL_LAGS = 2  # beside which levels are tried; only the winner gets more
LEAST_GAIN = 0.003  # in the log determinant of the noise; less does the graph no harm
LEAST_ROWS = 60
KEPT_SHARE = 0.7  # of the rows; if fewer have complete earlier rows, those are filled in


@dataclass(frozen=True)
class Filter:
    """The frozen rule that turns dependent rows into independent residuals."""

    step: float = 1.0  # from one row to the next, in the time column's unit
    drift: bool = False
    periods: list[float] = field(default_factory=list)  # of seasons, in steps
    slopes: list[list[list[float]]] = field(default_factory=list)  # [lag][effect][cause]
    fill: bool = False  # a missing earlier cell takes the value before it
    period_effects: bool = False  # all groups share a shift at each time

    @property
    def active(self) -> bool:
        return self.serial or self.period_effects

    @property
    def serial(self) -> bool:
        """Whether a group's rows depend on their neighbours."""
        return bool(self.drift or self.periods or self.slopes)

    def innovations(self, rows: Rows) -> Floats:
        """Sorted rows less what earlier rows predict, shape (p, n)."""
        if not self.slopes:
            return rows.columns
        follows = rows.follows(self.step)
        return lags.innovations(rows.columns, follows, np.array(self.slopes), fill=self.fill)

    def design(self, rows: Rows, innovations: Floats, known: Bools | None) -> Design:
        rest = rows.with_columns(innovations)
        design = design_for(
            rest,
            self.step,
            self.periods,
            drift=self.drift,
            known=known,
            period_effects=self.period_effects,
        )
        return replace(design, weight=rows.weight)


def choose_filter(
    rows: Rows, step: float, *, levels: bool, order: int | None, period_effects: bool = False
) -> Filter:
    """The filter for sorted rows. Tests choose an `order` of None, and BIC the levels."""
    plain = Filter(step, period_effects=period_effects)
    rows = rows.unweighted  # weights matter only to the final slopes
    if len(rows) < LEAST_ROWS and not order:
        return plain
    lagged = with_slopes(plain, rows, order)[0]
    if not levels or panels.is_short(rows.group):
        return lagged
    brief = order and min(order, TRIAL_LAGS)
    long = len(lagged.slopes) > TRIAL_LAGS
    unlevelled = with_slopes(plain, rows, brief, trial=True)[0] if long else lagged
    # Levels and lags can pass for each other, so the turns start once from either.
    starts = [plain, with_slopes(plain, rows, 1)[0]] if lagged.slopes else [plain]
    levelled = [one for start in starts for one in _with_levels(start, rows, brief)]
    if (best := _best([unlevelled, *levelled], rows)) is unlevelled:
        return lagged
    return _best([lagged, with_slopes(best, rows, order)[0]], rows) if long else best


def _best(candidates: list[Filter], rows: Rows) -> Filter:
    """By BIC. But levels never bend the model, and lags that stand in for them do."""
    distinct = [one for i, one in enumerate(candidates) if one not in candidates[:i]]
    if len(distinct) == 1:
        return distinct[0]
    fits, penalties = np.array([_fit_and_penalty(one, rows) for one in distinct]).T
    costs = fits + penalties + LEAST_GAIN * np.array([_kinds(one) for one in distinct])
    memoryless = np.array([not one.slopes for one in distinct]) & (fits <= fits[costs.argmin()])
    return distinct[np.where(memoryless | ~memoryless.any(), costs, np.inf).argmin()]


def with_slopes(
    filter: Filter, rows: Rows, order: int | None, *, trial: bool = False, errors: bool = False
) -> tuple[Filter, lags.Autoregression]:
    """The filter with its lags fitted anew beside its levels, and that fit.

    An `order` of None is chosen, in a `trial` only among the first few. With `errors`, the fit
    keeps those of any clusters or weights.
    """
    follows, columns = rows.follows(filter.step), rows.columns
    innovations = filter.innovations(rows)
    design = filter.design(rows, innovations, known_rows(innovations))
    depth = lags.complete_before(columns, follows)
    if np.count_nonzero(depth >= (order or 1)) < lags.ROWS_A_REGRESSOR * len(columns) * (
        order or 1
    ):
        # Filled cells would look like a dependence, so they may be fitted to but not tested.
        if order is None and not _autocorrelated(columns, follows, design):
            order = 0
        columns, order = carried_forward(columns, ~follows), 1 if order is None else order
    filled, steady = rows.with_columns(columns), not (filter.drift or filter.periods)
    if order is None:
        fit = lags.choose_lags(columns, follows, design, TRIAL_LAGS if trial else None)
        if steady and panels.has_instruments(rows, 1):
            order = len(fit.slopes)
            if panels.is_short(rows.group):  # where that choice is too rough
                order = max(order, 1) * panels.remembers(filled, follows, design)
    if order and steady and panels.has_instruments(rows, order):
        lags.refuse_too_many(order, len(columns))
        fit = panels.instrumental_lags(filled, follows, design, order)
    elif order is not None:
        designed = rows.weight is not None or len(rows.labels) >= FEWEST_CLUSTERS
        clustered = rows if errors and designed else None
        fit = lags.fit_lags(columns, follows, design, order, clustered=clustered)
    holes = np.isnan(rows.columns).any(axis=0).mean()
    fill = bool((1 - holes) ** len(fit.slopes) < KEPT_SHARE)
    return replace(filter, slopes=fit.slopes.tolist(), fill=fill), fit


def cost(filter: Filter, rows: Rows) -> float:
    """The log determinant of the residuals' covariance, with BIC's penalty a row."""
    return sum(_fit_and_penalty(filter, rows.unweighted))


def _fit_and_penalty(filter: Filter, rows: Rows) -> tuple[float, float]:
    innovations = filter.innovations(rows)
    known = known_rows(innovations)
    design = filter.design(rows, innovations, known)
    rest = innovations - design.levels(innovations, known)
    present = ~np.isnan(rest) if known is None else np.broadcast_to(known, rest.shape)
    rest, width = np.where(present, rest, 0), len(rest)
    count = present.sum() / width
    terms = design.terms(np.asarray(present.any(axis=0))).sum() + width * len(filter.slopes)
    if filter.periods and design.stretch is not None:
        terms += 2 * len(filter.periods) * (design.stretch[-1] + 1)
    if design.date is not None:
        terms += design.date.max(initial=0)
    if count <= terms + width:
        return np.inf, 0.0
    determinant = -2 * np.log(whitener(rest @ rest.T / (count - terms)).diagonal()).sum()
    return float(determinant), float(width * terms * (np.log(count) - 1) / count)


def known_rows(columns: Floats) -> Bools | None:
    """The complete rows of shape (p, n), or None if they are too few to stand for the rest."""
    known = complete(columns)
    if 2 * (count := np.count_nonzero(known)) >= len(known):
        return known
    return known if 2 * count >= np.count_nonzero(occupied(columns)) else None


def _with_levels(filter: Filter, rows: Rows, order: int | None) -> list[Filter]:
    """Filters with seasons, drift or both, from the lags of a start."""
    innovations = filter.innovations(rows)
    found, known, own = [], known_rows(innovations), innovations
    if filter.period_effects:  # which take in any season that the groups share
        own = innovations - filter.design(rows, innovations, known).levels(innovations, known)
    periods = find_periods(rows.with_columns(own), filter.step)
    for drift in (True, False) if periods else (True,):
        trial = replace(filter, drift=drift, periods=periods)
        design = trial.design(rows, innovations, known)
        if not periods and _as_good_as_flat(design, rows, innovations, known):
            break
        for _ in range(ROUNDS):
            before, trial = trial, with_slopes(trial, rows, order, trial=True)[0]
            if _settled(before, trial):
                break
        found.append(trial)
    return found


def _as_good_as_flat(design: Design, rows: Rows, columns: Floats, known: Bools | None) -> bool:
    """Whether the segments explain no more than chance would: a quick end for most tables."""
    flat = Design(rows.group, date=design.date)
    present = occupied(columns) if known is None else known
    extra = design.terms(present).sum() - flat.terms(present).sum()
    before, after = (np.nan_to_num(columns - d.levels(columns, known)) for d in (flat, design))
    white = whitener(before @ before.T / present.sum())
    explained = ((white @ (before - after) * present) ** 2).sum()
    return bool(explained < 3 * extra * len(columns))


def _settled(before: Filter, after: Filter) -> bool:
    """Without drift, the levels' regressors do not depend on the lags."""
    if not after.drift or len(before.slopes) != len(after.slopes):
        return not after.drift
    return bool(np.abs(np.subtract(before.slopes, after.slopes)).max(initial=0) < 0.02)


def _kinds(filter: Filter) -> int:
    return filter.drift + bool(filter.periods) + bool(filter.slopes)


def _autocorrelated(columns: Floats, follows: Bools, design: Design) -> bool:
    """Whether some column clearly follows its own last value, on the cells that are there."""
    rest = np.nan_to_num(columns - design.levels(columns, None))
    products = (rest[:, 1:] * rest[:, :-1])[:, follows[1:]]
    total = products.sum(axis=1)
    clear = total > 5 * np.sqrt((products**2).sum(axis=1))
    return bool((clear & (total**2 > lags.LEAST_SHARE * (rest**2).sum(axis=1) ** 2)).any())
