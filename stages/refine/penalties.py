"""What each part of a graph adds to its score: a BIC, extended for the number of candidates."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.refine.exogeneity import Exogeneity
from lvlingam.stages.refine.fitting.objective import Objective

LOG_ROWS = 1.1  # BIC has 1. More gives fewer false edges, and misses more weak ones.
PLAIN_WIDTH = 4  # past this many variables the penalty grows, as in the extended BIC
# Multiples of the penalty of an ordinary edge.
LOADING = 1.25  # a latent's edge, which also pays for the latent's cumulants
SWAPPABLE = 0.5  # from a latent's first child to another: a swap can bring a strong one near 0
DOUBTFUL, INTO_ROOT = 3.0, 10.0  # once the model is known to fail; see `exogeneity`


@dataclass(frozen=True)
class Penalties:
    """On the scale of J."""

    edge: float
    sensors: float  # for all the noisy ones
    swappable: float
    multiples: Floats  # (p, p + 1), the last column serving every latent

    @classmethod
    def of(cls, objective: Objective, exogeneity: Exogeneity, penalty: float) -> "Penalties":
        misspecification, width = objective.misspecification, len(objective.forms)
        # The more edges there are to choose from, the more one of them gains by chance.
        edge = penalty * (
            LOG_ROWS * np.log(objective.rows) + 2 * np.log(max(width / PLAIN_WIDTH, 1))
        )
        multiples = np.hstack([np.ones((width, width)), np.full((width, 1), LOADING)])
        if misspecification.tolerance:
            multiples[:, :width][exogeneity.doubtful] = DOUBTFUL
            multiples[exogeneity.roots] = INTO_ROOT
        swappable = 1.0 if misspecification.tolerance else SWAPPABLE
        return cls(edge, edge * len(misspecification.noisy), swappable, multiples)

    def each(self, coefficients: Floats) -> Floats:
        """The penalty of every entry of [B Λ] (p, p + q), were it an edge."""
        width, components = coefficients.shape
        graph = Graph(coefficients[:, :width], coefficients[:, width:])
        penalties = self.edge * self.multiples[:, np.minimum(np.arange(components), width)]
        firsts = graph.first_children[:, None] == np.arange(width)
        penalties[:, :width][(graph.Lambda != 0) @ firsts] *= self.swappable
        return penalties

    def total(self, coefficients: Floats) -> float:
        return float(self.each(coefficients)[coefficients != 0].sum() + self.sensors)
