"""What every method's top-down loop shares: its state, its records and residualization.

Each iteration tests all pairs, takes one source, finds its effects, and removes it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants.source import CumulantSource, Triples
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Bools, Floats, Ints, dims


@dataclass(frozen=True)
class State:
    """The variables still to be ordered, with the effects of earlier sources removed."""

    rows: int
    remaining: list[int]  # column indices; the "form" dimensions run over these
    scale: Floats = dims("variable")  # the columns' standard deviations
    forms: Floats = dims("form", "variable")  # each residual, as a linear form of standardised X
    cumulants: Floats = dims("form", "other_form", "power", "other_power")

    @property
    def order(self) -> int:
        return self.cumulants.shape[-1] - 1


@dataclass(frozen=True)
class PairTests:
    """Proposition 1 on every pair of remaining variables, and the source that it points to."""

    remaining: list[int]
    source: int  # a column index
    warnings: list[str]
    ancestor: Bools = dims("form", "other_form")  # [i, j]: i is an ancestor of j
    confounders: Ints = dims("form", "other_form")


@dataclass(frozen=True)
class Search:
    """What was learnt about one source. Effects are on standardised X, and 1 on the source."""

    source: int
    children: list[int]
    warnings: list[str]
    effects: Floats = dims("variable")  # α*: the source's total effects
    latents: Floats = dims("variable", "latent")  # those of its latent parents, on the residuals


@dataclass(frozen=True)
class TopDown:
    """The stages of one loop. `earlier` is the `Search` of each source removed so far."""

    # (columns, max_latents) -> the order of cumulants that the loop needs
    order: Callable[[int, int], int]
    # (state, constraints, *earlier) -> PairTests
    pairwise_tests: Callable[..., PairTests]
    # (state, tests, triples, *earlier) -> Search
    parent_child_search: Callable[..., Search]
    # (state, search, triples) -> State
    residualize: Callable[..., State]
    # (final state, constraints, *searches) -> Graph, on standardised X
    assemble: Callable[..., Graph]


def begin(data: CumulantSource, order: int) -> State:
    """The state before any source is removed."""
    forms = np.eye(len(data.scale))
    return State(data.rows, list(range(len(forms))), data.scale, forms, data.pairs(forms, order))


def regression(state: State, source: int) -> Floats:
    """The least-squares slope of each other remaining variable on the source, (others,)."""
    at = state.remaining.index(source)
    covariances = state.cumulants[at, :, 1, 1]
    return np.delete(covariances / covariances[at], at)


def anchored_forms(state: State, source: int) -> tuple[Floats, Floats]:
    """The source's form (p,), and the others' (others, p) less their `regression` on it.

    Starting that close to the final residuals keeps high orders free of cancellation.
    """
    at = state.remaining.index(source)
    anchor, others = state.forms[at], np.delete(state.forms, at, axis=0)
    return anchor, others - np.outer(regression(state, source), anchor)


def source_triples(data: CumulantSource, state: State, tests: PairTests) -> Triples:
    """The iteration's one look at the data: the source with every two other `anchored_forms`."""
    return data.triples(*anchored_forms(state, tests.source), state.order)


def residualize(state: State, search: Search, triples: Triples) -> State:
    """X_j ← X_j − α*_j X_s, the paper's update."""
    at = state.remaining.index(search.source)
    remaining = [j for j in state.remaining if j != search.source]
    effects = search.effects[remaining]
    forms = np.delete(state.forms, at, axis=0) - np.outer(effects, state.forms[at])
    cumulants = triples.pairs(effects - regression(state, search.source))
    return State(state.rows, remaining, state.scale, forms, cumulants)
