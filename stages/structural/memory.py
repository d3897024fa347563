"""How long a model with lags remembers, and keeping that finite."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from lvlingam.stages.structural.record import StructuralModel

MOST_MEMORY = 2000  # rows that a simulation runs before it counts as stationary
FORGOTTEN = 1e-3  # of a first impulse
PERSISTENCE = 0.998  # the most of an impulse that survives a row, in the long run


def _echoes(model: StructuralModel) -> Iterator[float]:
    """The log of the size of a few impulses, row after row (a power iteration)."""
    width, lags = len(model.columns), model.lags
    slopes, units = np.zeros((lags + 1, width, width)), [each.deviation for each in model.columns]
    for term in (term for term in model.terms if term.cause < width):
        ratio = units[term.cause] / units[term.effect]
        slopes[term.lag, term.effect, term.cause] = term.coefficient * ratio
    reduced = np.linalg.solve(np.eye(width) - slopes[0], np.hstack(list(slopes[1:])))
    state, total = np.cos(np.outer(np.arange(lags * width), [0.0, 1.0, 2.0])), 0.0
    while True:
        state = np.vstack([reduced @ state, state[:-width]])
        size = float(np.abs(state).max()) + 1e-300
        state, total = state / size, total + float(np.log(size))
        yield total


def memory(model: StructuralModel) -> int:
    """After how many rows the series has all but forgotten where it started."""
    if not model.lags:
        return 0
    echoes = enumerate(islice(_echoes(model), MOST_MEMORY), 1)
    return max(next((k for k, x in echoes if x < np.log(FORGOTTEN)), MOST_MEMORY), model.lags)


def stationary(model: StructuralModel) -> StructuralModel:
    """Once its weak lags are left out, a series near a random walk may explode. This damps it."""
    if memory(model) < MOST_MEMORY:
        return model
    halfway, last = islice(_echoes(model), MOST_MEMORY // 2, MOST_MEMORY + 1, MOST_MEMORY // 2)
    damping = min(PERSISTENCE / float(np.exp((last - halfway) / (MOST_MEMORY // 2))), 1.0)
    terms = [replace(t, coefficient=t.coefficient * damping**t.lag) for t in model.terms]
    return replace(model, terms=terms)
