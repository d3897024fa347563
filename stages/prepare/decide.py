"""The `prepare` stage's decisions: which repairs a row sample clearly needs."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.codes import Codes, find_codes, joined_codes
from lvlingam.stages.prepare.counters import monotone_columns
from lvlingam.stages.prepare.dependence import Filter, choose_filter, cost, with_slopes
from lvlingam.stages.prepare.gaussian import Gaussian
from lvlingam.stages.prepare.glitches import find_glitches
from lvlingam.stages.prepare.lags import ROWS_A_REGRESSOR, Autoregression
from lvlingam.stages.prepare.logs import find_logs
from lvlingam.stages.prepare.panels import TWO_WAVES, has_period_effects
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.residuals import finish
from lvlingam.stages.prepare.rows import Rows, changes, in_runs, scattered, since
from lvlingam.stages.prepare.screening import quoted, span_of
from lvlingam.stages.prepare.weights import follow_the_order, resampled
from lvlingam.stages.records import Ints

DECIDING_ROWS, DECIDING_RUNS = 20_000, 5  # enough to see whatever would harm the graph
DECIDING_GROUPS = 20
CLEAR_GAIN = 0.02  # in the log determinant: dependence worth a warning, or a new filter
DETERMINED = 1e-4  # of a column's deviation: a filter that leaves less has left nothing
MOST_REPEATED = 0.05  # of the rows; more, as from a logger that holds its values, pass for lags
IN_RUNS = 0.6  # of the rows that chance would not make repeat: a label does, and few series
FEWEST_IN_SERIES = 10  # rows of a group; without --time, fewer are taken as replicates
LEVEL_ROWS = 50  # neighbours, over which a level is taken to stand still
MOST_LAGGED_VALUES = 2**24  # bounds the memory of fitting the lags


@dataclass(frozen=True)
class Wishes:
    """What the user allows and asks for."""

    steps: Collection[str] = ()
    log: Collection[str] = ()
    group: str | None = None
    time: str | None = None
    weights: str | None = None
    lags: int | None = None  # None leaves them to the step `lags`
    incomplete: bool = False  # the cumulants may use incomplete rows
    codes: Codes = field(default_factory=dict)  # known, though the sample may not hold them


@dataclass(frozen=True)
class Decision:
    repairs: Repairs
    counters: list[str]  # that nothing may cause
    warnings: list[str]


def decide(
    rows: Rows,
    position: Ints,
    step: float,
    names: list[str],
    wishes: Wishes,
    kept_logs: Collection[str] = (),
) -> Decision:
    """The repairs for sorted rows, as measured. `position` is each row's in the table."""
    cells = _cell_repairs(rows, names, wishes, kept_logs)
    decision = _row_repairs(rows, position, step, cells, wishes)
    if decision.repairs.filter.drift and "logs" in wishes.steps:
        # Moving levels blur the relations that show the scale, so look within short runs of rows.
        starts = changes(rows.group)
        runs = replace(rows, group=np.cumsum(since(starts) % LEVEL_ROWS == 0) - 1)
        again = _cell_repairs(runs, names, wishes, kept_logs)
        if again.logs != cells.logs:
            return _row_repairs(rows, position, step, again, wishes)
    return decision


def _row_repairs(
    rows: Rows, position: Ints, step: float, repairs: Repairs, wishes: Wishes
) -> Decision:
    names = repairs.variables
    repairs.repair(columns := rows.columns.copy())
    some = in_runs(len(rows), DECIDING_ROWS, DECIDING_RUNS)
    follows = rows.take(some).follows(step)
    counters, ordering = monotone_columns(rows.columns[:, some], follows, position[some], names)
    rows = rows.with_columns(columns)
    if wishes.time is not None:
        ordering = []  # the time orders the rows, so such a column is only a total that grows
    spans = span_of(columns[:, some], names)
    fixed = np.flatnonzero(~(spans[:, 0] < spans[:, 1])).tolist()
    warnings: list[str] = []
    dependent = _depends_beyond(rows.take(some), step, counters, ordering, fixed)
    if dependent and (fresh := _without_repeats(rows.take(some))) is not None:
        dependent = choose_filter(fresh, 1.0, levels=True, order=None).active
        warnings.append(
            f"{1 - len(fresh) / len(some):.0%} of the rows only repeat the previous row, so the "
            "result seems surer than it is. Remove the repeats."
        )
    if dependent and wishes.time is None and (labels := _in_runs(rows.take(some), fixed)):
        dependent, ordering = False, sorted({*ordering, *labels})
    if dependent and not (wishes.time or wishes.group or wishes.lags) and _in_strata(rows):
        if choose_filter(rows.take(some), step, levels=True, order=None).active:
            warnings.append(
                f"Neighbouring rows have like weights {wishes.weights!r}, as if they were sorted "
                "by stratum, so their order was taken to mean nothing. For a series, use --time."
            )
        dependent = False
    repairs = replace(repairs, filter=Filter(step))
    if dependent or wishes.lags:
        repairs, remarks = _with_filter(rows, some, repairs, wishes, counters + fixed)
        warnings += remarks
    handled = bool({"levels", "lags"} & set(wishes.steps))
    warnings += _order_warnings(
        names, counters, [] if dependent and ordering else ordering, handled
    )
    return Decision(repairs, [names[j] for j in counters if handled], warnings)


