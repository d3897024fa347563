"""How sure each part of the best graph is: against rival graphs, and across subsamples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from lvlingam.stages.challenge.likelihood.mechanism import Parents
from lvlingam.stages.challenge.likelihood.rows import in_blocks
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.challenge.search.ordering import OrderSearch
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
    score, testimony = search.graph(best.order)[0], search.testimony(best.order)
    for j, allowed in search.candidates(best.order):
        for i in best.parents[j] if j not in search.held else ():
            without, others = search.best(j, allowed - {i})
            gap = without - search.best(j, allowed)[0]
            yield replace(best, parents={**best.parents, j: others}), gap
            if i < width and i not in search.held:
                turned, families = search.graph(order := search.turned(best.order, i, j))
                # A direction is no surer than the prepared rows alone make it.
                gap = turned - score - max(search.testimony(order) - testimony, 0.0)
                # With a scale or a confounder, a 0/1 cause can pass for a 0/1 effect.
                if search.scorer.rows.binary[j]:
                    gap = min(gap, max(gap - search.scorer.scale(i, j), 0.0))
                yield replace(best, parents=families), gap


def doubt(scorer: Scorer) -> float:
    return DOUBT / (2 * scorer.rows.count) + LEAST_DOUBT + MISFIT_DOUBT * scorer.misfit


def against_rivals(scorer: Scorer, best: Hypothesis, rivals: Sequence[Rival]) -> Support:
    width, unit = scorer.rows.width, doubt(scorer)
    pattern, odds = best.pattern(width), [(h.pattern(width), gap / unit) for h, gap in rivals]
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
            table[j, i] = min(table[j, i], expit(gap / unit))
        first += len(fitted.district.latents)
    return support


def among_subsamples(
    search: OrderSearch,
    scorer: Scorer,
    best: Hypothesis,
    rivals: Sequence[Rival],
    rng: np.random.Generator,
    parallel: Parallel,
) -> Support:
    """Search again on parts of the scorer's rows. Only what has a close rival may change places."""
    if not search.witnesses:  # which know only the searched rows
        search = OrderSearch(scorer, search.constraints)
    search, rows = search.holding(best.held), search.scorer.rows
    close = (rival for rival, gap in rivals if gap < MOVABLE)
    movable = {j for rival in close for j, own in rival.parents.items() if own != best.parents[j]}
    size = min(rows.count // 2, SUBSAMPLE_ROWS)
    parts = [search.on(in_blocks(rows.count, size, rng)) for _ in range(SUBSAMPLES)]
    found = parallel([partial(_searched, part, best.order, movable) for part in parts])
    others: list[Pattern] = [replace(best, parents=each).pattern(rows.width) for each in found]
    return Support.among(best.pattern(rows.width), rows.width, others)


def _searched(search: OrderSearch, order: list[int], movable: set[int]) -> dict[int, Parents]:
    return search.graph(search.climb(order, movable))[1]
