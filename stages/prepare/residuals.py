"""From a block of repaired rows to what is left of them after groups, levels and earlier rows.

A block cannot finish its first rows, whose earlier rows lie in another, nor a group of which it has
few. Those wait, with its last rows. The waiting rows of many blocks then make a block themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lvlingam.stages.prepare.dependence import Filter, known_rows
from lvlingam.stages.prepare.lags import shifted
from lvlingam.stages.prepare.levels import Design
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.rows import Rows, changes, complete, joined, occupied, since
from lvlingam.stages.prepare.sample import Earlier, Sample
from lvlingam.stages.records import Bools, Floats, Ints, dims

LEAST_GROUP = 8  # rows in a part; a mean of fewer takes too much of their information
LARGE_SEGMENT = 1000  # rows; from here on a mean takes no variance to speak of


@dataclass(frozen=True)
class Waiting:
    """Rows that need those of other blocks, or that other blocks' rows may need."""

    holds_rows = True

    rows: Rows
    levels: Floats = dims("variable", "row")  # NaN where their block could not tell
    pending: Bools = dims("row")  # still without a residual
    counted: Bools = dims("row")  # already among the rows used


@dataclass(frozen=True)
class Finished:
    residuals: Floats  # (p, m), NaN where a cell is missing
    supporting: int  # rows that served only as earlier rows
    waiting: Waiting | None
    weights: Floats | None = None  # (m,), on the table's own scale

    def complete(self) -> tuple[Floats, Floats | None]:
        """The residuals of the complete rows, and their weights."""
        return self.among(complete(self.residuals))

    def among(self, rows: Bools) -> tuple[Floats, Floats | None]:
        """The residuals of some rows, and their weights."""
        if rows.all():
            return self.residuals, self.weights
        weights = None if self.weights is None else self.weights[rows]
        return self.residuals.compress(rows, axis=1), weights


def finish(rows: Rows, repairs: Repairs, *, alone: bool) -> Finished:
    """The residuals of a part of a table. If it is `alone`, no row waits."""
    if repairs.by_row:
        return Finished(rows.columns, 0, None, rows.weight)
    if repairs.filter.active:
        rows = rows.take(rows.order())
        if repairs.time is None:
            rows = replace(rows, time=since(changes(rows.group)).astype(np.float64))
    return _finish(rows, repairs, None, least=2 if alone else LEAST_GROUP, last=alone)


def finish_waiting(
    blocks: Sequence[Waiting], repairs: Repairs, *, last: bool, patient: bool = False
) -> Finished:
    """The residuals of the waiting rows of some blocks, which are given in the table's order.

    If `patient`, short groups wait on for more of their rows.
    """
    each = [block.rows for block in blocks]
    rows = joined(each)
    if repairs.time is None:  # each block counted its groups' rows from 0
        offsets, start = np.zeros(len(rows.labels) or 1), 0
        for block in each:
            span, start = slice(start, start + len(block)), start + len(block)
            rows.time[span] += offsets[rows.group[span]]
            np.maximum.at(offsets, rows.group[span], rows.time[span] + 1)
    order = rows.order()
    levels, pending, counted = (
        np.concatenate([getattr(block, name) for block in blocks], axis=-1)[..., order]
        for name in ("levels", "pending", "counted")
    )
    rows = rows.take(order)
    given = Waiting(rows, levels, pending, counted)
    return _finish(rows, repairs, given, least=LEAST_GROUP if patient else 2, last=last)


def as_sample(rows: Rows, position: Ints, repairs: Repairs) -> Sample:
    """Sorted, repaired rows with their baseline taken apart."""
    filter, at, values = repairs.filter, repairs.filtered, rows.columns
    follows, order = rows.follows(filter.step), len(filter.slopes)
    run = np.cumsum(~follows) - 1
    logs = tuple((repairs.variables.index(name), median) for name, median in repairs.logs.items())
    sample = replace(Sample.of(values.T), position=position, run=run, logs=logs)
    sample = replace(sample, group=rows.group, groups=rows.labels, weight=rows.weight)
    if repairs.by_row:
        return sample
    some = rows.with_columns(values[at])
    innovations = filter.innovations(some)
    known = known_rows(innovations)
    design = filter.design(some, innovations, known) if repairs.levelled else None

    def centred(columns: Floats) -> Floats:
        if design is None:
            return columns
        return deviations(columns, design.levels(columns, known), design, known)

    baseline, levels = np.zeros((2, *values.shape))
    baseline[at] = some.columns - centred(innovations)
    if design is not None:
        levels[at] = some.columns - centred(some.columns)
    earlier = np.zeros((order, *values.shape))
    for lag, columns in enumerate(shifted(some.columns, follows, order, fill=filter.fill)):
        earlier[lag, at] = centred(columns)
    return replace(
        sample,
        baseline=baseline.T,
        levels=levels.T,
        earlier=Earlier(earlier.swapaxes(1, 2), sample.earlier.rows),
    )


