"""The `merge` stage: the regions' graphs and the regressions on all the rows, as one estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lvlingam.stages.check.adequacy import check_rows
from lvlingam.stages.fit.held import with_equations
from lvlingam.stages.fit.observations import FITTED_ROWS
from lvlingam.stages.model.equation import Equation, with_latents_renamed
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph, reachable
from lvlingam.stages.model.odds import Odds, Pattern
from lvlingam.stages.records import Bools, Floats, Ints
from lvlingam.stages.refine.fitting.adequacy import GAP_PER_LOG_ODDS
from lvlingam.stages.regions.cut import Cut
from lvlingam.stages.regions.judge import Judged
from lvlingam.stages.regions.pairs import SAMPLE_ERROR, Start, regressions
from lvlingam.stages.regions.pilot import FORMS, linear_variables
from lvlingam.stages.search.score import edge_price
from lvlingam.stages.search.stage import Problem


@dataclass
class Draft:
    """[B Λ] as it is put together. The sample's latents come before each region's."""

    values: Floats
    variances: Floats  # as `Start` takes them
    odds: Floats  # of each entry, against its absence
    direction: Floats
    # Covariances, each with its entries' rows and columns. A later one overrides an earlier.
    blocks: list[tuple[Ints, Floats]] = field(default_factory=list)

    def put(self, part: Estimate, members: list[int], latents: Sequence[int]) -> None:
        """Take a region's coefficients, with its latents in these columns."""
        columns = np.array([*members, *latents])
        at = np.ix_(np.array(members), columns)
        effects, causes = np.nonzero(stacked := part.graph.stacked)
        entries = np.array([np.take(members, effects), columns[causes]])
        known = (self.values[at] != 0) & (stacked != 0)
        odds = np.hstack([part.odds.link, part.odds.loading])
        self.odds[at] = np.where(known, np.maximum(self.odds[at], odds), odds)
        inside, old = np.ix_(members, members), known[:, : len(members)]
        self.direction[inside] = np.where(old, self.direction[inside], part.odds.direction)
        self.values[at], self.variances[*entries] = stacked, part.covariance.diagonal().clip(1e-300)
        self.blocks.append((entries, part.covariance))

    @property
    def covariance(self) -> Floats:
        """Of the entries that are not 0, row by row."""
        present, owner = self.values != 0, np.full(self.values.shape, -1)
        number = present.cumsum().reshape(present.shape) - 1
        covariance = np.zeros((present.sum(),) * 2)
        for k, (entries, _) in enumerate(self.blocks):
            owner[*entries] = k
        for k, (entries, block) in enumerate(self.blocks):
            kept = present[*entries] & (owner[*entries] == k)
            at = number[*entries][kept]
            covariance[np.ix_(at, at)] = block[np.ix_(kept, kept)]
        return covariance


def merge(
    problem: Problem, sampled: Estimate, cut: Cut, *regions: Judged, penalty: float, seed: int
) -> Estimate:
    """`sampled` is the search's estimate. It stands wherever the cumulants explain nothing."""
    width, known, whole = len(cut.B), problem.constraints, problem.whole
    draft, free = _with_regions(sampled, cut, regions, whole.rows)
    graph = Graph(draft.values[:, :width], draft.values[:, width:])
    if not known.permits(graph.B != 0):
        return sampled
    dependent, price = graph.shared_latents > 0, penalty * edge_price(whole.rows, width)
    start = Start(graph.B.copy(), draft.variances[:, :width], dependent, free, known)
    touched = free & (dependent | (sampled.graph.shared_latents > 0)).any(axis=1)
    for each in regressions(whole, start, price):
        j, before = each.child, np.flatnonzero(sampled.graph.B[each.child]).tolist()
        graph.B[j] = 0.0
        if not touched[j] and each.parents == before:  # the search fitted it to all the rows
            graph.B[j] = sampled.graph.B[j]
            continue
        graph.B[j, each.parents], touched[j] = each.slopes + 1e-300, True
        odds = (each.wald - price / penalty) / GAP_PER_LOG_ODDS
        draft.odds[j, each.parents] = np.maximum(draft.odds[j, each.parents], odds)
        entries = np.array([[j] * len(each.parents), each.parents], dtype=np.int64)
        draft.blocks.append((entries, each.covariance))
    if not known.holds(graph.B != 0) or not touched.any():
        return sampled
    whole_rows = sorted({*sampled.from_all_rows, *np.flatnonzero(touched).tolist()})
    return _completed(problem, replace(sampled, from_all_rows=whole_rows), draft, touched, seed)


