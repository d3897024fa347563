"""The structural model of a graph, from the row sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from lvlingam.stages.model.shapes import Profile
from lvlingam.stages.prepare.logs import logarithm
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.rows import Rows, in_runs, scattered
from lvlingam.stages.records import Floats
from lvlingam.stages.structural.associations import associations
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.laws import (
    FEW_VALUES,
    LEAST_ROWS,
    PROBABILITIES,
    draw,
    fit_laws,
    rounded,
)
from lvlingam.stages.structural.memory import stationary
from lvlingam.stages.structural.noise import Noise, noise_of
from lvlingam.stages.structural.record import Column, Law, Level, StructuralModel
from lvlingam.stages.structural.references import inflation, references

FITTED_VALUES, FITTED_RUNS = 1_500_000, 8  # of the sample; more would add little but time
STRETCHES = 24  # of drifting rows, each of which keeps its mean levels
MOST_OFFSETS = 50_000  # groups × variables, for the size of a result; the largest groups are kept
LIMIT_SHARE = 0.02  # of the rows: an extreme value that so many share is a limit
SHAPE_BINS, BACKFITS = 20, 4  # more bins follow a curve more closely, and its noise too


def columns_of(rows: Rows, repairs: Repairs) -> list[Column]:
    """From rows as measured, with NaN for codes and glitches."""
    columns = []
    for name, cells in zip(repairs.variables, rows.columns, strict=True):
        x, median = cells[~np.isnan(cells)], repairs.logs.get(name)
        z = x if median is None else logarithm(x, median)
        group = rows.group[~np.isnan(cells)]
        within = x - (np.bincount(group, x) / np.bincount(group).clip(1))[group]
        within *= np.sqrt(len(x) / max(len(x) - len(np.unique(group)), 1))
        values, counts = np.unique(x[scattered(len(x), 20_000)], return_counts=True)
        few = len(values) <= FEW_VALUES and counts.min() >= LEAST_ROWS
        limits = counts[[0, -1]] >= max(LIMIT_SHARE * counts.sum(), LEAST_ROWS)
        column = Column(
            name=name,
            codes=list(repairs.codes.get(name, ())),
            median=median,
            mean=float(x.mean()),
            error=float(np.sqrt(within.var() * inflation(within) / len(x))),
            centre=float(z.mean()),
            deviation=float(z.std()),
            noise=float(z.std()),
            values=values.tolist() if few else [],
            floor=float(values[0]) if limits[0] else None,
            ceiling=float(values[-1]) if limits[1] else None,
        )
        columns.append(column)
    return columns


def fitted_rows(rows: Rows) -> np.ndarray:
    """Which of the sorted sample's rows the laws are fitted to."""
    most = max(FITTED_VALUES // len(rows.columns), 5000)
    runs = max(FITTED_RUNS, min(len(rows.labels), most // 100))
    return in_runs(len(rows), most, runs)


def completed(outline: StructuralModel, rows: Rows, rng: np.random.Generator) -> StructuralModel:
    """A model that has its columns, terms and shapes, with all that the sorted rows add."""
    rows, shapes = rows.take(fitted_rows(rows)), outline.shapes
    binary = [each for each in shapes.logistic if len(outline.columns[each.child].values) == 2]
    model = replace(outline, shapes=replace(shapes, logistic=binary))
    model = stationary(model)
    if model.lags or model.ordering.moves or model.ordering.group is not None:
        model = _with_own_shapes(model, rows)
    noise = noise_of(equations := Equations(model), rows, own_levels=True)
    laws = fit_laws(noise.values, noise.blur, equations.loadings, rng)
    for j, gain in equations.gains.items():
        laws[j] = _with_log_odds(laws, j, gain, equations, noise, rng)
    columns = [_with_noise(j, equations, noise) for j in range(equations.width)]
    model = replace(model, columns=columns, laws=laws, levels=_levels(model, rows, noise))
    equations = Equations(model)
    return replace(
        model, references=references(equations, noise), associations=associations(equations, noise)
    )


def _with_noise(j: int, equations: Equations, noise: Noise) -> Column:
    column, reach = equations.model.columns[j], None
    sure = noise.blur[j] <= np.median(noise.blur[j, noise.present[j]])
    deviation = float(max(noise.values[j, sure].std(), 1e-9 * column.deviation))
    if equations.scales[j]:
        sizes = np.abs(noise.values[j] * equations.spread(j, noise.centred[0]))[sure]
        reach = deviation * float(np.ceil(sizes.max() / deviation))
    return replace(column, noise=deviation, reach=reach)


def _levels(model: StructuralModel, rows: Rows, noise: Noise) -> list[Level]:
    labels: Sequence[str | None] = rows.labels
    segment = rows.group
    if model.ordering.group is None:
        count = min(STRETCHES, max(len(rows) // 20, 1)) if model.ordering.moves else 1
        labels, segment = [None] * count, np.arange(len(rows)) * count // len(rows)
    sizes = np.bincount(segment)
    means = np.array([np.bincount(segment, x) for x in noise.levels]).T / sizes.clip(1)[:, None]
    largest = np.sort(np.argsort(-sizes, kind="stable")[: MOST_OFFSETS // len(noise.levels)])
    kept = [k for k in largest.tolist() if sizes[k] >= LEAST_ROWS]
    if not kept:
        return [Level(rows=len(rows), offsets=rounded(noise.levels.mean(axis=1)))]
    return [Level(group=labels[k], rows=int(sizes[k]), offsets=rounded(means[k], 7)) for k in kept]


def _with_log_odds(
    laws: list[Law],
    j: int,
    gain: float,
    equations: Equations,
    noise: Noise,
    rng: np.random.Generator,
) -> Law:
    """A 0/1 variable's noise is logistic, around the intercept that gives its share of ones."""
    some, column = scattered(noise.values.shape[1], 20_000), equations.model.columns[j]
    drive = equations.drive(j, noise.centred, equations.coefficients) + noise.levels[j]
    latents = draw(laws[equations.width :], len(some), rng, even=True)
    odds = gain * (drive[some] + equations.loadings[j] @ latents)
    share = (column.mean - column.values[0]) / (column.values[1] - column.values[0])
    reach = np.abs(odds).max() + 40
    intercept = brentq(lambda c: expit(c + odds).mean() - share, -reach, reach)
    quantiles = intercept + logit(PROBABILITIES.clip(5e-5, 1 - 5e-5))
    return replace(laws[j], probabilities=[], quantiles=rounded(quantiles))


def _with_own_shapes(model: StructuralModel, rows: Rows) -> StructuralModel:
    """The search saw a cause less its levels and earlier rows. Here it acts by its whole value."""
    given = model.shapes
    if not (given.curves or given.scales):
        return model
    curves = [replace(each, heights=[0.0] * len(each.knots)) for each in given.curves]
    for _ in range(BACKFITS if curves else 1):  # the levels took part of each curve
        plain = replace(model, shapes=replace(given, curves=curves, scales=[]))
        noise = noise_of(Equations(plain), rows, own_levels=True)
        rest, curves = noise.values.copy(), []
        for old in plain.shapes.curves:
            cause = noise.centred[0][old.parent] + model.columns[old.parent].centre
            partial = rest[old.child] + old(cause)
            curves.append(new := _binned(old, cause, partial, noise.blur[old.child]))
            rest[old.child] = partial - new(cause)
    scales = []
    for old in given.scales:
        cause = noise.centred[0][old.parent] + model.columns[old.parent].centre
        sizes = _binned(old, cause, np.abs(rest[old.child]), noise.blur[old.child])
        heights = np.log(np.divide(sizes.heights, np.mean(sizes.heights)).clip(0.05))
        scales.append(new := replace(sizes, heights=heights.tolist()))
        rest[old.child] /= np.exp(new(cause))
    curves, scales = ([each for each in some if len(each.knots) > 1] for some in (curves, scales))
    return replace(model, shapes=replace(given, curves=curves, scales=scales))


def _binned(profile: Profile, x: Floats, y: Floats, blur: Floats) -> Profile:
    """Through the means of y in bins of x, on the rows where y is known best."""
    x, y = x[sure := blur <= np.median(blur)], y[sure]
    count = int(np.clip(len(x) // 100, 3, SHAPE_BINS))
    bins = np.unique(np.quantile(x, np.linspace(0, 1, count + 1))[1:-1]).searchsorted(x)
    sizes = np.bincount(bins)
    knots, heights = (np.bincount(bins, v)[sizes > 0] / sizes[sizes > 0] for v in (x, y))
    return replace(profile, knots=knots.tolist(), heights=heights.tolist())
