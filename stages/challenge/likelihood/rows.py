"""Rows as the likelihood reads them: complete and standardised, with bases for curves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats, Ints

QUANTILES = np.linspace(0.01, 0.99, 25)
KNOTS = [0, 6, 12, 18, 24]  # of the natural cubic spline, among the quantiles
CURVE_TERMS, SCALE_TERMS = len(KNOTS) - 2, 2
BLOCKS = 200  # runs of neighbouring rows, of which a subsample is made
SPELL = 24  # rows of a series: fewer follow the noise level more closely, and less precisely

_BY_ROW = ("values", "terms", "recorded", "levels", "earlier", "inherited", "dither", "spell")


@dataclass(frozen=True)
class Basis:
    """Functions of one variable: a spline for a curved effect, a parabola in rank for a scale."""

    quantiles: Floats
    mixture: Floats  # makes the raw functions orthonormal on the rows, and orthogonal to a line

    @classmethod
    def of(cls, x: Floats) -> "Basis":
        quantiles = np.quantile(x, QUANTILES) + 1e-6 * QUANTILES
        raw = _raw(x, quantiles)
        size = 2 + CURVE_TERMS + SCALE_TERMS
        mixture = np.zeros((size, size))
        for terms in (np.arange(2 + CURVE_TERMS), np.array([0, size - 2, size - 1])):
            gram = raw[terms] @ raw[terms].T / len(x)
            gram += np.diag(1e-7 * gram.diagonal() + 1e-12)
            mixture[np.ix_(terms, terms)] = np.linalg.inv(np.linalg.cholesky(gram))
        return cls(quantiles, mixture[2:])

    def __call__(self, x: Floats) -> Floats:
        """Shape (CURVE_TERMS + SCALE_TERMS, n)."""
        return self.mixture @ _raw(x, self.quantiles)


def _raw(x: Floats, quantiles: Floats) -> Floats:
    x, knots = x.astype(np.float64), quantiles[KNOTS]
    past = np.maximum(x - knots[:, None], 0)
    cubes = past * past * past
    tails = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    rank = np.interp(x, quantiles, 2 * QUANTILES - 1)
    return np.vstack([np.ones(len(x)), x, tails[:-1] - tails[-1], rank, rank * rank])


@dataclass(frozen=True)
class Rows:
    """Arrays have a row for each variable. Drawn latents may follow the `width` observed ones."""

    width: int
    values: Floats  # (p, n), float32 as all that follows
    terms: Floats  # (p, CURVE_TERMS + SCALE_TERMS, n)
    bases: tuple[Basis, ...]
    binary: Bools  # (p,)
    recorded: Floats  # (width, n): for a 0/1 column, 0 or 1 before any level was removed
    levels: Floats  # (width, n): for a 0/1 column, what was removed
    earlier: Floats  # (width, lags, n)
    inherited: Floats  # (width, n): what the earlier rows predicted, which `values` lacks
    dither: Floats  # (width, n): see `mechanism.RESOLUTION`
    spell: Ints  # (n,): in a series, stretches of time whose rows may share a noise level
    centre: Floats  # (width,): with `scale`, what turns `values` back into the data's units
    scale: Floats
    distinct: Ints  # (width,): how many values were recorded
    vagueness: Floats  # (width,): see `Cells.vagueness`

    @classmethod
    def of(cls, sample: Sample, cells: Cells, complete: Floats, rng: np.random.Generator) -> "Rows":
        """`complete` (p, n) holds the sample's residuals, with a draw for each inexact cell."""
        values, terms, bases = expanded(complete)
        given, scale = sample.values.T, complete.std(axis=1, keepdims=True)
        low, high = np.nanmin(given, axis=1)[:, None], np.nanmax(given, axis=1)[:, None]
        binary = is_binary(given)
        baseline = _centred(sample.baseline.T)
        whole = complete + baseline + np.nanmean(sample.baseline, axis=0)[:, None]
        arrays = (
            np.where(np.isnan(given), whole, given) > (low + high) / 2,
            baseline / scale * binary[:, None],
            _centred(sample.earlier.transpose(2, 0, 1)) / scale[..., None],
            _centred((sample.baseline - sample.levels).T) / scale,
            rng.normal(size=values.shape),
        )
        recorded, levels, earlier, inherited, dither = (x.astype(np.float32, "C") for x in arrays)
        by_row = (recorded, levels, earlier, inherited, dither, _spells(sample))
        units = (complete.mean(axis=1), scale[:, 0])
        precision = (np.array(cells.levels), cells.vagueness(scale[:, 0]))
        return cls(len(values), values, terms, bases, binary, *by_row, *units, *precision)

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @cached_property
    def correlation(self) -> Floats:
        return np.corrcoef(self.values.astype(np.float64))

    def volatility(self, residual: Floats) -> Floats:
        """The log size of the residuals in the rest of each row's spell, centred. Shape (1, n)."""
        if not self.spell.any():
            return np.empty((0, self.count), np.float32)
        sizes = np.sqrt(np.abs(residual - residual.mean()))
        others = np.bincount(self.spell, sizes)[self.spell] - sizes + sizes.mean() + 1e-9
        level = np.log(others / np.bincount(self.spell)[self.spell], dtype=np.float32)
        return 2 * (level - level.mean())[None]

    @cached_property
    def curved_correlation(self) -> Floats:
        """Of all the columns, then of each term of their curves."""
        curves = self.terms[:, :CURVE_TERMS].swapaxes(0, 1) * ~self.binary[:, None]
        gram = np.cov(np.vstack([self.values, *curves]), dtype=np.float64)
        return gram + 1e-7 * np.eye(len(gram))

    def take(self, rows: Ints) -> "Rows":
        return replace(self, **{name: getattr(self, name).take(rows, axis=-1) for name in _BY_ROW})

    def blurred(self, factor: float) -> "Rows":
        """With more dither in the continuous columns."""
        factors = np.where(self.binary[: self.width, None], 1, factor).astype(np.float32)
        return replace(self, dither=self.dither * factors)

    def with_latents(self, drawn: Floats) -> "Rows":
        """The same with more columns, shape (q, n)."""
        values, terms, bases = expanded(drawn)
        return replace(
            self,
            values=np.concatenate([self.values, values]),
            terms=np.concatenate([self.terms, terms]),
            bases=self.bases + bases,
            binary=np.append(self.binary, np.zeros(len(drawn), dtype=bool)),
        )


