"""A linear causal graph with latents: X = ΛL + BX + e."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Bools, Floats, dims


@dataclass(frozen=True)
class Graph:
    """``B[j, i]`` is the direct effect of X_i on X_j, and ``Lambda[j, h]`` that of latent h."""

    B: Floats = dims("effect", "cause")
    Lambda: Floats = dims("effect", "latent")

    @property
    def mixing(self) -> Floats:
        """M = (I − B)⁻¹ [I, Λ]: the total effect of each disturbance, then of each latent."""
        identity = np.eye(len(self.B))
        direct = np.hstack([identity, self.Lambda])
        reached = reachable(self.B != 0) | (identity > 0)
        return np.linalg.solve(identity - self.B, direct) * (reached @ (direct != 0))

    @property
    def causal_order(self) -> list[int]:
        """Column indices, causes first."""
        return np.argsort(reachable(self.B != 0).sum(axis=1), kind="stable").tolist()

    def in_units(self, scale: Floats) -> "Graph":
        """The same graph for ``scale * X``, each latent's first child having loading 1."""
        loadings, order = self.Lambda * scale[:, None], np.array(self.causal_order)
        firsts = order[(loadings[order] != 0).argmax(axis=0)]
        loadings = loadings / loadings[firsts, np.arange(len(firsts))]
        return Graph(self.B * scale[:, None] / scale, loadings + 0.0)


def reachable(edges: Bools) -> Bools:
    """``[j, i]``: whether a directed path leads from i to j, given ``edges[j, i]`` for i → j."""
    reach = edges.astype(np.float32)
    while True:
        longer = np.minimum(reach + reach @ reach, 1)
        if np.array_equal(longer, reach):
            return reach > 0
        reach = longer
