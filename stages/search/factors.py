"""The move that puts factors, which are latents with many children, in place of a dense subgraph.

A factor analysis proposes them, with any edges among their children. Drawn from their posterior
they join the rows as columns, so that the order search can judge each term by the likelihood.

Test scores and ratings are seldom linear in what they measure. A graph of edges can give each root
the shape of its scale, and a sum of a factor and noise cannot. So factors are also tried on the
ranks, as a Gaussian copula, whose likelihood has every column's own shape.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.observations import Slot
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.density import Density
from lvlingam.stages.model.independence import rank_scores
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.search.candidate import Candidate, families_of
from lvlingam.stages.search.confirmatory import FactorModel, climbed
from lvlingam.stages.search.exploratory import FEWEST_CHILDREN, Factors, explored
from lvlingam.stages.search.fits import Fits
from lvlingam.stages.search.gaussian import RESTARTS, GaussianScore, gaussian_search
from lvlingam.stages.search.order import OrderSearch
from lvlingam.stages.search.score import Score, Scored
from lvlingam.stages.search.selection import LEAST_OWN_NOISE, fit_district

FEWEST_MEMBERS = 5  # of a dense set; a smaller one is left to the moves on pairs
MOST_CAUSES = 4  # observed ones among them, which are taken out before the factor analysis
TRIES = 3  # numbers of factors
TIE = 3  # prices by which factors may lose on the correlations, and still win by the noise's shape
SLACK = 0.1  # nats a row by which a first fit may lose, as it has many terms yet to drop


def dense_sets(graph: Candidate, constraints: Constraints) -> Iterator[Ints]:
    """The connected sets of variables that lie in triangles, as a factor's children do.

    Each comes with its neighbours, as a child with a weak loading may have just one edge.
    """
    linked = (graph.edges | graph.edges.T).astype(np.float32)
    dense = np.flatnonzero((linked @ linked * linked).any(axis=1) & ~constraints.contrasts)
    count, labels = connected_components(linked, directed=False)
    for label in range(count):
        if len(members := dense[labels[dense] == label]) >= FEWEST_MEMBERS:
            yield np.flatnonzero(linked[members].any(axis=0) & ~constraints.contrasts)


def with_factors(
    search: OrderSearch[Score], graph: Candidate, members: Ints, rng: np.random.Generator
) -> Candidate | None:
    """The graph with factors that add to these variables."""
    data, order = search.score.data, graph.order
    values, price = data.values[members], search.score.price(data.count)
    fewest = max(len(members) - MOST_CAUSES, FEWEST_MEMBERS)
    while (models := explored(_correlation(values), price)) and len(members) > fewest:
        # If factors explain some variable in full, an observed cause is among their children. A sum
        # is more Gaussian than its terms, so that is the one of least entropy, and it is taken out.
        if models[-1][2].min() > LEAST_OWN_NOISE:
            break
        k = int(np.argmin([search.score.family(j, ()).score for j in members.tolist()]))
        order = [int(members[k]), *(j for j in order if j != members[k])]
        values = np.delete(values - np.outer(values @ values[k], values[k]) / data.count, k, axis=0)
        members, values = np.delete(members, k), values / values.std(axis=1, keepdims=True)
    order = search.admissible(order)
    for model in _confirmed(search, order, members, values, models, TIE, rng):
        # The members take their own places in the order that the edges among them need.
        turns = iter(members[model.order].tolist())
        own = search.admissible([next(turns) if j in members else j for j in order])
        if found := _fitted(search, graph, own, _drawn(model, values, rng)):
            return found
    return None


def _fitted(
    search: OrderSearch[Score], graph: Candidate, order: list[int], drawn: Floats
) -> Candidate | None:
    """By the search's own likelihood. None if a factor dissolves, or if they lose by far."""
    data = search.score.data
    wider = replace(search.score, fits=Fits(data.with_columns(drawn)))
    first = [*range(data.width, wider.width), *order]
    completed = OrderSearch(wider, _latents_first(search, len(drawn))).around((), first)
    if completed.edges[: data.width, data.width :].sum(axis=0).min() < 2:
        return None
    start, order = _as_district(wider, completed, data.width), completed.order
    order, apart = [j for j in order if j < data.width], _apart(graph, start)
    required = [
        Slot(j, "edge", i) for j, i in np.argwhere(search.constraints.required_edges).tolist()
    ]
    rest = search.holding(families_of([*apart, Scored(start, 0, 0)])).candidate(order, apart)
    fitted = fit_district(search.score, start, required, graph.score - rest.score + SLACK)
    return None if fitted is None else search.around([*apart, fitted], order)


def copula(
    search: OrderSearch[Score], plain: Candidate, members: Ints, rng: np.random.Generator
) -> FactorModel | None:
    """Factors of these variables' ranks, if they beat both `plain` and any graph of the ranks."""
    score, listed = search.score, members.tolist()
    scores, price = _scores(score, members), score.price(score.data.count)
    correlation = _correlation(scores)
    # Each of these is a change from independent columns.
    bar = sum(score.family(j, plain.parents[j]).score - score.family(j, ()).score for j in listed)
    if np.linalg.slogdet(correlation)[1] / 2 > bar:  # not even a saturated copula would do
        return None
    models = _confirmed(search, plain.order, members, scores, explored(correlation, price), 0, rng)
    return models[0] if models and models[0].score(price) < bar else None


