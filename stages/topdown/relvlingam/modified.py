"""Appendix C: an order at which an update could not be solved is not used again."""

from collections.abc import Sequence

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.topdown.loop import PairTests, State
from lvlingam.stages.topdown.paper.alignment import align
from lvlingam.stages.topdown.paper.rank_test import rank_test
from lvlingam.stages.topdown.paper.recurrence import Columns
from lvlingam.stages.topdown.paper.sources import choose_source, depth
from lvlingam.stages.topdown.paper.thresholds import cumulant_slack
from lvlingam.stages.topdown.relvlingam.update import record, updated_view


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


def effects(state: State, tests: PairTests, triples: Triples, *earlier: Columns) -> Columns:
    """The source's columns, and their cumulants at the orders where Proposition 3 is solvable."""
    view = updated_view(state, tests, triples, earlier)
    groups = align(view, cumulant_slack(state.rows), _lowest(earlier))
    return record(state, tests, view, groups, [])


def _lowest(earlier: Sequence[Columns]) -> int:
    return max((search.lowest for search in earlier), default=2)
