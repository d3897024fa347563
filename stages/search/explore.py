"""The whole search on a sample: complete the rows, order the variables, add latents, and polish."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.fit.imputation import completed, redrawn
from lvlingam.stages.fit.newton import Likelihood, converged
from lvlingam.stages.fit.observations import NEGLIGIBLE, Observations, Slot, fitted_rows
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.responses import Response
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools
from lvlingam.stages.search.candidate import Candidate, families_of
from lvlingam.stages.search.factors import copula, dense_sets
from lvlingam.stages.search.fits import Fits
from lvlingam.stages.search.gaussian import gaussian_search
from lvlingam.stages.search.latents import LatentSearch
from lvlingam.stages.search.order import HOPELESS, OrderSearch
from lvlingam.stages.search.score import Score
from lvlingam.stages.search.selection import fit_district, scored_finely
from lvlingam.stages.search.sinks import order_by_sinks
from lvlingam.stages.search.trace import Trace, neighbours

SEARCHED_ROWS = 5_000  # on which the moves are tried; the last ones use all the fitted rows
PILOT_DEPENDENCE = 0.02  # prices a first, sparse graph, whose own dependence then prices the rest
POLISHES = 10
RESTARTS = 20


def observed(
    sample: Sample,
    responses: Sequence[Response],
    constraints: Constraints,
    start: Graph | None,
    rng: np.random.Generator,
) -> Observations:
    """The fitted rows, with their inexact cells drawn under the best linear graph."""
    sample = fitted_rows(sample)
    data = completed(sample, responses, rng)
    if data.coarseness.max() < NEGLIGIBLE:
        return data
    # Curves or latents would fit the first draw's own faults, which the next would then keep.
    score = Score(Fits(_thinned(data)), linear=True, typical=PILOT_DEPENDENCE / 4)
    search, graph = ordered(score, constraints, starting_orders(score, constraints, start))
    if any(copula(search, graph, each, rng) for each in dense_sets(graph, constraints)):
        return data  # a draw under that graph would leave no trace of the factors
    return redrawn(sample, data, graph.edges, rng)


def without_latents(
    data: Observations, constraints: Constraints, start: Graph | None, penalty: float
) -> LatentSearch:
    """The search once it has the best graph that has no latent."""
    pilot = Score(Fits(_thinned(data)), typical=PILOT_DEPENDENCE)
    orders = starting_orders(pilot, constraints, start)
    _, sparse = ordered(pilot, constraints, orders)
    score = replace(pilot, penalty=penalty, typical=sparse.typical_dependence(pilot))
    orders.append(sparse.order)
    search, plain = ordered(score, constraints, orders)
    return LatentSearch(search, plain, plain)


def explore(latents: LatentSearch, data: Observations) -> Trace:
    """Go on from `without_latents`, and end on all the fitted rows."""
    if latents.most_shared:
        latents.add_known()
        latents.climb()
    search, best = latents.search, latents.best
    if data.count > search.score.data.count:
        search = OrderSearch(replace(search.score, fits=Fits(data)), search.constraints)
        search.widen(best.order, best.order)
        points = (
            Likelihood(data, each.district, each.district.rows_in(data)) for each in best.confounded
        )
        confounded = [scored_finely(search.score, converged(point, 0.01)) for point in points]
        wider = search.holding(families_of(confounded)).candidate(best.order, confounded)
        if search.constraints.holds(wider.edges):
            best = wider
        else:
            search = latents.search
    # The graphs that were met on fewer rows keep the gaps by which they lost there.
    rivals = [
        replace(each, score=best.score + each.score - latents.best.score) for each in latents.met
    ]
    for _ in range(POLISHES):
        near = [each for each in neighbours(search, best) if search.constraints.holds(each.edges)]
        better = min(near, key=lambda each: each.score, default=best)
        if better.score > best.score - 1e-9:
            return Trace(search.score, best, rivals + near, latents.exhausted)
        best = better
    return Trace(search.score, best, rivals + [each for each in near if each is not best], True)


def with_edges(trace: Trace, edges: Bools) -> Trace:
    """The trace with these edges as its best graph, beside whichever of its latents they leave."""
    score, confounded = trace.score, []
    parents = [tuple(np.flatnonzero(row).tolist()) for row in edges]
    for each in trace.best.confounded:
        district = each.district
        wanted = {Slot(j, "edge", i): np.zeros(1) for j in district.members for i in parents[j]}
        kept = {
            slot: value
            for slot, value in district.coefficients.items()
            if slot.kind in ("intercept", "loading") or edges[slot.child, slot.cause]
        }
        if (terms := wanted | kept).keys() == district.coefficients.keys():
            confounded.append(each)
        elif fitted := fit_district(score, replace(district, coefficients=terms), wanted):
            confounded.append(fitted)
    order = Graph(edges.astype(float), np.empty((len(edges), 0))).causal_order
    best = Candidate(0.0, {j: parents[j] for j in order}, tuple(confounded))
    best = replace(best, score=sum(each.score for each in best.parts(score)))
    return Trace(
        score, best, [each for each in trace.rivals if each.score > best.score], trace.exhausted
    )


def starting_orders(score: Score, constraints: Constraints, start: Graph | None) -> list[list[int]]:
    """Orders from the correlations alone, from the noise's shape alone, and from any cumulants."""
    data = score.data
    price = Score(score.fits).price(data.count)
    gaussian = gaussian_search(data.correlation, price, constraints, RESTARTS).order
    return [gaussian, order_by_sinks(data.values), *([start.causal_order] if start else [])]


def _thinned(data: Observations) -> Observations:
    return data.take(scattered(data.count, SEARCHED_ROWS))


def ordered(
    score: Score, constraints: Constraints, orders: list[list[int]]
) -> tuple[OrderSearch[Score], Candidate]:
    """The best graph without latents that obeys the knowledge."""
    while True:
        search = OrderSearch(score, constraints)
        orders = [search.admissible(order) for order in orders]
        for order in orders:
            search.widen(order, order)
        starts = [search.candidate(order) for order in orders]
        starts.sort(key=lambda graph: graph.score)
        near = (each for each in starts if each.score < starts[0].score + HOPELESS)
        best = min((search.around((), each.order) for each in near), key=lambda graph: graph.score)
        if constraints.holds(edges := best.edges):
            return search, best
        # Knowledge of paths is not local to a family, so it is turned into knowledge of edges.
        kept = constraints.nearest(edges * (1e-6 + np.abs(score.data.correlation)))
        constraints = replace(
            constraints,
            required_edges=constraints.required_edges | (kept & ~edges),
            forbidden_edges=constraints.forbidden_edges | (edges & ~kept),
        )
