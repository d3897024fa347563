"""Whether an estimate from cumulants stands against the rows."""

from dataclasses import replace

import numpy as np

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.challenge.likelihood.rows import in_blocks, is_binary
from lvlingam.stages.challenge.residuals.adequacy import Checked, check
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats

TESTED_ROWS = 50_000  # with more, faults too small to matter would fail the test


def if_it_stands(given: Estimate, sample: Sample, tested: Floats) -> Estimate | None:
    """The estimate with its test on rows, if it passes both that and its own."""
    if not given.test.passed or given.graph.stacked[is_limited(sample)].any():
        return None
    found = checked(given, tested)
    return replace(given, test=found.test, departures=found.feedback) if found.test.passed else None


def is_limited(sample: Sample) -> Bools:
    """No sum of a cause and independent noise has just two values, or piles up at a limit."""
    censored = Cells.of(sample.values.T, sample.baseline.T).censored.any(axis=1)
    return is_binary(sample.values.T) | censored


def checked(given: Estimate, tested: Floats) -> Checked:
    # A few very noisy sensors tie residuals by more than the correlation that the test allows for.
    tied = given.noisy if 3 * len(given.noisy) <= len(tested) else []
    skipped = [each.child for each in given.shapes.logistic]
    return check(given.graph, tested, noisy=bool(given.noisy), skipped=skipped, tied=tied)


def tested_rows(sample: Sample, scale: Floats, rng: np.random.Generator) -> Floats:
    """Shape (p, n), over the standard deviations `scale`."""
    return (sample.residuals[in_blocks(len(sample.values), TESTED_ROWS, rng)] / scale).T


def usable(sample: Sample) -> Sample:
    """The rows that hold at least half of their cells, unless there are few such."""
    known = (~np.isnan(sample.residuals)).mean(axis=1)
    usable = known >= min(0.5, np.median(known[known > 0]))
    return sample if usable.all() else sample.take(usable)
