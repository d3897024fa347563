"""The `counts` stage: which columns are counts, or amounts with real zeros, by their likelihood.

Rounded quantities and ratings hold whole numbers too, and a detection limit piles up as zeros do.
They differ only in their distribution given their causes. So a first search for the order lets
each such column take whichever kind fits it best beside the parents that it is offered.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.fit.district import Parents
from lvlingam.stages.fit.imputation import completed
from lvlingam.stages.fit.observations import (
    MANY_ZEROS,
    Basis,
    Observations,
    Slot,
    Subset,
    fitted_rows,
)
from lvlingam.stages.fit.regression import Regression, regress
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.responses import (
    Amount,
    Continuous,
    Count,
    Interval,
    Response,
    SingleIndex,
    Tobit,
)
from lvlingam.stages.prepare.responses import FEW_LEVELS, Responses
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats
from lvlingam.stages.search.explore import PILOT_DEPENDENCE, ordered, starting_orders
from lvlingam.stages.search.fits import Fit, Fits
from lvlingam.stages.search.score import COEFFICIENTS, Score

ORDERING_ROWS, DECIDING_ROWS = 1000, 5000
FEWEST_ROWS = 30  # that a column needs, above 0
# Any column fits a count's distribution once its form is free, so that gain counts only in part,
# unless the column is as skewed to the right as a rate that varies makes it.
FREE_FORM, SKEWED = 0.85, 1.0
LEEWAY = 0.005  # nats a row by which a count may lose, for its fewer assumptions on the effects
LARGE = 20  # from which rounding to whole numbers hardly matters
MISFIT = 0.002  # nats a row
CLEAR = 0.01  # nats a row between a hurdle and a corner


def counts(sample: Sample, given: Responses, constraints: Constraints) -> Responses:
    """The `given` kinds, with counts and amounts in the place of some."""
    sample, kinds = fitted_rows(sample), list(given.kinds)
    columns = [x[~np.isnan(x)] for x in sample.values.T]
    logged = {j for j, _ in sample.logs}
    rivals = {
        j: found
        for j, x in enumerate(columns)
        if j not in logged and (found := _rivals(x, kinds[j]))
    }
    if not rivals:
        return given
    parents = _first_graph(_Rivalry.on(sample, ORDERING_ROWS, given.kinds, rivals), constraints)
    judge, under_limits = _Rivalry.on(sample, DECIDING_ROWS, given.kinds, rivals), None
    for j in rivals:
        kinds[j], censored = judge.best_kind(j, parents[j])
        if censored:  # were it a detection limit, its effects might have passed for its causes
            under_limits = under_limits or _first_graph(Fits(judge.behind), constraints)
            kinds[j] = given.kinds[j] if judge.acts_below_zero(j, under_limits) else kinds[j]
    return Responses(kinds)


def _first_graph(fits: Fits, constraints: Constraints) -> Mapping[int, Parents]:
    score = Score(fits, linear=True, typical=PILOT_DEPENDENCE / 10)
    return ordered(score, constraints, starting_orders(score, constraints, None))[1].parents


def _rivals(x: Floats, kind: Response) -> list[Response]:
    """The kinds that a column's values allow. Their likelihoods are all of the recorded values."""
    if not isinstance(kind, Continuous) or x.min() < 0 or np.count_nonzero(x) < FEWEST_ROWS:
        return []
    levels = np.unique(x)
    if levels[-1] < 2**24 and (levels % 1 == 0).all() and np.gcd.reduce(levels.astype(int)) == 1:
        rating = len(levels) <= FEW_LEVELS and kind.floor is not None and kind.floor > 0
        untestable = _is_large(x) and 1 / len(x) >= MISFIT  # as `_may_be_count` would find
        return [] if rating or untestable else [kind, Count.of(x)]
    return _amounts(x, kind)


def _is_large(x: Floats) -> bool:
    return bool(np.nanquantile(x, MANY_ZEROS) >= LARGE)


def _amounts(x: Floats, kind: Continuous) -> list[Response]:
    piled = kind.floor == 0 and np.mean(x == 0) >= MANY_ZEROS and len(np.unique(x)) > FEW_LEVELS
    return [Amount.of(x), Tobit.of(x)] if piled else []


