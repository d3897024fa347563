"""A column of labels, and the variables that stand for it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.records import Floats, Ints

MISSING = -1  # in place of a level's number


@dataclass(frozen=True, kw_only=True)
class Category:
    """Two levels, or ordered ones, make one variable, which holds the level's number from 0.

    More make a *contrast* for each level but the first, the base: 1 in that level's rows, else 0.
    """

    name: str
    levels: list[str]
    variables: list[str]
    ordered: bool = False
    pooled: list[str] = field(default_factory=list)  # labels that have no level of their own
    pooled_with: int = 0  # the level that those count as, and any new label too
    codes: dict[str, str] = field(default_factory=dict)  # the label of each number in the file
    one_hot: bool = False  # the table has the contrasts as columns, and no column of labels
    base_column: str | None = None  # and it may have one for the base level

    @property
    def contrasts(self) -> list[str]:
        return [] if self.variables == [self.name] else self.variables

    def values(self, levels: Ints) -> Floats:
        """The variables (k, n), from each row's level."""
        coded = np.arange(1, len(self.levels))[:, None] == levels if self.contrasts else [levels]
        return np.where(levels == MISSING, np.nan, coded)

    def levels_in(self, values: Floats) -> Ints:
        """Each row's level, from the variables (k, n), of which none is missing."""
        if self.contrasts:
            return np.arange(1, len(self.levels)) @ (values > 0.5)
        return values[0].round().clip(0, len(self.levels) - 1).astype(np.int64)


def among(categories: Iterable[Category], names: Collection[str]) -> list[Category]:
    """Those that have a variable in `names`. A level that lacks its contrast joins the base."""
    found = []
    for each in categories:
        if set(each.variables) <= set(names):
            found.append(each)
        elif variables := [name for name in each.contrasts if name in names]:
            own = dict(zip(each.contrasts, each.levels[1:], strict=True))
            levels = [each.levels[0], *(own[name] for name in variables)]
            pooled = [*each.pooled, *(level for level in each.levels if level not in levels)]
            found.append(
                replace(each, levels=levels, variables=variables, pooled=pooled, pooled_with=0)
            )
    return found


def owners(categories: Iterable[Category]) -> dict[str, Category]:
    """The category of each contrast."""
    return {name: each for each in categories for name in each.contrasts}


def contrast_sets(categories: Iterable[Category], names: Sequence[str]) -> list[list[int]]:
    """The places in `names` of each category's contrasts."""
    return [[*map(names.index, each.contrasts)] for each in categories if each.contrasts]
