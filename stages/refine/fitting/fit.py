"""Fitting the coefficients of one graph, and pruning those that the data does not need.

B and Λ are handled as one matrix C = [B Λ] of shape (p, p + q), whose zeros are the missing edges.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Bools, Floats, Ints
from lvlingam.stages.refine.fitting.objective import Linear, Objective, Point, solve


@dataclass(frozen=True)
class GMMFit:
    """A graph at its best coefficients."""

    objective: Objective
    coefficients: Floats  # (p, p + q)
    free: Bools  # (p, p + q): the edges, less the one that fixes each latent's scale
    point: Point
    covariance: Floats  # (k, k), of the free ones: huge along what the data cannot determine
    inadmissibility: float  # a χ² of how far the components' ω are from any distribution's

    @property
    def graph(self) -> Graph:
        width = len(self.coefficients)
        return Graph(self.coefficients[:, :width], self.coefficients[:, width:])

    @property
    def dof(self) -> int:
        """The cumulants that are left over to test the graph with."""
        fitted = len(self.covariance) + self.point.weights.size + self.point.noise.size
        return max(len(self.point.residual) - fitted, 0)

    def linearised(self) -> tuple[Linear, Floats]:
        """The linear problem and the Jacobian here, which are too large to keep for every fit."""
        mixing, left, right = derivatives(self.coefficients, *np.nonzero(self.free))
        _, linear = self.objective.at(mixing)
        return linear, self.objective.jacobian(self.point, linear, left, right)

    @property
    def weight_covariance(self) -> Floats:
        """Of ω, order by order, then of the sensors' noise."""
        return _weight_covariance(*self.linearised(), self.covariance)

    @cached_property
    def pair_misfits(self) -> tuple[Ints, Floats, int]:
        """All pairs (m, 2), the χ² (m,) of their residuals' cross cumulants, and its dof."""
        objective, width = self.objective, len(self.coefficients)
        conditions, residual = objective.conditions, self.point.residual
        pairs, crossed = np.transpose(np.triu_indices(width, 1)), comb(conditions.order, 2)
        if not conditions.joint:  # the first rows are the cross terms, pair by pair
            squares = residual[: len(pairs) * crossed].reshape(-1, crossed) ** 2
            return pairs, squares.sum(axis=1), crossed
        # How far J would fall if the pair's terms were free. Their plain errors would not do: under
        # heavy tails the fit's ω runs low, which shifts the terms of all pairs together.
        statistics = []
        for members in np.eye(width)[pairs].sum(axis=1) > 0:
            freed = objective.whitener[:, ((conditions.powers > 0) == members).all(axis=1)]
            statistics.append(np.sum((residual @ np.linalg.qr(freed)[0]) ** 2))
        return pairs, np.array(statistics), crossed


def derivatives(coefficients: Floats, effects: Ints, causes: Ints) -> tuple[Floats, Floats, Floats]:
    """M (p, p + q), and the factors (p, k) and (k, p + q) of its derivatives by k entries of C."""
    width, components = coefficients.shape
    unmixing = np.eye(components)
    unmixing[:width] -= coefficients
    total = np.linalg.inv(unmixing)
    return total[:width], total[:width, effects], total[causes]


def fit_graph(objective: Objective, start: Floats, *, goal: float = np.inf) -> GMMFit:
    """Minimise J over the non-zero entries of `start` (p, p + q)."""
    width = len(start)
    coefficients, free = start.copy(), start != 0
    for h in range(width, start.shape[1]):
        anchor = np.abs(start[:, h]).argmax()
        coefficients[:, h] /= start[anchor, h]
        free[anchor, h] = False
    where = np.nonzero(free)

    def parametrisation(theta: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients[where] = theta
        return derivatives(coefficients, *where)

    theta, point, linear, jacobian = objective.minimise(
        parametrisation, coefficients[where], goal=goal
    )
    coefficients[where] = np.where(theta == 0, 1e-12, theta)
    curvature = jacobian.T @ jacobian
    covariance = np.linalg.inv(curvature + np.diag(1e-11 * curvature.diagonal() + 1e-8))
    inadmissibility = _inadmissibility(point, linear, jacobian, covariance)
    return GMMFit(objective, coefficients, free, point, covariance, inadmissibility)


def _inadmissibility(point: Point, linear: Linear, jacobian: Floats, covariance: Floats) -> float:
    """Any variable s has Var(a·s + b·s²) ≥ 0. Sums each component's worst breach, as a χ².

    A latent that only mops up non-linearity usually breaches it, where a real one cannot.
    """
    second, third, fourth = point.weights[:3]
    if ((second > 0) & (second * (fourth + 2 * second**2) > third**2)).all():
        return 0.0
    components, angles = np.arange(len(second)), np.linspace(0, np.pi, 90, endpoint=False)[:, None]
    a, b = np.cos(angles), np.sin(angles)
    variance = a * a * second + 2 * a * b * third + b * b * (fourth + 2 * second**2)
    slopes = np.stack(np.broadcast_arrays(a * a + 4 * b * b * second, 2 * a * b, b * b), axis=-1)
    index = components[:, None] + len(components) * np.arange(3)
    blocks = _weight_covariance(linear, jacobian, covariance)[index[..., None], index[:, None]]
    errors = np.abs(np.einsum("ahi,hij,ahj->ah", slopes, blocks, slopes))
    return float((np.minimum(variance, 0) ** 2 / errors).max(axis=0).sum())


def _weight_covariance(linear: Linear, jacobian: Floats, covariance: Floats) -> Floats:
    slopes = jacobian[len(linear.design) :] / np.sqrt(linear.prior)[:, None]
    return solve(linear.gram, np.eye(len(slopes))) + slopes @ covariance @ slopes.T


def without_weak_edges(fit: GMMFit, penalties: Floats, most: int) -> Floats | None:
    """Drop up to `most` edges whose Wald statistic is under their penalty, weakest first.

    `penalties` and the result are (p, p + q). The other edges follow each drop by the quadratic
    model of J. None if no edge is that weak.
    """
    theta, covariance, penalties = fit.coefficients[fit.free], fit.covariance, penalties[fit.free]
    dropped = np.zeros(len(theta), dtype=bool)
    while dropped.sum() < most:
        wald = theta**2 / np.maximum(covariance.diagonal(), 1e-300)
        weak = np.flatnonzero((wald < penalties) & ~dropped)
        if not len(weak):
            break
        k = weak[(wald[weak] / penalties[weak]).argmin()]
        gain = covariance[k] / covariance[k, k]
        theta, covariance = theta - gain * theta[k], covariance - np.outer(gain, covariance[k])
        dropped[k] = True
    if not dropped.any():
        return None
    coefficients = fit.coefficients.copy()
    coefficients[fit.free] = np.where(dropped, 0.0, theta)
    return coefficients


def edge_gains(fit: GMMFit, effects: Ints, causes: Ints) -> tuple[Floats, Floats]:
    """For each of k missing edges: how far it should lower J (the score test), and its value."""
    objective, (linear, present) = fit.objective, fit.linearised()
    _, left, right = derivatives(fit.coefficients, effects, causes)
    jacobian = objective.jacobian(fit.point, linear, left, right)
    floor = 1e-9 * (jacobian**2).sum(axis=0) + 1e-12
    jacobian -= present @ (fit.covariance @ (present.T @ jacobian))
    slope = objective.residual(fit.point, linear) @ jacobian
    curvature = (jacobian**2).sum(axis=0) + floor
    return slope**2 / curvature, slope / curvature
