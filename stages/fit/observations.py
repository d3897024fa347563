"""The rows as the likelihood reads them: standardised, with bases for curves and scales."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from lvlingam.stages.model.responses import Bernoulli, Continuous, Response, SingleIndex
from lvlingam.stages.prepare.rows import priority, scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats, Ints

QUANTILES = ndtr(np.linspace(-3.3, 3.3, 45))
CUBIC_KNOTS = [0, 16, 22, 28, 44]  # of the natural cubic spline, among the quantiles
CURVE_DOF = len(CUBIC_KNOTS) - 2
SCALE_DOF = 2
FITTED_ROWS = 20_000
NEGLIGIBLE = 0.005  # a `coarseness` under which a column counts as exact
MANY_ZEROS = 0.05  # of the rows
FEWEST_ROWS = 12  # that a district needs to have all its cells in

Kind = Literal["intercept", "edge", "curve", "scale", "loading"]
Subset = Ints | slice


class Slot(NamedTuple):
    """Which term of which equation some coefficients belong to.

    A district numbers its own latents from p on, both as causes and as children. The intercept's
    coefficients end with the shape of a `SingleIndex` response.
    """

    child: int
    kind: Kind
    cause: int = -1


@dataclass(frozen=True)
class Basis:
    """Functions of one variable, tabulated at its quantiles, and level beyond them.

    Those of a curve span what a natural cubic spline adds to a line. Those of a scale span a
    parabola in the variable's rank. Each set is orthonormal on the rows.

    A variable with many real zeros often acts by its logarithm, or by being above 0 at all. So its
    curve spans a step at 0, a logarithm and a power instead.
    """

    knots: Floats
    curves: Floats  # (CURVE_DOF, knots)
    scales: Floats  # (SCALE_DOF, knots)
    stepped: bool = False

    @classmethod
    def of(cls, x: Floats, zero: float | None = None) -> "Basis":
        """`zero` is where the variable's real zeros lie, if it may have some."""
        x = np.sort(x[scattered(len(x), 5000)]).astype(np.float64)
        share, quantiles = 0.0 if zero is None else np.mean(x < zero + 1e-5), QUANTILES
        if stepped := bool(MANY_ZEROS <= share < 1):  # one knot at 0, and the rest above it
            quantiles = np.append(share / 2, share + (1 - share) * QUANTILES[1:] + 1 / len(x))
        knots = x[np.round(quantiles.clip(max=1) * (len(x) - 1)).astype(int)] + 1e-6 * quantiles
        cubes = np.maximum(knots - knots[CUBIC_KNOTS, None], 0) ** 3
        tails = (cubes[:-1] - cubes[-1]) / (knots[CUBIC_KNOTS[-1]] - knots[CUBIC_KNOTS[:-1], None])
        ones, rank = np.ones(len(knots)), 2 * quantiles - 1

        def orthonormal(table: Floats) -> Floats:
            values = _interpolated(table, knots, x)
            gram = values @ values.T / len(x)
            gram += np.diag(1e-7 * gram.diagonal() + 1e-9)
            return np.linalg.solve(np.linalg.cholesky(gram), table)

        above, bends = knots - knots[0], tails[:-1] - tails[-1]
        if stepped:
            bends = np.array([above > 0, np.log(above + above[1]), above**1.5])
        curves = orthonormal(np.vstack([ones, knots, bends]))[2:]
        return cls(knots, curves, orthonormal(np.vstack([ones, rank, rank * rank]))[1:], stepped)

    def __call__(self, x: Floats) -> Floats:
        """The curve's functions and then the scale's, shape (CURVE_DOF + SCALE_DOF, n)."""
        return _interpolated(np.vstack([self.curves, self.scales]), self.knots, x)

    def curve_derivatives(self, x: Floats) -> Floats:
        """Shape (CURVE_DOF, n). They are taken across a tenth of a deviation, in case of ties.

        A step has none, so there they are 0, and the edge reports the slope of least squares.
        """
        if self.stepped:
            return np.zeros((CURVE_DOF, len(x)))
        return (self(x + 0.05) - self(x - 0.05))[:CURVE_DOF] / 0.1


