"""Which levels a column of labels has, and which 0/1 columns are the levels of one category."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from unicodedata import normalize

import numpy as np

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.categories import MISSING, Category
from lvlingam.stages.records import Floats

MOST_LEVELS = 25
MOST_BEYOND = 0.05  # of the rows, in the levels past those
# A level needs this many rows, and this share of them, which leaves it 25 of those searched.
FEWEST_ROWS, LEAST_SHARE = 10, 0.005
LEAST_OVERLAP = 10  # rows in which independent columns would both be 1, to call them exclusive
SEPARATORS = "_=.:-[( "


@dataclass(frozen=True)
class Declared:
    """What a file or a DataFrame says of a column's levels."""

    order: list[str] = field(default_factory=list)
    ordered: bool = False
    codes: dict[str, str] = field(default_factory=dict)  # the label of each stored number


def has_few_levels(counts: Mapping[str, int]) -> bool:
    sizes = sorted(counts.values(), reverse=True)
    repeated = sum(sizes) >= 2 * len(sizes)
    return repeated and sum(sizes[MOST_LEVELS:]) <= MOST_BEYOND * sum(sizes)


def too_many_levels(name: str) -> InputError:
    return InputError(
        f"{name!r} has too many levels for a category, which takes {MOST_LEVELS}; if it labels "
        "groups of rows, name it with --group"
    )


def category_of(
    name: str, counts: Mapping[str, int], declared: Declared, earlier: Sequence[str] = ()
) -> Category:
    """From the rows of each of two labels or more. The levels of an `earlier` run are kept.

    Of two levels the first in order is 0. Of more, the commonest is the base.
    """
    if declared.ordered:
        return Category(
            name=name, levels=declared.order, variables=[name], ordered=True, pooled_with=MISSING
        )
    places = {label: k for k, label in enumerate(declared.order)}
    labels = sorted(counts, key=lambda label: (places.get(label, len(places)), _natural(label)))
    ranked = sorted(labels, key=lambda label: (label not in earlier[:1], -counts[label]))
    least = max(FEWEST_ROWS, LEAST_SHARE * sum(counts.values()))
    kept = {*ranked[:2], *(label for label in ranked[:MOST_LEVELS] if counts[label] >= least)}
    kept.update(earlier)
    levels, pooled = ([x for x in labels if (x in kept) == wanted] for wanted in (True, False))
    found = Category(
        name=name, levels=levels, variables=[name], pooled=pooled, codes=declared.codes
    )
    if sum(counts[label] for label in pooled) >= least:
        other = "other"
        while other in map(str.casefold, labels):
            other = f"({other})"
        levels = [*levels, other]
        found = replace(found, pooled_with=len(levels) - 1)
    if len(levels) == 2:
        return found
    levels.sort(key=lambda level: level != ranked[0])
    return replace(found, levels=levels, variables=[f"{name}={level}" for level in levels[1:]])


def _natural(label: str) -> tuple[float, str, str]:
    """Numbers by their value, and then words whatever their case."""
    number = float(label) if re.fullmatch(r"-?\d+(\.\d+)?", label) else np.inf
    return number, label.casefold(), label


@dataclass(frozen=True)
class OneHot:
    """Columns of 0 and 1, of which no two are 1 in the same row."""

    columns: list[str]
    complete: bool  # one of them is 1 in every row

    def category(self, taken: Collection[str], wanted: Collection[str]) -> Category | None:
        """Of a complete set, the first column that is not `wanted` is the base, and no variable.

        The name is the columns' common start, unless that is `taken`.
        """
        stem = _stem(self.columns)
        labels = {column: column[len(stem) :].rstrip("])") for column in self.columns}
        if len({*labels.values()} - {""}) < len(labels):
            labels = {column: column for column in self.columns}
        base = next((x for x in self.columns if x not in wanted), None) if self.complete else None
        if self.complete and base is None:
            return None
        name, variables = stem.rstrip(SEPARATORS), [x for x in self.columns if x != base]
        if not name or name in taken:
            name = "/".join(self.columns)
        return Category(
            name=name if variables[1:] else variables[0],
            levels=[labels[base] if base else "(none)", *(labels[x] for x in variables)],
            variables=variables,
            one_hot=True,
            base_column=base,
        )


def one_hot_sets(columns: Floats, names: Sequence[str], passed: Collection[str]) -> list[OneHot]:
    """Among rows (p, n), but for the `passed`. A set is side by side, or its names start alike."""
    binary = [
        j for j, column in enumerate(columns) if names[j] not in passed and _is_binary(column)
    ]
    ones, known = (columns[binary] == 1).astype(float), (columns[binary] >= 0).astype(float)
    overlap, seen = ones @ ones.T, ones @ known.T
    expected = seen * seen.T / np.maximum(known @ known.T, 1)
    own = [names[j] for j in binary]

    def belongs(k: int, members: list[int]) -> bool:
        if overlap[k, members].any():
            return False
        if _stem([own[m] for m in (*members, k)]):
            return True
        beside = binary[k] == binary[members[-1]] + 1
        return beside and bool(expected[k, members].sum() >= LEAST_OVERLAP)

    sets: list[list[int]] = []
    for k in range(len(binary)):
        if members := next((each for each in reversed(sets) if belongs(k, each)), None):
            members.append(k)
        else:
            sets.append([k])
    found = []
    for members in sets:
        if np.triu(expected[np.ix_(members, members)], 1).sum() >= LEAST_OVERLAP:
            complete = np.all(ones[members].max(axis=0) >= known[members].min(axis=0))
            found.append(OneHot([own[k] for k in members], bool(complete)))
    return found


def _is_binary(column: Floats) -> bool:
    if not np.isin(np.nan_to_num(column[:100]), (0, 1)).all():  # the quick way out, for most
        return False
    return np.unique(column[~np.isnan(column)]).tolist() == [0, 1]


def _stem(names: Sequence[str]) -> str:
    """What the names start with, up to a separator, such as "region_"."""
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    common = "".join(letters[0] for letters in alike)
    return common[: max(map(common.rfind, SEPARATORS)) + 1]


def look_alikes(levels: Sequence[str]) -> list[str]:
    """The labels that differ from another only in case or in spaces."""
    folded = {label: "".join(normalize("NFKC", label).casefold().split()) for label in levels}
    counts = Counter(folded.values())
    return [label for label in levels if counts[folded[label]] > 1]
