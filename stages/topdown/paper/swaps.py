"""The observationally equivalent models of one mixing matrix.

A latent whose effects stay within a variable's descendants can swap places with its disturbance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.loop import State
from lvlingam.stages.topdown.paper.recurrence import Columns

MOST_MODELS = 512  # beyond this many, only those that are sparsest so far are followed


@dataclass(frozen=True)
class Models:
    """Unpruned candidates in the data's units. The first axis runs over models."""

    B: Floats  # (models, p, p)
    Lambda: Floats  # (models, p, q); each latent's first child has loading 1


def equivalent_models(state: State, searches: Sequence[Columns], limit: float) -> Models:
    """The model that the loop chose, then those that swaps give. Effects below `limit` are 0.

    Each source's chosen column is eliminated from all the others. What a column still holds for
    a variable when that variable's turn comes is its direct effect.
    """
    width = len(state.scale)
    total = np.eye(width)
    for search in searches:
        total[:, search.source] = search.effects
    outside = ~reachable(total != 0)
    columns = np.hstack([total, *(s.latents[:, s.new] for s in searches)])
    firsts = np.array([*range(width), *(s.source for s in searches for _ in range(s.new.sum()))])
    models = (columns * state.scale[:, None] / state.scale[firsts])[None]
    done = np.zeros(width, dtype=bool)
    for search in searches:
        s = search.source
        options = np.flatnonzero((firsts == s) & ~columns[outside[:, s]].any(axis=0))
        models = np.concatenate([_swapped(models, s, option) for option in options.tolist()])
        done[s] = True
        removed = models[:, ~done, s, None] * models[:, None, s]
        removed[:, :, s] = 0.0  # the source's own column waits for its children's turns
        models[:, ~done] -= removed
        edges = (np.abs(models[:, done]) >= limit).sum(axis=(1, 2))
        models = models[np.sort(np.argsort(edges, kind="stable")[:MOST_MODELS])]
    return Models(models[:, :, :width] - np.eye(width), models[:, :, width:])


def _swapped(models: Floats, first: int, second: int) -> Floats:
    swapped = models.copy()
    swapped[:, :, [first, second]] = models[:, :, [second, first]]
    return swapped
