"""Each method, as the list of its stages."""

from dataclasses import dataclass
from functools import partial

from lvlingam.flows.regions import all_rows
from lvlingam.flows.steps import (
    Step,
    group_bootstrap,
    if_stored,
    likelihood_search,
    refinement,
    repeated_search,
    top_down,
)
from lvlingam.stages.topdown.loop import TopDown
from lvlingam.stages.topdown.variants import CALIBRATED, MODIFIED, ORACLE, ORIGINAL, PAPER


@dataclass(frozen=True, kw_only=True)
class Method:
    loop: TopDown
    steps: tuple[Step, ...]  # in this order, they give a graph
    bootstrap: Step
    ignores: tuple[str, ...]  # the settings that none of its stages reads
    most_columns: int | None = None  # if it takes fewer than a table may have
    # What it asks of the pass over the rows:
    repairs: bool  # unasked, wherever the table clearly needs it
    exact_moments: bool  # otherwise those past the fitted order may come from a sample
    resamples_rows: bool  # its bootstrap needs the sums of groups of rows


def _thresholded(loop: TopDown) -> Method:
    """A method as the paper describes it, where thresholds decide and nothing follows."""
    return Method(
        loop=loop,
        steps=(partial(top_down, loop),),
        bootstrap=partial(group_bootstrap, loop),
        ignores=("penalty", "targets"),
        most_columns=100,  # `weigh` fits all pairs at once, in memory that grows as the cube
        repairs=False,
        exact_moments=True,
        resamples_rows=True,
    )


METHODS = {
    "refined": Method(
        loop=CALIBRATED,
        steps=(
            partial(if_stored, partial(top_down, CALIBRATED)),
            partial(if_stored, refinement),
            likelihood_search,
            partial(all_rows, CALIBRATED),
        ),
        bootstrap=repeated_search,
        ignores=("rank_threshold", "edge_threshold", "latent_threshold"),
        repairs=True,
        exact_moments=False,
        resamples_rows=False,
    ),
    "paper": _thresholded(PAPER),
    "relvlingam": _thresholded(ORIGINAL),
    "relvlingam-modified": _thresholded(MODIFIED),
    "paper-oracle": _thresholded(ORACLE),
}
