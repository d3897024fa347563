"""The lines of evidence on each pair of variables, from which their probabilities are pooled.

Each is free of the columns' units and order. Matrices are indexed ``[effect, cause]``.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.check.contrasts import joint_strengths, shared
from lvlingam.stages.check.derived import derived_columns
from lvlingam.stages.fit.lags import lagged_effects
from lvlingam.stages.fit.observations import Observations, Slot, fitted_rows
from lvlingam.stages.fit.regression import regress
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import compelled
from lvlingam.stages.model.estimate import Estimate, Evidence
from lvlingam.stages.model.independence import FEATURES, features, rank_scores
from lvlingam.stages.model.responses import Continuous, Response, SingleIndex
from lvlingam.stages.prepare.gaussian import Gaussian
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats

COMPARED_ROWS = 5000  # on which a pair's two directions are fitted
FITS = 0.01  # the dependence, in nats a row, at which a mechanism half counts as fitting
MODEL_FITS = 0.0015  # the same for the whole model, in `_fit`
DRAWN_FIT = 0.6  # enough to keep the graph, but not to make an edge firm on its word alone
FEWEST_ROWS = 200  # with fewer, the χ² law of the tests is too rough to tell a direction
LAGGED_VALUES = 4_000_000  # cells of earlier rows in the regression on the past


def with_evidence(
    estimate: Estimate,
    sample: Sample,
    scale: Floats,
    known: Constraints,
    sparse_graph: Callable[[Floats, int, Constraints], Bools],
) -> Estimate:
    """Add the lags, any derived columns, and the evidence. The graph is on X over `scale` (p,).

    `sparse_graph` gives a graph from correlations and their rows alone. Where the model does not
    fit, its own graph is partly chance, and that of the ranks is a steadier second opinion.
    """
    estimate = replace(
        estimate,
        lags=lagged_effects(sample, estimate.graph.in_units(scale)),
        departures=derived_columns(sample) + estimate.departures,
    )
    edges, apart = estimate.graph.B != 0, sample.changed_apart
    sample = fitted_rows(sample)
    correlation = _direct_correlations(ranks := _rank_correlations(sample.residuals.T))
    if np.nanstd(sample.baseline, axis=0).any():  # removing levels or lags may remove a real tie
        correlation = (correlation + _direct_correlations(_rank_correlations(sample.values.T))) / 2
    granger = _granger(sample)
    strength = np.hypot(correlation, np.maximum(granger, granger.T))
    joint, totals = joint_strengths(strength, known.together)
    tie = joint / np.outer(totals + 0.02, totals + 0.02) ** 0.25

    lagged = np.zeros(edges.shape)
    for each in (each for each in estimate.lags if each.cause != each.effect):
        at = each.effect, each.cause
        lagged[at] = max(lagged[at], Evidence.weight_of(each.odds))
    noiseless = _marked(estimate, "derived")
    # An experiment on one end of an edge tells its direction, and so those that follow from it.
    by_experiment = compelled(edges, apart) & ~compelled(edges) | apart
    shapeless = gaussian_pairs(estimate) & ~by_experiment
    telling = edges & ~shapeless & ~_marked(estimate, "feedback") & ~noiseless
    likelihood = np.where(telling, Evidence.weight_of(estimate.odds.direction - 1), 0)
    siblings = (estimate.graph.Lambda != 0) @ (estimate.graph.Lambda != 0).T
    fit = _fit(estimate, series=bool(len(sample.earlier)))
    # A model that fits in full leaves the other lines of evidence no weight.
    second = edges if fit == 1 else sparse_graph(ranks, len(sample.values), known)
    own, other = (compelled(each, known.barred.T | apart) for each in (edges, second))
    fixed = (own * (1 + fit) + other * (1 - fit)) / 2 * ~(_marked(estimate, "feedback") | noiseless)
    linked = edges | second | (tie > Evidence.LEAST_TIE)
    compared = (linked | linked.T) & ~noiseless & (fit < 1)
    responses = [equation.response for equation in estimate.equations[: len(edges)]]
    evidence = Evidence(
        tie=tie,
        searched=edges * Evidence.weight_of(estimate.odds.link),
        lagged=lagged,
        one_way=_one_way(sample.without_targets, responses, second, compared),
        precedence=(granger - granger.T) / (granger + granger.T + 0.05),
        collider=fixed - fixed.T,
        likelihood=likelihood - likelihood.T,
        fit=fit,
        orientable=len(sample.values) >= FEWEST_ROWS,
        confounded=siblings | siblings @ edges,
        same_row=(np.square(correlation) + 1e-12) / (np.square(strength) + 1e-12),
    )
    return replace(estimate, evidence=shared(evidence, known.together))


def _fit(estimate: Estimate, series: bool) -> float:
    """1 if the linear model passes its test. Otherwise it falls with the dependence that curves
    and scales leave, in the mean over the variables of each one's worst pair.

    In a series, causes that act between two rows escape that test, so only a pass counts.
    """
    if estimate.test.passed or series or not estimate.by_likelihood:
        return float(estimate.test.passed)
    worst = np.zeros(len(estimate.graph.B))
    for each in (each for each in estimate.departures if each.kind == "dependence"):
        worst[each.variables] = np.maximum(worst[each.variables], each.size)
    # The values behind a rating were drawn under the graph, and so can hardly speak against it.
    drawn = any(each.kind == "levels" for each in estimate.departures)
    return float((DRAWN_FIT if drawn else 1) / (1 + (worst.mean() / MODEL_FITS) ** 2))


def _marked(estimate: Estimate, kind: str) -> Bools:
    """The pairs that a departure of some kind names."""
    pairs = np.zeros(estimate.graph.B.shape, dtype=bool)
    for each in (each for each in estimate.departures if each.kind == kind):
        pairs[np.ix_(each.variables, each.variables)] = True
    return pairs


def gaussian_pairs(estimate: Estimate) -> Bools:
    """Between two Gaussian noises, only a curve, a scale or a count can tell the direction."""
    pairs = np.outer(estimate.gaussian, estimate.gaussian)
    for equation in estimate.equations[: len(pairs)]:
        pairs[equation.child, [each.cause for each in equation.curves + equation.scales]] = False
        pairs[equation.child] &= not isinstance(equation.response, SingleIndex)
    return pairs


def _rank_correlations(values: Floats) -> Floats:
    correlation = np.array(Gaussian.fit(rank_scores(values)).correlation)
    return correlation + 1e-6 * np.eye(len(values))


def _direct_correlations(correlation: Floats) -> Floats:
    """The lesser of each pair's rank correlation and its partial one given all the other columns.

    The first is large along any path, and the second between two causes of one effect. Where they
    differ in sign, this is 0.
    """
    precision = np.linalg.inv(correlation + 1e-4 * np.eye(len(correlation)))
    partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    return np.minimum(np.abs(correlation), np.abs(partial)) * (correlation * partial > 0)


def _granger(sample: Sample) -> Floats:
    """How much each variable's past adds to predicting another, on the scale of a correlation.

    It is the root of the log ratio of the residual variances without and with it, less chance.
    """
    lags, (count, width) = len(sample.earlier), sample.values.shape
    if not lags:
        return np.zeros((width, width))
    rows = scattered(count, max(LAGGED_VALUES // (lags * width), 10 * lags * width))
    now, earlier = (sample.values - sample.levels)[rows], sample.earlier.take(rows)
    now = np.nan_to_num((now - np.nanmean(now, axis=0)) / (np.nanstd(now, axis=0) + 1e-300))
    past = earlier.centred().T
    past /= np.concatenate([np.nan_to_num(np.nanstd(x, axis=0)) for x in earlier.each()]) + 1e-300
    inverse = np.linalg.inv(past.T @ past / len(rows) + 1e-6 * np.eye(lags * width))
    slopes = inverse @ (cross := past.T @ now / len(rows))
    left = np.maximum(now.var(axis=0) - (slopes * cross).sum(axis=0), 1e-9)
    gains = np.zeros((width, width))
    for i in range(width):
        own = np.arange(i, lags * width, width)
        gains[:, i] = (slopes[own] * np.linalg.solve(inverse[np.ix_(own, own)], slopes[own])).sum(0)
    np.fill_diagonal(gains, 0)
    return np.sqrt(np.maximum(np.log1p(gains / left[:, None]) - lags / len(rows), 0))


def _one_way(sample: Sample, responses: Sequence[Response], edges: Bools, pairs: Bools) -> Floats:
    """The log ratio of the dependence between cause and residual, backwards over forwards.

    It counts only as far as the better direction fits. It is the mean of two fits: a line in the
    cause alone, and curves in the cause and in the pair's other parents.
    """
    sample = sample.take(scattered(len(sample.values), COMPARED_ROWS))
    known = ~np.isnan(values := sample.residuals.T)
    filled = np.where(known, values, np.nanmean(values, axis=1, keepdims=True))
    width = len(values)
    data = Observations.of(Sample.of(values.T), [Continuous()] * width, filled, np.zeros(width))
    kinds = [kind if isinstance(kind, SingleIndex) else Continuous() for kind in responses]
    if any(not kind.additive for kind in kinds):  # their residuals are quantile residuals
        own = Observations.of(sample, kinds, filled, np.zeros(width))
        splines = np.where(own.indexed[:, None, None], own.splines, data.splines)
        data = replace(own, splines=splines, regimes=None)
    found = np.zeros((width, width))
    for j, i in np.argwhere(np.triu(pairs, 1)).tolist():
        others = [k for k in np.flatnonzero(edges[j] | edges[i]).tolist() if k not in (i, j)]
        for given, curved in (([], False), (others, True)):
            forwards, backwards, chance = _dependences(data, j, i, given, curved)
            ratio = np.log((backwards + chance) / (forwards + chance))
            found[j, i] += ratio / (1 + min(forwards, backwards) / FITS) / 2
    return found - found.T


def _dependences(
    data: Observations, effect: int, cause: int, given: list[int], curved: bool
) -> tuple[float, float, float]:
    """Between the cause and the effect's residual, the same the other way round, and by chance."""
    rows = data.complete([effect, cause, *given])

    def residual(child: int, parents: list[int], curved: bool) -> Floats:
        slots = [Slot(child, "intercept"), *(Slot(child, "edge", k) for k in parents)]
        slots += [Slot(child, "curve", k) for k in parents if curved]
        noise = regress(data, slots, rows, True).noise if parents else data.values[child, rows]
        return features(noise)

    found = []
    for j, i in ((effect, cause), (cause, effect)):
        noise, source = residual(j, [i, *given], curved), residual(i, given, False)
        found.append(float(np.square(noise @ source.T / noise.shape[1]).sum()) / 2)
    return found[0], found[1], FEATURES**2 / noise.shape[1]
