"""The one score: a quasi-likelihood BIC in nats a row, summed over districts. Lower is better.

    score = loss + price · (the number of coefficients) + each edge's margin for measurement error
    price = (log n + 2 log(p / 2)) / 2n + a · (the district's dependence) + b · (the typical one)

The first part of the price is the extended BIC's. The rest is an overdispersion: where the noise
stays dependent on the causes, false terms gain in proportion, however many rows there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lvlingam.stages.fit.district import District, Parents
from lvlingam.stages.fit.observations import CURVE_DOF, SCALE_DOF, Observations, Slot
from lvlingam.stages.model.responses import Contrast
from lvlingam.stages.records import Floats
from lvlingam.stages.search.fits import Fit, Fits
from lvlingam.stages.search.stepwise import stepwise

OWN_DEPENDENCE, TYPICAL_DEPENDENCE = 1.5, 0.5  # a and b
# A curve's or a scale's coefficients are not chosen among many causes, so they cost a little less.
COEFFICIENTS = {
    "intercept": 0,
    "edge": 1,
    "loading": 1,
    "curve": 0.8 * CURVE_DOF,
    "scale": 0.8 * SCALE_DOF,
}
# With this share of a price for each further contrast, a category enters by chance about as seldom
# as one edge does (the tails of χ²).
FURTHER_CONTRAST = 0.25
MEASUREMENT_ERROR = 0.2  # the share of what no other column explains of one, that may be its error
SCREENING = 0.8  # least squares proposes the parents that save this share of an edge's price


def edge_price(rows: int, width: int) -> float:
    """The extended BIC's, on the scale of χ²."""
    return float(np.log(rows) + 2 * np.log(max(width / 2, 1)))


@dataclass(frozen=True)
class Scored:
    """A fitted district."""

    district: District
    score: float
    dependence: float  # that it leaves among its sources and their causes, in nats a row
    gaps: dict[Slot, float] = field(default_factory=dict)  # the score's rise without each term


