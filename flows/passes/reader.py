"""The one way from a part of a table to prepared rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lvlingam.flows.passes.parts import Readable, read
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.repairs import Repairs
from lvlingam.stages.prepare.residuals import Finished, Waiting, finish, finish_waiting
from lvlingam.stages.prepare.rows import Rows, by_column
from lvlingam.stages.prepare.screening import span_of
from lvlingam.stages.records import Floats, Ints
from lvlingam.storage.inputs.cells import as_labels
from lvlingam.storage.inputs.times import TimeFormat

WAITING_VALUES = 2**22  # cells of waiting rows that are gathered before they are finished


@dataclass(frozen=True)
class Block:
    rows: int  # that were read, even without a group or a time
    cells: Floats  # (p, n), repaired
    repaired: Ints  # (3, p), as `Repairs.repair` counts them
    finished: Finished
    weightless: int = 0  # rows of weight 0


@dataclass(frozen=True)
class Reader:
    """Small enough to go to a worker with every part."""

    repairs: Repairs
    time_format: TimeFormat | None = None
    alone: bool = False  # each part holds all the rows that its own rows need

    def __call__(self, part: Readable) -> Block:
        repairs = self.repairs
        aside = repairs.group, repairs.time, self.time_format, repairs.weights
        rows, count, _, weightless = read_rows(part, repairs.variables, *aside)
        if repairs.logs or repairs.glitches or not repairs.by_row:
            span_of(rows.columns, repairs.variables)  # these would hide an infinite value
        repaired = repairs.repair(rows.columns)
        if repairs.filter.active:
            rows = rows.sorted_in_place()
        finished = finish(rows, repairs, alone=self.alone)
        return Block(count, rows.columns, repaired, finished, weightless)


class Seams:
    """Finishes the rows that parts leave waiting. They must be added in the table's order."""

    def __init__(self, repairs: Repairs) -> None:
        self._repairs, self._waiting, self._values = repairs, list[Waiting](), 0

    def add(self, waiting: Waiting | None, *, last: bool) -> Iterator[Finished]:
        """Yields a block of residuals whenever one is ready."""
        if waiting is not None and len(waiting.rows):
            self._waiting.append(waiting)
            self._values += waiting.rows.columns.size
        if self._waiting and (last or self._values > WAITING_VALUES):
            held = sum(each.rows.columns.size for each in self._waiting)
            patient = not last and held < 2 * WAITING_VALUES
            finished = finish_waiting(self._waiting, self._repairs, last=last, patient=patient)
            self._waiting, self._values = [finished.waiting] if finished.waiting else [], 0
            if finished.waiting and finished.waiting.rows.columns.size > 4 * WAITING_VALUES:
                raise InputError(f"--group {self._repairs.group!r} has too many groups for memory")
            yield finished


def read_rows(
    part: Readable,
    names: Sequence[str],
    group: str | None,
    time: str | None,
    time_format: TimeFormat | None,
    weights: str | None,
) -> tuple[Rows, int, Ints | slice, int]:
    """The rows that have a group, a time and a weight above 0.

    Also how many rows there were in all, which were kept, and how many had a weight of 0.
    """
    aside = [name for name in (group, time, weights) if name is not None]
    values, cells = read(part, names, aside)
    count, named = len(values), dict(zip(aside, cells, strict=True))
    codes, labels = np.broadcast_to(np.int64(0), count), tuple[str, ...]()
    times = np.broadcast_to(0.0, count)
    if group is not None:
        codes, labels = coded(named[group])
    if time is not None and time_format is not None:
        times = time_format.numbers(named[time])
    weight = None if weights is None else named[weights].to_numpy(False).astype(np.float64)
    rows = Rows(by_column(values), codes, times, labels, weight)
    counted = np.broadcast_to(True, count) if weight is None else weight > 0
    if not cells or (placed := (codes >= 0) & np.isfinite(times) & counted).all():
        return rows, count, slice(None), 0
    return rows.take(kept := np.flatnonzero(placed)), count, kept, count - int(counted.sum())


def coded(cells: pa.Array) -> tuple[Ints, tuple[str, ...]]:
    """Each cell's index into the sorted labels, or -1 if it is empty."""
    if cells.null_count == len(cells):
        return np.full(len(cells), -1), ()
    encoded = cells.dictionary_encode()
    spelt = as_labels(encoded.dictionary).to_pylist()
    labels = sorted({label for label in spelt if label})
    index = {label: i for i, label in enumerate(labels)}
    codes = np.array([*(index.get(label, -1) for label in spelt), -1])
    return codes[encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()], tuple(labels)
