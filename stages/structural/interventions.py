"""Each variable's mean under an intervention, with its interval over the equivalent graphs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from lvlingam.stages.model.support import unsettled
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.structural.equations import Equations, Forcing
from lvlingam.stages.structural.laws import draw
from lvlingam.stages.structural.memory import memory
from lvlingam.stages.structural.record import StructuralModel
from lvlingam.stages.structural.sampling import forced, refuse_overflow

Z_95 = 1.959964
MOST_GRAPHS = 32  # equivalent ones, which multiply over the variables that are set
# Chains × variables × rows of a simulation. More take longer, and the interval counts their error.
WORK, LEAST_CHAINS, MOST_CHAINS = 12_000_000, 100, 200_000
MOST_CELLS = 8_000_000  # that a simulation holds at once
SPREAD_CHAINS = 4000  # enough where they only have to show a variance


@dataclass(frozen=True)
class Outcome:
    """Each variable's mean under an intervention. All have shape (p,)."""

    mean: Floats
    change: Floats
    low: Floats  # of the mean: 95%, and over the equivalent graphs
    high: Floats
    identified: Bools


def intervene(model: StructuralModel, values: Mapping[int, float], steps: int) -> Outcome:
    """Set some variables, and hold them for `steps` more rows."""
    held = forced(model, values)
    experiment = _Experiment(model, steps)
    choices = [[None, *(a for a in model.alternatives if a.variable == j)] for j in held]
    graphs = sorted(islice(product(*choices), 10_000), key=lambda g: sum(map(bool, g)))
    forcings = [Forcing(held, [*filter(None, graph)]) for graph in graphs[:MOST_GRAPHS]]
    with np.errstate(over="ignore", invalid="ignore"):
        outcomes = [experiment.outcome(each) for each in forcings]
        if any(term.unoriented for term in model.terms):  # further down, they may pass nothing on
            outcomes.append(_Experiment(_oriented_only(model), steps).outcome(forcings[0]))
    means, errors = np.array(outcomes).swapaxes(0, 1)
    refuse_overflow(means + errors)
    usual = np.array([column.mean for column in model.columns])
    affected, guessed, unbounded = _reach(model, held, experiment.steps)
    for j, value in values.items():
        means[:, j], errors[:, j] = value, 0.0
    means[0, ~affected] = usual[~affected]
    same = np.ptp(means, axis=0) <= 1e-6 * experiment.equations.deviations
    hanging = _unsettled(model, [*held])
    # Some effects exist only if an edge further down is reversed, and nothing here bounds them.
    guessed, unbounded = guessed | hanging, unbounded | (hanging & same & ~affected)
    low = np.where(unbounded, -np.inf, (means - Z_95 * errors).min(axis=0))
    high = np.where(unbounded, np.inf, (means + Z_95 * errors).max(axis=0))
    return Outcome(means[0], means[0] - usual, low, high, same & ~guessed & ~unbounded)


def _oriented_only(model: StructuralModel) -> StructuralModel:
    cut = {(term.cause, term.effect) for term in model.terms if term.unoriented}
    terms = [term for term in model.terms if not term.unoriented]
    curves = [curve for curve in model.shapes.curves if (curve.parent, curve.child) not in cut]
    return replace(model, terms=terms, shapes=replace(model.shapes, curves=curves))


def _unsettled(model: StructuralModel, held: list[int]) -> Bools:
    """The variables whose response hangs on the direction of an unoriented edge."""
    edges, guessed = np.zeros((2, width := len(model.columns), width), dtype=bool)
    for term in (term for term in model.terms if term.cause < width and not term.lag):
        edges[term.effect, term.cause], guessed[term.effect, term.cause] = True, term.unoriented
    found = unsettled(edges, guessed)[:, held].sum(axis=1) > 0
    found[held] = False
    return found


def _reach(model: StructuralModel, held: Mapping[int, float], steps: int) -> tuple[Bools, ...]:
    """Which variables are affected at all, through a guess, and through an unbounded term."""
    width = len(model.columns)
    rank, never = np.argsort(model.order), np.inf
    terms = [t for t in model.terms if t.cause < width and t.effect not in held]
    terms.sort(key=lambda term: rank[term.effect])
    soonest = np.full((3, width), never)  # the first row in which each happens
    soonest[0, [*held]] = 0
    while True:
        before = soonest.copy()
        for term in terms:
            reached = soonest[:, term.cause] + term.lag
            reached[[False, term.guess, term.error is None]] = reached[0]
            soonest[:, term.effect] = np.minimum(soonest[:, term.effect], reached)
        if np.array_equal(before, soonest):
            return tuple(soonest <= steps)


