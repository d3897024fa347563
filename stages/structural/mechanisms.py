"""Which equations differ in new rows: in a coefficient, a level, a scale or a dependence."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lvlingam.stages.findings.record import Mechanism
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.records import Floats
from lvlingam.stages.structural.associations import changed_associations
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.laws import as_mixtures
from lvlingam.stages.structural.noise import group_levels, noise_of
from lvlingam.stages.structural.record import StructuralModel, Term
from lvlingam.stages.structural.references import LEAST_ROWS, clipped, statistics

FALSE_ALARMS = 0.02  # over all tests of a run; under the 5% promised, as their tails are inexact
LEAST_CHANGE = 0.04  # in deviations of the noise, however many rows there are
EXPLAINED = 0.7  # of a rise in variance, for one cause to take the blame
TOGETHER = 3.0  # the z-score that each child's scale needs, for their latent to take the blame
LEVEL, SCALE, PRODUCTS = 0, 1, slice(2, None)  # among an equation's statistics


def changed_mechanisms(model: StructuralModel, rows: Rows) -> list[Mechanism]:
    """What differs from the model in sorted new rows, as measured. Tests are Bonferroni's."""
    names, terms = model.variables, {(t.cause, t.effect, t.lag): t for t in model.terms}
    tests = sum(len(reference.values) for reference in model.references if reference)
    bound = float(-ndtri(FALSE_ALARMS / 2 / max(tests, 1)))
    first = _Comparison(model, rows, bound)
    found, blamed = first.latent_scales()
    others = [j for j in first.tested if j not in blamed]
    moved = [term for j in others for term in first.coefficients(j) or first.behind_scale(j)]
    for term in moved:
        old = terms.get(key := (term.cause, term.effect, term.lag))
        terms[key] = term
        mechanism = Mechanism(
            variable=names[term.effect],
            kind="coefficient",
            before=old.coefficient if old else 0.0,
            after=term.coefficient,
            cause=names[term.cause],
            lag=term.lag,
        )
        found.append(mechanism)
    # A changed coefficient moves the level by any amount, and the scale until it is corrected.
    turned = {term.effect for term in moved}
    found += first.levels([j for j in first.tested if j not in turned])
    second = _Comparison(replace(model, terms=[*terms.values()]), rows, bound) if moved else first
    for j in others:
        ratio, score = second.scale(j)
        if abs(score) > bound * (2 if j in turned else 1):
            noise = model.columns[j].noise
            found.append(
                Mechanism(variable=names[j], kind="scale", before=noise, after=noise * ratio)
            )
    scaled = {each.variable for each in found if each.kind == "scale"}
    explained = turned | blamed | {j for j in others if names[j] in scaled}
    return [*found, *changed_associations(first.equations, first.noise, explained)]


