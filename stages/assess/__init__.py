"""How far to trust a graph: intervals, identification and the verdict on fit."""

from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.assess.effects import effects
from lvlingam.stages.assess.verdict import judge
from lvlingam.stages.findings.record import Edge, GoodnessOfFit
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import equivalents
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.refine.fitting.conditions import MomentConditions
from lvlingam.stages.refine.fitting.fit import fit_graph, stacked
from lvlingam.stages.refine.fitting.objective import Misspecification, Objective


@dataclass(frozen=True)
class Assessment:
    """The parts of the findings that say how far to trust the graph, in the data's units."""

    latents: list[str]
    edges: list[Edge]
    latent_edges: list[Edge]
    total_effects: list[Edge]
    fit: GoodnessOfFit
    warnings: list[str]


def assess(
    conditions: MomentConditions,
    graph: Graph,
    misspecification: Misspecification,
    constraints: Constraints,
    scale: list[float],
    names: list[str],
) -> Assessment:
    """Assess any method's graph, through its GMM fit. `scale` (p,) holds standard deviations."""
    latents = latent_names(graph.Lambda.shape[1], names)
    fit = fit_graph(Objective(conditions, replace(misspecification, tolerance=0.0)), stacked(graph))
    test, warnings = judge(fit, names)
    if misspecification.tolerance:
        fit = fit_graph(Objective(conditions, misspecification), stacked(graph))
    tables = effects(fit, equivalents(graph, constraints), np.array(scale), names + latents)
    return Assessment(
        latents, *tables, replace(test, tolerance=misspecification.tolerance), warnings
    )


def latent_names(count: int, taken: list[str]) -> list[str]:
    """L1, L2, ..., with a longer prefix if a column has such a name."""
    prefix = "L"
    while any(f"{prefix}{h + 1}" in taken for h in range(count)):
        prefix = "latent" if prefix == "L" else prefix + "_"
    return [f"{prefix}{h + 1}" for h in range(count)]
