"""Which columns are linear in their logarithms.

Skewness cannot tell: a sum of skewed causes is skewed, and linear as it is. So each related pair
is fitted as a line with noise of any shape, in either direction, with and without each logarithm.
The likelihoods, which count the Jacobian, are summed over the pairs (a composite likelihood).
"""

from collections.abc import Collection
from functools import cache
from itertools import combinations, product

import numpy as np

from lvlingam.stages.model.independence import dependence_of
from lvlingam.stages.prepare.gaussian import whitener
from lvlingam.stages.prepare.rows import in_runs, scattered
from lvlingam.stages.records import Floats, Ints

COMPARED_ROWS = 5000
JOINT_ROWS = 2500
LEAST_ROWS = 50
LEAST_VALUES = 25  # coarser columns are counts or ratings
JOINT_COLUMNS = 6  # more leave fewer common causes out, but each doubles the work
PARTNERS = 3  # more pairs average out more noise, but the weak ones say little
MARGIN = 0.015  # nats a row and pair that a logarithm must gain, beyond chance
# A skewed latent looks like multiplicative noise, but then logarithms do not straighten the
# relations. Those that raise the correlations by less than this, in nats each, must gain some
# margins each, and some nats together.
STRAIGHTENED = 0.015
DOUBTFUL_MARGINS, DOUBTFUL_GAIN = 2.5, 0.25
ALIKE = 1 / 3  # once this share of the columns are logarithms, the rest need hardly any margin
NOT_POSITIVE = 0.002  # a share of cells up to this is taken as errors; more rules a logarithm out
LONGEST_OUTAGE = 0.5  # the share of zeros that rules out even a logarithm that was chosen before
DENSEST = 0.02  # of the even spacing; a repeated value would have an entropy of −∞
SPACING = 8  # of the entropy estimate: wider is steadier, but blurs tails and edges
CLEAR_CAUSE = 0.1  # nats a row; two effects of one latent tell a direction less clearly
POISSON_NEGLIGIBLE = 1000  # the variance of a logarithm, over what counting alone would give
LEFT_DEPENDENCE = 2 / 3  # the most that logarithms may leave, of that between causes and noise


