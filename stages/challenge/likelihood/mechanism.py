"""How one variable follows from its parents, with no latent: x = m(parents) + s(parents) · e.

The mean m is a line or a spline in each parent, log s is constant or varies with some of them, and
e has any density. So the negative log-likelihood of a row, the *loss*, is e's entropy plus log s.
A 0/1 variable is a logistic regression instead.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import digamma, expit, logit, ndtr

from lvlingam.stages.challenge.likelihood.rows import CURVE_TERMS, SCALE_TERMS, Rows
from lvlingam.stages.records import Floats

# Noise of this many deviations is added to e. Finer detail would reward ties and lucky rounding.
RESOLUTION = 0.03
TAILS = 4.0  # the degrees of freedom of the t weights that m and s are fitted with
STEPS = 3  # of reweighting, after which the loss hardly moves

Parents = tuple[int, ...]  # in ascending order


@dataclass(frozen=True)
class Family:
    """A variable, its parents, and those of them that act through a curve or on its scale."""

    child: int
    parents: Parents = ()
    curved: Parents = ()
    scaled: Parents = ()

    def mean_design(self, rows: Rows) -> Floats:
        """Shape (terms, n): a constant, each parent, then each curve's terms."""
        curves = rows.terms[list(self.curved), :CURVE_TERMS].reshape(-1, rows.count)
        return np.concatenate([_ones(rows.count), rows.values[list(self.parents)], curves])

    def scale_design(self, rows: Rows, residual: Floats) -> Floats:
        """Shape (terms, n): a constant, each scale's terms, then any volatility."""
        terms = rows.terms[list(self.scaled), CURVE_TERMS:].reshape(-1, rows.count)
        return np.concatenate([_ones(rows.count), terms, rows.volatility(residual)])


@dataclass(frozen=True)
class Mechanism:
    """A family's coefficients, on the columns of its two designs."""

    family: Family
    loss: float
    mean: Floats
    log_scale: Floats

    @property
    def curves(self) -> dict[int, Floats]:
        terms = self.mean[1 + len(self.family.parents) :].reshape(-1, CURVE_TERMS)
        return dict(zip(self.family.curved, terms.astype(float), strict=True))

    @property
    def scales(self) -> dict[int, Floats]:
        terms = self.log_scale[1 : 1 + SCALE_TERMS * len(self.family.scaled)]
        return dict(zip(self.family.scaled, terms.reshape(-1, SCALE_TERMS), strict=True))

    @property
    def volatility(self) -> float:
        return float(self.log_scale[1 + SCALE_TERMS * len(self.family.scaled) :].sum())

    def log_odds(self, rows: Rows) -> Floats:
        """Of a 0/1 variable, shape (n,)."""
        levels = self.log_scale[0] * rows.levels[self.family.child]
        return self.mean @ self.family.mean_design(rows) + levels

    def noise(self, rows: Rows) -> Floats:
        """e, shape (n,). For a 0/1 variable, a draw of the logistic noise that decided it."""
        family, child = self.family, self.family.child
        if rows.binary[child]:
            cut, share = expit(-self.log_odds(rows).astype(float)), ndtr(rows.dither[child])
            drawn = np.where(rows.recorded[child], cut + (1 - cut) * share, cut * share)
            return logit(drawn.clip(1e-9, 1 - 1e-9))
        residual = rows.values[child] - self.mean @ family.mean_design(rows)
        return residual * np.exp(-self.log_scale @ family.scale_design(rows, residual))


