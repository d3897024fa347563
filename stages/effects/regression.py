"""Least squares with sandwich errors, from two passes over blocks of a design's rows.

The first pass gives the `Scatter`, and so the coefficients. Each coefficient's error is a sum over
the rows of a product of two linear forms, whose variance the second pass gives as `ScoreSums`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from lvlingam.stages.effects.design import CAUSE, Design
from lvlingam.stages.prepare.clusters import sums_by
from lvlingam.stages.prepare.rows import Rows
from lvlingam.stages.records import Floats, dims

COLLINEAR = 1e-10  # of a column's variance: less is rounding error
ALPHA = 0.05


@dataclass(frozen=True)
class Scatter:
    """Each group's total weight and means, and the weighted sums of products about those means."""

    rows: int
    labels: list[str]
    counts: Floats = dims("group")
    means: Floats = dims("group", "term")
    within: Floats = dims("term", "other_term")

    @classmethod
    def of(cls, rows: Rows) -> "Scatter":
        present, group = np.unique(rows.group, return_inverse=True)
        labels = [rows.labels[k] if rows.labels else "" for k in present.tolist()]
        weights = np.ones(len(rows)) if rows.weight is None else rows.weight
        return cls._pooled(labels, group, weights, rows.columns.T, 0.0, len(rows))

    def __add__(self, other: "Scatter") -> "Scatter":
        labels, group = _matched(self.labels, other.labels)
        counts, means = np.append(self.counts, other.counts), np.vstack([self.means, other.means])
        within, rows = self.within + other.within, self.rows + other.rows
        return self._pooled(labels, group, counts, means, within, rows)

    @classmethod
    def _pooled(
        cls,
        labels: list[str],
        group: np.ndarray,
        counts: Floats,
        means: Floats,
        within: Floats | float,
        rows: int,
    ) -> "Scatter":
        totals = np.bincount(group, counts, len(labels)).astype(np.float64)
        pooled = sums_by(group, means * counts[:, None], len(labels)) / totals[:, None]
        apart = (means - pooled[group]) * np.sqrt(counts)[:, None]
        return cls(rows, labels, totals, pooled, apart.T @ apart + within)


@dataclass(frozen=True)
class Regression:
    """Of some targets on k regressors, given other columns. Forms weigh the centred columns."""

    coefficients: Floats  # (targets, k)
    gram: Floats  # (k, k), of the regressors given the other columns
    weights: Floats  # (k, m): forms whose products with a target sum to its coefficients
    residuals: Floats  # (targets, m): forms
    parameters: int  # of each target's equation, apart from intercepts

    def scores(self, centred: Floats) -> Floats:
        """Each row's part in the error of the flattened coefficients, (targets · k, n)."""
        products = (self.residuals @ centred)[:, None] * (self.weights @ centred)
        return products.reshape(self.coefficients.size, centred.shape[1])


class LeastSquares:
    """Any regression among a design's columns, with an intercept for all rows or each group."""

    def __init__(self, design: Design, scatter: Scatter) -> None:
        self.design, self.rows = design, scatter.rows
        self.intercepts = len(scatter.labels) if design.fixed_effects else 1
        overall = scatter.counts @ scatter.means / scatter.counts.sum()
        self._labels, self._centres = scatter.labels, np.tile(overall, (len(scatter.labels), 1))
        total = scatter.within.diagonal() + scatter.counts @ np.square(scatter.means - overall)
        if design.fixed_effects:
            self._centres[:, CAUSE:] = scatter.means[:, CAUSE:]
        between = scatter.means - self._centres
        self.gram = scatter.within + (between.T * scatter.counts) @ between
        self._unit = np.sqrt(np.where(total > 0, total, 1.0))
        self.standardised = self.gram / np.outer(self._unit, self._unit)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {label: k for k, label in enumerate(self._labels)}

    def centred(self, rows: Rows) -> Floats:
        """The design's rows (m, n), less their intercepts."""
        at = np.array([self._index.get(label, 0) for label in rows.labels or [""]])
        return rows.columns - self._centres[at[rows.group]].T

    def partial(self, columns: Sequence[int], given: Sequence[int]) -> tuple[Floats, int]:
        """The forms (k, m) of some columns' residuals on others, and the rank of the others."""
        forms, unit = np.eye(len(self.gram))[list(columns)], self._unit
        sizes, axes = np.linalg.eigh(self.standardised[np.ix_(given, given)])
        kept = sizes > COLLINEAR
        slopes = self.standardised[np.ix_(columns, given)] @ (axes[:, kept] / sizes[kept])
        forms[:, list(given)] -= slopes @ axes[:, kept].T * unit[columns, None] / unit[list(given)]
        return forms, int(kept.sum())

    def varies(self, columns: Sequence[int], given: Sequence[int]) -> bool:
        """Whether none of these columns is a linear function of the rest and of those given."""
        forms = self.partial(columns, given)[0] / self._unit[columns, None]
        return bool(np.linalg.eigvalsh(forms @ self.gram @ forms.T)[0] > COLLINEAR)

    def fit(
        self, targets: Sequence[int], regressors: Sequence[int], given: Sequence[int]
    ) -> Regression:
        """By the Frisch–Waugh–Lovell theorem. The regressors must be such as `varies` accepts."""
        forms, rank = self.partial([*targets, *regressors], given)
        ys, xs = forms[: len(targets)], forms[len(targets) :]
        gram = xs @ self.gram @ xs.T
        weights = np.linalg.solve(gram, xs)
        coefficients = ys @ self.gram @ weights.T
        return Regression(coefficients, gram, weights, ys - coefficients @ xs, rank + len(xs))


