"""Each variable's regression on all the rows, and the earlier ones that its noise depends on.

A variable is regressed on its parents and on a control for each *partner*, which is an earlier
variable with a dependent noise. The controls keep the slopes consistent under confounding, as in
Drton, Eichler and Richardson's residual iterative conditional fitting. A pair is dependent if its
control gains, together with the covariances of one residual with the other's square and cube.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.fit.slopes import Correlations
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Bools, Floats

SAMPLE_ERROR = 0.05  # how far a latent that the sample cannot show may move a standardised slope
PARTNER_PRICE = 2  # in edges, for the latent's two loadings
MOST_MOVES = 12  # a variable that wants more has an equation that the model cannot express


@dataclass(frozen=True)
class Regression:
    """Of one variable, on standardised X."""

    child: int
    parents: list[int]
    partners: list[int]
    slopes: Floats
    covariance: Floats
    settled: bool = True  # False if it ran out of moves

    @property
    def wald(self) -> Floats:
        return self.slopes**2 / self.covariance.diagonal()


@dataclass(frozen=True)
class Start:
    """What the regressions start from. Matrices are indexed ``[effect, cause]``."""

    B: Floats
    variances: Floats  # of B's entries, which hold a slope wherever the covariances leave it open
    dependent: Bools
    free: Bools  # (p,): the variables whose equations may change
    constraints: Constraints


def regressions(
    whole: Correlations, start: Start, price: float, shapes: Floats | None = None
) -> Iterator[Regression]:
    """Of the free variables, causes first. Given `shape_covariances`, they may gain terms."""
    width, known = len(start.B), start.constraints
    order = np.array(Graph(start.B, np.empty((width, 0))).causal_order)
    # Each variable is a vector, in which the earlier ones span the first coordinates.
    vectors = np.linalg.cholesky(whole.matrix[np.ix_(order, order)] + 1e-12 * np.eye(width))
    vectors, barred = vectors[np.argsort(order)], known.barred
    controls = np.zeros((width, width))  # the dual basis of the residuals
    for k, j in enumerate(order.tolist()):
        earlier, slopes = np.isin(np.arange(width), order[:k]), start.B[j]
        if start.free[j]:
            fitter = _Fitter(j, whole.rows, start, vectors[:, : k + 1], controls[:, : k + 1])
            partners = np.flatnonzero(start.dependent[j] & earlier).tolist()
            found = fitter.fit(np.flatnonzero(slopes).tolist(), partners)
            if shapes is not None:
                open_ = earlier & ~known.contrasts & ~np.array([barred[j], known.unconfounded[j]])
                found = fitter.grown(found, open_, shapes, price)
            yield (found := fitter.pruned(found, price))
            slopes = np.zeros(width)
            slopes[found.parents] = found.slopes
        residual = vectors[j] - slopes @ vectors
        controls[:, k] = -(controls @ residual) / residual[k]
        controls[j, k] = 1 / residual[k]


@dataclass(frozen=True)
class _Fitter:
    """Least squares for one variable, whose own coordinate is the last of the vectors."""

    child: int
    rows: int
    start: Start
    vectors: Floats  # (p, coordinates)
    controls: Floats

    def fit(self, parents: list[int], partners: list[int]) -> Regression:
        design, target = self._system(parents, partners)
        inverse = np.linalg.pinv(design.T @ design, hermitian=True)
        solution, count = inverse @ (design.T @ target), len(parents)
        variance = np.square(target - design @ solution).sum() / self.rows
        covariance = (inverse[:count, :count] + 1e-300) * variance
        return Regression(self.child, parents, partners, solution[:count], covariance)

    def grown(self, found: Regression, open_: Bools, shapes: Floats, price: float) -> Regression:
        """Add the parent or the partner that gains most, while one pays. `open_` is (2, p)."""
        for _ in range(MOST_MOVES):
            design, target = self._system(found.parents, found.partners)
            basis, size = np.linalg.qr(design)[0], self.vectors.shape[1]
            left = target - basis @ (basis.T @ target)
            added = np.array([self.vectors, self.controls])
            lengths = np.square(added).sum(axis=2)
            fresh = (1 + 1e-9) * lengths - np.square(added @ basis[:size]).sum(axis=2) + 1e-300
            gains = self.rows * (added @ left[:size]) ** 2 / fresh / (left @ left)
            noise = self.vectors[self.child] - found.slopes @ self.vectors[found.parents]
            higher = shapes[..., self.child] - shapes[..., found.parents] @ found.slopes
            gains[1] += self.rows * np.square(higher).sum(axis=1) / (noise @ noise)
            gains = np.where(open_, gains - price * np.array([[1], [PARTNER_PRICE]]), 0.0)
            gains[0, found.parents] = gains[:, found.partners] = 0.0
            if gains.max() <= 0:
                return found
            is_partner, i = divmod(int(gains.argmax()), len(self.vectors))
            if is_partner:
                found = self.fit(found.parents, sorted([*found.partners, i]))
            else:
                found = self.fit(sorted([*found.parents, i]), found.partners)
        return replace(found, settled=False)

    def pruned(self, found: Regression, price: float) -> Regression:
        """Drop the parents that do not pay. An edge between partners is their region's to judge."""
        known = self.start.constraints
        required = known.required_edges[self.child] | known.contrasts  # which go only together
        while found.settled and found.parents:
            held = required[found.parents] | np.isin(found.parents, found.partners)
            if (wald := np.where(held, np.inf, found.wald)).min() > price:
                break
            weakest = found.parents[int(wald.argmin())]
            found = self.fit([i for i in found.parents if i != weakest], found.partners)
        return found

    def _system(self, parents: list[int], partners: list[int]) -> tuple[Floats, Floats]:
        """The regressors as columns, and the target. The last rows are the start's slopes."""
        given, target = self.start.B[self.child, parents], self.vectors[self.child]
        controls = self.controls[partners]
        columns = [self.vectors[parents], controls / np.linalg.norm(controls, axis=1)[:, None]]
        variances = self.start.variances[self.child, parents]
        weights = target[-1] / np.sqrt(self.rows * variances) * (given != 0)
        prior = np.pad(np.diag(weights), [(0, 0), (0, len(partners))])
        return np.vstack([np.vstack(columns).T, prior]), np.append(target, weights * given)
