"""Clusters: sets of rows whose errors may depend on each other, but not on those of other rows."""

import numpy as np
from scipy.special import ndtri, stdtrit

from lvlingam.stages.records import Floats, Ints

FEWEST_CLUSTERS = 10  # with fewer, their variance is too uncertain to use
# Groups are pooled into at most so many clusters, and into fewer if each has many sums to keep.
MOST_CLUSTERS, LEAST_POOLED, KEPT_VALUES = 1000, 50, 2_000_000


def cluster_count(groups: int, values: int) -> int:
    """How many clusters to keep so many `values` for. Few groups leave the rows independent."""
    most = int(np.clip(KEPT_VALUES // max(values, 1), LEAST_POOLED, MOST_CLUSTERS))
    return min(groups, most) if groups >= FEWEST_CLUSTERS else most


def clusters_of(group: Ints, groups: int, count: int, rows: Ints) -> Ints:
    """The cluster of each of some rows: by its group if there are enough, and else by itself."""
    return (group[rows] if groups >= FEWEST_CLUSTERS else rows) % count


def sums_by(cluster: Ints, values: Floats, count: int = 0) -> Floats:
    """Shape (clusters, k), from values of shape (n, k)."""
    return np.column_stack([np.bincount(cluster, column, count) for column in values.T])


def small_sample_factor(clusters: int) -> float:
    """On a clustered variance, so that a normal 95% interval is as wide as Student's."""
    clusters = max(clusters, 2)
    return float(clusters / (clusters - 1) * (stdtrit(clusters - 1, 0.975) / ndtri(0.975)) ** 2)
