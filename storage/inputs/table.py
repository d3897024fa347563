"""What every input becomes: named numeric columns, in parts that can be read anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Which columns to use, and what settles a text file that is ambiguous."""

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()


class Part(Protocol):
    """Consecutive rows that fit in memory. Small and picklable, unless the input is in memory."""

    @property
    def key(self) -> str:
        """Changes whenever the rows, or the way to read them, may have changed."""

    def read(self, columns: Sequence[str]) -> NDArray[np.number]:
        """Shape (rows, columns), NaN where a value is missing. Infinities are kept."""


@dataclass(frozen=True)
class Table:
    """An opened input. Opening it reads at most a sample of rows."""

    name: str  # for messages
    columns: tuple[str, ...]
    parts: tuple[Part, ...]
    chosen: bool = False  # the user named the columns, so leaving one out would be an error
    warnings: tuple[str, ...] = field(default=())
