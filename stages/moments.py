"""Joint moments of a block of rows, and how blocks merge. With them no later stage needs rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from lvlingam.stages import series
from lvlingam.stages.records import Floats, dims

BLOCK_ROWS = 1024


@dataclass(frozen=True)
class Moments:
    """All joint moments of z, where ``x = mean + frame @ z`` makes z about white.

    Raising whitened values to powers keeps order 12 accurate whatever the means, the units and the
    correlations are.
    """

    rows: int
    order: int  # of `moments`
    spread_order: int  # of `spread`
    mean: Floats = dims("variable")
    frame: Floats = dims("variable", "axis")
    moments: Floats = dims("term")
    # Moments that serve only to estimate the cumulants' covariance, so may come from a sample.
    spread: Floats = dims("spread_term")

    @property
    def width(self) -> int:
        return len(self.mean)

    @property
    def covariance(self) -> Floats:
        second = self.moments[series.products(self.width, 1, 1)]
        return self.frame @ (second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:])) @ self.frame.T

    @property
    def scale(self) -> Floats:
        """The columns' standard deviations."""
        return np.sqrt(np.diag(self.covariance))


def summarize(rows: Floats, order: int) -> Moments:
    """The moments of a block of rows, shape (n, p), up to an even `order`."""
    mean = rows.mean(axis=0)
    centred = rows - mean
    frame = whitening_frame(centred.T @ centred / len(rows))
    moments = power_sums(np.linalg.inv(frame) @ centred.T, order) / len(rows)
    return Moments(len(rows), order, order, mean, frame, moments, moments)


def merge(parts: Sequence[Moments]) -> Moments:
    """The moments of several blocks together, in the frame of their pooled covariance."""
    first, rows = parts[0], sum(part.rows for part in parts)
    mean = first.mean + sum((part.mean - first.mean) * (part.rows / rows) for part in parts)
    covariance = np.zeros_like(first.frame)
    for part in parts:
        offset = part.mean - mean
        covariance += (part.covariance + np.outer(offset, offset)) * (part.rows / rows)
    frame = whitening_frame(covariance)
    moments, spread = np.zeros_like(first.moments), np.zeros_like(first.spread)
    for part in parts:
        matrix, shift = np.linalg.solve(frame, part.frame), np.linalg.solve(frame, part.mean - mean)
        share = part.rows / rows
        moments += share * series.transform(part.moments, matrix, part.order, shift)
        spread += share * series.transform(part.spread, matrix, part.spread_order, shift)
    return Moments(rows, first.order, first.spread_order, mean, frame, moments, spread)


def whitening_frame(covariance: Floats) -> Floats:
    """An invertible A with ``A @ A.T`` close to the covariance, even a singular one."""
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T


def power_sums(z: Floats, order: int) -> Floats:
    """Σ over rows of every monomial up to an even `order`; z has shape (p, n).

    With 1 as variable 0, a monomial is a sorted list of `order` variables. Cut in the middle, its
    lower half ends at some variable j and its upper half uses only j and later ones. So one matrix
    product for each j gives every sum exactly once.
    """
    width, half = len(z), order // 2
    powers = series.exponents(width, half)
    padded = np.hstack([half - powers.sum(axis=1, keepdims=True), powers])
    tails = [comb(width - j + half, half) for j in range(width + 1)]
    ends = np.cumsum([comb(j + half - 1, half - 1) for j in range(width, -1, -1)])[::-1]
    cuts = [slice(stop, end) for end, stop in zip(ends, [*ends[1:], 0], strict=True)]
    sums = [np.zeros((cut.stop - cut.start, n)) for cut, n in zip(cuts, tails, strict=True)]
    for start in range(0, z.shape[1], BLOCK_ROWS):
        block = z[:, start : start + BLOCK_ROWS]
        block = np.vstack([np.ones(block.shape[1]), block])
        lower, upper = _monomials(block[::-1], half), _monomials(block, half)
        for total, cut, n in zip(sums, cuts, tails, strict=True):
            total += lower[cut] @ upper[-n:].T
    result = np.empty(series.size(width, order))
    for total, cut, n in zip(sums, cuts, tails, strict=True):
        result[series.position(padded[cut, None, ::-1][..., 1:] + powers[-n:])] = total
    return result


def _monomials(variables: Floats, degree: int) -> Floats:
    width, level = len(variables), variables
    for k in range(1, degree):
        following, at = np.empty((comb(width + k, k + 1), variables.shape[1])), 0
        for i in range(width):
            n = comb(width - i - 1 + k, k)
            np.multiply(level[-n:], variables[i], out=following[at : at + n])
            at += n
        level = following
    return level
