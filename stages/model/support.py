"""How sure each part of a graph is, from 0 to 1, and the grade that follows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import expit

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Bools, Floats, dims

FIRM = 0.85  # seven subsamples of eight. More makes firm edges truer, and fewer.


@dataclass(frozen=True)
class Pattern:
    """A graph without its coefficients: edges as (cause, effect), and each latent's children."""

    edges: frozenset[tuple[int, int]]
    latents: tuple[frozenset[int], ...]

    @classmethod
    def of(cls, graph: Graph) -> "Pattern":
        edges = frozenset((i, j) for j, i in np.argwhere(graph.B).tolist())
        return cls(edges, tuple(frozenset(np.flatnonzero(c).tolist()) for c in graph.Lambda.T))


@dataclass(frozen=True)
class Support:
    """It is 1 wherever nothing casts doubt, also where the graph has no edge."""

    link: Floats = dims("effect", "cause")  # that an edge joins the two, either way
    direction: Floats = dims("effect", "cause")  # that it does not point the other way
    loading: Floats = dims("effect", "latent")

    @classmethod
    def against(
        cls, pattern: Pattern, width: int, rivals: Iterable[tuple[Pattern, float]]
    ) -> "Support":
        """Each part is as sure as the log odds against the best rival that lacks it."""
        link, direction = np.ones((2, width, width))
        found = cls(link, direction, np.ones((width, len(pattern.latents))))
        for rival, odds in rivals:
            for table, at in found._lacking(pattern, rival):
                table[at] = min(table[at], expit(odds))
        return found

    @classmethod
    def among(cls, pattern: Pattern, width: int, others: list[Pattern]) -> "Support":
        """Each part is as sure as the share of other searches that do not contradict it."""
        found = cls.against(pattern, width, [])
        for other in others:
            for table, at in found._lacking(pattern, other):
                table[at] = max(table[at] - 1 / len(others), 0.0)
        return found

    def __and__(self, other: "Support") -> "Support":
        return Support(*map(np.minimum, vars(self).values(), vars(other).values()))

    def _lacking(self, ours: Pattern, rival: Pattern) -> Iterable[tuple[Floats, tuple[int, int]]]:
        for i, j in ours.edges - rival.edges:
            yield (self.direction if (j, i) in rival.edges else self.link), (j, i)
        left, changed = list(rival.latents), []
        for h, children in enumerate(ours.latents):
            if children in left:
                left.remove(children)
            else:
                changed.append(h)
        for h in changed:
            like = max(left, key=lambda other: len(other & ours.latents[h]), default=frozenset())
            shared = like & ours.latents[h]
            if len(shared) > 1:
                left.remove(like)
            for j in ours.latents[h] - shared if len(shared) > 1 else ours.latents[h]:
                yield self.loading, (j, h)


def grade(link: float, direction: float = 1.0) -> str:
    return "tentative" if link < FIRM else "undirected" if direction < FIRM else "firm"


def unsettled(edges: Bools, guessed: Bools) -> Bools:
    """``[j, i]``: whether the total effect of i on j hangs on a `guessed` edge's direction."""
    found, mixed = np.zeros_like(edges), edges | guessed.T
    for pair in np.argwhere(guessed):
        mixed[pair, pair[::-1]] = False
        into = csr_array(mixed)
        for tail, head in (pair, pair[::-1]):
            above = breadth_first_order(into, tail, return_predecessors=False)
            below = breadth_first_order(into.T, head, return_predecessors=False)
            found[np.ix_(below, above)] = True
        mixed[pair, pair[::-1]] = True
    return found & ~np.eye(len(edges), dtype=bool)
