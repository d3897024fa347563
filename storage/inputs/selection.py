"""Which columns are analysed, and the checks that need no pass over the rows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.names import did_you_mean, inert
from lvlingam.stages.prepare.screening import LEAST_ROWS, quoted, rows_needed
from lvlingam.storage.inputs import categories
from lvlingam.storage.inputs.kinds import Kind, find_kind, missing_codes, readable_parts
from lvlingam.storage.inputs.limits import WIDEST, check_candidates
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import Doubts, Part, RawTable, Renamed, Table

SMALL_VALUES = 500_000  # a table up to this size is its own sample
LISTED = 20
NAMELESS_INDEX = re.compile(r"__index_level_\d+__|__(null_)?dask_index__")


def select(
    name: str,
    tables: Sequence[RawTable],
    warnings: list[str],
    options: ReadOptions,
    aside: Sequence[str],
) -> Table:
    """One table from tables whose columns are matched by name."""
    chosen = options.columns is not None
    told = dict.fromkeys(warning for table in tables for warning in table.warnings)
    warnings = warnings + list(told)[:LISTED]
    wanted = _wanted(name, tables, options, aside)
    indexes = [] if chosen else _indexes(tables, wanted)
    indexes = [index for index in indexes if index not in options.categories]
    if named := [index for index in indexes if not NAMELESS_INDEX.fullmatch(index)]:
        warnings.append(f"Left out as an index, unless --columns names it: {_quoted(named)}.")
    columns = [column for column in wanted if column not in indexes]
    kinds = _kinds(tables, columns, options.missing)
    labels, advice = categories.choose(tables, columns, kinds, options)
    kinds = {column: kind for column, kind in kinds.items() if column not in labels}
    left_out = {column: kind.text for column, kind in kinds.items() if kind.text}
    if left_out:
        examples = _with_examples(left_out)
        if chosen:
            raise InputError(f"{name}: text or dates, so of no use as a variable: {examples}")
        warnings.append(f"Left out as text or dates: {examples}.")
        columns = [column for column in columns if column not in left_out]
    declared, numbers = tables[0].declared, [x for x in columns if x not in labels]
    if as_codes := [x for x in numbers if x in declared and declared[x]().codes]:
        warnings.append(f"Read as their codes, not their labels: {_quoted(as_codes)}.")
    warnings += advice
    others = [*left_out, *named, *(index for index in tables[0].indexes if index not in columns)]
    taken = {*columns, *others, *indexes, *_repeated(tables[0].columns)}
    others += islice((column for column in tables[0].columns if column not in taken), LISTED)
    for table in tables:
        held = {*table.columns, *table.indexes} - {*table.unreadable}
        others = [column for column in others if column in held and column not in aside]
        if absent := [column for column in (*columns, *aside) if column not in held]:
            raise InputError(
                f"{table.name} lacks {_quoted(absent)}, which other files have; "
                "choose with --columns or --exclude"
            )
    _check_scales(tables, [*columns, *aside])
    if units := {column: kind.unit for column, kind in kinds.items() if kind.unit}:
        warnings.append(f"Read in the unit that they are written in: {_with_examples(units)}.")
    parts = [part for table in tables for part in readable_parts(table, units, options)]

    rows = sum(part.rows for part in parts)
    small = rows * len(columns) <= SMALL_VALUES and all(table.cheap for table in tables)
    if numbers and small:
        with suppress(OSError):  # the pass will try again, and report it if it lasts
            rows, constant = _look_at_all(parts, numbers)
            if constant and chosen:
                raise InputError(
                    f"constant or empty, so of no use as a variable: {quoted(constant)}"
                )
            if constant:
                warnings.append(f"Left out as constant or empty: {quoted(constant)}.")
                left_out |= dict.fromkeys(constant, "constant or empty")
                columns = [column for column in columns if column not in left_out]
    _check_shape(name, rows, columns, left_out)
    unusual = {*left_out, *(column for table in tables for column in table.partitions)}
    kinds |= _kinds(tables, indexes, options.missing)
    unusual |= {column for column, kind in kinds.items() if not kind.plain}
    plain = [c for c in wanted if c not in unusual and not c.startswith("__index_level_")]
    first = tables[0].columns
    return Table(
        name,
        tuple(columns),
        tuple(parts),
        chosen,
        tuple(warnings),
        small,
        tuple(aside),
        tuple(others),
        None if chosen or labels or plain == columns else tuple(plain),
        tuple(code for code in missing_codes(options) if np.isfinite(code)),
        len(first) if all(column == f"x{j}" for j, column in enumerate(first)) else None,
        labels,
    )


def holding(
    tables: Sequence[RawTable], options: ReadOptions, numbers: Sequence[str], aside: Sequence[str]
) -> list[Part]:
    """The parts of tables that must have these columns, however few their rows are."""
    tables = [_as_unguarded(table, [*numbers, *aside]) for table in tables]
    _check_scales(tables, [*numbers, *aside])
    for table in tables:
        held = [*table.columns, *table.indexes]
        if absent := [column for column in (*numbers, *aside) if column not in held]:
            raise InputError(f"{table.name} lacks {_quoted(absent)}; it has {_quoted(held)}")
        if twice := [column for column in _repeated(table.columns) if column in numbers]:
            raise InputError(f"{table.name} has duplicate column names: {_quoted(twice)}")
    kinds = _kinds(tables, numbers, options.missing)
    if texts := {column: kind.text for column, kind in kinds.items() if kind.text}:
        raise InputError(f"{tables[0].name} has text in place of numbers: {_with_examples(texts)}")
    units = {column: kind.unit for column, kind in kinds.items() if kind.unit}
    return [part for table in tables for part in readable_parts(table, units, options)]


def _wanted(
    name: str, tables: Sequence[RawTable], options: ReadOptions, aside: Sequence[str]
) -> list[str]:
    own = dict.fromkeys(column for table in tables for column in table.columns)
    known = own | dict.fromkeys(index for table in tables for index in table.indexes)
    labelled = [column for column in options.categories if column != "auto" or column in known]
    for column in (*(options.columns or ()), *options.exclude, *aside, *labelled):
        if column not in known:
            guess = did_you_mean(column, known)
            raise InputError(f"{name} has no column {column!r}{guess}; it has {_quoted([*known])}")
    if twice := _repeated(options.columns or ()):
        raise InputError(f"--columns names {_quoted(twice)} more than once")
    columns, unwanted = own if options.columns is None else options.columns, {*options.exclude}
    if taken := [column for column in labelled if column in unwanted or column in aside]:
        raise InputError(
            f"--categories names {_quoted(taken)}, which another option leaves out of the variables"
        )
    columns = [*columns, *(column for column in dict.fromkeys(labelled) if column not in columns)]
    wanted = [column for column in columns if column not in unwanted and column not in aside]
    check_candidates(name, len(wanted))
    for table in tables:
        if twice := [column for column in _repeated(table.columns) if column in (*wanted, *aside)]:
            raise InputError(
                f"{table.name} has duplicate column names: {_quoted(twice)}; rename them"
            )
    return wanted


def _check_scales(tables: Sequence[RawTable], columns: Sequence[str]) -> None:
    """Refuse times that cannot be brought to one unit, epoch and calendar."""
    for column in columns:
        files = {t.scales[column]: t.name for t in reversed(tables) if column in t.scales}
        if len(files) > 1:
            (one, here), (other, there) = sorted(files.items(), key=itemgetter(1))[:2]
            raise InputError(
                f"column {column!r} holds {one} in {here}, but {other} in {there}; "
                "convert one of them, or leave the column out"
            )


def _as_unguarded(table: RawTable, columns: Sequence[str]) -> RawTable:
    """Names such as =a are known too by the form that they have in the text files that we write."""
    held = {*table.columns, *table.indexes}
    written = {c: " ".join(inert(c).split()) for c in columns if c not in held}
    free = held - {*columns, *_repeated(written.values())}
    stored = {column: name for column, name in written.items() if name in free}
    if not stored:
        return table
    meant = {guarded: column for column, guarded in stored.items()}
    names = {column: column for column in held} | stored

    def doubts(some: Sequence[str]) -> Doubts:
        found = table.doubts([names[column] for column in some])
        return {column: found[names[column]] for column in some if names[column] in found}

    parts = [Renamed(part, names) for part in table.parts]
    own = [meant.get(column, column) for column in table.columns]
    return replace(table, columns=own, parts=parts, doubts=doubts)


def _indexes(tables: Sequence[RawTable], columns: Sequence[str]) -> list[str]:
    """The columns that are an index in every file that has them."""
    ordinary = {column for table in tables for column in {*table.columns} - {*table.stored_indexes}}
    return [c for c in columns if c not in ordinary or NAMELESS_INDEX.fullmatch(c)]


def _kinds(
    tables: Sequence[RawTable], columns: Sequence[str], missing: Sequence[str]
) -> dict[str, Kind]:
    """The first table that has a column decides. Text in a later one is then reported as stray."""
    found: dict[str, Kind] = {}
    for table in sorted(tables, key=lambda table: sum(p.rows for p in table.parts) < LEAST_ROWS):
        held = {*table.columns, *table.indexes}
        if own := [column for column in columns if column in held]:
            found |= {name: find_kind(doubt, missing) for name, doubt in table.doubts(own).items()}
            columns = [column for column in columns if column not in held]
    return found


def _look_at_all(parts: Sequence[Part], columns: Sequence[str]) -> tuple[int, list[str]]:
    """The exact number of rows, and the columns with one value or none."""
    values = np.vstack([np.empty((0, len(columns))), *(part.read(columns) for part in parts)])
    if len(values) < LEAST_ROWS:
        return len(values), []
    if infinite := np.compress(np.isinf(values).any(axis=0), columns).tolist():
        raise InputError(
            f"infinite values in {_quoted(infinite)}; remove them or mark them as missing"
        )
    varies = np.fmin.reduce(values) < np.fmax.reduce(values)
    return len(values), [column for column, kept in zip(columns, varies, strict=True) if not kept]


def _check_shape(name: str, rows: int, columns: Sequence[str], left_out: dict[str, str]) -> None:
    if not rows:
        raise InputError(f"{name} has no rows")
    if len(columns) < 2:
        usable = f"only {_quoted(columns)} is usable" if columns else "none is usable"
        cause = f"; left out: {_with_examples(left_out, LISTED)}" if left_out else ""
        cause += "; --categories takes text" * any(x[0] in "'\"" for x in left_out.values())
        raise InputError(f"{name}: at least two numeric columns are needed, but {usable}{cause}")
    needed = rows_needed(len(columns))
    if rows < needed:
        turned = "; are rows and columns swapped?" if rows < len(columns) else ""
        raise InputError(
            f"too few rows: {name} has {rows}; {len(columns)} columns ({_quoted(columns)}) need at "
            f"least {needed}, and thousands for a reliable result{turned}"
        )
    if len(columns) > WIDEST:
        raise InputError(
            f"{name} has {len(columns)} numeric columns, and at most {WIDEST} can be analysed; "
            "choose with --columns or --exclude"
        )


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _with_examples(left_out: dict[str, str], most: int | None = None) -> str:
    items = [f"{column!r} ({example})" for column, example in left_out.items()]
    return ", ".join(items[:most]) + (", …" if len(items[:most]) < len(items) else "")


def _quoted(names: Sequence[str]) -> str:
    return quoted(names, LISTED)
