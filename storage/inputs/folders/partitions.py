"""Columns that a file does not hold, since all its rows share one value, as in dose=3/part.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from lvlingam.stages.prepare.screening import quoted
from lvlingam.storage.inputs import cells, notation
from lvlingam.storage.inputs.table import Doubts, RawTable, Values, Wrapped

NULL = "__HIVE_DEFAULT_PARTITION__"
TRUTHS = {"true": 1.0, "false": 0.0}

Shared = dict[str, str | None]  # by column; None is missing


def hive_values(path: str) -> Shared:
    """From a file's path below the folder that was asked for."""
    pairs = (folder.partition("=") for folder in path.split("/")[:-1])
    found = {unquote(key): unquote(value) for key, equals, value in pairs if key and equals}
    return {key: None if value in (NULL, "") else value for key, value in found.items()}


def with_partitions(
    tables: Sequence[RawTable], values: Sequence[Shared], missing: Sequence[str]
) -> tuple[list[RawTable], list[str]]:
    """Each table with the columns that its `values` give, and warnings."""
    keys = list(dict.fromkeys(key for shared in values for key in shared))
    pairs = list(zip(tables, values, strict=True))
    uneven = [k for k in keys if any(k not in own and k not in t.columns for t, own in pairs)]
    words = {
        key: cells.shortened(value)
        for shared in reversed(values)
        for key, value in shared.items()
        if value is not None and _number(value, missing) is None
    }
    joined = []
    for table, shared in pairs:
        if added := {key: shared.get(key) for key in keys if key not in table.columns}:
            numbers = {key: _number(value, missing) for key, value in added.items()}
            table = replace(
                table,
                columns=[*table.columns, *(key for key in added if key not in uneven)],
                indexes=[*table.indexes, *(key for key in added if key in uneven)],
                partitions=[*table.partitions, *added],
                parts=[
                    Partitioned(part, added, numbers, table.columns[:1]) for part in table.parts
                ],
                doubts=partial(_doubts, table, {key: words.get(key) for key in added}),
            )
        joined.append(table)
    told = f"Left out, since only some files lie in folders that are named so: {quoted(uneven)}."
    return joined, [told] if uneven else []


def _number(value: str | None, missing: Sequence[str]) -> float | None:
    if value is None or cells.is_missing(value, missing):
        return np.nan
    if notation.is_plain(value):
        try:
            return float(value)
        except ValueError:
            return None
    return TRUTHS.get(value.lower())


def _doubts(table: RawTable, words: Mapping[str, str | None], columns: Sequence[str]) -> Doubts:
    found = table.doubts([column for column in columns if column not in words])
    return found | {column: word for column in columns if (word := words.get(column))}


@dataclass(frozen=True)
class Partitioned(Wrapped):
    shared: Shared
    numbers: Mapping[str, float | None]
    counted: Sequence[str]  # a column of the file, for when no other tells how many rows it has

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        own, own_raw = ([c for c in some if c not in self.shared] for some in (columns, raw))
        values, others = self.part.read_with(own, own_raw if own or own_raw else self.counted)
        rows = len(values)
        if len(own) < len(columns):
            found = dict(zip(own, values.T, strict=True))
            found |= {c: np.full(rows, self.numbers[c], float) for c in columns if c not in found}
            values = cells.side_by_side([found[column] for column in columns], rows)
        return values, [
            pa.repeat(pa.scalar(self.shared[c], pa.string()), rows)
            if c in self.shared
            else others.pop(0)
            for c in raw
        ]
