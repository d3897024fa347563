"""Edges between variables that the graph calls independent, where the rows clearly disagree.

The search's penalties keep a rough mechanism's faults from being taken for edges. But no such fault
can tie two variables that have no ancestor in common, so here significance is enough.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from lvlingam.stages.challenge.likelihood.district import Term
from lvlingam.stages.challenge.likelihood.rows import BLOCKS, Rows
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.challenge.search.rivals import LEAST_DOUBT, doubt
from lvlingam.stages.challenge.search.suspects import residuals
from lvlingam.stages.challenge.weak_edges import LEVEL, Odds, only
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Bools, Floats

COPY = 0.9  # the correlation of two variables that are hard to tell apart as causes


def with_missing_links(
    scorer: Scorer, graph: Hypothesis, constraints: Constraints
) -> tuple[Hypothesis, Odds]:
    """Also returns the log odds of each new link and of its direction, by (effect, cause)."""
    rows, odds = scorer.rows, Odds()
    if not _independent(graph, rows).any():
        return graph, odds
    chance = stdtrit(min(BLOCKS, rows.count) - 1, LEVEL / rows.width**2) ** 2 / (2 * rows.count)
    noises = residuals(scorer, graph, linear=False)[np.argsort(graph.order)]
    evidence = _squared_t(noises, rows.values[: rows.width]) / (2 * rows.count)
    excess = evidence - scorer.penalty * max(chance, LEAST_DOUBT)
    while (excess := excess * _independent(graph, rows)).max() > 0:
        j, i = map(int, np.unravel_index(excess.argmax(), excess.shape))
        # Of a variable and its near copy, the later one is more likely a reading of the other.
        alike = np.abs(rows.correlation[i, : rows.width]) > COPY
        alike &= excess[j] > max(excess[j, i] - doubt(scorer), 0.0)
        i = next(k for k in graph.order if alike[k])
        link = excess[j, i] if alike.sum() == 1 else 0.0
        excess[j, i] = excess[i, j] = 0.0
        options = [
            (_gain(scorer, graph, a, b), a, b)
            for a, b in ((j, i), (i, j))
            if constraints.permits(graph.edges(rows.width) | only(rows.width, a, b))
        ]
        if options:
            gain, j, i = max(options)
            direction = gain - min(options)[0] if options[1:] else np.inf
            odds[j, i] = link / doubt(scorer), direction / doubt(scorer)
            graph = _with_edge(graph, j, i, rows.correlation)
    return graph, odds


def _independent(graph: Hypothesis, rows: Rows) -> Bools:
    """The pairs that no variable or latent is an ancestor of."""
    pattern, own = graph.pattern(rows.width), np.eye(rows.width, dtype=bool)
    entries = np.column_stack([own, *(own[list(c)].any(axis=0) for c in pattern.latents)])
    reached = (reachable(graph.edges(rows.width)) | own).astype(np.float32) @ entries
    return reached @ reached.T == 0


def _squared_t(noises: Floats, values: Floats) -> Floats:
    """``[j, i]``: of the covariance between j's noise and i.

    Its error comes from blocks of rows, so that neither heavy tails nor time can inflate it.
    """
    blocks = min(BLOCKS, values.shape[1])
    left, right = (np.array_split(_bounded(each), blocks, axis=1) for each in (noises, values))
    total, squares = np.zeros((2, len(noises), len(values)))
    for sums in (a @ b.T for a, b in zip(left, right, strict=True)):
        total, squares = total + sums, squares + sums * sums
    return total**2 / (squares - total**2 / blocks + 1e-12) * (blocks - 1) / blocks


def _bounded(values: Floats) -> Floats:
    centred = values - np.median(values, axis=1, keepdims=True)
    bounded = np.tanh(centred / (2 * np.abs(centred).mean(axis=1, keepdims=True) + 1e-12))
    return bounded - bounded.mean(axis=1, keepdims=True)


def _gain(scorer: Scorer, graph: Hypothesis, child: int, cause: int) -> float:
    parents = graph.parents[child]
    more = tuple(sorted((*parents, cause)))
    return scorer.family(child, parents)[0] - scorer.family(child, more)[0]


def _with_edge(graph: Hypothesis, child: int, cause: int, correlation: Floats) -> Hypothesis:
    """In a district its coefficient starts from least squares."""
    own = [cause, *graph.parents[child]]
    slopes = np.linalg.lstsq(correlation[np.ix_(own, own)], correlation[own, child])[0]
    edge = {Term(child, "edge", cause): slopes[:1]}
    districts = tuple(
        replace(each, district=replace(each.district, terms={**each.district.terms, **edge}))
        if child in each.district.members
        else each
        for each in graph.districts
    )
    parents = {**graph.parents, child: tuple(sorted(own))}
    return replace(graph, parents=parents, districts=districts)
