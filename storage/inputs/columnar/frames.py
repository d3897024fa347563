"""pandas DataFrames. An index is no variable, but one with a name can be read."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from lvlingam.storage.inputs import cells, sizes
from lvlingam.storage.inputs.categories import of_pandas
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import (
    SAMPLE_ROWS,
    BasePart,
    Doubts,
    Part,
    RawTable,
    Spelled,
    Values,
    part_key,
)


def open_frame(frame: pd.DataFrame, name: str, options: ReadOptions) -> RawTable:
    names = [str(label) for label in frame.columns]
    frame, step = (
        frame.set_axis(names, axis="columns"),
        sizes.part_rows(len(options.columns or names)),
    )
    indexes = {
        str(level): frame.index.get_level_values(i)
        for i, level in enumerate(frame.index.names)
        if level is not None and str(level) not in names
    }
    frame = frame.assign(**indexes) if indexes else frame
    parts = [
        FramePart(frame.iloc[start : start + step], name, options)
        for start in range(0, len(frame), step)
    ]
    doubts, declared = partial(_doubts, frame), of_pandas(frame)
    return RawTable(name, names, parts, doubts, indexes=list(indexes), declared=declared)


@dataclass(frozen=True, eq=False)
class FramePart(BasePart):
    frame: pd.DataFrame
    name: str
    options: ReadOptions
    seeks = True

    @property
    def rows(self) -> int:
        return len(self.frame)

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256()
        for _, column in self.frame.items():
            plain = column if column.dtype.kind in "biufmM" else column.astype(str)
            digest.update(pd.util.hash_pandas_object(plain, index=False).to_numpy().tobytes())
        reading = self.options.decimal, self.options.missing
        return part_key(list(self.frame.columns), digest.hexdigest(), reading)

    def excerpt(self, start: int, rows: int) -> Part:
        return replace(self, frame=self.frame.iloc[start : start + rows])

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        numbers = [self._numbers(self.frame[name]) for name in columns]
        others = [cells.raw(self.frame[name], self.options.missing) for name in raw]
        return cells.side_by_side(numbers, self.rows), others

    def _numbers(self, column: pd.Series) -> NDArray[np.float64]:
        if _is_numeric(column):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)

        def place(row: int, _: int) -> str:
            return f"{self.name}, row {column.index[row]}, column {column.name!r}"

        text = pa.array(_spelled(column, self.options.decimal or "."), pa.string())
        return cells.to_numbers([text], self.options.decimal, self.options.missing, place)[0]


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf"


def _spelled(column: pd.Series, decimal: str) -> list[str]:
    return [
        ""
        if absent
        else str(value).replace(".", decimal)
        if isinstance(value, float)
        else str(value)
        for value, absent in zip(column, column.isna(), strict=True)
    ]


def _doubts(frame: pd.DataFrame, columns: Sequence[str]) -> Doubts:
    found: Doubts = {}
    for name in columns:
        column = frame[name]
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            found[name] = str(column.dtype)
        elif not _is_numeric(column):
            filled = column.dropna()
            found[name] = Spelled(_spelled(filled.iloc[:: len(filled) // SAMPLE_ROWS + 1], "."))
    return found
