"""Each direct and total effect, with its 95% interval and whether it is identified."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.assess.probabilities import Probabilities
from lvlingam.stages.findings.record import Edge
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.model.support import FIRM, grade, unsettled
from lvlingam.stages.records import Bools, Floats, Ints

Z_95 = 1.959964
UNBOUNDED = 100.0  # a standard error, in standard deviations, past which there is no interval
DRAWS = 200


def effects(
    estimate: Estimate,
    chances: Probabilities,
    graphs: Sequence[Graph],
    scale: Floats,
    names: Sequence[str],
) -> tuple[list[Edge], list[Edge], list[Edge]]:
    """The edges, the latents' edges and the total effects, in the data's units.

    `graphs` holds the estimate's graph, then its equivalents, and `names` covers the latents.
    `scale` (p,) holds the columns' standard deviations.
    """
    graph, width = estimate.graph, len(scale)
    units, guessed = _units(graph, scale), (graph.B != 0) & (chances.direction < FIRM)
    scaled = [each.in_units(scale) for each in [estimate.fitted, *graphs]]

    def listed(at: Ints, values: Floats, errors: Floats, unsure: Bools) -> list[Edge]:
        return [
            _edge(names[i], names[j], values[:, k], errors[j, i], units[j, i], unsure[j, i])
            for k, (j, i) in enumerate(at.T.tolist())
        ]

    at, none = _in_order(graph, graph.stacked != 0), np.zeros(graph.Lambda.shape, dtype=bool)
    errors = np.zeros(graph.stacked.shape)
    errors[graph.stacked != 0] = np.sqrt(np.abs(estimate.relative_covariance.diagonal()))
    values = np.array([each.stacked[*at] for each in scaled])
    loadings = chances.of_loadings(estimate.odds.loading)
    supports = np.hstack([chances.same_row, loadings])[*at].tolist()
    linked = np.hstack([chances.same_row + chances.same_row.T, loadings])[*at].tolist()
    direct = [
        replace(edge, grade=grade(support, link), support=round(support, 3))
        for edge, support, link in zip(
            listed(at, values, errors, np.hstack([guessed, none])), supports, linked, strict=True
        )
    ]
    at, count = _in_order(graph, reachable(graph.B != 0)), np.count_nonzero(graph.B)
    values = np.array([np.linalg.inv(np.eye(width) - each.B)[*at] for each in scaled])
    recorded = np.array(estimate.unclipped or [1.0] * width)  # a limit holds back the mean
    errors = _total_errors(estimate) * recorded[:, None]
    total = listed(at, values * recorded[at[0]], errors, unsettled(graph.B != 0, guessed))
    return direct[:count], direct[count:], total


def coefficient_draws(estimate: Estimate, scale: Floats, rng: np.random.Generator) -> Floats:
    """Shape (DRAWS, k), over the edges and then the latents' edges, as `effects` lists them."""
    graph, (sizes, axes) = estimate.graph, np.linalg.eigh(estimate.relative_covariance)
    errors = (np.sqrt(sizes.clip(0)) * rng.normal(size=(DRAWS, len(sizes)))) @ axes.T
    at = _in_order(graph, present := graph.stacked != 0)
    number = present.cumsum().reshape(present.shape)[*at] - 1
    return graph.in_units(scale).stacked[*at] + errors[:, number] * _units(graph, scale)[*at]


def _units(graph: Graph, scale: Floats) -> Floats:
    return scale[:, None] / np.append(scale, scale[graph.first_children])


def _in_order(graph: Graph, where: Bools) -> Ints:
    """The effects and causes (2, k) of the marked entries, by cause and then by effect."""
    rank = np.argsort([*graph.causal_order, *range(len(where), where.shape[1])])
    effects, causes = np.nonzero(where)
    return np.array([effects, causes])[:, np.lexsort([rank[effects], rank[causes]])]


def _total_errors(estimate: Estimate) -> Floats:
    """The standard errors (p, p) of the total effects."""
    width, (effects, causes) = len(estimate.graph.B), np.nonzero(estimate.graph.stacked)
    total, variances = estimate.fitted.mixing[:, :width], np.zeros((width, width))
    observed = np.flatnonzero(causes < width)
    for i in range(width):
        used = observed[total[causes[observed], i] != 0]
        slopes = total[:, effects[used]] * total[causes[used], i]
        variances[:, i] = ((slopes @ estimate.covariance[np.ix_(used, used)]) * slopes).sum(axis=1)
    return np.sqrt(np.abs(variances))


def _edge(
    cause: str, effect: str, values: Floats, error: float, unit: float, guessed: bool
) -> Edge:
    """`values` holds the weighted fit's value, the reported one, then those of the equivalents."""
    fitted, value, *others = values.tolist()
    margin = Z_95 * error * unit
    distinct = [value]
    for other in sorted(set(others)):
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
        identified=bounded and len(distinct) == 1 and not guessed,
        alternatives=distinct[1:],
    )
