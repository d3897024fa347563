"""Cai and Hara's Algorithm 1, one step a module.

`rank_test` and `sources` (Proposition 1), `total_effects` (Propositions 2 and 3), `alignment`,
`recurrence`, `no_edge` and `replicates` (Theorem 1), `search` (α*), `swaps` and `assembly`.
"""

from lvlingam.stages.paper.assembly import assemble
from lvlingam.stages.paper.rank_test import orders
from lvlingam.stages.paper.search import parent_child_search
from lvlingam.stages.paper.sources import pairwise_tests
from lvlingam.stages.topdown import Method, residualize


def _order(columns: int, max_latents: int) -> int:
    return orders(max_latents)[1]


PAPER = Method(_order, pairwise_tests, parent_child_search, residualize, assemble)
