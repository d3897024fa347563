"""A graph under consideration, with its score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.challenge.likelihood.mechanism import Parents
from lvlingam.stages.challenge.likelihood.score import Scorer
from lvlingam.stages.challenge.likelihood.selection import Fitted
from lvlingam.stages.challenge.search.ordering import OrderSearch
from lvlingam.stages.model.support import Pattern
from lvlingam.stages.records import Bools


@dataclass(frozen=True)
class Hypothesis:
    """A graph on all the variables, or on a part that nothing joins to the others.

    A variable in no district has the mechanism that the scorer finds. A parent whose number is past
    the variables' is a common cause.
    """

    score: float
    parents: Mapping[int, Parents]  # in causal order
    districts: tuple[Fitted, ...] = ()

    @property
    def order(self) -> list[int]:
        return list(self.parents)

    @property
    def latents(self) -> list[tuple[int, ...]]:
        """The children of each latent of the districts."""
        return [children for fitted in self.districts for children in fitted.district.latents]

    @property
    def held(self) -> dict[int, Parents]:
        return _families(self.districts)

    def is_linear(self, scorer: Scorer) -> bool:
        """Whether it has no curve, and no noise that changes with a parent."""
        families = [d.district.family(j) for d in self.districts for j in d.district.members]
        alone = self.parents.keys() - self.held.keys()
        families += [scorer.family(j, self.parents[j])[1].family for j in alone]
        return not any(family.curved or family.scaled for family in families)

    def edges(self, width: int) -> Bools:
        """``[effect, cause]``, among the variables."""
        edges = np.zeros((width, width), dtype=bool)
        for j, parents in self.parents.items():
            edges[j, [i for i in parents if i < width]] = True
        return edges

    def pattern(self, width: int) -> Pattern:
        """The common causes come first among its latents."""
        edges = [(i, j) for j, parents in self.parents.items() for i in parents]
        causes = sorted({i for i, _ in edges if i >= width})
        common = [[j for i, j in edges if i == cause] for cause in causes]
        latents = tuple(frozenset(children) for children in [*common, *self.latents])
        return Pattern(frozenset(edge for edge in edges if edge[0] < width), latents)


def joined(parts: Sequence[Hypothesis]) -> Hypothesis:
    parents = {j: own for part in parts for j, own in part.parents.items()}
    districts = tuple(fitted for part in parts for fitted in part.districts)
    return Hypothesis(sum(part.score for part in parts), parents, districts)


def assembled(
    search: OrderSearch, order: Sequence[int], districts: Sequence[Fitted] = ()
) -> Hypothesis:
    """The best graph around some districts, near an order."""
    search = search.holding(_families(districts))
    near = {i for j in search.held for i in search.neighbours[j]} | set(search.held)
    score, parents = search.graph(search.climb(order, near if districts else None))
    return Hypothesis(score + sum(d.score for d in districts), parents, tuple(districts))


def _families(districts: Sequence[Fitted]) -> dict[int, Parents]:
    return {j: d.district.family(j).parents for d in districts for j in d.district.members}
