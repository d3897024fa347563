"""Fitting the coefficients of one graph, and pruning those that the evidence does not need.

B and Λ are handled as one matrix C = [B Λ] of shape (p, p + q), whose zeros are the missing edges.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvlingam.stages.graph import Graph
from lvlingam.stages.records import Bools, Floats, Ints
from lvlingam.stages.fitting.objective import Objective, Point, solve


@dataclass(frozen=True)
class Fit:
    """A graph at its best coefficients."""

    coefficients: Floats
    free: Bools  # the edges, less the one that fixes each latent's scale
    point: Point
    tangents: Floats

    @property
    def graph(self) -> Graph:
        width = len(self.coefficients)
        return Graph(self.coefficients[:, :width], self.coefficients[:, width:])

    @property
    def dof(self) -> int:
        """The cumulants that are left over to test the graph with."""
        return max(len(self.point.residual) - int(self.free.sum()) - self.point.weights.size, 0)

    @cached_property
    def covariance(self) -> Floats:
        """Of the free coefficients. Huge along what the evidence cannot determine."""
        curvature = self.tangents.T @ self.tangents
        ridge = np.diag(1e-11 * curvature.diagonal() + 1e-8)
        return np.linalg.inv(curvature + ridge)


def stacked(graph: Graph) -> Floats:
    return np.hstack([graph.B, graph.Lambda])


def derivatives(coefficients: Floats, effects: Ints, causes: Ints) -> tuple[Floats, Floats, Floats]:
    """The mixing matrix, and the factors of its derivative by each of the given coefficients."""
    width, sources = coefficients.shape
    total = np.eye(sources)
    total[:width] -= coefficients
    total = np.linalg.inv(total)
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

    theta, point, tangents = objective.minimise(chart, coefficients[where], goal=goal)
    coefficients[where] = np.where(theta == 0, 1e-12, theta)
    return Fit(coefficients, free, point, tangents)


def without_weak_edges(fit: Fit, cost: float, keep: Bools, most: int) -> Floats | None:
    """Drop up to `most` edges whose Wald statistic is under `cost`, weakest first.

    The others follow each drop by the quadratic model of J. None if no edge is that weak.
    """
    theta, covariance = fit.coefficients[fit.free], fit.covariance.copy()
    droppable, dropped = ~keep[fit.free], np.zeros(len(theta), dtype=bool)
    while droppable.any() and dropped.sum() < most:
        wald = np.where(droppable, theta**2 / np.maximum(covariance.diagonal(), 1e-300), np.inf)
        k = wald.argmin()
        if wald[k] >= cost:
            break
        gain = covariance[k] / covariance[k, k]
        theta, covariance = theta - gain * theta[k], covariance - np.outer(gain, covariance[k])
        droppable[k], dropped[k] = False, True
    if not dropped.any():
        return None
    coefficients = fit.coefficients.copy()
    coefficients[fit.free] = np.where(dropped, 0.0, theta)
    return coefficients


def edge_gains(objective: Objective, fit: Fit, wanted: Bools) -> tuple[Floats, Floats]:
    """For each wanted edge: how far adding it should lower J (the score test), and its value."""
    effects, causes = np.nonzero(wanted)
    residual, gains, values = objective.residual(fit.point), *np.zeros((2, *wanted.shape))
    for start in range(0, len(effects), 256):  # in batches, to bound memory on wide tables
        batch = effects[start : start + 256], causes[start : start + 256]
        tangents = objective.tangents(fit.point, *derivatives(fit.coefficients, *batch)[1:])
        floor = 1e-9 * (tangents**2).sum(axis=0) + 1e-12
        tangents -= fit.tangents @ (fit.covariance @ (fit.tangents.T @ tangents))
        slope, curvature = residual @ tangents, (tangents**2).sum(axis=0) + floor
        gains[batch], values[batch] = slope**2 / curvature, slope / curvature
    return gains, values


def fit_columns(objective: Objective, mixing: Floats, steps: int = 25) -> tuple[Floats, Point]:
    """Minimise J over a mixing matrix with no structure."""
    width, sources = mixing.shape
    axes = np.linalg.inv(objective.forms)
    columns = objective.forms @ mixing
    columns /= np.linalg.norm(columns, axis=0)
    where = np.nonzero(np.arange(width)[:, None] != np.abs(columns).argmax(axis=0))
    left, right = axes[:, where[0]], np.eye(sources)[where[1]]

    def chart(theta: Floats) -> tuple[Floats, Floats, Floats]:
        columns[where] = theta
        return axes @ columns, left, right

    theta, point, _ = objective.minimise(chart, columns[where], steps=steps)
    return chart(theta)[0], point


def column_gains(objective: Objective, point: Point, candidates: Floats) -> Floats:
    """How far J falls if each candidate column joins the mixing matrix and nothing else moves."""
    columns = objective.forms @ candidates
    design = objective.design(objective.monomials(columns / np.linalg.norm(columns, axis=0)))
    shape = (len(design), len(objective.orders), -1)
    fresh = (design - point.design @ solve(point.gram, point.design.T @ design)).reshape(shape)
    fresh, design = fresh.transpose(2, 1, 0), design.reshape(shape).transpose(2, 0, 1)
    gram = fresh @ design + np.diag(objective.precision)
    slope = point.residual @ design
    return (slope * np.linalg.solve(gram, slope[..., None])[..., 0]).sum(axis=1)