class _Comparison:
    """A difference is clear if its z-score passes the `bound`."""

    def __init__(self, model: StructuralModel, rows: Rows, bound: float) -> None:
        self.model, self.rows, self.bound = model, rows, bound
        self.equations = Equations(model)
        self.noise = noise_of(self.equations, rows, own_levels=True)
        pairs = zip(model.references, statistics(self.equations, self.noise), strict=True)
        self.tested = {j: (old, new) for j, (old, new) in enumerate(pairs) if old and new}

    def _variances(self, j: int, which: int | slice, ratio: float = 1.0) -> Floats:
        """Of the new statistics less the old. A few skewed rows may show too small a variance."""
        old, new = self.tested[j]
        before, after = np.array(old.variances)[which], new.influence[which].var(axis=-1)
        return before / old.rows + np.maximum(before, after / ratio**2) / new.rows.sum() + 1e-300

    def scale(self, j: int) -> tuple[float, float]:
        """The ratio of the new scale to the old, and its z-score."""
        if j not in self.tested or not (before := self.tested[j][0].values[SCALE]):
            return 1.0, 0.0
        ratio = max(float(self.tested[j][1].values[SCALE]) / before, 1e-9)
        # Of the two usual scores the smaller, as a rare event's absence is no collapse of scale.
        gap = min(abs(np.log(ratio)), abs(ratio - 1)) * np.sign(ratio - 1)
        error = np.sqrt(self._variances(j, SCALE, max(ratio, 1))) / before
        return ratio, float(gap / error) * (abs(gap) > LEAST_CHANGE)

    def latent_scales(self) -> tuple[list[Mechanism], set[int]]:
        """Latents whose children's scales all moved the same way, and those children."""
        found, blamed, equations = [], set[int](), self.equations
        variances = as_mixtures(self.model.laws).variance[equations.width :].tolist()
        for name, column, variance in zip(
            self.model.latents, equations.loadings.T, variances, strict=True
        ):
            children = np.flatnonzero(column).tolist()
            ratios, scores = np.array([self.scale(j) for j in children]).T
            if np.abs(scores).max() > self.bound and (scores * np.sign(scores[0])).min() > TOGETHER:
                gains = (ratios**2 - 1) * (equations.noises[children] / column[children]) ** 2
                after = max(variance + float(np.median(gains)), 0) ** 0.5
                found.append(
                    Mechanism(variable=name, kind="scale", before=variance**0.5, after=after)
                )
                blamed.update(children)
        return found, blamed

    def coefficients(self, j: int) -> list[Term]:
        """The terms of j that changed, by instrumental variables, with their new values."""
        if not (terms := [self.model.terms[k] for k in self.equations.observed[j]]):
            return []
        (old, new), count = self.tested[j], self.tested[j][1].rows.sum()
        causes = clipped(np.array([self.noise.centred[t.lag][t.cause, new.rows] for t in terms]))
        units = self.equations.deviations[[term.cause for term in terms]]
        squares = np.outer(units, units)
        inverse = np.linalg.pinv(new.instruments @ causes.T / count / squares, 1e-6) / squares
        changes = inverse @ (new.values - old.values)[PRODUCTS]
        covariance = np.atleast_2d(np.cov(new.influence[PRODUCTS], bias=True)) / count
        np.fill_diagonal(covariance, self._variances(j, PRODUCTS))
        errors = np.sqrt(np.einsum("ik,kl,il->i", inverse, covariance, inverse))
        least = np.maximum(self.bound * errors, LEAST_CHANGE * self.equations.noises[j] / units)
        return [
            replace(terms[k], coefficient=terms[k].coefficient + float(changes[k]))
            for k in np.flatnonzero(np.abs(changes) > least)
        ]

    def behind_scale(self, j: int) -> list[Term]:
        """A cause, maybe a new one, that accounts for most of a clear rise in j's noise."""
        (ratio, score), rows = self.scale(j), self.tested[j][1].rows
        if score < self.bound:
            return []
        width, loadings = self.equations.width, self.equations.loadings != 0
        B = np.zeros((width, width))
        for term in (t for t in self.model.terms if t.cause < width and not t.lag):
            B[term.effect, term.cause] = term.coefficient
        # What j's noise reaches, itself or through a latent, would follow it without causing it.
        sharing = loadings @ loadings[j] | (np.arange(width) == j)
        free = ~(sharing | reachable(B != 0) @ sharing)
        causes, noise = self.noise.centred[0][:, rows], self.noise.values[j, rows]
        variances = causes.var(axis=1) + 1e-300
        slopes = (causes - causes.mean(axis=1, keepdims=True)) @ noise / len(noise) / variances
        shares = slopes**2 * variances * free / noise.var()
        i = int(shares.argmax())
        if shares[i] < max(EXPLAINED * (1 - ratio**-2), self.bound**2 / len(noise)):
            return []
        return [Term(cause=i, effect=j, coefficient=float(B[j, i] + slopes[i]))]

    def _shift(self, j: int) -> float:
        """Of j's level if it is clear, or else 0."""
        (old, new), model, equations = self.tested[j], self.model, self.equations
        own, at = self.noise.levels[j, new.rows], group_levels(equations, self.rows)[new.rows]
        shift, variance = new.values[LEVEL] - old.values[LEVEL], self._variances(j, LEVEL)
        if old.drift and model.ordering.group is None:
            shift, variance = shift + own.mean() - old.drift[0], variance + old.drift[1] ** 2
        elif not old.drift and (known := at >= 0).sum() >= LEAST_ROWS:
            shift += (own - equations.offsets[at, j])[known].mean()
            # The new rows may lean on a few groups, whose old levels are less sure than their mean.
            shares = np.bincount(at[known], minlength=len(model.levels)) / known.sum()
            leaning = (shares**2 / equations.shares).sum() - 1
            variance = variance / known.mean() + old.variances[LEVEL] / old.rows * leaning
        else:
            return 0.0
        for term in (model.terms[k] for k in equations.observed[j]):
            variance += ((term.error or 0) * self.noise.centred[term.lag][term.cause].mean()) ** 2
        least = max(self.bound * np.sqrt(variance), LEAST_CHANGE * equations.noises[j])
        return float(shift) if abs(shift) > least else 0.0

    def levels(self, variables: list[int]) -> list[Mechanism]:
        """Shifts that follow a latent's loadings are that latent's."""
        found, shifts = [], np.zeros(self.equations.width)
        shifts[variables] = [self._shift(j) for j in variables]
        for name, column in zip(self.model.latents, self.equations.loadings.T, strict=True):
            implied = shifts[column != 0] / column[column != 0]
            if implied.all() and np.ptp(implied) < 0.4 * abs(after := float(implied.mean())):
                found.append(Mechanism(variable=name, kind="level", before=0.0, after=after))
                shifts[column != 0] = 0
        for j in np.flatnonzero(shifts).tolist():
            before, after = self.equations.measured(j, np.array([0.0, shifts[j]])).tolist()
            name = self.model.variables[j]
            found.append(Mechanism(variable=name, kind="level", before=before, after=after))
        return found
