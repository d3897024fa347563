"""A table's categories: from columns of labels to variables, and from one-hot columns to one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lvlingam.flows.methods import METHODS
from lvlingam.flows.passes import excerpts
from lvlingam.flows.passes.levels import tally
from lvlingam.flows.passes.parts import starts_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings import categories as told
from lvlingam.stages.model.categories import Category, owners
from lvlingam.stages.model.contrasts import allows, by_variable
from lvlingam.stages.prepare.categories import (
    MOST_BEYOND,
    Declared,
    category_of,
    has_few_levels,
    one_hot_sets,
    too_many_levels,
)
from lvlingam.stages.prepare.screening import quoted
from lvlingam.stages.records import Floats
from lvlingam.stages.settings import Settings
from lvlingam.storage.inputs.categories import Coded, Coding, missing_labels
from lvlingam.storage.inputs.limits import WIDEST
from lvlingam.storage.inputs.table import Table

ZERO_AND_ONE = (["0", "1"], ["false", "true"])


def with_categories(table: Table, run: Runner, earlier: Sequence[Category] = ()) -> Table:
    """The table with variables in place of its columns of labels.

    `earlier` are the categories of the run folder's previous result.
    """
    if not table.labels:
        return table
    codes = {name: each.declared.codes for name, each in table.labels.items()}
    counted = run("levels", tally, table.parts, codes, run)
    # The sums of a table that is not its own sample are kept by part, and serve only one coding.
    width = len(table.columns) + sum(len(each.variables) - 1 for each in earlier)
    frozen = starts_of(table.parts)[-1] > excerpts.sample_rows(width)
    found, warnings, others = dict[str, Category](), list(table.warnings), list[str]()
    shares: dict[str, list[float]] = {}
    for name, (declared, missing, named) in table.labels.items():
        absent = missing_labels(counted.counts[name], missing)
        counts = {x: rows for x, rows in counted.counts[name].items() if x not in absent}
        few = has_few_levels(counts) and counted.beyond[name] <= MOST_BEYOND * sum(counts.values())
        if len(counts) < 2:
            if named:
                raise InputError(f"constant or empty, so of no use as a variable: {name!r}")
            warnings.append(f"Left out as constant or empty: {name!r}.")
        elif few or declared.ordered:
            before = next((each for each in earlier if each.name == name), None)
            found[name], remarks = _category(name, counts, declared, before, frozen)
            shares[name] = _shares(found[name], counts)
            warnings += remarks + told.on_labels(name, list(counts), sorted(absent - {*missing}))
        elif named:
            raise too_many_levels(name)
        else:
            warnings.append(f"Left out, as {too_many_levels(name)}.")
            others.append(name)
    kept = [name for name in table.columns if name in found or name not in table.labels]
    columns = [x for name in kept for x in (found[name].variables if name in found else [name])]
    _check(table.name, kept, columns)
    if not METHODS[run.settings.method].repairs and (many := owners(found.values())):
        raise InputError(
            f"{next(iter(many.values())).name!r} has more than two levels, which --method "
            f"{run.settings.method} cannot take; use the default method"
        )
    by_variable(run.settings, list(found.values()))  # which refuses what asks for one as an effect
    coding = Coding([(replace(found[x], pooled=[]), table.labels[x].missing) for x in found])
    numbers = tuple(name for name in kept if name not in found)
    table = replace(table, others=(*others, *table.others), labels={})
    return replace(
        table,
        columns=tuple(columns),
        parts=tuple(Coded(part, coding) for part in table.parts),
        warnings=tuple(warnings),
        categories=tuple(found.values()),
        shares=shares,
        uncoded=(replace(table, columns=numbers, aside=(*table.aside, *found)), coding),
    )


def _category(
    name: str, counts: Mapping[str, int], declared: Declared, before: Category | None, frozen: bool
) -> tuple[Category, list[str]]:
    """A category, and any warning that its `frozen` levels no longer suit the table."""
    if before is None or before.one_hot or before.ordered or before.levels[0] not in counts:
        return category_of(name, counts, declared), []
    fresh = category_of(name, counts, declared, before.levels)
    if not frozen or declared.ordered or not set(before.levels[:2]) <= set(counts):
        return fresh, []
    kept = replace(before, pooled=sorted(set(counts) - set(before.levels)))
    return kept, told.outgrown(kept, [label for label in kept.pooled if label in fresh.levels])


def _shares(category: Category, counts: Mapping[str, int]) -> list[float]:
    rows = [counts.get(level, 0) for level in category.levels]
    rows[category.pooled_with] += sum(counts[label] for label in category.pooled)
    return [count / sum(counts.values()) for count in rows]


def _check(table: str, kept: Sequence[str], columns: Sequence[str]) -> None:
    if len(kept) < 2:
        usable = f"only {quoted(kept)} is usable" if kept else "none is usable"
        raise InputError(f"{table}: at least two columns are needed, but {usable}")
    if twice := [name for name in set(columns) if columns.count(name) > 1]:
        raise InputError(f"{quoted(twice)} is both a column and a category's level; rename it")
    if len(columns) > WIDEST:
        raise InputError(
            f"{table} has {len(columns)} variables with its categories' levels, and at most "
            f"{WIDEST} can be analysed; choose with --columns or --exclude"
        )


def with_one_hot(table: Table, columns: Floats, settings: Settings) -> list[Category]:
    """The table's categories, and those that the settings allow among its sample (p, n)."""
    categories = list(table.categories)
    settings = replace(settings, knowledge=settings.knowledge.without(table.indexes))
    settings = by_variable(settings, categories)
    coded = {x for each in categories if each.levels not in ZERO_AND_ONE for x in each.variables}
    asked = {name for pair in settings.effects for name in pair}
    for each in one_hot_sets(columns, table.columns, coded):
        found = each.category([*table.columns, *(other.name for other in categories)], asked)
        if found and allows(settings, found, table.columns):
            categories = [*(c for c in categories if c.name not in each.columns), found]
    return categories
