"""The regressors of one question, from rows as they were measured.

No logarithm is taken and no extreme cell is blanked, since either would change the outcome's mean.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from lvlingam.stages.effects.dynamics import Dynamics
from lvlingam.stages.prepare.dependence import Filter
from lvlingam.stages.prepare.rows import Rows, complete, since
from lvlingam.stages.records import Floats

# The first columns of every design. The raw pair keeps its groups' levels and its drift.
RAW_CAUSE, RAW_EFFECT, CAUSE, EFFECT = range(4)

Clusters = Literal["rows", "groups", "time"]


@dataclass(frozen=True, kw_only=True)
class Design:
    """Its columns are the raw pair, the `names`, splines' hinges, the lags, then the periods."""

    names: list[str]  # the cause, the effect, then the other variables of the same row
    codes: dict[str, list[float]] = field(default_factory=dict)  # that stand for a missing value
    knots: dict[str, list[float]] = field(default_factory=dict)  # of covariates that act by a curve
    lagged: list[tuple[str, int]] = field(default_factory=list)  # variables of earlier rows
    dynamics: Dynamics | None = None  # their slopes, if those are subtracted and not fitted
    # The knots in time of a linear spline that all groups share: a panel's period effects.
    periods: list[float] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # groups whose rows do not count
    levels: Filter = field(default_factory=Filter)  # the drift and the seasons to project out
    fixed_effects: bool = False  # each group has its own intercept
    clusters: Clusters = "rows"  # the units whose errors are taken to be independent
    block: int = 1  # the rows in a cluster over time

    @property
    def variables(self) -> list[str]:
        """The table's columns that it reads."""
        return list(dict.fromkeys([*self.names, *(name for name, _ in self.lagged)]))

    def linear(self, names: Collection[str]) -> list[int]:
        """The column of each of these variables."""
        return [CAUSE + self.names.index(name) for name in names]

    def terms(self, names: Collection[str]) -> list[int]:
        """Those columns, and the hinges of the same variables."""
        owners = [*self.names, *(name for name, knots in self.knots.items() for _ in knots)]
        return [CAUSE + k for k, name in enumerate(owners) if name in names]

    def controls(self, names: Collection[str]) -> list[int]:
        """Those terms, the earlier rows and the periods."""
        first = self.lags.stop if self.dynamics else self.lags.start
        return [*self.terms(names), *range(first, self.lags.stop + len(self.periods))]

    @property
    def lags(self) -> slice:
        """The columns of the earlier rows."""
        first = CAUSE + len(self.names) + sum(map(len, self.knots.values()))
        return slice(first, first + len(self.lagged))

    def __call__(self, rows: Rows) -> Rows:
        """The complete rows of the design, from sorted rows of its `variables`."""
        cells = {
            name: without_codes(column, self.codes.get(name, []))
            for name, column in zip(self.variables, rows.columns, strict=True)
        }
        columns = [cells[name] for name in [*self.names[:2], *self.names]]
        for name, knots in self.knots.items():
            columns += [np.maximum(cells[name] - knot, 0) for knot in knots]
        depth = since(~rows.follows(self.levels.step))
        for name, lag in self.lagged:
            columns.append(np.where(depth < lag, np.nan, np.roll(cells[name], lag)))
        columns += [np.interp(rows.time, self.periods, hat) for hat in np.eye(len(self.periods))]
        rows = rows.with_columns(np.array(columns))
        if self.dynamics:
            predicted = self.dynamics.slopes @ rows.columns[self.lags]
            rows.columns[CAUSE : CAUSE + len(self.names)] -= predicted
        counted = np.array([label not in self.left_out for label in rows.labels or [None]])
        rows = rows.take(np.flatnonzero(complete(rows.columns) & counted[rows.group]))
        if self.levels.active and len(rows):
            known = np.ones(len(rows), dtype=bool)
            design = self.levels.design(rows, rows.columns[CAUSE : CAUSE + len(self.names)], known)
            rows.columns[CAUSE:] -= design.levels(rows.columns[CAUSE:], known)
        return rows


def without_codes(column: Floats, codes: Collection[float]) -> Floats:
    """NaN for each cell that holds one of the codes."""
    return np.where(np.isin(column, list(codes)), np.nan, column)
