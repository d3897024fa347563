"""One replicate of the bootstrap for a graph from `challenge` and `untangle`."""

import numpy as np

from lvlingam.stages.challenge.coefficients import rough_graph
from lvlingam.stages.challenge.likelihood.rows import in_blocks
from lvlingam.stages.challenge.missing_links import with_missing_links
from lvlingam.stages.challenge.search.explore import FEW_ROWS, explore
from lvlingam.stages.challenge.standing import usable
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats
from lvlingam.stages.untangle.region import Region
from lvlingam.stages.untangle.untangle import Refine


def subsampled_graph(
    refine: Refine,
    sample: Sample,
    scale: Floats,
    found: Estimate,
    constraints: Constraints,
    rng: np.random.Generator,
    *,
    penalty: float,
    max_latents: int,
) -> Graph:
    """Search again on half of the rows, which varies as much as a bootstrap and repeats none."""
    sample = usable(sample)
    half = sample.take(in_blocks(len(sample.values), len(sample.values) // 2, rng))
    again = explore(half, found.graph, constraints, penalty, max_latents, rng)
    best, _ = with_missing_links(again.scorer, again.best, again.search.constraints)
    graph, values = rough_graph(again.scorer.rows, best, scale), (half.residuals / scale).T
    for members in found.regions:
        if region := Region.cut(found.graph, np.array(members), values, constraints, FEW_ROWS // 4):
            mended = region.graph(graph, refine(region).graph)
            graph = mended if constraints.holds(mended.B != 0) else graph
    return graph
