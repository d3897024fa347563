"""Which columns are read as labels, and parts that give a category's variables in their place."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pyarrow as pa

from lvlingam.stages.errors import InputError
from lvlingam.stages.model.categories import MISSING, Category
from lvlingam.stages.names import as_flag, inert
from lvlingam.stages.prepare.categories import Declared, has_few_levels
from lvlingam.stages.records import Ints
from lvlingam.storage.inputs import cells
from lvlingam.storage.inputs.kinds import Kind
from lvlingam.storage.inputs.options import ReadOptions
from lvlingam.storage.inputs.table import SAMPLE_ROWS, Labels, RawTable, Values, Wrapped

DATE = re.compile(r"\d{4}-\d\d\b|\d{1,4}[-/.]\w{1,3}[-/.]\d{2}|\d\d?:\d\d:\d\d")
ABBREVIATION = re.compile(r"(?!YES$|NO$)[A-Z]{2,5}")
LEAST_LABELLED = 0.9  # of the rows, for a column of codes to be a category unasked


def choose(
    tables: Sequence[RawTable],
    columns: Sequence[str],
    kinds: Mapping[str, Kind],
    options: ReadOptions,
) -> tuple[dict[str, Labels], list[str]]:
    """The columns to read as labels, and a warning that gives the flag for those that could be."""
    wanted = options.columns is not None or "auto" in options.categories
    named = [name for name in columns if name in options.categories]
    text = [name for name in columns if name not in named and name in kinds and kinds[name].text]
    samples = {name: _text_sample(tables, name, kinds[name], wanted) for name in text}
    if options.columns is not None:
        named += [name for name in text if samples[name]]
    likely = [name for name in text if samples[name] and has_few_levels(Counter(samples[name]))]
    likely += _coded(tables[0], [name for name in columns if name not in (*named, *text)])
    likely = [name for name in columns if name in likely and name not in named]
    taken, warnings = named + likely * ("auto" in options.categories), []
    if likely and "auto" not in options.categories:
        warnings.append(
            "A category that is left out, or is read as a number, can pass for edges and latents. "
            f"To analyse these as categories, add {as_flag('--categories', likely)}"
        )
    declared = {name: _declared(tables, name) for name in taken}
    return {
        name: Labels(each, declared_missing(options, each.codes), name in named)
        for name, each in declared.items()
    }, warnings


def _text_sample(tables: Sequence[RawTable], name: str, kind: Kind, wanted: bool) -> list[str]:
    """Some of a column's labels. None if it holds dates, or anything but text."""
    holding = [table for table in tables if name in (*table.columns, *table.indexes)]
    table, sample = holding[0], [cell.strip(cells.SPACES) for cell in kind.cells]
    if len(holding) < len(tables) or name in (*table.unreadable, *table.scales):
        return []
    if name in table.partitions:
        sample = [kind.text] * 2  # all that is known without a pass
    elif not sample and (wanted or table.cheap):
        [head] = _head(table, [name])
        sample = head.drop_null().to_pylist() if head.type in cells.TEXT_TYPES else []
    sample = [cell for cell in sample if cell]
    return sample if 2 * sum(bool(DATE.search(cell)) for cell in sample) < len(sample) else []


def _head(table: RawTable, names: Sequence[str]) -> list[pa.Array]:
    if not (names and table.parts):
        return [pa.nulls(0) for _ in names]
    return table.parts[0].excerpt(0, SAMPLE_ROWS).read_with([], names)[1]


def _coded(table: RawTable, numeric: Sequence[str]) -> list[str]:
    """The columns whose numbers stand for labels, unlike an age whose 99 is labelled "refused".

    Ordered numbers are a rating as they are.
    """
    declared = {name: table.declared[name]() for name in numeric if name in table.declared}
    names, found = [name for name, each in declared.items() if not each.ordered], []
    for name, column in zip(names, _head(table, names), strict=True):
        counts, codes = counted_labels(column, {}), declared[name].codes
        labelled = sum(rows for code, rows in counts.items() if code in codes or not codes)
        if counts and labelled >= LEAST_LABELLED * counts.total() and has_few_levels(counts):
            found.append(name)
    return found


def _declared(tables: Sequence[RawTable], name: str) -> Declared:
    """What all the files say together."""
    each = [table.declared[name]() for table in tables if name in table.declared]
    codes = {code: label for declared in each for code, label in declared.codes.items()}
    if any(codes[code] != label for declared in each for code, label in declared.codes.items()):
        raise InputError(f"the files give different labels to the codes of {name!r}; recode them")
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for declared in each:
        for k, label in enumerate(declared.order):
            sorter.add(label, *declared.order[max(k - 1, 0) : k])
    try:
        order = list(sorter.static_order())
    except CycleError:
        raise InputError(f"the files order the levels of {name!r} in different ways") from None
    return Declared(order, any(declared.ordered for declared in each), codes)


