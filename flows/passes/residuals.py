"""The second and third passes over a wide table, which sum powers of its residuals.

The residuals' forms are frozen while they hold, so that each part's sums serve later runs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lvlingam.flows.passes.measure import FUSED_WORK, HEAD_ROWS
from lvlingam.flows.passes.parts import Readable, in_order
from lvlingam.flows.passes.reader import Reader, Seams
from lvlingam.flows.passes.streamed import Streamed
from lvlingam.flows.runners.keys import key_of
from lvlingam.flows.runners.plain import Runner
from lvlingam.stages.cumulants import series
from lvlingam.stages.cumulants.mass import Mass
from lvlingam.stages.cumulants.regions import RegionMoments, region_sums, whitened
from lvlingam.stages.cumulants.residuals import ResidualMoments, residual_sums
from lvlingam.stages.cumulants.source import CumulantSource, Stored
from lvlingam.stages.prepare.residuals import Finished, Waiting
from lvlingam.stages.records import Bools, Floats, dims

# The share of a frozen form's variance that today's residuals may leave unexplained.
TESTED_SLACK = 0.01  # in the pair tests, which an error touches only in the second order
REGION_SLACK = 30  # in a region, over the number of rows: a few times the sampling error

Kernel = Callable[[Floats, Floats | None], Floats]  # from rows (p, n) and their weights to sums


@dataclass(frozen=True)
class Frozen:
    """The forms of (x − mean) / scale that a pass sums, for each of some sets of variables."""

    sets: list[list[int]]
    forms: list[Floats]
    mean: Floats = dims("variable")
    scale: Floats = dims("variable")

    def on(self, data: Streamed, forms: Floats) -> tuple[Floats, Floats]:
        """Some of the forms on today's standardised X, and their means."""
        return forms * data.scale / self.scale, forms @ ((data.mean - self.mean) / self.scale)

    def holds(self, data: Streamed, forms: Floats, wanted: Floats, slack: float) -> bool:
        """Whether each of these forms is still nearly centred, and lies among the `wanted` ones."""
        forms, offsets = self.on(data, forms)
        explained = np.square(forms @ data.correlation @ whitened(wanted, data.correlation).T)
        variances = (forms @ data.correlation * forms).sum(axis=1)
        near = np.abs(np.log(variances)).max() < 1 and np.abs(offsets).max() < 0.1
        return bool(near and (explained.sum(axis=1) > (1 - slack) * variances).all())


@dataclass(frozen=True)
class Sums:
    """What a pass keeps of a part."""

    complete: int  # rows
    weight: float
    values: Floats

    @classmethod
    def of(cls, kernel: Kernel, block: Finished) -> "Sums":
        columns, weights = block.complete()
        if not (count := columns.shape[1]):
            return cls(0, 0.0, np.zeros(1))
        return cls(count, Mass.of(count, weights).total, kernel(columns, weights))

    def __add__(self, other: "Sums") -> "Sums":
        counted = self.complete + other.complete, self.weight + other.weight
        return Sums(*counted, self.values + other.values)


Read = tuple[
    Sums, int, Waiting | None
]  # a part's sums, the rows that were read, and those that wait


def residual_moments(
    data: CumulantSource, forms: Floats, districts: Bools, run: Runner
) -> ResidualMoments:
    """Of the residuals `forms` (p, p), where `districts` (p, p) marks those that go together."""
    if isinstance(data, Stored):
        return ResidualMoments.of_stored(data, forms)
    assert isinstance(data, Streamed)
    key = key_of(residual_moments, data.dataset.names) if run.keeps else ""
    frozen = run.load_piece(key, Frozen)
    if not frozen or not all(
        frozen.holds(data, frozen.forms[0][own], forms[own], TESTED_SLACK)
        for own in np.unique(districts, axis=0)
    ):
        run.save_piece(key, frozen := Frozen([], [forms], data.mean, data.scale))
    kernel = partial(residual_sums, frozen.forms[0], frozen.mean, frozen.scale)
    means = _means(data, "residual cumulants", kernel, run)
    return ResidualMoments.of_means(*frozen.on(data, frozen.forms[0]), means)


def region_moments(
    data: CumulantSource, regions: list[list[int]], forms: list[Floats], order: int, run: Runner
) -> RegionMoments:
    """The joint moments of each region's `forms`, to `order` and to twice that."""
    if isinstance(data, Stored):
        return RegionMoments.of_stored(data, regions, forms, order)
    assert isinstance(data, Streamed)
    key = key_of(region_moments, data.dataset.names) if run.keeps else ""
    frozen, slack = run.load_piece(key, Frozen), REGION_SLACK / data.rows
    if not frozen or not all(
        own in frozen.sets and frozen.holds(data, frozen.forms[frozen.sets.index(own)], new, slack)
        for own, new in zip(regions, forms, strict=True)
    ):
        white = [whitened(each, data.correlation) for each in forms]
        run.save_piece(key, frozen := Frozen(regions, white, data.mean, data.scale))
    fused = data.rows * sum(series.size(len(own), order) for own in frozen.sets) > FUSED_WORK / 8

    kernel = partial(region_sums, frozen.forms, frozen.mean, frozen.scale, order)

    def tuned(start: int) -> Kernel:
        return partial(kernel, sampled=start >= HEAD_ROWS, fused=fused)

    used = [frozen.on(data, each)[0] for each in frozen.forms]
    return RegionMoments(
        frozen.sets, used, order, _means(data, "region cumulants", kernel, run, tuned)
    )


def _means(
    data: Streamed,
    name: str,
    kernel: Kernel,
    run: Runner,
    tuned: Callable[[int], Kernel] | None = None,
) -> Floats:
    """A kernel's mean over the rows. A part may use one that is `tuned` to its first row."""
    dataset, seams = data.dataset, Seams(data.dataset.repairs)
    parts, total = [dataset.part(i) for i in range(len(dataset.origins))], Sums(0, 0.0, np.zeros(1))
    common = key_of(_read, dataset.reader, kernel) if run.keeps else ""
    keys = [key_of(common, origin) if run.keeps else "" for origin in dataset.origins]

    def load(i: int) -> Read | None:
        sums = run.load_piece(keys[i], Sums)
        waiting = run.load_piece(f"{keys[i]} waiting", Waiting) if dataset.waits else None
        return (sums, 0, waiting) if sums and (waiting or not dataset.waits) else None

    def computed(i: int, result: Read) -> None:
        sums, rows, waiting = result
        run.rows_read += rows * parts[i][1]
        if waiting:
            run.save_piece(f"{keys[i]} waiting", waiting)
        run.save_piece(keys[i], sums)

    def use(i: int, result: Read) -> None:
        nonlocal total
        total += result[0]
        for finished in seams.add(result[2], last=i == len(parts) - 1):
            total += Sums.of(kernel, finished)

    tasks = [
        partial(_read, dataset.reader, part, tuned(start) if tuned else kernel)
        for (part, _), start in zip(parts, dataset.starts[:-1], strict=True)
    ]
    in_order(run, name, tasks, use, load=load, computed=computed)
    data.check_complete(total.complete)
    return total.values / total.weight


def _read(reader: Reader, part: Readable, kernel: Kernel) -> Read:
    block = reader(part)
    return Sums.of(kernel, block.finished), block.rows, block.finished.waiting
