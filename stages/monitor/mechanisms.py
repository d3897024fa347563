"""Which equations differ in new rows: in a coefficient, a level, a scale or a dependence."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lvlingam.stages.findings.change import LEAST_COMPARED
from lvlingam.stages.findings.record import Mechanism
from lvlingam.stages.fit.single_index import mean_slope
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.model.model import Model
from lvlingam.stages.model.responses import Bernoulli, SingleIndex
from lvlingam.stages.model.terms import Linear
from lvlingam.stages.monitor.associations import changed_associations
from lvlingam.stages.monitor.references import (
    LOCATION,
    PRODUCTS,
    SCALE,
    Observed,
    winsorised,
)
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.query.residuals import level_indices
from lvlingam.stages.query.units import measured
from lvlingam.stages.records import Bools, Floats

FALSE_ALARMS = 0.02  # over all tests of a run; under the 5% promised, as their tails are inexact
LEAST_CHANGE = 0.04  # in deviations of the noise, however many rows there are
EXPLAINED = 0.7  # of a rise in variance, for one cause to take the blame
TOGETHER = 3.0  # the z-score that each child's scale needs, for their latent to take the blame


def changed_mechanisms(model: Model, rows: Rows, among: Bools | bool = True) -> list[Mechanism]:
    """What differs from the model in sorted new rows, as measured. Tests are Bonferroni's."""
    names, equations = model.variables, list(model.equations)
    tests = sum(len(reference.values) for reference in model.baseline.references if reference)
    bound = float(-ndtri(FALSE_ALARMS / 2 / max(tests, 1)))
    first = _Comparison(model, rows, among, bound)
    found, blamed = first.latent_scales()
    others = [j for j in first.tested if j not in blamed]
    moved = [(j, term) for j in others for term in first.coefficients(j) or first.behind_scale(j)]
    for j, term in moved:
        terms = {(each.cause, each.lag): each for each in equations[j].terms}
        old = terms.get((term.cause, term.lag))
        terms[term.cause, term.lag] = term
        equations[j] = replace(equations[j], terms=[*terms.values()])
        mechanism = Mechanism(
            variable=names[j],
            kind="coefficient",
            before=first.gain(j, before=True) * old.coefficient if old else 0.0,
            after=first.gain(j, before=False) * term.coefficient,
            cause=names[term.cause],
            lag=term.lag,
        )
        found.append(mechanism)
    # A changed coefficient moves the level by any amount, and the scale until it is corrected.
    turned = {j for j, _ in moved}
    found += first.levels([j for j in first.tested if j not in turned])
    second = (
        _Comparison(replace(model, equations=equations), rows, among, bound) if moved else first
    )
    explained = turned | blamed
    for j in others:
        ratio, score = second.scale(j)
        if abs(score) > bound * (2 if j in turned else 1):
            before = float(first.noise_deviations[j]) * abs(first.gain(j, before=True))
            found.append(
                Mechanism(variable=names[j], kind="scale", before=before, after=before * ratio)
            )
            explained.add(j)
    return [*found, *changed_associations(first.observed, explained)]


