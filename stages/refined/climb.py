"""The score of a graph, and the climb to a graph that no move improves.

score = J + the price of the edges, latents and noisy sensors. Lower is better.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from lvlingam.stages.constraints import Constraints
from lvlingam.stages.fitting.fit import Fit, fit_graph, without_weak_edges
from lvlingam.stages.fitting.objective import Objective
from lvlingam.stages.records import Floats
from lvlingam.stages.refined import moves

TUNE = dict(edge=0.8, latent=1.5, wide=4.0, imp=1.0)

# A climb ends early after this much arithmetic, which only wide and badly fitting tables reach.
# Counting it, not timing it, keeps the result the same on every machine.
MOST_WORK = 1.5e12


@dataclass
class Climber:
    """Scores graphs, and remembers the best fit of each that it has seen."""

    objective: Objective
    constraints: Constraints
    penalty: float
    max_latents: int
    seen: dict[Hashable, Fit] = field(default_factory=dict)
    visited: set[Hashable] = field(default_factory=set)
    failed: set[Hashable] = field(default_factory=set)

    def __post_init__(self) -> None:
        log_rows, width = np.log(self.objective.rows), len(self.objective.forms)
        # The more edges there are to choose from, the more one of them gains by chance.
        choice = TUNE["wide"] * np.log(max(width / 4, 1))
        self.edge_price = self.penalty * (TUNE["edge"] * log_rows + choice)
        self.latent_price = self.penalty * TUNE["latent"] * log_rows

    def price(self, coefficients: Floats) -> float:
        edges = np.count_nonzero(coefficients) + len(self.objective.allowance.noisy)
        latents = coefficients.shape[1] - len(coefficients)
        return float(self.edge_price * edges + self.latent_price * latents)

    def score(self, fit: Fit) -> float:
        return fit.point.misfit + TUNE["imp"] * fit.impossibility + self.price(fit.coefficients)

    @property
    def exhausted(self) -> bool:
        return self.objective.work > MOST_WORK

    @property
    def best(self) -> Fit:
        return min(self.seen.values(), key=self.score)

    def climb(self, fit: Fit) -> None:
        """Take the first move that lowers the score, until none does."""
        while (key := signature(fit.coefficients)) not in self.visited:
            self.visited.add(key)
            bar = self.score(fit)
            for start in self._neighbours(fit):
                if self.exhausted:
                    return
                if self.score(trial := self.settle(start, bar)) < bar - 1e-3:
                    fit = trial
                    break

    def settle(self, start: Floats, bar: float = np.inf) -> Fit:
        """Fit and prune. A start is abandoned once its J rules out a score under `bar`."""
        width = len(start)
        # Pruning may still save the price of some edges and a latent.
        goal = bar - self.price(start) + self.edge_price * (2 + width) + self.latent_price
        fit = self.fit(start, goal)
        keep, most = np.zeros_like(fit.free), fit.free.size
        while fit.point.misfit < goal:
            if keep.shape != fit.free.shape:
                keep = np.zeros_like(fit.free)
            keep[:, :width] |= self.constraints.required_edges
            pruned = without_weak_edges(fit, self.edge_price, keep, most)
            if pruned is None:
                break
            dropped = (fit.coefficients != 0) & (pruned == 0)
            trial = self.fit(pruned, self.score(fit) - self.price(pruned) + self.latent_price)
            if self.score(trial) < self.score(fit):
                fit = trial
            elif dropped.sum() > 1:
                most = int(dropped.sum()) // 2
            else:
                keep |= dropped
        return fit

    def fit(self, start: Floats, goal: float = np.inf) -> Fit:
        fit = fit_graph(self.objective, self._admissible(start), goal=goal)
        key = signature(fit.coefficients)
        if key not in self.seen or self.score(fit) < self.score(self.seen[key]):
            self.seen[key] = fit
        return self.seen[key]

    def _admissible(self, start: Floats) -> Floats:
        """The nearest DAG that obeys the knowledge and the limit on latents."""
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

    def _neighbours(self, fit: Fit) -> Iterator[Floats]:
        objective = self.objective
        barred = self.constraints.forbidden_edges | self.constraints.forbidden_paths
        for family in (
            moves.added_edges(fit, barred, self.edge_price),
            moves.swaps(fit),
            moves.dropped_latents(fit),
            moves.reversals(fit),
            moves.new_latents(fit),
            moves.hidden_causes(fit),
        ):
            for start in family:
                # On a wide table a move that failed is retried only if its surroundings change.
                move = _surroundings(fit.coefficients, start)
                if objective.evidence.joint or move not in self.failed:
                    yield start
                    self.failed.add(move)  # the climb comes back here only after a failure
        if not objective.evidence.joint:
            yield from moves.regrown(fit, self.edge_price)


def signature(coefficients: Floats) -> Hashable:
    """Equal for graphs with the same edges, whatever the order of their latents."""
    support, width = coefficients != 0, len(coefficients)
    return support[:, :width].tobytes(), *sorted(c.tobytes() for c in support[:, width:].T)


def _surroundings(before: Floats, after: Floats) -> Hashable:
    """The parents, before and after a move, of the variables that it touches."""
    width = len(before)
    touched = (before[:, :width] != after[:, :width]).any(axis=1)
    old, new = ([tuple(np.flatnonzero(c)) for c in side[:, width:].T] for side in (before, after))
    for children in old + new:
        touched[list(children)] |= old.count(children) != new.count(children)
    return tuple(
        (
            ((side[:, :width] != 0) & touched[:, None]).tobytes(),
            *sorted(children for children in latents if touched[list(children)].any()),
        )
        for side, latents in ((before, old), (after, new))
    )