@dataclass
class Score:
    """Prices the fits on one set of rows."""

    fits: Fits
    penalty: float = 1.0
    linear: bool = False  # whether to do without curves and scales
    typical: float = 0.0  # the dependence that a typical equation of this table leaves
    _families: dict[tuple[int, Parents], Scored] = field(default_factory=dict, init=False)

    def price(self, rows: int, dependence: float = 0.0) -> float:
        """Of one coefficient, in a district that is fitted to so many rows."""
        bic = edge_price(rows, self.width) / (2 * rows)
        excess = OWN_DEPENDENCE * dependence + TYPICAL_DEPENDENCE * self.typical
        return self.penalty * (bic + excess)

    def log_odds(self, gap: float) -> float:
        """What a gap in score is worth as evidence. As in `refine`, a price is worth about 3."""
        return 3 * gap * self.penalty / self.price(self.data.count, self.typical)

    def costs(self, district: District, price: float) -> dict[Slot, float]:
        """What each term adds to the score."""
        costs = {slot: price * COEFFICIENTS[slot.kind] for slot in district.coefficients}
        for slot in costs if self._categories else ():
            if slot.kind == "edge" and (size := len(self._categories.get(slot.cause, ()))):
                costs[slot] *= (1 + FURTHER_CONTRAST * (size - 1)) / size
        for j in district.members:
            if len(parents := district.causes(j)) > 1:
                for i, margin in zip(parents, self._margins(j, parents).tolist(), strict=True):
                    costs[Slot(j, "edge", i)] += self.penalty * margin
        return costs

    def _margins(self, child: int, parents: Parents) -> Floats:
        """What each parent could gain from an error in another one alone (errors in variables).

        An error of variance v in parent k moves parent i's slope by P_ik · v · β_k, where P is the
        parents' precision matrix.
        """
        correlation = self.data.correlation[[child, *parents]][:, parents]
        precision = np.linalg.inv(correlation[1:])
        slopes = precision @ correlation[0]
        shifts = precision * (slopes * MEASUREMENT_ERROR * self._uniqueness[list(parents)])
        np.fill_diagonal(shifts, 0)
        left = max(1 - float(correlation[0] @ slopes), 1e-3)
        return np.square(shifts).max(axis=1) / precision.diagonal() / (2 * left)

    def local(self, fit: Fit) -> Scored:
        """The score of one district. The rows of each experiment on it count by their share.

        There a member keeps slopes on its parents only if they pay, as it may have been set freely.
        """
        costs = self.costs(fit.district, self.price(fit.rows, fit.dependence))
        score = fit.share * (fit.loss + sum(costs.values()))
        for each in fit.regimes:
            gain = max(each.saved - each.slopes * self.price(each.rows), 0.0)
            score += each.share * (each.loss - gain)
        return Scored(fit.district, score, fit.dependence)

    def family(self, child: int, parents: Parents) -> Scored:
        """A variable that no latent acts on, with the curves and scales that pay for themselves."""
        if (child, parents) not in self._families:
            self._families[child, parents] = self._best_form(child, parents, (child, *parents))
        return self._families[child, parents]

    def gap(self, child: int, parents: Parents, cause: int) -> float:
        """How far a family's score rises without one parent, on the rows that have them all."""
        fewer = self._without(parents, cause)
        if cause in self.data.incomplete:
            without = self._best_form(child, fewer, (child, *parents))
        else:
            without = self.family(child, fewer)
        return without.score - self.family(child, parents).score

    def select(
        self, child: int, given: Sequence[int], free: Sequence[int]
    ) -> tuple[float, Parents]:
        """Least squares proposes the parents, and the likelihood drops those that it can spare."""
        proposed, _ = stepwise(self.gram, self.width, child, given, free, self.bar)
        parents, kept = tuple(sorted([*given, *proposed])), 0
        if self._categories:  # each is proposed by its strongest contrast, if all of them are free
            wholes = {self._categories.get(i, (i,)): i for i in proposed}
            wholes = {whole: i for whole, i in wholes.items() if set(whole) <= set(free)}
            proposed = [i for i in proposed if i in wholes.values()]
            parents = tuple(sorted({*given}.union(*wholes)))
        for weakest in proposed:
            if self.gap(child, parents, weakest) < 0:
                parents = self._without(parents, weakest)
            elif (kept := kept + 1) == 2:  # the rest are stronger
                break
        return self.family(child, parents).score, parents

    def _without(self, parents: Parents, cause: int) -> Parents:
        gone = self._categories.get(cause, (cause,))
        return tuple(i for i in parents if i not in gone)

    def _best_form(self, child: int, parents: Parents, variables: Sequence[int]) -> Scored:
        slots = (Slot(child, "intercept"), *(Slot(child, "edge", i) for i in parents))
        fits = [line := self.fits.regression(slots, variables)]
        price = np.inf if self.linear else self.price(line.rows)
        if forms := [s for s, gain in line.gains.items() if gain > price * COEFFICIENTS[s.kind]]:
            fits.append(self.fits.regression((*slots, *forms), variables))
        return min(map(self.local, fits), key=lambda each: each.score)

    @property
    def data(self) -> Observations:
        return self.fits.data

    @property
    def width(self) -> int:
        return self.data.width

    @property
    def gram(self) -> Floats:
        return self.data.gram

    @cached_property
    def bar(self) -> float:
        return SCREENING * self.price(self.data.count)

    @cached_property
    def _uniqueness(self) -> Floats:
        uniqueness = 1 / np.linalg.inv(self.data.correlation).diagonal()
        uniqueness[list(self._categories)] = 0  # a contrast is no noisy measurement
        return uniqueness

    @cached_property
    def _categories(self) -> dict[int, Parents]:
        """For each contrast, all those of its category."""
        responses = enumerate(self.data.responses)
        return {j: tuple(each.together) for j, each in responses if isinstance(each, Contrast)}
