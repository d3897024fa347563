"""The statistics of each equation by which new rows are compared with old ones.

Each is a mean over rows of a function of the model's noise. New rows are held against its old
value, and not against 0, so a misfit that both share raises no alarm.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.noise import Noise
from lvlingam.stages.structural.record import Reference

LEAST_ROWS = 30
CLIPPED = 0.005  # of the rows at either end, so that a few extreme ones decide nothing
BATCHES, DEPENDENT = 20, 1.6  # batch means that vary this much more than they should are dependent


def inflation(values: Floats) -> float:
    """By how much dependence between the rows widens the variance of their mean."""
    if (size := len(values) // BATCHES) < 5 or not (variance := values.var()):
        return 1.0
    ratio = size * values[: size * BATCHES].reshape(BATCHES, -1).mean(axis=1).var(ddof=1) / variance
    return float(ratio) if ratio > DEPENDENT else 1.0


def clipped(values: Floats, share: float = CLIPPED) -> Floats:
    """Shape (k, n), winsorised along its rows."""
    ordered, outside = np.sort(values), int(share * values.shape[1])
    return values.clip(ordered[:, [outside]], ordered[:, [-1 - outside]])


@dataclass(frozen=True)
class Statistics:
    """Of one equation with k observed terms, on the n `rows` where all its causes are known.

    They are its level, its scale, and the covariance of its noise with each of the `instruments`.
    """

    rows: Bools
    values: Floats  # (2 + k,)
    influence: Floats  # (2 + k, n): each row's, whose variance is n times the statistic's
    instruments: Floats  # (k, n): each cause's own noise, which no change upstream of it touches


def statistics(equations: Equations, noise: Noise) -> Iterator[Statistics | None]:
    """For each variable in turn, or None if it has too few rows."""
    for j, terms in enumerate(equations.observed):
        if np.count_nonzero(rows := noise.sure(j, equations)) < LEAST_ROWS:
            yield None
            continue
        causes = (equations.model.terms[k] for k in terms)
        own = [noise.values[j], *(np.roll(noise.values[t.cause], t.lag) for t in causes)]
        raw = np.array([x[rows] for x in own])
        # The limits are estimated too, which weighs about as much as clipping less.
        tight, loose = clipped(raw), clipped(raw, CLIPPED / 5)
        level = tight[0].mean()
        tight, loose = (x - x.mean(axis=1, keepdims=True) for x in (tight, loose))
        values = [level, np.abs(tight[0]).mean(), *(tight[1:] @ tight[0] / tight.shape[1])]
        sizes = np.abs(loose[0]) - np.sign(loose[0]).mean() * loose[0]  # the centre moves with it
        influence = np.vstack([loose[0], sizes, loose[1:] * loose[0]])
        yield Statistics(rows, np.array(values), influence, tight[1:])


def references(equations: Equations, noise: Noise) -> list[Reference | None]:
    """From the noise of the rows that the model was fitted to, under their own levels."""
    found: list[Reference | None] = []
    for levels, each in zip(noise.levels, statistics(equations, noise), strict=True):
        if each is None:
            found.append(None)
            continue
        variances = [float(x.var() * inflation(x)) for x in each.influence]
        drift = None
        if equations.model.ordering.moves:  # they may go on as they did, from where they last were
            reach = np.ptp(levels) / 2 + each.influence[0].std() / 10
            drift = [float(levels[-LEAST_ROWS:].mean()), float(reach)]
        rows, values = int(each.rows.sum()), each.values.tolist()
        found.append(Reference(rows=rows, values=values, variances=variances, drift=drift))
    return found
