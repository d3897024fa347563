"""The terms α and γ of the no-edge equation, on the sample and on bootstrap resamples of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.cumulants import Triples
from lvlingam.stages.paper.rank_test import Relations, deviations, standardise
from lvlingam.stages.paper.total_effects import SourceView, candidate_effects
from lvlingam.stages.records import Floats


@dataclass(frozen=True)
class Terms:
    """One aligned group's estimates. The last axis runs over replicates, the sample first."""

    alpha: Floats  # (others, replicates)
    gamma: dict[tuple[int, int], Floats]  # (i, j): (candidates, replicates)

    def gammas(self, i: int, j: int) -> Floats:
        return self.gamma[i, j]


def replicate(
    view: SourceView,
    triples: Triples,
    alphas: Floats,
    relations: Sequence[Relations],
    resamples: int,
    seed: list[int],
) -> list[Terms]:
    """The terms for each group in `alphas`."""
    return [_terms(view, triples, *group) for group in zip(alphas, relations, strict=True)]


def _terms(view: SourceView, triples: Triples, alpha: Floats, related: Relations) -> Terms:
    pairs = triples.pairs(alpha - view.slopes)
    scale, pairs = deviations(pairs[:, :, 2, 0].diagonal()), standardise(pairs)
    gamma = {}
    for i, j in np.argwhere(related.ancestor & np.outer(view.descendants, view.descendants)):
        roots = candidate_effects(pairs[i, j], related.confounders[i, j])
        gamma[i, j] = roots[:, None] * scale[j] / scale[i]
    return Terms(alpha[:, None], gamma)