class _Comparison:
    """A difference is clear if its z-score passes the `bound`."""

    def __init__(self, model: Model, rows: Rows, among: Bools | bool, bound: float) -> None:
        self.model, self.bound = model, bound
        self.observed = Observed(model, rows, among)
        self.causes = self.observed.residuals.causes
        self.noise_deviations = np.sqrt(model.noise_variances)
        self.loadings = model.loadings[: model.width]
        self.tested = {
            j: (old, new)
            for j, old in enumerate(model.baseline.references)
            if old and (new := self.observed.statistics(j))
        }

    def gain(self, j: int, *, before: bool) -> float:
        """What turns a coefficient of a count or an amount into a mean slope, and else 1."""
        equation, observed = self.model.equations[j], self.observed
        if not isinstance(equation.response, SingleIndex):
            return 1.0
        levels = observed.residuals.levels[j] - before * observed.shifts[j]
        predictor = equation.mean(self.causes) + levels
        return float(mean_slope(equation.response, predictor[self.tested[j][1].rows]).mean())

    def _variances(self, j: int, which: int | slice, ratio: float = 1.0) -> Floats:
        """Of the new statistics less the old. A few skewed rows may show too small a variance."""
        old, new = self.tested[j]
        before, after = np.array(old.variances)[which], new.influence[which].var(axis=-1)
        return before / old.rows + np.maximum(before, after / ratio**2) / new.rows.sum() + 1e-300

    def scale(self, j: int) -> tuple[float, float]:
        """The ratio of the new scale to the old, and its z-score."""
        if j not in self.tested or isinstance(self.model.equations[j].response, Bernoulli):
            return 1.0, 0.0
        if not (before := self.tested[j][0].values[SCALE]):
            return 1.0, 0.0
        ratio = max(float(self.tested[j][1].values[SCALE]) / before, 1e-9)
        # Of the two usual scores the smaller, as a rare event's absence is no collapse of scale.
        gap = min(abs(np.log(ratio)), abs(ratio - 1)) * np.sign(ratio - 1)
        error = np.sqrt(self._variances(j, SCALE, max(ratio, 1))) / before
        return ratio, float(gap / error) * (abs(gap) > LEAST_CHANGE)

    def latent_scales(self) -> tuple[list[Mechanism], set[int]]:
        """Latents whose children's scales all moved the same way, and those children."""
        found, blamed = [], set[int]()
        for h, (name, column) in enumerate(zip(self.model.latents, self.loadings.T, strict=True)):
            if not (children := np.flatnonzero(column).tolist()):
                continue
            ratios, scores = np.array([self.scale(j) for j in children]).T
            if np.abs(scores).max() > self.bound and (scores * np.sign(scores[0])).min() > TOGETHER:
                gains = (ratios**2 - 1) * (self.noise_deviations[children] / column[children]) ** 2
                before = float(self.noise_deviations[self.model.width + h])
                after = max(before**2 + float(np.median(gains)), 0) ** 0.5
                found.append(Mechanism(variable=name, kind="scale", before=before, after=after))
                blamed.update(children)
        return found, blamed

    def coefficients(self, j: int) -> list[Linear]:
        """The terms of j that changed, by instrumental variables, with their new values."""
        if not (terms := self.model.equations[j].terms):
            return []
        (old, new), count = self.tested[j], self.tested[j][1].rows.sum()
        causes = winsorised(np.array([self.causes[t.lag][t.cause, new.rows] for t in terms]))
        units = self.model.deviations[[term.cause for term in terms]]
        squares = np.outer(units, units)
        inverse = np.linalg.pinv(new.instruments @ causes.T / count / squares, 1e-6) / squares
        inverse /= new.information
        changes = inverse @ (new.values - old.values)[PRODUCTS]
        covariance = np.atleast_2d(np.cov(new.influence[PRODUCTS], bias=True)) / count
        np.fill_diagonal(covariance, self._variances(j, PRODUCTS))
        errors = np.sqrt(np.einsum("ik,kl,il->i", inverse, covariance, inverse))
        least = np.maximum(self.bound * errors, LEAST_CHANGE * self.noise_deviations[j] / units)
        return [
            replace(terms[k], coefficient=terms[k].coefficient + float(changes[k]))
            for k in np.flatnonzero(np.abs(changes) > least)
        ]

    def behind_scale(self, j: int) -> list[Linear]:
        """A cause, maybe a new one, that accounts for most of a clear rise in j's noise."""
        (ratio, score), rows = self.scale(j), self.tested[j][1].rows
        if score < self.bound:
            return []
        width, loadings = self.model.width, self.loadings != 0
        B = np.zeros((width, width))
        for child, term in self.model.edges:
            B[child, term.cause] += term.coefficient * (not term.lag)
        # What j's noise reaches, itself or through a latent, would follow it without causing it.
        sharing = loadings @ loadings[j] | (np.arange(width) == j)
        free = ~(sharing | reachable(B != 0) @ sharing)
        causes, noise = self.causes[0][:, rows], self.observed.noise[j, rows]
        variances = causes.var(axis=1) + 1e-300
        slopes = (causes - causes.mean(axis=1, keepdims=True)) @ noise / len(noise) / variances
        shares = slopes**2 * variances * free / noise.var()
        i = int(shares.argmax())
        if shares[i] < max(EXPLAINED * (1 - ratio**-2), self.bound**2 / len(noise)):
            return []
        return [
            Linear(
                cause=i, coefficient=float(B[j, i] + slopes[i]), centre=self.model.columns[i].centre
            )
        ]

    def _shift(self, j: int) -> float:
        """Of j's level if it is clear, or else 0."""
        (old, new), model = self.tested[j], self.model
        if model.ordering.period_effects:  # every period has a level of its own
            return 0.0
        at = level_indices(model, self.observed.rows)[new.rows]
        shift, variance = new.values[LOCATION] - old.values[LOCATION], self._variances(j, LOCATION)
        if old.drift and model.ordering.group is None:
            shift += self.observed.residuals.levels[j, new.rows].mean() - old.drift[0]
            variance = variance + old.drift[1] ** 2
        elif not old.drift and (known := at >= 0).sum() >= LEAST_COMPARED:
            shift += self.observed.shifts[j, new.rows][known].mean()
            # The new rows may lean on a few groups, whose old levels are less sure than their mean.
            shares = np.bincount(at[known], minlength=len(model.levels)) / known.sum()
            leaning = (shares**2 / model.shares).sum() - 1
            variance = variance / known.mean() + old.variances[LOCATION] / old.rows * leaning
        else:
            return 0.0
        for term in model.equations[j].terms:
            moved = self.causes[term.lag][term.cause].mean() - model.columns[term.cause].centre
            variance += ((term.error or 0) * moved) ** 2
        least = max(self.bound * np.sqrt(variance), LEAST_CHANGE * self.noise_deviations[j])
        return float(shift) if abs(shift) > least else 0.0

    def levels(self, variables: list[int]) -> list[Mechanism]:
        """Shifts that follow a latent's loadings are that latent's."""
        found, shifts = [], np.zeros(self.model.width)
        shifts[variables] = [self._shift(j) for j in variables]
        for name, column in zip(self.model.latents, self.loadings.T, strict=True):
            implied = shifts[column != 0] / column[column != 0]
            if (
                len(implied)
                and implied.all()
                and np.ptp(implied) < 0.4 * abs(after := float(implied.mean()))
            ):
                found.append(Mechanism(variable=name, kind="level", before=0.0, after=after))
                shifts[column != 0] = 0
        for j in np.flatnonzero(shifts).tolist():
            before, after = self._typical(j, 0.0), self._typical(j, shifts[j])
            name = self.model.variables[j]
            found.append(Mechanism(variable=name, kind="level", before=before, after=after))
        return found

    def _typical(self, j: int, shift: float) -> float:
        """j's mean recorded value when its causes are at their old means, and its level shifts."""
        model, equation = self.model, self.model.equations[j]
        level = model.offsets[j] @ model.shares + shift
        noise = equation.noise.quantiles((np.arange(2000) + 0.5) / 2000)
        y = equation.response.value(
            equation.mean([model.centres] * len(self.causes)) + level, noise
        )
        return float(measured(model.columns[j], equation.response.record(y).mean()))
