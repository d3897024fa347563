"""How sure each part of the best graph is: against rival graphs, and across subsamples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from lvlingam.stages.challenge.likelihood.mechanism import Parents
from lvlingam.stages.challenge.likelihood.rows import in_blocks
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.challenge.search.ordering import OrderSearch
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.support import Pattern, Support
from lvlingam.stages.records import Parallel

SUBSAMPLES, SUBSAMPLE_ROWS = 8, 2500  # each is at most half of the rows
MOVABLE = 0.06  # a gap in score, in nats a row, that no subsample overturns
# The gap in score that makes the odds e to 1: a χ², a floor in nats a row, and a multiple of the
# typical misfit. More makes firm edges truer, and fewer.
DOUBT, LEAST_DOUBT, MISFIT_DOUBT = 4.0, 0.002, 2.0

Rival = tuple[Hypothesis, float]  # with how much worse it scores


def nearby(search: OrderSearch, best: Hypothesis) -> Iterator[Rival]:
    """Outside the districts: the graph with each edge replaced or dropped, and turned round."""
    search, width = search.holding(best.held), search.scorer.rows.width
    score, before = search.graph(best.order)[0], set(range(width, len(search.neighbours)))
    for j, parents in best.parents.items():
        allowed = frozenset(before & search.neighbours[j])
        for i in parents if j not in search.held else ():
            without, others = search.best(j, allowed - {i})
            gap = without - search.best(j, allowed)[0]
            yield replace(best, parents={**best.parents, j: others}), gap
            if i < width and i not in search.held:
                turned, families = search.graph(search.turned(best.order, i, j))
                yield replace(best, parents=families), turned - score
        before.add(j)


def against_rivals(scorer: Scorer, best: Hypothesis, rivals: Sequence[Rival]) -> Support:
    width = scorer.rows.width
    doubt = DOUBT / (2 * scorer.rows.count) + LEAST_DOUBT + MISFIT_DOUBT * scorer.misfit
    pattern, odds = best.pattern(width), [(h.pattern(width), gap / doubt) for h, gap in rivals]
    support = Support.against(pattern, width, odds)
    first = len(pattern.latents) - len(best.latents)
    for fitted in best.districts:
        for (j, kind, i), gap in fitted.gaps.items():
            if kind == "loading":
                table, i = support.loading, first + i
            elif kind == "edge":
                table, i = (support.link, i) if i < width else (support.loading, i - width)
            else:
                continue
            table[j, i] = min(table[j, i], expit(gap / doubt))
        first += len(fitted.district.latents)
    return support


def among_subsamples(
    scorer: Scorer,
    constraints: Constraints,
    best: Hypothesis,
    rivals: Sequence[Rival],
    rng: np.random.Generator,
    parallel: Parallel,
) -> Support:
    """Search again on parts of the scorer's rows. Only what has a close rival may change places."""
    rows = scorer.rows
    close = (rival for rival, gap in rivals if gap < MOVABLE)
    movable = {j for rival in close for j, own in rival.parents.items() if own != best.parents[j]}
    size = min(rows.count // 2, SUBSAMPLE_ROWS)
    parts = [scorer.on(rows.take(in_blocks(rows.count, size, rng))) for _ in range(SUBSAMPLES)]
    found = parallel(
        [partial(_searched, part, constraints, best.held, best.order, movable) for part in parts]
    )
    others: list[Pattern] = [replace(best, parents=each).pattern(rows.width) for each in found]
    return Support.among(best.pattern(rows.width), rows.width, others)


def _searched(
    scorer: Scorer,
    constraints: Constraints,
    held: Mapping[int, Parents],
    order: list[int],
    movable: set[int],
) -> dict[int, Parents]:
    search = OrderSearch(scorer.on(scorer.rows), constraints, held)
    return search.graph(search.climb(order, movable))[1]
