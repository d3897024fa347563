"""The first pass: from a dataset to a source of cumulants, with the checks that need every row."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lvlingam.flows.passes.dataset import Dataset, Preparation
from lvlingam.flows.passes.parts import Readable, digest, in_order
from lvlingam.flows.passes.reader import Block, Reader, Seams
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.covariance import SecondMoments
from lvlingam.stages.cumulants.moments import Moments, merge, summarize
from lvlingam.stages.cumulants.source import Stored
from lvlingam.stages.prepare import screening
from lvlingam.stages.prepare.available import usable
from lvlingam.stages.prepare.gaussian import Gaussian
from lvlingam.stages.prepare.residuals import Waiting
from lvlingam.stages.prepare.screening import Counts
from lvlingam.stages.records import Floats, Ints

HEAD_ROWS = 1_000_000  # in the parts that start before this row, `sampled` uses every row
FUSED_WORK = 4e9  # terms × rows, from which the compiled kernel saves more than loading it takes
MERGE_PARTS = 12
SHOWN_ORDER = 6


@dataclass(frozen=True)
class Orders:
    """How far a pass goes: on all rows, on a sample past the head, and for the bootstrap."""

    exact: int
    sampled: int
    groups: int = 0
    seed: int = 0  # of the bootstrap's groups


SECOND = Orders(2, 2)


@dataclass(frozen=True)
class Piece:
    """What is kept of a part, or of several: joint moments or only `second`, if any row serves."""

    counts: Counts
    moments: Moments | None = None
    second: SecondMoments | None = None


@dataclass(frozen=True)
class Summary:
    """The stage's record."""

    names: list[str]
    counts: Counts
    moments: Moments | None
    second: SecondMoments | None
    # For people: the joint cumulants of the standardised columns, and each one's exponents.
    cumulants: Floats | None = field(default=None, metadata={"dims": ("cumulant",)})
    exponents: Ints | None = field(default=None, metadata={"dims": ("cumulant", "variable")})


def first_pass(_: Preparation, dataset: Dataset, orders: Orders, run: Runner) -> Summary:
    """Count every part and merge its moments. Parts that an earlier run finished are not read."""
    count, total = len(dataset.origins), _Total(orders, run)
    groups = [dataset.groups(i) if orders.groups else 0 for i in range(count)]
    whole, seams = replace(orders, exact=orders.sampled), Seams(dataset.repairs)
    plans = [whole if start < HEAD_ROWS else orders for start in dataset.starts[:-1]]
    parts = [dataset.part(i) for i in range(count)]

    guess = available.guess if (available := dataset.preparation.available) else None
    # The kernel changes only the rounding, so a table that grows into the other keeps its pieces.
    common = key_of(Summarizer(dataset.reader, guess)) if run.keeps else ""
    summarizer = Summarizer(dataset.reader, guess, _work(dataset, plans) > FUSED_WORK)

    def key(i: int, plan: Orders) -> str:
        return key_of(common, dataset.origins[i], plan, groups[i]) if run.keeps else ""

    def load(i: int) -> tuple[Piece, Waiting | None] | None:
        # A head part keeps a sample's moments too, so it serves if a new file sorts before it.
        for known in dict.fromkeys([key(i, plans[i]), key(i, whole)]):
            if piece := run.load_piece(known, Piece):
                waiting = run.load_piece(f"{known} waiting", Waiting) if dataset.waits else None
                return (piece, waiting) if waiting or not dataset.waits else None
        return None

    def computed(i: int, result: tuple[Piece, Waiting | None]) -> None:
        run.rows_read += result[0].counts.rows * parts[i][1]
        if result[1]:
            run.save_piece(f"{key(i, plans[i])} waiting", result[1])
        run.save_piece(key(i, plans[i]), result[0])

    def use(i: int, result: tuple[Piece, Waiting | None]) -> None:
        total.add(result[0], key(i, plans[i]), sampled=plans[i] != whole)
        for finished in seams.add(result[1], last=i == count - 1):
            block = Block(0, finished.residuals[:, :0], 0 * result[0].counts.repaired, finished)
            total.add(summarizer.block(block, whole, groups[i]), "seams", sampled=False)

    tasks = [partial(summarizer.part, parts[i][0], plans[i], groups[i]) for i in range(count)]
    in_order(run, "cumulants", tasks, use, load=load, computed=computed)
    return _summary(_merged(total.pieces), dataset.names)


