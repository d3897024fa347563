"""Graphs to climb from, besides the top-down result."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.refine.columns import Group
from lvlingam.stages.refine.fitting.fit import stacked
from lvlingam.stages.refine.fitting.objective import Objective

MOST_FACTORS = 3


def unstructured(objective: Objective, worth: float, seed: int) -> Iterator[Floats]:
    """Graphs from a mixing matrix fitted with no structure, at its last three sizes."""
    width = len(objective.forms)
    group = Group(
        objective, Graph(np.zeros((width, width)), np.zeros((width, 0))), np.arange(width)
    )
    for columns, _ in list(group.grow(np.eye(width), worth, width + 1, seed))[-3:]:
        yield from group.sparsest_graphs(columns)


def factor_models(objective: Objective, graph: Graph, roots: Bools) -> Iterator[Floats]:
    """The graph, with what follows some roots as mere sensors of them and of common latents.

    Such sensors look like a dense DAG to the top-down stages, which is too many moves away. Up to
    two more variables may count as causes, in case a root was missed.
    """
    axes = np.linalg.inv(objective.forms)
    correlation = axes @ axes.T
    _, groups = connected_components(np.abs(correlation) > 0.2)
    order = np.array(sorted(graph.causal_order, key=lambda j: not roots[j]))
    for group in np.unique(groups[roots]):
        members = order[groups[order] == group]
        least = roots[members].sum()
        for cut in range(least, min(least + 3, len(members) - 2)):
            causes, sensors = members[:cut], members[cut:]
            cross = correlation[np.ix_(causes, sensors)]
            slopes = np.linalg.solve(correlation[np.ix_(causes, causes)], cross).T
            loadings = _factors(correlation[np.ix_(sensors, sensors)] - slopes @ cross)
            start = np.hstack([stacked(graph), np.zeros((len(order), loadings.shape[1]))])
            start[sensors] = start[np.ix_(causes, sensors)] = start[roots] = 0.0
            start[np.ix_(sensors, causes)] = slopes
            start[sensors, -loadings.shape[1] :] = loadings
            yield start


def _factors(covariance: Floats) -> Floats:
    """Loadings of the main principal components, then of a latent for each pair still tied."""
    deviations = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    count = min((values > 0.3).sum(), len(deviations) // 2, MOST_FACTORS)
    loadings = vectors[:, -count:] * np.sqrt(values[-count:]) * deviations[:, None]
    rest = covariance - loadings @ loadings.T
    tied = np.argwhere(np.triu(rest > 0.3 * np.sqrt(np.outer(*[rest.diagonal()] * 2)), 1))
    return np.hstack([loadings, np.eye(len(deviations))[:, tied].sum(axis=-1)])
