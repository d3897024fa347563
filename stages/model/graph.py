"""A linear causal graph with latents: X = ΛL + BX + e, for p variables and q latents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Bools, Floats, Ints, dims


@dataclass(frozen=True)
class Graph:
    """``B[j, i]`` is the direct effect of X_i on X_j, and ``Lambda[j, h]`` that of latent h."""

    B: Floats = dims("effect", "cause")
    Lambda: Floats = dims("effect", "latent")

    @property
    def mixing(self) -> Floats:
        """M = (I − B)⁻¹ [I, Λ], (p, p + q): the total effects of e, then those of L."""
        identity = np.eye(len(self.B))
        direct = np.hstack([identity, self.Lambda])
        reached = reachable(self.B != 0) | (identity > 0)
        return np.linalg.solve(identity - self.B, direct) * (reached @ (direct != 0))

    @property
    def stacked(self) -> Floats:
        """[B Λ], of shape (p, p + q)."""
        return np.hstack([self.B, self.Lambda])

    @property
    def causal_order(self) -> list[int]:
        """Column indices, causes first."""
        return np.argsort(reachable(self.B != 0).sum(axis=1), kind="stable").tolist()

    @property
    def first_children(self) -> Ints:
        """Each latent's earliest child in the causal order, (q,)."""
        order = np.array(self.causal_order)
        return order[(self.Lambda[order] != 0).argmax(axis=0)]

    @property
    def shared_latents(self) -> Ints:
        """``[i, j]``: how many latents are parents of both of two different variables."""
        children = (self.Lambda != 0).astype(np.int64)
        return children @ children.T * (1 - np.eye(len(children), dtype=np.int64))

    def latents_among(self, members: Sequence[int]) -> Ints:
        """The latents that act on two or more of these variables."""
        return np.flatnonzero(np.count_nonzero(self.Lambda[list(members)], axis=0) > 1)

    def scaled(self, scale: Floats) -> "Graph":
        """The same graph for X times `scale` (p,), with the latents as they are."""
        return Graph(self.B * scale[:, None] / scale, self.Lambda * scale[:, None])

    def in_units(self, scale: Floats) -> "Graph":
        """The same graph for X times `scale` (p,), each latent's first child having loading 1."""
        scaled = self.scaled(scale)
        firsts = scaled.Lambda[self.first_children, np.arange(self.Lambda.shape[1])]
        return Graph(scaled.B + 0.0, scaled.Lambda / firsts + 0.0)  # + 0.0 clears −0.0

    def with_sorted_latents(self) -> "Graph":
        """The same graph, with the latents in the causal order of their children."""
        absent = self.Lambda[self.causal_order] == 0
        return Graph(self.B, self.Lambda[:, np.lexsort(absent[::-1])])


def reachable(edges: Bools) -> Bools:
    """``[j, i]``: whether a directed path leads from i to j, given ``edges[j, i]`` for i → j."""
    reach = edges.astype(np.float32)
    while True:
        longer = np.minimum(reach + reach @ reach, 1)
        if np.array_equal(longer, reach):
            return reach > 0
        reach = longer
