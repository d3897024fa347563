"""The moves that add, grow, swap and drop latents. Each is taken if it lowers the score."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.fit.district import District
from lvlingam.stages.fit.newton import NODES
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.search.candidate import Candidate
from lvlingam.stages.search.factors import dense_sets, with_copula, with_factors
from lvlingam.stages.search.order import OrderSearch
from lvlingam.stages.search.refit import Latents, Slopes, district_with, with_district
from lvlingam.stages.search.score import Score
from lvlingam.stages.search.selection import MOST_MEMBERS
from lvlingam.stages.search.suspects import suspects

PATIENCE = 3  # pairs in a row that gain nothing, and one more for each district found
CLOSE = 0.03  # nats a row: a rival within this of the graph is fitted to the end
# The work that any search may take, and more for each variable. A fit's is its nodes × its sources.
LEAST_WORK, WORK = 3000, 300


@dataclass
class LatentSearch:
    """Holds the best graph so far, and every other that it met."""

    search: OrderSearch[Score]
    plain: Candidate  # the best graph without latents
    best: Candidate
    met: list[Candidate] = field(default_factory=list)
    most_shared: int = 4  # latents that two variables may have in common
    varies: Callable[[tuple[int, ...]], bool] = lambda children: False  # a slope among them does
    work: int = 0  # counted, not timed, so that the result is the same on every machine
    exhausted: bool = False  # whether a move was left untried for want of work

    def climb(self) -> None:
        """Try a latent on each suspect pair, and then each latent's rivals."""
        tried, failures, waiting = set(), 0, suspects(self.search.score, self.best)
        while waiting and failures < PATIENCE + len(self.best.confounded) and self._affordable():
            pair = waiting.pop(0)
            # A pair gets another try once the latents at its ends have changed.
            attempt = pair, frozenset(own for own in self.best.latents if {*own} & {*pair})
            if attempt not in tried and not self.search.constraints.unconfounded[pair]:
                tried.add(attempt)
                failures += 1
                if self._join(pair):
                    failures, waiting = 0, suspects(self.search.score, self.best)
        done = set()
        while left := [children for children in self.best.latents if children not in done]:
            done.add(left[0])
            any(map(self.offer, self._rivals(left[0])))

    def offer(self, graph: Candidate | None) -> bool:
        """Take a graph if it is the best so far, and obeys the prior knowledge."""
        if graph is None or not self.search.constraints.holds(graph.edges):
            return False
        children = np.array([np.isin(graph.order, own) for own in graph.latents], dtype=int)
        if (
            len(children) > self.most_shared
            and np.triu(children.T @ children, 1).max() > self.most_shared
        ):
            return False
        unmet, before = (
            self.search.constraints.unmet(g.confounded_pairs) for g in (graph, self.best)
        )
        if (graph.confounded_pairs & self.search.constraints.unconfounded).any():
            return False
        # A graph that lacks a known latent stays a rival, so the grade says what the data shows.
        better = (unmet, graph.score) < (before, self.best.score)
        self.met.append(self.best if better else graph)
        self.best = graph if better else self.best
        return better

    def add_known(self) -> None:
        """Put a latent on each pair that is known to have one, whatever it costs."""
        for pair in np.argwhere(np.triu(self.search.constraints.confounded)).tolist():
            if not (graph := self.best).confounded_pairs[*pair]:
                # From a latent that explains their association, and from one that explains none.
                slopes = {
                    j: self.search.score.family(j, graph.parents[j]).district.slopes(j)
                    for j in pair
                }
                for given in (None, slopes):
                    self.offer(self._with(graph, graph.order, pair, np.inf, given))

    def adopt(self, start: Graph) -> None:
        """Try each of a graph's districts as it is, or else each of its latents alone."""
        # Cumulants explain any 0/1 column by latents, so those say nothing.
        useful = ~start.Lambda[~self.search.score.data.additive].any(axis=0)
        order = start.causal_order
        slopes = {j: {i: start.B[j, i] for i in order if start.B[j, i]} for j in order}
        for latents, loadings in _districts(start.Lambda[:, useful]):
            given = {j: slopes[j] for j in set().union(*latents)}
            whole = (self.best, order, latents, self.best.score, given, loadings)
            if len(latents) <= len(NODES) and self.offer(self._fit(*whole)):
                continue
            for children in latents if len(latents) > 1 else ():
                if children not in self.best.latents and self._affordable():
                    given = {j: slopes[j] for j in children}
                    self.offer(self._with(self.best, order, children, self.best.score, given))

    def add_factors(self, rng: np.random.Generator) -> None:
        """Try factors wherever the graph without latents is dense."""
        for members in dense_sets(self.plain, self.search.constraints):
            for move in (with_factors, with_copula):
                graph = replace(self.plain, score=self.best.score, confounded=self.best.confounded)
                self.offer(move(self.search, graph, members, rng))

    def _affordable(self) -> bool:
        self.exhausted |= self.work > LEAST_WORK + WORK * len(self.best.parents)
        return not self.exhausted

    def _fit(
        self,
        graph: Candidate,
        order: list[int],
        latents: Latents,
        bar: float,
        given: Slopes | None = None,
        loadings: Floats | None = None,
    ) -> Candidate | None:
        known = self.search.constraints.confounded
        if any(not known[np.ix_(own, own)].any() and self.varies(own) for own in latents):
            return None  # a latent would only stand for the changing slope
        nodes = NODES[min(len(latents), len(NODES)) - 1]
        self.work += nodes * (len(latents) + len(set().union(*latents)))
        return with_district(self.search, graph, order, latents, bar, given, loadings)

    def _with(
        self,
        graph: Candidate,
        order: list[int],
        children: Collection[int],
        bar: float,
        given: Slopes | None = None,
    ) -> Candidate | None:
        latents = district_with(graph, children)
        return None if latents is None else self._fit(graph, order, latents, bar, given)

    def _join(self, pair: tuple[int, int]) -> bool:
        """Let a latent that has one of the pair have both, or give the pair a new one."""
        graph = self.best
        first, second = sorted(pair, key=graph.order.index)
        orders = [graph.order]
        near = [each.district for each in graph.confounded if {*each.district.members} & {*pair}]
        # Beside several latents a fit is dear, and the other order waits for `_rivals`.
        if first in graph.parents[second] and sum(len(each.latents) for each in near) < 2:
            orders.append(self.search.turned(graph.order, first, second))
        grown = [{*old, *pair} for old in graph.latents if set(old) & set(pair)]
        for children in [*grown, set(pair)]:
            for order in orders:
                bar = self.best.score
                self.offer(self._with(graph, order, children, bar))
                if self.best.score < bar - CLOSE:
                    break  # `_rivals` will try the other
        if self.best is graph:
            return False
        for own in [own for own in self.best.latents if set(pair) <= set(own)][:1]:
            self.offer(self._swapped(own))
        return True

    def _swapped(self, children: tuple[int, ...]) -> Candidate | None:
        """The latent and its first child's disturbance change roles, which may save edges."""
        graph = self.best
        district = next(d.district for d in graph.confounded if children in d.district.latents)
        first, *others = sorted(children, key=graph.order.index)
        slopes = {j: district.slopes(j) for j in children}
        linked = any({first, *slopes[first]} & slopes[j].keys() for j in others)
        if not linked or not (slopes[first] or others[1:]):
            return None
        loadings = district.forms[: len(district.members), district.latents.index(children)]
        effects = dict(zip(district.members, loadings, strict=True))
        for j in others:
            for i, slope in [(first, -1.0), *slopes[first].items()]:
                slopes[j][i] = slopes[j].get(i, 0.0) - slope * effects[j] / effects[first]
        return self._with(graph, graph.order, children, graph.score, slopes)

    def _without(
        self, rival: Candidate, district: District, children: tuple[int, ...]
    ) -> Candidate:
        """Give a graph the district's other latents. Edges may stand in for the one left out."""
        order, slopes = self.best.order, {j: district.slopes(j) for j in district.members}
        for first, later in combinations(sorted(children, key=order.index), 2):
            causes = (i for i in (first, *slopes[first]) if not self.search.barred[later, i])
            slopes[later] = dict.fromkeys(causes, 0.0) | slopes[later]
        loadings = np.zeros((len(order), len(district.latents)))
        loadings[list(district.members)] = district.forms[: len(district.members)]
        others = np.delete(loadings, district.latents.index(children), axis=1)
        for latents, own in _districts(others):
            given = {j: slopes[j] for j in set().union(*latents)}
            rival = self._fit(rival, order, latents, np.inf, given, own) or rival
        return rival

    def _rivals(self, children: tuple[int, ...]) -> Iterator[Candidate | None]:
        """The graph without this latent, and with each edge at its children turned round."""
        graph, search = self.best, self.search
        own = next(each for each in graph.confounded if children in each.district.latents)
        apart = [each for each in graph.confounded if each is not own]
        rival = search.around(apart, graph.order, own.district.members)
        if len(own.district.members) > MOST_MEMBERS:
            yield rival
            return
        yield self._without(rival, own.district, children)
        plain = search.candidate(graph.order).score
        for cause, effect in sorted(graph.pattern.edges):
            if shared := len({cause, effect} & set(children)):
                order = search.turned(graph.order, cause, effect)
                close = shared == 2 or search.candidate(order).score < plain + CLOSE
                if order != graph.order and close and self._affordable():
                    yield self._with(graph, order, children, graph.score + CLOSE)


def _districts(loadings: Floats) -> Iterator[tuple[Latents, Floats]]:
    """The latents of loadings (p, q) that share children, with their own columns."""
    pattern = loadings != 0
    count, labels = connected_components(pattern.T @ pattern)
    for own in (loadings[:, labels == label] for label in range(count)):
        yield [tuple(np.flatnonzero(column).tolist()) for column in own.T], own
