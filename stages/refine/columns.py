"""Refitting part of the mixing matrix with no structure, and reading graphs off the result.

A climb changes a few edges at a time. This is overcomplete ICA on a group of m variables: the
components that act only on them may point anywhere, more are added one by one, and then m of them
are taken for the disturbances. Local columns have shape (m, components).
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.records import Floats, Ints
from lvlingam.stages.refine.fitting.objective import MOST_STEPS, Objective, Point, solve

CANDIDATES = 100  # random directions of each of two kinds, for a new component
SHORTLIST, SHORT_STEPS = 3, 6  # the best of them get a brief fit, which ranks them better
JITTERS = (0.15, 0.4, 1.0)  # how far from a present column the first kind lies
MOST_GRAPHS = 3  # offered for one set of columns, each at the cost of a fit
LEAST_VOLUME = 1e-3  # of unit columns that can serve as the disturbances
HALF_EDGE = 0.02  # the squared coefficient that counts as half an edge
LOST_EDGES, LOST_SCALE = 3, 0.01  # what squared coefficients against the order cost, in edges


class Group:
    """Some variables of a graph. `columns` holds their own components, white and local."""

    def __init__(self, objective: Objective, graph: Graph, members: Ints) -> None:
        self.objective, self.graph, self.members = objective, graph, members
        width, mixing = len(graph.B), graph.mixing
        self.outer = np.delete(graph.Lambda, members, axis=0).any(axis=0)
        own = np.concatenate([members, width + np.flatnonzero(~self.outer)])
        self.fixed = np.delete(mixing, own, axis=1)
        # The local axes are the orthonormal ones nearest to the members' own forms.
        basis, triangle = np.linalg.qr(objective.forms @ mixing[:, members])
        left, _, right = np.linalg.svd(basis[members].T)
        self.residuals = np.linalg.solve(triangle, left @ right)
        self.axes = mixing[:, members] @ self.residuals
        self.columns = np.linalg.lstsq(self.axes, mixing[:, own])[0]

    def fit(self, columns: Floats, steps: int = MOST_STEPS) -> tuple[Floats, Point]:
        """Minimise J over the given local columns."""
        columns = columns / np.linalg.norm(columns, axis=0)
        where = np.nonzero(np.arange(len(columns))[:, None] != np.abs(columns).argmax(axis=0))
        left = self.axes[:, where[0]]
        right = np.eye(columns.shape[1] + self.fixed.shape[1])[where[1]]

        def parametrisation(theta: Floats) -> tuple[Floats, Floats, Floats]:
            columns[where] = theta
            return np.hstack([self.axes @ columns, self.fixed]), left, right

        columns[where], point, *_ = self.objective.minimise(
            parametrisation, columns[where], steps=steps
        )
        return columns / np.linalg.norm(columns, axis=0), point

    def grow(
        self, columns: Floats, worth: float, most: int, seed: int
    ) -> Iterator[tuple[Floats, Point]]:
        """Fits with one more column each, up to the first that lowers J by less than `worth`."""
        rng = np.random.default_rng(seed)
        columns, point = self.fit(columns)
        yield columns, point
        for _ in range(most):
            picks = rng.integers(columns.shape[1], size=(2, CANDIDATES))
            near, other = columns[:, picks[0]], columns[:, picks[1]]
            noise = rng.normal(size=near.shape) / np.sqrt(len(near))
            beside = near + noise * rng.choice(JITTERS, CANDIDATES)
            between = near + other * rng.normal(size=CANDIDATES) + noise / 100
            candidates, before = np.hstack([beside, between]), point.misfit
            mixing = np.hstack([self.axes @ columns, self.fixed])
            best = np.argsort(-column_gains(self.objective, mixing, self.axes @ candidates))
            trials = [
                self.fit(np.column_stack([columns, candidates[:, k]]), SHORT_STEPS)
                for k in best[:SHORTLIST]
            ]
            columns, point = self.fit(min(trials, key=lambda trial: trial[1].misfit)[0])
            yield columns, point
            if before - point.misfit < worth:
                return

    def sparsest_graphs(self, columns: Floats) -> Iterator[Floats]:
        """[B Λ] of the whole graph, for the choices of disturbances that look sparsest."""
        members, width = self.members, len(self.graph.B)
        inner = np.ix_(members, members)
        propagate = np.linalg.inv(np.eye(len(members)) - self.graph.B[inner])
        local, found = propagate @ self.residuals @ columns, []
        for chosen in map(list, combinations(range(columns.shape[1]), len(members))):
            if abs(np.linalg.det(columns[:, chosen])) > LEAST_VOLUME:
                unmixing = np.abs(np.linalg.inv(local[:, chosen]))
                _, owners = linear_sum_assignment(-np.log(unmixing.T + 1e-12))
                disturbances = local[:, chosen][:, owners]
                found.append(_as_graph(disturbances, np.delete(local, chosen, axis=1)))
        for graph, _ in sorted(found, key=lambda ranked: ranked[1])[:MOST_GRAPHS]:
            # The members' equations are recombined, which carries their outside parents along.
            start = np.hstack([self.graph.B, self.graph.Lambda[:, self.outer]])
            start[members] = (np.eye(len(members)) - graph.B) @ propagate @ start[members]
            start[inner] = graph.B
            loadings = np.zeros((width, graph.Lambda.shape[1]))
            loadings[members] = graph.Lambda
            yield np.hstack([start, loadings])


def column_gains(objective: Objective, mixing: Floats, candidates: Floats) -> Floats:
    """How far J falls if each of `candidates` (p, k) joins `mixing`, and nothing else moves."""
    (point, linear), columns = objective.at(mixing), objective.forms @ candidates
    design = objective.design(objective.monomials(columns / np.linalg.norm(columns, axis=0)))
    shape = (len(design), len(objective.orders), -1)
    fresh = design - linear.design @ solve(linear.gram, linear.design.T @ design)
    objective.work += 4 * design.size * len(linear.gram)
    design = design.reshape(shape).transpose(2, 0, 1)
    gram = fresh.reshape(shape).transpose(2, 1, 0) @ design + np.diag(objective.precision)
    slope = point.residual @ design
    return (slope * np.linalg.solve(gram, slope[..., None])[..., 0]).sum(axis=1)


def _as_graph(disturbances: Floats, latents: Floats) -> tuple[Graph, float]:
    """The DAG nearest to a mixing matrix, and a rough count of its edges plus what it loses."""
    unmixing = np.linalg.inv(disturbances)
    unmixing /= unmixing.diagonal()[:, None]
    direct, loadings = np.eye(len(unmixing)) - unmixing, unmixing @ latents
    loadings /= np.abs(loadings).max(axis=0)
    weights, waiting, lost = direct**2, np.ones(len(direct), dtype=bool), 0.0
    for _ in direct:  # the variable with the least coming in goes first, and loses it
        incoming = np.where(waiting, weights @ waiting, np.inf)
        j = incoming.argmin()
        direct[j, waiting], waiting[j] = 0.0, False
        lost += incoming[j]
    squares = np.hstack([direct, loadings]) ** 2
    edges = (squares / (squares + HALF_EDGE)).sum()
    return Graph(direct, loadings), edges + LOST_EDGES * np.log1p(lost / LOST_SCALE)
