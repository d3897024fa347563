"""The structural causal model: the graph with the laws of its sources, and what it can answer.

`fit` makes the `record` from the row sample. All else reads that record alone.
"""
