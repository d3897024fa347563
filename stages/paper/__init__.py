"""Cai and Hara's Algorithm 1, one step a module.

`rank_test` and `sources` (Proposition 1), `total_effects` (Propositions 2 and 3), `alignment`,
`recurrence`, `no_edge` and `replicates` (Theorem 1), `search` (α*), `swaps` and `assembly`.
"""

from lvlingam.stages.paper.assembly import assemble
from lvlingam.stages.paper.oracle import informed_search, true_relations
from lvlingam.stages.paper.rank_test import highest_order
from lvlingam.stages.paper.search import parent_child_search
from lvlingam.stages.paper.sources import pairwise_tests
from lvlingam.stages.topdown import Method, residualize

PAPER = Method(highest_order, pairwise_tests, parent_child_search, residualize, assemble)
ORACLE = Method(highest_order, true_relations, informed_search, residualize, assemble)
