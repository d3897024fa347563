"""The `challenge` stage: try the cumulants' graph against the rows, and search on if it fails.

`residuals/` tests a graph, `likelihood/` scores one, and `search/` looks for the best.
"""
