"""The graph whose residuals are tested on all the rows, and the variables that it may be for."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.records import Bools, Floats, dims

FORMS = ("curve", "spread")  # the departures that are terms of an equation
FAINT = 0.01  # in nats a row, for an edge with those terms
DRIFT = 0.05  # of a residual's mean or of a covariance, past which a pilot no longer holds


@dataclass(frozen=True)
class Pilot:
    """A sample's graph, with the moments that the table had then. X is standardised by those."""

    graph: Graph
    free: Bools = dims("variable")  # the `linear_variables`
    mean: Floats = dims("variable")
    scale: Floats = dims("variable")
    correlation: Floats = dims("variable", "other_variable")

    @property
    def forms(self) -> Floats:
        """Shape (p, p): the residuals (I − B)X, each with a variance of 1."""
        forms = np.eye(len(self.free)) - self.graph.B
        return forms / np.sqrt((forms @ self.correlation * forms).sum(axis=1, keepdims=True))

    def holds(self, today: "Pilot") -> bool:
        """Whether its residuals still have the means and the covariances that they had."""
        then, now = self.forms, self.forms * today.scale / self.scale
        moved = now @ today.correlation @ now.T - then @ self.correlation @ then.T
        offsets = then @ ((today.mean - self.mean) / self.scale)
        return bool(max(np.abs(moved).max(), np.abs(offsets).max()) < DRIFT)


def linear_variables(estimate: Estimate) -> Bools:
    """Those whose whole district has plain linear equations, as cumulants need.

    A faint edge's curve or scale does not count, since a weak latent looks like one in the sample.
    """
    graph, width = estimate.graph, len(estimate.graph.B)
    responses = [each.response for each in estimate.equations[:width]]
    exact = np.array([np.isinf(each.limits).all() and not each.error for each in responses])
    unfit = ~(exact & [each.additive for each in responses])
    # Where a limit or an error hides a value, its effects respond to what no column holds.
    unfit |= (graph.B != 0) @ (~exact & [each.additive for each in responses])
    for each in (each for each in estimate.departures if each.kind in FORMS):
        cause, effect = each.variables
        unfit[effect] |= each.size + graph.B[effect, cause] ** 2 / 2 > FAINT
    related = estimate.confounded_pairs & ~np.eye(width, dtype=bool)
    unfit |= (related & (graph.shared_latents == 0)).any(axis=1)  # by latents that correlate
    return ~(unfit | reachable(related) @ unfit)
