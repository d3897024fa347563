"""Fitting the coefficients of one graph, and pruning those that the evidence does not need.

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
class Fit:
    """A graph at its best coefficients."""

    objective: Objective
    coefficients: Floats
    free: Bools  # the edges, less the one that fixes each latent's scale
    point: Point
    covariance: Floats  # of the free coefficients: huge along what the evidence cannot determine
    impossibility: float  # a χ² of how far the fitted sources are from being distributions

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
        """The linear problem and the tangents here, which are too large to keep for every fit."""
        mixing, left, right = derivatives(self.coefficients, *np.nonzero(self.free))
        _, linear = self.objective.at(mixing)
        return linear, self.objective.tangents(self.point, linear, left, right)

    @property
    def weight_covariance(self) -> Floats:
        """Of ω, order by order, then of the sensors' noise."""
        return _weight_covariance(*self.linearised(), self.covariance)

    @cached_property
    def pair_misfits(self) -> tuple[Ints, Floats, int]:
        """All pairs of variables, the χ² of their residuals' cross cumulants, and its dof."""
        objective, width = self.objective, len(self.coefficients)
        evidence, residual = objective.evidence, self.point.residual
        pairs, crossed = np.transpose(np.triu_indices(width, 1)), comb(evidence.order, 2)
        if not evidence.joint:  # the first rows are the cross terms, pair by pair
            squares = residual[: len(pairs) * crossed].reshape(-1, crossed) ** 2
            return pairs, squares.sum(axis=1), crossed
        # How far J would fall if the pair's terms were free. Their plain errors would not do: under
        # heavy tails the fit's ω runs low, which shifts the terms of all pairs together.
        statistics = []
        for members in np.eye(width)[pairs].sum(axis=1) > 0:
            freed = objective.whitener[:, ((evidence.powers > 0) == members).all(axis=1)]
            statistics.append(np.sum((residual @ np.linalg.qr(freed)[0]) ** 2))
        return pairs, np.array(statistics), crossed


def stacked(graph: Graph) -> Floats:
    return np.hstack([graph.B, graph.Lambda])


def derivatives(coefficients: Floats, effects: Ints, causes: Ints) -> tuple[Floats, Floats, Floats]:
    """The mixing matrix, and the factors of its derivative by each of the given coefficients."""
    width, sources = coefficients.shape
    unmixing = np.eye(sources)
    unmixing[:width] -= coefficients
    total = np.linalg.inv(unmixing)
    return total[:width], total[:width, effects], total[causes]


def fit_graph(objective: Objective, start: Floats, *, goal: float = np.inf) -> Fit:
    """Minimise J over the non-zero entries of `start`."""
    width = len(start)
    coefficients, free = start.copy(), start != 0
    for h in range(width, start.shape[1]):
        anchor = np.abs(start[:, h]).argmax()
        coefficients[:, h] /= start[anchor, h]
        free[anchor, h] = False
    where = np.nonzero(free)

    def chart(theta: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients[where] = theta
        return derivatives(coefficients, *where)

    theta, point, linear, tangents = objective.minimise(chart, coefficients[where], goal=goal)
    coefficients[where] = np.where(theta == 0, 1e-12, theta)
    curvature = tangents.T @ tangents
    covariance = np.linalg.inv(curvature + np.diag(1e-11 * curvature.diagonal() + 1e-8))
    impossibility = _impossibility(point, linear, tangents, covariance)
    return Fit(objective, coefficients, free, point, covariance, impossibility)


def _impossibility(point: Point, linear: Linear, tangents: Floats, covariance: Floats) -> float:
    """Any variable s has Var(a·s + b·s²) ≥ 0. Sums each source's worst breach of that, as a χ².

    A latent that only mops up non-linearity usually breaches it, where a real one cannot.
    """
    second, third, fourth = point.weights[:3]
    if ((second > 0) & (second * (fourth + 2 * second**2) > third**2)).all():
        return 0.0
    sources, angles = np.arange(len(second)), np.linspace(0, np.pi, 90, endpoint=False)[:, None]
    a, b = np.cos(angles), np.sin(angles)
    variance = a * a * second + 2 * a * b * third + b * b * (fourth + 2 * second**2)
    slopes = np.stack(np.broadcast_arrays(a * a + 4 * b * b * second, 2 * a * b, b * b), axis=-1)
    index = sources[:, None] + len(sources) * np.arange(3)
    spread = _weight_covariance(linear, tangents, covariance)[index[..., None], index[:, None]]
    errors = np.abs(np.einsum("ahi,hij,ahj->ah", slopes, spread, slopes))
    return float((np.minimum(variance, 0) ** 2 / errors).max(axis=0).sum())


def _weight_covariance(linear: Linear, tangents: Floats, covariance: Floats) -> Floats:
    slopes = tangents[len(linear.design) :] / np.sqrt(linear.prior)[:, None]
    return solve(linear.gram, np.eye(len(slopes))) + slopes @ covariance @ slopes.T


def without_weak_edges(fit: Fit, prices: Floats, most: int) -> Floats | None:
    """Drop up to `most` edges whose Wald statistic is under their price, weakest first.

    The others follow each drop by the quadratic model of J. None if no edge is that weak.
    """
    theta, covariance, prices = fit.coefficients[fit.free], fit.covariance, prices[fit.free]
    dropped = np.zeros(len(theta), dtype=bool)
    while dropped.sum() < most:
        wald = theta**2 / np.maximum(covariance.diagonal(), 1e-300)
        weak = np.flatnonzero((wald < prices) & ~dropped)
        if not len(weak):
            break
        k = weak[(wald[weak] / prices[weak]).argmin()]
        gain = covariance[k] / covariance[k, k]
        theta, covariance = theta - gain * theta[k], covariance - np.outer(gain, covariance[k])
        dropped[k] = True
    if not dropped.any():
        return None
    coefficients = fit.coefficients.copy()
    coefficients[fit.free] = np.where(dropped, 0.0, theta)
    return coefficients


def edge_gains(fit: Fit, effects: Ints, causes: Ints) -> tuple[Floats, Floats]:
    """For each of some missing edges: how far it should lower J (the score test), and its value."""
    objective, (linear, present) = fit.objective, fit.linearised()
    _, left, right = derivatives(fit.coefficients, effects, causes)
    tangents = objective.tangents(fit.point, linear, left, right)
    floor = 1e-9 * (tangents**2).sum(axis=0) + 1e-12
    tangents -= present @ (fit.covariance @ (present.T @ tangents))
    slope = objective.residual(fit.point, linear) @ tangents
    curvature = (tangents**2).sum(axis=0) + floor
    return slope**2 / curvature, slope / curvature
