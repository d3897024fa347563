"""Cai and Hara's Algorithm 1, one step a module.

`rank_test` and `sources` (Proposition 1), `total_effects` (Propositions 2 and 3), `alignment`,
`recurrence`, `no_edge` and `replicates` (Theorem 1), `search` (α*), `swaps` and `assembly`.
"""

from lvlingam.stages.topdown.loop import Method, residualize
from lvlingam.stages.topdown.paper.assembly import assemble
from lvlingam.stages.topdown.paper.oracle import informed_search, true_relations
from lvlingam.stages.topdown.paper.rank_test import highest_order
from lvlingam.stages.topdown.paper.search import parent_child_search
from lvlingam.stages.topdown.paper.sources import pairwise_tests

PAPER = Method(highest_order, pairwise_tests, parent_child_search, residualize, assemble)
ORACLE = Method(highest_order, true_relations, informed_search, residualize, assemble)
