"""The five ways to run the top-down loop."""

from dataclasses import replace

from lvlingam.stages.topdown import calibrated
from lvlingam.stages.topdown.loop import TopDown, residualize
from lvlingam.stages.topdown.paper import assembly, oracle, search, sources
from lvlingam.stages.topdown.paper.rank_test import highest_order
from lvlingam.stages.topdown.relvlingam import enumeration, modified, original, update

CALIBRATED = TopDown(
    order=calibrated.highest_order,
    pairwise_tests=calibrated.pairwise_tests,
    parent_child_search=calibrated.parent_child_search,
    residualize=residualize,
    assemble=calibrated.assemble,
)
PAPER = TopDown(
    order=highest_order,
    pairwise_tests=sources.pairwise_tests,
    parent_child_search=search.parent_child_search,
    residualize=residualize,
    assemble=assembly.assemble,
)
ORACLE = replace(
    PAPER, pairwise_tests=oracle.true_relations, parent_child_search=oracle.informed_search
)
ORIGINAL = TopDown(
    order=highest_order,
    pairwise_tests=original.find_source,
    parent_child_search=original.effects,
    residualize=update.update_cumulants,
    assemble=enumeration.sparsest,
)
MODIFIED = replace(
    ORIGINAL, pairwise_tests=modified.find_source, parent_child_search=modified.effects
)
