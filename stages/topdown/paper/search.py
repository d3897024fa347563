"""One source's turn in Algorithm 1: its candidate effects, its children, and the choice of α*."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.records import Bools, Floats, Ints, Parallel, dims, in_turn
from lvlingam.stages.topdown.loop import PairTests, State
from lvlingam.stages.topdown.paper.alignment import align
from lvlingam.stages.topdown.paper.no_edge import find_children
from lvlingam.stages.topdown.paper.rank_test import Relations, rank_test
from lvlingam.stages.topdown.paper.recurrence import Columns, unexplained
from lvlingam.stages.topdown.paper.replicates import Equations
from lvlingam.stages.topdown.paper.sources import depth
from lvlingam.stages.topdown.paper.thresholds import cumulant_slack, edge_limit
from lvlingam.stages.topdown.paper.total_effects import SourceView


@dataclass(frozen=True, kw_only=True)
class PaperSearch(Columns):
    """Also holds the total effects that this source's no-edge equations fixed (0 where none)."""

    bound: Floats = dims("effect", "cause")


def parent_child_search(
    state: State,
    tests: PairTests,
    triples: Triples,
    *earlier: PaperSearch,
    max_latents: int,
    rank_threshold: float | None,
    edge_threshold: float | None,
    bootstrap: int,
    seed: int,
    parallel: Parallel = in_turn,
) -> PaperSearch:
    """Find the source's children under each aligned group, and keep the sparsest group."""
    test = rank_test(depth(earlier) + 1, max_latents, rank_threshold)
    return search(state, tests, triples, earlier, test, edge_threshold, bootstrap, seed, parallel)


def search(
    state: State,
    tests: PairTests,
    triples: Triples,
    earlier: Sequence[PaperSearch],
    test: Callable[[Floats], Relations],
    edge_threshold: float | None,
    bootstrap: int,
    seed: int,
    parallel: Parallel = in_turn,
    known: Relations | None = None,
) -> PaperSearch:
    """The stage itself. `test` relates the residuals, unless an oracle has made that `known`."""
    source, slack = tests.source, cumulant_slack(state.rows)
    view = SourceView.of(state, tests, triples)
    groups = align(view, slack)
    cumulants, share, lowest = unexplained(groups, state, source, earlier)
    eligible = disturbances(view, groups.effects, share > slack)
    alphas = groups.effects[:, eligible].T * view.descendants

    tested = [test(triples.pairs(alpha - view.slopes)) for alpha in alphas]
    relations = [known or found for found in tested]
    terms = Equations(state, tests, triples, alphas, relations).terms(bootstrap, seed, parallel)
    limits = edge_limit(edge_threshold, state.rows) * state.scale[source] / state.scale[view.others]
    descendants = np.flatnonzero(view.descendants).tolist()
    children = [
        # A guessed direction would not do: reversed, it satisfies the equation of a mediator.
        find_children(each, descendants, related.ancestor & related.resolved, limits)
        for each, related in zip(terms, relations, strict=True)
    ]
    ranking = (
        [len(each.found) for each in children],
        _broken_bonds(alphas, [s.bound[view.others, source] for s in earlier]),
        [(found.confounders + ~found.resolved).sum() for found in tested],
        np.random.default_rng([seed, source]).random(len(alphas)),
    )
    best = np.lexsort(np.array(ranking[::-1]))[0]

    rest = np.delete(np.arange(len(share)), eligible[best])
    bound = np.zeros((len(state.scale),) * 2)
    bound[np.ix_(view.others, view.others)] = children[best].bound
    embed = partial(as_columns, state, source)
    return PaperSearch(
        source,
        [view.others[j] for j in children[best].found],
        [],
        embed(alphas[best]),
        embed(groups.effects[:, rest]),
        lowest=lowest,
        new=share[rest] > slack,
        cumulants=cumulants[[eligible[best], *rest]],
        slopes=embed(view.slopes),
        bound=bound,
    )


def disturbances(view: SourceView, effects: Floats, new: Bools) -> Ints:
    """The groups that may be the source's disturbance: new, and confined to its descendants.

    If noise leaves none, those that come closest. `effects` is (others, groups), `new` (groups,).
    """
    stray = np.abs(effects[np.logical_not(view.descendants)]).sum(axis=0)
    if new.any():
        stray = np.where(new, stray, np.inf)
    return np.flatnonzero(stray == stray.min())


def as_columns(state: State, source: int, effects: Floats) -> Floats:
    """Effects (others, ...) on the remaining variables, as columns (p, ...) of M."""
    columns = np.zeros((len(state.scale), *effects.shape[1:]))
    columns[[j for j in state.remaining if j != source]] = effects
    columns[source] = 1.0
    return columns


def _broken_bonds(alphas: Floats, bonds: list[Floats]) -> Ints:
    """For each group, how many of the γ that earlier sources fixed lie nearer to another group."""
    broken = np.zeros(len(alphas), dtype=np.int64)
    for bond in bonds:
        gaps = np.abs(alphas - bond)[:, bond != 0]
        broken += (gaps > gaps.min(axis=0)).sum(axis=1)
    return broken
