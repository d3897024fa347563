"""The search for common causes: latents with so many children that they look like a dense graph.

Structural EM on the correlations proposes them. Drawn from their posterior, they then join the rows
as columns, so the later searches treat them as variables that come first.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.challenge.likelihood.factors import Factors, independent
from lvlingam.stages.challenge.likelihood.mechanism import Parents, entropy
from lvlingam.stages.challenge.likelihood.rows import Rows
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.search.hypothesis import Hypothesis, assembled
from lvlingam.stages.challenge.search.ordering import OrderSearch
from lvlingam.stages.challenge.search.stepwise import stepwise
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Bools, Floats

LEAST_CHILDREN = 5  # a latent with fewer is left to the search for confounders
MOST_FACTORS = 4
HUBS = 3  # dense sets that are tried for each number of latents
DENSE = 0.3  # triangles for each variable of one
LENIENCE = 0.05  # nats a row by which a first, rough model may lose and still be taken further
SELECTIONS, EM_STEPS = 3, 8  # of parents, and of coefficients after each

Families = Mapping[int, Parents]


@dataclass(frozen=True)
class Proposal:
    """A Gaussian model, whose `score` is comparable only with others of its kind."""

    score: float
    factors: Factors
    parents: Families


@dataclass(frozen=True)
class Common:
    """A graph with common causes, and the search on the rows that they were drawn for."""

    search: OrderSearch
    graph: Hypothesis
    factors: Factors
    score: float  # with the latents integrated out


def with_common_causes(
    search: OrderSearch, best: Hypothesis, most: int, rng: np.random.Generator
) -> Common | None:
    """None if no number of common causes up to `most` lowers the score."""
    scorer, rows, found = search.scorer, search.scorer.rows, []
    plain = _refitted(scorer, Factors.regressed(rows.correlation, best.parents), best.parents)
    for members in _dense_sets(best.edges(rows.width)):
        proposal = _proposal(search, best, members, min(most, MOST_FACTORS))
        if proposal and proposal.score < plain.score + LENIENCE:
            latents = independent(proposal.factors.drawn(rows.values, rng))
            found.append(_with_latents(search, best.order, latents))
    common = min(filter(None, found), key=lambda each: each.score, default=None)
    if common is None or common.score > best.score + 2 * LENIENCE:
        return None
    again = _with_latents(search, common.graph.order, common.factors.drawn(rows.values, rng))
    common = again if again and again.score < common.score else common
    while common and (cause := _hidden_in_latents(common)) is not None:
        common = _with_child_as_cause(search, common, cause)
    return common if common and common.score < best.score else None


def _hidden_in_latents(common: Common) -> int | None:
    """A variable that seems to be the latents' child, but that they are partly made of.

    Correlations cannot tell. But taking that part out of the drawn latents only changes
    coordinates, so the likelihoods of the child and the latents together can be compared.
    """
    scorer, width, changes = common.search.scorer, common.search.scorer.rows.width, {}
    children = np.flatnonzero(common.factors.loadings.any(axis=1)).tolist()
    before = _joint_entropy(scorer.rows.values[width:]) - scorer.edge * (len(children) - 1)
    for j in children:
        if min(parents := common.graph.parents[j]) >= width and not scorer.rows.binary[j]:
            own = scorer.family(j, ())[0] - scorer.family(j, parents)[0]
            changes[j] = own + _joint_entropy(_latents_without(scorer.rows, j)) - before
    return min(changes, key=changes.__getitem__) if min(changes.values(), default=0) < 0 else None


def _with_child_as_cause(search: OrderSearch, common: Common, cause: int) -> Common | None:
    """None if too little is left of the latents."""
    order = [cause, *(j for j in common.graph.order if j != cause)]
    latents = independent(_latents_without(common.search.scorer.rows, cause))
    found = _with_latents(search, order, latents)
    if found is None or found.factors.loadings[cause].any():
        return None
    fewer = found.factors.loadings.any(axis=1).sum() < common.factors.loadings.any(axis=1).sum()
    return found if fewer and found.factors.children.min() > 2 else None


def _latents_without(rows: Rows, variable: int) -> Floats:
    slopes = rows.correlation[variable, rows.width :]
    return rows.values[rows.width :] - np.outer(slopes, rows.values[variable])


def _joint_entropy(latents: Floats) -> float:
    """Of latents (q, n) that are taken to mix independent sources."""
    volume = np.linalg.slogdet(np.atleast_2d(np.cov(latents)))[1] / 2
    return float(volume) + sum(map(entropy, independent(latents)))


def _with_latents(search: OrderSearch, order: list[int], latents: Floats) -> Common | None:
    """The best graph by likelihood, given drawn latents of shape (q, n)."""
    drawn = search.scorer.rows.with_latents(latents)
    trial = OrderSearch(search.scorer.on(drawn), search.constraints)
    graph = assembled(trial, order)
    start = Factors.regressed(drawn.correlation, graph.parents)
    if start.children.min() < 2 or not search.constraints.holds(graph.edges(drawn.width)):
        return None
    factors = _refitted(search.scorer, start, graph.parents).factors
    return Common(trial, graph, factors, _marginal_score(trial.scorer, graph, factors))


def _proposal(search: OrderSearch, graph: Hypothesis, members: Bools, most: int) -> Proposal | None:
    """With the best number of latents."""
    tried: list[Proposal] = []
    for count in range(1, min(most, (members.sum() - 1) // 2) + 1):
        tried.append(_selected(search, graph.order, _start(search, graph, members, count)))
        if count > 1 and tried[-1].score > tried[-2].score:
            break
    broad = (each for each in tried if each.factors.children.min() >= LEAST_CHILDREN)
    return min(broad, key=lambda each: each.score, default=None)


def _dense_sets(edges: Bools) -> list[Bools]:
    """A variable with all that follows it, wherever that looks like a latent's children.

    Edges among those close triangles, which a tree of real causes does not.
    """
    below = (reachable(edges) | np.eye(len(edges), dtype=bool)).T
    triangles = below @ (edges.astype(np.float32) @ edges * edges).sum(axis=0)
    sizes = below.sum(axis=1)
    dense = np.flatnonzero((sizes >= LEAST_CHILDREN) & (triangles >= DENSE * sizes))
    return list(below[dense[np.lexsort([sizes[dense], -triangles[dense]])][:HUBS]])


def _start(search: OrderSearch, graph: Hypothesis, members: Bools, count: int) -> Factors:
    """Principal components, in place of all the edges among the members."""
    correlation, width = search.scorer.rows.correlation, len(graph.parents)
    edges = graph.edges(width)
    outside = tuple(np.flatnonzero(edges[members].any(axis=0) & ~members).tolist())
    parents = {j: outside if members[j] else own for j, own in graph.parents.items()}
    plain = Factors.regressed(correlation, parents)
    left = plain.unmixing[members] @ correlation @ plain.unmixing[members].T
    deviations = np.sqrt(left.diagonal().clip(1e-12))
    sizes, vectors = np.linalg.eigh(left / np.outer(deviations, deviations))
    loadings = np.zeros((width, count))
    explained = (sizes[-count:] - sizes[:-count].mean()).clip(1e-3)
    loadings[members] = vectors[:, -count:] * np.sqrt(explained) * deviations[:, None]
    noise = np.maximum(plain.noise - np.square(loadings).sum(axis=1), 0.02 * plain.noise)
    return Factors(np.hstack([plain.coefficients, loadings]), noise)


def _selected(search: OrderSearch, order: list[int], factors: Factors) -> Proposal:
    """Choose each variable's parents on the expected correlations, and fit them, in turn."""
    scorer, width = search.scorer, len(order)
    latents = [*range(width, factors.coefficients.shape[1])]
    parents = {j: tuple(np.flatnonzero(factors.coefficients[j]).tolist()) for j in order}
    proposal = _refitted(scorer, factors, parents)
    for _ in range(SELECTIONS):
        joint = proposal.factors.expected(scorer.rows.correlation)
        for at, j in enumerate(order):
            required = np.flatnonzero(search.constraints.required_edges[j]).tolist()
            near = {*search.neighbours[j], *parents[j]} - set(required)
            free = [i for i in order[:at] if i in near and not search.barred[j, i]]
            chosen = stepwise(scorer, joint, j, required, free + latents, 1.0, len(joint))
            parents[j] = (*required, *chosen)
        proposal = _refitted(scorer, proposal.factors, parents)
    return proposal


