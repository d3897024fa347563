"""ReLVLiNGAM's update: a source's disturbance and latents are subtracted from the cumulants."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lvlingam.stages.cumulants.population import mixed_cumulants
from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.loop import PairTests, State, anchored_forms
from lvlingam.stages.topdown.paper.alignment import Groups
from lvlingam.stages.topdown.paper.recurrence import Columns
from lvlingam.stages.topdown.paper.search import as_columns, disturbances
from lvlingam.stages.topdown.paper.total_effects import SourceView


def update_cumulants(state: State, search: Columns, triples: Triples) -> State:
    """Drop the source, and take its contribution out of the other variables' cumulants."""
    kept = [at for at, j in enumerate(state.remaining) if j != search.source]
    forms, no_anchor = state.forms[kept], np.zeros(len(state.scale))
    removed = _contribution(search, no_anchor, forms, state.order)[:, :, 0]
    cumulants = state.cumulants[np.ix_(kept, kept)] - removed
    return State(state.rows, [state.remaining[at] for at in kept], state.scale, forms, cumulants)


def updated_view(
    state: State, tests: PairTests, triples: Triples, earlier: Sequence[Columns]
) -> SourceView:
    """The source's cumulants from the data, with every earlier update applied."""
    anchor, forms = anchored_forms(state, tests.source)
    removed = sum(_contribution(search, anchor, forms, state.order) for search in earlier)
    return SourceView.of(state, tests, Triples(triples.values - removed))


def record(
    state: State, tests: PairTests, view: SourceView, groups: Groups, warnings: list[str]
) -> Columns:
    """Take one group for the disturbance; `enumeration` tries the others. Every latent is new."""
    new = np.ones(groups.effects.shape[1], dtype=bool)
    first = disturbances(view, groups.effects, new)[0]
    rest = np.delete(np.arange(len(new)), first)
    embed = partial(as_columns, state, tests.source)
    below = tests.ancestor[state.remaining.index(tests.source)]
    # Only the descendants that can be nothing but children. Enumeration finds the others.
    nearest = np.array(state.remaining)[below & ~(below @ tests.ancestor)]
    return Columns(
        tests.source,
        nearest.tolist(),
        warnings,
        embed(groups.effects[:, first] * view.descendants),
        embed(groups.effects[:, rest]),
        lowest=groups.lowest,
        new=new[rest],
        cumulants=groups.cumulants[[first, *rest]],
        slopes=embed(view.slopes),
    )


def _contribution(search: Columns, anchor: Floats, forms: Floats, order: int) -> Floats:
    columns = np.column_stack([search.effects, search.latents])
    return mixed_cumulants(anchor @ columns, forms @ columns, search.cumulants, order)
