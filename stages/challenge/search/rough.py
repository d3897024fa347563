"""A second look at the causal order, where the model holds only roughly.

Fine detail of the noise then says little, and the repairs may have taken out what told a cause from
its effect: the trend that they share, or the curve between them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lvlingam.stages.challenge.likelihood.cells import Cells
from lvlingam.stages.challenge.likelihood.imputation import completed
from lvlingam.stages.challenge.likelihood.mechanism import RESOLUTION
from lvlingam.stages.challenge.likelihood.rows import Rows
from lvlingam.stages.challenge.search.hypothesis import Hypothesis
from lvlingam.stages.challenge.search.ordering import OrderSearch, Witness
from lvlingam.stages.challenge.search.suspects import typical_misfit
from lvlingam.stages.prepare.sample import Sample

BLUR, MOST_BLUR = 2.5, 0.2  # in deviations: times the root of the typical misfit, and at most
CHANCE = 6.0  # the χ² by which the misfits of two readings may differ by chance


def second_look(
    search: OrderSearch, best: Hypothesis, sample: Sample, rows: Rows, rng: np.random.Generator
) -> OrderSearch:
    """The search on these rows, with other readings of them as witnesses.

    A reading counts for less the worse it fits, so a repair that did its job is not second-guessed.
    """
    misfit, chance, witnesses = search.scorer.misfit, CHANCE / (2 * rows.count), []
    # Common causes are drawn from the prepared rows, and would not explain another reading.
    for reading in _readings(sample) if len(rows.values) == rows.width else ():
        cells = Cells.of(reading.values.T, reading.baseline.T)
        other = Rows.of(reading, cells, completed(cells, rng), rng)
        heard = OrderSearch(search.scorer.on(blurred(other, misfit)), search.constraints)
        own = typical_misfit(heard.scorer, Hypothesis(*heard.graph(best.order)))
        witnesses.append(Witness(heard, min((misfit + chance) / (own + chance), 1.0)))
    scorer = search.scorer.on(blurred(rows, misfit))
    return OrderSearch(scorer, search.constraints, witnesses=tuple(witnesses))


def blurred(rows: Rows, misfit: float) -> Rows:
    return rows.blurred(np.clip(BLUR * np.sqrt(misfit), RESOLUTION, MOST_BLUR) / RESOLUTION)


def _readings(sample: Sample) -> Iterator[Sample]:
    """As measured, and with the logarithms as the only repair."""
    filtered = np.nanstd(sample.baseline, axis=0).any()
    if sample.logs or filtered:
        yield sample.unrepaired
    if sample.logs and filtered:
        yield replace(sample, logs=()).unrepaired
