"""The neighbours of a graph, each as starting coefficients [B Λ] (p, p + q) for a fit."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lvlingam.stages.model.equivalence import swap
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.refine.columns import Group, column_gains
from lvlingam.stages.refine.fitting.fit import GMMFit, edge_gains

GROUP = 5  # the most variables that are rebuilt together
FAINT = 1e-3  # the start of a coefficient that has no better guess
# Of what the moves try. More finds a better graph more often, and each try costs time.
TESTED_EDGES = 8  # score tests for each variable
LINKED_CHILDREN = 4  # of a dropped latent
TRIED_PAIRS = 6  # for a new latent
LOADING_ANGLES = (15, 30, 45, 60, 75, 105, 120, 135, 150, 165)  # of its two loadings, in degrees
ADDED_COMPONENTS = 2  # in a rebuilt group
# A pair's χ² for each degree of freedom: to be rebuilt, to join a group, and for a shared latent.
REBUILT, JOINED, CONFOUNDED = 4, 3, 5


def added_edges(fit: GMMFit, barred: Bools, worth: float) -> Iterator[Floats]:
    """One more edge that should lower J by `worth`, the best first. `barred` is (p, p)."""
    width, wanted = len(fit.coefficients), fit.coefficients == 0
    wanted[:, :width] &= ~(reachable(fit.graph.B != 0).T | np.eye(width, dtype=bool) | barred)
    # A missing edge leaves its effect dependent on its cause, or on a latent cause's children.
    misfits = _pair_matrix(fit)
    hints = np.hstack([misfits, (misfits[..., None] * (fit.graph.Lambda != 0)).max(axis=1)])
    effects, causes = np.argwhere(wanted)[np.argsort(-hints[wanted])[: TESTED_EDGES * width]].T
    gains, values = edge_gains(fit, effects, causes)
    for k in np.argsort(-gains)[: min(width, (gains > worth).sum())]:
        start = fit.coefficients.copy()
        start[effects[k], causes[k]] = np.copysign(FAINT, values[k])
        yield start


def dropped_latents(fit: GMMFit) -> Iterator[Floats]:
    """One latent fewer. The correlation that it made is handed to edges between its children."""
    width = len(fit.coefficients)
    order = np.array(fit.graph.causal_order)
    for h in range(width, fit.coefficients.shape[1]):
        start = np.delete(fit.coefficients, h, axis=1)
        children = order[fit.coefficients[order, h] != 0]
        for cause, effect in combinations(children[:LINKED_CHILDREN], 2):
            start[effect, cause] = start[effect, cause] or FAINT
        yield start


def swaps(fit: GMMFit) -> Iterator[Floats]:
    """A latent and the disturbance of one of its children change roles."""
    for child, latent in np.argwhere(fit.graph.Lambda):
        yield swap(fit.graph, child, latent).stacked


def reversals(fit: GMMFit) -> Iterator[Floats]:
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


def new_latents(fit: GMMFit) -> Iterator[Floats]:
    """One more latent, on a pair of variables whose residuals the graph leaves dependent."""
    width, mixing = len(fit.coefficients), fit.graph.mixing
    pairs, misfits, _ = fit.pair_misfits
    angles = np.radians(LOADING_ANGLES)
    for pair in pairs[np.argsort(-misfits)[:TRIED_PAIRS]]:
        shares = np.array([np.cos(angles), np.sin(angles)]) / fit.point.lengths[pair, None]
        gains = column_gains(fit.objective, mixing, mixing[:, pair] @ shares)
        start = np.column_stack([fit.coefficients, np.zeros(width)])
        start[pair, -1] = shares[:, gains.argmax()]
        cause, effect = sorted(pair, key=fit.graph.causal_order.index)
        start[effect, cause] = start[effect, cause] or FAINT
        yield start


def hidden_causes(fit: GMMFit) -> Iterator[Floats]:
    """A variable's children owe part of its effect to a latent that it only reflects."""
    for cause in np.flatnonzero(fit.graph.B.any(axis=0)):
        loadings = fit.coefficients[:, cause].copy()
        loadings[cause] = 1.0
        start = np.column_stack([fit.coefficients, loadings])
        start[:, cause] *= FAINT
        yield start


def regrown(fit: GMMFit, worth: float, seed: int) -> Iterator[Floats]:
    """The variables around each pair that misfits, rebuilt from an unstructured fit."""
    pairs, misfits, dof = fit.pair_misfits
    ties = _pair_matrix(fit) + CONFOUNDED * dof * (fit.graph.shared_latents > 0)
    done: set[int] = set()
    for k in np.argsort(-misfits, kind="stable")[: (misfits > REBUILT * dof).sum()]:
        members = pairs[k].tolist()
        if done >= set(members):
            continue
        while len(members) < GROUP:
            pull = ties[members].max(axis=0)
            pull[members] = 0.0
            if pull.max() < JOINED * dof:
                break
            members.append(int(pull.argmax()))
        done |= set(members)
        group = Group(fit.objective, fit.graph, np.sort(members))
        for columns, point in group.grow(group.columns, worth, ADDED_COMPONENTS, seed):
            if point.misfit < fit.point.misfit - worth:
                yield from group.sparsest_graphs(columns)


def _pair_matrix(fit: GMMFit) -> Floats:
    pairs, misfits, _ = fit.pair_misfits
    matrix = np.zeros((len(fit.coefficients),) * 2)
    matrix[*pairs.T] = misfits
    return matrix + matrix.T
