"""The refinement: climb from several starts to the graph of lowest score."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from lvlingam.stages.constraints import Constraints
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.refined import moves
from lvlingam.stages.fitting.fit import (
    Fit,
    column_gains,
    fit_columns,
    fit_graph,
    without_weak_edges,
)
from lvlingam.stages.fitting.objective import Objective

TUNE = dict(edge=0.8, latent=1.5, cap=4.0)


@dataclass
class Climber:
    """Scores graphs, and remembers the best fit of each that it has seen."""

    objective: Objective
    constraints: Constraints
    max_latents: int
    edge_cost: float
    latent_cost: float
    seen: dict[bytes, Fit] = field(default_factory=dict)
    tried: set[bytes] = field(default_factory=set)

    def price(self, coefficients: Floats) -> float:
        latents = coefficients.shape[1] - len(coefficients)
        return self.edge_cost * np.count_nonzero(coefficients) + self.latent_cost * latents

    def score(self, fit: Fit) -> float:
        return fit.point.misfit + self.price(fit.coefficients)

    def ranked(self) -> list[Fit]:
        return sorted(self.seen.values(), key=self.score)

    def fit(self, start: Floats, goal: float = np.inf) -> Fit:
        fit = fit_graph(self.objective, self.admissible(start), goal=goal)
        key = signature(fit.coefficients != 0)
        if key not in self.seen or fit.point.misfit < self.seen[key].point.misfit:
            self.seen[key] = fit
        return self.seen[key]

    def admissible(self, start: Floats) -> Floats:
        """The nearest graph that obeys the knowledge and the limit on latents."""
        width = len(start)
        direct, loadings = start[:, :width], start[:, width:]
        if not self.constraints.holds(direct != 0):
            direct = self.constraints.nearest(direct) * np.where(direct == 0, moves.FAINT, direct)
        kept, shared = [], np.zeros((width, width))
        for h, children in enumerate(loadings.T != 0):
            together = np.outer(children, children) & ~np.eye(width, dtype=bool)
            if together.any() and shared[together].max() < self.max_latents:
                kept.append(h)
                shared += together
        return np.hstack([direct, loadings[:, kept]])

    def settle(self, start: Floats, bar: float = np.inf) -> Fit:
        """Fit and prune. A start whose J alone rules out a score under `bar` is abandoned."""
        goal = bar - self.price(start) + self.edge_cost * (2 + len(start)) + self.latent_cost
        fit = self.fit(start, goal)
        most = fit.free.size
        while fit.point.misfit < goal or bar == np.inf:
            keep = np.zeros_like(fit.free)
            keep[:, : len(keep)] = self.constraints.required_edges
            pruned = without_weak_edges(fit, self.edge_cost, keep, most)
            if pruned is None:
                break
            dropped = np.count_nonzero(fit.coefficients) - np.count_nonzero(pruned)
            trial = self.fit(pruned, self.score(fit) - self.price(pruned) + self.latent_cost)
            if self.score(trial) < self.score(fit):
                fit = trial
            elif dropped > 1:
                most = dropped // 2
            else:
                break
        return fit

    def climb(self, fit: Fit) -> Fit:
        """Take the first move that lowers the score, until none does."""
        while (key := signature(fit.coefficients != 0)) not in self.tried:
            self.tried.add(key)
            for start in self.neighbours(fit):
                trial = self.settle(start, self.score(fit))
                if self.score(trial) < self.score(fit) - 1e-3:
                    fit = trial
                    break
        return fit

    def neighbours(self, fit: Fit) -> Iterator[Floats]:
        yield from moves.added_edges(self.objective, fit, self.edge_cost)
        yield from moves.swaps(fit)
        yield from moves.dropped_latents(fit)
        yield from moves.reversals(fit, None)
        yield from moves.new_latents(self.objective, fit, 6)


def signature(support: Bools) -> bytes:
    """Equal for two graphs that differ only in the order of their latents."""
    width = len(support)
    latents = sorted(column.tobytes() for column in support[:, width:].T)
    return support[:, :width].tobytes() + b"".join(latents)


def grow_columns(objective: Objective, start: Floats, most: int) -> Iterable[tuple[Floats, float]]:
    """Unstructured fits with one more column each, until the gain is small."""
    rng, width = np.random.default_rng(0), len(start)
    axes = np.linalg.inv(objective.forms)
    mixing, point = fit_columns(objective, start)
    yield mixing, point.misfit
    for _ in range(most):
        near = point.columns[:, rng.integers(mixing.shape[1], size=100)]
        noise = rng.normal(size=near.shape) * rng.choice([0.15, 0.4, 1.0], 100) / np.sqrt(width)
        far = point.columns[:, rng.integers(mixing.shape[1], size=100)] * rng.normal(size=100)
        candidates = axes @ np.hstack([near + noise, near + far + 1e-2 * noise])
        best = np.argsort(-column_gains(objective, point, candidates))[:3]
        trials = [
            fit_columns(objective, np.column_stack([mixing, candidates[:, k]]), 6) for k in best
        ]
        before = point.misfit
        mixing, point = fit_columns(objective, min(trials, key=lambda t: t[1].misfit)[0])
        yield mixing, point.misfit
        dof = max(len(objective.target) - mixing.shape[1] * (width - 1 + len(objective.orders)), 0)
        noise_level = np.clip((point.misfit + 10) / (dof + 10), 1, 4)
        if before - point.misfit < noise_level * 3 * (width + len(objective.orders)):
            return


def search(
    objective: Objective, starts: list[Floats], constraints, max_latents, penalty
) -> Climber:
    width, inflation = len(objective.forms), 1.0
    if objective.evidence.joint:
        grown = list(grow_columns(objective, np.linalg.inv(objective.forms), width + 1))
        mixing, misfit = grown[max(len(grown) - 2, 0)]
        dof = max(len(objective.target) - mixing.shape[1] * (width - 1 + len(objective.orders)), 0)
        inflation = float(np.clip((misfit + 10) / (dof + 10), 1, TUNE["cap"]))
        for mixing, _ in grown[-3:]:
            starts = starts + moves.readings(mixing, objective.forms, 3)
    unit = penalty * inflation * np.log(objective.rows)
    climber = Climber(
        objective, constraints, max_latents, unit * TUNE["edge"], unit * TUNE["latent"]
    )
    climber.inflation = inflation
    fits = sorted((climber.settle(start) for start in starts), key=climber.score)
    for fit in list({id(fit): fit for fit in fits}.values())[:3]:
        climber.climb(fit)
    return climber
