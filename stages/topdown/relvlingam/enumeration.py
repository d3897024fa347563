"""ReLVLiNGAM estimates only the mixing matrix. The paper's study makes a graph of it like this."""

import numpy as np

from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.topdown.loop import State
from lvlingam.stages.topdown.paper.assembly import obeying, prune_loadings
from lvlingam.stages.topdown.paper.recurrence import Columns
from lvlingam.stages.topdown.paper.swaps import equivalent_models
from lvlingam.stages.topdown.paper.thresholds import edge_limit, latent_limit


def sparsest(
    state: State,
    constraints: Constraints,
    *searches: Columns,
    edge_threshold: float | None,
    latent_threshold: float | None,
) -> Graph:
    """Enumerate the candidate DAGs, prune each by τ₀ and τ₀L, and keep the sparsest."""
    limit = edge_limit(edge_threshold, state.rows)
    models = equivalent_models(state, searches, limit)
    edges = np.abs(models.B) >= limit
    loadings = prune_loadings(models.Lambda, latent_limit(latent_threshold))
    best = (edges.sum(axis=(1, 2)) + (loadings != 0).sum(axis=(1, 2))).argmin()
    return obeying(constraints, state, searches, models.B[best], edges[best], loadings[best])
