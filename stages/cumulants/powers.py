"""The kernels of a pass: sums over rows of products of powers, arranged as matrix products.

Data has shape (variables, rows) here. Rows go in blocks whose powers fit in the cache, and that are
long enough for each NumPy call to spend most of its time outside the GIL. Products use `np.dot`,
since `@` keeps the GIL when its result is small.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from math import comb

import numpy as np

from lvlingam.stages.cumulants import series
from lvlingam.stages.records import Floats, Ints

BLOCK_VALUES = 2**19
# What BLAS pays, in multiply-adds, to pack a row of a matrix and to multiply one by a vector.
EDGE_COST, VECTOR_COST = 6, 2


def power_sums(z: Floats, order: int, weights: Floats | None = None) -> Floats:
    """Σ over rows of every monomial up to `order`, as a series.

    With 1 as variable 0, a monomial is a sorted list of `order` variables. Cut in the middle, its
    lower half ends at some variable j and its upper half uses only j and later ones. So one matrix
    product for each j gives every sum exactly once.
    """
    width, high = len(z), order - order // 2
    halves, steps, positions = _staircase(width, order)
    sums = [np.zeros(at.shape) for at in positions]
    upper = lower = np.empty((0, 0))
    with _unbuffered():
        for rows in _blocks(z.shape[1], series.size(width, high)):
            if upper.shape[1] != (length := rows.stop - rows.start):
                upper = np.ones((series.size(width, high), length))
                lower = np.empty((len(halves), length))
                recipe = _recipe(upper, width, high)
                factors = [(lower[cut], upper[-tail:].T) for cut, tail in steps]
            upper[1 : width + 1] = z[:, rows]
            for known, variable, product in recipe:
                np.multiply(known, variable, out=product)
            np.take(upper, halves, axis=0, out=lower, mode="clip")
            if weights is not None:
                lower *= weights[rows]
            for total, (left, right) in zip(sums, factors, strict=True):
                total += np.dot(left, right)
    result = np.empty(series.size(width, order))
    for total, at in zip(sums, positions, strict=True):
        result[at] = total
    return result


def local_sums(
    anchor: Floats | None, forms: Floats, order: int, weights: Floats | None = None
) -> Floats:
    """``[i, j, t]``: Σ of monomial t in (anchor, form i, form j), or in the two forms alone."""
    count, anchored = len(forms), anchor is not None
    depth = order if anchored else 0  # the highest power of the anchor
    pairs = [(b, c) for b in range(order // 2 + 1) for c in range(b, order - b + 1)]
    # sums[b, c][a, i, j] is the sum of anchor^a form_i^b form_j^c. Power 0 needs only one row.
    sums = {
        (b, c): np.zeros((min(depth, order - b - c) + 1, count if b else 1, count if c else 1))
        for b, c in pairs
    }
    with _unbuffered():
        for rows in _blocks(forms.shape[1], count * order):
            powers = _powers(forms[:, rows], order)
            anchors = np.stack(powers[:1] if anchor is None else _powers(anchor[None, rows], order))
            if weights is not None:
                anchors = anchors * weights[rows]
            for (b, c), total in sums.items():
                if c == b:  # the first product for this b, and the one with most powers of anchor
                    left = anchors[: len(total)] * powers[b]
                factor = left[: len(total)].reshape(-1, left.shape[-1])
                total += np.dot(factor, powers[c].T).reshape(total.shape)
    exponents = series.exponents(2 + anchored, order)
    result = np.empty((len(exponents), count, count))
    for t, (*a, b, c) in enumerate(exponents.tolist()):
        result[t] = sums[b, c][sum(a)] if b <= c else sums[c, b][sum(a)].T
    return np.moveaxis(result, 0, -1)


def _powers(values: Floats, order: int) -> list[Floats]:
    powers: list[Floats] = [np.ones((1, values.shape[1]))]
    for _ in range(order):
        powers.append(powers[-1] * values)
    return powers


def _blocks(rows: int, height: int) -> list[slice]:
    # An odd multiple of a cache line, since a stride of a power of two makes rows evict each other.
    length = min(max(BLOCK_VALUES // height, 256), 8192) // 16 * 16 + 8
    return [slice(start, min(start + length, rows)) for start in range(0, rows, length)]


@contextmanager
def _unbuffered() -> Iterator[None]:
    """NumPy copies a broadcast row that is shorter than its buffer, which triples the cost."""
    with np.errstate():  # restores the buffer's size
        np.setbufsize(128)
        yield


def _recipe(table: Floats, width: int, order: int) -> list[tuple[Floats, Floats, Floats]]:
    """The multiplications that fill a table of monomials from its rows of degree 1."""
    recipe = []
    for degree in range(1, order):
        end = at = series.size(width, degree)
        for i in range(width):
            n = comb(width - i - 1 + degree, degree)
            recipe.append((table[end - n : end], table[i + 1], table[at : at + n]))
            at += n
    return recipe


@cache
def _staircase(width: int, order: int) -> tuple[Ints, list[tuple[slice, int]], list[Ints]]:
    """The lower halves by last variable, each product's factors, and where its sums belong.

    Neighbouring j share one product where the doubled sums cost less than a thin matrix does.
    """
    low, high = order // 2, order - order // 2
    powers = series.exponents(width, high)
    last = ((powers[: series.size(width, low)] > 0) * np.arange(1, width + 1)).max(axis=1)
    halves = np.argsort(last, kind="stable")
    starts = np.searchsorted(last[halves], np.arange(width + 2)).tolist()
    best: list[tuple[int, list[tuple[slice, int]]]] = [(0, [])]
    for stop in starts[1:]:
        options = []
        for j, (cost, steps) in enumerate(best):
            m, n = stop - starts[j], comb(width - j + high, high)
            packed = (m + -m % 4) * (n + -n % 4) + EDGE_COST * (m + n)
            whole = [(slice(starts[j], stop), n)]
            options.append((cost + (packed if n > 1 else VECTOR_COST * m), steps + whole))
            if m < 4:
                vectors = [(slice(i, i + 1), n) for i in range(starts[j], stop)]
                options.append((cost + VECTOR_COST * m * n, steps + vectors))
        best.append(min(options, key=lambda option: option[0]))
    steps = best[-1][1]
    positions = [series.position(powers[halves[cut], None] + powers[-n:]) for cut, n in steps]
    return halves, steps, positions