def _with_regions(
    sampled: Estimate, cut: Cut, regions: Sequence[Judged], rows: int
) -> tuple[Draft, Bools]:
    """The draft with each region's graph in it, and the variables that may be fitted again."""
    graph, width = sampled.graph, len(cut.B)
    found = [each.estimate.graph.Lambda.shape[1] for each in regions if each.estimate]
    more = [(0, 0), (0, sum(found))]
    values, variances = np.pad(graph.stacked, more), np.full(graph.stacked.shape, SAMPLE_ERROR**2)
    # The sample's rows are among the table's, and must not count twice.
    entries = np.array(np.nonzero(graph.stacked))
    confounded = graph.Lambda[entries[0]].any(axis=1)
    own = sampled.covariance.diagonal() / max(1 - FITTED_ROWS / rows, 1e-6)
    variances[*entries] = np.where(confounded, own.clip(1e-300), SAMPLE_ERROR**2)
    odds = np.where(graph.stacked != 0, np.hstack([sampled.odds.link, sampled.odds.loading]), -1)
    draft = Draft(
        values,
        np.pad(variances, more),
        np.pad(odds, more, constant_values=-1),
        np.where(graph.B != 0, sampled.odds.direction, 0.0),
        [(entries, sampled.covariance)],
    )
    linear, free, usable = linear_variables(sampled), cut.free.copy(), []
    for each in regions:
        latents = graph.latents_among(each.members)
        inside = not np.delete(graph.Lambda, each.members, axis=0)[:, latents].any()
        if each.estimate and inside and linear[each.members].all():
            usable.append((each, each.estimate, latents))
        else:
            free[each.members] = False
    free &= linear
    # A weak latent leaves a false edge in the sample's graph, and a weak edge is missing from it.
    changed = free[:, None] & ((cut.B != 0) != (graph.B != 0))
    draft.values[:, :width][changed] = cut.B[changed]
    # Where the sample's graph is refuted, so are its slopes on the parents outside.
    draft.variances[[j for each, _, _ in usable if each.replaced for j in each.members]] = 1.0
    first = graph.stacked.shape[1]
    for each, part, latents in usable:
        members, count = each.members, part.graph.Lambda.shape[1]
        before = sampled.among(members)
        if not np.array_equal(part.graph.stacked != 0, before.graph.stacked != 0):
            draft.values[:, width + latents] = 0.0
            draft.put(part, members, range(first, first := first + count))
        elif each.replaced or _imprecision(part) < _imprecision(before):
            draft.put(part, members, (width + latents).tolist())
    return draft, free


def _imprecision(estimate: Estimate) -> float:
    return float(np.log(estimate.relative_covariance.diagonal().clip(1e-14)).sum())


def _completed(
    problem: Problem, sampled: Estimate, draft: Draft, touched: Bools, seed: int
) -> Estimate:
    """With new equations for the districts that changed, a new test on rows, and the evidence."""
    width, sample, scale = len(touched), problem.sample, problem.whole.scale
    used = np.flatnonzero(draft.values[:, width:].any(axis=0))
    graph = Graph(draft.values[:, :width], draft.values[:, width + used])
    odds = np.where(draft.values != 0, draft.odds, np.inf)
    direction = np.where(graph.B != 0, draft.direction, np.inf)
    estimate = replace(
        sampled,
        graph=graph,
        fitted=graph,
        covariance=draft.covariance,
        odds=Odds(odds[:, :width], direction, odds[:, width + used]),
    )
    touched = touched | (graph.B != sampled.graph.B).any(axis=1)
    old = np.pad(sampled.graph.Lambda, [(0, 0), (0, len(draft.values.T) - len(sampled.equations))])
    touched |= (draft.values[:, width:] != old).any(axis=1)
    touched |= reachable(graph.shared_latents > 0) @ touched
    kept = _kept_equations(sampled, graph, used, touched, scale)
    estimate = with_equations(estimate, sample, problem.responses, scale, kept, seed=seed)
    departures = [
        each
        for each in sampled.departures
        if each.kind != "derived" and not (each.kind in FORMS and touched[each.variables[1]])
    ]
    estimate = replace(estimate, departures=departures)
    if _structure(graph) != _structure(sampled.graph):
        estimate = _tested(replace(estimate, runners_up=[]), problem)
    return problem.with_evidence(estimate)


def _structure(graph: Graph) -> tuple[object, object]:
    pattern = Pattern.of(graph)
    return pattern.edges, sorted(map(sorted, pattern.latents))


def _kept_equations(
    sampled: Estimate, graph: Graph, used: Ints, touched: Bools, scale: Floats
) -> list[Equation]:
    """Those of the other districts. A latent's number, and its first child, may have changed."""
    width, before = len(touched), sampled.graph.in_units(scale).Lambda
    renamed = {
        width + old: (width + new, float(before[first, old]))
        for new, (old, first) in enumerate(zip(used.tolist(), graph.first_children, strict=True))
        if not touched[first]
    }
    stays = {*np.flatnonzero(~touched).tolist(), *renamed}
    return [
        with_latents_renamed(each, renamed) for each in sampled.equations if each.child in stays
    ]


def _tested(estimate: Estimate, problem: Problem) -> Estimate:
    """The search's test on rows, for the new graph."""
    graph, responses = estimate.graph, problem.responses
    confounded = estimate.confounded_pairs
    departures = [
        each
        for each in estimate.departures
        if each.kind != "feedback"
        and not (each.kind == "dependence" and confounded[*each.variables])
    ]
    skipped = [j for j, each in enumerate(responses) if not each.additive]
    checked = check_rows(
        graph,
        problem.sample,
        problem.whole.scale,
        coarse=not all(each.smooth or not each.additive for each in responses),
        skipped=skipped,
        confounded=confounded,
    )
    standing = (
        each.kind in FORMS or (each.kind == "dependence" and {*each.variables} & {*skipped})
        for each in departures
    )
    passed = checked.test.passed and not any(standing)
    departures = [each for each in departures if not (passed and each.kind == "dependence")]
    test = replace(checked.test, passed=passed)
    return replace(estimate, test=test, departures=departures + checked.feedback)
