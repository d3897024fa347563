"""Cells that give only an interval: rounded, at a detection limit, or missing."""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Bools, Floats, Ints

PILE_SHARE, PILE_RATIO = 0.02, 4.0  # a limit holds this share of rows, and this many levels' worth
FEW_LEVELS = 11  # on a scale with no more, the first and the last level are open-ended
JUMP = 2.5  # in standard errors: how far the other columns must set a limit's rows apart


@dataclass(frozen=True)
class Cells:
    """Bounds on each true value, shape (p, n). They are equal where it is known."""

    lower: Floats
    upper: Floats
    levels: list[int]  # each column's number of distinct values

    @classmethod
    def of(cls, values: Floats, baseline: Floats) -> "Cells":
        """From recorded values and what is to be subtracted from them, both of shape (p, n)."""
        lower, upper, levels = np.full(values.shape, -np.inf), np.full(values.shape, np.inf), []
        residuals = values - baseline
        filled = np.nan_to_num(residuals - np.nanmean(residuals, axis=1, keepdims=True))
        filled /= filled.std(axis=1, keepdims=True) + 1e-300
        precision = np.linalg.inv(filled @ filled.T / filled.shape[1] + 1e-9 * np.eye(len(filled)))
        for j, column in enumerate(values):
            known = ~np.isnan(residuals[j])
            distinct, at, counts = np.unique(column[known], return_inverse=True, return_counts=True)
            below, above = np.tile(_half_widths(distinct, counts), (2, 1))
            for side, end in ((below, 0), (above, -1)):
                if 2 < len(distinct) <= FEW_LEVELS:
                    side[end] = np.inf if counts[end] < counts.max() else side[end]
                elif len(distinct) > 2 and _is_pile(counts if end == 0 else counts[::-1]):
                    predicted = (filled[j] - precision[j] @ filled / precision[j, j])[known]
                    sign = 1 if end == 0 else -1
                    side[end] = np.inf if _hides(sign * column[known], sign * predicted) else 0.0
            centre = residuals[j, known]
            lower[j, known], upper[j, known] = centre - below[at], centre + above[at]
            levels.append(len(distinct))
        return cls(lower, upper, levels)

    @property
    def censored(self) -> Bools:
        return np.isinf(self.lower) != np.isinf(self.upper)

    def vagueness(self, scale: Floats) -> Floats:
        """Roughly the share of each column's variance that its intervals leave open, shape (p,)."""
        return (np.minimum((self.upper - self.lower) / scale[:, None], 3.5) ** 2 / 12).mean(axis=1)


def _half_widths(distinct: Floats, counts: Ints) -> Floats:
    """How far from each level its true values may lie. A 0/1 column is exact."""
    if len(distinct) <= 2 or counts.max() <= 2:
        return np.zeros(len(distinct))
    gaps = np.diff(distinct)
    return np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1])) / 2


def _is_pile(counts: Ints) -> bool:
    return bool(counts[0] > max(PILE_SHARE * counts.sum(), PILE_RATIO * counts[1:4].max()))


def _hides(column: Floats, predicted: Floats) -> bool:
    """Whether a pile at a column's least value hides lower ones, rather than being real zeros.

    If real zeros act on other columns, what those predict lies on one line: at the pile, near
    it and beyond.
    """
    order, size = np.argsort(column, kind="stable"), int((column == column.min()).sum())
    pile, rest = order[:size], order[size:]
    near = rest[: max(len(rest) // 4, 3)]
    design = np.column_stack([np.ones(len(column)), column - column.min()])
    for tested, fitted in ((pile, near), (pile, rest), (near, rest[len(near) :])):
        inverse, at = np.linalg.pinv(design[fitted].T @ design[fitted]), design[tested].mean(axis=0)
        off = predicted - design @ (inverse @ design[fitted].T @ predicted[fitted])
        variance = off[rest].var() * (at @ inverse @ at) + off[tested].var() / len(tested)
        if abs(off[tested].mean()) > JUMP * np.sqrt(variance):
            return True
    return False
