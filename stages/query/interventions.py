"""Each column's mean under an intervention, with its interval over the equivalent graphs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from lvlingam.stages.findings.record import Undetected
from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import SingleIndex
from lvlingam.stages.model.support import unsettled
from lvlingam.stages.query.simulation import (
    BATCH_CELLS,
    Forcing,
    Simulator,
    refuse_overflow,
    stationary,
)
from lvlingam.stages.query.uncertainty import Z_95
from lvlingam.stages.query.units import measured
from lvlingam.stages.records import Bools, Floats

MOST_GRAPHS = 32  # equivalent ones, which multiply over the variables that are set
# Chains × variables × rows of a simulation. More take longer, and the interval counts their error.
WORK, LEAST_CHAINS, MOST_CHAINS = 12_000_000, 100, 200_000
SLOW = 4  # times fewer chains, where some column's values are quantiles of a distribution
LINEAR_CHAINS = 2000  # enough where they only have to show a variance


@dataclass(frozen=True)
class Outcome:
    """Each recorded column's mean under an intervention. All have shape (p,)."""

    mean: Floats
    change: Floats
    low: Floats  # of the mean: 95%, and over the equivalent graphs
    high: Floats
    identified: Bools
    detected: Bools  # a path leads to it from a variable that is set


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def intervene(
    model: Model, values: Mapping[int, float], steps: int, undetected: Undetected | None = None
) -> Outcome:
    """Set some variables, and hold them for `steps` more rows."""
    held = Forcing.of(model, values).held
    model, memory = stationary(model)
    steps = min(steps, 3 * memory)  # once the series has settled, more rows change nothing
    choices = [[None, *(a for a in model.alternatives if a.variable == j)] for j in held]
    graphs = sorted(islice(product(*choices), 10_000), key=lambda g: sum(map(bool, g)))
    forcings = [Forcing(held, [*filter(None, graph)]) for graph in graphs[:MOST_GRAPHS]]
    experiment = _Experiment(model, memory, steps)
    outcomes = [experiment.outcome(each) for each in forcings]
    if not all(term.oriented for _, term in model.edges):  # further down, they may pass nothing on
        outcomes.append(_Experiment(_oriented_only(model), memory, steps).outcome(forcings[0]))
    means, errors = np.array(outcomes).swapaxes(0, 1)
    refuse_overflow(means + errors)
    affected, guessed, unbounded = _reach(model, held, steps)
    means[0, ~affected] = experiment.usual[~affected]
    same = np.ptp(means, axis=0) <= 1e-6 * model.deviations
    hanging = _unsettled(model, [*held])
    # Some effects exist only if an edge further down is reversed, and nothing here bounds them.
    unbounded |= hanging & same & ~affected
    low, high = (means - Z_95 * errors).min(axis=0), (means + Z_95 * errors).max(axis=0)
    if undetected:
        below, above = _allowed_changes(model, held, undetected) * ~affected
        low = np.minimum(low, means[0] - Z_95 * errors[0] + below)
        high = np.maximum(high, means[0] + Z_95 * errors[0] + above)
    low = np.where(unbounded, -np.inf, low).clip(experiment.floors)
    mean, high = means[0], np.where(unbounded, np.inf, high).clip(max=experiment.ceilings)
    for j, value in values.items():
        mean[j] = low[j] = high[j] = value
    identified = same & ~guessed & ~hanging & ~unbounded
    return Outcome(mean, mean - experiment.usual, low, high, identified, affected)


def _allowed_changes(model: Model, held: Mapping[int, float], undetected: Undetected) -> Floats:
    """The least and the greatest change (2, p) that effects without a path could bring."""
    changes = np.zeros((model.width, 2))
    for i, value in held.items():
        ranges = np.array([undetected.interval(i, j) for j in range(model.width)])
        changes += np.sort(ranges * (value - model.centres[i]), axis=1)
    for column, change in zip(model.columns, changes, strict=True):
        if column.median is not None:
            change[:] = column.mean * np.expm1(change / column.median)
    return changes.T


def _oriented_only(model: Model) -> Model:
    equations = []
    for each in model.equations:
        cut = {term.cause for term in each.terms if not term.oriented}
        terms = [term for term in each.terms if term.oriented]
        curves = [curve for curve in each.curves if curve.cause not in cut]
        at_means = sum(t(model.centres[t.cause]) for t in each.terms if not t.oriented)
        intercept = each.intercept + float(at_means)
        equations.append(replace(each, intercept=intercept, terms=terms, curves=curves))
    return replace(model, equations=equations)


def _unsettled(model: Model, held: list[int]) -> Bools:
    """The variables whose response hangs on the direction of an unoriented edge."""
    edges, guessed = np.zeros((2, model.width, model.width), dtype=bool)
    for j, term in model.edges:
        if not term.lag:
            edges[j, term.cause], guessed[j, term.cause] = True, not term.oriented
    found = unsettled(edges, guessed)[:, held].sum(axis=1) > 0
    found[held] = False
    return found


def _reach(model: Model, held: Mapping[int, float], steps: int) -> tuple[Bools, ...]:
    """Which variables are affected: at all, through an unidentified term, and an unbounded one."""
    edges = [(j, term) for j in model.order if j not in held for term in model.equations[j].terms]
    soonest = np.full((3, model.width), np.inf)  # the first row in which each happens
    soonest[0, [*held]] = 0
    while True:
        before = soonest.copy()
        for j, term in edges:
            reached = soonest[:, term.cause] + term.lag
            reached[[False, not term.identified, term.error is None]] = reached[0]
            soonest[:, j] = np.minimum(soonest[:, j], reached)
        if np.array_equal(before, soonest):
            return tuple(soonest <= steps)


