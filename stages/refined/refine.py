"""The `refine` stage, and its bootstrap."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lvlingam.stages.constraints import Constraints
from lvlingam.stages.equivalence import canonical, equivalents
from lvlingam.stages.fitting.evidence import Evidence
from lvlingam.stages.fitting.fit import stacked
from lvlingam.stages.fitting.objective import Objective
from lvlingam.stages.graph import Graph
from lvlingam.stages.records import stage
from lvlingam.stages.refined.search import search, signature

RUNNERS_UP = 3


@dataclass(frozen=True)
class Refined(Graph):
    """The best graph found, on standardised X."""

    score: float
    tolerance: float  # the model error that was allowed for
    runners_up: list[dict[str, Any]]  # each has a score, B and Lambda


@stage(version=1)
def refine(
    evidence: Evidence, start: Graph, constraints: Constraints, *, penalty: float, max_latents: int
) -> Refined:
    """The graph of lowest score, and the next best that the search met."""
    climber = search(Objective(evidence), [stacked(start)], constraints, max_latents, penalty)
    best, *others = climber.ranked()
    graph = canonical(best.graph, constraints).with_sorted_latents()
    same = {signature(stacked(g) != 0) for g in equivalents(graph, constraints)}
    others = [fit for fit in others if signature(fit.coefficients != 0) not in same][:RUNNERS_UP]
    runners_up = [
        {
            "score": climber.score(fit),
            "B": fit.graph.B.tolist(),
            "Lambda": fit.graph.Lambda.tolist(),
        }
        for fit in others
    ]
    return Refined(graph.B, graph.Lambda, climber.score(best), 0.0, runners_up)


@stage(version=1)
def resampled_graph(
    evidence: Evidence,
    found: Refined,
    constraints: Constraints,
    rng: np.random.Generator,
    *,
    penalty: float,
    max_latents: int,
) -> Graph:
    """Search again on cumulants drawn from their sampling distribution.

    This is the multiplier bootstrap: Gaussian weights on the rows give just that distribution, so
    no row is needed.
    """
    values, vectors = np.linalg.eigh(evidence.covariance)
    noise = np.sqrt(np.maximum(values, 0)) * rng.normal(size=values.shape)
    drawn = replace(evidence, cumulants=evidence.cumulants + (vectors @ noise[..., None])[..., 0])
    graph = refine(drawn, found, constraints, penalty=penalty, max_latents=max_latents)
    return Graph(graph.B, graph.Lambda)
