"""The paper's oracle variant, which is told the true ancestry and confounder counts.

`truth` is the support of [B, Λ], a row for each variable. Nothing else is taken from it.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.errors import InputError
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.records import Parallel, in_turn
from lvlingam.stages.topdown.loop import PairTests, State
from lvlingam.stages.topdown.paper.rank_test import Relations, rank_test
from lvlingam.stages.topdown.paper.search import PaperSearch, search
from lvlingam.stages.topdown.paper.sources import choose_source, depth

Support = Sequence[Sequence[int]] | None


def check_truth(truth: Support, width: int) -> None:
    """Refuse a true graph that is not a DAG on this many variables."""
    if truth is None:
        return
    if len(truth) != width or len({len(row) for row in truth}) != 1 or len(truth[0]) < width:
        raise InputError(f"the true graph must have a row and a column for each of {width} columns")
    if reachable(np.array(truth)[:, :width] != 0).diagonal().any():
        raise InputError("the true graph has a cycle")


def relations(truth: Support, among: list[int], max_latents: int, seed: int = 0) -> Relations:
    """Ancestry and confounder counts in the true graph, less the variables already removed."""
    assert truth is not None, "`Settings` refuses the oracle without a truth"
    generic = np.array(truth) * np.random.default_rng(seed).uniform(0.5, 1.0, np.shape(truth))
    graph = Graph(generic[np.ix_(among, among)], generic[among, len(truth) :])
    mixing, ancestor = graph.mixing, reachable(graph.B != 0).T
    counts = np.zeros(ancestor.shape, dtype=np.int64)
    for i, j in combinations(range(len(among)), 2):
        # Components whose effects on the two are in the same ratio act as one.
        shared = mixing[[i, j]][:, mixing[[i, j]].all(axis=0)]
        ratios = np.sort(np.log(shared[0] / shared[1]))
        distinct = (np.diff(ratios, prepend=-np.inf) > 1e-10).sum()
        counts[i, j] = counts[j, i] = distinct - (ancestor[i, j] or ancestor[j, i])
    resolved = counts <= max_latents
    return Relations(ancestor, np.minimum(counts, max_latents), resolved, np.zeros(counts.shape))


def true_relations(
    state: State,
    constraints: Constraints,
    *earlier: PaperSearch,
    truth: Support,
    max_latents: int,
    seed: int,
) -> PairTests:
    """What the pairwise tests would say if they never erred."""
    check_truth(truth, len(state.scale))  # again, as the first pass may leave columns out
    known = relations(truth, state.remaining, max_latents, seed)
    return choose_source(state.remaining, known, constraints)


def informed_search(
    state: State,
    tests: PairTests,
    triples: Triples,
    *earlier: PaperSearch,
    truth: Support,
    max_latents: int,
    rank_threshold: float | None,
    edge_threshold: float | None,
    bootstrap: int,
    seed: int,
    parallel: Parallel = in_turn,
) -> PaperSearch:
    """The paper's search, with the true relations among the source's descendants."""
    known = relations(truth, [j for j in state.remaining if j != tests.source], max_latents, seed)
    test = rank_test(depth(earlier) + 1, max_latents, rank_threshold)  # only for choosing α*
    return search(
        state, tests, triples, earlier, test, edge_threshold, bootstrap, seed, parallel, known
    )
