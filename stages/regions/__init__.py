"""From the row sample's graph to that of all the rows.

The sample settles what is strong (`pilot`). Tests on all the rows then find the pairs of residuals
that are still dependent (`pairs`). Those form small regions (`cut`), each of which is a causal
model of its own (`judge`), and their graphs go back into the whole (`merge`).
"""