def _interpolated(table: Floats, knots: Floats, x: Floats) -> Floats:
    place = np.interp(x, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.intp), len(knots) - 2)
    return table.take(left, axis=1) + np.diff(table).take(left, axis=1) * (place - left)


@dataclass(frozen=True)
class Observations:
    """Arrays have shape (p, n), unless they say otherwise, and are float32.

    Groups, drift and earlier rows enter every equation linearly, so what they predict, the
    `baseline`, is taken out of every column beforehand (the Frisch–Waugh–Lovell theorem).
    """

    values: Floats  # less the baseline. A cell that is missing or only bounded holds a draw.
    baseline: Floats
    known: Bools  # False where a cell is missing
    outcomes: Floats  # what a response that is not additive recorded
    splines: Floats  # (p, CURVE_DOF + SCALE_DOF, n)
    responses: Sequence[Response]
    bases: Sequence[Basis]
    centre: Floats  # (p,): in the data's units a column is centre + unit · (values + baseline)
    unit: Floats
    coarseness: Floats  # (p,): the share of a column's variance that its intervals leave open
    regimes: Ints | None = None  # as in `Sample`, but for each cell

    @classmethod
    def of(
        cls, sample: Sample, responses: Sequence[Response], filled: Floats, coarseness: Floats
    ) -> "Observations":
        """`filled` (p, n) holds the sample's residuals, with a draw for each inexact cell."""
        unit = np.maximum(filled.std(axis=1), 1e-300)
        level = np.nanmean(sample.baseline, axis=0)
        values = (filled - filled.mean(axis=1, keepdims=True)) / unit[:, None]
        baseline = np.nan_to_num((sample.baseline - level) / unit).T
        zeros = -(filled.mean(axis=1) + level) / unit
        bases = [
            Basis.of(x, zero if isinstance(response, SingleIndex) else None)
            for x, zero, response in zip(values + baseline, zeros.tolist(), responses, strict=True)
        ]
        splines = np.zeros((len(values), CURVE_DOF + SCALE_DOF, values.shape[1]), np.float32)
        outcomes = np.zeros(values.shape, np.float32)
        for j, (basis, response) in enumerate(zip(bases, responses, strict=True)):
            splines[j] = basis(values[j] + baseline[j])
            if not isinstance(response, Continuous):
                outcomes[j] = np.nan_to_num(response.outcome(sample.values[:, j]))
            if isinstance(response, Bernoulli):  # two values leave no room for a curve
                splines[j, :CURVE_DOF] = splines[j, -1] = 0
            elif baseline[j].any():
                _remove_baseline(splines[j, :CURVE_DOF], baseline[j], basis)
        return cls(
            values.astype(np.float32, "C"),
            baseline.astype(np.float32, "C"),
            ~np.isnan(sample.residuals.T),
            outcomes,
            splines,
            responses,
            bases,
            filled.mean(axis=1) + level,
            unit,
            coarseness,
            None if sample.regimes is None else sample.regimes[sample.group].T,
        )

    @property
    def width(self) -> int:
        return len(self.values)

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @cached_property
    def additive(self) -> Bools:
        return np.array([response.additive for response in self.responses])

    @cached_property
    def two_valued(self) -> Bools:
        return np.array([isinstance(response, Bernoulli) for response in self.responses])

    @cached_property
    def indexed(self) -> Bools:
        return np.array([isinstance(response, SingleIndex) for response in self.responses])

    @cached_property
    def correlation(self) -> Floats:
        return self.gram[: self.width, : self.width]

    @cached_property
    def gram(self) -> Floats:
        """The covariance of all the columns, then of each function of their curves in turn."""
        columns = np.vstack([self.values, *self.splines[:, :CURVE_DOF].swapaxes(0, 1)])
        gram = np.cov(columns, bias=True, dtype=np.float64)
        return gram + 1e-7 * np.eye(len(gram))

    @cached_property
    def incomplete(self) -> set[int]:
        return set(np.flatnonzero(~self.known.all(axis=1)).tolist())

    def complete(self, variables: Iterable[int]) -> Subset:
        """The rows in which none of these is missing. If too few are, any drawn cell must do."""
        if not (gaps := [j for j in variables if j in self.incomplete]):
            return slice(None)
        missing = (~self.known[gaps]).sum(axis=0)
        rows = np.flatnonzero(missing == 0)
        return rows if len(rows) >= FEWEST_ROWS else np.argsort(missing, stable=True)[:FEWEST_ROWS]

    def usual(self, members: Sequence[int], rows: Subset) -> Subset:
        """Those of the rows in which no experiment changed these variables' equations."""
        if self.regimes is None or not (own := self.regimes[list(members)]).any():
            return rows
        kept = np.arange(self.count)[rows][~own[:, rows].any(axis=0)]
        return kept if len(kept) >= FEWEST_ROWS else rows

    def design(self, slot: Slot, rows: Subset) -> Floats:
        """The columns that a term's coefficients multiply, shape (k, rows)."""
        if slot.kind == "edge":
            return self.values[slot.cause, rows][None]
        if slot.kind == "curve":
            return self.splines[slot.cause, :CURVE_DOF][:, rows]
        if slot.kind == "scale":
            return self.splines[slot.cause, CURVE_DOF:][:, rows]
        baseline = self.baseline[slot.child, rows]
        if self.additive[slot.child]:
            return np.ones_like(baseline)[None]
        columns = [np.ones_like(baseline), baseline]  # which a link cannot shed beforehand
        if self.indexed[slot.child] and self.baseline[slot.child].any():
            # Under a log link the predictor follows the logarithm of the expected value.
            mean = float(self.centre[slot.child] / self.unit[slot.child])
            columns.append(mean * np.log(np.maximum(1 + baseline / mean, 0.1)) - baseline)
        return np.array(columns)

    def with_columns(self, drawn: Floats) -> "Observations":
        """The same rows with more columns (q, n), which can act only linearly."""
        more = [(0, len(drawn)), (0, 0)]
        return replace(
            self,
            values=np.vstack([self.values, drawn], dtype=np.float32),
            baseline=np.pad(self.baseline, more),
            known=np.pad(self.known, more, constant_values=True),
            splines=np.pad(self.splines, [*more, (0, 0)]),
            regimes=None if self.regimes is None else np.pad(self.regimes, more),
            responses=[*self.responses, *[Continuous()] * len(drawn)],
        )

    def take(self, rows: Ints) -> "Observations":
        by_row = ("values", "baseline", "known", "outcomes", "splines")
        taken = {name: getattr(self, name).take(rows, axis=-1) for name in by_row}
        return replace(
            self, regimes=None if self.regimes is None else self.regimes[:, rows], **taken
        )


def fitted_rows(sample: Sample) -> Sample:
    """Evenly spaced rows of those that have two cells or more, and complete ones before others."""
    missing = np.isnan(sample.residuals).sum(axis=1)
    usable = np.flatnonzero(missing <= sample.values.shape[1] - 2)
    rank = priority(np.arange(len(usable))) + (missing[usable] > 0)
    return sample.take(usable[np.sort(np.argsort(rank, kind="stable")[:FITTED_ROWS])])


def _remove_baseline(curves: Floats, baseline: Floats, basis: Basis) -> None:
    """Subtract from a curve's functions (k, n) what a smooth function of the baseline predicts."""
    smooth = np.vstack([np.ones(len(baseline)), baseline, basis(baseline)[:CURVE_DOF]])
    gram = smooth @ smooth.T + 1e-6 * len(baseline) * np.eye(len(smooth))
    curves -= np.linalg.solve(gram, smooth @ curves.T).T @ smooth
