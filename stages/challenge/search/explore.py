"""The whole search on a sample: complete the rows, order the variables, then add latents."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.challenge.likelihood.factors import Factors
from lvlingam.stages.challenge.likelihood.imputation import completed, redrawn
from lvlingam.stages.challenge.likelihood.rows import Rows, in_blocks
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.likelihood.selection import MOPPING
from lvlingam.stages.challenge.search.common import with_common_causes
from lvlingam.stages.challenge.search.confounders import LatentSearch
from lvlingam.stages.challenge.search.hypothesis import Hypothesis, assembled, joined
from lvlingam.stages.challenge.search.ordering import OrderSearch
from lvlingam.stages.challenge.search.rivals import Rival
from lvlingam.stages.challenge.search.rough import blurred, second_look
from lvlingam.stages.challenge.search.suspects import suspects, typical_misfit
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats, Ints, Parallel, in_turn

FITTED_ROWS = 20_000  # that coefficients are fitted on
SEARCHED_ROWS = 5_000  # of those. With more, the penalties' floors would decide anyway.
RECONSIDERED_ROWS = 10_000  # on which the order is judged again, where the model is rough
FEW_ROWS = 2_000  # with fewer, a rough model may well pass its tests
VAGUE = 0.005  # the share of a column's variance that intervals may leave open and be ignored


@dataclass(frozen=True)
class Explored:
    search: OrderSearch  # on the searched rows
    scorer: Scorer  # on all the fitted rows
    cells: Cells
    best: Hypothesis
    rivals: list[Rival]  # that differ in a latent, or beside one
    factors: Factors | None  # the model of the common causes


def explore(
    sample: Sample,
    start: Graph | None,
    constraints: Constraints,
    penalty: float,
    max_latents: int,
    rng: np.random.Generator,
    parallel: Parallel = in_turn,
    trusted: bool = False,
) -> Explored:
    """`start` suggests an order and latents. If it is `trusted`, only look-alikes are sought."""
    sample = sample.take(in_blocks(len(sample.values), FITTED_ROWS, rng))
    cells = Cells.of(sample.values.T, sample.baseline.T)
    values, few = completed(cells, rng), in_blocks(len(sample.values), SEARCHED_ROWS, rng)
    rows, orders = Rows.of(sample, cells, values, rng), [start.causal_order] if start else []
    if rows.vagueness.max() > VAGUE:
        # Curves would fit the first draw's own faults, and could turn edges round to do so.
        _, first = _ordered(Scorer(rows.take(few), penalty, linear=True), constraints, orders)
        values, orders = redrawn(cells, values, first.parents, rng), [first.order]
        rows = Rows.of(sample, cells, values, rng)
    search, best = _ordered(Scorer(rows.take(few), penalty), constraints, orders)
    search.scorer.misfit = typical_misfit(search.scorer, best)
    rivals, factors = list[Rival](), None
    if not trusted and (common := with_common_causes(search, best, max_latents, rng)):
        rivals.append((best, best.score - common.score))
        search, best, factors = common.search, common.graph, common.factors
        rows = rows.with_latents(
            _extended(search.scorer.rows, few, factors.drawn(rows.values, rng))
        )
        max_latents -= len(factors.children)
    if max_latents:
        parts = _parts(search, best)
        climbed = parallel([partial(_with_latents, search, part, start, trusted) for part in parts])
        parts = [part for part, _ in climbed]
        best = joined(parts)
        for k, (_, own) in enumerate(climbed):
            rivals += [(joined([*parts[:k], h, *parts[k + 1 :]]), gap) for h, gap in own]
        search.scorer.misfit = typical_misfit(search.scorer, best)
        best = _without_mops(search, best)
    rough = search.scorer.misfit or not best.is_linear(search.scorer) or rows.count < FEW_ROWS
    if rough and not trusted:
        # Other rows' common causes are drawn less well, so those stay with the searched rows.
        more = few if factors else in_blocks(rows.count, RECONSIDERED_ROWS, rng)
        coarse = second_look(search, best, sample.take(more), rows.take(more), rng)
        again = assembled(coarse, coarse.holding(best.held).climb(best.order), best.districts)
        if search.constraints.holds(again.edges(rows.width)):
            rows, search, best = blurred(rows, search.scorer.misfit), coarse, again
    return Explored(search, search.scorer.on(rows), cells, best, rivals, factors)


def _ordered(
    scorer: Scorer, constraints: Constraints, orders: list[list[int]]
) -> tuple[OrderSearch, Hypothesis]:
    """The best graph without latents that obeys the knowledge."""
    width = scorer.rows.width
    # A sum is more Gaussian than its terms, so causes tend to have the lower entropies.
    orders = [*orders, sorted(range(width), key=lambda j: scorer.family(j, ())[0])]
    while True:
        search = OrderSearch(scorer, constraints)
        best = min((assembled(search, order) for order in orders), key=lambda graph: graph.score)
        if constraints.holds(edges := best.edges(width)):
            return search, best
        # Knowledge of paths is not local to a family, so it is turned into knowledge of edges.
        kept = constraints.nearest(edges * (1e-6 + np.abs(scorer.rows.correlation)))
        required, forbidden = constraints.required_edges, constraints.forbidden_edges
        required, forbidden = required | (kept & ~edges), forbidden | (edges & ~kept)
        constraints = replace(constraints, required_edges=required, forbidden_edges=forbidden)


def _without_mops(search: OrderSearch, graph: Hypothesis) -> Hypothesis:
    """Drop the districts that gain no more than the misfit all around them would give."""
    for own in graph.districts if search.scorer.misfit else ():
        rival = assembled(search, graph.order, [d for d in graph.districts if d is not own])
        mopped = MOPPING * search.scorer.misfit * len(own.district.members)
        lawful = search.constraints.holds(rival.edges(search.scorer.rows.width))
        if lawful and rival.score < graph.score + mopped:
            graph = rival
    return graph


def _extended(searched: Rows, where: Ints, latents: Floats) -> Floats:
    """Latents (q, n) of all rows, with the draws that the search saw where it had some."""
    latents[:, where] = searched.values[searched.width :]
    return latents


def _parts(search: OrderSearch, graph: Hypothesis) -> list[Hypothesis]:
    """The sets of variables that no edge or dependence joins."""
    ties = graph.edges(search.scorer.rows.width)
    for pair in suspects(search.scorer, graph):
        ties[pair] = True
    count, labels = connected_components(ties, directed=False)
    orders = [[j for j in graph.order if labels[j] == label] for label in range(count)]
    return [Hypothesis(*search.graph(order)) for order in orders]


def _with_latents(
    search: OrderSearch, part: Hypothesis, start: Graph | None, trusted: bool
) -> tuple[Hypothesis, list[Rival]]:
    if len(part.order) == 1:
        return part, []
    latents = LatentSearch(search, part)
    rivals = latents.climb(start, trusted)
    return latents.best, rivals
