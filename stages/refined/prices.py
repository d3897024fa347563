"""What each part of a graph adds to its score."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.fitting.objective import Objective
from lvlingam.stages.records import Floats
from lvlingam.stages.refined.exogeneity import Exogeneity

TUNE = dict(edge=0.8, latent=1.5, wide=4.0, d=3.0, r=10.0)


@dataclass(frozen=True)
class Prices:
    """On the scale of J."""

    edge: float
    latent: float  # besides its edges
    sensors: float  # for all the noisy ones
    factors: Floats  # (p, p + 1): multiples of `edge`, with one column for all latents

    @classmethod
    def of(cls, objective: Objective, exogeneity: Exogeneity, penalty: float) -> "Prices":
        log_rows, width = np.log(objective.rows), len(objective.forms)
        # The more edges there are to choose from, the more one of them gains by chance.
        edge = penalty * (TUNE["edge"] * log_rows + TUNE["wide"] * np.log(max(width / 4, 1)))
        factors = np.ones((width, width + 1))
        if objective.allowance.tolerance:
            factors[:, :width][exogeneity.doubtful] = TUNE["d"]
            factors[exogeneity.roots] = TUNE["r"]
        sensors = edge * len(objective.allowance.noisy)
        return cls(edge, penalty * TUNE["latent"] * log_rows, sensors, factors)

    def each(self, coefficients: Floats) -> Floats:
        """The price of every entry of [B Λ], were it an edge."""
        width, sources = coefficients.shape
        return self.edge * self.factors[:, np.minimum(np.arange(sources), width)]

    def total(self, coefficients: Floats) -> float:
        latents = coefficients.shape[1] - len(coefficients)
        edges = self.each(coefficients)[coefficients != 0].sum()
        return float(edges + self.latent * latents + self.sensors)
