"""`powers.power_sums` as one compiled loop, for tables long enough to repay loading Numba.

A block's monomials up to half the order stay in the cache. Their dot products are taken in tiles of
4 × 3, whose sums fill the vector registers.
"""

from functools import cache
from math import comb

import numpy as np

from lvlingam.stages.compiled import compiled
from lvlingam.stages.cumulants import series
from lvlingam.stages.records import Floats, Ints

LEFT, RIGHT = 4, 3  # the sides of a tile, which `_accumulate` spells out
BLOCK_ROWS = 328  # longer blocks finish fewer sums, but leave the cache; an odd number of its lines
PANEL = 16  # tiles' left sides that stay in the cache while the right sides pass by
LINE = 8  # values in a cache line


def fused_sums(z: Floats, order: int, weights: Floats | None = None) -> Floats:
    """Σ over the rows of shape (p, n) of every monomial up to `order`, as a series."""
    recipe, tiles, places = _plan(len(z), order)
    height = 1 + len(z) + len(recipe)
    room = np.empty(2 * height * BLOCK_ROWS + LINE)
    room = room[-room.ctypes.data // room.itemsize % LINE :][: 2 * height * BLOCK_ROWS]
    table, weighted = room.reshape(2, height, BLOCK_ROWS)
    sums = np.zeros((len(tiles), LEFT * RIGHT))
    left, weights = (table, np.empty(0)) if weights is None else (weighted, weights)
    _accumulate(np.ascontiguousarray(z), weights, recipe, tiles, table, left, sums)
    return sums.ravel()[places]


@cache
def _plan(width: int, order: int) -> tuple[Ints, Ints, Ints]:
    """Each monomial's two factors, each tile's seven monomials, and where each term's sum lands.

    The tiles cover the staircase that `powers.power_sums` describes.
    """
    low, high = order // 2, order - order // 2
    powers = series.exponents(width, high)
    first = (powers[width + 1 :] > 0).argmax(axis=1)
    shorter = series.position(powers[width + 1 :] - np.eye(width, dtype=np.int64)[first])
    last = ((powers[: series.size(width, low)] > 0) * np.arange(1, width + 1)).max(axis=1)
    halves = np.argsort(last, kind="stable")
    halves = np.pad(halves, (0, -len(halves) % LEFT), mode="edge").reshape(-1, LEFT)
    listed = [
        (i // PANEL, step, *left, *(max(len(powers) - 1 - step - k, 0) for k in range(RIGHT)))
        for i, left in enumerate(halves.tolist())
        for step in range(0, comb(width - last[left[0]] + high, high), RIGHT)
    ]
    tiles = np.array(sorted(listed))[:, 2:].copy()
    terms = series.position(powers[tiles[:, :LEFT, None]] + powers[tiles[:, None, LEFT:]])
    return np.column_stack([shorter, first + 1]), tiles, np.unique(terms, return_index=True)[1]


@compiled
def _accumulate(
    z: Floats, weights: Floats, recipe: Ints, tiles: Ints, table: Floats, left: Floats, sums: Floats
) -> None:
    """`left` is `table` itself, or room for its product with the `weights`."""
    width, count = z.shape
    for r in range(table.shape[1]):
        table[0, r] = 1.0
    for start in range(0, count, table.shape[1]):
        length = min(table.shape[1], count - start)
        for j in range(width):
            source, target = z[j, start:], table[j + 1]
            for r in range(length):
                target[r] = source[r]
        for t in range(len(recipe)):
            a, b, target = table[recipe[t, 0]], table[recipe[t, 1]], table[width + 1 + t]
            for r in range(length):
                target[r] = a[r] * b[r]
        for t in range(len(table) if len(weights) else 0):
            a, b, target = table[t], weights[start:], left[t]
            for r in range(length):
                target[r] = a[r] * b[r]
        for t in range(len(tiles)):
            a, b = left[tiles[t, 0]], left[tiles[t, 1]]
            c, d = left[tiles[t, 2]], left[tiles[t, 3]]
            u, v, w = table[tiles[t, 4]], table[tiles[t, 5]], table[tiles[t, 6]]
            au = av = aw = bu = bv = bw = cu = cv = cw = du = dv = dw = 0.0
            for r in range(length):
                au, av, aw = au + a[r] * u[r], av + a[r] * v[r], aw + a[r] * w[r]
                bu, bv, bw = bu + b[r] * u[r], bv + b[r] * v[r], bw + b[r] * w[r]
                cu, cv, cw = cu + c[r] * u[r], cv + c[r] * v[r], cw + c[r] * w[r]
                du, dv, dw = du + d[r] * u[r], dv + d[r] * v[r], dw + d[r] * w[r]
            for k, total in enumerate((au, av, aw, bu, bv, bw, cu, cv, cw, du, dv, dw)):
                sums[t, k] += total
