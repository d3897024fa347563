"""The `judge` stage: a region's graph is the sample's, unless all the rows refute that."""

from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.equivalence import equivalents
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.odds import Odds
from lvlingam.stages.records import Floats
from lvlingam.stages.refine.fitting.conditions import MomentConditions
from lvlingam.stages.refine.refine import refine
from lvlingam.stages.refine.weigh import weigh
from lvlingam.stages.regions.pairs import SAMPLE_ERROR


@dataclass(frozen=True)
class Judged:
    """The stage's record. Its `estimate` is on the table's standardised X."""

    members: list[int]
    estimate: Estimate | None  # None if no graph explains the region's cumulants
    replaced: bool = False  # it is not the sample's graph


def judge(
    conditions: MomentConditions,
    members: list[int],
    deviations: Floats,
    sampled: Graph,
    start: Graph,
    constraints: Constraints,
    *,
    penalty: float,
    max_latents: int,
    seed: int,
) -> Judged:
    """`sampled` is the sample's graph among the members, and `start` that of the paper's steps.

    Both are on the region's standardised variables, which have these `deviations` (m,).
    """
    held = weigh(conditions, sampled, None, penalty=penalty)
    idle = (sampled.B != 0) & (held.odds.link < 0) & (np.abs(held.fitted.B) < SAMPLE_ERROR)
    if held.test.passed and not (idle & ~constraints.required_edges).any():
        fitted = replace(held, graph=held.fitted)
        return Judged(members, fitted.scaled(deviations))
    best = refine(
        conditions, start, constraints, penalty=penalty, max_latents=max_latents, seed=seed
    )
    found = weigh(conditions, best, best, penalty=penalty)
    # The parents outside can tell equivalent graphs apart, and the regressions have heard them.
    nearest = min(equivalents(best, constraints), key=lambda g: np.abs(g.B - sampled.B).sum())
    if nearest is not best:
        same = np.array_equal(nearest.stacked != 0, best.stacked != 0)
        direction = found.odds.direction if same else np.zeros_like(best.B)
        found = weigh(conditions, nearest, None, penalty=penalty)
        found = replace(found, odds=Odds(found.odds.link, direction, found.odds.loading))
    # A noisy sensor reaches all of a variable's children, so no one region can hold it.
    if best.noisy or not found.test.passed or constraints.unmet(nearest.shared_latents > 0):
        return Judged(members, None)
    return Judged(members, replace(found, graph=found.fitted).scaled(deviations), replaced=True)
