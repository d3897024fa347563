"""How far to trust a graph: intervals, identification and the verdict on fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lvlingam.stages.constraints import Constraints
from lvlingam.stages.equivalence import equivalents
from lvlingam.stages.fitting.evidence import Evidence
from lvlingam.stages.fitting.fit import fit_graph, stacked
from lvlingam.stages.fitting.objective import Objective
from lvlingam.stages.graph import Graph
from lvlingam.stages.records import stage
from lvlingam.stages.trust.effects import Effect, effects
from lvlingam.stages.trust.verdict import judge


@dataclass(frozen=True)
class Assessment:
    """The parts of result.json that say how far to trust the graph, in the data's units."""

    latents: list[str]
    edges: list[Effect]
    latent_edges: list[Effect]
    total_effects: list[Effect]
    fit: dict[str, Any]
    warnings: list[str]


@stage(version=1)
def assess(
    evidence: Evidence,
    graph: Graph,
    tolerance: float,
    constraints: Constraints,
    scale: list[float],
    names: list[str],
) -> Assessment:
    """Assess any method's graph, through its weighted fit."""
    latents = latent_names(graph.Lambda.shape[1], names)
    strict = Objective(evidence)
    fit = fit_graph(strict, stacked(graph))
    entry, warnings = judge(strict, fit, names)
    objective = Objective(evidence, tolerance) if tolerance else strict
    fit = fit_graph(objective, stacked(graph)) if tolerance else fit
    graphs = equivalents(graph, constraints)
    tables = effects(objective, fit, graphs, np.array(scale), names + latents)
    return Assessment(latents, *tables, entry, warnings)


def latent_names(count: int, taken: list[str]) -> list[str]:
    """L1, L2, ..., with a longer prefix if a column has such a name."""
    prefix = "L"
    while any(f"{prefix}{h + 1}" in taken for h in range(count)):
        prefix = "latent" if prefix == "L" else prefix + "_"
    return [f"{prefix}{h + 1}" for h in range(count)]
