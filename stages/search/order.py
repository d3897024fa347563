"""The best graph around some districts, by a search over causal orders.

Each variable takes its best parents among those before it. The order improves by moving one
variable at a time to its best place: the best order score search of Andrews and others (2023).
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from lvlingam.stages.fit.district import Parents
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.search.candidate import Candidate, families_of
from lvlingam.stages.search.score import Scored
from lvlingam.stages.search.stepwise import stepwise

SWEEPS = 8  # over the variables that may still move; three usually do
HOPELESS = 0.4  # nats a row. A variable that has lost this much by moving seldom wins it back.
CLOSEST = 5  # variables that may be adjacent to one by their correlation alone


class LocalScore(Protocol):
    """What the search needs of a score."""

    @property
    def width(self) -> int: ...

    @property
    def gram(self) -> Floats:
        """As `stepwise` takes it."""

    @property
    def bar(self) -> float:
        """What least squares must promise of an edge, in nats a row."""

    def select(
        self, child: int, given: Sequence[int], free: Sequence[int]
    ) -> tuple[float, Parents]:
        """The score of a variable's best parents, which include the `given` ones, and those."""


S = TypeVar("S", bound=LocalScore)


@dataclass
class OrderSearch(Generic[S]):
    score: S
    constraints: Constraints
    held: Mapping[int, Parents] = field(default_factory=dict)  # families that have latents
    chosen: dict[tuple[int, frozenset[int]], tuple[float, Parents]] = field(default_factory=dict)
    screened: dict[tuple[int, frozenset[int]], float] = field(default_factory=dict)
    widened: set[tuple[int, frozenset[int]]] = field(default_factory=set)

    def holding(self, held: Mapping[int, Parents]) -> Self:
        """The same search, with all that it has found, but with other families held."""
        other = replace(self, held=held)
        vars(other).update(neighbours=self.neighbours, barred=self.barred, _known=self._known)
        return other

    def around(
        self,
        confounded: Sequence[Scored],
        order: Sequence[int],
        moved: Iterable[int] | None = None,
    ) -> Candidate:
        """The best graph with these districts, near an order. The `moved` move first."""
        search = self.holding(families_of(confounded))
        return search.candidate(search.climb(order, moved), confounded)

    def candidate(self, order: Sequence[int], confounded: Sequence[Scored] = ()) -> Candidate:
        """The best graph in an order, given the districts of the held families."""
        found = {j: self.best(j, allowed) for j, allowed in self.allowed(order)}
        score = sum(score for score, _ in found.values()) + sum(each.score for each in confounded)
        return Candidate(score, {j: found[j][1] for j in order}, tuple(confounded))

    def allowed(self, order: Sequence[int]) -> Iterator[tuple[int, frozenset[int]]]:
        """Each variable, with those that this order lets it have as parents."""
        before: set[int] = set()
        for j in order:
            yield j, frozenset(before & self.neighbours[j])
            before.add(j)

    def climb(self, start: Sequence[int], moved: Iterable[int] | None = None) -> list[int]:
        order, waiting = self.admissible(start), set(start if moved is None else moved)
        for _ in range(SWEEPS):
            waiting |= self.widen(order, waiting)
            for variable in [j for j in order if j in waiting]:
                waiting.remove(variable)
                if (better := self._reinserted(order, variable)) is not None:
                    order = better
                    waiting |= self.neighbours[variable]
        return order

    def widen(self, order: Sequence[int], children: Collection[int]) -> set[int]:
        """Make neighbours of these variables' best predictors among all that precede them.

        A parent whose paths cancel shows only there. Returns the variables that gained one.
        """
        score, gained = self.score, set[int]()
        for k, j in enumerate(order):
            if j in children and (key := (j, frozenset(order[:k]))) not in self.widened:
                self.widened.add(key)
                for best in stepwise(score.gram, score.width, j, [], order[:k], score.bar)[0]:
                    if best not in self.neighbours[j]:
                        own = {best, *np.flatnonzero(self.constraints.together[best]).tolist()}
                        self.neighbours[j] |= own
                        for i in own:
                            self.neighbours[i].add(j)
                        gained |= {j, *own}
        return gained

    def best(self, child: int, allowed: frozenset[int]) -> tuple[float, Parents]:
        """The score of a variable's best parents among the allowed ones, and those parents."""
        if child in self.held:
            return 0.0, self.held[child]
        if (found := self.chosen.get((child, allowed))) is None:
            required, excluded = self._known[child]
            found = self.score.select(child, required, sorted(allowed - excluded))
            self.chosen[child, allowed] = found
        return found

    def _reinserted(self, order: list[int], variable: int) -> list[int] | None:
        """The order with the variable at its best place, or None if that is where it is.

        It moves outwards past one neighbour after another, until it is far worse off than it was.
        """
        at, near = order.index(variable), self.neighbours[variable]
        rest = order[:at] + order[at + 1 :]
        place, least = at, -1e-6
        for steps in (range(at - 1, -1, -1), range(at, len(rest))):
            before, change = set(rest[:at]), 0.0
            for k in steps:
                j, later = rest[k], k >= at
                if self._precedes[j, variable] if later else self._precedes[variable, j]:
                    break
                before.discard(j)
                if j in near:
                    own, its = frozenset(before & near), frozenset(before & self.neighbours[j])
                    first = self.best(variable, own)[0] + self.best(j, its | {variable})[0]
                    second = self.best(j, its)[0] + self.best(variable, own | {j})[0]
                    change += second - first if later else first - second
                    if change < least:
                        place, least = k + later, change - 1e-6
                    elif change > HOPELESS:
                        break
                if later:
                    before.add(j)
        return None if place == at else [*rest[:place], variable, *rest[place:]]

    def turned(self, order: Sequence[int], cause: int, effect: int) -> list[int]:
        """The better of the two nearest orders that have the effect before the cause."""
        options = []
        for moved, fixed, after in ((effect, cause, 0), (cause, effect, 1)):
            other = [j for j in order if j != moved]
            other.insert(other.index(fixed) + after, moved)
            options.append(self.admissible(other))
        return min(options, key=self._least_squares)

    def _least_squares(self, order: Sequence[int]) -> float:
        """An order's score as `stepwise` alone gives it, which needs no fit."""
        score, total = self.score, 0.0
        for key in self.allowed(order):
            if key not in self.screened:
                chosen, variance = stepwise(
                    score.gram, score.width, key[0], [], sorted(key[1]), score.bar
                )
                self.screened[key] = float(np.log(variance)) / 2 + score.bar * len(chosen)
            total += self.screened[key]
        return total

    def admissible(self, order: Sequence[int]) -> list[int]:
        """The nearest order in which each variable follows its known ancestors."""
        placed: dict[int, None] = {}
        depth = self._precedes.sum(axis=1)
        for j in order:
            if depth[j]:
                ancestors = np.flatnonzero(self._precedes[j])
                placed |= dict.fromkeys(ancestors[np.argsort(depth[ancestors])].tolist())
            placed[j] = None
        return list(placed)

    @cached_property
    def neighbours(self) -> list[set[int]]:
        """Who may be adjacent: each variable's best predictors among all, and its closest."""
        gram, width, bar = self.score.gram, self.score.width, self.score.bar
        near = self.constraints.required_edges.copy()
        for j in range(width):
            strength = np.abs(gram[j, :width])
            closest = np.argsort(-strength)[: 1 + CLOSEST]
            near[j, stepwise(gram, width, j, [], [*range(j), *range(j + 1, width)], bar)[0]] = True
            near[j, closest[strength[closest] ** 2 > 2 * bar]] = True
        near |= near.T
        if (contrasts := self.constraints.contrasts).any():
            near[:, contrasts] = near @ self.constraints.together[:, contrasts]
        return [set(np.flatnonzero(row).tolist()) - {j} for j, row in enumerate(near | near.T)]

    @cached_property
    def _known(self) -> list[tuple[list[int], set[int]]]:
        """For each variable, its required parents, and all that it is not free to choose."""
        return [
            (np.flatnonzero(required).tolist(), set(np.flatnonzero(required | barred).tolist()))
            for required, barred in zip(self.constraints.required_edges, self.barred, strict=True)
        ]

    @cached_property
    def _precedes(self) -> Bools:
        edges = self.constraints.required_edges | self.constraints.required_paths
        for child, parents in self.held.items():
            edges[child, list(parents)] = True
        edges |= np.outer(~self.constraints.contrasts, self.constraints.contrasts)
        return reachable(edges)

    @cached_property
    def barred(self) -> Bools:
        return self.constraints.barred
