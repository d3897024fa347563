"""Signs that rows do not all count the same: scattered copies, and a column of weights."""

import re
from collections.abc import Sequence

import numpy as np

from lvlingam.stages.names import as_flag
from lvlingam.stages.prepare.rows import scattered
from lvlingam.stages.prepare.screening import quoted
from lvlingam.stages.records import Floats, Ints

COMPARED_ROWS, COMPARED_COLUMNS = 100_000, 12
MOST_COPIES = 0.05  # of the rows; fewer hardly narrow an interval
BEYOND_CHANCE = 5.0  # times as many rows with a copy as with a near copy
FEWEST_VALUES = 20  # of a column, for a step to its next value to be a small one
FEWEST_COPIED = 10  # distinct rows
# What surveys call their weights. A plain "weight" is more often that of a body.
WEIGHT = re.compile(
    r"^(wgts?|wght|ipw|iptw|weights|pwgtp)\d*$|^(wt|wgt)(_?fin|mec|int|ss)"
    r"|(^|_)(sampl(e|ing)|samp|survey|svy|design|final|fnl|person|per|hh|household|pop|case"
    r"|freq(uency)?|ip|psp|asec|[adfp])_?(weight|wgt|wght|wt)s?\d*$"
)
AMBIGUOUS = ("w", "wt", "weight")
LEAST_RATIO = 1.5  # of the largest to the least weight, which lies near 1 if it is 1 over a chance


def copies_advice(columns: Floats) -> list[str]:
    """A warning if many rows (p, n) are exact copies of others that are not their neighbours.

    Where coarse columns make rows equal by chance, about as many rows are near copies: equal but
    for one step in the finest column. So only an excess over those counts.
    """
    columns = columns[scattered(len(columns), COMPARED_COLUMNS)]
    columns = columns[:, scattered(columns.shape[1], COMPARED_ROWS)]
    codes = np.array([np.unique(x, return_inverse=True)[1] for x in columns])
    codes = codes[:, np.append(True, (codes[:, 1:] != codes[:, :-1]).any(axis=0))]
    finest, count = int(codes.max(axis=1).argmax()), codes.shape[1]
    if codes[finest].max() < FEWEST_VALUES:
        return []
    others = _row_codes(np.delete(codes, finest, axis=0))
    rows, sizes = np.unique(others * (count + 1) + codes[finest], return_counts=True)
    copied, near = np.count_nonzero(sizes > 1), np.count_nonzero(np.diff(rows) == 1)
    # One row that recurs very often, such as one of zeros, is a real pile.
    copies = int(np.minimum(sizes - 1, np.sqrt(count)).sum())
    if copies < MOST_COPIES * count or copied < BEYOND_CHANCE * near + FEWEST_COPIED:
        return []
    return [
        f"{1 - len(rows) / count:.0%} of the rows are exact copies of others, far more than chance "
        "would give, so the result seems surer than it is and may have false edges. Remove the "
        "duplicates. If they repeat rows by a weight, keep one of each and give --weights."
    ]


def weight_advice(columns: Floats, names: Sequence[str]) -> list[str]:
    """A warning for the columns (p, n) that have a weight's name, and no negative value.

    A name that may also be a measurement's counts only if the values average 1, start at 1
    as inverse chances do, or are a few fractions, as for strata.
    """
    found = []
    for name, column in zip(names, columns, strict=True):
        spelt = re.sub(r"[^a-z0-9]+", "_", name.lower())
        if not (WEIGHT.search(spelt) or spelt in AMBIGUOUS):
            continue
        values = column[~np.isnan(column)]
        if len(values) and values.min() >= 0 and (WEIGHT.search(spelt) or _like_weights(values)):
            found.append(name)
    if not found:
        return []
    return [
        f"Analysed as a variable, though it looks like a sampling weight: {quoted(found)}. If it "
        f"is one, add {as_flag('--weights', found[:1])}, or leave it out with "
        f"{as_flag('--exclude', found)}"
    ]


def _like_weights(values: Floats) -> bool:
    distinct = np.unique(values)
    inverse_chances = 1 <= distinct[0] < LEAST_RATIO and distinct[-1] > LEAST_RATIO * distinct[0]
    strata = len(distinct) <= FEWEST_VALUES and (distinct % 1).any()
    return bool(abs(values.mean() - 1) < 0.01 or strata or (inverse_chances and (values % 1).any()))


def _row_codes(codes: Ints) -> Ints:
    """One number for each distinct row of shape (p, n)."""
    joint = np.zeros(codes.shape[1], dtype=np.int64)
    for each in codes:
        joint = np.unique(joint * len(joint) + each, return_inverse=True)[1]
    return joint
