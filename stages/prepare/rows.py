"""Rows with their groups and times, and which of them follow each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.records import Bools, Floats, Ints, dims

GAP = 1.5  # rows further apart than this many steps do not follow each other
APART = 1e6  # steps put between two excerpts, whose distance is not known
OVERLAP = 0.02  # a smaller share of rows out of place costs only their own lags
BLOCKS = 200  # runs of neighbouring rows, of which a random subsample is made
TRANSPOSED_ROWS = 4096  # at a time, which stay in the cache


@dataclass(frozen=True)
class Rows:
    """A block of rows, by column. Without a time column, `time` counts the rows of each group."""

    columns: Floats = dims("variable", "row")
    group: Ints = dims("row")  # an index into `labels`, or 0 if there are none
    time: Floats = dims("row")
    labels: tuple[str, ...] = ()
    weight: Floats | None = field(default=None, metadata={"dims": ("row",)})  # above 0

    def __len__(self) -> int:
        return self.columns.shape[1]

    def take(self, rows: Ints | slice) -> "Rows":
        columns = self.columns[:, rows] if isinstance(rows, slice) else self.columns.take(rows, 1)
        weight = None if self.weight is None else self.weight[rows]
        return Rows(columns, self.group[rows], self.time[rows], self.labels, weight)

    def with_columns(self, columns: Floats) -> "Rows":
        return replace(self, columns=columns)

    @property
    def unweighted(self) -> "Rows":
        return replace(self, weight=None)

    def order(self) -> Ints | slice:
        """What to `take` to have the rows by group, and oldest first."""
        order: Ints | slice = slice(None)
        group, time = self.group, self.time
        timed = time.strides != (0,)  # else it is one value for all
        if (group[1:] < group[:-1]).any():
            order = np.argsort(group.astype(np.min_scalar_type(len(self.labels))), kind="stable")
            group, time = (group[order], time[order]) if timed else (group, time)
        if timed and ((time[1:] < time[:-1]) & (group[1:] == group[:-1])).any():
            return np.lexsort((self.time, self.group))
        return order

    def sorted_in_place(self) -> "Rows":
        """Like taking the `order`, without a second copy of the columns."""
        if isinstance(order := self.order(), slice):
            return self
        for column in self.columns:
            column[:] = column[order]
        time = self.time if self.time.strides == (0,) else self.time[order]
        weight = None if self.weight is None else self.weight[order]
        return replace(self, group=self.group[order], time=time, weight=weight)

    def follows(self, step: float) -> Bools:
        """For sorted rows, whether each directly follows the one before it."""
        apart, follows = np.diff(self.time), np.zeros(len(self), dtype=bool)
        follows[1:] = (apart > 0) & (apart <= GAP * step) & (self.group[1:] == self.group[:-1])
        return follows


def by_column(rows: np.ndarray) -> Floats:
    """A float64 copy of shape (p, n), from shape (n, p)."""
    columns = np.empty(rows.shape[::-1])
    for start in range(0, len(rows), TRANSPOSED_ROWS):
        columns[:, start : start + TRANSPOSED_ROWS] = rows[start : start + TRANSPOSED_ROWS].T
    return columns


def complete(columns: Floats) -> Bools:
    """Whether each row of shape (p, n) has all its cells."""
    return np.asarray(~np.isnan(columns).any(axis=0))


def occupied(columns: Floats) -> Bools:
    """Whether each row of shape (p, n) has any of its cells."""
    return np.asarray(~np.isnan(columns).all(axis=0))


def joined(blocks: Sequence[Rows]) -> Rows:
    """Blocks one after another, their groups matched by label."""
    labels = sorted({label for block in blocks for label in block.labels})
    code = {label: i for i, label in enumerate(labels)}
    groups = [np.array([code[x] for x in b.labels] or [0])[b.group] for b in blocks]
    times = np.concatenate([block.time for block in blocks])
    columns = np.hstack([block.columns for block in blocks])
    weights = [block.weight for block in blocks if block.weight is not None]
    weight = np.concatenate(weights) if weights else None
    return Rows(columns, np.concatenate(groups), times, tuple(labels), weight)


def since(starts: Bools) -> Ints:
    """How many rows each lies after the last start. Row 0 is a start."""
    index = np.arange(len(starts))
    return index - np.maximum.accumulate(index * starts)


def changes(codes: np.ndarray) -> Bools:
    """Where a code differs from the one before it, and row 0."""
    changed = np.ones(len(codes), dtype=bool)
    changed[1:] = codes[1:] != codes[:-1]
    return changed


def in_time_order(rows: Rows, run: Ints, *, timed: bool) -> tuple[Rows, Ints]:
    """A sample's rows by group and time, and where each was. `run` numbers its excerpts."""
    order = np.arange(len(rows))[rows.order()]
    rows, run = rows.take(order), run[order]
    if not timed:
        rows = replace(rows, time=since(changes(rows.group)) + APART * run)
    return rows, order


def is_shuffled(rows: Rows, run: Ints) -> bool:
    """Whether the excerpts of sorted rows overlap in time, so that neighbours lie elsewhere."""
    visits = np.count_nonzero(changes(run) | changes(rows.group))
    needed = len(np.unique(rows.group * (run.max(initial=0) + 1) + run))
    return bool(visits - needed > OVERLAP * len(rows))


def usual_step(rows: Rows) -> float:
    """The time from one sorted row to the next where none is missing."""
    apart = np.diff(rows.time)[~changes(rows.group)[1:]]
    if not len(apart := apart[apart > 0]):
        return 1.0
    short, long = np.quantile(apart, [0.15, 0.9], method="nearest")
    near = apart[np.abs(apart - short) <= 0.1 * short]
    # Times with no common step, such as those of events, have a gap only where they pause.
    return float(np.median(near) if len(near) >= 0.2 * len(apart) else long)


def scattered(rows: int, most: int) -> Ints:
    """At most `most` rows from all over a block, ascending, in step with no period."""
    if rows <= most:
        return np.arange(max(rows, 0))
    return ((np.arange(most) + priority(np.arange(most))) * (rows / most)).astype(np.int64)


def priority(numbers: Ints, offset: float = 0.0) -> Floats:
    """A value in [0, 1) for each number. Those below any bound are evenly spaced."""
    return (offset + numbers * (np.sqrt(5) - 1) / 2) % 1


def in_runs(rows: int, most: int, runs: int) -> Ints:
    """At most `most` rows from all over a block, in some runs of neighbouring rows."""
    if rows <= most:
        return np.arange(rows)
    length = most // runs
    starts = np.linspace(0, rows - length, runs).astype(np.int64)
    return (starts[:, None] + np.arange(length)).ravel()


def in_blocks(rows: int, wanted: int, rng: np.random.Generator) -> Ints:
    """Some random rows, in ascending order. Neighbours go together, as they may be alike."""
    block = np.arange(rows) // max(rows // BLOCKS, 1)
    return np.sort(np.argsort(rng.permutation(block[-1] + 1)[block], kind="stable")[:wanted])
