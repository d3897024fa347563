"""What a column of text holds, and reading the numbers that a unit or a code disguises."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lvlingam.stages.errors import InputError
from lvlingam.storage.inputs import cells, notation
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import Part, RawTable, Spelled, Values, Wrapped


class Kind(NamedTuple):
    text: str = ""  # an example or the type, if the column holds no numbers
    unit: str = ""
    plain: bool = False  # most cells are numbers without a unit, and with a usual sign
    cells: Sequence[str] = ()  # the sample, if it is text


def find_kind(doubt: Spelled | str, missing: Sequence[str]) -> Kind:
    if isinstance(doubt, str):
        return Kind(doubt)
    stripped = (cell.strip(cells.SPACES) for cell in doubt.cells)
    written = [cell for cell in stripped if not cells.is_blank(cell, missing)]
    held = [cell for cell in written if not cells.is_missing(cell)]
    if all(cell.lower() in ("true", "false") for cell in held):
        return Kind(plain=len(held) == len(written))
    unit = usual_unit(held)
    strays = [cell for cell in held if notation.in_unit(cell, unit) is None]
    if unit and not strays:
        return Kind(unit=unit)
    words = [cell for cell in held if notation.in_unit(cell, "") is None] if unit else strays
    kinds = len(set(words))
    # Many numbers and one word, such as "pending", are a column of numbers with gaps.
    if 2 * len(words) <= len(held) or (kinds <= 3 and len(set(held)) - kinds >= 10):
        return Kind(plain=2 * sum(map(notation.is_plain, written)) >= len(written))
    if unit and 2 * sum(notation.parse(cell) is not None for cell in held) > len(held):
        usual = next(cell for cell in words if notation.in_unit(cell, unit) is not None)
        return Kind(
            f"{cells.shortened(strays[0])} beside {cells.shortened(usual)}", cells=doubt.cells
        )
    return Kind(cells.shortened(words[0]), cells=doubt.cells)


def usual_unit(column: Iterable[str]) -> str:
    """The commonest unit among some cells, or "" if none has one."""
    units = Counter(found.unit for found in map(notation.parse, column) if found and found.unit)
    return units.most_common(1)[0][0] if units else ""


def readable_parts(table: RawTable, units: Mapping[str, str], options: ReadOptions) -> list[Part]:
    """A table's parts, which take the `units` off some columns, and know the missing codes."""
    parts = list(table.parts)
    if units:
        doubts = table.doubts(list(units))
        columns = {
            name: _measure(unit, doubts.get(name), options.decimal) for name, unit in units.items()
        }
        parts = [WithUnits(part, table.name, columns, options.missing) for part in parts]
    codes = missing_codes(options)
    return [Masked(part, codes) for part in parts] if codes else parts


def missing_codes(options: ReadOptions) -> tuple[float, ...]:
    codes = []
    for spelling in options.missing:
        with suppress(ValueError):
            codes.append(float(spelling))
    return tuple(codes)


class Measure(NamedTuple):
    unit: str
    decimal: str | None
    point_is_usual: bool


def _measure(unit: str, sample: Spelled | str | None, decimal: str | None) -> Measure:
    sample = sample if isinstance(sample, Spelled) else Spelled(())
    numbers = (notation.in_unit(cell.strip(cells.SPACES), unit) or "" for cell in sample.cells)
    decimal = decimal or notation.decimal_mark(numbers) or sample.decimal
    if decimal is None and unit in ("$", "£", "¥") and sample.point_is_usual:
        decimal = "."  # $1,234 is no price of a dollar and a bit
    return Measure(unit, decimal, sample.point_is_usual)


@dataclass(frozen=True)
class WithUnits(Wrapped):
    """A column's unit is found once, so that no part can have grams where another has kilograms."""

    name: str
    measures: Mapping[str, Measure]
    missing: tuple[str, ...]

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        plain = [name for name in columns if name not in self.measures]
        written = [name for name in columns if name in self.measures]
        values, others = self.part.read_with(plain, [*written, *raw])
        found = dict(zip(plain, values.T, strict=True))
        found |= {name: self._numbers(others.pop(0), name) for name in written}
        return cells.side_by_side([found[name] for name in columns], len(values)), others

    def _numbers(self, column: pa.Array, name: str) -> np.ndarray:
        (unit, decimal, usual), place = self.measures[name], f"{self.name}, column {name!r}"
        text = column if column.type in cells.TEXT_TYPES else cells.as_labels(column)
        text = cells.filled(text, self.missing)
        numbers = cells.respelled(text, lambda cell: notation.in_unit(cell, unit))
        for cell in text.filter(pc.and_(numbers.is_null(), text.is_valid()))[:1]:
            raise InputError(
                f"{place}: {cells.shortened(cell.as_py())} is not a number in {unit}, as the "
                f"others are; {cells.ADVICE}"
            )
        return cells.to_numbers([numbers], decimal, (), lambda *_: place, point_is_usual=usual)[0]


@dataclass(frozen=True)
class Masked(Wrapped):
    """A part in which some numbers, such as -999, stand for a missing value."""

    codes: tuple[float, ...]

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        values, others = self.part.read_with(columns, raw)
        with np.errstate(over="ignore"):  # a code may have been stored as a float32
            codes = np.append(self.codes, np.array(self.codes, dtype=np.float32))
        return np.where(np.isin(values, codes), np.nan, values), others