def counted_labels(column: pa.Array, codes: Mapping[str, str]) -> Counter[str]:
    """The rows of each label."""
    labels, at = _spelled(column, codes)
    found: Counter[str] = Counter()
    for label, count in zip(labels, np.bincount(at + 1)[1:].tolist(), strict=True):
        found[label] += count
    del found[""]
    return found


def _spelled(column: pa.Array, codes: Mapping[str, str]) -> tuple[list[str], Ints]:
    """The distinct cells as labels, and each row's index into them, or −1."""
    if column.null_count == len(column):
        return [], np.full(len(column), -1)
    if pa.types.is_nested(column.type):
        raise InputError(f"a category cannot hold {column.type}")
    encoded = column.dictionary_encode()
    labels = [label or "" for label in cells.as_labels(encoded.dictionary).to_pylist()]
    if column.type not in cells.TEXT_TYPES:
        labels = [codes.get(label, label) for label in labels]
    return labels, encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()


def missing_labels(labels: Collection[str], declared: Iterable[str]) -> set[str]:
    """Those that spell a missing value. "None" is a level, as is "NA" beside "EU" and "APAC"."""
    found = {x for x in labels if cells.is_missing(x, [*declared]) and x.lower() != "none"}
    others = [label for label in labels if label not in found]
    if "NA" not in declared and others[1:] and all(map(ABBREVIATION.fullmatch, others)):
        found.discard("NA")
    return found


def declared_missing(options: ReadOptions | None, codes: Mapping[str, str]) -> list[str]:
    """The spellings of --missing as labels, and the labels of any that are codes."""
    given = pa.array(options.missing if options else (), pa.string())
    labels = [label for label in cells.as_labels(given).to_pylist() if label]
    return labels + [codes[label] for label in labels if label in codes]


def levels_of(
    category: Category, column: pa.Array, missing: Sequence[str]
) -> tuple[Ints, set[str]]:
    """Each cell's level, and the labels that are none of the category's."""
    labels, at = _spelled(column, category.codes)
    places = {label: k for k, label in enumerate(category.levels)}
    # A label is known too by its code, and by the form that it has in the text files that we write.
    known = {code: places[label] for code, label in category.codes.items() if label in places}
    known |= {inert(label): k for label, k in places.items()} | places
    unknown = {label for label in labels if label not in known}
    for label in unknown:
        known[label] = MISSING if missing_labels([label], missing) else category.pooled_with
    new = {label for label in unknown if not missing_labels([label], missing)}
    return np.array([*(known[label] for label in labels), MISSING])[at], new


@dataclass(frozen=True)
class Coding:
    """How columns of labels become variables. Each category comes with its missing labels."""

    categories: Sequence[tuple[Category, Sequence[str]]]

    def read(self, part: Any, columns: Sequence[str], raw: Sequence[str]) -> Values:
        """As `Part.read_with`, from a part that has the labels."""
        used = [pair for pair in self.categories if not set(pair[0].variables).isdisjoint(columns)]
        coded = {name for category, _ in used for name in category.variables}
        plain = [name for name in columns if name not in coded]
        values, others = part.read_with(plain, [*(category.name for category, _ in used), *raw])
        found = dict(zip(plain, values.T, strict=True))
        for category, missing in used:
            levels = levels_of(category, others.pop(0), missing)[0]
            found |= zip(category.variables, category.values(levels), strict=True)
        return cells.side_by_side([found[name] for name in columns], len(values)), others


@dataclass(frozen=True)
class Coded(Wrapped):
    coding: Coding

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        return self.coding.read(self.part, columns, raw)


def declared_by(levels: Any, ordered: bool) -> Declared:
    """Of a pandas Categorical or an Arrow dictionary, whose order counts only if it says so."""
    labels = cells.as_labels(cells.raw(levels)).to_pylist() if ordered else []
    return Declared(list(dict.fromkeys(filter(None, labels))), ordered)


def of_pandas(frame: Any) -> dict[str, Callable[[], Declared]]:
    """`RawTable.declared` of a DataFrame."""
    return {
        str(name): partial(declared_by, kind.categories, bool(kind.ordered))
        for name, kind in frame.dtypes.items()
        if kind.name == "category"
    }
