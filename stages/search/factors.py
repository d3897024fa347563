"""The move that puts factors, which are latents with many children, in place of a dense subgraph.

An exploratory factor analysis proposes them. Drawn from their posterior they join the rows as
columns, so the order search finds their children, their effects on each other, and the edges left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.observations import Slot
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.density import Density
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.search.candidate import Candidate, families_of
from lvlingam.stages.search.confirmatory import FactorModel, climbed
from lvlingam.stages.search.fits import Fits
from lvlingam.stages.search.gaussian import GaussianScore
from lvlingam.stages.search.order import OrderSearch
from lvlingam.stages.search.score import Score, Scored
from lvlingam.stages.search.selection import LEAST_OWN_NOISE, fit_district

FEWEST_MEMBERS = 5  # of a dense set; a smaller one is left to the moves on pairs
FEWEST_CHILDREN = 3
MOST_FACTORS = 12
SALIENT = (
    0.15,
    0.4,
)  # a starting loading is kept if it is one of these shares of its variable's largest
EM_STEPS = 60
LEAST_UNIQUENESS = 0.02
TRIES = 3
SLACK = 0.1  # nats a row by which a first fit may lose, as it has many terms yet to drop

Factors = tuple[Floats, Floats, Floats]  # loadings (m, k), correlations (k, k), uniquenesses (m,)


def dense_sets(graph: Candidate) -> Iterator[Ints]:
    """The connected sets of variables that lie in triangles, as a factor's children do.

    Each comes with its neighbours, as a child with a weak loading may have just one edge.
    """
    linked = (graph.edges | graph.edges.T).astype(np.float32)
    dense = np.flatnonzero((linked @ linked * linked).any(axis=1))
    count, labels = connected_components(linked, directed=False)
    for label in range(count):
        if len(members := dense[labels[dense] == label]) >= FEWEST_MEMBERS:
            yield np.flatnonzero(linked[members].any(axis=0))


def with_factors(
    search: OrderSearch[Score], graph: Candidate, members: Ints, rng: np.random.Generator
) -> Candidate | None:
    """The graph with factors of these variables: as many as the correlations suggest, or fewer.

    An edge between two factors' children passes for one more factor until it is found.
    """
    data, order = search.score.data, graph.order
    values, price = data.values[members], search.score.price(data.count)
    while (models := _explored(np.atleast_2d(np.corrcoef(values)), price)) and len(
        members
    ) > FEWEST_MEMBERS:
        # If factors explain some variable in full, an observed cause is among their children. A sum
        # is more Gaussian than its terms, so that is the one of least entropy, and it is taken out.
        if models[-1][2].min() > LEAST_OWN_NOISE:
            break
        k = int(np.argmin([search.score.family(j, ()).score for j in members.tolist()]))
        order = [int(members[k]), *(j for j in order if j != members[k])]
        values = np.delete(values - np.outer(values @ values[k], values[k]) / data.count, k, axis=0)
        members, values = np.delete(members, k), values / values.std(axis=1, keepdims=True)
    graph = replace(graph, parents={j: graph.parents[j] for j in search.admissible(order)})
    correlation, barred = np.corrcoef(values), search.barred[np.ix_(members, members)]
    starts = [FactorModel.of(correlation, *model[:2]) for model in models[::-1][:TRIES]]
    climbs = [
        climbed(start.simple, barred, price)
        for start in starts
        if _replaces_edges(search, graph, _drawn(start, values, rng))
    ]
    if not climbs:
        return None
    best = min(climbs, key=lambda model: model.score(price))
    # The members take their own places in the order that the edges among them need.
    turns = iter(members[best.order].tolist())
    order = [next(turns) if j in members else j for j in graph.order]
    graph = replace(graph, parents={j: graph.parents[j] for j in search.admissible(order)})
    return _fitted(search, graph, _drawn(best, values, rng))


def _drawn(model: FactorModel, values: Floats, rng: np.random.Generator) -> Floats:
    """The factors in each row, from their posterior, each with a variance of 1."""
    weights, covariance = model.posterior
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(weights)))
    drawn = weights @ values + root @ rng.normal(size=(len(weights), values.shape[1]))
    return drawn / drawn.std(axis=1, keepdims=True)


def _replaces_edges(search: OrderSearch[Score], graph: Candidate, drawn: Floats) -> bool:
    """Whether, by the correlations alone, each two loadings take the place of an edge."""
    data, price = search.score.data, search.score.price(search.score.data.count)
    correlation = np.corrcoef(np.vstack([data.values, drawn])) + 1e-7 * np.eye(
        data.width + len(drawn)
    )
    first = [*range(data.width, len(correlation)), *graph.order]
    plain = OrderSearch(GaussianScore(data.correlation, price), search.constraints)
    wider = OrderSearch(GaussianScore(correlation, price), _latents_first(search, len(drawn)))
    edges, loadings = np.hsplit(wider.candidate(first).edges[: data.width], [data.width])
    return bool(2 * (plain.candidate(graph.order).edges.sum() - edges.sum()) >= loadings.sum())


def _fitted(search: OrderSearch[Score], graph: Candidate, drawn: Floats) -> Candidate | None:
    """By the search's own likelihood. None if a factor dissolves, or if they lose by far."""
    score, data = search.score, search.score.data
    more, known = data.with_columns(drawn), _latents_first(search, len(drawn))
    first = [*range(data.width, more.width), *graph.order]
    wider = OrderSearch(replace(score, fits=Fits(more)), known)
    completed = wider.around((), first)
    if completed.edges[: data.width, data.width :].sum(axis=0).min() < 2:
        return None
    start = _as_district(wider.score, completed, data.width)
    apart = [each for each in graph.confounded if not {*each.district.members} & {*start.members}]
    order = [j for j in completed.order if j < data.width]
    required = np.argwhere(search.constraints.required_edges).tolist()
    bar = (
        graph.score
        - search.holding(families_of([*apart, Scored(start, 0, 0)])).candidate(order, apart).score
    )
    fitted = fit_district(score, start, [Slot(j, "edge", i) for j, i in required], bar + SLACK)
    return None if fitted is None else search.around([*apart, fitted], order)


