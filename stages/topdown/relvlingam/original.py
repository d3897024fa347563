"""ReLVLiNGAM as published: the τ_s rule, and updates at every order from 2 up."""

from dataclasses import replace

import numpy as np

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.loop import PairTests, State
from lvlingam.stages.topdown.paper.alignment import Groups
from lvlingam.stages.topdown.paper.rank_test import singular_values, standardise
from lvlingam.stages.topdown.paper.recurrence import Columns
from lvlingam.stages.topdown.paper.sources import LIMIT_REACHED
from lvlingam.stages.topdown.paper.thresholds import cumulant_slack
from lvlingam.stages.topdown.relvlingam.matching import matched_roots
from lvlingam.stages.topdown.relvlingam.update import record, updated_view

RESTRICTION = (
    "ReLVLiNGAM's local restriction is violated: a source has more latent parents than its effects "
    "on other variables can tell apart, so later steps are unreliable. Use another method."
)


def ratio_limit(setting: float | None, rows: int, removed: int) -> float:
    """τ_s: 0.008 / N^⅛ at first and 0.8 t / N^⅛ after t removals. A chosen value is constant."""
    return (0.8 * removed or 0.008) / rows**0.125 if setting is None else setting


def singular_ratio(pairs: Floats, confounders: int) -> Floats:
    """σ_{ℓ+2} / σ₁ of every A_{j,i}."""
    values = singular_values(pairs, confounders)
    return values[..., confounders + 1] / np.maximum(values[..., 0], np.finfo(float).tiny)


def find_source(
    state: State,
    constraints: Constraints,
    *earlier: Columns,
    max_latents: int,
    rank_threshold: float | None,
) -> PairTests:
    """The source is the variable that needs the fewest confounders to precede all the others."""
    pairs = standardise(state.cumulants)
    limit = ratio_limit(rank_threshold, state.rows, len(earlier))
    ratios = np.array([singular_ratio(pairs, count) for count in range(max_latents + 1)])
    ratios *= ~np.eye(len(pairs), dtype=bool)
    needed = np.logical_and.accumulate(ratios > limit).sum(axis=0)  # [i, j]: if i comes first
    ranking = (
        ~constraints.possible_sources(state.remaining),
        (needed > max_latents).sum(axis=1),
        needed.sum(axis=1),
        ratios[-1].sum(axis=1),
    )
    at = int(np.lexsort(ranking[::-1])[0])
    warnings = [LIMIT_REACHED.format(max_latents)] if needed[at].max() > max_latents else []
    ancestor, confounders = needed < needed.T, np.minimum(needed, needed.T)
    ancestor[:, at], confounders[at], confounders[:, at] = False, needed[at], needed[at]
    confounders = np.minimum(confounders, max_latents)
    return PairTests(state.remaining, state.remaining[at], warnings, ancestor, confounders)


def effects(
    state: State,
    tests: PairTests,
    triples: Triples,
    *earlier: Columns,
    rank_threshold: float | None,
) -> Columns:
    """The source's columns, and their cumulants at all orders, whether or not those are unique."""
    view = updated_view(state, tests, triples, earlier)
    view = replace(view, descendants=[True] * len(view.others))  # no effect is set to 0 yet
    roots = matched_roots(view, state.scale[tests.source], cumulant_slack(state.rows))
    groups, count = Groups.of(view, roots, 2), roots.shape[1]
    variance_system = np.vstack([np.ones(count), groups.effects])
    rank = np.linalg.matrix_rank(variance_system, rtol=ratio_limit(rank_threshold, state.rows, 0))
    return record(state, tests, view, groups, [RESTRICTION] if rank < count else [])
