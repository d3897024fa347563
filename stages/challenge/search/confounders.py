"""The search for latents on a few variables, wherever residuals stay dependent."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.challenge.likelihood.newton import NODES
from lvlingam.stages.challenge.likelihood.start import Slopes
from lvlingam.stages.challenge.search.hypothesis import Hypothesis, assembled
from lvlingam.stages.challenge.search.ordering import OrderSearch
from lvlingam.stages.challenge.search.refit import district_with, too_large, with_latent
from lvlingam.stages.challenge.search.suspects import suspects
from lvlingam.stages.model.graph import Graph

PATIENCE = 3  # pairs in a row that gain nothing, and one more for each district found
CLOSE = 0.03  # nats a row: a rival within this of the graph is fitted to the end
# The work that any search may take, and more for each variable. A fit costs its nodes times its
# sources, and an overhead.
LEAST_WORK, WORK, OVERHEAD = 4000, 600, 60
ROUGH = 0.0005  # the typical misfit that halves WORK: where nothing fits, more latents buy little


@dataclass
class LatentSearch:
    """Holds the best graph so far."""

    search: OrderSearch
    best: Hypothesis
    work: int = 0  # counted, not timed, so that the result is the same on every machine

    def climb(self, start: Graph | None, trusted: bool = False) -> list[tuple[Hypothesis, float]]:
        """Try the start's latents, then one on each suspect pair, and last each latent's rivals.

        Returns those rivals, each with the gap by which it lost. A `trusted` start ends the search
        if its latents do away with every curve.
        """
        if start is not None and not (trusted and self.best.is_linear(self.search.scorer)):
            self._adopt(start)
        if trusted and self.best.is_linear(self.search.scorer):
            return []
        tried, failures, waiting = set(), 0, suspects(self.search.scorer, self.best)
        binary = self.search.scorer.rows.binary
        while waiting and failures < PATIENCE + len(self.best.districts) and not self.exhausted:
            pair = waiting.pop(0)
            # A pair gets another try once the latents at its ends have changed.
            attempt = pair, frozenset(own for own in self.best.latents if {*own} & {*pair})
            if attempt not in tried:
                tried.add(attempt)
                failures += not binary[list(pair)].any()  # those are tried on little evidence
                if self._take_in(pair):
                    failures, waiting = 0, suspects(self.search.scorer, self.best)
        rivals, done = [], set()
        while left := [children for children in self.best.latents if children not in done]:
            done.add(left[0])
            for rival in filter(None, self._rivals(left[0])):
                rivals.append((rival, abs(rival.score - self.best.score)))
                before = self.best
                if self._offer(rival):
                    rivals[-1] = (before, rivals[-1][1])
                    break
        return rivals

    @property
    def exhausted(self) -> bool:
        each = WORK / (1 + self.search.scorer.misfit / ROUGH)
        return self.work > LEAST_WORK + each * len(self.best.parents)

    def _fit(
        self,
        graph: Hypothesis,
        order: list[int],
        children: Collection[int],
        bar: float,
        given: Slopes | None = None,
    ) -> Hypothesis | None:
        if (latents := district_with(graph, children)) is None:
            return None
        self.work += OVERHEAD + NODES[len(latents)] * (len(latents) + len(set().union(*latents)))
        return with_latent(self.search, graph, order, latents, bar, given)

    def _offer(self, graph: Hypothesis | None) -> bool:
        if graph is None or graph.score >= self.best.score:
            return False
        width, own = self.search.scorer.rows.width, sorted(graph.parents)
        if not self.search.constraints.among(own).holds(graph.edges(width)[np.ix_(own, own)]):
            return False
        self.best = graph
        return True

    def _adopt(self, start: Graph) -> None:
        """Each of the start's districts as it is, and then each of its latents that is missing."""
        # Cumulants explain any 0/1 column by latents, so those say nothing.
        binary = self.search.scorer.rows.binary[: len(start.B)]
        start = Graph(start.B, start.Lambda[:, ~start.Lambda[binary].any(axis=0)])
        own, pattern = self.best.parents.keys(), start.Lambda != 0
        order = [j for j in start.causal_order if j in own]
        slopes = {j: {i: start.B[j, i] for i in order if start.B[j, i]} for j in order}
        count, labels = connected_components(pattern.T @ pattern)
        for loadings in (start.Lambda[:, labels == label] for label in range(count)):
            latents = [tuple(np.flatnonzero(column).tolist()) for column in loadings.T]
            members, bar = set().union(*latents), self.best.score
            if own >= members and not too_large(latents):
                given = {j: slopes[j] for j in members}
                self._offer(
                    with_latent(self.search, self.best, order, latents, bar, given, loadings)
                )
            for children in latents if len(latents) > 1 else ():
                if own >= set(children) and children not in self.best.latents:
                    given = {j: slopes[j] for j in children}
                    self._offer(self._fit(self.best, order, children, self.best.score, given))

    def _take_in(self, pair: tuple[int, int]) -> bool:
        """Let a latent that has one of the pair have both, or else give the pair a new one."""
        graph = self.best
        first, second = sorted(pair, key=graph.order.index)
        orders = [graph.order]
        if first in graph.parents[second]:
            orders.append(self.search.turned(graph.order, first, second))
        grown = [{*old, *pair} for old in graph.latents if set(old) & set(pair)]
        for children in [*grown, set(pair)]:
            for order in orders:
                self._offer(self._fit(graph, order, children, self.best.score))
            if self.best is not graph:
                for own in (own for own in self.best.latents if set(pair) <= set(own)):
                    self._offer(self._swapped(own))
                    break
                return True
        return False

    def _swapped(self, children: tuple[int, ...]) -> Hypothesis | None:
        """The latent and its first child's disturbance change roles, which may save edges."""
        graph = self.best
        district = next(d.district for d in graph.districts if children in d.district.latents)
        first, *others = sorted(children, key=graph.order.index)
        slopes = {j: district.slopes(j) for j in children}
        if not any(first in slopes[j] for j in others) or not (slopes[first] or others[1:]):
            return None
        loadings = district.loadings[:, district.latents.index(children)] * district.units
        effects = dict(zip(district.members, loadings, strict=True))
        for j in others:
            for i, slope in [(first, -1.0), *slopes[first].items()]:
                slopes[j][i] = slopes[j].get(i, 0.0) - slope * effects[j] / effects[first]
        return self._fit(graph, graph.order, children, graph.score, slopes)

    def _rivals(self, children: tuple[int, ...]) -> Iterator[Hypothesis | None]:
        """The graph without this latent, and with each edge at its children turned round."""
        graph, search = self.best, self.search
        own = next(d for d in graph.districts if children in d.district.latents)
        rival = assembled(search, graph.order, [d for d in graph.districts if d is not own])
        for other in (other for other in own.district.latents if other != children):
            rival = self._fit(rival, graph.order, other, np.inf) or rival
        yield rival
        plain = search.graph(graph.order)[0]
        for cause, effect in sorted(graph.pattern(search.scorer.rows.width).edges):
            if shared := len({cause, effect} & set(children)):
                order = search.turned(graph.order, cause, effect)
                close = not self.exhausted and search.graph(order)[0] < plain + CLOSE
                if order != graph.order and (shared == 2 or close):
                    yield self._fit(graph, order, children, graph.score + CLOSE)
