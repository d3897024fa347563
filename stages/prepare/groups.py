"""Which left-out column may label groups of rows."""

from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc

from lvlingam.stages.records import Floats, Ints

FALSE_GROUP = 1e-6  # the chance that one variable's means seem to differ when they do not
LEAST_EXPLAINED = 0.02  # of some variable's variance


def likely_group(values: Floats, labels: Mapping[str, Ints]) -> str | None:
    """The column whose labels (n,) best explain the means of rows (n, p), if any clearly does."""
    known = ~np.isnan(values)
    centred = np.where(known, values - np.nanmean(values, axis=0), 0)
    total, best, found = (centred**2).sum(axis=0), 0.0, None
    for name, codes in labels.items():
        count = len(np.unique(codes))
        if not 2 <= count <= len(codes) / 3:
            continue
        sizes = np.maximum(np.bincount(codes), 1)
        between = np.array([(np.bincount(codes, x) ** 2 / sizes).sum() for x in centred.T])
        share, df = between / np.maximum(total, 1e-300), (count - 1, len(codes) - count)
        ratio = share / np.maximum(1 - share, 1e-12) * df[1] / df[0]
        beyond_chance = share - df[0] / df[1] * (1 - share)
        clear = (fdtrc(*df, ratio) < FALSE_GROUP) & (beyond_chance > LEAST_EXPLAINED)
        if (score := beyond_chance[clear].sum()) > best:
            best, found = score, name
    return found


def group_advice(name: str) -> str:
    return (
        f"The variables' means differ with {name!r}, which was left out. That can pass for edges "
        "and latents. If it labels groups of rows, name it with --group; if it is a cause of "
        "interest, with --categories; and if it is a sampling weight, with --weights."
    )
