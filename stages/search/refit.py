"""A graph with another district in it, fitted."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lvlingam.stages.fit.district import Coefficients
from lvlingam.stages.fit.observations import Slot
from lvlingam.stages.fit.start import with_latents
from lvlingam.stages.records import Floats
from lvlingam.stages.search.candidate import Candidate, families_of
from lvlingam.stages.search.order import OrderSearch
from lvlingam.stages.search.score import Score
from lvlingam.stages.search.selection import MOST_MEMBERS, fit_district

LEAST_SHARE = 0.4  # of a start: how much of a child's deviation a pair's latent is given

Latents = list[tuple[int, ...]]  # each one's children
Slopes = Mapping[int, Mapping[int, float]]  # each member's, on each of its parents


def district_with(graph: Candidate, children: Collection[int]) -> Latents | None:
    """The latents of the district that one on these children makes, with that one last.

    It replaces any on some of them. None if two would then be on one pair, which only the
    cumulants of very many rows can tell from one.
    """
    new = set(children)
    touched = [each.district for each in graph.confounded if new & set(each.district.members)]
    latents = [old for district in touched for old in district.latents if not set(old) <= new]
    twins = any(len(new & set(old)) > 1 for old in latents)
    return (
        None if twins or len(new.union(*latents)) > MOST_MEMBERS else [*latents, tuple(sorted(new))]
    )


def with_district(
    search: OrderSearch[Score],
    graph: Candidate,
    order: Sequence[int],
    latents: Latents,
    bar: float,
    given: Slopes | None = None,
    loadings: Floats | None = None,
) -> Candidate | None:
    """The graph with a district of these latents, or None if it scores far above `bar`.

    The fit starts from the `given` slopes and `loadings` (p, q), where there are some.
    """
    new, members = set(latents[-1]), {j for latent in latents for j in latent}
    touched = [each.district for each in graph.confounded if members & set(each.district.members)]
    apart = [each for each in graph.confounded if not members & set(each.district.members)]
    held = search.holding(families_of(apart))
    order = held.admissible(order)
    if given and loadings is not None:
        slopes = given
    else:
        known = {j: district.slopes(j) for district in touched for j in district.members}
        joined = [new] if given else [set(own) for district in touched for own in district.latents]
        slopes = _starting_slopes(held, order, members, new, {**known, **(given or {})}, joined)
    held = held.holding({**held.held, **{j: tuple(sorted(slopes[j])) for j in members}})
    rest = held.candidate(order, apart).score
    required = [
        Slot(j, "edge", i) for j, i in np.argwhere(search.constraints.required_edges).tolist()
    ]
    for h, children in enumerate(latents, search.score.width):
        declared = search.constraints.confounded[:, list(children)]
        required += [Slot(j, "loading", h) for j in children if declared[j].any()]
    start = with_latents(search.score.data, starting_terms(search.score, slopes), latents, loadings)
    if (fitted := fit_district(search.score, start, required, bar - rest)) is None:
        return None
    near = members.union(*(search.neighbours[j] for j in members))
    return search.around([*apart, fitted], order, near)


def starting_terms(score: Score, slopes: Slopes) -> Coefficients:
    """The slopes, with the curves and scales that parents from outside the district need."""
    terms: dict[Slot, Floats] = {}
    for j in sorted(slopes):
        outside = score.family(j, tuple(sorted(slopes[j].keys() - slopes.keys()))).district
        own = {Slot(j, "edge", i): np.array([slope]) for i, slope in slopes[j].items()}
        # Slopes from least squares do not suit log odds, so there the regression's are kept.
        terms |= (
            {**own, **outside.coefficients}
            if score.data.two_valued[j]
            else {**outside.coefficients, **own}
        )
    return terms


def _starting_slopes(
    search: OrderSearch[Score],
    order: list[int],
    members: set[int],
    children: set[int],
    known: Slopes,
    joined: list[set[int]],
) -> Slopes:
    """Least squares on each member's parents and on its earlier siblings' parents.

    The siblings' own effects are then handed to the latent, unless one has already `joined` them.
    """
    correlation, parents = search.score.data.correlation, search.candidate(order).parents
    slopes: dict[int, dict[int, float]] = {}
    for j in sorted(members, key=order.index):
        siblings = [i for i in slopes if {i, j} <= children]
        later = set(order[order.index(j) :])
        wanted = {*parents[j], *known.get(j, ()), *siblings}.union(*(slopes[k] for k in siblings))
        causes = [i for i in sorted(wanted - later) if not search.barred[j, i]]
        fitted = np.linalg.lstsq(correlation[np.ix_(causes, causes)], correlation[causes, j])[0]
        left = np.sqrt(max(1 - float(fitted @ correlation[causes, j]), 1e-4))
        slopes[j] = dict(zip(causes, fitted.tolist(), strict=True))
        if j in known and not known[j].keys() & later:
            slopes[j] = {i: known[j].get(i, 0.0) for i in causes}
            siblings = [k for k in siblings if not any({j, k} <= own for own in joined)]
        for k in reversed([k for k in siblings if k in causes]):
            handed = slopes[j][k]
            if len(children) == 2:
                explained = sum(slope * correlation[i, k] for i, slope in slopes[k].items())
                most = left / np.sqrt(max(1 - explained, 1e-4))
                handed = np.copysign(np.clip(abs(handed), LEAST_SHARE * most, most), handed)
            for i, slope in [(k, -1.0), *slopes[k].items()]:
                if i in causes:
                    slopes[j][i] += handed * slope
    return slopes