@dataclass(kw_only=True)
class _Rivalry(Fits):
    """Fits in which a column has the best of its `rivals`. Causes act by their recorded values."""

    rivals: dict[int, list[Response]]
    recorded: Floats  # (p, n), in the data's units
    behind: Observations  # the same rows under the additive kinds, with the values behind the cells
    _best: dict[tuple[Slot, ...], Fit] = field(default_factory=dict, init=False)

    @classmethod
    def on(
        cls, sample: Sample, rows: int, kinds: Sequence[Response], rivals: dict[int, list[Response]]
    ) -> "_Rivalry":
        sample, rng = sample.take(scattered(len(sample.values), rows)), np.random.default_rng(0)
        exact = [rivals[j][-1] if j in rivals else kind for j, kind in enumerate(kinds)]
        data, behind = completed(sample, exact, rng), completed(sample, kinds, rng)
        return cls(data, rivals=rivals, recorded=sample.values.T, behind=behind)

    def regression(self, slots: tuple[Slot, ...], variables: Sequence[int]) -> Fit:
        if (child := slots[0].child) not in self.rivals:
            return super().regression(slots, variables)
        if slots not in self._best:
            rows = self._rows(slots)
            fits = (self._fit(kind, slots, rows) for kind in self.rivals[child])
            best = min(fits, key=lambda fit: fit.loss)
            self._best[slots] = self.of(best.district, best.loss, best.noise[None], rows)
        return self._best[slots]

    def best_kind(self, child: int, parents: Parents) -> tuple[Response, bool]:
        """With curves and scales where they pay. Also whether a limit at 0 would fit as well."""
        kind, slots, count = (
            self.behind.responses[child],
            _line(child, parents),
            self.rivals[child][-1],
        )
        assert isinstance(kind, Continuous)
        possible = isinstance(count, Count) and self._may_be_count(count, slots)
        if possible and self._least_loss(count, slots) < self._least_loss(kind, slots):
            return count, False
        if not (amounts := _amounts(self.recorded[child][~np.isnan(self.recorded[child])], kind)):
            return kind, False
        hurdle, corner = (self._least_loss(each, slots) for each in amounts)
        censored = isinstance(kind, Interval) and 0 in kind.levels and corner < hurdle + CLEAR
        # Where the causes say little, a hurdle imitates a corner better than the other way round.
        return amounts[1 if corner < hurdle - CLEAR else 0], censored

    def _may_be_count(self, count: Count, slots: tuple[Slot, ...]) -> bool:
        """Large whole numbers are mostly measurements, whose noise may also grow with their mean.

        So those must fit a count's distribution, and not only fit it better.
        """
        x, rows = self.recorded[slots[0].child], self._rows(slots)
        if not _is_large(x):
            return True
        fit = self._fit(count, slots, rows)
        misfit = fit.form + self._dependence(fit.district, fit.noise[None], rows)
        return misfit + 1 / len(fit.noise) < MISFIT  # which few rows cannot show

    def _rows(self, slots: Sequence[Slot]) -> Subset:
        child = slots[0].child
        return self.data.usual([child], self.data.complete([child, *(s.cause for s in slots[1:])]))

    def _least_loss(self, kind: Response, line: tuple[Slot, ...]) -> float:
        rows, edges = self._rows(line), line[1:]
        curves = [s._replace(kind="curve") for s in edges if not self.data.two_valued[s.cause]]
        scales = [s._replace(kind="scale") for s in edges if kind.additive]
        price = Score(self).price(self.data.count)
        return min(
            self._fit(kind, (*line, *forms), rows).loss
            + price * sum(COEFFICIENTS[slot.kind] for slot in forms)
            for forms in {(), (*curves,), (*scales,), (*curves, *scales)}
        )

    def _fit(self, kind: Response, slots: Sequence[Slot], rows: Subset) -> Regression:
        child, responses, values = slots[0].child, list(self.data.responses), self.data.values
        responses[child] = kind
        if isinstance(kind, SingleIndex):
            fit = self._regress(replace(self.data, responses=responses), slots, rows)
            x = values[child, rows]
            withheld = (1 - FREE_FORM) * (float(np.mean(x**3)) < SKEWED)
            return replace(fit, loss=fit.loss + withheld * fit.form - LEEWAY)
        behind, values = self.behind, values.copy()
        drawn = behind.centre[child] + behind.unit[child] * behind.values[child].astype(float)
        values[child] = (drawn - self.data.centre[child]) / self.data.unit[child]
        data = replace(self.data, responses=responses, values=values)
        return _rounded(data, regress(data, slots, rows, robust=True), self.recorded[child], rows)

    def acts_below_zero(self, cause: int, parents: Mapping[int, Parents]) -> bool:
        """Whether a column's effects respond to a value hidden behind its zeros.

        Then they jump at 0, whatever curve they follow above it, or else within the zeros they vary
        with the column's own causes.
        """
        splines, x = self.data.splines.copy(), (self.data.values + self.data.baseline)[cause]
        splines[cause] = Basis.of(x)(x)  # which has no step
        data, zero = replace(self.data, splines=splines), self.recorded[cause] == 0
        depths = [zero, *(zero * data.values[i] for i in parents[cause])]
        gain, terms = 0.0, 0
        for child in (j for j, own in parents.items() if cause in own):
            others = sorted({*parents[child], *parents[cause]} - {child})
            slots = [*_line(child, others), Slot(child, "curve", cause)]
            rows = self._rows(slots)
            gain += _score_test(regress(data, slots, rows, robust=True), np.array(depths)[:, rows])
            terms += len(depths)
        return gain > terms * np.log(data.count)


def _line(child: int, parents: Sequence[int]) -> tuple[Slot, ...]:
    return Slot(child, "intercept"), *(Slot(child, "edge", i) for i in parents)


def _rounded(data: Observations, fit: Regression, recorded: Floats, rows: Subset) -> Regression:
    """An additive fit, with the loss of the whole numbers that its values round to."""
    [child], [density], x = fit.district.members, fit.district.densities, recorded[rows]
    floor, ceiling = data.responses[child].limits
    ends = np.array(
        [np.where(x <= floor, -np.inf, x - 0.5), np.where(x >= ceiling, np.inf, x + 0.5)]
    )
    [noise], [log_scale] = fit.district.residuals(data, rows)
    drawn = data.values[child, rows] + data.baseline[child, rows]
    gaps = ((ends - data.centre[child]) / data.unit[child] - drawn) * np.exp(-log_scale)
    low, high = density.cdf(noise + gaps)
    loss = -np.nanmean(np.log(np.maximum(high - low, 1e-12))) + density.dof / len(x)
    return replace(fit, loss=float(loss))


def _score_test(fit: Regression, added: Floats | Bools) -> float:
    """Rao's χ² for more columns (k, n) in a regression, robust to unequal variances."""
    root = np.sqrt(fit.weights)
    added = added - np.linalg.lstsq((fit.design * root).T, (added * root).T)[0].T @ fit.design
    scores = added * fit.pull
    return float(scores.sum(axis=1) @ np.linalg.pinv(scores @ scores.T) @ scores.sum(axis=1))
