"""Edges too weak for the search to trust, added where the linear model is seen to hold.

They are found in the correlations of all the rows, not only the sample's.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from lvlingam.stages.challenge.likelihood.mechanism import Parents
from lvlingam.stages.challenge.likelihood.score import LEAK, Scorer
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.challenge.search.rivals import DOUBT
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Floats

LEVEL = 0.02  # the chance of any false one

Odds = dict[tuple[int, int], tuple[float, float]]


def with_weak_edges(
    scorer: Scorer,
    graph: Hypothesis,
    sound: Collection[int],
    exact: Collection[int],
    correlation: Floats,
    rows: int,
    constraints: Constraints,
) -> tuple[Hypothesis, Odds]:
    """Also returns the log odds of each new link and of its direction, by (effect, cause).

    `sound` variables have a linear mechanism that passed its test, and only they are joined. Their
    parents must be `exact`, as a rounded or censored one leaves some of its effect behind.
    """
    width, parents, odds = len(correlation), dict(graph.parents), Odds()
    bar = scorer.penalty * max(np.log(rows), chdtri(1, LEVEL / width**2))
    edges, gains = graph.edges(width), np.zeros((width, width))
    open_to = np.isin(np.arange(width), list(sound))
    children = [j for j in sound if j not in graph.held and set(parents[j]) <= set(exact)]
    for j in children:
        gains[j] = rows * _beyond_leaks(correlation, j, parents[j]) * open_to
    while True:
        gains[reachable(edges).T] = 0.0
        j, i = map(int, np.unravel_index(gains.argmax(), gains.shape))
        if gains[j, i] <= bar:
            return replace(graph, parents=parents), odds
        options = [
            (gains[a, b] + _shape_gain(scorer, a, b, parents[a]), a, b)
            for a, b in ((j, i), (i, j))
            if gains[a, b] and constraints.permits(edges | only(width, a, b))
        ]
        link, gains[j, i], gains[i, j] = gains[j, i] - bar, 0.0, 0.0
        if options:
            best, j, i = max(options)
            # Where the other direction was never on offer, nothing but knowledge has ruled it out.
            forced = not constraints.permits(edges | only(width, i, j))
            odds[j, i] = link / DOUBT, np.inf if forced else (best - min(options)[0]) / DOUBT
            edges[j, i], parents[j] = True, tuple(sorted((*parents[j], i)))
            gains[j] = rows * _beyond_leaks(correlation, j, parents[j]) * (gains[j] > 0)


def _beyond_leaks(correlation: Floats, child: int, parents: Parents) -> Floats:
    """The gains, less what error in a parent could hand to the variables that correlate with it."""
    given = correlation[list(parents)]
    leaks = LEAK * np.square(given * given[:, [child]]).max(axis=0, initial=0.0)
    return np.maximum(_gains(correlation, child, parents) - leaks, 0.0)


def _gains(correlation: Floats, child: int, parents: Parents) -> Floats:
    """Each variable's squared partial correlation with the child, given its parents."""
    given = correlation[list(parents)]
    slopes = np.linalg.lstsq(given[:, list(parents)], given)[0]
    toward, left = correlation[child] - slopes[:, child] @ given, 1 - (slopes * given).sum(axis=0)
    gains = toward**2 / np.maximum(left * left[child], 1e-12)
    gains[[child, *parents]] = 0.0
    return gains


def _shape_gain(scorer: Scorer, child: int, cause: int, parents: Parents) -> float:
    """The χ² by which an edge helps the sample's likelihood more than a Gaussian one."""
    linear = replace(scorer, linear=True, fitted={})
    before, after = (linear.family(child, own)[1].loss for own in (parents, (*parents, cause)))
    gaussian = _gains(scorer.rows.correlation, child, parents)[cause]
    return float(scorer.rows.count * (2 * (before - after) - gaussian))


def only(width: int, effect: int, cause: int) -> np.ndarray:
    edge = np.zeros((width, width), dtype=bool)
    edge[effect, cause] = True
    return edge
