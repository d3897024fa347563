"""A graph with other latents, fitted."""

from collections.abc import Collection, Sequence
from itertools import combinations, permutations

import numpy as np

from lvlingam.stages.challenge.likelihood.district import Term
from lvlingam.stages.challenge.likelihood.newton import NODES
from lvlingam.stages.challenge.likelihood.selection import fit_district
from lvlingam.stages.challenge.likelihood.start import Slopes, started
from lvlingam.stages.challenge.search.hypothesis import Hypothesis, assembled
from lvlingam.stages.challenge.search.ordering import OrderSearch
from lvlingam.stages.records import Floats

MOST_MEMBERS = 8  # of a district: the cost of a fit grows with their square
LEAST_SHARE = 0.4  # of a start: how much of a child's deviation a pair's latent is given

Latents = list[tuple[int, ...]]  # each one's children


def district_with(graph: Hypothesis, children: Collection[int]) -> Latents | None:
    """The latents of the district that one on these children makes, with that one last.

    It replaces any on some of them. None if the district is too large, or has two on one pair.
    """
    new = set(children)
    touched = [d.district for d in graph.districts if new & set(d.district.members)]
    latents = [old for district in touched for old in district.latents if not set(old) <= new]
    latents.append(tuple(sorted(new)))
    twins = any(len({*a} & {*b}) > 1 for a, b in combinations(latents, 2))
    return None if twins or too_large(latents) else latents


def too_large(latents: Latents) -> bool:
    return len(latents) >= len(NODES) or len(set().union(*latents)) > MOST_MEMBERS


def with_latent(
    search: OrderSearch,
    graph: Hypothesis,
    order: Sequence[int],
    latents: Latents,
    bar: float,
    given: Slopes | None = None,
    loadings: Floats | None = None,
) -> Hypothesis | None:
    """The graph with the district of `district_with`, or None if it scores far above `bar`.

    The fit starts from the `given` slopes and `loadings` (p, q), where there are some.
    """
    new, members = set(latents[-1]), {j for latent in latents for j in latent}
    touched = [d for d in graph.districts if members & set(d.district.members)]
    apart = tuple(d for d in graph.districts if not members & set(d.district.members))
    others = Hypothesis(0, {}, apart)
    held = search.holding(others.held)
    order = held.lawful(order)
    known = {j: d.district.slopes(j) for d in touched for j in d.district.members}
    joined = [new] if given else [set(own) for d in touched for own in d.district.latents]
    slopes = _starting_slopes(held, order, members, new, {**known, **(given or {})}, joined)
    if given and loadings is not None:
        slopes = given
    held = held.holding({**held.held, **{j: tuple(sorted(slopes[j])) for j in members}})
    rest = held.graph(order)[0] + sum(d.score for d in others.districts)
    required = [
        Term(j, "edge", i) for j, i in np.argwhere(search.constraints.required_edges).tolist()
    ]
    # A latent on just a 0/1 column and one more could imitate any edge between them, so that stays.
    for pair in (own for own in latents if len(own) == 2):
        ways = [(j, i) for j, i in permutations(pair) if not search.barred[j, i]]
        if ways and search.scorer.rows.binary[list(pair)].any():
            if not any(i in slopes[j] for j, i in ways):
                return None
            required += [Term(j, "edge", i) for j, i in ways]
    start = started(search.scorer, slopes, latents, loadings)
    if (fitted := fit_district(search.scorer, start, required, bar - rest)) is None:
        return None
    return assembled(search, order, [*others.districts, fitted])


def _starting_slopes(
    search: OrderSearch,
    order: list[int],
    members: set[int],
    children: set[int],
    known: Slopes,
    joined: list[set[int]],
) -> Slopes:
    """Least squares on each member's parents and on its earlier siblings' parents.

    The siblings' own effects are then handed to the latent, unless one has already `joined` them.
    """
    correlation, parents = search.scorer.rows.correlation, search.graph(order)[1]
    slopes: dict[int, dict[int, float]] = {}
    for j in sorted(members, key=order.index):
        siblings, later = [i for i in slopes if {i, j} <= children], set(order[order.index(j) :])
        wanted = {
            *parents[j],
            *known.get(j, ()),
            *siblings,
            *(i for k in siblings for i in slopes[k]),
        }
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
