"""What every input becomes: named numeric columns, in parts that can be read anywhere."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lvlingam.stages.model.categories import Category
from lvlingam.stages.prepare.categories import Declared
from lvlingam.storage.inputs.options import ReadOptions as ReadOptions

VERSION = 2  # of the readers: part of every key
SAMPLE_ROWS = 2_000

# Numbers of shape (rows, columns), and the cells of some other columns, each of length rows.
Values = tuple[NDArray[np.number], list[pa.Array]]


class Part(Protocol):
    """Consecutive rows that fit in memory. Small and picklable, unless the input is in memory."""

    @property
    def key(self) -> str:
        """Changes whenever the rows, or the way to read them, may have changed."""

    @property
    def rows(self) -> int:
        """Exact, or for text an estimate."""

    @property
    def seeks(self) -> bool:
        """Whether an excerpt is read without the rest of the part, and what comes before it."""

    def read(self, columns: Sequence[str]) -> NDArray[np.number]:
        """Shape (rows, columns), NaN where a value is missing. Infinities are kept."""

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        """Like `read`, with the cells of the columns `raw` in the format's own type."""

    def excerpt(self, start: int, rows: int) -> "Part":
        """At most `rows` rows from row `start` on. In text both are estimates."""


class BasePart(ABC):
    """What all parts share."""

    @abstractmethod
    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values: ...

    def read(self, columns: Sequence[str]) -> NDArray[np.number]:
        return self.read_with(columns, ())[0]


@dataclass(frozen=True)
class Wrapped(BasePart):
    """Another part's rows, altered as they are read. The `repr` of a subclass tells how."""

    part: Part = field(repr=False)

    @property
    def key(self) -> str:
        return part_key(self.part.key, self)

    @property
    def rows(self) -> int:
        return self.part.rows

    @property
    def seeks(self) -> bool:
        return self.part.seeks

    def excerpt(self, start: int, rows: int) -> Part:
        return replace(self, part=self.part.excerpt(start, rows))


@dataclass(frozen=True)
class Renamed(Wrapped):
    stored: Mapping[str, str]  # each column's name in the other part

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        return self.part.read_with(*([self.stored[c] for c in some] for some in (columns, raw)))


@dataclass(frozen=True)
class Spelled:
    """A sample of a column that is held as text, and what its file tells of the decimal mark."""

    cells: Sequence[str]
    decimal: str | None = None
    point_is_usual: bool = True  # so that 1.234 needs no proof


# For those of some columns that are not plainly numbers: a sample, or what else they hold.
Doubts = dict[str, Spelled | str]


@dataclass(frozen=True)
class RawTable:
    """One file, store or object, before any column is chosen."""

    name: str
    columns: Sequence[str]
    parts: Sequence[Part]
    doubts: Callable[[Sequence[str]], Doubts]
    warnings: Sequence[str] = ()
    cheap: bool = True  # reading a few rows does not start a computation
    indexes: Sequence[str] = ()  # readable by name like `columns`, but no variables unless chosen
    unreadable: Sequence[str] = ()  # of the `columns`, those that have no cell for each row
    stored_indexes: Sequence[str] = ()  # of the `columns`, those that the writer calls its index
    partitions: Sequence[str] = ()  # of the `columns`, those that are not in the file itself
    scales: Mapping[str, str] = field(default_factory=dict)  # what each column of times counts
    # For the columns that the file itself calls categories: how to find what it says of the levels.
    declared: Mapping[str, Callable[[], Declared]] = field(default_factory=dict)


class Labels(NamedTuple):
    """A column that is to be read as a category, once its levels are counted."""

    declared: Declared
    missing: list[str]  # the labels that the user calls missing
    named: bool  # by the user, so that leaving it out would be an error


class Coder(Protocol):
    def read(self, part: Any, columns: Sequence[str], raw: Sequence[str]) -> Values:
        """As `Part.read_with`, from a part that has labels in place of some of the `columns`."""


@dataclass(frozen=True)
class Table:
    """An opened input. Opening it reads at most a sample of rows."""

    name: str  # for messages
    columns: tuple[str, ...]
    parts: tuple[Part, ...]
    chosen: bool = False  # the user named the columns, so leaving one out would be an error
    warnings: tuple[str, ...] = ()
    small: bool = False  # reading all of it takes a moment
    aside: tuple[str, ...] = ()  # asked for as a group or a time, and so no variables
    others: tuple[str, ...] = ()  # columns that were left out, which `read_with` can read
    # The columns of plain numbers that the files themselves hold, if `columns` are others. They
    # are all that version 0.1 read, so positions may count them.
    plain: tuple[str, ...] | None = None
    codes: tuple[float, ...] = ()  # the numbers that were declared missing
    width: int | None = None  # of the input, if its columns are x0, x1, … as an array's are
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of the `columns`, not yet coded
    categories: tuple[Category, ...] = ()  # that are coded, so that `columns` has their variables
    shares: Mapping[str, Sequence[float]] = field(default_factory=dict)  # of their levels' rows
    uncoded: "tuple[Table, Coder] | None" = None  # with their labels aside, and what codes those

    @property
    def indexes(self) -> list[str]:
        """The plain columns that were left out as a writer's index."""
        return [name for name in self.plain or () if name not in self.columns]


def part_key(*values: object) -> str:
    """A key for values whose `repr` tells them apart."""
    return hashlib.sha256(repr((VERSION, values)).encode()).hexdigest()
