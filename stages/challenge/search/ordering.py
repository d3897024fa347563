"""The best graph among given columns, by a search over causal orders.

Each variable takes its best parents among those before it. The order improves by moving one
variable at a time to its best place, as in Andrews and others' best order score search.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lvlingam.stages.challenge.likelihood.mechanism import Parents
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.search.stepwise import forward, stepwise
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Bools, Ints

NEIGHBOURS = 10  # screened for each variable: more finds larger families, and costs time
SWEEPS = 8  # over the variables that may still move; three usually do
LENIENCE = 0.6  # screening by least squares keeps what saves this share of its penalty


class Witness(NamedTuple):
    """The search on another reading of the same rows. It has a say in the order alone."""

    search: "OrderSearch"
    weight: float


@dataclass
class OrderSearch:
    """Drawn latents, if the rows have any, come before every order."""

    scorer: Scorer
    constraints: Constraints
    held: Mapping[int, Parents] = field(default_factory=dict)  # these families are scored elsewhere
    witnesses: tuple["Witness", ...] = ()
    chosen: dict[tuple[int, frozenset[int]], tuple[float, Parents]] = field(default_factory=dict)

    def holding(self, held: Mapping[int, Parents]) -> "OrderSearch":
        """The same search, with all that it has found, but with other families held."""
        other = replace(self, held=held)
        vars(other).update(neighbours=self.neighbours, barred=self.barred)
        return other

    def climb(self, start: Sequence[int], movable: Iterable[int] | None = None) -> list[int]:
        order, waiting = self.lawful(start), set(start if movable is None else movable)
        for _ in range(SWEEPS):
            for variable in [j for j in order if j in waiting]:
                waiting.remove(variable)
                if (moved := self._reinserted(order, variable)) is not None:
                    order = moved
                    waiting |= {j for j in self.neighbours[variable] if j < self.scorer.rows.width}
        return order

    def graph(self, order: Sequence[int]) -> tuple[float, dict[int, Parents]]:
        """The score, and each of these variables' parents."""
        found = {j: self.best(j, allowed) for j, allowed in self.candidates(order)}
        score = sum(score for score, _ in found.values()) + self.testimony(order)
        return score, {j: found[j][1] for j in order}

    def testimony(self, order: Sequence[int]) -> float:
        """The witnesses' part of an order's score."""
        return sum(self._heard(*each) for each in self.candidates(order)) if self.witnesses else 0.0

    def candidates(self, order: Sequence[int]) -> Iterator[tuple[int, frozenset[int]]]:
        """Each variable, with those that this order lets it have as parents."""
        before = set(self._latents)
        for j in order:
            yield j, frozenset(before & self.neighbours[j])
            before.add(j)

    def on(self, rows: Ints) -> "OrderSearch":
        """A new search on some of the rows."""
        witnesses = tuple(Witness(search.on(rows), weight) for search, weight in self.witnesses)
        scorer = self.scorer.on(self.scorer.rows.take(rows))
        return OrderSearch(scorer, self.constraints, self.held, witnesses)

    def best(self, child: int, allowed: frozenset[int]) -> tuple[float, Parents]:
        """Least squares proposes the parents, and the likelihood drops those that it can spare."""
        if child in self.held:
            return 0.0, self.held[child]
        if (child, allowed) not in self.chosen:
            required = np.flatnonzero(self.constraints.required_edges[child]).tolist()
            free = [i for i in sorted(allowed) if i not in required and not self.barred[child, i]]
            gram, count = self.scorer.rows.curved_correlation, len(self.scorer.rows.values)
            proposed = stepwise(self.scorer, gram, child, required, free, LENIENCE, count)
            parents = tuple(sorted(required + proposed))
            score, kept = self.scorer.family(child, parents)[0], 0
            for doubtful in proposed:
                fewer = tuple(i for i in parents if i != doubtful)
                if (rival := self.scorer.family(child, fewer)[0]) < score:
                    score, parents = rival, fewer
                elif (kept := kept + 1) == 2:  # the rest are stronger
                    break
            self.chosen[child, allowed] = score + self.scorer.lag_loss(child, parents), parents
        return self.chosen[child, allowed]

    def _heard(self, child: int, allowed: frozenset[int]) -> float:
        return sum(weight * search.best(child, allowed)[0] for search, weight in self.witnesses)

    def _placed(self, child: int, allowed: frozenset[int]) -> float:
        """What a variable adds to the score of an order in which these come before it."""
        return self.best(child, allowed)[0] + self._heard(child, allowed)

    def _reinserted(self, order: list[int], variable: int) -> list[int] | None:
        """The order with the variable at its best place, or None if that is where it is."""
        at, near = order.index(variable), self.neighbours[variable]
        rest, before = order[:at] + order[at + 1 :], set(self._latents)
        first = int(np.flatnonzero(self._precedes[variable, rest]).max(initial=-1)) + 1
        last = int(np.flatnonzero(self._precedes[rest, variable]).min(initial=len(rest)))
        scores, passed, own = [], 0.0, None
        for k in range(last + 1):
            if k >= first:
                own = self._placed(variable, frozenset(before & near)) if own is None else own
                scores.append(own + passed)
            if k < last:
                before.add(j := rest[k])
                if j in near and k >= first:
                    allowed, own = frozenset(before & self.neighbours[j]), None
                    passed += self._placed(j, allowed) - self._placed(j, allowed | {variable})
        place = first + int(np.argmin(scores))
        if scores[place - first] > scores[at - first] - 1e-6:
            return None
        return [*rest[:place], variable, *rest[place:]]

    def turned(self, order: Sequence[int], cause: int, effect: int) -> list[int]:
        """The better of the two nearest orders that have the effect before the cause."""
        options = []
        for moved, fixed, after in ((effect, cause, 0), (cause, effect, 1)):
            other = [j for j in order if j != moved]
            other.insert(other.index(fixed) + after, moved)
            options.append(self.lawful(other))
        return min(options, key=lambda other: self.graph(other)[0])

    def lawful(self, order: Sequence[int]) -> list[int]:
        """The nearest order in which each variable follows its known ancestors."""
        lawful: dict[int, None] = {}
        depth = self._precedes.sum(axis=1)
        for j in order:
            if not depth[j]:
                lawful[j] = None
                continue
            ancestors = np.flatnonzero(self._precedes[j])
            lawful |= dict.fromkeys([*ancestors[np.argsort(depth[ancestors])].tolist(), j])
        return list(lawful)

    @cached_property
    def neighbours(self) -> list[set[int]]:
        """Who may be adjacent: each variable's best predictors among all, and its closest."""
        rows = self.scorer.rows
        gram, count = rows.curved_correlation, len(rows.values)
        near = np.ones((count, count), dtype=bool)
        if rows.width > NEIGHBOURS + 1:
            near[: rows.width, : rows.width] = self.constraints.required_edges
            for j in range(rows.width):
                picked = forward(gram, [], self._bar, NEIGHBOURS, j, range(j, len(gram), count))
                strength = np.abs(rows.correlation[j])
                closest = np.argsort(-strength)[1:4]
                near[j, np.array(picked, dtype=int) % count] = True
                near[j, closest[strength[closest] ** 2 > 2 * self.scorer.edge]] = True
        return [set(np.flatnonzero(row).tolist()) - {j} for j, row in enumerate(near | near.T)]

    @property
    def _latents(self) -> range:
        return range(self.scorer.rows.width, len(self.scorer.rows.values))

    @property
    def _bar(self) -> float:
        return LENIENCE * self.scorer.edge

    @cached_property
    def _precedes(self) -> Bools:
        edges = self.constraints.required_edges | self.constraints.required_paths
        for child, parents in self.held.items():
            edges[child, [i for i in parents if i < len(edges)]] = True
        return reachable(edges)

    @cached_property
    def barred(self) -> Bools:
        barred = self.constraints.forbidden_edges | self.constraints.forbidden_paths
        return np.pad(barred, [(0, 0), (0, len(self._latents))])
