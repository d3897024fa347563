"""A table's sampling weights: one of its columns, or an array that is given beside it.

Either way its parts then give them as the cells of a column that is set aside, as plain floats.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from lvlingam.stages.errors import InputError
from lvlingam.stages.records import Floats
from lvlingam.storage.inputs.table import Part, Table, Values, Wrapped

LARGEST = 1e100  # so that no weighted sum overflows


class BadWeightError(InputError):
    """A part holds one. Only `refuse_bad_weights` can tell its row in the table."""


@dataclass(frozen=True)
class Weighted(Wrapped):
    """Its weights are read as a variable would be, with the same notation and missing values."""

    name: str

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        if self.name not in raw:
            return self.part.read_with(columns, raw)
        (values, cells), weights = self.unchecked(columns, [c for c in raw if c != self.name])
        if _bad(weights).any():
            raise BadWeightError(f"{self.name!r} has a weight that is negative, missing or huge")
        cells.insert(list(raw).index(self.name), pa.array(weights))
        return values, cells

    def unchecked(self, columns: Sequence[str], raw: Sequence[str]) -> tuple[Values, Floats]:
        """The other part's rows, and their weights."""
        values, cells = self.part.read_with([*columns, self.name], raw)
        return (values[:, :-1], list(cells)), values[:, -1].astype(np.float64)


@dataclass(frozen=True, eq=False)
class WithArray(Weighted):
    """Its weights are held in memory."""

    digest: str
    weights: Floats = field(repr=False)

    @property
    def rows(self) -> int:
        return len(self.weights)

    @property
    def seeks(self) -> bool:
        return False  # an excerpt of text starts only about where it was asked to

    def unchecked(self, columns: Sequence[str], raw: Sequence[str]) -> tuple[Values, Floats]:
        values, cells = self.part.read_with(columns, raw)
        if len(values) != len(self.weights):
            raise InputError("the data changed while it was read; run again")
        return (values, list(cells)), self.weights


def weighted(table: Table, name: str | None) -> Table:
    """The table, whose column `name` holds weights. That column must be `aside`."""
    if name is None:
        return table
    return replace(table, parts=tuple(Weighted(part, name) for part in table.parts))


def with_array(table: Table, given: Any) -> tuple[Table, str]:
    """The table with one of the `given` weights for each row, and the name of their column."""
    name = "sample_weight"
    while name in (*table.columns, *table.aside, *table.others):
        name += "_"
    try:
        weights = np.ma.filled(np.ma.asarray(given).astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("sample_weight must hold a number for each row") from None
    starts = [0, *accumulate(len(part.read_with([], table.columns[:1])[0]) for part in table.parts)]
    if weights.shape != (starts[-1],):
        raise InputError(
            f"sample_weight has shape {weights.shape}, but the data has {starts[-1]:,} rows"
        )
    digest = hashlib.sha256(weights.tobytes()).hexdigest()
    parts = (
        WithArray(part, name, digest, weights[start:stop])
        for part, start, stop in zip(table.parts, starts, starts[1:], strict=False)
    )
    return replace(table, parts=tuple(parts), aside=(*table.aside, name)), name


def refuse_bad_weights(parts: Sequence[Part], column: str) -> None:
    """Read the parts in turn, and name the first bad weight's row. `column` is any variable."""
    start = 0
    for part in parts:
        while not isinstance(part, Weighted):
            assert isinstance(part, Wrapped)
            part = part.part
        weights = part.unchecked([column], ())[1]
        for row in np.flatnonzero(_bad(weights))[:1].tolist():
            value = "missing" if np.isnan(weights[row]) else f"{weights[row]:g}"
            raise InputError(
                f"the weight {part.name!r} is {value} in row {start + row + 1:,}; a weight must be "
                f"a number from 0 to {LARGEST:g}, and 0 leaves its row out"
            )
        start += len(weights)


def _bad(weights: Floats) -> np.ndarray:
    return ~((weights >= 0) & (weights <= LARGEST))