@dataclass(frozen=True)
class ScoreSums:
    """Σ ssᵀ over the clusters that are complete, and the sum s of each group, which may not be."""

    products: Floats
    clusters: int
    labels: list[str]
    open: Floats  # (groups, scores)

    @classmethod
    def of(cls, model: LeastSquares, fits: Sequence[Regression], rows: Rows) -> "ScoreSums":
        centred, design = model.centred(rows), model.design
        scores = np.vstack([fit.scores(centred) for fit in fits]).T
        if rows.weight is not None:
            scores = scores * rows.weight[:, None]
        if design.clusters == "groups":
            present, group = np.unique(rows.group, return_inverse=True)
            labels = [rows.labels[k] for k in present.tolist()]
            none = np.zeros((scores.shape[1],) * 2)
            return cls(none, 0, labels, sums_by(group, scores, len(labels)))
        if design.clusters == "time" and len(rows):
            count = max(len(rows) // design.block, 1)
            # Groups may share their shocks, so a cluster holds a stretch of time in all of them.
            rank = np.argsort(np.argsort(rows.time, kind="stable"))
            scores = sums_by(rank * count // len(rows), scores, count)
        return cls(scores.T @ scores, len(scores), [], scores[:0])

    def __add__(self, other: "ScoreSums") -> "ScoreSums":
        labels, group = _matched(self.labels, other.labels)
        sums = sums_by(group, np.vstack([self.open, other.open]), len(labels))
        clusters = self.clusters + other.clusters
        return ScoreSums(self.products + other.products, clusters, labels, sums)


@dataclass(frozen=True)
class Fitted:
    """A regression with the covariance of its flattened coefficients."""

    regression: Regression
    covariance: Floats
    dof: int  # of the t distribution for its intervals

    @property
    def slope(self) -> float:
        """The first coefficient."""
        return float(self.regression.coefficients[0, 0])

    @property
    def error(self) -> float:
        return float(np.sqrt(self.covariance[0, 0]))

    @property
    def interval(self) -> list[float]:
        margin = float(stdtrit(self.dof, 1 - ALPHA / 2)) * self.error
        return [self.slope - margin, self.slope + margin]


def with_errors(model: LeastSquares, fits: Sequence[Regression], sums: ScoreSums) -> list[Fitted]:
    """White's covariance (HC1), or Liang and Zeger's for clusters (CR1)."""
    by_group, clusters = sums.open, sums.clusters + len(sums.labels)
    if (dynamics := model.design.dynamics) and sums.labels:
        gradients = np.concatenate([_by_lag_slopes(model, fit) for fit in fits])
        by_group = dynamics.clustered(sums.labels, by_group, gradients)
    products = sums.products + by_group.T @ by_group
    # Intercepts that are nested in the clusters cost no degrees of freedom.
    intercepts = 1 if model.design.clusters == "groups" else model.intercepts
    found, start = [], 0
    for fit in fits:
        own = slice(start, start := start + fit.coefficients.size)
        residual_dof = model.rows - fit.parameters - intercepts
        factor = clusters / (clusters - 1) * (model.rows - 1) / residual_dof
        found.append(Fitted(fit, factor * products[own, own], min(residual_dof, clusters - 1)))
    return found


def _by_lag_slopes(model: LeastSquares, fit: Regression) -> Floats:
    """The derivatives of the flattened coefficients by the design's `Dynamics.slopes`."""
    design = model.design
    own, with_lags = design.linear(design.names), model.gram[:, design.lags]
    through_residuals = np.einsum("tm,wk->twmk", fit.residuals[:, own], fit.weights @ with_lags)
    through_weights = np.einsum("wm,tk->twmk", fit.weights[:, own], fit.residuals @ with_lags)
    return -np.concatenate(through_residuals + through_weights)


def _matched(first: list[str], second: list[str]) -> tuple[list[str], np.ndarray]:
    """The labels of both, and where each of the first and then of the second is among them."""
    index: dict[str, int] = {}
    group = [index.setdefault(label, len(index)) for label in [*first, *second]]
    return list(index), np.array(group, dtype=np.int64)
