"""Cumulants of a table too wide for its joint moments to be stored: one pass for each question."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lvlingam.flows.passes.parts import Rows, digest, in_order, read
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants.moments import Moments, deal, pool
from lvlingam.stages.cumulants.powers import local_sums
from lvlingam.stages.cumulants.source import Triples, local_cumulants
from lvlingam.stages.errors import InputError
from lvlingam.stages.records import Floats, dims
from lvlingam.storage.inputs.table import Part

HELD_VALUES = 2**25  # 256 MiB of rows stay in memory between passes, so text is not parsed again


@dataclass(frozen=True)
class Sums:
    """The power sums of every pair of forms, over the first parts of a pass."""

    parts: int
    rows_read: int
    total: Floats = dims("form", "other_form", "term")
    groups: Floats | None = field(default=None, metadata={"dims": ("group", "pair", "term")})


class Streamed:
    """A `CumulantSource` that reads the rows. With `grouped`, its triples can be resampled."""

    def __init__(self, table: Rows, moments: Moments, run: Runner, *, grouped: bool) -> None:
        self._table, self._run, self._grouped = table, run, grouped
        self._moments = moments
        self._mean, self.rows, self.scale = moments.mean, moments.rows, moments.scale
        self.correlation = moments.covariance / np.outer(self.scale, self.scale)
        self._parts = [
            Held(part) if run.scheduler is None and end * moments.width <= HELD_VALUES else part
            for part, end in zip(table.parts, table.starts[1:], strict=True)
        ]

    @cached_property
    def key(self) -> str:
        return key_of(Streamed, self._table, self._grouped, self._moments)

    def pairs(self, forms: Floats, order: int) -> Floats:
        sums = self._pass(forms, order, anchored=False)
        return local_cumulants(sums.total / self.rows, 2, order)

    def triples(self, anchor: Floats, forms: Floats, order: int) -> Triples:
        sums = self._pass(np.vstack([anchor, forms]), order, anchored=True)
        return Triples(local_cumulants(sums.total / self.rows, 3, order), sums.groups)

    def _pass(self, forms: Floats, order: int, *, anchored: bool) -> Sums:
        # Each part's sums are large, so only the running total is kept for a run that resumes.
        table, run = self._table, self._run
        key = digest(self.key, forms.tolist(), order, anchored) if run.keeps else ""
        so_far = run.load_piece(key, Sums)

        def add(_: int, sums: Sums) -> None:
            nonlocal so_far
            run.rows_read += sums.rows_read
            so_far = sums if so_far is None else _added(so_far, sums)
            if so_far.parts < len(table.parts):
                run.save_piece(key, so_far)

        task = partial(_part_sums, table.columns, self._mean, forms / self.scale, order, anchored)
        tasks = [
            partial(task, self._parts[i], table.groups(i) if self._grouped and anchored else 0)
            for i in range(0 if so_far is None else so_far.parts, len(table.parts))
        ]
        in_order(run, "pass over the rows", tasks, add)
        assert so_far is not None
        if so_far.total[0, 0, 0] != self.rows:
            raise InputError("the data changed between two passes over it; run again")
        return so_far


class Held:
    """A part that is read once."""

    def __init__(self, part: Part) -> None:
        self._part, self.rows = part, part.rows
        self._values: np.ndarray | None = None

    @property
    def key(self) -> str:
        return self._part.key

    def read(self, columns: Sequence[str]) -> np.ndarray:
        if self._values is None:
            self._values = self._part.read(columns)
        return self._values


def _part_sums(
    columns: Sequence[str],
    mean: Floats,
    forms: Floats,
    order: int,
    anchored: bool,
    part: Part,
    groups: int,
) -> Sums:
    centred = read(part, columns) - mean
    count, incomplete = len(centred), np.isnan(centred).any(axis=1)
    values = forms @ (centred[~incomplete] if incomplete.any() else centred).T

    def sums(some: Floats) -> Floats:
        return local_sums(some[0] if anchored else None, some[anchored:], order)

    if not (groups and values.size):
        return Sums(1, count, sums(values))
    total, upper = sums(values[:, :0]), []
    for members in deal(values.shape[1], groups):
        total += (group := sums(values[:, members]))
        upper.append(group[np.triu_indices(len(group))])
    return Sums(1, count, total, np.array(upper))


def _added(first: Sums, second: Sums) -> Sums:
    groups = [g for sums in (first, second) if sums.groups is not None for g in sums.groups]
    return Sums(
        first.parts + second.parts,
        first.rows_read + second.rows_read,
        first.total + second.total,
        pool(groups) if groups else None,
    )