def expanded(columns: Floats) -> tuple[Floats, Floats, tuple[Basis, ...]]:
    """The `values`, `terms` and `bases` of columns of shape (p, n)."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    scale = np.maximum(centred.std(axis=1, keepdims=True), 1e-300)
    values = (centred / scale).astype(np.float32, "C")
    bases = tuple(Basis.of(x) for x in values)
    terms = np.empty((len(values), CURVE_TERMS + SCALE_TERMS, values.shape[1]), np.float32)
    for j, basis in enumerate(bases):
        terms[j] = basis(values[j])
    return values, terms, bases


def is_binary(values: Floats) -> Bools:
    """Which of the columns (p, n) have two values."""
    low, high = np.nanmin(values, axis=1)[:, None], np.nanmax(values, axis=1)[:, None]
    return ((values == low) | (values == high) | np.isnan(values)).all(axis=1)


def in_blocks(count: int, wanted: int, rng: np.random.Generator) -> Ints:
    """Some of `count` rows, in ascending order. Neighbours go together, as they may be alike."""
    block = np.arange(count) // max(count // BLOCKS, 1)
    return np.sort(np.argsort(rng.permutation(block[-1] + 1)[block], kind="stable")[:wanted])


def _spells(sample: Sample) -> Ints:
    stretch = np.array([sample.position // SPELL, sample.group]) * bool(len(sample.earlier))
    return np.cumsum(np.diff(stretch, prepend=stretch[:, :1]).any(axis=0))


def _centred(values: Floats) -> Floats:
    """Along the last axis, with 0 for what is missing."""
    return np.nan_to_num(values - np.nanmean(values, axis=-1, keepdims=True))
