"""The `responses` stage: which kind of column each variable is, decided once from the sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvlingam.stages.model.responses import Bernoulli, Continuous, Contrast, Interval, Response
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats, Ints

DECIDING_ROWS = 20_000
FEW_LEVELS = 11  # with no more, a column is a rating, whose first and last levels are open-ended
COMMON_SHARE = 0.002  # of the rows: a rarer value is taken as exact, unless the levels are few
FEWEST_TIES = 5  # rows behind a common value, so that no stored level gives one row away
PILE_SHARE, PILE_RATIO = 0.02, 4.0  # a limit holds this share of rows, and this many levels' worth
JUMP = 2.5  # in standard errors: how far the other columns must set a limit's rows apart


@dataclass(frozen=True)
class Responses:
    """The stage's record."""

    kinds: list[Response]


def responses(sample: Sample, contrasts: Sequence[list[int]] = ()) -> Responses:
    """A column is 0/1 if it has two values. Tied values stand for intervals, as do limits.

    `contrasts` holds the variables of each category that has more than two levels.
    """
    some = sample.take(scattered(len(sample.values), DECIDING_ROWS))
    residuals = some.residuals.T
    z = np.nan_to_num(residuals - np.nanmean(sample.residuals, axis=0)[:, None])
    z /= z.std(axis=1, keepdims=True) + 1e-300
    precision = np.linalg.inv(z @ z.T / z.shape[1] + 1e-9 * np.eye(len(z)))
    predicted = z - precision @ z / precision.diagonal()[:, None]
    kinds: list[Response] = []
    for j, column in enumerate(sample.values.T):
        low, high = float(np.nanmin(column)), float(np.nanmax(column))
        known = ~np.isnan(residuals[j])
        if together := next((each for each in contrasts if j in each), None):
            kinds.append(Contrast(together=together))
        elif not ((low < column) & (column < high)).any():
            kinds.append(Bernoulli(low=low, high=high))
        else:
            kinds.append(_additive(some.values[known, j], predicted[j, known]))
    return Responses(kinds)


def _additive(column: Floats, predicted: Floats) -> Response:
    """`predicted` is what the other columns say of this one."""
    levels, counts = np.unique(column, return_counts=True)
    if len(levels) < 3:
        return Continuous()
    gaps = np.diff(levels)
    reach = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1])) / 2
    common = counts >= max(COMMON_SHARE * len(column), FEWEST_TIES)
    rating = len(levels) <= FEW_LEVELS and counts.max() >= FEWEST_TIES
    limits: list[float | None] = []
    for end, sign in ((0, 1), (-1, -1)):
        piled = _is_pile(counts[::sign])
        limits.append(float(levels[end]) if rating or piled else None)
        if piled and not rating and not _is_censored(sign * column, sign * predicted):
            common[end] = False
    kept = common | rating
    if not kept.any():
        return Continuous(floor=limits[0], ceiling=limits[1])
    below = np.append(gaps[0], gaps) / 2 if rating else reach
    above = np.append(gaps, gaps[-1]) / 2 if rating else reach
    return Interval(
        floor=limits[0],
        ceiling=limits[1],
        levels=levels[kept].tolist(),
        below=below[kept].tolist(),
        above=above[kept].tolist(),
    )


def _is_pile(counts: Ints) -> bool:
    least = max(PILE_SHARE * counts.sum(), PILE_RATIO * counts[1:4].max(), FEWEST_TIES)
    return bool(counts[0] > least)


def _is_censored(column: Floats, predicted: Floats) -> bool:
    """Whether a pile at a column's least value hides lower ones, rather than being real zeros.

    If real zeros act on other columns, what those predict lies on one line: at the pile, near
    it and beyond.
    """
    order, size = np.argsort(column, kind="stable"), int((column == column.min()).sum())
    pile, rest = order[:size], order[size:]
    near = rest[: max(len(rest) // 4, 3)]
    design = np.column_stack([np.ones(len(column)), column - column.min()])
    for tested, fitted in ((pile, near), (pile, rest), (near, rest[len(near) :])):
        if not len(fitted):
            continue
        inverse, at = np.linalg.pinv(design[fitted].T @ design[fitted]), design[tested].mean(axis=0)
        off = predicted - design @ (inverse @ design[fitted].T @ predicted[fitted])
        variance = off[rest].var() * (at @ inverse @ at) + off[tested].var() / len(tested)
        if abs(off[tested].mean()) > JUMP * np.sqrt(variance):
            return True
    return False
