"""Columns of numbers that only name the rows, or the people and places that they belong to."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from lvlingam.stages.names import as_flag
from lvlingam.stages.prepare.categories import MOST_LEVELS
from lvlingam.stages.records import Floats

NAMED = re.compile(
    r"(?i:(^|[^a-z])(id|identifier|key|seqn|serial|(case|hh|p|sub|subj|u|user)id)$|^id[^a-z])"
    r"|[a-z]I[dD]$"
)
CHANCE_TIES = 10  # that a measurement over the same range would have at least, on average
LOOKED_AT = 50_000  # rows


def identifier_advice(
    columns: Floats, names: Sequence[str], counters: Collection[str]
) -> list[str]:
    """For rows (p, n). An identifier has whole numbers, and a telling name or too few ties.

    The `counters` have a warning of their own, so only their names count.
    """
    found = []
    for name, column in zip(names, columns[:, :LOOKED_AT], strict=True):
        values = column[~np.isnan(column)]
        if (values % 1).any() or (distinct := len(np.unique(values))) <= MOST_LEVELS:
            continue
        untied = distinct == len(values) and distinct**2 / 2 > CHANCE_TIES * np.ptp(values)
        counts = name in counters or (np.diff(values) > 0).all()
        if NAMED.search(name) or (untied and not counts):
            found.append(name)
    return [
        "An identifier measures nothing, and these look like one. If one labels groups of rows, "
        f"name it with --group. To leave them out, add {as_flag('--exclude', found)}"
    ] * bool(found)