def _cell_repairs(rows: Rows, names: list[str], wishes: Wishes, kept: Collection[str]) -> Repairs:
    repairs = Repairs(names, group=wishes.group, time=wishes.time, weights=wishes.weights)
    if "codes" in wishes.steps:
        codes = dict(zip(names, find_codes(rows.columns), strict=True))
        repairs = replace(repairs, codes=joined_codes(codes, wishes.codes))
    repairs.repair(columns := rows.columns.copy())
    for name in (name for name in wishes.log if name not in kept):  # later zeros are outages
        refuse_logarithm(name, int((columns[names.index(name)] <= 0).sum()))
    # Unequal sampling bends the relations that show a column's scale.
    drawn = slice(None) if rows.weight is None else resampled(rows, by_group=True)
    columns = columns[:, drawn]

    def medians(logged: Collection[str]) -> dict[str, float]:
        chosen = [(name, x) for name, x in zip(names, columns, strict=True) if name in logged]
        return {name: float(np.median(x[x > 0])) for name, x in chosen}

    logs = medians(wishes.log)
    if "logs" in wishes.steps:
        Repairs(names, logs=logs).repair(columns)
        taken, before = ([names.index(name) for name in some] for some in (logs, kept))
        logs |= medians([names[j] for j in find_logs(columns, rows.group[drawn], taken, before)])
    repairs = replace(repairs, logs=logs)
    if "glitches" in wishes.steps:
        repairs.repair(columns := rows.columns.copy())
        repairs = replace(repairs, glitches=find_glitches(columns))
    return repairs


def refuse_logarithm(name: str, not_positive: int) -> None:
    if not_positive:
        raise InputError(
            f"--log cannot take {name!r}: at least {not_positive:,} of its values are 0 or negative"
        )


