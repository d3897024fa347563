"""The prepared row sample, for the stages that look at rows and not only at their sums."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.records import Bools, Floats, Ints, dims

HELD = -1  # the regime of a variable that an experiment holds at one value


@dataclass(frozen=True)
class Earlier:
    """The rows before each of a sample's, less their levels.

    Under long lags they are far larger than the sample, so its subsets share one array.
    """

    values: Floats = dims("lag", "stored_row", "variable")
    rows: Ints = dims("row")  # the sample's, among those

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints | Bools) -> "Earlier":
        return Earlier(self.values, self.rows[rows])

    def each(self) -> Iterator[Floats]:
        """Shape (n, p), one lag at a time."""
        return (lag[self.rows] for lag in self.values)

    def centred(self) -> Floats:
        """Shape (lags · p, n), less the means, and 0 where missing."""
        lags, _, width = self.values.shape
        stacked = np.empty((lags, width, len(self.rows)))
        for place, lag in zip(stacked, self.each(), strict=True):
            place[:] = np.nan_to_num(lag - np.nanmean(lag, axis=0)).T
        return stacked.reshape(lags * width, len(self.rows))


@dataclass(frozen=True)
class Sample:
    """Rows after the repairs, by group and then oldest first. They are the user's raw data.

    A logarithm is scaled to have slope 1 at its column's median, so every array here, and every
    coefficient fitted to them, is in the data's own units.
    """

    holds_rows = True

    earlier: Earlier
    # After codes, glitches and logarithms. NaN where missing; not centred, and with ties intact.
    values: Floats = dims("row", "variable")
    # What groups, drift and earlier rows predict, or 0. NaN where they cannot, as after a gap.
    baseline: Floats = dims("row", "variable")
    levels: Floats = dims("row", "variable")  # the part of `baseline` that is not earlier rows'
    position: Ints = dims("row")  # in the table; an estimate in a large text file
    run: Ints = dims("row")  # rises wherever a row does not directly follow the one before it
    group: Ints = dims("row")  # an index into `groups`, or 0 if there are none
    groups: tuple[str, ...] = ()
    whole: bool = True  # it holds every row of the table
    # The effects of `earlier` on `values`, and the rows behind them. None if there are no lags.
    slopes: Floats | None = field(default=None, metadata={"dims": ("lag", "effect", "cause")})
    slope_rows: int = 0
    # Each cluster's part in their error, where there are weights or enough groups.
    slope_errors: Floats | None = field(default=None, metadata={"dims": ("cluster", "effect", "k")})
    # How much larger than on independent rows a false edge's gain is, and a test's statistic.
    dispersion: float = 1.0
    test_dispersion: float = 1.0
    logs: tuple[tuple[int, float], ...] = ()  # each variable that took one, and its median
    # 0 where a group has a variable's usual equation, and else the number of another, or HELD.
    regimes: Ints | None = field(default=None, metadata={"dims": ("group", "variable")})
    # Sampling weights. The sample that the search and the tests read is resampled, and has none.
    weight: Floats | None = field(default=None, metadata={"dims": ("row",)})

    @classmethod
    def of(cls, values: Floats) -> "Sample":
        """Independent rows, of shape (n, p), that need no repair."""
        rows, zeros = len(values), np.broadcast_to(0.0, values.shape)
        order, same = np.arange(rows), np.zeros(rows, dtype=np.int64)
        earlier = Earlier(np.empty((0, *values.shape)), order)
        return cls(earlier, values, zeros, zeros, order, same, same)

    @property
    def residuals(self) -> Floats:
        """What the cumulants see, shape (n, p). Its columns are not centred."""
        return self.values - self.baseline

    @property
    def targeted(self) -> Bools:
        """Shape (n, p): the cells whose equation an experiment changed."""
        if self.regimes is None:
            return np.zeros(self.values.shape, dtype=bool)
        return (self.regimes != 0)[self.group]

    @property
    def changed_apart(self) -> Bools:
        """Shape (p, p): the pairs of which some experiment changed one and not the other."""
        changed = np.zeros((0, self.values.shape[1])) if self.regimes is None else self.regimes
        pairs = (changed != 0).T @ (changed == 0)
        return pairs | pairs.T

    @property
    def without_targets(self) -> "Sample":
        """The same rows, with those cells missing."""
        if self.regimes is None:
            return self
        return replace(self, values=np.where(self.targeted, np.nan, self.values))

    def take(self, rows: Ints | Bools) -> "Sample":
        """Some of the rows. Each keeps its own earlier rows."""
        by_row = ("values", "baseline", "levels", "position", "run", "group")
        taken = {name: getattr(self, name)[rows] for name in by_row}
        weight = None if self.weight is None else self.weight[rows]
        return replace(self, earlier=self.earlier.take(rows), weight=weight, **taken)


NO_ROWS = Sample.of(np.empty((0, 0)))
