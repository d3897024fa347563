"""Each direct and total effect, with its 95% interval and whether it is identified."""

from collections.abc import Sequence

import numpy as np

from lvlingam.stages.findings.record import Edge
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.refine.fitting.fit import GMMFit, derivatives, stacked

Z_95 = 1.959964
UNBOUNDED = 100.0  # a standard error, in standard deviations, past which there is no interval


def effects(
    fit: GMMFit, graphs: Sequence[Graph], scale: Floats, names: Sequence[str]
) -> tuple[list[Edge], list[Edge], list[Edge]]:
    """The edges, the latents' edges and the total effects of ``graphs[0]``, in the data's units.

    The other graphs are its equivalents, `fit` is its weighted fit, and `names` covers the latents.
    `scale` (p,) holds the columns' standard deviations.
    """
    width = len(scale)
    direct_errors, total_errors = standard_errors(fit)
    units = np.hstack([scale[:, None] / scale, scale[:, None] / scale[graphs[0].first_children]])
    direct = np.array([stacked(graph.in_units(scale)) for graph in [fit.graph, *graphs]])
    total = np.array([graph.in_units(scale).mixing[:, :width] for graph in [fit.graph, *graphs]])
    rank = np.argsort([*graphs[0].causal_order, *range(width, len(names))])

    def listed(values: Floats, errors: Floats, where: Bools) -> list[Edge]:
        pairs = sorted(np.argwhere(where).tolist(), key=lambda at: (rank[at[1]], rank[at[0]]))
        return [
            _edge(names[i], names[j], values[:, j, i], errors[j, i], units[j, i]) for j, i in pairs
        ]

    observed = np.arange(len(names)) < width
    return (
        listed(direct, direct_errors, (direct[1] != 0) & observed),
        listed(direct, direct_errors, (direct[1] != 0) & ~observed),
        listed(total, total_errors, reachable(graphs[0].B != 0)),
    )


def standard_errors(fit: GMMFit) -> tuple[Floats, Floats]:
    """Of [B Λ] (p, p + q), each latent's first loading being 1, and of total effects (p, p)."""
    width, where = len(fit.coefficients), np.nonzero(fit.free)
    covariance = fit.covariance
    _, left, right = derivatives(fit.coefficients, *where)
    total = left[:, None] * right.T[:width]
    direct = np.zeros((*fit.free.shape, len(covariance)))
    direct[*where, np.arange(len(covariance))] = 1.0
    for h, first in enumerate(fit.graph.first_children, start=width):
        ratio = fit.coefficients[:, h] / fit.coefficients[first, h]
        direct[:, h] -= np.outer(ratio, direct[first, h])
        direct[:, h] /= fit.coefficients[first, h]
    direct_errors, total_errors = (
        np.sqrt(np.abs(((slopes @ covariance) * slopes).sum(axis=-1))) for slopes in (direct, total)
    )
    return direct_errors, total_errors


def _edge(cause: str, effect: str, values: Floats, error: float, unit: float) -> Edge:
    """`values` holds the weighted fit's value, the reported one, then those of the equivalents."""
    fitted, value, *others = values.tolist()
    margin = Z_95 * error * unit
    distinct = [value]
    for other in sorted(others):
        if all(abs(other - known) > 1e-7 * unit for known in distinct):
            distinct.append(other)
    # A threshold method's estimate is not the weighted fit's, so the interval must span both.
    interval = [float(min(value, fitted) - margin), float(max(value, fitted) + margin)]
    bounded = bool(error < UNBOUNDED)
    return Edge(
        cause=cause,
        effect=effect,
        coefficient=value,
        interval=interval if bounded else None,
        identified=bounded and len(distinct) == 1,
        alternatives=distinct[1:],
    )
