"""The pairwise tests of an iteration, and the observed source that they point to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.topdown.loop import PairTests, Search, State
from lvlingam.stages.topdown.paper.rank_test import Relations, rank_test, standardise

# A correlation that no unrelated pair has: at least this, and this many standard errors.
STRONG, CLEAR = 0.5, 5

NO_SOURCE = (
    "The pairwise tests left no source, so the variable with the fewest ancestors was taken for "
    "one. The causal order is uncertain."
)
TOO_CLOSE = (
    "The rank test passed in both directions for two strongly correlated variables, so the graph "
    "shows them as unrelated. Lower rank_threshold, or use the default method."
)
LIMIT_REACHED = (
    "The limit on latent confounders ({} a pair) was reached. Raise max_latents, or "
    "rank_threshold if the sample is small."
)


def pairwise_tests(
    state: State,
    constraints: Constraints,
    *earlier: Search,
    max_latents: int,
    rank_threshold: float | None,
) -> PairTests:
    """Proposition 1 on every pair of residuals."""
    relations = rank_test(depth(earlier), max_latents, rank_threshold)(state.cumulants)
    tests = choose_source(state.remaining, relations, constraints)
    at = state.remaining.index(tests.source)
    apart = ~tests.ancestor[at] & (tests.confounders[at] == 0)
    correlations = np.delete(standardise(state.cumulants)[at, :, 1, 1] * apart, at)
    if np.abs(correlations).max() > max(STRONG, CLEAR / state.rows**0.5):
        return replace(tests, warnings=[*tests.warnings, TOO_CLOSE])
    return tests


def depth(earlier: Sequence[Search]) -> int:
    """The round of Algorithm 1: one more than the longest causal chain of removed sources."""
    depths: list[int] = []
    for search in earlier:
        above = (d for d, s in zip(depths, earlier, strict=False) if s.effects[search.source])
        depths.append(1 + max(above, default=0))
    return 1 + max(depths, default=0)


def choose_source(remaining: list[int], found: Relations, constraints: Constraints) -> PairTests:
    """Take the variable with the fewest ancestors as a source, even if noise left it some."""
    among = np.ix_(remaining, remaining)
    required = reachable(constraints.required_edges | constraints.required_paths)[among].T
    forbidden = constraints.forbidden_paths[among].T | required.T
    ancestor = (found.ancestor | required) & ~forbidden
    ranking = (
        ~constraints.possible_sources(remaining),
        (ancestor & found.resolved).sum(axis=0),
        ancestor.sum(axis=0),
        (~found.resolved).sum(axis=0),
        found.confounders.sum(axis=0),
        found.excess.sum(axis=1),
    )
    at = int(np.lexsort(ranking[::-1])[0])
    warnings = [NO_SOURCE] if ancestor[:, at].any() else []
    if not found.resolved[at].all():  # other pairs are tested again once the source is removed
        warnings.append(LIMIT_REACHED.format(found.confounders.max()))
    ancestor[:, at] = False
    return PairTests(remaining, remaining[at], warnings, ancestor, found.confounders)
