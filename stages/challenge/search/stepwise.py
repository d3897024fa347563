"""Stepwise least squares on a matrix of correlations, which proposes parents to the likelihood."""

from collections.abc import Sequence

import numpy as np

from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.records import Floats

MOST_TERMS = 16  # of one regression, a curve's included


def stepwise(
    scorer: Scorer,
    gram: Floats,
    child: int,
    given: list[int],
    free: list[int],
    share: float,
    count: int,
) -> list[int]:
    """The free variables that save this `share` of their penalty, weakest first.

    `gram` holds the correlations of `count` variables, then any of each term of their curves.
    """
    curves = np.arange(count, len(gram), count)[:, None]
    terms = np.array([child, *given, *free, *(curves + free).flat], dtype=int)
    first = list(range(1, len(given) + 1))
    picked = forward(gram[np.ix_(terms, terms)], first, share * scorer.edge, MOST_TERMS)
    parents = list(dict.fromkeys((terms[picked] % count).tolist()))
    while parents:
        terms = np.array([child, *parents, *given, *(curves + parents).flat])
        inverse = np.linalg.inv(gram[np.ix_(terms, terms)])
        partial = inverse[0] ** 2 / (inverse[0, 0] * inverse.diagonal())
        gains = -np.log1p(-np.minimum(partial, 1 - 1e-12)) / 2
        bent = gains[1 + len(parents) + len(given) :].reshape(-1, len(parents)).sum(axis=0)
        gains = gains[1 : len(parents) + 1] + np.maximum(bent - scorer.curve(child) / 2, 0)
        worth = gains / scorer.edges(child, parents + given, gram)[: len(parents)]
        if worth.min() > share:
            return [parents[k] for k in np.argsort(worth)]
        del parents[worth.argmin()]
    return []


def forward(
    gram: Floats,
    given: list[int],
    bar: float,
    most: int,
    target: int = 0,
    barred: Sequence[int] = (),
) -> list[int]:
    """The terms that best predict the target, after the given ones, while they save `bar`."""
    toward, left = gram[target].copy(), gram.diagonal().copy()
    usable = np.ones(len(gram), dtype=bool)
    usable[[target, *barred]] = False
    factors, picked = np.zeros((len(given) + most, len(gram))), []
    for step in range(len(factors)):
        gains = usable * toward * toward / np.maximum(left, 1e-6)
        k = given[step] if step < len(given) else int(gains.argmax())
        if step >= len(given):
            if gains[k] <= 2 * bar * max(left[target], 1e-7):
                break
            picked.append(k)
        factors[step] = (gram[k] - factors[:, k] @ factors) / np.sqrt(max(left[k], 1e-9))
        toward -= factors[step, target] * factors[step]
        left -= factors[step] ** 2
        usable[k] = False
    return picked