class _Experiment:
    """Runs the same chains with and without the intervention, so that their noise cancels."""

    def __init__(self, model: StructuralModel, steps: int) -> None:
        self.model, self.equations, shapes = model, Equations(model), model.shapes
        self.memory = memory(model)
        # Once the series has settled, more rows change nothing.
        self.steps = min(steps, 3 * self.memory)
        self.usual = np.array([column.mean for column in model.columns])
        self.logged = np.array([column.median is not None for column in model.columns])
        self.linear = not (shapes.curves or shapes.scales or shapes.logistic or self.logged.any())

    def outcome(self, forcing: Forcing) -> tuple[Floats, Floats]:
        """Each variable's mean (p,), and its standard error by the delta method."""
        model, (coefficients, levels) = self.model, self._errors(forcing)
        nudge = 1.0 if model.shapes.logistic else 0.01  # a small one would flip too few 0/1 values
        nudged = self._means(*self._run(forcing, nudge * coefficients, nudge * levels, self.linear))
        variance = np.square((nudged[:, 1:] - nudged[:, :1]) / nudge).sum(axis=1)
        free, held = self._run(forcing, coefficients[:, :1], levels[:, :1], False)
        mean = (nudged if self.linear else self._means(free, held))[:, 0]
        # The data's own mean is uncertain too, less whatever part the intervention fixes.
        gain = np.divide(mean, self.usual, out=np.ones(len(mean)), where=self.logged)
        free, held = gain[:, None] * free[:, 0], held[:, 0]
        kept = np.where(self.logged, gain**2, held.var(axis=1) / (free.var(axis=1) + 1e-300))
        variance += kept * np.square([column.error for column in model.columns])
        if not self.linear:
            variance += (held - free).var(axis=1) / held.shape[1]
        return mean, np.sqrt(variance)

    def _errors(self, forcing: Forcing) -> tuple[Floats, Floats]:
        """No error, then k independent ones: of the terms (terms, 1 + k) and levels (p, 1 + k)."""
        model = self.model
        factors = len(model.terms[0].direction) if model.terms else 0
        bent = [curve for curve in model.shapes.curves if curve.parent in forcing.held]
        terms, levels = (
            np.zeros((len(each), 1 + factors + len(bent))) for each in (model.terms, model.columns)
        )
        for row, term in zip(terms, model.terms, strict=True):
            row[1 : 1 + factors] = np.multiply(term.direction, term.error or 0)
        for k, curve in enumerate(bent, 1 + factors):
            parent, (first, *_, last) = model.columns[curve.parent], curve.knots
            at = forcing.held[curve.parent]
            # About the error of a spline of three terms, and past its ends a share of its bend.
            leverage = 3 * (1 + (at / parent.deviation) ** 2) / model.rows
            beyond = max(at + parent.centre - last, first - at - parent.centre, 0) / (last - first)
            noise = model.columns[curve.child].noise
            levels[curve.child, k] = np.hypot(noise * leverage**0.5, beyond * np.ptp(curve.heights))
        return terms, levels

    def _means(self, free: Floats, held: Floats) -> Floats:
        """The data's means (p, k), moved as the chains' are: by a ratio, under a logarithm."""
        usual, logged = self.usual[:, None], self.logged[:, None]
        before, after = free.mean(axis=2), held.mean(axis=2)
        return np.where(logged, usual * after / np.where(logged, before, 1), usual + after - before)

    def _run(
        self, forcing: Forcing, term_errors: Floats, level_errors: Floats, quiet: bool
    ) -> tuple[Floats, Floats]:
        """The last rows (p, k, chains), free and forced. `quiet` chains have no noise."""
        model, equations, rng = self.model, self.equations, np.random.default_rng(0)
        (width, variants), lags = level_errors.shape, model.lags
        coefficients = (equations.coefficients[:, None] + term_errors)[..., None]
        most = min(
            WORK // (self.memory + 2 * variants * (self.steps + 1)) // width,
            MOST_CELLS // (variants * (lags + 2)) // width,
            SPREAD_CHAINS if self.linear else MOST_CHAINS,
        )
        chains = 1 if quiet else max(most, LEAST_CHAINS)
        place = np.searchsorted(equations.shares.cumsum()[:-1], (np.arange(chains) + 0.5) / chains)
        levels = equations.offsets.T[:, None, place] * (not quiet)

        def sources() -> Floats:
            if quiet:
                return np.zeros((len(model.laws), 1, 1))
            return draw(model.laws, chains, rng, even=True)[:, None]

        free = [np.zeros((width, 1, chains))] * lags
        for _ in range(0 if quiet else self.memory):
            free = [equations.solve(sources(), levels, free, Forcing()), *free][:lags]
        held, moved = free, levels + level_errors[..., None]
        for _ in range(self.steps + 1):
            drawn = sources()
            free = [equations.solve(drawn, levels, free, Forcing(), coefficients), *free[:lags]]
            held = [equations.solve(drawn, moved, held, forcing, coefficients), *held[:lags]]
        last = [[equations.measured(j, x) for j, x in enumerate(each[0])] for each in (free, held)]
        return np.array(last[0]), np.array(last[1])