def with_copula(
    search: OrderSearch[Score], graph: Candidate, members: Ints, rng: np.random.Generator
) -> Candidate | None:
    """The graph with the `copula`'s terms. Its district has the better of the two likelihoods."""
    score, width = search.score, search.score.width
    if (model := copula(search, graph, members, rng)) is None:
        return None
    drawn = _drawn(model, _scores(score, members), rng)
    names = np.append(members, width + np.arange(len(drawn)))
    order = [*range(len(members), len(names)), *model.order]
    parents = {int(names[k]): tuple(names[model.A[k] != 0].tolist()) for k in order}
    wider = replace(score, linear=True, fits=Fits(score.data.with_columns(drawn)))
    start = _as_district(wider, Candidate(0.0, parents), width)
    loadings = [slot for slot in start.coefficients if slot.kind == "loading"]
    if (fitted := fit_district(replace(score, linear=True), start, loadings)) is None:
        return None
    own = sum(score.family(j, ()).score for j in start.members)
    own += model.score(score.price(score.data.count), np.isin(members, start.members))
    fitted = replace(fitted, score=min(fitted.score, own))
    order = [*members[model.order].tolist(), *(j for j in graph.order if j not in members)]
    return search.around([*_apart(graph, start), fitted], order)


def _scores(score: Score, members: Ints) -> Floats:
    scores = rank_scores(score.data.values[members])
    return (scores - scores.mean(axis=1, keepdims=True)) / scores.std(axis=1, keepdims=True)


def _correlation(values: Floats) -> Floats:
    return np.corrcoef(values) + 1e-7 * np.eye(len(values))


def _apart(graph: Candidate, district: District) -> list[Scored]:
    return [each for each in graph.confounded if not {*each.district.members} & {*district.members}]


def _confirmed(
    search: OrderSearch[Score],
    order: list[int],
    members: Ints,
    values: Floats,
    models: list[Factors],
    leeway: float,
    rng: np.random.Generator,
) -> list[FactorModel]:
    """The best model with as many factors as the last of `models` or a few fewer, then a start.

    An edge between two factors' children passes for one more factor until it is found. There is no
    model if a graph of edges explains the correlations better, by more than `leeway` prices.
    """
    correlation, price = _correlation(values), search.score.price(values.shape[1])
    starts = [FactorModel.of(correlation, *model[:2]) for model in models[::-1][:TRIES]]
    starts = [each for each in starts if _replaces_edges(search, order, _drawn(each, values, rng))]
    climbs = [
        climbed(each.simple, search.barred[np.ix_(members, members)], price) for each in starts
    ]
    # A factor with two children is no more than an edge between them.
    climbs = [model for model in climbs if model.children.min() >= FEWEST_CHILDREN]
    if not climbs:
        return []
    best = min(climbs, key=lambda model: model.score(price))
    edges = gaussian_search(
        correlation, price, search.constraints.among(members.tolist()), RESTARTS
    )
    # Where effects are not linear, the climb takes false edges, and its start may do better.
    return [best, starts[-1]] if best.score(price) < edges.score + leeway * price else []


def _drawn(model: FactorModel, values: Floats, rng: np.random.Generator) -> Floats:
    """The factors in each row, from their posterior, each with a variance of 1."""
    weights, covariance = model.posterior
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(weights)))
    drawn = weights @ values + root @ rng.normal(size=(len(weights), values.shape[1]))
    return drawn / drawn.std(axis=1, keepdims=True)


def _replaces_edges(search: OrderSearch[Score], order: list[int], drawn: Floats) -> bool:
    """Whether, by the correlations alone, each two loadings take the place of an edge."""
    data, price = search.score.data, search.score.price(search.score.data.count)
    correlation = _correlation(np.vstack([data.values, drawn]))
    first = [*range(data.width, len(correlation)), *order]
    plain = OrderSearch(GaussianScore(data.correlation, price), search.constraints)
    wider = OrderSearch(GaussianScore(correlation, price), _latents_first(search, len(drawn)))
    edges, loadings = np.hsplit(wider.candidate(first).edges[: data.width], [data.width])
    return bool(2 * (plain.candidate(order).edges.sum() - edges.sum()) >= loadings.sum())


def _latents_first(search: OrderSearch[Score], count: int) -> Constraints:
    known = Constraints(*(np.pad(marks, (0, count)) for marks in vars(search.constraints).values()))
    known.forbidden_edges[-count:, :-count] = True
    known.forbidden_edges[known.contrasts] = True
    return known


def _as_district(score: Score, graph: Candidate, width: int) -> District:
    """The equations of the drawn latents and their children, with the latents in causal order."""
    latents = [j for j in graph.order if j >= width]
    number = {j: width + h for h, j in enumerate(latents)}
    members = [j for j in sorted(graph.order) if j < width and {*graph.parents[j]} & {*latents}]
    coefficients, densities = {}, list[Density]()
    for j in [*members, *latents]:
        own = score.family(j, graph.parents[j]).district
        densities += own.densities
        for slot, value in own.coefficients.items():
            if slot.cause >= width:
                coefficients[Slot(number.get(j, j), "loading", number[slot.cause])] = value
            elif j < width:
                coefficients[slot] = value
    return District(width, tuple(members), coefficients, tuple(densities))
