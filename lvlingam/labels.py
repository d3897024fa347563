"""Between the labels that users give and get, and the variables that the model has."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.categories import MISSING, Category, owners
from lvlingam.stages.names import did_you_mean, printable
from lvlingam.stages.prepare.screening import LISTED, quoted
from lvlingam.storage.inputs import ReadOptions, cells, open_columns
from lvlingam.storage.inputs.categories import Coded, Coding, declared_missing, levels_of
from lvlingam.storage.inputs.table import Part, Values, Wrapped

WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")


def coded(categories: Sequence[Category], values: Mapping[str, Any]) -> dict[str, Any]:
    """Values to set, with a category's variables in place of its label.

    To set one contrast is to set a level: its own if it is 1, and else the base.
    """
    named, owner, found = (
        {each.name: each for each in categories},
        owners(categories),
        dict[str, Any](),
    )
    bases = {each.base_column: each for each in categories if each.base_column}
    for name, value in values.items():
        settings = {name: value}
        if name in named:
            settings = _setting(named[name], value)
        elif name in bases and value == 1:
            settings = dict.fromkeys(bases[name].variables, 0)
        if twice := [x for x in settings if x in found and found[x] != settings[x]]:
            raise InputError(f"{twice[0]!r} is set twice")
        found |= settings
    for category in {owner[x].name: owner[x] for x in found if x in owner}.values():
        given = [value for name, value in found.items() if name in category.variables]
        if not all(np.isscalar(x) and x in (0, 1) for x in given) or sum(given) > 1:
            raise InputError(
                f"a row has one level of {category.name!r}, so at most one of its contrasts is 1, "
                "and the others are 0"
            )
        found = dict.fromkeys(category.variables, 0) | found
    return found


def _setting(category: Category, value: Any) -> dict[str, Any]:
    if np.isscalar(value):
        levels, unknown = levels_of(category, cells.raw([value]), ())
        if levels[0] != MISSING and unknown <= set(category.pooled):
            return dict(zip(category.variables, category.values(levels)[:, 0], strict=True))
    number = isinstance(value, Real | np.bool_) or re.fullmatch(r"\d+(\.\d+)?", str(value))
    own = number and not (category.contrasts or _has_numbers(category))  # the variable's value
    if own and 0 <= float(value) <= len(category.levels) - 1:
        return {category.name: float(value)}
    raise InputError(
        f"{category.name!r} has no level {value!r}{did_you_mean(str(value), category.levels)}; "
        f"choose from {quoted(category.levels, 2 * LISTED)}"
    )


def _has_numbers(category: Category) -> bool:
    """Whether a number in the table is a label or a code, and so no level's number from 0."""
    spelt = [*category.codes, *category.levels]
    return any(map(WHOLE.fullmatch, spelt)) and category.levels != ["0", "1"]


def labelled(frame: pd.DataFrame, categories: Sequence[Category]) -> pd.DataFrame:
    """Rows of the variables, with each category as the analysed table has it."""
    for each in categories:
        levels, at = each.levels_in(frame[each.variables].to_numpy().T), list(frame.columns)
        place = at.index(each.variables[0])
        if each.base_column:
            frame.insert(place, each.base_column, (levels == 0).astype(float))
        elif not each.one_hot:
            frame = frame.drop(columns=each.variables)
            frame.insert(place, each.name, _typed(each).take(levels))
    return frame


def _typed(category: Category) -> Any:
    levels = category.levels
    if category.ordered:
        return pd.Categorical(levels, levels, ordered=True)
    if all(map(WHOLE.fullmatch, levels)) and not category.codes:
        return np.array(levels, dtype=np.int64)
    return np.array([False, True]) if levels == ["false", "true"] else pd.Series(levels).array


def open_variables(
    data: Any,
    reading: ReadOptions | None,
    variables: Sequence[str],
    categories: Sequence[Category],
    aside: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> tuple[list[Part], list[str]]:
    """As `open_columns`, for variables of which some may stand for a column of labels."""
    used = [each for each in categories if not each.one_hot]
    if isinstance(data, pd.DataFrame):  # which may hold the contrasts themselves
        used = [c for c in used if not (c.contrasts and {*c.contrasts} <= {*data.columns})]
    numbers = [name for name in variables if not any(name in each.variables for each in used)]
    parts, raw = open_columns(data, reading, numbers, [*(c.name for c in used), *aside], optional)
    if used:
        coding = Coding([(each, declared_missing(reading, each.codes)) for each in used])
        parts = [Coded(Watched(part, coding), coding) for part in parts]
    return parts, raw[len(used) :]


@dataclass(frozen=True)
class Watched(Wrapped):
    """Warns of labels that the analysis did not see, and reads a level's number as its label."""

    coding: Coding

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        values, others = self.part.read_with(columns, raw)
        for category, missing in (pair for pair in self.coding.categories if pair[0].name in raw):
            column = others[at := raw.index(category.name)]
            new = levels_of(category, column, missing)[1] - set(category.pooled)
            numbers = [str(k) for k in range(len(category.levels))]
            if new and new <= {*numbers} and not (category.contrasts or _has_numbers(category)):
                own = dict(zip([*numbers, *category.levels], category.levels * 2, strict=True))
                others[at] = cells.respelled(cells.as_labels(column), own.get)
            elif new:
                level = category.pooled_with
                read = "missing" if level == MISSING else repr(category.levels[level])
                message = (
                    f"The analysis saw no {quoted(sorted(new), LISTED)} in {category.name!r}, so "
                    f"such cells count as {read}."
                )
                warnings.warn(printable(message), UserWarning, stacklevel=2)
        return values, others
