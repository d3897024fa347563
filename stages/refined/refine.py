"""The `refine` stage: the graph of lowest score, under the least allowance that the data needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lvlingam.stages.constraints import Constraints
from lvlingam.stages.equivalence import canonical, equivalents
from lvlingam.stages.fitting.adequacy import is_adequate, noisy_sensors
from lvlingam.stages.fitting.evidence import Evidence
from lvlingam.stages.fitting.fit import stacked
from lvlingam.stages.fitting.objective import Allowance, Objective
from lvlingam.stages.graph import Graph
from lvlingam.stages.records import Floats, stage
from lvlingam.stages.refined import starts
from lvlingam.stages.refined.climb import Climber, signature

TUNE = dict(ladder=(0.0, 0.025, 0.05, 0.1, 0.2), noise=1, log=0)
RUNNERS_UP = 3
CLIMBS = 3


@dataclass(frozen=True)
class Refined(Graph):
    """The best graph found, on standardised X."""

    score: float
    tolerance: float
    noisy: list[int]  # the variables that are measured with Gaussian noise
    exhausted: bool  # the climb was cut short
    runners_up: list[dict[str, Any]]  # each has a score, B and Lambda

    @property
    def allowance(self) -> Allowance:
        return Allowance(self.tolerance, tuple(self.noisy))


@stage(version=1)
def refine(
    evidence: Evidence, start: Graph, constraints: Constraints, *, penalty: float, max_latents: int
) -> Refined:
    """Search with no tolerance for model error, then with more until the graph is adequate."""

    def search_with(allowance: Allowance, *graphs: Graph, broad: bool = True) -> Climber:
        climber = Climber(Objective(evidence, allowance), constraints, penalty, max_latents)
        return search(climber, list(graphs), broad=broad)

    known = [start]
    for tolerance in TUNE["ladder"]:
        climber = search_with(Allowance(tolerance), *known)
        known = [start, climber.best.graph]
        if TUNE["noise"]:
            loose = search_with(
                Allowance(tolerance, tuple(range(len(start.B)))), *known, broad=TUNE["noise"] == 2
            ).best
            if noisy := noisy_sensors(loose, climber.edge_price):
                rival = search_with(Allowance(tolerance, noisy), loose.graph, broad=False)
                climber = min(climber, rival, key=lambda c: c.score(c.best))
        if TUNE["log"]:
            TUNE["log"](climber)
        if is_adequate(climber.best):
            break
    return _summary(climber)


def search(climber: Climber, graphs: list[Graph], *, broad: bool) -> Climber:
    """Climb from the most promising starts: the given graphs and, if `broad`, some others."""
    objective, first = climber.objective, graphs[0]
    candidates: list[Floats] = [stacked(graph) for graph in graphs]
    if broad and objective.evidence.joint:
        worth = climber.edge_price * len(first.B) + climber.latent_price
        candidates += starts.unstructured(objective, worth)
    if broad and objective.allowance.tolerance:
        candidates += starts.factor_models(objective, first.causal_order, first.B)
    settled = [climber.settle(c) for c in candidates if not (climber.seen and climber.exhausted)]
    distinct = {id(fit): fit for fit in sorted(settled, key=climber.score)}
    for fit in list(distinct.values())[:CLIMBS]:
        climber.climb(fit)
    return climber


def _summary(climber: Climber) -> Refined:
    best, *others = sorted(climber.seen.values(), key=climber.score)
    graph = canonical(best.graph, climber.constraints).with_sorted_latents()
    same = {signature(stacked(other)) for other in equivalents(graph, climber.constraints)}
    others = [fit for fit in others if signature(fit.coefficients) not in same][:RUNNERS_UP]
    runners_up = [
        {
            "score": climber.score(fit),
            "B": fit.graph.B.tolist(),
            "Lambda": fit.graph.Lambda.tolist(),
        }
        for fit in others
    ]
    allowance = climber.objective.allowance
    return Refined(
        graph.B,
        graph.Lambda,
        score=climber.score(best),
        tolerance=allowance.tolerance,
        noisy=list(allowance.noisy),
        exhausted=climber.exhausted,
        runners_up=runners_up,
    )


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
    climber = Climber(Objective(drawn, found.allowance), constraints, penalty, max_latents)
    return canonical(search(climber, [found], broad=evidence.joint).best.graph, constraints)
