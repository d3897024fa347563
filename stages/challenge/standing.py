"""Whether an estimate from cumulants stands against the rows."""

from dataclasses import replace

import numpy as np

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.challenge.likelihood.rows import in_blocks, is_binary
from lvlingam.stages.challenge.residuals.adequacy import check
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats

TESTED_ROWS = 50_000  # with more, faults too small to matter would fail the test
QUICK_WIDTH = 24  # columns up to which a refinement takes seconds
# (most columns, fewest complete rows). Refining 50 columns takes minutes, which few rows waste.
AFFORDABLE = ((QUICK_WIDTH, 2_000), (64, 50_000))
FEW_SHAPES = 0.2  # for each edge. A missed latent leaves about that many; real curves leave more.


def if_it_stands(given: Estimate, sample: Sample, tested: Floats) -> Estimate | None:
    """The estimate with its test on rows, if it passes both that and its own."""
    # No sum of a cause and independent noise has just two values, or piles up at a limit.
    limited = Cells.of(sample.values.T, sample.baseline.T).censored.any(axis=1)
    if not given.test.passed or given.graph.stacked[is_binary(sample.values.T) | limited].any():
        return None
    # A few very noisy sensors tie residuals by more than the correlation that the test allows for.
    tied = given.noisy if 3 * len(given.noisy) <= len(tested) else []
    checked = check(given.graph, tested, noisy=bool(given.noisy), tied=tied)
    standing = replace(given, test=checked.test, departures=checked.feedback)
    return standing if checked.test.passed else None


def is_worth_refining(searched: Estimate, sample: Sample) -> bool:
    """Whether a graph that is all but linear fails its test.

    Its latents may then overlap too much for the likelihood, and cumulants can untangle them.
    """
    complete, graph = (~np.isnan(sample.residuals).any(axis=1)).sum(), searched.graph
    shapes = len(searched.shapes.curves) + len(searched.shapes.scales)
    linear = shapes <= FEW_SHAPES * np.count_nonzero(graph.stacked) and not searched.shapes.logistic
    affordable = any(len(graph.B) <= most and complete >= rows for most, rows in AFFORDABLE)
    return bool(linear and affordable) and not searched.test.passed


def second_opinion(
    sample: Sample, scale: Floats, searched: Estimate, refined: Estimate, *, seed: int
) -> Estimate:
    """The `refined` estimate if it stands, and else the `searched` one."""
    # Latents that only imitate a curve can be arranged in many ways, so none has much support.
    if refined.support.loading.min(initial=1.0) < 0.5 and searched.shapes.curves:
        return searched
    tested = tested_rows(sample := usable(sample), scale, np.random.default_rng(seed))
    return if_it_stands(refined, sample, tested) or searched


def tested_rows(sample: Sample, scale: Floats, rng: np.random.Generator) -> Floats:
    """Shape (p, n), over the standard deviations `scale`."""
    return (sample.residuals[in_blocks(len(sample.values), TESTED_ROWS, rng)] / scale).T


def usable(sample: Sample) -> Sample:
    """The rows that hold at least half of their cells, unless there are few such."""
    known = (~np.isnan(sample.residuals)).mean(axis=1)
    usable = known >= min(0.5, np.median(known[known > 0]))
    return sample if usable.all() else sample.take(usable)
