"""The stored model: the search's equations, with the columns, lags and levels of the row sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.model.equation import Equation
from lvlingam.stages.model.model import Column, Level, Model, Ordering
from lvlingam.stages.model.responses import Continuous, TwoPart
from lvlingam.stages.model.terms import Linear
from lvlingam.stages.prepare.clusters import FEWEST_CLUSTERS, sums_by
from lvlingam.stages.prepare.logs import logarithm
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.rows import Rows, in_runs
from lvlingam.stages.prepare.weights import resampled
from lvlingam.stages.query.panels import fitted_periods, simulated_groups, stored_periods
from lvlingam.stages.query.residuals import Residuals, residuals_of
from lvlingam.stages.query.uncertainty import Assessed, alternatives_of, with_errors
from lvlingam.stages.query.units import rounded
from lvlingam.stages.records import Floats, Ints

FITTED_VALUES, FITTED_RUNS = 1_500_000, 8  # of the sample; more would add little but time
TURNS = 3
STRETCHES = 24  # of drifting rows, each of which keeps its mean levels
MOST_OFFSETS = 50_000  # groups × variables, for the size of a result; the largest groups are kept
LEAST_ROWS = 5  # behind a stored level, so that none gives a row away
BATCHES, DEPENDENT = 20, 1.6  # batch means that vary this much more than they should are dependent


def inflation(values: Floats) -> float:
    """By how much dependence between the rows widens the variance of their mean (batch means)."""
    if (size := len(values) // BATCHES) < 5 or not (variance := values.var()):
        return 1.0
    ratio = size * values[: size * BATCHES].reshape(BATCHES, -1).mean(axis=1).var(ddof=1) / variance
    return float(ratio) if ratio > DEPENDENT else 1.0


def fitted_rows(rows: Rows) -> Ints:
    """Which of the sorted sample's rows the levels and the baseline are fitted to.

    Under sampling weights they are a resample, in which all count the same.
    """
    most, drawn = max(FITTED_VALUES // len(rows.columns), 5000), resampled(rows, by_group=True)
    return drawn[in_runs(len(drawn), most, max(FITTED_RUNS, min(len(rows.labels), most // 100)))]


def columns_of(rows: Rows, repairs: Repairs, codes: Sequence[float]) -> list[Column]:
    """From rows as measured, with NaN for codes and glitches. `codes` hold for every column."""
    columns = []
    if rows.weight is not None:
        rows = rows.take(resampled(rows, by_group=True))
    for name, cells in zip(repairs.variables, rows.columns, strict=True):
        x, group = cells[~np.isnan(cells)], rows.group[~np.isnan(cells)]
        median = repairs.logs.get(name)
        z = x if median is None else logarithm(x, median)
        within = x - (np.bincount(group, x) / np.bincount(group).clip(1))[group]
        dof = max(len(x) - len(np.unique(group)), 1)
        column = Column(
            name=name,
            codes=sorted({*repairs.codes.get(name, ()), *codes}),
            median=median,
            mean=float(x.mean()),
            error=float(np.sqrt(within.var() * inflation(within) / dof)),
            centre=float(z.mean()),
            deviation=float(z.std()),
        )
        columns.append(column)
    return columns


def assembled(
    equations: Sequence[Equation],
    assessed: Assessed,
    columns: list[Column],
    ordering: Ordering,
    rows: Rows,
    draws: Floats | None,
    seed: int,
) -> Model:
    """For the sorted sample as measured. Nothing that the search fitted is fitted again."""
    model = Model(
        rows=len(rows),
        columns=columns,
        latents=assessed.latents,
        order=assessed.order,
        equations=list(equations),
        ordering=ordering,
        levels=[Level(rows=len(rows), offsets=[0.0] * len(columns))],
    )
    rows = rows.take(fitted_rows(rows))
    model = _with_lags(model, assessed, rows)
    if model.lags or ordering.moves or ordering.group is not None:
        model = _with_levels(model, rows)
    model = replace(model, equations=with_errors(model.equations, assessed, draws, seed))
    return replace(model, alternatives=alternatives_of(model, assessed))


def _with_lags(model: Model, assessed: Assessed, rows: Rows) -> Model:
    lagged: dict[int, list[Linear]] = {}
    for (j, i, lag), edge in assessed.keyed().items():
        if lag:
            centre = model.columns[i].centre
            term = Linear(cause=i, lag=lag, coefficient=edge.coefficient, centre=centre)
            lagged.setdefault(j, []).append(term)

    def extended(terms: dict[int, list[Linear]]) -> Model:
        equations = [replace(e, terms=e.terms + terms.get(e.child, [])) for e in model.equations]
        return replace(model, equations=equations)

    # A lagged edge is a slope of the mean, while an equation with a link is of the predictor.
    linked = [j for j in lagged if not model.equations[j].response.additive]
    for j in linked:
        lagged[j] = [_tempered(model, j, term) for term in lagged[j]]
    factors = dict.fromkeys(linked, 0.0)

    def scaled() -> Model:
        return extended(
            {
                j: [replace(t, coefficient=factors.get(j, 1) * t.coefficient) for t in terms]
                for j, terms in lagged.items()
            }
        )

    # Levels that move take up some of what the lags explain, so the two are fitted in turn.
    for _ in range(bool(linked) * (TURNS if model.ordering.moves else 1)):
        residuals = residuals_of(so_far := scaled(), rows, own_levels=True)
        for j in linked:
            factors[j] += _link_factor(so_far, j, lagged[j], residuals, rows.group)
    return scaled()


def _tempered(model: Model, child: int, term: Linear) -> Linear:
    """An earlier count enters a log link by its logarithm, or the series could explode."""
    response, cause = model.equations[child].response, model.equations[term.cause].response
    if not (isinstance(response, TwoPart) and cause.limits == response.limits and term.centre > 0):
        return term
    return replace(term, knee=term.centre * (0.5 + np.exp(min(response.shape[0], 5)).item()))


def _link_factor(
    model: Model, j: int, lagged: list[Linear], residuals: Residuals, group: Ints
) -> float:
    """The predictor's further slope on Σ lagged terms, with the equation so far as an offset.

    The levels were fitted to these rows, so they hold each group's mean of those terms already.
    """
    equation, unit = model.equations[j], model.columns[j].deviation
    response, rows = equation.response, residuals.usable[j]
    assert not isinstance(response, Continuous)
    past = np.asarray(sum(t(residuals.causes[t.lag][t.cause]) for t in lagged))[rows] / unit
    past -= (np.bincount(group[rows], past) / np.bincount(group[rows]).clip(1))[group[rows]]
    offset = (equation.mean(residuals.causes) + residuals.levels[j])[rows]
    design = np.array([np.ones(len(offset)), past])
    outcome, fitted = response.outcome(residuals.recorded[j, rows]), np.zeros(2)
    for _ in range(25):  # Newton's steps, bounded, under a faint ridge in case of separation
        _, score, weight = response.loglik(outcome, offset + fitted @ design)
        weight = weight * max(np.mean(score**2) / weight.mean(), 1)
        information = (design * weight) @ design.T + 0.01 * np.eye(2)
        step = np.linalg.solve(information, design @ score - 0.01 * fitted)
        fitted += step / max(np.abs(step).max(), 1)
    return float(fitted[1]) / unit


def _with_levels(model: Model, rows: Rows) -> Model:
    found = residuals_of(model, rows, own_levels=True)
    if model.ordering.period_effects:
        shifted = np.where(found.usable, found.levels + found.expected * found.scales, np.nan)
        shifted[model.ordering.unlevelled] = np.nan
        model = replace(model, period_effects=fitted_periods(rows, shifted))
        found = residuals_of(model, rows, own_levels=True)
    periods, known = stored_periods(model, rows)
    some = np.flatnonzero(known) if known.any() else np.arange(len(rows))
    levels = _levels(model.ordering, rows, found.levels - periods, found.take(some), some)
    return replace(model, levels=levels)


def _levels(
    ordering: Ordering, rows: Rows, levels: Floats, found: Residuals, some: Ints
) -> list[Level]:
    """The means of each cell's level (p, n), by group or by stretch of rows.

    They are taken over `some` rows, whose residuals were `found`.
    """
    labels: Sequence[str | None] = rows.labels
    segment = rows.group
    if ordering.group is None:
        count = min(STRETCHES, max(len(rows) // 20, 1)) if ordering.moves else 1
        labels, segment = [None] * count, np.arange(len(rows)) * count // len(rows)
    sizes = np.bincount(segment)
    counts = np.bincount(segment[some], minlength=len(sizes))
    means = sums_by(segment[some], levels.T[some], len(sizes)) / counts.clip(1)[:, None]
    largest = np.sort(np.argsort(-sizes, kind="stable")[: MOST_OFFSETS // len(levels)])
    kept = [k for k in largest.tolist() if sizes[k] >= LEAST_ROWS and counts[k]]
    fitted = np.bincount(segment[some], found.usable.all(axis=0), len(sizes))
    if 2 * sizes[sizes >= LEAST_ROWS].sum() < len(rows) and (fitted > 1).sum() >= FEWEST_CLUSTERS:
        noise = (found.expected * found.scales)[:, found.usable.all(axis=0)]
        return simulated_groups(means[fitted > 1], fitted[fitted > 1], np.cov(noise))
    if not kept:
        return [Level(rows=len(rows), offsets=rounded(levels.mean(axis=1), 7))]
    return [Level(group=labels[k], rows=int(sizes[k]), offsets=rounded(means[k], 7)) for k in kept]
