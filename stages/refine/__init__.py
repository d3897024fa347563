"""The default method: calibrated top-down decisions, then a joint refinement."""

from lvlingam.stages.cumulants.orders import evidence_order
from lvlingam.stages.topdown.calibrated import assemble, pairwise_tests, parent_child_search
from lvlingam.stages.topdown.loop import Method, residualize

REFINED = Method(
    order=lambda width, max_latents: 2 * evidence_order(width),
    pairwise_tests=pairwise_tests,
    parent_child_search=parent_child_search,
    residualize=residualize,
    assemble=assemble,
)
