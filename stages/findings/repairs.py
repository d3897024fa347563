"""The repairs, in words, with how to turn each off."""

from collections.abc import Collection, Iterator, Sequence

from lvlingam.stages.findings.record import Repair
from lvlingam.stages.model.responses import Count, Response, SingleIndex
from lvlingam.stages.prepare.decide import Wishes
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.screening import LISTED, Counts, listed_gaps, quoted
from lvlingam.stages.settings import STEPS


def describe(repairs: Repairs, wishes: Wishes, counts: Counts) -> list[Repair]:
    """An entry for each step that touched the table."""
    return [*_cells(repairs, wishes, counts), *_rows(repairs, wishes, counts)]


def weighting(name: str, rows: int, effective: int, sampled: int) -> Repair:
    """The entry for sampling weights. `sampled` rows serve the likelihood."""
    sentence = (
        f"Weighted the rows by {name!r}, so that {rows:,} count as about {effective:,} of equal "
        f"weight. The search uses {sampled:,}, drawn in proportion to their weights."
    )
    return Repair(step="weights", columns=[name], rows=rows, sentence=sentence)


def counted(kinds: Sequence[Response], names: Sequence[str]) -> list[Repair]:
    """The entry for the columns that are read as counts or amounts, if there are any."""
    own = {n: kind for n, kind in zip(names, kinds, strict=True) if isinstance(kind, SingleIndex)}
    counts = [name for name, kind in own.items() if isinstance(kind, Count)]
    amounts = [name for name in own if name not in counts]
    parts = [
        f"{quoted(some, LISTED)} as {words}"
        for some, words in ((counts, "counts"), (amounts, "amounts with real zeros"))
        if some
    ]
    sentence = f"Read {', and '.join(parts)}. An edge into such a column is an effect on its mean."
    return [Repair(step="counts", columns=[*own], sentence=sentence)] if own else []


def lost_rows(
    repairs: Repairs, counts: Counts, used: int, partial: int, *, summed: bool
) -> list[str]:
    """Warnings about the rows that are not among those `used`, and about the `partial` ones.

    Those are incomplete. They serve in the row sample, and if `summed` in the covariance too.
    """
    gaps, warnings = listed_gaps(counts, repairs.variables), []
    causes = (
        [f"missing values ({gaps})"] * bool(gaps) if not partial else ["too many missing values"]
    )
    if counts.placed + counts.weightless < counts.rows:
        causes += [f"no {name!r}" for name in (repairs.group, repairs.time) if name is not None]
    if counts.placed - used > counts.missing.max() or not causes:
        causes += ["no other row in their group"] * (repairs.group is not None)
        causes += ["no other row in their period"] * repairs.filter.period_effects
        causes += ["no complete row beside them"] * bool(repairs.filter.slopes)
    if counts.weightless:
        warnings.append(
            f"Left out {counts.weightless:,} of {counts.rows:,} rows, whose weight "
            f"{repairs.weights!r} is 0."
        )
    if lost := counts.rows - counts.weightless - used:
        warnings.append(f"Dropped {lost:,} of {counts.rows:,} rows with {', or '.join(causes)}.")
    if partial:
        where = "the covariance and the row sample" if summed else "the row sample only"
        warnings.append(
            f"{partial:,} rows with missing values ({gaps}) serve in {where}. That is sound if "
            "cells are missing at random."
        )
    return warnings


def _cells(repairs: Repairs, wishes: Wishes, counts: Counts) -> Iterator[Repair]:
    names = repairs.variables
    coded, unlogged, glitches = (
        {name: n for name, n in zip(names, by_column.tolist(), strict=True) if n}
        for by_column in counts.repaired
    )
    if coded:
        codes = sorted({code for name in coded for code in repairs.codes[name]})
        words = f"Took {' and '.join(f'{code:.10g}' for code in codes)} as a code for missing"
        sentence = f"{words}, in {_tally(coded)}. {_undo('codes', wishes.steps)}"
        yield Repair(step="codes", columns=[*coded], cells=sum(coded.values()), sentence=sentence)
    if logged := [name for name in names if name in repairs.logs]:
        sentence = f"Took the logarithm of {quoted(logged, LISTED)}."
        sentence += " Coefficients are slopes at the medians, in the data's units."
        if unlogged:
            sentence += f" Values of 0 or less count as missing, in {_tally(unlogged)}."
        named = set(logged) <= set(wishes.log)
        sentence += " " + ("--log asks for this." if named else _undo("logs", wishes.steps))
        cells = sum(counts.rows - int(counts.missing[names.index(name)]) for name in logged)
        yield Repair(step="logs", columns=logged, cells=cells, sentence=sentence)
    if glitches:
        sentence = (
            "Took extreme values that the rest of their row does not share as glitches, and so as "
            f"missing, in {_tally(glitches)}. {_undo('glitches', wishes.steps)}"
        )
        cells = sum(glitches.values())
        yield Repair(step="glitches", columns=[*glitches], cells=cells, sentence=sentence)


def _rows(repairs: Repairs, wishes: Wishes, counts: Counts) -> Iterator[Repair]:
    filter = repairs.filter
    columns = [name for name in repairs.variables if name not in repairs.unfiltered]
    if repairs.group is not None:
        sentence = f"Removed the means of each group of {repairs.group!r}. --group asks for this."
        yield Repair(step="groups", columns=columns, rows=counts.usable, sentence=sentence)
    if filter.period_effects:
        sentence = (
            "Removed the period effects, which are what all groups share in each period of "
            f"{repairs.time!r}. {_undo('levels', wishes.steps)}"
        )
        yield Repair(step="periods", columns=columns, rows=counts.usable, sentence=sentence)
    if filter.drift or filter.periods:
        periods = ", ".join(f"{period:.3g}" for period in filter.periods[:4])
        kinds = ["drift or steps"] * filter.drift + [f"seasons of {periods} rows"] * bool(periods)
        sentence = f"Neighbouring rows share their levels, so removed {' and '.join(kinds)}. "
        sentence += _undo("levels", wishes.steps)
        yield Repair(step="levels", columns=columns, rows=counts.usable, sentence=sentence)
    if order := len(filter.slopes):
        before = "the previous row" if order == 1 else f"the previous {order} rows"
        by = "the table's order" if repairs.time is None else repr(repairs.time)
        sentence = f"Removed what {before} by {by} can predict: see the lagged edges."
        if repairs.time is None:
            sentence += " If the rows are not oldest first, name a --time column."
        if filter.fill:
            sentence += " A missing earlier cell took the value before it."
        sentence += " --lags asks for this." if wishes.lags else " To keep it in: --lags 0."
        yield Repair(step="lags", columns=columns, rows=counts.usable, sentence=sentence)


def _tally(cells: dict[str, int]) -> str:
    total = sum(cells.values())
    return f"{total:,} cell{'s' * (total != 1)} of {quoted([*cells], LISTED)}"


def _undo(step: str, steps: Collection[str]) -> str:
    others = [other for other in STEPS if other in steps and other != step]
    return f"To turn this off: --prepare {','.join(others) or 'none'}."
