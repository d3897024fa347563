"""The `prepare` stage, and the `Dataset` through which every later pass reads rows."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lvlingam.flows.passes import excerpts
from lvlingam.flows.passes.parts import Readable, starts_of
from lvlingam.flows.passes.reader import Reader, coded
from lvlingam.flows.passes.survey import Drawn, Sampler, Survey
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants.moments import GROUPS
from lvlingam.stages.fit.design_effects import with_dispersions, without_weights
from lvlingam.stages.prepare.available import Available, available_cases
from lvlingam.stages.prepare.codes import joined_codes
from lvlingam.stages.prepare.decide import Wishes, decide, refitted
from lvlingam.stages.prepare.frozen import outgrown
from lvlingam.stages.prepare.groups import likely_group
from lvlingam.stages.prepare.panels import TOO_FEW_GROUPS, has_instruments, is_short
from lvlingam.stages.prepare.repairs import Repairs, all_errors, all_slopes
from lvlingam.stages.prepare.residuals import as_sample, finish
from lvlingam.stages.prepare.rows import Rows, in_runs, scattered
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.prepare.weights import refuse_lopsided, resampled
from lvlingam.stages.records import Floats

EARLIER_VALUES = 10_000_000  # cells of earlier rows in a `Sample`; long lags get fewer rows
LABELLED_ROWS = 50_000  # on which a text column is tried as a group


@dataclass(frozen=True)
class Preparation:
    """The stage's record."""

    repairs: Repairs
    counters: list[str]
    warnings: list[str]
    available: Available | None  # set if the cumulants must use incomplete rows
    likely_group: str | None
    inherited_logs: bool = False  # `--log` served earlier rows, so a 0 now is an outage
    # Unlike the frozen filter's, these are fitted to today's sample.
    slopes: Floats | None = field(default=None, metadata={"dims": ("lag", "effect", "cause")})
    slope_rows: int = 0
    slope_errors: Floats | None = field(default=None, metadata={"dims": ("cluster", "effect", "k")})


@dataclass(frozen=True)
class Frozen:
    """The repairs in force for some columns and wishes, and marks of the table that they serve."""

    repairs: Repairs
    available: Available | None
    marks: list[str]
    fitted_to: str  # the key of a sample
    refit: str | None  # why they took the place of an earlier run's


def prepare(
    survey: Survey, sampler: Sampler, names: list[str], wishes: Wishes, run: Runner
) -> Preparation:
    """Decide the repairs, or keep those of an earlier run if they still suit the table."""
    drawn, rows = sampler.drawn, _columns(sampler, names)
    refuse_lopsided(rows, wishes.weights)
    key, marks, today = "", list[str](), ""
    if run.keeps:
        key = key_of(decide, names, replace(wishes, codes={}))
        marks, today = _marks(sampler), sampler.key
    frozen = run.load_piece(key, Frozen)
    frozen = frozen if frozen and set(frozen.marks) & set(marks) else None
    before = frozen.repairs if frozen else Repairs(names)
    wishes = replace(wishes, codes=joined_codes(wishes.codes, before.codes))
    decision = decide(rows, drawn.position, survey.step, names, wishes, before.logs)
    cause = outgrown(before, decision.repairs, rows, survey.rows) if frozen else None
    if not frozen or cause:
        refit = frozen.refit if frozen and frozen.fitted_to == today else cause
        frozen = Frozen(decision.repairs, None, marks, today, refit)
    repairs, warnings = frozen.repairs, decision.warnings
    if frozen.refit and frozen.fitted_to == today:
        warnings.append(
            f"The repairs were fitted again (refit), since {frozen.refit}. So this result is not "
            "strictly comparable with earlier ones."
        )
    repairs.repair(columns := rows.columns.copy())
    # A table that is its own sample is not read again, so its guess may as well be fresh.
    rows, settled = rows.with_columns(columns), not survey.whole and frozen.fitted_to != today
    available = frozen.available if settled else None
    if wishes.incomplete and not available and np.isnan(columns).any():
        residuals = finish(rows, repairs, alone=True).residuals
        if rows.weight is not None:
            residuals = residuals[:, resampled(rows)]
        available = available_cases(residuals, survey.rows, lenient=settled)
    run.save_piece(key, replace(frozen, available=available, marks=marks))
    group = _likely_group(drawn, columns, wishes.weights) if wishes.group is None else None
    inherited = bool(wishes.log and (frozen.refit or frozen.fitted_to != today))
    found = Preparation(repairs, decision.counters, warnings, available, group, inherited)
    if not repairs.filter.slopes:
        return found
    rows = rows.with_columns(columns[repairs.filtered])
    if is_short(rows.group) and not has_instruments(rows, len(repairs.filter.slopes)):
        return replace(found, warnings=[*warnings, TOO_FEW_GROUPS])
    fresh, fit = refitted(repairs.filter, rows, errors=True)
    if not fit.rows:
        return found
    errors = None if fit.errors is None else all_errors(repairs, fit.errors)
    return replace(
        found, slopes=all_slopes(repairs, fresh), slope_rows=fit.rows, slope_errors=errors
    )


