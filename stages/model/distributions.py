"""The distributions behind counts and amounts. Each has a `mean` and a `size`, which may be arrays.

A size is the reciprocal of a dispersion, so a large one makes a negative binomial a Poisson.
Likelihoods are in the saddle-point form, whose terms stay small. So single precision is enough,
which is several times faster than the gamma function.
"""

import numpy as np
from scipy.special import betainc, gammainc, gammaincinv

from lvlingam.stages.compiled import compiled
from lvlingam.stages.records import Floats

NEARLY_ALL = -1 + 1e-7  # as near to −1 as single precision tells
MOST_SUMMED = 150.0  # a count with a larger mean or deviation is drawn as a rounded gamma variable


class NegativeBinomial:
    """On 0, 1, 2, ..., with variance mean + mean² / size."""

    @staticmethod
    def scores(x: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
        """log P(x), and its derivatives by the logs of the mean and of the size."""
        x, mean, size = np.broadcast_arrays(x, mean, size)
        excess = (x - mean) / (size + mean)
        loglik, by_mean = size * np.log1p(np.maximum(excess, NEARLY_ALL)), size * excess
        by_size = loglik - by_mean
        some = np.nonzero(x > 0)  # the other terms vanish at 0
        x, size = x[some], size[some]
        at_size, at_sum = _stirling(size), _stirling_from_one(x + size)
        rest = x * np.log1p(np.maximum(-by_mean[some] / x, NEARLY_ALL)) + at_sum[0] - at_size[0]
        rest -= np.log(2 * np.pi * x * (1 + x / size)) / 2 + _stirling_from_one(x)[0]
        loglik[some] += rest
        by_size[some] += x / (x + size) / 2 + size * (at_sum[1] - at_size[1])
        return loglik, by_mean, by_size

    @staticmethod
    def variance(mean: Floats, size: Floats) -> Floats:
        return mean + mean * mean / size

    @staticmethod
    def chances(x: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """P(X < x) and P(X ≤ x)."""
        x, mean, size = np.broadcast_arrays(np.nan_to_num(x).astype(float).round(), mean, size)
        small, found = (x < 2 * MOST_SUMMED) & (mean < 2 * MOST_SUMMED), np.empty((2, *x.shape))
        found[:, small] = _summed_to(x[small], mean[small], size[small])
        x, mean, size = x[~small], mean[~small], size[~small]
        found[:, ~small] = betainc(size, [x.clip(1e-300), x + 1], size / (size + mean))
        return found[0], found[1]

    @classmethod
    def quantile(cls, chance: Floats, mean: Floats, size: Floats) -> Floats:
        chance, mean, size = np.broadcast_arrays(chance, mean, size)
        variance, found = cls.variance(mean, size), np.empty(chance.shape)
        small = (mean < MOST_SUMMED) & (variance < MOST_SUMMED**2)
        found[small] = _summed_until(chance[small], mean[small], size[small])
        mean, variance = mean[~small], variance[~small]
        found[~small] = Gamma.quantile(chance[~small], mean, mean * mean / variance).round()
        return found


class Gamma:
    """Above 0, with variance mean² / size."""

    @staticmethod
    def scores(x: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density, and its derivatives by the logs of the mean and of the size."""
        positive = np.where(x > 0, x, 1.0)
        ratio, at_size = positive / mean, _stirling(size)
        exponent = size * (np.log(ratio) - ratio + 1)
        loglik = exponent + np.log(size / (2 * np.pi)) / 2 - at_size[0] - np.log(positive)
        by_size = exponent + 0.5 - size * at_size[1]
        return np.where(x > 0, loglik, -1e4), size * (ratio - 1), by_size

    @staticmethod
    def variance(mean: Floats, size: Floats) -> Floats:
        return mean * mean / size

    @staticmethod
    def chances(x: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        below = gammainc(size, size * x.clip(0) / mean)
        return below, below

    @staticmethod
    def quantile(chance: Floats, mean: Floats, size: Floats) -> Floats:
        return gammaincinv(size, chance) * mean / size


def _stirling(z: Floats) -> tuple[Floats, Floats]:
    """log Γ(z) less Stirling's formula, and its derivative, each to within 10⁻⁴."""
    (remainder, slope), log = _stirling_from_one(z + 1), np.log1p(1 / z)
    return remainder + (z + 0.5) * log - 1, slope + log - (z + 0.5) / (z * (z + 1))


def _stirling_from_one(z: Floats) -> tuple[Floats, Floats]:
    """The same for z ≥ 1, by Stieltjes's continued fraction."""
    remainder = 1 / 12 / (z + 1 / 30 / (z + 53 / 210 / (z + 195 / 371 / z)))
    return remainder, remainder * remainder * (0.4 / (z * z + 0.5) - 12)


@compiled
def _summed_to(counts: Floats, means: Floats, sizes: Floats) -> Floats:
    """The negative binomial's probabilities added up below each count, and through it."""
    found = np.empty((2, len(counts)))
    for i in range(len(counts)):
        size, share = sizes[i], means[i] / (sizes[i] + means[i])
        total, term = 0.0, np.exp(-size * np.log1p(means[i] / size))
        for count in range(int(counts[i])):
            total += term
            term *= (count + size) / (count + 1) * share
        found[0, i], found[1, i] = total, total + term
    return found


@compiled
def _summed_until(chances: Floats, means: Floats, sizes: Floats) -> Floats:
    """The least counts at which the negative binomial's probabilities add up to the `chances`."""
    found = np.empty(len(chances))
    for i in range(len(chances)):
        mean, size, count = means[i], sizes[i], 0.0
        total = term = np.exp(-size * np.log1p(mean / size))
        while total < chances[i] and (term > 1e-17 or count < mean):
            term *= (count + size) / (count + 1) * mean / (size + mean)
            total += term
            count += 1
        found[i] = count
    return found
