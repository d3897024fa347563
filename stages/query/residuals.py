"""From rows back to the noise of their equations, Σ loadings(L) + e.

The equations are taken in causal order. Where a cell does not give its variable's value exactly,
the value's conditional mean acts on the effects, and its variance adds to their residuals' error
(assumed-density filtering). Earlier rows act by their recorded values, to which lags were fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.fit.single_index import mean_slope
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import SingleIndex
from lvlingam.stages.prepare.levels import Design, dates_of, design_for
from lvlingam.stages.prepare.rows import Rows, changes, since
from lvlingam.stages.query.cells import conditional, with_outliers
from lvlingam.stages.query.panels import new_periods, stored_periods
from lvlingam.stages.query.units import prepared, rejected
from lvlingam.stages.records import Bools, Floats, Ints

LEAST_GROUP = 8  # rows, from which a new group's own mean serves as its level
LEAST_DRIFTING = 200  # rows, from which they show their own drift
NEGLIGIBLE = 0.1  # of the noise's variance: the error that missing causes may add in a `usable` row
SETTLED = 1e-5  # of the noise's variance: the mean square of a step that is not worth taking
SCORING_STEPS = 6  # for levels, where some cells give only an interval


@dataclass(frozen=True)
class Residuals:
    """Rows taken apart by the equations. Arrays have shape (p, n)."""

    recorded: Floats  # on the prepared scale, and NaN where missing
    rejected: Bools  # missing because a logarithm cannot take them
    causes: list[Floats]  # the values that act on effects: in this row, then at each lag in use
    levels: Floats
    scales: Floats
    # The noise lies between these: equal for an exact cell, and infinite for a missing one.
    lower: Floats
    upper: Floats
    errors: Floats  # the variance of those bounds' error: from sensors, inexact causes and levels
    expected: Floats  # the noise's conditional mean
    information: Floats  # the share of the noise's variance that the interval settles
    usable: Bools  # the cell is present, and so is all that matters to its equation

    def take(self, rows: Ints) -> "Residuals":
        arrays = {name: x[:, rows] for name, x in vars(self).items() if name != "causes"}
        now = self.causes[0][:, rows]
        causes = [now if x is self.causes[0] else x[:, rows] for x in self.causes]
        return Residuals(causes=causes, **arrays)

    def drawn(self, model: Model) -> Floats:
        """The noise, drawn from its density within any interval (randomised quantile residuals).

        So under the model it is independent of the causes, whatever kind the column is.
        """
        return self.at_quantiles(model, np.random.default_rng(0).random(self.expected.shape))

    def at_quantiles(self, model: Model, quantiles: Floats) -> Floats:
        """The noise, at these quantiles of its density within any interval."""
        values, quantiles = self.expected.copy(), np.broadcast_to(quantiles, self.expected.shape)
        for j, variance in enumerate(model.noise_variances[: model.width]):
            if (rows := (self.lower[j] < self.upper[j]) & self.usable[j]).any():
                own, ends = model.equations[j].noise, (self.lower[j, rows], self.upper[j, rows])
                added = variance - own.variance + np.median(self.errors[j, rows])
                noise = Density.of(own.components + np.array([[0], [0], [added]]))
                low, high = map(noise.cdf, ends)
                chances = low + (high - low) * quantiles[j, rows]
                values[j, rows] = noise.quantiles(chances).clip(*ends)
        return values


def residuals_of(
    model: Model, rows: Rows, *, own_levels: bool = False, shortest_drift: int = 0
) -> Residuals:
    """For sorted rows as measured. Their levels are the model's where it knows them.

    With `own_levels` all are fitted to these rows. A drifting level does not follow a shift that
    lasts fewer than `shortest_drift` rows.
    """
    levels, variances = stored_levels(model, rows)
    if model.ordering.period_effects:
        levels, variances = _with_new_periods(model, rows, levels, variances)
    sizes = np.bincount(rows.group)[rows.group]
    unknown = (level_indices(model, rows) < 0) & (model.ordering.group is not None)
    refitted = unknown & (sizes >= LEAST_GROUP)
    refitted |= (sizes >= LEAST_DRIFTING) & model.ordering.moves
    refitted |= (sizes > 1) & own_levels
    if not refitted.any():
        return _filtered(model, rows, levels, variances)
    refitted = refitted & ~np.isin(np.arange(model.width), model.ordering.unlevelled)[:, None]
    variances = np.where(refitted, 0.0, variances)
    found = _filtered(model, rows, levels, variances)
    design = _design(model, rows, found, shortest_drift)
    exact = (found.information[found.usable] == 1).all()
    linked = any(isinstance(each.response, SingleIndex) for each in model.equations)
    settled = SETTLED * model.noise_variances[: model.width]
    for done in range(2 * SCORING_STEPS if linked else 1 if exact else SCORING_STEPS):
        step = np.where(refitted, _level_step(model, design, found), 0.0)
        unseen, step = np.isnan(step), np.nan_to_num(step)
        if done and (np.square(step).mean(axis=1) < settled).all():
            break
        levels = levels + step
        errors = variances + unseen * _spread(model)
        found = _filtered(model, rows, levels, errors, all_noise=False)
    if linked:
        found = _filtered(model, rows, levels, errors)
    # A group's own mean takes some of its variance.
    factor = np.where(refitted & (found.information == 1), 1 - 1 / sizes.clip(2), 1.0) ** -0.5
    widened = {name: factor * getattr(found, name) for name in ("lower", "upper", "expected")}
    return replace(found, **widened)


def level_indices(model: Model, rows: Rows) -> Ints:
    """Each row's index into the model's `levels`, or −1 if its group has none."""
    stored = {level.group: k for k, level in enumerate(model.levels)}
    return np.array([stored.get(label, -1) for label in rows.labels or [None]])[rows.group]


def stored_levels(model: Model, rows: Rows) -> tuple[Floats, Floats]:
    """Each cell's level and the variance of its error: its group's, or else that of all rows.

    The level includes the effect of its period, where the model knows that.
    """
    offsets, at = model.offsets, level_indices(model, rows)
    if model.ordering.group is None:
        at[:] = -1
    levels = np.column_stack([offsets, offsets @ model.shares])[:, at]
    return levels + stored_periods(model, rows)[0], _spread(model) * (at < 0)


def _with_new_periods(
    model: Model, rows: Rows, levels: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """The same with the effects of the periods that the model does not know, by Fisher scoring."""
    (shown, unknown), design = new_periods(model, rows), Design(dates_of(rows.time))
    for _ in range(SCORING_STEPS * shown.any()):
        found = _filtered(model, rows, levels, variances)
        found = replace(found, usable=~np.isnan(found.recorded))
        step = np.nan_to_num(_level_step(model, design, found)) * shown
        step[model.ordering.unlevelled] = 0
        levels = levels + step
        if (found.information[found.usable] == 1).all():
            break
    return levels, variances + unknown


def _spread(model: Model) -> Floats:
    """The variance between the stored levels, (p, 1)."""
    offsets, shares = model.offsets, model.shares[:, None]
    return np.square(offsets - offsets @ shares) @ shares


def _filtered(
    model: Model, rows: Rows, levels: Floats, level_variances: Floats, *, all_noise: bool = True
) -> Residuals:
    """Without `all_noise` that of counts and amounts is left out, as `_level_step` needs none."""
    cells = list(zip(model.columns, rows.columns, strict=True))
    recorded = np.array([prepared(*each) for each in cells])
    # By lag: the values that act, the variances of their errors, and where they are missing.
    causes, variances, missing = [recorded.copy()], [np.zeros(recorded.shape)], [np.isnan(recorded)]
    depth = since(~rows.follows(model.ordering.step))
    acting = {term.lag for _, term in model.edges}
    for lag in range(1, model.lags + 1):
        if lag not in acting:  # it takes no memory, as nothing reads it
            causes.append(causes[0])
            variances.append(variances[0])
            missing.append(missing[0])
            continue
        before = np.roll(recorded, lag, axis=1)
        missing.append((depth < lag) | np.isnan(before))
        causes.append(np.where(missing[lag], model.centres[:, None], before))
        variances.append(missing[lag] * model.deviations[:, None] ** 2)
    scales, lower, upper, errors, expected, information = np.ones((6, *recorded.shape))
    usable, noise_variances = ~missing[0], model.noise_variances
    for j in model.order:
        equation, response = model.equations[j], model.equations[j].response
        mean, own_scale = equation.mean(causes) + levels[j], equation.scale(causes[0])
        scales[j] = response.scale(mean) if isinstance(response, SingleIndex) else own_scale
        inherited, from_missing = level_variances[j].copy(), level_variances[j].copy()
        for term in equation.terms:
            variance = term.coefficient**2 * variances[term.lag][term.cause]
            inherited += variance
            from_missing += variance * missing[term.lag][term.cause]
        # An unknown level also shaped the cells that are missing, so the two errors go together.
        inherited += 2 * np.sqrt(level_variances[j] * (from_missing - level_variances[j]).clip(0))
        inherited, sensor = inherited / scales[j] ** 2, (response.error / scales[j]) ** 2
        errors[j] = inherited + sensor
        usable[j] &= from_missing <= NEGLIGIBLE * noise_variances[j] * scales[j] ** 2
        if isinstance(response, SingleIndex):  # its effects respond to the cell, if there is one
            gaps = missing[0][j]
            causes[0][j, gaps], variances[0][j, gaps] = response.moments(mean[gaps])
            if not all_noise:
                continue

        low, high = response.noise_bounds(recorded[j], mean)
        lower[j] = np.where(missing[0][j], -np.inf, low / own_scale)
        upper[j] = np.where(missing[0][j], np.inf, high / own_scale)
        expected[j], wide = lower[j], lower[j] < upper[j]
        if not (inexact := wide | (sensor > 0)).any():
            continue
        added = inherited + noise_variances[j] - equation.noise.variance
        given = (x[inexact] for x in (added, sensor, lower[j], upper[j]))
        noise = conditional(with_outliers(equation.noise), *given)
        expected[j, wide] = noise.mean[wide[inexact]]
        total = noise_variances[j] + errors[j, wide]
        information[j, wide] = (1 - noise.variance[wide[inexact]] / total).clip(0, 1 - 1e-9)
        if isinstance(response, SingleIndex):
            continue
        y = mean[inexact] + scales[j, inexact] * noise.mean
        causes[0][j, inexact], variances[0][j, inexact] = response.expected_passed_on(
            recorded[j, inexact], y, noise.variance * scales[j, inexact] ** 2
        )
    refused = np.array([rejected(*each) for each in cells])
    return Residuals(
        recorded,
        refused,
        causes,
        levels,
        scales,
        lower,
        upper,
        errors,
        expected,
        information,
        usable,
    )


def _design(model: Model, rows: Rows, found: Residuals, shortest: int) -> Design:
    """The regressors of the levels, as `prepare` would choose them for these rows."""
    ordering = model.ordering
    values = np.where(found.usable, found.expected * found.scales, np.nan)
    values[ordering.unlevelled] = np.nan
    values = values[~np.isnan(values).all(axis=1)]
    if not len(values):
        return Design(rows.group)
    some = rows.with_columns(values)
    design = design_for(some, ordering.step, ordering.periods, drift=ordering.drift, known=None)
    if not (shortest and ordering.drift):
        return design
    assert design.stretch is not None
    short = np.bincount(design.segment)[design.segment] < shortest
    starts = changes(design.segment) & ~short & ~np.roll(short, 1) | changes(design.stretch)
    return replace(design, segment=np.cumsum(starts) - 1)


def _level_step(model: Model, design: Design, found: Residuals) -> Floats:
    """A step of Fisher scoring, which for exact cells is least squares. NaN without usable rows."""
    step, kept = np.full(found.levels.shape, np.nan), found.usable.any(axis=1)
    scores, weights = found.expected * found.scales, found.information.copy()
    longest = np.full((model.width, 1), np.inf)
    for j in np.flatnonzero(kept).tolist():
        if isinstance(model.equations[j].response, SingleIndex):
            scores[j], weights[j] = working_residuals(model, found, j, design.segment)
            longest[j] = 1.0
    if kept.any():
        usable = found.usable[kept]
        known = usable[0] if (usable == usable[0]).all() else None
        scores, weights = (np.where(usable, x[kept], np.nan) for x in (scores, weights))
        information = Design(design.segment).levels(weights, known).clip(NEGLIGIBLE)
        step[kept] = design.levels(scores, known) / information
    return step.clip(-longest, longest)


def working_residuals(
    model: Model, found: Residuals, j: int, segment: Ints
) -> tuple[Floats, Floats]:
    """A count's or an amount's cells less their means, on the predictor's scale.

    Also the share of a change of level that each shows. No row is divided by less than its
    segment's mean slope, or those with the least means would decide the level.
    """
    equation = model.equations[j]
    assert isinstance(equation.response, SingleIndex)
    shared = np.sqrt(max(model.noise_variances[j] - equation.noise.variance, 0))
    predictor = (
        equation.mean(found.causes) + found.levels[j] + np.unique([-shared, shared])[:, None]
    )
    slopes = np.abs(mean_slope(equation.response, predictor).mean(axis=0))
    typical = (np.bincount(segment, slopes) / np.bincount(segment).clip(1))[segment]
    divisors = np.maximum(slopes, typical) + 1e-4 * equation.response.unit
    residuals = found.recorded[j] - equation.response.mean(predictor).mean(axis=0)
    return residuals / divisors, slopes / divisors