class _Experiment:
    """Runs the same chains with and without the intervention, so that their noise cancels."""

    def __init__(self, model: Model, memory: int, steps: int) -> None:
        self.model, self.memory, self.steps = model, memory, steps
        self.simulator = Simulator(model)
        self.usual = np.array([column.mean for column in model.columns])
        self.logged = np.array([column.median is not None for column in model.columns])
        responses = [equation.response for equation in model.equations[: model.width]]
        limits = map(measured, model.columns, np.array([each.limits for each in responses]))
        self.floors, self.ceilings = np.array(list(limits)).T
        self.smooth = all(each.smooth for each in responses)
        self.indexed = any(isinstance(each, SingleIndex) for each in responses)
        curved = any(equation.curves or equation.scales for equation in model.equations)
        bounded = np.isfinite([self.floors, self.ceilings]).any()
        self.linear = self.smooth and not (curved or bounded)

    def outcome(self, forcing: Forcing) -> tuple[Floats, Floats]:
        """Each column's mean (p,), and its standard error by the delta method."""
        scores, shifts = self._perturbations(forcing)
        step = 0.01 if self.smooth else 1.0  # a small one would move too few values to a new level
        moved = self._means(*self._run(forcing, step * scores, step * shifts))[0]
        variance = np.square((moved[:, 1:] - moved[:, :1]) / step).sum(axis=1)
        free, held = self._run(forcing, scores[:, :1], shifts[:, :1])
        mean, gain = (x[:, 0] for x in self._means(free, held))
        # The data's own mean is uncertain too, less whatever part the intervention fixes.
        free, held = free[:, 0] * np.where(self.logged, gain, 1)[:, None], held[:, 0]
        kept = np.where(self.logged, gain**2, held.var(axis=1) / (free.var(axis=1) + 1e-300))
        variance += kept.clip(max=self.model.rows) * np.square(
            [c.error for c in self.model.columns]
        )
        if not self.linear:
            variance += (held - free).var(axis=1) / held.shape[1]
        return mean, np.sqrt(variance)

    def _perturbations(self, forcing: Forcing) -> tuple[Floats, Floats]:
        """None, then k independent errors: scores for `Linear.perturbed`, and shifts (p, 1 + k)."""
        model = self.model
        terms = [term for each in model.equations for term in (*each.terms, *each.loadings)]
        factors = max((len(term.error_direction) for term in terms), default=0)
        bent = [(e.child, f) for e in model.equations for f in e.curves if f.cause in forcing.held]
        shifts = np.zeros((model.width, 1 + factors + len(bent)))
        for k, (j, curve) in enumerate(bent, 1 + factors):
            cause, at = model.columns[curve.cause], forcing.held[curve.cause]
            first, last = curve.knots[0], curve.knots[-1]
            # About the error of a spline of three terms, and past its ends a share of its bend.
            leverage = 3 * (1 + np.square((at - cause.centre) / cause.deviation)) / model.rows
            beyond = max(at - last, first - at, 0) / (last - first)
            within = np.sqrt(model.noise_variances[j] * leverage)
            shifts[j, k] = np.hypot(within, beyond * np.ptp(curve.heights))
        return np.eye(factors, shifts.shape[1], 1), shifts

    def _means(self, free: Floats, held: Floats) -> tuple[Floats, Floats]:
        """The forced chains' means (p, k), plus gain × (the data's mean − the free chains').

        The gain is 1, but shrinks with the distance to a limit, so that no mean passes one. Under
        a logarithm it is the ratio of the two chains' means.
        """
        before, after = free.mean(axis=2), held.mean(axis=2)
        bias, logged = self.usual[:, None] - before, self.logged[:, None]
        limit = np.where(bias < 0, self.floors[:, None], self.ceilings[:, None])
        room = np.nan_to_num((after - limit) / (before - limit), nan=1.0).clip(0, 1)
        gain = np.where(logged, after / before, room)
        return (after + gain * bias).clip(self.floors[:, None], self.ceilings[:, None]), gain

    def _run(self, forcing: Forcing, scores: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """The last rows (p, k, chains) in the data's units, free and forced."""
        model, simulator, rng = self.model, self.simulator, np.random.default_rng(0)
        (width, variants), lags = shifts.shape, simulator.lags
        most = min(
            WORK // (self.memory + 2 * variants * (self.steps + 1)) // width,
            2 * BATCH_CELLS // (variants * (lags + 2)) // width,
            LINEAR_CHAINS if self.linear else MOST_CHAINS // (SLOW if self.indexed else 1),
        )
        chains = max(most, LEAST_CHAINS)
        strata = simulator.strata(chains)
        levels = model.offsets[:, None, simulator.level_at((np.arange(chains) + 0.5) / chains)]
        levels = levels + (model.offsets @ model.shares)[:, None, None] - levels.mean(2)[..., None]
        free: list[Floats] = [model.centres[:, None, None]] * lags
        for _ in range(self.memory):
            sources = rng.permuted(strata, axis=1)[:, None]
            free = [simulator.solve(sources, levels, free, Forcing()), *free][:lags]
        held, shifted, scores = free, levels + shifts[..., None], scores[..., None]
        for _ in range(self.steps + 1):
            sources = rng.permuted(strata, axis=1)[:, None]
            free = [simulator.solve(sources, levels, free, Forcing(), scores), *free[:lags]]
            held = [simulator.solve(sources, shifted, held, forcing, scores), *held[:lags]]
        last = (np.array(list(map(measured, model.columns, rows[0]))) for rows in (free, held))
        return next(last), next(last)
