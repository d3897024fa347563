"""A vector autoregression: what earlier rows predict of this one.

If X = BX + Σ C_l X_(t−l) + ΛL + e, its residuals obey the model of one row with the same B and Λ
(Hyvärinen, Zhang, Shimizu and Hoyer, 2010), and its slopes are A_l = (I − B)⁻¹ C_l.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from lvlingam.stages.cumulants.mass import Mass
from lvlingam.stages.errors import InputError
from lvlingam.stages.prepare.clusters import cluster_count, clusters_of, sums_by
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.levels import Design, carried_forward
from lvlingam.stages.prepare.rows import Rows, complete, since
from lvlingam.stages.records import Bools, Floats, Ints

# The lags and the regressors that are fitted unasked; the cost goes with the square of the latter.
MOST_LAGS, MOST_REGRESSORS = 12, 100
# The same for longer lags, which are fitted only if the residuals echo there.
ECHO_LAGS, ECHO_REGRESSORS = 60, 600
FITTED_REGRESSORS = 2000  # even if asked for: each takes a copy of the row sample's column
ROWS_A_REGRESSOR = 10
ROWS_A_LAG = 5  # of a typical segment, whose own mean can pass for lags
FALSE_LAG = 1e-4  # the chance of finding a lag in independent rows
LEAST_SHARE = 0.0025  # of a variance that a lag must explain, however many rows there are
LEAST_PREDICTED = 0.005  # of some column's whole variance, by all the lags together
ECHO_SHARE = 0.01  # of a variance; a long lag costs many parameters and rows
ENOUGH_ROWS = 5000  # to try longer lags, even if they lose most rows
HORIZON = 40  # rows over which a shock's echo enters the correction of bias
CORRECTIONS, SETTLED = (
    30,
    1e-3,
)  # at most; they end once predictions move less, in the noise's units


@dataclass(frozen=True)
class Autoregression:
    slopes: Floats  # (lag, effect, cause)
    rows: int  # that it was fitted to, or as many of equal weight
    errors: Floats | None = None  # each cluster's part in the slopes' error: (cluster, p, lags · p)


def shifted(columns: Floats, follows: Bools, order: int, *, fill: bool) -> Iterator[Floats]:
    """The rows before each of shape (p, n), one lag at a time. NaN where there are too few."""
    source = carried_forward(columns, ~follows) if fill else columns
    shallow = since(~follows) < order
    return (np.where(shallow, np.nan, np.roll(source, lag + 1, axis=1)) for lag in range(order))


def innovations(columns: Floats, follows: Bools, slopes: Floats, *, fill: bool) -> Floats:
    """Sorted rows (p, n) less what earlier rows predict. NaN where there are too few of those."""
    order, count = len(slopes), columns.shape[1]
    if not order:
        return columns
    rest = np.empty(columns.shape)
    if count > order:
        source = carried_forward(columns, ~follows) if fill else columns
        np.matmul(slopes[0], source[:, order - 1 : -1], out=rest[:, order:])
        for lag in range(2, order + 1):
            rest[:, order:] += slopes[lag - 1] @ source[:, order - lag : -lag]
        np.subtract(columns[:, order:], rest[:, order:], out=rest[:, order:])
    for lag in range(order):
        rest[:, np.minimum(np.flatnonzero(~follows) + lag, count - 1)] = np.nan
    return rest


def complete_before(columns: Floats, follows: Bools) -> Ints:
    """How many complete rows directly precede each row, or -1 if it is incomplete itself."""
    known = complete(columns)
    return np.where(known, since(~(follows & np.roll(known, 1))), -1)


def affordable_order(columns: Floats, follows: Bools, lags: int, regressors: int) -> int:
    """The most lags that are worth trying on shape (p, n)."""
    depth, width = complete_before(columns, follows), len(columns)
    enough = min(np.count_nonzero(depth >= 1) / 2, ENOUGH_ROWS)
    for order in range(min(lags, max(regressors // width, 2)), 0, -1):
        if np.count_nonzero(depth >= order) >= max(enough, ROWS_A_REGRESSOR * width * order):
            return order
    return 0


def choose_lags(
    columns: Floats, follows: Bools, design: Design, most: int | None
) -> Autoregression:
    """The autoregression of shape (p, n) with as many lags as it clearly needs, up to `most`."""
    segment = np.median(design.spread(design.sizes(complete(columns))))
    most = min(most or ECHO_LAGS, max(int(segment) // ROWS_A_LAG, 1))
    short = affordable_order(columns, follows, min(most, MOST_LAGS), MOST_REGRESSORS)
    if short * len(columns) > MOST_REGRESSORS:  # a wide table, which a quick look may spare a fit
        rest: Floats = columns - design.levels(columns, complete(columns))
        short *= bool(_echo(rest, follows, range(1, short + 1)))
    fit = fit_lags(columns, follows, design, short, choose=True)
    long = affordable_order(columns, follows, most, ECHO_REGRESSORS)
    if long > max(short, 2):
        rest = innovations(columns, follows, fit.slopes, fill=False)
        rest = rest - design.levels(rest, complete(rest))
        if echo := _echo(rest, follows, range(short + 1, long + 1)):
            longer = fit_lags(columns, follows, design, echo, choose=True)
            return longer if len(longer.slopes) > short else fit
    return fit


def _echo(rest: Floats, follows: Bools, lags: range) -> int:
    """The lag at which residuals (p, n) correlate most, if clearly; otherwise 0."""
    known = complete(rest)
    z = np.where(known, rest, 0)
    z = np.clip(whitener(z @ z.T / known.sum()) @ z, -4, 4)  # so that no one row makes an echo
    depth, sizes = since(~follows), []
    for lag in lags:
        paired = (known & (depth >= lag))[lag:] & known[:-lag]
        sums = (z[:, lag:] * paired) @ z[:, :-lag].T
        sizes.append((sums**2).max() / max(paired.sum(), 1))
    bound = max(chdtri(1, FALSE_LAG / (len(lags) * len(z) ** 2)), ECHO_SHARE * known.sum())
    return lags[int(np.argmax(sizes))] if max(sizes) > bound else 0


def fit_lags(
    columns: Floats,
    follows: Bools,
    design: Design,
    order: int,
    *,
    choose: bool = False,
    clustered: Rows | None = None,
) -> Autoregression:
    """Least squares beside the levels of `design`. With `choose`, `order` is only the most.

    If the `clustered` rows are given, their groups' parts in the slopes' error are kept.
    """
    width = len(columns)
    known = complete_before(columns, follows) >= order
    known &= design.sizes(known)[design.segment] > 1
    if not order or known.sum() <= design.terms(known).sum() + width * (order + 1):
        return Autoregression(np.zeros((0, width, width)), 0)
    refuse_too_many(order, width)
    both = np.empty((width * (order + 1), known.sum()))
    for lag, place in zip([*range(1, order + 1), 0], np.split(both, order + 1), strict=True):
        earlier = np.roll(columns, lag, axis=1)  # one lag at a time, to spare memory
        place[:] = (earlier - design.levels(earlier, known)).compress(known, axis=1)
    if design.weight is not None:
        both *= np.sqrt(design.weight[known] / design.weight[known].mean())
    before, now = both[:-width], both[-width:]
    white = whitener(gram := before @ before.T)
    inverse, cross = white.T @ white, now @ before.T
    sizes, terms = design.sizes(known), design.terms(known)
    slopes = cross @ inverse
    rest, free = now - slopes @ before, len(now.T) - terms.sum()
    noise = rest @ rest.T / free
    if terms.sum() > 1:
        slopes, noise = _unbiased(slopes, noise, gram / free, inverse, sizes, terms)
    if choose:
        explained = np.einsum("ik,ik->i", slopes @ gram, slopes)
        predicted = explained / np.maximum((now**2).sum(axis=1), 1e-300) - len(before) / free
        needed = _needed_order(slopes, before, rest, white, noise)
        needed *= bool(predicted.max() > LEAST_PREDICTED)
        if needed < order:
            return fit_lags(columns, follows, design, needed)
    weights = None if design.weight is None else design.weight[known]
    count, errors = round(Mass.of(int(known.sum()), weights).effective), None
    if clustered is not None:
        groups = len(clustered.labels)
        clusters = cluster_count(groups, slopes.size)
        cluster = clusters_of(clustered.group, groups, clusters, np.flatnonzero(known))
        sums = np.stack([sums_by(cluster, (before * x).T, clusters) for x in rest], axis=1)
        errors = sums @ inverse
    return Autoregression(slopes.reshape(width, order, width).swapaxes(0, 1), count, errors)


def refuse_too_many(order: int, width: int) -> None:
    if width * order > FITTED_REGRESSORS:
        raise InputError(
            f"--lags {order} on {width} columns needs {width * order:,} coefficients for each "
            f"column, and at most {FITTED_REGRESSORS:,} can be fitted; give --lags "
            f"{FITTED_REGRESSORS // width} or less, or choose fewer --columns"
        )


def _unbiased(
    fitted: Floats,
    least_noise: Floats,
    covariance: Floats,
    inverse: Floats,
    sizes: Ints,
    terms: Ints,
) -> tuple[Floats, Floats]:
    """Slopes (p, k) and noise (p, p) that would, beside the segments' means, be `fitted` so.

    The regressors have that `covariance`, and `inverse` is that of their sums of products.
    """
    slopes, noise, last = fitted, least_noise, np.inf
    for _ in range(CORRECTIONS):
        shift = noise @ _shared_shocks(slopes, sizes, terms) @ inverse
        step = whitener(least_noise) @ (fitted + shift - slopes)
        if not SETTLED**2 < (moved := np.trace(step @ covariance @ step.T)) < last:
            break
        slopes, noise, last = fitted + shift, least_noise + shift @ covariance @ shift.T, moved
    return slopes, noise


def _shared_shocks(slopes: Floats, sizes: Ints, terms: Ints) -> Floats:
    """What a segment's mean takes from the cross products, over the noise's covariance.

    That mean holds later shocks, so short segments bias the slopes downwards (Nickell, 1981).
    """
    width, order = len(slopes), slopes.shape[1] // len(slopes)
    lengths, which = np.unique(sizes, return_inverse=True)
    reach = np.maximum(lengths - np.arange(1, HORIZON + order + 1)[:, None], 0)
    weights = reach @ (np.bincount(which, terms) / np.maximum(lengths, 1))
    state, responses = np.eye(width * order, width), []
    for _ in range(HORIZON):
        responses.append(state[:width].T)
        state = np.vstack([slopes @ state, state[:-width]])
    # An explosive estimate would feed on its own correction.
    sizes_of = np.abs(np.linalg.eigvals(np.array(responses))).max(axis=1)
    bounded = np.array(responses) / np.maximum(sizes_of / 2, 1)[:, None, None]
    return np.hstack([np.tensordot(weights[k : k + HORIZON], bounded, 1) for k in range(order)])


def _needed_order(
    slopes: Floats, before: Floats, rest: Floats, white: Floats, noise: Floats
) -> int:
    """The last lag that adds to the shorter ones, by tests that allow for heavy tails."""
    width, count = rest.shape
    unmix = whitener(noise)
    regressors = white @ before  # orthonormal, each made of its own and the shorter lags
    effects = unmix @ slopes @ np.linalg.inv(white)
    # Each effect is judged against the residuals without it, in case one row makes it all.
    shocks = unmix @ rest
    regressors *= regressors
    variances = shocks**2 @ regressors.T + effects**2 * np.einsum(
        "in,in->i", regressors, regressors
    )
    squares = (effects**2 / np.maximum(variances, 1e-12)).reshape(width, -1, width)
    shares = (effects**2 / count).reshape(squares.shape)
    level = FALSE_LAG / squares.shape[1]
    single = (squares > chdtri(1, level / width**2)) & (shares > LEAST_SHARE)
    excess = shares.sum(axis=(0, 2)) - width**2 / count
    jointly = (squares.sum(axis=(0, 2)) > 1.3 * chdtri(width**2, level)) & (
        excess > LEAST_SHARE * width
    )
    return int(np.max(np.flatnonzero(single.any(axis=(0, 2)) | jointly) + 1, initial=0))