def fit_mechanism(rows: Rows, family: Family) -> tuple[Mechanism, Floats]:
    """Iteratively reweighted least squares. Also returns the residual, shape (n,)."""
    if rows.binary[family.child]:
        mechanism = _logistic(rows, family)
        return mechanism, rows.recorded[family.child] - expit(mechanism.log_odds(rows))
    y, design = rows.values[family.child], family.mean_design(rows)
    mean = _solved(design @ design.T, design @ y)
    residual = y - mean @ design
    scales = family.scale_design(rows, residual)
    log_scale, varies = np.zeros(len(scales), np.float32), len(scales) > 1
    log_scale[0] = np.log(np.abs(residual).mean() + 1e-6)
    gram, inverse = scales @ scales.T, np.exp(-log_scale[0])
    for _ in range(STEPS + varies):
        squares = np.square(residual * inverse)
        pull = _solved(gram, scales @ ((TAILS + 1) * squares / (TAILS + squares) - 1))
        log_scale += pull * ((TAILS + 3) / (2 * TAILS))  # Fisher scoring
        inverse = np.exp(-log_scale @ scales if varies else -log_scale[0])
        weighted = design * (inverse * inverse / (TAILS + np.square(residual * inverse)))
        mean += _solved(weighted @ design.T, weighted @ residual)
        residual = y - mean @ design
    noise = residual * inverse
    loss = entropy(noise + RESOLUTION * rows.dither[family.child]) + (log_scale @ scales).mean()
    return Mechanism(family, float(loss), mean, log_scale), noise


def form_gains(rows: Rows, family: Family, noise: Floats) -> tuple[Floats, Floats]:
    """Score tests: the loss that a curve in each parent, and a scale in each, should save."""
    pull = noise if rows.binary[family.child] else noise / (TAILS + noise * noise)
    scores = np.stack([pull, pull * noise])
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= scores.std(axis=1, keepdims=True) + 1e-12
    parents = list(family.parents)
    gains = (rows.terms[parents] @ scores.T / rows.count) ** 2 / 2
    gains[rows.binary[parents]] *= (np.arange(gains.shape[1]) == CURVE_TERMS)[:, None]  # two points
    curves, scales = gains[:, :CURVE_TERMS, 0].sum(axis=1), gains[:, CURVE_TERMS:, 1].sum(axis=1)
    return curves, scales * ~rows.binary[family.child]


def entropy(values: Floats) -> float:
    """Vasicek's spacing estimate, with windows that narrow in the tails."""
    low, high, offset = _windows(len(values))
    ordered = np.sort(values)
    return float(np.log(ordered[high] - ordered[low] + 1e-7).mean()) + offset


@cache
def _windows(count: int) -> tuple[np.ndarray, np.ndarray, float]:
    ranks = np.arange(count)
    reach = np.minimum(np.minimum(ranks, ranks[::-1]) // 2 + 1, int(np.sqrt(count) / 1.5))
    low, high = np.maximum(ranks - reach, 0), np.minimum(ranks + reach, count - 1)
    return low, high, float(digamma(count + 1) - digamma(high - low).mean())


def _logistic(rows: Rows, family: Family) -> Mechanism:
    """What groups and earlier rows predict is one more term, kept in place of the scale."""
    y = rows.recorded[family.child]
    design = np.vstack([family.mean_design(rows), rows.levels[family.child]])
    beta, ridge = np.zeros(len(design), np.float32), 0.05 * np.eye(len(design))
    for _ in range(8):
        chance = expit(beta @ design)
        curvature = (design * (chance * (1 - chance))) @ design.T + ridge
        beta += _solved(curvature, design @ (y - chance) - ridge @ beta)
    loss = np.logaddexp(0, (1 - 2 * y) * (beta @ design)).mean()
    return Mechanism(family, float(loss), beta[:-1], beta[-1:])


def _solved(gram: Floats, right: Floats) -> Floats:
    gram = gram.astype(np.float64)
    gram.flat[:: len(gram) + 1] += 1e-5 * gram.diagonal() + 1e-3
    _, solution, failed = dposv(gram, right)
    return (np.linalg.lstsq(gram, right)[0] if failed else solution).astype(np.float32)


@cache
def _ones(count: int) -> Floats:
    return np.ones((1, count), np.float32)
