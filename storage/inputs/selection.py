"""Which columns are analysed, and the checks that need no pass over the rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.screening import LEAST_ROWS, quoted, rows_needed
from lvlingam.storage.inputs.limits import WIDEST
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import BasePart, Part, RawTable, Table, Values, part_key

SMALL_VALUES = 500_000  # a table up to this size is its own sample
LISTED = 20


def select(
    name: str,
    tables: Sequence[RawTable],
    warnings: list[str],
    options: ReadOptions,
    aside: Sequence[str],
) -> Table:
    """One table from tables whose columns are matched by name."""
    chosen = options.columns is not None
    warnings = warnings + [warning for table in tables for warning in table.warnings][:LISTED]
    columns = _wanted(name, tables, options, aside)
    left_out = _non_numeric(tables, columns)
    if left_out:
        examples = _with_examples(left_out)
        if chosen:
            raise InputError(f"{name}: text or dates, so of no use as a variable: {examples}")
        warnings.append(f"Left out as text or dates: {examples}.")
        columns = [column for column in columns if column not in left_out]
    others = [*left_out, *(index for index in tables[0].indexes if index not in columns)]
    for table in tables:
        held = {*table.columns, *table.indexes} - {*table.unreadable}
        others = [column for column in others if column in held and column not in aside]
        if absent := [column for column in (*columns, *aside) if column not in held]:
            raise InputError(
                f"{table.name} lacks {_quoted(absent)}, which other files have; "
                "choose with --columns or --exclude"
            )
    parts = [part for table in tables for part in table.parts]
    if codes := _codes(options.missing):
        parts = [Masked(part, codes) for part in parts]

    rows = sum(part.rows for part in parts)
    small = rows * len(columns) <= SMALL_VALUES and all(table.cheap for table in tables)
    if columns and small:
        with suppress(OSError):  # the pass will try again, and report it if it lasts
            rows, constant = _look_at_all(parts, columns)
            if constant and chosen:
                raise InputError(
                    f"constant or empty, so of no use as a variable: {quoted(constant)}"
                )
            if constant:
                warnings.append(f"Left out as constant or empty: {quoted(constant)}.")
                left_out |= dict.fromkeys(constant, "constant or empty")
                columns = [column for column in columns if column not in constant]
    _check_shape(name, rows, columns, left_out)
    return Table(
        name,
        tuple(columns),
        tuple(parts),
        chosen,
        tuple(warnings),
        small,
        tuple(aside),
        tuple(others),
    )


@dataclass(frozen=True)
class Masked(BasePart):
    """A part in which some numbers, such as -999, stand for a missing value."""

    part: Part
    codes: tuple[float, ...]

    @property
    def key(self) -> str:
        return part_key(self.part.key, self.codes)

    @property
    def rows(self) -> int:
        return self.part.rows

    @property
    def seeks(self) -> bool:
        return self.part.seeks

    def excerpt(self, start: int, rows: int) -> Part:
        return replace(self, part=self.part.excerpt(start, rows))

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        values, cells = self.part.read_with(columns, raw)
        with np.errstate(over="ignore"):  # a code may have been stored as a float32
            codes = np.append(self.codes, np.array(self.codes, dtype=np.float32))
        return np.where(np.isin(values, codes), np.nan, values), cells


def _codes(missing: Sequence[str]) -> tuple[float, ...]:
    codes = []
    for spelling in missing:
        with suppress(ValueError):
            codes.append(float(spelling))
    return tuple(codes)


def _wanted(
    name: str, tables: Sequence[RawTable], options: ReadOptions, aside: Sequence[str]
) -> list[str]:
    own = list(dict.fromkeys(column for table in tables for column in table.columns))
    known = list(dict.fromkeys([*own, *(index for table in tables for index in table.indexes)]))
    for column in (*(options.columns or ()), *options.exclude, *aside):
        if column not in known:
            folded = {other.casefold(): other for other in known}
            near = [folded[match] for match in get_close_matches(column.casefold(), folded, 1)]
            guess = f" (did you mean {near[0]!r}?)" if near else ""
            raise InputError(f"{name} has no column {column!r}{guess}; it has {_quoted(known)}")
    if twice := _repeated(options.columns or ()):
        raise InputError(f"--columns names {_quoted(twice)} more than once")
    columns = own if options.columns is None else options.columns
    wanted = [column for column in columns if column not in (*options.exclude, *aside)]
    for table in tables:
        if twice := [column for column in _repeated(table.columns) if column in (*wanted, *aside)]:
            raise InputError(
                f"{table.name} has duplicate column names: {_quoted(twice)}; rename them"
            )
    return wanted


def _non_numeric(tables: Sequence[RawTable], columns: Sequence[str]) -> dict[str, str]:
    """The first table that has a column decides. Text in a later one is then reported as stray."""
    found: dict[str, str] = {}
    for table in sorted(tables, key=lambda table: sum(p.rows for p in table.parts) < LEAST_ROWS):
        if own := [column for column in columns if column in (*table.columns, *table.indexes)]:
            found |= table.non_numeric(own)
            columns = [column for column in columns if column not in own]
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
