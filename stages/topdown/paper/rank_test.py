"""Proposition 1: the rank of a matrix of cumulants gives a pair's ancestry and confounders.

The pair cumulants of m variables, `pairs`, have shape (m, m, order + 1, order + 1).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from math import ceil, sqrt

import numpy as np

from lvlingam.stages.records import Bools, Floats, Ints
from lvlingam.stages.topdown.paper.thresholds import rank_limit

# (pair cumulants, ℓ) -> [i, j]: how far A_{j,i} is from having rank ℓ + 1
Excess = Callable[[Floats, int], Floats]


@dataclass(frozen=True)
class Relations:
    """What the rank test says of every pair. Each field is (m, m)."""

    ancestor: Bools  # [i, j]: i is an ancestor of j
    confounders: Ints
    resolved: Bools  # False where no count up to the limit passed
    excess: Floats  # at the count that was accepted


def orders(confounders: int, lowest: int = 2) -> tuple[int, int]:
    """The smallest (k₁, k₂) that can test for this many confounders, with k₁ ≥ `lowest`."""
    first = max(confounders + 2, lowest)
    return first, first + ceil((sqrt(8 * confounders + 17) - 3) / 2)


def highest_order(columns: int, max_latents: int) -> int:
    """The order of cumulants that a run needs."""
    return orders(max_latents)[1]


def rank_matrix(pair: Floats, confounders: int, lowest: int = 2) -> Floats:
    """A_{j,i}, where ``pair[..., b, c]`` is the cumulant of b copies of i and c copies of j."""
    return pair[..., *_entries(*orders(confounders, lowest))]


@cache
def _entries(first: int, last: int) -> tuple[Ints, Ints]:
    rows = np.array([(k, c) for k in range(first, last + 1) for c in range(k - first + 1)])
    copies = rows[:, 1:] + np.arange(first)
    return rows[:, :1] - copies, copies


def deviations(variances: Floats) -> Floats:
    """Standard deviations that are safe to divide by."""
    return np.sqrt(np.maximum(np.abs(variances), 1e-24))


def standardise(pairs: Floats) -> Floats:
    """The pair cumulants of the same variables, each scaled to variance 1."""
    scale = deviations(pairs[:, :, 2, 0].diagonal())[:, None] ** np.arange(pairs.shape[-1])
    return pairs / (scale[:, None, :, None] * scale[None, :, None, :])


def singular_values(pairs: Floats, confounders: int, lowest: int = 2) -> Floats:
    """Those of every A_{j,i}, largest first, as shares of their sum."""
    values = np.linalg.svd(rank_matrix(pairs, confounders, lowest), compute_uv=False)
    return values / np.maximum(values.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


def tail_share(pairs: Floats, confounders: int, lowest: int = 2) -> Floats:
    """The share of the singular values that lies beyond the first ℓ + 1."""
    return singular_values(pairs, confounders, lowest)[..., confounders + 1 :].sum(axis=-1)


def rank_test(
    depth: int, max_latents: int, rank_threshold: float | None, lowest: int = 2
) -> Callable[[Floats], Relations]:
    """The paper's test at this depth, as a function of the pair cumulants."""
    limit, rule = rank_limit(rank_threshold, depth), partial(tail_share, lowest=lowest)
    return lambda pairs: relate(standardise(pairs), limit, max_latents, rule)


def relate(pairs: Floats, limit: float, max_latents: int, rule: Excess) -> Relations:
    """Raise ℓ until A_{j,i} or A_{i,j} has rank ℓ + 1. If only the first has, i precedes j."""
    resolved = np.eye(len(pairs), dtype=bool)
    ancestor, excess = np.zeros_like(resolved), np.zeros(resolved.shape)
    confounders = np.zeros(resolved.shape, dtype=np.int64)
    for count in range(max_latents + 1):
        if resolved.all():
            break
        excess = np.where(resolved, excess, rule(pairs, count))
        passed = excess <= limit
        # A pair that fails every count keeps the last one, and the direction that came closer.
        ancestor = np.where(resolved, ancestor, (excess < excess.T) & ~passed.T)
        confounders[~resolved] = count
        resolved = resolved | passed | passed.T
    return Relations(ancestor, confounders, resolved, excess)
