"""What each part of a graph adds to its score."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats
from lvlingam.stages.refine.exogeneity import Exogeneity
from lvlingam.stages.refine.fitting.objective import Objective

# Multiples of the price of an ordinary edge.
LOADING = 1.25  # a latent's edge, which also pays for the latent's cumulants
SWAPPABLE = 0.5  # from a latent's first child to another: a swap can bring a strong one near 0
DOUBTFUL, INTO_ROOT = 3.0, 10.0  # once the model is known to fail; see `exogeneity`


@dataclass(frozen=True)
class Prices:
    """On the scale of J."""

    edge: float
    sensors: float  # for all the noisy ones
    swappable: float
    multiples: Floats  # (p, p + 1), the last column serving every latent

    @classmethod
    def of(cls, objective: Objective, exogeneity: Exogeneity, penalty: float) -> "Prices":
        allowance, width = objective.allowance, len(objective.forms)
        # The more edges there are to choose from, the more one of them gains by chance.
        edge = penalty * (1.1 * np.log(objective.rows) + 2 * np.log(max(width / 4, 1)))
        multiples = np.hstack([np.ones((width, width)), np.full((width, 1), LOADING)])
        if allowance.tolerance:
            multiples[:, :width][exogeneity.doubtful] = DOUBTFUL
            multiples[exogeneity.roots] = INTO_ROOT
        swappable = 1.0 if allowance.tolerance else SWAPPABLE
        return cls(edge, edge * len(allowance.noisy), swappable, multiples)

    def each(self, coefficients: Floats) -> Floats:
        """The price of every entry of [B Λ], were it an edge."""
        width, sources = coefficients.shape
        graph = Graph(coefficients[:, :width], coefficients[:, width:])
        prices = self.edge * self.multiples[:, np.minimum(np.arange(sources), width)]
        firsts = graph.first_children[:, None] == np.arange(width)
        prices[:, :width][(graph.Lambda != 0) @ firsts] *= self.swappable
        return prices

    def total(self, coefficients: Floats) -> float:
        return float(self.each(coefficients)[coefficients != 0].sum() + self.sensors)
