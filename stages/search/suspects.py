"""Where a latent may be missing."""

import numpy as np
from scipy.special import chdtri

from lvlingam.stages.check.dependence import dependence
from lvlingam.stages.fit.regression import regress
from lvlingam.stages.fit.single_index import marginal_residuals
from lvlingam.stages.records import Floats
from lvlingam.stages.search.candidate import Candidate
from lvlingam.stages.search.score import Score

FALSE_SUSPICION = 0.01  # the chance that any pair of independent residuals is suspected
PLAIN = 0.05  # nats a row. Stronger dependence is no likelier to be a latent's.


def residuals(score: Score, graph: Candidate, *, linear: bool) -> Floats:
    """ΛL + e of each variable, shape (p, n), and NaN where it lacks a cell or has two values.

    Curves and scales can hide a latent, and the `linear` residuals then still show it.
    """
    data = score.data
    found = np.full(data.values.shape, np.nan, np.float32)
    for district in graph.districts(score):
        rows, slots = district.rows_in(data), list(district.coefficients)
        lines = [slot for slot in slots if slot.kind in ("intercept", "edge")]
        if linear and not district.latents and lines != slots:
            district = regress(data, lines, rows, robust=True).district
        for j, own in zip(district.members, district.residuals(data, rows)[0], strict=True):
            if data.additive[j]:
                found[j, rows] = own
            elif data.indexed[j]:
                found[j, rows] = marginal_residuals(data, district, j, -own, rows)
    return found


def suspects(score: Score, graph: Candidate) -> list[tuple[int, int]]:
    """The pairs that may share a latent, the likeliest first.

    Their residuals are dependent, or their edge is one that the test cannot judge: it has a 0/1
    end, closes a triangle that a latent would open, or has a scale that a district has fitted.
    """
    data, edges = score.data, graph.edges
    statistic, dof = dependence(residuals(score, graph, linear=True))
    clear = statistic > chdtri(np.maximum(dof, 1), FALSE_SUSPICION / data.width**2)
    excess = np.minimum(clear * (statistic - dof) / (2 * data.count), PLAIN)
    triangles = edges.astype(np.float32) @ edges.T > 0
    untested = (edges | edges.T) & (triangles | (data.two_valued[:, None] != data.two_valued))
    for district in (each.district for each in graph.confounded):
        for j, _, i in (slot for slot in district.coefficients if slot.kind == "scale"):
            untested[j, i] = untested[i, j] = True
    excess += untested * 3 * score.price(data.count)  # about what a latent would have to save
    excess[graph.confounded_pairs] = 0.0
    pairs = [(i, j) for i, j in np.argwhere(np.triu(excess, 1)).tolist()]
    return sorted(pairs, key=lambda pair: -excess[pair])
