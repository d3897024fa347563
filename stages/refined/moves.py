"""The neighbours of a graph, each as starting coefficients for a fit."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from lvlingam.stages.equivalence import swap
from lvlingam.stages.graph import reachable
from lvlingam.stages.records import Floats
from lvlingam.stages.fitting.fit import Fit, column_gains, edge_gains, stacked
from lvlingam.stages.fitting.objective import Objective

FAINT = 1e-3  # the start of a coefficient that has no better guess


def added_edges(objective: Objective, fit: Fit, cost: float) -> Iterator[Floats]:
    """One more edge, the most promising first."""
    width = len(fit.coefficients)
    wanted = fit.coefficients == 0
    wanted[:, :width] &= ~reachable(~wanted[:, :width]).T & ~np.eye(width, dtype=bool)
    gains, values = edge_gains(objective, fit, wanted)
    for flat in np.argsort(-gains, axis=None)[: min(width, (gains > cost / 2).sum())]:
        start = fit.coefficients.copy()
        start.flat[flat] = FAINT * np.sign(values.flat[flat])
        yield start


def dropped_latents(fit: Fit) -> Iterator[Floats]:
    """One latent fewer. The correlation that it made is handed to edges between its children."""
    width = len(fit.coefficients)
    order = np.array(fit.graph.causal_order)
    for h in range(width, fit.coefficients.shape[1]):
        start = np.delete(fit.coefficients, h, axis=1)
        children = order[fit.coefficients[order, h] != 0]
        for cause, effect in combinations(children[:4], 2):
            start[effect, cause] = start[effect, cause] or FAINT
        yield start


def swaps(fit: Fit) -> Iterator[Floats]:
    """A latent and the disturbance of one of its children change roles."""
    for child, latent in np.argwhere(fit.graph.Lambda):
        start = stacked(swap(fit.graph, child, latent))
        yield start


def reversals(fit: Fit, correlation: Floats) -> Iterator[Floats]:
    """An edge turns round, and its ends share their parents until pruning says otherwise."""
    width = len(fit.coefficients)
    for effect, cause in np.argwhere(fit.graph.B):
        start = fit.coefficients.copy()
        start[effect, cause] = 0.0
        if reachable(start[:, :width] != 0)[effect, cause]:
            continue
        slope = fit.coefficients[effect, cause]
        variances = fit.point.weights[0] / fit.point.lengths**2
        first, second = np.maximum(variances[[cause, effect]], 1e-6)
        back = slope * first / (slope**2 * first + second)
        start[effect] += slope * start[cause]
        start[cause] -= back * start[effect]
        start[cause, effect] = back
        yield start


def new_latents(objective: Objective, fit: Fit, most: int) -> Iterator[Floats]:
    """One more latent, on a pair of variables whose residuals the graph leaves dependent."""
    width = len(fit.coefficients)
    disturbances = fit.graph.mixing[:, :width] / fit.point.lengths[:width]
    pairs, misfits, _ = objective.pair_misfits(fit.point)
    for pair in pairs[np.argsort(-misfits, kind="stable")[:most]]:
        angles = np.linspace(0, np.pi, 13)[[1, 2, 3, 4, 5, 7, 8, 9, 10, 11]]
        shares = np.array([np.cos(angles), np.sin(angles)])
        gains = column_gains(objective, fit.point, disturbances[:, pair] @ shares)
        loadings = np.zeros(width)
        loadings[pair] = shares[:, gains.argmax()] / fit.point.lengths[pair]
        start = np.column_stack([fit.coefficients, loadings])
        cause, effect = sorted(pair, key=fit.graph.causal_order.index)
        start[effect, cause] = start[effect, cause] or FAINT
        yield start


def readings(mixing: Floats, forms: Floats, most: int) -> list[Floats]:
    """The graphs that an unstructured mixing matrix is closest to, sparsest first."""
    width, sources = mixing.shape
    mixing = mixing / np.linalg.norm(forms @ mixing, axis=0)
    found = []
    for chosen in map(list, combinations(range(sources), width)):
        if abs(np.linalg.det(forms @ mixing[:, chosen])) < 1e-3:
            continue
        unmixing = np.abs(np.linalg.inv(mixing[:, chosen]))
        _, owners = linear_sum_assignment(-np.log(unmixing.T + 1e-12))
        rest = [h for h in range(sources) if h not in chosen]
        found.append(as_graph(mixing[:, [chosen[h] for h in owners] + rest], None, small=0.0))
    return [start for start, _ in sorted(found, key=lambda pair: pair[1])[:most]]


def as_graph(mixing: Floats, lengths: Floats | None, *, small: float) -> tuple[Floats, float]:
    """Read the first columns as the disturbances. Returns a DAG's [B Λ], and how poor it looks."""
    width = len(mixing)
    unmixing = np.linalg.inv(mixing[:, :width])
    unmixing /= np.where(unmixing.diagonal() == 0, 1e-9, unmixing.diagonal())[:, None]
    direct, loadings = np.eye(width) - unmixing, unmixing @ mixing[:, width:]
    loadings /= np.abs(loadings).max(axis=0)
    start = np.hstack([direct, loadings])
    start[np.abs(start) <= small] = 0.0
    weights, waiting, lost = start[:, :width] ** 2, np.ones(width, dtype=bool), 0.0
    np.fill_diagonal(start, 0.0)
    for _ in range(width):  # the variable with the least coming in goes first, and loses it
        incoming = np.where(waiting, weights @ waiting, np.inf)
        j = incoming.argmin()
        start[j, :width][waiting], waiting[j] = 0.0, False
        lost += incoming[j]
    return start, float((start**2 / (start**2 + 0.02)).sum() + 3 * np.log1p(lost / 0.01))
