"""The terms α and γ of the no-edge equation, on the sample and on bootstrap resamples of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lvlingam.stages.cumulants.source import Triples
from lvlingam.stages.records import Floats, Ints, Parallel, in_turn
from lvlingam.stages.topdown.loop import PairTests, State
from lvlingam.stages.topdown.paper.no_edge import Terms
from lvlingam.stages.topdown.paper.rank_test import Relations, deviations, standardise
from lvlingam.stages.topdown.paper.total_effects import SourceView, candidate_effects

BATCH = 25  # the fewest resamples in one task, below which its overhead shows
MOST_TASKS = 16  # on a cluster, each carries a copy of the groups' sums


@dataclass(frozen=True)
class Equations:
    """The no-edge equations of each aligned group.

    A resample keeps the sample's ancestry, confounder counts and alignment. Only values change.
    """

    state: State
    tests: PairTests
    triples: Triples
    alphas: Floats  # (groups, others)
    relations: Sequence[Relations]  # among each group's residuals

    def terms(self, resamples: int, seed: int, parallel: Parallel = in_turn) -> list[Terms]:
        """Each group's terms: the sample's, then those of the resamples."""
        draws = [self._terms(self.triples, self.alphas)]
        if resamples and self.triples.groups is not None and any(t.gamma for t in draws[0]):
            indices, size = range(resamples), max(BATCH, -(-resamples // MOST_TASKS))
            tasks = [partial(self.draw, indices[i : i + size], seed) for i in indices[::size]]
            draws += [draw for batch in parallel(tasks) for draw in batch]
        return [Terms.joined(group) for group in zip(*draws, strict=True)]

    def draw(self, indices: range, seed: int) -> list[list[Terms]]:
        """Some of the resamples. Each is seeded by its index, so batching changes nothing."""
        draws = []
        for index in indices:
            triples = self.triples.resample(np.random.default_rng([seed, index]))
            candidates = self._candidates(triples)
            alphas = np.column_stack([c[r] for c, r in zip(candidates, self._ranks, strict=True)])
            draws.append(self._terms(triples, alphas * (self.alphas != 0)))
        return draws

    @cached_property
    def _view(self) -> SourceView:
        return SourceView.of(self.state, self.tests, self.triples)

    @cached_property
    def _ranks(self) -> list[Ints]:
        """For each variable, the place of each group's effect among the sorted candidates."""
        pairs = zip(self._candidates(self.triples), self.alphas.T, strict=True)
        return [np.abs(candidates - alpha[:, None]).argmin(axis=1) for candidates, alpha in pairs]

    def _candidates(self, triples: Triples) -> list[Floats]:
        view = SourceView.of(self.state, self.tests, triples)
        return [view.slopes[j] + view.units[j] * view.roots(j) for j in range(len(view.others))]

    def _terms(self, triples: Triples, alphas: Floats) -> list[Terms]:
        terms, below = [], np.outer(self._view.descendants, self._view.descendants)
        for alpha, related in zip(alphas, self.relations, strict=True):
            pairs = triples.pairs(alpha - self._view.slopes)
            scale, pairs = deviations(pairs[:, :, 2, 0].diagonal()), standardise(pairs)
            gamma = {}
            for i, j in np.argwhere(related.ancestor & related.resolved & below).tolist():
                roots = candidate_effects(pairs[i, j], related.confounders[i, j])
                gamma[i, j] = roots[:, None] * scale[j] / scale[i]
            terms.append(Terms(alpha[:, None], gamma))
        return terms
