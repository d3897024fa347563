"""Sampling weights: from weighted rows to rows that all count the same.

Sums over the rows take their weights. The likelihood and the tests of fit need independent rows
from the population, so they get a resample in which a row's chance is proportional to its weight.
"""

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.rows import Rows, priority
from lvlingam.stages.prepare.screening import rows_needed
from lvlingam.stages.records import Floats, Ints

COPIES = 0.02  # the mean number of other copies that a resampled row has
MANY_GROUPS = 100  # from which whole groups can be drawn in place of rows
BISECTIONS = 40


def systematic(weights: Floats) -> Ints:
    """Ascending indices, in which each row occurs weight / `sampling_interval` times on average."""
    counts = np.diff(np.floor(np.cumsum(weights / sampling_interval(weights)) + 0.5), prepend=0)
    return np.repeat(np.arange(len(weights)), counts.astype(np.int64))


def resampled(rows: Rows, *, by_group: bool = False) -> Ints:
    """The `systematic` sample of sorted rows, or all of them if they have no weights.

    With `by_group`, the rows of each of many groups are drawn together, so that they still follow
    each other, and any copies of a group come after it.
    """
    if rows.weight is None or not len(rows):
        return np.arange(len(rows))
    if not (by_group and len(rows.labels) >= MANY_GROUPS):
        return systematic(rows.weight)
    expected = rows.weight / sampling_interval(rows.weight)
    counts = np.floor(expected + priority(rows.group)).astype(np.int64)
    at = np.repeat(np.arange(len(rows)), counts)
    copy = np.arange(len(at)) - np.repeat(np.cumsum(counts) - counts, counts)
    return at[np.lexsort((copy, rows.group[at]))]


def sampling_interval(weights: Floats) -> float:
    """The weight that one resampled row stands for.

    At the largest weight no row would be copied, but one heavy row would cost most of the others.
    So it is the least, down to the mean, at which copies add only `COPIES` to a mean's variance.
    """
    largest = float(weights.max())
    weights = weights / largest
    low, high = float(weights.mean()), 1.0
    total, heavy = weights.sum(), weights[weights > low]
    for _ in range(BISECTIONS):
        middle = (low * high) ** 0.5
        whole, fraction = np.divmod(heavy / middle, 1)
        pairs = whole @ (whole - 1 + 2 * fraction)  # the expected k(k − 1), summed
        low, high = (middle, high) if pairs * middle > COPIES * total else (low, middle)
    return high * largest


def refuse_lopsided(rows: Rows, name: str | None) -> None:
    """Refuse weights that leave too few rows to fit anything."""
    needed = rows_needed(len(rows.columns))
    if rows.weight is not None and (count := len(resampled(rows))) < needed <= len(rows):
        raise InputError(
            f"the weights {name!r} are so unequal that {len(rows):,} rows count as {count}, and "
            f"{needed} are needed: one row has {rows.weight.max() / rows.weight.sum():.0%} of the "
            "weight; check or trim the largest"
        )


def follow_the_order(weights: Floats) -> bool:
    """Whether neighbours have like weights, as in a table that is sorted by stratum."""
    centred = np.log(weights) - np.log(weights).mean()
    return bool(centred[1:] @ centred[:-1] > 5 * (centred @ centred) / np.sqrt(len(weights)))
