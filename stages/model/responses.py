"""How a column records the value y of its equation. Each kind of column is one class.

Values are on the prepared scale, that is, after any logarithm.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from lvlingam.stages.model.density import Density
from lvlingam.stages.model.distributions import Gamma, NegativeBinomial
from lvlingam.stages.records import Floats

RAREST = 1e-15  # the least chance of a tail that is told from none


class Summed(ABC):
    """A response that records y = predictor + noise."""

    @abstractmethod
    def bounds(self, recorded: Floats) -> tuple[Floats, Floats]:
        """The interval in which y lay, apart from any sensor's error. NaN for a missing cell."""

    def value(self, predictor: Floats, noise: Floats) -> Floats:
        return predictor + noise

    def noise_bounds(self, recorded: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        low, high = self.bounds(recorded)
        return low - predictor, high - predictor


@dataclass(frozen=True, kw_only=True)
class Continuous(Summed):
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
class Bernoulli(Summed):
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


@dataclass(frozen=True, kw_only=True)
class SingleIndex(ABC):
    """x ≥ 0 has a distribution F that depends on its causes through one predictor η.

    η has about the scale of the standardised column. The noise e picks a quantile of F:
    x = F⁻¹(Φ(offset + e / spread) | η). So e is Gaussian where F is right, and otherwise its
    density corrects F's form. Effects respond to x itself.
    """

    unit: float  # the column's standard deviation
    shape: list[float]  # F's other parameters. The first says how the mean bends with η.
    offset: float = 0.0  # the mean normal score, so that e has mean 0

    additive: ClassVar[bool] = False
    smooth: ClassVar[bool] = False
    error: ClassVar[float] = 0.0
    limits: ClassVar[tuple[float, float]] = (0.0, np.inf)
    # The deviations of a weak Gaussian prior on the shape, for whatever the rows leave open.
    prior: ClassVar[tuple[float, ...]]

    @abstractmethod
    def scores(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood, and a stack of its derivatives: by η, then by the `shape`."""

    @abstractmethod
    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of x."""

    @abstractmethod
    def information(self, predictor: Floats) -> Floats:
        """Roughly Fisher's, about η."""

    @abstractmethod
    def chances(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """P(X < x) and P(X ≤ x)."""

    @abstractmethod
    def quantile(self, chance: Floats, predictor: Floats) -> Floats:
        """F⁻¹."""

    def shaped(self, shape: Iterable[float]) -> Self:
        return replace(self, shape=[float(value) for value in shape])

    def outcome(self, recorded: Floats) -> Floats:
        return np.maximum(recorded, 0)

    def mean(self, predictor: Floats) -> Floats:
        return self.moments(predictor)[0]

    def loglik(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood, its derivative by η, and the `information`."""
        loglik, scores = self.scores(outcome, predictor)
        return loglik, scores[0], self.information(predictor)

    @cached_property
    def spread(self) -> float:
        """The change in η that moves a typical x as far as one deviation of its noise does."""
        return float(self.information(np.zeros(1))[0] ** -0.5)

    @property
    def noise(self) -> Density:
        """That of e, where F is right."""
        return Density.gaussian(0.0, self.spread**2)

    def scale(self, predictor: Floats) -> Floats:
        """The same at some η, over the `spread`. It is held near 1 where x hardly responds."""
        return np.minimum(self.information(predictor) ** -0.5 / self.spread, 3.0)

    def noise_bounds(self, recorded: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """The interval in which e lay."""
        low, high = (
            self.spread * (normal_scores(chance) - self.offset)
            for chance in self.chances(self.outcome(recorded), predictor)
        )
        return np.where(recorded > 0, low, -np.inf), high

    def value(self, predictor: Floats, noise: Floats) -> Floats:
        chance = ndtr(self.offset + noise / self.spread)
        return self.quantile(np.clip(chance, RAREST, 1 - RAREST), predictor)

    def record(self, y: Floats) -> Floats:
        return np.maximum(y, 0)

    def passed_on(self, y: Floats) -> Floats:
        return self.record(y)


@dataclass(frozen=True, kw_only=True)
class TwoPart(SingleIndex):
    """x is 0 with chance expit(−a − bη), and otherwise from the `family`, with mean μ and size r.

        μ = level · log(1 + (eˢ − 1) · exp(cν)) / s,   ν = η · unit / level,   c = s / (1 − e⁻ˢ)
        r = exp(−d − g · log(μ / level))

    The link is a softplus that runs from μ = level · exp(ν) at s = 0 to μ = level · (1 + ν) at
    s = ∞. The shape is (log s, d, g, a, b).
    """

    level: float  # μ at η = 0

    family: ClassVar[type[NegativeBinomial] | type[Gamma]]
    prior: ClassVar[tuple[float, ...]] = (6.0, 8.0, 1.5, 8.0, 8.0)

    def scores(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        growth, by_predictor, by_bend = self._link(predictor)
        loglik, by_mean, by_size = self.family.scores(outcome, *self._mean_and_size(growth))
        odds = self._log_odds(predictor)
        log_chance, zero = -_softplus(-odds), outcome == 0
        # A zero may have come from either part. `share` is the chance that it was the family.
        either = _softplus(odds + loglik)
        share = np.where(zero, -np.expm1(-either), 1)
        loglik = log_chance + np.where(zero, either - odds, loglik)
        by_size, by_odds = share * by_size, share - np.exp(log_chance)
        by_growth = share * by_mean - self.shape[2] * by_size
        by_shape = [by_growth * by_bend, -by_size, -by_size * growth, by_odds, by_odds * predictor]
        return loglik, np.array([by_growth * by_predictor + self.shape[4] * by_odds, *by_shape])

    def mean(self, predictor: Floats) -> Floats:
        predictor = np.asarray(predictor, float)
        s, u = self._argument(predictor)
        return self._chance(predictor) * _softplus(u) * (self.level / s)

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        chance, mean, size = self._parts(predictor)
        return chance * mean, chance * (self.family.variance(mean, size) + (1 - chance) * mean**2)

    def information(self, predictor: Floats) -> Floats:
        predictor = np.asarray(predictor, float)
        growth, slope, _ = self._link(predictor)
        chance, (mean, size) = self._chance(predictor), self._mean_and_size(growth)
        within = np.square(slope * mean) / self.family.variance(mean, size)
        return chance * (within + (1 - chance) * self.shape[4] ** 2) + 1e-6

    def chances(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        chance, mean, size = self._parts(predictor)
        low, high = (1 - chance * (1 - x) for x in self.family.chances(outcome, mean, size))
        return np.where(outcome > 0, low, 0.0), high

    def quantile(self, chance: Floats, predictor: Floats) -> Floats:
        drawn, mean, size = self._parts(predictor)
        return self.family.quantile((1 - (1 - chance) / drawn).clip(0, 1 - RAREST), mean, size)

    def _parts(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """The chance of a draw from the family, and that draw's mean and size."""
        predictor = np.asarray(predictor, float)
        s, u = self._argument(predictor)
        return self._chance(predictor), *self._mean_and_size(np.log(_softplus(u) / s))

    def _chance(self, predictor: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-self._log_odds(predictor), -math.log(RAREST))))

    def _log_odds(self, predictor: Floats) -> Floats:
        return self.shape[3] + self.shape[4] * predictor

    def _mean_and_size(self, growth: Floats) -> tuple[Floats, Floats]:
        log_size = np.clip(-self.shape[1] - self.shape[2] * growth, -7, 16)
        return self.level * np.exp(growth), np.exp(log_size)

    def _link(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """log(μ / level), and its derivatives by η and by log s."""
        s, u = self._argument(predictor)
        rest, ratio, softplus = -math.expm1(-s), self.unit / self.level, _softplus(u)
        rate = np.exp(u - softplus) / softplus * (s / rest)
        by_bend = rate * (1 + predictor * (ratio * (1 - s * math.exp(-s) / rest))) - 1
        return np.log(softplus / s), rate * ratio, by_bend

    def _argument(self, predictor: Floats) -> tuple[float, Floats]:
        """s, and the u for which μ = level · log(1 + eᵘ) / s."""
        s = math.exp(min(max(self.shape[0], -12), 5))
        rest = -math.expm1(-s)
        u = s + math.log(rest) + s / rest * self.unit / self.level * predictor
        return s, np.maximum(u, math.log(s) - 20)


@dataclass(frozen=True, kw_only=True)
class Count(TwoPart):
    """A zero-inflated negative binomial. It holds the Poisson, and the NB1 and NB2 regressions."""

    kind: str = "count"

    family: ClassVar[type[NegativeBinomial]] = NegativeBinomial

    @classmethod
    def of(cls, x: Floats) -> "Count":
        """With a shape to start a fit from."""
        mean, variance = float(x.mean()), float(x.var())
        dispersion = max(variance - mean, 0.2 * mean) / mean**2 / 2
        shape = [0.0, np.log(dispersion), 0.0, -logit((np.mean(x == 0) + 1e-3) / 4), 0.0]
        return cls(unit=variance**0.5, level=mean, shape=[]).shaped(shape)


@dataclass(frozen=True, kw_only=True)
class Amount(TwoPart):
    """A hurdle model: a logistic regression for x > 0, and a gamma regression for how much."""

    kind: str = "amount"

    family: ClassVar[type[Gamma]] = Gamma

    @classmethod
    def of(cls, x: Floats) -> "Amount":
        """With a shape to start a fit from."""
        level = float(x[x > 0].mean())
        shape = [0.0, np.log(x[x > 0].var() / level**2 + 1e-3), 0.0, logit(np.mean(x > 0)), 0.0]
        return cls(unit=float(x.std()), level=level, shape=[]).shaped(shape)


@dataclass(frozen=True, kw_only=True)
class Tobit(SingleIndex):
    """x = unit · max(η + σw, 0): a corner solution, whose zeros are real.

    sinh(δ · arsinh w − ε) is logistic, so that ε skews w and δ sets its tails (Jones and Pewsey's
    transformation). The shape is (log σ, ε, log δ).
    """

    kind: str = "tobit"

    prior: ClassVar[tuple[float, ...]] = (3.0, 0.5, 0.5)

    @classmethod
    def of(cls, x: Floats) -> "Tobit":
        """With a shape to start a fit from."""
        return cls(unit=float(x.std()), shape=[-0.5, 0.0, 0.0])

    def scores(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        (sigma, _, delta), positive = self._parameters, outcome > 0
        w, angle = self._angle(outcome, predictor)
        z, cosh, squares = np.sinh(angle), np.cosh(angle), 1 + w * w
        log_below = -_softplus(-z)
        below = np.exp(np.maximum(log_below, -60))
        jacobian = np.log(delta * cosh / (np.sqrt(squares) * sigma * self.unit))
        loglik = log_below + positive * (log_below - z + jacobian)
        by_angle = (1 - below) * cosh + positive * (z / cosh - below * cosh)
        by_w = by_angle * delta / np.sqrt(squares) - positive * w / squares
        by_tails = by_angle * (angle + self.shape[1]) + positive
        return loglik, np.array([-by_w / sigma, -by_w * w - positive, -by_angle, by_tails])

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        noise, x = self._noise, np.asarray(predictor, float)
        tails = np.cumsum(noise[::-1] ** np.arange(3)[:, None], axis=1) / len(noise)
        above = len(noise) - np.searchsorted(noise, -x)
        share, first, second = np.pad(tails, [(0, 0), (1, 0)])[:, above]
        mean = share * x + first
        variance = share * x * x + 2 * first * x + second - mean * mean
        return self.unit * mean, self.unit**2 * variance.clip(0)

    def information(self, predictor: Floats) -> Floats:
        share = 1 - self.chances(np.zeros(1), predictor)[1]
        return share * (2 - share) / self.spread**2 + 1e-6

    @cached_property
    def spread(self) -> float:
        return float(self._noise.std())

    def chances(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        below = expit(np.sinh(self._angle(outcome, np.asarray(predictor, float))[1]))
        return below * (outcome > 0), below

    def quantile(self, chance: Floats, predictor: Floats) -> Floats:
        return self.unit * np.maximum(predictor + self._noise_at(chance), 0)

    @property
    def _parameters(self) -> tuple[float, float, float]:
        """σ, ε and δ."""
        scale, skew, tails = np.clip(self.shape, [-10, -5, -1.5], [5, 5, 1.5]).tolist()
        return math.exp(scale), skew, math.exp(tails)

    def _angle(self, outcome: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """w, and δ · arsinh w − ε."""
        sigma, skew, delta = self._parameters
        w = (outcome / self.unit - predictor) / sigma
        return w, np.clip(delta * np.arcsinh(w) - skew, -25, 25)

    def _noise_at(self, chance: Floats) -> Floats:
        sigma, skew, delta = self._parameters
        return sigma * np.sinh((np.arcsinh(logit(chance)) + skew) / delta)

    @cached_property
    def _noise(self) -> Floats:
        """Evenly spaced quantiles of σw."""
        return self._noise_at((np.arange(4000) + 0.5) / 4000)


def _softplus(x: Floats) -> Floats:
    """log(1 + eˣ). NumPy's `logaddexp` is not vectorised."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.minimum(np.abs(x), 60)))


def normal_scores(chances: Floats) -> Floats:
    return ndtri(np.clip(chances, RAREST, 1 - RAREST))


Response = Continuous | Interval | Bernoulli | Contrast | Count | Amount | Tobit


def acting_with(responses: Sequence[Response], cause: int) -> list[int]:
    """A cause itself, or for a contrast all those of its category."""
    response = responses[cause]
    return response.together if isinstance(response, Contrast) else [cause]
