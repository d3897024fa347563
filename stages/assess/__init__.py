"""How far to trust a graph: grades, intervals, identification, flaws and the verdict on fit."""

from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.assess.effects import coefficient_draws, effects
from lvlingam.stages.assess.links import lagged_edges, links, unsupported
from lvlingam.stages.assess.probabilities import Probabilities
from lvlingam.stages.assess.verdict import judge
from lvlingam.stages.check.evidence import gaussian_pairs
from lvlingam.stages.findings.record import Edge, GoodnessOfFit, LaggedEdge, Link
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import equivalents
from lvlingam.stages.model.estimate import Departure, Estimate
from lvlingam.stages.model.support import FIRM
from lvlingam.stages.records import Floats, dims


@dataclass(frozen=True)
class Assessment:
    """The parts of the findings that say how far to trust the graph, in the data's units."""

    latents: list[str]
    edges: list[Edge]
    latent_edges: list[Edge]
    total_effects: list[Edge]
    lagged_edges: list[LaggedEdge]
    links: list[Link]
    unoriented: list[list[str]]
    fit: GoodnessOfFit
    warnings: list[str]
    # From their sampling distribution: the coefficients of `edges`, then of `latent_edges`.
    draws: Floats = dims("draw", "edge")


def assess(
    estimate: Estimate,
    constraints: Constraints,
    rows: int,
    scale: list[float],
    names: list[str],
    *,
    seed: int,
) -> Assessment:
    """Assess any method's estimate. `scale` (p,) holds the columns' standard deviations."""
    # Earlier rows may predict a category, but it is no effect of theirs.
    estimate = replace(
        estimate, lags=[x for x in estimate.lags if not constraints.contrasts[x.effect]]
    )
    assert estimate.evidence is not None
    graph, chances = estimate.graph, Probabilities.of(estimate.evidence, constraints)
    latents = latent_names(graph.Lambda.shape[1], names)
    graphs = equivalents(graph, constraints)
    edges, latent_edges, totals = effects(
        estimate, chances, graphs, np.array(scale), names + latents
    )
    required = {(names[i], names[j]) for j, i in np.argwhere(constraints.required_edges)}
    edges = [replace(edge, given=(edge.cause, edge.effect) in required) for edge in edges]
    guessed = np.argwhere((graph.B != 0) & (chances.direction < FIRM))
    fit, warnings = judge(_with_unsettled_departures(estimate, chances), rows, names)
    return Assessment(
        latents=latents,
        edges=edges,
        latent_edges=latent_edges,
        total_effects=totals,
        lagged_edges=lagged_edges(estimate, chances, edges, names),
        links=links(estimate, chances, names),
        unoriented=[[names[i], names[j]] for j, i in guessed],
        fit=fit,
        warnings=warnings + unsupported(edges),
        draws=coefficient_draws(estimate, np.array(scale), np.random.default_rng(seed)),
    )


def _with_unsettled_departures(estimate: Estimate, chances: Probabilities) -> Estimate:
    """Gaussian noise and feedback are flaws only where they leave a direction open."""
    assert estimate.evidence is not None
    untold = gaussian_pairs(estimate) & (estimate.evidence.likelihood == 0)  # by any experiment
    pairs = np.argwhere((estimate.graph.B != 0) & untold).tolist()
    departures = [
        each
        for each in [*estimate.departures, *(Departure("gaussian", [i, j]) for j, i in pairs)]
        if each.kind not in ("gaussian", "feedback") or chances.direction.T[*each.variables] < 1
    ]
    return replace(estimate, departures=departures)


def latent_names(count: int, taken: list[str]) -> list[str]:
    """L1, L2, ..., with a longer prefix if a column has such a name."""
    prefix = "L"
    while any(f"{prefix}{h + 1}" in taken for h in range(count)):
        prefix = "latent" if prefix == "L" else prefix + "_"
    return [f"{prefix}{h + 1}" for h in range(count)]
