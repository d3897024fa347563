"""One pass over a table: its parts are read by workers, and come back in order."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from lvlingam.flows.passes.cluster import workers
from lvlingam.flows.runners.plain import Runner
from lvlingam.storage.inputs.failures import retried
from lvlingam.storage.inputs.table import Part, Values

R = TypeVar("R")

WAVE = 64  # tasks handed to Dask at once, which bounds the results that wait for their turn


class Readable(Protocol):
    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values: ...


@dataclass(frozen=True, eq=False)
class InMemory:
    """Rows that were read before, in place of the part that they came from."""

    values: np.ndarray  # (rows, columns)
    columns: tuple[str, ...]
    cells: dict[str, pa.Array]
    kept: np.ndarray | None = None  # which rows of the part they are, unless they are neighbours

    def read_with(self, columns: Sequence[str], raw: Sequence[str]) -> Values:
        every = tuple(columns) == self.columns
        values = self.values if every else self.values[:, [*map(self.columns.index, columns)]]
        return values, [self.cells[name] for name in raw]


def starts_of(parts: Sequence[Part]) -> list[int]:
    """About how many rows come before each part, and at the end how many there are."""
    return [0, *accumulate(part.rows for part in parts)]


def digest(*values: object) -> str:
    """A key for plain values."""
    return hashlib.sha256(repr(values).encode()).hexdigest()


def read(part: Readable, columns: Sequence[str], raw: Sequence[str] = ()) -> Values:
    """A part's rows. Errors that may pass, such as a dropped connection, are tried again."""
    return retried(lambda: part.read_with(columns, raw))


def in_order(
    run: Runner,
    name: str,
    tasks: Sequence[Callable[[], R]],
    use: Callable[[int, R], None],
    *,
    load: Callable[[int], R | None] = lambda i: None,
    computed: Callable[[int, R], None] = lambda i, result: None,
) -> None:
    """Give each task's result to `use` in order, so that rounding never depends on timing.

    Tasks whose result `load` finds are not run. The others' go to `computed` as they finish.
    """
    ready: dict[int, Any] = {}
    used = done = stop = 0

    def arrive(i: int, result: R) -> None:
        nonlocal used, done
        ready[i], done = result, done + 1
        run.progress(name, done, len(tasks))
        while used in ready:
            use(used, ready.pop(used))
            used += 1

    def finished(i: int, result: R) -> None:
        computed(i, result)
        arrive(i, result)

    run.progress(name, 0, len(tasks))
    with workers(run.scheduler) as pool:
        while (start := stop) < len(tasks):
            stop = min(start + (max(WAVE, 4 * pool.threads) if start else WAVE), len(tasks))
            missing = {}
            for i in range(start, stop):
                if (saved := load(i)) is None:
                    missing[i] = tasks[i]
                else:
                    arrive(i, saved)
            pool.run(missing, finished)
    pa.default_memory_pool().release_unused()
