"""The `refine` stage: the graph of lowest score, with the least misspecification that fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import canonical, equivalents
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.refine import starts
from lvlingam.stages.refine.climb import Climber, signature
from lvlingam.stages.refine.exogeneity import Exogeneity
from lvlingam.stages.refine.fitting.adequacy import is_adequate, noisy_sensors
from lvlingam.stages.refine.fitting.conditions import MomentConditions
from lvlingam.stages.refine.fitting.fit import stacked
from lvlingam.stages.refine.fitting.objective import Misspecification, Objective
from lvlingam.stages.refine.penalties import Penalties

TOLERANCES = (0.0, 0.025, 0.05, 0.1, 0.2)
RUNNERS_UP = 3


@dataclass(frozen=True, kw_only=True)
class Scored(Graph):
    score: float


@dataclass(frozen=True, kw_only=True)
class Refined(Scored):
    """The best graph found, on standardised X."""

    tolerance: float
    noisy: list[int]  # the variables that are measured with Gaussian noise
    exhausted: bool  # the climb was cut short
    runners_up: list[Scored]

    @property
    def misspecification(self) -> Misspecification:
        return Misspecification(self.tolerance, tuple(self.noisy))


@dataclass(frozen=True)
class Problem:
    """What all the searches on one set of moment conditions share."""

    conditions: MomentConditions
    exogeneity: Exogeneity
    constraints: Constraints
    penalty: float
    max_latents: int
    seed: int

    def search(
        self, misspecification: Misspecification, graphs: Sequence[Graph], *, broad: bool
    ) -> Climber:
        """Climb from the most promising starts: the given graphs and, if `broad`, some others."""
        objective = Objective(self.conditions, misspecification)
        penalties = Penalties.of(objective, self.exogeneity, self.penalty)
        climber = Climber(objective, self.constraints, penalties, self.max_latents, self.seed)
        candidates = [stacked(graph) for graph in graphs]
        if broad and self.conditions.joint:
            candidates += starts.unstructured(
                objective, penalties.edge * len(objective.forms), self.seed
            )
        climber.climb_from(candidates)
        if broad and misspecification.tolerance:
            roots = self.exogeneity.roots
            climber.climb_from(starts.factor_models(objective, climber.best.graph, roots))
        return climber

    def with_noisy_sensors(self, plain: Climber, start: Graph) -> Climber:
        """The better of a search and of one that allows noise on the variables that need it."""
        everywhere = Misspecification(noisy=tuple(range(len(start.B))))
        loose = self.search(everywhere, [start, plain.best.graph], broad=False).best
        if not (noisy := noisy_sensors(loose, plain.penalties.edge)):
            return plain
        rival = self.search(Misspecification(noisy=noisy), [loose.graph], broad=False)
        return min(plain, rival, key=lambda climber: climber.score(climber.best))


def refine(
    conditions: MomentConditions,
    start: Graph,
    exogeneity: Exogeneity,
    constraints: Constraints,
    *,
    penalty: float,
    max_latents: int,
    seed: int,
) -> Refined:
    """Search with no tolerance for model error, then with more until the graph is adequate."""
    problem, known = (
        Problem(conditions, exogeneity, constraints, penalty, max_latents, seed),
        [start],
    )
    # New conditions for a refined graph may need less tolerance than the old, but not much less.
    needed = TOLERANCES.index(start.tolerance) if isinstance(start, Refined) else 0
    for tolerance in TOLERANCES[max(needed - 1, 0) :]:
        climber = problem.search(Misspecification(tolerance), known, broad=True)
        if not tolerance:
            climber = problem.with_noisy_sensors(climber, start)
        if is_adequate(climber.best):
            break
        known = [start, climber.best.graph]
    return _summary(climber)


def _summary(climber: Climber) -> Refined:
    best, *others = sorted(climber.seen.values(), key=climber.score)
    graph = canonical(best.graph, climber.constraints).with_sorted_latents()
    same = {signature(stacked(other)) for other in equivalents(graph, climber.constraints)}
    others = [fit for fit in others if signature(fit.coefficients) not in same][:RUNNERS_UP]
    runners_up = [Scored(fit.graph.B, fit.graph.Lambda, score=climber.score(fit)) for fit in others]
    misspecification = climber.objective.misspecification
    return Refined(
        graph.B,
        graph.Lambda,
        score=climber.score(best),
        tolerance=misspecification.tolerance,
        noisy=list(misspecification.noisy),
        exhausted=climber.exhausted,
        runners_up=runners_up,
    )


def resampled_graph(
    conditions: MomentConditions,
    found: Refined,
    exogeneity: Exogeneity,
    constraints: Constraints,
    rng: np.random.Generator,
    *,
    penalty: float,
    max_latents: int,
    seed: int,
) -> Graph:
    """Search again on cumulants drawn from their sampling distribution.

    This is the multiplier bootstrap: Gaussian weights on the rows give just that distribution, so
    no row is needed.
    """
    values, vectors = np.linalg.eigh(conditions.covariance)
    noise = np.sqrt(np.maximum(values, 0)) * rng.normal(size=values.shape)
    drawn = replace(
        conditions, cumulants=conditions.cumulants + (vectors @ noise[..., None])[..., 0]
    )
    problem = Problem(drawn, exogeneity, constraints, penalty, max_latents, seed)
    climber = problem.search(found.misspecification, [found], broad=conditions.joint)
    return canonical(climber.best.graph, constraints)
