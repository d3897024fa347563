"""The `search` stage: the likelihood judges the cumulants' graph, or finds a better one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from lvlingam.stages.assess.probabilities import likely_edges
from lvlingam.stages.check.adequacy import check_rows
from lvlingam.stages.check.evidence import with_evidence
from lvlingam.stages.check.slopes import slope_varies
from lvlingam.stages.fit.held import with_equations
from lvlingam.stages.fit.lags import lagged_effects
from lvlingam.stages.fit.slopes import Correlations
from lvlingam.stages.model.constraints import Constraints
from lvlingam.stages.model.estimate import Estimate
from lvlingam.stages.model.graph import Graph
from lvlingam.stages.model.responses import Bernoulli, Response
from lvlingam.stages.prepare.rows import in_blocks
from lvlingam.stages.prepare.sample import Sample
from lvlingam.stages.search.estimate import estimate_of
from lvlingam.stages.search.explore import explore, observed, with_edges, without_latents
from lvlingam.stages.search.factors import dense_sets
from lvlingam.stages.search.gaussian import sparse_graph

FEWEST_TESTED_ROWS = 2_000  # with fewer, a wrong graph may well pass its tests


@dataclass(frozen=True)
class Problem:
    """What a search reads."""

    sample: Sample
    responses: Sequence[Response]
    whole: Correlations
    constraints: Constraints

    def with_evidence(self, estimate: Estimate) -> Estimate:
        given = self.sample, self.whole.scale, self.constraints
        return with_evidence(estimate, *given, sparse_graph)


def search(
    problem: Problem, proposal: Estimate | None, *, penalty: float, max_latents: int, seed: int
) -> Estimate:
    """`proposal` is the estimate from the cumulants, if there is one.

    Those saw every row, so their graph is kept if it passes their test and that on rows. But
    latents can imitate a curve, so it gives way to a graph that scores better with
    curves, changing scales or correlated latents.
    """
    kept = _if_adequate(proposal, problem) if proposal else None
    if not (kept and kept.noisy):  # the likelihood would take the errors of sensors for curves
        start, rng = start_from(proposal), np.random.default_rng(seed)
        if found := _by_likelihood(problem, start, bool(kept), penalty, max_latents, rng):
            return found
    assert kept is not None
    return completed_estimate(problem, kept, seed=seed)


def start_from(proposal: Estimate | None) -> Graph | None:
    """A graph that fails the cumulants' own test is largely chance, and no better a start."""
    return proposal.graph if proposal and proposal.test.passed else None


def completed_estimate(problem: Problem, estimate: Estimate, *, seed: int) -> Estimate:
    """An estimate from cumulants, with its equations, its lags and the evidence on its edges."""
    sample, scale = problem.sample, problem.whole.scale
    estimate = with_equations(estimate, sample, problem.responses, scale, seed=seed)
    return problem.with_evidence(estimate)


def subsampled_graph(
    problem: Problem,
    start: Graph | None,
    rng: np.random.Generator,
    *,
    penalty: float,
    max_latents: int,
) -> Graph:
    """The same search on half of the rows, which varies as much as a bootstrap and repeats none."""
    count = len(problem.sample.values)
    half = problem.sample.take(in_blocks(count, count // 2, rng))
    problem = replace(problem, sample=half, whole=replace(problem.whole, rows=0))  # none but these
    found = _by_likelihood(problem, start, False, penalty, max_latents, rng)
    assert found is not None
    return found.graph


def _if_adequate(proposal: Estimate, problem: Problem) -> Estimate | None:
    graph, responses = proposal.graph, problem.responses
    tested = min(problem.whole.rows, len(problem.sample.values))  # a resample may be far shorter
    if tested < FEWEST_TESTED_ROWS or not proposal.test.passed:
        return None
    # The cumulants know nothing of experiments, nor of where latents must or cannot be.
    if problem.sample.regimes is not None or problem.constraints.unmet(graph.shared_latents > 0):
        return None
    # No sum of a cause and independent noise has just two values, or piles up at a limit. And the
    # cumulants of a 0/1 cause may rest on a handful of rows.
    bounded = [np.isfinite(response.limits).any() for response in responses]
    two_valued = [isinstance(response, Bernoulli) for response in responses]
    if graph.stacked[bounded].any() or graph.B[:, two_valued].any():
        return None
    children = (np.flatnonzero(loadings).tolist() for loadings in graph.Lambda.T)
    if any(slope_varies(problem.sample, tuple(own)) for own in children):
        return None
    checked = check_rows(graph, problem.sample, problem.whole.scale, noisy=proposal.noisy)
    if not checked.test.passed:
        return None
    return replace(proposal, test=checked.test, departures=checked.feedback)


def _by_likelihood(
    problem: Problem,
    start: Graph | None,
    adequate: bool,
    penalty: float,
    max_latents: int,
    rng: np.random.Generator,
) -> Estimate | None:
    """None if the start is `adequate`, and no graph that is beyond the cumulants scores better."""
    sample, whole, constraints = problem.sample, problem.whole, problem.constraints
    data = observed(sample, problem.responses, constraints, start, rng)
    latents = without_latents(data, constraints, start, penalty * sample.dispersion)
    latents = replace(latents, most_shared=max_latents, varies=cache(partial(slope_varies, sample)))
    if max_latents:
        # An adequate start needs fitting only if something might beat it.
        rivalled = latents.plain.is_beyond_cumulants(latents.search.score)
        if start and (
            rivalled
            or not adequate
            or next(dense_sets(latents.plain, constraints), None) is not None
        ):
            latents.adopt(start)
        latents.add_factors(rng)
    if adequate and not latents.best.is_beyond_cumulants(latents.search.score):
        return None
    trace = explore(latents, data)
    if adequate and not trace.best.is_beyond_cumulants(trace.score):
        return None
    estimate = estimate_of(trace, sample, whole)
    if adequate and any(each.kind == "dependence" for each in estimate.departures):
        return None  # it fails a test that the start passed
    estimate = problem.with_evidence(estimate)
    if (evidence := estimate.evidence) is None or evidence.fit >= 0.5:
        return estimate
    # A model that does not fit is no judge of its own edges, so the likelier ones are reported.
    edges, lagged = likely_edges(evidence, constraints, trace.best.confounded_pairs, penalty)
    likely = trace if np.array_equal(edges, trace.best.edges) else with_edges(trace, edges)
    if likely is not trace and not constraints.unmet(likely.best.confounded_pairs):
        derived = [each for each in estimate.departures if each.kind == "derived"]
        estimate = estimate_of(likely, sample, whole)
        test = replace(estimate.test, passed=False)
        estimate = replace(estimate, test=test, departures=derived + estimate.departures)
    lags = lagged_effects(sample, estimate.graph.in_units(whole.scale), lagged)
    return replace(estimate, evidence=evidence, lags=lags)
