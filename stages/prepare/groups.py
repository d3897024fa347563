"""Where the groups do not share an effect, and which left-out column may label groups."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtri, fdtrc

from lvlingam.stages.model.graph import Graph
from lvlingam.stages.names import arrow
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Floats, Ints

LEVEL = 1e-3  # the chance of any false remark
LEAST_ROWS = 100  # of a group; the error of a slope is too uncertain in fewer
LEAST_DIFFERENCE = 0.15  # in deviations of the effect for one of the cause
LEAST_EXPLAINED = 0.02  # of some variable's variance
MOST_REMARKS = 5


def differing_effects(sample: Sample, graph: Graph, names: Sequence[str]) -> list[str]:
    """A remark for each edge whose slope in one group is clearly not that in the others."""
    if len(sample.groups) < 2:
        return []
    residuals, found = sample.residuals, []
    tests = np.count_nonzero(graph.B) * len(sample.groups)
    for j, i in np.argwhere(graph.B).tolist():
        parents = np.flatnonzero(graph.B[j])
        values = residuals[:, [j, i, *parents[parents != i]]]
        known = ~np.isnan(values).any(axis=1)
        if (worst := _most_different(values[known], sample.group[known])) is None:
            continue
        group, difference, statistic = worst
        size = abs(difference) * values[known, 1].std() / values[known, 0].std()
        if statistic > 1.2 * chdtri(1, LEVEL / tests) and size > LEAST_DIFFERENCE:
            remark = (
                f"The effect {arrow(names[i], names[j])} differs in group "
                f"{sample.groups[group]!r}: its slope there is {difference:+.3g} from that in the "
                f"others. The graph gives one value for all, {graph.B[j, i]:.3g}."
            )
            found.append((statistic, remark))
    remarks = [remark for _, remark in sorted(found, reverse=True)]
    if more := len(remarks[MOST_REMARKS:]):
        remarks[MOST_REMARKS:] = [f"{more} more effects differ between groups."]
    return remarks


def _most_different(values: Floats, group: Ints) -> tuple[int, float, float] | None:
    """The group, its difference and its χ², for the slope of column 0 on 1 given the rest."""
    sizes = np.bincount(group)
    tested = (sizes >= LEAST_ROWS) & (len(group) - sizes >= LEAST_ROWS)
    if not tested.any():
        return None
    values = values - values.mean(axis=0)
    others = values[:, 2:]
    y, x = (values[:, :2] - others @ np.linalg.lstsq(others, values[:, :2])[0]).T
    y = y - x * (x @ y) / (x @ x)
    squares, products = np.bincount(group, x * x), np.bincount(group, x * y)
    # Judged against the shared slope's residuals, which heavy tails cannot make too small.
    variances = np.bincount(group, (x * y) ** 2)
    tested &= np.minimum(squares, squares.sum() - squares) > 1e-6 * squares.sum()
    at = np.flatnonzero(tested)
    if not len(at):
        return None
    own, rest = squares[at], squares.sum() - squares[at]
    difference = products[at] / own + products[at] / rest
    statistics = difference**2 / (
        variances[at] / own**2 + (variances.sum() - variances[at]) / rest**2
    )
    # Of two groups each differs as much from the other; name the smaller.
    best = np.lexsort((sizes[at], -statistics.round(6)))[0]
    return int(at[best]), float(difference[best]), float(statistics[best])


def likely_group(values: Floats, labels: Mapping[str, Ints]) -> str | None:
    """The column whose labels (n,) best explain the means of rows (n, p), if any clearly does."""
    known = ~np.isnan(values)
    centred = np.where(known, values - np.nanmean(values, axis=0), 0)
    total, best, found = (centred**2).sum(axis=0), 0.0, None
    for name, codes in labels.items():
        count = len(np.unique(codes))
        if not 2 <= count <= len(codes) / 3:
            continue
        sizes = np.maximum(np.bincount(codes), 1)
        between = np.array([(np.bincount(codes, x) ** 2 / sizes).sum() for x in centred.T])
        share, df = between / np.maximum(total, 1e-300), (count - 1, len(codes) - count)
        ratio = share / np.maximum(1 - share, 1e-12) * df[1] / df[0]
        beyond_chance = share - df[0] / df[1] * (1 - share)
        clear = (fdtrc(*df, ratio) < LEVEL**2) & (beyond_chance > LEAST_EXPLAINED)
        if (score := beyond_chance[clear].sum()) > best:
            best, found = score, name
    return found


def group_advice(name: str) -> str:
    return (
        f"The variables' means differ with {name!r}, which was left out. That can pass for edges "
        "and latents. If it labels groups of rows, name it with --group."
    )
