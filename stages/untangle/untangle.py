"""The stage itself."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from lvlingam.stages.challenge.likelihood.rows import is_binary
from lvlingam.stages.challenge.search.explore import FEW_ROWS
from lvlingam.stages.challenge.standing import (
    checked,
    if_it_stands,
    is_limited,
    tested_rows,
    usable,
)
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.records import Bools, Floats, Ints, Parallel, in_turn
from lvlingam.stages.untangle.region import Region

FEW_SHAPES = 0.5  # for each edge. A missed latent leaves about that many; real curves leave more.
EDGES_FOR_A_SCALE = 3  # a latent's two, and the edge between its children that it may have hidden
MOST_MEMBERS = 24
ROUNDS = 3  # a mended region can uncover a fainter fault beside it
FAULTS = ("curve", "spread", "dependence")

Refine = Callable[[Region], Estimate]  # the search on cumulants, as for a narrow table


def is_tangled(searched: Estimate) -> bool:
    """Whether a graph that is all but linear fails its test."""
    shapes = len(searched.shapes.curves) + len(searched.shapes.scales)
    linear = shapes <= FEW_SHAPES * np.count_nonzero(searched.graph.stacked)
    return bool(linear) and not searched.test.passed


def untangle(
    refine: Refine,
    sample: Sample,
    scale: Floats,
    searched: Estimate,
    constraints: Constraints,
    *,
    seed: int,
    parallel: Parallel = in_turn,
) -> Estimate:
    """Refine each region that misfits, and keep the graphs that stand there."""
    sample, estimate, tried = usable(sample), searched, set[tuple[int, ...]]()
    values, limited = (sample.residuals / scale).T, is_limited(sample)
    censored = limited & ~is_binary(sample.values.T)  # what such a cause passed on is not known
    tested = tested_rows(sample, scale, np.random.default_rng(seed))
    for _ in range(ROUNDS):
        fresh = [own for own in _misfitting(estimate, limited) if tuple(own) not in tried]
        tried |= set(map(tuple, fresh))
        fresh = [own for own in fresh if not estimate.graph.B[np.ix_(own, censored)].any()]
        cuts = (Region.cut(estimate.graph, own, values, constraints, FEW_ROWS) for own in fresh)
        regions = [cut.suspecting(estimate.shapes.scales) for cut in cuts if cut]
        before = estimate
        found = parallel([partial(_standing, refine, region, seed) for region in regions])
        for region, local in zip(regions, found, strict=True):
            if local is None:
                continue
            mended = region.estimate(estimate, local)
            if _is_as_sparse(mended, estimate) and constraints.holds(mended.graph.B != 0):
                estimate = mended
        if estimate is before:
            break
        estimate = _tested(estimate, tested)
    return estimate


def _misfitting(estimate: Estimate, limited: Bools) -> Iterator[Ints]:
    """The sets of variables that latents and faults join. The worst faults join theirs first.

    No cumulants can give the equation of a `limited` variable.
    """
    faults = sorted(estimate.departures, key=lambda each: -each.size)
    pairs = [each.pair for each in estimate.test.misfits]
    pairs += [each.variables for each in faults if each.kind in FAULTS]
    ends = list(filter(None, ([j for j in pair if not limited[j]] for pair in pairs)))
    _, labels = connected_components(estimate.graph.shared_latents, directed=False)
    for own in ends:
        if (joined := np.isin(labels, labels[own])).sum() <= MOST_MEMBERS:
            labels[joined] = labels[own[0]]
    for label in dict.fromkeys(labels[own[0]] for own in ends if len(set(labels[own])) == 1):
        if len(members := np.flatnonzero(labels == label)) > 1 and not limited[members].any():
            yield members


def _standing(refine: Refine, region: Region, seed: int) -> Estimate | None:
    tested = tested_rows(region.sample, region.data.scale, np.random.default_rng(seed))
    return if_it_stands(refine(region), region.sample, tested)


def _is_as_sparse(mended: Estimate, searched: Estimate) -> bool:
    """Latents can imitate any curve, so only changing noise, a missed one's mark, buys edges."""
    added = np.count_nonzero(mended.graph.stacked) - np.count_nonzero(searched.graph.stacked)
    explained = len(searched.shapes.scales) - len(mended.shapes.scales)
    return bool(added <= EDGES_FOR_A_SCALE * explained)


def _tested(estimate: Estimate, tested: Floats) -> Estimate:
    anew = checked(estimate, tested)
    kept = [each for each in estimate.departures if each.kind != "feedback"]
    passed = anew.test.passed and not any(each.kind in FAULTS for each in kept)
    return replace(
        estimate,
        test=replace(anew.test, passed=passed),
        gaussian=anew.gaussian,
        departures=([] if passed else kept) + anew.feedback,
    )
