"""Truncated power series in several variables, which is what moments and cumulants are.

A series is a vector with one entry a monomial, on the last axis, in the order of `exponents`.
Entries are derivatives at zero (moments or cumulants), not Taylor coefficients. The cumulant
function is the logarithm of the moment function.
"""

from functools import cache
from math import comb

import numpy as np
from scipy.special import factorial

from lvlingam.stages.records import Floats, Ints


def size(width: int, order: int) -> int:
    """The number of monomials of degree 0 to `order` in `width` variables."""
    return comb(width + order, order) if order >= 0 else 0


@cache
def exponents(width: int, order: int) -> Ints:
    """All monomials, shape (terms, width): by degree, then highest power of the first variable.

    >>> exponents(2, 2).tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """
    levels = [np.zeros((1, width), dtype=np.int64)]
    unit = np.eye(width, dtype=np.int64)
    for degree in range(order):
        tails = [comb(width - i - 1 + degree, degree) for i in range(width)]
        levels.append(np.vstack([levels[-1][-n:] + unit[i] for i, n in enumerate(tails)]))
    return np.vstack(levels)


def position(powers: Ints) -> Ints:
    """Where each monomial, given by its exponents on the last axis, stands in a series."""
    width = powers.shape[-1]
    tails = np.cumsum(powers[..., ::-1], axis=-1)
    before = _sizes(width, int(tails.max(initial=0)))
    return before[np.arange(width), tails].sum(axis=-1)


@cache
def _sizes(width: int, order: int) -> Ints:
    return np.array([[size(w + 1, k - 1) for k in range(order + 1)] for w in range(width)])


@cache
def products(width: int, left: int, right: int) -> Ints:
    """The position of the product of each monomial up to degree `left` with each up to `right`."""
    others = exponents(width, right)
    return np.array([position(powers + others) for powers in exponents(width, left)])


@cache
def _factorials(width: int, order: int) -> Floats:
    return factorial(exponents(width, order)).prod(axis=1)


@cache
def _splits(width: int, degree: int) -> tuple[Ints, Ints, Floats, Ints]:
    """Each monomial of `degree` as left × right with both non-constant, grouped by product."""
    powers = exponents(width, degree)
    pieces = []
    for k in range(1, degree):
        left = np.arange(size(width, k - 1), size(width, k))
        right = np.arange(size(width, degree - k - 1), size(width, degree - k))
        left, right = np.repeat(left, len(right)), np.tile(right, len(left))
        product = position(powers[left] + powers[right])
        pieces.append(np.stack([left, right, np.full(len(left), k), product]))
    table = np.hstack(pieces)
    left, right, degrees, product = table[:, np.argsort(table[3], kind="stable")]
    return left, right, degrees / degree, np.flatnonzero(np.diff(product, prepend=-1))


def _convert(given: Floats, width: int, order: int, *, to_log: bool) -> Floats:
    # With f = exp(g), the parts of degree k obey f_k = g_k + Σ_{0<j<k} (j/k) g_j f_{k−j}.
    scale = _factorials(width, order)
    known = np.ascontiguousarray((given[..., : len(scale)] / scale).reshape(-1, len(scale)).T)
    sought = known.copy()
    sought[0] = 0.0 if to_log else 1.0
    f, g = (known, sought) if to_log else (sought, known)
    for degree in range(2, order + 1):
        left, right, share, starts = _splits(width, degree)
        cross = np.add.reduceat(g[left] * f[right] * share[:, None], starts)
        sought[size(width, degree - 1) : size(width, degree)] += -cross if to_log else cross
    return (sought.T * scale).reshape(*given.shape[:-1], -1)


def to_cumulants(moments: Floats, width: int, order: int) -> Floats:
    """Cumulants up to `order` from moments."""
    return _convert(moments, width, order, to_log=True)


def to_moments(cumulants: Floats, width: int, order: int) -> Floats:
    """Moments up to `order` from cumulants."""
    return _convert(cumulants, width, order, to_log=False)


def cumulant_covariance(
    moments: Floats, width: int, order: int, squared: Floats | None = None
) -> Floats:
    """N times the covariance of the sample cumulants of orders 2 to `order` (the delta method).

    `moments` must reach twice that order. The Jacobian of the logarithm is multiplication by the
    reciprocal series. Under sampling weights, `squared` holds the moments under their squares, and
    N is the effective number of rows.
    """
    terms, scale = size(width, order), _factorials(width, order)
    reciprocal = to_moments(-to_cumulants(moments, width, order), width, order) / scale
    product = products(width, order, order)
    by, of = np.nonzero(product < terms)
    to = product[by, of]
    jacobian = np.zeros((*moments.shape[:-1], terms, terms))
    jacobian[..., to, of] = reciprocal[..., by] * (scale[to] / scale[of])
    jacobian = jacobian[..., width + 1 :, :]
    # The raw second moments would do but for the product of means, which the Jacobian maps to 0.
    second = (moments if squared is None else squared)[..., product]
    return jacobian @ second @ jacobian.swapaxes(-1, -2)


def transform(series: Floats, matrix: Floats, order: int, shift: Floats | None = None) -> Floats:
    """The moments of ``shift + matrix @ z`` from those of z, which must reach an even order.

    Without a shift the same map carries cumulants.
    """
    new, old = matrix.shape
    low, high = order // 2, order - order // 2
    basis = _expansion(matrix, np.zeros(new) if shift is None else shift, high)
    hankel = series[..., products(old, low, high)]
    gram = basis[: size(new, low), : size(old, low)] @ hankel @ basis.T
    left, right = _halves(new, order)
    return gram[..., left, right]


def _expansion(matrix: Floats, shift: Floats, order: int) -> Floats:
    """Row t holds the coefficients of the t-th new monomial on the old monomials."""
    new, old = matrix.shape
    powers, times = exponents(new, order), products(old, max(order - 1, 0), 1)
    basis = np.zeros((size(old, order), len(powers)))
    basis[0, 0] = 1.0
    for degree in range(1, order + 1):
        level, known = slice(size(new, degree - 1), size(new, degree)), size(old, degree - 1)
        first = (powers[level] > 0).argmax(axis=1)
        parents = basis[:known, position(powers[level] - np.eye(new, dtype=np.int64)[first])]
        for j, factor in enumerate([shift, *matrix.T]):
            basis[times[:known, j], level] += parents * factor[first]
    return basis.T


@cache
def _halves(width: int, order: int) -> tuple[Ints, Ints]:
    """Each monomial as the product of two of at most half the order."""
    powers = exponents(width, order)
    left = np.diff(np.minimum(np.cumsum(powers, axis=1), order // 2), prepend=0, axis=1)
    return position(left), position(powers - left)


def unpack(series: Floats, width: int, order: int) -> Floats:
    """Index a series by exponents: ``[..., a, b]`` is the term of x^a y^b, and 0 past `order`."""
    dense = np.zeros(series.shape[:-1] + (order + 1,) * width)
    dense[..., *exponents(width, order).T] = series[..., : size(width, order)]
    return dense


def pack(dense: Floats, width: int, order: int) -> Floats:
    """The inverse of `unpack`."""
    return dense[..., *exponents(width, order).T]
