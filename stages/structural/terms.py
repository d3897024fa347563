"""From the findings' edges to the model's terms, their errors, and the equivalent graphs."""

from collections import Counter
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from lvlingam.stages.findings.record import Edge
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.structural.laws import rounded
from lvlingam.stages.structural.record import Alternative, StructuralModel, Term

Z_95 = 1.959964
MOST_FACTORS = 40  # of the errors. Past this many terms, their correlations are rough.


def terms_of(
    names: Sequence[str],
    edges: Sequence[Edge],
    unoriented: Sequence[list[str]],
    draws: Floats | None,
    rng: np.random.Generator,
) -> list[Term]:
    """`draws` (draws, k) give the correlations between the errors of the first k edges."""
    index = {name: k for k, name in enumerate(names)}
    directions = _directions(draws, len(edges), rng)
    return [
        Term(
            cause=index[edge.cause],
            effect=index[edge.effect],
            lag=getattr(edge, "lag", 0),
            coefficient=edge.coefficient,
            error=standard_error(edge),
            guess=not edge.identified and not edge.alternatives,
            unoriented=not hasattr(edge, "lag") and [edge.cause, edge.effect] in unoriented,
            direction=rounded(direction, 3),
        )
        for edge, direction in zip(edges, directions, strict=True)
    ]


def standard_error(edge: Edge) -> float | None:
    if edge.interval is None:
        return None
    return max(abs(end - edge.coefficient) for end in edge.interval) / Z_95


def _directions(draws: Floats | None, count: int, rng: np.random.Generator) -> Floats:
    """Unit vectors (count, k) whose dot products are the errors' correlations."""
    correlation = np.eye(count)
    if draws is not None and len(draws) > 1:
        centred = draws - draws.mean(axis=0)
        at = np.flatnonzero(np.isfinite(centred).all(axis=0) & (np.ptp(draws, axis=0) > 0))
        unit = centred[:, at] / np.linalg.norm(centred[:, at], axis=0)
        correlation[np.ix_(at, at)] = unit.T @ unit
    root = np.linalg.cholesky(correlation + 1e-6 * np.eye(count))
    if count > MOST_FACTORS:
        root = root @ rng.normal(size=(count, MOST_FACTORS))
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def alternatives_of(model: StructuralModel, totals: Sequence[Edge]) -> list[Alternative]:
    """The equivalent graphs that unoriented terms and the `totals`' alternatives imply."""
    width, index = len(model.columns), {name: j for j, name in enumerate(model.variables)}
    direct, undirected = np.zeros((width, width + len(model.latents))), np.zeros((width, width))
    found = []
    for term in model.terms:
        if not term.lag:
            direct[term.effect, term.cause] = term.coefficient
        if term.unoriented:
            undirected[term.effect, term.cause] = term.coefficient
            found.append(
                Alternative(variable=term.cause, others=[term.effect], shifts=[-term.coefficient])
            )
    mixing = Graph(direct[:, :width], direct[:, width:]).mixing
    pairs = {(index[edge.cause], index[edge.effect]): edge for edge in totals}
    noises = np.array([column.noise for column in model.columns])
    return found + _swaps(direct[:, width:], mixing, pairs) + _reversals(undirected, noises)


def cancelled_edges(model: StructuralModel) -> list[Alternative]:
    """Graphs with one more edge, which a latent cancels. Each shift is at the end of its interval.

    If i ← L → j is all that enters i, then L may be i's own noise, passed on by an edge i → j. What
    looks like i's own noise is then a latent whose two ways to j cancel.
    """
    width, found = len(model.columns), []
    parents = Counter(term.effect for term in model.terms)
    edges = {(term.cause, term.effect) for term in model.terms if not term.lag}
    for latent in range(width, width + len(model.latents)):
        terms = [term for term in model.terms if term.cause == latent]
        for own, other in permutations(terms) if len(terms) == 2 else ():
            if parents[own.effect] == 1 and (own.effect, other.effect) not in edges:
                doubt = Z_95 * sum((t.error or 0) / abs(t.coefficient) for t in terms)
                shift = other.coefficient / own.coefficient * (1 + doubt)
                found.append(
                    Alternative(variable=own.effect, others=[other.effect], shifts=[shift])
                )
    return found


def _swaps(
    loadings: Floats, mixing: Floats, totals: dict[tuple[int, int], Edge]
) -> list[Alternative]:
    """Where a latent can be a child's own disturbance, so that setting the child sets it too."""
    width, found = len(loadings), []
    doubted = {cause for (cause, _), edge in totals.items() if edge.alternatives}
    for j, h in np.argwhere(loadings).tolist():
        if j not in doubted or not np.isclose(mixing[j, width + h], loadings[j, h], atol=0):
            continue
        effects = mixing[:, width + h] / loadings[j, h]
        others = [k for k in np.flatnonzero(loadings[:, h]).tolist() if k != j]
        listed = [totals[j, k].alternatives if (j, k) in totals else [] for k in others]
        if all(
            np.isclose(effects[k], values, rtol=1e-3, atol=0).any()
            for k, values in zip(others, listed, strict=True)
        ):
            shifts = (loadings[others, h] / loadings[j, h]).tolist()
            found.append(Alternative(variable=j, others=others, shifts=shifts))
    return found


def _reversals(undirected: Floats, noises: Floats) -> list[Alternative]:
    """If a variable's undirected edges all leave it, setting it is like observing it."""
    if not undirected.any():
        return []
    found, mixing = [], np.linalg.inv(np.eye(len(noises)) - undirected)
    for j in np.flatnonzero(undirected.any(axis=1)).tolist():
        slopes = mixing[j] * noises**2 / np.square(mixing[j] * noises).sum()
        others = [i for i in np.flatnonzero(np.abs(slopes * mixing[j]) > 1e-12).tolist() if i != j]
        found.append(Alternative(variable=j, others=others, shifts=slopes[others].tolist()))
    return found