def deviations(columns: Floats, levels: Floats, design: Design, known: Bools | None) -> Floats:
    """Shape (p, n) less its levels, scaled up by what its own means took of the variance.

    The result takes the place of `levels`.
    """
    rest = np.subtract(columns, levels, out=levels)
    for means in (design, design.by_date) if design.by_date else (design,):
        sizes = means.effective_sizes(occupied(columns) if known is None else known)
        if sizes.min(initial=LARGE_SEGMENT, where=sizes > 0) < LARGE_SEGMENT:
            rest *= means.spread(np.sqrt(sizes / np.where(sizes > 1 + 1e-9, sizes - 1, np.nan)))
    return rest


def _finish(
    rows: Rows, repairs: Repairs, given: Waiting | None, *, least: int, last: bool
) -> Finished:
    filter, order, at = repairs.filter, len(repairs.filter.slopes), repairs.filtered
    some = rows.with_columns(rows.columns[at])
    rest, (first, final) = filter.innovations(some), _borders(rows, order)
    if repairs.levelled:
        rest, few, levels = _levelled(some, rest, filter, given, least, first | final)
        first |= few
    else:
        levels = np.zeros((len(rest), np.count_nonzero(first | final)))
    if given:
        rest = np.where(given.pending, rest, np.nan)
    done, supports = complete(rest), np.zeros(len(rows), dtype=bool)
    for lag in range(1, order + 1):
        supports[:-lag] |= done[lag:]
    counted = given.counted if given else np.zeros(len(rows), dtype=bool)
    supporting = int(np.count_nonzero((done | supports) & ~counted) - np.count_nonzero(done))
    if repairs.unfiltered:
        whole = np.where(occupied(rest), rows.columns, np.nan)
        whole[at], rest = rest, whole
    if last:
        return Finished(rest, supporting, None, rows.weight)
    kept = np.flatnonzero(first | final)
    pending = first & given.pending if given else first
    counted = counted | done | supports
    waiting = Waiting(rows.take(kept), levels, pending[kept], counted[kept])
    return Finished(rest, supporting, waiting, rows.weight)


def _borders(rows: Rows, order: int) -> tuple[Bools, Bools]:
    """The first and the last `order` rows of each group, in sorted rows."""
    first, final = np.zeros((2, len(rows)), dtype=bool)
    starts = np.flatnonzero(changes(rows.group)) if order else np.zeros(0, dtype=np.int64)
    for lag in range(order):
        first[np.minimum(starts + lag, len(rows) - 1)] = True
        final[(starts - 1 - lag) % len(rows)] = True
    return first, final


def _levelled(
    rows: Rows, own: Floats, filter: Filter, given: Waiting | None, least: int, borders: Bools
) -> tuple[Floats, Bools, Floats]:
    """The innovations `own` (p, n) less their levels.

    Also the rows of groups or periods that have fewer than `least`, and the levels of those and
    of the `borders`.
    """
    placed = occupied(given.levels) if given else np.zeros(len(rows), dtype=bool)
    innovations = np.where(given.pending & ~placed, own, np.nan) if given else own
    known = known_rows(innovations)
    design = filter.design(rows, innovations, known)
    levels, few = design.levels(innovations, known), np.zeros(len(rows), dtype=bool)
    groups = Design(rows.group) if filter.drift else design
    for means in (groups, design.by_date) if design.by_date else (groups,):
        if (small := means.sizes(occupied(innovations) if known is None else known) < least).any():
            few |= means.spread(small) & ~placed
    levels[:, few] = np.nan
    kept = np.flatnonzero(borders | few)
    theirs = levels.take(kept, axis=1)
    rest = deviations(innovations, levels, design, known)
    if given:
        rest = np.where(placed, own - given.levels, rest)
        theirs = np.where(placed[kept], given.levels[:, kept], theirs)
    return rest, few, theirs
