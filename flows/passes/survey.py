"""The `survey` stage: a look at the table, and the row sample.

The rows themselves are kept as pieces, so that a longer table shares them with the shorter one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from lvlingam.flows.passes import excerpts
from lvlingam.flows.passes.parts import InMemory, starts_of
from lvlingam.flows.passes.reader import read_rows
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants.mass import relative
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare import screening
from lvlingam.stages.prepare.categories import LEAST_SHARE
from lvlingam.stages.prepare.rows import Rows, changes, in_time_order, is_shuffled, usual_step
from lvlingam.stages.records import Ints
from lvlingam.storage.inputs.cells import as_labels
from lvlingam.storage.inputs.table import Table
from lvlingam.storage.inputs.times import TimeFormat, common_type, find_format

SORTED_VALUES = 2**24  # cells of a table that is sorted in memory, which takes several copies
SHORT_RUNS = 512  # of a sample that must meet every stretch of half a percent of the rows
MOST_REPEATED = 0.3  # of the times, as when a clock goes back; more need a group


@dataclass(frozen=True)
class Drawn:
    """The row sample, as measured."""

    rows: Rows  # by group and time
    position: Ints  # (row,), in the table
    index: Ints  # (row,), in `together`
    together: InMemory  # in the table's order, with the columns that are no variables
    parts: list[InMemory]  # every part, if the table is its own sample
    time_format: TimeFormat | None


@dataclass(frozen=True)
class Survey:
    whole: bool  # the table is its own sample
    rows: int  # of the table; an estimate for a large text file
    step: float  # from one row to the next, in the time column's unit
    constant: list[str]  # or empty; known only if `whole`
    nearly_constant: list[str]  # up to rounding, or within each group
    time_format: TimeFormat | None


class Sampler:
    """Draws the row sample of a table, once, when it is first needed."""

    def __init__(self, table: Table, run: Runner) -> None:
        self.table, self._run = table, run
        self.group, self.time = run.settings.group, run.settings.time
        self.weights = run.settings.weights
        self._small = starts_of(table.parts)[-1] <= excerpts.sample_rows(len(table.columns))

    @cached_property
    def key(self) -> str:
        table, seed = self.table, None if self._small else self._run.settings.seed
        return key_of(
            Sampler, table.parts, table.columns, self.group, self.time, self.weights, seed
        )

    @cached_property
    def drawn(self) -> Drawn:
        table = self.table
        if not self._small:
            cuts = excerpts.runs_of(table, self._run.settings.seed)
            drawn, run = self._draw(cuts)
            if self.group and self.time and excerpts.splits_groups(drawn.rows, drawn.position, run):
                return self._draw(excerpts.some_groups(table))[0]
            if _thin_categories(table, drawn.rows, 0.5):  # as where the rows are sorted by one
                cuts = excerpts.runs_of(table, self._run.settings.seed, SHORT_RUNS)
                drawn, run = self._draw(cuts)
            if thin := _thin_categories(table, drawn.rows, 0):
                raise InputError(
                    f"a level of {thin[0]!r} is too rare for a sample of the rows to hold it; "
                    "leave the column out, or the rows of that level"
                )
            if self.time is None or not is_shuffled(drawn.rows, run):
                return drawn
            if (rows := starts_of(table.parts)[-1]) * len(table.columns) > SORTED_VALUES:
                raise InputError(
                    f"the rows of {table.name} are not in the order of {self.time!r}, and {rows:,} "
                    "are too many to sort in memory; sort them first, or name their --group"
                )
        return self._draw(excerpts.whole_parts(table))[0]

    def kept_whole(self, i: int) -> InMemory | None:
        """A part as it was kept while the table was still its own sample."""
        kept = excerpts.kept_whole(self._uncoded, i, self._run)
        return kept and self._coded(kept)

    @property
    def _uncoded(self) -> Table:
        """Labels are kept as they were read, so that a new level has no part read again."""
        return self.table.uncoded[0] if self.table.uncoded else self.table

    def _coded(self, rows: InMemory) -> InMemory:
        if (table := self.table).uncoded is None:
            return rows
        cells = {x: rows.cells[x] for x in rows.cells if x in (*table.aside, *table.others)}
        return InMemory(table.uncoded[1].read(rows, table.columns, ())[0], table.columns, cells)

    def _draw(self, cuts: Sequence[excerpts.Cut]) -> tuple[Drawn, Ints]:
        table, whole = self.table, cuts[0] == excerpts.Cut(0)
        found = [*map(self._coded, excerpts.collect(self._uncoded, cuts, self._run))]
        sizes, together = [len(each.values) for each in found], _together(found, self.time)
        position = np.arange(sum(sizes))
        if not whole:
            starts = starts_of(table.parts)
            firsts = np.array([starts[cut.part] + cut.start for cut in cuts])
            own = [np.arange(len(x.values)) if x.kept is None else x.kept for x in found]
            position = np.repeat(firsts, sizes) + np.concatenate(own)
        form = None if self.time is None else find_format(together.cells[self.time], self.time)
        aside = self.group, self.time, form, self.weights
        rows, _, kept, _ = read_rows(together, table.columns, *aside)
        rows = replace(rows, weight=relative(rows.weight))
        if not len(rows):
            named = " and ".join(repr(name) for name in table.aside)
            named += " above 0" * (self.weights is not None)
            raise InputError(f"{table.name} has no rows" + (f" with a {named}" if named else ""))
        run = np.repeat([cut.run for cut in cuts], sizes)[kept]
        rows, order = in_time_order(rows, run, timed=self.time is not None)
        index = np.arange(len(position))[kept][order]
        return Drawn(rows, position[index], index, together, found * whole, form), run[order]


def survey(sampler: Sampler) -> Survey:
    """Draw the row sample, and refuse what it shows to be unusable."""
    drawn, names = sampler.drawn, sampler.table.columns
    rows, whole = drawn.rows, bool(drawn.parts)
    span = screening.span_of(rows.columns, names)
    screening.refuse_huge(span, names)
    total = len(drawn.together.values) if whole else starts_of(sampler.table.parts)[-1]
    enough, same_group = len(rows) >= screening.LEAST_ROWS, ~changes(rows.group)[1:]
    if enough and whole and same_group.mean() < 0.1:
        raise InputError(f"--group {sampler.group!r} gives nearly every row a group of its own")
    if enough and (np.diff(rows.time) == 0)[same_group].sum() > MOST_REPEATED * len(rows):
        advice = "name their --group" if sampler.group is None else "a group needs one row a time"
        raise InputError(f"many rows share the same {sampler.time!r}; {advice}")
    constant = ~(span[:, 0] < span[:, 1]) & whole & enough
    nearly = screening.is_constant(span) & whole & enough
    if len(rows.labels) > 1 and same_group.sum() >= screening.LEAST_ROWS:
        varies = [(np.abs(np.diff(column)[same_group]) > 0).any() for column in rows.columns]
        nearly |= ~np.array(varies) & (span[:, 0] < span[:, 1])
    left_out, nearly_left_out = (
        np.compress(marks, names).tolist() for marks in (constant, nearly & ~constant)
    )
    step = 1.0 if sampler.time is None else usual_step(rows)
    return Survey(whole, total, step, left_out, nearly_left_out, drawn.time_format)


def _thin_categories(table: Table, rows: Rows, part: float) -> list[str]:
    """Those with a level of which the rows hold at most this `part` of its share.

    A rating can do without its rare levels.
    """
    thin = []
    for each in table.categories:
        values, shares = (
            rows.columns[[*map(table.columns.index, each.variables)]],
            np.array(table.shares[each.name]),
        )
        seen = np.bincount(each.levels_in(values[:, ~np.isnan(values[0])]), minlength=len(shares))
        if (seen <= part * shares * seen.sum())[shares > each.ordered * LEAST_SHARE].any():
            thin.append(each.name)
    return thin


def _together(found: Sequence[InMemory], time: str | None) -> InMemory:
    if len(found) == 1:
        return found[0]
    cells = {}
    for name in found[0].cells:
        each = [part.cells[name] for part in found]
        types = {column.type for column in each if column.null_count < len(column)} or {pa.null()}
        kind = types.pop() if len(types) == 1 else common_type(types) if name == time else None
        if kind is None:
            each, kind = [as_labels(column) for column in each], pa.string()
        each = [
            c.cast(kind, safe=False) if c.null_count < len(c) else pa.nulls(len(c), kind)
            for c in each
        ]
        cells[name] = pa.concat_arrays(each)
    return replace(found[0], values=np.vstack([part.values for part in found]), cells=cells)
