"""How a column records the value y of its equation. Each kind of column is one class.

Values are on the prepared scale, that is, after any logarithm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit

from lvlingam.stages.model.density import Density
from lvlingam.stages.records import Floats


@dataclass(frozen=True, kw_only=True)
class Continuous:
    """x = y + the sensor's error, held between any floor and ceiling. Effects respond to y."""

    kind: str = "continuous"
    error: float = 0.0  # the standard deviation of the sensor's Gaussian error
    floor: float | None = None
    ceiling: float | None = None

    additive: ClassVar[bool] = True  # y is a mean plus noise, whose density is to be estimated
    smooth: ClassVar[bool] = True  # x has no steps as y varies

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the column can record."""
        floor, ceiling = self.floor, self.ceiling
        return -np.inf if floor is None else floor, np.inf if ceiling is None else ceiling

    def bounds(self, recorded: Floats) -> tuple[Floats, Floats]:
        """The interval in which y lay, apart from the sensor's error. NaN for a missing cell."""
        return recorded, recorded

    def record(self, y: Floats) -> Floats:
        """What the column would record, for values that hold the sensor's error already."""
        return np.clip(y, self.floor, self.ceiling)

    def passed_on(self, y: Floats) -> Floats:
        """The values that act on the variable's effects."""
        return y

    def expected_passed_on(
        self, recorded: Floats, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and variance of `passed_on`, given the cells, and those of y given the cells."""
        return mean, variance


@dataclass(frozen=True, kw_only=True)
class Interval(Continuous):
    """A rating, a rounded value or a detection limit: x = levels[k] if y lies in its k-th interval.

    Elsewhere x = y. The interval of a level at the floor or the ceiling is open at that end.
    """

    kind: str = "interval"
    levels: list[float]  # ascending
    below: list[float]  # how far each level's interval reaches to either side
    above: list[float]

    smooth: ClassVar[bool] = False

    def bounds(self, recorded: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._ends
        nearest = np.searchsorted((upper[:-1] + lower[1:]) / 2, recorded)
        inside = (lower[nearest] <= recorded) & (recorded <= upper[nearest])
        low, high = (np.where(inside, end[nearest], recorded) for end in (lower, upper))
        return low, high

    def record(self, y: Floats) -> Floats:
        lower, upper = self._ends
        y = super().record(y)
        nearest = np.searchsorted((upper[:-1] + lower[1:]) / 2, y)
        inside = (lower[nearest] <= y) & (y <= upper[nearest])
        return np.where(inside, np.array(self.levels)[nearest], y)

    @property
    def _ends(self) -> tuple[Floats, Floats]:
        lower, upper = np.subtract(self.levels, self.below), np.add(self.levels, self.above)
        if self.floor == self.levels[0]:
            lower[0] = -np.inf
        if self.ceiling == self.levels[-1]:
            upper[-1] = np.inf
        return lower, upper


@dataclass(frozen=True, kw_only=True)
class Bernoulli:
    """x = high if y > 0, and else low. With logistic noise in y, that is a logistic regression.

    Effects respond to x itself.
    """

    kind: str = "bernoulli"
    low: float = 0.0
    high: float = 1.0

    additive: ClassVar[bool] = False
    smooth: ClassVar[bool] = False
    error: ClassVar[float] = 0.0
    # A scale mixture whose distribution function is within 10⁻⁴ of the logistic one.
    noise: ClassVar[Density] = Density(
        [0.25220158, 0.58522506, 0.16257336], [0.0, 0.0, 0.0], [1.21308, 2.99643, 7.55055]
    )

    def bounds(self, recorded: Floats) -> tuple[Floats, Floats]:
        missing = np.where(np.isnan(recorded), np.nan, 0.0)
        high = self.outcome(recorded) > 0
        return np.where(high, 0, -np.inf) + missing, np.where(high, np.inf, 0) + missing

    def record(self, y: Floats) -> Floats:
        return self.passed_on(y)

    def passed_on(self, y: Floats) -> Floats:
        return np.where(y > 0, self.high, self.low)

    def expected_passed_on(
        self, recorded: Floats, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        expected = self.mean(mean * np.sqrt(self.noise.variance / (variance + 1e-300)))
        spread = (expected - self.low) * (self.high - expected)
        missing = np.isnan(recorded)
        return np.where(missing, expected, recorded), missing * spread

    @property
    def limits(self) -> tuple[float, float]:
        return self.low, self.high

    def outcome(self, recorded: Floats) -> Floats:
        """The recorded values as 0 and 1."""
        return np.where(np.isnan(recorded), np.nan, recorded > (self.low + self.high) / 2)

    def mean(self, predictor: Floats) -> Floats:
        """The expected recorded value, given the log odds."""
        return self.low + (self.high - self.low) * expit(predictor)

    def loglik(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """log P(outcome | log odds), its derivative by the log odds, and Fisher's information."""
        chance = expit(predictor)
        loglik = -np.logaddexp(0, (1 - 2 * outcome) * predictor)
        return loglik, outcome - chance, chance * (1 - chance)


@dataclass(frozen=True, kw_only=True)
class Contrast(Bernoulli):
    """1 in the rows of one level of a category, and else 0. Nothing causes it."""

    kind: str = "contrast"
    together: list[int]  # all the category's contrasts, which act on a variable together or not


Response = Continuous | Interval | Bernoulli | Contrast


def acting_with(responses: Sequence[Response], cause: int) -> list[int]:
    """A cause itself, or for a contrast all those of its category."""
    response = responses[cause]
    return response.together if isinstance(response, Contrast) else [cause]
