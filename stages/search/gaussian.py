"""The score as it is for Gaussian noise and straight lines, where a covariance matrix is enough.

A search by it sees only which variables are independent given which, and takes a few milliseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.fit.district import Parents
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.search.candidate import Candidate
from lvlingam.stages.search.order import OrderSearch
from lvlingam.stages.search.score import edge_price
from lvlingam.stages.search.stepwise import stepwise

CLEAR = 0.01  # nats a row, which is a partial correlation of 0.14
RESTARTS = 10


@dataclass(frozen=True)
class GaussianScore:
    """½ log of each variable's residual variance, plus a price for each edge."""

    gram: Floats  # the variables' correlations
    bar: float  # that price, in nats a row

    @property
    def width(self) -> int:
        return len(self.gram)

    def select(
        self, child: int, given: Sequence[int], free: Sequence[int]
    ) -> tuple[float, Parents]:
        chosen, variance = stepwise(self.gram, self.width, child, given, free, self.bar)
        parents = tuple(sorted([*given, *chosen]))
        return float(np.log(variance)) / 2 + self.bar * len(parents), parents


def gaussian_search(
    correlation: Floats, price: float, constraints: Constraints, restarts: int = 0
) -> Candidate:
    """Climb, and climb again from disturbed copies of the best order (iterated local search).

    The first order puts each variable next to those that predict it best. Both devices are those of
    Wienöbst, Henckel and Weichwald's FLOP. Neither depends on the order of the columns.
    """
    search = OrderSearch(GaussianScore(correlation, price), constraints)
    best, rng = search.around((), _by_prediction(correlation)), np.random.default_rng(0)
    for _ in range(restarts):
        order = np.array(best.order)
        moved = rng.choice(len(order), min(2 * round(np.log(len(order)) + 0.5), len(order)), False)
        order[moved] = order[moved[::-1]]
        near = set(order[moved].tolist()).union(*(search.neighbours[j] for j in order[moved]))
        trial = search.around((), order.tolist(), near)
        best = trial if trial.score < best.score + 1e-9 else best
    return best


def sparse_graph(correlation: Floats, rows: int, constraints: Constraints) -> Bools:
    """The edges that are clear, however many rows there are."""
    price = CLEAR + edge_price(rows, len(correlation)) / (2 * rows)
    return gaussian_search(correlation, price, constraints, RESTARTS).edges


def _by_prediction(correlation: Floats) -> list[int]:
    """From the variable that is most tied to the rest, each next one the least unexplained."""
    left, order = correlation.copy(), [int(np.square(correlation).sum(axis=0).argmax())]
    while len(order) < len(left):
        left -= np.outer(left[order[-1]], left[order[-1]]) / max(left[order[-1], order[-1]], 1e-9)
        variances = left.diagonal().copy()
        variances[order] = np.inf
        order.append(int(variances.argmin()))
    return order