def _work(dataset: Dataset, plans: list[Orders]) -> int:
    sizes = zip(np.diff(dataset.starts).tolist(), plans, strict=True)
    return sum(rows * series.size(len(dataset.names), plan.exact) for rows, plan in sizes)


class _Total:
    """Merges pieces a dozen at a time. Each merge is kept, so that new parts add little work."""

    def __init__(self, orders: Orders, run: Runner) -> None:
        self.pieces: list[Piece] = []
        self._orders, self._run = orders, run
        self._key = key_of(_Total, Seams, orders) if run.keeps else ""

    def add(self, piece: Piece, key: str, *, sampled: bool) -> None:
        if (moments := piece.moments) is not None:
            moments = moments if sampled else replace(moments, sampled=moments.moments)
            piece = Piece(piece.counts, moments.up_to(self._orders.exact))
        self.pieces.append(piece)
        self._key = digest(self._key, key)
        if len(self.pieces) == MERGE_PARTS:
            merged = self._run.load_piece(self._key, Piece)
            if merged is None:
                merged = _merged(self.pieces)
                self._run.save_piece(self._key, merged)
            self.pieces = [merged]


@dataclass(frozen=True)
class Summarizer:
    """From a part to its piece. With a `guess` at missing cells, incomplete rows count too."""

    reader: Reader
    guess: Gaussian | None
    fused: bool = False

    def part(self, part: Readable, orders: Orders, groups: int) -> tuple[Piece, Waiting | None]:
        block = self.reader(part)
        return self.block(block, orders, groups), block.finished.waiting

    def block(self, block: Block, orders: Orders, groups: int) -> Piece:
        finished, residuals = block.finished, block.finished.residuals
        counts, complete = screening.count(block.cells, residuals, self.reader.repairs.variables)
        counts = replace(counts, rows=block.rows, repaired=block.repaired)
        counts = replace(counts, supporting=finished.supporting, weightless=block.weightless)
        if self.guess and counts.usable:
            return Piece(counts, second=self.guess.improved(*finished.among(usable(residuals))))
        if not counts.complete:
            return Piece(counts)
        weights = None if finished.weights is None else finished.complete()[1]
        if orders == SECOND:
            return Piece(counts, second=SecondMoments.of(complete, weights=weights))
        moments = summarize(
            complete.T,
            orders.exact,
            weights=weights,
            sampled_order=orders.sampled,
            groups=groups,
            group_order=orders.groups,
            seed=orders.seed,
            overwrite=True,
            fused=self.fused,
        )
        return Piece(counts, moments)


def _merged(pieces: list[Piece]) -> Piece:
    moments = [piece.moments for piece in pieces if piece.moments is not None]
    second = [piece.second for piece in pieces if piece.second is not None]
    return Piece(
        screening.combine([piece.counts for piece in pieces]),
        merge(moments) if moments else None,
        SecondMoments.merged(second) if second else None,
    )


def _summary(whole: Piece, names: list[str]) -> Summary:
    moments = whole.moments
    if moments is None or not (moments.covariance.diagonal() > screening.LARGEST**-2).all():
        return Summary(names, whole.counts, moments, whole.second)
    width, order = len(names), min(moments.order, SHOWN_ORDER)
    cumulants = series.to_cumulants(Stored(moments).joint(np.eye(width), order), width, order)
    shown = cumulants[width + 1 :], series.exponents(width, order)[width + 1 :]
    return Summary(names, whole.counts, moments, None, *shown)
