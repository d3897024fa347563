"""Columns that rise or fall along the rows: counters, timestamps, and what a table is sorted by."""

import re
from collections.abc import Sequence

import numpy as np

from lvlingam.stages.prepare.screening import FEW_VALUES, LEAST_ROWS
from lvlingam.stages.records import Bools, Floats, Ints

# Irregular times cannot be told from a sorted measurement by their values.
NAMED = re.compile(r"(^|[\W_])(timestamp|datetime|date|epoch|index|id|counter|row|ts)($|[\W_])")
ONE_WAY = 0.95  # of the moves from row to row, since a counter may start again
EVEN_SHARE = 0.7  # of a counter's steps, which lie within a quarter of the median step
UNEVEN = 1e-3  # the variance of a counter that its position may leave unexplained


def monotone_columns(
    columns: Floats, follows: Bools, position: Ints, names: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Of sorted rows (p, n): the counters, and the other columns that only go one way."""
    counters, others = list[int](), list[int]()
    for j, column in enumerate(columns):
        steps = np.diff(column)[follows[1:]]
        moves = np.array([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
        one_way = moves.sum() >= LEAST_ROWS - 1 and moves.max() >= ONE_WAY * moves.sum()
        if one_way and len(np.unique(column)) > FEW_VALUES:
            named = NAMED.search(names[j].lower()) or names[j].lower() in ("t", "time")
            (counters if named or _even(steps) or _linear(column, position) else others).append(j)
        elif one_way or (moves.min() == 0 < moves.max() and len(steps) >= LEAST_ROWS):
            others.append(j)
    return counters, others


def _even(steps: Floats) -> bool:
    usual = np.median(steps := steps[~np.isnan(steps)])
    return bool(np.mean(np.abs(steps - usual) < np.abs(usual) / 4) >= EVEN_SHARE)


def _linear(column: Floats, position: Ints) -> bool:
    known = ~np.isnan(column)
    correlation = np.corrcoef(column[known], position[known])[0, 1]
    return bool(1 - correlation**2 < UNEVEN + 4 / known.sum())
