"""What every input becomes: named numeric columns, in parts that can be read anywhere."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lvlingam.storage.inputs.options import ReadOptions as ReadOptions

VERSION = 1  # of the readers: part of every key
SAMPLE_ROWS = 2_000


class Part(Protocol):
    """Consecutive rows that fit in memory. Small and picklable, unless the input is in memory."""

    @property
    def key(self) -> str:
        """Changes whenever the rows, or the way to read them, may have changed."""

    @property
    def rows(self) -> int:
        """Exact, or for text an estimate."""

    def read(self, columns: Sequence[str]) -> NDArray[np.number]:
        """Shape (rows, columns), NaN where a value is missing. Infinities are kept."""


@dataclass(frozen=True)
class Source:
    """One file, store or object, before any column is chosen."""

    name: str
    columns: Sequence[str]
    parts: Sequence[Part]
    # For those of some columns that hold something else than numbers: an example, or the type.
    non_numeric: Callable[[Sequence[str]], dict[str, str]]
    warnings: Sequence[str] = ()
    cheap: bool = True  # reading a few rows does not start a computation


@dataclass(frozen=True)
class Table:
    """An opened input. Opening it reads at most a sample of rows."""

    name: str  # for messages
    columns: tuple[str, ...]
    parts: tuple[Part, ...]
    chosen: bool = False  # the user named the columns, so leaving one out would be an error
    warnings: tuple[str, ...] = ()
    small: bool = False  # reading all of it takes a moment


def part_key(*values: object) -> str:
    """A key for values whose `repr` tells them apart."""
    return hashlib.sha256(repr((VERSION, values)).encode()).hexdigest()