def _refitted(scorer: Scorer, factors: Factors, parents: Families) -> Proposal:
    correlation, count = scorer.rows.correlation, factors.loadings.shape[1]
    for _ in range(EM_STEPS if count else 1):
        factors = Factors.regressed(joint := factors.expected(correlation), parents)
    penalty = sum(scorer.edges(j, own, joint).sum() for j, own in parents.items())
    score = factors.loss(correlation) + penalty + count * scorer.latent
    return Proposal(score, factors, dict(parents))


def _marginal_score(given: Scorer, graph: Hypothesis, factors: Factors) -> float:
    """The score with the latents integrated out, which is comparable with a graph's without them.

    By the chain rule, each child has what the earlier ones say of the latents as one more parent.
    """
    width = given.rows.width
    values = given.rows.values[:width]
    predicted = factors.predictions(values, graph.order)
    informed = np.flatnonzero(predicted.any(axis=1)).tolist()
    rows, first = given.rows.with_latents(predicted[informed]), len(given.rows.values)
    scorer, score = given.on(rows), given.latent * factors.loadings.shape[1]
    for j, parents in graph.parents.items():
        seen = tuple(i for i in parents if i < width)
        used = (*seen, first + informed.index(j)) if j in informed else seen
        score += scorer.family(j, used)[0] - scorer.edges(j, used).sum()
        score += given.edges(j, parents).sum() + given.lag_loss(j, parents)
    return float(score)