def _without_repeats(rows: Rows) -> Rows | None:
    """The rows that differ from the one before, if far more do not than ties would explain."""
    columns = rows.columns
    repeated = np.append(False, (columns[:, 1:] == columns[:, :-1]).all(axis=0))
    by_chance = (columns == np.roll(columns, len(rows) // 3, axis=1)).all(axis=0).mean()
    if repeated.mean() < MOST_REPEATED + 2 * by_chance:
        return None
    fresh = rows.take(np.flatnonzero(~repeated))
    return replace(fresh, time=np.arange(len(fresh), dtype=np.float64))


def _in_runs(rows: Rows, fixed: list[int]) -> list[int]:
    """The columns that mostly repeat the row before, as an arm, a family or a site would.

    Then neighbours may be alike for what they share, which removing levels or lags would erase.
    """
    columns = rows.columns
    fresh = np.append(True, (columns[:, 1:] != columns[:, :-1]).any(axis=0))
    columns, same_group = columns[:, fresh], ~changes(rows.group[fresh])[1:]
    repeated = (columns[:, 1:] == columns[:, :-1])[:, same_group].mean(axis=1)
    by_chance = (columns == np.roll(columns, columns.shape[1] // 2, axis=1)).mean(axis=1)
    labels = repeated - by_chance > IN_RUNS * (1 - by_chance)
    return [j for j in np.flatnonzero(labels).tolist() if j not in fixed]


def _in_strata(rows: Rows) -> bool:
    return rows.weight is not None and follow_the_order(rows.weight)


def _depends_beyond(
    rows: Rows, step: float, counters: list[int], ordering: list[int], fixed: list[int]
) -> bool:
    """Whether the rows may depend on each other by more than what orders them explains."""
    keys = counters + ordering
    others = [j for j in range(len(rows.columns)) if j not in keys + fixed]
    if not (keys and others):
        return bool(others)
    z = Gaussian.fit(rows.columns[keys]).standardised(rows.columns[keys])
    rest = rows.columns[others] - np.nanmean(rows.columns[others], axis=1, keepdims=True)
    rest -= np.linalg.lstsq(z.T, np.nan_to_num(rest).T)[0].T @ z
    found = choose_filter(rest_rows := rows.with_columns(rest), step, levels=True, order=None)
    if not ordering:
        return found.active
    # Sorting bends the other columns' means along the rows, but leaves them no memory.
    without = replace(found, slopes=[], drift=True)
    return cost(without, rest_rows) - cost(found, rest_rows) > 2 * CLEAR_GAIN


def _with_filter(
    rows: Rows, some: Ints, repairs: Repairs, wishes: Wishes, exempt: list[int]
) -> tuple[Repairs, list[str]]:
    """Choose on `some` rows, and fit on all."""
    names, step = repairs.variables, repairs.filter.step
    order = wishes.lags if wishes.lags is not None or "lags" in wishes.steps else 0
    if (
        wishes.time is None
        and wishes.lags is None
        and np.median(np.bincount(rows.group)[rows.group]) < FEWEST_IN_SERIES
    ):
        order = 0
    levels, covered = "levels" in wishes.steps, [j for j in range(len(names)) if j not in exempt]
    if not covered:
        return repairs, []
    whole = rows.with_columns(rows.columns[covered])
    few = whole.take(some)
    panel = wishes.group is not None and wishes.time is not None
    shared, warnings = panel and has_period_effects(whole), list[str]()
    if panel and np.bincount(rows.group).max() == 2:
        warnings.append(TWO_WAVES)
    if shared and len(some) < len(rows):  # periods need the rows of many groups
        some = _in_periods(rows)
        few = whole.take(some)
    filter = choose_filter(few, step, levels=levels, order=order, period_effects=shared and levels)
    if wishes.lags is not None or not {"levels", "lags"} <= set(wishes.steps):
        best = choose_filter(few, step, levels=True, order=None, period_effects=shared)
        if best.active and cost(filter, few) - cost(best, few) > CLEAR_GAIN:
            warnings.append(
                "Neighbouring rows depend on each other, as in a time series or repeated measures, "
                "and these settings leave that in. It can pass for edges and latents. Remove it "
                "with --prepare levels,lags and --lags auto."
            )
    if filter.slopes and (len(some) < len(rows) or rows.weight is not None):
        filter = refitted(filter, whole)[0]
    if order and len(filter.slopes) < order:
        advice = "" if wishes.time is None else "; without --time, the rows' order has no gaps"
        raise InputError(f"too few rows follow each other without a gap for --lags {order}{advice}")
    if not filter.active:
        return repairs, warnings
    found = replace(repairs, filter=filter, unfiltered=[names[j] for j in sorted(exempt)])
    left = finish(rows.take(some), found, alone=True).residuals
    lost = [j for j in covered if _deviation(left[j]) < DETERMINED * _deviation(rows.columns[j])]
    if lost:  # a schedule, such as a setting that changes now and then
        found, warnings = _with_filter(rows, some, repairs, wishes, exempt + lost)
        return found, warnings + [
            _on_periods([names[j] for j in lost])
        ] * found.filter.period_effects
    return found, warnings


def _in_periods(rows: Rows) -> Ints:
    """About `DECIDING_ROWS` sorted rows: whole groups, or if those are long their first periods."""
    groups = max(len(rows.labels) * DECIDING_ROWS // len(rows), DECIDING_GROUPS)
    some = np.flatnonzero(np.isin(rows.group, scattered(len(rows.labels), groups)))
    last = np.quantile(rows.time[some], min(DECIDING_ROWS / len(some), 1), method="higher")
    return some if len(some) < 2 * DECIDING_ROWS else some[rows.time[some] <= last]


def _on_periods(names: list[str]) -> str:
    return (
        f"The group and the period alone determine {quoted(names)}, as with an age or a national "
        "rate. Its effects cannot be told from the periods', so the graph does not show them."
    )


def refitted(filter: Filter, rows: Rows, *, errors: bool = False) -> tuple[Filter, Autoregression]:
    """The filter with its slopes from as many of the sorted rows as memory allows."""
    most = MOST_LAGGED_VALUES // (len(rows.columns) * (len(filter.slopes) + 1)) // 2
    most = max(most, ROWS_A_REGRESSOR * len(rows.columns) * len(filter.slopes))
    return with_slopes(
        filter, rows.take(in_runs(len(rows), most, 8)), len(filter.slopes), errors=errors
    )


def _deviation(column: np.ndarray) -> float:
    known = column[scattered(len(column), DECIDING_ROWS)]
    return float(known[~np.isnan(known)].std()) if not np.isnan(known).all() else np.nan


def _order_warnings(
    names: list[str], counters: list[int], ordering: list[int], handled: bool
) -> list[str]:
    warnings = []
    if counters:
        done = "Such a column is given no cause. Exclude it" if handled else "Exclude such a column"
        warnings.append(
            "Steadily rising or falling from row to row, like a counter or timestamp: "
            f"{quoted([names[j] for j in counters])}. {done}, or name it with --time."
        )
    if ordering:
        warnings.append(
            f"The rows seem sorted by {quoted([names[j] for j in ordering])}, so their order was "
            "taken to mean nothing. If that is a time or labels groups, use --time or --group."
        )
    return warnings
