"""Which candidate effects, on different variables, belong to the same latent or disturbance.

The paper matches them by the values of their cumulants. That fails when cumulants are alike, and
when several components share a root in one pair, so that their cumulants add. Cross cumulants of
the source with two other variables have neither fault.
"""

from dataclasses import dataclass

import numpy as np

from lvlingam.stages.records import Floats
from lvlingam.stages.topdown.paper.total_effects import SourceView, solve


@dataclass(frozen=True)
class Groups:
    """One column for the source's disturbance and one for each latent parent, in no order."""

    effects: Floats  # (others, groups), each relative to an effect of 1 on the source
    cumulants: Floats  # (groups, orders); 0 below `lowest`
    lowest: int  # the first order at which Proposition 3 is solvable

    @classmethod
    def of(cls, view: SourceView, roots: Floats, lowest: int) -> "Groups":
        cumulants = np.zeros((roots.shape[1], view.values.shape[-1]))
        for order in range(lowest, cumulants.shape[1]):
            cumulants[:, order] = view.source_cumulants(roots, order)
        return cls(view.effects(roots), cumulants, lowest)


def align(view: SourceView, slack: float, lowest: int = 2) -> Groups:
    """Group the source's candidate effects, using no cumulant below order `lowest`."""
    roots = [view.roots(j, lowest) for j in range(len(view.others))]
    columns = aligned_roots(view, roots, slack, lowest)
    return Groups.of(view, columns, max(lowest, *map(len, roots)))


def aligned_roots(view: SourceView, roots: list[Floats], slack: float, lowest: int = 2) -> Floats:
    """Take off one group after another, until the variable with the most roots has none left.

    The components that share a root have a mean effect on every other variable. Where those means
    are themselves roots, there is only one such component, and the means are its column.
    `roots` holds each other variable's candidates, and the result is (others, groups).
    """
    order = max(lowest, max(map(len, roots)) + 1)
    owner = np.repeat(np.arange(len(roots)), [len(r) for r in roots])
    value = np.concatenate(roots)
    sums = np.vstack([_root_sums(view, j, r, order) for j, r in enumerate(roots)])
    owned = owner == np.arange(len(roots))[:, None]
    counts = owned.sum(axis=1)
    live = np.ones(len(value), dtype=bool)
    columns: list[tuple[int, ...]] = []
    while (left := (owned & live).any(axis=1))[counts == counts.max()].all():
        means = sums[:, 1:] / np.where(sums[:, :1] == 0, 1.0, sums[:, :1])
        means[np.arange(len(value)), owner] = value
        gaps = np.abs(means[:, owner] - value) / np.hypot(1, value)
        gaps = np.where(owned & (live | ~left[:, None]), gaps[:, None], np.inf)
        misfit = gaps.min(axis=2).max(axis=1)
        usable = live & (counts[owner] >= min(2, counts.max()))
        purest = np.flatnonzero(usable)[misfit[usable].argmin()]
        column, weight = gaps[purest].argmin(axis=1), sums[purest, 0]
        sums[column] -= weight * np.append(1.0, value[column])
        live[column] &= np.abs(sums[column, 0]) > slack * abs(weight)
        live[purest] = False
        columns.append(tuple(column))
    return value[np.array(list(dict.fromkeys(columns))).T]


def _root_sums(view: SourceView, j: int, roots: Floats, order: int) -> Floats:
    """For each root of j: Σκ over its components, then Σκ·(effect on i) for every variable i."""
    powers = np.arange(len(roots))
    own = view.values[j, j, order - powers, powers, 0]
    cross = view.values[j, :, order - powers - 1, powers, 1]
    return solve(roots ** powers[:, None], np.column_stack([own, cross]))
