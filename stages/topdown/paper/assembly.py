"""The last line of Algorithm 1: B and Λ from the columns of the mixing matrix, pruned."""

from collections.abc import Sequence

import numpy as np

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.topdown.loop import State
from lvlingam.stages.topdown.paper.recurrence import Columns
from lvlingam.stages.topdown.paper.swaps import equivalent_models
from lvlingam.stages.topdown.paper.thresholds import edge_limit, latent_limit


def assemble(
    state: State,
    constraints: Constraints,
    *searches: Columns,
    edge_threshold: float | None,
    latent_threshold: float | None,
    bootstrap: int,
) -> Graph:
    """Keep the edges that the searches found, and the loadings of at least τ₀L.

    Counting confounders does not always find the sparsest Λ, since it cannot see a latent that has
    one child left. So the swaps that respect the no-edge equations are compared once more.
    """
    limit, loading_limit = edge_limit(edge_threshold, state.rows), latent_limit(latent_threshold)
    children = np.zeros((len(state.scale),) * 2, dtype=bool)
    for search in searches:
        children[search.children, search.source] = True
    models = equivalent_models(state, searches, limit)
    large = np.abs(models.B) >= limit
    ranking = (
        (large & (~children | constraints.forbidden_edges)).sum(axis=(1, 2)),
        ((np.abs(models.Lambda) >= loading_limit).sum(axis=1) < 2).sum(axis=1),  # latents lost
        large.sum(axis=(1, 2)) + (np.abs(models.Lambda) >= limit).sum(axis=(1, 2)),
    )
    best = np.lexsort(ranking[::-1])[0]
    if not bootstrap:  # the final effects are candidates too, and may satisfy a no-edge equation
        children &= large[best] | ~(reachable(children) @ children)
    # No sample can show an effect below 1/√N: rounding has passed for ancestry.
    children &= np.abs(models.B[best]) * state.scale / state.scale[:, None] > state.rows**-0.5
    loadings = prune_loadings(models.Lambda[best], loading_limit)
    return obeying(constraints, state, searches, models.B[best], children, loadings)


def prune_loadings(loadings: Floats, limit: float) -> Floats:
    """Zero the loadings (..., p, q) below `limit`, and those of a latent left with one child."""
    kept = (np.abs(loadings) >= limit) & (loadings != 0)
    return loadings * (kept & (kept.sum(axis=-2, keepdims=True) >= 2))


def obeying(
    constraints: Constraints,
    state: State,
    searches: Sequence[Columns],
    direct: Floats,
    edges: Bools,
    loadings: Floats,
) -> Graph:
    """The graph, on standardised X, that is nearest to these edges and obeys the knowledge.

    `direct` and `edges` are (p, p), and `loadings` is (p, q), in the data's units.
    """
    direct = direct * state.scale / state.scale[:, None]
    edges = edges & (direct != 0)
    if not constraints.holds(edges):
        edges = constraints.nearest(direct * edges)
    slopes = np.zeros_like(direct)
    for search in searches:
        slopes[:, search.source] = search.slopes
    for fallback in (slopes, slopes.T, np.finfo(float).eps):  # a required edge cannot be 0
        direct = np.where(direct == 0, fallback, direct)
    loadings = loadings[:, loadings.any(axis=0)] / state.scale[:, None]
    return Graph(np.where(edges, direct, 0.0), loadings / np.abs(loadings).max(axis=0) + 0.0)