def _latents_first(search: OrderSearch[Score], count: int) -> Constraints:
    known = Constraints(*(np.pad(marks, (0, count)) for marks in vars(search.constraints).values()))
    known.forbidden_edges[-count:, :-count] = True
    known.forbidden_edges[known.contrasts] = True
    return known


def _as_district(score: Score, graph: Candidate, width: int) -> District:
    """The equations of the drawn latents and their children, with the latents in causal order."""
    latents = [j for j in graph.order if j >= width]
    number = {j: width + h for h, j in enumerate(latents)}
    members = [j for j in range(width) if {*graph.parents[j]} & {*latents}]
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


def _explored(correlation: Floats, price: float) -> list[Factors]:
    """Sparse Gaussian factor models, with one factor more each time that this lowers the BIC."""
    size, best, failures = len(correlation), np.inf, 0
    found: dict[int, Factors] = {}
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(correlation))
    for count in range(1, min(MOST_FACTORS, size // FEWEST_CHILDREN) + 1):
        start = vectors[:, :count] * np.sqrt(values[:count] - values[count:].mean())
        rotated = _promax(_confirmed(correlation, start, oblique=False)[0])
        failures += 1
        for share in SALIENT:
            salient = np.abs(rotated) > share * np.abs(rotated).max(axis=1, keepdims=True)
            if salient.sum(axis=0).min() < FEWEST_CHILDREN:
                continue
            loadings, among, uniqueness = model = _confirmed(correlation, rotated * salient)
            implied = loadings @ among @ loadings.T + np.diag(uniqueness)
            loss = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, correlation))
            if (bic := loss / 2 + price * (salient.sum() + count * (count - 1) / 2)) < best:
                best, found[count], failures = bic, model, 0
        if failures == 2:
            break
    return list(found.values())


def _confirmed(
    correlation: Floats, loadings: Floats, oblique: bool = True
) -> tuple[Floats, Floats, Floats]:
    """Maximum likelihood by EM, in which the loadings that start at 0 stay there."""
    free, among = loadings != 0, np.eye(loadings.shape[1])
    uniqueness = np.maximum(1 - (loadings**2).sum(axis=1), 0.1)
    for _ in range(EM_STEPS):
        covariance = np.linalg.inv(np.linalg.inv(among) + loadings.T / uniqueness @ loadings)
        weights = covariance @ (loadings.T / uniqueness)
        cross = weights @ correlation
        second = covariance + cross @ weights.T
        systems = np.where(free[:, :, None] & free[:, None], second, np.eye(len(second)))
        loadings = np.linalg.solve(systems, (cross.T * free)[..., None])[..., 0]
        uniqueness = np.maximum(1 - (loadings * cross.T).sum(axis=1), LEAST_UNIQUENESS)
        if oblique:
            deviations = np.sqrt(second.diagonal())
            loadings, among = loadings * deviations, second / np.outer(deviations, deviations)
    return loadings, among, uniqueness


def _promax(loadings: Floats) -> Floats:
    """Kaiser's varimax rotation, then Hendrickson and White's oblique one towards its 4th power."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True) + 1e-9
    normalised = loadings / lengths
    # Principal axes can be a stationary point, so the axes start near k distinct variables.
    rotated = normalised @ qr(normalised.T, pivoting=True)[0]
    for _ in range(30):
        left, _, right = np.linalg.svd(
            normalised.T @ (rotated**3 - rotated * (rotated**2).mean(axis=0))
        )
        rotated = normalised @ left @ right
    turn = np.linalg.lstsq(rotated, rotated * np.abs(rotated) ** 3)[0]
    turn *= np.sqrt(np.linalg.pinv(turn.T @ turn).diagonal())
    return rotated @ turn * lengths