class Dataset:
    """A table with its repairs, as blocks of prepared rows."""

    def __init__(
        self, sampler: Sampler, survey: Survey, preparation: Preparation, run: Runner
    ) -> None:
        self.survey, self.preparation, self.repairs = survey, preparation, preparation.repairs
        self.sampler, self._run, self.names = sampler, run, self.repairs.variables
        # A table in memory is one block, so that how it was cut into files does not matter.
        self._as_one = survey.whole and not self.repairs.by_row
        self.reader = Reader(self.repairs, survey.time_format, alone=self._as_one)
        parts = sampler.table.parts
        self.origins: Sequence[object] = [sampler] if self._as_one else parts  # for keys
        self.starts = [0, survey.rows] if self._as_one else starts_of(parts)

    @cached_property
    def key(self) -> str:
        return key_of(self.reader, self.origins)

    @property
    def waits(self) -> bool:
        """Whether parts leave rows for `Seams` to finish."""
        return not (self.repairs.by_row or self.reader.alone)

    def part(self, i: int) -> tuple[Readable, bool]:
        """What to give the `reader` for block i, and whether that reads from the input."""
        table = self.sampler.table
        if self.survey.whole:
            drawn = self.sampler.drawn
            return drawn.together if self._as_one else drawn.parts[i], False
        early = self.starts[i + 1] <= excerpts.sample_rows(len(table.columns))
        if early and self.waits and (kept := self.sampler.kept_whole(i)):
            return kept, False
        return table.parts[i], True

    def groups(self, i: int) -> int:
        """Into how many of the bootstrap's groups a block is cut, whatever blocks come later."""
        rows = self.starts[i + 1] - self.starts[i]
        return max(1, -(-GROUPS * rows // max(self.starts[i + 1], 1)))

    @cached_property
    def measured(self) -> Rows:
        """The row sample as it was read, by group and time."""
        return _columns(self.sampler, self.names)

    @cached_property
    def sample(self) -> Sample:
        """The prepared row sample, resampled by any weights, so that all rows count the same."""
        return without_weights(self.weighted_sample)

    @cached_property
    def weighted_sample(self) -> Sample:
        """The prepared row sample, with any weights."""
        rows, width = self.measured, len(self.names)
        most = excerpts.sample_rows(width) * 5 // 4  # a text file's rows were an estimate
        if order := len(self.repairs.filter.slopes):
            most = min(most, max(EARLIER_VALUES // (order * width), excerpts.LEAST_SAMPLE))
        some = in_runs(len(rows), most, excerpts.RUNS)
        whole, taken = self.survey.whole and len(some) == len(rows), rows.take(some)
        self.repairs.repair(taken.columns)
        sample = as_sample(taken, self.sampler.drawn.position[some], self.repairs)
        found = self.preparation
        sample = replace(sample, whole=whole, slopes=found.slopes, slope_rows=found.slope_rows)
        sample = replace(sample, slope_errors=found.slope_errors)
        return with_dispersions(sample, period_effects=self.repairs.filter.period_effects)


def _columns(sampler: Sampler, names: Sequence[str]) -> Rows:
    rows, every = sampler.drawn.rows, sampler.table.columns
    if tuple(names) == every:
        return rows
    return rows.with_columns(rows.columns[[*map(every.index, names)]])


def _marks(sampler: Sampler) -> list[str]:
    """What a table shares with itself after rows were added: parts, or its first or last rows."""
    parts, values = sampler.table.parts, sampler.drawn.together.values
    ends = [np.ascontiguousarray(rows, dtype=np.float64) for rows in (values[:20], values[-20:])]
    some = scattered(len(parts), 1000).tolist()
    keys = [parts[i].key for i in some] + [part.key for part in parts[:1000]]
    return sorted({*keys, *(hashlib.sha256(rows.data).hexdigest() for rows in ends)})


def _likely_group(drawn: Drawn, columns: Floats, weights: str | None) -> str | None:
    some = scattered(len(drawn.index), LABELLED_ROWS)
    labels = {
        name: coded(cells.take(drawn.index[some]))[0] + 1
        for name, cells in drawn.together.cells.items()
        if name != weights and len(cells[:LABELLED_ROWS].unique()) <= len(cells[:LABELLED_ROWS]) / 2
    }
    return likely_group(columns[:, some].T, labels) if labels else None
