"""Which equations differ in new rows: in a coefficient, a level or a noise scale.

Each statistic is a mean over rows of the model's noise, and is held against its value in the rows
that the model was fitted to. So a misfit that both share raises no alarm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from lvlingam.stages.findings.record import Mechanism
from lvlingam.stages.model.graph import reachable
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.structural.equations import Equations
from lvlingam.stages.structural.laws import as_mixtures
from lvlingam.stages.structural.noise import Noise, group_levels, noise_of
from lvlingam.stages.structural.record import Reference, StructuralModel, Term

FALSE_ALARMS = 0.02  # over all tests of a run; under the 5% promised, as their tails are inexact
LEAST_ROWS = 30
LEAST_CHANGE = 0.04  # in deviations of the noise, however many rows there are
CLIPPED = 0.005  # of the rows at either end, so that a few extreme ones decide nothing
BATCHES, DEPENDENT = 20, 1.6  # batch means that vary this much more than they should are dependent
EXPLAINED = 0.7  # of a rise in variance, for one cause to take the blame


def inflation(values: Floats) -> float:
    """By how much dependence between the rows widens the variance of their mean."""
    if (size := len(values) // BATCHES) < 5 or not (variance := values.var()):
        return 1.0
    ratio = size * values[: size * BATCHES].reshape(BATCHES, -1).mean(axis=1).var(ddof=1) / variance
    return float(ratio) if ratio > DEPENDENT else 1.0


def _clipped(values: Floats) -> Floats:
    """Along the last axis."""
    return values.clip(*np.quantile(values, [CLIPPED, 1 - CLIPPED], axis=-1, keepdims=True))


@dataclass(frozen=True)
class _Scores:
    """For one equation with k observed terms, on the n rows where all its causes are known."""

    rows: Bools
    noise: Floats  # (n,), clipped
    sizes: Floats  # (n,)
    # (k, n): each cause's own noise. As an instrument it ignores changes further upstream.
    instruments: Floats

    @property
    def products(self) -> Floats:
        return self.instruments * (self.noise - self.noise.mean())


def _scores(equations: Equations, noise: Noise) -> Iterator[_Scores | None]:
    sure = noise.blur <= 0.1 * equations.noises[:, None] ** 2
    for j, terms in enumerate(equations.observed):
        if np.count_nonzero(rows := sure[j]) < LEAST_ROWS:
            yield None
            continue
        causes = [equations.model.terms[k] for k in terms]
        own = [np.roll(noise.values[t.cause], t.lag)[rows] for t in causes]
        clipped, *others = _clipped(np.array([noise.values[j, rows], *own]))
        instruments = np.reshape([x - x.mean() for x in others], (len(own), len(clipped)))
        yield _Scores(rows, clipped, np.abs(clipped - clipped.mean()), instruments)


def references(equations: Equations, rows: Rows, noise: Noise) -> list[Reference | None]:
    """From the rows that the model was fitted to, and their noise under their own levels."""

    def mean(values: Floats) -> list[float]:
        return [
            float(values.mean()),
            float(np.sqrt(values.var() * inflation(values) / len(values))),
        ]

    found: list[Reference | None] = []
    for levels, scores in zip(noise.levels, _scores(equations, noise), strict=True):
        if scores is None:
            found.append(None)
            continue
        level, products = mean(scores.noise), [*map(mean, scores.products)]
        scale, count = mean(scores.sizes), len(scores.noise)
        # Levels that move may go on as they did, from where they last were.
        wander = [
            float(levels[-LEAST_ROWS:].mean()),
            float(np.ptp(levels) / 2 + scores.noise.std() / 10),
        ]
        drift = wander if equations.model.ordering.moves else None
        found.append(
            Reference(rows=count, level=level, scale=scale, products=products, drift=drift)
        )
    return found


def changed_mechanisms(model: StructuralModel, rows: Rows) -> list[Mechanism]:
    """What differs from the model in sorted new rows, as measured."""
    observed = sum(term.cause < len(model.columns) for term in model.terms)
    bound = float(-ndtri(FALSE_ALARMS / 2 / (2 * len(model.columns) + observed)))
    first = _Comparison(model, rows, bound)
    found, blamed = first.latent_scales()
    moved = [term for j in first.tested if j not in blamed for term in first.coefficients(j)]
    before = {(term.cause, term.effect, term.lag): term for term in model.terms}
    after = before | {(term.cause, term.effect, term.lag): term for term in moved}
    for term in moved:
        old = before.get((term.cause, term.effect, term.lag))
        names = {"variable": model.variables[term.effect], "cause": model.variables[term.cause]}
        values = {"before": old.coefficient if old else 0.0, "after": term.coefficient}
        found.append(Mechanism(kind="coefficient", lag=term.lag, **names, **values))  # type: ignore[arg-type]
    # A changed coefficient moves the level and the scale too, so those are judged without it.
    second = _Comparison(replace(model, terms=[*after.values()]), rows, bound) if moved else first
    shifts = {
        j: second.level(j, [(before.get((t.cause, j, t.lag)), t) for t in moved if t.effect == j])
        for j in first.tested
    }
    found += second.levels({j: shift for j, shift in shifts.items() if shift})
    for j in (j for j in first.tested if j not in blamed):
        ratio, score = second.scale(j)
        if abs(score) > bound * (1.5 if any(term.effect == j for term in moved) else 1):
            noise = model.columns[j].noise
            found.append(
                Mechanism(
                    variable=model.variables[j], kind="scale", before=noise, after=noise * ratio
                )
            )
    return found


class _Comparison:
    def __init__(self, model: StructuralModel, rows: Rows, bound: float) -> None:
        self.model, self.rows, self.bound = model, rows, bound
        self.equations = Equations(model)
        self.noise = noise_of(self.equations, rows, own_levels=True)
        pairs = enumerate(zip(model.references, _scores(self.equations, self.noise), strict=True))
        self.tested = {j: (old, new) for j, (old, new) in pairs if old and new}

    def _error(self, j: int, old: list[float], new: Floats) -> float:
        """Of the difference of two means. A few skewed rows may show too small a variance."""
        rows = self.tested[j][0].rows
        return float(np.sqrt(old[1] ** 2 + max(old[1] ** 2 * rows, new.var()) / len(new))) + 1e-300

    def scale(self, j: int) -> tuple[float, float]:
        """The ratio of the new scale to the old, and its z-score."""
        if j not in self.tested or not (reference := self.tested[j][0]).scale[0]:
            return 1.0, 0.0
        sizes = self.tested[j][1].sizes
        ratio = max(float(sizes.mean()) / reference.scale[0], 1e-9)
        error = self._error(j, reference.scale, sizes / ratio) / reference.scale[0]
        return ratio, float(np.log(ratio)) / error * (abs(ratio - 1) > LEAST_CHANGE)

    def latent_scales(self) -> tuple[list[Mechanism], set[int]]:
        """Latents whose children's scales all moved the same way, and those children."""
        found, blamed, laws = [], set[int](), as_mixtures(self.model.laws)
        for h, (name, column) in enumerate(
            zip(self.model.latents, self.equations.loadings.T, strict=True)
        ):
            children = np.flatnonzero(column)
            ratios, scores = np.array([self.scale(j) for j in children.tolist()]).T
            if np.abs(scores).max() > self.bound and (scores * np.sign(scores[0])).min() > 3:
                before = laws.variance[self.equations.width + h]
                gains = (ratios**2 - 1) * (self.equations.noises / np.where(column, column, 1))[
                    children
                ] ** 2
                after = float(np.sqrt(max(before + np.median(gains), 0)))
                found.append(
                    Mechanism(
                        variable=name, kind="scale", before=float(np.sqrt(before)), after=after
                    )
                )
                blamed |= set(children.tolist())
        return found, blamed

    def coefficients(self, j: int) -> list[Term]:
        """The terms of j that changed, with their new values and errors."""
        (reference, scores), terms = (
            self.tested[j],
            [self.model.terms[k] for k in self.equations.observed[j]],
        )
        if not terms:
            return self._behind_scale(j)
        products, count = scores.products, len(scores.noise)
        causes = np.array([self.noise.centred[t.lag][t.cause, scores.rows] for t in terms])
        units = self.equations.deviations[[t.cause for t in terms]]
        inverse = np.linalg.pinv(
            scores.instruments @ _clipped(causes).T / count / np.outer(units, units), rcond=1e-6
        ) / np.outer(units, units)
        changes = inverse @ (products.mean(axis=1) - [value for value, _ in reference.products])
        covariance = np.atleast_2d(np.cov(products)) / count
        np.fill_diagonal(
            covariance,
            [self._error(j, *pair) ** 2 for pair in zip(reference.products, products, strict=True)],
        )
        errors = np.sqrt(np.einsum("ik,kl,il->i", inverse, covariance, inverse))
        clear = (np.abs(changes) > self.bound * errors) & (
            np.abs(changes) * units > LEAST_CHANGE * self.equations.noises[j]
        )
        return [
            replace(
                terms[k],
                coefficient=terms[k].coefficient + float(changes[k]),
                error=float(errors[k]),
            )
            for k in np.flatnonzero(clear)
        ] or self._behind_scale(j)

    def _behind_scale(self, j: int) -> list[Term]:
        """A cause, maybe a new one, that accounts for most of a clear rise in j's noise."""
        (ratio, score), scores = self.scale(j), self.tested[j][1]
        if score < self.bound:
            return []
        width, edges = self.equations.width, np.zeros((self.equations.width,) * 2, dtype=bool)
        for term in (t for t in self.model.terms if t.cause < width and not t.lag):
            edges[term.effect, term.cause] = True
        reached = reachable(edges) | np.eye(width, dtype=bool)
        children = (self.equations.loadings != 0) @ (self.equations.loadings[j] != 0)
        children[j] = True
        causes = self.noise.centred[0][:, scores.rows]
        causes = causes - causes.mean(axis=1, keepdims=True)
        variances = causes.var(axis=1) + 1e-300
        slopes = causes @ self.noise.values[j, scores.rows] / len(scores.noise) / variances
        gains = slopes**2 * variances * ~reached[:, children].any(axis=1)
        variance, i = self.noise.values[j, scores.rows].var(), int(gains.argmax())
        error = float(np.sqrt(variance / variances[i] / len(scores.noise)))
        if gains[i] < EXPLAINED * variance * (1 - ratio**-2) or abs(slopes[i]) < self.bound * error:
            return []
        old = sum(
            t.coefficient for t in self.model.terms if (t.cause, t.effect, t.lag) == (i, j, 0)
        )
        return [Term(cause=i, effect=j, coefficient=old + float(slopes[i]), error=error)]

    def level(self, j: int, moved: list[tuple[Term | None, Term]]) -> float:
        """The shift of j's level if it is clear, or else 0. `moved` has its terms, old and new."""
        if j not in self.tested:
            return 0.0
        (reference, scores), model, equations = self.tested[j], self.model, self.equations
        own, at = self.noise.levels[j, scores.rows], group_levels(equations, self.rows)[scores.rows]
        if reference.drift:
            if model.ordering.group is not None:
                return 0.0
            shift, variance = own.mean() - reference.drift[0], reference.drift[1] ** 2
        elif (known := at >= 0).sum() >= LEAST_ROWS:
            shift = (
                (own - equations.offsets[at, j])[known].mean()
                + scores.noise.mean()
                - reference.level[0]
            )
            shares = np.bincount(at[known], minlength=len(model.levels)) / known.sum()
            variance = (
                equations.noises[j] ** 2 * (shares**2 / [each.rows for each in model.levels]).sum()
            )
            variance = variance * (len(model.levels) > 1) + scores.noise.var() * (
                1 / known.sum() - 1 / len(at)
            )
        else:
            return 0.0
        variance += self._error(j, reference.level, scores.noise) ** 2
        for term in (model.terms[k] for k in equations.observed[j]):
            variance += ((term.error or 0) * self.noise.centred[term.lag][term.cause].mean()) ** 2
        # A coefficient that turns about 0, and not about its cause's mean, moves the level as well.
        turned = sum(
            (new.coefficient - (old.coefficient if old else 0)) * equations.centres[new.cause]
            for old, new in moved
        )
        doubt = sum(((new.error or 0) * equations.centres[new.cause]) ** 2 for _, new in moved)
        clear = min(abs(shift) / np.sqrt(variance), abs(shift - turned) / np.sqrt(variance + doubt))
        return float(shift) * (
            clear > self.bound and abs(shift) > LEAST_CHANGE * equations.noises[j]
        )

    def levels(self, shifts: dict[int, float]) -> list[Mechanism]:
        """Shifts that follow a latent's loadings are that latent's."""
        found = []
        for name, column in zip(self.model.latents, self.equations.loadings.T, strict=True):
            implied = np.array(
                [shifts.get(j, 0.0) / column[j] for j in np.flatnonzero(column).tolist()]
            )
            if implied.all() and np.ptp(implied) < 0.4 * abs(implied.mean()):
                found.append(
                    Mechanism(variable=name, kind="level", before=0.0, after=float(implied.mean()))
                )
                shifts = {j: shift for j, shift in shifts.items() if not column[j]}
        for j, shift in shifts.items():
            before, after = self.equations.measured(j, np.array([0.0, shift])).tolist()
            found.append(
                Mechanism(
                    variable=self.model.variables[j], kind="level", before=before, after=after
                )
            )
        return found
