"""Rank correlations between the equations' noises, where a new edge or latent shows first."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri, ndtri

from lvlingam.stages.findings.change import LEAST_COMPARED
from lvlingam.stages.findings.record import Mechanism
from lvlingam.stages.model.baseline import Association
from lvlingam.stages.model.categories import owners
from lvlingam.stages.model.model import Model
from lvlingam.stages.monitor.references import Observed
from lvlingam.stages.query.assembly import BATCHES, inflation
from lvlingam.stages.records import Bools, Floats

FALSE_ALARMS = 0.005  # over all pairs of a run
KEPT = 2.0  # standard errors. A smaller correlation counts as 0, which keeps a wide result small.
LEAST_CHANGE = 0.05  # however many rows there are
FISHER_VARIANCE = 1.06  # of the artanh of a Spearman correlation, times the rows


def associations(observed: Observed) -> list[Association]:
    """Those of the rows that the model was fitted to."""
    correlations, variances = _correlations(observed)
    kept = np.argwhere(np.abs(correlations) > KEPT * np.sqrt(variances))
    return [
        Association(lag, j, i, round(float(correlations[lag, j, i]), 4))
        for lag, j, i in kept.tolist()
    ]


def dispersions(observed: Observed) -> list[float]:
    """For each variable, how much more its correlations vary between batches than by chance.

    It is the largest ratio of variances among its pairs, or 1 if chance would explain that.
    """
    width, size = observed.model.width, len(observed.rows) // BATCHES
    batches = [
        x[:, : size * BATCHES].reshape(width, BATCHES, size).swapaxes(0, 1)
        for x in _ranks(observed)
    ]
    largest, tests = np.zeros(width), 1
    for lag, pairs in _tested(observed.model):
        sums, counts = (x @ np.roll(x, lag, axis=2).swapaxes(1, 2) for x in batches)
        expected = counts * sums.sum(axis=0) / counts.sum(axis=0).clip(1)
        chi2 = pairs * (np.square(sums - expected) / counts.clip(1)).sum(axis=0)
        largest = np.maximum(largest, np.maximum(chi2, chi2.T).max(axis=0))
        tests += int(pairs.sum())
    clear = largest > chdtri(BATCHES - 1, FALSE_ALARMS / tests)
    return np.where(clear, largest / (BATCHES - 1), 1.0).round(2).tolist()


def changed_associations(observed: Observed, explained: set[int]) -> Iterator[Mechanism]:
    """The clearest change at each variable, unless another change has `explained` it."""
    model, baseline = observed.model, observed.model.baseline
    if baseline.associations is None:
        return
    after, variances = _correlations(observed)
    before = np.zeros(after.shape)
    named = explained | {j for j, each in enumerate(baseline.references) if each is None}
    for each in baseline.associations:
        before[each.lag, each.later, each.earlier] = each.correlation
    old_rows = np.array([each.rows if each else 1 for each in baseline.references])
    variances = variances * (1 + len(observed.rows) / np.minimum.outer(old_rows, old_rows))
    if baseline.dispersions:
        variances = variances * np.minimum.outer(baseline.dispersions, baseline.dispersions)
    scores = np.abs(np.arctanh(after) - np.arctanh(before)) / np.sqrt(variances)
    bound = -ndtri(FALSE_ALARMS / 2 / max(np.isfinite(variances).sum(), 1))
    clear = (scores > bound) & (np.abs(after - before) > LEAST_CHANGE)
    for lag, j, i in np.argwhere(clear)[np.argsort(-scores[clear])].tolist():
        if not {i, j} & named:
            named |= {i, j}
            yield Mechanism(
                variable=model.variables[j],
                kind="dependence",
                before=float(before[lag, j, i]),
                after=float(after[lag, j, i]),
                cause=model.variables[i],
                lag=lag,
            )


def _correlations(observed: Observed) -> tuple[Floats, Floats]:
    """Spearman's (lag, later, earlier), and the variance of its artanh: infinite if untested."""
    model, (ranks, usable) = observed.model, _ranks(observed)
    wider = np.sqrt([inflation(each) for each in ranks])
    found = []
    for lag, pairs in _tested(model):
        products, counts = (x @ np.roll(x, lag, axis=1).T for x in (ranks, usable))
        variances = FISHER_VARIANCE * np.outer(wider, wider) / (counts - 3).clip(1)
        tested = pairs & (counts >= LEAST_COMPARED)
        found.append((products / counts.clip(1), np.where(tested, variances, np.inf)))
    correlations, variances = np.swapaxes(found, 0, 1)
    return correlations.clip(-0.99, 0.99), variances


def _tested(model: Model) -> Iterator[tuple[int, Bools]]:
    """Each lag with its pairs (later, earlier).

    A noise is not paired with its own past, with which a group's mean makes it correlate. Nor are
    two contrasts, between which the model claims no independence.
    """
    place, contrasts = (
        np.argsort(model.order),
        np.isin(model.variables, [*owners(model.categories)]),
    )
    for lag in range(1 + max(model.lags, model.ordering.time is not None)):
        pairs = ~np.eye(model.width, dtype=bool) if lag else place[:, None] > place
        yield lag, pairs & ~np.outer(contrasts, contrasts)


def _ranks(observed: Observed) -> tuple[Floats, Floats]:
    """The standardised ranks of each noise, 0 in rows that are not usable, and 1 where they are."""
    ranks, usable = np.zeros((2, *observed.noise.shape))
    for j, values in enumerate(observed.noise):
        if (rows := observed.residuals.usable[j]).sum() >= LEAST_COMPARED:
            _, index, ties = np.unique(values[rows], return_inverse=True, return_counts=True)
            middle = (ties.cumsum() - (ties + len(index)) / 2)[index]
            ranks[j, rows], usable[j, rows] = middle / (middle.std() or 1), 1
    return ranks, usable
