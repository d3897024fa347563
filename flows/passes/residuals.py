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
from lvlingam.stages.records import Floats, dims
from lvlingam.stages.regions.cut import ORDER
from lvlingam.stages.regions.pilot import Pilot

# The share of a frozen form's variance that today's forms may leave unexplained, times the number
# of rows. It is a few times the sampling error.
SLACK = 30

Kernel = Callable[[Floats, Floats | None], Floats]  # from rows (p, n) and their weights to sums


@dataclass(frozen=True)
class Frozen:
    """The forms of (x − mean) / scale that the third pass sums, for each region."""

    regions: list[list[int]]
    forms: list[Floats]
    mean: Floats = dims("variable")
    scale: Floats = dims("variable")

    def holds(self, data: Streamed, members: list[int], wanted: Floats) -> bool:
        """Whether it has this region, with forms that lie among the `wanted` ones."""
        if members not in self.regions:
            return False
        forms = self.forms[self.regions.index(members)] * data.scale / self.scale
        explained = np.square(forms @ data.correlation @ whitened(wanted, data.correlation).T)
        variances = (forms @ data.correlation * forms).sum(axis=1)
        return bool((explained.sum(axis=1) > (1 - SLACK / data.rows) * variances).all())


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


def residual_moments(data: CumulantSource, pilot: Pilot, run: Runner) -> ResidualMoments:
    """Those that test each pair of the pilot's residuals."""
    if isinstance(data, Stored):
        return ResidualMoments.of_stored(data, pilot.forms)
    assert isinstance(data, Streamed)
    kernel = partial(residual_sums, pilot.forms, pilot.mean, pilot.scale)
    means = _means(data, "residual cumulants", kernel, run)
    offsets = pilot.forms @ ((data.mean - pilot.mean) / pilot.scale)
    return ResidualMoments.of_means(pilot.forms * data.scale / pilot.scale, offsets, means)


def region_moments(
    data: CumulantSource, pilot: Pilot, regions: list[list[int]], forms: list[Floats], run: Runner
) -> RegionMoments:
    """The joint moments of each region's `forms`, to `ORDER` and to twice that."""
    if isinstance(data, Stored):
        return RegionMoments.of_stored(data, regions, forms, ORDER)
    assert isinstance(data, Streamed)
    key = key_of(region_moments, data.dataset.reader, pilot) if run.keeps else ""
    frozen = run.load_piece(key, Frozen)
    if not frozen or not all(map(partial(frozen.holds, data), regions, forms)):
        white = [whitened(each, data.correlation) for each in forms]
        run.save_piece(key, frozen := Frozen(regions, white, data.mean, data.scale))
    fused = data.rows * sum(series.size(len(own), ORDER) for own in frozen.regions) > FUSED_WORK / 8

    kernel = partial(region_sums, frozen.forms, frozen.mean, frozen.scale, ORDER)

    def tuned(start: int) -> Kernel:
        return partial(kernel, sampled=start >= HEAD_ROWS, fused=fused)

    used: list[Floats] = [each * data.scale / frozen.scale for each in frozen.forms]
    return RegionMoments(
        frozen.regions, used, ORDER, _means(data, "region cumulants", kernel, run, tuned)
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
