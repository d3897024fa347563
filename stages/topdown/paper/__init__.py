"""Cai and Hara's Algorithm 1, one step a module.

`rank_test` and `sources` (Proposition 1), `total_effects` (Propositions 2 and 3), `alignment`,
`recurrence`, `no_edge` and `replicates` (Theorem 1), `search` (α*), `swaps` and `assembly`.
"""
