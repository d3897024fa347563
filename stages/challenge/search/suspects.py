"""Where a graph leaves its residuals dependent."""

import numpy as np
from scipy.special import chdtri

from lvlingam.stages.challenge.likelihood.mechanism import Family, fit_mechanism
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.residuals.independence import dependence
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.records import Floats

LEVEL = 0.01  # the chance that any pair of independent residuals is suspected
PLAIN = 0.05  # nats a row. Stronger dependence is no likelier to be a latent's.
BLIND = 0.01  # how dependent the ends of an edge are taken to be where the test cannot tell
SEEN = 0.1  # the test sees at least about this share of what a latent would save


def residuals(scorer: Scorer, graph: Hypothesis, *, linear: bool) -> Floats:
    """Shape (variables, n), in the graph's order. A district's hold its latents' part.

    Curves and scales can hide a latent, and the `linear` residuals then still show it.
    """
    rows, found = scorer.rows, dict[int, Floats]()
    for fitted in graph.districts:
        own = zip(fitted.district.members, fitted.district.residuals(rows)[0], strict=True)
        found |= {j: residual for j, residual in own if not rows.binary[j]}
    for j in graph.parents.keys() - found.keys():
        mechanism = scorer.family(j, graph.parents[j])[1]
        if linear and (mechanism.family.curved or mechanism.family.scaled):
            mechanism = fit_mechanism(rows, Family(j, graph.parents[j]))[0]
        found[j] = mechanism.noise(rows)
    return np.array([found[j] for j in graph.order])


def typical_misfit(scorer: Scorer, graph: Hypothesis) -> float:
    """The median dependence between the residuals at the ends of an edge, in nats a row."""
    statistic, dof = dependence(residuals(scorer, graph, linear=False))
    edges = graph.edges(scorer.rows.width)
    for children in graph.latents:
        edges[np.ix_(children, children)] = False
    linked = edges[np.ix_(graph.order, graph.order)]
    excess = (statistic - dof - np.sqrt(2 * dof))[linked] / (2 * scorer.rows.count)
    return max(float(np.median(excess)), 0.0) if linked.any() else 0.0


def suspects(scorer: Scorer, graph: Hypothesis) -> list[tuple[int, int]]:
    """The pairs that may share a latent, the likeliest first.

    Their residuals are dependent, or they share a parent that may be making up for their edge.
    """
    rows, order = scorer.rows, graph.order
    statistic, dof = dependence(residuals(scorer, graph, linear=True))
    clear = statistic > chdtri(np.maximum(dof, 1), LEVEL / rows.width**2)
    excess = np.zeros((rows.width, rows.width))
    excess[np.ix_(order, order)] = np.minimum(clear * (statistic - dof) / (2 * rows.count), PLAIN)
    for j, parents in graph.parents.items():
        for i, penalty in zip(parents, scorer.edges(j, parents), strict=True):
            if i < rows.width and {*graph.parents[i]} & {*parents}:
                # A latent in place of this edge would at least save its penalty.
                excess[i, j] = excess[j, i] = excess[i, j] + penalty - scorer.edge + scorer.loading
    bar = SEEN * (scorer.latent + 2 * scorer.loading)
    # The noise of a 0/1 variable is mostly a draw, in which the test sees next to nothing.
    edges, binary = graph.edges(rows.width), rows.binary[: rows.width]
    excess[(edges | edges.T) & (binary[:, None] != binary)] += BLIND
    for children in graph.latents:
        excess[np.ix_(children, children)] = 0.0
    pairs = [(i, j) for i, j in np.argwhere(np.triu(excess, 1) > bar).tolist()]
    return sorted(pairs, key=lambda pair: -excess[pair])