def logarithm(column: Floats, median: float) -> Floats:
    """The logarithm, scaled to equal the column and have slope 1 at its median. NaN if x ≤ 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.log(column)
    z *= median
    z += median * (1 - np.log(median))
    z[column == 0] = np.nan
    return z


def exponential(z: Floats, median: float) -> Floats:
    """The inverse of `logarithm`."""
    return median * np.exp(z / median - 1)


def find_logs(
    columns: Floats, group: Ints, taken: Collection[int], kept: Collection[int] = ()
) -> list[int]:
    """The further columns of shape (p, n) whose logarithms to take.

    Those of `taken` are logarithms already. Those of `kept` were chosen before, and get the
    benefit of the doubt: their zeros are outages.
    """
    some = scattered(columns.shape[1], COMPARED_ROWS)
    if len(sizes := np.bincount(group)) > 1 and np.median(sizes) * len(some) < 10 * len(group):
        some = in_runs(len(group), COMPARED_ROWS, 10)  # small groups must stay whole
    columns = columns.copy() if kept else columns
    for x in (columns[j] for j in kept if np.mean(columns[j] == 0) < LONGEST_OUTAGE):
        x[x == 0] = np.nan
    free = [j for j, x in enumerate(columns) if j not in taken and _may_be_logged(x, some)]
    if not free or len(some) < LEAST_ROWS:
        return []
    raw, group = np.array([_untied(x, j) for j, x in enumerate(columns[:, some])]), group[some]
    raw[free] = np.where(raw[free] > 0, raw[free], np.nan)
    correlation = _rank_correlations(raw, group)
    pairs = _related(_strength(correlation), free, len(some))
    gains = {(i, j): _likelihoods(raw[[i, j]], group, (i in free, j in free)) for i, j in pairs}
    margin = MARGIN + 1 / np.sqrt(len(some))

    def chosen(usual: float) -> list[int]:
        price = np.array([-margin if j in kept else usual for j in range(len(raw))])
        return _confirmed(raw, group, correlation, _proposed(gains, free, price), price)

    found = chosen(margin)
    if max(2, ALIKE * len(free)) <= len(found) < len(free):
        found = sorted({*found, *chosen(margin / 10)})
    found = [
        j for j in found if j in kept or not _is_rate(raw, group, j, found, gains, columns[j, some])
    ]
    # Of two wrong models one has the better likelihood, so logarithms must also mend the fit.
    logged = raw.copy()
    logged[found] = np.log(raw[found])
    touched = [list(pair) for pair in pairs if set(pair) & set(found)]
    before, after = (_dependence([x[pair] for pair in touched], group) for x in (raw, logged))
    return found if after < (1 if kept else LEFT_DEPENDENCE) * before else []


def _is_rate(
    raw: Floats,
    group: Ints,
    j: int,
    logged: list[int],
    gains: dict[tuple[int, int], Floats],
    recorded: Floats,
) -> bool:
    """Whether column j may be a count whose logarithm is needed only as an effect.

    A count's own log link does that job, and leaves its effects those on the mean.
    """
    x = recorded[recorded > 0]
    if (x % 1).any() or np.median(x) * np.log(x).var() > POISSON_NEGLIGIBLE:
        return False
    for pair, gain in ((pair, gain) for pair, gain in gains.items() if j in pair):
        if (i := sum(pair) - j) in logged:
            return False
        if (gain[1, 0] if j == pair[0] else gain[0, 1]) > gain[0, 0]:
            values = np.array([np.log(raw[j]), raw[i]])
            values, own = values[:, (known := ~np.isnan(values).any(axis=0))], group[known]
            (x, y), ranks = _deviations(values, own), _deviations(_ranks(values), own)
            as_cause = _entropy(x) + _entropy(_residual(y, x, ranks[0]))
            if as_cause + CLEAR_CAUSE < _entropy(y) + _entropy(_residual(x, y, ranks[1])):
                return False
    return True


def _dependence(pairs: list[Floats], group: Ints) -> float:
    """Between a cause and its residual, in each pair's better direction: the median over pairs.

    Each large group has its own slope and scale.
    """
    found = []
    large = np.where(np.bincount(group)[group] >= 4 * LEAST_ROWS, group, -1)
    for pair in pairs:
        known, sums = ~np.isnan(pair).any(axis=0), np.zeros(2)
        for rows in (known & (large == label) for label in np.unique(large)):
            if rows.sum() >= LEAST_ROWS:
                values, ranks = (
                    _deviations(x, group[rows]) for x in (pair[:, rows], _ranks(pair[:, rows]))
                )
                for k in range(2):
                    residual = _residual(values[1 - k], values[k], ranks[k])
                    sums[k] += dependence_of(values[k], residual) * rows.sum() / known.sum()
        found.append(sums.min())
    return float(np.median(found or [0.0]))


def _proposed(gains: dict[tuple[int, int], Floats], free: list[int], price: Floats) -> list[int]:
    """The columns whose logarithms give the pairs the best composite likelihood, less a price."""

    def score(logged: Ints) -> float:
        return sum(
            gain[logged[i], logged[j]] - (price[i] * logged[i] + price[j] * logged[j]) / 2
            for (i, j), gain in gains.items()
        )

    def climb(logged: Ints) -> Ints:
        best, improved = score(logged), True
        while improved:
            improved = False
            for j in free:
                logged[j] ^= 1
                if (trial := score(logged)) > best:
                    best, improved = trial, True
                else:
                    logged[j] ^= 1
        return logged

    # Two columns that need theirs may each gain nothing alone, so start from both ends.
    every = np.isin(np.arange(len(price)), free).astype(np.int64)
    return np.flatnonzero(max(climb(0 * every), climb(every), key=score)).tolist()


def _confirmed(
    raw: Floats, group: Ints, correlation: Floats, proposed: list[int], price: Floats
) -> list[int]:
    """Those that also gain in a model of their whole neighbourhood, over no logarithm there."""

    @cache
    def gain(near: tuple[int, ...], logged: tuple[int, ...]) -> tuple[float, float]:
        """In nats a row: with noise of any shape, and in the correlations alone."""
        values = raw[list(near)]
        known = ~np.isnan(values).any(axis=0)
        known &= np.bincount(group, known)[group] > 1
        if known.sum() < LEAST_ROWS:
            return 0.0, 0.0
        values = values[:, known]
        changed, at = values.copy(), [near.index(j) for j in logged]
        changed[at] = np.log(values[at])
        before, after = (_deviations(x, group[known]) for x in (values, changed))
        entropy = _joint_entropy(before) - _joint_entropy(after) - changed[at].mean(axis=1).sum()
        return entropy, _information(after) - _information(before)

    def holds(j: int) -> bool:
        near = tuple(sorted([j, *np.argsort(-strength[j])[: min(JOINT_COLUMNS, len(raw)) - 1]]))
        logged = tuple(k for k in near if k in proposed)
        bar, (entropy, straightened) = price[list(logged)].sum(), gain(near, logged)
        if straightened < STRAIGHTENED * len(logged) and price[j] > 0:
            bar = max(DOUBTFUL_MARGINS * bar, DOUBTFUL_GAIN)
        return bool(entropy > bar)

    strength = _strength(correlation)
    while (kept := [j for j in proposed if holds(j)]) != proposed:
        proposed = kept
    return proposed


def _information(columns: Floats) -> float:
    """The mutual information of centred shape (k, n), were it Gaussian."""
    gram = columns @ columns.T
    return float(np.log(whitener(gram).diagonal() * np.sqrt(gram.diagonal().clip(1e-300))).sum())


def _joint_entropy(columns: Floats) -> float:
    """Of shape (k, n) as a recursive linear model, in its best causal order."""
    columns, width = columns[:, :: -(-columns.shape[1] // JOINT_ROWS)], len(columns)
    distance = ((whitener(columns @ columns.T) @ columns) ** 2).sum(axis=0)
    gram = np.cov(columns[:, distance <= np.quantile(distance, 0.99)])
    best: dict[tuple[int, ...], float] = {(): 0.0}
    for size in range(1, width + 1):
        for some in combinations(range(width), size):
            # The rows of a precision matrix give each column's residual on the others.
            precision = (white := whitener(gram[np.ix_(some, some)])).T @ white
            rests = (precision / precision.diagonal()[:, None]) @ columns[list(some)]
            best[some] = min(
                best[some[:i] + some[i + 1 :]] + _entropy(x) for i, x in enumerate(rests)
            )
    return best[tuple(range(width))]


def _may_be_logged(column: Floats, some: Ints) -> bool:
    if np.count_nonzero(column <= 0) > NOT_POSITIVE * len(column):
        return False
    values = column[some][column[some] > 0]
    # Over a narrow range the logarithm is as good as linear.
    return len(np.unique(values)) > LEAST_VALUES and bool(values.max() > 1.5 * values.min())


def _untied(column: Floats, j: int) -> Floats:
    """The rounded values of column j, spread evenly within their steps, to have a density."""
    fraction, exponent = np.frexp(column)
    column = np.ldexp(fraction.round(12), exponent)  # equal sums may differ in their last bits
    values = np.unique(column[~np.isnan(column)])
    if len(values) < 2:
        return np.full(len(column), np.nan)
    gaps = np.diff(values)
    steps = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    step = np.minimum(np.interp(column, values, steps), np.median(gaps))
    weyl = np.arange(len(column)) ** 2 * np.sqrt(2 + np.pi * j) % 1  # unrelated to any other j's
    return column + step * (weyl - 0.5)


def _ranks(columns: Floats) -> Floats:
    return np.where(np.isnan(columns), np.nan, columns.argsort(axis=1).argsort(axis=1))


def _deviations(columns: Floats, group: Ints) -> Floats:
    """From the means of the groups, with 0 for a missing cell."""
    known, filled = ~np.isnan(columns), np.nan_to_num(columns)
    means = [
        np.bincount(group, x) / np.maximum(np.bincount(group, k), 1)
        for x, k in zip(filled, known, strict=True)
    ]
    return (filled - np.array(means)[:, group]) * known


def _rank_correlations(columns: Floats, group: Ints) -> Floats:
    """Within groups, shape (p, p)."""
    ranks = _deviations(_ranks(columns), group)
    ranks = ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-12)
    return ranks @ ranks.T


def _strength(correlation: Floats) -> Floats:
    return np.where(np.eye(len(correlation)), -1, np.abs(correlation))


def _related(strength: Floats, free: list[int], rows: int) -> list[tuple[int, int]]:
    """Each free column with those that it correlates with most, if beyond chance."""
    pairs = {
        (min(i, j), max(i, j))
        for i in free
        for j in np.argsort(-strength[i])[:PARTNERS].tolist()
        if strength[i, j] > max(0.1, 4 / np.sqrt(rows))
    }
    return sorted(pairs)


def _likelihoods(pair: Floats, group: Ints, free: tuple[bool, bool]) -> Floats:
    """``[a, b]``: the log-likelihood a row, with the first logged if a, and the second if b."""
    known = ~np.isnan(pair).any(axis=0)
    known &= np.bincount(group, known)[group] > 1
    pair, group, scores = pair[:, known], group[known], np.full((2, 2), -np.inf)
    if len(group) < LEAST_ROWS:
        return np.where(np.outer([1, free[0]], [1, free[1]]), 0.0, -np.inf)
    ranks, scales = _deviations(_ranks(pair), group), []
    for x, may in zip(pair, free, strict=True):
        versions = _deviations(np.array([x, np.log(x)] if may else [x]), group)
        jacobians = [0.0, np.log(x).mean()] if may else [0.0]
        scales.append([(z, _entropy(z), J) for z, J in zip(versions, jacobians, strict=True)])
    for a, b in product(*map(range, map(len, scales))):
        (x, hx, jx), (y, hy, jy) = scales[0][a], scales[1][b]
        forward = hx + _entropy(_residual(y, x, ranks[0]))
        backward = hy + _entropy(_residual(x, y, ranks[1]))
        scores[a, b] = -min(forward, backward) - jx - jy
    return scores


def _residual(y: Floats, x: Floats, ranks: Floats) -> Floats:
    """The ranks of x are the instrument, and the worst rows are set aside, against glitches."""
    slope = (ranks @ y) / (ranks @ x)
    for _ in range(2):
        size = np.abs(y - slope * x)
        kept = size <= np.partition(size, len(size) * 99 // 100)[len(size) * 99 // 100]
        weights = (ranks - ranks[kept].mean()) * kept
        slope = (weights @ y) / (weights @ x)
    return y - slope * x


def _entropy(values: Floats) -> float:
    """Up to a constant, by the spacings of the order statistics (Vasicek).

    A mixture cannot follow the sharp edge of Pareto noise, and would favour its logarithm.
    """
    ordered = np.sort(values)
    widths = ordered[SPACING:] - ordered[:-SPACING]
    even = (ordered[-len(ordered) // 10] - ordered[len(ordered) // 10]) * SPACING / len(ordered)
    return float(np.log(np.maximum(widths, max(DENSEST * even, 1e-300))).mean())
