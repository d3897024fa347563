"""The `regions` stage: the tests on all pairs cut a table into small causal models."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.cumulants.orders import JOINT_WIDTH
from lvlingam.stages.cumulants.residuals import ResidualMoments
from lvlingam.stages.fit.slopes import Correlations
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Bools, Floats, dims
from lvlingam.stages.regions.pairs import SAMPLE_ERROR, Start, regressions
from lvlingam.stages.regions.pilot import Pilot
from lvlingam.stages.search.score import edge_price

ORDER = 4  # of a region's cumulants. Higher ones say nothing of a weak latent.


@dataclass(frozen=True)
class Cut:
    """The stage's record, on standardised X."""

    regions: list[list[int]]  # of at most `JOINT_WIDTH` free variables each
    B: Floats = dims("effect", "cause")  # from all the rows
    strong: Bools = dims("effect", "cause")  # the edges that the covariances alone demand
    free: Bools = dims("variable")  # the variables whose equations all the rows may change

    def forms(self, members: list[int]) -> Floats:
        """Shape (m, p): a region's variables, less what their parents outside it bring in."""
        residuals = np.eye(len(self.B)) - self.B
        return np.linalg.solve(residuals[np.ix_(members, members)], residuals[members])

    def constraints(self, members: list[int], known: Constraints) -> Constraints:
        """A region keeps its strong edges, and reverses no path that leads through the outside."""
        inside, own = np.ix_(members, members), known.among(members)
        outside = self.B != 0
        outside[inside] = False
        backwards = reachable(outside | self.strong)[inside].T
        return replace(
            own,
            required_edges=own.required_edges | self.strong[inside],
            required_paths=np.zeros_like(backwards),
            forbidden_paths=own.forbidden_paths | backwards,
        )


def cut(pilot: Pilot, moments: ResidualMoments, whole: Correlations, known: Constraints) -> Cut:
    """The price of an edge is the default one here, so that a penalty moves no region."""
    graph, free = pilot.graph.scaled(pilot.scale / whole.scale), pilot.free.copy()
    B, dependent = graph.B.copy(), graph.shared_latents > 0
    start = Start(graph.B, np.full(B.shape, SAMPLE_ERROR**2), dependent.copy(), free.copy(), known)
    price, strong = edge_price(whole.rows, len(B)), B != 0
    for each in regressions(whole, start, price, moments.shape_covariances(whole.matrix)):
        j = each.child
        B[j], strong[j], free[j] = 0.0, False, each.settled
        B[j, each.parents], strong[j, each.parents] = each.slopes, each.wald > price
        dependent[j, each.partners] = dependent[each.partners, j] = True
    regions = _cliques(dependent)
    small = [each for each in regions if len(each) <= JOINT_WIDTH and free[each].all()]
    for members in (each for each in regions if each not in small):
        free[members] = False
    return Cut(small, B, strong, free)


def _cliques(dependent: Bools) -> list[list[int]]:
    """The variables of each set of pairs that triangles join. Two sets share no pair."""
    pairs = np.argwhere(np.triu(dependent, 1))
    number = np.zeros(dependent.shape, np.int64)
    number[*pairs.T] = number.T[*pairs.T] = np.arange(len(pairs))
    pair, third = np.nonzero(dependent[pairs[:, 0]] & dependent[pairs[:, 1]])
    sides = np.tile(pair, 2), number[pairs[pair].T, third].ravel()
    joined = coo_array((np.ones(2 * len(pair), bool), sides), shape=(len(pairs),) * 2)
    count, labels = connected_components(joined, directed=False) if len(pairs) else (0, [])
    return [np.unique(pairs[labels == label]).tolist() for label in range(count)]
