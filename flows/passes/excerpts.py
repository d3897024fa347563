"""Reading the row sample: all of a small table, or excerpts from all over a large one."""

import zlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lvlingam.flows.passes.parts import InMemory, in_order, read, starts_of
from lvlingam.flows.passes.reader import coded
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.prepare.rows import Rows, changes, priority
from lvlingam.stages.records import Ints, dims
from lvlingam.storage.inputs.table import Part, Table

SAMPLE_VALUES, LEAST_SAMPLE = 3_200_000, 20_000
RUNS = 8  # more would cover the table better, but each may cost a chunk, and hold fewer lags
FEWEST_WAVES = 16  # in a run; with fewer, the sample is of whole groups instead
MOST_OTHERS = 8  # text columns that are kept, in case one labels groups
LONGEST_LABEL = 48  # bytes, on average


@dataclass(frozen=True)
class Cut:
    """Some rows of a part, or all of them if `rows` is None. Cuts of one `run` are neighbours.

    With a `share`, it holds only the rows of that share of the groups, the same in every part.
    """

    part: int
    run: int = 0
    start: int = 0
    rows: int | None = None
    share: float = 1.0


@dataclass(frozen=True)
class Excerpt:
    holds_rows = True

    values: NDArray[np.number] = dims("row", "variable")
    cells: NDArray[np.uint8] = dims("byte")  # the other columns, as an Arrow stream
    kept: Ints | None = field(default=None, metadata={"dims": ("row",)})  # if only some groups are

    def opened(self, columns: tuple[str, ...]) -> InMemory:
        batch = pa.ipc.open_stream(pa.py_buffer(self.cells)).read_next_batch()
        cells = dict(zip(batch.schema.names, batch, strict=True))
        return InMemory(self.values, columns, cells, self.kept)


def sample_rows(width: int) -> int:
    return max(SAMPLE_VALUES // width, LEAST_SAMPLE)


def whole_parts(table: Table) -> list[Cut]:
    return [Cut(i) for i in range(len(table.parts))]


def some_groups(table: Table) -> list[Cut]:
    """All the rows of enough groups. Their share is a power of 2, so it seldom changes."""
    times = starts_of(table.parts)[-1] / sample_rows(len(table.columns))
    return [Cut(i, share=0.5 ** int(np.ceil(np.log2(times)))) for i in range(len(table.parts))]


def splits_groups(rows: Rows, position: Ints, run: Ints) -> bool:
    """Whether sorted excerpts are of a table in the order of its waves, and hold few of them."""
    by_wave = (np.diff(rows.time[np.argsort(position)]) == 0).mean() > 0.5
    visits = np.count_nonzero(changes(run) | changes(rows.group))
    return bool(by_wave and len(rows) < FEWEST_WAVES * visits)


def runs_of(table: Table, seed: int, count: int = RUNS) -> list[Cut]:
    """The runs of lowest priority, and the last one, where new rows show first.

    A run's priority depends on its place alone, so a longer table takes no other old run.
    """
    starts, length = starts_of(table.parts), sample_rows(len(table.columns)) // count
    runs = np.arange(-(-starts[-1] // length))
    ranks = priority(runs, np.random.default_rng(seed).random())
    cuts = []
    for run in sorted({*np.argsort(ranks[:-1])[: count - 1].tolist(), len(runs) - 1}):
        first, stop = run * length, min((run + 1) * length, starts[-1])
        for i in range(bisect_right(starts, first) - 1, bisect_right(starts, stop - 1)):
            start = max(first - starts[i], 0)
            cuts.append(Cut(i, run, start, min(stop, starts[i + 1]) - starts[i] - start))
    return cuts


def collect(table: Table, cuts: Sequence[Cut], run: Runner) -> list[InMemory]:
    """The rows of each cut. Those that an earlier run kept are not read."""
    by_part: dict[int, list[Cut]] = {}
    for cut in cuts:
        by_part.setdefault(cut.part, []).append(cut)
    wanted, found = list(by_part.values()), list[InMemory]()

    def load(i: int) -> list[Excerpt] | None:
        kept = [run.load_piece(_key(table, cut, run), Excerpt) for cut in wanted[i]]
        if None not in kept:
            return [excerpt for excerpt in kept if excerpt]
        if wanted[i][0] == Cut(wanted[i][0].part) or not (
            whole := kept_whole(table, wanted[i][0].part, run)
        ):
            return None
        excerpts = _excerpts(whole, False, wanted[i], table.columns, table.aside, _others(table))
        computed(i, excerpts)
        return excerpts

    def computed(i: int, excerpts: list[Excerpt]) -> None:
        for cut, excerpt in zip(wanted[i], excerpts, strict=True):
            run.rows_read += len(excerpt.values) if cut == Cut(cut.part) else 0
            run.save_piece(_key(table, cut, run), excerpt)

    def use(_: int, excerpts: list[Excerpt]) -> None:
        found.extend(excerpt.opened(table.columns) for excerpt in excerpts)

    names = table.columns, table.aside, _others(table)
    parts = [table.parts[some[0].part] for some in wanted]
    tasks = [
        partial(_excerpts, part, some[0].rows is not None and part.seeks, some, *names)
        for part, some in zip(parts, wanted, strict=True)
    ]
    in_order(run, "survey", tasks, use, load=load, computed=computed)
    return found


def kept_whole(table: Table, i: int, run: Runner) -> InMemory | None:
    """A part as it was kept while the table was still its own sample."""
    excerpt = run.load_piece(_key(table, Cut(i), run), Excerpt)
    return excerpt.opened(table.columns) if excerpt else None


def _others(table: Table) -> tuple[str, ...]:
    return table.others[:MOST_OTHERS]


def _key(table: Table, cut: Cut, run: Runner) -> str:
    place = table.parts[cut.part], cut.start, cut.rows, cut.share
    return key_of(_excerpts, place, table.columns, table.aside, _others(table)) if run.keeps else ""


def _excerpts(
    part: Part | InMemory,
    seeks: bool,
    cuts: Sequence[Cut],
    columns: Sequence[str],
    aside: Sequence[str],
    others: Sequence[str],
) -> list[Excerpt]:
    raw, excerpts = [*aside, *others], []
    whole = None if seeks else read(part, columns, raw)
    for cut in cuts:
        if whole is None:
            assert not isinstance(part, InMemory) and cut.rows is not None
            values, cells = read(part.excerpt(cut.start, cut.rows), columns, raw)
        else:
            rows = slice(cut.start, None if cut.rows is None else cut.start + cut.rows)
            values, cells = whole[0][rows], [column[rows] for column in whole[1]]
            values = values if cut.rows is None else values.copy()  # let the rest go
        kept = None if cut.share == 1 else _in_share(cells[0], cut.share)
        if kept is not None:
            values, cells = values[kept], [column.take(kept) for column in cells]
        for k, column in enumerate(cells[len(aside) :], len(aside)):
            if column.nbytes > LONGEST_LABEL * len(column) or pa.types.is_nested(column.type):
                cells[k] = pa.nulls(len(column))
        batch, stream = pa.record_batch(cells, names=raw), pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, batch.schema) as writer:
            writer.write_batch(batch)
        excerpts.append(Excerpt(values, np.frombuffer(stream.getvalue(), np.uint8), kept))
    return excerpts


def _in_share(groups: pa.Array, share: float) -> Ints:
    """The rows whose group's label hashes into a share of all values."""
    codes, labels = coded(groups)
    hashes = np.array([*(zlib.crc32(label.encode()) for label in labels), 0], dtype=np.int64)
    return np.flatnonzero((priority(hashes) < share)[codes] & (codes >= 0))
