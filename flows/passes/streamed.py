"""Cumulants of a table too wide for its joint moments to be stored: one pass for each question."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lvlingam.flows.passes.dataset import Dataset
from lvlingam.flows.passes.parts import Readable, digest, in_order
from lvlingam.flows.passes.reader import Reader, Seams
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants.covariance import SecondMoments
from lvlingam.stages.cumulants.moments import pool, random_partition
from lvlingam.stages.cumulants.powers import local_sums
from lvlingam.stages.cumulants.source import Triples, local_cumulants
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.residuals import Finished, Waiting
from lvlingam.stages.prepare.screening import Counts
from lvlingam.stages.records import Floats, Ints, dims

HELD_VALUES = 2**25  # 256 MiB of rows stay in memory between passes, so text is not parsed again


@dataclass(frozen=True)
class Sums:
    """The power sums of every pair of forms, over the first parts of a pass."""

    parts: int
    complete: int  # rows
    total: Floats = dims("form", "other_form", "term")
    groups: Floats | None = field(default=None, metadata={"dims": ("group", "pair", "term")})


@dataclass(frozen=True)
class Question:
    """The power sums that a pass is to take."""

    forms: Floats  # (m, p), of the standardised columns; the first is the anchor if `anchored`
    order: int
    anchored: bool
    mean: Floats
    scale: Floats
    seed: int

    def sums(self, block: Finished, groups: int, *, parts: int) -> Sums:
        residuals, weights = block.complete()
        count, at = residuals.shape[1], int(self.anchored)
        values = (self.forms / self.scale) @ (residuals - self.mean[:, None])

        def sums(rows: Ints | slice) -> Floats:
            some, own = values[:, rows], None if weights is None else weights[rows]
            return local_sums(some[0] if self.anchored else None, some[at:], self.order, own)

        if not (groups and values.size):
            return Sums(parts, count, sums(slice(None)))
        total, upper = sums(slice(0)), []
        for members in random_partition(values.shape[1], groups, self.seed):
            total += (group := sums(members))
            upper.append(group[np.triu_indices(len(group))])
        return Sums(parts, count, total, np.array(upper))


class Streamed:
    """A `CumulantSource` that reads the complete rows. If `grouped`, triples can be resampled."""

    def __init__(
        self,
        dataset: Dataset,
        counts: Counts,
        moments: SecondMoments,
        run: Runner,
        *,
        grouped: bool,
    ) -> None:
        self.dataset, self._run, self._grouped = dataset, run, grouped
        self._complete, self._seed = counts.complete, run.settings.seed if grouped else 0
        self._held: dict[int, tuple[Finished, int]] = {}
        self.mean, self.scale = moments.mean, moments.scale
        self.correlation = moments.covariance / np.outer(self.scale, self.scale)
        available = dataset.preparation.available
        self.rows = round((available.share if available else 1) * moments.mass.effective)

    @property
    def of_complete_rows(self) -> bool:
        """Otherwise the covariance draws on incomplete rows, which no pass can use."""
        return self.dataset.preparation.available is None

    @property
    def highest_order(self) -> float:
        return np.inf

    @cached_property
    def key(self) -> str:
        known = self.mean, self.correlation, self.rows
        return key_of(Streamed, self.dataset, self._grouped, self._seed, known)

    def pairs(self, forms: Floats, order: int) -> Floats:
        total = self._pass(forms, order, anchored=False).total
        return local_cumulants(total / total[..., :1], 2, order)

    def triples(self, anchor: Floats, forms: Floats, order: int) -> Triples:
        sums = self._pass(np.vstack([anchor, forms]), order, anchored=True)
        return Triples(local_cumulants(sums.total / sums.total[..., :1], 3, order), sums.groups)

    def check_complete(self, rows: int) -> None:
        """A later pass must meet as many complete rows as the first."""
        if rows != self._complete:
            raise InputError("the data changed between two passes over it; run again")

    def _pass(self, forms: Floats, order: int, *, anchored: bool) -> Sums:
        # Each part's sums are large, so only the running total is kept for a run that resumes.
        data, run, count = self.dataset, self._run, len(self.dataset.origins)
        key = digest(self.key, forms.tolist(), order, anchored) if run.keeps else ""
        so_far, seams = run.load_piece(key, Sums), Seams(data.repairs)
        asked = Question(forms, order, anchored, self.mean, self.scale, self._seed)
        todo = range(0 if so_far is None else so_far.parts, count)
        groups = [data.groups(i) if self._grouped and anchored else 0 for i in range(count)]
        parts = {i: data.part(i) for i in todo}

        def add(k: int, result: tuple[Sums, int, Waiting | None]) -> None:
            nonlocal so_far
            (sums, rows, waiting), i = result, todo[k]
            run.rows_read += rows * parts[i][1]
            for finished in seams.add(waiting, last=i == count - 1):
                sums = _added(sums, asked.sums(finished, groups[i], parts=0))
            so_far = sums if so_far is None else _added(so_far, sums)
            if so_far.parts < count and not data.waits:
                run.save_piece(key, so_far)

        def held(i: int) -> tuple[Sums, int, Waiting | None]:
            if i not in self._held:
                block = data.reader(parts[i][0])
                self._held[i] = block.finished, block.rows
            finished, rows = self._held[i]
            return asked.sums(finished, groups[i], parts=1), rows, finished.waiting

        tasks = [
            partial(held, i)
            if run.scheduler is None and data.starts[i + 1] * len(self.scale) <= HELD_VALUES
            else partial(_part_sums, data.reader, parts[i][0], asked, groups[i])
            for i in todo
        ]
        in_order(run, "pass over the rows", tasks, add)
        assert so_far is not None
        self.check_complete(so_far.complete)
        return so_far


def _part_sums(
    reader: Reader, part: Readable, asked: Question, groups: int
) -> tuple[Sums, int, Waiting | None]:
    block = reader(part)
    return asked.sums(block.finished, groups, parts=1), block.rows, block.finished.waiting


def _added(first: Sums, second: Sums) -> Sums:
    groups = [g for sums in (first, second) if sums.groups is not None for g in sums.groups]
    return Sums(
        first.parts + second.parts,
        first.complete + second.complete,
        first.total + second.total,
        pool(groups) if groups else None,
    )
