"""The `twins` stage: whether a latent is really two, with slightly different loadings.

Cumulants hardly see the difference, as in the paper's Figure 1(a). The whole distribution of a
pair of children does, and every row of the sample is used for it.
"""

from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from lvlingam.stages.check import adequacy
from lvlingam.stages.check.characteristic import Spectrum
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.sample import Sample

FEWEST_ROWS = 20_000  # with fewer, the cumulants see as much
MOST_CHILDREN = 3  # of a latent that is tried, as each pair of them takes a test
SPLIT = 0.06  # in radians: how far to each side of the latent the twins start
FALSE_SPLIT = 1e-4  # the chance of splitting a latent that is one


def split_twins(graph: Graph, sample: Sample, scale: list[float], *, max_latents: int) -> Graph:
    """`scale` (p,) holds the standard deviations by which the graph's X was divided."""
    if len(sample.values) < FEWEST_ROWS or not graph.Lambda.size or max_latents < 2:
        return Graph(graph.B, graph.Lambda)
    residuals = adequacy.residuals_of(graph, (sample.residuals / scale).T)
    spectrum = cache(partial(adequacy.spectrum_of, residuals))
    graph, h = Graph(graph.B, graph.Lambda), 0
    while h < graph.Lambda.shape[1]:  # a new twin gets its turn too
        children = np.flatnonzero(graph.Lambda[:, h]).tolist()
        shared = graph.shared_latents[np.ix_(children, children)].max()
        pairs = combinations(children, 2) if len(children) <= MOST_CHILDREN else ()
        splits = (_split(graph, h, pair, spectrum(*pair)) for pair in pairs if shared < max_latents)
        graph, h = next(filter(None, splits), graph), h + 1
    return graph


def _split(graph: Graph, h: int, pair: tuple[int, int], spectrum: Spectrum | None) -> Graph | None:
    """The graph with a twin of latent h as its last, if this pair fits only then."""
    if spectrum is None:
        return None
    shared = np.flatnonzero(graph.Lambda[list(pair)].all(axis=0)).tolist()
    one, at = spectrum.fit(adequacy.directions(graph, *pair)), 2 + shared.index(h)
    x, y = np.linalg.solve(spectrum.frame, one.directions[:, at])
    angles = np.arctan2(y, x) + np.array([-SPLIT, SPLIT])
    split = spectrum.frame @ np.array([np.cos(angles), np.sin(angles)])
    two = spectrum.fit(np.hstack([np.delete(one.directions, at, axis=1), split]))
    saved = (one.misfit - two.misfit) * one.statistic / one.misfit
    needed = chdtrc(max(one.dof - two.dof, 1), max(saved, 0)) < FALSE_SPLIT
    if not needed or chdtrc(two.dof, two.statistic) < FALSE_SPLIT:
        return None
    twins, found = np.tile(graph.Lambda[:, [h]], 2), two.directions[:, -2:]
    twins[pair[1]] = twins[pair[0]] * found[1] / found[0]  # any other child keeps its loading
    loadings = np.column_stack([graph.Lambda, twins[:, 1]])
    loadings[:, h] = twins[:, 0]
    return Graph(graph.B, loadings)
