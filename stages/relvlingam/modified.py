"""Appendix C: an order at which an update could not be solved is not used again."""

from collections.abc import Sequence

from lvlingam.stages.constraints import Constraints
from lvlingam.stages.cumulants import Triples
from lvlingam.stages.paper.alignment import align
from lvlingam.stages.paper.rank_test import rank_test
from lvlingam.stages.paper.recurrence import Columns
from lvlingam.stages.paper.sources import choose_source, depth
from lvlingam.stages.paper.thresholds import cumulant_slack
from lvlingam.stages.records import stage
from lvlingam.stages.relvlingam.update import record, updated_view
from lvlingam.stages.topdown import PairTests, State


@stage(version=1)
def find_source(
    state: State,
    constraints: Constraints,
    *earlier: Columns,
    max_latents: int,
    rank_threshold: float | None,
) -> PairTests:
    """The paper's pairwise tests, with k₁ raised to the first order that is up to date."""
    test = rank_test(depth(earlier), max_latents, rank_threshold, _lowest(earlier))
    return choose_source(state.remaining, test(state.cumulants), constraints)


@stage(version=1)
def effects(state: State, tests: PairTests, triples: Triples, *earlier: Columns) -> Columns:
    """The source's columns, and their cumulants at the orders where Proposition 3 is solvable."""
    view = updated_view(state, tests, triples, earlier)
    groups = align(view, cumulant_slack(state.rows), _lowest(earlier))
    return record(state, tests, view, groups, [])


def _lowest(earlier: Sequence[Columns]) -> int:
    return max((search.lowest for search in earlier), default=2)
